"""A table whose rows remember where they stood in the file."""

import datetime as dt
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any

import numpy as np
import pandas as pd

from upstate.data.arrays import Array
from upstate.errors import DataError

FILE = "file"
"""The column that says which of several files a row is from."""
BLANKS = ("", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "-", "–", "—")


@dataclass(frozen=True)
class Export:
    """What is known of a table because a certain monitor wrote it."""

    monitor: str
    columns: dict[str, str]
    """The column for each role."""
    meanings: dict[str, str] = field(default_factory=dict)
    """States that are the monitor's own, and the plain word for each."""
    polled: bool = False
    step: float | None = None
    """The seconds between polls, where every poll that was made has a row."""
    bounded: bool = False
    """Whether nothing is known outside each system's first and last rows, whatever the window."""
    cut_short: dict[str, Any] = field(default_factory=dict)
    """For each list in it, the time of its oldest entry if the monitor dropped older; else None."""
    listed: tuple[int, int] = (0, 0)
    """How many systems it holds, and how many the monitor has."""


@dataclass(frozen=True)
class Part:
    """One of several files in a table. Its rows are numbered on from `offset`."""

    name: str
    offset: int
    columns: tuple[str, ...]


@dataclass(frozen=True)
class Table:
    """Cells as trimmed text, or as typed columns where the source had types.

    The frame's index is the row as the user sees it: the line of a text file, the row of a sheet,
    the place of a record counting from 1.
    """

    frame: pd.DataFrame
    delimiter: str = ""
    notes: list[str] = field(default_factory=list)
    headed: bool = True
    export: Export | None = None
    parts: tuple[Part, ...] = ()
    units: dict[str, str] = field(default_factory=dict)
    """The units of columns, where the format states them."""
    excel_shift: int | None = None
    """For a workbook, the days by which its date numbers lag those of the 1900 system."""

    @property
    def names(self) -> list[str]:
        return list(self.frame.columns)

    def rows(self, keep: Array) -> "Table":
        return self if keep.all() else replace(self, frame=self.frame[keep])

    def head(self, rows: int) -> "Table":
        return replace(self, frame=self.frame.head(rows))

    def with_name(self, parts: Sequence[str]) -> tuple["Table", str]:
        """With a column that joins the parts of each row's name, and what that column is called."""
        cells = [self.text(part) for part in parts]
        # A slash within a part must not make two names one.
        mark = " | " if any(part.str.contains("/").any() for part in cells) else "/"
        name, joined = " + ".join(parts), cells[0].str.cat(cells[1:], sep=mark)
        return self.with_column(name, joined.mask(joined.str.strip(mark) == "", "")), name

    def with_column(self, name: str, values: pd.Series) -> "Table":
        return replace(self, frame=self.frame.assign(**{name: values}))

    def text(self, name: str) -> pd.Series:
        return as_text(self.frame[name])

    def place(self, row: int) -> str:
        """A row's number as the user sees it, with its file if there are several."""
        part = next((part for part in reversed(self.parts) if part.offset < row), None)
        return f"{row - part.offset} of {part.name}" if part else str(row)

    def refuse(self, name: str, bad: Array, problem: str, mend: str) -> None:
        """Raise, naming the first bad cell of a column, if there is one."""
        bad = np.asarray(bad, bool)
        if not bad.any():
            return
        place, others = int(bad.argmax()), int(bad.sum()) - 1
        cell = as_text(self.frame[name].iloc[place : place + 1]).iloc[0]
        raise DataError(
            f"Row {self.place(self.frame.index[place])}, column {name!r}: "
            f"{repr(cell[:60]) if cell else 'the empty cell'} {problem}. {mend}."
            + (f" Rows with the same fault: {others + 1:,}." if others else "")
        )


@contextmanager
def within(source: str) -> Iterator[None]:
    """Say which of several inputs an error is about."""
    try:
        yield
    except DataError as error:
        raise DataError(f"In {source}: {error}") from None


def as_text(column: pd.Series) -> pd.Series:
    """Cells as text, with "" for a missing one and whole numbers without ".0"."""
    if isinstance(column.dtype, pd.StringDtype):
        return column
    text = column.astype("str").fillna("").str.strip()
    return text.str.replace(r"\.0$", "", regex=True) if column.dtype.kind == "f" else text


def cell_text(value: Any) -> str:
    """A Python value as a cell would show it."""
    if isinstance(value, Enum):
        value = value.value if isinstance(value.value, str | int) else value.name
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if isinstance(value, dt.timedelta):
        return f"{value.total_seconds():f} s"
    text = "" if value is None else str(value).encode(errors="backslashreplace").decode()
    return text.removesuffix(".0") if isinstance(value, float | np.floating) else text


def value_key(text: str) -> str:
    """A cell without its case, and with 3, 3.0 and 3,0 alike."""
    return re.sub(r"^(-?\d+)[.,]0{1,2}$", r"\1", text.strip().lower())


def is_blank(text: pd.Series, more: tuple[str, ...] = ()) -> Array:
    return text.str.lower().isin(BLANKS + more).to_numpy(bool)


def sample(column: pd.Series, size: int = 200) -> pd.Series:
    """Some cells that are not blank, as text, from all along a column."""
    text = as_text(column.iloc[:: max(1, len(column) // size)])
    return text[~is_blank(text)]


def vocabulary(text: str) -> frozenset[str]:
    return frozenset(text.split())
