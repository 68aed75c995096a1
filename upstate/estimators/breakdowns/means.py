"""The MTBF and the MTTR of each group of outages, with gamma limits."""

import numpy as np
from scipy import special

from upstate.data.arrays import Array
from upstate.data.results import Interval, tail_of
from upstate.estimators.breakdowns import limits
from upstate.estimators.shared import variance

_BINS = 64  # of time, over which a group's counts show whether its outages come in runs


def mtbf(time_up: Array, group: Array, began: Array, level: float) -> Interval:
    """Return each group's time up per failure, with gamma limits.

    `time_up` is each group's. `group` and `began` give each failure's group and time. A count is
    taken as Poisson, but for how much more it varies over time.
    """
    groups, tail = len(time_up), tail_of(level)
    since = began - began.min(initial=np.inf)
    place = np.minimum(_BINS * since / (since.max(initial=0) or 1), _BINS - 1)
    series = np.bincount(group * _BINS + place.astype(int), minlength=groups * _BINS)
    series = series.reshape(groups, _BINS)
    count = series.sum(axis=1)
    long_run, _ = variance.cosine(series - count[:, None] / _BINS)
    dispersion = np.maximum(long_run / np.maximum(count, 1), 1)
    least = dispersion * special.gammaincinv(count / dispersion, tail)
    most = dispersion * special.gammainccinv(count / dispersion + 1, tail)
    seen = np.where(count > 0, time_up, np.nan)
    return Interval(seen / count, time_up / most, np.where(count > 0, seen / least, np.inf))


def mttr(outages: limits.Tally, repairs: Array, level: float) -> Interval:
    """Return each group's time down per finished repair, with gamma limits.

    `outages` tallies each group's outages one by one, and `repairs` counts those that finished.

    The mean is taken as gamma. Its scatter is the group's own, or the record's where that is more
    and the group is small, and never less than that of exponential times.
    """
    tail, count = tail_of(level), np.where((repairs > 0) & (outages.down > 0), repairs, np.nan)
    scatter = outages.squares * outages.number / outages.down**2 - 1
    usual = np.average(np.nan_to_num(scatter), weights=outages.number + 1e-9)
    trust = outages.number / (outages.number + limits.HALF_TRUSTED)
    scatter = np.maximum(scatter, trust * scatter + (1 - trust) * max(usual, 1))
    mean, shape = outages.down / count, count / scatter
    # A short sample misses the long tail, which can only raise the mean, so it counts for half.
    lower = mean * shape / special.gammainccinv(shape, tail)
    upper = mean * np.maximum(shape / 2, 1) / special.gammaincinv(np.maximum(shape / 2, 1), tail)
    return Interval(mean, lower, upper)
