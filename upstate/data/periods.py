"""A period or a moment that a user asks about, in the record's unit."""

import datetime as dt
import re
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from upstate.data.calendars import from_wall, has_dates, zone_of
from upstate.data.cycles import Cycles
from upstate.data.dataset import check_positive_time
from upstate.data.lengths import to_length
from upstate.data.units import SECONDS
from upstate.errors import DataError

_CALENDAR = re.compile(r"(\d+(?:\.\d+)?|an?)? ?(month|quarter|year|week|day)s?")
_DAYS = {"month": 365.25 / 12, "quarter": 365.25 / 4, "year": 365.25, "week": 7, "day": 1}
_ROUND_DAYS = (365.25, 90, 30, 7, 1)


def to_period(data: xr.Dataset, period: Any, argument: str = "period") -> float:
    """From a number, a timedelta, or words such as "90 days". A month is a twelfth of a year."""
    given = period
    if isinstance(period, str) and (found := _CALENDAR.fullmatch(period.strip().casefold())):
        number = 1.0 if found[1] in (None, "a", "an") else float(found[1])
        period = dt.timedelta(days=number * _DAYS[found[2]])
    if isinstance(period, str | dt.timedelta | np.timedelta64):
        period = to_length(period, data.attrs.get("time_unit", ""), argument)
        if not period > 0:
            raise DataError(f"{argument} must be one positive time; got {given!r}.")
    check_positive_time(period, argument)
    return float(period)


def default_period(data: xr.Dataset, record: Cycles, has_target: bool) -> float:
    """A year for a target; else the longest round period within half the record."""
    spans = record.spans
    unit = data.attrs.get("time_unit", "")
    periods = (
        [days * SECONDS["days"] / SECONDS[unit] for days in _ROUND_DAYS] if unit in SECONDS else []
    )
    fitting = (period for period in periods if has_target or period <= spans.max() / 2)
    return next(fitting, float(spans.mean()) / 4)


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
