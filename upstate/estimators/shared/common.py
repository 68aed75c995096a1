"""What a cause that several systems share adds to the default interval.

Each outage moves the estimate by some amount, its mark. Let s(i, b) be the sum of system i's marks
in period b of the calendar, less that period's share of the system's total. Then

    cross = Σ_b [(Σ_i s(i, b))² − Σ_i s(i, b)²]

has mean zero for steady, independent systems, however they differ. Otherwise it is the part of the
estimate's variance that a variance between systems leaves out. Short periods measure outages that
come together. Longer ones are noisier, and are used where they show more: a level that moves.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from upstate.data.arrays import Array
from upstate.data.record.cycle_times import shares_a_clock
from upstate.data.record.cycles import CUT_END, Cycles
from upstate.data.results import tail_of
from upstate.errors import DependenceWarning, warn
from upstate.estimators.shared import failure_times
from upstate.estimators.shared.intervals import normal_quantile

# Set by simulation; benchmarks/fleet_checks.py measures them.
_PERIOD_COUNTS = (128, 32, 12, 4)
_MOST_CELLS = 2**18
_EVIDENCE = (1.4, 2.6)  # z scores of `cross` at which it begins to count, and counts in full
_GROWTH = (1.0, 1.6)  # likewise, a longer period's variance over that from the shorter ones
_SKEW_GAIN = 0.4
_CAUTION = 0.5  # the evidence taken off for each unit of log noise
_CLEAR = 4.0  # the z score at which longer periods clearly show a level that moves

_CLEAR_GROWTH = 3  # they must also show this many times the variance of the shortest periods
_USUAL_NOISE = 1.5  # the periods' variance over the estimate's, up to which no evidence is lost
_MOST_NOISE = 20  # the multiple of the usual noise beyond which no more evidence is lost
_UNEVEN_ROOTS = 2.1  # the gap between the square roots of two counts that makes them uneven


class _Scale(NamedTuple):
    """Holds what periods of one length show of the variance that a fleet's systems share."""

    cross: float
    """The part of the variance that comes from products between different systems."""
    total: float
    """The whole variance, from the fleet's sum in each period."""
    z: float
    """The normal score of `cross`, if systems are independent."""
    freedom: float
    skew: float


class _Added(NamedTuple):
    """Holds what a shared cause adds, in squares, to one record's standard error and interval."""

    se: float = 0.0
    below: float = 0.0
    above: float = 0.0
    level_moves: bool = False
    """Whether the fleet clearly has better and worse periods."""


def reach(
    cycles: Cycles, marks: Callable[[], Array], independent_se: Array, level: float
) -> Array | None:
    """Return what causes shared by a fleet's systems add to an estimate's uncertainty.

    Args:
        cycles: A batch of records.
        marks: Gives how far each cycle's outage moves the estimate, shaped (replicate, cycle). It
            is called only if the systems share a clock.
        independent_se: Each replicate's standard error if the systems are independent.
        level: The confidence level.

    Returns:
        The standard error and the reach below and above, to add in squares: (3, replicate).
        It is None if the systems share no clock.
    """
    if not shares_a_clock(cycles).any():
        return None
    all_marks, added = marks(), np.zeros((4, len(cycles.up.length)))
    for row, times in failure_times.fleets(cycles):
        chance_marks = all_marks[row] * times.by_chance
        added[:, row] = _added_reach(times, chance_marks, independent_se[row], level)
        if _comes_unevenly(times):
            # The few events on record may have been brief by luck, so try them at the usual size.
            usual = times.by_chance * (chance_marks.sum() / times.by_chance.sum())
            added[:, row] = np.maximum(
                added[:, row], _added_reach(times, usual, independent_se[row], level)
            )
    if added[3].mean() > 0.5:
        warn(
            DependenceWarning(
                "The fleet has better and worse periods that its systems share. The interval was "
                "widened for them, but may be too short if such periods last as long as the record."
            )
        )
    return added[:3]


def _comes_unevenly(times: failure_times.FailureTimes) -> bool:
    """Tell whether a fleet's failures are spread unevenly over time.

    They are if a short period has far more than the median one, or one quarter of the record far
    more than another.
    """
    width = times.whole_steps(times.span / _PERIOD_COUNTS[0])
    counts = np.bincount(times.cells(times.failures, width), minlength=times.periods(width))
    if len(counts) < 4 or not times.by_chance.any():
        return False
    quarters = counts[: len(counts) // 4 * 4].reshape(4, -1).sum(axis=-1)
    # The root of a Poisson count has a standard deviation of a half.
    crowded = np.sqrt(counts.max()) - np.sqrt(np.median(counts))
    return bool(max(crowded, np.ptp(np.sqrt(quarters))) > _UNEVEN_ROOTS)


def _added_reach(
    times: failure_times.FailureTimes, marks: Array, independent_se: float, level: float
) -> _Added:
    """Return what shared causes add to one fleet's standard error and to each side's reach.

    `marks` is how far each cycle's outage moves the estimate. Nothing is added unless the marks of
    different systems go together, period by period, more than chance explains.
    """
    systems, largest = len(times.record.starts), np.abs(marks).max()
    if not 0 < largest < np.inf:  # or NaN, as where there is no outage
        return _Added()
    finest = int(np.clip(_MOST_CELLS // systems, _PERIOD_COUNTS[2], _PERIOD_COUNTS[0]))
    sums, time = times.by_period(marks, finest)
    used = sums.any(axis=-1) & time.any(axis=-1)
    sums, time = sums[used], time[used]
    residuals = (sums - time * (sums.sum(axis=-1) / time.sum(axis=-1))[:, None]) / largest
    counts = sorted({min(count, residuals.shape[-1]) for count in _PERIOD_COUNTS}, reverse=True)
    if len(residuals) < 2 or counts[0] < 2:
        return _Added()
    scales = [_scale(residuals, count) for count in counts]
    # Regular up times make the estimate steadier than its periods, and a false alarm costly.
    noisier = (scales[0].total - scales[0].cross) * (largest / independent_se) ** 2
    discount = _CAUTION * np.log(np.clip(noisier / _USUAL_NOISE, 1, _MOST_NOISE))
    evidence = max(scale.z for scale in scales) - discount
    if not evidence > _EVIDENCE[0]:
        return _Added()
    reaches, shorter_total = _reach_at(scales[0], level), scales[0].total
    for scale in scales[1:]:
        trust = np.interp(scale.total, np.multiply(_GROWTH, shorter_total), (0, 1))
        reaches += trust * np.maximum(_reach_at(scale, level) - reaches, 0)
        shorter_total = max(shorter_total, scale.total)
    # A variance between systems is taken about their mean, which absorbs a part of what they share.
    absorbed = systems / (systems - 1) if systems > 2 else 1
    se, below, above = (
        reaches * largest * np.sqrt(absorbed) * np.interp(evidence, _EVIDENCE, (0, 1))
    )
    level_moves = any(
        scale.z > _CLEAR and scale.total > _CLEAR_GROWTH * scales[0].total for scale in scales[1:]
    )
    return _Added(se, below, above, level_moves)


def _scale(residuals: Array, count: int) -> _Scale:
    """Measure the variance that systems share, with the record merged into `count` periods.

    `residuals` is shaped (system, period): each sum of marks, less that period's share of the
    system's total.
    """
    if count < residuals.shape[-1]:
        residuals = np.add.reduceat(
            residuals, np.arange(count) * residuals.shape[-1] // count, axis=-1
        )
    fleet, squares = residuals.sum(axis=0), residuals * residuals
    within, total = squares.sum(axis=0), float(fleet @ fleet)
    cross = total - within.sum()
    # Its variance, were each system's sign in each period a toss of a coin.
    noise = 2 * (within @ within - np.vdot(squares, squares))
    if not (noise > 1e-12 and total > 1e-12):
        return _Scale(cross=0, total=total, z=0, freedom=1, skew=0)
    # A few large events show their variance no better than a few observations do.
    freedom = min(count - 1, 1 + 2 * total**2 / np.sum(fleet**4))
    unbiased = count / (count - 1)
    skew = np.sum(fleet**3) / total**1.5
    # Wilson and Hilferty's cube root makes a normal score of what is nearly a chi-square.
    unit = np.sqrt(2 / (count - 1)) / 3
    z = (np.cbrt(1 + 3 * unit * cross / np.sqrt(noise)) - 1) / unit + unit
    return _Scale(max(cross, 0) * unbiased, total * unbiased, z, freedom, skew)


def _reach_at(scale: _Scale, level: float) -> Array:
    """Return the shared standard error and the reach below and above, as an array of three.

    The reach is Student's, lengthened on the side to which the periods are skewed.
    """
    student = -special.stdtrit(scale.freedom, tail_of(level))
    pull = _SKEW_GAIN * scale.skew * normal_quantile(level) / normal_quantile(0.95)
    sides = student * np.exp(np.maximum([-pull, pull], 0))
    return np.sqrt(scale.cross) * np.array([1, *sides])


def share_marks(cycles: Cycles, share: Array) -> Array:
    """Return how far each cycle's outage moves a share of time, shaped (replicate, cycle).

    `share` is each replicate's estimate of R(x) = A·Q, where A is the availability and Q the chance
    of running on for x. An outage takes from A by its length, and from Q by happening.
    """
    up, down = cycles.up.length.sum(axis=-1), cycles.down.length.sum(axis=-1)
    per_failure = np.maximum(np.log(up / (up + down) / share), 0) / cycles.up.end_seen.sum(axis=-1)
    # Were a cut repair not made whole, the end of the record would look like a good period.
    mean_repair = down / np.maximum(cycles.down.end_seen.sum(axis=-1), 1)
    lengths = cycles.down.length + mean_repair[:, None] * (cycles.down.cut & CUT_END > 0)
    return lengths * (-share / (up + down))[:, None] - (share * per_failure)[:, None]


def mean_marks(cycles: Cycles, side: str, mean: Array, influence: Array, restricted: bool) -> Array:
    """Return how far each outage moves the mean "up" or "down" time: (replicate, cycle).

    A repair moves the mean repair time by its `influence`. Every failure lowers the mean up time by
    one amount: `mean` over their number or, if the mean is `restricted`, a typical influence.
    """
    if side == "down":
        return influence
    count = cycles.up.end_seen.sum(axis=-1)
    per_failure = mean / count
    if restricted:
        per_failure = np.sqrt(np.sum(influence**2, axis=-1) / count)
    return np.repeat(-per_failure[:, None], cycles.size, axis=-1)
