"""A `Law` as a PyMC random variable."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from upstate import compat
from upstate.data.cycles import Array
from upstate.models.graphs.law import Law
from upstate.models.graphs.ops import ArrayOp, Tensor, graph, not_differentiable, pt, pytensor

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
    law, value = op.law, pt.as_tensor(values[0])
    grid = law.grid(value.type.shape)
    for name, param in zip(law.names, params, strict=True):
        law.aligned(name, param.type.shape, grid)
    terms = differentiable(f"{law.label}.logp", law.logp, law.gradient, grid)(value, *params)
    return terms.sum(axis=-1) if law.series else terms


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


def differentiable(
    label: str, terms: Callable[..., Array], gradient: Callable[..., list[Array]], shape: Any
) -> ArrayOp:
    """`terms(value, *params)`, with `gradient(wanted, value, weights, *params)` as its pullback."""

    def first(inputs: list[Tensor], cotangents: list[Tensor]) -> list[Tensor]:
        value, *params = inputs
        wanted = [k for k, param in enumerate(params) if not isinstance(param, graph.Constant)]

        def spread(slopes: Sequence[Tensor], like: Sequence[Tensor]) -> list[Tensor]:
            found = dict(zip(wanted, slopes, strict=True))
            return [found.get(k, pt.zeros_like(param)) for k, param in enumerate(like)]

        def second(inputs: list[Tensor], along: list[Tensor]) -> list[Tensor]:
            function = partial(_curvature, terms, gradient, wanted)
            change, *slopes = ArrayOp(f"{label}″", function, [shape, *shapes])(*inputs, *along)
            return [not_differentiable(label, inputs[0]), change, *spread(slopes, inputs[2:])]

        shapes = [params[k].type.shape for k in wanted]
        op = ArrayOp(f"{label}′", partial(gradient, wanted), shapes, second)
        slopes = op(value, *cotangents, *params, return_list=True) if wanted else []
        return [not_differentiable(label, value), *spread(slopes, params)]

    return ArrayOp(label, lambda *arrays: [terms(*arrays)], [shape], first)


def _curvature(
    terms: Callable[..., Array],
    gradient: Callable[..., list[Array]],
    wanted: list[int],
    value: Array,
    weights: Array,
    *rest: Array,
) -> list[Array]:
    """How the terms and their gradient change as the parameters move along a direction."""
    params, along = rest[: -len(wanted)], dict(zip(wanted, rest[-len(wanted) :], strict=True))
    speed = max(np.max(np.abs(v) / np.maximum(np.abs(params[k]), 1e-2)) for k, v in along.items())
    step, ends = 1e-4 / (speed or 1), []
    for sign in (step, -step):
        moved = [np.asarray(x + sign * along.get(k, 0)) for k, x in enumerate(params)]
        ends.append([terms(value, *moved), *gradient(wanted, value, weights, *moved)])
    return [(above - below) / (2 * step) for above, below in zip(*ends, strict=True)]
