"""Ranks along the last axis. SciPy's are in a module that takes a second to import."""

import math

import numpy as np

from upstate.data.arrays import Array

_TICKS_PER_STEP = 16  # times are compared to this fraction of their resolution


def ranks(values: Array, ties: float = 0.5) -> Array:
    """Return the ranks of the values along the last axis, from 1.

    Equal values share a rank, which lies the share `ties` of the way from the least of their ranks
    to the greatest.
    """
    row_begins = values.shape[-1] * np.arange(math.prod(values.shape[:-1]))
    order = np.argsort(values, axis=-1) + row_begins.reshape(*values.shape[:-1], 1)
    ordered = values.take(order)  # flat indices are much the quickest
    differs = np.ones(values.shape, bool)
    differs[..., 1:] = ordered[..., 1:] != ordered[..., :-1]
    run_begins = np.flatnonzero(differs)
    run_lengths = np.diff(run_begins, append=values.size)
    run_ranks = run_begins % values.shape[-1] + 1 + ties * (run_lengths - 1)
    result = np.empty(values.size)
    result[order.ravel()] = run_ranks.repeat(run_lengths)
    return result.reshape(values.shape)


def in_ticks(times: Array, resolution: float) -> Array:
    """Return times as whole numbers of a small fraction of their resolution.

    Rounding error then breaks no ties between times that were recorded as equal.
    """
    return np.rint(times / resolution * _TICKS_PER_STEP)


def time_ranks(times: Array, resolution: float) -> Array:
    """Return the ranks of times along the last axis, with those recorded as equal tied."""
    return ranks(in_ticks(times, resolution))


def against_the_others(burden: Array, count: int) -> tuple[Array, Array]:
    """Compare each system's burden with the others', in draws of shape (draw, system).

    Return two arrays of that shape: the burden over the median system's, and whether it is among
    the `count` largest.
    """
    # Of two middle systems the better is taken, so that in a pair the other can stand out.
    median = np.quantile(burden, 0.5, axis=1, keepdims=True, method="lower")
    return burden / median, burden >= np.sort(burden, axis=1)[:, [-count]]
