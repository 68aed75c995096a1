"""A period or a moment that a user asks about, in the record's unit."""

import datetime as dt
import re
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from upstate.data.arrays import Array
from upstate.data.calendar.dates import Dates, relative_date
from upstate.data.calendar.lengths import to_length
from upstate.data.units import SECONDS
from upstate.errors import DataError

_CALENDAR = re.compile(r"(\d+(?:\.\d+)?|an?)? ?(month|quarter|year|week|day)s?")
_DAYS = {"month": 365.25 / 12, "quarter": 365.25 / 4, "year": 365.25, "week": 7, "day": 1}
_ROUND_DAYS = (365.25, 90, 30, 7, 1)


def to_period(dates: Dates, period: Any, argument: str = "period") -> float:
    """Return a number, a timedelta or words such as "90 days" as a length in the record's unit.

    It must be positive. A month is a twelfth of a year. `argument` is the name to give in an error.
    """
    given = period
    match = _CALENDAR.fullmatch(period.strip().casefold()) if isinstance(period, str) else None
    if match:
        number = 1.0 if match[1] in (None, "a", "an") else float(match[1])
        period = dt.timedelta(days=number * _DAYS[match[2]])
    if isinstance(period, str | dt.timedelta | np.timedelta64):
        period = to_length(period, dates.unit, argument)
        if not period > 0:
            raise DataError(f"{argument} must be one positive time; got {given!r}.")
    check_positive_time(period, argument)
    return float(period)


def default_period(dates: Dates, spans: Array, has_target: bool) -> float:
    """Return the length of period to use if the user gave none, in the record's unit.

    `spans` is for how long each system was watched. With a target the period is a year, and without
    one the longest round period within half the longest span. If none fits, or the unit is not
    known, it is a quarter of the mean span.
    """
    if dates.unit in SECONDS:
        for days in _ROUND_DAYS:
            period = days * SECONDS["days"] / SECONDS[dates.unit]
            if has_target or period <= spans.max() / 2:
                return period
    return float(spans.mean()) / 4


def to_time(dates: Dates, given: Any, start: float, argument: str) -> float:
    """Return a date, a number or a length counted from `start` as a time on the record's clock."""
    if isinstance(given, Real) and not isinstance(given, bool | np.timedelta64):
        return float(given)
    value = relative_date(given, dates.zone) or given
    if isinstance(value, str):
        text = value.strip()
        if text.removeprefix("-").replace(".", "", 1).isdecimal() and not dates.known:
            return float(text)
        try:
            value = dt.datetime.fromisoformat(text)
        except ValueError:
            # Digits alone may be a year, and 01/02/2024 is either of two days.
            value = text if any(map(str.isalpha, text)) else None
    if isinstance(value, dt.date | np.datetime64):
        return _date_on_clock(dates, pd.Timestamp(value), argument)
    advice = (
        f"{argument} must be a date written like 2024-06-01 or 2024-06-01 14:30, a number on the "
        f"record's clock, or a length from its start such as '90 days'; got {given!r}."
    )
    if not isinstance(value, str | dt.timedelta | np.timedelta64):
        raise DataError(advice)
    try:
        return start + to_period(dates, value, argument)
    except DataError as error:
        raise DataError(advice if dates.known else f"{advice} {error}") from None


def _date_on_clock(dates: Dates, date: pd.Timestamp, argument: str) -> float:
    """Return a date as a time on the record's clock, or raise if the record cannot place it."""
    if not dates.known:
        raise DataError(f"The record has no dates, so give {argument} as a number on its clock.")
    if date.tz is not None and not dates.zone:
        raise DataError(
            f"{argument} has a time zone and the record's times have none. Leave its offset out, "
            "or read the record with timezone= (--timezone)."
        )
    return float(dates.from_wall(pd.DatetimeIndex([date]))[0])


def check_times(values: ArrayLike, name: str) -> Array:
    """Return the argument `name` as a vector of times, or raise unless all are finite and ≥ 0."""
    if np.asarray(values).dtype.kind in "mM":
        raise DataError(
            f"{name} must be plain numbers in the record's unit. Divide by that unit, as in "
            f"{name} / np.timedelta64(1, 'h')."
        )
    try:
        times = np.atleast_1d(np.asarray(values, float))
    except (TypeError, ValueError):
        times = np.array([np.nan])
    if times.ndim != 1 or not times.size or not np.all((times >= 0) & np.isfinite(times)):
        raise DataError(f"{name} must be one or more finite times, zero or more; got {values!r}.")
    return times


def check_positive_time(value: ArrayLike, name: str) -> None:
    """Raise a `DataError` unless the argument `name` is a single finite, positive time."""
    if np.ndim(value) or not check_times(value, name)[0] > 0:
        raise DataError(f"{name} must be one positive time; got {value!r}.")
