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
    """Hold a period that follows a record, as the edges of its steps on three clocks."""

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
        """Return the period of this `length` that begins `wait` after the record's end.

        `cuts` are times of the record at which steps must also end. Raise if the period is too
        long, or if nothing is in service in it.
        """
        _check_length(history, wait + length)
        start = history.calendar.now
        period = cls.between(history, start + wait, length, cuts)
        if wait:
            period = replace(period, wait=cls.between(history, start, wait))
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
        """Return the period of this `length` from `start`, in equal steps and cut at any `cuts`.

        `start` and `cuts` are times of the record. Nothing is checked, and it has no wait.
        """
        calendar, steps = history.calendar, np.linspace(0, length, STEPS + 1)
        within = np.asarray(cuts, float) - start
        apart = np.abs(within[:, None] - steps).min(axis=1) > 1e-9 * length
        steps = np.union1d(steps, within[apart & (within > 0) & (within < length)])
        service = calendar.clock(start, start + length).reading(start + steps)
        # With no service hours, the steps themselves have no rounding error from the start.
        running = steps if calendar.hours is None else service - service[0]
        unmonitored_for_all = calendar.unmonitored[
            calendar.unmonitored.system == EVERY_SYSTEM
        ].merged(0)
        skipped = _time_by_edges(
            calendar.on_clock(unmonitored_for_all, start, start + length), service
        )
        running = np.maximum.accumulate(running - skipped.sum(axis=0))
        return cls(history, start + steps, service, running * history.timeline.running_share)

    def of(self, history: History) -> "Period":
        """Return the same period, and any wait, for another history."""
        wait = None if self.wait is None else self.wait.of(history)
        return replace(self, history=history, wait=wait)

    def from_now(self, values_of: Callable[["Period"], Array], edges: bool = False) -> Array:
        """Return `values_of` any wait and then of the period, joined along the last axis.

        The values are one for each step or, with `edges`, running totals from 0 at each edge. The
        period's totals then go on from the wait's last.
        """
        if self.wait is None:
            return values_of(self)
        before, during = values_of(self.wait), values_of(self)
        if edges:
            during = before[..., -1:] + during[..., 1:]
        return np.concatenate([before, during], axis=-1)

    @property
    def steps(self) -> int:
        """Return the number of steps."""
        return len(self.calendar) - 1

    @property
    def length(self) -> float:
        """Return the period's running time: that in which a system can be up or down."""
        return float(self.running[-1])

    @property
    def in_spans(self) -> Array:
        """Return the service time from the record's end to each edge, in lengths of the record."""
        elapsed = self.from_now(lambda part: part.service - part.service[0], edges=True)
        return elapsed / self.history.span

    @cached_property
    def counted(self) -> Stretches:
        """Return the stretches of the period that count for each system, on the service clock."""
        calendar = self.history.calendar
        return calendar.counted(calendar.in_service, *self.calendar[[0, -1]])

    @cached_property
    def in_service(self) -> Array:
        """Return each system's running time by each edge, shaped (system, edge).

        None passes while a system is out of service. A value within rounding of the whole running
        time, or a total within rounding of 0, is made exactly that.
        """
        time = self._summed_by_edges(np.ones(len(self.counted)))
        rounding = 1e-12 * np.abs(self.calendar).max()
        time = np.where(time > self.running - rounding, self.running, time)
        return np.where(time[:, -1:] > rounding, time, 0)

    @cached_property
    def capacity(self) -> Array:
        """Return the mean capacity in service of each of the `systems` that are forecast."""
        capacity = self.history.calendar.capacity_of(self.counted.system, self.counted.rows)
        return self._summed_by_edges(capacity)[self.systems, -1] / self.time

    @cached_property
    def systems(self) -> Array:
        """Return the indices of the systems that are forecast: those with any time in service."""
        return np.flatnonzero(self.in_service[:, -1] > 0)

    @property
    def time(self) -> Array:
        """Return how long each of the `systems` that are forecast is in service in the period."""
        return self.in_service[self.systems, -1]

    def _summed_by_edges(self, weights: Array) -> Array:
        """Return each system's weighted running time by each edge, shaped (system, edge).

        `weights` has one value for each of the `counted` stretches.
        """
        totals = np.zeros((self.history.systems, self.steps + 1))
        time = _time_by_edges(self.counted, self.service) * self.history.timeline.running_share
        np.add.at(totals, self.counted.system, time * weights[:, None])
        return totals


def _time_by_edges(spans: Stretches, edges: Array) -> Array:
    """Return how much of each stretch lies before each edge, shaped (stretch, edge)."""
    start, end = spans.start[:, None], spans.end[:, None]
    return np.clip(edges, start, end) - start


def _check_length(history: History, length: float) -> None:
    """Raise if a period of this `length` is too long to forecast from the history."""
    unit = history.record.unit
    years = length * SECONDS.get(unit, 0) / SECONDS["years"]
    outages = length * history.pace * history.calendar.watched.sum()
    if years >= _MOST_YEARS or length > _MOST_SPANS * history.span or outages > _MOST_OUTAGES:
        raise DataError(
            f"A period of {phrases.length(length, unit)} is too long to forecast from a record of "
            f"{phrases.length(history.span, unit)}: it would hold about {phrases.number(outages)} "
            "outages. Give a shorter period= (--period)."
        )
