"""Stop or warn when a column that was not used suggests that the table was misunderstood."""

from contextlib import suppress

import numpy as np
import pandas as pd

from upstate.data import units
from upstate.data.cycles import Array
from upstate.errors import DataError, RecordWarning, flag, warn
from upstate.reading.columns import contents, naming
from upstate.reading.columns.naming import Roles
from upstate.reading.options import Options, proposal
from upstate.reading.outages import states
from upstate.reading.table import Table, as_text
from upstate.reading.times import numbers
from upstate.reading.times.clock import STILL_OPEN, holds_dates

_PLACES = frozenset(("site", "location", "line", "plant", "station", "region", "circuit", "tag"))
_TARGETS = ("id", "name", "url", "target", "endpoint", "instance", "hostname", "ip", "address")
_TALLIES = ("failures", "outages", "stops", "breakdowns", "numberoffailures", "nooffailures")


def check_for_systems(table: Table, roles: Roles) -> None:
    known = [roles.taken["system"]] if "system" in roles.taken else []
    for name in roles.unexplained:
        bare = not known and (naming.key(name) in _TARGETS or not table.headed)
        if bare or _PLACES.intersection(naming.words(name)):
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


def check_for_mixed_polls(table: Table, roles: Roles, options: Options) -> None:
    """Several rows at each moment are the polls of several systems."""
    if options.one_system or table.export or "system" in roles.given or not roles.unused:
        return
    head = table.frame.head(5000)
    moment = [roles.taken[role] for role in ("system", "time") if role in roles.taken]
    if 4 * head.duplicated([*moment, roles.taken["state"]]).sum() < max(len(head), 8):
        return
    apart = {n: head[n].nunique() for n in roles.unused if not head.duplicated([*moment, n]).any()}
    name = min(apart, key=apart.__getitem__, default=None)
    if name is not None and 2 * apart[name] <= len(head) and "system" not in roles.taken:
        raise DataError(
            f"Several rows give a state at each moment, one for each value of column {name!r}. If "
            f"it names systems, say {proposal(system=name)}; if not, system=False (--one-system)."
        )


def check_for_mixed_changes(table: Table, roles: Roles, time: Array, state: Array) -> None:
    """The changes of several systems, read as one's, say neither "any is down" nor "all are"."""
    if not roles.unused or len(time) < 3:
        return
    rows = np.argsort(time, kind="stable")[:20_000]
    rows = rows[np.isin(state[rows], (states.UP, states.DOWN))]
    down, head = state[rows] == states.DOWN, table.frame.iloc[rows]
    repeats, lasts = np.sum(down[1:] == down[:-1]), np.diff(time[rows]) > 0
    for name in roles.unused if repeats else ():
        each = pd.Series(down.astype(int)).groupby(as_text(head[name]).to_numpy())
        change = each.diff().fillna(each.transform("first")).to_numpy()
        named = bool(naming.candidates("system", [name])) or naming.key(name) in _TARGETS
        tidier = 2 * np.sum(each.diff() == 0) < repeats and np.all(each.nunique() == 2)
        differs = ((np.cumsum(change) > 0) != down)[:-1] & lasts
        if (tidier or (named and np.all(each.min() == 0))) and differs.any():
            warn(
                RecordWarning(
                    f"Column {name!r} seems to tell systems apart, and one came up while another "
                    "was down. Read as one system, the record says neither when any is down nor "
                    f"when all are. Say {proposal(system=name)}, and join them with "
                    "upstate.combine(data, down_when='any') or 'all' (--down-when)."
                )
            )
            return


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


def check_for_ends(table: Table, roles: Roles) -> None:
    """Events have one time each. A second is more likely the end of an outage."""
    for name in roles.unexplained if "time" not in roles.given else ():
        if holds_dates(table, name):
            raise DataError(
                f"Columns {roles.taken['time']!r} and {name!r} both hold dates. Name them with "
                f"{flag('start')} and {flag('end')} if a row is an outage, or name one with "
                f"{flag('time')} if it is an event."
            )


def check_for_other_ends(table: Table, roles: Roles) -> None:
    """Hold a guessed end or duration against the other dates in the table."""
    role = "end" if "end" in roles.taken else "duration"
    if "start" not in roles.taken or role in roles.given:
        return
    chosen = roles.taken[role]
    if role == "duration" and naming.words(chosen) in (("day",), ("week",), ("year",)):
        warn(
            RecordWarning(
                f"Column {chosen!r} was taken as the length of each outage, though it may be a "
                f"part of the date. Say {proposal(duration=chosen)}, or name the end with "
                f"{flag('end')}."
            )
        )
        return
    for name in roles.unexplained:
        if contents.FORESEEN.intersection(naming.words(name)) or not holds_dates(table, name):
            continue
        if role == "duration":
            if not naming.key(chosen) and contents.follows(table, name, roles.taken["start"]):
                warn(
                    RecordWarning(
                        f"Column {chosen!r} was taken as the length of each outage, though "
                        f"{name!r} could be its end. Say {proposal(end=name)} or "
                        f"{proposal(duration=chosen)}."
                    )
                )
        elif (
            (naming.candidates("end", [name]) or contents.names_recovery(name))
            and contents.follows(table, name, roles.taken["start"])
            and (contents.follows(table, name, chosen) or contents.follows(table, chosen, name))
        ):
            message = (
                f"Columns {chosen!r} and {name!r} could both be the end of an outage, and they "
                f"differ. Say {proposal(end=chosen)} or {proposal(end=name)}."
            )
            # Beside a plain "end", another date is more often the paperwork's.
            plain = {"end", "ended", "to", "until", "finish"}.intersection(naming.words(chosen))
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
