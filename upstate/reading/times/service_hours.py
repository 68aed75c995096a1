"""Read the weekly hours in which the clock runs, as people write them."""

import datetime as dt
import re
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from upstate.data.calendar.service_hours import DAY, Shift
from upstate.errors import DataError, flag
from upstate.reading.arguments import several
from upstate.reading.times.clock import Clock

_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_GROUPS = {
    "weekdays?": "mon-fri",
    "weekends?": "sat-sun",
    "daily|every ?day|always|24 ?[/x×] ?7": "mon-sun",
}
_TIME = r"\d\d?(?:[:.]?\d\d(?::\d\d)?)?(?: ?[ap]m)?"
_HOURS = re.compile(rf"({_TIME})-({_TIME})")
_SPAN = re.compile(r"([a-z]{2,9})(?:-([a-z]{2,9}))?")


def zone_for(clock: Clock) -> dt.tzinfo | None:
    """Return the zone whose wall clocks a log's service hours follow, or None if it has none."""
    if clock.origin is None:
        raise DataError(f"{flag('service_hours')} needs dates. Give the window as dates.")
    zone = clock.local_zone()
    if zone is not None and clock.options.timezone is None:
        clock.notes.append(
            f"Service hours were taken in {zone}. Give {flag('timezone')} if they are local times."
        )
    return zone


def parse(given: Any) -> list[Shift]:
    """Return the shifts in hours such as "Mon-Fri 08:00-12:00, 13:00-17:00; Sat 22:00-06:00"."""
    text = _as_text(given).lower()
    for pattern, days in _GROUPS.items():
        text = re.sub(rf"\b(?:{pattern})\b", days, text)
    text = re.sub(r"\s*(?:[-–—]|\bto\b)\s*", "-", text)
    try:
        shifts = [shift for part in re.split(r"[;\n]", text) for shift in _shifts(part)]
    except ValueError:
        shifts = []
    if not shifts:
        raise DataError(
            f"{flag('service_hours')} takes hours such as '08:00-20:00' or "
            f"'Mon-Fri 08:00-20:00; Sat 09:00-13:00'; got {given!r}."
        )
    return shifts


def can_be_read(text: str) -> bool:
    """Tell whether text gives a week's service hours."""
    try:
        return bool(parse(text))
    except DataError:
        return False


def _as_text(given: Any) -> str:
    """Return service hours as text, from a pandas offset, a mapping of days, or a list."""
    if isinstance(given, pd.offsets.BusinessHour):
        week = np.busdaycalendar(getattr(given, "weekmask", None) or "1111100").weekmask
        mask = " ".join(_DAYS[day] for day in np.flatnonzero(week))
        if getattr(given, "holidays", ()):
            raise DataError(f"Give holidays with {flag('unmonitored')}, not in the service hours.")
        return (
            f"{mask} {_as_text(list(zip(given.start, given.end, strict=True))).replace(';', ',')}"
        )
    if isinstance(given, Mapping):
        return ";".join(
            f"{' '.join(map(_day_name, several(days)))} {_as_text(hours).replace(';', ',')}"
            for days, hours in given.items()
            if hours
        )
    items = several(given)
    if len(items) == 2 and all(re.fullmatch(_TIME, str(item).lower()) for item in items):
        return f"{items[0]}-{items[1]}"
    return ";".join(map(_as_text, items)) if pd.api.types.is_list_like(given) else str(given)


def _day_name(day: Any) -> str:
    """Return the name of a weekday that is given by number, from 0 for Monday, or as text."""
    return _DAYS[int(day)] if isinstance(day, Integral) and int(day) in range(7) else str(day)


def _shifts(text: str) -> list[Shift]:
    """Return (weekday, opening second, closing second) for each shift in one part of the hours."""
    tokens = re.findall(rf"{_TIME}-{_TIME}|[^\s,:&]+", text)
    timed = [bool(_HOURS.fullmatch(token)) for token in tokens]
    if timed and timed[0] and not timed[-1]:  # the days follow their hours
        tokens.reverse()
    groups: list[tuple[list[int], list[tuple[int, int]]]] = []
    for token in tokens:
        hours = _HOURS.fullmatch(token)
        if not groups or (groups[-1][1] and not hours):
            groups.append(([], []))
        if hours:
            groups[-1][1].append(_hours(hours[1], hours[2]))
        else:
            groups[-1][0].extend(_weekdays(token))
    return [
        (day, *edges)
        for days, spans in groups
        for day in days or range(7)
        for edges in spans or [(0, DAY)]
    ]


def _weekdays(token: str) -> list[int]:
    """Return the days, from 0 for Monday, of a name or a range such as "mon-fri"."""
    span = _SPAN.fullmatch(token)
    if span is None:
        raise ValueError(token)
    first, last = (
        [day[: len(name)] for day in _DAYS].index(name) for name in (span[1], span[2] or span[1])
    )
    return [(first + k) % 7 for k in range((last - first) % 7 + 1)]


def _hours(opens: str, closes: str) -> tuple[int, int]:
    """Return opening and closing as seconds from midnight. Closing may be on the next day."""
    start, end = _seconds(opens), _seconds(closes)
    # "9-5" would run through the night, which is seldom meant.
    if start == DAY or (end <= start and closes.isdigit() and len(closes) < 3 and start <= DAY / 2):
        raise ValueError(opens)
    return start, end if end > start else end + DAY


def _seconds(time: str) -> int:
    """Return a time of day, such as "08:30" or "5pm", as seconds from midnight."""
    digits = re.sub(r"\D", "", time)
    digits = digits.zfill(len(digits) + len(digits) % 2).ljust(6, "0")
    hour, minute, second = (int(digits[k : k + 2]) for k in (0, 2, 4))
    if time.endswith("m"):
        if not 1 <= hour <= 12:
            raise ValueError(time)
        hour = hour % 12 + (12 if time.endswith("pm") else 0)
    total = 3600 * hour + 60 * minute + second
    if max(minute, second) > 59 or total > DAY:
        raise ValueError(time)
    return total
