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
_MOST_DISTINCT_SHARE = 0.8  # of a group's members, below which the repeats are evaluated only once


def columns(draws: Params) -> dict[str, Array]:
    """Return each parameter's number, or vector of draws, as a column shaped (draws, 1)."""
    return {name: np.reshape(values, (-1, 1)) for name, values in draws.items()}


def count_draws(params: Params) -> int:
    """Return the number of draws, which is the length of the longest parameter's first axis."""
    return max(len(values) for values in params.values())


def pick(params: Params, index: Array | slice) -> dict[str, Array]:
    """Return every array at these indices of its first axis, which is usually the draws."""
    return {name: values[index] for name, values in params.items()}


def choose_index(laws: Array, rng: np.random.Generator) -> Array:
    """Draw one index from each vector of probabilities along the last axis."""
    below = np.cumsum(laws, axis=-1)[..., :-1]
    return np.sum(below < rng.random((*laws.shape[:-1], 1)), axis=-1)


def varies(value: Any) -> bool:
    """Tell whether a parameter has a value for each cycle: its last axis is longer than 1."""
    if is_tensor(value):
        return value.type.shape[-1:] not in ((), (1,))
    return getattr(value, "shape", ())[-1:] > (1,)


def inside(params: Params, ranges: Mapping[str, tuple[float, float]]) -> Any:
    """Tell whether every value of every parameter lies in its range."""
    within = [((v >= ranges[k][0]) & (v <= ranges[k][1])).all() for k, v in params.items()]
    return reduce(and_, within)


def at(value: Any, cycles: Array) -> Any:
    """Return a parameter at these cycles. One that is the same for all cycles is left as it is."""
    return value[..., cycles] if varies(value) else value


class Group(SimpleNamespace):
    """Hold some of a record's cycles, by their `index`, with data for each as attributes.

    A group is false if it is known to be empty.
    """

    @classmethod
    def of(cls, members: Array, **data: Array) -> "Group":
        """Return the group of the cycles where the mask `members` is true, with their `data`."""
        index = np.flatnonzero(members)
        return cls(index=index, **{k: np.asarray(v, float)[index] for k, v in data.items()})

    def __bool__(self) -> bool:
        return is_tensor(self.index) or len(self.index) > 0

    def apply(self, function: Callable[..., Array], *params: Any) -> Array:
        """Return `function(group, *params)`, which has the group's members along its last axis.

        Parameters with a value for each cycle are cut down to the members. If there are none such,
        members with the same data are evaluated only once.
        """
        if not any(is_tensor(value) or varies(value) for value in params):
            distinct, inverse = self._distinct
            if distinct is not None:
                return np.take(function(distinct, *params), inverse, axis=-1)
        return function(self, *(at(value, self.index) for value in params))

    @cached_property
    def _distinct(self) -> "tuple[Group | None, Array]":
        """Return the group without repeated data, and each member's index in that smaller group.

        The group is None if too few members repeat for it to save time.
        """
        # From a copy, since another thread may be adding this very property.
        data = {k: v for k, v in vars(self).copy().items() if k not in ("index", "_distinct")}
        first, inverse = distinct_rows(*data.values())
        if len(first) < _MOST_DISTINCT_SHARE * len(inverse):
            return Group(**pick(data, first)), inverse
        return None, inverse


def distinct_rows(*columns: Array) -> tuple[Array, Array]:
    """Find the distinct rows of a table that is given as columns of equal length.

    Returns the index at which each distinct row first comes, and for every row the number of the
    distinct row that it equals.
    """
    order = np.lexsort(columns)
    differs = np.ones(len(order), bool)
    differs[1:] = np.any([np.diff(column[order]) != 0 for column in columns], axis=0)
    inverse = np.empty(len(order), int)
    inverse[order] = np.cumsum(differs) - 1
    return order[differs], inverse


def log_one_minus_exp(x: Array) -> Array:
    """Return log(1 − eˣ) for x ≤ 0, with a floor that keeps it finite at 0."""
    return np.log(maximum(-np.expm1(x), TINY))


def log_normal_density(z: Array) -> Array:
    """Return the log of the standard normal density at z."""
    return -0.5 * z * z - LOG_ROOT_TWO_PI


def log_total(logs: Array) -> Array:
    """Return log Σ exp(logs) along the first axis, for arrays or tensors."""
    top = fixed(logs.max(axis=0))
    return top + np.log(np.exp(logs - top).sum(axis=0))
