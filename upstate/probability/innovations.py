"""Quadrature over the pairs of innovations that would put a BEAR(1) cycle in its cells."""

from itertools import product
from typing import NamedTuple

import numpy as np

from upstate.data.arrays import Array
from upstate.data.record.cycles import Cycles, Spells
from upstate.probability import quadrature
from upstate.probability.cells import Cells

_TAIL_PANELS = np.array([0, 0.02, 0.06, 0.2, 0.5, 1, 2, 4, 8, 16, 40])
"""The edges of the panels that cover an unbounded cell, in mean lengths."""
_COARSENESS = (0.01, 0.12, 0.4, 1.0, 2.0)
"""Resolutions, in mean lengths, past each of which a cell's rule takes one more node."""


class Terms(NamedTuple):
    """Hold the quadrature nodes of BEAR(1)'s likelihood, each cycle's after the last's."""

    cycles: Array
    """A row for each: its number of nodes; whether it begins a series, and so carries nothing;
    whether both spells' starts were seen, without which the two are taken to be independent; and
    whether each of the two is scored by a density."""
    nodes: Array
    """A row for each: x, y, √(xy) or 0 if they are independent, the weight, and 2·I1 + I2."""

    @classmethod
    def of(cls, record: Cycles, begins: Array) -> "Terms":
        """Return the record's nodes, for each way that a cycle may carry over the last's times.

        `begins` marks the cycles that start a series, and so carry nothing.
        """
        joint = record.up.start_seen & record.down.start_seen
        up, down = record.up.memoryless(), record.down.memoryless()
        blocks = []
        for is_joint in np.unique(joint):
            up_rules = [_innovations(up, record.resolution, c, is_joint) for c in (False, True)]
            down_rules = [_innovations(down, record.resolution, c, is_joint) for c in (False, True)]
            for carries_up, carries_down in product((1, 0), (1, 0)):
                possible = joint == is_joint
                if carries_up or carries_down:
                    possible &= ~begins
                row, x, y, weight = _pairs(
                    up_rules[carries_up], down_rules[carries_down], np.flatnonzero(possible)
                )
                way = np.full(len(row), 2 * carries_up + carries_down)
                blocks.append(np.column_stack([row, x, y, is_joint * np.sqrt(x * y), weight, way]))
        nodes = np.concatenate(blocks)
        cycle = nodes[:, 0].astype(int)
        counts = np.bincount(cycle, minlength=record.size)
        cycles = np.column_stack(
            [counts, begins, joint, joint | up.complete, joint | down.complete]
        )
        return cls(cycles.astype(float), nodes[np.argsort(cycle, kind="stable"), 1:].copy())


def _innovations(
    spells: Spells, resolution: float, carried: bool, joint: bool
) -> tuple[Array, Array]:
    """Return quadrature nodes and weights over the innovations that put each time in its cell.

    Both are shaped (cycles, nodes). If `carried`, a time is the one before plus its innovation.
    Where a time is only bounded below, a `joint` rule covers the tail. Otherwise its one node is
    the bound, at which the survival function is to be taken.
    """
    cells = Cells.of(spells, resolution)
    order = 1 + int(np.searchsorted(_COARSENESS, resolution / cells.scale))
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
    if joint:
        tail_nodes, tail_weights = quadrature.on_panels(cells.scale * _TAIL_PANELS, 4)
    else:
        tail_nodes, tail_weights = np.zeros(1), np.ones(1)
    bound = np.maximum(gap - last_width / 2, 0)
    nodes = np.hstack([nodes, bound + tail_nodes])
    return nodes, np.hstack([weights, cells.bounded[:, None] * tail_weights])


def _pairs(up: tuple[Array, Array], down: tuple[Array, Array], rows: Array) -> list[Array]:
    """Pair every up node with every down node of the same cycle, for the cycles in `rows`.

    `up` and `down` are each nodes and weights, shaped (cycles, nodes). Nodes of no weight are left
    out. Returns four vectors: each pair's cycle, up node, down node, and product of weights.
    """
    (up_nodes, up_weights), (down_nodes, down_weights) = up, down
    up_row, up_column = np.nonzero(up_weights[rows])
    down_row, down_column = np.nonzero(down_weights[rows])
    down_counts = np.bincount(down_row, minlength=len(rows))
    partners = down_counts[up_row]  # of each up node
    partner = np.arange(partners.sum()) - np.repeat(np.cumsum(partners) - partners, partners)
    first_partner = (np.cumsum(down_counts) - down_counts)[up_row]
    cycle = rows[np.repeat(up_row, partners)]
    i = np.repeat(up_column, partners)
    j = down_column[np.repeat(first_partner, partners) + partner]
    weight = up_weights[cycle, i] * down_weights[cycle, j]
    return [cycle, up_nodes[cycle, i], down_nodes[cycle, j], weight]
