"""What simulators share: where a draw starts, and linear recursions."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from upstate.data.cycles import Array


@dataclass(frozen=True)
class Plan:
    """The layout of a draw, whose arrays are shaped (cycles, paths)."""

    position: Array
    """Each cycle's place in its system's series, from 0."""
    paths: int
    last: tuple[Array, Array] | None = None
    """The up and down times just before the first cycle, for each path. NaN if unknown."""

    @property
    def size(self) -> tuple[int, int]:
        return len(self.position), self.paths

    @property
    def starts(self) -> Array:
        """The cycles that are drawn from the stationary law."""
        return np.flatnonzero((self.position == 0) | (np.arange(len(self.position)) == 0))


def at_rows(value: Any, rows: Any) -> Any:
    """A parameter at some cycles, whether it varies along them or not."""
    return value[rows] if np.ndim(value) == 2 else value


def autoregress(
    plan: Plan, carry: Any, noise: Array, stationary: Array, last: Array | None
) -> Array:
    """x_i = carry_i·x_(i−1) + noise_i, in place, from `stationary` or else on from `last`."""
    starts = plan.starts
    carry = np.broadcast_to(carry, noise.shape)
    going_on = None if last is None else carry[0] * last + noise[0]
    noise[starts] = stationary
    if going_on is not None:
        noise[0] = np.where(np.isnan(going_on), noise[0], going_on)
    if plan.paths >= 32:
        for i in np.setdiff1d(np.arange(len(noise)), starts):
            noise[i] += carry[i] * noise[i - 1]
        return noise
    # Few long paths: double the reach of each term until what it carries has died away.
    weight, lag = carry.astype(float), 1
    weight[starts] = 0
    while weight.any():
        noise[lag:] += weight[lag:] * noise[:-lag]
        weight[lag:] *= weight[:-lag]
        lag *= 2
    return noise
