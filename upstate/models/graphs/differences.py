"""A NumPy function of parameters as one node, with a gradient by central differences.

This serves only a user's model whose formulas cannot take tensors.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from upstate.data.arrays import Array
from upstate.models.base.protocol import Process
from upstate.models.graphs.ops import ArrayOp, Tensor, pt
from upstate.probability.arrays import Params, inside, varies

_STEP = 1e-6  # of the distance to the nearer end of a parameter's range
_MOST_NUMBERS = 2**20


def by_differences(
    model: Process,
    function_for: Callable[[Array], Callable[[Params], Array]],
    position: Callable[[tuple[int, ...]], Array],
    rows: Params,
    data: Tensor,
    axes: int,
) -> Tensor:
    """`function_for(data)(params)` has a term for each cell of the data's first few `axes`.

    `position` gives each term's place in its series, from the shape of those axes.
    """

    def unpacked(x: Array, size: int) -> dict[str, Array]:
        ends = np.cumsum([size if varies(row) else 1 for row in rows.values()])
        return dict(zip(rows, np.split(x[None], ends[:-1], axis=1), strict=True))

    def terms(x: Array, values: Array) -> Array:
        params = unpacked(x, size := len(position(values.shape[:axes])))
        valid = inside(params, model.ranges)
        return function_for(values)(params) if valid else np.full((1, size), -np.inf)

    def slopes(x: Array, weights: Array, values: Array) -> Array:
        params, place = unpacked(x, weights.size), position(values.shape[:axes])
        if not inside(params, model.ranges):
            return 0 * x
        function = function_for(values)
        return np.concatenate([_slope(model, function, params, k, place, weights) for k in params])

    def shapes(_: Any, shape: tuple[Any, ...]) -> list[tuple[Any, ...]]:
        return [(1, None if None in shape[:axes] else int(np.prod(shape[:axes])))]

    op = ArrayOp(f"{model.name} in NumPy", terms, shapes, slope=slopes)
    return op(pt.concatenate([row[0] for row in rows.values()]), data)


def _slope(
    model: Process, function: Any, params: Params, name: str, place: Array, weights: Array
) -> Array:
    """One with a value for each term moves at places so far apart that a term feels one alone."""
    (low, high), x, longest = model.ranges[name], params[name][0], int(place.max()) + 1
    room = np.minimum(x - low, high - x)
    step = _STEP * np.where(np.isfinite(room) & (room > 0), room, np.maximum(np.abs(x), 1e-2))
    every = (
        1 if len(x) == 1 else longest if model.memory is None else min(model.memory + 1, longest)
    )
    slope, most = np.zeros(len(x)), max(_MOST_NUMBERS // len(place), 1)
    for turns in np.split(np.arange(every)[:, None], range(most, every, most)):
        moves = step * (place[: len(x)] % every == turns)
        ends = np.clip(x + np.vstack([moves, -moves]), low, high)
        batch = {key: row.repeat(len(ends), axis=0) for key, row in params.items()} | {name: ends}
        changes = np.subtract(*np.split(function(batch), 2)) * weights
        for turn, change, span in zip(turns, changes, np.subtract(*np.split(ends, 2)), strict=True):
            felt = np.flatnonzero((place >= turn) & np.isfinite(change))
            moved = (felt - (place[felt] - turn) % every) * (len(x) > 1)
            slope += np.bincount(moved, change[felt] / span[moved], len(x))
    return slope
