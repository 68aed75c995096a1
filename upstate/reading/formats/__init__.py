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
    sources,
    workbooks,
)
from upstate.reading.options import Options
from upstate.reading.table import Table, within

_NETCDF = (sources.HDF5, sources.NETCDF3 + b"\x01", sources.NETCDF3 + b"\x02")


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


def open_source(
    source: Any, options: Options, name_in_errors: bool
) -> tuple[Table | xr.Dataset, str]:
    """A table or a finished dataset, and a name for it."""
    if isinstance(source, xr.Dataset):
        return _from_dataset(source), "Dataset"
    if is_frame(source) or isinstance(source, Mapping | list | tuple | pd.Series | np.ndarray):
        return from_object(source, options), type(source).__name__
    content, name = sources.load(source)
    with within(name) if name_in_errors else nullcontext():
        if content.startswith(_NETCDF):
            return _from_dataset(_open_netcdf(content)), name
        return to_table(content, options), name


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
    return monitors.from_table(_parse(content, options), options)


def _parse(content: bytes, options: Options) -> Table:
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
    if nagios.is_log(text):
        return nagios.from_log(text, notes)
    if re.match(r'\s*(?:(?:```|//).*\s*)?(\{|\[\s*[{\["\]])', text):
        return documents.from_document(documents.parse_json(text), options, notes)
    utf8 = content if content.isascii() and len(content) == len(text) else text.encode()
    return delimited.from_delimited(utf8, text[:200_000], options, notes)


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
