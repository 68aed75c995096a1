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
_MARGIN = 9 * DAY  # shifts are laid out for over a week on each side of a span

Shift = tuple[int, int, int]
"""A weekday from Monday as 0, and the seconds from its midnight to the start and to the end."""


@dataclass(frozen=True)
class ServiceClock:
    """Convert between calendar time and a clock that runs only in service hours.

    `edges` has the opening and the closing time of each shift in turn, and `readings` what the
    clock shows at each. With no edges, the clock shows calendar time.
    """

    edges: Array | None = None
    readings: Array | None = None

    def reading(self, time: Array | float) -> Array:
        """Return what the service clock shows at each calendar time."""
        if self.edges is None or self.readings is None:
            return np.asarray(time)
        return np.asarray(np.interp(time, self.edges, self.readings))

    def time(self, reading: Array, closing: bool = False) -> Array:
        """Return the calendar time at which the service clock showed each reading.

        If it stood still there, this is when it went on again or, with `closing`, when it stopped.
        """
        if self.edges is None or self.readings is None:
            return reading
        opens, opening_readings = self.edges[::2], self.readings[::2]
        slack = 1e-12 * max(np.abs(self.edges).max(), opening_readings[-1])
        shift = np.searchsorted(opening_readings[1:], reading + (-slack if closing else slack))
        return opens[shift] + (reading - opening_readings[shift])


class ServiceHours(NamedTuple):
    """Hold the weekly shifts in which a system is meant to serve, and their time zone."""

    shifts: list[Shift]
    zone: dt.tzinfo | str | None
    """Whose wall clock they follow. None if the record's times have no zone."""

    def clock(self, dates: Dates, start: float, end: float) -> ServiceClock:
        """Return the clock that runs only in these hours, between two times of the record."""
        # Hours with no zone follow the origin as it is written, whatever zone it is shown in.
        origin, unit = pd.Timestamp(dates.origin.rstrip("Z")), SECONDS[dates.unit]

        def on_axis(wall: pd.DatetimeIndex) -> Array:
            """Return local dates as seconds from the origin."""
            if self.zone is not None:
                # A repeated hour is met the first time, and a skipped one when the clocks jump.
                first = np.ones(len(wall), bool)
                wall = wall.tz_localize(self.zone, first, nonexistent="shift_forward")
                wall = wall.tz_convert(None)
            return (wall - origin).total_seconds().to_numpy()

        around = (start * unit - _MARGIN, end * unit + _MARGIN)
        first, last = (origin + dt.timedelta(seconds=seconds) for seconds in around)
        days, hours = pd.date_range(first.normalize(), last), Stretches()
        for weekday, *edges in self.shifts:
            shift_days = days[days.day_of_week == weekday]
            opens, closes = (on_axis(shift_days + dt.timedelta(seconds=edge)) for edge in edges)
            hours += Stretches(np.zeros(len(shift_days), np.intp), opens, closes)
        hours = hours.merged(0)
        readings = np.append(0, np.cumsum(hours.end - hours.start)).repeat(2)[1:-1]
        return ServiceClock(
            np.column_stack([hours.start, hours.end]).ravel() / unit, readings / unit
        )

    def closed(self, dates: Dates, start: float, end: float) -> Stretches:
        """Return the time between the shifts, over a span and some days on each side of it."""
        edges = self.clock(dates, start, end).edges
        assert edges is not None
        closes, opens = edges[1:-1].reshape(-1, 2).T
        return Stretches(np.zeros(len(closes), np.intp), closes, opens)

    def to_text(self) -> str | None:
        """Return the hours as JSON, or None if their zone has no name and no fixed offset."""
        zone = zone_name(self.zone) if isinstance(self.zone, dt.tzinfo) else self.zone
        return None if zone == "" else json.dumps({"shifts": sorted(self.shifts), "zone": zone})

    @classmethod
    def from_text(cls, text: str) -> "ServiceHours":
        """Parse service hours from the JSON text that a record keeps."""
        return cls(**json.loads(text))
