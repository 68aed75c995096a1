"""Between a record's clock and the calendar of its time zone."""

from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd
import xarray as xr

from upstate.data.cycles import Array
from upstate.data.units import SECONDS
from upstate.errors import DataError


def has_dates(data: xr.Dataset) -> bool:
    return "origin" in data.attrs and data.attrs.get("time_unit") in SECONDS


def dates(data: xr.Dataset, times: Array | float) -> Array:
    """Times on the record's clock as dates or, if it has none, as they are."""
    if not has_dates(data):
        return np.asarray(times)
    seconds = np.rint(np.asarray(times) * SECONDS[data.attrs["time_unit"]])
    return np.datetime64(data.attrs["origin"].rstrip("Z"), "s") + seconds.astype("timedelta64[s]")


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


def iso_dates(data: xr.Dataset, times: Array) -> list[str]:
    """Times as ISO 8601 has them, with their offset if the record has a zone."""
    if not (zone := zone_of(data)):
        return np.datetime_as_string(dates(data, times)).tolist()
    moments = dates(data.assign_attrs(origin=_origin(data).isoformat()), times)
    return [moment.isoformat() for moment in pd.DatetimeIndex(moments, tz="UTC").tz_convert(zone)]


def in_words(data: xr.Dataset, times: Array) -> list[str]:
    """Times as text, with as many digits as they need."""
    if not has_dates(data):
        return [f"{time:,.12g}" for time in times]
    wall = to_wall(data, times)
    unit: Any = next(u for u in "Dms" if np.all(wall == wall.astype(f"datetime64[{u}]")))
    return [text.replace("T", " ") for text in np.datetime_as_string(wall, unit).tolist()]
