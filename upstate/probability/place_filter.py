"""The filter for a rounded EAR(1) series: where in its cell does each true time lie?

With no innovation X_n = ρX_(n−1) exactly, so a run of such steps pins down a time's place within
its cell, and ρ with it. The filter holds the place's law as a histogram with moving edges. A step
scales the edges by ρ, adds the innovation, and keeps the part that falls in the next cell. Each
bin's mass is exact given the last histogram, and the only approximation is to take a bin as flat.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from upstate.data.cycles import Array
from upstate.probability.cells import Cells
from upstate.probability.compiled import Compiled, native

_MOST_BINS, _MOST_PIECES = 14, 8
_BINS = (4, _MOST_BINS + _MOST_PIECES + 2)


def filter_places(mean: Array, rho: Array, cells: Cells, begins: Array) -> tuple[Array, Array]:
    """Each cell's log-probability given those before it, and the mean of the last true time.

    `begins` is True where a series starts anew. It does so too after an impossible step.
    """
    mean, rho = (np.array(v, float, order="C") for v in np.broadcast_arrays(mean, rho))
    scores, last = np.empty((len(mean), len(begins))), np.empty((len(mean), 1))
    _run(mean, rho, cells.low, cells.reach, _pieces(cells), begins, np.zeros(_BINS), scores, last)
    return scores, last


def native_filter(series: Iterable[tuple[Cells, Array]]) -> Any:
    """The scores of several series, summed, as `Kernel.native`. Means come first, and then ρs."""
    rows = [(cells.low, cells.reach, _pieces(cells), begins) for cells, begins in series]
    run, (low, reach, pieces, begins) = _run.native(), map(np.array, zip(*rows, strict=True))

    def logp(values: Array) -> Array:
        (count, cycles), draws = low.shape, values.shape[1]
        total, scores, bins = np.zeros((cycles, draws)), np.empty((1, cycles)), np.zeros(_BINS)
        mean, rho, last = np.empty((1, 1)), np.empty((1, 1)), np.empty((1, 1))
        for k in range(count):
            for draw in range(draws):
                own = values[k, draw], values[count + k, draw]
                if draw == 0 or own != (mean[0, 0], rho[0, 0]):
                    mean[0, 0], rho[0, 0] = own
                    run(mean, rho, low[k], reach[k], pieces[k], begins[k], bins, scores, last)
                for i in range(cycles):
                    total[i, draw] += scores[0, i]
        return total

    return native(logp)


def _pieces(cells: Cells) -> Array:
    """A coarse cell is cut into a few bins, since the density falls across it."""
    pieces = np.minimum(np.ceil(14 * cells.width / cells.scale), _MOST_PIECES)
    return np.where(cells.bounded, 1, pieces)


@Compiled
def _run(
    means: Array,
    rhos: Array,
    low: Array,
    reach: Array,
    pieces: Array,
    begins: Array,
    bins: Array,
    scores: Array,
    last: Array,
) -> None:
    # Rows `old` and `old + 2` of `bins` hold the last histogram's widths and masses.
    varies, t, lands, clears = means.shape[1] > 1, 0.0, 0.0, 1.0
    for draw in range(len(means)):
        old, count, start = 0, 0, 0.0
        for i in range(len(low)):
            mean, rho = means[draw, i * varies], rhos[draw, i * varies]
            impossible = not begins[i] and rho * start >= low[i] + reach[i]
            if begins[i] or impossible:
                rho, count, bins[old, 0], bins[old + 2, 0] = 0.0, 1, 0.0, 1.0
            new, made, total, log_scale = 1 - old, 0, 0.0, 0.0
            at = rho * start - low[i]  # measured from the cell's low edge
            start = low[i] + (at if at > 0 else 0.0)
            step = reach[i] / pieces[i]
            edge = 0.0 if at < 0 else math.floor(at / step) + 1.0
            # The chance that ρX lies below `at`, and that an innovation would carry it past.
            passing = 0.0
            for k in range(count + 1):
                width = rho * bins[old, k] if k < count else math.inf
                mass = bins[old + 2, k] if k < count else 0.0
                if k == count and edge == 0:  # all of ρX lies below the cell
                    log_scale, at, edge = at / mean, 0.0, 1.0
                while edge <= pieces[i]:
                    room = edge * step - at
                    whole = width < room
                    length = width if whole else room
                    share = mass if whole or width <= 0 else mass * (length / width)
                    if not -1e-13 * t <= length / mean - t <= 1e-13 * t:  # most bins are alike
                        t = length / mean
                        lands = -math.expm1(-t)
                        clears = lands / t if t > 1e-12 else 1.0
                    if edge > 0:
                        found = (1 - rho) * passing * lands + share * (1 - (1 - rho) * clears)
                        bins[new, made], bins[new + 2, made] = length, found
                        made, total = made + 1, total + found
                    passing = passing * (1 - lands) + share * clears
                    if whole:
                        at += length
                        break
                    at, edge, width, mass = edge * step, edge + 1, width - length, mass - share
            if impossible or not total > 0:
                scores[draw, i] = -math.inf
            else:
                scores[draw, i] = math.log(total) + log_scale
            while made > _MOST_BINS:  # merge the two neighbours whose merging moves least mass
                best, least = 0, math.inf
                for k in range(made - 1):
                    moved = (
                        bins[new + 2, k] * bins[new, k + 1] - bins[new + 2, k + 1] * bins[new, k]
                    )
                    if abs(moved) < least:
                        best, least = k, abs(moved)
                made -= 1
                for row in (new, new + 2):
                    bins[row, best] += bins[row, best + 1]
                    for k in range(best + 1, made):
                        bins[row, k] = bins[row, k + 1]
            for k in range(made):
                bins[new + 2, k] /= total
            old, count = new, made
        last[draw, 0] = 0.0
        for k in range(count):
            last[draw, 0] += bins[old + 2, k] * (start + bins[old, k] / 2)
            start += bins[old, k]
