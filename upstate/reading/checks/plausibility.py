"""Doubt a log whose reading gives a result that few real logs would."""

import numpy as np
import pandas as pd

from upstate.data.log_cycles import LogCycles
from upstate.data.phrases import percent
from upstate.data.stretches import Stretches
from upstate.errors import DataError, RecordWarning, warn
from upstate.reading.columns import naming
from upstate.reading.columns.naming import Roles
from upstate.reading.options import Options, proposal
from upstate.reading.outages import service_ends
from upstate.reading.systems.fleet import Fleet
from upstate.reading.table import FILE, Table
from upstate.reading.times.clock import Clock, holds_dates

_IDENTIFIERS = frozenset(("id", "no", "nr", "number", "name", "tag", "serial", FILE))


def check_merging(
    table: Table,
    roles: Roles,
    options: Options,
    fleet: Fleet,
    clock: Clock,
    before: int,
    after: int,
) -> None:
    """When merging swallows most outages, the rows are often of several systems."""
    if 2 * after >= before or "start" not in roles.taken or options.one_system or table.export:
        return
    start = clock.times[roles.taken["start"]]
    summary = f"Merging those that overlap or touch leaves {after:,} of the {before:,} outages."
    rows = None
    if "end" in roles.taken:
        end = clock.times[roles.taken["end"]]
        rows = Stretches(
            fleet.of_row, start, np.where(np.isnan(end), np.inf, np.nextafter(end, -np.inf))
        )
        if 2 * len(rows.merged(0)) >= len(rows):  # they only touch, as an outage split by day does
            if after <= len(fleet.names) and (hint := _state_hint(table, roles)):
                raise DataError(f"{summary}{hint}")
            return
    name = _separating(table, roles, fleet, start, rows)
    if name is None:
        warn(
            RecordWarning(
                f"{summary} Check that the rows are outages of one system."
                f"{_state_hint(table, roles)}"
            )
        )
        return
    message = (
        f"{summary} Column {name!r} may tell systems apart. If it does, say "
        f"{proposal(system=name)}; if not, system=False (--one-system)."
    )
    named = _IDENTIFIERS.intersection(naming.words(name)) and table.frame[name].duplicated().any()
    if "system" not in roles.taken and (named or (after == 1 and options.window is None)):
        raise DataError(message)
    warn(RecordWarning(message))


def _separating(
    table: Table, roles: Roles, fleet: Fleet, start: np.ndarray, rows: Stretches | None
) -> str | None:
    """The unused column with the fewest values that keeps nine in ten outages apart."""
    found = {}
    for name in roles.unused:
        codes, values = pd.factorize(table.text(name))
        named = bool(_IDENTIFIERS.intersection(naming.words(name)))
        if len(values) < 2 or holds_dates(table, name) or not (named or len(values) < len(codes)):
            continue
        system = fleet.of_row * len(values) + codes
        apart = (
            named
            if rows is None
            else len(Stretches(system, start, rows.end).merged(0)) >= 0.9 * len(codes)
        )
        if apart:
            found[name] = (len(values) == len(codes), not named, len(values))
    return min(found, key=found.__getitem__, default=None)


def _state_hint(table: Table, roles: Roles) -> str:
    for name in service_ends.event_columns(roles) if "state" not in roles.taken else ():
        values = list(table.text(name).unique())
        if len(values) > 1:
            return (
                f" If only some of {naming.listing(values)} mean down, name them, as in "
                f"{proposal(state=name, down_states=values[1:2])}."
            )
    return ""


def check_files(table: Table, roles: Roles, options: Options, clock: Clock) -> None:
    """Files that cover the same time and name no systems may each be a system's."""
    if not table.parts or "system" in roles.taken or options.one_system or table.export:
        return
    time = pd.Series(clock.times[roles.taken.get("time") or roles.taken["start"]])
    part = np.searchsorted([part.offset for part in table.parts], table.frame.index)
    spans = time.groupby(part).agg(["min", "max"]).sort_values("min")
    if (spans["min"] < spans["max"].cummax().shift()).any():
        warn(
            RecordWarning(
                "The files cover the same time, and were read as one system. If each is a system "
                f"of its own, say {proposal(system=FILE)}; if not, system=False (--one-system)."
            )
        )


def check_availability(cycles: LogCycles, table: Table, roles: Roles) -> None:
    up, down = cycles.up.length.sum(), cycles.down.length.sum()
    # A few outages can fill half of a short record by chance.
    least = 0.5 if np.count_nonzero(cycles.down.length) >= 5 else 0.1
    if table.export or up >= least * (up + down):
        return
    if "state" in roles.taken:
        advice = "Check which states were taken as down."
    elif "duration" in roles.taken:
        advice = f"Check that column {roles.taken['duration']!r} holds lengths, and its unit."
    else:
        advice = "Check that each row is an outage, and not a time in service, of one system."
    warn(
        RecordWarning(
            f"As read, the record is up only {percent(up / (up + down))} of the time. {advice}"
            f"{_state_hint(table, roles)}"
        )
    )
