"""What simulators share: where a draw starts, and linear recursions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from upstate.data.arrays import Array


@dataclass(frozen=True)
class Layout:
    """The cycles that a simulator is to draw. Its arrays are shaped (paths, cycles)."""

    position: Array
    """Each cycle's place in its system's series, from 0."""
    paths: int
    """The number of independent records."""
    state: Mapping[str, Array] = field(default_factory=dict)
    """What the first cycle goes on from, with a row for each path: the times `up` and `down` of
    the cycle before, which are NaN if unknown, and any hidden state. Empty for a fresh start."""
    covariates: Mapping[str, Array] = field(default_factory=dict)
    """By name, values that broadcast to (paths, cycles). Empty where no record gives them."""

    @property
    def size(self) -> tuple[int, int]:
        """(paths, cycles)."""
        return self.paths, len(self.position)

    @property
    def starts(self) -> Array:
        """The cycles at which a system's series begins, or goes on from `state`."""
        return np.flatnonzero((self.position == 0) | (np.arange(len(self.position)) == 0))

    @property
    def system(self) -> Array:
        """Each cycle's system, numbered from 0."""
        return np.searchsorted(self.starts, np.arange(len(self.position)), "right") - 1

    def fill(self, method: Callable[..., Array], *params: Any) -> Array:
        """Draws from a method of NumPy's generator, stored so that a cycle's lie together."""
        return method(*map(np.transpose, params), size=self.size[::-1]).T


def autoregress(
    layout: Layout, carry: Any, noise: Array, stationary: Array, last: Array | None
) -> Array:
    """x_i = carry_i·x_(i−1) + noise_i, in place, from `stationary` or else on from `last`."""
    starts, x = layout.starts, noise.T
    carry = np.broadcast_to(carry, noise.shape).T
    going_on = None if last is None else carry[0] * last[:, 0] + x[0]
    x[starts] = stationary.T
    if going_on is not None:
        x[0] = np.where(np.isnan(going_on), x[0], going_on)
    if layout.paths >= 32:
        for i in np.setdiff1d(np.arange(len(x)), starts):
            x[i] += carry[i] * x[i - 1]
        return noise
    # Few long paths: double the reach of each term until what it carries has died away.
    weight, lag = carry.astype(float), 1
    weight[starts] = 0
    while weight.any():
        x[lag:] += weight[lag:] * x[:-lag]
        weight[lag:] *= weight[:-lag]
        lag *= 2
    return noise
