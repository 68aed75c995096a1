"""Rows that are no failures, but mark the start or the end of a system's observation."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from upstate.data.arrays import Array
from upstate.data.phrases import count
from upstate.data.stretches import Stretches, run_starts, time_order
from upstate.errors import DataError, RecordWarning, flag, warn
from upstate.reading.advice import proposal
from upstate.reading.columns import naming
from upstate.reading.columns.naming import Roles
from upstate.reading.options import Options
from upstate.reading.outages import states
from upstate.reading.table import Table, vocabulary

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
_MOST_VALUES = 1000  # a column with more different ones is not searched for marks
_HEADERS = vocabulary("event events failed failure observed status state type kind indicator")


@dataclass(frozen=True)
class Marks:
    """Hold masks of the rows that begin, and of those that end, a system's observation."""

    begins: Array
    ends: Array

    @property
    def rows(self) -> Array:
        """Return a mask of the rows that are marks of either kind."""
        return self.begins | self.ends

    def spans(self, system: Array, time: Array, systems: int) -> Stretches:
        """Return when each system was observed, with no limit where it has no mark."""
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
    """Tell whether a cell says that observation ends, as "end" or "retired" do."""
    return states.key(value) in _BARE_ENDS or bool(_ENDS.fullmatch(states.key(value)))


def says_failure(value: str) -> bool:
    """Tell whether a cell says that its row is a failure."""
    return states.key(value) in _FAILURES or states.meaning(value) == states.DOWN


def event_columns(roles: Roles) -> list[str]:
    """Return the column of states if one is taken, or else the unused ones named as events are.

    Their names end in a word such as "event", "status" or "type".
    """
    if "state" in roles.taken:
        return [roles.taken["state"]]
    return [name for name in roles.unused if _HEADERS.intersection(naming.words(name)[-1:])]


def find(
    table: Table,
    roles: Roles,
    options: Options,
    system: Array,
    time: Array,
    among_failures: bool = False,
) -> Marks | None:
    """Return which rows begin or end a system's observation, or None if no column marks any.

    The first column of events with such words, as "installed" or "retired", is used, noted and
    given a role. `system` and `time` are by row, and a row whose time is NaN is no mark. With
    `among_failures`, all other rows are failures, so a bare "start" or "end" is a mark too.
    """
    columns = event_columns(roles) if table.export is None else []
    for name in columns:
        codes, values = pd.factorize(table.text(name))
        if len(values) > _MOST_VALUES:
            continue
        begins, ends = _marking_values(values, codes, system, time, among_failures)
        down_keys = list(map(states.key, options.down_states))
        named_down = np.isin(list(map(states.key, values)), down_keys)
        may_mark = ~named_down[codes] & ~np.isnan(time)
        marks = Marks(begins[codes] & may_mark, ends[codes] & may_mark)
        if among_failures:
            again = np.zeros(len(codes), bool)
            again[marks.ends] = pd.Series(system[marks.ends]).duplicated()
            mend = f"Keep one, or name the column that tells systems apart with {flag('system')}"
            table.refuse(name, again, "ends the observation of a system for a second time", mend)
        if marks.rows.any():
            _note_marks(table, name, marks, values, codes)
            if roles.taken.get("state") != name or among_failures:
                roles.taken.pop("state", None)
                roles.taken["observation"] = name
            return marks
    if among_failures:
        _doubt_last_rows(table, roles, system, time)
    return None


def _marking_values(
    values: pd.Index, codes: Array, system: Array, time: Array, among_failures: bool
) -> tuple[Array, Array]:
    """Return masks of a column's distinct values that begin, and that end, an observation.

    `codes` give each row's place in `values`.
    """
    keys = list(map(states.key, values))
    begins = np.array([bool(_BEGINS.fullmatch(key)) for key in keys], bool)
    ends = np.array([bool(_ENDS.fullmatch(key)) for key in keys], bool)
    meanings = set(map(states.meaning, values))
    if among_failures:
        begins |= np.isin(keys, _BARE_BEGINS)
        ends |= np.isin(keys, _BARE_ENDS[:2])
    # Elsewhere these words may be about an outage, unless they stand at a system's edges alone.
    if among_failures or {states.UP, states.DOWN} <= meanings:
        closing = (*_BARE_ENDS, *_CENSORED, "0", "false") if among_failures else _BARE_ENDS[:2]
        for code, key in enumerate(keys):
            if key in _BARE_BEGINS and not begins[code]:
                begins[code] = _at_edge(codes == code, system, -time)
            elif key in closing and not ends[code] and len(keys) > 1:
                ends[code] = _at_edge(codes == code, system, time)
    return begins, ends


def _note_marks(table: Table, name: str, marks: Marks, values: pd.Index, codes: Array) -> None:
    """Note which values of column `name` were taken to start and to end an observation."""
    for edge, rows in (("start", marks.begins), ("end", marks.ends)):
        if rows.any():
            words = naming.listing(list(values[np.unique(codes[rows])]))
            table.notes.append(
                f"In column {name!r}, {words} marks the {edge} of a system's observation "
                f"({count(int(rows.sum()), 'row')})."
            )


def _at_edge(rows: Array, system: Array, time: Array) -> bool:
    """Tell whether every system has one of these rows, and has it last."""
    if not np.array_equal(np.sort(system[rows]), np.unique(system)):
        return False
    return bool((pd.Series(time).groupby(system).transform("max").to_numpy() == time)[rows].all())


def _doubt_last_rows(table: Table, roles: Roles, system: Array, time: Array) -> None:
    """Warn if one value closes every system's rows and stands nowhere else.

    Such rows are hardly failures.
    """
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
                    f"Those rows were counted as failures. If they end its observation, {mend}."
                )
            )


def closed(
    spans: Stretches, system: Array, restored: Array, time: Array, notes: list[str]
) -> Stretches:
    """Return the spans of observation with a limit wherever no mark gave one.

    A missing start becomes the system's first return to service, and a missing end its last row.
    """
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


def recognise_failures(table: Table, roles: Roles, one_system: bool) -> bool:
    """Tell whether the events are failures and limits of observation, with no returns to service.

    If so, a column that gives each end of observation a system of its own takes that role.
    """
    for name in event_columns(roles) if table.export is None else ():
        codes, values = pd.factorize(table.text(name))
        keys = list(map(states.key, values[:20]))
        failed = np.array([says_failure(key) or key == "1" for key in keys], bool)
        begins = np.array(
            [key in _BARE_BEGINS or bool(_BEGINS.fullmatch(key)) for key in keys], bool
        )
        plain = np.array([bool(_ENDS.fullmatch(key)) for key in keys], bool)
        closes = plain | np.isin(keys, (*_BARE_ENDS, *_CENSORED, "0"))
        if len(values) > 20 or naming.key(name) in states.FLAGS:
            continue
        if not ((failed | begins | closes).all() and failed.any() and closes.any()):
            continue
        owners = []
        if not one_system:
            owners = roles.options("system")[:1] or _owners(table, roles, closes[codes])
        system = pd.factorize(table.text(owners[0]))[0] if owners else np.zeros_like(codes)
        ends, failures = (np.bincount(system, kind[codes]) for kind in (closes, failed))
        # "End" or 0 could end an outage instead, but not if it comes once whatever the failures.
        owner = pd.Series(system)
        inside = (owner.duplicated() & owner.duplicated(keep="last")).to_numpy()
        once = np.all(ends == 1) and np.any(failures != 1) and not inside[closes[codes]].any()
        once = once and "down" not in keys and ("0" not in keys or len(ends) > 1)
        if once or np.array_equal(closes, plain):
            if owners and not roles.options("system"):
                roles.taken["system"] = owners[0]
            return True
    return False


def _owners(table: Table, roles: Roles, ends: Array) -> list[str]:
    """Return a list of the first column, but for times, in which each value has exactly one end."""
    for name in roles.unused if ends.sum() > 1 else ():
        cells = table.text(name)
        if (
            not naming.recognised([name], ())
            and cells[ends].is_unique
            and cells.nunique() == ends.sum()
        ):
            return [name]
    return []
