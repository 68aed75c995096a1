"""Clopper and Pearson's interval, for a share and for a point of the product-limit curve."""

import numpy as np
from scipy import special

from upstate.data.arrays import Array
from upstate.data.results import Interval, tail_of
from upstate.renewal.product_limit import ProductLimit


def clopper_pearson(share: Array, size: Array, level: float) -> Interval:
    tail, hits, misses = tail_of(level), share * size, (1 - share) * size
    lower = np.where(hits > 1e-9, special.betaincinv(hits, misses + 1, tail), 0)
    upper = np.where(misses > 1e-9, special.betaincinv(hits + 1, misses, 1 - tail), 1)
    return Interval(share, lower, upper)


def outlasting(law: ProductLimit, time: float, level: float) -> Interval:
    """The chance of lasting beyond a time, at the sample size that Greenwood's variance implies."""
    # Mass that was never seen to fail stays, however long it was watched.
    lasted = (law.values > time) | (~law.events & (law.values == law.largest[:, None]))
    share = np.clip(law.mean(lasted), 0, 1)
    spread = np.sum(law.influence(lasted * 1.0) ** 2, axis=-1)
    known = np.sum(law.used & (law.events | (law.values >= time)), axis=-1)
    size = np.where(spread > 1e-20, share * (1 - share) / spread, known)
    return clopper_pearson(share, size, level)._replace(se=np.sqrt(spread))
