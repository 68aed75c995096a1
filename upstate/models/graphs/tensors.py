"""The counterparts in PyTensor of `probability.functions`, from parts that every back end has."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from upstate.models.graphs.ops import ArrayOp, Shape, Tensor, pt, pytensor
from upstate.probability import functions
from upstate.probability.arrays import LOG_ROOT_TWO_PI, log_normal_density, varies
from upstate.probability.loops import Loop

_fixed = pytensor.gradient.disconnected_grad
_FAR = 25.0  # standard deviations, beyond which a tail is its asymptotic series
_TERMS = np.arange(50.0)


def _ndtr(z: Tensor) -> Tensor:
    return pt.erfc(-z / np.sqrt(2)) / 2


def _log_ndtr(z: Tensor) -> Tensor:
    size = pt.switch(z < 0, -z, z)
    tail, far = _ndtr(-pt.minimum(size, _FAR)), pt.maximum(size, _FAR)
    series = log_normal_density(far) + pt.log((1 - far**-2 + 3 * far**-4) / far)
    return pt.switch(z < 0, pt.switch(size > _FAR, series, pt.log(tail)), pt.log1p(-tail))


def _ndtri(p: Tensor) -> Tensor:
    """Up to 1/2: Abramowitz and Stegun's 26.2.23, and then three terms of Taylor's series."""
    t = pt.sqrt(-2 * pt.log(_fixed(p)))
    z = (2.515517 + t * (0.802853 + t * 0.010328)) / (
        1 + t * (1.432788 + t * (0.189269 + t * 0.001308))
    ) - t
    u = (p - _ndtr(z)) * pt.exp(z * z / 2 + LOG_ROOT_TWO_PI)
    return z + u * (1 + u * (z / 2 + u * (2 * z * z + 1) / 6))


def _gamma_ratio(values: Any) -> tuple[Any]:
    """The nearer tail over x^a·e^(−x)/Γ(a): the lower by its series, the upper by its fraction."""
    a, x, rest = values[0], values[1], 0 * values[0]
    for n in range(int(90 + 9 * min(abs(a), 1e8) ** 0.5), 0, -1):
        early = x.real < a.real + 1
        rest = (1 + rest) * x / (a + n) if early else n * (n - a) / (x + 2 * n + 1 - a - rest)
    return ((1 + rest) / a if x.real < a.real + 1 else 1 / (x + 1 - a - rest),)


_GAMMA_RATIO = Loop.over_rows(_gamma_ratio, 1)


def _gamma_tail(upper: bool, a: Tensor, x: Tensor) -> Tensor:
    """PyTensor's own has a gradient in `a` that is good to only five digits."""
    table = pt.stack(pt.broadcast_arrays(a, x), -1).astype("float64")
    rows = table if table.ndim == 3 else table.reshape((1, -1, 2))
    ratio: Tensor = _GAMMA_RATIO(rows)[..., 0]
    ratio = ratio if table.ndim == 3 else ratio.reshape(table.shape[:-1], ndim=table.ndim - 1)
    nearer = pt.exp(a * pt.log(x) - x - pt.gammaln(a))
    nearer *= pt.specify_shape(ratio, nearer.type.shape)
    return pt.switch(pt.eq(x < a + 1, int(upper)), 1 - nearer, nearer)


def _betainc(a: Tensor, b: Tensor, x: Tensor) -> Tensor:
    """Its power series, for b below 1 and x up to 1/2."""
    a, b, x = (pt.shape_padright(value) for value in (a, b, x))
    rising = pt.gammaln(_TERMS + 1 - b) - pt.gammaln(1 - b) - special.gammaln(_TERMS + 1)
    log_beta = pt.gammaln(a) + pt.gammaln(b) - pt.gammaln(a + b)
    return (pt.exp(rising - log_beta + (a + _TERMS) * pt.log(x)) / (a + _TERMS)).sum(axis=-1)


def _stack(values: Sequence[Any]) -> Tensor:
    tensors = [pt.as_tensor(x, dtype="float64") for x in values]
    if not any(map(varies, tensors)):  # far quicker to compile
        return pt.stack([x.dimshuffle([]) for x in tensors])[None, None]
    return pt.stack(pt.broadcast_arrays(*tensors), -1)


def _scatter(size: Any, parts: Sequence[tuple[Any, Tensor]]) -> Tensor:
    index, values = parts[0]
    if len(parts) == 1 and isinstance(index, np.ndarray) and np.array_equal(index, range(size)):
        return values + np.zeros(size)
    result = pt.zeros((values.shape[0], size))
    for index, values in parts:
        result = result[:, index].inc(values)
    return result


def _loop(loop: Loop) -> ArrayOp:
    def shapes(table: Shape, *data: Shape) -> list[Shape]:
        return [(*table[:2], loop.width) if loop.width else (1, data[0][0])]

    return ArrayOp(loop.results.function.__module__, loop.results, shapes, slope=loop.slopes)


functions.ON_TENSORS.update(
    {
        np.where: pt.switch,
        np.minimum: pt.minimum,
        np.maximum: pt.maximum,
        np.stack: _stack,
        special.expit: pt.sigmoid,
        special.log_expit: lambda x: -pt.softplus(-x),
        special.gammaln: pt.gammaln,
        special.gammainc: partial(_gamma_tail, False),
        special.gammaincc: partial(_gamma_tail, True),
        special.betainc: _betainc,
        special.ndtr: _ndtr,
        special.log_ndtr: _log_ndtr,
        special.ndtri: _ndtri,
        functions.fixed: _fixed,
        functions.scatter: _scatter,
        Loop: _loop,
    }
)
