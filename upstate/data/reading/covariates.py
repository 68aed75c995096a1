"""Carry the columns that the user keeps from rows to cycles."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from upstate.data.cycles import Array
from upstate.data.reading import columns, numbers
from upstate.data.reading.fleet import Fleet
from upstate.data.reading.options import Options, flag
from upstate.data.reading.table import Table, is_blank
from upstate.data.stretches import sort_keys, time_order
from upstate.errors import DataError

_RESERVED = frozenset(
    [side + part for side in ("up", "down") for part in ("", "_censored", "_cut")]
    + ["start", "cycle", "system", "replicate"]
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
    data: xr.Dataset, table: Table, fleet: Fleet, origins: Origins, options: Options
) -> None:
    """Give the dataset a coordinate for each kept column, and one for the cause."""
    tables = [table, *([fleet.roster.table] if fleet.roster else [])]
    headers = list(dict.fromkeys(name for own in tables for name in own.names))
    kept = {}
    for wanted in options.keep:
        found = [columns.find(wanted, own.names) for own in tables]
        name = next(filter(None, found), None) or columns.require(wanted, headers, "keep")
        _check_name(name)
        cells = _values([(t, n) for t, n in zip(tables, found, strict=True) if n], options)
        unknown = np.nan if cells[0].dtype.kind == "f" else ""
        values = np.full(len(origins.row), unknown, cells[0].dtype)
        fallback = values.copy()
        if found[0]:
            values, fallback = _from_rows(cells[0], unknown, fleet.of_row, origins)
        if fleet.roster and found[1]:
            listed = pd.Series(cells[-1], fleet.roster.names)[_known(cells[-1])]
            listed = listed[~listed.index.duplicated(keep="last")]
            own = listed.reindex(fleet.names, fill_value=unknown).to_numpy(values.dtype)
            values = np.where(_known(values), values, own[origins.system])
        kept[name] = np.where(_known(values), values, fallback)
    if kept:
        data.attrs["covariates"] = "\n".join(kept)
    if options.cause is not None:
        name = columns.require(options.cause, table.names, "cause")
        if "cause" in kept and name != "cause":
            raise DataError(f"{flag('keep')} cannot keep a second column as 'cause'. Rename it.")
        # A cycle that no outage ends has no cause.
        kept["cause"] = np.append(table.text(name).to_numpy(object), "")[origins.row]
    for name, values in kept.items():
        data.coords[name] = xr.Variable("cycle", values, fastpath=True)


def _check_name(name: str) -> None:
    if name in _RESERVED:
        problem = "the dataset has its own variable of that name"
    elif "/" in name or name == ".":
        problem = "netCDF cannot save that name"
    else:
        return
    raise DataError(f"{flag('keep')} cannot keep column {name!r}: {problem}. Rename the column.")


def _known(values: Array) -> Array:
    return ~np.isnan(values) if values.dtype.kind == "f" else values != ""


def _values(found: list[tuple[Table, str]], options: Options) -> list[Array]:
    """As numbers if every cell is one, else as text."""
    if not all(_is_numeric(table, name) for table, name in found):
        return [table.text(name).to_numpy(object) for table, name in found]
    result = []
    for table, name in found:
        mark = numbers.decimal_mark(table, [name], options.decimal)
        result.append(numbers.to_numbers(table.frame[name], mark))
        if table.frame[name].dtype.kind == "O":
            unread = np.isnan(result[-1]) & ~is_blank(table.text(name))
            table.refuse(name, unread, "has another decimal mark", "Use one mark throughout")
    return result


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


def _from_rows(
    cells: Array, unknown: float | str, system: Array, origins: Origins
) -> tuple[Array, Array]:
    """Each cycle's value; and for one that precedes all its system's rows, the first of theirs."""
    rows = np.flatnonzero(_known(cells))
    rows = rows[time_order(system[rows], origins.row_time[rows])]
    after = np.searchsorted(
        sort_keys(system[rows], origins.row_time[rows]), sort_keys(origins.system, origins.until)
    )
    rows, system, cells = np.append(rows, -1), np.append(system, -1), np.append(cells, unknown)
    latest, first = (
        np.where((system[rows[k]] == origins.system) & (origins.row < 0), rows[k], -1)
        for k in (after - 1, after)
    )
    return cells[np.maximum(origins.row, latest)], cells[first]
