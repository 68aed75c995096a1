"""Read the periods that do not count: pairs of times, or tables and files of them."""

import numpy as np
import pandas as pd

from upstate.data.arrays import Array
from upstate.data.calendar.unmonitored import EVERY_SYSTEM
from upstate.data.stretches import Stretches
from upstate.errors import DataError, flag
from upstate.reading import formats
from upstate.reading.columns import naming
from upstate.reading.options import Options
from upstate.reading.table import Table, within
from upstate.reading.times.clock import Clock


def read_unmonitored(options: Options, clock: Clock, names: Array, system: str | None) -> Stretches:
    """Return the periods in `options.unmonitored`, which do not count, on the log's clock.

    Each is of one system, by its place in `names`, or of `EVERY_SYSTEM`. `system` is the log's
    column of names, if it has one.
    """
    periods = Stretches()
    for given in options.unmonitored:
        if isinstance(given, tuple):
            start, end = clock.span(given, "unmonitored")
            periods += Stretches(np.array([EVERY_SYSTEM]), np.array([start]), np.array([end]))
            continue
        with within("the unmonitored periods"):
            table = formats.another_table(given, options, ["start", "end"])
            periods += _from_table(table, clock, names, system)
    return periods


def _from_table(table: Table, clock: Clock, names: Array, system: str | None) -> Stretches:
    """Return the unmonitored periods in a table of starts, ends and perhaps systems."""
    first, last = (_column(role, table) for role in ("start", "end"))
    times = clock.points(table, [first, last])
    for name in (first, last):
        table.refuse(name, np.isnan(times[name]), "is not a time", "Fill it in or remove the row")
    start, end = times[first], times[last]
    table.refuse(last, end <= start, "is not after the start", "Correct one of the two")
    others = [name for name in table.names if name not in (first, last)]
    column = _column_of_systems(table, others, names, system)
    if unused := [name for name in others if name != column]:
        whose = "" if column else ", and each period holds for every system"
        clock.notes.append(
            f"Of the unmonitored periods' columns, {naming.listing(unused)} went unused{whose}."
        )
    if column is None:
        return Stretches(np.full(len(start), EVERY_SYSTEM), start, end)
    cells = table.text(column)
    if system is None:
        mend = f"Keep only this system's rows, or name the log's column with {flag('system')}"
        table.refuse(column, cells != cells.max(), "is not the only system here", mend)
        return Stretches(np.full(len(start), EVERY_SYSTEM), start, end)
    place = pd.Index(names.astype(str)).get_indexer(cells)
    mend = "Spell it as the log or the roster does, or leave it blank for every system"
    table.refuse(column, (place < 0) & (cells != ""), "is not a system of the record", mend)
    return Stretches(np.where(place < 0, EVERY_SYSTEM, place), start, end)


def _column(role: str, table: Table) -> str:
    """Return the one column that gives each period's "start" or "end", or raise."""
    exact = [name for name in table.names if naming.key(name) == role]
    columns = exact or naming.candidates(role, table.names)
    if len(columns) != 1:
        raise DataError(
            f"Cannot tell which of {naming.listing(table.names)} is each period's {role}. Give "
            "the table the header 'start,end'."
        )
    return columns[0]


def _column_of_systems(
    table: Table, others: list[str], names: Array, system: str | None
) -> str | None:
    """Return the column that is called as the log's is, holds its names or has a system's title."""
    known = names.astype(str).tolist() if system else []
    columns = [
        *(name for name in others if system and naming.find(system, [name])),
        *(name for name in others if table.text(name).isin(known).any()),
        *naming.candidates("system", others),
    ]
    return next(iter(columns), None)
