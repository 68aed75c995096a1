"""Stop or warn when a column that was not used suggests that the table was misunderstood."""

from contextlib import suppress

import numpy as np

from upstate.data import units
from upstate.data.cycles import Array
from upstate.data.reading import columns, contents, filters, numbers, states
from upstate.data.reading.clock import STILL_OPEN, holds_dates
from upstate.data.reading.columns import Roles
from upstate.data.reading.options import Options, flag, proposal
from upstate.data.reading.table import Table, sample
from upstate.errors import DataError, RecordWarning, warn

_PLACES = frozenset(("site", "location", "line", "plant", "station", "region", "circuit", "tag"))
_STATES = frozenset(("state", "status", "event", "mode", "type", "kind", "condition", "category"))
_KINDS = _STATES | {"severity", "level", "class"}
_STOPS = frozenset(
    [
        "stop",
        "stopped",
        "down",
        "downtime",
        "fault",
        "faulted",
        "failure",
        "failed",
        "error",
        "trip",
        "tripped",
        "outage",
        "breakdown",
        "offline",
        "unavailable",
        "forcedoutage",
        "repair",
    ]
)
_HARMLESS = frozenset(
    [
        "informational",
        "information",
        "info",
        "notice",
        "warning",
        "warn",
        "ok",
        "normaloperation",
        "fullperformance",
        "up",
        "uptime",
        "run",
        "running",
        "operating",
        "operational",
        "available",
        "online",
        "healthy",
        "idle",
        "standby",
    ]
)
_UPKEEP = frozenset(
    ("pm", "preventive", "preventivemaintenance", "inspection", "planned", "overhaul")
)
_FORESEEN = frozenset(("planned", "estimated", "expected", "scheduled", "target", "due", "eta"))
_TALLIES = ("failures", "outages", "stops", "breakdowns", "numberoffailures", "nooffailures")


def check_for_systems(table: Table, roles: Roles) -> None:
    known = [roles.taken["system"]] if "system" in roles.taken else []
    for name in roles.unexplained:
        bare = not known and (columns.key(name) in ("id", "name") or not table.headed)
        if bare or _PLACES.intersection(columns.words(name)):
            groups = len(table.frame[[*known, name]].drop_duplicates())
            # An outage's own id may stand on the rows of its start and its end.
            most = len(table.frame) / (2.5 if "time" in roles.taken else 1.5)
            if (
                (table.frame[known[0]].nunique() if known else 1)
                < groups
                < (most if bare else len(table.frame))
            ):
                warn(
                    RecordWarning(
                        f"Column {name!r} may tell systems apart, and was not used. If it does, "
                        f"say {proposal(system=name)}; if not, system=False (--one-system)."
                    )
                )


def check_for_tallies(roles: Roles) -> None:
    for name in roles.unused:
        if columns.key(name) in _TALLIES:
            warn(
                RecordWarning(
                    f"Column {name!r} suggests that each row is a total for a period. Rows were "
                    "read as single cycles, so the share of time up holds, but MTBF, MTTR and the "
                    "models may not."
                )
            )


def check_for_ends(table: Table, roles: Roles) -> None:
    """Events have one time each. A second is more likely the end of an outage."""
    for name in roles.unexplained if "time" not in roles.given else ():
        if holds_dates(table, name):
            raise DataError(
                f"Columns {roles.taken['time']!r} and {name!r} both hold dates. Name them with "
                f"{flag('start')} and {flag('end')} if a row is an outage, or name one with "
                f"{flag('time')} if it is an event."
            )


def check_for_states(table: Table, roles: Roles, options: Options) -> None:
    """Rows are taken as failures, so no unused column should say that some are something else."""
    if table.export or "state" in roles.taken:
        return
    settled = filters.columns_in(options.where, table) | filters.columns_in(options.planned, table)
    is_log = "start" in roles.taken
    for name in roles.unused:
        if name in settled or table.frame[name].dtype.kind != "O":
            continue
        words = set(columns.words(name))
        cells = table.text(name) if words & _KINDS else sample(table.frame[name], 2000)
        values = [value for value in cells.unique()[:50] if value]
        stops = [value for value in values if states.key(value) in _STOPS]
        harmless = [
            v for v in values if states.key(v) in _HARMLESS | (set() if is_log else _UPKEEP)
        ]
        if not harmless or len(harmless) == len(values) or not (stops or words & _KINDS):
            continue
        if is_log:
            chosen = stops or [value for value in values if value not in harmless][:5]
            mend = f"say which mean down, as in {proposal(state=name, down_states=chosen)}"
        else:
            mend = f"leave the rest out, as in {proposal(where=f'{name} != {harmless[0]}')}"
        everything = f"{name} = {'|'.join(cells.unique()[:10])}"
        message = (
            f"Column {name!r} holds {columns.listing(values)}, so not every row may be a failure. "
            f"If only some are, {mend}. If all are, "
            + (f"say {proposal(where=everything)}." if len(values) < 9 else "remove the column.")
        )
        certain = any(states.key(value) in _HARMLESS for value in harmless)
        if stops and certain and words & _STATES and name not in roles.kept:
            raise DataError(message)
        if name not in roles.kept or words & _STATES:
            warn(RecordWarning(message))


def check_for_other_ends(table: Table, roles: Roles) -> None:
    """Hold a guessed end or duration against the other dates in the table."""
    role = "end" if "end" in roles.taken else "duration"
    if "start" not in roles.taken or role in roles.given:
        return
    chosen = roles.taken[role]
    for name in roles.unexplained:
        if _FORESEEN.intersection(columns.words(name)) or not holds_dates(table, name):
            continue
        if role == "duration":
            if not columns.key(chosen) and contents.follows(table, name, roles.taken["start"]):
                warn(
                    RecordWarning(
                        f"Column {chosen!r} was taken as the length of each outage, though "
                        f"{name!r} could be its end. Say {proposal(end=name)} or "
                        f"{proposal(duration=chosen)}."
                    )
                )
        elif (
            (columns.candidates("end", [name]) or contents.names_recovery(name))
            and contents.follows(table, name, roles.taken["start"])
            and (contents.follows(table, name, chosen) or contents.follows(table, chosen, name))
        ):
            message = (
                f"Columns {chosen!r} and {name!r} could both be the end of an outage, and they "
                f"differ. Say {proposal(end=chosen)} or {proposal(end=name)}."
            )
            # Beside a plain "end", another date is more often the paperwork's.
            plain = {"end", "ended", "to", "until", "finish"}.intersection(columns.words(chosen))
            if not contents.names_recovery(chosen) and contents.names_recovery(name) and not plain:
                raise DataError(message)
            warn(RecordWarning(f"{message} The first was used."))


def check_lengths(table: Table, roles: Roles, options: Options, lengths: Array, unit: str) -> None:
    """Compare end minus start with a column that states the length."""
    for name in (
        [*roles.options("duration"), *roles.options("down")] if unit in units.SECONDS else ()
    ):
        with suppress(DataError):  # a column that cannot be read contradicts nothing
            aside = Table(table.frame, table.delimiter)
            mark = numbers.decimal_mark(aside, [name], options.decimal)
            stated = numbers.read_durations(aside, name, mark, options, STILL_OPEN)
            both = np.isfinite(stated.values) & np.isfinite(lengths)
            ours, theirs = lengths[both].sum() * units.SECONDS[unit], stated.values[both].sum()
            sizes = [units.seconds_in(stated.unit)] if stated.unit else units.SECONDS.values()
            if not any(abs(theirs * size - ours) <= 0.05 * ours for size in sizes):
                warn(
                    RecordWarning(
                        f"Column {name!r} does not add up to the time from start to end, which is "
                        f"what was counted. To count it instead, name it with {flag('duration')}."
                    )
                )
