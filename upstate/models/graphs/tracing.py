"""A short NumPy formula as a PyTensor graph, found by running it on stand-ins for arrays.

Such a graph has exact gradients, and never returns to Python.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy import special

from upstate.data.cycles import Array
from upstate.models.graphs.ops import Tensor, pt, uncompiled

_MOST_STEPS = 250  # a longer formula would take too long to compile


def ndtr(z: Tensor) -> Tensor:
    return pt.erfc(-z / np.sqrt(2)) / 2


def _log_ndtr(z: Tensor) -> Tensor:
    """Each branch is held within its own range, so that neither spoils the other's gradient."""
    low, high = -pt.minimum(z, 0) / np.sqrt(2), pt.maximum(z, 0) / np.sqrt(2)
    return pt.switch(z < 0, pt.log(pt.erfcx(low) / 2) - low * low, pt.log1p(-pt.erfc(high) / 2))


_SAME = "exp expm1 log log1p sqrt square minimum maximum add where"
_OPERATIONS: dict[Any, Callable[..., Tensor]] = {
    **{getattr(np, name): getattr(pt, name) for name in _SAME.split()},
    np.absolute: pt.abs,
    np.negative: pt.neg,
    np.subtract: pt.sub,
    np.multiply: pt.mul,
    np.power: pt.pow,
    np.divide: pt.true_div,
    np.less: pt.lt,
    np.greater: pt.gt,
    special.expit: pt.sigmoid,
    special.gammaln: pt.gammaln,
    special.log_expit: lambda x: -pt.softplus(-x),
    special.log_ndtr: _log_ndtr,
    special.ndtr: ndtr,
    special.ndtri: lambda p: -np.sqrt(2) * pt.erfcinv(2 * p),
}


class _StandIn(NDArrayOperatorsMixin):
    """Whatever it cannot do raises an error, and so ends the attempt."""

    def __init__(self, tensor: Tensor, steps: Iterator[int]) -> None:
        next(steps)
        self.tensor, self._steps = tensor, steps
        self.shape, self.ndim = tuple(map(int, tensor.type.shape)), tensor.ndim

    def __len__(self) -> int:
        return self.shape[0]

    def __bool__(self) -> bool:
        raise TypeError("a graph cannot branch")

    def __array__(self, *arguments: Any, **options: Any) -> Array:
        raise TypeError("a graph holds no numbers")

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, out: Any = ()) -> Any:
        if method != "__call__":
            return NotImplemented
        result = _StandIn(_OPERATIONS[ufunc](*map(_tensor, inputs)), self._steps)
        for target in out:
            target.tensor = result.tensor
        return result

    def __array_function__(self, function: Any, types: Any, inputs: Any, options: Any) -> Any:
        if function in (np.shape, np.ndim):
            return getattr(self, function.__name__)
        if function is np.zeros:
            return _StandIn(pt.as_tensor(np.zeros(*inputs, **options)), self._steps)
        return _StandIn(_OPERATIONS[function](*map(_tensor, inputs), **options), self._steps)

    def __getitem__(self, key: Any) -> "_StandIn":
        places = np.arange(np.prod(self.shape)).reshape(self.shape)
        if np.array_equal(places[key], places):
            return _StandIn(self.tensor, self._steps)
        return _StandIn(pt.specify_shape(self.tensor[key], places[key].shape), self._steps)

    def __setitem__(self, key: Any, value: Any) -> None:
        changed = pt.set_subtensor(self.tensor[key], _tensor(value))
        self.tensor = pt.specify_shape(changed, self.shape)

    def take(self, index: Array, axis: int) -> "_StandIn":
        return self[(slice(None),) * (axis % self.ndim) + (index,)]


def _tensor(value: Any) -> Tensor:
    return value.tensor if isinstance(value, _StandIn) else pt.as_tensor(np.asarray(value, float))


def written(formula: Callable[..., Iterable[Any]], *inputs: Tensor) -> list[Tensor]:
    """The results of a formula that is known to suit a graph."""
    steps = iter(range(_MOST_STEPS))
    return [*map(_tensor, formula(*(_StandIn(tensor, steps) for tensor in inputs)))]


def trace(
    formula: Callable[[Mapping[str, Any]], Mapping[str, Any]],
    inputs: Mapping[str, Tensor],
    trial: Mapping[str, float],
) -> dict[str, Tensor] | None:
    """The formula's results for inputs whose shapes are known, or None if it cannot be traced.

    The graph must give what NumPy does at the `trial` values.
    """

    def graph_of(tensors: Mapping[str, Tensor]) -> dict[str, Tensor]:
        steps = iter(range(_MOST_STEPS))
        found = formula({name: _StandIn(tensor, steps) for name, tensor in tensors.items()})
        return {name: _tensor(value) for name, value in found.items()}

    numbers = {name: np.full(inputs[name].type.shape, trial[name]) for name in inputs}
    try:
        with np.errstate(all="ignore"):
            tried = graph_of({name: pt.as_tensor(values) for name, values in numbers.items()})
            pairs = zip(uncompiled([], [*tried.values()])(), formula(numbers).values(), strict=True)
            agrees = all(np.allclose(*pair, rtol=1e-7, atol=1e-9) for pair in pairs)
        return graph_of(inputs) if agrees else None
    except Exception:  # the formula is anyone's, and may fail on a stand-in in any way
        return None
