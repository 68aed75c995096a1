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
            found = list(_words(name, values, "start" in roles.taken))
            if not found and "start" in roles.taken and "lost" not in roles.taken:
                found = list(_degrees(table, name, values))
            yield from found


def _doubt_alternation(table: Table, roles: Roles, name: str) -> None:
    """Two values that take turns are more likely down and up than two kinds of failure."""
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
    yes = [cell for cell in cells if states.key(cell) in (*states.YES_OR_NO[:3], "y")]
    no = [cell for cell in cells if states.key(cell) in (*states.YES_OR_NO[3:], "n")]
    if len(yes) == len(no) == 1 and len(cells) == 2:
        sign = f"Column {name!r} may say which rows are failures"
        yield Alternative(sign, {"where": f"{name} = {yes[0]}"}, {"keep": name})


def _words(name: str, cells: list[str], is_log: bool) -> Iterator[Alternative]:
    header, values = set(naming.words(name)), list(filter(None, cells))
    stops = [value for value in values if _STOPS.intersection(naming.words(value))]
    others = [value for value in values if value not in stops]
    of_states = bool(header & _STATES) or (bool(stops) and len(values) <= 3)
    harmless = [value for value in others if _is_harmless(value, of_states)]
    doubtful = harmless or [v for v in others if not is_log and states.key(v) in _UPKEEP]
    if stops and header & _STATES:
        doubtful = doubtful or [v for v in others if states.meaning(v) != states.PLANNED]
    if not doubtful or len(doubtful) == len(values) or not (stops or header & _GRADES):
        return
    chosen = stops or [value for value in values if value not in doubtful]
    rest = f"{name} != {'|'.join(doubtful)}"
    yield Alternative(
        f"Column {name!r} holds {naming.listing(values)}, so not every row may be a failure",
        {"state": name, "down_states": chosen} if is_log and len(chosen) < 9 else {"where": rest},
        _all_are_failures(name, cells, is_log) if header & _STATES else {"keep": name},
        bool(stops and harmless and header & _KINDS),
    )


def _all_are_failures(name: str, cells: list[str], is_log: bool) -> dict[str, Any]:
    """As meanings where possible, since a filter would leave out a value that is new next week."""
    if is_log and len(cells) <= _MOST_GRADES:
        return {"state": name, "meanings": dict.fromkeys(cells, "down")}
    return {"where": f"{name} = {'|'.join(cells)}"}


def _degrees(table: Table, name: str, seen: list[str]) -> Iterator[Alternative]:
    """A few grades, of which some say that the system went on working in part."""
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
    """The weight that Statuspage gives to such a grade, if it is one of partial service."""
    words = naming.words(value)
    found = [w for stem, w in _PARTIAL.items() if any(word.startswith(stem) for word in words)]
    return found[0] if found and len(words) <= 3 else None


def _is_harmless(value: str, of_a_state: bool) -> bool:
    words = set(naming.words(value))
    if of_a_state and words & _WORKING and not words & {"not", "no", "non"}:
        return True
    return states.key(value) in _HARMLESS
