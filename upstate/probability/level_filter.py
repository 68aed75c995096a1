"""The forward filter for log times that have a hidden level, under a mixture of normals.

The level is a standard normal held on a grid. After each cycle it stays with some chance, and is
otherwise drawn afresh. So a step is p ← stay·p + (1 − stay)·π, which costs one pass over the grid.
The gradient costs one more pass, from the last cycle to the first.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from upstate.data.arrays import Array
from upstate.data.record.cycles import Spells
from upstate.probability.arrays import LOG_ROOT_TWO_PI, distinct_rows
from upstate.probability.cells import Cells
from upstate.probability.compiled import Compiled
from upstate.probability.elementary import exp, log, normal_tail
from upstate.probability.functions import is_tensor
from upstate.probability.level_tables import ROW, tabulate
from upstate.probability.loops import NEARBY, Loop, is_new

_SIZE, _PARTS = 13, 3  # levels, and normals in the noise
_GRID = np.linspace(-2.4, 2.4, _SIZE)
SHARES = special.softmax(-(_GRID**2) / 2)
LEVELS = _GRID / np.sqrt(SHARES @ _GRID**2)

_UNSEEN, _CELL, _ENDED, _SPANNING = range(4)
_FLOOR = 1e-290
_TELLING = 1000  # cycles, before which a record says no more of the present level
_MANY = 30  # distinct cells, from which the samplers' draws are scored from tables
_IN_CACHE = 12_000  # cells of all draws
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


def level_logp(table: Array, cells: LogCells) -> Array:
    """Each cell's log-probability given those before it.

    The table's columns are the location; the link, by which it moves with what a cell is set
    against; the swing; the chance of staying; and the three normals' shares, centres and sds.
    """
    if is_tensor(table) or NEARBY.get():
        return Loop(_scores, _slopes, summed=True)(table, *cells)
    return _filter(table, cells, 0)[0]


def level_laws(table: Array, cells: LogCells, keep: int) -> Array:
    """The level's law after each of the last `keep` cycles, shaped (draws, keep, levels)."""
    return _filter(table, cells, keep)[1]


def _filter(table: Array, cells: LogCells, keep: int) -> tuple[Array, Array]:
    """A single draw is scored exactly, as it is in a graph."""
    plain, size = cells.numbers[(cells.kind == _CELL) & (cells.slot <= 0)], len(cells.kind)
    scores, laws = np.empty((len(table), size)), np.empty((len(table), keep, _SIZE))
    if len(table) == 1 or table.shape[1] > 1 or len(plain) < _MANY:
        _run(table, *cells, np.empty((0, 0, ROW)), scores, laws)
        return scores, laws
    step = max(_IN_CACHE // len(plain), 1)
    known = np.empty((step, len(plain), ROW))
    for own in (slice(k, k + step) for k in range(0, len(table), step)):
        tabulate(table[own], LEVELS, plain, known)
        _run(table[own], *cells, known, scores[own], laws[own])
    return scores, laws


@Compiled
def _scores(table: Array, kinds: Array, first: Array, slots: Array, numbers: Array) -> Array:
    scores, laws = np.empty((len(table), len(kinds))), np.empty((len(table), 0, _SIZE))
    _run(table, kinds, first, slots, numbers, np.empty((0, 0, ROW)), scores, laws)
    return scores


@partial(Compiled, reorder=True)
def _run(
    table: Array,
    kinds: Array,
    first: Array,
    slots: Array,
    numbers: Array,
    known: Array,
    scores: Array,
    laws: Array,
) -> None:
    """Fill `scores` and `laws`. `known` is from `tabulate`, for each new plain cell, or empty."""
    keep = laws.shape[1]
    fits, work = np.empty((len(kinds) // 2 + 1, _SIZE)), np.zeros((7, _PARTS * _SIZE + 1))
    shares, centres, sds, scales, means = work[0], work[1], work[2], work[3], work[4]
    found, law, cycles, varies = work[5], work[6], len(kinds), table.shape[1] > 1
    for draw in range(len(table)):
        total, link, stay, least = 1.0, 0.0, 0.0, 0.0
        tabulated, cell = len(known) > 0 and known[draw, 0, 0] > -1, -1
        for i in range(cycles):
            if i == 0 or (varies and is_new(table[draw], i)):
                own = table[draw, i]
                link, stay, least = own[1], own[3], _lay_out(own, work)
            kind, row, moved = kinds[i], 0 if varies else slots[i], link * numbers[i, 3]
            if row <= 0 and kind == _CELL and tabulated:
                row, cell = -row, cell + 1
                for k in range(_SIZE):
                    fits[row, k] = max(known[draw, cell, k], _FLOOR)
            elif row <= 0:
                row, low, high = -row, numbers[i, 0] - moved, numbers[i, 1] - moved
                if kind == _CELL and high - low < _NARROW * least:
                    span, middle = high - low, (low + high) / 2
                    for j in range(len(found)):
                        z, width = (middle - centres[j]) * scales[j], span * scales[j]
                        found[j] = shares[j] * width * _series(z, width) * _density(z)
                elif kind != _UNSEEN:
                    spans, plain, less, high = _form(kind, low, high, numbers[i, 2], moved)
                    for j in range(len(found)):
                        a = (low - centres[j]) * scales[j] - spans * sds[j]
                        b = (high - centres[j]) * scales[j]
                        found[j] = shares[j] * _chance(kind, plain + spans * means[j], a, less, b)
                for k in range(_SIZE):
                    fit = found[k] + found[_SIZE + k] + found[2 * _SIZE + k]
                    fits[row, k] = 1.0 if kind == _UNSEEN else fit + _FLOOR
            # The law is not normalised until it is used.
            kept, fresh = (0.0, 1.0) if first[i] else (stay / total, 1 - stay)
            total, mean = 0.0, 0.0 if kind > _CELL else 1.0
            for k in range(_SIZE if first[i] else 0):
                law[k] = 0.0
            for j in range(_PARTS * _SIZE if kind > _CELL else 0):
                mean += (kept * law[j % _SIZE] + fresh * SHARES[j % _SIZE]) * shares[j] * means[j]
            for k in range(_SIZE):
                law[k] = (kept * law[k] + fresh * SHARES[k]) * fits[row, k]
                total += law[k]
            scores[draw, i] = total / mean if kind > _CELL else total
            for k in range(_SIZE if i >= cycles - keep else 0):
                laws[draw, i - cycles + keep, k] = law[k] / total
        for i in range(cycles):
            scores[draw, i] = log(scores[draw, i])


@partial(Compiled, reorder=True)
def _slopes(
    table: Array, weights: Array, kinds: Array, first: Array, slots: Array, numbers: Array
) -> Array:
    """`back` is the slope of the later scores in the level's law after a cycle."""
    each, slopes = np.empty((1, len(kinds), _SIZE)), np.zeros(table.shape)
    _run(table, kinds, first, slots, numbers, np.empty((0, 0, ROW)), np.empty(weights.shape), each)
    laws = each[0]
    work, varies, least = np.zeros((12, _PARTS * _SIZE + 1)), table.shape[1] > 1, 0.0
    shares, centres, sds, scales, means = work[0], work[1], work[2], work[3], work[4]
    chances, by_centre, by_sd = work[5], work[6], work[7]
    back, before, fits, sizes = work[8], work[9], work[10], work[11]
    for i in range(len(kinds) - 1, -1, -1):
        own, slope = table[0, i * varies], slopes[0, i * varies]
        if i == len(kinds) - 1 or (varies and is_new(table[0], i + 1)):
            least = _lay_out(own, work)
        kind, moved, stay = kinds[i], own[1] * numbers[i, 3], 0.0 if first[i] else own[3]
        low, high = numbers[i, 0] - moved, numbers[i, 1] - moved
        if kind == _CELL and high - low < _NARROW * least:
            span, middle = high - low, (low + high) / 2
            for j in range(len(chances)):
                z, width = (middle - centres[j]) * scales[j], span * scales[j]
                base, series, bend = width * _density(z), _series(z, width), width * width / 24
                along = z * (series - 2 * bend * (1 + 0.6 * bend * (z * z - 3)))
                across = 5 * series - 4 - 2 * bend * (z * z - 1)
                chances[j], by_centre[j] = base * series, base * scales[j] * along
                by_sd[j] = base * scales[j] * (z * along - across)
        else:
            spans, plain, less, high = _form(kind, low, high, numbers[i, 2], moved)
            for j in range(len(chances)):
                z, b = (low - centres[j]) * scales[j], (high - centres[j]) * scales[j]
                a, whole = z - spans * sds[j], plain + spans * means[j]
                near, far = whole * _density(a), less * _density(b)
                chances[j] = _chance(kind, whole, a, less, b)
                by_centre[j] = (near - far) * scales[j]
                by_sd[j] = (z * near - b * far) * scales[j] + spans * near
            for j in range(len(chances) if kind == _SPANNING else 0):
                beyond = means[j] * normal_tail((low - centres[j]) * scales[j] - sds[j])
                by_centre[j], by_sd[j] = by_centre[j] + beyond, by_sd[j] + beyond * sds[j]
        total, mean, level = 0.0, 0.0, weights[0, i]
        for k in range(_SIZE):
            before[k] = stay * laws[i - 1, k] + (1 - stay) * SHARES[k]
            fits[k], sizes[k] = 1.0 if kind == _UNSEEN else _FLOOR, 0.0
            for j in (k, _SIZE + k, 2 * _SIZE + k):
                fits[k] += 0.0 if kind == _UNSEEN else shares[j] * chances[j]
                sizes[k] += shares[j] * means[j]
            total, mean = total + before[k] * fits[k], mean + before[k] * sizes[k]
            level -= back[k] * laws[i, k]
        per_size, shifted = weights[0, i] / mean if kind > _CELL else 0.0, 0.0
        for k in range(_SIZE):
            back[k] = (back[k] + level) / total
        for part in range(0 if kind == _UNSEEN else _PARTS):
            by_share, by_place, by_swing, by_width = 0.0, 0.0, 0.0, 0.0
            for k in range(_SIZE):
                j = part * _SIZE + k
                fit, size = before[k] * back[k], before[k] * per_size * means[j]
                place = shares[j] * (fit * by_centre[j] - size)
                by_place, by_swing = by_place + place, by_swing + place * LEVELS[k]
                by_share += fit * chances[j] - size
                by_width += shares[j] * (fit * by_sd[j] - size * sds[j])
            shifted += by_place
            slope[2] += by_swing
            slope[4 + part] += by_share
            slope[4 + _PARTS + part] += by_place
            slope[4 + 2 * _PARTS + part] += by_width
        slope[0] += shifted
        slope[1] += shifted * numbers[i, 3]
        for k in range(_SIZE):
            by_law = back[k] * fits[k] - per_size * sizes[k]
            slope[3] += 0.0 if first[i] else by_law * (laws[i - 1, k] - SHARES[k])
            back[k] = stay * by_law
    return slopes


def _lay_out(own: Array, work: Array) -> float:
    """Every level under each normal of the noise, from a row of the table. Returns the least sd.

    There is a spare entry, since the processor takes eight at once.
    """
    for j in range(_PARTS * _SIZE):
        part, k = 4 + j // _SIZE, j % _SIZE
        centre, sd = own[0] + own[2] * LEVELS[k] + own[part + _PARTS], own[part + 2 * _PARTS]
        work[0, j], work[1, j], work[2, j], work[3, j] = own[part], centre, sd, 1 / sd
        work[4, j] = exp(centre + sd * sd / 2)
    return min(own[-3], own[-2], own[-1])


def _density(z: float) -> float:
    return exp(-z * z / 2 - LOG_ROOT_TWO_PI)


def _series(z: float, width: float) -> float:
    """A narrow cell's probability, over its width times the density at its middle."""
    z, bend = z * z, width * width / 24
    return 1 + bend * (z - 1 + 0.3 * bend * (z * (z - 6) + 3))


def _form(kind: int, low: float, high: float, width: float, moved: float) -> tuple[float, ...]:
    """A chance is (plain + spans·mean)·P(Z > a) − less·P(Z > b), with b at the edge that is last.

    What is left of a spell that was already running has density S(x)/μ. The filter divides by μ.
    """
    if kind == _ENDED:
        return 0.0, width * math.exp(-moved), 0.0, high
    return (1.0, 0.0, math.exp(low), low) if kind == _SPANNING else (0.0, 1.0, 1.0, high)


def _chance(kind: int, whole: float, a: float, less: float, b: float) -> float:
    """A cell is taken in whichever tail keeps its precision."""
    a, b = (-b, -a) if (kind == _CELL) & (a + b < 0) else (a, b)
    chance = whole * normal_tail(a) - less * normal_tail(b)
    return chance if chance > 0 else 0.0
