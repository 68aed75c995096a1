"""The forward filter for log times that have a hidden level, under a mixture of normals.

The level is a standard normal held on a grid. After each cycle it stays with some chance, and is
otherwise drawn afresh. So a step is p ← stay·p + (1 − stay)·π, which costs one pass over the grid.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from upstate.data.cycles import Array, Spells
from upstate.probability.arrays import LOG_ROOT_TWO_PI, distinct_rows
from upstate.probability.cells import Cells
from upstate.probability.compiled import Compiled
from upstate.probability.elementary import exp, normal_tail

_SIZE, _PARTS = 13, 3  # levels, and normals in the noise
_GRID = np.linspace(-2.4, 2.4, _SIZE)
SHARES = special.softmax(-(_GRID**2) / 2)
LEVELS = _GRID / np.sqrt(SHARES @ _GRID**2)

_UNSEEN, _CELL, _ENDED, _SPANNING = range(4)
_TELLING = 1000  # cycles, before which a record says no more of the present level
_NARROW = 0.3  # standard deviations. A narrower cell is scored by a series about its middle.


class LogCells(NamedTuple):
    """One series' cells on the log scale."""

    kind: Array
    first: Array
    slot: Array
    """Where the chances of a cell are kept, if it comes again: from 1, and negative at first."""
    numbers: Array
    """A row for each cell: its low and high edges, its width on the scale of time, and the value
    that its location is set against."""

    @classmethod
    def of(cls, spells: Spells, resolution: float, first: Array, against: Array) -> "LogCells":
        cells, late = Cells.of(spells, resolution), spells.present & ~spells.start_seen
        kind = np.where(spells.complete | (spells.length > 0), _CELL, _UNSEEN)
        kind[late] = np.where(spells.end_seen[late], _ENDED, _SPANNING)
        with np.errstate(divide="ignore"):
            low = np.maximum(np.log(cells.low), -1e6)
        high = np.where(cells.bounded, 1e6, np.log(cells.low + cells.width))
        numbers = np.column_stack([low, high, cells.width, against * (kind != _UNSEEN)])
        earliest, which = distinct_rows(kind, *numbers.T)
        repeats = np.bincount(which) > 1
        slot = np.where(repeats, np.cumsum(repeats), 0)[which]
        slot[earliest] *= -1
        return cls(kind, np.array(first), slot, numbers)

    def latest(self) -> "LogCells":
        """Enough of the last cells to give the level's law after them."""
        if len(self.kind) <= _TELLING:
            return self
        kind, _, slot, numbers = (values[-_TELLING:] for values in self)
        return LogCells(kind, np.append(True, self.first[1 - _TELLING :]), 0 * slot, numbers)


class Noise(NamedTuple):
    """A mixture of normals, which run along the first axis."""

    shares: Array
    centres: Array
    sds: Array

    def moments(self, power: Array | float) -> Array:
        """Each normal's part of E exp(power·noise)."""
        return self.shares * np.exp(power * self.centres + (power * self.sds) ** 2 / 2)

    def log_moment(self, power: Array | float) -> Array:
        return np.log(self.moments(power).sum(axis=0))

    def draw(self, size: tuple[int, int], rng: np.random.Generator) -> Array:
        chance, z = rng.random(size), rng.standard_normal(size)
        noise = self.centres[0] + self.sds[0] * z
        for part, passed in enumerate(np.cumsum(self.shares, axis=0)[:-1], 1):
            noise = np.where(chance >= passed, self.centres[part] + self.sds[part] * z, noise)
        return noise


def filter_levels(
    location: Array, link: Any, swing: Array, stay: Array, noise: Noise, cells: LogCells, keep: int
) -> tuple[Array, Array]:
    """Each cell's log-probability given those before it, and the level's law after each.

    A cell's location moves by `link` times what it is set against. The laws are shaped
    (draws, keep, levels), for the last `keep` cycles.
    """
    parts = (location, link, swing, stay, *noise.shares, *noise.centres, *noise.sds)
    shapes = np.stack(np.broadcast_arrays(*parts), axis=-1, dtype=float)
    cells = cells if shapes.shape[1] == 1 else cells._replace(slot=0 * cells.slot)
    chances = np.empty((len(shapes), len(cells.kind)))
    laws = np.empty((len(shapes), keep, _SIZE))
    fits, work = np.empty((cells.slot.max() + 1, _SIZE)), np.ones((7, _PARTS * _SIZE + 1))
    _run(np.ascontiguousarray(shapes), *cells, fits, work, chances, laws)
    return np.log(chances, out=chances), laws


@partial(Compiled, reorder=True)
def _run(
    shapes: Array,
    kinds: Array,
    first: Array,
    slots: Array,
    numbers: Array,
    fits: Array,
    work: Array,
    chances: Array,
    laws: Array,
) -> None:
    # These have an entry for every level under each normal of the noise, and a spare one, since
    # the processor takes eight at once.
    weights, centres, sds, scales = work[0], work[1], work[2], work[3]
    means, found = work[4], work[5]
    law, cycles, varies = work[6], len(kinds), len(shapes[0]) > 1
    for draw in range(len(shapes)):
        total, link, stay, least = 1.0, 0.0, 0.0, 0.0
        for i in range(cycles):
            if varies or i == 0:
                own = shapes[draw, i]
                link, stay, least = own[1], own[3], math.inf
                for j in range(_PARTS * _SIZE):
                    part, k = 4 + j // _SIZE, j % _SIZE
                    weights[j], sds[j] = own[part], own[part + 2 * _PARTS]
                    centres[j] = own[0] + own[2] * LEVELS[k] + own[part + _PARTS]
                    means[j] = math.exp(centres[j] + sds[j] * sds[j] / 2)
                    scales[j] = 1 / sds[j]
                    least = sds[j] if sds[j] < least else least
            kind, row, moved = kinds[i], slots[i], link * numbers[i, 3]
            if row <= 0:
                row, low, high = -row, numbers[i, 0] - moved, numbers[i, 1] - moved
                if kind == _CELL and high - low < _NARROW * least:
                    span, middle = high - low, (low + high) / 2
                    for j in range(len(found)):
                        z, width = (middle - centres[j]) * scales[j], span * scales[j]
                        z, bend = z * z, width * width / 24
                        series = 1 + bend * (z - 1 + 0.3 * bend * (z * (z - 6) + 3))
                        found[j] = weights[j] * width * series * exp(-z / 2 - LOG_ROOT_TWO_PI)
                elif kind != _UNSEEN:
                    # What is left of a spell that was already running has density S(x)/μ.
                    spans, plain, less = 0.0, 1.0, 1.0
                    if kind == _ENDED:
                        plain, less = numbers[i, 2] * math.exp(-moved), 0.0
                    elif kind == _SPANNING:
                        spans, plain, less, high = 1.0, 0.0, math.exp(low), low
                    for j in range(len(found)):
                        a = (low - centres[j]) * scales[j] - spans * sds[j]
                        b = (high - centres[j]) * scales[j]
                        # A cell is taken in whichever tail keeps its precision.
                        a, b = (-b, -a) if (kind == _CELL) & (a + b < 0) else (a, b)
                        chance = (plain + spans * means[j]) * normal_tail(a) - less * normal_tail(b)
                        found[j] = weights[j] * (chance if chance > 0 else 0.0)
                for k in range(_SIZE):
                    fit = found[k] + found[_SIZE + k] + found[2 * _SIZE + k]
                    fits[row, k] = 1.0 if kind == _UNSEEN else fit + 1e-290
            # The law is not normalised until it is used.
            kept, fresh = (0.0, 1.0) if first[i] else (stay / total, 1 - stay)
            total, mean = 0.0, 0.0 if kind > _CELL else 1.0
            for k in range(_SIZE if first[i] else 0):
                law[k] = 0.0
            for j in range(_PARTS * _SIZE if kind > _CELL else 0):
                mean += (kept * law[j % _SIZE] + fresh * SHARES[j % _SIZE]) * weights[j] * means[j]
            for k in range(_SIZE):
                law[k] = (kept * law[k] + fresh * SHARES[k]) * fits[row, k]
                total += law[k]
            chances[draw, i] = total / mean
            for k in range(_SIZE if i >= cycles - laws.shape[1] else 0):
                laws[draw, i - cycles + laws.shape[1], k] = law[k] / total
