"""A period that a user names, such as "2025-Q3" or "this month", on the record's clock."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from upstate.data.calendar.dates import Dates
from upstate.data.calendar.periods import to_time
from upstate.errors import DataError

CALENDAR = {"day": "D", "week": "W-SUN", "month": "M", "quarter": "Q-DEC", "year": "Y-DEC"}
# %F is the fiscal year, which for a calendar quarter is the plain one.
_LABELS = {"W": "%G-W%V", "M": "%Y-%m", "Q": "%F-Q%q", "Y": "%Y", "D": "%Y-%m-%d"}
_SHIFTS = {"last": -1, "this": 0, "next": 1}
_YEARS_AWAY = 20  # within which four digits are a year, and not a length


class Named(NamedTuple):
    """Hold a period's start and end on the record's clock, with its name, such as "2025-Q3"."""

    start: float
    end: float
    name: str


def to_named(dates: Dates, period: Any, now: float) -> Named | None:
    """Return the start, end and name of the period that a user gave, or None for a plain length.

    The period is a pair of moments, "START..END", or a calendar period such as "2025-Q3" or "this
    month". `now` is when the record ends.
    """
    if isinstance(period, pd.Interval):
        period = period.left, period.right
    if isinstance(period, str):
        ends = re.split(r"\.\.| to ", period)
        if len(ends) == 2:
            period = ends
    if isinstance(period, tuple | list):
        if len(period) != 2:
            raise DataError(f"period takes a start and an end; got {period!r}.")
        start, end = (to_time(dates, moment, now, "period") for moment in period)
        if not -np.inf < start < end < np.inf:
            raise DataError(f"period must end after it starts; got {tuple(period)!r}.")
        return Named(start, end, " to ".join(dates.in_words(np.array([start, end]))))
    if isinstance(period, str):
        period = _parse_calendar_period(dates, period, now)
    if not isinstance(period, pd.Period):
        return None
    _require_dates(dates, period)
    start, end = dates.from_wall(pd.DatetimeIndex([period.start_time, (period + 1).start_time]))
    form = _LABELS.get(period.freqstr[0])
    name = period.start_time.strftime(form) if form == _LABELS["W"] else period.strftime(form)
    return Named(float(start), float(end), name)


def _require_dates(dates: Dates, period: Any) -> None:
    """Raise a `DataError` that names the period if the record has no dates."""
    if not dates.known:
        raise DataError(
            f"The record has no dates, so it has no {period}. Read a log with timestamps, or give "
            "period= (--period) a length such as '90 days'."
        )


def _parse_calendar_period(dates: Dates, given: str, now: float) -> pd.Period | None:
    """Return the calendar period that text such as "last month" or "2025-Q3" names, or None.

    `now` is the time on the record's clock from which "last", "this" and "next" count.
    """
    text = given.strip().casefold()
    relative = re.fullmatch(rf"({'|'.join(_SHIFTS)}) +({'|'.join(CALENDAR)})", text)
    if relative:
        _require_dates(dates, repr(given))
    today = pd.Timestamp(dates.to_wall(np.array([now]))[0]) if dates.known else None
    if relative and today:
        present = today.to_period(CALENDAR[relative[2]])
        # A record that ends as a period does has nothing of the one that follows: that is "next".
        begins_now = relative[1] == "next" and today - present.start_time < pd.Timedelta(seconds=1)
        return present if begins_now else present + _SHIFTS[relative[1]]
    if re.fullmatch(r"\d{4}", text):
        year = int(text)
        is_year = today and abs(year - today.year) <= _YEARS_AWAY and year % 100 != 0
        return pd.Period(text, "Y") if is_year else None
    try:
        if week := re.fullmatch(r"(\d{4})-?w(\d\d)", text):
            return pd.Timestamp.fromisocalendar(int(week[1]), int(week[2]), 1).to_period("W-SUN")
        text = re.sub(r"^(q\d)[- ](\d{4})$", r"\2-\1", text)
        if re.fullmatch(r"\d{4}(?:[- ]?q\d|-\d\d|-\d\d-\d\d)", text):
            return pd.Period(re.sub(r"[- ]?q", "Q", text))
    except ValueError:
        raise DataError(
            f"The calendar has no {given!r}. Write a period like 2025-Q3, 2025-07 or 2025."
        ) from None
    return None
