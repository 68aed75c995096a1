"""Carry the columns that the user keeps from rows to cycles."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from upstate.data.arrays import Array
from upstate.data.record.columns import AT_FAILURES, changes, is_known, unknown
from upstate.data.record.entries import CAPACITY, TIMELINE
from upstate.data.record.terms import END, TERMS
from upstate.data.stretches import sort_keys, time_order
from upstate.errors import DataError, flag
from upstate.reading.columns import naming
from upstate.reading.options import Options
from upstate.reading.outages import causes
from upstate.reading.systems.fleet import Fleet
from upstate.reading.table import Table, is_blank
from upstate.reading.times import numbers

_RESERVED = frozenset(
    [side + part for side in ("up", "down") for part in ("", "_censored", "_cut", "_stopped")]
    + ["start", "cycle", "system", "replicate", TIMELINE, CAPACITY, TERMS, END]
)


@dataclass(frozen=True)
class Origins:
    """Hold where in the table, and when, each of a dataset's cycles came from."""

    row: Array
    """For each cycle, the place in the table of the row whose outage ends it, or -1."""
    system: Array
    """The number of each cycle's system."""
    until: Array
    """When each cycle ended."""
    row_time: Array
    """The time of each of the table's rows."""


def attach(
    data: xr.Dataset,
    table: Table,
    fleet: Fleet,
    origins: Origins,
    options: Options,
    over_time: dict[str, Array] | None = None,
) -> dict[str, Array]:
    """Give the dataset a coordinate for each kept column, and one for the cause.

    `over_time` has each cycle's values of the roster's columns that change. It is None for a table
    of durations, whose rows describe whole cycles and not the moments of failure.

    Returns the values of the table's rows, for those columns that the table has.
    """
    tables = [table, fleet.roster.table] if fleet.roster else [table]
    headers = list(dict.fromkeys(name for source in tables for name in source.names))
    by_cycle, by_row = {}, {}
    for wanted in options.keep:
        columns = [naming.find(wanted, source.names) for source in tables]
        name = next(filter(None, columns), None) or naming.require(wanted, headers, "keep")
        _check_name(name)
        if over_time and columns[-1] in over_time:
            by_cycle[name] = over_time[str(columns[-1])]
            continue
        by_cycle[name], row_values = _kept_values(tables, columns, fleet, origins, options)
        if row_values is not None:
            by_row[name] = row_values
    if by_cycle:
        data.attrs["covariates"] = "\n".join(by_cycle)
    if over_time is not None:
        changing = [name for name in by_row if changes(by_cycle[name], origins.system)]
        if changing:
            data.attrs[AT_FAILURES] = "\n".join(changing)
    if options.cause is not None:
        name = naming.require(options.cause, table.names, "cause")
        if "cause" in by_cycle and name != "cause":
            raise DataError(f"{flag('keep')} cannot keep a second column as 'cause'. Rename it.")
        by_row["cause"] = _as_objects(table.text(name))
        if options.cause_map is not None:
            by_row["cause"] = causes.mapped(by_row["cause"], options, data)
        # A cycle that no outage ends has no cause.
        by_cycle["cause"] = np.append(by_row["cause"], "")[origins.row]
    for name, values in by_cycle.items():
        data.coords[name] = xr.Variable("cycle", values, fastpath=True)
    return by_row


def _kept_values(
    tables: list[Table], columns: list[str | None], fleet: Fleet, origins: Origins, options: Options
) -> tuple[Array, Array | None]:
    """Return a kept column's value for each cycle, and for each row if the log has the column.

    `tables` are the log and any roster, and `columns` the column's name in each, or None. The
    roster's value for a system fills in wherever the log gives none.
    """
    sources = [(table, name) for table, name in zip(tables, columns, strict=True) if name]
    cells = values_of(sources, options)
    blank = unknown(cells[0])
    by_cycle = np.full(len(origins.row), blank, cells[0].dtype)
    fallback, by_row = by_cycle.copy(), None
    if columns[0]:
        by_row = cells[0]
        by_cycle, fallback = _from_rows(by_row, fleet.of_row, origins)
    if fleet.roster and columns[1]:
        listed = pd.Series(cells[-1], fleet.roster.names)[is_known(cells[-1])]
        listed = listed[~listed.index.duplicated(keep="last")]
        by_system = listed.reindex(fleet.names, fill_value=blank).to_numpy(by_cycle.dtype)
        by_cycle = np.where(is_known(by_cycle), by_cycle, by_system[origins.system])
        if by_row is not None:
            by_row = np.where(is_known(by_row), by_row, by_system[fleet.of_row])
    return np.where(is_known(by_cycle), by_cycle, fallback), by_row


def _check_name(name: str) -> None:
    """Raise if a dataset cannot have a coordinate of this name."""
    if name in _RESERVED:
        problem = "the dataset has its own variable of that name"
    elif "/" in name or name == ".":
        problem = "netCDF cannot save that name"
    else:
        return
    raise DataError(f"{flag('keep')} cannot keep column {name!r}: {problem}. Rename the column.")


def values_of(sources: list[tuple[Table, str]], options: Options) -> list[Array]:
    """Return the cells of each (table, column): as numbers if every cell is one, else as text."""
    if not all(_is_numeric(table, name) for table, name in sources):
        return [_as_objects(table.text(name)) for table, name in sources]
    result = []
    for table, name in sources:
        mark = numbers.decimal_mark(table, [name], options.decimal)
        result.append(numbers.to_numbers(table.frame[name], mark))
        if table.frame[name].dtype.kind == "O":
            unread = np.isnan(result[-1]) & ~is_blank(table.text(name))
            table.refuse(name, unread, "has another decimal mark", "Use one mark throughout")
    return result


def _as_objects(text: pd.Series) -> Array:
    """Return a column of text as an array of Python strings.

    Cells that are alike share one string, which is quicker to make and to copy.
    """
    codes, distinct = pd.factorize(text)
    return distinct.to_numpy(object)[codes]


def _is_numeric(table: Table, name: str) -> bool:
    """Tell whether every filled cell of a column is a number, with either decimal mark."""
    if table.frame[name].dtype.kind in "iuf":
        return True
    cells = table.text(name).drop_duplicates()
    cells = cells[~is_blank(cells)]
    if cells.str.match(r"0\d").any():  # a code such as 007
        return False
    return not (
        np.isnan(numbers.to_numbers(cells, ".")) & np.isnan(numbers.to_numbers(cells, ","))
    ).any()


def _from_rows(cells: Array, system: Array, origins: Origins) -> tuple[Array, Array]:
    """Return each cycle's value from its own row, or from its system's latest if it has no row.

    The second array has, for a cycle with no row, the value of its system's next row.
    """
    rows = np.flatnonzero(is_known(cells))
    rows = rows[time_order(system[rows], origins.row_time[rows])]
    after = np.searchsorted(
        sort_keys(system[rows], origins.row_time[rows]), sort_keys(origins.system, origins.until)
    )
    rows, system = np.append(rows, -1), np.append(system, -1)
    cells = np.append(cells, unknown(cells))
    latest, first = (
        np.where((system[rows[k]] == origins.system) & (origins.row < 0), rows[k], -1)
        for k in (after - 1, after)
    )
    return cells[np.maximum(origins.row, latest)], cells[first]
