"""The default interval: one for long records, one for short, and a smooth passage between them."""

from collections.abc import Callable

import numpy as np
from scipy import special

from upstate.data.arrays import Array
from upstate.data.record.cycles import LEAST_OUTAGES, Cycles
from upstate.data.results import Interval, tail_of
from upstate.errors import SparseDataWarning, warn
from upstate.estimators.shared import censoring, common, exponential, short, variance
from upstate.estimators.shared.intervals import LINKS, normal_quantile, rescaled, skewed_reach

FEW = 10
"""With fewer outages than this, a result carries a warning."""

# Set by simulation over a range of processes; benchmarks/coverage.py checks them on others too.
_UNSEEN_REPAIR_GAIN = 0.4  # a share's lower reach grows by exp(this/√cycles)
_ONE_SERIES_GAIN = 1.2  # a short record's reach for R(x) grows by up to exp(this/outages)

_FAR_OUT = 0.9  # under this share, the spread for exponential times allows for x

Reach = tuple[Array, Array, Array]
"""The standard error, and how far the interval reaches below and above, on the plain scale."""


def outages(cycles: Cycles) -> Array:
    """Count the outages of each replicate. Any downtime is one, and a pause is not."""
    if cycles.all_complete:
        return np.full(len(cycles.up.length), cycles.size)
    return censoring.as_run(cycles).down.present.sum(axis=-1)


def for_share(
    share: Array,
    influence: Array,
    cycles: Cycles,
    level: float,
    gain: Array | float = 1.0,
    lost: Array | float = 0.0,
) -> Interval:
    """Return the default interval for a share of time, made on the logit scale.

    It passes from the formula for short records to that for long ones as outages grow in number,
    and allows for what a fleet's systems share. Its limits are NaN where there is no spread.

    Args:
        share: Each replicate's estimate of availability, or of R(x).
        influence: Each cycle's influence on it, shaped (replicate, cycle).
        cycles: The batch of records.
        level: The confidence level.
        gain: A factor on the correction for skew.
        lost: For R(x), the part of 1 − R that is owed to x and not to repairs.
    """
    se, below, above = _long_reach(influence, cycles, level, gain)
    # A long repair that has not yet happened is the usual way to overstate availability.
    reach = se, below * np.exp(_UNSEEN_REPAIR_GAIN / np.sqrt(cycles.size)), above
    outage_count = outages(cycles)
    shared = common.reach(cycles, lambda: common.share_marks(cycles, share), se, level)
    if outage_count.min() >= short.LONG:
        return rescaled(share, *_with_shared(reach, shared), "logit")
    n, slope = np.maximum(outage_count, 1), share * (1 - share)
    # n·Var(logit) for exponential times. Far out it follows from the variance of (X − x)⁺.
    spread = np.fmax(2, lost * 2 * (1 / share - 1 + np.log(share)) / (1 - share) ** 2)
    spread = np.where(share < _FAR_OUT, spread, 2)
    width = _by_count(lambda k: 2 * np.log(special.fdtri(2 * k, 2 * k, 1 - tail_of(level))), n)
    widest = short.widest(outage_count) * slope * width * np.sqrt(spread / 2)
    if len(cycles.starts) == 1:
        exponential_se = slope * np.sqrt(spread / n)
        below, above = _short_share_reach(
            share, influence, cycles, outage_count, exponential_se, level
        )
        # The more that rests on the up times alone, the less a few cycles tell of its spread.
        longer = np.exp(_ONE_SERIES_GAIN * lost / n)
        reach = _blended(
            _capped(reach, widest), (longer * below, longer * above), influence, outage_count
        )
    _warn_if_cut_short(reach, widest, outage_count)
    return rescaled(share, *_with_shared(_capped(reach, widest), shared), "logit")


def _short_share_reach(
    share: Array,
    influence: Array,
    cycles: Cycles,
    outage_count: Array,
    exponential_se: Array,
    level: float,
) -> tuple[Array, Array]:
    """Return the reach below and above a share of time, by the formula for short records.

    The influence is summed by outage, and split into the up times' part and the repairs' part.
    """
    n = np.maximum(outage_count, 1)
    total, up, down = short.by_outage(
        censoring.as_run(cycles).down.present, (influence, cycles.up.length, cycles.down.length)
    )
    filled = np.arange(down.shape[-1]) < n[:, None]
    repair_part = filled * (down.sum(axis=-1, keepdims=True) / n[:, None] - down)
    repair_part *= (share / np.sum(up + down, axis=-1))[:, None]
    parts = total - repair_part, repair_part
    return short.reach(parts, (up, down), outage_count, exponential_se, short.SHARE, level)


def for_mean(
    mean: Array, influence: Array, cycles: Cycles, side: str, level: float, restricted: bool = False
) -> Interval:
    """Return the default interval for the mean "up" or "down" time, made on the log scale.

    `mean` is each replicate's estimate, and `influence` each cycle's influence on it. `restricted`
    says that long times were capped. The limits are NaN where there is no spread.
    """
    reach, spells = _long_reach(influence, cycles, level, 1.0), cycles.sides[side]
    event_count, tail = exponential.events(spells), tail_of(level)
    shared = common.reach(
        cycles,
        lambda: common.mean_marks(cycles, side, mean, influence, restricted),
        reach[0],
        level,
    )
    if event_count.min() >= short.LONG:
        return rescaled(mean, *_with_shared(reach, shared), "log")
    n = np.maximum(event_count, 1)
    width = _by_count(
        lambda k: np.log(special.gammainccinv(k, tail) / special.gammaincinv(k, tail)), n
    )
    widest = short.widest(event_count) * mean * width
    if len(cycles.starts) == 1:
        total, times = short.by_outage(spells.end_seen, (influence, spells.length))
        short_reach = short.reach(
            [total], [times], event_count, mean / np.sqrt(n), short.MEAN, level
        )
        reach = _blended(_capped(reach, widest), short_reach, influence, event_count)
    _warn_if_cut_short(reach, widest, event_count)
    return rescaled(mean, *_with_shared(_capped(reach, widest), shared), "log")


def with_fallback(
    interval: Interval,
    event_count: Array,
    cycles: Cycles,
    exact: Callable[[], Interval],
    scale: str,
) -> Interval:
    """Return `interval`, widened to the exponential one where a record cannot show its spread.

    That is where there are one or two outages, or none; where the times do not vary; and in a fleet
    with few outages, whose systems can agree by chance. A sparse record gets a warning.

    Args:
        interval: The default interval of each replicate.
        event_count: How many outages, or ended spells, each replicate has.
        cycles: The batch of records.
        exact: Gives the interval for exponential times. It is called only if needed.
        scale: `"logit"` for a share, or `"log"` for a mean.
    """
    flat = np.isnan(interval.lower) | np.isnan(interval.upper)
    too_few = event_count < LEAST_OUTAGES
    fleet_stretch = short.fading(event_count, FEW) if len(cycles.starts) > 1 else 0.0
    # One or two outages lead up to the width that three have.
    stretch = np.where(too_few, 1 + event_count / 2, fleet_stretch)
    stretch = np.where(flat & ~too_few, 1, stretch)
    _warn_of_sparseness(event_count, flat, of_a_mean=scale == "log")
    if not stretch.any():
        return interval
    model = exact()
    link, back = LINKS[scale]
    usable = np.isfinite(link(interval.estimate)) & ~(flat & ~too_few)
    centre = link(np.where(usable, interval.estimate, model.estimate))
    movable = np.isfinite(link(model.estimate)) & (event_count > 0)

    def stretched(limit: Array) -> Array:
        moved = back(centre + stretch * (link(limit) - link(model.estimate)))
        return np.where(movable, moved, limit)

    lower, upper = stretched(model.lower), stretched(model.upper)
    unaided = interval._replace(
        lower=np.where(too_few, np.nan, interval.lower),
        upper=np.where(too_few, np.nan, interval.upper),
        se=None if interval.se is None else np.where(flat, np.nan, interval.se),
    )
    widened = unaided.widened(Interval(model.estimate, lower, upper), stretch > 0)
    return widened.replaced(model, np.isnan(interval.estimate))


def _warn_of_sparseness(event_count: Array, flat: Array, of_a_mean: bool) -> None:
    """Give one warning if any replicate has few events, or is `flat`: its times do not vary."""
    if np.any(event_count == 0):
        message = (
            "The record has no failure, or no finished repair, so the interval is only a bound. "
            "More time under observation is the one remedy."
        )
    elif np.any(event_count < LEAST_OUTAGES):
        message = (
            "One or two outages cannot show how the times vary, so the interval rests on the "
            "exponential law, and may be too short."
        )
    elif np.any(flat) and of_a_mean:
        message = (
            "The up times or the repairs do not vary, so the interval for their mean is the one "
            "for exponential times."
        )
    elif np.any(flat):
        message = "The times do not vary, so the interval is the one for exponential times."
    elif np.any(event_count < FEW):
        message = (
            f"With fewer than {FEW} outages the interval is rough. It cannot allow for kinds of "
            "outage that the record has not yet shown."
        )
    else:
        return
    warn(SparseDataWarning(message))


def _by_count(quantile: Callable[[Array], Array], counts: Array) -> Array:
    """Return `quantile(counts)`, calling that costly function only on the distinct counts."""
    distinct, places = np.unique(counts, return_inverse=True)
    return quantile(distinct)[places]


def _blended(
    long_reach: Reach, short_reach: tuple[Array, Array], influence: Array, event_count: Array
) -> Reach:
    """Return (se, below, above) between the reach for long records and that for short ones.

    Each is a weighted geometric mean, in which more events give the long reach more weight. The
    standard error passes likewise from that for independent cycles to the long record's.
    """
    weight, trust = short.weight(event_count), 1 - short.fading(event_count, FEW)
    independent_se = np.sqrt(variance.independent(influence))
    long_se, long_below, long_above = long_reach
    short_below, short_above = short_reach
    below = short_below**weight * long_below ** (1 - weight)
    above = short_above**weight * long_above ** (1 - weight)
    # Times can vary from cycle to cycle, by a window or a pause, and not from outage to outage.
    below = np.where((short_below > 1e-9 * independent_se) | (weight == 0), below, np.nan)
    return independent_se ** (1 - trust) * long_se**trust, below, above


def _with_shared(reach: Reach, shared: Array | None) -> Reach:
    """Return (se, below, above) with what the systems share, if anything, added in squares."""
    if shared is None:
        return reach
    se, below, above = np.hypot(reach, shared)
    return se, below, above


def _capped(reach: Reach, widest: Array) -> Reach:
    """Return (se, below, above), cut to span no more than `widest`, the longer side first."""
    se, below, above = reach
    room_below = np.fmax(widest / 2, widest - above)
    room_above = np.fmax(widest / 2, widest - below)
    return se, np.minimum(below, room_below), np.minimum(above, room_above)


def _warn_if_cut_short(reach: Reach, widest: Array, event_count: Array) -> None:
    """Warn if the uncapped reach spans over twice `widest`, in a record or most of a batch."""
    _, below, above = reach
    if np.mean((below + above > 2 * widest) & (event_count >= FEW)) > 0.5:
        warn(
            SparseDataWarning(
                "The times are so uneven, or so alike from one outage to the next, that a record "
                "this short cannot measure its own error. Wide as the interval is, the true "
                "value may lie outside it."
            )
        )


def _long_reach(influence: Array, cycles: Cycles, level: float, gain: Array | float) -> Reach:
    """Return the standard error and the reach below and above the estimate, for long records.

    They come from the dependence in time for one system or two, and from the scatter between
    systems for more. `influence` is shaped (replicate, cycle), and `gain` scales the skew's effect.
    """
    if len(cycles.starts) == 1:
        return _serial_reach(influence, level, gain)
    if len(cycles.starts) > 2:
        return _fleet_reach(influence, cycles, level, gain)
    # Two systems cannot show how systems differ, so the interval is for these two.
    student = -special.stdtrit(cycles.size - 1, tail_of(level))
    squares = np.zeros((3, len(influence)))
    for part in np.split(influence, cycles.starts[1:], axis=-1):
        serial = np.nan_to_num(_serial_reach(part - part.mean(axis=-1, keepdims=True), level, gain))
        # A system of very few cycles shows neither its own mean nor its dependence.
        plain = np.outer((1, student, student), np.sqrt(variance.independent(part)))
        trust = np.interp(part.shape[-1], (1, FEW), (0, 1))
        squares += (trust * serial + (1 - trust) * plain) ** 2
    se, below, above = np.sqrt(squares)
    return se, below, above


def _serial_reach(influence: Array, level: float, gain: Array | float) -> Reach:
    """Return (se, below, above) for one system, from its influence series' long-run variance.

    `gain` scales the correction for skew. All are NaN with fewer than two cycles.
    """
    if influence.shape[-1] < 2:
        return (np.full(influence.shape[:-1], np.nan),) * 3
    long_run, freedom = variance.cosine(influence)
    return skewed_reach(np.sqrt(long_run), freedom, influence, level, gain)


def _fleet_reach(influence: Array, cycles: Cycles, level: float, gain: Array | float) -> Reach:
    """Return (se, below, above) for a fleet, from the scatter of its systems' total influences.

    The standard error is at least half of that for independent cycles. `gain` scales the correction
    for skew.
    """
    totals, freedom = variance.between_systems(influence, cycles)
    se, below, above = skewed_reach(
        np.sqrt(variance.independent(totals)), freedom, totals, level, gain
    )
    # A few systems can agree by chance far more closely than their own cycles allow.
    floor = np.sqrt(variance.independent(influence)) / 2
    least = normal_quantile(level) * floor
    return np.maximum(se, floor), np.fmax(below, least), np.fmax(above, least)
