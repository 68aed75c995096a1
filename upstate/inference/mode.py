"""Find a posterior's mode and its spread there, from batches of density values alone."""

from collections.abc import Callable

import numpy as np

from upstate.data.arrays import Array
from upstate.errors import DataError

_MOST_ITERATIONS = 60
_STEP = 0.2  # of the differences, in standard deviations
_FIRST_SPREAD, _MOST_SPREAD = 0.1, 3  # the standard deviation assumed at first, and the largest
_LEAST_SHARPNESS = 0.04  # so that the spread grows at most fivefold in one iteration
_MOST_MOVE = 2  # of Newton's step, along any one parameter
_LENGTHS = 2.0 ** np.arange(1, -9, -1)  # the multiples of that step that are tried


def laplace(log_density: Callable[[Array], Array], start: Array) -> tuple[Array, Array]:
    """Return a density's mode, and a matrix whose columns each step one standard deviation from it.

    `log_density` takes points as columns. This is Newton's method from `start`, with differences
    taken at a fraction of the posterior's own spread, so that kinks and rounding error do not
    mislead it.
    """
    stencil = _stencil(len(start))
    mode, root = start, _FIRST_SPREAD * np.eye(len(start))
    for _ in range(_MOST_ITERATIONS):
        values = log_density(mode[:, None] + _STEP * root @ stencil)
        if not np.isfinite(values[0]):
            raise DataError("The record has no probability under this model and these priors.")
        if not np.isfinite(values).all():
            root = root / 4
            continue
        rise, curvature = _differences(values, len(start))
        sharpness, axes = np.linalg.eigh(curvature / _STEP**2)
        # Where the density is not concave, go uphill all the same, and not too far.
        sharpness = np.abs(sharpness)
        root_change = axes / np.sqrt(np.clip(sharpness, _LEAST_SHARPNESS, None))
        slope = root_change.T @ rise / (2 * _STEP)
        root = root @ root_change
        root /= np.maximum(np.linalg.norm(root, axis=0) / _MOST_SPREAD, 1)
        move = root @ slope
        move = move / max(np.abs(move).max() / _MOST_MOVE, 1)
        trials = mode[:, None] + np.outer(move, _LENGTHS)
        gains = log_density(trials) - values[0]
        if gains.max() > 0:
            mode = trials[:, gains.argmax()]
        # Stop once little is gained, and the spread was about right: a sharpness of 1 is exact.
        if gains.max() < 0.05 and np.all((sharpness < 4) & (sharpness > 0.1)):
            break
        if gains.max() < 1e-4 and sharpness.max() < 4:
            break
    return mode, root


def _stencil(size: int) -> Array:
    """Return offsets as columns: none, ± each axis, and ± the sum of each pair of axes."""
    first, second = np.triu_indices(size, 1)
    single = np.eye(size)
    pairs = single[:, first] + single[:, second]
    return np.column_stack([np.zeros(size), single, -single, pairs, -pairs])


def _differences(values: Array, size: int) -> tuple[Array, Array]:
    """Return the central first differences, and minus the second, of values on `_stencil`."""
    first, second = np.triu_indices(size, 1)
    above, below, both_above, both_below = np.split(
        values[1:] - values[0], np.cumsum([size, size, len(first)])
    )
    along_axes = above + below
    curvature = np.diag(-along_axes)
    mixed = (along_axes[first] + along_axes[second] - both_above - both_below) / 2
    curvature[first, second] = curvature[second, first] = mixed
    return above - below, curvature
