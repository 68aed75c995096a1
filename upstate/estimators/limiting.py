"""Limiting availability."""

from functools import partial

import numpy as np
import xarray as xr

from upstate.data.calendar.periods import check_positive_time
from upstate.data.record import Record, RecordLike
from upstate.data.record.cycle_times import shares_a_clock
from upstate.data.record.cycles import Cycles
from upstate.data.results import Interval
from upstate.data.results.shown import shown_as
from upstate.errors import DataError, choose
from upstate.estimators import bear, shocks
from upstate.estimators.shared import censoring, default, exponential, intervals, member_bound
from upstate.estimators.shared.batches import estimate
from upstate.estimators.shared.ratios import share_of_time

METHODS = ("auto", "jackknife", "iid", "exponential", "marshall_olkin", "bear")
BOUNDING = ("auto", "exponential")
"""The methods that give a bound where there is no outage."""


@shown_as("estimate")
def limiting_availability(
    data: RecordLike,
    method: str = "auto",
    level: float = 0.95,
    *,
    estimator: str | None = None,
    block_length: int | None = None,
    by_system: bool = False,
    typical_repair: float | None = None,
) -> xr.Dataset:
    """Estimate the long-run share of time spent up, μX/(μX + μY), with a confidence interval.

    The estimate is ΣX/Σ(X + Y) (Abraham and Balakrishna, 1999). With censored spells that is the
    availability under the present maintenance. The result's notes say if `estimator` took another.

    Args:
        data: The shared dataset.
        method: How the interval is made.

            - `"auto"` allows for dependence, skewed times, differences between systems and outages
              that they have in common.
            - `"jackknife"` is the papers' CAN interval, with the moving-block jackknife variance.
              It covers less than it claims below a few hundred cycles.
            - `"iid"` is the same with the variance for independent cycles.
            - `"exponential"` is the textbook F interval, exact for independent exponential times.
            - `"marshall_olkin"` is Vaidyanathan's interval, corrected, with the MLE of λ3.
            - `"bear"` is Abraham and Balakrishna's (3.9), with sample correlations.
        level: The confidence level.
        estimator: `"time"` is the time average (1.3), which counts the observed part of cut
            spells. `"cycles"` is (1.2), from uncut cycles alone. They agree if nothing is cut.
            `"product_limit"` is the availability if no spell were censored, which a record shows
            only if some spells run their full length. The default is `"time"`, unless a censored
            record shows that much. A planned stop with no downtime never changes it.
        block_length: The jackknife's l. The default is n^(1/3), rounded.
        by_system: Give each system of a fleet its own result, in place of the pooled one.
        typical_repair: The mean repair time to assume where there is no outage, in the record's
            unit. With the lower bound for MTBF it gives one for availability.

    Returns:
        `estimate`, `lower`, `upper` and, but for `"exponential"`, `se`.
    """
    choose("method", method, METHODS)
    censoring.check_estimator(estimator, method, ("time", "cycles", "product_limit"))
    intervals.check_block_length(method, block_length)
    if typical_repair is not None:
        check_positive_time(typical_repair, "typical_repair")
        if method not in BOUNDING:
            raise DataError("typical_repair needs method 'auto' or 'exponential'.")

    def kernel(cycles: Cycles) -> Interval:
        """Return the availability of each replicate, with its interval by the chosen method."""
        cycles = _uncut(cycles) if estimator == "cycles" else cycles
        interval = _interval(cycles, method, estimator, level, block_length)
        if typical_repair is None:
            return interval
        return exponential.given_repair(censoring.as_run(cycles), interval, typical_repair, level)

    record = Record.of(data)
    notes = _notes(record.batch, method, estimator, by_system, typical_repair)
    result = estimate(
        kernel, record, "limiting_availability", method, level, by_system=by_system, notes=notes
    )
    return member_bound.applied(result, record) if method == "auto" and not by_system else result


def _interval(
    cycles: Cycles, method: str, estimator: str | None, level: float, block_length: int | None
) -> Interval:
    """Return each replicate's limiting availability, with its interval by the named method."""
    if not (cycles.up.length.any(axis=-1) | cycles.down.length.any(axis=-1)).all():
        raise DataError("Every time in the record is zero, so it has no availability.")
    if method == "exponential":
        return exponential.availability(cycles, level)
    if method == "marshall_olkin":
        return shocks.availability(cycles, level)
    if method == "bear":
        return bear.availability(cycles, share_of_time(cycles)[0], level)

    def interval(cycles: Cycles, by_curve: bool) -> Interval:
        """Return availability and its interval, by the product-limit curves or else by time."""
        share, influence = share_of_time(cycles, 0, by_curve)
        if method != "auto":
            return intervals.paper_interval(share, influence, cycles, method, block_length, level)
        as_read = cycles if by_curve else censoring.as_run(cycles)
        exact = partial(exponential.availability, as_read, level)
        usual = default.for_share(share, influence, cycles, level)
        return default.with_fallback(usual, default.outages(cycles), cycles, exact, "logit")

    return censoring.reading(interval, cycles, censoring.BOTH, estimator)


def _uncut(cycles: Cycles) -> Cycles:
    """Return the record with every cycle that a window cut made empty."""
    up, down = cycles.up, cycles.down
    gone = (up.cut > 0) | ((down.cut > 0) & (down.present | ~up.censored))
    if gone.all(axis=-1).any():
        raise DataError("No cycle lies wholly within the window. Use estimator='time'.")
    begin = cycles.times.begin if shares_a_clock(cycles).all() else None
    stopped = None if cycles.stopped is None else cycles.stopped * ~gone[..., None]
    up, down = up.only(~gone), down.only(~gone)
    return Cycles(up, down, cycles.first, cycles.resolution, begin, stopped=stopped)


def _notes(
    cycles: Cycles, method: str, estimator: str | None, by_system: bool, repair: float | None
) -> list[str]:
    """Return the sentences that say what an availability assumes.

    They tell of censored spells, of the typical `repair` time if one was given, and of a fleet.
    """
    cycles.require_repairs()
    meaning = "the share of time spent up under the present maintenance"
    notes = censoring.notes(cycles, censoring.BOTH, estimator, method, meaning, by_system)
    if repair is not None:
        down = censoring.as_run(cycles).down.present
        failed = np.logical_or.reduceat(down, cycles.starts if by_system else [0], axis=-1)
        notes.append(
            "The typical repair time was not used, since the record has outages of its own."
            if failed.all()
            else "Where there is no outage, the bound assumes a steady failure rate and repairs "
            f"that average {repair:.6g}, in the record's unit."
        )
    if len(cycles.starts) > 1 and not by_system:
        if method != "auto":
            notes.append("This interval takes the systems to be alike.")
        elif len(cycles.starts) == 2:
            notes.append("The interval is for these two systems, not for others like them.")
        else:
            notes.append("The interval allows for differences between systems.")
        if method == "auto":
            notes.append(
                "It allows for outages and changes of level that the systems shared on record."
                if shares_a_clock(cycles).all()
                else "The systems share no clock, so they are taken to fail independently."
            )
    return notes
