"""A model's likelihood as a graph.

It is the model's own `logp`, given tensors in place of arrays. Where the times may change, what
`prepare` makes of them comes from one node. A user's model that takes only arrays has differences.
"""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from upstate import compat
from upstate.data.arrays import Array
from upstate.data.record.cycles import Cycles
from upstate.errors import DataError
from upstate.inference.posterior import Scorer
from upstate.models.base.protocol import Process
from upstate.models.graphs import tensors  # noqa: F401  (it lets the formulas take tensors)
from upstate.models.graphs.differences import by_differences
from upstate.models.graphs.law import Law
from upstate.models.graphs.ops import ArrayOp, Tensor, is_constant, pt, remembering, value_of
from upstate.probability.arrays import Params, inside
from upstate.probability.cells import mean_length

_Check = compat.load("pytensor.raise_op").CheckAndRaise


def terms_of(law: Law, value: Tensor, params: Sequence[Tensor]) -> Tensor:
    """Each cycle's log-probability, shaped as the grid."""
    model, fixed = law.model, is_constant(value)
    value = pt.as_tensor(value_of(value)) if fixed else value
    grid = law.grid(value.type.shape)
    shape = [value.shape[k] if n is None else n for k, n in enumerate(grid)]
    pairs = zip(law.names.items(), params, strict=True)
    rows = {name: _row(law, known, param, grid, shape) for (known, name), param in pairs}
    record = law.record(value.data) if fixed else law.any_record(value.type.shape)
    terms = None
    if fixed:
        prepared = model.prepare(record)
        terms = graph_of(
            model, ("logp", "prepare"), lambda p: model.logp(p, prepared), rows, record
        )
    elif are_ours(model, ("logp", "prepare")):
        terms = model.logp(rows, _following(value, law, model.prepare, record))
    if terms is None:
        scorer = remembering(lambda times: Scorer(model, law.record(times)).pointwise)
        terms = by_differences(model, scorer, law.position, rows, value, len(grid))
    if law.latent:  # from the probability of a tiny cell to a density
        terms -= (1 + law.paired) * pt.log(_following(value, law, lambda r: r.resolution, record))
    valid = inside(dict(zip(rows, params, strict=True)), model.ranges)
    valid &= ((value >= 0) & (value < np.inf)).all()
    terms = pt.broadcast_to(terms, (1, pt.prod(shape))).reshape(shape)
    return pt.switch(valid, terms, -np.inf)


def are_ours(model: Process, methods: Sequence[str]) -> bool:
    authors = (next(k for k in type(model).__mro__ if name in vars(k)) for name in methods)
    return all(author.__module__.startswith("upstate.") for author in authors)


def graph_of(
    model: Process,
    methods: Sequence[str],
    formula: Callable[[Params], Any],
    rows: Params,
    record: Cycles,
) -> Tensor | None:
    """A formula made of the model's `methods`. A user's must give what it gives for arrays."""
    if are_ours(model, methods):
        return formula(rows)
    trial = {}
    for name, row in rows.items():
        (low, high), spells = model.ranges[name], record.sides.get(name.removeprefix("mean_"))
        usual = 0.7 * low + 0.3 * high if high < np.inf else max(low, 0) + 1.001
        usual = mean_length(spells, record.resolution) if spells else usual
        trial[name] = usual * np.linspace(1, 1.01, row.type.shape[1] or record.size)[None]
    try:
        with np.errstate(all="ignore"):
            tried = value_of(formula({name: pt.as_tensor(x) for name, x in trial.items()}))
            agrees = np.allclose(tried, formula(trial), rtol=1e-7, atol=1e-9)
        return pt.as_tensor(formula(rows)) if agrees else None
    except Exception:  # the formula is anyone's, and may fail on a tensor in any way
        return None


def _row(law: Law, name: str, param: Tensor, grid: Sequence[Any], shape: Sequence[Any]) -> Tensor:
    """As one number, or one for each cycle. A length that is not yet known must be the grid's."""
    own = law.aligned(name, param.type.shape, grid)
    if set(own) <= {1}:
        return param.dimshuffle(["x", "x"])
    long = [k for k, length in enumerate(own) if length != 1]
    axes = [k for k, length in enumerate(param.type.shape) if length != 1]
    fits = (pt.eq(param.shape[axis], shape[k]) for axis, k in zip(axes, long, strict=True))
    param = _Check(DataError, law.refusal(name, grid))(param, *fits)
    param = param.dimshuffle([axes[long.index(k)] if k in long else "x" for k in range(len(own))])
    return pt.broadcast_to(param, shape).ravel()[None]


def _following(times: Tensor, law: Law, prepare: Callable[[Cycles], Any], like: Cycles) -> Any:
    """What `prepare` makes of the times, with a tensor in place of each array and number."""

    def leaves(record: Cycles) -> list[Array]:
        found: list[Array] = []
        _replaced(prepare(record), lambda leaf: found.append(np.asarray(leaf)))
        return found

    arrays = leaves(like)
    op = ArrayOp(
        f"{law.label}.prepare",
        remembering(lambda values: leaves(law.record(values))),
        lambda _: [(None,) * array.ndim for array in arrays],
        [str(array.dtype) for array in arrays],
    )
    made = iter(op(times, return_list=True))
    return _replaced(prepare(like), lambda _: next(made))


def _replaced(tree: Any, change: Callable[[Any], Any]) -> Any:
    if isinstance(tree, np.ndarray | np.generic | int | float):
        return change(tree)
    if isinstance(tree, dict):
        return {key: _replaced(branch, change) for key, branch in tree.items()}
    if isinstance(tree, tuple | list):
        return getattr(tree, "_make", type(tree))(_replaced(branch, change) for branch in tree)
    if type(tree).__module__.startswith(("upstate.", "types")):
        tree = copy.copy(tree)
        vars(tree).update(_replaced(vars(tree), change))
    return tree
