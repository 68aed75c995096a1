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
_PERIODS = (128, 32, 12, 4)
_MOST_CELLS = 2**18
_EVIDENCE = (1.4, 2.6)  # z scores of `cross` at which it begins to count, and counts in full
_GROWTH = (1.0, 1.6)  # likewise, a longer period's variance over that from the shorter ones
_SKEW_GAIN = 0.4
_CAUTION = 0.5
_CLEAR = 4.0


class _Scale(NamedTuple):
    """What periods of one length show."""

    cross: float
    total: float
    z: float
    freedom: float
    skew: float


def reach(cycles: Cycles, marks: Callable[[], Array], apart: Array, level: float) -> Array | None:
    """The standard error and the reach below and above, to add in squares: (3, replicate).

    It is None if the systems share no clock. `marks` gives each cycle's, and is called only then.
    `apart` is the standard error for systems that are independent.
    """
    if not shares_a_clock(cycles).any():
        return None
    values, added = marks(), np.zeros((4, len(cycles.up.length)))
    for row, times in failure_times.fleets(cycles):
        own = values[row] * times.by_chance
        added[:, row] = _of_record(times, own, apart[row], level)
        if _comes_unevenly(times):
            # The few events on record may have been brief by luck, so try them at the usual size.
            usual = times.by_chance * (own.sum() / times.by_chance.sum())
            added[:, row] = np.maximum(added[:, row], _of_record(times, usual, apart[row], level))
    if added[3].mean() > 0.5:
        warn(
            DependenceWarning(
                "The fleet has better and worse periods that its systems share. The interval was "
                "widened for them, but may be too short if such periods last as long as the record."
            )
        )
    return added[:3]


def _comes_unevenly(times: failure_times.FailureTimes) -> bool:
    """Whether a short period has far more failures than most, or a quarter than another."""
    width = times.whole_steps(times.span / _PERIODS[0])
    counts = np.bincount(times.cells(times.failures, width), minlength=times.periods(width))
    if len(counts) < 4 or not times.by_chance.any():
        return False
    quarters = counts[: len(counts) // 4 * 4].reshape(4, -1).sum(axis=-1)
    # The root of a Poisson count has a standard deviation of a half.
    crowded = np.sqrt(counts.max()) - np.sqrt(np.median(counts))
    return bool(max(crowded, np.ptp(np.sqrt(quarters))) > 2.1)


def _of_record(
    times: failure_times.FailureTimes, marks: Array, apart: float, level: float
) -> tuple[float, float, float, bool]:
    """The standard error, the reach below and above, and whether the level clearly moves."""
    systems, size = len(times.record.starts), np.abs(marks).max()
    if not 0 < size < np.inf:  # or NaN, as where there is no outage
        return 0, 0, 0, False
    finest = int(np.clip(_MOST_CELLS // systems, _PERIODS[2], _PERIODS[0]))
    sums, time = times.by_period(marks, finest)
    used = sums.any(axis=-1) & time.any(axis=-1)
    sums, time = sums[used], time[used]
    left = (sums - time * (sums.sum(axis=-1) / time.sum(axis=-1))[:, None]) / size
    counts = sorted({min(count, left.shape[-1]) for count in _PERIODS}, reverse=True)
    if len(left) < 2 or counts[0] < 2:
        return 0, 0, 0, False
    scales = [_scale(left, count) for count in counts]
    # Regular up times make the estimate steadier than its periods, and a false alarm costly.
    noisier = (scales[0].total - scales[0].cross) * (size / apart) ** 2
    evidence = max(scale.z for scale in scales) - _CAUTION * np.log(np.clip(noisier / 1.5, 1, 20))
    if not evidence > _EVIDENCE[0]:
        return 0, 0, 0, False
    found, known = _reach_at(scales[0], level), scales[0].total
    for scale in scales[1:]:
        trust = np.interp(scale.total, np.multiply(_GROWTH, known), (0, 1))
        found += trust * np.maximum(_reach_at(scale, level) - found, 0)
        known = max(known, scale.total)
    # A variance between systems is taken about their mean, which absorbs a part of what they share.
    absorbed = systems / (systems - 1) if systems > 2 else 1
    se, below, above = found * size * np.sqrt(absorbed) * np.interp(evidence, _EVIDENCE, (0, 1))
    moves = any(s.z > _CLEAR and s.total > 3 * scales[0].total for s in scales[1:])
    return se, below, above, moves


def _scale(left: Array, count: int) -> _Scale:
    if count < left.shape[-1]:
        left = np.add.reduceat(left, np.arange(count) * left.shape[-1] // count, axis=-1)
    fleet, squares = left.sum(axis=0), left * left
    own, total = squares.sum(axis=0), float(fleet @ fleet)
    cross = total - own.sum()
    # Its variance, were each system's sign in each period a toss of a coin.
    noise = 2 * (own @ own - np.vdot(squares, squares))
    if not (noise > 1e-12 and total > 1e-12):
        return _Scale(0, total, 0, 1, 0)
    # A few large events show their variance no better than a few observations do.
    freedom = min(count - 1, 1 + 2 * total**2 / np.sum(fleet**4))
    more = count / (count - 1)
    skew = np.sum(fleet**3) / total**1.5
    # Wilson and Hilferty's cube root makes a normal score of what is nearly a chi-square.
    unit = np.sqrt(2 / (count - 1)) / 3
    z = (np.cbrt(1 + 3 * unit * cross / np.sqrt(noise)) - 1) / unit + unit
    return _Scale(max(cross, 0) * more, total * more, z, freedom, skew)


def _reach_at(scale: _Scale, level: float) -> Array:
    both = -special.stdtrit(scale.freedom, tail_of(level))
    pull = _SKEW_GAIN * scale.skew * normal_quantile(level) / normal_quantile(0.95)
    sides = both * np.exp(np.maximum([-pull, pull], 0))
    return np.sqrt(scale.cross) * np.array([1, *sides])


def share_marks(cycles: Cycles, share: Array) -> Array:
    """What each outage takes from R(x) = A·Q: from A by its length, and from Q by happening."""
    up, down = cycles.up.length.sum(axis=-1), cycles.down.length.sum(axis=-1)
    each = np.maximum(np.log(up / (up + down) / share), 0) / cycles.up.end_seen.sum(axis=-1)
    # Were a cut repair not made whole, the end of the record would look like a good period.
    typical = down / np.maximum(cycles.down.end_seen.sum(axis=-1), 1)
    lengths = cycles.down.length + typical[:, None] * (cycles.down.cut & CUT_END > 0)
    return lengths * (-share / (up + down))[:, None] - (share * each)[:, None]


def mean_marks(cycles: Cycles, side: str, mean: Array, influence: Array, restricted: bool) -> Array:
    """What each outage adds to the mean "up" or "down" time."""
    if side == "down":
        return influence
    count = cycles.up.end_seen.sum(axis=-1)
    each = np.sqrt(np.sum(influence**2, axis=-1) / count) if restricted else mean / count
    return np.repeat(-each[:, None], cycles.size, axis=-1)
