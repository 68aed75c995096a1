"""Changes of variable from the whole real line onto a parameter's range, for the samplers."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from upstate.data.cycles import Array
from upstate.probability.arrays import log_normal_density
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
        return self.centre + self.spread * u, np.full(np.shape(u), np.log(self.spread))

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
        slope = np.log(length * self.spread) + 2 * special.log_expit(v) - v
        return self.low + length * special.expit(v), slope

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
    """

    def __init__(self, low: float, high: float, log_density: Callable[[Array], Array]) -> None:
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
        self._knots, self._density, self._slope = knots[:-1], density[:-1] / mass.sum(), slope
        self._below = (np.cumsum(mass) - mass) / mass.sum()

    def constrain(self, u: Array) -> tuple[Array, Array]:
        share = special.ndtr(u)
        k = np.maximum(np.searchsorted(self._below, share) - 1, 0)
        density, slope = self._density[k], self._slope[k]
        growth = np.log1p(np.maximum(slope * (share - self._below[k]) / density, -1 + 1e-13))
        x, stretch = self._segment.constrain(self._knots[k] + growth / slope)
        return x, stretch + log_normal_density(u) - np.log(density) - growth

    def free(self, x: Array) -> Array:
        v = self._segment.free(x)
        k = np.maximum(np.searchsorted(self._knots, v) - 1, 0)
        passed = self._density[k] * np.expm1(self._slope[k] * (v - self._knots[k])) / self._slope[k]
        return special.ndtri(self._below[k] + passed)
