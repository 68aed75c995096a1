"""The steps of time in which the rate of outages is constant, and the processes that move it.

Times here are in spans of the record, from −1 at its start to 0 at its end. The edges of the steps
are ±(k/STEPS)², so they are finest at the present and the future mirrors the past.
"""

import numpy as np

from upstate.data.arrays import Array
from upstate.models.intensity import settings
from upstate.models.intensity.settings import STEPS

PAST = -((np.arange(STEPS, -1, -1) / STEPS) ** 2)
"""The edges of the record's own steps."""


def ahead(until: float, in_record: int = STEPS) -> Array:
    """Return the edges of the record's last step, and of the steps to come that reach `until`.

    Times are in spans of the record, from 0 at its end. The record has `in_record` steps, and those
    to come mirror them.
    """
    count = int(in_record * np.sqrt(until)) + 1
    return np.append(-((1 / in_record) ** 2), (np.arange(count + 1) / in_record) ** 2)


def middles(edges: Array) -> Array:
    """Return the midpoint between each edge and the next."""
    return np.asarray((edges[1:] + edges[:-1]) / 2)


def burst_size(edges: Array, memory: float = settings.BURST_MEMORY) -> Array:
    """Return the standard deviation of bursts in each step, over that in an instant.

    A step that is long beside their `memory` evens them out.
    """
    return np.asarray((1 + np.diff(edges) / (2 * memory)) ** -0.5)


def trend_line(edges: Array) -> Array:
    """Return, at each step's middle, a line that rises by 1 over the record and then levels off.

    The `edges` are in spans of the record, from −1 at its start to 0 at its end.
    """
    time, memory = middles(edges), settings.TREND_MEMORY
    return 0.5 + np.minimum(time, 0) - memory * np.expm1(-np.maximum(time, 0) / memory)


def process_root(memory: float, edges: Array = PAST) -> Array:
    """Return the Cholesky root of a unit Ornstein–Uhlenbeck process's covariance over the steps."""
    time = middles(edges)
    return np.linalg.cholesky(np.exp(-np.abs(time[:, None] - time) / memory))


def kinds_root(kinds: int, alike: float = settings.KINDS_ALIKE) -> Array:
    """Return the Cholesky root of the correlation matrix of so many kinds, which are so `alike`."""
    return np.linalg.cholesky(alike + (1 - alike) * np.eye(kinds))


def continued(
    last: Array,
    size: Array,
    memory: float,
    edges: Array,
    rng: np.random.Generator,
    alike: float = settings.KINDS_ALIKE,
) -> Array:
    """Draw an Ornstein–Uhlenbeck process on from its `last` values, through the steps to come.

    Args:
        last: Its value in the record's last step, shaped (path, kind).
        size: Its standard deviation, for each path.
        memory: The time over which it forgets.
        edges: The edges of the last step, and of those to come.
        rng: The source of the draws.
        alike: The correlation between the kinds.

    Returns:
        Its values in the steps to come, shaped (path, step, kind).
    """
    kept = np.exp(-np.diff(middles(edges)) / memory)
    paths, kinds = last.shape
    shocks = rng.standard_normal((len(kept) * paths, kinds)) @ kinds_root(kinds, alike).T
    values = shocks.reshape(len(kept), paths, kinds) * size[:, None]
    for step, share in enumerate(kept):
        last = values[step] = share * last + np.sqrt(1 - share**2) * values[step]
    return values.swapaxes(0, 1)
