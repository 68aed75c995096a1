"""A likelihood that is a `Kernel`, with its gradient, as functions that PyTensor's Numba calls.

They take the parameters as one vector, and never return to Python.
"""

import math
from typing import Any

import numpy as np

from upstate.data.cycles import Array
from upstate.models.graphs.slopes import SMOOTH, shortening
from upstate.models.protocol import Ranges
from upstate.probability.compiled import native
from upstate.probability.kernel import Kernel

_STEP = 1e-7  # of the distance to the nearer end of a parameter's range


def logp(kernel: Kernel, ranges: Ranges, grid: tuple[int, ...]) -> Any:
    scores, (low, high) = kernel.native(), _ends(kernel, ranges)

    def terms(value: Array, x: Array) -> Array:
        if not _inside(x, low, high):
            return np.full(grid, -np.inf)
        return scores(x.copy().reshape(-1, 1)).copy().reshape(grid)

    return native(terms)


def gradient(kernel: Kernel, ranges: Ranges, free: Array) -> Any:
    """Forward differences in the `free` parameters, scored in one batch.

    A step that runs across a spike or into a wall is taken again, shorter.
    """
    scores, (low, high) = kernel.native(), _ends(kernel, ranges)

    def slopes(value: Array, weights: Array, x: Array) -> Array:
        result, batch = np.zeros(len(x)), np.empty((len(x), len(free) + 1))
        if not _inside(x, low, high):
            return result
        for k in range(len(x)):
            batch[k] = x[k]
        for j, k in enumerate(free):
            below, above = x[k] - low[k], high[k] - x[k]
            step = max(_STEP * (min(below, above) or 1e-2), 1e-15 * abs(x[k]))
            batch[k, j] += step if below < above else -step
        values, each = scores(batch), weights.ravel()
        for j, k in enumerate(free):
            moved, span = values[:, j], batch[k, j] - x[k]
            for _ in range(5):
                total, largest = 0.0, 0.0
                for i in range(len(each)):
                    change = moved[i] - values[i, len(free)]
                    total, largest = total + each[i] * change, max(largest, abs(change))
                result[k] = total / span if math.isfinite(total) else 0.0
                shorter = span * shortening(largest)
                if largest < SMOOTH or abs(shorter) < 1e-15 * abs(x[k]):
                    break
                alone = x.copy().reshape(-1, 1)
                alone[k, 0] += shorter
                moved, span = scores(alone)[:, 0], alone[k, 0] - x[k]
        return result

    return native(slopes)


def _ends(kernel: Kernel, ranges: Ranges) -> Array:
    return np.array([ranges[name] for name in kernel.names]).T.copy()


def _inside(x: Array, low: Array, high: Array) -> bool:
    return bool(np.all((x >= low) & (x <= high)))
