"""The capacity that a coming period loses, as time fully down times the capacity."""

import numpy as np

from upstate.data.arrays import Array
from upstate.forecasting import draws
from upstate.forecasting.period import Period
from upstate.forecasting.pooling import Pool


def capacity_lost(
    period: Period, outages: draws.Draws, counted: Array, rng: np.random.Generator
) -> Array:
    """Draws for the systems that are `counted`, which go with those of their `outages`.

    Losses while up are forecast as outages of their own, and take their share of the time up.
    """
    history = period.history
    cycles, partial = history.record.cycles, history.of_partial_losses()
    while_up = partial.outages.length @ partial.outages.depth
    depth = min((history.timeline.lost.amount.sum() - while_up) / cycles.down.length.sum(), 1)
    lost = outages.each * (1 if history.record.data.attrs["down_threshold"] == 1 else depth)
    if len(partial.outages):
        own = period.of(partial)
        share = draws.draw(Pool.fit(partial), own, lost.shape[1], rng).each / period.time[:, None]
        lost = lost + share * (period.time[:, None] - outages.each)
    rows = np.isin(period.systems, counted)
    return np.asarray(period.capacity[rows] @ lost[rows])
