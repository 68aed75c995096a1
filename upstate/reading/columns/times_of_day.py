"""Join a date in one column to the time of day in another."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from upstate.data.calendar.lengths import to_seconds
from upstate.errors import DataError
from upstate.reading.columns import naming
from upstate.reading.columns.naming import Roles
from upstate.reading.table import Table, is_blank, sample
from upstate.reading.times import numbers
from upstate.reading.times.clock import holds_dates
from upstate.reading.times.timestamps import TIME_OF_DAY

_MILITARY = r"([01]?\d|2[0-3])([0-5]\d)"
_ELAPSED = r"\d+\.\d+ s|[01] days?,? \d\d?:\d\d:\d\d"
"""A spreadsheet keeps a time such as 25:30 as a length."""


def joined(table: Table, roles: Roles) -> Table:
    """Return the table with a column "date + time" for each role that had only a time of day.

    The roles are "start", "end" and "time", and `roles` is updated to use the new columns. A time
    with no date of its own borrows the row's.
    """
    table = _with_numbers_as_clocks(table, roles)
    _take_the_other_clock(table, roles)
    day_columns = [name for name in roles.unused if naming.words(name) in (("date",), ("day",))]
    borrowed = set()
    for role in ("start", "end", "time"):
        by_name = [name for name in roles.unused if naming.candidates(role, [name])]
        related = {*roles.options(role), *by_name}
        may_be_elapsed = role != "time"
        clocks = [name for name in related if _is_time_of_day(table, name, may_be_elapsed)]
        if len(clocks) != 1:
            continue
        own_dates = _bare_dates(table, list(related))
        dates = own_dates or [name for name in day_columns if holds_dates(table, name)]
        dates = dates or _bare_dates(table, roles.unused)  # whatever it is called
        if len(dates) != 1 or roles.given.get(role, dates[0]) not in (*clocks, *dates):
            continue
        if not own_dates:
            borrowed.add(role)
        table, name = _with_moments(table, dates[0], clocks[0], needs_time=bool(own_dates))
        replaced = {clocks[0], *own_dates}
        roles.names = [other for other in roles.names if other not in replaced] + [name]
        roles.taken[role] = name
    roles.overnight = "end" in borrowed
    return table


def _with_moments(table: Table, date: str, clock: str, needs_time: bool) -> tuple[Table, str]:
    """Return the table with a column that joins a date to a time of day, and that column's name."""
    day = table.text(date).str.replace(r"[T ]00:00:00(?:\.0+)?$", "", regex=True)
    time = table.text(clock).str.replace(f"^{_MILITARY}$", r"\1:\2", regex=True)
    if time.str.fullmatch(_ELAPSED).any():
        elapsed = (cell for cell in time.unique() if re.fullmatch(_ELAPSED, cell))
        time = time.map({cell: _as_clock(to_seconds(cell)) for cell in elapsed}).fillna(time)
    if needs_time:
        lacking = is_blank(time) & ~is_blank(day)
        table = table.refuse_later(clock, lacking, "is not a time", "Fill it in")
    name = f"{date} + {clock}"
    table = replace(table, past_midnight=(*table.past_midnight, name))
    return table.with_column(name, (day + " " + time).mask(is_blank(time), "")), name


def _take_the_other_clock(table: Table, roles: Roles) -> None:
    """If the end is a time of day and no start is named, take another time of day as the start.

    The start is then not the date's midnight, so raise unless there is just one such column.
    """
    ends = roles.options("end")
    if len(ends) != 1 or roles.options("start"):
        return
    if not _is_time_of_day(table, ends[0], may_be_elapsed=True):
        return
    if not _bare_dates(table, roles.unused):
        return
    lengths = {*roles.options("duration"), *roles.options("down")}
    others = [name for name in roles.unused if name not in {*ends, *lengths}]
    clocks = [name for name in others if _is_time_of_day(table, name, may_be_elapsed=True)]
    if len(clocks) == 1:
        table.notes.append(f"Column {clocks[0]!r} was taken as the start of each outage.")
    roles.hinted["start"] = clocks
    roles.need("start")


def _with_numbers_as_clocks(table: Table, roles: Roles) -> Table:
    """Return the table with starts and ends such as 8.30 or 8.75 written as times of day.

    This is done only beside a column of bare dates. The numbers may be hours and minutes, decimal
    hours or shares of a day. Raise if the cells do not show which.
    """
    names = [*roles.options("start"), *roles.options("end")]
    days = [name for name in roles.unused if naming.words(name) == ("date",)]
    if len(names) != 2 or not days or not _bare_dates(table, days):
        return table
    seen = pd.concat([sample(table.frame[name], 2000) for name in names])
    if seen.empty or not seen.str.fullmatch(r"(?:[01]?\d|2[0-4])(?:[.,]\d+)?").all():
        return table
    values = numbers.to_numbers(seen.str.replace(",", "."), ".")
    hundredths = np.rint(values % 1 * 100)
    is_decimal = hundredths.max() >= 60 or not hundredths.any()
    is_dotted = seen.str.fullmatch(r"\d+[.,]\d\d").all() and bool(np.any(hundredths % 25))
    if not (is_decimal or is_dotted):
        raise DataError(
            f"Columns {naming.listing(names)} seem to hold times of day, in which 8.50 may be half "
            "past eight or ten to nine. Write them as 08:30."
        )
    are_shares_of_day = values.max() <= 1  # as a spreadsheet's times are
    hours_per_unit = 24 if are_shares_of_day else 1
    for name in names:
        text = table.text(name).str.replace(",", ".")
        if is_decimal:
            seconds = pd.Series(3600 * hours_per_unit * numbers.to_numbers(text, "."), text.index)
            clocks = seconds.map(_as_clock, na_action="ignore").astype("str").fillna(text)
        else:
            clocks = text.str.replace(".", ":", regex=False)
        table = table.with_column(name, clocks)
    form = "hours and minutes"
    if is_decimal:
        form = "shares of a day" if are_shares_of_day else "hours"
    table.notes.append(f"Columns {naming.listing(names)} were read as times of day, in {form}.")
    return table


def _bare_dates(table: Table, names: list[str]) -> list[str]:
    """Return those of the columns that hold dates with no time of day."""
    return [name for name in names if holds_dates(table, name) and not _has_time(table, name)]


def _is_time_of_day(table: Table, name: str, may_be_elapsed: bool) -> bool:
    """Tell whether a column mostly holds times of day, such as 14:05, or only ones such as 1405.

    With `may_be_elapsed`, the lengths that a spreadsheet makes of times such as 25:30 count too.
    """
    seen = sample(table.frame[name])
    if seen.empty:
        return False
    pattern = f"{TIME_OF_DAY}|{_ELAPSED}" if may_be_elapsed else TIME_OF_DAY
    return bool(seen.str.fullmatch(pattern).mean() > 0.5 or seen.str.fullmatch(_MILITARY).all())


def _has_time(table: Table, name: str) -> bool:
    """Tell whether a column's dates have times of day other than midnight."""
    seen = sample(table.frame[name])
    return bool(seen.str.replace("00:00:00", "").str.contains(r"\d:\d").any())


def _as_clock(since_midnight: float) -> str:
    """Return seconds since midnight as "HH:MM:SS"."""
    minutes, seconds = divmod(round(since_midnight), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
