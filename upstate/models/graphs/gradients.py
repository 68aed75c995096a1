"""A NumPy function of parameters as one node of a graph, with two orders of derivatives."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from upstate.data.cycles import Array
from upstate.models.graphs.ops import ArrayOp, Tensor, graph, not_differentiable, pt


def differentiable(
    label: str,
    terms: Callable[..., Array],
    gradient: Callable[..., list[Array]],
    shape: Any,
    native_terms: Callable[[], Any] | None = None,
    native_gradient: Callable[[], Any] | None = None,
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
        op = ArrayOp(f"{label}′", partial(gradient, wanted), shapes, second, native_gradient)
        slopes = op(value, *cotangents, *params, return_list=True) if wanted else []
        return [not_differentiable(label, value), *spread(slopes, params)]

    return ArrayOp(label, lambda *arrays: [terms(*arrays)], [shape], first, native_terms)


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
