"""The periods into which a record is cut."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from upstate.data.arrays import Array
from upstate.data.calendar.dates import Dates
from upstate.data.calendar.named_periods import CALENDAR
from upstate.data.calendar.periods import to_period
from upstate.errors import DataError

_MOST_PERIODS = 20_000


class Periods(NamedTuple):
    """Holds the edges of successive periods, and a label for each period."""

    edges: Array
    """On the record's clock. The first and the last may lie beyond the record."""
    labels: Array


def of_calendar(dates: Dates, name: str, begin: float, end: float) -> Periods:
    """Return the local calendar periods that cover `begin` to `end`, and a spare each side.

    `name` is "day", "week" (ISO), "month", "quarter" or "year". It raises if there are no dates.
    """
    if not dates.known:
        raise DataError(
            f"The record has no dates, so it has no calendar {name}s. Read a log with timestamps, "
            "or ask for equal periods: by a number in the record's unit or, if it has a unit of "
            "time, by a length such as '30 days'."
        )
    # Dates are rounded to the second, so take a period to spare on each side.
    first, last = (
        pd.Timestamp(wall).to_period(CALENDAR[name])
        for wall in dates.to_wall(np.array([begin, end]))
    )
    _check_count(last.ordinal - first.ordinal, name)
    periods = pd.period_range(first - 1, last + 2)
    starts = periods.to_timestamp(how="start")
    if name == "week":
        labels = starts.strftime("%G-W%V")
    elif name == "quarter":
        labels = periods.strftime("%Y-Q%q")
    else:
        labels = periods.astype(str)
    return Periods(dates.from_wall(starts), np.array(list(labels[:-1])))


def of_length(dates: Dates, by: Any, begin: float, end: float) -> Periods:
    """Return equal periods of the length `by`, from `begin` until they cover `end`."""
    length = to_period(dates, by, "by")
    _check_count((end - begin) / length, by)
    edges = begin + length * np.arange(max(np.ceil((end - begin) / length - 1e-9), 1) + 1)
    words = dates.in_words(edges)
    return Periods(edges, np.array([f"{a} to {b}" for a, b in pairwise(words)]))


def _check_count(count: float, by: Any) -> None:
    """Raise if `by` makes too many periods."""
    if count > _MOST_PERIODS:
        raise DataError(
            f"by={by!r} makes {count:,.0f} periods, and the most is {_MOST_PERIODS:,}. "
            "Use longer ones."
        )
