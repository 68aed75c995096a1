"""The renewal equations solved for a record's own product-limit laws, with influence series."""

import numpy as np

from upstate.data.arrays import Array
from upstate.renewal.equations import Alternating
from upstate.renewal.grid import bin_sample, integral
from upstate.renewal.product_limit import ProductLimit

NODES = 1024
_MOST_EXACT_STEPS = 4 * NODES  # of the resolution up to t, beyond which times are binned


class PlugIn:
    """Solves the renewal equations for one curve up to `reach`·t, for a batch of records.

    Times that were rounded to a step coarse enough are used as they are, and the result is exact.
    Others are binned on a grid with t in the middle of a step. With `x`, the system counts as
    down for the last x of each up time.
    """

    def __init__(
        self,
        laws: tuple[ProductLimit, ProductLimit],
        resolution: float,
        t: float,
        curve: str,
        start: str,
        reach: float = 1.0,
        x: float = 0.0,
    ) -> None:
        """Put the laws on a grid, and solve for the curve and its derivatives by their masses.

        Args:
            laws: The product-limit laws of the up times and of the repairs.
            resolution: The step to which the times were rounded.
            t: The time at which the curve is wanted.
            curve: `"down"` for the chance of being down, or `"cycles"` for the mean number
                finished.
            start: Whether an "up" or a "down" time begins at 0.
            reach: How far to solve, as a multiple of t.
            x: How long before each failure the system already counts as down.
        """
        self._laws = [*laws]
        steps = [law.values / resolution for law in laws]
        # A cut spell may end between steps, but carries no mass unless it is the longest.
        exact = t <= _MOST_EXACT_STEPS * resolution and all(
            np.all((np.abs(in_steps - np.rint(in_steps)) < 1e-4) | ~law.events)
            for in_steps, law in zip(steps, laws, strict=True)
        )
        if exact:
            self.step = resolution
            self._positions = [np.rint(in_steps) for in_steps in steps]
        else:
            self.step = t / (NODES + 0.5)
            self._positions = [law.values / self.step for law in laws]
        self.at = t / self.step + 1e-9
        nodes = int(reach * self.at) + 2
        if x:
            shift = np.floor(self.at + x / self.step) - int(self.at) if exact else x / self.step
            self._laws.append(laws[0])
            self._positions.append(np.maximum(self._positions[0] - shift, 0))
        pairs = zip(self._positions, self._laws, strict=True)
        up, down, *beyond = (bin_sample(position, law.mass, nodes) for position, law in pairs)
        equations = Alternating(up, down, curve, start, *beyond)
        self._curve, self._derivatives = equations.curve(), equations.derivatives()

    def point(self, half_width: Array | float = 0.0) -> tuple[Array, Array]:
        """Return the curve at t, or its mean within `half_width` of t, and its influence series."""
        steps = np.floor(np.reshape(half_width, (-1, 1)) / self.step)
        return self._mean(np.floor(self.at) - steps, np.floor(self.at) + 1 + steps)

    def average(self) -> tuple[Array, Array]:
        """Return the curve's mean over [0, t], and its influence series."""
        return self._mean(np.zeros((1, 1)), np.full((1, 1), self.at))

    def _mean(self, begin: Array, end: Array) -> tuple[Array, Array]:
        """Return the curve's mean from `begin` to `end`, in grid steps, and its influence series.

        They are shaped (replicate,) and (replicate, cycle).
        """

        def over(series: Array, shift: Array) -> Array:
            """Return the mean of a series on the grid from `begin` to `end`, delayed by `shift`."""
            return (integral(series, end - shift) - integral(series, begin - shift)) / (end - begin)

        influences = [
            law.influence(over(series, position))
            for law, series, position in zip(
                self._laws, self._derivatives, self._positions, strict=True
            )
        ]
        value = over(self._curve, np.zeros((len(self._curve), 1)))[:, 0]
        # What the FFT leaves where the true curve is zero.
        return np.where(value < 1e-11, 0, value), np.sum(influences, axis=0)
