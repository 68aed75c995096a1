"""Do the times drift?"""

from collections.abc import Iterator

import numpy as np

from upstate.data.arrays import Array
from upstate.data.record.cycles import Cycles, Spells
from upstate.estimators.checks import sums


def tests(cycles: Cycles) -> Iterator[tuple[str, sums.Score]]:
    laplace, spread = _laplace(cycles.up, cycles)
    yield "laplace", sums.Score(laplace, laplace, np.ones_like(laplace))
    yield "lewis_robinson", sums.Score(laplace / spread, laplace / spread, np.ones_like(laplace))
    for name, spells in cycles.sides.items():
        used, (ranks, place) = spells.complete, ranks_and_places(spells, cycles)
        plain, kept = sums.cross(ranks, place, used, cycles), _deflation(ranks, place, used, cycles)
        yield f"trend_{name}_rank", plain
        yield f"trend_{name}_robust", plain._replace(z=plain.z * kept, se=plain.se / kept)


def ranks_and_places(spells: Spells, cycles: Cycles) -> tuple[Array, Array]:
    """The complete spells' ranks, and their places in the record, centred within each system."""
    place = cycles.position / np.repeat(cycles.counts, cycles.counts)
    return (
        sums.centred(spells.length, spells.complete, cycles, ranked=True),
        sums.centred(place, spells.complete, cycles, ranked=False),
    )


def _laplace(up: Spells, cycles: Cycles) -> tuple[Array, Array]:
    """Laplace's statistic on the clock of operating time, and the up times' variation coefficient.

    Positive means that failures come ever sooner. A failure that ends a system's record is not
    counted, since its place was not left to chance.
    """
    clock = np.cumsum(up.length, axis=-1)
    clock -= np.repeat((clock - up.length)[:, cycles.starts], cycles.counts, axis=-1)
    span = np.repeat(sums.per_system(up.length, cycles), cycles.counts, axis=-1)
    later = np.cumsum(up.present[:, ::-1], axis=-1)[:, ::-1] - up.present
    last = later == np.repeat(later[:, cycles.lasts], cycles.counts, axis=-1)
    counted = up.end_seen & ~last
    laplace = np.sum(counted * (clock - span / 2), -1) / np.sqrt(np.sum(counted * span**2, -1) / 12)
    whole = up.complete
    count = np.repeat(sums.per_system(whole, cycles), cycles.counts, axis=-1)
    mean = np.repeat(sums.per_system(up.length * whole, cycles), cycles.counts, axis=-1) / count
    relative = np.where(whole, sums.centred(up.length, whole, cycles, False) / mean, 0)
    freedom = np.sum(np.maximum(sums.per_system(whole, cycles) - 1, 0), axis=-1)
    spread = np.sqrt(np.nansum(relative**2, axis=-1) / freedom)
    return laplace, np.where(spread > 0, spread, np.nan)


def _deflation(ranks: Array, place: Array, used: Array, cycles: Cycles) -> Array:
    """A run of long times looks like a trend. Deflate z by the dependence that the trend leaves."""
    slope = np.nan_to_num(np.sum(ranks * place, axis=-1) / np.sum(place**2, axis=-1))
    rho = np.nan_to_num(sums.lagged(ranks - slope[:, None] * place, used, cycles).statistic)
    rho = np.clip(rho + (2 + 4 * rho) / np.maximum(used.sum(axis=-1), 1), 0, 0.9)
    return np.sqrt((1 - rho) / (1 + rho))
