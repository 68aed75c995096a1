"""Mean up time and mean repair time."""

from functools import partial

import numpy as np
import xarray as xr

from upstate.data.cycles import Array, Cycles, Spells
from upstate.data.results import Interval
from upstate.errors import DataError, choose
from upstate.estimators import exponential, intervals, shocks
from upstate.estimators.batches import estimate
from upstate.estimators.ratios import product_limit

_METHODS = ("auto", "jackknife", "iid", "exponential", "marshall_olkin")


def mtbf(
    data: xr.Dataset,
    method: str = "auto",
    level: float = 0.95,
    *,
    restrict: float | None = None,
    by_system: bool = False,
) -> xr.Dataset:
    """The mean up time μX, with a confidence interval. Repair time is not part of it.

    It is the time spent up over the number of failures or, with censored spells, the area under
    the product-limit curve.

    Args:
        data: The shared dataset.
        method: `"auto"`, `"jackknife"`, `"iid"` (Greenwood's variance, with censoring),
            `"exponential"` or `"marshall_olkin"`; see `limiting_availability`.
        level: The confidence level.
        restrict: Give the restricted mean E min(X, restrict).
        by_system: Give each system of a fleet its own result.
    """
    return _mean("up", "mtbf", data, method, level, restrict, by_system)


def mttr(
    data: xr.Dataset,
    method: str = "auto",
    level: float = 0.95,
    *,
    restrict: float | None = None,
    by_system: bool = False,
) -> xr.Dataset:
    """The mean repair time μY, with a confidence interval. The arguments are those of `mtbf`."""
    return _mean("down", "mttr", data, method, level, restrict, by_system)


def _mean(
    side: str,
    name: str,
    data: xr.Dataset,
    method: str,
    level: float,
    restrict: float | None,
    by_system: bool,
) -> xr.Dataset:
    choose("method", method, _METHODS)
    if restrict is not None and (method in _METHODS[3:] or not restrict > 0):
        raise DataError(
            "restrict must be a positive time, and needs method auto, jackknife or iid."
        )

    def kernel(cycles: Cycles) -> Interval:
        spells = getattr(cycles, side)
        if method == "marshall_olkin":
            result = shocks.measure(cycles, lambda law: getattr(law, name)()[:, None], level, "log")
            return Interval(*(field[:, 0] for field in result))  # type: ignore[index]
        exact = partial(exponential.mean_time, spells, cycles.resolution, level)
        if method == "exponential":
            return exact()
        mean, influence = _mean_and_influence(spells, side, restrict)
        if method != "auto":
            return intervals.paper_interval(mean, influence, cycles, method, None, level, np.inf)
        seen = exponential.events(spells)
        interval = intervals.default_interval(mean, influence, cycles, level, "log")
        # So short a record cannot show dependence, and its standard error is the plain one.
        plain = intervals.independent_interval(mean, influence, level, "log")
        plain = plain._replace(se=np.sqrt(np.sum(influence**2, axis=-1)))
        interval = interval.replaced(plain, seen < intervals.FEW)
        if restrict is None:
            return intervals.with_fallback(interval, seen, exact)
        return intervals.with_fallback(interval, seen, lambda: _restricted(exact(), restrict))

    return estimate(kernel, data, name, method, level, by_system=by_system)


def _restricted(exact: Interval, restrict: float) -> Interval:
    """E min(X, restrict) for exponential times with these means."""
    ends = [np.where(np.isinf(m), restrict, -m * np.expm1(-restrict / m)) for m in exact[:3]]
    return Interval(ends[0], ends[1], ends[2])


def _mean_and_influence(spells: Spells, side: str, restrict: float | None) -> tuple[Array, Array]:
    ended = spells.end_seen
    count = ended.sum(axis=-1)
    mean = np.where(count > 0, spells.length.sum(axis=-1) / count, np.nan)
    influence = (spells.length - mean[:, None] * ended) / count[:, None]
    by_curve: Array = np.asarray(spells.censored.any(axis=-1) | (restrict is not None))
    if not by_curve.any():
        return mean, influence
    law = product_limit(spells, side, restrict or np.inf)
    capped = np.minimum(spells.length, restrict or np.inf)
    area = np.where(law.events.any(axis=-1), law.mean(capped), np.nan)
    return np.where(by_curve, area, mean), np.where(
        by_curve[:, None], law.influence(capped), influence
    )
