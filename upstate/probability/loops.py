"""Compiled loops with exact gradients, which are single nodes of a graph.

Each takes a table of parameters, shaped (draws, cycles or 1, parameters). A graph has one draw.
Some gradients come from a complex step: where a parameter is given a tiny imaginary part, the
results' imaginary parts are their derivatives, with no subtraction (Squire and Trapp, 1998).
"""

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np

from upstate.data.arrays import Array
from upstate.probability.compiled import Compiled
from upstate.probability.functions import ON_TENSORS, is_tensor

STEP = 1e-40
NEARBY = ContextVar("nearby", default=False)
"""Set where the draws are a point and tiny steps from it, and only their totals are wanted."""

formula: Any = None  # `Loop.over_rows` binds these two
width = 0


@dataclass(frozen=True)
class Loop:
    results: Compiled
    """results(table, *data) is each cycle's log-probability, shaped (draws, cycles)."""
    slopes: Compiled
    """slopes(table, weights, *data) is the gradient of Σ weight·result, shaped as the table."""
    width: int | None = None
    """If given, the results are instead another table, with so many columns."""
    summed: bool = False
    """Whether its gradient stands for `NEARBY` steps. Its results must only ever be added."""

    @classmethod
    def over_rows(cls, formula: Callable[[Any], tuple[Any, ...]], width: int) -> "Loop":
        """A formula of one row of numbers, which must hold for complex ones too."""
        uses = {"formula": Compiled(formula), "width": width}
        return cls(Compiled(_rows, False, **uses), Compiled(_row_slopes, False, **uses), width)

    def __call__(self, table: Array, *data: Array) -> Array:
        if is_tensor(table):
            return ON_TENSORS[Loop](self)(table, *data)
        if not (self.summed and NEARBY.get()):
            return self.results(table, *data)
        first = self.results(table[:1], *data)
        slopes = self.slopes(table[:1], np.ones(first.shape), *data)
        return first + np.sum(slopes * (table - table[:1]), axis=(1, 2))[:, None] / first.shape[1]


def at_least(x: Any, floor: float) -> Any:
    """For real or complex numbers, and arrays of them."""
    return x * (x.real >= floor) + floor * (x.real < floor)


def is_new(table: Array, row: int) -> bool:
    """Whether a row differs from the one before, as it does where a series' parameters begin."""
    differs = row == 0
    for k in range(table.shape[1]):
        differs |= table[row, k] != table[row - 1, k]
    return differs


def _rows(table: Array) -> Array:
    found = np.empty((len(table), table.shape[1], width))
    for draw in range(len(table) if table.shape[1] else 0):
        own = formula(table[draw, 0])
        for row in range(table.shape[1]):
            own = formula(table[draw, row]) if row and is_new(table[draw], row) else own
            for k in range(width):
                found[draw, row, k] = own[k]
    return found


def _row_slopes(table: Array, weights: Array) -> Array:
    """Unlike a likelihood's, this table may have several rows on its first axis in a graph."""
    count, slopes = table.shape[2], np.zeros(table.shape)
    jacobian, moved = np.zeros((count, width)), np.empty(count, np.complex128)
    for place in range(len(table) * table.shape[1]):
        draw, row = divmod(place, table.shape[1])
        for j in range(count if is_new(table[draw], row) else 0):
            for k in range(count):
                moved[k] = complex(table[draw, row, k], STEP * (k == j))
            try:
                own = formula(moved)
            except Exception:  # a division by zero, at the very end of a parameter's range
                return slopes
            for k in range(width):
                jacobian[j, k] = own[k].imag / STEP
        for j in range(count):
            for k in range(width):
                slopes[draw, row, j] += jacobian[j, k] * weights[draw, row, k]
    return slopes
