"""Where a record's downtime comes from, as a comparison tabulates it."""

from contextlib import suppress

import numpy as np
import xarray as xr

from upstate.data.record import Record
from upstate.data.units import SECONDS
from upstate.errors import DataError, collect_warnings
from upstate.estimators import breakdown

_MOST_PERIODS = 36
_DAYS = {"day": 1, "week": 7, "month": 30.4, "quarter": 91.3, "year": 365.25}


def handy_period(record: Record) -> str | float:
    """The finest period that gives no more than three dozen, and a few outages in each."""
    line = record.cycles.times
    span = float(line.end.max() - line.begin.min())
    most = float(np.clip(record.cycles.down.present.sum() / 3, 13, _MOST_PERIODS + 1))
    if record.dates.known:
        days = span * SECONDS[record.unit] / SECONDS["days"]
        if 4 <= days <= most * _DAYS["year"]:
            return next(name for name, length in _DAYS.items() if days / length <= most)
    power = 10 ** np.floor(np.log10(span / most))
    return float(next(k * power for k in (1, 2, 5, 10) if span / (k * power) <= most))


def tables(record: Record, level: float, target: float | None) -> dict[str, xr.Dataset]:
    """`periods` and `causes`. Their warnings are in their notes."""
    if not record.timeline.lost.amount.any():
        return {}
    found = {}
    with collect_warnings():
        with suppress(DataError):  # the comparison warns if the cycles have lost their dates
            found["periods"] = breakdown(record, handy_period(record), level, target=target)
        if "cause" in record.data.coords:
            found["causes"] = breakdown(record, "cause", level)
    return found
