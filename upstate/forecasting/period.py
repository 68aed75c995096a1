"""The period that follows a record, cut into steps."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from upstate.data import phrases
from upstate.data.arrays import Array
from upstate.data.calendar.unmonitored import EVERY_SYSTEM
from upstate.data.record.history import History
from upstate.data.stretches import Stretches
from upstate.data.units import SECONDS
from upstate.errors import DataError

STEPS = 12
"""A period is cut into this many equal steps, and again wherever a caller asks."""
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
    def after(
        cls, history: History, length: float, wait: float = 0.0, cuts: ArrayLike = ()
    ) -> "Period":
        """The period that begins so long after the record. `cuts` are times of the record."""
        _check(history, wait + length)
        start = history.calendar.now
        period = cls.between(history, start + wait, length, cuts)
        period = replace(period, wait=cls.between(history, start, wait)) if wait else period
        if not period.length > 1e-9 * length:
            raise DataError(
                "The period holds no service hours that are monitored, so nothing can be down in "
                "it. Give a longer period= (--period)."
            )
        if not len(period.systems):
            raise DataError(
                "By the roster, no system is in service in the period. Check its dates and hours."
            )
        return period

    @classmethod
    def between(
        cls, history: History, start: float, length: float, cuts: ArrayLike = ()
    ) -> "Period":
        calendar, steps = history.calendar, np.linspace(0, length, STEPS + 1)
        within = np.asarray(cuts, float) - start
        apart = np.abs(within[:, None] - steps).min(axis=1) > 1e-9 * length
        steps = np.union1d(steps, within[apart & (within > 0) & (within < length)])
        service = calendar.clock(start, start + length).reading(start + steps)
        # With no service hours, the steps themselves have no rounding error from the start.
        running = steps if calendar.hours is None else service - service[0]
        of_all = calendar.unmonitored[calendar.unmonitored.system == EVERY_SYSTEM].merged(0)
        skipped = _time_by_edges(calendar.on_clock(of_all, start, start + length), service)
        running = np.maximum.accumulate(running - skipped.sum(axis=0))
        return cls(history, start + steps, service, running * history.timeline.running_share)

    def of(self, history: History) -> "Period":
        return replace(self, history=history, wait=self.wait and self.wait.of(history))

    def from_now(self, of: Callable[["Period"], Array], edges: bool = False) -> Array:
        """Values for each step, or `edges` counted from 0, with those of the wait before them."""
        if self.wait is None:
            return of(self)
        before, own = of(self.wait), of(self)
        return np.concatenate([before, before[..., -1:] + own[..., 1:] if edges else own], axis=-1)

    @property
    def steps(self) -> int:
        return len(self.calendar) - 1

    @property
    def length(self) -> float:
        """The time in which a system can be up or down."""
        return float(self.running[-1])

    @property
    def in_spans(self) -> Array:
        """The edges since the record's end, in lengths of the record."""
        return self.from_now(lambda own: own.service - own.service[0], True) / self.history.span

    @cached_property
    def counted(self) -> Stretches:
        """The time that counts for each system, on the service clock."""
        calendar = self.history.calendar
        return calendar.counted(calendar.in_service, *self.calendar[[0, -1]])

    @cached_property
    def in_service(self) -> Array:
        """For each system, its own running time at each edge: none passes while it is not there."""
        found = self._summed_by_edges(np.ones(len(self.counted)))
        rounding = 1e-12 * np.abs(self.calendar).max()
        found = np.where(found > self.running - rounding, self.running, found)
        return np.where(found[:, -1:] > rounding, found, 0)

    @cached_property
    def capacity(self) -> Array:
        """For each of the systems that are forecast, its mean capacity while it is in service."""
        capacity = self.history.calendar.capacity_of(self.counted.system, self.counted.rows)
        return self._summed_by_edges(capacity)[self.systems, -1] / self.time

    @cached_property
    def systems(self) -> Array:
        """Those that are forecast."""
        return np.flatnonzero(self.in_service[:, -1] > 0)

    @property
    def time(self) -> Array:
        """For each of those, how long it is in service."""
        return self.in_service[self.systems, -1]

    def _summed_by_edges(self, values: Array) -> Array:
        """Each system's running time by each edge, with each counted stretch times its value."""
        found = np.zeros((self.history.systems, self.steps + 1))
        time = _time_by_edges(self.counted, self.service) * self.history.timeline.running_share
        np.add.at(found, self.counted.system, time * values[:, None])
        return found


def _time_by_edges(spans: Stretches, edges: Array) -> Array:
    """How much of each stretch lies before each edge."""
    start, end = spans.start[:, None], spans.end[:, None]
    return np.clip(edges, start, end) - start


def _check(history: History, length: float) -> None:
    unit = history.record.unit
    years = length * SECONDS.get(unit, 0) / SECONDS["years"]
    outages = length * history.pace * history.calendar.watched.sum()
    if years >= _MOST_YEARS or length > _MOST_SPANS * history.span or outages > _MOST_OUTAGES:
        raise DataError(
            f"A period of {phrases.length(length, unit)} is too long to forecast from a record of "
            f"{phrases.length(history.span, unit)}: it would hold about {phrases.number(outages)} "
            "outages. Give a shorter period= (--period)."
        )
