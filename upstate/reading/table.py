"""A table whose rows remember where they stood in the file."""

import datetime as dt
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from upstate.data.arrays import Array
from upstate.errors import DataError, offering

_LONG = 200_000  # rows
FILE = "file"
"""The column that says which of several files a row is from."""
BLANKS = ("", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "-", "–", "—")


@dataclass(frozen=True)
class Export:
    """Hold what is known of a table because a certain uptime monitor wrote it."""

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
    """Describe one of several files in a table. Its rows are numbered on from `offset`."""

    name: str
    offset: int
    columns: tuple[str, ...]


class Alternative(NamedTuple):
    """Describe another way to read a table, for which a column or an assumption gives ground."""

    sign: str
    """The ground for it, as a sentence to the user."""
    if_so: dict[str, Any]
    """Arguments of `read` that give the other reading."""
    if_not: dict[str, Any]
    """Arguments of `read` that keep the first reading, and settle the question."""
    sure: bool = False
    """Whether the first reading is too unlikely to give a result."""
    always: bool = False
    """Whether to ask even if the availability is the same, or the other one is implausible."""
    confirming: bool = False
    """Whether the sign speaks for the first reading, which is then the first to be offered."""
    or_else: tuple[str, dict[str, Any]] | None = None
    """The words that lead to a third choice, and its arguments."""
    moot_after: tuple[str, ...] = ()
    """It is not asked beside a question about these arguments, which may explain it."""


class BadRows(DataError):
    """Signal that some rows cannot be read, and that the table may do without them."""

    rows: Sequence[int] = ()


class Fault(NamedTuple):
    """Hold bad cells that were seen before it was known whether their rows are wanted."""

    column: str
    rows: pd.Index
    problem: str
    mend: str


@dataclass
class Ledger:
    """Record what became of a table's rows, and what was decided or assumed in reading them."""

    rows: int = 0
    """How many the file has, with its header."""
    left_out: Counter[str] = field(default_factory=Counter)
    """How many were left out, by the reason."""
    used: int = 0
    decided: dict[str, Any] = field(default_factory=dict)
    """Arguments of `read` whose values the file itself showed."""
    assumed: list[Alternative] = field(default_factory=list)


@dataclass(frozen=True)
class Table:
    """Hold a file's cells as trimmed text, or as typed columns where the source had types.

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
    ledger: Ledger = field(default_factory=Ledger)
    faults: tuple[Fault, ...] = ()
    past_midnight: tuple[str, ...] = ()
    """The columns in which a time of day may run past 24:00, as in a timetable."""

    @property
    def names(self) -> list[str]:
        """Return the names of all the columns."""
        return list(self.frame.columns)

    @property
    def written(self) -> list[str]:
        """Return the names of the columns, but for the one added to tell several files apart."""
        return [name for name in self.names if name != FILE or not self.parts]

    def rows(self, keep: Array) -> "Table":
        """Return the table with only the rows where the boolean mask `keep` is true."""
        return self if keep.all() else replace(self, frame=self.frame[keep])

    def without(self, unwanted: Array, reason: str) -> "Table":
        """Return the table without the rows in the mask `unwanted`.

        The ledger counts those rows as left out for `reason`.
        """
        self.ledger.left_out[reason] += int(np.sum(unwanted))
        return self.rows(~unwanted)

    def afresh(self) -> "Table":
        """Return the table with its own copy of the notes and ledger, for one way of reading it.

        The cells are shared. The new ledger has no rows used and no assumptions yet.
        """
        ledger = self.ledger
        fresh = Ledger(ledger.rows, ledger.left_out.copy(), decided=dict(ledger.decided))
        return replace(self, notes=[*self.notes], ledger=fresh)

    def head(self, rows: int) -> "Table":
        """Return the table with only its first `rows` rows."""
        return replace(self, frame=self.frame.head(rows))

    def with_name(self, parts: Sequence[str]) -> tuple["Table", str]:
        """Return the table with a column that joins the columns `parts`, and that column's name."""
        cells = [self.text(part) for part in parts]
        # A slash within a part must not make two names one.
        mark = " | " if any(part.str.contains("/").any() for part in cells) else "/"
        name, joined = " + ".join(parts), cells[0].str.cat(cells[1:], sep=mark)
        return self.with_column(name, joined.mask(joined.str.strip(mark) == "", "")), name

    def with_column(self, name: str, values: pd.Series) -> "Table":
        """Return a copy of the table with this column added or replaced."""
        return replace(self, frame=self.frame.assign(**{name: values}))

    def text(self, name: str) -> pd.Series:
        """Return a column's cells as text, with "" for a missing one."""
        return as_text(self.frame[name])

    def place(self, row: int) -> str:
        """Return a row's number as the user sees it, with its file if there are several."""
        part = next((part for part in reversed(self.parts) if part.offset < row), None)
        return f"{row - part.offset} of {part.name}" if part else str(row)

    def places(self, rows: Sequence[int], most: int = 5) -> str:
        """Return the numbers of the first `most` of these rows, as a list in a sentence."""
        return ", ".join(map(self.place, rows[:most])) + (" and more" if len(rows) > most else "")

    def refuse(
        self, name: str, bad: Array, problem: str, mend: str, *choices: dict[str, Any]
    ) -> None:
        """Raise if the mask `bad` marks any row, naming its first cell in the column `name`.

        The message says what is wrong (`problem`) and what to do (`mend`). The error is `BadRows`,
        whose rows may be dropped. With `choices`, which are arguments of `read`, the doubt is
        about how to read the whole column, and the error is a DataError that offers those.
        """
        bad = np.asarray(bad, bool)
        if not bad.any():
            return
        first, bad_count = int(bad.argmax()), int(bad.sum())
        cell = as_text(self.frame[name].iloc[first : first + 1]).iloc[0]
        shown = repr(cell[:60]) if cell else "the empty cell"
        row = self.place(self.frame.index[first])
        message = f"Row {row}, column {name!r}: {shown} {problem}. {mend}."
        if bad_count > 1:
            message += f" Rows with the same fault: {bad_count:,}."
        if choices:
            raise offering(DataError(message), *choices)
        error = BadRows(message)
        error.rows = self.frame.index[bad]
        raise error

    def refuse_later(self, name: str, bad: Array, problem: str, mend: str) -> "Table":
        """Return the table with a fault that counts only if the filter keeps one of its rows."""
        if not np.any(bad):
            return self
        fault = Fault(name, self.frame.index[np.asarray(bad, bool)], problem, mend)
        return replace(self, faults=(*self.faults, fault))

    def refuse_faults(self) -> None:
        """Raise for the first fault that `refuse_later` put off, if any of its rows is left."""
        for fault in self.faults:
            self.refuse(fault.column, self.frame.index.isin(fault.rows), fault.problem, fault.mend)


@contextmanager
def within(source: str) -> Iterator[None]:
    """Put "In <source>: " before the message of any DataError raised in the block."""
    try:
        yield
    except DataError as error:
        raise offering(DataError(f"In {source}: {error}"), *error.choices) from None


def as_text(column: pd.Series) -> pd.Series:
    """Return a column's cells as text, with "" for a missing one and whole numbers without ".0"."""
    if isinstance(column.dtype, pd.StringDtype):
        return column
    text = column.astype("str").fillna("").str.strip()
    return text.str.replace(r"\.0$", "", regex=True) if column.dtype.kind == "f" else text


def cell_text(value: Any) -> str:
    """Return a Python value as the text that a cell would show. None becomes ""."""
    if isinstance(value, Enum):
        value = value.value if isinstance(value.value, str | int) else value.name
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if isinstance(value, dt.timedelta):
        return f"{value.total_seconds():f} s"
    text = "" if value is None else str(value).encode(errors="backslashreplace").decode()
    return text.removesuffix(".0") if isinstance(value, float | np.floating) else text


def value_key(text: str) -> str:
    """Return a cell's text for comparing: trimmed, in lower case, and with 3.0 or 3,0 as 3."""
    return re.sub(r"^(-?\d+)[.,]0{1,2}$", r"\1", text.strip().lower())


def is_blank(text: pd.Series, more: tuple[str, ...] = ()) -> Array:
    """Return a mask of the cells that are empty, say "n/a" or the like, or are among `more`."""
    return text.str.lower().isin(BLANKS + more).to_numpy(bool)


def sample(column: pd.Series, size: int = 200) -> pd.Series:
    """Return about `size` cells from all along a column, as text and without the blank ones."""
    stride = max(1, len(column) // size)
    if len(column) > _LONG and isinstance(column.dtype, pd.StringDtype):
        # Piece by piece, since Arrow would copy all of a long column to take some of its cells.
        pieces = pa.table({"cells": column})["cells"].chunks
        text = pd.Series(pa.concat_arrays([piece[::stride] for piece in pieces]), dtype="str")
    else:
        text = as_text(column.iloc[::stride])
    return text[~is_blank(text)]


def vocabulary(text: str) -> frozenset[str]:
    """Return the set of the words in a text, which spaces separate."""
    return frozenset(text.split())
