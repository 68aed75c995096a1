"""The measures along a length or a time, by estimators and by models."""

from collections.abc import Callable, Container
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from upstate import estimators
from upstate.data.arrays import Array
from upstate.data.notes import add_notes, notes_of
from upstate.data.record.cycles import Cycles
from upstate.errors import DataError, collect_warnings
from upstate.estimators.summary import side_by_side
from upstate.inference import cores, pools, progress
from upstate.models import Fit
from upstate.models.measures.transient import ALONG
from upstate.validation.comparison.agreement import agreement
from upstate.validation.comparison.request import Request

AVERAGE = "model_average"
_OVER_TIME = ("point_availability", "average_availability", "reliability", "renewal_function")
_SLOWEST_FIRST = (
    "renewal_function",
    "average_availability",
    "point_availability",
    "reliability",
    "interval_reliability",
)
_OF_ALL_RUNS = ("interval_reliability", "reliability")
_DRAWS_IF_ACCEPTED, _DRAWS_IF_REJECTED = 300, 150  # enough for a plot or a table of overlaps
_ESTIMATORS = {
    "interval_reliability": ["auto", "jackknife", "iid"],
    "average_availability": ["auto", "paper"],
    "reliability": ["auto"],
    "renewal_function": ["auto", "paper"],
}
"""The measures at which posteriors are set against intervals, with the intervals' methods."""


def mix(draws: dict[str, Array], weights: dict[str, float]) -> Array:
    """Return one array of the models' draws, in proportion to their weights.

    The weights are scaled to sum to 1. Each model's share is taken evenly from its draws.
    """
    shares = {name: weight for name, weight in weights.items() if name in draws}
    size = max(len(draws[name]) for name in shares) / sum(shares.values())
    parts = []
    for name, share in shares.items():
        chosen = np.linspace(0, len(draws[name]) - 1, round(share * size)).astype(int)
        parts.append(draws[name][chosen])
    return np.concatenate(parts)


class _ModelDraws:
    """Draw the models' measures, and keep the last draws, so that a curve's serve a point on it."""

    def __init__(self, fits: dict[str, Fit], accepted: Container[str], seed: int) -> None:
        self._fits, self._accepted, self._seed = fits, accepted, seed
        self._kept: dict[tuple[str, str], tuple[Array, Array]] = {}

    def at(self, name: str, measure: str, points: Array) -> Array:
        """Return the model `name`'s draws of a measure at these points, shaped (point, draw).

        One point that was among the last asked for reuses its draws. A rejected model gets fewer.
        """
        known, draws = self._kept.get((name, measure), (np.empty(0), np.empty(0)))
        if len(points) == 1 and (same := np.isclose(known, points[0], 1e-12, 0)).any():
            return draws[same]
        most = _DRAWS_IF_ACCEPTED if name in self._accepted else _DRAWS_IF_REJECTED
        draws = self._fits[name].draws_of(measure, points, seed=self._seed, most=most)
        self._kept[name, measure] = points, draws
        return draws


def _those_that_apply(names: list[str], compute: Callable[[str], object]) -> dict:
    """Return `compute(name)` for each name, leaving out those for which it raises DataError."""
    results = {}
    for name in names:
        with suppress(DataError):
            results[name] = compute(name)
    return results


def _stacked(dim: str, results: dict[str, xr.Dataset]) -> xr.Dataset:
    """Return the tables joined along a new `dim`, labelled by key, with the first one's notes."""
    if not results:
        return xr.Dataset()
    stacked = xr.concat(list(results.values()), dim, join="outer", combine_attrs="drop")
    # The estimator's, which is first. A model's are in the ranking.
    notes = next(iter(results.values())).attrs.get("notes", "")
    return stacked.assign_coords({dim: list(results)}).assign_attrs(notes=notes)


def tables(
    request: Request, fits: dict[str, Fit], weights: dict[str, float], limiting: xr.Dataset
) -> dict[str, xr.Dataset]:
    """Return a comparison's tables `agreement`, `reliability` and `transient`.

    `fits` are best first, and those that are not rejected have `weights`. `limiting` has the
    estimators' intervals for limiting availability.
    """
    mean_up, mean_cycle = _time_scales(request.cycles)
    times, lengths = mean_cycle * np.linspace(0, 3, 19), mean_up * np.linspace(0, 2, 25)
    points = {
        "interval_reliability": request.x or mean_up / 4,
        "average_availability": request.t or 2 * mean_cycle,
        "reliability": request.t or mean_up,
        "renewal_function": request.t or 2 * mean_cycle,
    }
    jobs = {}
    for measure in _SLOWEST_FIRST:
        along = times if measure in _OVER_TIME else lengths
        jobs[measure] = partial(
            _measure, request, fits, weights, measure, along, points.get(measure)
        )
    bar = progress.bar("Curves", len(jobs), request.progressbar)
    results = cores.call_each(jobs, pools.forks_or(pools.THREADS), bar)

    pairs = {}
    if request.cycles.repairs is not None:
        draws = {name: fit.posterior["availability"].values.ravel() for name, fit in fits.items()}
        pairs["limiting_availability"] = draws, limiting
    pairs |= {measure: results[measure].at_point for measure in _ESTIMATORS}
    curves = {measure: results[measure].curves for measure in _OVER_TIME if results[measure].curves}
    return {
        "agreement": _agreements(pairs, weights, points, request.level),
        "reliability": results["interval_reliability"].curves,
        "transient": _stacked("measure", curves),
    }


class _Measured(NamedTuple):
    """Hold one measure's curves and, at one point, its draws by model and intervals by method."""

    curves: xr.Dataset
    at_point: tuple[dict[str, Array], xr.Dataset]


def _measure(
    request: Request,
    fits: dict[str, Fit],
    accepted: Container[str],
    measure: str,
    along: Array,
    point: float | None,
) -> _Measured:
    """Work out a measure's curves `along` some values and, if there is one, at a `point`."""
    drawn = _ModelDraws(fits, accepted, request.seed)
    curves = _curves(request, fits, drawn, measure, along)
    if point is None:
        return _Measured(curves, ({}, xr.Dataset()))
    with collect_warnings():  # the curves raise the same, and keep them
        return _Measured(curves, _at_one_point(request, fits, drawn, measure, point))


def _time_scales(cycles: Cycles) -> tuple[float, float]:
    """Return the mean up time and the mean cycle, each capped at what the record can show."""
    failures = max(int(cycles.up.end_seen.sum()), 1)
    mean_up = max(float(cycles.up.length.sum()) / failures, cycles.resolution)
    mean_down = float(cycles.down.length.sum()) / failures if cycles.repairs else 0
    most_up = max(float(cycles.up.length.max()) / 3, cycles.resolution)
    most_cycle = float(cycles.spans.max()) / 3
    return min(mean_up, most_up), min(mean_up + mean_down, most_cycle)


def _models_for(measure: str, fits: dict[str, Fit]) -> list[str]:
    """Return the names of the fits whose measure means what the estimator's does.

    A trending model's R(t) is for its first up time, and the estimator's is for all.
    """
    if measure not in _OF_ALL_RUNS:
        return list(fits)
    return [name for name, fit in fits.items() if fit.model.stationary]


def _curves(
    request: Request, fits: dict[str, Fit], drawn: _ModelDraws, measure: str, points: Array
) -> xr.Dataset:
    """Return a measure at these points along `method`: by the default estimator and the best model.

    Either is left out if it does not apply. Any warnings go into the table's notes.
    """

    def curve_by(name: str) -> xr.Dataset:
        """Return the curve by the estimator "auto", or by the model of this name."""
        if name == "auto":
            return getattr(estimators, measure)(request.record, points, level=request.level)
        draws = drawn.at(name, measure, points)
        return fits[name].summarise(draws, measure, request.level, **{ALONG[measure]: points})

    names = ["auto", *_models_for(measure, fits)[:1]]
    with collect_warnings() as raised:
        table = _stacked("method", _those_that_apply(names, curve_by))
    add_notes(table, *(text for text in map(str, raised) if text not in notes_of(table)))
    return table


def _at_one_point(
    request: Request, fits: dict[str, Fit], drawn: _ModelDraws, measure: str, point: float
) -> tuple[dict[str, Array], xr.Dataset]:
    """Return each model's draws of a measure at one point, and the estimators' intervals for it."""

    def estimate(method: str) -> xr.Dataset:
        return getattr(estimators, measure)(request.record, point, method, request.level).squeeze()

    def draw(model: str) -> Array:
        return drawn.at(model, measure, np.array([point]))[0]

    draws = _those_that_apply(_models_for(measure, fits), draw)
    return draws, side_by_side("method", _those_that_apply(_ESTIMATORS[measure], estimate))


def _agreements(
    pairs: dict[str, tuple[dict[str, Array], xr.Dataset]],
    weights: dict[str, float],
    points: dict[str, float],
    level: float,
) -> xr.Dataset:
    """Return the `agreement` of each measure's pair of draws by model and intervals by method.

    The models' average is added where those with draws have over half of the weight. The table lies
    along `measure`, and has each one's point as `at`.
    """
    by_measure = {}
    for measure, (draws, intervals) in pairs.items():
        if sum(weights.get(name, 0) for name in draws) > 0.5:
            draws = draws | {AVERAGE: mix(draws, weights)}
        if draws and intervals.sizes.get("method"):
            by_measure[measure] = agreement(draws, intervals, level)
    table = _stacked("measure", by_measure)
    if not by_measure:
        return table
    return table.assign_coords(at=("measure", [points.get(name, np.nan) for name in by_measure]))
