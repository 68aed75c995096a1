"""Tables with a row for each cycle: up and down times, or times between failures."""

import numpy as np
import pandas as pd
import xarray as xr

from upstate.data import units
from upstate.data.arrays import Array
from upstate.data.calendar.lengths import to_length
from upstate.data.making.durations import from_spells
from upstate.data.record.cycles import CUT_BOTH, Spells
from upstate.errors import DataError, RecordWarning, flag, warn
from upstate.reading.checks import plausibility
from upstate.reading.columns import naming
from upstate.reading.columns.naming import Roles
from upstate.reading.options import Options, idle
from upstate.reading.outages import service_ends
from upstate.reading.systems import covariates
from upstate.reading.systems.fleet import Fleet, system_column
from upstate.reading.table import Table
from upstate.reading.times import numbers
from upstate.reading.times.clock import STILL_OPEN


def refuse_log_options(options: Options, *more: str) -> None:
    """Raise if an option that only a log can use was given, or any of `more`."""
    options.refuse(
        "the file does not say when each outage began and ended",
        *more,
        *("planned", "planned_as", "unmonitored", "min_outage", "merge_gap", "missing_end"),
        *("down_states", "service_hours", "capacity", "down_threshold", "weigh_by_capacity"),
        *("meanings", "silence", "overlaps", "end_before_start"),
    )


def read_cycles(table: Table, roles: Roles, options: Options) -> xr.Dataset:
    """Return the record of a table with a row for each cycle: an up time, and any down time."""
    refuse_log_options(options, "window", "roster", "fleet_size", "timezone", "dayfirst")
    options.refuse("the rows have no dates", "out_of_order")
    table.ledger.used = len(table.frame)
    if table.frame.empty:
        raise DataError("Too few cycles: the file has a header and no rows of data.")
    sides = [side for side in ("up", "down") if side in roles.taken]
    mark = numbers.decimal_mark(table, [roles.taken[side] for side in sides], options.decimal)
    by_side = {
        side: numbers.read_durations(table, roles.taken[side], mark, options, STILL_OPEN)
        for side in sides
    }
    unit = units.canonical(options.time_unit) or next(
        (column.unit for column in by_side.values() if column.unit), ""
    )
    labels = system_column(table, roles, options)
    row_systems = pd.Series(np.zeros(len(table.frame)) if labels is None else labels.to_numpy())
    last = ~row_systems.duplicated(keep="last").to_numpy()
    spells: dict[str, Spells] = {}
    for side, durations in by_side.items():
        length = durations.to(unit, options, table.notes)
        blank = np.isnan(length)
        # A record may close before its last repair.
        allowed = last & (side == "down") & (not blank.all())
        table.refuse(
            durations.name, blank & ~allowed, "is not a time", "Fill it in or remove the row"
        )
        if blank.any():
            table.notes.append("The last down time is blank, so that repair was taken as not seen.")
        censored = durations.marked | censored_rows(table, roles, side)
        cut = np.where(blank, CUT_BOTH, 0).astype(np.int8)
        spells[side] = Spells(np.nan_to_num(length), censored & ~blank, cut)
        if censored.any():
            table.notes.append(f"Censored {side} times: {int(censored.sum()):,}.")
    _refuse_bare_total(table, spells)
    if "state" in roles.taken:
        raise idle("state", "the rows are durations, and that column marks none as censored")
    plausibility.check_for_tallies(roles)
    resolution = options.resolution
    if resolution is not None:
        resolution = to_length(resolution, unit, "resolution")
    data = from_spells(
        spells["up"],
        spells.get("down"),
        system=None if labels is None else labels.to_numpy(object),
        resolution=resolution,
        time_unit=unit,
        notes=table.notes,
    )
    if options.carried:
        system, names = pd.factorize(row_systems)
        rows = np.argsort(system, kind="stable")
        origins = covariates.Origins(
            row=rows, system=system[rows], until=rows, row_time=np.arange(len(rows))
        )
        covariates.attach(data, table, Fleet(system, names.to_numpy()), origins, options)
    return data


def censored_rows(table: Table, roles: Roles, side: str) -> Array:
    """Return a mask of the rows whose time on this side, "up" or "down", is marked as censored."""
    role = f"{side}_censored"
    if role not in roles.taken:
        # "TTR censored" belongs to the repairs, whatever else it looks like.
        for name in roles.unused:
            subject = " ".join(word for word in naming.words(name) if word != "censored")
            for owner in ("up", "down"):
                if "censored" in naming.words(name) and naming.candidates(owner, [subject]):
                    roles.taken.setdefault(f"{owner}_censored", name)
    if (flags := roles.take(role)) is not None:
        return numbers.read_flags(table, flags)
    for name in service_ends.event_columns(roles) if side == "up" else ():
        values = set(table.text(name).str.lower().unique())
        stopped = values & {"s", "c", "suspended", "suspension", "censored"}
        stopped |= {value for value in values if service_ends.says_end(value)}
        if stopped and all(map(service_ends.says_failure, values - stopped)):
            roles.taken.pop("state", None)
            roles.taken[role] = name
            table.notes.append(f"Column {name!r} was taken to mark censored up times.")
            return table.text(name).str.lower().isin(stopped).to_numpy(bool)
        if values in ({"0", "1"}, {"true", "false"}):
            warn(
                RecordWarning(
                    f"Column {name!r} looks like a censoring flag and was not used. If it is one, "
                    f"make it true for censored times and name it with {flag(role)}."
                )
            )
    return np.zeros(len(table.frame), bool)


def _refuse_bare_total(table: Table, spells: dict[str, Spells]) -> None:
    """Raise if the last row is the sum of those above it, as a total with no label is."""
    lengths = [side.length for side in spells.values()]
    if len(table.frame) > 4 and all(
        times[-1] > 0 and np.isclose(times[-1], times[:-1].sum(), rtol=1e-4, atol=0)
        for times in lengths
    ):
        raise DataError(
            f"Row {table.place(table.frame.index[-1])} equals the sum of the rows above it, "
            "so it looks like a "
            "total. Remove it, or label it 'Total'. If it is a real cycle, use upstate.from_cycles."
        )
