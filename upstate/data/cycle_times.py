"""Where a record's cycles lie on the clock."""

from typing import NamedTuple

import numpy as np

from upstate.data.cycles import CUT_END, Array, Cycles


def begins(cycles: Cycles) -> Array:
    """When each cycle began. In a table of durations every system begins at 0."""
    if cycles.begin is not None:
        return cycles.begin
    whole = sum(spells.length for spells in cycles.sides.values())
    clock = np.cumsum(whole, axis=-1) - whole
    return clock - np.repeat(clock[..., cycles.starts], cycles.counts, axis=-1)


class CycleTimes(NamedTuple):
    """For each cycle: when it begins, when it fails and when it ends, in the record's unit."""

    begin: Array
    fail: Array
    end: Array

    @classmethod
    def of(cls, record: Cycles) -> "CycleTimes":
        begin, whole = begins(record), sum(spells.length for spells in record.sides.values())
        if record.stopped is None:
            return cls(begin, begin + record.up.length, begin + whole)
        fail = begin + record.up.length + record.stopped[..., 0]
        return cls(begin, fail, begin + whole + record.stopped.sum(axis=-1))

    def downtime(self, begin: float, end: float) -> Array:
        """How much of each cycle's outage lies between two times."""
        return np.maximum(np.minimum(self.end, end) - np.maximum(self.fail, begin), 0)


def in_order_of_time(record: Cycles) -> Array:
    """The cycles as they began. Ties fall in a shuffled order that no system's name bears on."""
    by_length = np.lexsort([spells.length for spells in record.sides.values()])
    shuffled = np.empty(record.size, int)
    shuffled[by_length] = np.random.RandomState(0).permutation(record.size)
    # Rounding error must not break ties.
    begin = np.rint(begins(record) / record.resolution * 16)
    return (
        np.lexsort([shuffled, record.position, begin])
        if record.first[1:].any()
        else np.arange(record.size)
    )


def time_since(events: Array, moments: Array, weights: Array | None = None) -> Array:
    """At each moment, the total time since those of the events that have happened."""
    if weights is None:
        ordered, weights = np.sort(events - moments[0]), np.ones(len(events))
    else:
        order = np.argsort(events)
        ordered, weights = events[order] - moments[0], weights[order]
    passed = np.searchsorted(ordered, moments - moments[0])
    count, total = (np.append(0, np.cumsum(x))[passed] for x in (weights, weights * ordered))
    return count * (moments - moments[0]) - total


def shares_a_clock(cycles: Cycles) -> Array:
    """Whether a record, or each replicate, is a fleet on which a time means one moment.

    That is so for a log, and for durations that a window stopped. A spell can end just as the
    window does, so not every system need be cut.
    """
    fleet = len(cycles.starts) > 1
    if not fleet or cycles.begin is not None or cycles.all_complete:
        return np.full(cycles.up.length.shape[:-1], fleet and cycles.begin is not None)
    cut = np.logical_or.reduce([s.present & (s.cut & CUT_END > 0) for s in cycles.sides.values()])
    return np.logical_or.reduceat(cut, cycles.starts, axis=-1).mean(axis=-1) >= 0.5
