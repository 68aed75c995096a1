"""The law of a hidden level, and the grid on which the filter sums over it.

A standardised level z has the density (1 − z²/9)³ between −3 and 3, up to a constant. It has mean 0
and variance 1, and is close to a normal. Being bounded, it keeps a long-run mean within reach.

The grid's points are fixed on the scale of the record's log times, and the parameters only weigh
them. Points that moved with the parameters would pass over any heaps in the times, such as polling
leaves, and the likelihood would have a narrow peak wherever they met.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from upstate.data.arrays import Array
from upstate.data.record.cycles import Spells

REACH = 3.0
MOST_POINTS = 128
_WIDEST_GAP = 1.0  # in z, which leaves six points. The grid shrinks with any smaller swing.
_LEAST_GAP = 2 * REACH / (MOST_POINTS - 1)  # A larger swing takes every second point, or fourth.
_FINEST, _COARSEST = 1 / 8, 1 / 4
"""The step, in standard deviations of the log times. Heaps need the one, and others the other."""
_LEAST_SD = 1e-6  # so that a record of equal times has a grid too
_BLUR = 0.4  # of the gap between points

NODES, _WEIGHTS = special.roots_jacobi(24, 3, 3)
NODES, SHARES = REACH * NODES, _WEIGHTS / _WEIGHTS.sum()
"""Gauss's rule for the mean of a smooth function of z."""


class Grid(NamedTuple):
    """Hold an endless, evenly spaced grid of log times, as one of its points and its step.

    That point lies on the largest heap of times, if there is any.
    """

    origin: float
    step: float

    @classmethod
    def of(cls, spells: Spells, resolution: float) -> "Grid":
        """Return a grid with a point where the spells' log times are densest.

        Its step is half the width of that heap, kept between ⅛ and ¼ of their standard deviation.
        """
        logs = np.log(np.maximum(spells.length[spells.present], resolution / 4))
        if not len(logs):
            return cls(0.0, _COARSEST)
        heap, sd = densest_fifth(logs), max(logs.std(), _LEAST_SD)
        step = np.clip(np.ptp(heap) / 2, _FINEST * sd, _COARSEST * sd)
        return cls(float(heap.mean()), float(step))


def densest_fifth(logs: Array) -> Array:
    """Return the fifth of the values that lie closest together, in ascending order."""
    ordered, fifth = np.sort(logs), len(logs) // 5
    widths = ordered[fifth:] - ordered[: len(logs) - fifth]
    begin = np.argmax(widths <= widths.min() + 1e-9)  # the first, however ties were rounded
    return ordered[begin : begin + fifth + 1]


def draw_levels(size: int, rng: np.random.Generator) -> Array:
    """Draw standardised levels: bell-shaped between −3 and 3, with mean 0 and variance 1."""
    return np.asarray(REACH * (2 * rng.beta(4, 4, size) - 1))


def log_moment(power: Any) -> Any:
    """Return log E exp(power·z) for a standardised level z, by Gauss's rule.

    `power` is an array or a complex number.
    """
    magnitude = power * (1 - 2 * (power.real < 0))  # z is symmetric, and `abs` would lose the slope
    total = 0 * power
    for k in range(len(NODES)):
        total = total + SHARES[k] * np.exp(magnitude * (NODES[k] - NODES[-1]))
    return magnitude * NODES[-1] + np.log(total)


def standardised(location: Any, swing: Any, origin: Any, step: Any) -> tuple[Any, Any]:
    """Return the lowest z that falls on the grid, and the gap from each such z to the next."""
    if swing.real * _WIDEST_GAP < step.real:
        gap = _WIDEST_GAP + 0 * swing
    else:
        step = step * 2 ** max(np.ceil(np.log2(swing.real * _LEAST_GAP / step.real)), 0.0)
        gap = step / swing
    above_the_least = (origin - location) / step + REACH / gap
    return gap * (above_the_least - np.floor(above_the_least.real)) - REACH, gap


def blurred(sd: Any, gap: Any, step: Any) -> Any:
    """Return a noise's standard deviation, kept wide enough to fill the `gap` between levels.

    One that is well above that floor is all but unchanged. A gap counts as no less than the grid's
    `step`, or a heap of times would draw the swing toward 0.
    """
    floor = _BLUR * (gap if gap.real > step.real else step)
    return np.sqrt(np.sqrt(sd * sd * sd * sd + floor * floor * floor * floor))


def count_points(gap: float) -> int:
    """Return how many points the filter takes for this gap between levels.

    The processor takes eight at once, so some weigh 0.
    """
    return min((int(2 * REACH / gap - 1e-9) // 8 + 1) * 8, MOST_POINTS) if gap > 0 else 8


def weigh(lowest: float, gap: float, levels: Array, weights: Array, slopes: Array) -> int:
    """Fill in the points' z and their weights, which sum to 1. Returns their number.

    `slopes` gets each weight's derivative by its own z, were the sum not then brought back to 1.
    """
    count, total = count_points(gap), 0.0
    for k in range(count):
        levels[k] = min(lowest + k * gap, REACH)
        room = 1 - levels[k] * levels[k] / REACH**2
        weights[k], slopes[k] = room**3, -6 * levels[k] * room**2 / REACH**2
        total += weights[k]
    for k in range(count):
        weights[k], slopes[k] = weights[k] / total, slopes[k] / total
    return count
