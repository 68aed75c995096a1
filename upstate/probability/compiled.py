"""Loops that NumPy cannot vectorise, compiled by Numba when they are first called.

Numba notices a change only in a loop's own file. After editing a function that a loop calls from
another, delete `__pycache__`.
"""

import threading
from collections.abc import Callable
from functools import cache
from types import FunctionType
from typing import Any

from upstate import compat

_LOCK = threading.Lock()


class Compiled:
    """A function that keeps no state, so that threads can share it.

    With `reorder`, its sums and products may be taken in whatever order is quickest.
    """

    def __init__(self, function: Callable[..., Any], reorder: bool = False) -> None:
        self._function, self._built = function, None
        self._options = {"fastmath": {"reassoc", "contract"}} if reorder else {}

    def __call__(self, *arguments: Any) -> Any:
        return self.native()(*arguments)

    def native(self) -> Any:
        """As other compiled code can call it."""
        with _LOCK:
            if self._built is None:
                try:
                    self._built = native(self._function, cache=True, **self._options)
                except RuntimeError:  # no folder that a cache can be written to
                    self._built = native(self._function, **self._options)
            return self._built


def start() -> None:
    """Set Numba up now, so that each process that is forked later need not."""
    compat.load("numba").njit(lambda: None)()


def native(function: Any, **options: Any) -> Any:
    """The function compiled, and with it the plain functions of ours that it calls."""
    scope = dict(function.__globals__)
    for name in function.__code__.co_names:
        other = scope.get(name)
        if isinstance(other, FunctionType) and other.__module__.startswith("upstate."):
            scope[name] = _helper(other)
    copy = FunctionType(function.__code__, scope, closure=function.__closure__)
    njit = compat.load("numba").njit
    return njit(copy, nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)


@cache
def _helper(function: Any) -> Any:
    return native(function, fastmath={"contract"}, forceinline=True, no_cpython_wrapper=True)
