"""A record's failures in time, with the periods and the crowds by which tests count them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from upstate.data.arrays import Array
from upstate.data.record.cycle_times import latest_present, shares_a_clock, watches
from upstate.data.record.cycles import Cycles

_SHOWS_A_GRID = 5  # distinct times
_FINEST_GRID = 1e-5  # of the record
_STEP_SAMPLE = 4000  # the most failures from which the step is found


def fleets(cycles: Cycles) -> Iterator[tuple[int, "FailureTimes"]]:
    """Yield the row and the `FailureTimes` of each replicate whose systems share a clock."""
    for row in np.flatnonzero(shares_a_clock(cycles)):
        times = FailureTimes.of(cycles.select(row))
        if times.span > 0:
            yield int(row), times


@dataclass(frozen=True)
class FailureTimes:
    """Holds when one record's systems failed, and when they were watched.

    A watch is an unbroken stretch of observation of one system. Times run from the record's start.
    """

    record: Cycles
    origin: float
    """The start of the record, on the dataset's own clock."""
    fail: Array
    """For each cycle, when its up time ended."""
    opens: Array
    """When each watch began."""
    closes: Array
    """When each watch ended."""
    watched: Array
    """The system of each watch."""
    closing: Array
    """The cycles whose outage ended a system's record, and so did not fall there by chance."""

    @classmethod
    def of(cls, record: Cycles) -> "FailureTimes":
        """Find the failures and the watches of one record, whose arrays have the shape (cycle,)."""
        times, spans, latest = record.times, watches(record), latest_present(record)
        origin, lasts = float(times.begin[record.starts].min()), latest[record.lasts]
        fail = np.where(record.present, times.fail, times.end[latest]) - origin
        final = record.up if record.repairs is None else record.down
        closing = lasts[record.up[lasts].end_seen & final[lasts].end_seen]
        opens, closes = spans.start - origin, spans.end - origin
        return cls(record, origin, fail, opens, closes, spans.system, closing)

    @cached_property
    def span(self) -> float:
        """Return the length of the record: the time at which its last watch closed."""
        return float(self.closes.max())

    @cached_property
    def covered(self) -> tuple[Array, Array]:
        """Return knots in time, and for how long any system at all had been watched by each.

        Interpolating between them gives that time at any moment.
        """
        opens, closes = np.sort(self.opens), np.sort(self.closes)
        gap = np.flatnonzero(opens[1:] > closes[:-1])
        knots = np.r_[opens[0], np.c_[closes[gap], opens[gap + 1]].ravel(), closes[-1]]
        is_watched = np.arange(1, len(knots)) % 2  # watches and gaps take turns
        return knots, np.append(0, np.cumsum(np.diff(knots) * is_watched))

    @cached_property
    def system(self) -> Array:
        """Return each cycle's system, by its place in the record."""
        return np.repeat(np.arange(len(self.record.starts)), self.record.counts)

    @cached_property
    def failed(self) -> Array:
        """Tell for each cycle whether its up time was seen to end in a failure."""
        return self.record.up.end_seen

    @cached_property
    def by_chance(self) -> Array:
        """Tell for each cycle whether it has a failure whose time was left to chance.

        A failure that ended its system's record was not.
        """
        free = self.failed.copy()
        free[self.closing] = False
        return free

    @cached_property
    def failures(self) -> Array:
        """Return the times of all failures, system by system."""
        return self.fail[self.failed]

    @cached_property
    def step(self) -> float:
        """Return the step of time to which failures were logged, a multiple of the resolution.

        It is the least gap between failures, if they show a grid. A log may give days for failures,
        and hours for repairs.
        """
        resolution = self.record.resolution
        sample = self.failures[:: len(self.failures) // _STEP_SAMPLE + 1]
        gaps = np.diff(np.sort(sample))
        gaps = gaps[gaps > resolution / 2]
        if len(gaps) + 1 < _SHOWS_A_GRID or gaps.min() < _FINEST_GRID * self.span:
            return resolution
        return resolution * max(float(np.rint(gaps.min() / resolution)), 1)

    def whole_steps(self, width: float) -> float:
        """Round a width up to a whole number of the log's steps, and at least one."""
        return self.step * max(math.ceil(width / self.step - 1e-6), 1)

    def cells(self, times: Array, width: float) -> Array:
        """Return the index of the period of this width in which each time lies.

        A time on an edge lies in the later period.
        """
        cells = (times * (1 / width) + 1e-6).astype(np.intp)
        return np.minimum(cells, self.periods(width) - 1, out=cells)

    def periods(self, width: float) -> int:
        """Count the periods of this width that it takes to cover the record."""
        return max(math.ceil(self.span / width - 1e-6), 1)

    def by_period(self, marks: Array, periods: int) -> tuple[Array, Array]:
        """Return the sums of `marks` and the time watched, each shaped (system, period).

        `marks` has a value for each cycle, which counts in the period in which its up time ended.

        There are at most `periods`. Each is whole steps long, so that rounding favours none.
        """
        width = self.whole_steps(self.span / periods)
        count, systems = self.periods(width), len(self.record.starts)
        sums = np.bincount(
            self.system * count + self.cells(self.fail, width), marks, systems * count
        )
        edges = np.concatenate([self.opens, self.closes])
        sign, cell = np.repeat([1.0, -1.0], len(self.opens)), self.cells(edges, width)
        place = np.tile(self.watched, 2) * count + cell
        time = np.bincount(place, sign * width, systems * count).reshape(systems, count).cumsum(-1)
        np.subtract.at(time.reshape(-1), place, sign * (edges - cell * width))
        time[time < 1e-9 * width] = 0
        return sums.reshape(systems, count), time

    @cached_property
    def weights(self) -> Array:
        """Return a weight for each cycle: 1, or less if its failure came in a crowd of others.

        So a crowd that came at once counts as only a few failures.
        """
        count = max(len(self.failures), 1)
        width = self.whole_steps(self.span / (4 * count))
        cell = self.cells(self.fail, width)
        crowd = np.bincount(cell, self.failed)[cell]
        return np.minimum((1 + 4 * count * width / self.span) / np.maximum(crowd, 1), 1)
