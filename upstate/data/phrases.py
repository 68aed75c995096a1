"""Numbers in words, as notes, verdicts and reports give them."""

import math
from collections.abc import Sequence
from datetime import datetime

from upstate.data.units import SECONDS

NO_UNIT = "The record does not say its unit of time. Give it with --time-unit, or time_unit=."


def count(number: int, noun: str) -> str:
    """A number with its noun, as in "1 outage" or "1,200 outages"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def series(items: Sequence[str]) -> str:
    """As in "a, b and c"."""
    return " and ".join(filter(None, (", ".join(items[:-1]), *items[-1:])))


def some(items: Sequence[str], most: int) -> str:
    """As in "a, b and 7 more"."""
    rest = len(items) - most
    return series([*items[:most], f"{rest:,} more"] if rest > 1 else items)


def decimals(*shares: float) -> int:
    """Enough decimals for shares near 0 or 1 to show three digits of their distance from it."""
    gaps = [min(share, 1 - share) for share in shares if 0 < share < 1]
    return min(max([3, *(2 - math.floor(math.log10(gap)) for gap in gaps[:1])]), 12)


def percent(share: float, digits: int | None = None) -> str:
    """A share as a percentage that never rounds to 0% or 100% unless it is that."""
    if math.isnan(share):
        return "–"
    places = (digits or decimals(share)) - 2
    while 0 < share < 1 and round(100 * share, places) in (0, 100) and places < 10:
        places += 1
    return f"{100 * share:.{places}f}%"


def chance(probability: float) -> str:
    return (
        "under 1%"
        if probability < 0.01
        else "over 99%"
        if probability > 0.99
        else f"{probability:.0%}"
    )


def number(value: float) -> str:
    """To three digits, without an exponent where a reader would not want one."""
    if not math.isfinite(value):
        return "–" if math.isnan(value) else "∞"
    if value == 0 or not 1e-4 <= abs(value) < 1e12:
        return f"{value:.3g}"
    places = 2 - math.floor(math.log10(abs(value)))
    return f"{round(value, places):,.{max(places, 0)}f}"


def handy_unit(length: float, unit: str) -> tuple[float, str]:
    """A unit in which a length reads well, and what to multiply by to get there."""
    if unit not in SECONDS or not 0 < length < math.inf:
        return 1.0, unit or "time units"
    fitting = [
        n for n in ("minutes", "hours", "days", "years") if length * SECONDS[unit] >= 2 * SECONDS[n]
    ]
    best = fitting[-1] if fitting else "seconds"
    return SECONDS[unit] / SECONDS[best], best


def length(value: float, unit: str, *bounds: float) -> str:
    """As in "8.89 days", or with bounds "8.89 days (5.10 to 15.7)"."""
    factor, name = handy_unit(value if 0 < value < math.inf else max(bounds[:2], default=0), unit)
    ends = " to ".join(number(bound * factor) for bound in bounds)
    return f"{number(value * factor)} {name}" + (f" ({ends})" if bounds else "")


def period(value: float, unit: str) -> str:
    """As it follows "the next": "year", or "90 days"."""
    factor, name = handy_unit(value, unit)
    whole = {365.25: "year", 1: "day"}.get(round(value * SECONDS.get(unit, 0) / 86400, 6))
    exact = round(value * factor, 6)
    return whole or f"{f'{exact:,.0f}' if exact % 1 == 0 else number(value * factor)} {name}"


def dates(start: str, end: str) -> str:
    """From ISO times, as in "2025-01-01 to 2025-04-01". A few days have their times of day too."""
    days = (datetime.fromisoformat(end) - datetime.fromisoformat(start)).days
    short = days < 7 and not start[11:16] == end[11:16] == "00:00"
    return " to ".join(time[: 16 if short else 10].replace("T", " ") for time in (start, end))


def yearly_downtime(estimate: float, lower: float, upper: float) -> str:
    """An availability and its interval as time down in a year of observation."""
    return length(365.25 * (1 - estimate), "days", 365.25 * (1 - upper), 365.25 * (1 - lower))
