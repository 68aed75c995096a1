"""Find the header in a grid of cells, and make a Table of what is below it."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from upstate.data.phrases import count
from upstate.data.units import SPELLINGS
from upstate.reading.columns import naming
from upstate.reading.formats.frames import distinct
from upstate.reading.options import Options
from upstate.reading.table import Ledger, Table

_HEAD_ROWS = 60
_OF_AMOUNTS = {*SPELLINGS, "%"}
"""The units that decide what a column's numbers mean, and so become part of its name."""
_OTHER_UNIT = re.compile(
    r"[-–—]+|[kmg]?(?:w|va)[eh]?|utc|text|date|time|(?:(?:y{2,4}|mm?|dd?|hh?|ss)\b[-/.: t]*){2,}"
)
_MOMENT = re.compile(r"\d[/.-]\d\d?[/.-]\d+[ T]\d\d?:\d\d")
_DATA_LIKE = re.compile(
    r"[-+]?[.,]*\d[\d.,:/ +TZ-]*(?:[eE][-+]?\d+|[AP]M|UTC|GMT)?"
    r"|(?:[A-Z][a-z]{2},? )?(?:\d\d?[ -][A-Za-z]{3,9}|[A-Za-z]{3,9} +\d\d?,?)"
    r"[ -]\d\d[\d:, +-]*[A-Z]{0,4}"
    r"|\d{1,4}[/.-]\d\d?[/.-]\d{1,4}[ T,;]+\d\d?:\d\d.*"
)


def find_header(rows: Sequence[Sequence[str]], options: Options) -> tuple[int | None, int]:
    """Find the header among the first rows of cells, and return (its index, its score).

    The header holds no numbers or dates. Of such rows it has the best score for known names, and
    then is as wide as most rows are. If there is none, the result is (None, 0).
    """
    filled = [sum(map(bool, row)) for row in rows]
    commonest = Counter(filter(None, filled)).most_common(1)
    usual_width = commonest[0][0] if commonest else np.inf
    place, best_score, best_is_wide = None, -1, False
    for index, row in enumerate(rows[:_HEAD_ROWS]):
        data_cells = sum(bool(_DATA_LIKE.fullmatch(cell)) for cell in row)
        is_wide = filled[index] >= usual_width
        if data_cells >= 2 and is_wide and best_is_wide:  # the data have begun
            break
        if filled[index] and not data_cells and not any(map(_MOMENT.search, row)):
            score = naming.recognised(row, options.columns.values())
            if (score, is_wide) > (best_score, best_is_wide):
                place, best_score, best_is_wide = index, score, is_wide
    if best_score > 0 or best_is_wide:
        return place, best_score
    return None, 0


def below_header(
    grid: pd.DataFrame,
    delimiter: str,
    options: Options,
    notes: list[str],
    widths: Sequence[int] = (),
    headless: bool = False,
) -> Table:
    """Return a table of the rows below the header in a grid of text, with its columns named.

    Titles, a row of units, empty rows and repeats of the header are left out, and so are columns
    with neither a name nor a cell. `widths` are the numbers of cells that the first rows had in
    the file. With `headless`, or if no header is found, the columns are called 1, 2 and so on.
    """
    grid = grid.apply(lambda column: column.str.strip())
    grid.index = pd.RangeIndex(1, len(grid) + 1)
    head = grid.head(200).to_numpy().tolist()
    place = None if headless else find_header(head, options)[0]
    if place is None:
        names, start = [""] * grid.shape[1], 0
        notes.append("The file has no header, so its columns are called 1, 2 and so on.")
    else:
        names, start = _names_and_first_row(head, place, notes)
    body = grid.iloc[start:].set_axis(distinct(names), axis=1)
    filled = body != ""
    ledger = Ledger(len(grid), Counter({"Header and titles": start}))
    table = Table(body, delimiter, notes, headed=place is not None, ledger=ledger)
    if place is not None:
        header_width = widths[place] if widths else len(names)
        for name in table.names[header_width:]:
            mend = f"Put quotes round cells that hold {delimiter!r}, or add the column's name"
            table = table.refuse_later(
                name, filled[name], "lies beyond the header's last column", mend
            )
    table = table.without(~filled.any(axis=1).to_numpy(), "Empty rows")
    if place is not None:
        table = _without_repeated_header(table, head[place])
    used = [bool(name) or any_cell for name, any_cell in zip(names, filled.any(), strict=True)]
    return replace(table, frame=table.frame.loc[:, used])


def _names_and_first_row(
    head: list[list[str]], place: int, notes: list[str]
) -> tuple[list[str], int]:
    """Return the names in row `place`, with any units below them, and where the data begin."""
    names, start = head[place], place + 1
    if titles := sum(map(any, head[:place])):
        notes.append(f"Skipped {count(titles, 'row')} above the header.")
    next_row = head[start] if start < len(head) else []
    units = [cell.strip("()[].").casefold() for cell in next_row]
    if not any(units) or not all(_is_unit(cell) for cell in units if cell):
        return names, start
    notes.append(f"Row {start + 1} was taken as the columns' units.")
    names = [
        f"{name} ({unit})" if unit in _OF_AMOUNTS else name
        for name, unit in zip(names, units, strict=True)
    ]
    return names, start + 1


def _without_repeated_header(table: Table, header: list[str]) -> Table:
    """Return the table without the rows that repeat its header."""
    repeated = np.ones(len(table.frame), bool)
    for column, name in zip(table.names, header, strict=True):
        if repeated.any():
            repeated &= (table.frame[column] == name).to_numpy()
    if repeated.any():
        table.notes.append(f"Skipped {count(int(repeated.sum()), 'repeat')} of the header.")
    return table.without(repeated, "Header and titles")


def _is_unit(cell: str) -> bool:
    """Tell whether a cell in lower case is a unit or a format, such as "min", "mw" or "hh:mm"."""
    return cell in _OF_AMOUNTS or bool(_OTHER_UNIT.fullmatch(cell))
