"""Where a record's downtime comes from, as a comparison tabulates it."""

import numpy as np
import xarray as xr

from upstate.data.calendars import has_dates
from upstate.data.cycle_times import CycleTimes
from upstate.data.cycles import Cycles
from upstate.data.timeline import Timeline
from upstate.data.units import SECONDS
from upstate.errors import collect_warnings
from upstate.estimators import breakdown

_MOST_PERIODS = 36
_DAYS = {"day": 1, "week": 7, "month": 30.4, "quarter": 91.3, "year": 365.25}


def handy_period(data: xr.Dataset, record: Cycles) -> str | float:
    """The finest period that gives no more than three dozen, and a few outages in each."""
    line = CycleTimes.of(record)
    span = float(line.end.max() - line.begin.min())
    most = float(np.clip(record.down.present.sum() / 3, 13, _MOST_PERIODS + 1))
    if has_dates(data):
        days = span * SECONDS[data.attrs["time_unit"]] / SECONDS["days"]
        if 4 <= days <= most * _DAYS["year"]:
            return next(name for name, length in _DAYS.items() if days / length <= most)
    power = 10 ** np.floor(np.log10(span / most))
    return float(next(k * power for k in (1, 2, 5, 10) if span / (k * power) <= most))


def tables(
    data: xr.Dataset, record: Cycles, level: float, target: float | None
) -> dict[str, xr.Dataset]:
    """`periods` and `causes`. Their warnings are in their notes."""
    if not Timeline.of(data, record, for_dates=False).lost.amount.any():
        return {}
    with collect_warnings():
        found = {"periods": breakdown(data, handy_period(data, record), level, target=target)}
        return found | (
            {"causes": breakdown(data, "cause", level)} if "cause" in data.coords else {}
        )
