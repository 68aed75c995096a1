"""Limiting availability."""

from functools import partial

import xarray as xr

from upstate.data.cycles import Cycles
from upstate.data.dataset import as_batch
from upstate.data.results import Interval
from upstate.errors import DataError, choose
from upstate.estimators import bear, exponential, intervals, shocks
from upstate.estimators.batches import estimate
from upstate.estimators.ratios import share_of_time

METHODS = ("auto", "jackknife", "iid", "exponential", "marshall_olkin", "bear")


def limiting_availability(
    data: xr.Dataset,
    method: str = "auto",
    level: float = 0.95,
    *,
    estimator: str = "time",
    block_length: int | None = None,
    by_system: bool = False,
) -> xr.Dataset:
    """The long-run share of time spent up, μX/(μX + μY), with a confidence interval.

    The estimate is ΣX/Σ(X + Y) (Abraham and Balakrishna, 1999). With censored spells the means
    are product-limit means.

    Args:
        data: The shared dataset.
        method: How the interval is made.

            - `"auto"` allows for dependence, skewed times and differences between systems.
            - `"jackknife"` is the papers' CAN interval, with the moving-block jackknife variance.
              It covers less than it claims below a few hundred cycles.
            - `"iid"` is the same with the variance for independent cycles.
            - `"exponential"` is the textbook F interval, exact for independent exponential times.
            - `"marshall_olkin"` is Vaidyanathan's interval, corrected, with the MLE of λ3.
            - `"bear"` is Abraham and Balakrishna's (3.9), with sample correlations.
        level: The confidence level.
        estimator: `"time"` is the time average (1.3), which counts the observed part of cut
            spells. `"cycles"` is (1.2), from uncut cycles alone. They agree if nothing is cut.
        block_length: The jackknife's l. The default is n^(1/3), rounded.
        by_system: Give each system of a fleet its own result, in place of the pooled one.

    Returns:
        `estimate`, `lower`, `upper` and, but for `"exponential"`, `se`.
    """
    choose("method", method, METHODS)
    choose("estimator", estimator, ("time", "cycles"))
    intervals.check_block_length(method, block_length)
    kernel = partial(_kernel, method=method, level=level, block_length=block_length)
    return estimate(
        kernel if estimator == "time" else lambda cycles: kernel(_uncut(cycles)),
        data,
        "limiting_availability",
        method,
        level,
        by_system=by_system,
        notes=_notes(as_batch(data), method, by_system),
    )


def _kernel(cycles: Cycles, method: str, level: float, block_length: int | None) -> Interval:
    if not (cycles.up.length.any(axis=-1) | cycles.down.length.any(axis=-1)).all():
        raise DataError("Every time in the record is zero, so it has no availability.")
    if method == "exponential":
        return exponential.availability(cycles, level)
    if method == "marshall_olkin":
        return shocks.availability(cycles, level)
    share, influence = share_of_time(cycles)
    if method == "auto":
        interval = intervals.default_interval(share, influence, cycles, level)
        exact = partial(exponential.availability, cycles, level)
        return intervals.with_fallback(interval, exponential.outages(cycles), exact)
    if method == "bear":
        return bear.availability(cycles, share, level)
    return intervals.paper_interval(share, influence, cycles, method, block_length, level)


def _uncut(cycles: Cycles) -> Cycles:
    """With every cycle that a window cut made empty."""
    up, down = cycles.up, cycles.down
    gone = (up.cut > 0) | ((down.cut > 0) & (down.present | ~up.censored))
    if gone.all(axis=-1).any():
        raise DataError("No cycle lies wholly within the window. Use estimator='time'.")
    return Cycles(up.only(~gone), down.only(~gone), cycles.first, cycles.resolution)


def _notes(cycles: Cycles, method: str, by_system: bool) -> list[str]:
    notes = []
    if cycles.any_censored and method in ("auto", "jackknife", "iid"):
        notes.append("Some spells are censored, so the means are product-limit means.")
    if len(cycles.starts) > 1 and not by_system:
        if method != "auto":
            notes.append("This interval takes the systems to be alike.")
        elif len(cycles.starts) == 2 and cycles.counts.min() >= intervals.FEW:
            notes.append("The interval is for these two systems, not for others like them.")
        else:
            notes.append("The interval allows for differences between systems.")
    return notes
