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
    """Hold simulated paths through a period: the systems' total, and each one's downtime."""

    so_far: Array
    """The downtime by the end of each step, shaped (path, step)."""
    outages: Array
    """The number that began on each path."""
    each: Array
    """The downtime of each of the period's systems, shaped (system, path)."""

    @property
    def downtime(self) -> Array:
        """Return each path's total downtime over the whole period."""
        return self.so_far[:, -1]


def affordable(period: Period, cost: float = 1) -> int:
    """Return how many paths to draw for a period, if an outage has this relative `cost`.

    The more systems and outages there are to simulate, the fewer paths, within fixed limits.
    """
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
    """Simulate `size` paths of every system through the period, and return their `Draws`.

    Only the systems that are `counted` are added up, and by default all are. That changes no
    system's draws. `advance` is told how many more systems are done.
    """
    futures, systems = forecaster.futures(period, size, rng), period.systems
    paths = size * period.steps // STEPS  # a path of more steps counts for more
    batches = -(-len(systems) * paths // _AT_ONCE)  # rounded up
    parts = np.array_split(systems, min(batches, len(systems)))

    def summed(task: tuple[Array, np.random.Generator]) -> tuple[Array, Array, Array]:
        """Simulate some systems with their own generator, and add up those that are counted.

        Return their downtime (path, step), their outages (path), and the downtime of each of the
        systems, counted or not (system, path).
        """
        part, generator = task
        drawn = futures(part, generator)
        added = slice(None) if counted is None else np.isin(part, counted)
        lost = np.minimum(drawn.downtime.sum(axis=-1), period.in_service[part, -1:])
        return drawn.downtime[added].sum(axis=0), drawn.outages[added].sum(axis=0), lost

    # Each part has its own stream, so the draws do not depend on the number of cores.
    streams = [rng, *(np.random.default_rng(rng.integers(2**63)) for _ in parts[1:])]
    tasks = list(zip(parts, streams, strict=True))
    total, outages, by_system = np.zeros((size, period.steps)), np.zeros(size, np.int64), []
    for downtime, count, lost in cores.run(summed, tasks, pools.BLOCKS):
        total += downtime
        outages += count
        by_system.append(lost)
        advance(len(lost))
    most = period.in_service[systems if counted is None else counted, 1:].sum(axis=0)
    return Draws(np.minimum(np.cumsum(total, axis=1), most), outages, np.concatenate(by_system))
