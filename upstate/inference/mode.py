"""Find a posterior's mode and its spread there, from batches of density values alone."""

from collections.abc import Callable

import numpy as np

from upstate.data.arrays import Array
from upstate.errors import DataError


def laplace(log_density: Callable[[Array], Array], start: Array) -> tuple[Array, Array]:
    """The mode, and a matrix whose columns each step one standard deviation from it.

    Newton's method, with differences taken at a fraction of the posterior's own spread, so that
    kinks and rounding error do not mislead it.
    """
    size = len(start)
    first, second = np.triu_indices(size, 1)
    single = np.eye(size)
    pairs = single[:, first] + single[:, second]
    stencil = np.column_stack([np.zeros(size), single, -single, pairs, -pairs])
    lengths = 2.0 ** np.arange(1, -9, -1)
    mode, root, step = start, 0.1 * single, 0.2
    for _ in range(60):
        values = log_density(mode[:, None] + step * root @ stencil)
        if not np.isfinite(values[0]):
            raise DataError("The record has no probability under this model and these priors.")
        if not np.isfinite(values).all():
            root = root / 4
            continue
        above, below, both_above, both_below = np.split(
            values[1:] - values[0], np.cumsum([size, size, len(first)])
        )
        own = above + below
        curvature = np.diag(-own)
        mixed = (own[first] + own[second] - both_above - both_below) / 2
        curvature[first, second] = curvature[second, first] = mixed
        sharpness, axes = np.linalg.eigh(curvature / step**2)
        # Where the density is not concave, go uphill all the same, and not too far.
        root_change = axes / np.sqrt(np.clip(np.abs(sharpness), 0.04, None))
        slope = root_change.T @ (above - below) / (2 * step)
        root = root @ root_change
        root /= np.maximum(np.linalg.norm(root, axis=0) / 3, 1)
        move = root @ slope
        trials = mode[:, None] + np.outer(move / max(np.abs(move).max() / 2, 1), lengths)
        gains = log_density(trials) - values[0]
        if gains.max() > 0:
            mode = trials[:, gains.argmax()]
        if gains.max() < 0.05 and np.all((np.abs(sharpness) < 4) & (np.abs(sharpness) > 0.1)):
            break
        if gains.max() < 1e-4 and np.abs(sharpness).max() < 4:
            break
    return mode, root
