"""The chance of running without failure: from a random moment, and from a repair."""

from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from upstate.data.arrays import Array
from upstate.data.calendar.periods import check_times
from upstate.data.record import Record, RecordLike
from upstate.data.record.cycles import LEAST_OUTAGES, Cycles
from upstate.data.results import Interval
from upstate.errors import DataError, SparseDataWarning, choose, warn
from upstate.estimators import shocks, transient
from upstate.estimators.shared import binomial, censoring, default, exponential, intervals
from upstate.estimators.shared.batches import estimate
from upstate.estimators.shared.ratios import longest_watch, running_time, share_of_time

_LONG_RUNS = 5  # the up times that must outlast x for R(x) to show its own upper limit
_FAR_SKEW_CUT = 0.5  # the share of the correction for skew that goes when no up time outlasts x


def interval_reliability(
    data: RecordLike,
    x: ArrayLike,
    method: str = "auto",
    level: float = 0.95,
    *,
    block_length: int | None = None,
    estimator: str | None = None,
    t: ArrayLike | None = None,
    start: str = "up",
) -> xr.Dataset:
    """Estimate R(x), the chance of being up at a random time and for x after it.

    R(x) = E(X − x)⁺/(μX + μY), and the estimator is Mathew and Balakrishna's (2018). They take up
    and down times as independent of each other; here the variance comes from the influence series,
    so they need not be.

    Args:
        data: The shared dataset.
        x: The lengths of the interval. R(0) is the limiting availability.
        method: `"auto"`, `"jackknife"` or `"iid"`; see `limiting_availability`.
        level: The confidence level of each interval.
        block_length: The jackknife's l. The default is n^(1/3), rounded.
        estimator: `"time"` or `"product_limit"`; see `limiting_availability`. With `"time"`, a
            planned stop that was left out of the clock does not end a run.
        t: Give R(x, t) along `x` and `t`, in place of its limit: the chance of being up at t and
            for x after it. R(0, t) is `point_availability`, and R(x, 0) is `reliability`. It solves
            the renewal equation, which takes cycles as independent. `"jackknife"` does not apply.
        start: With `t`, whether an up time or a repair begins at time 0.
    """
    choose("start", start, ("up", "down"))
    if t is not None:
        choose("With t, method", method, ("auto", "iid"))
        if block_length is not None or estimator is not None:
            raise DataError("With t, leave out block_length and estimator.")
        return transient.interval_reliability(data, x, t, method, level, start)
    choose("method", method, ("auto", "jackknife", "iid"))
    intervals.check_block_length(method, block_length)
    censoring.check_estimator(estimator, method)
    lengths = check_times(x, "x")

    def under_reading(cycles: Cycles, by_curve: bool, length: float) -> Interval:
        """Return R(length) and its interval, by the product-limit curves or else by time."""
        if method == "auto":
            return _default(cycles, length, level, by_curve)
        share, influence = share_of_time(cycles, length, by_curve)
        return intervals.paper_interval(share, influence, cycles, method, block_length, level)

    def at(cycles: Cycles, length: float) -> Interval:
        """Return R(length) and its interval, with censored spells read as the record allows."""
        return censoring.reading(
            partial(under_reading, length=length), cycles, censoring.BOTH, estimator
        )

    def kernel(cycles: Cycles) -> Interval:
        """Return R(x) for each replicate and length. Raise if the record cannot show it."""
        if not (cycles.up.length + cycles.down.length).any(axis=-1).all():
            raise DataError("Every time in the record is zero, so it has no reliability.")
        if not cycles.all_complete:
            _check_watched(cycles, lengths.max())
        return Interval.stack([at(cycles, length) for length in lengths])

    record = Record.of(data)
    batch, meaning = record.batch, "the chance under the present maintenance"
    batch.require_repairs()
    notes = censoring.notes(batch, censoring.BOTH, estimator, method, meaning)
    along = {"x": lengths}
    return estimate(kernel, record, "interval_reliability", method, level, along, notes=notes)


def _check_watched(cycles: Cycles, x: float) -> None:
    """Raise if some replicate has no unbroken watch longer than x."""
    watched = longest_watch(cycles)
    if np.any(x >= watched):
        raise DataError(
            f"No system was watched without a break for more than {watched.min():.6g}, so the "
            f"record cannot show R({x:.6g}). Use a shorter x, or fit a model."
        )


def _unguarded(cycles: Cycles, x: Array | float, level: float, by_curve: bool) -> Interval:
    """Return the interval reliability R(x) and its default interval, with no guard for sparse data.

    `x` is one length, or one for each replicate. `by_curve` takes the product-limit laws.
    """
    shorter = np.mean((cycles.up.length < np.reshape(x, (-1, 1))) & cycles.up.complete, axis=-1)
    share, influence = share_of_time(cycles, x, by_curve)
    up, down = cycles.up.length.sum(axis=-1), cycles.down.length.sum(axis=-1)
    lost = np.clip(np.nan_to_num(1 - down / (up + down) / (1 - share)), 0, 1) * (np.asarray(x) > 0)
    # Far out R is small, and the logit scale itself takes up most of the skew.
    gain = 1 - _FAR_SKEW_CUT * shorter**2
    return default.for_share(share, influence, cycles, level, gain=gain, lost=lost)


def _default(cycles: Cycles, x: float, level: float, by_curve: bool) -> Interval:
    """Return the interval reliability R(x) of each replicate, with its default interval.

    Where few up times outlast x, the upper limit is that of a shorter x. A sparse record leans on
    the exponential interval. `by_curve` takes the product-limit laws.
    """
    outage_count = default.outages(cycles)
    interval = _unguarded(cycles, x, level, by_curve)
    if x:
        nearer = _well_exceeded(cycles, outage_count, by_curve)
        beyond = (nearer < x) & (outage_count >= LEAST_OUTAGES)
        if beyond.any():
            warn(
                SparseDataWarning(
                    f"At most {_LONG_RUNS} up times are longer than the largest x. R falls with x, "
                    "so the upper limit there is that for an x with more up times beyond it."
                )
            )
            safe = _unguarded(cycles, nearer, level, by_curve)
            lower = np.nan_to_num(interval.lower)
            interval = interval.widened(safe._replace(lower=lower), beyond & (safe.upper > 0))
    as_read = cycles if by_curve else censoring.as_run(cycles)
    exact = partial(_exponential, as_read, x, level)
    return default.with_fallback(interval, outage_count, cycles, exact, "logit")


def _well_exceeded(cycles: Cycles, outage_count: Array, by_curve: bool) -> Array:
    """Return each replicate's time that five runs outlast, or in a short record half of them."""
    runs = cycles.up.length
    if cycles.any_censored and not by_curve:
        runs = running_time(cycles) * ~censoring.resumed(cycles)
    kept = min(_LONG_RUNS + 1, cycles.size)
    longest = np.sort(np.partition(runs, -kept, axis=-1)[:, -kept:], axis=-1)
    return longest[np.arange(len(runs)), -1 - np.minimum(outage_count // 2, kept - 1)]


def _exponential(cycles: Cycles, x: float, level: float) -> Interval:
    """Return R(x) = A·exp(−x/μX) for exponential times, with both factors at their limits."""
    share = exponential.availability(cycles, level)
    if not x:
        return share
    mean = exponential.mean_time(cycles.up, cycles.resolution, level)
    ends = [
        availability * np.exp(-x / mean_up)
        for availability, mean_up in zip(share[:3], mean[:3], strict=True)
    ]
    return Interval(ends[0], ends[1], ends[2])


def reliability(
    data: RecordLike, t: ArrayLike, method: str = "auto", level: float = 0.95
) -> xr.Dataset:
    """Estimate P(X > t), the chance that a system runs for t after a repair without failing.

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
        """Return the chance that an up time outlasts each time, for each replicate."""
        if method == "marshall_olkin":
            return shocks.measure(cycles, lambda law: law.reliability(times), level, "logit")
        law = censoring.product_limit(cycles.up, "up", times.max())
        binomial.warn_if_tied(law, times, cycles.resolution)
        return Interval.stack([binomial.outlasting(law, time, level) for time in times])

    return estimate(kernel, data, "reliability", method, level, {"t": times})
