"""How long outages last: a histogram of log lengths, with a Pareto tail beyond the longest.

The cells are divided between short outages and long ones. Within a kind, their shares have a
Dirichlet prior, and within a cell the log length is uniform. In the last cell, which has no upper
edge, the log length exceeds the lower edge by an exponential amount whose mean is `tail`.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from upstate.data.arrays import Array
from upstate.data.record.history import Outages
from upstate.models.intensity import bands, settings

KINDS = ("short", "long")
_MARGIN = 1e-3  # in logs, so that a cell of equal lengths has a width
_TAIL_POINTS = 10  # they leave out a thousandth of the tail's chance


@dataclass(frozen=True)
class Cells:
    """Hold the cells of a histogram of log lengths of outage. The last is the unbounded tail."""

    edges: Array
    """The log of each cell's least length."""
    kind: Array
    """The kind of outage that each cell holds. It never falls from one cell to the next."""
    band: Array
    """The band of each cell. Bands divide the kinds, and a fleet's systems differ in each."""
    prior_counts: Array
    """The Dirichlet prior's count of outages in each cell."""
    depth: Array
    """The mean share of the capacity that each cell's outages lose."""

    @classmethod
    def around(cls, lengths: Array, depths: Array, borrowed: bool, fleet: bool) -> "Cells":
        """Return cells that fit outages of these lengths and depths.

        `borrowed` lengths are of other outages than those that will be counted, so every cell has
        an empty one's prior. For a `fleet`, the kinds are divided into bands.
        """
        logs = np.log(lengths)
        edges = _edges(np.sort(logs))
        cell = np.searchsorted(edges, logs, "right") - 1
        downtime = np.bincount(cell, lengths, len(edges))
        filled = downtime > 0
        prior_counts = np.where(filled & (not borrowed), settings.FILLED_CELL, settings.EMPTY_CELL)
        heaviness = usual_tail(lengths) / settings.HEAVIEST_TAIL
        prior_counts[-1] = max(settings.BEYOND_THE_LONGEST * heaviness, settings.EMPTY_CELL)
        if fleet:
            prior_counts *= settings.LENGTHS_TRUST
            kind, band = bands.of_fleet(edges, logs)
        else:
            kind = band = bands.kinds(edges, logs)
        depth = np.bincount(cell, lengths * depths)[filled[:-1]] / downtime[filled]
        return cls(edges, kind, band, prior_counts, np.interp(edges, edges[filled], depth))

    def __len__(self) -> int:
        return len(self.edges)

    @property
    def kinds(self) -> int:
        """Return the number of kinds of outage: 2 if there are short and long ones, or else 1."""
        return int(self.kind[-1]) + 1

    @cached_property
    def of_kind(self) -> Array:
        """Return a matrix of 0 and 1 that adds up the cells of each kind, shaped (cell, kind)."""
        return np.eye(self.kinds)[self.kind]

    @cached_property
    def of_band(self) -> Array:
        """Return a matrix of 0 and 1 that adds up the cells of each band, shaped (cell, band)."""
        return np.eye(self.band[-1] + 1)[self.band]

    @cached_property
    def _bounded_means(self) -> Array:
        """Return the mean length in each cell but the last, given a uniform log length in it."""
        return np.asarray(np.diff(np.exp(self.edges)) / np.diff(self.edges))

    def place(self, lengths: Array) -> Array:
        """Return the index of each length's cell. One that is below them all is in the first."""
        return np.maximum(np.searchsorted(self.edges, np.log(lengths), "right") - 1, 0)

    def outlasting(self, age: float, tail: Any, xp: Any = np) -> Any:
        """Return the chance that an outage of each cell lasts longer than `age`.

        The cells are on a new last axis, after those of `tail`, which is the mean excess in logs in
        the last cell. `xp` is NumPy or PyTensor.
        """
        log_age = np.log(age)
        bounded = np.clip((self.edges[1:] - log_age) / np.diff(self.edges), 0, 1)
        in_tail = xp.exp(-max(log_age - self.edges[-1], 0) / tail)
        return np.append(bounded, 0) + in_tail[..., None] * np.eye(len(self))[-1]

    def mean_lengths(self, tail: Array, limit: float) -> Array:
        """Return the mean length in each cell for each draw of `tail`, shaped (draw, cell).

        No outage in the tail counts for more than `limit`, since a heavy tail has no mean without.
        """
        bounded = self._bounded_means
        room = max(np.log(limit) - self.edges[-1], 0)
        growth = np.where(tail == 1, 1e-9, 1 - 1 / tail)
        in_tail = np.exp(self.edges[-1]) * (1 + np.expm1(growth * room) / growth)
        return np.column_stack([np.tile(bounded, (len(tail), 1)), in_tail])

    def typical_lengths(self, tail: Array) -> tuple[Array, Array]:
        """Return lengths that stand for the cells, and each cell's weights on them.

        The lengths are shaped (draw of `tail`, point), and the weights (cell, point).

        A bounded cell has its mean. The tail has a point for each halving of its chance.
        """
        bounded = self._bounded_means
        halvings = np.arange(_TAIL_POINTS) + 0.5
        in_tail = np.exp(self.edges[-1] + np.outer(tail, halvings) * np.log(2))
        weights = linalg.block_diag(np.eye(len(bounded)), 2 ** -(halvings + 0.5))
        return np.hstack([np.tile(bounded, (len(tail), 1)), in_tail]), weights

    def draw_shares(self, counts: Array, rng: np.random.Generator) -> Array:
        """Draw each cell's share of its kind from the Dirichlet posterior, shaped (draw, cell).

        `counts` has, for each draw, a row of the outages in each cell.
        """
        weights = rng.standard_gamma(counts + self.prior_counts) + np.finfo(float).tiny
        return np.asarray(weights / (weights @ self.of_kind)[:, self.kind])

    def draw_cell(self, weights: Array, rng: np.random.Generator) -> Array:
        """Draw the index of one cell for each row of weights, in proportion to them."""
        total = np.cumsum(weights, axis=1)
        passed = total < rng.random((len(total), 1)) * total[:, -1:]
        return np.asarray(passed.sum(axis=1))

    def draw_beyond(self, age: float, cell: Array, tail: Array, rng: np.random.Generator) -> Array:
        """Draw a whole length in each of these cells, given that it exceeds `age`.

        `cell` and `tail` have a value for each draw. The draws are stratified over the quantiles.
        """
        least = np.maximum(self.edges[cell], np.log(age))
        in_tail = cell == len(self) - 1
        room = self.edges[np.minimum(cell + 1, len(self) - 1)] - least
        share = (rng.permutation(len(cell)) + 0.5) / len(cell)
        return np.asarray(np.exp(least + np.where(in_tail, -tail * np.log(share), room * share)))


def usual_tail(lengths: Array) -> float:
    """Return the median of the prior of `tail`, from the longest of these lengths.

    It is Hill's estimate, drawn toward the heaviest tail that is allowed and never beyond it.
    """
    logs = np.log(np.sort(lengths)[-settings.TAIL_OUTAGES - 1 :])
    shown = np.sum(logs - logs[0]) / settings.HEAVIEST_TAIL
    share = (shown + settings.TAIL_PRIOR_OUTAGES) / (len(logs) - 1 + settings.TAIL_PRIOR_OUTAGES)
    return settings.HEAVIEST_TAIL * min(float(share), 1) ** settings.TAIL_THINNING


def tail_for(outages: Outages, irregular: Array, cells: Cells) -> float:
    """Return the median of the prior of `tail`, from the outages at the indices `irregular`.

    It is their `usual_tail`. It is the heaviest if there are none, or if an open one has outlasted
    the rest, which would show that their light tail is not the rule.
    """
    length = outages.length[irregular]
    if not len(length) or np.any(np.log(length[outages.running[irregular]]) > cells.edges[-1]):
        return settings.HEAVIEST_TAIL
    return usual_tail(length)


def _edges(logs: Array) -> Array:
    """Return the lower edges of cells of about one width, for sorted log lengths.

    A wide gap between the lengths is one cell, and the last edge begins the tail.

    Each ends where its lengths do, so that heaps, as from polling, stay where they are.
    """
    width = settings.CELL_WIDTH
    first = np.diff(np.floor((logs[-1] - logs) / width + 1e-6), prepend=-1) != 0
    lows, highs = logs[first] - _MARGIN, logs[np.roll(first, -1)] + _MARGIN
    edges = [lows[0]]
    for high, low in zip(highs[:-1], lows[1:], strict=True):
        if low - high < width:
            edges.append((high + low) / 2)
        else:
            edges += [high, low]
    return np.array([*edges, highs[-1]])
