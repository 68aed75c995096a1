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
    """Holds a record's incidents in order of time. An incident is outages that began together."""

    incident: Array
    """For each outage, its incident, numbered in order of time."""
    wait: Array
    """For each incident, the time up since the one before."""
    down: Array
    """For each incident, its downtime."""


def stream(cycle_times: CycleTimes, record: Cycles, failed: Array, side_by_side: bool) -> Stream:
    """Gather a record's outages into incidents, each with its downtime and the wait before it.

    `failed` marks the cycles with an outage. In a fleet that ran `side_by_side` on one clock,
    outages that begin together are one incident, as after a power cut. Otherwise each is its own.
    """
    down = record.down.length[failed]
    if not len(down):
        return Stream(np.zeros(0, int), down, down)
    if len(record.starts) == 1 or not side_by_side:
        incident, clock = np.arange(len(down)), np.cumsum(record.up.length)[failed]
        total_up = record.up.length.sum()
    else:
        times = cycle_times.fail[failed]
        order = np.argsort(times)  # ties are of one incident, so their order does not matter
        times = times[order]
        near = _TOGETHER * (cycle_times.end.max() - cycle_times.begin.min()) / len(times)
        new = np.diff(times, prepend=-np.inf) > near
        incident = np.empty(len(times), int)
        incident[order] = np.cumsum(new) - 1
        moments = np.append(times[new], cycle_times.end.max())
        clock = time_since(cycle_times.begin, moments) - time_since(cycle_times.fail, moments)
        clock, total_up = clock[:-1], clock[-1]
    wait = np.diff(clock, prepend=0)
    wait[0] += total_up - clock[-1]
    return Stream(incident, wait, np.bincount(incident, down))


def dispersion(wait: Array, amounts: Array) -> tuple[float, float]:
    """Return the variance of a total over that in a Poisson stream, and its degrees of freedom.

    The total is of the incidents' `amounts`, and `wait` is the time up before each.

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
    plain = variance.independent(residual[usable])
    poisson = variance.independent(amounts[usable])
    ratio = max(float(np.mean(squares / poisson)) for squares in (long_run, plain))
    # A short record cannot show that it is more regular than a Poisson stream.
    return max(ratio, FEW / max(count, FEW)), float(freedom * usable.sum())
