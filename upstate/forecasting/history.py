"""A record as a forecast sees it: outages and time up, on the service clock."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from upstate.data.cycle_times import shares_a_clock
from upstate.data.cycles import LEAST_OUTAGES, Array, Cycles
from upstate.data.dataset import as_record, system_labels
from upstate.data.once import once
from upstate.data.schedule import Schedule, in_service, stopped_by_the_end
from upstate.data.stretches import Stretches, run_starts, uncovered
from upstate.data.timeline import Timeline
from upstate.errors import DataError
from upstate.estimators.seasons import Seasons
from upstate.forecasting.conditions import Conditions

_LEAST_CLIPPED = 2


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
    data: xr.Dataset
    timeline: Timeline
    outages: Outages
    up: Stretches
    """In order."""
    begin: float
    end: float
    serving: Array
    """For each system, whether it was still being watched when the record ended."""
    names: Array
    """Of the record's systems, and then of any that the roster adds later."""
    schedule: Schedule | None

    @classmethod
    def of(cls, data: xr.Dataset) -> "History":
        record = as_record(data)
        if (finished := int(record.down.end_seen.sum())) < LEAST_OUTAGES:
            raise DataError(
                f"A forecast needs at least {LEAST_OUTAGES} finished outages, and the record has "
                f"{finished}. With fewer, it would only repeat its priors."
            )
        timeline = Timeline.of(data, record, for_dates=False)
        times, down, system = timeline.cycles, record.down, record.system
        last = record.starts + record.counts - 1
        end = float(times.end.max())
        early = end - times.end[last]
        # Systems that share no clock are taken to have been watched up to the same moment.
        shift = (0 * early if shares_a_clock(record) else early)[system]
        begin = float(np.min(times.begin + shift))
        serving, names = in_service(data, record), system_labels(data, record)
        running, stopped = np.zeros(record.size, bool), stopped_by_the_end(record)
        running[last] = serving & stopped & down.present[last]
        clipped = _clipped(record, last[early <= 1000 * timeline.slack], running)
        running[clipped] = True
        own, up, ended = down.present, timeline.up, down.end_seen & ~running
        length = np.maximum(down.length, record.resolution / 4)
        columns = (system, times.fail + shift, length, np.ones(record.size))
        outages = Outages(*(x[own] for x in (*columns, down.start_seen, ended, running)))
        spans = Stretches(system[up.cycle], up.begin + shift[up.cycle], up.end + shift[up.cycle])
        if schedule := Schedule.of(data, record):
            schedule = schedule.known_at(float(timeline.calendar.end.max()), record)
            if len(added := schedule.names[len(names) :]):
                names, serving = np.append(names, added), np.pad(serving, (0, len(added)))
        return cls(data, timeline, outages, spans.in_order(), begin, end, serving, names, schedule)

    def of_partial_losses(self) -> "History":
        """With each unbroken run of losses while up as an outage, of their mean depth."""
        lost, record = self.timeline.lost, self.timeline.record
        slack = 1000 * self.timeline.slack
        lost = lost[lost.offset + lost.length / 2 < record.up.length[lost.cycle]]
        pieces = Stretches(record.system[lost.cycle], lost.begin, lost.end)
        runs = pieces.merged(slack)
        length = runs.end - runs.start
        amount = np.bincount(runs.latest(pieces.system, lost.begin), lost.amount, len(runs))
        running = np.roll(run_starts(runs.system), -1) & (runs.end > self.end - slack)
        seen = (runs.start > self.begin + slack, ~running, running)
        outages = Outages(runs.system, runs.start, length, amount / length, *seen)
        clear = self.up.within(uncovered(runs, self.systems).in_order())[0]
        return replace(self, outages=outages, up=clear)

    @property
    def systems(self) -> int:
        return len(self.serving)

    @property
    def span(self) -> float:
        return self.end - self.begin

    @cached_property
    def conditions(self) -> Conditions | None:
        if self.schedule is None or not self.schedule.values:
            return None
        rows, own = self.schedule.on_clock(self.timeline), self.outages.start_seen
        failed = rows.latest(
            self.outages.system[own], self.outages.begin[own] + self.timeline.slack
        )
        return Conditions.fit(self.schedule.values, self._up_by_row, rows.rows[failed])

    @cached_property
    def exposure(self) -> Stretches:
        """The time up. Where conditions change the rate, each stretch's `share` is their factor."""
        if self.conditions is None:
            return self.up
        return replace(self._up_by_row, share=self.conditions.pace[self._up_by_row.rows])

    @cached_property
    def _up_by_row(self) -> Stretches:
        assert self.schedule is not None
        rows = self.schedule.on_clock(self.timeline)
        parts, _, row = self.up.within(rows)
        return replace(parts, row=rows.rows[row])

    @cached_property
    def seasons(self) -> Seasons:
        own = self.outages.start_seen
        begin, length = self.outages.begin[own], self.outages.length[own]
        return Seasons.of(self.data, self.timeline, self.exposure, begin, length)

    @cached_property
    def running_share(self) -> float:
        """Of the service clock's time, the share that excluded work did not take."""
        times = self.timeline.cycles
        return min(float(self.timeline.record.spans.sum() / np.sum(times.end - times.begin)), 1)

    @property
    def pace(self) -> float:
        """The outages of a system in a unit of time, over the whole record."""
        return len(self.outages) / float(self.timeline.record.spans.sum())


@once
def history_of(data: xr.Dataset) -> History:
    return History.of(data)


def _clipped(record: Cycles, at_the_end: Array, running: Array) -> Array:
    """The outages that an export closed at its last moment: several end then, and none is open."""
    ended = at_the_end[record.down.end_seen[at_the_end]]
    told = record.begin is not None and len(ended) >= _LEAST_CLIPPED and not running.any()
    return ended if told else ended[:0]
