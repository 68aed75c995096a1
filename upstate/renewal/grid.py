"""Put laws on a grid without losing their means, and multiply power series by FFT."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import fft

from upstate.data.arrays import Array


def alike(times: Array, factor: float = 4.0) -> Iterator[Array]:
    """The indices of the positive times, in groups near enough in size to share a grid."""
    left = times > 0
    while left.any():
        members = left & (times >= times[left].max() / factor)
        yield np.flatnonzero(members)
        left &= ~members


def bin_sample(position: Array, mass: Array, nodes: int) -> Array:
    """Mass at nodes 0 to `nodes` − 1, for times measured in grid steps.

    Each time is shared between its two neighbours so that its mean is kept. Rounding it to one
    node would erase repairs that are shorter than a step. Mass beyond the grid is left off.
    """
    position = np.minimum(position, nodes)
    below = position.astype(np.intp)
    upper = mass * (position - below)
    rows = np.arange(below[..., 0].size).reshape(*below.shape[:-1], 1)
    index, size = (below + rows * (nodes + 2)).ravel(), rows.size * (nodes + 2)
    binned = np.bincount(index, (mass - upper).ravel(), size)
    binned += np.bincount(index + 1, upper.ravel(), size)
    return binned.reshape(*below.shape[:-1], nodes + 2)[..., :nodes]


def bin_survival(survival: Array) -> Array:
    """Mass at the nodes, given the mean of the survival function over each step."""
    return -np.diff(survival, prepend=1.0, axis=-1)


def quantile_edges(law: Any, middle: int) -> Array:
    """Quantiles of a frozen SciPy distribution that crowd into both tails."""
    tail = np.geomspace(1e-15, 0.02, middle // 4)
    return np.concatenate([law.ppf(tail), law.ppf(np.linspace(0.02, 0.98, middle)), law.isf(tail)])


def bin_law(law: Any, step: float, nodes: int) -> Array:
    """As `bin_sample`, for a frozen SciPy distribution or an array of equally likely times."""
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
    """Generating functions on a circle inside the unit one, where 1/(1 − z) is harmless."""

    def __init__(self, nodes: int) -> None:
        self.nodes = nodes
        self.size = fft.next_fast_len(4 * nodes, real=True)
        radius = 1e-13 ** (1 / self.size)  # what wraps round the circle is damped by this much
        self._damping = radius ** np.arange(nodes)
        self.ones = 1 / (1 - radius * np.exp(-2j * np.pi * fft.rfftfreq(self.size)))
        """1/(1 − z): multiplying by it takes cumulative sums."""

    def forward(self, series: Array) -> Array:
        return fft.rfft(series * self._damping, self.size)

    def inverse(self, values: Array) -> Array:
        return fft.irfft(values, self.size)[..., : self.nodes] / self._damping


def integral(series: Array, upto: Array) -> Array:
    """The integral from 0 of the step function that has the k-th term on [k, k + 1)."""
    upto = np.clip(upto, 0, series.shape[-1])
    cell = np.minimum(upto.astype(np.intp), series.shape[-1] - 1)
    total = np.take_along_axis(np.cumsum(series, axis=-1), cell, axis=-1)
    return total - (cell + 1 - upto) * np.take_along_axis(series, cell, axis=-1)
