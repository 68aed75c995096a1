"""The forward filter for log times that have a hidden level, under a mixture of normals.

The level is held on a grid: see `level_grid`. After each cycle it stays with some chance, and is
otherwise drawn afresh. So a step is p ← stay·p + (1 − stay)·π, which costs one pass over the grid.
The gradient costs one more pass, from the last cycle to the first.

The filter's parameters are a table, whose columns `level_tables` names. They are the location; the
link, by which it moves with what a cell is set against; the swing; the chance of staying; the grid,
in standardised levels; and the three normals' shares, centres and standard deviations. Where they
change from cycle to cycle, a series keeps the grid of its first.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from upstate.data.arrays import Array
from upstate.data.record.cycles import Spells
from upstate.probability.arrays import LOG_ROOT_TWO_PI, distinct_rows
from upstate.probability.cells import Cells
from upstate.probability.compiled import Compiled
from upstate.probability.elementary import exp, log, normal_tail
from upstate.probability.functions import is_tensor
from upstate.probability.level_grid import MOST_POINTS, count_points, weigh
from upstate.probability.level_tables import (
    CENTRE,
    GAP,
    LINK,
    LOCATION,
    LOWEST,
    NARROW_IN_STEPS,
    OPEN,
    PARTS,
    SD,
    SHARE,
    STAY,
    SWING,
    look_up,
    tabulate,
)
from upstate.probability.loops import NEARBY, Loop, is_new

_UNSEEN, _CELL, _ENDED, _SPANNING = range(4)
_FLOOR = 1e-290
_TELLING = 1000  # cycles, before which a record says no more of the present level
_MANY = 30  # distinct cells, from which the samplers' draws are scored from tables
_NARROW = 0.3  # standard deviations. A narrower cell is scored by a series about its middle.


class LogCells(NamedTuple):
    """Hold one series' cells, the intervals in which its times lie, on the log scale."""

    kind: Array
    first: Array
    slot: Array
    """Where the chances of a cell are kept, if it comes again: from 1, and negative at first."""
    numbers: Array
    """A row for each cell: its low and high edges, its width on the scale of time, and the value
    that its location is set against."""

    @classmethod
    def of(cls, spells: Spells, resolution: float, first: Array, against: Array) -> "LogCells":
        """Return the spells' cells on the log scale, with a shared slot for those that repeat.

        `first` marks each system's first cycle. `against` is the value for each cycle by which the
        link moves its location.
        """
        cells = Cells.of(spells, resolution)
        start_unseen = spells.present & ~spells.start_seen
        kind = np.where(spells.complete | (spells.length > 0), _CELL, _UNSEEN)
        kind[start_unseen] = np.where(spells.end_seen[start_unseen], _ENDED, _SPANNING)
        with np.errstate(divide="ignore"):
            low = np.maximum(np.log(cells.low), -1e6)
        high = np.where(cells.bounded, 1e6, np.log(cells.low + cells.width))
        numbers = np.column_stack([low, high, cells.width, against * (kind != _UNSEEN)])
        earliest, distinct = distinct_rows(kind, *numbers.T)
        repeats = np.bincount(distinct) > 1
        slot = np.where(repeats, np.cumsum(repeats), 0)[distinct]
        slot[earliest] *= -1
        return cls(kind, np.array(first), slot, numbers)

    def latest(self) -> "LogCells":
        """Return enough of the last cells to give the level's law after them."""
        if len(self.kind) <= _TELLING:
            return self
        kind, _, slot, numbers = (values[-_TELLING:] for values in self)
        return LogCells(kind, np.append(True, self.first[1 - _TELLING :]), 0 * slot, numbers)


class Filtered(NamedTuple):
    """Hold the hidden level's distribution on its grid, after each of some cycles."""

    laws: Array
    """Shaped (draws, cycles, points)."""
    levels: Array
    """The standardised level of each point, shaped (draws, points)."""
    weights: Array
    """The law of a fresh level, of the same shape."""


def level_logp(table: Array, cells: LogCells) -> Array:
    """Return each cell's log-probability given those before it, shaped (draws, cycles).

    `table` has the filter's parameters, shaped (draws, cycles or 1, columns). Where a gradient is
    wanted, the filter runs as a `Loop`.
    """
    if is_tensor(table) or NEARBY.get():
        return Loop(_scores, _slopes, summed=True)(table, *cells)
    return _filter(table, cells, np.empty((len(table), 0, 0)))


def level_laws(table: Array, cells: LogCells, keep: int) -> Filtered:
    """Return the level's law after each of the last `keep` cycles.

    The parameters must be the same in every cycle.
    """
    levels, weights = _points(table)
    laws = np.zeros((len(table), keep, levels.shape[1]))
    _filter(table, cells, laws)
    return Filtered(laws, levels, weights)


def _filter(table: Array, cells: LogCells, laws: Array) -> Array:
    """Run the forward filter, and return each cell's log-probability, shaped (draws, cycles).

    `laws`, shaped (draws, last cycles, points), is filled with the level's law after those cycles.
    Many distinct cells are scored by interpolation, but a single draw exactly, as it is in a graph.
    """
    to_interpolate = cells.numbers[(cells.kind == _CELL) & (cells.slot <= 0)]
    if len(table) == 1 or table.shape[1] > 1 or len(to_interpolate) < _MANY:
        to_interpolate = to_interpolate[:0]
    scores = np.empty((len(table), len(cells.kind)))
    _run(table, *cells, to_interpolate, scores, laws)
    return scores


@Compiled
def _points(table: Array) -> tuple[Array, Array]:
    """Return each draw's levels and their weights, with as many points as any draw has."""
    most = 0
    for draw in range(len(table)):
        most = max(most, count_points(table[draw, 0, GAP]))
    levels, weights = np.zeros((len(table), most)), np.zeros((len(table), most))
    for draw in range(len(table)):
        params = table[draw, 0]
        weigh(params[LOWEST], params[GAP], levels[draw], weights[draw], np.empty(most))
    return levels, weights


@Compiled
def _scores(table: Array, kinds: Array, first: Array, slots: Array, numbers: Array) -> Array:
    """Return each cell's exact log-probability given those before it, shaped (draws, cycles)."""
    scores, laws = np.empty((len(table), len(kinds))), np.empty((len(table), 0, 0))
    _run(table, kinds, first, slots, numbers, np.empty((0, 4)), scores, laws)
    return scores


@partial(Compiled, reorder=True)
def _run(
    table: Array,
    kinds: Array,
    first: Array,
    slots: Array,
    numbers: Array,
    to_interpolate: Array,
    scores: Array,
    laws: Array,
) -> None:
    """Run the forward filter over the hidden level's grid, and fill `scores` and `laws`.

    `table` has the parameters, shaped (draws, cycles or 1, columns). The next four arguments are
    the fields of `LogCells`. `to_interpolate` has the numbers of the cells to score from a table of
    the noise, and is empty if all are to be scored exactly.

    `scores`, shaped (draws, cycles), gets each cell's log-probability given those before it.
    `laws`, shaped (draws, last cycles, points), gets the level's law after each of those cycles.
    """
    keep, cycles, varies = laws.shape[1], len(kinds), table.shape[1] > 1
    last_slot = 0
    for slot in slots:  # `slots.max()` would take a second longer to compile
        last_slot = max(last_slot, slot)
    likelihoods, work = np.empty((last_slot + 1) * MOST_POINTS), _workspace(10)
    shares, centres, sds, scales, means = work[0], work[1], work[2], work[3], work[4]
    levels, weights, unused, terms, law = work[5], work[6], work[7], work[8], work[9]
    for draw in range(len(table) if cycles else 0):
        total, link, stay, least_sd = 1.0, 0.0, 0.0, 0.0
        count = count_points(table[draw, 0, GAP])
        tails, densities, origin, step = tabulate(table[draw, 0], count, to_interpolate)
        tabulated, per_step = len(tails) > 0, 1 / step
        for i in range(cycles):
            if i == 0 or (varies and (first[i] or is_new(table[draw], i))):
                params = table[draw, i]
                if first[i]:
                    count = weigh(params[LOWEST], params[GAP], levels, weights, unused)
                link, stay = params[LINK], params[STAY]
                least_sd = _lay_out(params, levels, count, work)
            # The cell's likelihood under each level, unless it is kept from an earlier cycle.
            kind = kinds[i]
            slot = 0 if varies else slots[i]
            begin, shift = abs(slot) * count, link * numbers[i, 3]
            low, high = numbers[i, 0] - shift, numbers[i, 1] - shift
            if slot <= 0 and kind == _CELL and tabulated:
                for k in range(np.uint64(count)):
                    likelihoods[np.uint64(begin) + k] = 1.0 if low < -OPEN else 0.0
                if high - low < NARROW_IN_STEPS * step:
                    place = ((low + high) / 2 - origin) * per_step
                    look_up(densities, place, high - low, likelihoods, begin, count)
                else:
                    if low > -OPEN:
                        look_up(tails, (low - origin) * per_step, 1.0, likelihoods, begin, count)
                    if high < OPEN:
                        look_up(tails, (high - origin) * per_step, -1.0, likelihoods, begin, count)
            elif slot <= 0:
                if kind == _CELL and high - low < _NARROW * least_sd:
                    span, middle = high - low, (low + high) / 2
                    for j in range(PARTS * count):
                        z, width = (middle - centres[j]) * scales[j], span * scales[j]
                        terms[j] = shares[j] * width * _series(z, width) * _density(z)
                elif kind != _UNSEEN:
                    spans, plain, less, high = _form(kind, low, high, numbers[i, 2], shift)
                    for j in range(PARTS * count):
                        a = (low - centres[j]) * scales[j] - spans * sds[j]
                        b = (high - centres[j]) * scales[j]
                        terms[j] = shares[j] * _chance(kind, plain + spans * means[j], a, less, b)
                for k in range(count):
                    likelihood = terms[k] + terms[count + k] + terms[2 * count + k]
                    likelihoods[begin + k] = 1.0 if kind == _UNSEEN else likelihood
            # Let the level stay or move, and weigh it by the cell. The law is not normalised until
            # it is used. A spell whose start was not seen is divided by the mean time.
            kept, fresh = (0.0, 1.0) if first[i] else (stay / total, 1 - stay)
            total, mean = 0.0, 0.0
            for k in range(count if first[i] else 0):
                law[k] = 0.0
            for part in range(PARTS if kind > _CELL else 0):
                for k in range(count):
                    j = part * count + k
                    mean += (kept * law[k] + fresh * weights[k]) * shares[j] * means[j]
            for k in range(np.uint64(count)):
                likelihood = likelihoods[np.uint64(begin) + k]
                likelihood = likelihood if likelihood > _FLOOR else _FLOOR
                law[k] = (kept * law[k] + fresh * weights[k]) * likelihood
                total += law[k]
            scores[draw, i] = total / mean if kind > _CELL else total
            for k in range(count if i >= cycles - keep else 0):
                laws[draw, i - cycles + keep, k] = law[k] / total
        for i in range(cycles):
            scores[draw, i] = log(scores[draw, i])


@partial(Compiled, reorder=True)
def _slopes(
    table: Array, by_score: Array, kinds: Array, first: Array, slots: Array, numbers: Array
) -> Array:
    """Return the gradient of Σ by_score·score in the table of one draw, by a backward pass.

    `back` is the slope of the later scores in the level's law after a cycle.
    """
    all_laws, slopes = np.empty((1, len(kinds), MOST_POINTS)), np.zeros(table.shape)
    _run(table, kinds, first, slots, numbers, np.empty((0, 4)), np.empty(by_score.shape), all_laws)
    laws, work, varies = all_laws[0], _workspace(17), table.shape[1] > 1
    shares, centres, sds, scales, means = work[0], work[1], work[2], work[3], work[4]
    levels, weights, weight_slopes = work[5], work[6], work[7]
    chances, by_centre, by_sd = work[8], work[9], work[10]
    back, before, fits, sizes = work[11], work[12], work[13], work[14]
    by_level, by_weight = work[15], work[16]  # summed over a series
    least_sd, count = 0.0, 0
    for i in range(len(kinds) - 1, -1, -1):
        params, slope = table[0, i * varies], slopes[0, i * varies]
        ends_a_series = i == len(kinds) - 1 or first[i + 1]
        if ends_a_series:
            begins = i
            while not first[begins]:
                begins -= 1
            opening = table[0, begins * varies]
            count = weigh(opening[LOWEST], opening[GAP], levels, weights, weight_slopes)
            back[:], by_level[:], by_weight[:] = 0.0, 0.0, 0.0
        if i == len(kinds) - 1 or (varies and (ends_a_series or is_new(table[0], i + 1))):
            least_sd = _lay_out(params, levels, count, work)
        kind, shift = kinds[i], params[LINK] * numbers[i, 3]
        stay = 0.0 if first[i] else params[STAY]
        low, high = numbers[i, 0] - shift, numbers[i, 1] - shift
        if kind == _CELL and high - low < _NARROW * least_sd:
            span, middle = high - low, (low + high) / 2
            for j in range(PARTS * count):
                z, width = (middle - centres[j]) * scales[j], span * scales[j]
                base, series, bend = width * _density(z), _series(z, width), width * width / 24
                along = z * (series - 2 * bend * (1 + 0.6 * bend * (z * z - 3)))
                across = 5 * series - 4 - 2 * bend * (z * z - 1)
                chances[j], by_centre[j] = base * series, base * scales[j] * along
                by_sd[j] = base * scales[j] * (z * along - across)
        else:
            spans, plain, less, high = _form(kind, low, high, numbers[i, 2], shift)
            for j in range(PARTS * count):
                z, b = (low - centres[j]) * scales[j], (high - centres[j]) * scales[j]
                a, whole = z - spans * sds[j], plain + spans * means[j]
                near, far = whole * _density(a), less * _density(b)
                chances[j] = _chance(kind, whole, a, less, b)
                by_centre[j] = (near - far) * scales[j]
                by_sd[j] = (z * near - b * far) * scales[j] + spans * near
            for j in range(PARTS * count if kind == _SPANNING else 0):
                beyond = means[j] * normal_tail((low - centres[j]) * scales[j] - sds[j])
                by_centre[j], by_sd[j] = by_centre[j] + beyond, by_sd[j] + beyond * sds[j]
        for k in range(count):
            last = 0.0 if first[i] else laws[i - 1, k]
            before[k] = stay * last + (1 - stay) * weights[k]
            fits[k], sizes[k] = 1.0 if kind == _UNSEEN else _FLOOR, 0.0
        for part in range(0 if kind == _UNSEEN else PARTS):
            for k in range(count):
                j = part * count + k
                fits[k] += shares[j] * chances[j]
                sizes[k] += shares[j] * means[j]
        total, mean, level = 0.0, 0.0, by_score[0, i]
        for k in range(count):
            total, mean = total + before[k] * fits[k], mean + before[k] * sizes[k]
            level -= back[k] * laws[i, k]
        per_size, shifted = by_score[0, i] / mean if kind > _CELL else 0.0, 0.0
        for k in range(count):
            back[k] = (back[k] + level) / total
        for part in range(0 if kind == _UNSEEN else PARTS):
            by_share, by_place, by_swing, by_width = 0.0, 0.0, 0.0, 0.0
            for k in range(count):
                j = part * count + k
                fit, size = before[k] * back[k], before[k] * per_size * means[j]
                place = shares[j] * (fit * by_centre[j] - size)
                by_place, by_swing = by_place + place, by_swing + place * levels[k]
                by_level[k] += place * params[SWING]
                by_share += fit * chances[j] - size
                by_width += shares[j] * (fit * by_sd[j] - size * sds[j])
            shifted += by_place
            slope[SWING] += by_swing
            slope[SHARE + part] += by_share
            slope[CENTRE + part] += by_place
            slope[SD + part] += by_width
        slope[LOCATION] += shifted
        slope[LINK] += shifted * numbers[i, 3]
        for k in range(count):
            by_law = back[k] * fits[k] - per_size * sizes[k]
            slope[STAY] += 0.0 if first[i] else by_law * (laws[i - 1, k] - weights[k])
            by_weight[k] += (1 - stay) * by_law
            back[k] = stay * by_law
        if first[i]:
            on_average = np.sum(by_weight[:count] * weights[:count])  # the weights sum to 1
            for k in range(count):
                by_z = by_level[k] + (by_weight[k] - on_average) * weight_slopes[k]
                slope[LOWEST] += by_z
                slope[GAP] += by_z * k
    return slopes


def _workspace(rows: int) -> Array:
    """Return rows of zeros, with an entry for each level under each normal of the noise."""
    return np.zeros((rows, PARTS * MOST_POINTS))


def _lay_out(params: Array, levels: Array, count: int, work: Array) -> float:
    """Fill `work` for every level under each normal of the noise, and return the least sd.

    `params` is a row of the table. The five rows filled are the share, centre, sd, 1/sd and mean
    time.
    """
    for part in range(PARTS):
        share, sd = params[SHARE + part], params[SD + part]
        for k in range(count):
            j, centre = part * count + k, params[LOCATION] + params[SWING] * levels[k]
            centre += params[CENTRE + part]
            work[0, j], work[1, j], work[2, j], work[3, j] = share, centre, sd, 1 / sd
            work[4, j] = exp(centre + sd * sd / 2)
    return min(params[SD], params[SD + 1], params[SD + 2])


def _density(z: float) -> float:
    """Return the standard normal density at z."""
    return exp(-z * z / 2 - LOG_ROOT_TWO_PI)


def _series(z: float, width: float) -> float:
    """Return a narrow cell's probability, over its width times the density at its middle."""
    z, bend = z * z, width * width / 24
    return 1 + bend * (z - 1 + 0.3 * bend * (z * (z - 6) + 3))


def _form(kind: int, low: float, high: float, width: float, shift: float) -> tuple[float, ...]:
    """Return `spans`, `plain`, `less` and the last edge, which give this kind of cell its chance.

    The chance is (plain + spans·mean)·P(Z > a) − less·P(Z > b), with b at that edge.

    What is left of a spell that was already running has density S(x)/μ. The filter divides by μ.
    """
    if kind == _ENDED:
        return 0.0, width * math.exp(-shift), 0.0, high
    return (1.0, 0.0, math.exp(low), low) if kind == _SPANNING else (0.0, 1.0, 1.0, high)


def _chance(kind: int, whole: float, a: float, less: float, b: float) -> float:
    """Return whole·P(Z > a) − less·P(Z > b), in whichever tail keeps a cell's precision."""
    a, b = (-b, -a) if (kind == _CELL) & (a + b < 0) else (a, b)
    chance = whole * normal_tail(a) - less * normal_tail(b)
    return chance if chance > 0 else 0.0
