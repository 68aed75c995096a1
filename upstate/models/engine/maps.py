"""Maps from the whole real line onto a parameter's range, on which the samplers work.

A map keeps its numbers in `table`, and is handed them back as an argument, so that a compiled
model can be given another record's.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from upstate.data.cycles import Array
from upstate.models.engine.ops import ARRAYS, Ops, Tensor, log_normal_density
from upstate.models.engine.priors import Prior


class Map(Protocol):
    table: Array

    def constrain(self, xp: Ops, u: Tensor, table: Tensor) -> tuple[Tensor, Tensor]:
        """The parameter, and the log of its derivative by u."""

    def free(self, xp: Ops, x: Tensor, table: Tensor) -> Tensor:
        """The inverse."""


class HalfLine:
    """low + exp(centre + spread·u)."""

    def __init__(self, low: float, centre: float, spread: float) -> None:
        self.table = np.array([low, centre, spread])

    def constrain(self, xp: Ops, u: Tensor, table: Tensor) -> tuple[Tensor, Tensor]:
        log = table[1] + table[2] * u
        return table[0] + xp.exp(log), log + xp.log(table[2])

    def free(self, xp: Ops, x: Tensor, table: Tensor) -> Tensor:
        return (xp.log(x - table[0]) - table[1]) / table[2]


class Segment:
    """low + length·expit(centre + spread·u)."""

    def __init__(self, low: float, high: float, centre: float = 0.0, spread: float = 1.0) -> None:
        self.table = np.array([low, high - low, centre, spread])

    def constrain(self, xp: Ops, u: Tensor, table: Tensor) -> tuple[Tensor, Tensor]:
        v = table[2] + table[3] * u
        slope = xp.log(table[1] * table[3]) + xp.log_expit(v) + xp.log_expit(-v)
        return table[0] + table[1] * xp.expit(v), slope

    def free(self, xp: Ops, x: Tensor, table: Tensor) -> Tensor:
        return (xp.log((x - table[0]) / (table[0] + table[1] - x)) - table[2]) / table[3]


def onto(prior: Prior) -> Map:
    """The usual map, with the prior's median at 0 and its spread no less than 1."""
    low, high = prior.frozen.support()
    plain: Map = HalfLine(low, 0.0, 1.0) if np.isinf(high) else Segment(low, high)
    below, centre, above = plain.free(ARRAYS, prior.frozen.ppf([0.16, 0.5, 0.84]), plain.table)
    plain.table[-2:] = centre, min((above - below) / 2, 1.0)
    return plain


class Flattening:
    """A map under which a parameter with an awkward posterior is close to a standard normal.

    It is the quantile function of a table of that posterior, log-linear between knots on the logit
    scale. Any table gives an exact change of variables; a good one also gives an easy posterior.
    """

    _PLAIN = Segment(0, 1)

    def __init__(self, low: float, high: float, log_density: Callable[[Array], Array]) -> None:
        segment = Segment(low, high)

        def on_logits(v: Array) -> Array:
            x, slope = segment.constrain(ARRAYS, v, segment.table)
            # Tempered, so that a table which is a little off still covers the posterior.
            return 0.9 * np.nan_to_num(log_density(x) + slope, nan=-1e300, neginf=-1e300)

        knots = np.arange(-30, 32.1, 0.5)
        height = on_logits(knots)
        rough = np.ones(len(knots) - 1, bool)
        for _ in range(14):
            rough &= np.maximum(height[1:], height[:-1]) > height.max() - 25
            left = np.flatnonzero(rough)
            if not len(left):
                break
            middle = (knots[left] + knots[left + 1]) / 2
            found = on_logits(middle)
            rough[left] = np.abs(found - (height[left] + height[left + 1]) / 2) > 0.01
            knots, height = np.insert(knots, left + 1, middle), np.insert(height, left + 1, found)
            rough = np.insert(rough, left + 1, rough[left])
        density = np.exp(np.maximum(height - height.max(), -26))
        slope = np.diff(np.log(density)) / np.diff(knots)
        slope[np.abs(slope) < 1e-6] = 1e-6
        mass = density[:-1] * np.expm1(slope * np.diff(knots)) / slope
        below = (np.cumsum(mass) - mass) / mass.sum()
        ends = np.resize(segment.table, len(slope))
        self.table = np.array([knots[:-1], density[:-1] / mass.sum(), slope, below, ends])

    def constrain(self, xp: Ops, u: Tensor, table: Tensor) -> tuple[Tensor, Tensor]:
        share = xp.ndtr(u)
        k = xp.maximum(xp.searchsorted(table[3], share) - 1, 0)
        growth = xp.maximum(table[2][k] * (share - table[3][k]) / table[1][k], -1 + 1e-13)
        v = table[0][k] + xp.log1p(growth) / table[2][k]
        x, slope = self._PLAIN.constrain(xp, v, table[4])
        return x, slope + log_normal_density(u) - xp.log(table[1][k]) - xp.log1p(growth)

    def free(self, xp: Ops, x: Tensor, table: Tensor) -> Tensor:
        v = self._PLAIN.free(xp, x, table[4])
        k = xp.maximum(xp.searchsorted(table[0], v) - 1, 0)
        passed = table[1][k] * xp.expm1(table[2][k] * (v - table[0][k])) / table[2][k]
        return xp.ndtri(table[3][k] + passed)
