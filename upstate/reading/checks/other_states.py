"""Unused columns that say that not every row is a failure."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from upstate.errors import RecordWarning, flag, offering, warn
from upstate.reading.advice import proposal
from upstate.reading.columns import filters, naming
from upstate.reading.columns.naming import Roles
from upstate.reading.options import Options
from upstate.reading.outages import states
from upstate.reading.table import Alternative, Table, sample, vocabulary

# Headers, from those that speak of the system's state to those that may only grade a failure.
_STATES = frozenset(("state", "status", "mode"))
_KINDS = _STATES | {"event", "type", "kind", "condition", "category"}
_GRADES = _KINDS | {"severity", "level", "class"}

_STOPS = vocabulary(
    "stop stopped down downtime fault faulted failure failed error trip tripped outage breakdown "
    "offline unavailable repair alarm"
)
_HARMLESS = frozenset(
    (
        *states.MESSAGES,
        *("ok", "up", "uptime", "run", "running", "operating", "operational", "available"),
        *("online", "healthy", "idle", "standby", "normaloperation"),
    )
)
_WORKING = _HARMLESS | {"normal", "producing", "production", "generating", "ready"}
_NOT_OF_FAILING = vocabulary(
    "planned scheduled unplanned forced major repeat repeated first reported logged acknowledged "
    "cleared resolved done complete completed required needed censored code type no not"
)
"""A yes or no under such a word says something else of an outage than whether it was one."""
_MOST_GRADES = 8
# By the stems of words, the share lost: Statuspage counts 30% of a partial outage, and no slowness.
_PARTIAL = {
    **dict.fromkeys(("partial", "partly", "derat", "curtail", "reduced", "limited", "teil"), 0.3),
    **dict.fromkeys(("degrad", "slow", "impaired"), 0.0),
}
_UPKEEP = frozenset(("pm", "preventive", "preventivemaintenance", "inspection", "overhaul"))


def alternatives(table: Table, roles: Roles, options: Options) -> Iterator[Alternative]:
    """Yield other readings of a table, in which an unused column says which rows are failures.

    Such a column may hold yes and no, words of state, or grades of partial service. Nothing is
    yielded if a column of states is already in use.
    """
    if "state" in roles.taken:
        return
    settled = filters.columns_in(options.where, table) | filters.columns_in(options.planned, table)
    for name in roles.unused:
        header = set(naming.words(name))
        if name in settled or (name in roles.kept and not header & _STATES):
            continue
        if roles.shape == "failure times" and "failure_time" not in roles.given:
            _doubt_alternation(table, roles, name)
        if header & (_STOPS | {"impact", "affected"}) and not header & _NOT_OF_FAILING:
            yield from _flag(name, list(table.text(name).unique()[:3]))
        if table.frame[name].dtype.kind == "O":
            cells = table.text(name) if header & _GRADES else sample(table.frame[name], 2000)
            values = list(cells.unique()[:50])
            is_log = "start" in roles.taken
            readings = list(_words(name, values, is_log))
            if not readings and is_log and "lost" not in roles.taken:
                readings = list(_degrees(table, name, values))
            yield from readings


def _doubt_alternation(table: Table, roles: Roles, name: str) -> None:
    """Warn if a column has two values that take turns within each system.

    They are more likely down and up than two kinds of failure.
    """
    cells = table.text(name).head(2000)
    owner = table.text(roles.taken["system"]) if "system" in roles.taken else 0 * cells.index
    before = cells.groupby(np.asarray(owner)[:2000]).shift().dropna()
    if cells.nunique() == 2 and len(before) >= 4 and (before != cells[before.index]).mean() >= 0.8:
        doubt = RecordWarning(
            f"Column {name!r} alternates between {naming.listing(list(cells.unique()))}. If "
            f"they are states, name it with {flag('state')} and the one that means down with "
            f"{flag('down_states')}. If not, say {proposal(keep=name)}."
        )
        as_down = ({"state": name, "down_states": value} for value in cells.unique())
        warn(offering(doubt, *as_down, {"keep": name}))


def _flag(name: str, cells: list[str]) -> Iterator[Alternative]:
    """Yield a reading of only the rows that say yes, if column `name` holds just a yes and a no.

    `cells` are the column's first distinct values.
    """
    yes = [cell for cell in cells if states.key(cell) in (*states.YES, "y")]
    no = [cell for cell in cells if states.key(cell) in (*states.NO, "n")]
    if len(yes) == len(no) == 1 and len(cells) == 2:
        sign = f"Column {name!r} may say which rows are failures"
        yield Alternative(sign, {"where": f"{name} = {yes[0]}"}, {"keep": name})


def _words(name: str, cells: list[str], is_log: bool) -> Iterator[Alternative]:
    """Yield a reading without the rows whose word in column `name`, such as "idle", is no failure.

    `cells` are the column's distinct values, and `is_log` says whether the rows have start times.
    Nothing is yielded unless some values seem to be failures and others not.
    """
    header, values = set(naming.words(name)), list(filter(None, cells))
    named_as_state = bool(header & _STATES)
    stops = [value for value in values if _STOPS.intersection(naming.words(value))]
    others = [value for value in values if value not in stops]
    holds_states = named_as_state or (bool(stops) and len(values) <= 3)
    harmless = [value for value in others if _is_harmless(value, holds_states)]
    doubtful = harmless
    if not doubtful and not is_log:
        doubtful = [value for value in others if states.key(value) in _UPKEEP]
    if not doubtful and stops and named_as_state:
        doubtful = [value for value in others if states.meaning(value) != states.PLANNED]
    if not doubtful or len(doubtful) == len(values) or not (stops or header & _GRADES):
        return
    failures = stops or [value for value in values if value not in doubtful]
    if_so: dict[str, Any]
    if is_log and len(failures) <= _MOST_GRADES:
        if_so = {"state": name, "down_states": failures}
    else:
        if_so = {"where": f"{name} != {'|'.join(doubtful)}"}
    yield Alternative(
        f"Column {name!r} holds {naming.listing(values)}, so not every row may be a failure",
        if_so,
        if_not=_all_are_failures(name, cells, is_log) if named_as_state else {"keep": name},
        sure=bool(stops and harmless and header & _KINDS),
    )


def _all_are_failures(name: str, cells: list[str], is_log: bool) -> dict[str, Any]:
    """Return the arguments of `read` that make each of a column's values a failure.

    They are meanings where possible, since a filter would leave out a value that is new next week.
    """
    if is_log and len(cells) <= _MOST_GRADES:
        return {"state": name, "meanings": dict.fromkeys(cells, "down")}
    return {"where": f"{name} = {'|'.join(cells)}"}


def _degrees(table: Table, name: str, seen: list[str]) -> Iterator[Alternative]:
    """Yield a reading without the rows that column `name` grades as "partial" or the like.

    The column must hold a few grades, of which only some say that the system went on working in
    part. `seen` are its distinct values in a sample. A third choice counts such rows by weight.
    """
    if len(seen) > _MOST_GRADES or not any(_weight_of(value) is not None for value in seen):
        return
    values = list(table.text(name).unique())
    partial = {value: weight for value in values if (weight := _weight_of(value)) is not None}
    if len(partial) == len(values) or len(values) > _MOST_GRADES:
        return
    meanings = dict.fromkeys(values, 1.0) | partial
    yield Alternative(
        f"Column {name!r} holds {naming.listing([*partial])}, so the system may have been up, with "
        "part of its capacity, in some rows",
        {"where": f"{name} != {'|'.join(partial)}"},
        {"keep": name},
        or_else=(
            "To count such rows in part, with weights that you should change to suit",
            {"state": name, "meanings": meanings},
        ),
    )


def _weight_of(value: str) -> float | None:
    """Return the share of the capacity that a grade such as "partial" loses, as Statuspage has it.

    It is None for a value that is no short grade of partial service.
    """
    words = naming.words(value)
    if len(words) > 3:
        return None
    for stem, weight in _PARTIAL.items():
        if any(word.startswith(stem) for word in words):
            return weight
    return None


def _is_harmless(value: str, in_state_column: bool) -> bool:
    """Tell whether a cell, such as "ok" or "info", says that its row is no failure.

    In a column of states, one word such as "running" within it is enough, unless it is negated.
    """
    words = set(naming.words(value))
    if in_state_column and words & _WORKING and not words & {"not", "no", "non"}:
        return True
    return states.key(value) in _HARMLESS
