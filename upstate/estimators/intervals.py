"""Intervals from influence series: the papers' Wald intervals, and the default."""

from collections.abc import Callable

import numpy as np
from scipy import special

from upstate.data.cycles import Array, Cycles
from upstate.data.results import Interval, tail_of
from upstate.errors import DataError, SparseDataWarning, warn
from upstate.estimators import variance

FEW = 10
"""With fewer events than this, a large-sample interval is not trusted alone."""

# Set by simulation over a range of processes; benchmarks/coverage.py checks them on others too.
_SKEW_GAIN = 1.2
_UNSEEN_REPAIR_GAIN = 0.4


def normal_quantile(level: float) -> float:
    return float(-special.ndtri(tail_of(level)))


def wald(estimate: Array, se: Array, level: float, most: float = 1.0) -> Interval:
    """estimate ± z·se, held within the range of the quantity."""
    reach = normal_quantile(level) * se
    return Interval(
        estimate, np.clip(estimate - reach, 0, most), np.clip(estimate + reach, 0, most), se
    )


def check_block_length(method: str, block_length: int | None) -> None:
    if block_length is not None and method != "jackknife":
        raise DataError("block_length applies to method='jackknife' only. Leave one of them out.")


def paper_interval(
    estimate: Array,
    influence: Array,
    cycles: Cycles,
    method: str,
    block_length: int | None,
    level: float,
    most: float = 1.0,
) -> Interval:
    """The Wald interval with the "jackknife" or the "iid" variance."""
    if method == "iid":
        se = np.sqrt(variance.independent(influence))
    else:
        se = np.sqrt(variance.moving_blocks(influence, cycles, block_length))
    if not np.all(se > 1e-13 * estimate):
        warn(
            SparseDataWarning(
                f"The data do not vary enough for the {method} interval, which has no width. "
                "Use method 'auto'."
            )
        )
    return wald(estimate, se, level, most)


def default_interval(
    estimate: Array,
    influence: Array,
    cycles: Cycles,
    level: float,
    scale: str = "logit",
    gain: Array | float = 1.0,
) -> Interval:
    """The default interval, formed on the "logit" or "log" scale. NaN where there is no spread."""
    if len(cycles.starts) == 1:
        se, below, above = _serial_reach(influence, level, gain)
    elif len(cycles.starts) == 2 and cycles.counts.min() >= FEW:
        # Two systems cannot show how systems differ, so the interval is for these two.
        parts = [
            _serial_reach(part - part.mean(axis=-1, keepdims=True), level, gain)
            for part in np.split(influence, cycles.starts[1:], axis=-1)
        ]
        se, below, above = np.hypot(parts[0], parts[1])
    else:
        se, below, above = _fleet_reach(influence, cycles, level, gain)
    if scale == "logit":
        # A long repair that has not yet happened is the usual way to overstate availability.
        below = below * np.exp(_UNSEEN_REPAIR_GAIN / np.sqrt(cycles.size))
    return rescaled(estimate, se, below, above, scale)


def independent_interval(estimate: Array, influence: Array, level: float, scale: str) -> Interval:
    """As the default interval, for measures that take the cycles to be independent."""
    n = influence.shape[-1]
    se = np.sqrt(variance.independent(influence) * n / max(n - 1, 1))
    return rescaled(estimate, *_skewed_reach(se, max(n - 1, 1), influence, level, 0.5), scale)


def with_fallback(interval: Interval, seen: Array, fallback: Callable[[], Interval]) -> Interval:
    """Widen to the exponential interval where events are few or the times do not vary."""
    few, flat = seen < FEW, np.isnan(interval.lower) | np.isnan(interval.upper)
    if not np.any(few | flat):
        return interval
    if np.any(seen == 0):
        message = (
            "The record has no failure, or no finished repair, so the interval is only a bound. "
            "More time under observation is the one remedy."
        )
    elif few.any():
        message = (
            f"With fewer than {FEW} outages the data cannot show their own spread. The "
            "interval was widened to hold the one for exponential times, and may still be short."
        )
    else:
        message = "The times do not vary, so the interval is the one for exponential times."
    warn(SparseDataWarning(message))
    exact = fallback()
    # One or two events say less about the spread than the exponential law does.
    unaided = interval._replace(
        lower=np.where(seen < 3, np.nan, interval.lower),
        upper=np.where(seen < 3, np.nan, interval.upper),
        se=None if interval.se is None else np.where(flat, np.nan, interval.se),
    )
    return unaided.widened(exact, few | flat).replaced(exact, np.isnan(interval.estimate))


def rescaled(estimate: Array, se: Array, below: Array, above: Array, scale: str) -> Interval:
    """Apply a reach to each side, given on the plain scale, on the logit or the log scale."""
    slope = estimate * (1 - estimate) if scale == "logit" else estimate
    slope = np.where(se > 1e-10 * slope, slope, np.nan)
    link, back = (special.logit, special.expit) if scale == "logit" else (np.log, np.exp)
    centre = link(estimate)
    return Interval(estimate, back(centre - below / slope), back(centre + above / slope), se)


def _serial_reach(
    influence: Array, level: float, gain: Array | float
) -> tuple[Array, Array, Array]:
    if influence.shape[-1] < 2:
        return (np.full(influence.shape[:-1], np.nan),) * 3
    long_run, freedom = variance.cosine(influence)
    return _skewed_reach(np.sqrt(long_run), freedom, influence, level, gain)


def _fleet_reach(
    influence: Array, cycles: Cycles, level: float, gain: Array | float
) -> tuple[Array, Array, Array]:
    totals, freedom = variance.between_systems(influence, cycles)
    se, below, above = _skewed_reach(
        np.sqrt(variance.independent(totals)), freedom, totals, level, gain
    )
    # A few systems can agree by chance far more closely than their own cycles allow.
    floor = np.sqrt(variance.independent(influence)) / 2
    least = normal_quantile(level) * floor
    return np.maximum(se, floor), np.fmax(below, least), np.fmax(above, least)


def _skewed_reach(
    se: Array, freedom: Array | int, influence: Array, level: float, gain: Array | float
) -> tuple[Array, Array, Array]:
    """Student's reach, lengthened on the side to which the largest influences pull."""
    squares = influence * influence
    skew = np.nan_to_num(np.einsum("...i,...i", squares, influence) / squares.sum(axis=-1) ** 1.5)
    # A skew correction grows with the quantile, as the Cornish–Fisher term does.
    pull = gain * _SKEW_GAIN * skew * normal_quantile(level) / normal_quantile(0.95)
    reach = se * -special.stdtrit(freedom, tail_of(level))
    return se, reach * np.exp(np.maximum(-pull, 0)), reach * np.exp(np.maximum(pull, 0))
