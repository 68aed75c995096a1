"""Doubt a log whose reading gives a result that few real logs would."""

import numpy as np

from upstate.data.making.log_cycles import LogCycles
from upstate.data.phrases import percent
from upstate.data.stretches import Stretches
from upstate.errors import DataError, RecordWarning, flag, offering, warn
from upstate.reading.advice import proposal
from upstate.reading.columns import naming
from upstate.reading.columns.naming import Roles
from upstate.reading.options import Options
from upstate.reading.outages import service_ends
from upstate.reading.systems.fleet import Fleet
from upstate.reading.table import Table

_TALLIES = ("failures", "outages", "stops", "breakdowns", "numberoffailures", "nooffailures")


def check_touching(table: Table, roles: Roles, options: Options, fleet: Fleet) -> None:
    """Rows that follow on from one another, with no time between, are periods in every state."""
    rows = roles.rows
    if rows is None or "end" not in rows or options.one_system or table.export:
        return
    if len(rows) <= 2 * len(fleet.names) or not (hint := _state_hint(table, roles)):
        return
    spans = Stretches(fleet.of_row, rows["start"].to_numpy(), rows["end"].fillna(np.inf).to_numpy())
    slack = 1e-9 * np.nanmax(np.abs(spans.start))
    left = len(spans.merged(slack))
    if left <= len(fleet.names) and 2 * len(spans.merged(-slack)) >= len(rows):
        raise DataError(
            f"Merging those that touch leaves {left:,} of the {len(rows):,} outages.{hint}"
        )


def _state_hint(table: Table, roles: Roles) -> str:
    for name in service_ends.event_columns(roles) if "state" not in roles.taken else ():
        if len(values := list(table.text(name).unique())) > 1:
            return (
                f" If only some of {naming.listing(values)} in column {name!r} mean down, name it "
                f"with {flag('state')} and them with {flag('down_states')}."
            )
    return ""


def check_guessed_length(roles: Roles) -> None:
    chosen = roles.taken.get("duration", "")
    if "duration" not in roles.given and naming.words(chosen) in (("day",), ("week",), ("year",)):
        doubt = RecordWarning(
            f"Column {chosen!r} was taken as the length of each outage, though it may be a "
            f"part of the date. Say {proposal(duration=chosen)}, or name the end with "
            f"{flag('end')}."
        )
        warn(offering(doubt, {"duration": chosen}))


def check_for_tallies(roles: Roles) -> None:
    for name in roles.unused:
        if naming.key(name) in _TALLIES:
            warn(
                RecordWarning(
                    f"Column {name!r} suggests that each row is a total for a period. Rows were "
                    "read as single cycles, so the share of time up holds, but MTBF, MTTR and the "
                    "models may not."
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
