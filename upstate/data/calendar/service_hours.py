"""Weekly service hours, and the clock that runs only in them."""

import datetime as dt
import json
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from upstate.data.arrays import Array
from upstate.data.calendar.dates import Dates, zone_name
from upstate.data.stretches import Stretches
from upstate.data.units import SECONDS

DAY = 86400

Shift = tuple[int, int, int]
"""A weekday from Monday as 0, and the seconds from its midnight to the start and to the end."""


@dataclass(frozen=True)
class ServiceClock:
    """Between calendar time and time in service hours. With no edges, the two are the same."""

    edges: Array | None = None
    readings: Array | None = None

    def reading(self, time: Array | float) -> Array:
        if self.edges is None or self.readings is None:
            return np.asarray(time)
        return np.asarray(np.interp(time, self.edges, self.readings))

    def time(self, reading: Array, closing: bool = False) -> Array:
        """When the clock showed this. If it stood there: as it went on or, `closing`, stopped."""
        if self.edges is None or self.readings is None:
            return reading
        opens, begun = self.edges[::2], self.readings[::2]
        slack = 1e-12 * max(np.abs(self.edges).max(), begun[-1])
        shift = np.searchsorted(begun[1:], reading + (-slack if closing else slack))
        return opens[shift] + (reading - begun[shift])


class ServiceHours(NamedTuple):
    shifts: list[Shift]
    zone: dt.tzinfo | str | None
    """Whose wall clock they follow. None if the record's times have no zone."""

    def clock(self, dates: Dates, start: float, end: float) -> ServiceClock:
        """The clock of these hours, between two times."""
        # Hours with no zone follow the origin as it is written, whatever zone it is shown in.
        origin, unit = pd.Timestamp(dates.origin.rstrip("Z")), SECONDS[dates.unit]

        def on_axis(wall: pd.DatetimeIndex) -> Array:
            if self.zone is not None:
                # A repeated hour is met the first time, and a skipped one when the clocks jump.
                first = np.ones(len(wall), bool)
                wall = wall.tz_localize(self.zone, first, nonexistent="shift_forward")
                wall = wall.tz_convert(None)
            return (wall - origin).total_seconds().to_numpy()

        around = (start * unit - 9 * DAY, end * unit + 9 * DAY)
        first, last = (origin + dt.timedelta(seconds=t) for t in around)
        days, hours = pd.date_range(first.normalize(), last), Stretches()
        for weekday, *edges in self.shifts:
            own = days[days.day_of_week == weekday]
            opens, closes = (on_axis(own + dt.timedelta(seconds=edge)) for edge in edges)
            hours += Stretches(np.zeros(len(own), np.intp), opens, closes)
        hours = hours.merged(0)
        readings = np.append(0, np.cumsum(hours.end - hours.start)).repeat(2)[1:-1]
        return ServiceClock(
            np.column_stack([hours.start, hours.end]).ravel() / unit, readings / unit
        )

    def closed(self, dates: Dates, start: float, end: float) -> Stretches:
        """The time between the shifts, over a span and some days on each side of it."""
        edges = self.clock(dates, start, end).edges
        assert edges is not None
        closes, opens = edges[1:-1].reshape(-1, 2).T
        return Stretches(np.zeros(len(closes), np.intp), closes, opens)

    def to_text(self) -> str | None:
        """As a record keeps them. None if their zone has neither a name nor a fixed offset."""
        zone = zone_name(self.zone) if isinstance(self.zone, dt.tzinfo) else self.zone
        return None if zone == "" else json.dumps({"shifts": sorted(self.shifts), "zone": zone})

    @classmethod
    def from_text(cls, text: str) -> "ServiceHours":
        return cls(**json.loads(text))
