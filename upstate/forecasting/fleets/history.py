"""A fleet's record, with the seasons and the conditions that its systems share."""

from dataclasses import replace
from functools import cached_property

from upstate.data.record.history import History
from upstate.data.stretches import Stretches
from upstate.estimators.seasons import Seasons
from upstate.forecasting.fleets.conditions import Conditions


class FleetHistory(History):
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
