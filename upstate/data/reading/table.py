"""A table whose rows remember where they stood in the file."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from upstate.data.cycles import Array
from upstate.errors import DataError

BLANKS = ("", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "-", "–", "—")


@dataclass(frozen=True)
class Table:
    """Cells as trimmed text, or as typed columns where the source had types.

    The frame's index is the row as the user sees it: the line of a text file, the row of a sheet,
    the place of a record counting from 1.
    """

    frame: pd.DataFrame
    delimiter: str = ""
    notes: list[str] = field(default_factory=list)

    @property
    def names(self) -> list[str]:
        return list(self.frame.columns)

    def rows(self, keep: Array) -> "Table":
        return self if keep.all() else replace(self, frame=self.frame[keep])

    def with_column(self, name: str, values: pd.Series) -> "Table":
        return replace(self, frame=self.frame.assign(**{name: values}))

    def text(self, name: str) -> pd.Series:
        return as_text(self.frame[name])

    def refuse(self, name: str, bad: Array, problem: str, mend: str) -> None:
        """Raise, naming the first bad cell of a column, if there is one."""
        bad = np.asarray(bad, bool)
        if not bad.any():
            return
        place, others = int(bad.argmax()), int(bad.sum()) - 1
        cell = as_text(self.frame[name].iloc[place : place + 1]).iloc[0]
        raise DataError(
            f"Row {self.frame.index[place]}, column {name!r}: "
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


def is_blank(text: pd.Series, more: tuple[str, ...] = ()) -> Array:
    return text.str.lower().isin(BLANKS + more).to_numpy(bool)


def sample(column: pd.Series, size: int = 200) -> pd.Series:
    """Some cells that are not blank, as text, from all along a column."""
    text = as_text(column.iloc[:: max(1, len(column) // size)])
    return text[~is_blank(text)]
