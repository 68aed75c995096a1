"""A `Law`'s log-probability as a graph, in the quickest of three forms that applies.

For fixed times, a compiled likelihood is called from Numba, and a short formula is written out in
PyTensor. Anything else is one node that calls NumPy.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from upstate import compat
from upstate.data.cycles import Array, Cycles
from upstate.errors import DataError
from upstate.models.graphs import native
from upstate.models.graphs.gradients import differentiable
from upstate.models.graphs.law import Law, are_times
from upstate.models.graphs.ops import ArrayOp, Tensor, graph, pt
from upstate.models.graphs.tracing import trace
from upstate.probability.arrays import columns
from upstate.probability.cells import mean_length
from upstate.probability.kernel import Kernel

_Check = compat.load("pytensor.raise_op").CheckAndRaise


def terms_of(law: Law, value: Tensor, params: Sequence[Tensor]) -> Tensor:
    """Each cycle's log-probability, shaped as the grid."""
    grid = law.grid(value.type.shape)
    for name, param in zip(law.names, params, strict=True):
        law.aligned(name, param.type.shape, grid)
    if isinstance(value, graph.Constant) and are_times(value.data):
        record = law.record(value.data)
        prepared, trial = law.model.prepare(record), _trial(law, record)
        if not any(param.ndim for param in params) and _is_kernel(law, prepared, trial):
            return _compiled(law, prepared, grid, params)(value, pt.stack(params))
        if (terms := _written_out(law, prepared, trial, grid, params)) is not None:
            return terms
    return differentiable(f"{law.label}.logp", law.logp, law.gradient, grid)(value, *params)


def _trial(law: Law, record: Cycles) -> dict[str, float]:
    """Parameters with nothing special about them, at which to check a form against the model."""
    trial = {}
    for name in law.names.values():
        low, high = law.model.ranges[name]
        trial[name] = 0.7 * low + 0.3 * high if high < np.inf else max(low, 0) + 1.001
    means = {f"mean_{k}": mean_length(s, record.resolution) for k, s in record.sides.items()}
    return {name: means.get(name, value) for name, value in trial.items()}


def _is_kernel(law: Law, prepared: Any, trial: dict[str, float]) -> bool:
    """A subclass may keep a model's kernel, and yet change its likelihood."""
    if not isinstance(prepared, Kernel) or prepared.names != tuple(trial):
        return False
    return np.array_equal(prepared.logp(columns(trial)), law.model.logp(columns(trial), prepared))


def _compiled(law: Law, kernel: Kernel, grid: tuple[int, ...], params: Sequence[Tensor]) -> ArrayOp:
    """The likelihood of fixed times, as a function of all the parameters in one vector."""
    free = np.flatnonzero([not isinstance(param, graph.Constant) for param in params])

    def gradient(_: list[int], value: Array, weights: Array, x: Array) -> list[Array]:
        slopes = np.zeros(len(x))
        slopes[free] = law.gradient(free.tolist(), value, weights, *x) if len(free) else []
        return [slopes]

    return differentiable(
        f"{law.label}.logp",
        lambda value, x: law.logp(value, *x),
        gradient,
        grid,
        partial(native.logp, kernel, law.model.ranges, grid),
        partial(native.gradient, kernel, law.model.ranges, free),
    )


def _written_out(
    law: Law,
    prepared: Any,
    trial: dict[str, float],
    grid: tuple[int, ...],
    params: Sequence[Tensor],
) -> Tensor | None:
    rows, inside = {}, []
    for (known, name), param in zip(law.names.items(), params, strict=True):
        rows[name], (low, high) = _row(law, known, param, grid), law.model.ranges[name]
        inside.append(pt.all((param >= low) & (param <= high)))
    if (found := trace(lambda p: {"logp": law.model.logp(p, prepared)}, rows, trial)) is None:
        return None
    terms = pt.broadcast_to(found["logp"], (1, int(np.prod(grid)))).reshape(grid)
    return pt.switch(pt.all(pt.stack(inside)), terms, -np.inf)


def _row(law: Law, name: str, param: Tensor, grid: tuple[int, ...]) -> Tensor:
    """As one number, or one for each cycle. A length that is not yet known must be the grid's."""
    own = law.aligned(name, param.type.shape, grid)
    shape = tuple(length or whole for length, whole in zip(own, grid, strict=True))
    if None in own:
        axes = np.flatnonzero([length is None for length in param.type.shape])
        lengths = [whole for length, whole in zip(own, grid, strict=True) if length is None]
        fits = (pt.eq(param.shape[axis], n) for axis, n in zip(axes, lengths, strict=True))
        param = _Check(DataError, law.refusal(name, grid))(param, *fits)
    if np.prod(shape) == 1:
        return param.reshape((1, 1))
    return pt.broadcast_to(param.reshape(shape), grid).reshape((1, int(np.prod(grid))))
