"""The operations that a likelihood may use, so that one formula runs on NumPy and in PyMC.

On NumPy a parameter has shape (draws,), and whatever runs along cycles has them on its first axis:
data are (cycles, 1) and results (cycles, draws). In PyMC a parameter is a scalar and the rest are
vectors. `symbolic.SymbolicOps` has the same names.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse, special

from upstate.data.cycles import Array

Tensor = Any
Ops = Any
Values = dict[str, Tensor]

LOG_ROOT_TWO_PI = 0.5 * float(np.log(2 * np.pi))
TINY = 1e-300


class ArrayOps:
    exp, log, log1p, expm1, sqrt, abs = np.exp, np.log, np.log1p, np.expm1, np.sqrt, np.abs
    minimum, maximum = np.minimum, np.maximum
    gammaln, gammainc, gammaincc = special.gammaln, special.gammainc, special.gammaincc
    ndtr, log_ndtr, ndtri = special.ndtr, special.log_ndtr, special.ndtri
    expit, log_expit = special.expit, special.log_expit
    where = staticmethod(np.where)
    searchsorted = staticmethod(np.searchsorted)

    @staticmethod
    def at(value: Tensor, rows: Array) -> Tensor:
        """A value at some cycles. One that is the same for all cycles is left as it is."""
        return value[rows] if np.ndim(value) == 2 else value

    @staticmethod
    def pick(options: Sequence[Tensor], choice: Array, rows: Array) -> Tensor:
        """For each of some cycles, the option that `choice` names."""
        return np.array(np.broadcast_arrays(*options))[choice]

    @staticmethod
    def scatter(like: Array, parts: Sequence[tuple[Array, Tensor]]) -> Tensor:
        """A value for each cycle of `like`, from (rows, values) pairs; zero in other rows."""
        if len(parts) == 1 and np.shape(parts[0][1])[:1] == (len(like),) == (len(parts[0][0]),):
            return parts[0][1]
        result = np.zeros((len(like), max((np.shape(v)[-1] for _, v in parts), default=1)))
        for rows, values in parts:
            result[rows] = values
        return result

    @staticmethod
    def polynomial(coefficients: Sequence[float], x: Tensor) -> Tensor:
        """Horner's rule, from the highest power down."""
        result = coefficients[0] * x
        for coefficient in coefficients[1:-1]:
            result += coefficient
            result *= x
        return result + coefficients[-1]

    @staticmethod
    def log_sum(logs: Tensor, factors: Tensor, begins: Array, owner: Array) -> Tensor:
        """log Σ factor·exp(log) over each run of terms. `owner` numbers each term's run."""
        if len(begins) == len(owner):
            return logs + np.log(factors)
        shift = logs[begins]
        terms = np.exp(np.minimum(logs - shift[owner], 600)) * factors
        runs = sparse.csr_array(
            (np.ones(len(owner)), np.arange(len(owner)), np.append(begins, len(owner)))
        )
        return shift + np.log(runs @ terms)


ARRAYS = ArrayOps()


def log_one_minus_exp(xp: Ops, x: Tensor) -> Tensor:
    return xp.log(xp.maximum(-xp.expm1(x), TINY))


def log_normal_density(z: Tensor) -> Tensor:
    return -0.5 * z * z - LOG_ROOT_TWO_PI


def log_normal_between(xp: Ops, low: Tensor, high: Tensor) -> Tensor:
    """log P(low < Z < high), mirrored into the lower tail, where it keeps its precision."""
    middle, half = -xp.abs(low + high) / 2, (high - low) / 2
    top = xp.log_ndtr(middle + half)
    return top + log_one_minus_exp(xp, xp.log_ndtr(middle - half) - top)
