"""Put laws on a grid without losing their means, and multiply power series by FFT."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import fft

from upstate.data.arrays import Array


def alike(times: Array, factor: float = 4.0) -> Iterator[Array]:
    """Yield the indices of the positive times, in groups near enough in size to share a grid.

    The largest come first, and no time in a group is more than `factor` times another.
    """
    remaining = times > 0
    while remaining.any():
        members = remaining & (times >= times[remaining].max() / factor)
        yield np.flatnonzero(members)
        remaining &= ~members


def bin_sample(position: Array, mass: Array, nodes: int) -> Array:
    """Return a weighted sample as mass at the nodes 0 to `nodes` − 1, with shape (..., node).

    `position` has the times in grid steps along its last axis, and `mass` their weights. Each time
    is shared between its two neighbours so that its mean is kept. Rounding it to one node would
    erase repairs that are shorter than a step. Mass beyond the grid is left off.
    """
    position = np.minimum(position, nodes)
    below = position.astype(np.intp)
    mass_above = mass * (position - below)
    rows = np.arange(below[..., 0].size).reshape(*below.shape[:-1], 1)
    index, size = (below + rows * (nodes + 2)).ravel(), rows.size * (nodes + 2)
    binned = np.bincount(index, (mass - mass_above).ravel(), size)
    binned += np.bincount(index + 1, mass_above.ravel(), size)
    return binned.reshape(*below.shape[:-1], nodes + 2)[..., :nodes]


def bin_survival(survival: Array) -> Array:
    """Return a law's mass at the nodes, from the mean of its survival function over each step."""
    return -np.diff(survival, prepend=1.0, axis=-1)


def quantile_edges(law: Any, middle: int) -> Array:
    """Return quantiles of a frozen SciPy law: `middle` even ones, and more in both tails."""
    tail = np.geomspace(1e-15, 0.02, middle // 4)
    return np.concatenate([law.ppf(tail), law.ppf(np.linspace(0.02, 0.98, middle)), law.isf(tail)])


def bin_law(law: Any, step: float, nodes: int) -> Array:
    """Return the mass at the nodes of a frozen SciPy distribution, or of equally likely times."""
    if not hasattr(law, "sf"):
        times = np.asarray(law, float)
        return bin_sample(times / step, np.full(times.shape, 1 / times.size), nodes)
    grid = step * np.arange(nodes + 1)
    # The law's own quantiles resolve it even when it lies wholly within the first step.
    edges = np.union1d(grid, np.clip(quantile_edges(law, 800), 0, grid[-1]))
    middle, half = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
    area = half * (law.sf(middle - half / np.sqrt(3)) + law.sf(middle + half / np.sqrt(3)))
    return bin_survival(np.add.reduceat(area, np.searchsorted(edges, grid[:-1])) / step)


class Transform:
    """Turn power series into values of their generating functions and back, by FFT.

    The values lie on a circle inside the unit one, where 1/(1 − z) is harmless.
    """

    def __init__(self, nodes: int) -> None:
        """Choose the circle and the length of the FFT for series of so many terms."""
        self.nodes = nodes
        self.size = fft.next_fast_len(4 * nodes, real=True)
        radius = 1e-13 ** (1 / self.size)  # what wraps round the circle is damped by this much
        self._damping = radius ** np.arange(nodes)
        self.ones = 1 / (1 - radius * np.exp(-2j * np.pi * fft.rfftfreq(self.size)))
        """1/(1 − z): multiplying by it takes cumulative sums."""

    def forward(self, series: Array) -> Array:
        """Return the generating function's values on the circle, for series on the last axis."""
        return fft.rfft(series * self._damping, self.size)

    def inverse(self, values: Array) -> Array:
        """Return the first `nodes` terms of the series that has these values on the circle."""
        return fft.irfft(values, self.size)[..., : self.nodes] / self._damping


def integral(series: Array, upto: Array) -> Array:
    """Integrate from 0 to each of `upto` the step function that has the k-th term on [k, k + 1).

    Both run along the last axis, and the result has the shape of `upto`.
    """
    upto = np.clip(upto, 0, series.shape[-1])
    cell = np.minimum(upto.astype(np.intp), series.shape[-1] - 1)
    total = np.take_along_axis(np.cumsum(series, axis=-1), cell, axis=-1)
    return total - (cell + 1 - upto) * np.take_along_axis(series, cell, axis=-1)
