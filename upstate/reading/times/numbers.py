"""Read numbers, durations and yes/no flags as people type them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from upstate.data import units
from upstate.data.arrays import Array
from upstate.data.calendar.lengths import SPACERS, to_seconds
from upstate.errors import DataError, flag, offering
from upstate.reading.columns import naming
from upstate.reading.options import Options
from upstate.reading.table import Table, is_blank, vocabulary

UNITS = [{"time_unit": unit} for unit in ("minutes", "hours", "seconds", "days")]
"""The answers to a question about the unit of bare numbers."""
_YES = (*vocabulary("true yes y t 1 1.0 x + c s censored suspended suspension"),)
_NO = ("false", "no", "n", "f", "0", "0.0", "", "-", "complete", "failed", "failure")


def _pattern(mark: str) -> str:
    """Return a regular expression for a number with this decimal mark, "." or ",".

    The other mark may group its thousands.
    """
    point, group = (r"\.", ",") if mark == "." else (",", r"\.")
    whole = rf"(?:[1-9]\d{{0,2}}(?:{group}\d{{2,3}})*{group}\d{{3}}|\d+)"
    number = rf"[-+]?(?:{whole}(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?"
    return number.replace(r"\d", "[0-9]")  # Arrow converts no other script's digits


def _compact(text: pd.Series) -> pd.Series:
    """Return the cells without spaces or apostrophes that group thousands, and with "−" as "-"."""
    if not text.str.contains(f"{SPACERS}|−").any():
        return text
    grouped = text.str.fullmatch(rf"[-+−]?\d{{1,3}}(?:{SPACERS}\d{{3}})+(?:[.,]\d*)?")
    return text.mask(grouped, text.str.replace(SPACERS, "", regex=True)).str.replace("−", "-")


def decimal_mark(table: Table, names: Iterable[str], given: str | None) -> str:
    """Return the decimal mark, "." or ",": the one `given`, or the one that most cells need.

    All of the columns `names` decide together. If no cell settles it, raise for any that could be
    read in two ways, and otherwise return ".".
    """
    if given is not None:
        if given not in (".", ","):
            raise DataError(f"{flag('decimal')} must be '.' or ','; got {given!r}.")
        return given
    votes = {".": 0, ",": 0}
    doubts: list[tuple[str, Array]] = []
    for name in names:
        if table.frame[name].dtype.kind in "iufMm":
            continue
        text = _compact(table.text(name).str.rstrip("+ "))
        fits = {mark: text.str.fullmatch(_pattern(mark)).to_numpy(bool) for mark in votes}
        votes["."] += int(np.sum(fits["."] & ~fits[","]))
        votes[","] += int(np.sum(fits[","] & ~fits["."]))
        either = fits["."] & fits[","]
        dots = either & text.str.contains(".", regex=False).to_numpy(bool)
        commas = either & text.str.contains(",", regex=False).to_numpy(bool)
        # Semicolons go with decimal commas. Elsewhere 1.234 is a decimal, unless its column also
        # has bare whole numbers and the file is tab-separated, as a German export would be.
        if table.delimiter == ";" or (table.delimiter == "\t" and (either & ~dots).any()):
            doubts.append((name, dots))
        doubts.append((name, commas))
    if any(votes.values()):
        mark = max(votes, key=votes.__getitem__)
        table.ledger.decided.setdefault("decimal", mark)
        return mark
    for name, doubt in doubts:
        problem = "may have a decimal mark or a thousands separator"
        mend = f"Say which mark is the decimal with {flag('decimal')}"
        table.refuse(name, doubt, problem, mend, {"decimal": "."}, {"decimal": ","})
    return "."


def to_numbers(column: pd.Series, mark: str) -> Array:
    """Return a column as floats, with NaN where a cell is no plain number.

    `mark` is the decimal mark.
    """
    if column.dtype.kind in "iuf":
        return column.to_numpy(float, na_value=np.nan, copy=True)
    text = _compact(column.astype("str").fillna(""))
    plain = text.str.fullmatch(_pattern(mark))
    thousands = "," if mark == "." else "."
    text = text.where(plain, "nan").str.replace(thousands, "", regex=False)
    text = text.str.replace(",", ".", regex=False).str.removeprefix("+")
    return text.astype("float64[pyarrow]").to_numpy(float, na_value=np.nan, copy=True)


def stated_unit(name: str, options: Options) -> str | None:
    """Return a column's unit of time, from `units=` or else from its header, or None."""
    for wanted, unit in options.units.items():
        if naming.find(wanted, [name]):
            return units.canonical(unit)
    return naming.unit_in(name)


@dataclass(frozen=True)
class Durations:
    """Hold a column of lengths of time, in `unit` if it states one. Blank cells are NaN."""

    name: str
    values: Array
    unit: str | None
    marked: Array
    """True where a trailing "+" marks the time as censored."""

    def to(self, unit: str, options: Options, notes: list[str]) -> Array:
        """Return the lengths in `unit`. Bare numbers are in that unit only if the user gave it."""
        if self.unit is None and unit and not options.time_unit:
            error = DataError(
                f"Column {self.name!r} does not state its unit, though other times in the file do. "
                f"Give it with {flag('time_unit')}, or in the header, as in '{self.name} (hours)'."
            )
            raise offering(error, *UNITS)
        if self.unit in (None, unit):
            return self.values
        notes.append(f"Column {self.name!r} was converted to {unit}.")
        return self.values * units.seconds_in(self.unit or "") / units.seconds_in(unit)


def read_durations(
    table: Table, name: str, mark: str, options: Options, blanks: tuple[str, ...] = ()
) -> Durations:
    """Read a column of lengths of time: plain numbers, or text such as "1:30" or "2h 15m".

    `mark` is the decimal mark, and `blanks` are more words that mean an empty cell. A "+" after a
    length or a ">" before it marks it as censored. Negative and infinite lengths are refused.
    """
    column, unit = table.frame[name], stated_unit(name, options)
    if re.search(r"(?i)%|\bh+\.mm\b", name):
        raise DataError(
            f"By its header, column {name!r} holds percentages or hours.minutes. Give lengths of "
            "time, as plain numbers or in a form such as 1:30."
        )
    marked = np.zeros(len(column), bool)
    if column.dtype.kind == "m":
        values, unit = column.dt.total_seconds().to_numpy(float) / 3600, "hours"
    elif column.dtype.kind in "iuf":
        values = to_numbers(column, mark)
    else:
        text = table.text(name)
        marked = (text.str.endswith("+") | text.str.startswith(">")).to_numpy(bool)
        if marked.any():
            text = text.str.removesuffix("+").str.removeprefix(">").str.strip()
        values = to_numbers(text, mark)
        worded = np.isnan(values) & (marked | ~is_blank(text, blanks))
        if worded.any():
            values, unit = _with_words(table, name, text, values, worded, unit, options)
    table.refuse(name, values < 0, "is negative", "A time must be zero or more; correct the cell")
    table.refuse(name, np.isinf(values), "is not finite", "Correct the cell")
    return Durations(name, values, unit, marked)


def _with_words(
    table: Table,
    name: str,
    text: pd.Series,
    values: Array,
    worded: Array,
    unit: str | None,
    options: Options,
) -> tuple[Array, str]:
    """Return the values with the cells written with units or colons filled in, and their unit."""
    if re.search(r"(?i)\bd+:h+:m+\b(?!:)", name):
        text = text.str.replace(r"^(\d+:\d+:\d+)$", r"\1:00", regex=True)
    short = text.str.fullmatch(r"\d+:\d\d?").to_numpy(bool)
    minutes_first = unit == "minutes" or re.search(r"(?i)(?<![h:])\bm+:ss", name) is not None
    codes, cells = pd.factorize(text[worded])
    seconds = np.full(len(text), np.nan)
    seconds[worded] = np.array([to_seconds(cell, minutes_first) for cell in cells])[codes]
    mend = (
        "Write a number that is not negative, or a form such as 1:30:00 or 2h 15m; "
        f"if the decimal mark is misread, give {flag('decimal')}"
    )
    table.refuse(name, worded & np.isnan(seconds), "is not a time", mend)
    if short.any() and unit not in ("hours", "minutes") and not minutes_first:
        if text.str.fullmatch(r"\d+:\d\d:\d\d").any():
            problem = "may be hours and minutes, or minutes and seconds"
            table.refuse(name, short, problem, "Write it with three parts, as in 0:59:30")
        table.notes.append(f"In column {name!r}, 1:30 was read as an hour and a half.")
    unit = unit or units.canonical(options.time_unit)
    if not unit:
        mend = f"Add its unit, or give the unit of bare numbers with {flag('time_unit')}"
        table.refuse(name, values > 0, "has no unit, though other cells have", mend, *UNITS)
    unit = unit or "hours"
    return np.where(worded, seconds / units.seconds_in(unit), values), unit


def read_flags(table: Table, name: str) -> Array:
    """Return a column of yes and no as booleans, and refuse any other cell."""
    text = table.text(name).str.lower()
    table.refuse(name, ~text.isin(_YES + _NO), "is not yes or no", "Write true or false, 1 or 0")
    return text.isin(_YES).to_numpy(bool)
