"""Clopper and Pearson's interval, for a share and for a point of the product-limit curve."""

import numpy as np
from scipy import special

from upstate.data.arrays import Array
from upstate.data.results import Interval, tail_of
from upstate.errors import RecordWarning, warn
from upstate.renewal.product_limit import ProductLimit

_FEW_TIES = 10


def clopper_pearson(share: Array, size: Array, level: float) -> Interval:
    """Return the exact binomial interval for a share of `size` trials, which need not be whole."""
    tail, hits, misses = tail_of(level), share * size, (1 - share) * size
    lower = np.where(hits > 1e-9, special.betaincinv(hits, misses + 1, tail), 0)
    upper = np.where(misses > 1e-9, special.betaincinv(hits + 1, misses, 1 - tail), 1)
    return Interval(share, lower, upper)


def outlasting(law: ProductLimit, time: float, level: float) -> Interval:
    """Return the chance that a spell lasts beyond `time`, by its product-limit law.

    The interval is Clopper and Pearson's, at the sample size that Greenwood's variance implies.
    """
    # Mass that was never seen to fail stays, however long it was watched.
    lasted = (law.values > time) | (~law.events & (law.values == law.largest[:, None]))
    share = np.clip(law.mean(lasted), 0, 1)
    spread = np.sum(law.influence(lasted * 1.0) ** 2, axis=-1)
    known = np.sum(law.used & (law.events | (law.values >= time)), axis=-1)
    size = np.where(spread > 1e-20, share * (1 - share) / spread, known)
    return clopper_pearson(share, size, level)._replace(se=np.sqrt(spread))


def warn_if_tied(law: ProductLimit, times: Array, resolution: float) -> None:
    """Warn where so many up times were rounded to one of these times that a curve there is biased.

    Half of them truly lasted longer, and the warning is for when that is over half an error.
    """
    steps = times / resolution
    for time in times[np.abs(steps - np.rint(steps)) < 1e-6]:
        tied = np.sum(law.events & (np.abs(law.values - time) < resolution / 2), axis=-1)
        if np.mean(tied > np.maximum(np.sqrt(law.used.sum(axis=-1)) / 2, _FEW_TIES)) > 0.5:
            warn(
                RecordWarning(
                    f"The times are rounded to {resolution:.6g}, and many up times to a time that "
                    "was asked for. The curve there is that of about half a step later. Ask for "
                    "times midway between steps, or fit a model, which allows for rounding."
                )
            )
            return
