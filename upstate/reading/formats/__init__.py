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

Opened = tuple[Table | xr.Dataset, str]


def is_frame(source: Any) -> bool:
    """Whether this is a DataFrame, or a table that can make one, as Arrow's can."""
    return hasattr(source, "columns") and (
        isinstance(source, pd.DataFrame) or hasattr(source, "to_pandas")
    )


def is_several(source: Any) -> bool:
    """Whether this holds several sources, and not the rows or columns of one."""
    if is_frame(source) or hasattr(source, "read") or not pd.api.types.is_list_like(source):
        return False
    if isinstance(source, Mapping | pd.Series | np.ndarray | xr.DataArray | bytearray):
        return False
    rows = (
        isinstance(source, list | tuple)
        and source
        and isinstance(source[0], Mapping | list | tuple)
        and not isinstance(source[0], xr.Dataset)
    )
    return not rows


def load(source: Any) -> list[tuple[Any, str]]:
    """The bytes of each file, or each Python object as it is, with a name for it."""
    objects = Mapping | list | tuple | pd.Series | np.ndarray
    return [
        (one, type(one).__name__)
        if is_frame(one) or isinstance(one, objects)
        else sources.load(one)
        for one in (source if is_several(source) else [source])
    ]


def open_all(loaded: list[tuple[Any, str]], options: Options) -> list[Opened]:
    """A table or a finished dataset for each thing that was loaded, with its name."""
    opened: list[Opened] = []
    for content, name in loaded:
        with within(name) if len(loaded) > 1 and isinstance(content, bytes) else nullcontext():
            opened.append((_open(content, options), name))
    return opened


def _open(content: Any, options: Options) -> Table | xr.Dataset:
    if isinstance(content, xr.Dataset):
        return _from_dataset(content)
    if not isinstance(content, bytes):
        options.refuse("this is not a text file", "pattern")
        return from_object(content, options)
    if content.startswith(_NETCDF):
        return _from_dataset(_open_netcdf(content))
    return monitors.from_table(_parse(content, options), options)


def from_object(source: Any, options: Options) -> Table:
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
    """A table that goes with the log, from a frame or a file that is written as the log is."""
    own = options.for_another_table(columns)
    return from_object(source, own) if is_frame(source) else to_table(sources.load(source)[0], own)


def to_table(content: bytes, options: Options) -> Table:
    """A table of which every row is wanted, such as a roster."""
    table = _parse(content, options)
    table.refuse_faults()
    return table


def _parse(content: bytes, options: Options) -> Table:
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
    head = text[:200_000]
    if plain_logs.is_plain_log(head):
        return plain_logs.from_plain_log(text, options, notes)
    utf8 = content if content.isascii() and len(content) == len(text) else text.encode()
    return delimited.from_delimited(utf8, head, options, notes)


def _open_netcdf(content: bytes) -> xr.Dataset:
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
    if "up" in data and ("format_version" in data.attrs or TERMS in data):
        return data
    if len(data.sizes) != 1:
        raise DataError(
            "A netCDF file must hold an upstate dataset or variables along one dimension. "
            "Open a saved fit or comparison with upstate.load."
        )
    stated = {
        str(n): str(v.attrs["units"]) for n, v in data.data_vars.items() if "units" in v.attrs
    }
    return replace(frames.from_frame(data.to_dataframe()), units=stated)
