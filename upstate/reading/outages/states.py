"""Understand a column of states or events, and pair events into outages."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from upstate.data.arrays import Array
from upstate.data.phrases import count
from upstate.data.stretches import Stretches, run_starts, time_order
from upstate.errors import DataError, RecordWarning, warn
from upstate.reading.columns import naming
from upstate.reading.options import Options
from upstate.reading.table import Table, sample, value_key

UP, DOWN, PLANNED, UNMONITORED, OPENS, CLOSES, UNKNOWN = range(7)

_RUNNING = "up uptime running run operating operational online available inservice working"
_MEANINGS = {
    word: meaning
    for meaning, names in {
        UP: f"{_RUNNING} ok normal healthy restored restore repaired recovered recovery fixed "
        "success successful succeeded pass passed alive reachable connected resumed responding "
        "back",
        DOWN: "down downtime failed fail failure fault faulted offline unavailable outage "
        "broken breakdown outofservice stopped repair error critical timeout dead unreachable "
        "disconnected unhealthy lost",
        PLANNED: "planned maintenance pm scheduled plannedmaintenance planneddowntime",
        UNMONITORED: "unmonitored unknown nodata notmonitored paused monitoringpaused notchecked "
        "notcheckedyet undetermined indeterminate stale missing na nan null disabled",
    }.items()
    for word in names.split()
}
_OPENING = frozenset(("start", "started", "begin", "open", "opened", "raised", "firing", "problem"))
_CLOSING = frozenset(("end", "ended", "close", "closed", "cleared", "resolved", "finish"))
_PRESENT = frozenset(("is", "are", "now", "went", "to", "back", "still", "became"))
_PAST = frozenset(("from", "was", "been", "being", "after", "previously"))
_NOT_IN_MESSAGES = ("run", "uptime", "downtime", "repair", "pass")
MESSAGES = ("informational", "information", "info", "notice", "warning", "warn")
YES_OR_NO = ("1", "true", "yes", "0", "false", "no")
FLAGS = {
    prefix + word: word not in ("down", "offline")
    for prefix in ("", "is")
    for word in (
        *("up", "available", "online", "running", "ok", "alive", "healthy", "reachable"),
        *("success", "probesuccess", "down", "offline"),
    )
}
"""The names of columns of yes and no, and whether yes means up."""
_ASK = "Say which values mean down with down_states= (--down-state)"


def names_running(table: Table, name: str) -> bool:
    """Whether a column marks some rows as time spent up, so that its rows are not all outages."""
    if table.frame[name].dtype.kind == "f":
        return False
    values = table.text(name).unique()[:1000]
    return any("".join(naming.words(value)) in _RUNNING.split() for value in values)


def key(value: str) -> str:
    """A state without its case and spacing. A code keeps its sign and its point."""
    plain = value_key(value)
    return plain if re.fullmatch(r"-?[\d.]+", plain) else "".join(naming.words(value))


def holding(table: Table, names: Sequence[str], values: Sequence[str]) -> list[str]:
    """The one column that has all these states, if there is just one."""
    wanted = set(map(key, values))
    found = [n for n in names if wanted <= set(map(key, table.text(n).unique()[:1000]))]
    return found if len(found) == 1 else []


def read_states(table: Table, name: str, options: Options, passing_over: bool = False) -> Array:
    """With `passing_over`, a message that tells no state is UNKNOWN, and is not refused."""
    cells = table.text(name)
    worded = bool(len(cells) and sample(cells).str.count(r"\S+").mean() > 2)
    if worded and not re.search(r"\d", "".join(options.down_states)) and cells.nunique() > 50:
        cells = cells.str.replace(r"\d+", "0", regex=True)  # few messages differ but in numbers
    codes, values = pd.factorize(cells)
    keys = list(map(key, values))
    down = [_naming_it(phrase, list(values), keys) for phrase in options.down_states]
    if not all(map(any, down)):
        raise DataError(
            f"down_states= (--down-state) names a value that column {name!r} does not hold. "
            f"Its values are {naming.listing(list(values))}."
        )
    own = table.export.meanings if table.export else {}
    meanings = meanings_of([own.get(v.lower(), v) for v in values], naming.key(name))
    if down:
        kept = np.isin(meanings, (PLANNED, UNMONITORED)) | (np.array(keys) == "")
        meanings = np.where(np.any(down, axis=0), DOWN, np.where(kept, meanings, UP))
    states = meanings[codes]
    if worded and passing_over and 0 < 2 * (silent := np.sum(states == UNKNOWN)) < len(states):
        said = naming.listing(list(values[meanings == UNKNOWN][:3]))
        passed = f"Passed over {count(int(silent), 'message')} with no state in column {name!r}"
        warn(RecordWarning(f"{passed}, such as {said}. If any is an outage: {_ASK}."))
    else:
        table.refuse(name, states == UNKNOWN, "is not a known state", _ASK)
    if OPENS in meanings and DOWN in meanings:  # "start" beside "failure" may be the machine's
        table.refuse(name, states == OPENS, "may start an outage or start the system", _ASK)
    if CLOSES in meanings and OPENS not in meanings:
        states = np.where(states == CLOSES, UP, states)
    if OPENS in meanings and UP in meanings:
        states = np.where(states == UP, CLOSES, states)
    if OPENS in meanings:
        mend = "Give it a start and an end of its own, and mark both with planned= (--planned)"
        table.refuse(name, states < OPENS, "neither starts nor ends an outage", mend)
    told = {
        "up": (UP, CLOSES),
        "down": (DOWN, OPENS),
        "planned": (PLANNED,),
        "unmonitored": (UNMONITORED,),
    }
    final = dict(zip(values, states[np.unique(codes, return_index=True)[1]], strict=True))
    groups = {
        word: [v for v, state in final.items() if state in kinds] for word, kinds in told.items()
    }
    said = "; ".join(
        f"{word} is {naming.listing(found[: 2 if worded else None])}"
        for word, found in groups.items()
        if found
    )
    table.notes.append(f"In column {name!r}, {said or 'there is nothing'}.")
    return states


def _naming_it(phrase: str, values: list[str], keys: list[str]) -> list[bool]:
    """The values that are this phrase or, if none is, the messages that hold its words."""
    if key(phrase) in keys or not (wanted := " ".join(naming.words(phrase))):
        return [own == key(phrase) for own in keys]
    plain = (" ".join(naming.words(value)) for value in values)
    return [" " in own and f" {wanted} " in f" {own} " for own in plain]


def meanings_of(values: list[str], column: str) -> Array:
    """Each value's state, by itself or else as a message."""
    found = np.array([meaning(value, column) for value in values], np.int8)
    sentences = [naming.words(value) for value in values]
    # A word that every message has is part of a name, as in "Error log is up".
    common = set.intersection(*map(set, sentences)) if len(set(sentences)) > 1 else set()
    told = np.array([_told(words, common) for words in sentences], np.int8)
    # "Fault started" and "fault ended" are a pair. By itself, "closed" may be any message's word.
    paired = OPENS in found and CLOSES in found
    long = np.array([len(words) > 2 and not paired for words in sentences], bool)
    unsettled = (found == UNKNOWN) | (long & (found >= OPENS))
    return np.where(unsettled & (told != UNKNOWN), told, found)


def _told(words: tuple[str, ...], common: set[str]) -> int:
    """The state that follows "is" or the like; else the one state that is not told of the past."""
    present, plain = [], set()
    for place, word in enumerate(words):
        before, state = set(words[max(place - 2, 0) : place]), _MEANINGS.get(word, UNKNOWN)
        negated = bool(before & {"not", "no", "isn", "t"})
        if state not in (UP, DOWN) or word in _NOT_IN_MESSAGES or before & _PAST:
            continue
        state = UP + DOWN - state if negated else state
        if before & _PRESENT:
            present.append(state)
        elif word not in common or negated:
            plain.add(state)
    return present[0] if present else plain.pop() if len(plain) == 1 else UNKNOWN


def meaning(value: str, column: str = "") -> int:
    """The state that a word names. Yes and no take theirs from the column's key."""
    parts, joined = naming.words(value), key(value)
    if joined in YES_OR_NO:
        if column not in FLAGS:
            return UNKNOWN
        return UP if FLAGS[column] == (joined in YES_OR_NO[:3]) else DOWN
    if joined in _MEANINGS:
        return _MEANINGS[joined]
    if any(_MEANINGS.get(word) == UP for word in parts):  # "run start" opens no outage
        return UNKNOWN
    if _OPENING.intersection(parts):
        return OPENS
    return CLOSES if _CLOSING.intersection(parts) else UNKNOWN


def between_changes(
    system: Array, time: Array, states: Array, notes: list[str], by_row: bool = False
) -> tuple[dict[int, Stretches], dict[int, Stretches]]:
    """The stretches in each state but up, where a state holds until the next change.

    With them come, if they are wanted `by_row`, the same stretches cut at every row.
    """
    if not len(time):
        return {}, {}
    order = _in_order(system, time, states)
    system, time, states = system[order], time[order], states[order]
    changes = run_starts(system, states)
    if not changes.all():
        repeats = count(int(np.sum(~changes)), "row")
        notes.append(f"Passed over {repeats} that repeated the state before.")

    def stretches(rows: Array | slice) -> dict[int, Stretches]:
        first, start, own = run_starts(system[rows]), time[rows], states[rows]
        end = np.where(np.roll(first, -1), np.inf, np.roll(start, -1))
        spans = Stretches(system[rows], start, end, order[rows])
        # A first event that says "up" gives no hint of what went before it.
        unseen = spans[first & (own == UP)]
        found = {state: spans[own == state] for state in (DOWN, PLANNED, UNMONITORED)}
        return found | {
            UNKNOWN: Stretches(unseen.system, np.full(len(unseen), -np.inf), unseen.start)
        }

    return stretches(changes), stretches(slice(None)) if by_row else {}


def _in_order(system: Array, time: Array, states: Array) -> Array:
    """By system and time. The file's order settles a tie, backwards where it runs newest first."""
    order = time_order(system, time)
    if run_starts(system[order], time[order]).all():
        return order
    steps = pd.Series(time).groupby(system).diff()
    later, earlier = (np.bincount(system, steps * sign > 0) for sign in (1, -1))
    if np.minimum(later, earlier).sum() > 0.2 * (later + earlier).sum():  # the file has no order
        return order[_as_changes(system[order], time[order], states[order])]
    backwards = np.where(later == earlier, earlier.sum() > later.sum(), earlier > later)
    return np.lexsort((np.arange(len(time)) * (1 - 2 * backwards[system]), time, system))


def _as_changes(system: Array, time: Array, states: Array) -> Array:
    """Order an up and a down at one instant so that each is a change."""
    states, order = states.copy(), np.arange(len(states))
    new = run_starts(system, time)
    first = run_starts(system)
    for k in np.flatnonzero(new[:-1] & ~new[1:] & np.roll(new, -2)[:-1]).tolist():
        before = UP if first[k] else states[k - 1]
        if states[k] == before != states[k + 1]:
            states[k], states[k + 1] = states[k + 1], states[k]
            order[k], order[k + 1] = k + 1, k
    return order


def pair_faults(
    table: Table, name: str, system: Array, time: Array, states: Array
) -> tuple[Stretches, Array]:
    """Faults from their starts and ends, which may overlap; and the row at which each is met."""
    opens_first = np.argsort(states, kind="stable")
    order = opens_first[time_order(system[opens_first], time[opens_first])]
    system, time, opens = system[order], time[order], states[order] == OPENS
    depth = pd.Series(np.where(opens, 1, -1)).groupby(system).cumsum()
    lowest = depth.groupby(system).cummin().clip(upper=0).to_numpy()
    orphan = lowest < np.where(run_starts(system), 0, np.roll(lowest, 1))
    stray = np.zeros(len(time), bool)
    stray[order] = orphan & (pd.Series(opens).groupby(system).cumsum() > 0).to_numpy()
    table.refuse(
        name, stray, "ends an outage that never started", "Add its start or remove the row"
    )
    if orphan.any():
        table.notes.append(
            f"Took {count(int(orphan.sum()), 'outage')} with an end and no start as begun before "
            "the log."
        )
    starts = Stretches(system[orphan], np.full(orphan.sum(), -np.inf), time[orphan])
    level = depth.to_numpy() - lowest
    # Within one level of nesting, starts and ends alternate.
    level = np.where(opens, level, level + 1)
    rows = np.flatnonzero(~orphan)
    rows = rows[np.lexsort((level[rows], system[rows]))]
    closed = np.roll(~opens[rows], -1)
    end = np.where(closed, np.roll(time[rows], -1), np.inf)
    faults = starts + Stretches(system[rows], time[rows], end)[opens[rows]]
    return faults, np.append(order[orphan], order[rows[opens[rows]]])
