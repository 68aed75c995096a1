"""The chance of running without failure: from a random moment, and from a repair."""

from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from upstate.data.cycles import Array, Cycles
from upstate.data.dataset import check_times
from upstate.data.results import Interval, tail_of
from upstate.errors import DataError, SparseDataWarning, choose, warn
from upstate.estimators import exponential, intervals, shocks
from upstate.estimators.batches import estimate
from upstate.estimators.ratios import longest_watch, product_limit, share_of_time

_LONG_RUNS = 5


def interval_reliability(
    data: xr.Dataset,
    x: ArrayLike,
    method: str = "auto",
    level: float = 0.95,
    *,
    block_length: int | None = None,
) -> xr.Dataset:
    """R(x) = E(X − x)⁺/(μX + μY): the chance of being up at a random time and for x after it.

    The estimator is Mathew and Balakrishna's (2018). They take up and down times as independent
    of each other; here the variance comes from the influence series, so they need not be.

    Args:
        data: The shared dataset.
        x: The lengths of the interval. R(0) is the limiting availability.
        method: `"auto"`, `"jackknife"` or `"iid"`; see `limiting_availability`.
        level: The confidence level of each interval.
        block_length: The jackknife's l. The default is n^(1/3), rounded.
    """
    choose("method", method, ("auto", "jackknife", "iid"))
    intervals.check_block_length(method, block_length)
    lengths = check_times(x, "x")

    def at(cycles: Cycles, length: float) -> Interval:
        if method == "auto":
            return _default(cycles, length, level)
        share, influence = share_of_time(cycles, length)
        return intervals.paper_interval(share, influence, cycles, method, block_length, level)

    def kernel(cycles: Cycles) -> Interval:
        if not (cycles.up.length + cycles.down.length).any(axis=-1).all():
            raise DataError("Every time in the record is zero, so it has no reliability.")
        if not cycles.all_complete and np.any(lengths.max() >= (watched := longest_watch(cycles))):
            raise DataError(
                f"No system was watched without a break for more than {watched.min():.6g}, so the "
                f"record cannot show R({lengths.max():.6g}). Use a shorter x, or fit a model."
            )
        return Interval.stack([at(cycles, length) for length in lengths])

    return estimate(kernel, data, "interval_reliability", method, level, {"x": lengths})


def _robust(cycles: Cycles, x: Array | float, level: float) -> Interval:
    # Far out R is small, and the logit scale itself takes up most of the skew.
    shorter = np.mean((cycles.up.length < np.reshape(x, (-1, 1))) & cycles.up.complete, axis=-1)
    share, influence = share_of_time(cycles, x)
    return intervals.default_interval(share, influence, cycles, level, gain=1 - 0.5 * shorter**2)


def _default(cycles: Cycles, x: float, level: float) -> Interval:
    interval = _robust(cycles, x, level)
    seen = exponential.outages(cycles)
    if x and cycles.size > _LONG_RUNS:
        fifth = np.partition(cycles.up.length, -_LONG_RUNS - 1, axis=-1)[:, -_LONG_RUNS - 1]
        beyond = (fifth < x) & (seen >= intervals.FEW)
        if beyond.any():
            warn(
                SparseDataWarning(
                    f"At most {_LONG_RUNS} up times are longer than the largest x. R falls with x, "
                    "so the upper limit there is that for an x with more up times beyond it."
                )
            )
            safe = _robust(cycles, fifth, level)
            lower = np.nan_to_num(interval.lower)
            interval = interval.widened(safe._replace(lower=lower), beyond)
    return intervals.with_fallback(interval, seen, partial(_exponential, cycles, x, level))


def _exponential(cycles: Cycles, x: float, level: float) -> Interval:
    """A·exp(−x/μX), with both factors at their limits."""
    share = exponential.availability(cycles, level)
    if not x:
        return share
    mean = exponential.mean_time(cycles.up, cycles.resolution, level)
    ends = [a * np.exp(-x / m) for a, m in zip(share[:3], mean[:3], strict=True)]
    return Interval(ends[0], ends[1], ends[2])


def reliability(
    data: xr.Dataset, t: ArrayLike, method: str = "auto", level: float = 0.95
) -> xr.Dataset:
    """P(X > t): the chance that a system runs for t after a repair without failing.

    Args:
        data: The shared dataset. Its up times are taken as independent.
        t: The times.
        method: `"auto"` is the product-limit curve, with the Clopper–Pearson interval at the sample
            size that Greenwood's variance implies. `"marshall_olkin"` is exp(−(λ1 + λ3)t).
        level: The confidence level of each interval.
    """
    choose("method", method, ("auto", "marshall_olkin"))
    times = check_times(t, "t")

    def kernel(cycles: Cycles) -> Interval:
        if method == "marshall_olkin":
            return shocks.measure(cycles, lambda law: law.reliability(times), level, "logit")
        law = product_limit(cycles.up, "up", times.max())
        parts = []
        for time in times:
            # Mass that was never seen to fail stays, however long it was watched.
            lasted = (law.values > time) | (~law.events & (law.values == law.largest[:, None]))
            share = np.clip(law.mean(lasted), 0, 1)
            spread = np.sum(law.influence(lasted * 1.0) ** 2, axis=-1)
            known = np.sum(law.used & (law.events | (law.values >= time)), axis=-1)
            size = np.where(spread > 1e-20, share * (1 - share) / spread, known)
            parts.append(clopper_pearson(share, size, level)._replace(se=np.sqrt(spread)))
        return Interval.stack(parts)

    return estimate(kernel, data, "reliability", method, level, {"t": times})


def clopper_pearson(share: Array, size: Array, level: float) -> Interval:
    tail, hits, misses = tail_of(level), share * size, (1 - share) * size
    lower = np.where(hits > 1e-9, special.betaincinv(hits, misses + 1, tail), 0)
    upper = np.where(misses > 1e-9, special.betaincinv(hits + 1, misses, 1 - tail), 1)
    return Interval(share, lower, upper)
