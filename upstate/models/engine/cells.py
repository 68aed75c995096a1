"""The event that every model scores: each recorded time lies in its cell.

A complete time x stands for [x − δ/2, x + δ/2] ∩ [0, ∞), with δ the resolution. A censored or cut
time stands for [x, ∞).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from upstate.data.cycles import Array, Cycles, Spells
from upstate.errors import DataError

Features = dict[str, Array]
"""Vectors made from the data alone, named "group.name". Integer ones are indices."""


@dataclass(frozen=True)
class Cells:
    low: Array
    width: Array
    """Of the recorded cell, also where the spell is only bounded below."""
    bounded: Array
    """True where only `low` is known."""
    scale: float
    """The mean length, by which fine and coarse are judged."""

    @classmethod
    def of(cls, spells: Spells, resolution: float) -> "Cells":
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


def group(name: str, members: Array, **values: Array) -> Features:
    """The features of some cycles, with their `rows`."""
    rows = np.flatnonzero(members)
    chosen = {f"{name}.{key}": np.asarray(value, float)[rows] for key, value in values.items()}
    return {f"{name}.rows": rows, **chosen}


def members(features: Mapping[str, Any], name: str) -> dict[str, Any]:
    """One group's features by their short names. Empty, and so false, if it has no cycles."""
    prefix = name + "."
    return {key[len(prefix) :]: value for key, value in features.items() if key.startswith(prefix)}


def runs(name: str, rows: Array) -> Features:
    """The layout of terms that are to be summed by cycle, given each term's row in order."""
    distinct, begins, owner = np.unique(rows, return_index=True, return_inverse=True)
    layout = {"rows": distinct, "begins": begins, "owner": owner, "term_rows": rows}
    return {f"{name}.{key}": value for key, value in layout.items()}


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
