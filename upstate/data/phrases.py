"""Numbers in words, as notes, verdicts and reports give them."""

import math
from collections.abc import Iterable, Sequence
from datetime import datetime

from upstate.data import precision
from upstate.data.units import SECONDS

NO_UNIT = "The record does not say its unit of time. Give it with --time-unit, or time_unit=."


def count(number: int, noun: str) -> str:
    """Write a number with its noun, as in "1 outage" or "1,200 outages"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def series(items: Sequence[str]) -> str:
    """Join items as a sentence lists them, as in "a, b and c"."""
    all_but_last = ", ".join(items[:-1])
    return " and ".join(part for part in (all_but_last, *items[-1:]) if part)


def some(items: Sequence[str], most: int) -> str:
    """List the first `most` items and count the others, as in "a, b and 7 more".

    If only one would be left over, all are listed.
    """
    left_over = len(items) - most
    return series([*items[:most], f"{left_over:,} more"] if left_over > 1 else items)


def decimals(*shares: float) -> int:
    """Return how many decimals, from 3 to 12, show three digits of a share's gap to 0 or 1.

    The first share that lies strictly between 0 and 1 decides. So 0.9987 gives 5.
    """
    for share in shares:
        if 0 < share < 1:
            gap = min(share, 1 - share)
            needed = 2 - math.floor(math.log10(gap))
            return min(max(3, needed), 12)
    return 3


def percent(share: float, digits: int | None = None) -> str:
    """Write a share as a percentage that never rounds to 0% or 100% unless it is that.

    `digits` counts the decimals of the share, so 3 gives "99.5%". NaN gives a dash.
    """
    if math.isnan(share):
        return "–"
    places = (digits or decimals(share)) - 2
    while 0 < share < 1 and round(100 * share, places) in (0, 100) and places < 10:
        places += 1
    return f"{100 * share:.{places}f}%"


def chance(probability: float) -> str:
    """Write a probability as a whole percentage, or as "under 1%" or "over 99%"."""
    if probability < 0.01:
        return "under 1%"
    if probability > 0.99:
        return "over 99%"
    return f"{probability:.0%}"


def drawn_percents(shares: Sequence[float], draws: float = precision.MOST_DRAWS) -> list[str]:
    """Write shares as percentages, each to the digits that so many random draws support.

    The shares are a median, its two limits and perhaps a mean.
    """
    most_places, errors = decimals(shares[0]), precision.errors_of_shares(shares[:3], draws)
    pairs = zip(shares, errors, strict=False)
    return [percent(share, max(precision.places(error, most_places), 2)) for share, error in pairs]


def drawn_shares(shares: Sequence[float], draws: float) -> list[str]:
    """Write shares as plain decimals, each to the digits that so many random draws support.

    The shares are a median, its two limits and perhaps a mean.
    """
    pairs = zip(shares, precision.errors_of_shares(shares[:3], draws), strict=False)
    return [
        f"{share:.{max(precision.places(error, decimals(*shares) + 2), 2)}f}"
        for share, error in pairs
    ]


def drawn_numbers(values: Sequence[float], draws: float, digits: int = 3) -> list[str]:
    """Write numbers to the digits that so many random draws support, and at most `digits`.

    The values are a median, its two limits and perhaps a mean.
    """
    pairs: Iterable[tuple[float, float]]
    pairs = zip(values, precision.errors(values[:3], draws), strict=False)
    if min(values) < 0 < max(values):  # a value may then round to 0
        pairs = ((round(value, precision.places(error, 15)), error) for value, error in pairs)
    return [number(value, error, digits) for value, error in pairs]


def number(value: float, error: float = 0.0, digits: int = 3) -> str:
    """Write a number to `digits` significant digits, or to fewer if its error is large.

    Only a very small or very large one has an exponent. NaN gives a dash.
    """
    if not math.isfinite(value):
        return "–" if math.isnan(value) else "∞"
    if value == 0:
        return "0"
    leading_place = -math.floor(math.log10(abs(value)))
    places = max(precision.places(error, leading_place + digits - 1), leading_place)
    if not 1e-4 <= abs(value) < 1e12:
        return f"{value:.{places - leading_place + 1}g}"
    return f"{round(value, places):,.{max(places, 0)}f}"


def handy_unit(length: float, unit: str) -> tuple[float, str]:
    """Return (factor, name) of the largest unit of which a length of time is at least two.

    The length times the factor is in that unit. A unit that cannot be converted is kept.
    """
    if unit not in SECONDS or not 0 < length < math.inf:
        return 1.0, unit or "time units"
    best = "seconds"
    for name in ("minutes", "hours", "days", "years"):
        if length * SECONDS[unit] >= 2 * SECONDS[name]:
            best = name
    return SECONDS[unit] / SECONDS[best], best


def length(value: float, unit: str, *bounds: float) -> str:
    """Write a time in a handy unit: "8.89 days", or with bounds "8.89 days (5.10 to 15.7)"."""
    size = value if 0 < value < math.inf else max(bounds[:2], default=0)
    factor, name = handy_unit(size, unit)
    text = f"{number(value * factor)} {name}"
    if not bounds:
        return text
    ends = " to ".join(number(bound * factor) for bound in bounds)
    return f"{text} ({ends})"


def drawn_length(ends: Sequence[float], unit: str, draws: float) -> str:
    """Write a median time and its two limits in a handy unit, as in "8.9 days (5.1 to 16)".

    Each has the digits that so many random draws support.
    """
    factor, name = handy_unit(ends[0] if 0 < ends[0] < math.inf else max(ends), unit)
    middle, low, high = drawn_numbers([factor * end for end in ends], draws)
    return f"{middle} {name} ({low} to {high})"


def rough_length(value: float, error: float, unit: str) -> str:
    """Write a time in a handy unit, to the digits that its error allows, as in "9 days"."""
    factor, name = handy_unit(value, unit)
    return f"{number(value * factor, error * factor)} {name}"


def period(value: float, unit: str) -> str:
    """Write a length of time as it would follow "the next": "year", "day" or "90 days"."""
    days = round(value * SECONDS.get(unit, 0) / SECONDS["days"], 6)
    if days == 365.25:
        return "year"
    if days == 1:
        return "day"
    factor, name = handy_unit(value, unit)
    rounded = round(value * factor, 6)
    if rounded % 1 == 0:
        return f"{rounded:,.0f} {name}"
    return f"{number(value * factor)} {name}"


def dates(start: str, end: str) -> str:
    """Write the span between two ISO times, as in "2025-01-01 to 2025-04-01".

    A span of under a week has its times of day too, unless both are midnight.
    """
    days = (datetime.fromisoformat(end) - datetime.fromisoformat(start)).days
    both_at_midnight = start[11:16] == end[11:16] == "00:00"
    shown = "YYYY-MM-DD hh:mm" if days < 7 and not both_at_midnight else "YYYY-MM-DD"
    return " to ".join(time[: len(shown)].replace("T", " ") for time in (start, end))


def yearly_downtime(estimate: float, lower: float, upper: float) -> str:
    """Write an availability and its interval as the time down in a year of observation."""
    return length(365.25 * (1 - estimate), "days", 365.25 * (1 - upper), 365.25 * (1 - lower))
