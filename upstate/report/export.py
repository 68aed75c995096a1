"""Write a table for a spreadsheet, in which no text can become a formula."""

import io
from pathlib import Path

import pandas as pd

from upstate.data.saving.writing import PathLike, check_writable, replacing
from upstate.errors import DataError
from upstate.report.text import visible


def check_table_path(path: PathLike) -> None:
    """Raise unless the path can be written, and names a .csv or an .xlsx file."""
    check_writable(path)
    if Path(path).suffix.lower() not in (".csv", ".xlsx"):
        raise DataError(f"Cannot write {path}: name a .csv or an .xlsx file.")


def write_table(frame: pd.DataFrame, path: PathLike) -> None:
    """Write a table to a .csv or an .xlsx file, with all its text kept as text."""
    check_table_path(path)
    as_csv = Path(path).suffix.lower() == ".csv"

    def safe(cell: object) -> object:
        if not isinstance(cell, str):
            return cell
        # CSV has no types, so a leading apostrophe is the one way to say "text".
        if as_csv and cell.lstrip().startswith(("=", "+", "-", "@")):
            return "'" + visible(cell)
        return visible(cell)

    with replacing(path) as scratch:
        if as_csv:
            frame.map(safe).to_csv(scratch, index=False, encoding="utf-8-sig")
            return
        # It is made in memory, since a zip file that fails to close complains again when collected.
        workbook = io.BytesIO()
        with pd.ExcelWriter(workbook, engine="openpyxl") as writer:
            frame.map(safe).to_excel(writer, index=False, sheet_name="availability")
            for row in writer.sheets["availability"].iter_rows():
                for cell in row:
                    if isinstance(cell.value, str):
                        cell.data_type = "s"
        scratch.write_bytes(workbook.getvalue())
