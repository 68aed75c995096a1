"""Check the arguments of `read`, and put those of a recipe, an answer and a call together."""

import datetime as dt
import os
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from numbers import Real
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from upstate.data import units
from upstate.data.calendar.lengths import seconds_of
from upstate.errors import DataError, check_count, choose, flag
from upstate.reading.columns.naming import SHAPES, TIME_ROLES
from upstate.reading.table import cell_text

_TABLE_SUFFIX = r"\.(csv|tsv|txt|xlsx|json|jsonl|parquet|gz|bz2|xz|zip)$"

Arguments = dict[str, Any]
"""Arguments of `read` by name. Those that were not given are absent."""
Conditions = str | Sequence[str] | Mapping[str, Any]

ROLES = (
    *("up", "down", "start", "end", "system", "duration", "time", "state", "failure_time"),
    *("up_censored", "down_censored", "lost", "capacity_left"),
)
"""The arguments that name a column."""
STATE_WORDS = ("up", "down", "planned", "unmonitored")
_RULES = {
    "bad_rows": ("refuse", "drop"),
    "silence": ("unmonitored", "down", "unchanged"),
    "overlaps": ("merge", "add"),
    "end_before_start": ("next-day", "swap"),
    "out_of_order": ("keep", "drop", "swap-day-month"),
}
# An argument on the left, given anew, makes what was said with those on the right untrue.
_DISPLACES = {
    "lost": ("capacity_left",),
    "capacity_left": ("lost",),
    "down_states": ("meanings",),
}


def checked(given: Mapping[str, Any]) -> Arguments:
    """Check the arguments of `read`, and return each in the one form that the reader works with.

    Arguments that are None, or an empty list or mapping, count as not given and are left out.
    """
    converted = {name: _convert(name, value) for name, value in given.items() if value is not None}
    return {
        name: value
        for name, value in converted.items()
        if not (name in _CONVERTERS and _is_empty(value))
    }


def _is_empty(value: Any) -> bool:
    """Tell whether a value is None, an empty list or an empty dict."""
    return value is None or (isinstance(value, list | dict) and not value)


def _convert(name: str, value: Any) -> Any:
    """Check the value of the argument `name` of `read`, and return it in its standard form."""
    if name in _RULES:
        rule = "-".join(cell_text(value).lower().replace("_", " ").split())
        choose(flag(name), rule, _RULES[name])
        return rule
    if name in _CONVERTERS:
        return _CONVERTERS[name](value, name)
    is_text = name in ROLES or name in ("planned_as", "missing_end", "cause", "decimal")
    return cell_text(value) if is_text else value


def overridden(earlier: Arguments, later: Arguments) -> Arguments:
    """Return both sets of arguments merged, without the earlier ones that the later contradict."""
    changed = {name: value for name, value in later.items() if not _same(earlier.get(name), value)}
    displaced = {other for name in changed for other in _DISPLACES.get(name, ())}
    if "state" in earlier and "state" in changed:  # they were the values of another column
        displaced |= {"meanings", "down_states"}
    new_times = TIME_ROLES & changed.keys()
    fitting = [set(roles) for roles in SHAPES.values() if new_times <= set(roles)]
    if new_times and fitting:
        closest = max(fitting, key=lambda roles: len(roles & earlier.keys()))
        displaced |= TIME_ROLES - closest
    claimed = [changed[role] for role in ROLES if role in changed]
    displaced |= {role for role in ROLES if role in earlier and earlier[role] in claimed}
    return {name: value for name, value in earlier.items() if name not in displaced} | later


def _same(one: Any, other: Any) -> bool:
    """Tell whether two values are equal strings or equal lists."""
    return isinstance(one, str | list) and isinstance(other, str | list) and one == other


def completed(answer: Arguments, given: Arguments) -> Arguments:
    """Return an answer to a question, with the given `where`, `keep` and `meanings` it adds to."""
    whole = dict(answer)
    for name, as_list in (("where", condition_texts), ("keep", several)):
        if name in answer and name in given:
            whole[name] = list(dict.fromkeys([*as_list(given[name]), *as_list(answer[name])]))
    if "meanings" in answer:
        whole["meanings"] = given.get("meanings", {}) | answer["meanings"]
    return whole


def answered(given: Arguments, answer: Arguments) -> Arguments:
    """Return the arguments that were given, updated with the answer to a question."""
    return overridden(given, completed(checked(answer), given))


def condition_texts(given: Conditions) -> list[str]:
    """Return the conditions in the form that the command takes, such as "site = A|B"."""
    if not isinstance(given, Mapping):
        return list(map(str, several(given)))
    return [f"{name} = {'|'.join(map(cell_text, several(v)))}" for name, v in given.items()]


def share_of(value: Any) -> float | None:
    """Return the share from 0 to 1 that a number or a text such as "50%" states, or else None."""
    with suppress(ValueError):
        if isinstance(value, str):
            whole = 100 if value.rstrip().endswith("%") else 1
            value = float(value.rstrip("% ")) / whole
        if isinstance(value, Real) and 0 <= float(value) <= 1:
            return float(value)
    return None


def several(value: Any) -> list[Any]:
    """Return a list of the items of a list-like value, or a list of just the one value."""
    return list(value) if pd.api.types.is_list_like(value) else [value]


def _conditions(value: Any, argument: str) -> Conditions | None:
    """Return conditions as text, a mapping or a list, or None if there are none."""
    if value is None or isinstance(value, str | Mapping):
        return value or None
    return several(value) or None


def as_span(value: Any) -> Any:
    """Return the ends of an interval, a period, a slice or "a..b" as a tuple.

    An ordered collection becomes a tuple too. Other values come back as they are.
    """
    if isinstance(value, pd.Interval):
        return value.left, value.right
    if isinstance(value, pd.Period):
        return value.start_time, (value + 1).start_time
    if isinstance(value, slice | range):
        return value.start, value.stop
    if isinstance(value, str) and value.count("..") == 1:
        return tuple(end.strip() for end in value.split(".."))
    ordered = pd.api.types.is_list_like(value, allow_sets=False) and not isinstance(value, Mapping)
    return tuple(value) if ordered else value


def checked_span(value: Any, argument: str) -> tuple[Any, Any]:
    """Return a period as (start, end), or raise an error that names `argument`."""
    ends = as_span(value)
    if not isinstance(ends, tuple) or len(ends) != 2:
        raise DataError(f"{flag(argument)} takes a start and an end; got {value!r}.")
    return ends


def checked_spans(value: Any, argument: str) -> list[Any]:
    """Return one period or many as a list of (start, end) pairs. `argument` is named in errors.

    A table or a file of periods is not read here, and stands in the list as it is.
    """
    if isinstance(value, pd.DataFrame) and len(value.columns) == 2:
        header = {str(name).strip().casefold() for name in value.columns}
        if header != {"start", "end"}:
            value = value.itertuples(index=False)
    if _holds_periods(value):
        return [value]
    if value is None:
        return []
    items = [value] if isinstance(value, range) else several(value)
    any_period = any(_holds_periods(item) or isinstance(as_span(item), tuple) for item in items)
    if len(items) == 2 and not any_period:  # they are the two ends of one period
        items = [items]
    return [item if _holds_periods(item) else checked_span(item, argument) for item in items]


def _holds_periods(value: Any) -> bool:
    """Tell whether a value is a table, a path or an open file, and so may list periods."""
    if isinstance(value, str):
        return names_a_file(value)
    return isinstance(value, os.PathLike) or hasattr(value, "columns") or hasattr(value, "read")


def names_a_file(text: str) -> bool:
    """Tell whether text is the path of a file, or ends as the name of a table's file does."""
    return os.path.isfile(text) or bool(re.search(_TABLE_SUFFIX, text, re.IGNORECASE))  # noqa: PTH113


def unit_name(unit: Any, argument: str) -> str:
    """Return the name of a time unit that was given as text or as a length of time."""
    if not isinstance(unit, dt.timedelta | np.timedelta64 | pd.offsets.BaseOffset):
        return cell_text(unit)
    for name, size in units.SECONDS.items():
        if size == seconds_of(unit, argument):
            return name
    raise DataError(f"{flag(argument)} must be one of {', '.join(units.SECONDS)}; got {unit!r}.")


def unit_names(given: Any, argument: str) -> dict[str, str]:
    """Return the name of each column's unit, from a mapping of columns to units."""
    if given is not None and not hasattr(given, "items"):
        raise DataError(f"{flag(argument)} maps columns to units, as in {{'ttr': 'minutes'}}.")
    pairs = () if given is None else given.items()
    return {cell_text(name): unit_name(unit, argument) for name, unit in pairs}


def whole_number(value: Any, argument: str) -> int:
    """Return a count as an int, or raise an error that names `argument`. A float may be whole."""
    whole = isinstance(value, float | np.floating) and float(value).is_integer()
    value = str(value) if isinstance(value, np.timedelta64) else value  # NumPy calls it an integer
    return check_count(flag(argument), int(value) if whole else value)


def yes_or_no(value: Any, argument: str) -> bool:
    """Return True, False, 1 or 0 as a bool. Raise for anything else, naming `argument`."""
    if not (isinstance(value, Real | np.bool_) and value in (0, 1)):
        raise DataError(f"{flag(argument)} must be True or False; got {value!r}.")
    return bool(value)


def zone_of(zone: Any) -> dt.tzinfo:
    """Return the time zone for a name such as "Europe/Berlin", or a tzinfo as it is."""
    if isinstance(zone, dt.tzinfo):
        return zone
    try:
        return ZoneInfo(str(zone))
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise DataError(
            f"Unknown time zone {zone!r}. Give {flag('timezone')} a name such as Europe/Berlin."
        ) from None


def _texts(values: Any, argument: str) -> list[str]:
    """Return one value or many as a list of text. `argument` is there to match other converters."""
    return list(map(cell_text, several(values)))


def _system(value: Any, argument: str) -> Any:
    """Return False, one column, or the list of columns that name a system together."""
    if value is False:
        return value
    parts = _texts(value, argument)
    return parts[0] if len(parts) == 1 else parts


def _meanings(given: Any, argument: str) -> dict[str, str | float]:
    """Return what each state means, as one of `STATE_WORDS` or as the share that it loses."""
    form = (
        f"{flag(argument)} maps each state to {', '.join(STATE_WORDS)}, or the share of the "
        "capacity that it loses, from 0 to 1"
    )
    if not hasattr(given, "items"):
        raise DataError(f"{form}; got {given!r}.")
    meanings: dict[str, str | float] = {}
    for value, meaning in given.items():
        word = cell_text(meaning).strip().lower()
        share = None if isinstance(meaning, bool) else share_of(meaning)
        if share is None and word not in STATE_WORDS:
            raise DataError(f"{form}; got {meaning!r} for {cell_text(value)!r}.")
        meanings[cell_text(value)] = word if share is None else share
    return meanings


def _pattern(value: Any, argument: str) -> str:
    """Return a regular expression as text, after checking that it has named groups."""
    example = r"'(?P<time>\S+ \S+) link (?P<state>\w+)'"
    try:
        pattern = re.compile(value)
    except (re.error, TypeError, OverflowError) as error:
        raise DataError(f"{flag(argument)} is not a regular expression ({error}).") from None
    if not pattern.groupindex:
        raise DataError(f"{flag(argument)} needs a named group for each column, as in {example}.")
    if value is pattern and pattern.flags & re.IGNORECASE:  # compiled: the text lacks its flags
        return "(?i)" + pattern.pattern
    return pattern.pattern


_CONVERTERS: dict[str, Callable[[Any, str], Any]] = {
    "system": _system,
    "window": checked_span,
    "unmonitored": checked_spans,
    "time_unit": unit_name,
    "units": unit_names,
    "down_states": _texts,
    "keep": _texts,
    "meanings": _meanings,
    "pattern": _pattern,
    "where": _conditions,
    "planned": _conditions,
    "fleet_size": whole_number,
    "dayfirst": yes_or_no,
    "weigh_by_capacity": lambda value, argument: yes_or_no(value, argument) or None,
    "timezone": lambda value, _: zone_of(value),
    "encoding": lambda value, _: str(getattr(value, "name", value)),
}
