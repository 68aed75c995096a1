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
    """Wrap a function so that Numba compiles it at its first call, and caches it on disk.

    The function must keep no state, so that threads can share it. It may call plain functions of
    ours, and others that are `Compiled`. `uses` binds some of the names that it calls. With
    `reorder`, sums and products may be taken in any order.
    """

    def __init__(self, function: Callable[..., Any], reorder: bool = False, **uses: Any) -> None:
        """Keep the function and its options. Nothing is compiled yet."""
        self.function, self.uses, self._built = function, uses, None
        self._options: dict[str, Any] = {"fastmath": {"reassoc", "contract"}} if reorder else {}

    def __call__(self, *arguments: Any) -> Any:
        """Call the compiled function. If the cache on disk fails, compile afresh and retry."""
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
        """Return Numba's version of the function, which other compiled code can call.

        It is built once, and cached on disk if that is possible.
        """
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
    """Return the globals that a function's code names, by name. `uses` overrides or adds some."""
    scope = function.__globals__ | (uses or {})
    return {name: scope[name] for name in function.__code__.co_names if name in scope}


def _is_ours(value: Any) -> bool:
    """Tell whether a value is a plain Python function that is defined in this package."""
    return isinstance(value, FunctionType) and value.__module__.startswith("upstate.")


def fingerprint(value: Any, uses: dict[str, Any] | None = None) -> bytes:
    """Return bytes that change with any source or constant that goes into a compiled function.

    A function of ours is hashed with all that it names. A constant is pickled, and anything else
    gives no bytes.
    """
    if isinstance(value, Compiled):
        return fingerprint(value.function, value.uses)
    if _is_ours(value):
        parts = [inspect.getsource(value).encode(), *map(fingerprint, _named(value, uses).values())]
        return hashlib.sha256(b"".join([_own_source(), *parts])).digest()
    return pickle.dumps(value) if isinstance(value, int | float | tuple | np.ndarray) else b""


@cache
def _own_source() -> bytes:
    """Return this module's source, so that a change to it changes every fingerprint."""
    return Path(__file__).read_bytes()


def native(function: Any, uses: dict[str, Any] | None = None, key: str = "", **options: Any) -> Any:
    """Return the function as Numba compiles it, along with the functions of ours that it calls.

    `uses` overrides some of its globals, and `options` go to `numba.njit`. With a `key` it is
    cached under that. By itself Numba would watch the function's own file alone.
    """
    scope = dict(function.__globals__)
    for name, value in _named(function, uses).items():
        bound = value.native() if isinstance(value, Compiled) else value
        scope[name] = _helper(bound) if _is_ours(bound) else bound
    copy = FunctionType(function.__code__, scope)
    copy.__qualname__ += key
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    return compat.load("numba").njit(copy, cache=bool(key), **options)


@cache
def _helper(function: Any) -> Any:
    """Return a plain function of ours, compiled to be inlined into the loops that call it."""
    return native(function, fastmath={"contract"}, forceinline=True, no_cpython_wrapper=True)
