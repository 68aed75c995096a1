"""The filter for a rounded EAR(1) series: where in its cell does each true time lie?

With no innovation X_n = ρX_(n−1) exactly, so a run of such steps pins down a time's place within
its cell, and ρ with it. The filter holds the place's law as a histogram with moving edges. A step
scales the edges by ρ, adds the innovation, and keeps the part that falls in the next cell. Each
bin's mass is exact given the last histogram, and the only approximation is to take a bin as flat.

The same loop gives the gradient, by a complex step. So it compares real parts only.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from upstate.data.arrays import Array
from upstate.probability.cells import Cells
from upstate.probability.compiled import Compiled
from upstate.probability.functions import stack
from upstate.probability.loops import STEP, Loop

_MOST_BINS, _MOST_PIECES = 14, 8
_BINS = (4, _MOST_BINS + _MOST_PIECES + 2)
_ALIKE = 1e-13  # the relative difference within which two bins are of one length

gives_last = False  # each compiled version of `_run` binds this


class Places(NamedTuple):
    """Hold one EAR(1) series' cells, for the filter over where in its cell each true time lies."""

    low: Array
    reach: Array
    pieces: Array
    """A coarse cell is cut into a few bins, since the density falls across it."""
    begins: Array
    """True where a series starts anew. It does so too after an impossible step."""

    @classmethod
    def of(cls, cells: Cells, begins: Array) -> "Places":
        """Return the cells with the number of bins for each.

        `begins` marks where a series starts.
        """
        pieces = np.minimum(np.ceil(14 * cells.width / cells.scale), _MOST_PIECES)
        return cls(cells.low, cells.reach, np.where(cells.bounded, 1, pieces), begins)

    def logp(self, mean: Array, rho: Array) -> Array:
        """Return each cell's log-probability given those before it, shaped (draws, cycles)."""
        return Loop(_scores, _slopes)(stack([mean, rho]), *self)

    def last(self, mean: Array, rho: Array) -> Array:
        """Return the mean of the last true time given all the cells, as a column of draws."""
        return _last_times(stack([mean, rho]), *self)


@Compiled
def _slopes(
    table: Array, weights: Array, low: Array, reach: Array, pieces: Array, begins: Array
) -> Array:
    """Return the gradient of Σ weights·`_scores` in the table of one draw, by a complex step.

    One cycle's own parameters are felt only up to the next sure innovation, at which the filter
    forgets the past. So it is run from the one before to that one.
    """
    slopes, rows = np.zeros(table.shape), table.shape[1]
    for row in range(rows):
        a, b = max(row - 1, 0), row + 1 if rows > 1 else len(low)
        while a > 0 and not (begins[a] or table[0, a, 1] * (low[a - 1] + reach[a - 1]) < low[a]):
            a -= 1
        while b < len(low):
            b += 1
            if begins[b - 1] or table[0, b - 1, 1] * (low[b - 2] + reach[b - 2]) < low[b - 1]:
                break
        for k in range(2):
            moved = table[:, a:b].astype(np.complex128)
            moved[0, row - a, k] += STEP * 1j
            scores = _scores(moved, low[a:b], reach[a:b], pieces[a:b], begins[a:b])
            for i in range(row, b):
                slopes[0, row, k] += weights[0, i] * scores[0, i - a].imag / STEP
    return slopes


def _inverse(x: Any) -> Any:
    """Return 1/x, to first order in its imaginary part, without a complex division."""
    return (1 - (x - x.real) * (1 / x.real)) * (1 / x.real)


def _passage(t: Any) -> tuple[Any, Any]:
    """Return the chances that an innovation lands in a bin, and that it clears the bin.

    The first is from the bin's low edge, and the second from a random place within it. `t` is the
    bin's length over the innovation's mean.
    """
    landed = -math.expm1(-t.real)
    lands = landed + (1 - landed) * (t - t.real)
    return lands, lands * _inverse(t) if t.real > 1e-5 else 1 - t * (0.5 - t * (1 / 6))


def _run(table: Array, low: Array, reach: Array, pieces: Array, begins: Array) -> Array:
    """Run the filter, and return each cell's log-probability given those before it.

    `table` has the mean and ρ, shaped (draws, cycles or 1, 2). The rest are the fields of `Places`.
    The result is shaped (draws, cycles) or, with `gives_last`, is a column of last true times.
    """
    scores, varies = np.empty((len(table), len(low)), table.dtype), table.shape[1] > 1
    last = np.zeros((len(table), 1), table.dtype)
    # Rows `old` and `old + 2` of `bins` hold the last histogram's widths and masses.
    bins = np.zeros(_BINS, table.dtype)
    # Most bins are alike, so the latest t is kept with its `_passage`: one within ρX, one past it.
    known = np.zeros((2, 3), table.dtype)
    known[0, 2] = known[1, 2] = 1.0
    for draw in range(len(table)):
        old, count, start = 0, 0, 0.0
        for i in range(len(low)):
            rate, rho = _inverse(table[draw, i * varies, 0]), table[draw, i * varies, 1]
            anew = begins[i] or i == 0
            impossible = not anew and (rho * start).real >= low[i] + reach[i]
            if anew or impossible:
                rho, count, bins[old, 0], bins[old + 2, 0] = 0.0, 1, 0.0, 1.0
            new, made, total, log_scale = 1 - old, 0, 0.0, 0.0
            at = rho * start - low[i]  # measured from the cell's low edge
            start = low[i] + (at if at.real > 0 else 0.0)
            step = reach[i] / pieces[i]
            edge = 0.0 if at.real < 0 else np.floor(at.real / step) + 1.0
            # The chance that ρX lies below `at`, and that an innovation would carry it past.
            passing = 0.0
            for k in range(count + 1):
                width = rho * bins[old, k] if k < count else math.inf
                mass = bins[old + 2, k] if k < count else 0.0
                if k == count and edge == 0:  # all of ρX lies below the cell
                    log_scale, at, edge = at * rate, 0.0, 1.0
                while edge <= pieces[i]:
                    room = edge * step - at
                    whole = width.real < room.real
                    length, share = width if whole else room, mass
                    if not whole and k < count and width.real > 0:
                        share = mass * length * _inverse(width)
                    t, past = length * rate, np.int64(k == count)
                    gap = t - known[past, 0]
                    if not (
                        abs(gap.real) <= _ALIKE * t.real and abs(gap.imag) <= _ALIKE * abs(t.imag)
                    ):
                        known[past, 0] = t
                        known[past, 1], known[past, 2] = _passage(t)
                    lands, clears = known[past, 1], known[past, 2]
                    if edge > 0:
                        bin_mass = (1 - rho) * passing * lands + share * (1 - (1 - rho) * clears)
                        bins[new, made], bins[new + 2, made] = length, bin_mass
                        made, total = made + 1, total + bin_mass
                    passing = passing * (1 - lands) + share * clears
                    if whole:
                        at += length
                        break
                    at, edge, width, mass = edge * step, edge + 1, width - length, mass - share
            scores[draw, i], per_total = -math.inf, _inverse(total)
            if total.real > 0 and not impossible:
                scores[draw, i] = (
                    math.log(total.real) + (total - total.real) * per_total + log_scale
                )
            while made > _MOST_BINS:  # merge the two neighbours whose merging moves least mass
                best, least = 0, math.inf
                for k in range(made - 1):
                    moved = (
                        bins[new + 2, k] * bins[new, k + 1] - bins[new + 2, k + 1] * bins[new, k]
                    )
                    if abs(moved.real) < least:
                        best, least = k, abs(moved.real)
                made -= 1
                for row in (new, new + 2):
                    bins[row, best] += bins[row, best + 1]
                    for k in range(best + 1, made):
                        bins[row, k] = bins[row, k + 1]
            for k in range(made):
                bins[new + 2, k] *= per_total
            old, count = new, made
        for k in range(count):
            last[draw, 0] += bins[old + 2, k] * (start + 0.5 * bins[old, k])
            start += bins[old, k]
    return last if gives_last else scores


_scores = Compiled(_run, gives_last=False)
_last_times = Compiled(_run, gives_last=True)
