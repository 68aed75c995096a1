"""Quadrature rules over cells, made from the data alone. Nodes run along the last axis."""

import numpy as np
from numpy.polynomial.legendre import leggauss

from upstate.data.arrays import Array


def on_panels(edges: Array, order: int) -> tuple[Array, Array]:
    """Return Gauss–Legendre nodes and weights, `order` on each panel between successive edges."""
    x, w = leggauss(order)
    half = np.diff(edges, axis=-1)[..., None] / 2
    nodes = edges[..., :-1, None] + half * (1 + x)
    shape = (*edges.shape[:-1], (edges.shape[-1] - 1) * order)
    return nodes.reshape(shape), (half * w).reshape(shape)


def compress(nodes: Array, weights: Array, order: int) -> tuple[Array, Array]:
    """Reduce each row's quadrature rule to `order` nodes and weights with the same low moments.

    This is the Gaussian rule for the row's weights (Golub and Welsch, 1969).
    """
    total = weights.sum(axis=-1, keepdims=True)
    share = np.where(total > 0, weights, 1.0)
    share = share / share.sum(axis=-1, keepdims=True)
    centre = np.sum(share * nodes, axis=-1, keepdims=True)
    x = nodes - centre
    jacobi = np.zeros((len(nodes), order, order))
    previous, current, off_diagonal = np.zeros_like(x), np.ones_like(x), np.zeros_like(centre)
    for k in range(order):
        jacobi[:, k, k] = np.sum(share * x * current**2, axis=-1)
        following = (x - jacobi[:, k, k, None]) * current - off_diagonal * previous
        off_diagonal = np.sqrt(np.sum(share * following**2, axis=-1, keepdims=True))
        if k + 1 < order:
            jacobi[:, k + 1, k] = off_diagonal[:, 0]
        previous, current = current, following / np.where(off_diagonal > 0, off_diagonal, 1)
    roots, vectors = np.linalg.eigh(jacobi)
    return centre + roots, total * vectors[:, 0, :] ** 2
