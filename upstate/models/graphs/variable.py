"""A `Law` as a PyMC random variable."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from upstate import compat
from upstate.models.graphs.law import Law
from upstate.models.graphs.likelihood import terms_of
from upstate.models.graphs.ops import ArrayOp, Tensor, pt, pytensor

_pymc = compat.load("pymc.distributions.distribution")
_shapes = compat.load("pymc.distributions.shape_utils")


class TimesRV(_pymc.SymbolicRandomVariable):  # type: ignore[name-defined]
    """Its inputs are the generator, the whole shape, and the parameters."""

    law: Law
    default_output = 1

    def dist_params(self, node: Any) -> list[Tensor]:
        return node.inputs[2:]

    def update(self, node: Any) -> dict[Tensor, Tensor]:
        return {node.inputs[0]: node.outputs[0]}


def variable(law: Law, shape: Sequence[Any], params: Sequence[Any], rng: Any = None) -> Tensor:
    """An unnamed random variable. A wrong length is refused now if it is known, or when used."""
    lengths, known = compat.load("pytensor.tensor.basic").infer_static_shape(list(shape))
    values = [pt.cast(pt.as_tensor(param), "float64") for param in params]
    for name, value in zip(law.names, values, strict=True):
        law.aligned(name, value.type.shape, law.grid(known))
    rng = pytensor.shared(np.random.default_rng()) if rng is None else rng
    outer = [rng, pt.cast(pt.stack(lengths), "int64"), *values]
    inner = [value.type() for value in outer]
    integers = compat.load("pytensor.tensor.random.basic").IntegersRV()
    following, seed = integers.make_node(inner[0], None, 0, 2**62).outputs
    draw = ArrayOp(f"{law.label}.random", lambda *arrays: [law.random(*arrays)], [known])
    names = {"name": law.label, "_print_name": (law.label, rf"\operatorname{{{law.label}}}")}
    # A class of its own, since PyTensor makes an operation again from its class and its graph.
    kind = type(
        f"{law.label}RV", (TimesRV,), {"law": law, "ndim_supp": law.paired + law.series, **names}
    )
    outputs = [following, draw(seed, *inner[1:])]
    return kind(inner, outputs)(*outer)


@compat.load("pymc.logprob.abstract")._logprob.register(TimesRV)
def _logp(op: TimesRV, values: Any, rng: Any, shape: Any, *params: Tensor, **_: Any) -> Tensor:
    terms = terms_of(op.law, pt.as_tensor(values[0]), params)
    return terms.sum(axis=-1) if op.law.series else terms


@_pymc._support_point.register(TimesRV)
def _support_point(op: TimesRV, rv: Tensor, rng: Any, shape: Any, *params: Tensor) -> Tensor:
    if (record := op.law.template) is not None:
        return pt.as_tensor(np.column_stack([spells.length for spells in record.sides.values()]))
    draw = ArrayOp("typical", lambda *arrays: [op.law.random(*arrays)], [rv.type.shape])
    return draw(0, shape, *params)


@_shapes._change_dist_size.register(TimesRV)
def _resized(op: TimesRV, rv: Tensor, new_size: Any, expand: bool = False) -> Tensor:
    _, shape, *params = rv.owner.inputs
    kept = range(0 if expand else rv.ndim - op.ndim_supp, rv.ndim)
    lengths = [*_shapes.convert_size(new_size), *(rv.type.shape[k] or shape[k] for k in kept)]
    if op.law.series:  # one value for each step must not be read as one for each series
        grid, added = rv.ndim - op.law.paired, len(lengths) - rv.ndim
        params = [pt.shape_padleft(p, added) if p.ndim == grid else p for p in params]
    return variable(op.law, lengths, params)
