"""Loops that NumPy cannot vectorise, compiled by Numba when they are first called."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any

from upstate import compat


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function must call nothing of ours, and keep no state, so that threads can share it."""

    @cache
    def build() -> Callable[..., Any]:
        njit = compat.load("numba").njit
        try:
            return njit(function, cache=True, nogil=True, error_model="numpy")
        except RuntimeError:  # no folder that a cache can be written to
            return njit(function, nogil=True, error_model="numpy")

    @wraps(function)
    def call(*arguments: Any) -> Any:
        return build()(*arguments)

    return call
