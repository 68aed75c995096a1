"""A record as the models of the calendar see it: outages and time up, on the service clock."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from upstate.data.arrays import Array
from upstate.data.calendar import Calendar
from upstate.data.record import Record
from upstate.data.record.cycle_times import shares_a_clock
from upstate.data.record.cycles import LEAST_OUTAGES
from upstate.data.record.timeline import Timeline
from upstate.data.stretches import Stretches, run_starts
from upstate.errors import DataError


@dataclass(frozen=True)
class Outages:
    """By system, and then in order of time."""

    system: Array
    begin: Array
    length: Array
    depth: Array
    """The share of the capacity that each lost."""
    start_seen: Array
    end_seen: Array
    running: Array
    """Whether it was under way, on a system in service, when the record ended."""

    def __len__(self) -> int:
        return len(self.system)

    @property
    def finished_lengths(self) -> Array:
        """The lengths of those that were seen to end."""
        return self.length[self.end_seen]


@dataclass(frozen=True)
class History:
    record: Record
    outages: Outages
    up: Stretches
    """They are in order, and each has its row of the roster."""
    begin: float
    end: float

    @classmethod
    def of(cls, record: Record) -> "History":
        cycles, timeline = record.cycles, record.timeline
        times, down, system, lasts = timeline.on_clock, cycles.down, cycles.system, cycles.lasts
        end = float(times.end.max())
        early = end - times.end[lasts]
        # Systems that share no clock are taken to have been watched up to the same moment.
        shift = 0 * early if shares_a_clock(cycles) else early
        begin = float(np.min(times.begin + shift[system]))
        running, watched = np.zeros(cycles.size, bool), record.calendar.watched[: len(lasts)]
        running[lasts] = watched & down[lasts].under_way
        length = np.maximum(down.length, cycles.resolution / 4)
        columns = (system, times.fail + shift[system], length, np.ones(cycles.size))
        flags = (down.start_seen, down.end_seen, running)
        outages = Outages(*(column[down.present] for column in (*columns, *flags)))
        up = timeline.stretches(timeline.up)
        up = replace(up, start=up.start + shift[up.system], end=up.end + shift[up.system])
        history = cls(record, outages, up.in_order(), begin, end)
        if history.finished < LEAST_OUTAGES:
            raise DataError(
                f"A forecast needs at least {LEAST_OUTAGES} finished outages, and the record has "
                f"{history.finished}. With fewer, it would only repeat its priors."
            )
        return history

    @property
    def timeline(self) -> Timeline:
        return self.record.timeline

    @property
    def calendar(self) -> Calendar:
        return self.record.calendar

    @cached_property
    def partial_losses(self) -> "History":
        """With each unbroken run of losses while up as an outage, of their mean depth."""
        lost, cycles = self.timeline.lost, self.record.cycles
        slack = 1000 * self.timeline.slack
        lost = lost[lost.offset + lost.length / 2 < cycles.up.length[lost.cycle]]
        pieces = self.timeline.stretches(lost)
        runs = pieces.merged(slack)
        length = runs.end - runs.start
        amount = np.bincount(runs.latest(pieces.system, lost.begin), lost.amount, len(runs))
        running = np.roll(run_starts(runs.system), -1) & (runs.end > self.end - slack)
        seen = (runs.start > self.begin + slack, ~running, running)
        outages = Outages(runs.system, runs.start, length, amount / length, *seen)
        clear = self.up - runs
        return replace(self, outages=outages, up=clear)

    @property
    def systems(self) -> int:
        return len(self.calendar.names)

    @property
    def span(self) -> float:
        return self.end - self.begin

    @property
    def finished(self) -> int:
        """The number of outages that were seen to end. One system's partial ones count too."""
        count = len(self.outages.finished_lengths)
        if self.systems == 1 and self.timeline.partial:
            count += len(self.partial_losses.outages.finished_lengths)
        return count

    @cached_property
    def repaired(self) -> Array:
        """For one system, when each outage gave way to time up, to another, or to the end."""
        begin = self.outages.begin
        following = np.searchsorted(self.up.start, begin - self.timeline.slack)
        up_again = np.append(self.up.start, self.end)[following]
        return np.minimum(up_again, np.append(begin, self.end)[1:])

    @property
    def pace(self) -> float:
        """The outages of a system in a unit of time, over the whole record."""
        return len(self.outages) / float(self.record.cycles.spans.sum())
