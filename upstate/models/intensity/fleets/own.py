"""The prior of what is a system's own, as one Gaussian vector.

The vector has the lasting effect of each band of lengths. Then come the level plus the bursts, for
each step and kind, and last the level alone, for each kind, as the record ends.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from upstate.data.arrays import Array
from upstate.inference.mixed import Gaussian
from upstate.models.intensity import settings, steps

EDGES = steps.PAST[:: settings.STEPS_IN_OWN]
"""The edges of the steps in which a system's own level is constant."""
STEPS = len(EDGES) - 1
UNRESTS = np.exp(settings.UNREST * np.sqrt(3) * np.array([-1, 0, 1]))
UNREST_SHARES = np.array([1, 4, 1]) / 6
"""The quick fit takes `unrest` at the three points of the Gauss–Hermite rule."""
_LEAST_VARIANCE = 1e-6  # so that the covariance has an inverse


@dataclass(frozen=True)
class Own:
    """Describe the Gaussian prior of the vector by which one system's log rates differ.

    The vector has a lasting effect for each band of lengths, then the level plus the bursts for
    each step and kind, and last the present level for each kind.
    """

    kind: Array
    """Of each band."""
    shares: Array
    """Each band's share of its kind's outages."""

    @property
    def kinds(self) -> int:
        """Return the number of kinds of outage: 2 if there are short and long ones, or else 1."""
        return int(self.kind[-1]) + 1

    @cached_property
    def parameters(self) -> list[str]:
        """Return the names of the parameters that say how far systems differ."""
        names = ["spread_short"]
        if self.kinds > 1:
            names += ["spread_long", "alike"]
        if len(self.kind) > self.kinds:  # some kind has several bands
            names.append("spread_length")
        return [*names, "own_swing", "own_burst"]

    @cached_property
    def of_kind(self) -> Array:
        """Return a matrix of 0 and 1 that adds up the bands of each kind, shaped (band, kind)."""
        return np.eye(self.kinds)[self.kind]

    @cached_property
    def walk(self) -> Array:
        """Return the matrix from a random walk's unit steps to the bands' effects (band, step).

        There is a step between each two neighbouring bands of a kind. Within a kind the effects
        average 0, when weighed by the bands' shares.
        """
        place, same = np.arange(len(self.kind)), self.kind[:, None] == self.kind
        walked = (same & (place[:, None] >= place))[:, np.diff(self.kind, prepend=-1) == 0]
        return np.asarray(walked - (same * self.shares) @ walked)

    @cached_property
    def reading(self) -> Array:
        """Return the matrix from the vector to the log rates, shaped (step · band, vector)."""
        lasting = np.tile(np.eye(len(self.kind)), (STEPS, 1))
        moving = np.kron(np.eye(STEPS), self.of_kind)
        return np.hstack([lasting, moving, np.zeros((len(lasting), self.kinds))])

    def kinds_root(self, values: Mapping[str, Any], xp: Any = np) -> Any:
        """Return a root of the covariance of the kinds' lasting effects, shaped (kind, kind).

        `values` has the spreads and their correlation `alike`. `xp` is NumPy or PyTensor.
        """
        if self.kinds == 1:
            return values["spread_short"] * np.ones((1, 1))
        alike, (short, long) = values["alike"], np.eye(2)
        of_long = values["spread_long"] * (alike * short + xp.sqrt(1 - alike**2) * long)
        return xp.stack([values["spread_short"] * short, of_long])

    def laws(self, values: Mapping[str, float]) -> Gaussian:
        """Return the vector's Gaussian law at these values of the `parameters`.

        Its mean and covariance have a first axis for the three `UNRESTS`, which scale the moves.
        """
        of_kinds = self.of_kind @ self.kinds_root(values)
        root = np.hstack([of_kinds, values.get("spread_length", 0) * self.walk])
        lasting_mean = np.zeros(len(self.kind))
        means, covariances = [], []
        for unrest in UNRESTS:
            moves = self.moves(values["own_swing"] * unrest, values["own_burst"] * unrest)
            means.append(np.append(lasting_mean, moves.mean))
            covariances.append(linalg.block_diag(root @ root.T, moves.covariance))
        least = _LEAST_VARIANCE * np.eye(len(means[0]))
        return Gaussian(np.array(means), np.array(covariances) + least)

    def moves(self, swing: float, burst: float) -> Gaussian:
        """Return the law of the vector's moving part, for these scales of the level and bursts.

        Its mean gives both of them a mean factor of 1.
        """
        time = steps.middles(EDGES)[[*range(STEPS), -1]]
        level = swing**2 * np.exp(-np.abs(time[:, None] - time) / settings.OWN_MEMORY)
        bursts = np.append(burst * steps.burst_size(EDGES), 0) ** 2
        root = steps.kinds_root(self.kinds, settings.OWN_KINDS_ALIKE)
        covariance = np.kron(level + np.diag(bursts), root @ root.T)
        return Gaussian(-(bursts + swing**2).repeat(self.kinds) / 2, covariance)
