"""Read numbers, durations and yes/no flags as people type them."""

import datetime as dt
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from upstate.data import units
from upstate.data.cycles import Array
from upstate.data.reading import columns
from upstate.data.reading.options import Options, flag, seconds_of
from upstate.data.reading.table import Table, is_blank
from upstate.errors import DataError

_SPACERS = "[ '’\u00a0\u202f\u2009]"
_AMOUNT = r"(\d+(?:[.,]\d+)?|\.\d+)"
_PART = re.compile(rf"{_AMOUNT}\s*([a-z]+)\.?[\s,]*(?:and\s+)?")
_CLOCK = re.compile(
    r"(?:(\d+)(?:\s*d(?:ays?)?,?\s*|[ .:](?=\d+:\d+:)))?(\d+):([0-5]?\d)(:[0-5]?\d(?:[.,]\d+)?)?"
)
_YES = (
    "true",
    "yes",
    "y",
    "t",
    "1",
    "1.0",
    "x",
    "+",
    "c",
    "s",
    "censored",
    "suspended",
    "suspension",
)
_NO = ("false", "no", "n", "f", "0", "0.0", "", "-", "complete", "failed", "failure")


def _pattern(mark: str) -> str:
    point, group = (r"\.", ",") if mark == "." else (",", r"\.")
    whole = rf"(?:[1-9]\d{{0,2}}(?:{group}\d{{2,3}})*{group}\d{{3}}|\d+)"
    number = rf"[-+]?(?:{whole}(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?"
    return number.replace(r"\d", "[0-9]")  # Arrow converts no other script's digits


def _compact(text: pd.Series) -> pd.Series:
    """Without the spaces and apostrophes that group thousands."""
    if not text.str.contains(f"{_SPACERS}|−").any():
        return text
    grouped = text.str.fullmatch(rf"[-+−]?\d{{1,3}}(?:{_SPACERS}\d{{3}})+(?:[.,]\d*)?")
    return text.mask(grouped, text.str.replace(_SPACERS, "", regex=True)).str.replace("−", "-")


def decimal_mark(table: Table, names: Iterable[str], given: str | None) -> str:
    """The decimal mark, decided from all of these columns together."""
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
        dots, commas = (either & text.str.contains(m, regex=False).to_numpy(bool) for m in ".,")
        # Semicolons go with decimal commas. Elsewhere 1.234 is a decimal, unless its column also
        # has bare whole numbers and the file is tab-separated, as a German export would be.
        if table.delimiter == ";" or (table.delimiter == "\t" and (either & ~dots).any()):
            doubts.append((name, dots))
        doubts.append((name, commas))
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    for name, doubt in doubts:
        problem = "may have a decimal mark or a thousands separator"
        table.refuse(name, doubt, problem, f"Say which mark is the decimal with {flag('decimal')}")
    return "."


def to_numbers(column: pd.Series, mark: str) -> Array:
    """Floats, with NaN where a cell is not a plain number."""
    if column.dtype.kind in "iuf":
        return column.to_numpy(float, na_value=np.nan, copy=True)
    text = _compact(column.astype("str").fillna(""))
    plain = text.str.fullmatch(_pattern(mark))
    text = text.where(plain, "nan").str.replace("," if mark == "." else ".", "", regex=False)
    text = text.str.replace(",", ".", regex=False).str.removeprefix("+")
    return text.astype("float64[pyarrow]").to_numpy(float, na_value=np.nan, copy=True)


def to_seconds(cell: str, minutes_first: bool = False) -> float:
    """A duration such as "1:30:00", "2h 15m" or "PT90M" in seconds, or NaN if it is none."""
    if len(cell) > 200:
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
    text = re.sub(rf"(?<=\d){_SPACERS}(?=\d{{3}}\b)", "", text)
    parts = _PART.findall(text)
    if not parts or _PART.sub("", text) or any(unit not in units.SPELLINGS for _, unit in parts):
        return np.nan
    if any(re.fullmatch(r"[1-9]\d{0,2},\d{3}", amount) for amount, _ in parts):
        return np.nan  # a thousand times either way
    return sum(
        float(amount.replace(",", ".")) * units.SECONDS[units.SPELLINGS[unit]]
        for amount, unit in parts
    )


def stated_unit(name: str, options: Options) -> str | None:
    """A column's unit, from `units=` or else from its header."""
    for wanted, unit in options.units.items():
        if columns.find(wanted, [name]):
            return units.canonical(unit)
    return columns.unit_in(name)


@dataclass(frozen=True)
class Durations:
    """A column of lengths of time. Blank cells are NaN."""

    name: str
    values: Array
    unit: str | None
    marked: Array
    """True where a trailing "+" marks the time as censored."""

    def to(self, unit: str, options: Options, notes: list[str]) -> Array:
        """In the dataset's unit. Bare numbers are in that unit only if the user gave it."""
        if self.unit is None and unit and not options.time_unit:
            raise DataError(
                f"Column {self.name!r} does not state its unit, though other times in the file do. "
                f"Give it with {flag('time_unit')}, or in the header, as in '{self.name} (hours)'."
            )
        if self.unit in (None, unit):
            return self.values
        notes.append(f"Column {self.name!r} was converted to {unit}.")
        return self.values * units.seconds_in(self.unit or "") / units.seconds_in(unit)


def read_durations(
    table: Table, name: str, mark: str, options: Options, blanks: tuple[str, ...] = ()
) -> Durations:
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
    """Fill in the cells that are written with units or colons."""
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
        table.refuse(name, values > 0, "has no unit, though other cells have", mend)
    unit = unit or "hours"
    return np.where(worded, seconds / units.seconds_in(unit), values), unit


def read_flags(table: Table, name: str) -> Array:
    text = table.text(name).str.lower()
    table.refuse(name, ~text.isin(_YES + _NO), "is not yes or no", "Write true or false, 1 or 0")
    return text.isin(_YES).to_numpy(bool)


def to_length(value: Any, unit: str, argument: str) -> float:
    """An argument that is a length of time, in the dataset's unit. None gives zero."""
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
