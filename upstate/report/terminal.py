"""Print results to standard output, and notes to standard error. Nothing is read as markup."""

import codecs
import datetime as dt
import json
import math
import sys
from collections.abc import Iterable
from typing import Any

import pandas as pd
import xarray as xr
from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from upstate.report.tables import Table
from upstate.report.text import visible

STAND_INS = "upstate-stand-ins"
"""The name of the handler for characters that an output's encoding lacks."""
_PLAIN = {
    **dict.fromkeys("−–—─", "-"),
    **{"∞": "inf", "✗": "x", "✓": "ok", "≥": ">=", "≤": "<=", "×": "x", "±": "+/-", "…": "..."},
}


def _stand_in(error: UnicodeError) -> tuple[str, int]:
    """Return ASCII for the characters that an encoding lacks, and where to go on from.

    Our own signs have plain forms. Any other character is a user's, and is shown by its code.
    """
    assert isinstance(error, UnicodeEncodeError)
    lacking = error.object[error.start : error.end]
    plain = (
        _PLAIN.get(sign) or sign.encode("ascii", "backslashreplace").decode() for sign in lacking
    )
    return "".join(plain), error.end


codecs.register_error(STAND_INS, _stand_in)


def _console() -> Console:
    """Return a console on standard output that reads nothing as markup."""
    return Console(
        markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else 120
    )


def say(*paragraphs: str) -> None:
    """Print each paragraph to standard output."""
    for paragraph in paragraphs:
        _console().print(Text(visible(paragraph)), soft_wrap=not sys.stdout.isatty())


def show(table: Table) -> None:
    """Print a table to standard output, after a blank line, unless it has no rows."""
    if not table.rows:
        return
    drawn = RichTable(
        box=box.SIMPLE_HEAD, show_header=bool(table.header), show_edge=False, pad_edge=False
    )
    for k, title in enumerate(table.header or [""] * len(table.rows[0])):
        justify: Any = "left" if k in table.words else "right"
        drawn.add_column(
            Text(visible(title)),
            justify=justify,
            overflow="fold",
            no_wrap=k not in table.words,
        )
    for k, row in enumerate(table.rows):
        drawn.add_row(
            *(Text(visible(cell)) for cell in row), style="bold" if k == table.strong else None
        )
    console = _console()
    console.print()
    console.print(drawn)


def tell(label: str, messages: Iterable[object]) -> None:
    """Print each message to standard error, after the label."""
    for message in messages:
        print(f"{label}: {visible(message)}", file=sys.stderr)


def records(table: xr.Dataset) -> list[dict[str, Any]]:
    """Return a dict for each cell of a table, with its coordinates and its values."""
    return table.to_dataframe().reset_index().to_dict("records") if table else []


def _plain(value: Any) -> Any:
    """Return a value in the types of JSON, with dates as text and None for what is not finite."""
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if value is pd.NaT:
        return None
    value = value.item() if hasattr(value, "item") else value
    if isinstance(value, dt.date):
        return value.isoformat()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(content: dict[str, Any]) -> None:
    """Print the content to standard output as strict JSON."""
    print(json.dumps(_plain(content), indent=2, allow_nan=False))
