"""Understand a column of states or events."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from upstate.data.arrays import Array
from upstate.data.phrases import count
from upstate.errors import DataError, RecordWarning, flag, offering, warn
from upstate.reading.advice import proposal
from upstate.reading.arguments import STATE_WORDS
from upstate.reading.columns import naming
from upstate.reading.options import Options
from upstate.reading.table import Table, is_blank, sample, value_key

UP, DOWN, PLANNED, UNMONITORED, OPENS, CLOSES, UNKNOWN = range(7)

_MOST_STATED = 30  # a column with more values holds codes or messages, too many to list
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
    """The one column that has the most of these states, if there is just one."""
    wanted = set(map(key, values)) - {""}
    held = {n: len(wanted.intersection(map(key, table.text(n).unique()[:1000]))) for n in names}
    found = [name for name in names if 0 < held[name] == max(held.values())]
    return found if len(found) == 1 else []


def is_worded(cells: pd.Series) -> bool:
    """Whether a column holds messages, and not the names of states."""
    return bool(len(cells) and sample(cells).str.count(r"\S+").mean() > 2)


def read_states(table: Table, name: str, options: Options, passing_over: bool = False) -> Array:
    """With `passing_over`, a message that tells no state is UNKNOWN, and is not refused."""
    cells = table.text(name)
    worded = is_worded(cells)
    if worded and not re.search(r"\d", "".join(options.named_states)) and cells.nunique() > 50:
        cells = cells.str.replace(r"\d+", "0", regex=True)  # few messages differ but in numbers
    codes, values = pd.factorize(cells)
    meanings = _as_the_user_says(table, name, list(values), options)
    states = meanings[codes]
    if worded and passing_over and 0 < 2 * (silent := np.sum(states == UNKNOWN)) < len(states):
        said = naming.listing(list(values[meanings == UNKNOWN][:3]))
        passed = f"Passed over {count(int(silent), 'message')} with no state in column {name!r}"
        warn(RecordWarning(f"{passed}, such as {said}. If any is an outage: {_ASK}."))
    elif UNKNOWN in meanings:
        _ask_of_unknown(table, name, list(values), meanings, codes)
    if OPENS in meanings and DOWN in meanings:  # "start" beside "failure" may be the machine's
        starts = values[meanings == OPENS]
        choices = ({"meanings": dict.fromkeys(starts, word)} for word in ("up", "down"))
        problem = "may start an outage or start the system"
        table.refuse(name, states == OPENS, problem, _ASK, *choices)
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
    of_value = np.zeros(len(values), states.dtype)
    of_value[codes] = states
    final = dict(zip(values, of_value, strict=True))
    groups = {
        word: [v for v, state in final.items() if state in kinds] for word, kinds in told.items()
    }
    said = "; ".join(
        f"{word} is {naming.listing(found[: 2 if worded else None])}"
        for word, found in groups.items()
        if found
    )
    table.notes.append(f"In column {name!r}, {said or 'there is nothing'}.")
    if not worded and len(values) <= _MOST_STATED and states.max(initial=0) < OPENS:
        named = set(map(key, options.down_states))
        guessed = {v: STATE_WORDS[state] for v, state in final.items() if key(v) not in named}
        table.ledger.decided["meanings"] = guessed
    return states


def weights(table: Table, name: str, options: Options) -> pd.Series:
    """The share of the capacity that each row's state loses. It is 1 where none was given."""
    given = {key(value): meaning for value, meaning in options.meanings.items()}
    codes, values = pd.factorize(table.text(name))
    meanings = [given.get(key(value)) for value in values]
    shares = np.array([meaning if isinstance(meaning, float) else 1.0 for meaning in meanings])
    return pd.Series(shares[codes], table.frame.index)


def _as_the_user_says(table: Table, name: str, values: list[str], options: Options) -> Array:
    """The state of each distinct value: as it was given, or else by its plain sense."""
    own = table.export.meanings if table.export else {}
    meanings = meanings_of([own.get(v.lower(), v) for v in values], naming.key(name))
    keys = list(map(key, values))
    blank = is_blank(pd.Series(values, dtype="str"))
    given = {key(value): meaning for value, meaning in options.meanings.items()}
    said = [
        given.get(k, given.get("") if empty else None) for k, empty in zip(keys, blank, strict=True)
    ]
    listed = np.array([meaning is not None for meaning in said], bool)
    if given and not listed.any() and "meanings" not in options.recipe.stated:
        raise DataError(_not_held("meanings", name, values))
    down = np.zeros(len(values), bool)
    for phrase in options.down_states:
        named = _naming_it(phrase, values, keys)
        if not any(named) and "down_states" not in options.recipe.stated:
            raise DataError(_not_held("down_states", name, values))
        down |= np.array(named, bool)
    if options.down_states:
        kept = np.isin(meanings, (PLANNED, UNMONITORED)) | (np.array(keys) == "")
        # In a column of errors, a blank is all that can mean up.
        kept &= ~blank | np.any(~(down | kept | blank))
        if options.recipe.stated & {"meanings", "down_states"}:
            # A recipe that lists no other values leaves them up, unless they plainly say otherwise.
            doubtful = meanings != UP if "meanings" in options.recipe.stated else meanings == DOWN
            _warn_of_new_states(name, np.array(values, object)[~(down | kept | listed) & doubtful])
        meanings = np.where(kept, meanings, UP)
    for place in np.flatnonzero(listed):
        meaning = said[place]
        meanings[place] = STATE_WORDS.index(meaning) if isinstance(meaning, str) else DOWN
    return np.where(down, DOWN, meanings)


def _not_held(argument: str, name: str, values: list[str]) -> str:
    return (
        f"{flag(argument)} names a value that column {name!r} does not hold. "
        f"Its values are {naming.listing(values)}."
    )


def _warn_of_new_states(name: str, new: Array) -> None:
    if len(new):
        doubt = RecordWarning(
            f"Column {name!r} holds {naming.listing(list(new))}, which the recipe does not know. "
            f"That was taken as up. Say what it means with {flag('meanings')}."
        )
        warn(offering(doubt, *({"meanings": dict.fromkeys(new, word)} for word in STATE_WORDS)))


def _ask_of_unknown(
    table: Table, name: str, values: list[str], meanings: Array, codes: Array
) -> None:
    """Refuse the values that tell no state, and offer what they may mean."""
    rarest_first = np.argsort(np.bincount(codes), kind="stable")
    unknown = [values[k] for k in rarest_first if meanings[k] == UNKNOWN]
    mend = f"{_ASK}, or what each means with {flag('meanings')}"
    choices: list[dict[str, Any]]
    if unknown == [""]:
        words = ("unmonitored", "up", "down") if UP in meanings else ("up", "unmonitored")
        choices = [{"meanings": {"": word}} for word in words]
        mend = (
            f"If a blank means {words[0]}, say {proposal(**choices[0])}; it may also be {words[1]}"
        )
    elif len(unknown) > _MOST_STATED:
        choices = [{"down_states": unknown[0]}]
    elif len(values) == 1:
        choices = [{"meanings": {unknown[0]: "up"}}]
        mend += f". If each row shows that the system is up, say {proposal(**choices[0])}"
    elif len(unknown) < len(values):
        words = ("down", "up", "unmonitored") if UP in meanings else ("up", "down", "unmonitored")
        choices = [{"meanings": dict.fromkeys(unknown, word)} for word in words]
    else:
        choices = [{"down_states": value} for value in unknown]
    table.refuse(name, (meanings == UNKNOWN)[codes], "is not a known state", mend, *choices)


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
