"""Make a Table of columns that have types: a DataFrame, or Parquet."""

import io
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa

from upstate.data.phrases import count
from upstate.errors import DataError
from upstate.reading.formats import sources
from upstate.reading.table import Ledger, Table, as_text, cell_text


def from_frame(frame: pd.DataFrame, notes: list[str] | None = None) -> Table:
    """Return a DataFrame as a table. Numbers and times keep their types, and the rest is text."""
    sources.check_size(rows=len(frame))
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(named) if named else frame.copy(deep=False)
    frame.columns = distinct([str(name).strip() for name in frame.columns])
    frame.index = pd.RangeIndex(1, len(frame) + 1)
    empty = np.ones(len(frame), bool)
    for name in frame.columns:
        if isinstance(frame[name].dtype, pd.ArrowDtype | pd.SparseDtype):
            frame[name] = pd.Series(frame[name].tolist(), frame.index)
        if frame[name].dtype == object and _in_one_zone(frame[name]):
            frame[name] = frame[name].infer_objects()
        if frame[name].dtype.kind in "iufMmb":
            empty &= frame[name].isna().to_numpy()
        else:
            frame[name] = _as_cells(frame[name])
            empty &= (frame[name] == "").to_numpy()
    table = Table(frame, notes=[] if notes is None else notes, ledger=Ledger(len(frame)))
    if empty.any():
        table.notes.append(f"Skipped {count(int(empty.sum()), 'empty row')}.")
    return table.without(empty, "Empty rows")


def _in_one_zone(column: pd.Series) -> bool:
    """Tell whether the cells are times of one zone, which as text they would lose."""
    if pd.api.types.infer_dtype(column) != "datetime":
        return False
    zones = {repr(time.tzinfo) for time in column.dropna()}
    return len(zones) == 1 and zones != {"None"}


def _as_cells(column: pd.Series) -> pd.Series:
    """Return a column of any Python values as text."""
    column = column.astype(object)
    if pd.api.types.infer_dtype(column) == "string":
        with suppress(UnicodeError):
            return as_text(column)
    return as_text(column.map(cell_text, na_action="ignore").astype(object))


def from_parquet(content: bytes) -> Table:
    """Return a table of the bytes of a Parquet file."""
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(io.BytesIO(content))
        meta = file.metadata
        size = sum(meta.row_group(k).total_byte_size for k in range(meta.num_row_groups))
        sources.check_size(size, meta.num_rows)
        return from_frame(file.read().to_pandas())
    except DataError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise DataError(f"The Parquet file is damaged ({error}). Export it again.") from None


def distinct(names: Sequence[str]) -> list[str]:
    """Return the headers made distinct: a blank gets its column's number, and a repeat a "'".

    A repeated name keeps its words, so it is seen to be ambiguous.
    """
    result: list[str] = []
    for place, raw in enumerate(names, start=1):
        name = " ".join(raw.split()) or str(place)
        while name in result:
            name += "'"
        result.append(name)
    return result
