"""One series of times whose mean has a lognormal effect for each system, integrated out.

Each system's effect lies on an even grid, fine enough for the number of times that it has. The
trapezoid rule is then accurate for every beginning of its record, which gives each cycle's
probability given the system's earlier ones. So a posterior has a handful of dimensions, and its
cost is linear in the size of the fleet.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from upstate.data.arrays import Array
from upstate.data.record.cycles import Cycles, Spells
from upstate.probability.arrays import at, log_total
from upstate.probability.families import Family
from upstate.probability.functions import is_tensor, scatter
from upstate.probability.margins import SortedSpells, cell_logp

_REACH = 5.0  # standard deviations
_SPACING = 1.4  # of a system's posterior standard deviation
_MOST_NODES = 301
_SHARPNESS_MARGIN = 1.5  # the factor that keeps `_sharpness` on the high side
_BATCH_RATIO = 1.5  # the systems of a batch have numbers of cycles within this factor


class _Batch(NamedTuple):
    """Hold systems with about equally many cycles, padded to one length."""

    systems: Array
    cycles: Array
    """Their cycles, shaped (place, system). Padding repeats a cycle."""
    real: Array
    spells: SortedSpells
    nodes: Array
    log_weights: Array

    def graph(self, law: Family, log_mean: Any, shape: Any, between: Any) -> tuple[Array, Any]:
        """Return the batch's cycles and their `Effects.logp`, for tensors.

        Those cannot be changed in place, as arrays are there.
        """
        index, real = self.cycles.ravel(), self.real.ravel().nonzero()[0]
        centre = at(log_mean, index) + at(between, index) * self.nodes[:, None]
        terms = cell_logp(law, centre, at(shape, index), self.spells) + 0 * self.nodes[:, None]
        terms = terms.reshape((-1, *self.cycles.shape))
        joint = self.log_weights[:, None, None] + terms.cumsum(axis=1)
        given_past = log_total(joint) - log_total(joint - terms)
        return index[real], given_past.ravel()[None, real]


def _sharpness(spells: Spells, record: Cycles) -> float:
    """Estimate the spread of log times between systems over that within one, from 1 to 8.

    It is rough and on the high side. The larger it is, the finer the grid of effects must be.
    """
    complete = spells.complete
    system = (np.cumsum(record.first) - 1)[complete]
    logs = np.log(spells.length[complete] + record.resolution / 2)
    counts = np.bincount(system)
    means = np.bincount(system, logs) / np.maximum(counts, 1)
    freedom = len(logs) - np.count_nonzero(counts)
    within = np.sqrt(np.sum((logs - means[system]) ** 2) / freedom) if freedom > 2 else 0
    if not within > 0:
        return _SHARPNESS_MARGIN
    between = means[counts > 0].std() if np.count_nonzero(counts) > 4 else 1.0
    return float(np.clip(_SHARPNESS_MARGIN * between / within, 1, 8))


class Effects:
    """Score a fleet's up times or repairs, with each system's lognormal effect integrated out."""

    def __init__(self, spells: Spells, record: Cycles) -> None:
        """Batch the systems by their numbers of cycles, and give each batch a grid of effects."""
        self.cycles, self.systems = record.size, len(record.starts)
        sharpness, counts = _sharpness(spells, record), record.counts
        bands = np.floor(np.log(counts) / np.log(_BATCH_RATIO) + 1e-9)
        self._batches = []
        for band in np.unique(bands):
            members = np.flatnonzero(bands == band)
            place = np.arange(counts[members].max())[:, None]
            real = place < counts[members]
            index = record.starts[members] + place * real
            padded = spells[index.ravel()].only(real.ravel())
            most_spells = np.sum(padded.present.reshape(real.shape), axis=0).max()
            nodes_each_side = np.ceil(_REACH * np.sqrt(1 + most_spells * sharpness**2) / _SPACING)
            nodes = np.linspace(-_REACH, _REACH, int(min(2 * nodes_each_side + 1, _MOST_NODES)))
            sorted_spells = SortedSpells.of(padded, record.resolution, spells)
            log_weights = special.log_softmax(-(nodes**2) / 2)
            self._batches.append(_Batch(members, index, real, sorted_spells, nodes, log_weights))
        terms = [batch.cycles.size * len(batch.nodes) for batch in self._batches]
        self.size, self.work = max(terms), sum(terms)

    def _joint(
        self, law: Family, log_mean: Array, shape: Any, between: Array
    ) -> Iterator[tuple[_Batch, Array]]:
        """Yield each batch with log P(effect at a node, the system's cycles up to each place).

        That is shaped (draws, nodes, place, system). A system's log mean is `log_mean` plus
        `between` times its node.
        """
        for batch in self._batches:
            index, nodes = batch.cycles.ravel(), batch.nodes
            centre = at(log_mean, index)[:, None] + at(between, index)[:, None] * nodes[:, None]
            shapes = np.repeat(at(shape, index), len(nodes), axis=0) if np.ndim(shape) else shape
            terms = cell_logp(law, centre.reshape(-1, centre.shape[-1]), shapes, batch.spells)
            terms = np.broadcast_to(terms, (len(centre) * len(nodes), len(index)))
            joint = terms.reshape(len(centre), len(nodes), *batch.cycles.shape).copy()
            joint[:, :, 0] += batch.log_weights[:, None]
            if len(batch.cycles) > len(batch.systems):
                np.cumsum(joint, axis=2, out=joint)
            else:  # NumPy's own is slow along a short axis
                for place in range(1, len(batch.cycles)):
                    joint[:, :, place] += joint[:, :, place - 1]
            yield batch, joint

    def logp(self, law: Family, log_mean: Array, shape: Any, between: Array) -> Array:
        """Return each cycle's log-probability given its system's earlier ones: (draws, cycles).

        `log_mean` is that of the median system, `shape` is that of the family `law`, and `between`
        is the standard deviation of the systems' log means.
        """
        if is_tensor(between):
            parts = [batch.graph(law, log_mean, shape, between) for batch in self._batches]
            return scatter(self.cycles, parts)
        result = np.empty((len(between), self.cycles))
        for batch, joint in self._joint(law, log_mean, shape, between):
            top = joint.max(axis=1)
            joint -= top[:, None]
            so_far = top + np.log(np.exp(joint, out=joint).sum(axis=1))
            so_far[:, 1:] -= so_far[:, :-1].copy()
            result[:, batch.cycles[batch.real]] = so_far[:, batch.real]
        return result

    def laws(
        self, law: Family, log_mean: Array, shape: Any, between: Array
    ) -> Iterator[tuple[Array, Array, Array]]:
        """Yield, by batch: the systems, the grid's nodes, and each system's posterior on those.

        The last is shaped (draws, systems, nodes).
        """
        with np.errstate(all="ignore"):
            for batch, joint in self._joint(law, log_mean, shape, between):
                chances = special.softmax(joint[:, :, -1], axis=1)
                yield batch.systems, batch.nodes, chances.transpose(0, 2, 1)
