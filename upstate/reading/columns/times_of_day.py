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
    """The table with a column of whole moments for each role that had only a time of day."""
    table = _with_numbers_as_clocks(table, roles)
    _take_the_other_clock(table, roles)
    days = [name for name in roles.unused if naming.words(name) in (("date",), ("day",))]
    borrowed = set()
    for role in ("start", "end", "time"):
        kin = {*roles.options(role), *(n for n in roles.unused if naming.candidates(role, [n]))}
        clocks = [name for name in kin if _is_time_of_day(table, name, role != "time")]
        if len(clocks) != 1:
            continue
        own = _bare_dates(table, list(kin))
        dates = own or [name for name in days if holds_dates(table, name)]
        dates = dates or _bare_dates(table, roles.unused)  # whatever it is called
        if len(dates) != 1 or roles.given.get(role, dates[0]) not in (*clocks, *dates):
            continue
        if not own:
            borrowed.add(role)
        table, name = _with_moments(table, dates[0], clocks[0], needs_time=bool(own))
        roles.names = [n for n in roles.names if n != clocks[0] and n not in own] + [name]
        roles.taken[role] = name
    roles.overnight = "end" in borrowed
    return table


def _with_moments(table: Table, date: str, clock: str, needs_time: bool) -> tuple[Table, str]:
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
    """Beside an end that is a time of day, the start is one too, and not the date's midnight."""
    ends = roles.options("end")
    if len(ends) != 1 or roles.options("start") or not _is_time_of_day(table, ends[0], True):
        return
    if not _bare_dates(table, roles.unused):
        return
    lengths = {*roles.options("duration"), *roles.options("down")}
    others = [name for name in roles.unused if name not in {*ends, *lengths}]
    clocks = [name for name in others if _is_time_of_day(table, name, True)]
    if len(clocks) == 1:
        table.notes.append(f"Column {clocks[0]!r} was taken as the start of each outage.")
    roles.hinted["start"] = clocks
    roles.need("start")


def _with_numbers_as_clocks(table: Table, roles: Roles) -> Table:
    """Beside a column of dates, starts and ends such as 8.30 or 8.75 are times of day."""
    names = [*roles.options("start"), *roles.options("end")]
    days = [name for name in roles.unused if naming.words(name) == ("date",)]
    if len(names) != 2 or not days or not _bare_dates(table, days):
        return table
    seen = pd.concat([sample(table.frame[name], 2000) for name in names])
    if seen.empty or not seen.str.fullmatch(r"(?:[01]?\d|2[0-4])(?:[.,]\d+)?").all():
        return table
    values = numbers.to_numbers(seen.str.replace(",", "."), ".")
    minutes = np.rint(values % 1 * 100)
    is_decimal = minutes.max() >= 60 or not minutes.any()
    is_dotted = seen.str.fullmatch(r"\d+[.,]\d\d").all() and bool(np.any(minutes % 25))
    if not (is_decimal or is_dotted):
        raise DataError(
            f"Columns {naming.listing(names)} seem to hold times of day, in which 8.50 may be half "
            "past eight or ten to nine. Write them as 08:30."
        )
    hours = 24 if values.max() <= 1 else 1  # a spreadsheet's time is a share of the day
    for name in names:
        text = table.text(name).str.replace(",", ".")
        if is_decimal:
            seconds = pd.Series(3600 * hours * numbers.to_numbers(text, "."), text.index)
            clocks = seconds.map(_as_clock, na_action="ignore").astype("str").fillna(text)
        else:
            clocks = text.str.replace(".", ":", regex=False)
        table = table.with_column(name, clocks)
    form = {1: "hours", 24: "shares of a day"}[hours] if is_decimal else "hours and minutes"
    table.notes.append(f"Columns {naming.listing(names)} were read as times of day, in {form}.")
    return table


def _bare_dates(table: Table, names: list[str]) -> list[str]:
    return [name for name in names if holds_dates(table, name) and not _has_time(table, name)]


def _is_time_of_day(table: Table, name: str, may_be_elapsed: bool) -> bool:
    seen = sample(table.frame[name])
    if seen.empty:
        return False
    pattern = f"{TIME_OF_DAY}|{_ELAPSED}" if may_be_elapsed else TIME_OF_DAY
    return bool(seen.str.fullmatch(pattern).mean() > 0.5 or seen.str.fullmatch(_MILITARY).all())


def _has_time(table: Table, name: str) -> bool:
    seen = sample(table.frame[name])
    return bool(seen.str.replace("00:00:00", "").str.contains(r"\d:\d").any())


def _as_clock(since_midnight: float) -> str:
    minutes, seconds = divmod(round(since_midnight), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
