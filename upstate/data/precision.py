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
    """Return four rough Monte Carlo errors: of a median, of its two limits, and of the mean.

    `ends` is the median and the two limits, from so many draws. The errors are judged from how far
    the three lie apart, in logs if they are all positive.
    """
    median, *limits = ends
    if all(0 < end < math.inf for end in ends):
        gaps = [limit * abs(math.log(limit / median)) for limit in limits]
        low, high = sorted(limits)
        half_width = min(median * math.log(high / low), high - low) / 2
    else:
        gaps = [abs(limit - median) for limit in limits]
        half_width = min(gaps)
    root_draws = math.sqrt(min(draws, MOST_DRAWS))
    median_error = _OF_MEDIAN * half_width / root_draws
    limit_errors = [_OF_LIMIT * gap / root_draws for gap in gaps]
    mean_error = max(median_error, _OF_MEAN * max(limit_errors))
    return [median_error, *limit_errors, mean_error]


def errors_of_shares(ends: Sequence[float], draws: float = MOST_DRAWS) -> list[float]:
    """Return the Monte Carlo errors of an availability's median, two limits and mean.

    `ends` is the median and the limits. Their distance from 1 is what varies in proportion.
    """
    return errors([1 - end for end in ends], draws)


def places(error: float, most: int) -> int:
    """Return the number of decimals whose last digit is about the size of an error.

    It is at most `most`, which an error of zero or infinity also gives. Tens are at −1.
    """
    return min(round(-math.log10(error)), most) if 0 < error < math.inf else most


def effective_draws(fits: Mapping[str, Any]) -> dict[str, float]:
    """Return the effective draws of each fit by name, with the least as "model_average"."""
    draws = {name: fit.diagnostics["effective_draws"] for name, fit in fits.items()}
    return draws | {"model_average": min(draws.values(), default=1)}


def has_clear_median(drawn: Array) -> bool:
    """Tell whether the median of these draws is steady enough to be stated.

    It is not if it lies in a gap between likely values, where a few draws move it far.
    """
    margin = 1 / math.sqrt(min(len(drawn), MOST_DRAWS))  # two errors of the share below it
    low, high = np.quantile(drawn, np.clip([0.5 - margin, 0.5 + margin], 0, 1))
    return bool(high <= _JUMP * low)
