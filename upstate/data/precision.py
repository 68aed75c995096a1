"""To how many places a figure that comes from random draws can be stated.

A figure's last digit is the one that another seed would change by a unit or two.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from upstate.data.arrays import Array

MOST_DRAWS = 2000
"""More paths than this take the draws of one fit again, and leave its own error."""
FLEET_DRAWS = 400
"""The fewest that stand behind a figure for one system of a fleet."""
# A normal sample's limit and median have these errors, in their distance apart over √draws.
_OF_LIMIT, _OF_MEDIAN = 1.3, 0.75
_OF_MEAN = 1 / 3  # of the worse limit's error, as in a long-tailed law
_JUMP = 2.0  # a median that could as well be this many times larger is no figure at all


def errors(ends: Sequence[float], draws: float = MOST_DRAWS) -> list[float]:
    """The Monte Carlo errors of a median and its two limits, and then of the mean beside them.

    They are judged from how far the three lie apart, in logs if they are all positive.
    """
    middle, *limits = ends
    if all(0 < end < math.inf for end in ends):
        gaps = [limit * abs(math.log(limit / middle)) for limit in limits]
        low, high = sorted(limits)
        about_middle = min(middle * math.log(high / low), high - low) / 2
    else:
        gaps = [abs(limit - middle) for limit in limits]
        about_middle = min(gaps)
    root = math.sqrt(min(draws, MOST_DRAWS))
    of_median, of_limits = _OF_MEDIAN * about_middle / root, [_OF_LIMIT * g / root for g in gaps]
    return [of_median, *of_limits, max(of_median, _OF_MEAN * max(of_limits))]


def errors_of_shares(ends: Sequence[float], draws: float = MOST_DRAWS) -> list[float]:
    """The same for an availability, whose distance from 1 is what varies in proportion."""
    return errors([1 - end for end in ends], draws)


def places(error: float, most: int) -> int:
    """The decimal place whose unit is nearest to an error, or `most`. Tens are at −1."""
    return min(round(-math.log10(error)), most) if 0 < error < math.inf else most


def effective_draws(fits: Mapping[str, Any]) -> dict[str, float]:
    """The number behind each of a comparison's fits, and behind their average."""
    draws = {name: fit.diagnostics["effective_draws"] for name, fit in fits.items()}
    return draws | {"model_average": min(draws.values(), default=1)}


def has_clear_median(drawn: Array) -> bool:
    """False if the median lies in a gap between likely values, where a few draws move it far."""
    doubt = 1 / math.sqrt(min(len(drawn), MOST_DRAWS))  # two errors of the share below it
    low, high = np.quantile(drawn, np.clip([0.5 - doubt, 0.5 + doubt], 0, 1))
    return bool(high <= _JUMP * low)
