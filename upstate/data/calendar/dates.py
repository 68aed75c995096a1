"""Between a record's clock and the dates of its time zone."""

import datetime as dt
import re
from dataclasses import dataclass
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from upstate.data.arrays import Array
from upstate.data.units import SECONDS
from upstate.errors import DataError


@dataclass(frozen=True)
class Dates:
    """Convert between the numbers on a record's clock and dates, by its unit, origin and zone."""

    unit: str = ""
    origin: str = ""
    """The date at which the clock shows 0. It ends in Z if it is in UTC."""
    timezone: str = ""

    @property
    def known(self) -> bool:
        """Tell whether the times stand for dates, and are not mere numbers."""
        return bool(self.origin) and self.unit in SECONDS

    @property
    def zone(self) -> str:
        """Return the time zone's name or offset, or "" if the dates are plain local times."""
        if not self.timezone:
            return "UTC" if self.origin.endswith("Z") else ""
        try:
            if not re.fullmatch(r"[-+]\d\d:\d\d", self.timezone):
                ZoneInfo(self.timezone)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise DataError(
                f"Unknown time zone {self.timezone!r}. Give the record one with a name such as "
                "Europe/Berlin."
            ) from None
        return self.timezone

    @property
    def zero(self) -> pd.Timestamp:
        """Return the date at which the clock shows 0, as a naive timestamp, in UTC if zoned."""
        origin = pd.Timestamp(self.origin)
        if origin.tz is None and self.zone:
            origin = origin.tz_localize(self.zone, ambiguous=True, nonexistent="shift_forward")
        return origin if origin.tz is None else origin.tz_convert(None)

    def moments(self, times: Array | float) -> Array:
        """Return times on the record's clock as datetime64 seconds, in UTC if there is a zone.

        With no dates, they stay as they are.
        """
        if not self.known:
            return np.asarray(times)
        seconds = np.rint(np.asarray(times) * SECONDS[self.unit]).astype("timedelta64[s]")
        return self.zero.to_datetime64().astype("datetime64[s]") + seconds

    def to_wall(self, times: Array) -> Array:
        """Return times on the record's clock as datetime64 in the local time of its zone.

        With no dates, they stay as they are.
        """
        if not (self.known and self.zone):
            return self.moments(times)
        return self._local(times).tz_localize(None).to_numpy("datetime64[s]")

    def from_wall(self, wall: pd.DatetimeIndex) -> Array:
        """Return local dates as times on the record's clock, in its unit.

        A time that the clocks repeat is met the first time, and one that they skip when they jump.
        """
        if wall.tz is None and self.zone:
            first = np.ones(len(wall), bool)
            wall = wall.tz_localize(self.zone, first, nonexistent="shift_forward")
        moments = wall if wall.tz is None else wall.tz_convert(None)
        return (moments - self.zero).total_seconds().to_numpy() / SECONDS[self.unit]

    def iso(self, times: Array) -> list[str]:
        """Write times on the record's clock in ISO 8601, with their offset if there is a zone."""
        if not self.zone:
            return np.datetime_as_string(self.moments(times)).tolist()
        return [moment.isoformat() for moment in self._local(times)]

    def in_words(self, times: Array) -> list[str]:
        """Write times as local dates, to the day, minute or second as they need, or as numbers."""
        if not self.known:
            return [f"{time:,.12g}" for time in times]
        wall = self.to_wall(times)
        unit: Any = next(
            step for step in ("D", "m", "s") if np.all(wall == wall.astype(f"datetime64[{step}]"))
        )
        return [text.replace("T", " ") for text in np.datetime_as_string(wall, unit).tolist()]

    def _local(self, times: Array) -> pd.DatetimeIndex:
        """Return times on the record's clock as dates that are aware of its time zone."""
        return pd.DatetimeIndex(self.moments(times), tz="UTC").tz_convert(self.zone)


def relative_date(given: Any, zone: str | dt.tzinfo | None) -> dt.datetime | None:
    """Return the moment that "now", "today", "yesterday" or "28 days ago" means, or else None.

    Days and longer count from the last midnight. With no zone, the clock is this machine's.
    """
    text = " ".join(given.casefold().split()) if isinstance(given, str) else ""
    text = {"now": "0 minutes ago", "today": "0 days ago", "yesterday": "1 day ago"}.get(text, text)
    match = re.fullmatch(r"(\d{1,5}|an?) (minute|hour|day|week|month|year)s? ago", text)
    if match is None:
        return None
    number = int(match[1]) if match[1].isdecimal() else 1
    unit = f"{match[2]}s"
    now = pd.Timestamp.now(zone or None).replace(microsecond=0)
    if unit in ("minutes", "hours"):
        return (now - pd.Timedelta(**{unit: number})).to_pydatetime()
    try:
        return (now.tz_localize(None).normalize() - pd.DateOffset(**{unit: number})).to_pydatetime()
    except ValueError:
        raise DataError(f"{given!r} is too long ago. Give a later date.") from None


def zone_name(zone: dt.tzinfo) -> str:
    """Return the name by which a record keeps a zone, or its fixed offset, or else ""."""
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return str(name)
    if (offset := zone.utcoffset(None)) is not None:
        hours = offset / dt.timedelta(hours=1)
        if hours in range(-12, 15):
            return f"Etc/GMT{-int(hours):+d}"
        return dt.time(tzinfo=zone).isoformat().removeprefix("00:00:00")
    # dateutil's zones show their name only as the file that they were read from.
    match = re.fullmatch(r"tzfile\('(?:.*/zoneinfo/)?([A-Z][\w/+-]*)'\)", repr(zone))
    return match[1] if match else ""
