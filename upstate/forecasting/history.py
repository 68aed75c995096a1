"""A record as a forecast sees it: outages and time up, on the service clock."""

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
from upstate.estimators.seasons import Seasons
from upstate.forecasting.conditions import Conditions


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
        if (finished := int(cycles.down.end_seen.sum())) < LEAST_OUTAGES:
            raise DataError(
                f"A forecast needs at least {LEAST_OUTAGES} finished outages, and the record has "
                f"{finished}. With fewer, it would only repeat its priors."
            )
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
        return cls(record, outages, up.in_order(), begin, end)

    @property
    def timeline(self) -> Timeline:
        return self.record.timeline

    @property
    def calendar(self) -> Calendar:
        return self.record.calendar

    def of_partial_losses(self) -> "History":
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

    @cached_property
    def conditions(self) -> Conditions | None:
        schedule, own = self.calendar.schedule, self.outages.start_seen
        if schedule is None or not schedule.values:
            return None
        span = self.record.cycles.times.begin.min(), self.calendar.now
        rows = self.calendar.on_clock(schedule.in_force, *span)
        failed = rows.latest(
            self.outages.system[own], self.outages.begin[own] + self.timeline.slack
        )
        return Conditions.fit(schedule.values, self.up, rows.rows[failed])

    @cached_property
    def exposure(self) -> Stretches:
        """The time up. Where conditions change the rate, each stretch's `share` is their factor."""
        if self.conditions is None:
            return self.up
        return replace(self.up, share=self.conditions.pace[self.up.rows])

    @cached_property
    def seasons(self) -> Seasons:
        own = self.outages.start_seen
        begin, length = self.outages.begin[own], self.outages.length[own]
        return Seasons.of(self.record, self.exposure, begin, length)

    @property
    def pace(self) -> float:
        """The outages of a system in a unit of time, over the whole record."""
        return len(self.outages) / float(self.record.cycles.spans.sum())
