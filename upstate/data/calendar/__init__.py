"""Which time counts for which system, in the past and in the time to come."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from upstate.data.arrays import Array
from upstate.data.calendar.dates import Dates
from upstate.data.calendar.schedule import Schedule
from upstate.data.calendar.service_hours import ServiceClock, ServiceHours
from upstate.data.calendar.unmonitored import of_each
from upstate.data.stretches import Stretches


@dataclass(frozen=True, eq=False)
class Calendar:
    """Its times are on the record's clock."""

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
        """The clock of the service hours that all the systems share, between any two times."""
        return self.hours.clock(self.dates, start, end) if self.hours else ServiceClock()

    def on_clock(self, spans: Stretches, start: float, end: float) -> Stretches:
        """The parts of stretches that lie between two times, on the clock of that span."""
        spans, clock = spans.between(start, end), self.clock(start, end)
        spans = replace(spans, start=clock.reading(spans.start), end=clock.reading(spans.end))
        return spans[spans.end > spans.start]

    def closed(self, start: float, end: float) -> Stretches:
        """The time in a span that lies outside a system's own service hours, where they differ."""
        return self.schedule.closed(self.dates, start, end) if self.schedule else Stretches()

    def counted(self, spans: Stretches, start: float, end: float) -> Stretches:
        """The parts of stretches that count between two times, on the clock of that span.

        They are cut wherever the schedule changes, and have its `row`.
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
        """When each system is in service after the record's end."""
        spans = Stretches.on_all(len(self.names), self.now, np.inf)[self.watched]
        if self.schedule is None:
            return spans
        periods = self.schedule.periods
        # The roster does not bring back a system whose watch had ended by another rule.
        to_come = periods.start >= self.now - 1e-9 * abs(self.now)
        listed = periods[self.watched[periods.system] | to_come].between(self.now, np.inf)
        return (spans[~np.isin(spans.system, periods.system)] + listed).merged(0)

    def capacity_of(self, system: Array, row: Array) -> Array:
        """The capacity of each of these systems, under its row of the schedule."""
        if self.schedule is None or self.schedule.capacity is None:
            return self.capacity[system]
        own = self.schedule.capacity[row]
        return np.where(np.isnan(own), self.capacity[system], own)
