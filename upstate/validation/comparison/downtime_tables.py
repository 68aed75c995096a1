"""Where a record's downtime comes from, as a comparison tabulates it."""

from contextlib import suppress

import numpy as np
import xarray as xr

from upstate.data.record import Record
from upstate.data.units import SECONDS
from upstate.errors import DataError, collect_warnings
from upstate.estimators import breakdown

_LEAST_PERIODS, _MOST_PERIODS = 12, 36  # the range of the limit on the number of periods
_OUTAGES_A_PERIOD = 3  # on average, within that range
_DAYS = {"day": 1, "week": 7, "month": 30.4, "quarter": 91.3, "year": 365.25}


def handy_period(record: Record) -> str | float:
    """Return the finest period that cuts the record into up to three dozen, of a few outages each.

    It is a name such as "month" if the record has dates and a span that suits one, and else a round
    length in the record's unit.
    """
    times = record.cycles.times
    span = float(times.end.max() - times.begin.min())
    supported = record.cycles.down.present.sum() / _OUTAGES_A_PERIOD
    most = float(np.clip(supported, _LEAST_PERIODS + 1, _MOST_PERIODS + 1))
    if record.dates.known:
        days = span * SECONDS[record.unit] / SECONDS["days"]
        if 4 <= days <= most * _DAYS["year"]:
            return next(name for name, length in _DAYS.items() if days / length <= most)
    power = 10 ** np.floor(np.log10(span / most))
    return float(next(k * power for k in (1, 2, 5, 10) if span / (k * power) <= most))


def tables(record: Record, level: float, target: float | None) -> dict[str, xr.Dataset]:
    """Return the breakdowns of downtime `periods` and `causes`, as far as the record allows.

    Their warnings are in their notes, and are not raised.
    """
    if not record.timeline.lost.amount.any():
        return {}
    breakdowns = {}
    with collect_warnings():
        with suppress(DataError):  # the comparison warns if the cycles have lost their dates
            breakdowns["periods"] = breakdown(record, handy_period(record), level, target=target)
        if "cause" in record.data.coords:
            breakdowns["causes"] = breakdown(record, "cause", level)
    return breakdowns
