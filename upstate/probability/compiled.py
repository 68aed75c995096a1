"""Loops that NumPy cannot vectorise, compiled by Numba when they are first called."""

import hashlib
import inspect
import pickle
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from types import FunctionType
from typing import Any
from weakref import WeakSet

import numpy as np

from upstate import compat

_LOCK = threading.RLock()
_BUILT: "WeakSet[Compiled]" = WeakSet()
_CACHE_FAILED = threading.Event()


class Compiled:
    """A function that keeps no state, so that threads can share it.

    It may call plain functions of ours, and others that are `Compiled`. `uses` binds some of the
    names that it calls. With `reorder`, sums and products may be taken in any order.
    """

    def __init__(self, function: Callable[..., Any], reorder: bool = False, **uses: Any) -> None:
        self.function, self.uses, self._built = function, uses, None
        self._options: dict[str, Any] = {"fastmath": {"reassoc", "contract"}} if reorder else {}

    def __call__(self, *arguments: Any) -> Any:
        try:
            return self.native()(*arguments)
        except (EOFError, OSError, pickle.UnpicklingError):  # a loop of ours raises none of these
            _give_up_the_cache()
            return self.native()(*arguments)

    def forget(self) -> None:
        """Drop what was built, and empty its cache if that can be written."""
        if self._built is not None:
            with suppress(OSError):
                self._built.recompile()
        self._built = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_built": None}

    def native(self) -> Any:
        """As other compiled code can call it."""
        with _LOCK:
            if self._built is None:
                build = partial(native, self.function, self.uses, **self._options)
                _BUILT.add(self)
                try:
                    key = "" if _CACHE_FAILED.is_set() else fingerprint(self).hex()[:12]
                    self._built = build(key=key)
                except (RuntimeError, OSError):  # no folder for a cache, or no source to key it on
                    self._built = build()
            return self._built


def _give_up_the_cache() -> None:
    """Compile afresh for the rest of this run, since the cache is damaged or cannot be written."""
    with _LOCK:
        if not _CACHE_FAILED.is_set():
            _CACHE_FAILED.set()
            for function in list(_BUILT):
                function.forget()
            _helper.cache_clear()


def start() -> None:
    """Set Numba up now, so that each process that is forked later need not."""
    compat.load("numba").njit(lambda: None)()


def _named(function: Any, uses: dict[str, Any] | None) -> dict[str, Any]:
    """The globals that a function uses."""
    scope = function.__globals__ | (uses or {})
    return {name: scope[name] for name in function.__code__.co_names if name in scope}


def _is_ours(value: Any) -> bool:
    return isinstance(value, FunctionType) and value.__module__.startswith("upstate.")


def fingerprint(value: Any, uses: dict[str, Any] | None = None) -> bytes:
    """Of all the source and all the constants that go into a compiled function."""
    if isinstance(value, Compiled):
        return fingerprint(value.function, value.uses)
    if _is_ours(value):
        parts = [inspect.getsource(value).encode(), *map(fingerprint, _named(value, uses).values())]
        return hashlib.sha256(b"".join([_own_source(), *parts])).digest()
    return pickle.dumps(value) if isinstance(value, int | float | tuple | np.ndarray) else b""


@cache
def _own_source() -> bytes:
    return Path(__file__).read_bytes()


def native(function: Any, uses: dict[str, Any] | None = None, key: str = "", **options: Any) -> Any:
    """The function compiled, and with it the functions of ours that it calls.

    With a `key` it is cached under that. By itself Numba would watch the function's own file alone.
    """
    scope = dict(function.__globals__)
    for name, other in _named(function, uses).items():
        own = other.native() if isinstance(other, Compiled) else other
        scope[name] = _helper(own) if _is_ours(own) else own
    copy = FunctionType(function.__code__, scope)
    copy.__qualname__ += key
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    return compat.load("numba").njit(copy, cache=bool(key), **options)


@cache
def _helper(function: Any) -> Any:
    return native(function, fastmath={"contract"}, forceinline=True, no_cpython_wrapper=True)
