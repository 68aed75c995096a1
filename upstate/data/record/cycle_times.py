"""How the cycles of a fleet's systems lie beside each other in time."""

import numpy as np

from upstate.data.arrays import Array
from upstate.data.ranks import in_ticks
from upstate.data.record.cycles import INSTANT_IN_STEPS, Cycles
from upstate.data.stretches import Stretches


def in_order_of_time(record: Cycles) -> Array:
    """Return the indices that sort one record's cycles by when they began, across its systems.

    Ties fall in a shuffled order that no system's name bears on.
    """
    if not record.first[1:].any():
        return np.arange(record.size)
    by_length = np.lexsort([spells.length for spells in record.sides.values()])
    shuffled = np.empty(record.size, int)
    shuffled[by_length] = np.random.RandomState(0).permutation(record.size)
    begin = in_ticks(record.times.begin, record.resolution)
    return np.lexsort([shuffled, record.position, begin])


def time_since(events: Array, moments: Array) -> Array:
    """Return, at each moment, the sum of the times since all the events that came before it."""
    event_times, elapsed = np.sort(events - moments[0]), moments - moments[0]
    passed = np.searchsorted(event_times, elapsed)
    sum_of_passed = np.append(0, np.cumsum(event_times))[passed]
    return np.asarray(passed * elapsed - sum_of_passed)


def shares_a_clock(cycles: Cycles) -> Array:
    """Tell whether a record, or each replicate, is a fleet on which a time means one moment.

    That is so for a log, and for durations that a window stopped. A spell can end just as the
    window does, so it is enough that half the systems are cut.
    """
    is_fleet = len(cycles.starts) > 1
    if not is_fleet or cycles.begin is not None or cycles.all_complete:
        return np.full(cycles.up.length.shape[:-1], is_fleet and cycles.begin is not None)
    cut = np.logical_or.reduce([spells.under_way for spells in cycles.sides.values()])
    return np.logical_or.reduceat(cut, cycles.starts, axis=-1).mean(axis=-1) >= 0.5


def latest_present(cycles: Cycles) -> Array:
    """Return each cycle's index or, if it is empty as padding is, that of the last real one."""
    return np.maximum.accumulate((cycles.present | cycles.first) * np.arange(cycles.size))


def watches(cycles: Cycles) -> Stretches:
    """Return one record's unbroken periods of observation, by system and in order of time."""
    end = cycles.times.end[latest_present(cycles)]
    begin = np.where(cycles.present | cycles.first, cycles.times.begin, end)
    opens = cycles.first.copy()
    opens[1:] |= begin[1:] - end[:-1] > INSTANT_IN_STEPS * cycles.resolution
    first = np.flatnonzero(opens)
    system = np.searchsorted(cycles.starts, first, "right") - 1
    return Stretches(system, begin[first], end[np.append(first[1:], cycles.size) - 1])
