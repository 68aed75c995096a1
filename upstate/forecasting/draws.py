"""Draw what every system does in a period, and add it up."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from upstate.data.arrays import Array
from upstate.forecasting.forecasters.protocol import Forecaster
from upstate.forecasting.period import STEPS, Period
from upstate.inference import cores, pools

_BUDGET = 7.5e6  # outages to simulate
_START = 10  # outages that starting a path counts for
_LEAST_PATHS, _MOST_PATHS = 1000, 20_000
# A total over very many systems or outages is close to normal, and fewer paths show its range.
_MANY_SYSTEMS, _LEAST_WITH_MANY_SYSTEMS = 500, 400
_MANY_OUTAGES, _LEAST_WITH_MANY_OUTAGES = 200_000, 250
_MOST_NUMBERS = 8_000_000  # one for each path and step
_AT_ONCE = 50_000  # paths, over all systems


class Draws(NamedTuple):
    so_far: Array
    """The downtime by the end of each step, shaped (path, step)."""
    outages: Array
    each: Array
    """The downtime of each of the period's systems, shaped (system, path)."""

    @property
    def downtime(self) -> Array:
        return self.so_far[:, -1]


def affordable(period: Period, cost: float = 1) -> int:
    """How many paths to draw, if simulating an outage has this relative `cost`."""
    systems = len(period.systems)
    length = period.length + (period.wait.length if period.wait else 0)
    outages = systems * length * period.history.pace
    least = _LEAST_PATHS
    if systems > _MANY_SYSTEMS:
        least = _LEAST_WITH_MANY_SYSTEMS
    if outages > _MANY_OUTAGES:
        least = _LEAST_WITH_MANY_OUTAGES
    most = min(_MOST_PATHS, _MOST_NUMBERS // period.steps)
    return int(np.clip(_BUDGET / cost / (outages + _START * systems), least, most))


def draw(
    forecaster: Forecaster,
    period: Period,
    size: int,
    rng: np.random.Generator,
    counted: Array | None = None,
    advance: Callable[[int], None] = lambda systems: None,
) -> Draws:
    """Only the systems that are `counted` are added up. That changes no system's draws."""
    futures, systems = forecaster.futures(period, size, rng), period.systems
    paths = size * period.steps // STEPS  # a path of more steps counts for more
    parts = np.array_split(systems, min(-(-len(systems) * paths // _AT_ONCE), len(systems)))

    def summed(task: tuple[Array, np.random.Generator]) -> tuple[Array, Array, Array]:
        part, paths = task[0], futures(*task)
        own = slice(None) if counted is None else np.isin(part, counted)
        lost = np.minimum(paths.downtime.sum(axis=-1), period.in_service[part, -1:])
        return paths.downtime[own].sum(axis=0), paths.outages[own].sum(axis=0), lost

    # Each part has its own stream, so the draws do not depend on the number of cores.
    streams = [rng, *(np.random.default_rng(rng.integers(2**63)) for _ in parts[1:])]
    tasks = list(zip(parts, streams, strict=True))
    total, outages, each = np.zeros((size, period.steps)), np.zeros(size, np.int64), []
    for downtime, count, lost in cores.run(summed, tasks, pools.BLOCKS):
        total += downtime
        outages += count
        each.append(lost)
        advance(len(lost))
    most = period.in_service[systems if counted is None else counted, 1:].sum(axis=0)
    return Draws(np.minimum(np.cumsum(total, axis=1), most), outages, np.concatenate(each))
