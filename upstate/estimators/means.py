"""Mean up time and mean repair time."""

import numpy as np
import xarray as xr

from upstate.data.arrays import Array
from upstate.data.record import Record, RecordLike
from upstate.data.record.cycles import Cycles, Spells
from upstate.data.results import Interval
from upstate.data.results.shown import shown_as
from upstate.errors import DataError, choose
from upstate.estimators import shocks
from upstate.estimators.shared import censoring, default, exponential, intervals
from upstate.estimators.shared.batches import estimate

_PARAMETRIC = ("exponential", "marshall_olkin")
_METHODS = ("auto", "jackknife", "iid", *_PARAMETRIC)
_MEANINGS = {
    "up": "the time up per failure under the present maintenance",
    "down": "the time down per finished repair",
}


@shown_as("estimate")
def mtbf(
    data: RecordLike,
    method: str = "auto",
    level: float = 0.95,
    *,
    restrict: float | None = None,
    by_system: bool = False,
    estimator: str | None = None,
) -> xr.Dataset:
    """Estimate the mean up time μX, with a confidence interval. Repair time is not part of it.

    It is the time spent up over the number of failures. With censored spells that is the time per
    failure under the present maintenance.

    Args:
        data: The shared dataset.
        method: `"auto"`, `"jackknife"`, `"iid"` (Greenwood's variance, with censoring),
            `"exponential"` or `"marshall_olkin"`; see `limiting_availability`.
        level: The confidence level.
        restrict: Give the restricted mean E min(X, restrict), the area under the product-limit
            curve up to that time.
        by_system: Give each system of a fleet its own result.
        estimator: `"time"` is the time per failure. `"product_limit"` is the mean if no spell
            were censored, restricted to the longest time seen. The default is `"time"`, unless a
            censored record shows its whole law. The result's notes say which it took.
    """
    return _mean(
        "up",
        "mtbf",
        data,
        method,
        level,
        restrict=restrict,
        by_system=by_system,
        estimator=estimator,
    )


@shown_as("estimate")
def mttr(
    data: RecordLike,
    method: str = "auto",
    level: float = 0.95,
    *,
    restrict: float | None = None,
    by_system: bool = False,
    estimator: str | None = None,
) -> xr.Dataset:
    """Estimate the mean repair time μY, with a confidence interval. Its arguments are `mtbf`'s."""
    return _mean(
        "down",
        "mttr",
        data,
        method,
        level,
        restrict=restrict,
        by_system=by_system,
        estimator=estimator,
    )


def _mean(
    side: str,
    name: str,
    data: RecordLike,
    method: str,
    level: float,
    *,
    restrict: float | None,
    by_system: bool,
    estimator: str | None,
) -> xr.Dataset:
    """Estimate the mean time of one `side`, "up" or "down", as a Dataset with its interval.

    `name` is the measure's, "mtbf" or "mttr". The other arguments are those of `mtbf`.
    """
    choose("method", method, _METHODS)
    record = Record.of(data)
    if restrict is not None and (method in _PARAMETRIC or not restrict > 0):
        raise DataError(
            "restrict must be a positive time, and needs method auto, jackknife or iid."
        )
    censoring.check_estimator(estimator, method)
    if restrict is not None:
        if estimator == "time":
            raise DataError("A restricted mean is a product-limit mean. Leave estimator out.")
        estimator, name = "product_limit", f"restricted_{name}"
        notes = [f"This is a restricted mean: a time over {restrict:.6g} counts as that long."]
    else:
        batch = record.batch
        if side == "down":
            batch.require_repairs()
        notes = censoring.notes(batch, (side,), estimator, method, _MEANINGS[side], by_system)

    def interval(cycles: Cycles, by_curve: bool) -> Interval:
        """Return the mean time and its interval, by the product-limit curve or else per event."""
        mean, influence = _mean_and_influence(getattr(cycles, side), side, by_curve, restrict)
        if side == "up" and not by_curve:
            influence = censoring.across_pauses(influence, cycles)
        if method == "auto":
            return _default(mean, influence, cycles, side, level, restrict)
        return intervals.paper_interval(
            mean, influence, cycles, method, block_length=None, level=level, most=np.inf
        )

    def kernel(cycles: Cycles) -> Interval:
        """Return the mean time of each replicate, with its interval by the chosen method."""
        spells = getattr(cycles, side)
        if method == "marshall_olkin":
            result = shocks.measure(cycles, lambda law: getattr(law, name)()[:, None], level, "log")
            return Interval(*(field[:, 0] for field in result))  # type: ignore[index]
        if method == "exponential":
            return exponential.mean_time(spells, cycles.resolution, level)
        return censoring.reading(interval, cycles, (side,), estimator)

    result = estimate(kernel, record, name, method, level, by_system=by_system, notes=notes)
    return result.assign_attrs(time_unit=record.unit)


def _default(
    mean: Array, influence: Array, cycles: Cycles, side: str, level: float, restrict: float | None
) -> Interval:
    """Return the default interval for the mean "up" or "down" time of each replicate.

    A sparse record leans on the exponential interval. With `restrict`, times are capped at it, and
    so is the upper limit.
    """
    spells = cycles.sides[side]
    restricted = restrict not in (None, np.inf)

    def exact() -> Interval:
        stopped = censoring.as_cut(spells, spells.censored)
        whole = exponential.mean_time(stopped, cycles.resolution, level)
        return _restricted(whole, restrict or np.inf) if restricted else whole

    interval = default.for_mean(mean, influence, cycles, side, level, restricted)
    interval = default.with_fallback(interval, exponential.events(spells), cycles, exact, "log")
    most = np.fmax(restrict or np.inf, mean)
    return interval._replace(upper=np.minimum(interval.upper, most))


def _restricted(exact: Interval, restrict: float) -> Interval:
    """Return E min(X, restrict) for exponential times, at the mean's estimate and limits."""
    ends = [
        np.where(np.isinf(mean), restrict, -mean * np.expm1(-restrict / mean)) for mean in exact[:3]
    ]
    return Interval(ends[0], ends[1], ends[2])


def _mean_and_influence(
    spells: Spells, side: str, by_curve: bool, restrict: float | None
) -> tuple[Array, Array]:
    """Return each replicate's mean spell, and each cycle's influence on it.

    It is the total time over the spells that ended or, with `by_curve`, the product-limit mean of
    the times capped at `restrict`. It is NaN if no spell ended.
    """
    if by_curve:
        law = censoring.product_limit(spells, side, restrict or np.inf)
        capped = np.minimum(spells.length, restrict or np.inf)
        return np.where(law.events.any(axis=-1), law.mean(capped), np.nan), law.influence(capped)
    ended = spells.end_seen
    count = ended.sum(axis=-1)
    mean = np.where(count > 0, spells.length.sum(axis=-1) / count, np.nan)
    return mean, (spells.length - mean[:, None] * ended) / count[:, None]
