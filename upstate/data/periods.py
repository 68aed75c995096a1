"""A period that a user asks about, in the record's unit."""

import datetime as dt
import re
from typing import Any

import numpy as np
import xarray as xr

from upstate.data.dataset import check_positive_time
from upstate.data.reading.numbers import to_length
from upstate.errors import DataError

_CALENDAR = re.compile(r"(\d+(?:\.\d+)?|an?)? ?(month|quarter|year|week|day)s?")
_DAYS = {"month": 365.25 / 12, "quarter": 365.25 / 4, "year": 365.25, "week": 7, "day": 1}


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
