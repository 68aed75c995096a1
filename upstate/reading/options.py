"""What the user said about a file, whether as text or as Python objects."""

import datetime as dt
import os
import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from upstate.data import units
from upstate.data.calendar.lengths import seconds_of
from upstate.errors import DataError, check_count, flag, switch
from upstate.reading.table import cell_text

_TABLE_SUFFIX = r"\.(csv|tsv|txt|xlsx|json|jsonl|parquet|gz|bz2|xz|zip)$"

Conditions = str | Sequence[str] | Mapping[str, Any]


@dataclass(frozen=True)
class Options:
    """The arguments of `read`, which documents them."""

    columns: dict[str, str]
    system_parts: Sequence[str]
    """The columns that name a system together, if there are several."""
    one_system: bool
    window: Sequence[Any] | None
    time_unit: str | None
    resolution: Any
    units: Mapping[str, str]
    down_states: Sequence[str]
    where: Conditions | None
    planned: Conditions | None
    planned_as: str | None
    unmonitored: Sequence[Any]
    """Each is a (start, end) pair, or a table or a file of them."""
    service_hours: Any
    min_outage: Any
    merge_gap: Any
    missing_end: str | None
    keep: Sequence[str]
    cause: str | None
    cause_map: Any
    capacity: Any
    down_threshold: Any
    weigh_by_capacity: bool | None
    roster: Any
    fleet_size: int | None
    timezone: dt.tzinfo | None
    dayfirst: bool | None
    decimal: str | None
    encoding: str | None
    sheet: str | int | None

    @property
    def carried(self) -> list[str]:
        """The columns whose values go with each cycle."""
        return [*self.keep, *([] if self.cause is None else [self.cause])]

    @property
    def needs_rows(self) -> bool:
        """Whether each outage must remember the row that it came from."""
        return bool(self.carried) or "lost" in self.columns

    def changed(self, **arguments: Any) -> "Options":
        """As if these arguments of `read` had been given too."""
        own: dict[str, Any] = {}
        if "where" in arguments:
            given = self.where or []
            pairs = given.items() if isinstance(given, Mapping) else ()
            before = [f"{k} = {'|'.join(map(cell_text, several(v)))}" for k, v in pairs]
            own["where"] = [*(before or several(given)), arguments.pop("where")]
        if "system" in arguments:
            parts = several(arguments["system"])
            own |= {"one_system": False, "system_parts": parts if len(parts) > 1 else []}
            arguments["system"] = parts[0]
        own |= {k: arguments.pop(k) for k in ("down_states", "capacity") if k in arguments}
        rivals = {"end", "duration"} if arguments.keys() & {"end", "duration"} else set()
        columns = {role: name for role, name in self.columns.items() if role not in rivals}
        return replace(self, columns=columns | arguments, **own)

    def for_another_table(self, names: Sequence[str]) -> "Options":
        """For a second file with these columns, which is written as the first one is."""
        return replace(self, columns={name: name for name in names}, sheet=None)

    def refuse(self, reason: str, *names: str) -> None:
        """Raise if any of these options was given, since none can have an effect."""
        for name in names:
            value = getattr(self, name)
            unset = value is None or (value is False and name == "one_system")
            if not unset and not (isinstance(value, list | dict) and not value):
                raise idle(next(iter(value)) if name == "columns" else name, reason)


def proposal(**values: Any) -> str:
    """Arguments with their values, ready to paste into a call or a command."""
    call = ", ".join(f"{name}={value!r}" for name, value in values.items())
    command = " ".join(
        "--one-system" if one is False else f"{switch(name)} {shlex.quote(one)}"
        for name in values
        for one in several(values[name])
    )
    return f"{call} ({command})"


def idle(name: str, reason: str) -> DataError:
    """The error for an option that could have no effect."""
    return DataError(f"{flag(name)} does not apply, because {reason}. Leave it out.")


def several(value: Any) -> list[Any]:
    """One value or many, as a list."""
    return list(value) if pd.api.types.is_list_like(value) else [value]


def conditions(value: Any) -> Conditions | None:
    if value is None or isinstance(value, str | Mapping):
        return value or None
    return several(value) or None


def as_span(value: Any) -> Any:
    """A tuple of the ends of anything that has them. Other values come back as they are."""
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
    ends = as_span(value)
    if not isinstance(ends, tuple) or len(ends) != 2:
        raise DataError(f"{flag(argument)} takes a start and an end; got {value!r}.")
    return ends


def checked_spans(value: Any, argument: str) -> list[Any]:
    """One period or many, each as a pair. Tables and files of periods stay as they are."""
    if isinstance(value, pd.DataFrame) and len(value.columns) == 2:
        headed = {str(name).strip().casefold() for name in value.columns} == {"start", "end"}
        value = value if headed else value.itertuples(index=False)
    if _holds_periods(value):
        return [value]
    items = [] if value is None else [value] if isinstance(value, range) else several(value)
    alone = not any(_holds_periods(item) or isinstance(as_span(item), tuple) for item in items)
    if len(items) == 2 and alone:
        items = [items]
    return [item if _holds_periods(item) else checked_span(item, argument) for item in items]


def _holds_periods(value: Any) -> bool:
    if isinstance(value, str):
        return names_a_file(value)
    return isinstance(value, os.PathLike) or hasattr(value, "columns") or hasattr(value, "read")


def names_a_file(text: str) -> bool:
    """Whether text is the path of a file, or ends as the name of a table's file does."""
    return os.path.isfile(text) or bool(re.search(_TABLE_SUFFIX, text, re.IGNORECASE))  # noqa: PTH113


def unit_name(unit: Any, argument: str) -> str:
    if not isinstance(unit, dt.timedelta | np.timedelta64 | pd.offsets.BaseOffset):
        return cell_text(unit)
    for name, size in units.SECONDS.items():
        if size == seconds_of(unit, argument):
            return name
    raise DataError(f"{flag(argument)} must be one of {', '.join(units.SECONDS)}; got {unit!r}.")


def unit_names(given: Any) -> dict[str, str]:
    if given is not None and not hasattr(given, "items"):
        raise DataError(f"{flag('units')} maps columns to units, as in {{'ttr': 'minutes'}}.")
    pairs = () if given is None else given.items()
    return {cell_text(name): unit_name(unit, "units") for name, unit in pairs}


def whole_number(value: Any, argument: str) -> int:
    whole = isinstance(value, float | np.floating) and float(value).is_integer()
    value = str(value) if isinstance(value, np.timedelta64) else value  # NumPy calls it an integer
    return check_count(flag(argument), int(value) if whole else value)


def yes_or_no(value: Any, argument: str) -> bool:
    if not (isinstance(value, Real | np.bool_) and value in (0, 1)):
        raise DataError(f"{flag(argument)} must be True or False; got {value!r}.")
    return bool(value)


def zone_of(zone: Any) -> dt.tzinfo:
    if isinstance(zone, dt.tzinfo):
        return zone
    try:
        return ZoneInfo(str(zone))
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise DataError(
            f"Unknown time zone {zone!r}. Give {flag('timezone')} a name such as Europe/Berlin."
        ) from None
