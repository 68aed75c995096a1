"""Lengths of time as people write them, such as "2h 15m"."""

import datetime as dt
import re
from typing import Any

import numpy as np
import pandas as pd

from upstate.data import units
from upstate.errors import DataError, flag

SPACERS = "[ '’\u00a0\u202f\u2009]"
_LONGEST_DURATION = 200  # characters: longer text is not tried as a duration
_AMOUNT = r"(\d+(?:[.,]\d+)?|\.\d+)"
_PART = re.compile(rf"{_AMOUNT}\s*([a-z]+)\.?[\s,]*(?:and\s+)?")
_CLOCK = re.compile(
    r"(?:(\d+)(?:\s*d(?:ays?)?,?\s*|[ .:](?=\d+:\d+:)))?(\d+):([0-5]?\d)(:[0-5]?\d(?:[.,]\d+)?)?"
)


def to_seconds(cell: str, minutes_first: bool = False) -> float:
    """Return a duration such as "1:30:00", "2h 15m" or "PT90M" in seconds, or NaN if it is none.

    With `minutes_first`, "1:30" is minutes and seconds, and not hours and minutes.
    """
    if len(cell) > _LONGEST_DURATION:
        return np.nan
    text = cell.strip().casefold()
    if clock := _CLOCK.fullmatch(text):
        days, hours, minutes, seconds = clock.groups()
        total = 86400 * int(days or 0) + 3600 * int(hours) + 60 * int(minutes)
        if seconds is None:
            return total / 60 if minutes_first else total
        return total + float(seconds[1:].replace(",", "."))
    if iso := re.fullmatch(r"p([\d.,]+w)?([\d.,]+d)?(?:t([\d.,hms]+))?", text):
        text = "".join(filter(None, iso.groups()))
    text = re.sub(r"(?<=\dh)(\d\d)$", r"\1m", text)  # 2h15
    text = re.sub(rf"(?<=\d){SPACERS}(?=\d{{3}}\b)", "", text)
    parts = _PART.findall(text)
    if not parts or _PART.sub("", text) or any(unit not in units.SPELLINGS for _, unit in parts):
        return np.nan
    if any(re.fullmatch(r"[1-9]\d{0,2},\d{3}", amount) for amount, _ in parts):
        return np.nan  # a thousand times either way
    return sum(
        float(amount.replace(",", ".")) * units.SECONDS[units.SPELLINGS[unit]]
        for amount, unit in parts
    )


def seconds_of(length: Any, argument: str) -> float:
    """Return the seconds in a timedelta, or in a pandas offset such as `Hour()`.

    `argument` is the name to give in the error if the length is not fixed.
    """
    try:
        if hasattr(length, "nanos"):
            return length.nanos / 1e9
        return pd.Timedelta(length).total_seconds()
    except (ValueError, OverflowError):
        raise DataError(f"{flag(argument)} needs a fixed length of time; got {length!r}.") from None


def to_length(value: Any, unit: str, argument: str) -> float:
    """Return a number, a timedelta or text such as "5 min" as a length of time in `unit`.

    None gives zero. `argument` is the name to give in an error.
    """
    if isinstance(value, dt.timedelta | np.timedelta64 | pd.offsets.BaseOffset):
        value = f"{seconds_of(value, argument):f} s"
    try:
        length = float(value or 0)
    except (ValueError, TypeError, OverflowError):
        length = to_seconds(str(value))
        if not unit and not np.isnan(length):
            raise DataError(
                f"{flag(argument)} has a unit, and the file's times have none. "
                f"Give theirs with {flag('time_unit')}."
            ) from None
        length = length / units.seconds_in(unit) if unit else length
    if not 0 <= length < np.inf:
        raise DataError(
            f"{flag(argument)} must be a length of time, such as 0.5 or '5 min'; got {value!r}."
        )
    return length
