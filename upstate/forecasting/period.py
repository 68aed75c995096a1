"""The period that follows a record, cut into steps."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from upstate.data import phrases
from upstate.data.cycles import Array
from upstate.data.stretches import Stretches
from upstate.data.timeline import service_clock
from upstate.data.units import SECONDS
from upstate.errors import DataError
from upstate.estimators.seasons import Days, Profile
from upstate.forecasting.history import History
from upstate.forecasting.settings import STEPS

_MOST_YEARS, _MOST_SPANS, _MOST_OUTAGES = 100, 10_000, 5_000_000


@dataclass(frozen=True)
class Period:
    history: History
    calendar: Array
    """The edges of its steps, as times of the record."""
    service: Array
    """The same on the service clock."""
    running: Array
    """The same in time up and down, from 0. Excluded work takes its past share."""
    wait: "Period | None" = None
    """The time from the record's end to the period's start, if there is any."""

    @classmethod
    def after(cls, history: History, length: float, wait: float = 0.0) -> "Period":
        _check(history, wait + length)
        start = float(history.timeline.calendar.end.max())
        period = cls.between(history, start + wait, length)
        period = replace(period, wait=cls.between(history, start, wait)) if wait else period
        if not period.length > 0:
            raise DataError(
                "The period holds no service hours, so nothing can be down in it. Give a longer "
                "period= (--period)."
            )
        if not len(period.systems):
            raise DataError(
                "By the roster, no system is in service in the period. Check its dates."
            )
        return period

    @classmethod
    def between(cls, history: History, start: float, length: float) -> "Period":
        calendar = start + np.linspace(0, length, STEPS + 1)
        service = service_clock(history.data, *calendar[[0, -1]]).reading(calendar)
        running = (service - service[0]) * history.running_share
        if "service_hours" not in history.data.attrs:  # with no rounding error from the start
            running = np.linspace(0, length, STEPS + 1) * history.running_share
        return cls(history, calendar, service, running)

    def of(self, history: History) -> "Period":
        return replace(self, history=history, wait=self.wait and self.wait.of(history))

    def from_now(self, of: Callable[["Period"], Array], edges: bool = False) -> Array:
        """Values for each step, or `edges` counted from 0, with those of the wait before them."""
        if self.wait is None:
            return of(self)
        before, own = of(self.wait), of(self)
        return np.concatenate([before, before[..., -1:] + own[..., 1:] if edges else own], axis=-1)

    @property
    def length(self) -> float:
        """The time in which a system can be up or down."""
        return float(self.running[-1])

    @property
    def in_spans(self) -> Array:
        """The edges since the record's end, in lengths of the record."""
        return self.from_now(lambda own: own.service - own.service[0], True) / self.history.span

    @cached_property
    def in_service(self) -> Array:
        """For each system, its own running time at each edge: none passes while it is not there."""
        history = self.history
        found = np.outer(history.serving, self.running)
        if history.schedule is not None:
            periods = history.schedule.periods
            found[periods.system] = 0
            # The roster does not bring back a system whose watch had ended by another rule.
            to_come = periods.start >= (self.wait or self).calendar[0]
            own = periods[history.serving[periods.system] | to_come]
            np.add.at(found, own.system, self._time_by_edges(own))
        return np.minimum(found, self.running)

    @cached_property
    def systems(self) -> Array:
        """Those that are forecast."""
        return np.flatnonzero(self.in_service[:, -1] > 0)

    @property
    def time(self) -> Array:
        """For each of those, how long it is in service."""
        return self.in_service[self.systems, -1]

    def mean_by_step(self, by_row: Array) -> Array:
        """Of a value for each of the roster's rows, shaped (system, step)."""
        assert self.history.schedule is not None
        rows, found = self.history.schedule.in_force, np.zeros((self.history.systems, STEPS))
        time, steps = np.diff(self._time_by_edges(rows)), np.diff(self.running)
        np.add.at(found, rows.system, time * (by_row[rows.rows, None] - by_row[-1]))
        return np.asarray(by_row[-1] + found / np.where(steps > 0, steps, 1))

    def _time_by_edges(self, spans: Stretches) -> Array:
        """How much running time each stretch of the calendar has had by each edge."""
        ends = self.calendar[[0, -1]]
        clock = service_clock(self.history.data, *ends)
        start, end = (
            np.interp(clock.reading(times.clip(*ends)), self.service, self.running)[:, None]
            for times in (spans.start, spans.end)
        )
        return np.clip(self.running, start, end) - start

    def season(self, profile: Profile) -> Array:
        """The mean of its factors in each step."""
        if not profile:
            return np.ones(STEPS)
        days, steps = Days.of(self.history.data, *self.calendar[[0, -1]]), np.diff(self.service)
        return np.diff(days.clock(profile, self.service)) / np.where(steps > 0, steps, 1)


def _check(history: History, length: float) -> None:
    unit = history.data.attrs.get("time_unit", "")
    years = length * SECONDS.get(unit, 0) / SECONDS["years"]
    outages = length * history.pace * history.serving.sum()
    if years >= _MOST_YEARS or length > _MOST_SPANS * history.span or outages > _MOST_OUTAGES:
        raise DataError(
            f"A period of {phrases.length(length, unit)} is too long to forecast from a record of "
            f"{phrases.length(history.span, unit)}: it would hold about {phrases.number(outages)} "
            "outages. Give a shorter period= (--period)."
        )
