"""Numbers in words, as notes, verdicts and reports give them."""

import math
from collections.abc import Iterable, Sequence
from datetime import datetime

from upstate.data import precision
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


def drawn_percents(shares: Sequence[float], draws: float = precision.MOST_DRAWS) -> list[str]:
    """A median, its limits and perhaps a mean, each to the digits that so many draws support."""
    most, errors = decimals(shares[0]), precision.errors_of_shares(shares[:3], draws)
    pairs = zip(shares, errors, strict=False)
    return [percent(share, max(precision.places(error, most), 2)) for share, error in pairs]


def drawn_shares(shares: Sequence[float], draws: float) -> list[str]:
    """As `drawn_percents`, but as plain numbers."""
    pairs = zip(shares, precision.errors_of_shares(shares[:3], draws), strict=False)
    return [
        f"{share:.{max(precision.places(error, decimals(*shares) + 2), 2)}f}"
        for share, error in pairs
    ]


def drawn_numbers(values: Sequence[float], draws: float, digits: int = 3) -> list[str]:
    """As `drawn_percents`, for any numbers, and to at most so many digits."""
    pairs: Iterable[tuple[float, float]]
    pairs = zip(values, precision.errors(values[:3], draws), strict=False)
    if min(values) < 0 < max(values):  # a value may then round to 0
        pairs = ((round(value, precision.places(error, 15)), error) for value, error in pairs)
    return [number(value, error, digits) for value, error in pairs]


def number(value: float, error: float = 0.0, digits: int = 3) -> str:
    """To three digits, or as few as its error allows, and mostly without an exponent."""
    if not math.isfinite(value):
        return "–" if math.isnan(value) else "∞"
    if value == 0:
        return "0"
    first = -math.floor(math.log10(abs(value)))
    places = max(precision.places(error, first + digits - 1), first)
    if not 1e-4 <= abs(value) < 1e12:
        return f"{value:.{places - first + 1}g}"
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


def drawn_length(ends: Sequence[float], unit: str, draws: float) -> str:
    """As `length` with bounds, for a median and its limits from so many draws."""
    factor, name = handy_unit(ends[0] if 0 < ends[0] < math.inf else max(ends), unit)
    middle, low, high = drawn_numbers([factor * end for end in ends], draws)
    return f"{middle} {name} ({low} to {high})"


def rough_length(value: float, error: float, unit: str) -> str:
    """As `length`, to the digits that its error allows."""
    factor, name = handy_unit(value, unit)
    return f"{number(value * factor, error * factor)} {name}"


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
