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
YES, NO = ("1", "true", "yes"), ("0", "false", "no")
YES_OR_NO = YES + NO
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
    """Tell whether a column marks some rows as time up, so that its rows are not all outages."""
    if table.frame[name].dtype.kind == "f":
        return False
    values = table.text(name).unique()[:1000]
    return any("".join(naming.words(value)) in _RUNNING.split() for value in values)


def key(value: str) -> str:
    """Return a state's text without its case and spacing. A number keeps its sign and point."""
    plain = value_key(value)
    return plain if re.fullmatch(r"-?[\d.]+", plain) else "".join(naming.words(value))


def holding(table: Table, names: Sequence[str], values: Sequence[str]) -> list[str]:
    """Return a list of the one column that has the most of these states, if there is just one."""
    wanted = set(map(key, values)) - {""}
    held = {n: len(wanted.intersection(map(key, table.text(n).unique()[:1000]))) for n in names}
    best = [name for name in names if 0 < held[name] == max(held.values())]
    return best if len(best) == 1 else []


def is_worded(cells: pd.Series) -> bool:
    """Tell whether a column holds messages, and not the names of states."""
    return bool(len(cells) and sample(cells).str.count(r"\S+").mean() > 2)


def read_states(table: Table, name: str, options: Options, passing_over: bool = False) -> Array:
    """Return each row's state in column `name`, as a code such as UP or DOWN, and note them.

    With `passing_over`, a message that tells no state is UNKNOWN, and is not refused.
    """
    cells = table.text(name)
    worded = is_worded(cells)
    if worded and not re.search(r"\d", "".join(options.named_states)) and cells.nunique() > 50:
        cells = cells.str.replace(r"\d+", "0", regex=True)  # few messages differ but in numbers
    codes, values = pd.factorize(cells)
    meanings = _as_the_user_says(table, name, list(values), options)
    states = meanings[codes]
    silent = np.sum(states == UNKNOWN) if worded and passing_over else 0
    if 0 < 2 * silent < len(states):
        examples = naming.listing(list(values[meanings == UNKNOWN][:3]))
        passed = f"Passed over {count(int(silent), 'message')} with no state in column {name!r}"
        warn(RecordWarning(f"{passed}, such as {examples}. If any is an outage: {_ASK}."))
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
    of_value = np.zeros(len(values), states.dtype)
    of_value[codes] = states
    state_of = dict(zip(values, of_value, strict=True))
    table.notes.append(f"In column {name!r}, {_in_words(state_of, worded)}.")
    if not worded and len(values) <= _MOST_STATED and states.max(initial=0) < OPENS:
        named = set(map(key, options.down_states))
        guessed = {
            value: STATE_WORDS[state]
            for value, state in state_of.items()
            if key(value) not in named
        }
        table.ledger.decided["meanings"] = guessed
    return states


def _in_words(state_of: dict[str, int], worded: bool) -> str:
    """Return a phrase that says which values mean each state. Of messages, two are shown."""
    kinds = {
        "up": (UP, CLOSES),
        "down": (DOWN, OPENS),
        "planned": (PLANNED,),
        "unmonitored": (UNMONITORED,),
    }
    phrases = []
    for word, states in kinds.items():
        values = [value for value, state in state_of.items() if state in states]
        if values:
            phrases.append(f"{word} is {naming.listing(values[:2] if worded else values)}")
    return "; ".join(phrases) or "there is nothing"


def weights(table: Table, name: str, options: Options) -> pd.Series:
    """Return the share of the capacity that each row's state loses, or 1 where none was given."""
    given = {key(value): meaning for value, meaning in options.meanings.items()}
    codes, values = pd.factorize(table.text(name))
    meanings = [given.get(key(value)) for value in values]
    shares = np.array([meaning if isinstance(meaning, float) else 1.0 for meaning in meanings])
    return pd.Series(shares[codes], table.frame.index)


def _as_the_user_says(table: Table, name: str, values: list[str], options: Options) -> Array:
    """Return the state of each distinct value: as it was given, or else by its plain sense."""
    of_monitor = table.export.meanings if table.export else {}
    meanings = meanings_of([of_monitor.get(v.lower(), v) for v in values], naming.key(name))
    keys = list(map(key, values))
    blank = is_blank(pd.Series(values, dtype="str"))
    given = {key(value): meaning for value, meaning in options.meanings.items()}
    stated = [
        given.get(k, given.get("") if empty else None) for k, empty in zip(keys, blank, strict=True)
    ]
    listed = np.array([meaning is not None for meaning in stated], bool)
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
        meaning = stated[place]
        meanings[place] = STATE_WORDS.index(meaning) if isinstance(meaning, str) else DOWN
    return np.where(down, DOWN, meanings)


def _not_held(argument: str, name: str, values: list[str]) -> str:
    """Return the message for an argument that names a state which the column lacks."""
    return (
        f"{flag(argument)} names a value that column {name!r} does not hold. "
        f"Its values are {naming.listing(values)}."
    )


def _warn_of_new_states(name: str, new: Array) -> None:
    """Warn of any values in a column of states that the recipe does not know."""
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
    """Tell for each value whether it is this phrase or, if none is, a message with its words."""
    wanted = " ".join(naming.words(phrase))
    if key(phrase) in keys or not wanted:
        return [cell_key == key(phrase) for cell_key in keys]
    messages = (" ".join(naming.words(value)) for value in values)
    return [" " in message and f" {wanted} " in f" {message} " for message in messages]


def meanings_of(values: list[str], column: str) -> Array:
    """Return each value's state, by itself or else as a message. `column` is the column's key."""
    as_word = np.array([meaning(value, column) for value in values], np.int8)
    sentences = [naming.words(value) for value in values]
    # A word that every message has is part of a name, as in "Error log is up".
    common = set.intersection(*map(set, sentences)) if len(set(sentences)) > 1 else set()
    as_message = np.array([_told(words, common) for words in sentences], np.int8)
    # "Fault started" and "fault ended" are a pair. By itself, "closed" may be any message's word.
    paired = OPENS in as_word and CLOSES in as_word
    long = np.array([len(words) > 2 and not paired for words in sentences], bool)
    unsettled = (as_word == UNKNOWN) | (long & (as_word >= OPENS))
    return np.where(unsettled & (as_message != UNKNOWN), as_message, as_word)


def _told(words: tuple[str, ...], common: set[str]) -> int:
    """Return the state that a message's words give, or UNKNOWN.

    It is the one that follows "is" or the like; else the one state that is not told of the past.
    """
    present, plain = [], set()
    for place, word in enumerate(words):
        before, state = set(words[max(place - 2, 0) : place]), _MEANINGS.get(word, UNKNOWN)
        negated = bool(before & {"not", "no", "isn", "t"})
        if state not in (UP, DOWN) or word in _NOT_IN_MESSAGES or before & _PAST:
            continue
        if negated:
            state = DOWN if state == UP else UP
        if before & _PRESENT:
            present.append(state)
        elif word not in common or negated:
            plain.add(state)
    if present:
        return present[0]
    return plain.pop() if len(plain) == 1 else UNKNOWN


def meaning(value: str, column: str = "") -> int:
    """Return the state that a cell names, as a code such as UP, DOWN or OPENS, or UNKNOWN.

    Yes and no take theirs from `column`, the key of the column's header: yes is UP under "up", and
    DOWN under "down".
    """
    parts, joined = naming.words(value), key(value)
    if joined in YES_OR_NO:
        if column not in FLAGS:
            return UNKNOWN
        yes_means_up, is_yes = FLAGS[column], joined in YES
        return UP if is_yes == yes_means_up else DOWN
    if joined in _MEANINGS:
        return _MEANINGS[joined]
    if any(_MEANINGS.get(word) == UP for word in parts):  # "run start" opens no outage
        return UNKNOWN
    if _OPENING.intersection(parts):
        return OPENS
    return CLOSES if _CLOSING.intersection(parts) else UNKNOWN
