"""The capacity that a coming period loses, as time fully down."""

import numpy as np

from upstate.data.cycles import Array
from upstate.estimators.equivalent import weights
from upstate.forecasting import draws
from upstate.forecasting.period import Period
from upstate.forecasting.pooling import Pool


def downtime(
    period: Period, outages: draws.Draws, counted: Array, rng: np.random.Generator
) -> Array:
    """Draws for the systems that are `counted`, which go with those of their `outages`.

    Losses while up are forecast as outages of their own, and take their share of the time up.
    """
    history = period.history
    record, partial = history.timeline.record, history.of_partial_losses()
    while_up = partial.outages.length @ partial.outages.depth
    depth = min((history.timeline.lost.amount.sum() - while_up) / record.down.length.sum(), 1)
    lost = outages.each * (1 if history.data.attrs["down_threshold"] == 1 else depth)
    if len(partial.outages):
        own = period.of(partial)
        share = draws.draw(Pool.fit(partial), own, lost.shape[1], rng).each / period.time[:, None]
        lost = lost + share * (period.time[:, None] - outages.each)
    rows, weight = np.isin(period.systems, counted), weights(history.data, record)[record.starts]
    weight = np.pad(weight, (0, history.systems - len(weight)), "mean")  # for those to come
    return np.asarray(weight[counted] / weight[counted].mean() @ lost[rows])
