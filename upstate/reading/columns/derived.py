"""Columns that the file only implies: a name or a date in parts, and a fixed length."""

import calendar
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from upstate.data.calendar.lengths import to_seconds
from upstate.data.units import SPELLINGS
from upstate.reading.columns import filters, naming
from upstate.reading.options import Options
from upstate.reading.table import Table, as_text, is_blank, sample
from upstate.reading.times.clock import holds_dates, is_date

_PARTS = {
    **dict.fromkeys(("year", "yr", "yyyy", "jahr"), "year"),
    **dict.fromkeys(("month", "mon", "mo", "monat"), "month"),
    **dict.fromkeys(("day", "dy", "dd", "tag"), "day"),
    **dict.fromkeys(("hour", "hr", "hh", "stunde"), "hour"),
    **dict.fromkeys(("minute", "min"), "minute"),
    **dict.fromkeys(("second", "sec"), "second"),
}
_DAY_ZERO, _SERIAL_DAYS = "1899-12-30", (36_526, 51_136)  # Excel's, for 2000 to 2040
_MONTHS = {name.casefold(): f"{k:02}" for k, name in enumerate(calendar.month_abbr) if k}


def add(table: Table, options: Options) -> tuple[Table, Options]:
    """Return the table with the columns that it only implies, and the options updated to match.

    They are a system's name from several columns, one length for every row, dates from a
    spreadsheet's day numbers or from their parts, and lengths joined to their units or their
    minutes.
    """
    if options.system_parts:
        parts = [naming.require(part, table.names, "system") for part in options.system_parts]
        table, name = table.with_name(parts)
        options = replace(options, columns=options.columns | {"system": name})
    length = options.columns.get("duration")
    if length and not naming.find(length, table.names):
        is_number = table.headed and np.isfinite(pd.to_numeric(length, errors="coerce"))
        if is_number or np.isfinite(to_seconds(length)):
            table = table.with_column(length, pd.Series(length, table.frame.index, dtype="str"))
            table.notes.append(f"Every row was taken as an outage that lasts {length}.")
    if table.export:
        return table, options
    table = _with_serial_days_as_dates(table, options)
    table = _with_units_in_cells(table)
    table = _with_hours_and_minutes_joined(table, options)
    return _dates_from_parts(table, options), options


def _with_serial_days_as_dates(table: Table, options: Options) -> Table:
    """Return the table with Excel's day numbers, in any column called a date, written as dates.

    A spreadsheet that loses a column's format shows its dates as numbers of days. They stay numbers
    if the options say that the times are numbers.
    """
    if options.time_unit and options.window is None:
        return table
    if options.window is not None and not any(map(is_date, options.window)):
        return table
    for name in (name for name in table.names if "date" in naming.words(name)):
        if not sample(table.frame[name]).str.fullmatch(r"[345]\d{4}").all():
            continue
        days = pd.to_numeric(table.text(name), errors="coerce") + (table.excel_shift or 0)
        dates = pd.to_datetime(days.where(days.between(*_SERIAL_DAYS)), unit="D", origin=_DAY_ZERO)
        if dates.notna().any() and dates.notna().equals(days.notna()):
            table.notes.append(f"Numbers in column {name!r} were read as Excel dates.")
            text = dates.dt.strftime("%Y-%m-%d").astype("str").fillna(table.text(name))
            table = table.with_column(name, text)
    return table


def _with_units_in_cells(table: Table) -> Table:
    """Return the table with each length followed by its row's unit, as in "3 days".

    This is done only if a column of units differs from row to row. That column is then dropped.
    """
    for unit_column in (name for name in table.names if naming.key(name) in ("unit", "units")):
        words = set(sample(table.frame[unit_column], 2000).str.lower())
        units = {SPELLINGS.get(word) for word in words}
        if len(units) < 2 or None in units or max(map(len, words)) == 1:
            continue
        for role in ("up", "down", "duration"):
            for name in naming.candidates(role, table.names):
                table.notes.append(f"Each cell of {name!r} was read in its row's unit.")
                cells = table.text(name)
                worded = cells.mask(cells != "", cells + " " + table.text(unit_column))
                table = table.with_column(name, worded)
        return replace(table, frame=table.frame.drop(columns=unit_column))
    return table


def _with_hours_and_minutes_joined(table: Table, options: Options) -> Table:
    """Return the table with columns of whole hours and of minutes made one length, as "2h 15m".

    The length replaces the hours, and the minutes are dropped. A table with no such pair, or whose
    lengths or ends the user named, comes back as it is.
    """
    hours, minutes = naming.find("hours", table.names), naming.find("minutes", table.names)
    if not (hours and minutes) or options.columns.keys() & {"duration", "down", "up", "end"}:
        return table
    hour_cells, minute_cells = table.text(hours), table.text(minutes)
    whole_hours = hour_cells.str.fullmatch(r"\d*").all()
    if not (whole_hours and minute_cells.str.fullmatch(r"(?:[0-5]?\d)?").all()):
        return table
    table.notes.append(f"Columns {hours!r} and {minutes!r} were added up.")
    lengths = hour_cells.replace("", "0") + "h " + minute_cells.replace("", "0") + "m"
    table = table.with_column(hours, lengths.mask((hour_cells == "") & (minute_cells == ""), ""))
    return replace(table, frame=table.frame.drop(columns=minutes))


def _dates_from_parts(table: Table, options: Options) -> Table:
    """Return the table with columns of year, month and day, and any time, joined into dates.

    Year, month and day become "date"; start year, start month and start day, "start date". The
    parts are dropped, unless the options keep them or filter by them.
    """
    groups = _columns_of_parts(table, options)
    shared_year = groups.get("", {}).get("year")
    joined: set[str] = set()
    for prefix, columns in groups.items():
        parts = columns
        if shared_year is not None and "month" in columns:
            parts = {"year": shared_year} | columns
        name = f"{prefix} date".strip()
        if not parts.keys() >= {"year", "month", "day"} or naming.find(name, table.names):
            continue
        if not prefix and any(holds_dates(table, other) for other in table.names):
            continue
        table.notes.append(f"Columns {naming.listing([*parts.values()])} make {name!r}.")
        frame = table.frame.copy(deep=False)
        frame.insert(min(map(table.names.index, columns.values())), name, _as_date(table, parts))
        table = replace(table, frame=frame)
        joined |= set(parts.values())
    wanted = {naming.find(name, table.names) for name in options.carried}
    wanted |= filters.columns_in(options.where, table) | filters.columns_in(options.planned, table)
    return replace(table, frame=table.frame.drop(columns=[*joined - wanted])) if joined else table


def _columns_of_parts(table: Table, options: Options) -> dict[str, dict[str, str]]:
    """Group the columns that name a part of a date, as in {"start": {"year": "Start year"}}."""
    groups: dict[str, dict[str, str]] = defaultdict(dict)
    given = {naming.find(name, table.names) for name in options.columns.values()}
    for name in table.names:
        words = naming.words(name)
        part_words = [word for word in words if word in _PARTS]
        if len(part_words) == 1 and name not in given:
            prefix = " ".join(word for word in words if word not in (part_words[0], "of"))
            groups[prefix][_PARTS[part_words[0]]] = name
    return groups


def _digits(text: pd.Series) -> pd.Series:
    """Return the cells with each whole number in two or more digits, however it was written."""
    number = pd.to_numeric(text.str.replace(",", "."), errors="coerce").astype(float)
    return text.mask(number % 1 == 0, as_text(number).str.zfill(2))


def _as_date(table: Table, columns: dict[str, str]) -> pd.Series:
    """Return each row's date as text, year first, from the column for each of its parts."""
    cells = {part: _digits(table.text(name)) for part, name in columns.items()}
    named = cells["month"].str.lower().str[:3].map(_MONTHS)
    cells["month"] = cells["month"].mask(named.notna(), named)
    year = cells["year"].mask(cells["year"].str.len() == 2, "20" + cells["year"])
    text = year + "-" + cells["month"] + "-" + cells["day"]
    if "hour" in cells:
        clock = cells["hour"] + ":" + cells.get("minute", "00") + ":" + cells.get("second", "00")
        text += " " + clock.mask(cells["hour"].str.contains(":"), cells["hour"])
    remark = cells["year"].str.fullmatch(r"\D+")  # such as "Total"
    return text.mask(is_blank(table.text(columns["day"])), "").mask(remark, cells["year"])
