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

_BRIEF = 0.01  # of the time down. A system that was up for less has not truly been back in service.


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
    shift: Array
    """What was added to each system's times, where they share no clock."""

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
        history = cls(record, outages, up.in_order(), begin, end, shift)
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
        """The number of outages that were seen to end. Partial ones count too."""
        count = len(self.outages.finished_lengths)
        if self.timeline.partial:
            count += len(self.partial_losses.outages.finished_lengths)
        return count

    @cached_property
    def repaired(self) -> Array:
        """For one system, when each outage gave way to time up, to another, or to the end."""
        begin = self.outages.begin
        following = np.searchsorted(self.up.start, begin - self.timeline.slack)
        up_again = np.append(self.up.start, self.end)[following]
        return np.minimum(up_again, np.append(begin, self.end)[1:])

    @cached_property
    def down_for(self) -> Array:
        """For each system, the age of the outage that it is in, or 0."""
        outages = self.outages
        return np.bincount(outages.system, outages.length * outages.running, self.systems)

    @cached_property
    def out_for(self) -> Array:
        """For each system that is down now, how long it has been so but for brief gaps, or 0.

        The gaps are at most a hundredth of that time.
        """
        down, up = self._since_each
        unbroken = (up <= _BRIEF * down) & (self.down_for > 0)[self.outages.system]
        found = self.down_for.astype(float)
        np.maximum.at(found, self.outages.system[unbroken], (down + up)[unbroken])
        return found

    @property
    def in_open_spell(self) -> Array:
        """Whether each outage is a part of the time for which its system has been out."""
        return np.asarray(np.add(*self._since_each) <= self.out_for[self.outages.system])

    @cached_property
    def _since_each(self) -> tuple[Array, Array]:
        """Its system's time down and time up since each outage began."""
        outages, up, system = self.outages, self.up, self.outages.system
        down_by_end = Stretches(system, outages.begin, outages.begin).running_sums(outages.length)
        down = np.bincount(system, outages.length, self.systems)[system] - down_by_end
        time_up = up.end - up.start
        up_before = up.sums_until(time_up, system, outages.begin - self.timeline.slack)
        up_since = np.bincount(up.system, time_up, self.systems)[system] - up_before
        return down + outages.length, up_since

    def cycle_at(self, system: Array, time: Array) -> Array:
        """Each system's cycle at its time, or −1. An outage belongs to the cycle that it ends."""
        of_cycle, times = self.record.cycles.system, self.timeline.on_clock
        begin = times.begin + self.shift[of_cycle] + 1000 * self.timeline.slack
        begin[self.record.cycles.starts] = -np.inf
        return Stretches(of_cycle, begin, begin).latest(system, time)

    def of_system(self, system: int) -> "History":
        """The outages and the time up of one of a fleet's systems, between its own ends."""
        cycles, times = self.record.cycles, self.timeline.on_clock
        own, up = (
            np.arange(*np.searchsorted(part.system, [system, system + 1]))
            for part in (self.outages, self.up)
        )
        ends = times.begin[cycles.starts[system]], times.end[cycles.lasts[system]]
        begin, end = (float(time + self.shift[system]) for time in ends)
        outages = Outages(*(column[own] for column in vars(self.outages).values()))
        return replace(self, outages=outages, up=self.up[up], begin=begin, end=end)

    @property
    def pace(self) -> float:
        """The outages of a system in a unit of time, over the whole record."""
        return len(self.outages) / float(self.record.cycles.spans.sum())
