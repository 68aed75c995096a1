"""Split delimited text into cells."""

import csv
import io
import re
from itertools import islice

import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from upstate.errors import DataError
from upstate.reading.formats import sources
from upstate.reading.formats.headers import below_header, find_header
from upstate.reading.options import Options
from upstate.reading.table import Table

_SPARE_CELLS = 10  # more are no stray delimiters, and would widen every row in memory


def from_delimited(utf8: bytes, head: str, options: Options, notes: list[str]) -> Table:
    """Parse delimited text, such as CSV, into a table of the rows below its header.

    `utf8` is the whole file, and `head` is its beginning as text, which shows the delimiter.
    """
    declared = re.match(r'"?sep=(.)"?\s*?[\r\n]', head)
    delimiter = declared[1] if declared else _delimiter(head, options)
    if len(delimiter.encode()) > 1 or delimiter in '"\r':
        raise DataError(f"Row 1 declares {delimiter!r} as the delimiter. Use a comma or a tab.")
    widths = [len(row) for row in _split(head, delimiter)]
    suits_quick_reader = delimiter != " " and f'{delimiter} "' not in head
    grid = _rectangular(utf8, delimiter, max(widths)) if suits_quick_reader else None
    if grid is None:
        grid = _ragged(utf8, delimiter, max(widths))
    sources.check_size(rows=len(grid))
    return below_header(grid, delimiter, options, notes, widths)


def _rectangular(utf8: bytes, delimiter: str, width: int) -> pd.DataFrame | None:
    """Return all the cells as text, read quickly, or None unless each line has `width` of them."""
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
    if b'"' in utf8:
        lines = utf8.count(b"\n") + (0 if utf8.endswith(b"\n") else 1)
        if len(table) != lines:
            return None
    return table.to_pandas()


def _ragged(utf8: bytes, delimiter: str, width: int, spare: int = _SPARE_CELLS) -> pd.DataFrame:
    """Return all the cells as text, for a file whose rows may differ in length."""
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
    except (pd.errors.ParserError, pd.errors.EmptyDataError) as error:
        if spare and re.search(r"Expected \d+ fields", str(error)):
            return _ragged(utf8, delimiter, width + spare, 0)  # which can name the long rows
        detail = str(error).removeprefix("Error tokenizing data. C error: ").strip()
        raise DataError(
            f"The rows do not line up ({detail}). Put quotes round cells that hold "
            f"{delimiter!r}, and close every quote."
        ) from None


def _split(head: str, delimiter: str) -> list[list[str]]:
    """Split the first 200 rows of text into trimmed cells."""
    lines = io.StringIO(head, newline="")
    try:
        rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        return [[cell.strip() for cell in row] for row in islice(rows, 200)]
    except csv.Error:
        raise DataError(
            "A cell is too long, or a quote is never closed. Check the quotes."
        ) from None


def _delimiter(head: str, options: Options) -> str:
    """Return the likeliest delimiter of a text, from its beginning `head`.

    It is the one under which the header has the most known names, and then the most rows line up.
    """

    def merit(delimiter: str) -> tuple[int, int, bool]:
        """Score a delimiter: (known names, rows that line up, whether a tab gives one column)."""
        rows = [row for row in _split(head, delimiter) if any(row)] or [[]]
        place, known = find_header(rows, options)
        width = len(rows[place or 0])
        aligned = sum(len(row) == width for row in rows) if width > 1 else 0
        # A space also parts a date from its time, and "2h" from "15m".
        if delimiter == " " and (aligned < len(rows) or re.search(r"\d:\d|\d[dhm] \d", head)):
            return 0, 0, False
        # A lone column may hold decimal commas, so then a comma is the last choice.
        return known, aligned, width == 1 and delimiter == "\t"

    return max((",", ";", "\t", "|", " "), key=merit)
