"""Make a Table of CSV, xlsx, JSON, Parquet or a DataFrame."""

import csv
import datetime as dt
import io
import json
import re
import warnings
from collections import Counter
from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from upstate.data.phrases import count
from upstate.data.reading import columns, sources
from upstate.data.reading.options import Options, flag
from upstate.data.reading.table import Table, as_text
from upstate.data.units import SPELLINGS
from upstate.errors import DataError

_HEAD_ROWS = 60
_DATA_LIKE = re.compile(r"[-+]?[\d.,]*\d[\d.,:/ +TZ-]*(?:[eE][-+]?\d+|[AP]M)?")


def to_table(content: bytes, options: Options) -> Table:
    """Recognise a format by the content, since file names mislead."""
    if content.startswith(sources.PARQUET):
        return _from_parquet(content)
    if content.startswith(sources.ZIP):
        return _from_workbook(content, options)
    if content.startswith(sources.OLE):
        raise DataError("This is an old or password-protected workbook. Save it as xlsx or CSV.")
    notes: list[str] = []
    text = sources.decode(content, options.encoding, notes)
    if not re.search(r"\S", text):
        raise DataError("The file is empty. It needs a header and a row for each outage or cycle.")
    if re.match(r'\s*(?:(?:```|//).*\s*)?(\{|\[\s*[{\["\]])', text):
        return from_frame(_parse_json(text), notes)
    return _from_delimited(
        content if content.isascii() and len(content) == len(text) else text.encode(),
        text[:200_000],
        options,
        notes,
    )


def from_frame(frame: pd.DataFrame, notes: list[str] | None = None) -> Table:
    sources.check_size(rows=len(frame))
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(named) if named else frame.copy(deep=False)
    frame.columns = _unique([str(name).strip() for name in frame.columns])
    frame.index = pd.RangeIndex(1, len(frame) + 1)
    empty = np.ones(len(frame), bool)
    for name in frame.columns:
        if frame[name].dtype.kind in "iufMmb":
            empty &= frame[name].isna().to_numpy()
        else:
            frame[name] = as_text(frame[name].astype(object))
            empty &= (frame[name] == "").to_numpy()
    table = Table(frame, notes=notes or [])
    if empty.any():
        table.notes.append(f"Skipped {count(int(empty.sum()), 'empty row')}.")
    return table.rows(~empty)


def _from_parquet(content: bytes) -> Table:
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(io.BytesIO(content))
        meta = file.metadata
        size = sum(meta.row_group(k).total_byte_size for k in range(meta.num_row_groups))
        sources.check_size(size, meta.num_rows)
        return from_frame(file.read().to_pandas())
    except (pa.ArrowException, OSError) as error:
        raise DataError(f"The Parquet file is damaged ({error}). Export it again.") from None


def _parse_json(text: str) -> pd.DataFrame:
    decoder, gap = json.JSONDecoder(), re.compile(r"\s*")
    values, place = [], 0
    try:
        while (place := gap.match(text, place).end()) < len(text):  # type: ignore[union-attr]
            value, place = decoder.raw_decode(text, place)
            values.append(value)
    except json.JSONDecodeError as error:
        raise DataError(
            f"Line {error.lineno}, column {error.colno} is not valid JSON ({error.msg}). "
            "Correct it or export the file again."
        ) from None
    except RecursionError:
        raise DataError("The JSON is nested too deeply. Export a flat list of records.") from None
    content = values[0] if len(values) == 1 else values
    if isinstance(content, dict):
        content = _json_records(content)
    if isinstance(content, pd.DataFrame):
        return content
    if not all(isinstance(record, dict) for record in content):
        raise DataError("The JSON must be a list of objects, one for each row, with named fields.")
    return pd.json_normalize(content)


def _json_records(content: dict[str, Any]) -> Any:
    tables = [
        name
        for name, value in content.items()
        if isinstance(value, list) and value and isinstance(value[0], dict)
    ]
    if len(tables) > 1:
        raise DataError(
            f"The JSON holds several lists: {columns.listing(tables)}. Export only one."
        )
    if tables:
        return content[tables[0]]
    try:
        if {"columns", "data"} <= content.keys():
            return pd.DataFrame(content["data"], columns=content["columns"])
        if all(isinstance(value, list | dict) for value in content.values()):
            return pd.DataFrame(content)
    except (ValueError, TypeError):
        raise DataError("The JSON's columns differ in length. Give each row every field.") from None
    return [content]


def _from_delimited(utf8: bytes, head: str, options: Options, notes: list[str]) -> Table:
    declared = re.match(r'"?sep=(.)"?\s*?[\r\n]', head)
    delimiter = declared[1] if declared else _delimiter(head, options)
    widths = [len(row) for row in _split(head, delimiter)]
    tidy = delimiter != " " and f'{delimiter} "' not in head
    grid = _rectangular(utf8, delimiter, max(widths)) if tidy else None
    if grid is None:
        grid = _ragged(utf8, delimiter, max(widths))
    sources.check_size(rows=len(grid))
    return _below_header(grid, delimiter, options, notes, widths)


def _rectangular(utf8: bytes, delimiter: str, width: int) -> pd.DataFrame | None:
    """The quick reader, for the usual file with one full row on every line."""
    names = list(map(str, range(width)))
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(utf8),
            arrow_csv.ReadOptions(column_names=names, block_size=2**23),
            arrow_csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(
                check_utf8=False, column_types=dict.fromkeys(names, pa.large_string())
            ),
        )
    except (pa.ArrowException, ValueError):
        return None
    # An unclosed quote would swallow lines without an error.
    quoted = b'"' in utf8
    if quoted and len(table) != utf8.count(b"\n") + (not utf8.endswith(b"\n")):
        return None
    return table.to_pandas()


def _ragged(utf8: bytes, delimiter: str, width: int) -> pd.DataFrame:
    try:
        return pd.read_csv(
            io.BytesIO(utf8),
            sep=r"\s+" if delimiter == " " else delimiter,
            header=None,
            names=range(width),
            index_col=False,
            dtype="str",
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        ).fillna("")
    except pd.errors.ParserError as error:
        detail = str(error).removeprefix("Error tokenizing data. C error: ").strip()
        raise DataError(
            f"The rows do not line up ({detail}). Put quotes round cells that hold "
            f"{delimiter!r}, and close every quote."
        ) from None


def _split(head: str, delimiter: str) -> list[list[str]]:
    lines = io.StringIO(head, newline="")
    try:
        rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        return [[cell.strip() for cell in row] for row in islice(rows, 200)]
    except csv.Error:
        raise DataError(
            "A cell is too long, or a quote is never closed. Check the quotes."
        ) from None


def _delimiter(head: str, options: Options) -> str:
    """The one under which the header has the most known names, then the most rows line up."""

    def merit(delimiter: str) -> tuple[int, int, bool]:
        rows = [row for row in _split(head, delimiter) if any(row)] or [[]]
        place, known = _find_header(rows, options)
        width = len(rows[place or 0])
        aligned = sum(len(row) == width for row in rows) if width > 1 else 0
        # A space also parts a date from its time, and "2h" from "15m".
        if delimiter == " " and (aligned < len(rows) or re.search(r"\d:\d|\d[dhm] \d", head)):
            return 0, 0, False
        # A lone column may hold decimal commas, so then a comma is the last choice.
        return known, aligned, width == 1 and delimiter == "\t"

    return max((",", ";", "\t", "|", " "), key=merit)


def _find_header(rows: Sequence[Sequence[str]], options: Options) -> tuple[int | None, int]:
    """The header's place among the first rows, if it has one, and how many names are known."""
    filled = [sum(map(bool, row)) for row in rows]
    usual = Counter(filter(None, filled)).most_common(1)
    best: tuple[int, bool] = (-1, False)
    place = None
    for k, row in enumerate(rows[:_HEAD_ROWS]):
        numeric = sum(bool(_DATA_LIKE.fullmatch(cell)) for cell in row)
        wide = bool(usual) and filled[k] >= usual[0][0]
        if numeric >= 2 and wide and place is not None and best[1]:
            break
        if filled[k] and not numeric:
            merit = (columns.recognised(row, options.columns.values()), wide)
            if merit > best:
                best, place = merit, k
    return (place, best[0]) if best > (0, False) else (None, 0)


def _below_header(
    grid: pd.DataFrame,
    delimiter: str,
    options: Options,
    notes: list[str],
    widths: Sequence[int] = (),
) -> Table:
    grid = grid.apply(lambda column: column.str.strip())
    grid.index = pd.RangeIndex(1, len(grid) + 1)
    head = grid.head(200).to_numpy().tolist()
    place, _ = _find_header(head, options)
    if place is None:
        names, start = [""] * grid.shape[1], 0
        notes.append("The file has no header, so its columns are called 1, 2 and so on.")
    else:
        names, start = head[place], place + 1
        if titles := sum(map(any, head[:place])):
            notes.append(f"Skipped {count(titles, 'row')} above the header.")
        below = [cell.strip("()[]").casefold() for row in head[start : start + 1] for cell in row]
        if any(below) and all(cell in SPELLINGS for cell in below if cell):
            names = [f"{n} ({u})" if u else n for n, u in zip(names, below, strict=True)]
            start += 1
    body = grid.iloc[start:].set_axis(_unique(names), axis=1)
    filled = body != ""
    table = Table(body, delimiter, notes)
    if place is not None:
        for name in table.names[widths[place] if widths else len(names) :]:
            mend = f"Put quotes round cells that hold {delimiter!r}, or add the column's name"
            table.refuse(name, filled[name], "lies beyond the header's last column", mend)
    keep = filled.any(axis=1).to_numpy()
    if place is not None:
        repeated = keep.copy()
        for column, name in zip(body.columns, head[place], strict=True):
            repeated &= (body[column] == name).to_numpy() if repeated.any() else False
        if repeated.any():
            notes.append(f"Skipped {count(int(repeated.sum()), 'repeat')} of the header.")
        keep = keep & ~repeated
    used = [bool(name) or any_cell for name, any_cell in zip(names, filled.any(), strict=True)]
    return Table(body.loc[:, used], delimiter, notes).rows(keep)


def _unique(names: Sequence[str]) -> list[str]:
    """Headers made distinct. A repeated name keeps its words, so it is seen to be ambiguous."""
    result: list[str] = []
    for place, raw in enumerate(names, start=1):
        name = " ".join(raw.split()) or str(place)
        while name in result:
            name += "'"
        result.append(name)
    return result


def _from_workbook(content: bytes, options: Options) -> Table:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which we ignore
            streamed = len(content) > 2**20  # only the slower way of opening shows merged cells
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=streamed, data_only=True)
            sheets = {}
            for sheet in book.worksheets:
                if streamed:
                    sheet.reset_dimensions()  # some exporters state a size that is too small
                rows = [list(map(_cell_text, row)) for row in sheet.iter_rows(values_only=True)]
                for block in () if streamed else sheet.merged_cells.ranges:
                    name = rows[block.min_row - 1][block.min_col - 1]
                    # A name merged down several rows is on each. A time is not, or it would add up.
                    for row in rows[block.min_row : block.max_row] if name[:1].isalpha() else ():
                        row[block.min_col - 1] = name
                if any(map(any, rows)):
                    width = max(map(len, rows))
                    sheets[sheet.title] = [row + [""] * (width - len(row)) for row in rows]
    except Exception as error:  # openpyxl lets through whatever its XML and zip readers raise
        raise DataError(f"The workbook cannot be read ({error}). Save it again as xlsx.") from None
    if not sheets:
        raise DataError("The workbook is empty. It needs a header and a row for each outage.")
    if options.sheet is not None:
        chosen = [name for name in sheets if name.casefold() == options.sheet.casefold()]
    else:
        known = {name: _find_header(rows[:200], options)[1] for name, rows in sheets.items()}
        chosen = [name for name in sheets if known[name] >= min(2, max(known.values()))]
    if len(chosen) != 1:
        raise DataError(
            f"The workbook's sheets are {columns.listing(list(sheets))}. "
            f"Choose one with {flag('sheet')}."
        )
    notes = [f"Read the sheet {chosen[0]!r}."] if len(sheets) > 1 else []
    return _below_header(pd.DataFrame(sheets[chosen[0]], dtype="str"), "", options, notes)


def _cell_text(value: Any) -> str:
    if isinstance(value, dt.datetime) and value.year <= 1900:
        # A duration past 24 hours that was formatted as a time of day.
        value = value - dt.datetime(1899, 12, 31 if value < dt.datetime(1900, 3, 1) else 30)
    if isinstance(value, dt.timedelta):
        return f"{value.total_seconds():.3f} s"
    return "" if value is None else str(value).strip()
