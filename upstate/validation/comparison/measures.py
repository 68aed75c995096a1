"""R(x), A(t) and average availability, by estimators and by models."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
import xarray as xr

from upstate import estimators
from upstate.data.cycles import Array
from upstate.data.dataset import add_notes, notes_of
from upstate.errors import DataError, collect_warnings
from upstate.estimators.summary import side_by_side
from upstate.inference import parts
from upstate.models import Fit
from upstate.validation.comparison.agreement import agreement
from upstate.validation.comparison.request import Request

AVERAGE = "model_average"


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


def _draws(fit: Fit, accepted: bool, measure: str, at: Array, seed: int) -> Array:
    """Enough for a plot or a table of overlaps, and fewer for a model that is not to be quoted.

    A long record's intervals are narrow, so a simulation must be finer to show them.
    """
    most = 500 if accepted else 250
    return fit.draws_of(measure, at, seed=seed, most=most * (2 if fit.record.size > 1000 else 1))


def _those_that_apply(names: list[str], compute: Callable[[str], object]) -> dict:
    def attempt(name: str) -> object:
        with suppress(DataError):
            return compute(name)
        return None

    found = parts.run({name: partial(attempt, name) for name in names})
    return {name: result for name, result in found.items() if result is not None}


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
    data, cycles, level, seed = asked.data, asked.record, asked.level, asked.seed
    failures = max(int(cycles.up.end_seen.sum()), 1)
    mean_up = max(float(cycles.up.length.sum()) / failures, cycles.resolution)
    cycle = mean_up + float(cycles.down.length.sum()) / failures
    # Stay within what the record can show.
    mean_up = min(mean_up, max(float(cycles.up.length.max()) / 3, cycles.resolution))
    cycle = min(cycle, float(cycles.spans.max()) / 3)
    at = {
        "interval_reliability": asked.x or mean_up / 4,
        "average_availability": asked.t or 2 * cycle,
    }
    draws = {name: fit.posterior["availability"].values.ravel() for name, fit in fits.items()}
    found = {"limiting_availability": (draws, limiting)}
    for measure, methods in (
        ("interval_reliability", ["auto", "jackknife", "iid"]),
        ("average_availability", ["auto", "paper"]),
    ):
        with collect_warnings():  # the curves below raise the same, and keep them
            found[measure] = _at_one_point(
                data, fits, weights, measure, methods, at[measure], level, seed
            )
    agreed = {}
    for measure, (draws, intervals) in found.items():
        if sum(weights.get(name, 0) for name in draws) > 0.5:
            draws = draws | {AVERAGE: mix(draws, weights)}
        if draws and intervals.sizes["method"]:
            agreed[measure] = agreement(draws, intervals, level)
    together = _stacked("measure", agreed)
    if agreed:
        together = together.assign_coords(at=("measure", [at.get(name, np.nan) for name in agreed]))

    def curves(measure: str, points: Array, names: list[str]) -> xr.Dataset:
        def compute(name: str) -> xr.Dataset:
            if name == "auto":
                return getattr(estimators, measure)(data, points, level=level)
            along = {"x" if measure == "interval_reliability" else "t": points}
            draws = _draws(fits[name], name in weights, measure, points, seed)
            return fits[name].summarise(draws, measure, level, **along)

        with collect_warnings() as raised:
            table = _stacked("method", _those_that_apply(["auto", *names[:1]], compute))
        add_notes(table, *(text for text in map(str, raised) if text not in notes_of(table)))
        return table

    steady = [name for name, fit in fits.items() if fit.model.stationary]
    times = cycle * np.linspace(0, 3, 19)
    transient = _those_that_apply(
        ["point_availability", "average_availability"],
        lambda measure: curves(measure, times, list(fits)),
    )
    return {
        "agreement": together,
        "reliability": curves("interval_reliability", mean_up * np.linspace(0, 2, 25), steady),
        "transient": _stacked("measure", {m: table for m, table in transient.items() if table}),
    }


def _at_one_point(
    data: xr.Dataset,
    fits: dict[str, Fit],
    weights: dict[str, float],
    measure: str,
    methods: list[str],
    point: float,
    level: float,
    seed: int,
) -> tuple[dict[str, Array], xr.Dataset]:
    def estimate(method: str) -> xr.Dataset:
        return getattr(estimators, measure)(data, point, method, level).squeeze()

    draws = _those_that_apply(
        list(fits),
        lambda name: _draws(fits[name], name in weights, measure, np.array([point]), seed)[0],
    )
    return draws, side_by_side("method", _those_that_apply(methods, estimate))
