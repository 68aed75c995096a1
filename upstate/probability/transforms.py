"""Changes of variable from the whole real line onto a parameter's range, for the samplers."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import special

from upstate.data.arrays import Array
from upstate.probability.arrays import log_normal_density
from upstate.probability.functions import expit, log_expit, maximum, ndtr
from upstate.probability.priors import Prior


class Transform(Protocol):
    def constrain(self, u: Array) -> tuple[Array, Array]:
        """The parameter, and the log of its derivative by u."""

    def free(self, x: Array) -> Array:
        """The inverse."""


@dataclass(frozen=True)
class Line:
    """centre + spread·u."""

    centre: float = 0.0
    spread: float = 1.0

    def constrain(self, u: Array) -> tuple[Array, Array]:
        return self.centre + self.spread * u, 0 * u + np.log(self.spread)

    def free(self, x: Array) -> Array:
        return (x - self.centre) / self.spread


@dataclass(frozen=True)
class HalfLine:
    """low + exp(centre + spread·u)."""

    low: float
    centre: float = 0.0
    spread: float = 1.0

    def constrain(self, u: Array) -> tuple[Array, Array]:
        log = self.centre + self.spread * u
        return self.low + np.exp(log), log + np.log(self.spread)

    def free(self, x: Array) -> Array:
        return (np.log(x - self.low) - self.centre) / self.spread


@dataclass(frozen=True)
class Segment:
    """low + (high − low)·expit(centre + spread·u)."""

    low: float
    high: float
    centre: float = 0.0
    spread: float = 1.0

    def constrain(self, u: Array) -> tuple[Array, Array]:
        v, length = self.centre + self.spread * u, self.high - self.low
        slope = np.log(length * self.spread) + 2 * log_expit(v) - v
        return self.low + length * expit(v), slope

    def free(self, x: Array) -> Array:
        return (np.log((x - self.low) / (self.high - x)) - self.centre) / self.spread


def onto(prior: Prior) -> Line | HalfLine | Segment:
    """The usual transform, with the prior's median at 0 and its spread no less than 1."""
    low, high = prior.support
    plain = Line() if np.isinf(low) else HalfLine(low) if np.isinf(high) else Segment(low, high)
    below, centre, above = plain.free(prior.quantile([0.16, 0.5, 0.84]))
    most = np.inf if isinstance(plain, Line) else 1.0
    return replace(plain, centre=centre, spread=min((above - below) / 2, most))


class Profile(NamedTuple):
    """A rough likelihood of one parameter alone, from which to make it easy to sample."""

    bound: float
    """The largest value that the record allows."""
    log_likelihood: Callable[[Array], Array]


class Flattening:
    """A transform under which a parameter with an awkward posterior is close to a standard normal.

    It is the quantile function of a table of that posterior, log-linear between knots on the logit
    scale. Any table gives an exact change of variables; a good one also gives an easy posterior.
    It follows the log density down to `depth` below its peak, and is flat beyond.
    """

    ROWS = 7

    def __init__(
        self, low: float, high: float, log_density: Callable[[Array], Array], depth: float = 25
    ) -> None:
        self._segment = Segment(low, high)

        def on_logits(v: Array) -> Array:
            x, slope = self._segment.constrain(v)
            with np.errstate(all="ignore"):
                found = log_density(x) + slope
            # Tempered, so that a table which is a little off still covers the posterior.
            return 0.9 * np.nan_to_num(found, nan=-1e300, neginf=-1e300, posinf=-1e300)

        knots = np.arange(-30, 32.1, 0.5)
        height = on_logits(knots)
        rough = np.ones(len(knots) - 1, bool)
        for _ in range(14):
            rough &= np.maximum(height[1:], height[:-1]) > height.max() - depth
            left = np.flatnonzero(rough)
            if not len(left):
                break
            middle = (knots[left] + knots[left + 1]) / 2
            found = on_logits(middle)
            rough[left] = np.abs(found - (height[left] + height[left + 1]) / 2) > 0.01
            knots, height = np.insert(knots, left + 1, middle), np.insert(height, left + 1, found)
            rough = np.insert(rough, left + 1, rough[left])
        density = np.exp(np.maximum(height - height.max(), -depth - 1))
        slope = np.diff(np.log(density)) / np.diff(knots)
        slope[np.abs(slope) < 1e-6] = 1e-6
        mass = density[:-1] * np.expm1(slope * np.diff(knots)) / slope
        edges = np.append(0, np.cumsum(mass))
        edges, density = edges / edges[-1], density[:-1] / edges[-1]
        self.pieces = np.array(
            np.broadcast_arrays(edges[:-1], edges[1:], knots[:-1], density, slope, low, high)
        )
        """For each piece: the mass below its two ends; where it starts, and the density and its log
        slope there; and the parameter's range."""

    def constrain(self, u: Array) -> tuple[Array, Array]:
        k = np.maximum(np.searchsorted(self.pieces[0], ndtr(u)) - 1, 0)
        return self.within(u, self.pieces[:, k])

    @staticmethod
    def within(u: Array, piece: Any) -> tuple[Array, Array]:
        """`constrain`, given the piece that u falls in."""
        below, _, knot, density, slope, low, high = piece
        growth = np.log1p(maximum(slope * (ndtr(u) - below) / density, -1 + 1e-13))
        x, stretch = Segment(low, high).constrain(knot + growth / slope)
        return x, stretch + log_normal_density(u) - np.log(density) - growth

    def free(self, x: Array) -> Array:
        v = self._segment.free(x)
        k = np.maximum(np.searchsorted(self.pieces[2], v) - 1, 0)
        below, _, knot, density, slope = self.pieces[:5, k]
        return special.ndtri(below + density * np.expm1(slope * (v - knot)) / slope)
