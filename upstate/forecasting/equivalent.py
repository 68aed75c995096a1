"""The capacity that a coming period loses, as time fully down times the capacity."""

import numpy as np

from upstate.data.arrays import Array
from upstate.forecasting import draws
from upstate.forecasting.outlook import Outlook
from upstate.forecasting.period import Period


def capacity_lost(
    outlook: Outlook, period: Period, outages: draws.Draws, counted: Array, rng: np.random.Generator
) -> Array:
    """Return draws of the capacity that the `counted` systems lose, paired with their `outages`.

    Losses while up are forecast as outages of their own, and take their share of the time up.
    """
    history = period.history
    cycles, partial = history.record.cycles, history.partial_losses
    while_up = partial.outages.length @ partial.outages.depth
    while_down, downtime = history.timeline.lost.amount.sum() - while_up, cycles.down.length.sum()
    depth = min(while_down / downtime, 1) if downtime else 1
    lost = outages.each * (1 if history.record.data.attrs["down_threshold"] == 1 else depth)
    if len(partial.outages):
        drawn = draws.draw(outlook.of_partial_losses, period.of(partial), lost.shape[1], rng)
        lost = lost + drawn.each / period.time[:, None] * (period.time[:, None] - outages.each)
    rows = np.isin(period.systems, counted)
    return np.asarray(period.capacity[rows] @ lost[rows])
