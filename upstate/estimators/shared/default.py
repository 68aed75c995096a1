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
_UNSEEN_REPAIR_GAIN = 0.4
_ONE_SERIES_GAIN = 1.2

Reach = tuple[Array, Array, Array]
"""The standard error, and how far the interval reaches below and above, on the plain scale."""


def outages(cycles: Cycles) -> Array:
    """How many times the record was down."""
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
    """The interval for a share of time, on the logit scale. NaN where there is no spread.

    For R(x), `lost` is the part of 1 − R that is owed to x and not to repairs.
    """
    se, below, above = _long_reach(influence, cycles, level, gain)
    # A long repair that has not yet happened is the usual way to overstate availability.
    found = se, below * np.exp(_UNSEEN_REPAIR_GAIN / np.sqrt(cycles.size)), above
    seen = outages(cycles)
    shared = common.reach(cycles, lambda: common.share_marks(cycles, share), se, level)
    if seen.min() >= short.LONG:
        return rescaled(share, *_joined(found, shared), "logit")
    n, slope = np.maximum(seen, 1), share * (1 - share)
    # n·Var(logit) for exponential times. Far out it follows from the variance of (X − x)⁺.
    spread = np.fmax(2, lost * 2 * (1 / share - 1 + np.log(share)) / (1 - share) ** 2)
    spread = np.where(share < 0.9, spread, 2)
    width = _by_count(lambda k: 2 * np.log(special.fdtri(2 * k, 2 * k, 1 - tail_of(level))), n)
    most = short.widest(seen) * slope * width * np.sqrt(spread / 2)
    if len(cycles.starts) == 1:
        whole, up, down = short.by_outage(
            censoring.as_run(cycles).down.present, (influence, cycles.up.length, cycles.down.length)
        )
        filled = np.arange(down.shape[-1]) < n[:, None]
        repairs = filled * (down.sum(axis=-1, keepdims=True) / n[:, None] - down)
        repairs *= (share / np.sum(up + down, axis=-1))[:, None]
        exponential_se = slope * np.sqrt(spread / n)
        parts = whole - repairs, repairs
        below, above = short.reach(parts, (up, down), seen, exponential_se, short.SHARE, level)
        # The more that rests on the up times alone, the less a few cycles tell of its spread.
        longer = np.exp(_ONE_SERIES_GAIN * lost / n)
        found = _blended(_held(found, most), (longer * below, longer * above), influence, seen)
    _warn_if_cut_short(found, most, seen)
    return rescaled(share, *_joined(_held(found, most), shared), "logit")


def for_mean(
    mean: Array, influence: Array, cycles: Cycles, side: str, level: float, restricted: bool = False
) -> Interval:
    """The interval for the mean "up" or "down" time, on the log scale. NaN with no spread."""
    found, spells = _long_reach(influence, cycles, level, 1.0), cycles.sides[side]
    seen, tail = exponential.events(spells), tail_of(level)
    shared = common.reach(
        cycles,
        lambda: common.mean_marks(cycles, side, mean, influence, restricted),
        found[0],
        level,
    )
    if seen.min() >= short.LONG:
        return rescaled(mean, *_joined(found, shared), "log")
    n = np.maximum(seen, 1)
    width = _by_count(
        lambda k: np.log(special.gammainccinv(k, tail) / special.gammaincinv(k, tail)), n
    )
    most = short.widest(seen) * mean * width
    if len(cycles.starts) == 1:
        whole, times = short.by_outage(spells.end_seen, (influence, spells.length))
        near = short.reach([whole], [times], seen, mean / np.sqrt(n), short.MEAN, level)
        found = _blended(_held(found, most), near, influence, seen)
    _warn_if_cut_short(found, most, seen)
    return rescaled(mean, *_joined(_held(found, most), shared), "log")


def with_fallback(
    interval: Interval, seen: Array, cycles: Cycles, exact: Callable[[], Interval], scale: str
) -> Interval:
    """Lean on the exponential interval where the record cannot show its own spread.

    That is where there are one or two outages, or none; where the times do not vary; and in a
    fleet with few outages, whose systems can agree by chance.
    """
    flat, bare = np.isnan(interval.lower) | np.isnan(interval.upper), seen < LEAST_OUTAGES
    # One or two outages lead up to the width that three have.
    stretch = np.where(bare, 1 + seen / 2, short.fading(seen, FEW) * (len(cycles.starts) > 1))
    stretch = np.where(flat & ~bare, 1, stretch)
    _warn_of_sparseness(seen, flat, of_a_mean=scale == "log")
    if not stretch.any():
        return interval
    model, (link, back) = exact(), LINKS[scale]
    usable = np.isfinite(link(interval.estimate)) & ~(flat & ~bare)
    centre = link(np.where(usable, interval.estimate, model.estimate))
    lower, upper = (
        np.where(
            np.isfinite(link(model.estimate)) & (seen > 0),
            back(centre + stretch * (link(end) - link(model.estimate))),
            end,
        )
        for end in (model.lower, model.upper)
    )
    unaided = interval._replace(
        lower=np.where(bare, np.nan, interval.lower),
        upper=np.where(bare, np.nan, interval.upper),
        se=None if interval.se is None else np.where(flat, np.nan, interval.se),
    )
    widened = unaided.widened(Interval(model.estimate, lower, upper), stretch > 0)
    return widened.replaced(model, np.isnan(interval.estimate))


def _warn_of_sparseness(seen: Array, flat: Array, of_a_mean: bool) -> None:
    if np.any(seen == 0):
        message = (
            "The record has no failure, or no finished repair, so the interval is only a bound. "
            "More time under observation is the one remedy."
        )
    elif np.any(seen < LEAST_OUTAGES):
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
    elif np.any(seen < FEW):
        message = (
            f"With fewer than {FEW} outages the interval is rough. It cannot allow for kinds of "
            "outage that the record has not yet shown."
        )
    else:
        return
    warn(SparseDataWarning(message))


def _by_count(quantile: Callable[[Array], Array], counts: Array) -> Array:
    """A costly function of the count, found once for each count."""
    distinct, places = np.unique(counts, return_inverse=True)
    return quantile(distinct)[places]


def _blended(long: Reach, near: tuple[Array, Array], influence: Array, seen: Array) -> Reach:
    """The weighted geometric mean of the two reaches. The standard error passes over too."""
    weight, trust = short.weight(seen), 1 - short.fading(seen, FEW)
    plain = np.sqrt(variance.independent(influence))
    below, above = (a**weight * b ** (1 - weight) for a, b in zip(near, long[1:], strict=True))
    # Times can vary from cycle to cycle, by a window or a pause, and not from outage to outage.
    below = np.where((near[0] > 1e-9 * plain) | (weight == 0), below, np.nan)
    return plain ** (1 - trust) * long[0] ** trust, below, above


def _joined(found: Reach, shared: Array | None) -> Reach:
    """With what the systems have in common added, in squares."""
    if shared is None:
        return found
    se, below, above = np.hypot(found, shared)
    return se, below, above


def _held(found: Reach, most: Array) -> Reach:
    """Shortened to span no more than `most`, the longer side first."""
    se, below, above = found
    room_below, room_above = (np.fmax(most / 2, most - other) for other in (above, below))
    return se, np.minimum(below, room_below), np.minimum(above, room_above)


def _warn_if_cut_short(found: Reach, most: Array, seen: Array) -> None:
    """Warn if a record, or most of a batch, would have had an interval twice as wide."""
    if np.mean((found[1] + found[2] > 2 * most) & (seen >= FEW)) > 0.5:
        warn(
            SparseDataWarning(
                "The times are so uneven, or so alike from one outage to the next, that a record "
                "this short cannot measure its own error. Wide as the interval is, the true "
                "value may lie outside it."
            )
        )


def _long_reach(influence: Array, cycles: Cycles, level: float, gain: Array | float) -> Reach:
    if len(cycles.starts) == 1:
        return _serial_reach(influence, level, gain)
    if len(cycles.starts) > 2:
        return _fleet_reach(influence, cycles, level, gain)
    # Two systems cannot show how systems differ, so the interval is for these two.
    student = -special.stdtrit(cycles.size - 1, tail_of(level))
    squares = np.zeros((3, len(influence)))
    for part in np.split(influence, cycles.starts[1:], axis=-1):
        own = np.nan_to_num(_serial_reach(part - part.mean(axis=-1, keepdims=True), level, gain))
        # A system of very few cycles shows neither its own mean nor its dependence.
        plain = np.outer((1, student, student), np.sqrt(variance.independent(part)))
        trust = np.interp(part.shape[-1], (1, FEW), (0, 1))
        squares += (trust * own + (1 - trust) * plain) ** 2
    se, below, above = np.sqrt(squares)
    return se, below, above


def _serial_reach(influence: Array, level: float, gain: Array | float) -> Reach:
    if influence.shape[-1] < 2:
        return (np.full(influence.shape[:-1], np.nan),) * 3
    long_run, freedom = variance.cosine(influence)
    return skewed_reach(np.sqrt(long_run), freedom, influence, level, gain)


def _fleet_reach(influence: Array, cycles: Cycles, level: float, gain: Array | float) -> Reach:
    totals, freedom = variance.between_systems(influence, cycles)
    se, below, above = skewed_reach(
        np.sqrt(variance.independent(totals)), freedom, totals, level, gain
    )
    # A few systems can agree by chance far more closely than their own cycles allow.
    floor = np.sqrt(variance.independent(influence)) / 2
    least = normal_quantile(level) * floor
    return np.maximum(se, floor), np.fmax(below, least), np.fmax(above, least)
