"""Which time counts for which system, in the past and in the time to come."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from upstate.data.arrays import Array
from upstate.data.calendar.dates import Dates
from upstate.data.calendar.schedule import Schedule
from upstate.data.calendar.service_hours import ServiceClock, ServiceHours
from upstate.data.calendar.unmonitored import of_each
from upstate.data.stretches import SAME_MOMENT, Stretches


@dataclass(frozen=True, eq=False)
class Calendar:
    """Hold which time counts for each system: service hours, roster and unmonitored periods.

    Its times are on the record's clock. The service clock runs only in the hours that all the
    systems share.
    """

    dates: Dates
    now: float
    """When the record ended."""
    names: Array
    """Of the record's systems, and then of any that the roster adds later."""
    watched: Array
    """For each of those, whether it was still being watched when the record ended."""
    capacity: Array
    """How much each counts in equivalent availability, where the schedule does not say."""
    hours: ServiceHours | None
    """The service hours, if all the systems have the same. The schedule has those that differ."""
    schedule: Schedule | None
    unmonitored: Stretches
    """The periods that the user said do not count. Some may be of `EVERY_SYSTEM`."""

    def clock(self, start: float, end: float) -> ServiceClock:
        """Return the clock that runs only in the shared service hours, from `start` to `end`.

        With no such hours, it shows the time unchanged.
        """
        return self.hours.clock(self.dates, start, end) if self.hours else ServiceClock()

    def on_clock(self, spans: Stretches, start: float, end: float) -> Stretches:
        """Cut stretches to the span from `start` to `end`, and put them on its service clock.

        Those that are left with no length are dropped.
        """
        spans, clock = spans.between(start, end), self.clock(start, end)
        spans = replace(spans, start=clock.reading(spans.start), end=clock.reading(spans.end))
        return spans[spans.end > spans.start]

    def closed(self, start: float, end: float) -> Stretches:
        """Return the time in a span that lies outside each system's own service hours.

        There is none unless the systems differ in their hours.
        """
        return self.schedule.closed(self.dates, start, end) if self.schedule else Stretches()

    def counted(self, spans: Stretches, start: float, end: float) -> Stretches:
        """Return the parts of stretches that count between two times, on the service clock.

        Unmonitored time and closed hours are left out. The parts are cut wherever the schedule
        changes, and have its `row`.
        """
        left_out = of_each(self.unmonitored, len(self.names)) + self.closed(start, end)
        spans = spans.between(start, end) - left_out
        if self.schedule is None:
            return self.on_clock(replace(spans, row=None), start, end)
        rows = self.schedule.in_force
        parts, _, row = spans.within(rows)
        return self.on_clock(replace(parts, row=rows.rows[row]), start, end)

    @cached_property
    def in_service(self) -> Stretches:
        """Return the stretches in which each system is in service after the record's end."""
        spans = Stretches.on_all(len(self.names), self.now, np.inf)[self.watched]
        if self.schedule is None:
            return spans
        periods = self.schedule.periods
        # The roster does not bring back a system whose watch had ended by another rule.
        to_come = periods.start >= self.now - SAME_MOMENT * abs(self.now)
        listed = periods[self.watched[periods.system] | to_come].between(self.now, np.inf)
        return (spans[~np.isin(spans.system, periods.system)] + listed).merged(0)

    def capacity_of(self, system: Array, row: Array) -> Array:
        """Return the capacity of each of these systems, under its row of the schedule.

        Where the schedule gives none, the system has its usual capacity.
        """
        if self.schedule is None or self.schedule.capacity is None:
            return self.capacity[system]
        scheduled = self.schedule.capacity[row]
        return np.where(np.isnan(scheduled), self.capacity[system], scheduled)
