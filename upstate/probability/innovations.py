"""Quadrature over the pairs of innovations that would put a BEAR(1) cycle in its cells."""

from itertools import product
from typing import NamedTuple

import numpy as np

from upstate.data.cycles import Array, Spells
from upstate.probability import quadrature
from upstate.probability.arrays import Sums
from upstate.probability.cells import Cells

_TAIL_PANELS = np.array([0, 0.02, 0.06, 0.2, 0.5, 1, 2, 4, 8, 16, 40])


class Terms(NamedTuple):
    """The nodes of some cycles, all of one kind."""

    first: bool
    """Whether the cycles begin a series, and so carry nothing."""
    joint: bool
    """Whether both spells' starts were seen. If not, the two are taken to be independent."""
    sums: Sums
    x: Array
    y: Array
    root: Array
    """√(xy)."""
    log_weight: Array
    carried: Array
    """2·I1 + I2."""
    x_ended: Array
    y_ended: Array

    @classmethod
    def of(
        cls, up: Spells, down: Spells, resolution: float, rows: Array, first: bool, joint: bool
    ) -> "Terms":
        carries = (False,) if first else (True, False)
        rules = [{c: _innovations(s, resolution, c, joint) for c in carries} for s in (up, down)]
        terms = [
            [*(pairs := _pairs(rules[0][i], rules[1][j], rows)), np.full(len(pairs[0]), 2 * i + j)]
            for i, j in product(carries, carries)
        ]
        fields = [np.concatenate(field) for field in zip(*terms, strict=True)]
        order = np.argsort(fields[0], kind="stable")
        row, x, y, weight, carried = (field[order] for field in fields)
        ended = (spells.complete[row] * 1.0 for spells in (up, down))
        return cls(first, joint, Sums(row), x, y, np.sqrt(x * y), np.log(weight), carried, *ended)


def _innovations(
    spells: Spells, resolution: float, carried: bool, joint: bool
) -> tuple[Array, Array]:
    """Nodes and weights over the innovations that would put each time in its cell.

    Where a time is only bounded below, a joint rule covers the tail. Otherwise its one node is the
    bound, at which the survival function is to be taken.
    """
    cells = Cells.of(spells, resolution)
    order = 1 + int(np.searchsorted([0.01, 0.12, 0.4, 1.0, 2.0], resolution / cells.scale))
    last_width = np.roll(cells.width, 1)[:, None] * carried
    gap = (cells.low - np.roll(cells.low, 1) * carried)[:, None]
    width = cells.width[:, None]
    if carried:
        # The last time is uniform in its cell, so the innovation is weighed by a trapezoid.
        corners = np.sort(np.hstack([-last_width, 0 * width, width - last_width, width]), axis=1)
        offsets, weights = quadrature.on_panels(np.maximum(corners, -gap), order + 1)
        overlap = np.minimum(offsets + last_width, width) - np.maximum(offsets, 0)
        offsets, weights = quadrature.compress(
            offsets, weights * np.maximum(overlap, 0) / last_width, order
        )
    else:
        offsets, weights = quadrature.on_panels(np.hstack([0 * width, width]), order)
    nodes = np.maximum(gap + offsets, 0)
    weights = np.where(cells.bounded[:, None] | (weights < 1e-9 * width), 0, weights)
    if not cells.bounded.any():
        return nodes, weights
    tail = (
        quadrature.on_panels(cells.scale * _TAIL_PANELS, 4) if joint else (np.zeros(1), np.ones(1))
    )
    bound = np.maximum(gap - last_width / 2, 0)
    return np.hstack([nodes, bound + tail[0]]), np.hstack(
        [weights, cells.bounded[:, None] * tail[1]]
    )


def _pairs(up: tuple[Array, Array], down: tuple[Array, Array], rows: Array) -> list[Array]:
    """Every pair of an up node and a down node in these cycles: row, both nodes, and weight."""
    row_up, node_up = np.nonzero(up[1][rows])
    row_down, node_down = np.nonzero(down[1][rows])
    count = np.bincount(row_down, minlength=len(rows))
    times = count[row_up]
    within = np.arange(times.sum()) - np.repeat(np.cumsum(times) - times, times)
    row, i = rows[np.repeat(row_up, times)], np.repeat(node_up, times)
    j = node_down[np.repeat((np.cumsum(count) - count)[row_up], times) + within]
    return [row, up[0][row, i], down[0][row, j], up[1][row, i] * down[1][row, j]]
