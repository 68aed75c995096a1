"""Functions of arrays as single nodes of a graph, under PyTensor's C, Numba and JAX back ends."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from upstate import compat
from upstate.data.arrays import Array
from upstate.errors import DataError
from upstate.probability.compiled import Compiled

pm = compat.load("pymc")
pytensor = compat.load("pytensor")
pt = compat.load("pytensor.tensor")
graph = compat.load("pytensor.graph")
ancestors = compat.load("pytensor.graph.traversal").ancestors
_backend = compat.load("pytensor.link.numba.dispatch.basic")

Tensor = Any
Shape = tuple[int | None, ...]


class ArrayOp(graph.Op):  # type: ignore[name-defined]
    """`function(*arrays)`, whose results have `shapes(*the arrays' shapes)` and `dtypes`.

    A function with one result may have a `slope(first, weights, *rest)`: the gradient of
    Σ weight·result in its first argument. Second derivatives are differences of that slope.
    """

    def __init__(
        self,
        label: str,
        function: Callable[..., Any],
        shapes: Callable[..., Iterable[Shape]],
        dtypes: Sequence[str] | None = None,
        slope: Callable[..., Array] | None = None,
    ) -> None:
        self.label, self.function, self.shapes, self.slope = label, function, shapes, slope
        self.dtypes, self.slope_of = dtypes, None

    def __str__(self) -> str:
        return self.label

    def make_node(self, *given: Tensor) -> Any:
        inputs = [pt.as_tensor(value) for value in given]
        pairs = zip(
            self.shapes(*(x.type.shape for x in inputs)), self.dtypes or ["float64"], strict=True
        )
        return graph.Apply(self, inputs, [pt.tensor(dtype=d, shape=shape) for shape, d in pairs])

    def evaluate(self, *inputs: Array) -> tuple[Array, ...]:
        with np.errstate(all="ignore"):
            found = self.function(*(np.array(x, order="C") for x in inputs))
        pairs = zip(found, self.dtypes, strict=True) if self.dtypes else [(found, "float64")]
        return tuple(np.array(values, dtype, order="C") for values, dtype in pairs)

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        for output, found in zip(outputs, self.evaluate(*inputs), strict=True):
            output[0] = found

    def gradient(self) -> "ArrayOp":
        op = ArrayOp(f"{self.label}′", self.slope, lambda first, *_: [first])  # type: ignore[arg-type]
        op.slope_of = self.function  # type: ignore[assignment]
        return op

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Tensor]:
        found = []
        if self.slope is not None:
            found = [self.gradient()(inputs[0], cotangents[0], *inputs[1:])]
        elif self.slope_of is not None:
            change = partial(_curvature, self.slope_of, self.function)
            op = ArrayOp(f"{self.label}′", change, lambda *shapes: shapes[:2], ["float64"] * 2)
            found = op(*inputs, cotangents[0])
        lacking = pytensor.gradient.grad_not_implemented
        return [*found, *(lacking(self, k, x) for k, x in [*enumerate(inputs)][len(found) :])]

    L_op = pullback  # its name under PyMC 5


def _curvature(function: Any, slope: Any, x: Array, weights: Array, *rest: Array) -> list[Array]:
    """How a gradient and its terms change as x moves along a direction, which comes last."""
    *data, along = rest
    step = 1e-4 / (np.max(np.abs(along) / np.maximum(np.abs(x), 1e-2)) or 1)
    ends = [
        (slope(y, weights, *data), function(y, *data)) for y in (x + step * along, x - step * along)
    ]
    return [(above - below) / (2 * step) for above, below in zip(*ends, strict=True)]


@_backend.numba_funcify.register(ArrayOp)
def _for_numba(op: ArrayOp, node: Any, **options: Any) -> Any:
    """A compiled function is called directly. Any other takes a step back into Python."""
    if isinstance(op.function, Compiled):
        return op.function.native()
    numba = compat.load("numba")
    kinds = numba.types.Tuple(
        [numba.types.Array(numba.from_dtype(np.dtype(o.dtype)), o.ndim, "C") for o in node.outputs]
    )

    def unpacked(inputs: Any) -> Any:  # Numba cannot unpack them on the way out
        return op.evaluate(*inputs)

    @_backend.numba_njit
    def call(*inputs: Any) -> Any:
        with numba.objmode(found=kinds):
            found = unpacked(inputs)
        return found

    return call if len(node.outputs) > 1 else _backend.numba_njit(lambda *inputs: call(*inputs)[0])


def _for_jax(op: ArrayOp, node: Any, **options: Any) -> Any:
    """JAX calls the function on the processor."""
    jax = compat.load("jax")
    if not jax.config.jax_enable_x64:
        raise DataError(
            "upstate's likelihoods need double precision, which JAX does not have while PyTensor's "
            "floatX is float32. Set floatX=float64 in PYTENSOR_FLAGS, or use another backend."
        )

    def call(own: ArrayOp, *inputs: Any) -> Any:
        shapes = own.shapes(*map(np.shape, inputs))
        kinds = tuple(map(jax.ShapeDtypeStruct, shapes, own.dtypes or ["float64"]))
        found = jax.pure_callback(own.evaluate, kinds, *inputs, vmap_method="sequential")
        return found if len(found) > 1 else found[0]

    if op.slope is None:
        return partial(call, op)
    function = jax.custom_vjp(partial(call, op))
    function.defvjp(
        lambda *inputs: (call(op, *inputs), inputs),
        lambda x, weights: (call(op.gradient(), x[0], weights, *x[1:]), *[None] * len(x[1:])),
    )
    return function


class _MeetJax(compat.load("pytensor.graph.rewriting.basic").GraphRewriter):  # type: ignore[misc]
    """Runs only when a graph is bound for JAX, which need not be installed, or loaded before."""

    def apply(self, fgraph: Any) -> None:
        compat.load("pytensor.link.jax.dispatch").jax_funcify.register(ArrayOp, _for_jax)
        known = {}  # JAX needs every length, so those that hang on data are fixed as they now are
        for node in fgraph.toposort():
            if isinstance(op := node.op, ArrayOp) and op.label.endswith(".prepare"):
                now = op.evaluate(*map(value_of, node.inputs))
                fixed = ArrayOp(op.label, op.function, lambda _, x=now: map(np.shape, x), op.dtypes)
                for old, new, x in zip(
                    node.outputs, fixed(*node.inputs, return_list=True), now, strict=True
                ):
                    known[old] = pt.constant(x) if x.ndim == 0 and x.dtype.kind == "i" else new
        if known := {old: new for old, new in known.items() if fgraph.clients[old]}:
            rebuilt = graph.graph_replace(fgraph.outputs, known, strict=False)
            fgraph.replace_all(list(zip(fgraph.outputs, rebuilt, strict=True)))


compat.load("pytensor.compile.mode").optdb.register("upstate_jax", _MeetJax(), "jax", position=0)


def uncompiled(inputs: list[Tensor], outputs: list[Tensor]) -> Callable[..., list[Array]]:
    """A graph as a function that is run by Python, and so is ready at once."""
    mode = compat.load("pytensor.compile.mode").Mode("py", None)
    return pytensor.function(
        inputs, outputs, mode=mode, on_unused_input="ignore", accept_inplace=True
    )


def value_of(given: Any) -> Array:
    """The numbers in an array, or in a graph as it now stands."""
    return np.asarray(uncompiled([], [given])()[0] if hasattr(given, "owner") else given, float)


def is_constant(value: Tensor) -> bool:
    return all(v.owner or isinstance(v, graph.Constant) for v in ancestors([value]))


def remembering(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function of arrays that keeps its last result, since times seldom change."""
    last: list[Any] = [(None, None)]

    def remembered(*arrays: Array) -> Any:
        key, (seen, result) = [(x.shape, x.tobytes()) for x in arrays], last[0]
        if key != seen:
            last[0] = key, (result := function(*arrays))
        return result

    return remembered
