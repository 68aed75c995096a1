"""The forward filter for log times that have a hidden level, under a mixture of normals.

The level is a standard normal held on a grid. After each cycle it stays with some chance, and is
otherwise drawn afresh. So a step is p ← stay·p + (1 − stay)·π, which costs one pass over the grid.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from upstate.data.cycles import Array, Spells
from upstate.probability.cells import Cells
from upstate.probability.compiled import compiled

_GRID = np.linspace(-2.4, 2.4, 13)
SHARES = special.softmax(-(_GRID**2) / 2)
LEVELS = _GRID / np.sqrt(SHARES @ _GRID**2)

_UNSEEN, _CELL, _ENDED, _SPANNING = range(4)
_REACH, _KNOTS = 37.0, 32  # the tables span ±37 standard deviations, with 32 knots to each
_NARROW = 0.3  # standard deviations. A narrower cell is scored by a density, to a part in 10⁵.


class LogCells(NamedTuple):
    """One series' cells on the log scale."""

    kind: Array
    low: Array
    high: Array
    width: Array
    """Of the recorded cell, on the scale of time."""
    first: Array

    @classmethod
    def of(cls, spells: Spells, resolution: float, first: Array) -> "LogCells":
        cells, late = Cells.of(spells, resolution), spells.present & ~spells.start_seen
        kind = np.where(spells.complete | (spells.length > 0), _CELL, _UNSEEN)
        kind[late] = np.where(spells.end_seen[late], _ENDED, _SPANNING)
        with np.errstate(divide="ignore"):
            low = np.maximum(np.log(cells.low), -1e6)
        high = np.where(cells.bounded, 1e6, np.log(cells.low + cells.width))
        return cls(kind, low, high, cells.width, np.array(first))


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
        chance, part = rng.random(size), np.zeros(size, np.int8)
        for passed in np.cumsum(self.shares, axis=0)[:-1]:
            part += chance >= passed
        return part.choose(self.centres) + part.choose(self.sds) * rng.standard_normal(size)


def filter_levels(
    location: Array, swing: Array, stay: Array, noise: Noise, cells: LogCells, keep: int = 0
) -> tuple[Array, Array]:
    """Each cell's log-probability given those before it, and the level's law after each.

    The laws are shaped (draws, keep, levels), for the last `keep` cycles.
    """
    shapes = np.array(
        np.broadcast_arrays(swing, stay, *noise.shares, *noise.centres, *noise.sds),
        float,
        order="C",
    )
    location = np.array(location, float, order="C")
    chances = np.empty((len(location), len(cells.kind)))
    laws = np.empty((len(location), keep, len(LEVELS)))
    work = np.empty((2, len(LEVELS)))
    _run(location, shapes, *cells, LEVELS, SHARES, *_tables(), work, chances, laws)
    return np.log(chances), laws


@cache
def _tables() -> list[Array]:
    """Cubics between knots, for the normal density and its upper tail. They match in slope too."""
    z = np.arange(-_REACH * _KNOTS, _REACH * _KNOTS + 2) / _KNOTS
    density = np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    tables = []
    for value, slope in ((density, -z * density / _KNOTS), (special.ndtr(-z), -density / _KNOTS)):
        rise, begin, end = np.diff(value), slope[:-1], slope[1:]
        terms = [value[:-1], begin, 3 * rise - 2 * begin - end, begin + end - 2 * rise]
        tables.append(np.column_stack(terms).ravel())
    return tables


@compiled
def _run(
    location: Array,
    shapes: Array,
    kind: Array,
    low: Array,
    high: Array,
    width: Array,
    first: Array,
    levels: Array,
    shares: Array,
    density: Array,
    upper: Array,
    work: Array,
    chances: Array,
    laws: Array,
) -> None:
    def look(table: Array, z: float) -> float:
        x = (z + _REACH) * _KNOTS
        x = (x if x < 2 * _REACH * _KNOTS else 2 * _REACH * _KNOTS) if x > 0 else 0.0
        knot = np.uint32(x)
        t, j = x - knot, np.uint64(knot) << np.uint64(2)
        one, two, three = j + np.uint64(1), j + np.uint64(2), j + np.uint64(3)
        return table[j] + t * (table[one] + t * (table[two] + t * table[three]))

    size, cycles, parts = len(levels), len(kind), (len(shapes) - 2) // 3
    law, fit = work[0], work[1]
    moves, varies = location.shape[1] > 1, shapes.shape[2] > 1
    for draw in range(len(location)):
        for i in range(cycles):
            at = i * varies
            swing, stay = shapes[0, draw, at], 0.0 if first[i] else shapes[1, draw, at]
            for k in range(size):
                law[k] = shares[k] if first[i] else stay * law[k] + (1 - stay) * shares[k]
                fit[k] = 1.0 if kind[i] == _UNSEEN else 0.0
            mean = 0.0 if kind[i] > _CELL else 1.0
            for part in range(0 if kind[i] == _UNSEEN else parts):
                weight = shapes[2 + part, draw, at]
                centre = location[draw, i * moves] + shapes[2 + parts + part, draw, at]
                sd, span = shapes[2 + 2 * parts + part, draw, at], high[i] - low[i]
                if kind[i] == _CELL and span < _NARROW * sd:
                    scale = 1 / math.sqrt(sd * sd + span * span / 12)
                    z, step = (low[i] + span / 2 - centre) * scale, swing * scale
                    weight *= span * scale
                    for k in range(size):
                        fit[k] += weight * look(density, z - step * levels[k])
                    continue
                begin, end, step = (low[i] - centre) / sd, (high[i] - centre) / sd, swing / sd
                for k in range(size):
                    a, b = begin - step * levels[k], end - step * levels[k]
                    if kind[i] == _CELL:  # in whichever tail keeps its precision
                        a, b = (a, b) if a + b > 0 else (-b, -a)
                        fit[k] += weight * (look(upper, a) - look(upper, b))
                        continue
                    # What is left of a spell that was already running has density S(x)/μ.
                    own = math.exp(centre + swing * levels[k] + sd * sd / 2)
                    mean += weight * law[k] * own
                    if kind[i] == _ENDED:
                        fit[k] += weight * width[i] * look(upper, a)
                    else:
                        left = own * look(upper, a - sd) - math.exp(low[i]) * look(upper, a)
                        fit[k] += weight * left
            total = 0.0
            for k in range(size):
                law[k] *= (fit[k] if fit[k] > 0 else 0.0) + 1e-290
                total += law[k]
            chances[draw, i], total = total / mean, 1 / total
            for k in range(size):
                law[k] *= total
            if i >= cycles - laws.shape[1]:
                for k in range(size):
                    laws[draw, i - cycles + laws.shape[1], k] = law[k]
