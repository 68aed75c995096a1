"""The measures along a length or a time, by estimators and by models."""

from collections.abc import Callable, Container
from contextlib import suppress

import numpy as np
import xarray as xr

from upstate import estimators
from upstate.data.arrays import Array
from upstate.data.notes import add_notes, notes_of
from upstate.errors import DataError, collect_warnings
from upstate.estimators.summary import side_by_side
from upstate.models import Fit
from upstate.models.measures.transient import ALONG
from upstate.validation.comparison.agreement import agreement
from upstate.validation.comparison.request import Request

AVERAGE = "model_average"
_OVER_TIME = ("point_availability", "average_availability", "reliability", "renewal_function")
_OF_ALL_RUNS = ("interval_reliability", "reliability")
_ESTIMATORS = {
    "interval_reliability": ["auto", "jackknife", "iid"],
    "average_availability": ["auto", "paper"],
    "reliability": ["auto"],
    "renewal_function": ["auto", "paper"],
}
"""The measures at which posteriors are set against intervals, with the intervals' methods."""


def mix(draws: dict[str, Array], weights: dict[str, float]) -> Array:
    """Draws from the models in proportion to their weights, which are scaled to sum to 1."""
    shares = {name: weight for name, weight in weights.items() if name in draws}
    size = max(len(draws[name]) for name in shares) / sum(shares.values())
    return np.concatenate(
        [
            draws[name][np.linspace(0, len(draws[name]) - 1, round(share * size)).astype(int)]
            for name, share in shares.items()
        ]
    )


class _Draws:
    """Of the models' measures. The best model's serve both its curve and its point."""

    def __init__(self, fits: dict[str, Fit], accepted: Container[str], seed: int) -> None:
        self._fits, self._accepted, self._seed = fits, accepted, seed
        self._kept: dict[tuple[str, str], tuple[Array, Array]] = {}

    def at(self, name: str, measure: str, points: Array) -> Array:
        """Enough for a plot or a table of overlaps, and fewer for a rejected model."""
        known, draws = self._kept.get((name, measure), (np.empty(0), np.empty(0)))
        if len(points) == 1 and (same := np.isclose(known, points[0], 1e-12, 0)).any():
            return draws[same]
        most = 300 if name in self._accepted else 150
        draws = self._fits[name].draws_of(measure, points, seed=self._seed, most=most)
        self._kept[name, measure] = points, draws
        return draws


def _those_that_apply(names: list[str], compute: Callable[[str], object]) -> dict:
    found = {}
    for name in names:
        with suppress(DataError):
            found[name] = compute(name)
    return found


def _stacked(dim: str, results: dict[str, xr.Dataset]) -> xr.Dataset:
    if not results:
        return xr.Dataset()
    stacked = xr.concat(list(results.values()), dim, join="outer", combine_attrs="drop")
    # The estimator's, which is first. A model's are in the ranking.
    notes = next(iter(results.values())).attrs.get("notes", "")
    return stacked.assign_coords({dim: list(results)}).assign_attrs(notes=notes)


def tables(
    asked: Request, fits: dict[str, Fit], weights: dict[str, float], limiting: xr.Dataset
) -> dict[str, xr.Dataset]:
    """A comparison's `agreement`, `reliability` and `transient`.

    `fits` are best first, and those that are not rejected have `weights`.
    """
    record, cycles, level, seed = asked.record, asked.cycles, asked.level, asked.seed
    failures = max(int(cycles.up.end_seen.sum()), 1)
    mean_up = max(float(cycles.up.length.sum()) / failures, cycles.resolution)
    cycle = mean_up + (float(cycles.down.length.sum()) / failures if cycles.repairs else 0)
    # Stay within what the record can show.
    mean_up = min(mean_up, max(float(cycles.up.length.max()) / 3, cycles.resolution))
    cycle = min(cycle, float(cycles.spans.max()) / 3)
    at = {
        "interval_reliability": asked.x or mean_up / 4,
        "average_availability": asked.t or 2 * cycle,
        "reliability": asked.t or mean_up,
        "renewal_function": asked.t or 2 * cycle,
    }
    drawn = _Draws(fits, weights, seed)

    def curves(measure: str, points: Array, names: list[str]) -> xr.Dataset:
        def compute(name: str) -> xr.Dataset:
            if name == "auto":
                return getattr(estimators, measure)(record, points, level=level)
            draws = drawn.at(name, measure, points)
            return fits[name].summarise(draws, measure, level, **{ALONG[measure]: points})

        with collect_warnings() as raised:
            table = _stacked("method", _those_that_apply(["auto", *names[:1]], compute))
        add_notes(table, *(text for text in map(str, raised) if text not in notes_of(table)))
        return table

    def models_of(measure: str) -> list[str]:
        """A trending model's R(t) is for its first up time, and the estimator's is for all."""
        return [k for k, fit in fits.items() if fit.model.stationary or measure not in _OF_ALL_RUNS]

    times = cycle * np.linspace(0, 3, 19)
    transient = {measure: curves(measure, times, models_of(measure)) for measure in _OVER_TIME}
    lengths, name = mean_up * np.linspace(0, 2, 25), "interval_reliability"
    reliability = curves(name, lengths, models_of(name))

    found = {}
    if cycles.repairs is not None:
        draws = {name: fit.posterior["availability"].values.ravel() for name, fit in fits.items()}
        found["limiting_availability"] = draws, limiting
    for measure, methods in _ESTIMATORS.items():
        with collect_warnings():  # the curves above raise the same, and keep them
            names = models_of(measure)
            found[measure] = _at_one_point(asked, names, drawn, measure, methods, at[measure])
    agreed = {}
    for measure, (draws, intervals) in found.items():
        if sum(weights.get(name, 0) for name in draws) > 0.5:
            draws = draws | {AVERAGE: mix(draws, weights)}
        if draws and intervals.sizes.get("method"):
            agreed[measure] = agreement(draws, intervals, level)
    together = _stacked("measure", agreed)
    if agreed:
        together = together.assign_coords(at=("measure", [at.get(name, np.nan) for name in agreed]))
    return {
        "agreement": together,
        "reliability": reliability,
        "transient": _stacked("measure", {m: table for m, table in transient.items() if table}),
    }


def _at_one_point(
    asked: Request, models: list[str], drawn: _Draws, measure: str, methods: list[str], point: float
) -> tuple[dict[str, Array], xr.Dataset]:
    def estimate(method: str) -> xr.Dataset:
        return getattr(estimators, measure)(asked.record, point, method, asked.level).squeeze()

    draws = _those_that_apply(models, lambda name: drawn.at(name, measure, np.array([point]))[0])
    return draws, side_by_side("method", _those_that_apply(methods, estimate))
