"""How a fleet's systems differ: each has a lasting level of its own, and bursts that are its alone.

own(t) = lasting · level(t),  lasting ~ Gamma with a shape that the fleet shows
"""

from dataclasses import dataclass

import numpy as np

from upstate.data.arrays import Array
from upstate.estimators.pooled_rates import GammaLevels
from upstate.forecasting.fleets.levels import Level
from upstate.forecasting.fleets.settings import Settings


@dataclass(frozen=True)
class Lasting:
    """Each system's gamma posterior."""

    shape: Array
    rate: Array

    @classmethod
    def fit(cls, counts: Array, expected: Array) -> "Lasting":
        """From each system's total. The prior's shape is the posterior mean of its log."""
        law = GammaLevels.fit(counts, expected)
        shape, centre = np.exp(np.log([law.shape, law.mean]) @ law.weight)
        return cls(shape + counts, shape / centre + expected)

    @property
    def mean(self) -> Array:
        return self.shape / self.rate


@dataclass(frozen=True)
class Systems:
    lasting: Lasting
    bursts: Level

    @classmethod
    def fit(cls, counts: Array, expected: Array, settings: Settings) -> "Systems":
        """From arrays shaped (system, bin), of which the second has the shared level in it."""
        lasting = Lasting.fit(counts.sum(axis=1), expected.sum(axis=1))
        return cls(lasting, Level.fit(counts, expected * lasting.mean[:, None], settings))

    def draw_lasting(self, systems: Array, size: int, rng: np.random.Generator) -> Array:
        shape, rate = self.lasting.shape[systems, None], self.lasting.rate[systems, None]
        return rng.gamma(shape, 1 / rate, (len(systems), size))


def in_common(counts: Array, exposure: Array) -> tuple[Array, Array]:
    """The counts that show a fleet's shared level, and the exposure that goes with them.

    In each bin, the busiest tenth of the systems count for no more than the next, so that one
    system's burst is not taken for the fleet's. Exposure is weighed by each system's lasting level,
    so that neither is the retirement of a bad one.
    """
    if len(counts) == 1:
        return counts[0], exposure[0]
    watched = np.count_nonzero(exposure > 0, axis=0)
    place = np.where(watched > 1, np.ceil(watched / 10), 0).astype(int)
    most = np.sort(counts, axis=0)[len(counts) - 1 - place, np.arange(counts.shape[1])]
    held = np.minimum(counts, np.maximum(most, 1))
    return held.sum(axis=0), Lasting.fit(held.sum(axis=1), exposure.sum(axis=1)).mean @ exposure
