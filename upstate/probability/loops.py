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
    """Hold a compiled function of a table of parameters, with its exact gradient."""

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
        """Return the loop that maps each row of a table through `formula`, to `width` columns.

        The formula must hold for complex numbers too, since its gradient is by a complex step.
        """
        uses = {"formula": Compiled(formula), "width": width}
        return cls(Compiled(_rows, False, **uses), Compiled(_row_slopes, False, **uses), width)

    def __call__(self, table: Array, *data: Array) -> Array:
        """Return the results for a table of parameters, or a graph's node if it is a tensor.

        Where `NEARBY` is set, a `summed` loop runs for the first draw alone. The other draws'
        totals follow from its gradient, and their changes are spread evenly over the cycles.
        """
        if is_tensor(table):
            return ON_TENSORS[Loop](self)(table, *data)
        if not (self.summed and NEARBY.get()):
            return self.results(table, *data)
        first = self.results(table[:1], *data)
        slopes = self.slopes(table[:1], np.ones(first.shape), *data)
        change = np.sum(slopes * (table - table[:1]), axis=(1, 2))
        return first + change[:, None] / first.shape[1]


def at_least(x: Any, floor: float) -> Any:
    """Return x, or the floor where its real part is lower. It takes complex numbers and arrays."""
    return x * (x.real >= floor) + floor * (x.real < floor)


def is_new(table: Array, row: int) -> bool:
    """Tell whether a row differs from the one before, as where a series' parameters begin."""
    differs = row == 0
    for k in range(table.shape[1]):
        differs |= table[row, k] != table[row - 1, k]
    return differs


def _rows(table: Array) -> Array:
    """Return `formula` of each row of the table, shaped (draws, rows, width).

    A row that repeats the one before is not worked out again. `Loop.over_rows` binds `formula` and
    `width`.
    """
    results = np.empty((len(table), table.shape[1], width))
    for draw in range(len(table) if table.shape[1] else 0):
        values = formula(table[draw, 0])
        for row in range(table.shape[1]):
            if row and is_new(table[draw], row):
                values = formula(table[draw, row])
            for k in range(width):
                results[draw, row, k] = values[k]
    return results


def _row_slopes(table: Array, weights: Array) -> Array:
    """Return the gradient of Σ weights·`_rows`(table), shaped as the table.

    Unlike a likelihood's, this table may have several rows on its first axis in a graph.
    """
    count, slopes = table.shape[2], np.zeros(table.shape)
    jacobian, moved = np.zeros((count, width)), np.empty(count, np.complex128)
    for place in range(len(table) * table.shape[1]):
        draw, row = divmod(place, table.shape[1])
        for j in range(count if is_new(table[draw], row) else 0):
            for k in range(count):
                moved[k] = complex(table[draw, row, k], STEP * (k == j))
            try:
                values = formula(moved)
            except Exception:  # a division by zero, at the very end of a parameter's range
                return slopes
            for k in range(width):
                jacobian[j, k] = values[k].imag / STEP
        for j in range(count):
            for k in range(width):
                slopes[draw, row, j] += jacobian[j, k] * weights[draw, row, k]
    return slopes
