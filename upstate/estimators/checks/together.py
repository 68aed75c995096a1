"""Do outages on different systems start, or end, together?

The calendar is cut into cells, and the cells are grouped into blocks. If systems fail apart, an
outage is about as likely in one cell of its block as in another, whatever the systems' rates and
however the fleet's level drifts. Two things tell against that: one crowded cell, and too many pairs
that share a cell. Both are tried for several widths of cell, none finer than the log was kept.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from upstate.data.arrays import Array
from upstate.data.record.cycles import Cycles
from upstate.data.stretches import run_starts
from upstate.errors import DependenceWarning, warn
from upstate.estimators.checks import sums
from upstate.estimators.shared import failure_times

_BLOCK = 32  # cells
_WIDEST = 1 / 300  # of the record
# Working hours and weekends make some cells likelier than others, by up to these factors.
_UNEVEN, _UNEVEN_IF_COARSE, _COARSE = 4.0, 1.5, 1 / 1000
_LEAST_EVENTS = 5  # for a test to be run
_EXCERPT = 4000  # failures: about the most that are tested for a warning
_WARNING_SIZE = 0.001
_SAMPLED = 20  # replicates of a batch that are tested for a warning
_WARNING_SHARE = 0.2  # of those, beyond which the warning is given
_WIDTH_RATIO = 4.0  # between one width of cell and the next
_CELLS_PER_GAP = 100  # no cell is finer than the mean gap between events over this

Part = tuple[float, float]
"""The beginning and the end of a stretch of time."""


def tests(times: failure_times.FailureTimes) -> Iterator[tuple[str, sums.Result]]:
    """Yield the name and the result of the tests that outages start, and end, together.

    The statistic is the most systems in one cell of time, and `se` that of a cell's count by
    chance.
    """
    yield "start_together", _test(times, times.fail, np.flatnonzero(times.failed))
    down = times.record.repairs
    if down is not None:
        yield "end_together", _test(times, times.fail + down.length, np.flatnonzero(down.end_seen))


def warn_if_found(cycles: Cycles) -> None:
    """Warn if outages start or end together in a record, or in many of the first replicates."""
    sample = cycles.select(slice(_SAMPLED))
    flagged = [_found_quickly(times) for _, times in failure_times.fleets(sample)]
    if flagged and np.mean(flagged) > _WARNING_SHARE:
        warn(
            DependenceWarning(
                "Outages on different systems start or end together more than chance explains, "
                "as from a common cause. The default intervals for availability, MTBF, MTTR and "
                "R(x) allow for that, but are rough if the record holds few such events. Other "
                "intervals take the systems to fail independently, and are too short."
            )
        )


def _found_quickly(times: failure_times.FailureTimes) -> bool:
    """Tell whether a fleet's outages clearly start or end together.

    Of a large record, only the starts around its densest crowd of failures are tested.
    """
    count = len(times.failures)
    if count <= _EXCERPT:
        return any(result.p_value < _WARNING_SIZE for _, result in tests(times))
    width = times.whole_steps(2 * times.span / count)
    middle = width * np.bincount(times.cells(times.failures, width)).argmax()
    half = max(times.span * _EXCERPT / count / 2, _BLOCK * width)
    nearby = np.flatnonzero(
        (times.fail > middle - half) & (times.fail < middle + half) & times.failed
    )
    excerpt = _test(times, times.fail, nearby, part=(middle - half, middle + half))
    return excerpt.p_value * times.span / half < _WARNING_SIZE


def _test(
    times: failure_times.FailureTimes, moments: Array, events: Array, part: Part = (0, np.inf)
) -> sums.Result:
    """Test whether events on different systems come together, at several widths of cell.

    `moments` has a time for each cycle, and `events` are the indices of the cycles to test. `part`
    is the stretch of time from which they were taken. The statistic is the most systems in one
    cell, at the width with the least p-value.
    """
    if len(events) < _LEAST_EVENTS:
        return sums.UNTESTED
    moments = moments[events]
    system = np.searchsorted(times.record.starts, events, "right") - 1
    gap = times.span / max(len(times.failures), len(events))
    widest = _WIDEST * min(times.span, part[1] - part[0])
    rungs = max(np.log(_CELLS_PER_GAP * widest / gap) / np.log(_WIDTH_RATIO), 1)
    ladder = widest / _WIDTH_RATIO ** np.arange(rungs)
    widths = sorted({times.whole_steps(width) for width in ladder})
    counts = np.bincount(system)
    turn = np.arange(len(system)) + (2 * counts - np.cumsum(counts))[system]
    p_value, crowd = min(_at_width(times, moments, system, turn, width, part) for width in widths)
    return sums.Result(crowd, min(p_value * len(widths), 1), np.sqrt(widths[0] / gap))


def _runs(*keys: Array) -> tuple[Array, Array]:
    """Return the index at which each run of equal keys begins, and each run's length."""
    edges = np.append(np.flatnonzero(run_starts(*keys)), len(keys[0]))
    return edges[:-1], edges[1:] - edges[:-1]


def _at_width(
    times: failure_times.FailureTimes,
    moments: Array,
    system: Array,
    turn: Array,
    width: float,
    part: Part,
) -> tuple[float, int]:
    """Test for crowding in cells of one width. Return the p-value and the largest crowd.

    It tries both the most crowded cell and the number of pairs that share a cell. A crowd is a
    number of systems.

    Args:
        times: The fleet's failures and watches.
        moments: The time of each event, system by system.
        system: The system of each event.
        turn: Each event's place within its system, plus the number that the system has.
        width: The length of a cell.
        part: The stretch of time from which the events were taken.
    """
    cell = times.cells(moments, width)
    block = cell // _BLOCK
    # A system's own burst must not count, so each keeps one event in a block. Choosing it by
    # `turn` favours no part of the block, and needs no seed.
    first, repeats = _runs(system, block)
    cell = np.sort(cell[first + turn[first] % repeats])
    first, crowds = _runs(cell)
    if crowds.max() == 1:
        return 1.0, 1
    block = cell[first] // _BLOCK
    first, filled = _runs(block)
    place = np.repeat(np.arange(len(first)), filled)
    in_block = np.bincount(place, crowds)
    edges = np.clip((block[first] + [[0], [1]]) * _BLOCK * width, *part)
    begin, end = np.interp(edges, *times.covered)
    room = np.maximum((end - begin) / width, 1)  # the block's cells that were watched
    uneven = _UNEVEN_IF_COARSE if times.step > _COARSE * times.span else _UNEVEN
    chance = np.minimum(uneven / room, 1)
    many = crowds > 1
    tails = special.betainc(crowds[many], (in_block[place] - crowds + 1)[many], chance[place][many])
    p_crowded = tails.min() * room[in_block > 1].sum() / uneven
    mean, variance, third = pair_cumulants(in_block, chance)
    if variance == 0:
        return 1.0, int(crowds.max())
    excess = np.sum(crowds * (crowds - 1)) / 2 - 0.5 - mean
    p_paired = sums.upper_tail(excess / np.sqrt(variance), third / variance**1.5)
    return 2 * min(p_crowded, p_paired), int(crowds.max())


def pair_cumulants(n: Array, p: Array) -> tuple[float, float, float]:
    """Return the mean, variance and third cumulant of the number of pairs that share a cell.

    Each block has `n` events, which fall at random in 1/`p` cells. The blocks are summed.
    """
    means, q = n * (n - 1) / 2 * p, 1 - p
    return means.sum(), means @ q, means @ (q * (q - p + 2 * (n - 2) * p))
