"""Stage 1: a Table of whatever the user gave. A format is told by its content, not its name."""

import io
import re
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from upstate.data.record.terms import TERMS
from upstate.errors import DataError
from upstate.reading.formats import (
    delimited,
    documents,
    frames,
    monitors,
    nagios,
    plain_logs,
    sources,
    workbooks,
)
from upstate.reading.options import Options
from upstate.reading.table import Table, within

_NETCDF = (sources.HDF5, sources.NETCDF3 + b"\x01", sources.NETCDF3 + b"\x02")

_HEAD = 200_000  # characters from the start of a text, by which its layout is told

Opened = tuple[Table | xr.Dataset, str]
"""A source's content, and its name."""


def is_frame(source: Any) -> bool:
    """Tell whether this is a DataFrame, or a table that can make one, as Arrow's can."""
    return hasattr(source, "columns") and (
        isinstance(source, pd.DataFrame) or hasattr(source, "to_pandas")
    )


def is_several(source: Any) -> bool:
    """Tell whether this holds several sources, and not the rows or columns of one."""
    if is_frame(source) or hasattr(source, "read") or not pd.api.types.is_list_like(source):
        return False
    if isinstance(source, Mapping | pd.Series | np.ndarray | xr.DataArray | bytearray):
        return False
    if not isinstance(source, list | tuple) or not source:
        return True
    first = source[0]
    is_row = isinstance(first, Mapping | list | tuple) and not isinstance(first, xr.Dataset)
    return not is_row


def load(source: Any) -> list[tuple[Any, str]]:
    """Return a (content, name) pair for one source, or for each of several.

    A file gives its unpacked bytes and its name. An object in memory stays as it is, and is named
    by its type.
    """
    loaded: list[tuple[Any, str]] = []
    for item in source if is_several(source) else [source]:
        if is_frame(item) or isinstance(item, Mapping | list | tuple | pd.Series | np.ndarray):
            loaded.append((item, type(item).__name__))
        else:
            loaded.append(sources.load(item))
    return loaded


def open_all(loaded: list[tuple[Any, str]], options: Options) -> list[Opened]:
    """Parse each loaded (content, name) pair into a (table or finished dataset, name) pair.

    Content in bytes is a file's. If there are several pairs, an error in a file names that file.
    """
    opened: list[Opened] = []
    for content, name in loaded:
        is_one_of_files = len(loaded) > 1 and isinstance(content, bytes)
        with within(name) if is_one_of_files else nullcontext():
            opened.append((_open(content, options), name))
    return opened


def _open(content: Any, options: Options) -> Table | xr.Dataset:
    """Return a file's bytes or an object in memory as a table, or as a finished upstate dataset."""
    if isinstance(content, xr.Dataset):
        return _from_dataset(content)
    if not isinstance(content, bytes):
        options.refuse("this is not a text file", "pattern")
        return from_object(content, options)
    if content.startswith(_NETCDF):
        return _from_dataset(_open_netcdf(content))
    return monitors.from_table(_parse(content, options), options)


def from_object(source: Any, options: Options) -> Table:
    """Return a table of a DataFrame, a mapping of columns, a list of rows or the like."""
    if isinstance(source, Mapping):
        table = documents.from_document(dict(source), options, [])
    elif isinstance(source, list | tuple) and all(isinstance(row, dict) for row in source):
        table = documents.from_document(list(source), options, [])
    else:
        try:
            foreign = is_frame(source) and not isinstance(source, pd.DataFrame)
            frame = source.to_pandas() if foreign else pd.DataFrame(source)
        except (ValueError, TypeError) as error:
            raise DataError(f"This is not a table ({error}). Pass a DataFrame.") from None
        table = frames.from_frame(frame)
        table = replace(table, headed=not isinstance(frame.columns, pd.RangeIndex))
    return monitors.from_table(table, options)


def another_table(source: Any, options: Options, columns: Sequence[str]) -> Table:
    """Return a table that goes with the log, from a frame or a file written as the log is."""
    its_options = options.for_another_table(columns)
    return (
        from_object(source, its_options)
        if is_frame(source)
        else to_table(sources.load(source)[0], its_options)
    )


def to_table(content: bytes, options: Options) -> Table:
    """Parse a file's bytes into a table of which every row is wanted, such as a roster.

    So a fault in any row is raised at once.
    """
    table = _parse(content, options)
    table.refuse_faults()
    return table


def _parse(content: bytes, options: Options) -> Table:
    """Parse a file's bytes into a table, by the format that the content shows.

    It may be Parquet, a workbook, a Nagios log, JSON, a log in plain text, or delimited text.
    """
    if content.startswith((sources.PARQUET, sources.ZIP)) and options.pattern is not None:
        options.refuse("this is not a text file", "pattern")
    if content.startswith(sources.PARQUET):
        return frames.from_parquet(content)
    if content.startswith(sources.ZIP):
        return workbooks.from_workbook(content, options)
    if content.startswith(sources.OLE):
        raise DataError("This is an old or password-protected workbook. Save it as xlsx or CSV.")
    notes: list[str] = []
    text = sources.decode(content, options.encoding, notes)
    if text.startswith("```"):  # pasted with its Markdown fence; blank lines keep the row numbers
        text = re.sub(r"(?m)^```\w*", "", text)
    if not re.search(r"\S", text):
        raise DataError("The file is empty. It needs a header and a row for each outage or cycle.")
    if options.pattern is not None:
        return plain_logs.by_pattern(text, options.pattern, notes)
    if nagios.is_log(text):
        return nagios.from_log(text, notes)
    if re.match(r'\s*(?:(?:```|//).*\s*)?(\{|\[\s*[{\["\]])', text):
        return documents.from_document(documents.parse_json(text), options, notes)
    head = text[:_HEAD]
    if plain_logs.is_plain_log(head):
        return plain_logs.from_plain_log(text, options, notes)
    utf8 = content if content.isascii() and len(content) == len(text) else text.encode()
    return delimited.from_delimited(utf8, head, options, notes)


def _open_netcdf(content: bytes) -> xr.Dataset:
    """Load a dataset from the bytes of a netCDF file."""
    engine = "h5netcdf" if content.startswith(sources.HDF5) else "scipy"
    try:
        with xr.open_dataset(io.BytesIO(content), engine=engine, decode_timedelta=True) as stored:
            sources.check_size(stored.nbytes, max(stored.sizes.values(), default=0))
            return stored.load()
    except DataError:
        raise
    except Exception as error:  # the HDF5 and netCDF readers raise many kinds on damaged bytes
        raise DataError(f"The netCDF file is damaged ({error}). Save it again.") from None


def _from_dataset(data: xr.Dataset) -> Table | xr.Dataset:
    """Return an upstate dataset as it is, and any other along one dimension as a table."""
    if "up" in data and ("format_version" in data.attrs or TERMS in data):
        return data
    if len(data.sizes) != 1:
        raise DataError(
            "A netCDF file must hold an upstate dataset or variables along one dimension. "
            "Open a saved fit or comparison with upstate.load."
        )
    stated = {
        str(name): str(variable.attrs["units"])
        for name, variable in data.data_vars.items()
        if "units" in variable.attrs
    }
    return replace(frames.from_frame(data.to_dataframe()), units=stated)
