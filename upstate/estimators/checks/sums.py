"""Sums of products within systems, standardised by their exact moments under shuffling.

Times are shuffled within each system only, so differences between systems are not mistaken for
dependence or trend.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from upstate.data.arrays import Array
from upstate.data.ranks import time_ranks
from upstate.data.record.cycles import Cycles


class Score(NamedTuple):
    """Holds a test's statistic, its z score and its standard error, for each replicate."""

    statistic: Array
    z: Array
    se: Array
    """The statistic's standard deviation where there is nothing to find."""


class Result(NamedTuple):
    """Holds the outcome of one test of one fleet. All is NaN if it could not be tested."""

    statistic: float
    p_value: float
    se: float
    """The statistic's standard deviation where there is nothing to find."""


UNTESTED = Result(np.nan, np.nan, np.nan)


def upper_tail(z: float, skew: float) -> float:
    """Return the chance of a z score above `z`, under a gamma law with this skewness.

    With next to no skew, or a negative one, the law is the normal.
    """
    if not skew > 1e-3:
        return float(special.ndtr(-z))
    shape = 4 / skew**2
    return float(special.gammaincc(shape, max(shape + z * np.sqrt(shape), 0)))


def per_system(values: Array, cycles: Cycles) -> Array:
    """Sum the values over each system's cycles, from (..., cycle) to (..., system)."""
    return np.add.reduceat(values, cycles.starts, axis=-1, dtype=float)


def centred(values: Array, used: Array, cycles: Cycles, ranked: bool) -> Array:
    """Return the values less their system's mean, and zero where they are not `used`.

    Arrays are shaped (replicate, cycle). With `ranked`, the values are first replaced by ranks.
    """
    if ranked:
        values = time_ranks(np.where(used, values, np.inf), cycles.resolution)
    values = np.where(used, values, 0)
    means = per_system(values, cycles) / np.maximum(per_system(used, cycles), 1)
    deviations = np.where(used, values - np.repeat(means, cycles.counts, axis=-1), 0)
    return np.where(np.abs(deviations) > 1e-12 * np.abs(values), deviations, 0)


def cross(a: Array, b: Array, used: Array, cycles: Cycles) -> Score:
    """Return the correlation of two series, with its z score under shuffling within systems.

    Both are shaped (replicate, cycle), centred within each system, and zero where not `used`.
    """
    spread_a, spread_b = per_system(a * a, cycles), per_system(b * b, cycles)
    total = np.sum(a * b, axis=-1)
    variance = np.sum(spread_a * spread_b / np.maximum(per_system(used, cycles) - 1, 1), axis=-1)
    scale, sd = np.sqrt(spread_a.sum(axis=-1) * spread_b.sum(axis=-1)), np.sqrt(variance)
    return Score(total / scale, total / sd, sd / scale)


def lagged(series: Array, used: Array, cycles: Cycles) -> Score:
    """Return a series' lag-1 correlation, with its z score and its standard error by chance.

    The series is shaped (replicate, cycle), centred within each system, and zero where not `used`.
    Chance means shuffling within systems, whose moments are Wald and Wolfowitz's (1943).
    """
    follows = used & np.roll(used, 1, axis=-1) & ~cycles.first
    total = np.sum(series * np.roll(series, 1, axis=-1) * follows, axis=-1)
    n, pairs = per_system(used, cycles), per_system(follows, cycles)
    triples = per_system(follows & np.roll(follows, 1, axis=-1), cycles)
    squares, fourths = per_system(series**2, cycles), per_system(series**4, cycles)
    # The ways to pick two, three and four of a system's values, in order.
    ways_2, ways_3, ways_4 = (
        np.maximum(np.prod([n - k for k in range(size)], axis=0), 1) for size in (2, 3, 4)
    )
    mean = -pairs * squares / ways_2
    same_pair = pairs * (squares**2 - fourths) / ways_2
    overlapping_pairs = 2 * triples * (2 * fourths - squares**2) / ways_3
    apart_pairs = (pairs**2 - pairs - 2 * triples) * (3 * squares**2 - 6 * fourths) / ways_4
    variance = np.sum(same_pair + overlapping_pairs + apart_pairs - mean**2, axis=-1)
    rounding_error = 1e-12 * np.sum(squares**2, axis=-1)
    variance = np.where(variance > rounding_error, variance, np.nan)
    scale, sd = squares.sum(axis=-1), np.sqrt(variance)
    return Score(total / scale, (total - mean.sum(axis=-1)) / sd, sd / scale)
