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
    """Where a dataset's cycles came from."""

    row: Array
    """For each cycle, the place in the table of the row whose outage ends it, or -1."""
    system: Array
    until: Array
    """When each cycle ended."""
    row_time: Array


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
    tables = [table, *([fleet.roster.table] if fleet.roster else [])]
    headers = list(dict.fromkeys(name for own in tables for name in own.names))
    kept, by_row = {}, {}
    for wanted in options.keep:
        found = [naming.find(wanted, own.names) for own in tables]
        name = next(filter(None, found), None) or naming.require(wanted, headers, "keep")
        _check_name(name)
        if over_time and found[-1] in over_time:
            kept[name] = over_time[str(found[-1])]
            continue
        cells = values_of([(t, n) for t, n in zip(tables, found, strict=True) if n], options)
        blank = unknown(cells[0])
        values = np.full(len(origins.row), blank, cells[0].dtype)
        fallback = values.copy()
        if found[0]:
            values, fallback = _from_rows(cells[0], fleet.of_row, origins)
            by_row[name] = cells[0]
        if fleet.roster and found[1]:
            listed = pd.Series(cells[-1], fleet.roster.names)[is_known(cells[-1])]
            listed = listed[~listed.index.duplicated(keep="last")]
            own = listed.reindex(fleet.names, fill_value=blank).to_numpy(values.dtype)
            values = np.where(is_known(values), values, own[origins.system])
            if found[0]:
                by_row[name] = np.where(is_known(cells[0]), cells[0], own[fleet.of_row])
        kept[name] = np.where(is_known(values), values, fallback)
    if kept:
        data.attrs["covariates"] = "\n".join(kept)
    if over_time is not None and (names := [k for k in by_row if changes(kept[k], origins.system)]):
        data.attrs[AT_FAILURES] = "\n".join(names)
    if options.cause is not None:
        name = naming.require(options.cause, table.names, "cause")
        if "cause" in kept and name != "cause":
            raise DataError(f"{flag('keep')} cannot keep a second column as 'cause'. Rename it.")
        # A cycle that no outage ends has no cause.
        by_row["cause"] = _as_objects(table.text(name))
        if options.cause_map is not None:
            by_row["cause"] = causes.mapped(by_row["cause"], options, data)
        kept["cause"] = np.append(by_row["cause"], "")[origins.row]
    for name, values in kept.items():
        data.coords[name] = xr.Variable("cycle", values, fastpath=True)
    return by_row


def _check_name(name: str) -> None:
    if name in _RESERVED:
        problem = "the dataset has its own variable of that name"
    elif "/" in name or name == ".":
        problem = "netCDF cannot save that name"
    else:
        return
    raise DataError(f"{flag('keep')} cannot keep column {name!r}: {problem}. Rename the column.")


def values_of(found: list[tuple[Table, str]], options: Options) -> list[Array]:
    """As numbers if every cell is one, else as text."""
    if not all(_is_numeric(table, name) for table, name in found):
        return [_as_objects(table.text(name)) for table, name in found]
    result = []
    for table, name in found:
        mark = numbers.decimal_mark(table, [name], options.decimal)
        result.append(numbers.to_numbers(table.frame[name], mark))
        if table.frame[name].dtype.kind == "O":
            unread = np.isnan(result[-1]) & ~is_blank(table.text(name))
            table.refuse(name, unread, "has another decimal mark", "Use one mark throughout")
    return result


def _as_objects(text: pd.Series) -> Array:
    """Cells that are alike share one string, which is quicker to make and to copy."""
    codes, distinct = pd.factorize(text)
    return distinct.to_numpy(object)[codes]


def _is_numeric(table: Table, name: str) -> bool:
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
    """Each cycle's value; and for one that precedes all its system's rows, the first of theirs."""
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
