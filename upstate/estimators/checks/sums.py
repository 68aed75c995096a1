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
    statistic: Array
    z: Array
    se: Array
    """The statistic's standard deviation where there is nothing to find."""


class Result(NamedTuple):
    """A test of one fleet."""

    statistic: float
    p_value: float
    se: float


UNTESTED = Result(np.nan, np.nan, np.nan)


def upper_tail(z: float, skew: float) -> float:
    """The chance of a larger z score, under the gamma law with this skewness."""
    if not skew > 1e-3:
        return float(special.ndtr(-z))
    shape = 4 / skew**2
    return float(special.gammaincc(shape, max(shape + z * np.sqrt(shape), 0)))


def per_system(values: Array, cycles: Cycles) -> Array:
    return np.add.reduceat(values, cycles.starts, axis=-1, dtype=float)


def centred(values: Array, used: Array, cycles: Cycles, ranked: bool) -> Array:
    """Less each system's mean, and zero where not used."""
    if ranked:
        values = time_ranks(np.where(used, values, np.inf), cycles.resolution)
    values = np.where(used, values, 0)
    means = per_system(values, cycles) / np.maximum(per_system(used, cycles), 1)
    left = np.where(used, values - np.repeat(means, cycles.counts, axis=-1), 0)
    return np.where(np.abs(left) > 1e-12 * np.abs(values), left, 0)


def cross(a: Array, b: Array, used: Array, cycles: Cycles) -> Score:
    """The correlation of two centred series."""
    spread_a, spread_b = per_system(a * a, cycles), per_system(b * b, cycles)
    total = np.sum(a * b, axis=-1)
    variance = np.sum(spread_a * spread_b / np.maximum(per_system(used, cycles) - 1, 1), axis=-1)
    scale, sd = np.sqrt(spread_a.sum(axis=-1) * spread_b.sum(axis=-1)), np.sqrt(variance)
    return Score(total / scale, total / sd, sd / scale)


def lagged(a: Array, used: Array, cycles: Cycles) -> Score:
    """The lag-1 correlation of a centred series (Wald and Wolfowitz, 1943)."""
    follows = used & np.roll(used, 1, axis=-1) & ~cycles.first
    total = np.sum(a * np.roll(a, 1, axis=-1) * follows, axis=-1)
    n, pairs = per_system(used, cycles), per_system(follows, cycles)
    triples = per_system(follows & np.roll(follows, 1, axis=-1), cycles)
    second, fourth = per_system(a**2, cycles), per_system(a**4, cycles)
    ways = [np.maximum(np.prod([n - k for k in range(size)], axis=0), 1) for size in (2, 3, 4)]
    mean = -pairs * second / ways[0]
    square = (
        pairs * (second**2 - fourth) / ways[0]
        + 2 * triples * (2 * fourth - second**2) / ways[1]
        + (pairs**2 - pairs - 2 * triples) * (3 * second**2 - 6 * fourth) / ways[2]
    )
    variance = np.sum(square - mean**2, axis=-1)
    variance = np.where(variance > 1e-12 * np.sum(second**2, axis=-1), variance, np.nan)
    scale, sd = second.sum(axis=-1), np.sqrt(variance)
    return Score(total / scale, (total - mean.sum(axis=-1)) / sd, sd / scale)
