"""The operations of `ops.ArrayOps`, on PyTensor variables."""

from collections.abc import Sequence

import numpy as np

from upstate.models.engine import compat
from upstate.models.engine.ops import Tensor

pt = compat.load("pytensor.tensor")
_ROOT_TWO = float(np.sqrt(2))


class SymbolicOps:
    def __getattr__(self, name: str) -> Tensor:
        return getattr(pt, name)  # most have the same name in both

    @staticmethod
    def ndtr(z: Tensor) -> Tensor:
        return pt.erfc(-z / _ROOT_TWO) / 2

    @staticmethod
    def ndtri(p: Tensor) -> Tensor:
        return -_ROOT_TWO * pt.erfcinv(2 * p)

    @staticmethod
    def log_ndtr(z: Tensor) -> Tensor:
        # Each branch gets only arguments at which its gradient is finite.
        low, high = pt.minimum(z, -0.5), pt.maximum(z, -1.5)
        far = pt.log(pt.erfcx(-low / _ROOT_TWO) / 2) - low * low / 2
        return pt.where(z < -1, far, pt.log1p(-pt.erfc(high / _ROOT_TWO) / 2))

    @staticmethod
    def log_expit(x: Tensor) -> Tensor:
        return -pt.softplus(-x)

    @staticmethod
    def searchsorted(knots: Tensor, x: Tensor) -> Tensor:
        return pt.sum(knots < pt.shape_padright(x), axis=-1)

    @staticmethod
    def at(value: Tensor, rows: Tensor) -> Tensor:
        return value[rows] if getattr(value, "ndim", 0) else value

    @staticmethod
    def pick(options: Sequence[Tensor], choice: Tensor, rows: Tensor) -> Tensor:
        table = pt.stack(pt.broadcast_arrays(*options))
        return table[choice] if table.ndim == 1 else table[choice, rows]

    @staticmethod
    def scatter(like: Tensor, parts: Sequence[tuple[Tensor, Tensor]]) -> Tensor:
        result = like
        for rows, values in parts:
            result = result[rows].inc(values)
        return result

    @staticmethod
    def polynomial(coefficients: Sequence[float], x: Tensor) -> Tensor:
        result = coefficients[0]
        for coefficient in coefficients[1:]:
            result = result * x + coefficient
        return result

    @staticmethod
    def log_sum(logs: Tensor, factors: Tensor, begins: Tensor, owner: Tensor) -> Tensor:
        shift = compat.load("pytensor.gradient").disconnected_grad(logs[begins])
        terms = pt.exp(pt.minimum(logs - shift[owner], 600.0)) * factors
        return shift + pt.log(pt.zeros_like(shift)[owner].inc(terms))


SYMBOLS = SymbolicOps()
