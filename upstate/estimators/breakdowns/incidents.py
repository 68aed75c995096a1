"""A record's outages as one stream in time, and how much more it varies than a Poisson stream."""

from typing import NamedTuple

import numpy as np

from upstate.data.arrays import Array
from upstate.data.record.cycle_times import time_since
from upstate.data.record.cycles import Cycles, CycleTimes
from upstate.estimators.shared import variance
from upstate.estimators.shared.default import FEW

_TOGETHER = 0.02  # of the mean wait between a fleet's failures
_BLOCK = 60  # incidents: enough to show dependence, and few enough to leave a slow drift out


class Stream(NamedTuple):
    incident: Array
    """For each outage, its incident, numbered in order of time."""
    wait: Array
    """For each incident, the time up since the one before."""
    down: Array


def stream(line: CycleTimes, record: Cycles, failed: Array, side_by_side: bool) -> Stream:
    """Outages of a fleet that begin together are one incident, as after a power cut."""
    down = record.down.length[failed]
    if not len(down):
        return Stream(np.zeros(0, int), down, down)
    if len(record.starts) == 1 or not side_by_side:
        incident, clock = np.arange(len(down)), np.cumsum(record.up.length)[failed]
        whole = record.up.length.sum()
    else:
        times = line.fail[failed]
        order = np.argsort(times)  # ties are of one incident, so their order does not matter
        times = times[order]
        near = _TOGETHER * (line.end.max() - line.begin.min()) / len(times)
        new = np.diff(times, prepend=-np.inf) > near
        incident = np.empty(len(times), int)
        incident[order] = np.cumsum(new) - 1
        moments = np.append(times[new], line.end.max())
        clock = time_since(line.begin, moments) - time_since(line.fail, moments)
        clock, whole = clock[:-1], clock[-1]
    wait = np.diff(clock, prepend=0)
    wait[0] += whole - clock[-1]
    return Stream(incident, wait, np.bincount(incident, down))


def dispersion(wait: Array, amounts: Array) -> tuple[float, float]:
    """The variance of a total over that in a Poisson stream, and its degrees of freedom.

    It is measured within blocks, so that a true difference between periods is not taken for noise.
    """
    count = len(wait)
    if count < 3 or not amounts.any():
        return 1.0, 1.0
    blocks = max(count // _BLOCK, 1)
    size = count // blocks
    rows = np.linspace(0, count - size, blocks).astype(int)[:, None] + np.arange(size)
    wait, amounts = wait[rows], amounts[rows]
    residual = amounts - wait * (amounts.sum(axis=-1) / wait.sum(axis=-1))[:, None]
    usable = np.isfinite(residual).all(axis=-1) & amounts.any(axis=-1)
    if not usable.any():
        return 1.0, 1.0
    long_run, freedom = variance.cosine(residual[usable])
    plain, poisson = (variance.independent(series[usable]) for series in (residual, amounts))
    own = max(float(np.mean(squares / poisson)) for squares in (long_run, plain))
    # A short record cannot show that it is more regular than a Poisson stream.
    return max(own, FEW / max(count, FEW)), float(freedom * usable.sum())
