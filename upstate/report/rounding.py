"""A forecast's downtime in a unit that reads well, to the digits that its draws support."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from upstate.data import phrases


class Rounded(NamedTuple):
    """Hold a downtime and the limits of its interval as text, with the name of their unit."""

    figure: str
    lower: str
    upper: str
    unit: str


def median_downtime(ends: Sequence[float], unit: str, draws: int) -> Rounded:
    """Return a median and its two limits, the `ends` of so many draws, in a unit that suits."""
    factor, handy_unit = phrases.handy_unit(ends[0] or max(ends), unit)
    median, lower, upper = phrases.drawn_numbers([factor * end for end in ends], draws)
    return Rounded(median, lower, upper, handy_unit)


def mean_downtime(system: Mapping[str, float], unit: str, draws: int) -> Rounded:
    """Return the mean and the limits of the downtime to come, from a row of a table of systems."""
    factor, handy_unit = phrases.handy_unit(system["forecast_mean"], unit)
    # The mean stands in for the median, which comes first, and is then rounded as a further figure.
    ends = [factor * system[f"forecast_{end}"] for end in ("mean", "lower", "upper", "mean")]
    _, lower, upper, mean = phrases.drawn_numbers(ends, draws)
    return Rounded(mean, lower, upper, handy_unit)
