"""Functions of arrays or of PyTensor's tensors, so that one formula serves NumPy and PyMC.

Arithmetic, indexing, `abs`, and NumPy's `exp`, `log`, `sqrt` and their kin take both as they are.
A formula that keeps to those and to these, and changes nothing in place, is its own graph.
What is recursive, or too long for PyTensor to compile quickly, is a `loops.Loop`.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import special

from upstate.data.arrays import Array

ON_TENSORS: dict[Any, Callable[..., Any]] = {}
"""Each function's counterpart. `models.graphs.tensors` fills it, before any tensor comes here."""


def is_tensor(value: Any) -> bool:
    """Tell whether a value is one of PyTensor's tensors, without importing PyTensor."""
    return hasattr(value, "owner")


def _either(numeric: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a NumPy or SciPy function so that it calls its PyTensor counterpart on tensors."""

    def function(*values: Any) -> Any:
        return (ON_TENSORS[numeric] if any(map(is_tensor, values)) else numeric)(*values)

    return function


where, minimum, maximum = _either(np.where), _either(np.minimum), _either(np.maximum)
ndtr, log_ndtr, ndtri = map(_either, (special.ndtr, special.log_ndtr, special.ndtri))
expit, log_expit, gammaln = map(_either, (special.expit, special.log_expit, special.gammaln))
gammainc, gammaincc, betainc = map(_either, (special.gammainc, special.gammaincc, special.betainc))


def fixed(value: Any) -> Any:
    """Return the value, with no gradient if it is a tensor. It is for a shift that cancels."""
    return ON_TENSORS[fixed](value) if is_tensor(value) else value


def stack(values: Sequence[Any]) -> Array:
    """Broadcast the values against each other, and stack them along a new last axis."""
    if any(map(is_tensor, values)):
        return ON_TENSORS[np.stack](values)
    stacked = np.empty((*np.broadcast(*values).shape, len(values)))
    for k, value in enumerate(values):
        stacked[..., k] = value
    return stacked


def scatter(size: int, parts: Sequence[tuple[Array, Any]]) -> Array:
    """Return an array shaped (draws, size), from pairs of cycles' indices and their values.

    Other cycles get zero. For tensors a cycle may come more than once, and its values are then
    added.
    """
    if any(is_tensor(values) for _, values in parts):
        return ON_TENSORS[scatter](size, parts)
    if len(parts) == 1:
        index, values = parts[0]
        if index.shape == (size,) and np.shape(values)[1:] == (size,):  # it covers every cycle
            return values
    draws = max((len(values) for _, values in parts if np.ndim(values) == 2), default=1)
    result = np.zeros((draws, size))
    for index, values in parts:
        result[:, index] = values
    return result
