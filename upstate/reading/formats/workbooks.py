"""Make a Table of a sheet of an xlsx workbook."""

import datetime as dt
import io
import re
import warnings
import zipfile
from collections.abc import Iterable
from dataclasses import replace
from numbers import Integral
from typing import Any

import pandas as pd

from upstate.errors import DataError, flag, offering
from upstate.reading.columns import naming
from upstate.reading.formats.headers import below_header, find_header
from upstate.reading.options import Options
from upstate.reading.table import Table

Grid = list[list[str]]

_UNCOMPUTED = "=formula in cell "
_SHIFT_1904 = 1462
_UNCOMPUTED_XML = rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f\b[^>]*/>)(?!\s*<(?:\w+:)?v>[^<])"
"""The end of a formula that no stored value follows."""


def from_workbook(content: bytes, options: Options) -> Table:
    """Return a table of the sheet that the options name, or of the one with a known header."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which we ignore
            sheets, epoch = _read_sheets(content)
    except Exception as error:  # openpyxl lets through whatever its XML and zip readers raise
        raise DataError(f"The workbook cannot be read ({error}). Save it again as xlsx.") from None
    filled = {name: rows for name, rows in sheets.items() if any(map(any, rows))}
    if not filled:
        raise DataError("The workbook is empty. It needs a header and a row for each outage.")
    if options.sheet is None:
        known = {name: find_header(rows[:200], options)[1] for name, rows in filled.items()}
        chosen = [name for name in filled if known[name] >= min(2, max(known.values()))]
    else:
        wanted = str(options.sheet)
        chosen = [name for name in filled if name.casefold() == wanted.casefold()]
        if not chosen and isinstance(options.sheet, Integral):
            chosen = [n for k, n in enumerate(sheets) if k == options.sheet and n in filled]
    if len(chosen) != 1:
        question = DataError(
            f"The workbook's sheets are {naming.listing(list(filled))}. "
            f"Choose one with {flag('sheet')}."
        )
        raise offering(question, *({"sheet": name} for name in chosen or filled))
    notes = [f"Read the sheet {chosen[0]!r}."] if len(filled) > 1 else []
    table = below_header(pd.DataFrame(filled[chosen[0]], dtype="str"), "", options, notes)
    if len(filled) > 1:
        table.ledger.decided["sheet"] = chosen[0]
    return replace(table, excel_shift=_SHIFT_1904 if epoch.year == 1904 else 0)


def refuse_formulas(table: Table, names: Iterable[str | None]) -> None:
    """Raise if any of these columns of a workbook holds a formula with no stored value.

    Such a cell must not pass for an empty one, which would mean an open outage.
    """
    if table.excel_shift is None:  # it is no workbook
        return
    for name in names:
        if name in table.names:
            cells = table.text(name)
            formulas = cells[cells.str.contains(_UNCOMPUTED, regex=False)]
            if len(formulas):
                address = formulas.iloc[0].rpartition(" ")[2]
                raise DataError(
                    f"Row {table.place(formulas.index[0])}, column {name!r}: cell "
                    f"{address} holds a formula with no stored value. "
                    "Open the workbook in a spreadsheet program and save it, or write the values."
                )


def _read_sheets(content: bytes) -> tuple[dict[str, Grid], dt.datetime]:
    """Return each sheet's cells as text, by its name, and the day from which dates are counted."""
    import openpyxl

    # Only the slower way of opening shows merged cells.
    streamed = len(content) > 2**20 or not _any_sheet_has(content, rb"<(?:\w+:)?mergeCell ")
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=streamed, data_only=True)
    formulas = None
    if _any_sheet_has(content, _UNCOMPUTED_XML):
        formulas = openpyxl.load_workbook(io.BytesIO(content), read_only=True)
    sheets = {}
    for sheet in book.worksheets:
        if streamed:
            sheet.reset_dimensions()  # some exporters state a size that is too small
        cells = list(sheet.iter_rows())
        rows = [[_cell_text(cell.value, book.epoch) for cell in row] for row in cells]
        if formulas is not None:
            _show_formulas(formulas[sheet.title], cells, rows)
        for block in () if streamed else sheet.merged_cells.ranges:
            name = rows[block.min_row - 1][block.min_col - 1]
            # A name merged down several rows is on each. A time is not, or it would add up.
            for row in rows[block.min_row : block.max_row] if name[:1].isalpha() else ():
                row[block.min_col - 1] = name
        width = max(map(len, rows), default=0)
        sheets[sheet.title] = [row + [""] * (width - len(row)) for row in rows]
    return sheets, book.epoch


def _any_sheet_has(content: bytes, pattern: bytes) -> bool:
    """Tell whether the XML of any sheet of a workbook holds the pattern."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        sheets = (name for name in archive.namelist() if "worksheets/" in name)
        return any(re.search(pattern, archive.read(name)) for name in sheets)


def _show_formulas(sheet: Any, stored: list[Any], rows: Grid) -> None:
    """Write into `rows` which formulas have no stored value, but for totals of their column."""
    sheet.reset_dimensions()
    for cell in (cell for row in sheet.iter_rows() for cell in row if cell.data_type == "f"):
        value = stored[cell.row - 1][cell.column - 1]
        total = rf"=\w+\((?:\d+,)?\$?{cell.column_letter}\$?\d+:\$?{cell.column_letter}\$?\d+\)"
        # A formula that was computed and gave "" has a type of text.
        if (
            value.value is None
            and value.data_type == "n"
            and not re.fullmatch(total, str(cell.value))
        ):
            rows[cell.row - 1][cell.column - 1] = _UNCOMPUTED + cell.coordinate


def _cell_text(value: Any, epoch: dt.datetime) -> str:
    """Return a workbook cell's value as text, with a length of time in seconds."""
    if isinstance(value, dt.datetime) and value.year <= max(epoch.year, 1900):
        # A duration past 24 hours that was formatted as a time of day.
        value = value - epoch - dt.timedelta(days=value < dt.datetime(1900, 3, 1))
    if isinstance(value, dt.timedelta):
        return f"{value.total_seconds():.3f} s"
    return "" if value is None else str(value).strip()
