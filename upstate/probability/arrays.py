"""Array operations that likelihoods and simulators share.

Draws run along the first axis and cycles along the last. A parameter is a column, shaped
(draws, 1), or has a value for each cycle, shaped (draws, cycles). Data are plain vectors.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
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
    if laws.dtype == bool:  # each is certain
        return laws.argmax(axis=-1)
    below = np.cumsum(laws, axis=-1)[..., :-1]
    return np.sum(below < rng.random((*laws.shape[:-1], 1)), axis=-1)


def varies(value: Any) -> bool:
    """Whether a parameter has a value for each cycle."""
    return getattr(value, "shape", ())[-1:] > (1,)


def at(value: Any, cycles: Array) -> Any:
    """A parameter at some cycles. One that is the same for all cycles is left as it is."""
    return value[..., cycles] if varies(value) else value


class Group(SimpleNamespace):
    """Some cycles, by their `index`, with data for each. False if there are none."""

    @classmethod
    def of(cls, members: Array, **data: Array) -> "Group":
        index = np.flatnonzero(members)
        return cls(index=index, **{k: np.asarray(v, float)[index] for k, v in data.items()})

    def __bool__(self) -> bool:
        return len(self.index) > 0

    def apply(self, function: Callable[..., Array], *params: Any) -> Array:
        """`function(group, *params)`, with members along its last axis. Like ones count once."""
        distinct, inverse = self._distinct
        if distinct is not None and not any(map(varies, params)):
            return function(distinct, *params).take(inverse, axis=-1)
        return function(self, *(at(value, self.index) for value in params))

    @cached_property
    def _distinct(self) -> "tuple[Group | None, Array]":
        # From a copy, since another thread may be adding this very property.
        data = {k: v for k, v in vars(self).copy().items() if k not in ("index", "_distinct")}
        first, inverse = distinct_rows(*data.values())
        return Group(**pick(data, first)) if len(first) < 0.8 * len(inverse) else None, inverse


def distinct_rows(*columns: Array) -> tuple[Array, Array]:
    """Where each distinct row first comes, and which of those each row is."""
    order = np.lexsort(columns)
    differs = np.ones(len(order), bool)
    differs[1:] = np.any([np.diff(column[order]) != 0 for column in columns], axis=0)
    inverse = np.empty(len(order), int)
    inverse[order] = np.cumsum(differs) - 1
    return order[differs], inverse


def scatter(size: int, parts: Sequence[tuple[Array, Any]]) -> Array:
    """A value for each cycle, from pairs of cycles and their values; zero for other cycles."""
    if len(parts) == 1 and np.shape(parts[0][1])[1:] == (size,) == parts[0][0].shape:
        return parts[0][1]
    tallest = max((v for _, v in parts if np.ndim(v) == 2), key=len, default=np.zeros(1))
    result = np.zeros((len(tallest), size), like=tallest)
    for index, values in parts:
        result[:, index] = values
    return result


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
