"""Recognise numbers that stand for dates: Excel's days, and Unix time."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from upstate.data import units
from upstate.data.arrays import Array
from upstate.reading.table import Table


class _Serial(NamedTuple):
    """Describe one way to write a date as a number."""

    low: float
    high: float
    """Numbers from `low` to `high` may be dates of this kind."""
    seconds: float
    """The length of one step."""
    epoch: int = 0
    """The number for 1970-01-01."""


_SERIALS = {
    "Excel dates": _Serial(25_569, 73_051, seconds=86400.0, epoch=25_569),
    "Unix time in seconds": _Serial(3e8, 4.2e9, seconds=1.0),
    "Unix time in milliseconds": _Serial(3e11, 4.2e12, seconds=1e-3),
    "Unix time in microseconds": _Serial(3e14, 4.2e15, seconds=1e-6),
    "Unix time in nanoseconds": _Serial(3e17, 4.2e18, seconds=1e-9),
}


def are_recent_dates(values: Array, excel_shift: int) -> bool:
    """Tell whether bare numbers are very likely Excel or Unix times, all between 2000 and 2040."""
    known = values[~np.isnan(values)]
    if not known.size or np.abs(known).max() > 1e20:
        return False
    for serial in _SERIALS.values():
        is_excel = serial.seconds > 1
        epoch = serial.epoch - excel_shift if is_excel else serial.epoch
        seconds = (np.array([known.min(), known.max()]) - epoch) * serial.seconds
        first_year, last_year = 1970 + seconds / units.SECONDS["years"]
        if first_year > 2000 and last_year < 2040 and (not is_excel or np.any(known % 1)):
            return True
    return False


def as_dates(values: Array, table: Table) -> tuple[str, Array] | None:
    """Return the kind of date that these numbers are and the datetime64 dates, or else None."""
    for kind, serial in _SERIALS.items():
        is_excel = serial.seconds > 1
        shifted = values + (table.excel_shift or 0) if is_excel else values
        known = shifted[~np.isnan(shifted)]
        if known.size and serial.low <= known.min() and known.max() <= serial.high:
            # A day's fraction is often written to too few digits to give the exact second.
            step = 1000 if is_excel else 1
            millis = np.rint((shifted - serial.epoch) * serial.seconds * 1000 / step) * step
            return kind, pd.to_datetime(millis, unit="ms").to_numpy("datetime64[us]")
    return None
