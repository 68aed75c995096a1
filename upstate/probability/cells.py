"""The event that every model scores: each recorded time lies in its cell.

A complete time x stands for [x − δ/2, x + δ/2] ∩ [0, ∞), with δ the resolution. A censored or cut
time stands for [x, ∞).
"""

from dataclasses import dataclass

import numpy as np

from upstate.data.arrays import Array
from upstate.data.record.cycles import Cycles, Spells
from upstate.errors import DataError
from upstate.probability.priors import Prior, around


@dataclass(frozen=True)
class Cells:
    """Hold, for each spell of one series, the interval (its cell) in which its true length lies."""

    low: Array
    """The least that the length can be."""
    width: Array
    """Of the recorded cell, also where the spell is only bounded below."""
    bounded: Array
    """True where only `low` is known."""
    scale: float
    """The mean length, by which fine and coarse are judged."""

    @classmethod
    def of(cls, spells: Spells, resolution: float) -> "Cells":
        """Return the cells of `record.up` or `record.down`, given `record.resolution`."""
        bounded = ~spells.complete
        low = np.where(bounded, spells.length, np.maximum(spells.length - resolution / 2, 0))
        width = np.minimum(spells.length + resolution / 2, resolution)
        return cls(low, width, bounded, mean_length(spells, resolution))

    @property
    def reach(self) -> Array:
        """Return each cell's width, or a huge length in its place if the cell has no upper end."""
        return np.where(self.bounded, 1e12 * self.scale, self.width)


def mean_length(spells: Spells, resolution: float) -> float:
    """Return the spells' total time over the number that were seen to end.

    It is at least a quarter of the resolution, and is the scale of default priors.
    """
    return max(float(spells.length.sum()) / max(int(spells.end_seen.sum()), 1), resolution / 4)


def mean_prior(spells: Spells, resolution: float) -> Prior:
    """Return a lognormal prior for the mean time, centred on the spells' own mean.

    It has 95% of its mass within a factor of 50 of that mean.
    """
    return around(mean_length(spells, resolution), 2.0)


def fresh(cycles: Cycles, model: str, *series: Spells) -> Array:
    """Return a mask of the cycles at which a dependent series starts anew.

    Those have no complete cycle just before them, or a spell whose start was not seen. `model` is
    the name for the error message.

    Raises:
        DataError: A censored spell has cycles after it. Their law depends on its unseen length.
    """
    censored = np.logical_or.reduce([spells.censored for spells in series])
    censored_midway = censored[:-1] & ~cycles.first[1:]
    if censored_midway.any():
        raise DataError(
            f"{model} has no exact likelihood after a censored spell, and cycle "
            f"{censored_midway.argmax() + 1} is censored. Use Renewal, MarshallOlkin or Geometric."
        )
    complete = np.logical_and.reduce([spells.complete for spells in series])
    unseen_start = np.logical_or.reduce([s.present & ~s.start_seen for s in series])
    return cycles.first | ~np.roll(complete, 1) | unseen_start
