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
# The availability below which a reading is doubted. A few outages can fill half of a short record
# by chance, so there the limit is lower.
_LEAST_AVAILABILITY, _LEAST_WITH_FEW_OUTAGES = 0.5, 0.1
_FEW_OUTAGES = 4


def check_touching(table: Table, roles: Roles, options: Options, fleet: Fleet) -> None:
    """Raise if each system's rows follow on from one another, and a column may give their states.

    With no time between them, the rows are periods in every state, and not all outages.
    """
    rows = roles.rows
    if rows is None or "end" not in rows or options.one_system or table.export:
        return
    if len(rows) <= 2 * len(fleet.names):
        return
    hint = _state_hint(table, roles)
    if not hint:
        return
    spans = Stretches(fleet.of_row, rows["start"].to_numpy(), rows["end"].fillna(np.inf).to_numpy())
    slack = 1e-9 * np.nanmax(np.abs(spans.start))
    merged_count = len(spans.merged(slack))
    # With a negative slack, only the rows that truly overlap are merged.
    if merged_count <= len(fleet.names) and 2 * len(spans.merged(-slack)) >= len(rows):
        raise DataError(
            f"Merging those that touch leaves {merged_count:,} of the {len(rows):,} outages.{hint}"
        )


def _state_hint(table: Table, roles: Roles) -> str:
    """Return a sentence that proposes an unused column as the states, or "" if none could be."""
    if "state" in roles.taken:
        return ""
    for name in service_ends.event_columns(roles):
        values = list(table.text(name).unique())
        if len(values) > 1:
            return (
                f" If only some of {naming.listing(values)} in column {name!r} mean down, name it "
                f"with {flag('state')} and them with {flag('down_states')}."
            )
    return ""


def check_guessed_length(roles: Roles) -> None:
    """Warn if a column called just "day", "week" or "year" was guessed to hold outage lengths."""
    chosen = roles.taken.get("duration", "")
    if "duration" not in roles.given and naming.words(chosen) in (("day",), ("week",), ("year",)):
        doubt = RecordWarning(
            f"Column {chosen!r} was taken as the length of each outage, though it may be a "
            f"part of the date. Say {proposal(duration=chosen)}, or name the end with "
            f"{flag('end')}."
        )
        warn(offering(doubt, {"duration": chosen}))


def check_for_tallies(roles: Roles) -> None:
    """Warn if an unused column counts failures, so that each row may be a total for a period."""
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
    """Warn if the log, as read, is up for so little of the time that it was probably misread."""
    up, down = cycles.up.length.sum(), cycles.down.length.sum()
    has_few = np.count_nonzero(cycles.down.length) <= _FEW_OUTAGES
    least = _LEAST_WITH_FEW_OUTAGES if has_few else _LEAST_AVAILABILITY
    is_from_a_monitor = bool(table.export)  # a known format leaves no room for a misreading
    if is_from_a_monitor or up >= least * (up + down):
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
