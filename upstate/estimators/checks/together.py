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

_BLOCK = 32
_WIDEST = 1 / 300  # of the record
# Working hours and weekends make some cells likelier than others, by up to these factors.
_UNEVEN, _UNEVEN_IF_COARSE, _COARSE = 4.0, 1.5, 1 / 1000
_LEAST = 5
_EXCERPT = 4000
_WARNING_SIZE = 0.001

Part = tuple[float, float]


def tests(times: failure_times.FailureTimes) -> Iterator[tuple[str, sums.Result]]:
    """The statistic is the most systems in one cell, and `se` that of a cell's count by chance."""
    yield "start_together", _test(times, times.fail, np.flatnonzero(times.failed))
    if (down := times.record.repairs) is not None:
        yield "end_together", _test(times, times.fail + down.length, np.flatnonzero(down.end_seen))


def warn_if_found(cycles: Cycles) -> None:
    """Warn if outages start or end together in a record, or in many of the first replicates."""
    found = [_quickly(times) for _, times in failure_times.fleets(cycles.select(slice(20)))]
    if found and np.mean(found) > 0.2:
        warn(
            DependenceWarning(
                "Outages on different systems start or end together more than chance explains, "
                "as from a common cause. The default intervals for availability, MTBF, MTTR and "
                "R(x) allow for that, but are rough if the record holds few such events. Other "
                "intervals take the systems to fail independently, and are too short."
            )
        )


def _quickly(times: failure_times.FailureTimes) -> bool:
    """Of a large record, only the part around its densest crowd of failures is tested."""
    count = len(times.failures)
    if count <= _EXCERPT:
        return any(result.p_value < _WARNING_SIZE for _, result in tests(times))
    width = times.whole_steps(2 * times.span / count)
    middle = width * np.bincount(times.cells(times.failures, width)).argmax()
    half = max(times.span * _EXCERPT / count / 2, _BLOCK * width)
    near = np.flatnonzero(
        (times.fail > middle - half) & (times.fail < middle + half) & times.failed
    )
    found = _test(times, times.fail, near, (middle - half, middle + half))
    return found.p_value * times.span / half < _WARNING_SIZE


def _test(
    times: failure_times.FailureTimes, moments: Array, events: Array, part: Part = (0, np.inf)
) -> sums.Result:
    """`part` is the stretch of time from which the events were taken."""
    if len(events) < _LEAST:
        return sums.UNTESTED
    moments = moments[events]
    system = np.searchsorted(times.record.starts, events, "right") - 1
    gap = times.span / max(len(times.failures), len(events))
    widest = _WIDEST * min(times.span, part[1] - part[0])
    ladder = widest / 4.0 ** np.arange(max(np.log(100 * widest / gap) / np.log(4), 1))
    widths = sorted({times.whole_steps(width) for width in ladder})
    counts = np.bincount(system)
    turn = np.arange(len(system)) + (2 * counts - np.cumsum(counts))[system]
    p_value, crowd = min(_at_width(times, moments, system, turn, width, part) for width in widths)
    return sums.Result(crowd, min(p_value * len(widths), 1), np.sqrt(widths[0] / gap))


def _runs(*keys: Array) -> tuple[Array, Array]:
    """Where each run of equal keys begins, and its length."""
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
    """The p-value, and the most systems in one cell.

    `turn` is each event's place within its system, plus the number that the system has.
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
    n = np.bincount(place, crowds)
    edges = np.clip((block[first] + [[0], [1]]) * _BLOCK * width, *part)
    begin, end = np.interp(edges, *times.covered)
    room = np.maximum((end - begin) / width, 1)  # the block's cells that were watched
    uneven = _UNEVEN_IF_COARSE if times.step > _COARSE * times.span else _UNEVEN
    p = np.minimum(uneven / room, 1)
    many = crowds > 1
    tails = special.betainc(crowds[many], (n[place] - crowds + 1)[many], p[place][many])
    crowded = tails.min() * room[n > 1].sum() / uneven
    mean, variance, third = pair_cumulants(n, p)
    if variance == 0:
        return 1.0, int(crowds.max())
    excess = np.sum(crowds * (crowds - 1)) / 2 - 0.5 - mean
    paired = sums.upper_tail(excess / np.sqrt(variance), third / variance**1.5)
    return 2 * min(crowded, paired), int(crowds.max())


def pair_cumulants(n: Array, p: Array) -> tuple[float, float, float]:
    """The first three of the number of pairs that share a cell, for blocks of n in 1/p cells."""
    means, q = n * (n - 1) / 2 * p, 1 - p
    return means.sum(), means @ q, means @ (q * (q - p + 2 * (n - 2) * p))
