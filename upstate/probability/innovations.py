"""Quadrature over the pairs of innovations that would put a BEAR(1) cycle in its cells."""

from itertools import product
from typing import NamedTuple

import numpy as np

from upstate.data.arrays import Array
from upstate.data.record.cycles import Cycles, Spells
from upstate.probability import quadrature
from upstate.probability.cells import Cells

_TAIL_PANELS = np.array([0, 0.02, 0.06, 0.2, 0.5, 1, 2, 4, 8, 16, 40])


class Terms(NamedTuple):
    """Each cycle's nodes, end to end."""

    cycles: Array
    """A row for each: its number of nodes; whether it begins a series, and so carries nothing;
    whether both spells' starts were seen, without which the two are taken to be independent; and
    whether each of the two is scored by a density."""
    nodes: Array
    """A row for each: x, y, √(xy) or 0 if they are independent, the weight, and 2·I1 + I2."""

    @classmethod
    def of(cls, record: Cycles, begins: Array) -> "Terms":
        joint = record.up.start_seen & record.down.start_seen
        sides, found = (record.up.memoryless(), record.down.memoryless()), []
        for seen in np.unique(joint):
            rules = [
                [_innovations(s, record.resolution, c, seen) for c in (False, True)] for s in sides
            ]
            for i, j in product((1, 0), (1, 0)):
                rows = np.flatnonzero((joint == seen) & ~(begins & bool(i or j)))
                row, x, y, weight = _pairs(rules[0][i], rules[1][j], rows)
                way = np.full(len(row), 2 * i + j)
                found.append(np.column_stack([row, x, y, seen * np.sqrt(x * y), weight, way]))
        nodes = np.concatenate(found)
        cycle = nodes[:, 0].astype(int)
        counts = np.bincount(cycle, minlength=record.size)
        cycles = np.column_stack([counts, begins, joint, *(joint | s.complete for s in sides)])
        return cls(cycles.astype(float), nodes[np.argsort(cycle, kind="stable"), 1:].copy())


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
