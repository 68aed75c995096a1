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
        if filled[k] and not numeric and not any(map(_MOMENT.search, row)):
            merit = (naming.recognised(row, options.columns.values()), wide)
            if merit > best:
                best, place = merit, k
    return (place, best[0]) if best > (0, False) else (None, 0)


def below_header(
    grid: pd.DataFrame,
    delimiter: str,
    options: Options,
    notes: list[str],
    widths: Sequence[int] = (),
    headless: bool = False,
) -> Table:
    grid = grid.apply(lambda column: column.str.strip())
    grid.index = pd.RangeIndex(1, len(grid) + 1)
    head = grid.head(200).to_numpy().tolist()
    place = None if headless else find_header(head, options)[0]
    if place is None:
        names, start = [""] * grid.shape[1], 0
        notes.append("The file has no header, so its columns are called 1, 2 and so on.")
    else:
        names, start = head[place], place + 1
        if titles := sum(map(any, head[:place])):
            notes.append(f"Skipped {count(titles, 'row')} above the header.")
        below = [cell.strip("()[].").casefold() for row in head[start : start + 1] for cell in row]
        if any(below) and all(_is_unit(cell) for cell in below if cell):
            names = [
                f"{n} ({u})" if u in _OF_AMOUNTS else n for n, u in zip(names, below, strict=True)
            ]
            notes.append(f"Row {start + 1} was taken as the columns' units.")
            start += 1
    body = grid.iloc[start:].set_axis(distinct(names), axis=1)
    filled = body != ""
    ledger = Ledger(len(grid), Counter({"Header and titles": start}))
    table = Table(body, delimiter, notes, headed=place is not None, ledger=ledger)
    if place is not None:
        for name in table.names[widths[place] if widths else len(names) :]:
            mend = f"Put quotes round cells that hold {delimiter!r}, or add the column's name"
            table = table.refuse_later(
                name, filled[name], "lies beyond the header's last column", mend
            )
    table = table.without(~filled.any(axis=1).to_numpy(), "Empty rows")
    if place is not None:
        body, repeated = table.frame, np.ones(len(table.frame), bool)
        for column, name in zip(body.columns, head[place], strict=True):
            repeated &= (body[column] == name).to_numpy() if repeated.any() else False
        if repeated.any():
            notes.append(f"Skipped {count(int(repeated.sum()), 'repeat')} of the header.")
        table = table.without(repeated, "Header and titles")
    used = [bool(name) or any_cell for name, any_cell in zip(names, filled.any(), strict=True)]
    return replace(table, frame=table.frame.loc[:, used])


def _is_unit(cell: str) -> bool:
    return cell in _OF_AMOUNTS or bool(_OTHER_UNIT.fullmatch(cell))
