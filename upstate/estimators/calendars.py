"""Between a record's clock and the calendar of its time zone."""

import datetime as dt
from numbers import Real
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd
import xarray as xr

from upstate.data.cycles import Array
from upstate.data.periods import to_period
from upstate.data.timeline import dates, has_dates
from upstate.data.units import SECONDS
from upstate.errors import DataError


def zone_of(data: xr.Dataset) -> str:
    """The record's time zone, or "" if its dates are plain local times."""
    zone = str(data.attrs.get("timezone") or "")
    if not zone:
        return "UTC" if str(data.attrs.get("origin", "")).endswith("Z") else ""
    try:
        ZoneInfo(zone)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise DataError(
            f"Unknown time zone {zone!r}. Give the record one with a name such as Europe/Berlin."
        ) from None
    return zone


def to_wall(data: xr.Dataset, times: Array) -> Array:
    """Times as the clocks of the record's zone showed them. With no dates, as they are."""
    if not (has_dates(data) and (zone := zone_of(data))):
        return dates(data, times)
    moments = dates(data.assign_attrs(origin=_origin(data).isoformat()), times)
    local = pd.DatetimeIndex(moments, tz="UTC").tz_convert(zone)
    return local.tz_localize(None).to_numpy("datetime64[s]")


def from_wall(data: xr.Dataset, wall: pd.DatetimeIndex) -> Array:
    """Local dates on the record's clock.

    A time that the clocks repeat is met the first time, and one that they skip when they jump.
    """
    if wall.tz is None and (zone := zone_of(data)):
        wall = wall.tz_localize(zone, np.ones(len(wall), bool), nonexistent="shift_forward")
    moments = wall if wall.tz is None else wall.tz_convert(None)
    seconds = (moments - _origin(data)).total_seconds().to_numpy()
    return seconds / SECONDS[data.attrs["time_unit"]]


def _origin(data: xr.Dataset) -> pd.Timestamp:
    """In UTC if the record has a zone."""
    origin = pd.Timestamp(data.attrs["origin"])
    if origin.tz is None and (zone := zone_of(data)):
        origin = origin.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
    return origin if origin.tz is None else origin.tz_convert(None)


def in_words(data: xr.Dataset, times: Array) -> list[str]:
    """Times as text, with as many digits as they need."""
    if not has_dates(data):
        return [f"{time:,.12g}" for time in times]
    wall = to_wall(data, times)
    unit: Any = next(u for u in "Dms" if np.all(wall == wall.astype(f"datetime64[{u}]")))
    return [text.replace("T", " ") for text in np.datetime_as_string(wall, unit).tolist()]


def to_time(data: xr.Dataset, given: Any, start: float, argument: str) -> float:
    """A moment on the record's clock: from a date, a number, or a length counted from `start`."""
    if isinstance(given, Real) and not isinstance(given, bool | np.timedelta64):
        return float(given)
    value = given
    if isinstance(given, str):
        text = given.strip()
        if text.removeprefix("-").replace(".", "", 1).isdecimal() and not has_dates(data):
            return float(text)
        try:
            value = dt.datetime.fromisoformat(text)
        except ValueError:
            # Digits alone may be a year, and 01/02/2024 is either of two days.
            value = text if any(map(str.isalpha, text)) else None
    if isinstance(value, dt.date | np.datetime64):
        return _date_on_clock(data, pd.Timestamp(value), argument)
    mend = (
        f"{argument} must be a date written like 2024-06-01 or 2024-06-01 14:30, a number on the "
        f"record's clock, or a length from its start such as '90 days'; got {given!r}."
    )
    if not isinstance(value, str | dt.timedelta | np.timedelta64):
        raise DataError(mend)
    try:
        return start + to_period(data, value, argument)
    except DataError as error:
        raise DataError(mend if has_dates(data) else f"{mend} {error}") from None


def _date_on_clock(data: xr.Dataset, date: pd.Timestamp, argument: str) -> float:
    if not has_dates(data):
        raise DataError(f"The record has no dates, so give {argument} as a number on its clock.")
    if date.tz is not None and not zone_of(data):
        raise DataError(
            f"{argument} has a time zone and the record's times have none. Leave its offset out, "
            "or read the record with timezone= (--timezone)."
        )
    return float(from_wall(data, pd.DatetimeIndex([date]))[0])
