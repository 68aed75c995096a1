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
_SHORTEST = 1 / 4  # of the resolution: the length given to an outage that was recorded as shorter


@dataclass(frozen=True)
class Outages:
    """Hold outages as arrays with an item for each, by system and then in order of time."""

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

    def select(self, index: Array) -> "Outages":
        """Return the outages that a mask or an array of indices picks."""
        return Outages(*(column[index] for column in vars(self).values()))

    @property
    def finished_lengths(self) -> Array:
        """Return the lengths of the outages that were seen to end."""
        return self.length[self.end_seen]


@dataclass(frozen=True)
class History:
    """Hold a record's outages and stretches of time up, on the service clock.

    That clock runs only in service hours. `begin` and `end` are the record's ends on it.
    """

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
        """Return a record's history, or raise if too few of its outages finished for a forecast."""
        cycles, timeline = record.cycles, record.timeline
        times, down, system, lasts = timeline.on_clock, cycles.down, cycles.system, cycles.lasts
        end = float(times.end.max())
        ended_early_by = end - times.end[lasts]
        # Systems that share no clock are taken to have been watched up to the same moment.
        shift = np.zeros_like(ended_early_by) if shares_a_clock(cycles) else ended_early_by
        begin = float(np.min(times.begin + shift[system]))
        running = np.zeros(cycles.size, bool)
        running[lasts] = record.calendar.watched[: len(lasts)] & down[lasts].under_way
        of_each_cycle = Outages(
            system=system,
            begin=times.fail + shift[system],
            length=np.maximum(down.length, _SHORTEST * cycles.resolution),
            depth=np.ones(cycles.size),
            start_seen=down.start_seen,
            end_seen=down.end_seen,
            running=running,
        )
        up = timeline.stretches(timeline.up)
        up = replace(up, start=up.start + shift[up.system], end=up.end + shift[up.system])
        history = cls(record, of_each_cycle.select(down.present), up.in_order(), begin, end, shift)
        if history.finished < LEAST_OUTAGES:
            raise DataError(
                f"A forecast needs at least {LEAST_OUTAGES} finished outages, and the record has "
                f"{history.finished}. With fewer, it would only repeat its priors."
            )
        return history

    @property
    def timeline(self) -> Timeline:
        """Return the record's intervals of time up, time down and lost capacity."""
        return self.record.timeline

    @property
    def calendar(self) -> Calendar:
        """Return the record's calendar, which says which time counts for which system."""
        return self.record.calendar

    @cached_property
    def partial_losses(self) -> "History":
        """Return the history in which the outages are the losses of capacity while up.

        Each unbroken run of such losses is one outage, of their mean depth.
        """
        lost, cycles = self.timeline.lost, self.record.cycles
        slack = self.timeline.wide_slack
        lost = lost[lost.offset + lost.length / 2 < cycles.up.length[lost.cycle]]
        pieces = self.timeline.stretches(lost)
        runs = pieces.merged(slack)
        length = runs.end - runs.start
        amount = np.bincount(runs.latest(pieces.system, lost.begin), lost.amount, len(runs))
        running = np.roll(run_starts(runs.system), -1) & (runs.end > self.end - slack)
        outages = Outages(
            system=runs.system,
            begin=runs.start,
            length=length,
            depth=amount / length,
            start_seen=runs.start > self.begin + slack,
            end_seen=~running,
            running=running,
        )
        return replace(self, outages=outages, up=self.up - runs)

    @property
    def systems(self) -> int:
        """Return the number of systems, with any that the roster adds after the record's end."""
        return len(self.calendar.names)

    @property
    def span(self) -> float:
        """Return the time from the record's beginning to its end, on the service clock."""
        return self.end - self.begin

    @property
    def finished(self) -> int:
        """Return the number of outages that were seen to end. Partial ones count too."""
        count = len(self.outages.finished_lengths)
        if self.timeline.partial:
            count += len(self.partial_losses.outages.finished_lengths)
        return count

    @cached_property
    def repaired(self) -> Array:
        """Return when each outage of a history of one system was over.

        That is when it gave way to time up, to the next outage, or to the record's end.
        """
        begin = self.outages.begin
        following = np.searchsorted(self.up.start, begin - self.timeline.slack)
        up_again = np.append(self.up.start, self.end)[following]
        next_outage = np.append(begin, self.end)[1:]
        return np.minimum(up_again, next_outage)

    @cached_property
    def down_for(self) -> Array:
        """Return the age of the outage that each system is in at the record's end, or 0."""
        outages = self.outages
        return np.bincount(outages.system, outages.length * outages.running, self.systems)

    @cached_property
    def out_for(self) -> Array:
        """Return how long each system has been down at the record's end, but for brief gaps.

        It is 0 for a system that is up.

        The gaps are at most a hundredth of that time.
        """
        down, up = self._down_and_up_since
        unbroken = (up <= _BRIEF * down) & (self.down_for > 0)[self.outages.system]
        longest = self.down_for.astype(float)
        np.maximum.at(longest, self.outages.system[unbroken], (down + up)[unbroken])
        return longest

    @property
    def in_open_spell(self) -> Array:
        """Return a mask of the outages in the spell for which their system is out at the end.

        That spell is the one that `out_for` measures: time down, broken only by brief gaps.
        """
        down, up = self._down_and_up_since
        return np.asarray(down + up <= self.out_for[self.outages.system])

    @cached_property
    def _down_and_up_since(self) -> tuple[Array, Array]:
        """Return, for each outage, its system's time down and its time up since it began.

        Both run to the record's end, and the time down includes the outage itself.
        """
        outages, up, system = self.outages, self.up, self.outages.system
        down_by_end = Stretches(system, outages.begin, outages.begin).running_sums(outages.length)
        down_after = np.bincount(system, outages.length, self.systems)[system] - down_by_end
        time_up = up.end - up.start
        up_before = up.sums_until(time_up, system, outages.begin - self.timeline.slack)
        up_since = np.bincount(up.system, time_up, self.systems)[system] - up_before
        return down_after + outages.length, up_since

    def cycle_at(self, system: Array, time: Array) -> Array:
        """Return the index of the cycle that each system was in at its time, or −1 with none.

        An outage belongs to the cycle that it ends.
        """
        cycle_system, times = self.record.cycles.system, self.timeline.on_clock
        begin = times.begin + self.shift[cycle_system] + self.timeline.wide_slack
        begin[self.record.cycles.starts] = -np.inf
        return Stretches(cycle_system, begin, begin).latest(system, time)

    def of_system(self, system: int) -> "History":
        """Return the history of one of a fleet's systems, by its number, between its own ends."""
        cycles, times = self.record.cycles, self.timeline.on_clock

        def places(systems: Array) -> Array:
            return np.arange(*np.searchsorted(systems, [system, system + 1]))

        return replace(
            self,
            outages=self.outages.select(places(self.outages.system)),
            up=self.up[places(self.up.system)],
            begin=float(times.begin[cycles.starts[system]] + self.shift[system]),
            end=float(times.end[cycles.lasts[system]] + self.shift[system]),
        )

    @property
    def pace(self) -> float:
        """Return the number of outages per system and unit of time watched, over the record."""
        return len(self.outages) / float(self.record.cycles.spans.sum())
