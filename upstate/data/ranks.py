"""Ranks along the last axis. SciPy's are in a module that takes a second to import."""

import numpy as np

from upstate.data.arrays import Array


def ranks(values: Array, ties: float = 0.5) -> Array:
    """From 1. Equal values share a rank, this far from the least of theirs to the greatest."""
    order = np.argsort(values, axis=-1)
    ordered = np.take_along_axis(values, order, axis=-1)
    differs = np.ones(values.shape, bool)
    differs[..., 1:] = ordered[..., 1:] != ordered[..., :-1]
    begins = np.flatnonzero(differs)
    counts = np.diff(begins, append=values.size)
    shared = begins % values.shape[-1] + 1 + ties * (counts - 1)
    result = np.empty(values.shape)
    np.put_along_axis(result, order, shared.repeat(counts).reshape(values.shape), axis=-1)
    return result


def time_ranks(times: Array, resolution: float) -> Array:
    """Rounding error must not break ties between times that were recorded as equal."""
    return ranks(np.rint(times / resolution * 16))


def against_the_others(burden: Array, count: int) -> tuple[Array, Array]:
    """For draws shaped (draw, system): each over the median, and whether it is among the worst."""
    # Of two middle systems the better is taken, so that in a pair the other can stand out.
    median = np.quantile(burden, 0.5, axis=1, keepdims=True, method="lower")
    return burden / median, burden >= np.sort(burden, axis=1)[:, [-count]]
