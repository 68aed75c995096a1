"""NumPy functions as single nodes of a PyTensor graph, so that there is little to compile."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from upstate import compat
from upstate.data.cycles import Array

pm = compat.load("pymc")
pytensor = compat.load("pytensor")
pt = compat.load("pytensor.tensor")
graph = compat.load("pytensor.graph")
_backend = compat.load("pytensor.link.numba.dispatch.basic")

Tensor = Any
Shape = tuple[int | None, ...]


class ArrayOp(graph.Op):  # type: ignore[name-defined]
    """`function(*arrays)`, which returns an array for each of `shapes`.

    `pullback(inputs, cotangents)` builds the graph of the gradient. `native()` may make the same
    function in Numba, with one output.
    """

    def __init__(
        self,
        label: str,
        function: Callable[..., Sequence[Array]],
        shapes: Sequence[Shape],
        pullback: Callable[[list[Tensor], list[Tensor]], list[Tensor]] | None = None,
        native: Callable[[], Any] | None = None,
    ) -> None:
        self.native = native
        self.label, self.function, self.shapes, self._pullback = label, function, shapes, pullback

    def __str__(self) -> str:
        return self.label

    def make_node(self, *inputs: Tensor) -> Any:
        outputs = [pt.tensor(dtype="float64", shape=shape) for shape in self.shapes]
        return graph.Apply(self, [pt.as_tensor(value) for value in inputs], outputs)

    def evaluate(self, inputs: Sequence[Array]) -> tuple[Array, ...]:
        with np.errstate(all="ignore"):
            return tuple(np.array(found, float, order="C") for found in self.function(*inputs))

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        for output, found in zip(outputs, self.evaluate(inputs), strict=True):
            output[0] = found

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Tensor]:
        if self._pullback is None:
            return [not_differentiable(self.label, value) for value in inputs]
        unused = pytensor.gradient.DisconnectedType
        pairs = zip(outputs, cotangents, strict=True)
        filled = [pt.zeros_like(out) if isinstance(g.type, unused) else g for out, g in pairs]
        return self._pullback(list(inputs), filled)

    L_op = pullback  # its name under PyMC 5


def not_differentiable(label: str, value: Tensor) -> Tensor:
    return pytensor.gradient.grad_not_implemented(label, 0, value)


@_backend.numba_funcify.register(ArrayOp)
def _call_from_numba(op: ArrayOp, node: Any, **options: Any) -> Any:
    """As PyTensor would by itself, but without its warning that it has to."""
    if op.native is not None:
        return op.native()
    numba = compat.load("numba")
    kinds = numba.types.Tuple(
        [numba.float64[:].copy(ndim=o.ndim, layout="C") for o in node.outputs]
    )
    evaluate = op.evaluate

    @_backend.numba_njit
    def call(*inputs: Any) -> Any:
        with numba.objmode(found=kinds):
            found = evaluate(inputs)
        return found

    return call if len(node.outputs) > 1 else _backend.numba_njit(lambda *inputs: call(*inputs)[0])


def elementwise(
    label: str, function: Callable[[Array], Array], slope: Callable[[Array], Array], x: Tensor
) -> Tensor:
    """A function of each element of x, whose derivative is `slope`."""
    x = pt.as_tensor(x)
    derivative = ArrayOp(f"{label}′", lambda v: [slope(v)], [x.type.shape])
    return ArrayOp(
        label, lambda v: [function(v)], [x.type.shape], lambda v, g: [g[0] * derivative(*v)]
    )(x)


def uncompiled(inputs: list[Tensor], outputs: list[Tensor]) -> Callable[..., list[Array]]:
    """A graph as a function that is run by Python, and so is ready at once."""
    mode = compat.load("pytensor.compile.mode").Mode("py", None)
    return pytensor.function(inputs, outputs, mode=mode, on_unused_input="ignore")


def value_of(given: Any) -> Array:
    """The numbers in an array, or in a graph as it now stands."""
    return np.asarray(uncompiled([], [given])()[0] if hasattr(given, "owner") else given, float)
