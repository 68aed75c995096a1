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

_TEMPERING = 0.9  # a power on a table's density, so that one a little off still covers a posterior
_MOST_HALVINGS = 14  # of a table's pieces
_MOST_BEND = 0.01  # by which a log density may miss a straight line at the middle of a piece


class Transform(Protocol):
    """Define an invertible map from the whole real line onto a parameter's range."""

    def constrain(self, u: Array) -> tuple[Array, Array]:
        """Return the parameter at the unconstrained u, and the log of its derivative by u."""

    def free(self, x: Array) -> Array:
        """Return the unconstrained u at which the parameter is x."""


@dataclass(frozen=True)
class Line:
    """Map u onto the real line, as centre + spread·u."""

    centre: float = 0.0
    spread: float = 1.0

    def constrain(self, u: Array) -> tuple[Array, Array]:
        """Return the parameter at the unconstrained u, and the log of its derivative by u."""
        return self.centre + self.spread * u, 0 * u + np.log(self.spread)

    def free(self, x: Array) -> Array:
        """Return the unconstrained u at which the parameter is x."""
        return (x - self.centre) / self.spread


@dataclass(frozen=True)
class HalfLine:
    """Map u onto the values above `low`, as low + exp(centre + spread·u)."""

    low: float
    centre: float = 0.0
    spread: float = 1.0

    def constrain(self, u: Array) -> tuple[Array, Array]:
        """Return the parameter at the unconstrained u, and the log of its derivative by u."""
        log = self.centre + self.spread * u
        return self.low + np.exp(log), log + np.log(self.spread)

    def free(self, x: Array) -> Array:
        """Return the unconstrained u at which the parameter is x."""
        return (np.log(x - self.low) - self.centre) / self.spread


@dataclass(frozen=True)
class Segment:
    """Map u between `low` and `high`, as low + (high − low)·expit(centre + spread·u)."""

    low: float
    high: float
    centre: float = 0.0
    spread: float = 1.0

    def constrain(self, u: Array) -> tuple[Array, Array]:
        """Return the parameter at the unconstrained u, and the log of its derivative by u."""
        logit, length = self.centre + self.spread * u, self.high - self.low
        log_slope = np.log(length * self.spread) + 2 * log_expit(logit) - logit
        return self.low + length * expit(logit), log_slope

    def free(self, x: Array) -> Array:
        """Return the unconstrained u at which the parameter is x."""
        return (np.log((x - self.low) / (self.high - x)) - self.centre) / self.spread


def onto(prior: Prior) -> Line | HalfLine | Segment:
    """Return the usual transform from the real line onto a prior's support.

    It puts the prior's median at u = 0, and leaves the prior a spread in u of no less than 1.
    """
    low, high = prior.support
    plain: Line | HalfLine | Segment
    if np.isinf(low):
        plain, most_spread = Line(), np.inf
    elif np.isinf(high):
        plain, most_spread = HalfLine(low), 1.0
    else:
        plain, most_spread = Segment(low, high), 1.0
    below, centre, above = plain.free(prior.quantile([0.16, 0.5, 0.84]))
    return replace(plain, centre=centre, spread=min((above - below) / 2, most_spread))


class Profile(NamedTuple):
    """Hold a rough likelihood of one parameter alone, from which to make it easy to sample."""

    bound: float
    """The largest value that the record allows."""
    log_likelihood: Callable[[Array], Array]


def _refined_knots(log_density: Callable[[Array], Array], depth: float) -> tuple[Array, Array]:
    """Return logits between which a log density is close to straight, and its values at them.

    Pieces are halved where it bends, unless they lie more than `depth` below its peak.
    """
    knots = np.arange(-30, 32.1, 0.5)
    height = log_density(knots)
    rough = np.ones(len(knots) - 1, bool)
    for _ in range(_MOST_HALVINGS):
        rough &= np.maximum(height[1:], height[:-1]) > height.max() - depth
        left = np.flatnonzero(rough)
        if not len(left):
            break
        middle = (knots[left] + knots[left + 1]) / 2
        at_middle = log_density(middle)
        rough[left] = np.abs(at_middle - (height[left] + height[left + 1]) / 2) > _MOST_BEND
        knots, height = np.insert(knots, left + 1, middle), np.insert(height, left + 1, at_middle)
        rough = np.insert(rough, left + 1, rough[left])
    return knots, height


class Flattening:
    """Transform a parameter with an awkward posterior so that it is close to a standard normal.

    It is the quantile function of a table of that posterior, log-linear between knots on the logit
    scale. Any table gives an exact change of variables; a good one also gives an easy posterior.
    It follows the log density down to `depth` below its peak, and is flat beyond.
    """

    ROWS = 7

    def __init__(
        self, low: float, high: float, log_density: Callable[[Array], Array], depth: float = 25
    ) -> None:
        """Tabulate `log_density` between `low` and `high`, as pieces of known mass."""
        self._segment = Segment(low, high)

        def on_logits(logit: Array) -> Array:
            """Return the tempered, finite log density of the parameter's logit."""
            x, log_slope = self._segment.constrain(logit)
            with np.errstate(all="ignore"):
                logs = log_density(x) + log_slope
            return _TEMPERING * np.nan_to_num(logs, nan=-1e300, neginf=-1e300, posinf=-1e300)

        knots, height = _refined_knots(on_logits, depth)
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
        """Return the parameter at the unconstrained u, and the log of its derivative by u."""
        piece = np.maximum(np.searchsorted(self.pieces[0], ndtr(u)) - 1, 0)
        return self.within(u, self.pieces[:, piece])

    @staticmethod
    def within(u: Array, piece: Any) -> tuple[Array, Array]:
        """Return the parameter at u, and the log of its derivative by u, given u's piece.

        `piece` is the column of `pieces` that u falls in.
        """
        below, _, knot, density, slope, low, high = piece
        growth = np.log1p(maximum(slope * (ndtr(u) - below) / density, -1 + 1e-13))
        x, log_stretch = Segment(low, high).constrain(knot + growth / slope)
        return x, log_stretch + log_normal_density(u) - np.log(density) - growth

    def free(self, x: Array) -> Array:
        """Return the unconstrained u at which the parameter is x."""
        logit = self._segment.free(x)
        piece = np.maximum(np.searchsorted(self.pieces[2], logit) - 1, 0)
        below, _, knot, density, slope = self.pieces[:5, piece]
        return special.ndtri(below + density * np.expm1(slope * (logit - knot)) / slope)
