"""Array operations that likelihoods and simulators share.

Draws run along the first axis and cycles along the last. A parameter is a column, shaped
(draws, 1), or has a value for each cycle, shaped (draws, cycles). Data are plain vectors.
"""

from collections.abc import Callable, Mapping
from functools import cached_property, reduce
from operator import and_
from types import SimpleNamespace
from typing import Any

import numpy as np

from upstate.data.arrays import Array
from upstate.probability.functions import fixed, is_tensor, maximum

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


def varies(value: Any) -> bool:
    """Whether a parameter has a value for each cycle."""
    if is_tensor(value):
        return value.type.shape[-1:] not in ((), (1,))
    return getattr(value, "shape", ())[-1:] > (1,)


def inside(params: Params, ranges: Mapping[str, tuple[float, float]]) -> Any:
    """Whether every value of every parameter lies in its range."""
    within = [((v >= ranges[k][0]) & (v <= ranges[k][1])).all() for k, v in params.items()]
    return reduce(and_, within)


def at(value: Any, cycles: Array) -> Any:
    """A parameter at some cycles. One that is the same for all cycles is left as it is."""
    return value[..., cycles] if varies(value) else value


class Group(SimpleNamespace):
    """Some cycles, by their `index`, with data for each. False if there can be none."""

    @classmethod
    def of(cls, members: Array, **data: Array) -> "Group":
        index = np.flatnonzero(members)
        return cls(index=index, **{k: np.asarray(v, float)[index] for k, v in data.items()})

    def __bool__(self) -> bool:
        return is_tensor(self.index) or len(self.index) > 0

    def apply(self, function: Callable[..., Array], *params: Any) -> Array:
        """`function(group, *params)`, with members along its last axis. Like ones count once."""
        if not any(is_tensor(value) or varies(value) for value in params):
            distinct, inverse = self._distinct
            if distinct is not None:
                return np.take(function(distinct, *params), inverse, axis=-1)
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


def log_one_minus_exp(x: Array) -> Array:
    return np.log(maximum(-np.expm1(x), TINY))


def log_normal_density(z: Array) -> Array:
    return -0.5 * z * z - LOG_ROOT_TWO_PI


def log_total(logs: Array) -> Array:
    """The log of a sum along the first axis."""
    top = fixed(logs.max(axis=0))
    return top + np.log(np.exp(logs - top).sum(axis=0))
