"""Rows that are no failures, but mark the start or the end of a system's observation."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from upstate.data.cycles import Array
from upstate.data.phrases import count
from upstate.data.reading import columns, states
from upstate.data.reading.columns import Roles
from upstate.data.reading.options import proposal
from upstate.data.reading.table import Table
from upstate.data.stretches import Stretches, run_starts, time_order
from upstate.errors import DataError, RecordWarning, warn

_WATCH = "(?:obs|observation|observations|monitoring|study|record|recording|followup|history)"
_BEGIN, _END = "(?:start|begin)(?:s|ed|ning)?|began|resumed", "(?:end|stop)(?:s|ed|ped)?"
_BEGINS = re.compile(
    rf"(?:{_BEGIN})(?:of)?{_WATCH}|{_WATCH}(?:{_BEGIN})|install(?:ed)?|commission(?:ed|ing)?|enrolled"
)
_ENDS = re.compile(
    rf"{_END}(?:of)?{_WATCH}|{_WATCH}{_END}|endof(?:test|data|life|service|period)|lastobserved"
    "|retire(?:d|ment)?|decommission(?:ed|ing)?|scrapped"
)
_BARE_BEGINS, _BARE_ENDS = ("start", "begin", "new"), ("end", "ended", "stop", "eos", "eot")
_CENSORED = ("censored", "censor", "censoring", "suspended", "suspension", "s", "c", "e")
_FAILURES = ("f", "replacement", "replaced", "replace", "event", "recurrence", "claim", "cm")
_HEADERS = frozenset(
    ("event", "events", "failed", "observed", "status", "state", "type", "kind", "indicator")
)


@dataclass(frozen=True)
class Marks:
    """True for the rows that begin, and for those that end, a system's observation."""

    begins: Array
    ends: Array

    @property
    def rows(self) -> Array:
        return self.begins | self.ends

    def spans(self, system: Array, time: Array, systems: int) -> Stretches:
        """When each system was observed, with no limit where it has no mark."""
        rows = np.append(np.flatnonzero(self.ends), np.flatnonzero(self.begins))
        rows = rows[time_order(system[rows], time[rows])]
        # Of several starts in a row the first counts, and of several ends the last.
        new = run_starts(system[rows], self.begins[rows])
        rows = rows[np.where(self.begins[rows], new, np.roll(new, -1))]
        system, time, begins = system[rows], time[rows], self.begins[rows]
        first = run_starts(system)
        spans = Stretches(
            system,
            np.where(begins, time, -np.inf),
            np.where(begins, np.where(np.roll(first, -1), np.inf, np.roll(time, -1)), time),
        )[begins | first]
        everyone = Stretches.on_all(systems, -np.inf, np.inf)
        return (spans + everyone[~np.isin(everyone.system, system)]).merged(0)


def says_end(value: str) -> bool:
    return states.key(value) in _BARE_ENDS or bool(_ENDS.fullmatch(states.key(value)))


def says_failure(value: str) -> bool:
    return states.key(value) in _FAILURES or states.meaning(value) == states.DOWN


def event_columns(roles: Roles) -> list[str]:
    if "state" in roles.taken:
        return [roles.taken["state"]]
    return [name for name in roles.unused if _HEADERS.intersection(columns.words(name)[-1:])]


def find(
    table: Table, roles: Roles, system: Array, time: Array, among_failures: bool = False
) -> Marks | None:
    """The marks in a column of events. A row whose `time` is NaN is none."""
    for name in event_columns(roles) if table.export is None else ():
        codes, values = pd.factorize(table.text(name))
        if len(values) > 1000:
            continue
        keys = list(map(states.key, values))
        begins, ends = (
            np.array([bool(pattern.fullmatch(key)) for key in keys], bool)
            for pattern in (_BEGINS, _ENDS)
        )
        meanings = set(map(states.meaning, values))
        if among_failures:
            begins |= np.isin(keys, _BARE_BEGINS)
            ends |= np.isin(keys, _BARE_ENDS[:2])
        # Elsewhere these words may be about an outage, unless they stand at a system's edges alone.
        if among_failures or {states.UP, states.DOWN} <= meanings:
            closing = (*_BARE_ENDS, *_CENSORED, "0", "false") if among_failures else _BARE_ENDS[:2]
            for k, key in enumerate(keys):
                if key in _BARE_BEGINS and not begins[k]:
                    begins[k] = _at_edge(codes == k, system, -time)
                elif key in closing and not ends[k] and len(keys) > 1:
                    ends[k] = _at_edge(codes == k, system, time)
        found = Marks(begins[codes] & ~np.isnan(time), ends[codes] & ~np.isnan(time))
        if found.rows.any():
            for edge, rows in (("start", found.begins), ("end", found.ends)):
                if rows.any():
                    words = columns.listing(list(values[np.unique(codes[rows])]))
                    table.notes.append(
                        f"In column {name!r}, {words} marks the {edge} of a system's observation "
                        f"({count(int(rows.sum()), 'row')})."
                    )
            if roles.taken.get("state") != name or among_failures:
                roles.taken.pop("state", None)
                roles.taken["observation"] = name
            return found
    if among_failures:
        _doubt_last_rows(table, roles, system, time)
    return None


def _at_edge(rows: Array, system: Array, time: Array) -> bool:
    """Whether every system has one of these rows, and has it last."""
    if not np.array_equal(np.sort(system[rows]), np.unique(system)):
        return False
    return bool((pd.Series(time).groupby(system).transform("max").to_numpy() == time)[rows].all())


def _doubt_last_rows(table: Table, roles: Roles, system: Array, time: Array) -> None:
    """A value that closes every system's rows, and stands nowhere else, is hardly a failure."""
    if len(np.unique(system)) < 3 or len(system) == len(np.unique(system)):
        return
    for name in roles.unexplained:
        cells = table.text(name)
        value = cells.iloc[int(np.argmax(time))]
        if "censor" not in name.lower() and _at_edge((cells == value).to_numpy(), system, time):
            mend = (
                f"say {proposal(state=name)}" if value == "0" else "write 'end' in a column 'event'"
            )
            warn(
                RecordWarning(
                    f"Each system's last row, and no other, has {value!r} in column {name!r}. "
                    "Those "
                    f"rows were counted as failures. If they end its observation, {mend}."
                )
            )


def closed(
    spans: Stretches, system: Array, restored: Array, time: Array, notes: list[str]
) -> Stretches:
    """Where no mark gives a limit, take a system's first return to service and its last row."""
    if np.isfinite([spans.start, spans.end]).all():
        return spans
    notes.append(
        "Where no row marks a limit, a system's record runs from the end of its first outage, or "
        "to its last row. A window would set those limits."
    )
    first, last = (
        pd.Series(times)
        .where(np.isfinite(times))
        .groupby(system)
        .agg(edge)
        .reindex(spans.system)
        .to_numpy()
        for times, edge in ((restored, "min"), (time, "max"))
    )
    start = np.where(np.isinf(spans.start), first, spans.start)
    end = np.where(np.isinf(spans.end), last, spans.end)
    if not np.all(end >= start):
        raise DataError(
            "A system has too few rows to show when its observation began and ended. Mark both, "
            "or give window= (--window START END)."
        )
    return Stretches(spans.system, start, end)


def are_failures(table: Table, roles: Roles) -> bool:
    """Whether events are failures and the limits of observation, with no returns to service."""
    name = roles.taken["state"]
    codes, values = pd.factorize(table.text(name))
    keys = list(map(states.key, values))
    if table.export or len(keys) > 20:
        return False
    failed = np.array([says_failure(key) or key == "1" for key in keys], bool)
    plain = np.array([bool(_ENDS.fullmatch(key) or _BEGINS.fullmatch(key)) for key in keys], bool)
    bare = np.isin(keys, (*_BARE_ENDS, *_CENSORED, "0"))
    if not (failed | plain | bare | np.isin(keys, _BARE_BEGINS)).all() or not failed.any():
        return False
    if columns.key(name) in states.FLAGS or not bare.any():
        return bool(plain.any())
    # "End" could end an outage instead. It does not if it comes once, after any number of failures.
    owners = roles.options("system")[:1] or [n for n in roles.unused if columns.key(n) == "id"]
    system = pd.factorize(table.text(owners[0]))[0] if owners else np.zeros(len(codes), np.intp)
    ends, failures = (np.bincount(system, kind[codes]) for kind in (bare, failed))
    if "0" in keys and (len(ends) < 2 or np.any(ends != 1)):
        return False
    repeats_state = "down" in keys or "offline" in keys
    return bool(ends.max() == 1 and np.any(failures != ends) and not repeats_state)
