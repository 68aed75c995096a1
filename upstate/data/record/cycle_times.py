"""How the cycles of a fleet's systems lie beside each other in time."""

import numpy as np

from upstate.data.arrays import Array
from upstate.data.record.cycles import Cycles
from upstate.data.stretches import Stretches


def in_order_of_time(record: Cycles) -> Array:
    """The cycles as they began. Ties fall in a shuffled order that no system's name bears on."""
    by_length = np.lexsort([spells.length for spells in record.sides.values()])
    shuffled = np.empty(record.size, int)
    shuffled[by_length] = np.random.RandomState(0).permutation(record.size)
    # Rounding error must not break ties.
    begin = np.rint(record.times.begin / record.resolution * 16)
    return (
        np.lexsort([shuffled, record.position, begin])
        if record.first[1:].any()
        else np.arange(record.size)
    )


def time_since(events: Array, moments: Array) -> Array:
    """At each moment, the total time since those of the events that have happened."""
    ordered = np.sort(events - moments[0])
    passed = np.searchsorted(ordered, moments - moments[0])
    return np.asarray(passed * (moments - moments[0]) - np.append(0, np.cumsum(ordered))[passed])


def shares_a_clock(cycles: Cycles) -> Array:
    """Whether a record, or each replicate, is a fleet on which a time means one moment.

    That is so for a log, and for durations that a window stopped. A spell can end just as the
    window does, so not every system need be cut.
    """
    fleet = len(cycles.starts) > 1
    if not fleet or cycles.begin is not None or cycles.all_complete:
        return np.full(cycles.up.length.shape[:-1], fleet and cycles.begin is not None)
    cut = np.logical_or.reduce([s.under_way for s in cycles.sides.values()])
    return np.logical_or.reduceat(cut, cycles.starts, axis=-1).mean(axis=-1) >= 0.5


def latest_present(cycles: Cycles) -> Array:
    """Each cycle's own place or, if it is empty as padding is, that of the last real one."""
    return np.maximum.accumulate((cycles.present | cycles.first) * np.arange(cycles.size))


def watches(cycles: Cycles) -> Stretches:
    """One record's unbroken periods of observation, in order."""
    end = cycles.times.end[latest_present(cycles)]
    begin = np.where(cycles.present | cycles.first, cycles.times.begin, end)
    opens = cycles.first.copy()
    opens[1:] |= begin[1:] - end[:-1] > 1e-3 * cycles.resolution
    first = np.flatnonzero(opens)
    system = np.searchsorted(cycles.starts, first, "right") - 1
    return Stretches(system, begin[first], end[np.append(first[1:], cycles.size) - 1])
