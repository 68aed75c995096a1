"""Array operations that likelihoods and simulators share.

Draws run along the first axis and cycles along the last. A parameter is a column, shaped
(draws, 1), or has a value for each cycle, shaped (draws, cycles). Data are plain vectors.
"""

from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import special

from upstate.data.cycles import Array

Params = Mapping[str, Any]
Seed = int | np.random.Generator | np.random.SeedSequence | None

LOG_ROOT_TWO_PI = 0.5 * float(np.log(2 * np.pi))
TINY = 1e-300


def columns(draws: Params) -> dict[str, Array]:
    """Numbers, or vectors of draws, as columns."""
    return {name: np.reshape(values, (-1, 1)) for name, values in draws.items()}


def count_draws(params: Params) -> int:
    return max(len(values) for values in params.values())


def pick(params: Params, index: Array | slice) -> dict[str, Array]:
    """Some of the draws."""
    return {name: values[index] for name, values in params.items()}


def choose_index(laws: Array, rng: np.random.Generator) -> Array:
    """One index from each law along the last axis."""
    below = np.cumsum(laws, axis=-1)[..., :-1]
    return np.sum(below < rng.random((*laws.shape[:-1], 1)), axis=-1)


def at(value: Any, cycles: Array) -> Any:
    """A parameter at some cycles. One that is the same for all cycles is left as it is."""
    return value[..., cycles] if getattr(value, "shape", ())[-1:] > (1,) else value


class Group(SimpleNamespace):
    """Some cycles, by their `index`, with data for each. False if there are none."""

    @classmethod
    def of(cls, members: Array, **data: Array) -> "Group":
        index = np.flatnonzero(members)
        return cls(index=index, **{k: np.asarray(v, float)[index] for k, v in data.items()})

    def __bool__(self) -> bool:
        return len(self.index) > 0


def scatter(size: int, parts: Sequence[tuple[Array, Any]]) -> Array:
    """A value for each cycle, from pairs of cycles and their values; zero for other cycles."""
    if len(parts) == 1 and np.shape(parts[0][1])[1:] == (size,) == parts[0][0].shape:
        return parts[0][1]
    result = np.zeros((max((len(v) for _, v in parts if np.ndim(v) == 2), default=1), size))
    for index, values in parts:
        result[:, index] = values
    return result


class Sums:
    """Terms that are to be summed by cycle, given the cycle of each term, in order."""

    def __init__(self, cycle: Array) -> None:
        self.cycle = cycle
        self.index, self._begins, self._owner = np.unique(
            cycle, return_index=True, return_inverse=True
        )

    def log_total(self, logs: Array, factors: Array) -> Array:
        """log Σ factor·exp(log) for each cycle in `index`."""
        if len(self.index) == len(self.cycle):
            return logs + np.log(factors)
        shift = logs.take(self._begins, axis=1)
        terms = logs - shift.take(self._owner, axis=1)
        np.exp(np.minimum(terms, 600, out=terms), out=terms)
        terms *= factors
        return shift + np.log(np.add.reduceat(terms, self._begins, axis=1))


def polynomial(coefficients: Sequence[float], x: Array) -> Array:
    """Horner's rule in place, from the highest power down."""
    result = coefficients[0] * x
    for coefficient in coefficients[1:-1]:
        result += coefficient
        result *= x
    return result + coefficients[-1]


def log_one_minus_exp(x: Array) -> Array:
    return np.log(np.maximum(-np.expm1(x), TINY))


def log_normal_density(z: Array) -> Array:
    return -0.5 * z * z - LOG_ROOT_TWO_PI


def log_normal_between(low: Array, high: Array) -> Array:
    """log P(low < Z < high), mirrored into the lower tail, where it keeps its precision."""
    middle, half = -np.abs(low + high) / 2, (high - low) / 2
    top = special.log_ndtr(middle + half)
    return top + log_one_minus_exp(special.log_ndtr(middle - half) - top)
