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
    """For each spell of one series, the stretch in which its true length lies."""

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
        """The cells of `record.up` or `record.down`, given `record.resolution`."""
        bounded = ~spells.complete
        low = np.where(bounded, spells.length, np.maximum(spells.length - resolution / 2, 0))
        width = np.minimum(spells.length + resolution / 2, resolution)
        return cls(low, width, bounded, mean_length(spells, resolution))

    @property
    def reach(self) -> Array:
        """The width, with a length that stands for infinity where there is no upper end."""
        return np.where(self.bounded, 1e12 * self.scale, self.width)


def mean_length(spells: Spells, resolution: float) -> float:
    """Time over events: the scale of default priors."""
    return max(float(spells.length.sum()) / max(int(spells.end_seen.sum()), 1), resolution / 4)


def mean_prior(spells: Spells, resolution: float) -> Prior:
    """Centred on the record's own mean, with 95% within a factor of 50 of it."""
    return around(mean_length(spells, resolution), 2.0)


def fresh(cycles: Cycles, model: str, *series: Spells) -> Array:
    """True where a cycle has no complete cycle just before it, so that a series starts anew.

    Raises:
        DataError: A censored spell has cycles after it. Their law depends on its unseen length.
    """
    hidden = np.logical_or.reduce([spells.censored for spells in series])[:-1] & ~cycles.first[1:]
    if hidden.any():
        raise DataError(
            f"{model} has no exact likelihood after a censored spell, and cycle "
            f"{hidden.argmax() + 1} is censored. Use Renewal, MarshallOlkin or Geometric."
        )
    whole = np.logical_and.reduce([spells.complete for spells in series])
    unseen_start = np.logical_or.reduce([s.present & ~s.start_seen for s in series])
    return cycles.first | ~np.roll(whole, 1) | unseen_start
