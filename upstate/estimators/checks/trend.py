"""Do the times drift?"""

from collections.abc import Iterator

import numpy as np

from upstate.data.arrays import Array
from upstate.data.record.cycles import Cycles, Spells
from upstate.estimators.checks import sums

_MOST_CORRELATION = 0.9  # between neighbours, by which a trend's z score is deflated


def tests(cycles: Cycles) -> Iterator[tuple[str, sums.Score]]:
    """Yield the name and the score of each test for a trend in up times or in repairs.

    They are Laplace's, Lewis and Robinson's, and for each side a rank correlation with the place in
    the record, both plain and allowing for dependence.
    """
    laplace, variation = _laplace(cycles.up, cycles)
    lewis_robinson = laplace / variation
    yield "laplace", sums.Score(laplace, z=laplace, se=np.ones_like(laplace))
    yield "lewis_robinson", sums.Score(lewis_robinson, z=lewis_robinson, se=np.ones_like(laplace))
    for name, spells in cycles.sides.items():
        ranks, place = ranks_and_places(spells, cycles)
        used = spells.complete
        plain = sums.cross(ranks, place, used, cycles)
        deflation = _deflation(ranks, place, used, cycles)
        robust = plain._replace(z=plain.z * deflation, se=plain.se / deflation)
        yield f"trend_{name}_rank", plain
        yield f"trend_{name}_robust", robust


def ranks_and_places(spells: Spells, cycles: Cycles) -> tuple[Array, Array]:
    """Return the complete spells' ranks by length, and their places in the record.

    Both are shaped (replicate, cycle), centred within each system, and zero for other spells.
    """
    place = cycles.position / np.repeat(cycles.counts, cycles.counts)
    return (
        sums.centred(spells.length, spells.complete, cycles, ranked=True),
        sums.centred(place, spells.complete, cycles, ranked=False),
    )


def _laplace(up: Spells, cycles: Cycles) -> tuple[Array, Array]:
    """Return Laplace's trend statistic and the up times' coefficient of variation, by replicate.

    The statistic is on the clock of operating time, and positive if failures come ever sooner. A
    failure that ends a system's record is not counted, since its place was not left to chance.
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
    relative = np.where(whole, sums.centred(up.length, whole, cycles, ranked=False) / mean, 0)
    freedom = np.sum(np.maximum(sums.per_system(whole, cycles) - 1, 0), axis=-1)
    spread = np.sqrt(np.nansum(relative**2, axis=-1) / freedom)
    return laplace, np.where(spread > 0, spread, np.nan)


def _deflation(ranks: Array, place: Array, used: Array, cycles: Cycles) -> Array:
    """Return the factor, at most 1, by which serial dependence deflates a trend's z score.

    A run of long times looks like a trend. The factor is √((1 − ρ)/(1 + ρ)) for each replicate,
    where ρ is the lag-1 correlation of the ranks once their trend on `place` is taken out.
    """
    slope = np.nan_to_num(np.sum(ranks * place, axis=-1) / np.sum(place**2, axis=-1))
    rho = np.nan_to_num(sums.lagged(ranks - slope[:, None] * place, used, cycles).statistic)
    rho = np.clip(rho + (2 + 4 * rho) / np.maximum(used.sum(axis=-1), 1), 0, _MOST_CORRELATION)
    return np.sqrt((1 - rho) / (1 + rho))
