"""What simulators share: where a draw starts, and linear recursions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from upstate.data.arrays import Array

_MANY_PATHS = 32  # from which a recursion is run cycle by cycle


@dataclass(frozen=True)
class Layout:
    """Describe the cycles that a simulator is to draw, into arrays shaped (paths, cycles)."""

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
        """Return the shape of the simulated arrays, (paths, cycles)."""
        return self.paths, len(self.position)

    @property
    def starts(self) -> Array:
        """Return the indices of the cycles at which a system begins, or goes on from `state`."""
        return np.flatnonzero((self.position == 0) | (np.arange(len(self.position)) == 0))

    @property
    def system(self) -> Array:
        """Return each cycle's system, numbered from 0."""
        return np.searchsorted(self.starts, np.arange(len(self.position)), "right") - 1

    def fill(self, method: Callable[..., Array], *params: Any) -> Array:
        """Return draws shaped (paths, cycles), from a method of NumPy's generator and its `params`.

        They are stored so that each cycle's draws lie together.
        """
        return method(*map(np.transpose, params), size=self.size[::-1]).T


def autoregress(
    layout: Layout, carry: Any, noise: Array, stationary: Array, last: Array | None
) -> Array:
    """Return the series x_i = carry_i·x_(i−1) + noise_i, shaped (paths, cycles).

    It overwrites `noise`. Each system starts at its column of `stationary`, but the first cycle
    goes on from the column `last` where that is given and is not NaN.
    """
    starts, x = layout.starts, noise.T
    carry = np.broadcast_to(carry, noise.shape).T
    going_on = None if last is None else carry[0] * last[:, 0] + x[0]
    x[starts] = stationary.T
    if going_on is not None:
        x[0] = np.where(np.isnan(going_on), x[0], going_on)
    if layout.paths >= _MANY_PATHS:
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
