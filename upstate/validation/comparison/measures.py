"""The measures along a length or a time, by estimators and by models."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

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
from upstate.models.measures.transient import ALONG, OF_FAILURES_ALONE, Curves
from upstate.validation.comparison.agreement import agreement
from upstate.validation.comparison.request import Request

AVERAGE = "model_average"
_OVER_TIME = ("point_availability", "average_availability", "reliability", "renewal_function")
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
    along = dict.fromkeys(_OVER_TIME, times) | {"interval_reliability": lengths}
    points = {
        "interval_reliability": request.x or mean_up / 4,
        "average_availability": request.t or 2 * mean_cycle,
        "reliability": request.t or mean_up,
        "renewal_function": request.t or 2 * mean_cycle,
    }
    jobs = {"auto": partial(_by_estimators, request, along, points)}
    for name in fits:
        jobs[name] = partial(_by_model, request, fits, name, name in weights, along, points)
    bar = progress.bar("Curves", len(jobs), request.progressbar)
    by_method = cores.call_each(jobs, pools.forks_or(pools.THREADS), bar)

    pairs = {}
    if request.cycles.repairs is not None:
        draws = {name: fit.posterior["availability"].values.ravel() for name, fit in fits.items()}
        pairs["limiting_availability"] = draws, limiting
    for measure in points:
        having = (name for name in fits if measure in by_method[name].at_point)
        draws = {name: by_method[name].at_point[measure] for name in having}
        pairs[measure] = draws, by_method["auto"].at_point[measure]
    curves = {measure: _curves_of(measure, by_method) for measure in along}
    return {
        "agreement": _agreements(pairs, weights, points, request.level),
        "reliability": curves.pop("interval_reliability"),
        "transient": _stacked("measure", {name: table for name, table in curves.items() if table}),
    }


@dataclass
class _Measured:
    """Hold what one model gives, or what the estimators give, by measure."""

    curves: dict[str, xr.Dataset] = field(default_factory=dict)
    warnings: dict[str, list[str]] = field(default_factory=dict)
    """Those that were raised while each curve was worked out."""
    at_point: dict[str, Any] = field(default_factory=dict)
    """A model's draws, or the estimators' intervals along `method`."""

    def add_curve(self, measure: str, compute: Callable[[str], xr.Dataset]) -> None:
        """Keep the curve that `compute` gives for a measure, if it applies, and its warnings."""
        with collect_warnings() as raised:
            self.curves |= _those_that_apply([measure], compute)
        self.warnings[measure] = [*map(str, raised)]


def _by_estimators(
    request: Request, along: dict[str, Array], points: dict[str, float]
) -> _Measured:
    """Return the default estimator's curves `along` some values, and all intervals at `points`."""

    def curve(measure: str) -> xr.Dataset:
        return getattr(estimators, measure)(request.record, along[measure], level=request.level)

    def interval(measure: str, method: str) -> xr.Dataset:
        estimator = getattr(estimators, measure)
        return estimator(request.record, points[measure], method, request.level).squeeze()

    measured = _Measured()
    for measure in along:
        measured.add_curve(measure, curve)
    with collect_warnings():  # the curves raise the same, and keep them
        for measure in points:
            intervals = _those_that_apply(_ESTIMATORS[measure], partial(interval, measure))
            measured.at_point[measure] = side_by_side("method", intervals)
    return measured


def _by_model(
    request: Request,
    fits: dict[str, Fit],
    name: str,
    is_accepted: bool,
    along: dict[str, Array],
    points: dict[str, float],
) -> _Measured:
    """Return a model's draws of each measure at its point, and the curves for which it is best."""
    fit, measured = fits[name], _Measured()
    params = fit.params(_DRAWS_IF_ACCEPTED if is_accepted else _DRAWS_IF_REJECTED)
    # One for all the measures, so that they share their simulated paths.
    curves = Curves(fit.model, params, fit.record, "up", np.random.default_rng(request.seed))

    def curve(measure: str) -> xr.Dataset:
        draws = curves.at(measure, along[measure]).T
        if measure in points:
            for place in np.flatnonzero(np.isclose(along[measure], points[measure], 1e-12, 0)):
                measured.at_point[measure] = draws[place]
        return fit.summarise(draws, measure, request.level, **{ALONG[measure]: along[measure]})

    def at_point(measure: str) -> Array:
        return curves.at(measure, np.array([points[measure]]))[:, 0]

    for measure in along:
        if _models_for(measure, fits)[:1] == [name]:
            measured.add_curve(measure, curve)
    lacking = [m for m in points if name in _models_for(m, fits) and m not in measured.at_point]
    with collect_warnings():
        measured.at_point |= _those_that_apply(lacking, at_point)
    return measured


def _curves_of(measure: str, by_method: dict[str, _Measured]) -> xr.Dataset:
    """Return a measure's curves along `method`, with any warnings about them as notes."""
    having = {name: each for name, each in by_method.items() if measure in each.curves}
    table = _stacked("method", {name: each.curves[measure] for name, each in having.items()})
    raised = [text for each in by_method.values() for text in each.warnings.get(measure, ())]
    add_notes(table, *(text for text in dict.fromkeys(raised) if text not in notes_of(table)))
    return table


def _time_scales(cycles: Cycles) -> tuple[float, float]:
    """Return the mean up time and the mean cycle, each capped at what the record can show."""
    failures = max(int(cycles.up.end_seen.sum()), 1)
    mean_up = max(float(cycles.up.length.sum()) / failures, cycles.resolution)
    mean_down = float(cycles.down.length.sum()) / failures if cycles.repairs else 0
    most_up = max(float(cycles.up.length.max()) / 3, cycles.resolution)
    most_cycle = float(cycles.spans.max()) / 3
    return min(mean_up, most_up), min(mean_up + mean_down, most_cycle)


def _models_for(measure: str, fits: dict[str, Fit]) -> list[str]:
    """Return the names of the fits that have a measure, in the sense of the estimator's.

    A trending model's R(t) is for its first up time, and the estimator's is for all.
    """
    if measure not in OF_FAILURES_ALONE:
        fits = {name: fit for name, fit in fits.items() if fit.record.repairs is not None}
    if measure not in _OF_ALL_RUNS:
        return list(fits)
    return [name for name, fit in fits.items() if fit.model.stationary]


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
