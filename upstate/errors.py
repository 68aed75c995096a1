"""The one error and the named warnings of upstate."""

import inspect
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real
from pathlib import Path
from typing import Any, TypeVar


class DataError(ValueError):
    """The input cannot give an answer. The message says where, why, and how to mend it."""

    choices: Sequence[dict[str, Any]] = ()
    """Where it asks how to read a file: arguments that answer it, the likeliest first."""


class UpstateWarning(UserWarning):
    """Base of all upstate's warnings: there is a result, and a reason to doubt it."""

    choices: Sequence[dict[str, Any]] = ()
    """Where it asks how to read a file: arguments that answer it, the likeliest first."""


class RecordWarning(UpstateWarning):
    """The record was read, but the way it was kept may bias the result."""


class SparseDataWarning(UpstateWarning):
    """There are too few events, or too little variation, for the usual interval."""


class PriorWarning(SparseDataWarning):
    """An interval hangs on a prior, since the record says too little to outweigh it."""


class CensoringWarning(UpstateWarning):
    """Censoring hides the long spells, so a mean is understated."""


class DependenceWarning(UpstateWarning):
    """The method assumes independent cycles, and the data show dependence."""


class TrendWarning(UpstateWarning):
    """The times trend, so a long-run quantity is in doubt or infinite."""


class ConvergenceWarning(UpstateWarning):
    """A sampler's draws may not represent the posterior."""


class MisfitWarning(UpstateWarning):
    """The data contradict the model that was fitted to them."""


class CalibrationWarning(UpstateWarning):
    """A method gave no interval on some replicates of a study, or did badly in a backtest."""


_PACKAGE = str(Path(__file__).parent)
_collector: ContextVar[list[UpstateWarning] | None] = ContextVar("collector", default=None)


def warn(warning: UpstateWarning) -> None:
    """Issue a warning at the user's own line, or hand it to an enclosing `collect_warnings`."""
    collected = _collector.get()
    if collected is not None:
        collected.append(warning)
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)


@contextmanager
def collect_warnings() -> Iterator[list[UpstateWarning]]:
    """Yield a list that gathers upstate's warnings, which are then not issued.

    Unlike `warnings.catch_warnings`, this is safe in threads.
    """
    collected: list[UpstateWarning] = []
    token = _collector.set(collected)
    try:
        yield collected
    finally:
        _collector.reset(token)


_Doubt = TypeVar("_Doubt", DataError, UpstateWarning)


def offering(doubt: _Doubt, *choices: dict[str, Any]) -> _Doubt:
    """Return the error or warning with `choices` set, which makes a question of it.

    Each choice holds arguments that answer it.
    """
    doubt.choices = choices
    return doubt


def distinct(doubts: Iterable[UpstateWarning]) -> dict[str, UpstateWarning]:
    """Return the warnings keyed by their text, so that each stands once."""
    return {str(doubt): doubt for doubt in doubts}


def choose(name: str, value: object, options: tuple[str, ...]) -> None:
    """Raise a `DataError` if the value of the argument `name` is not one of its options."""
    if value not in options:
        raise DataError(f"{name} must be one of {', '.join(options)}; got {value!r}.")


def check_count(name: str, value: Any, least: int = 1) -> int:
    """Return the argument `name` as an int, or raise unless it is a whole number ≥ `least`."""
    if not isinstance(value, Integral) or isinstance(value, bool) or value < least:
        raise DataError(f"{name} must be a whole number, {least} or more; got {value!r}.")
    return int(value)


def check_target(target: float) -> None:
    """Raise a `DataError` unless a target availability lies strictly between 0 and 1."""
    if not (isinstance(target, Real) and 0 < target < 1):
        raise DataError(f"The target must lie between 0 and 1, as 0.99 does; got {target!r}.")


_SWITCHES = {
    "down_states": "--down-state",
    "meanings": "--meaning",
    "dayfirst": "--day-first, --month-first",
}


def switch(name: str) -> str:
    """Return the command-line flag for a Python argument, as "--time-unit" for "time_unit"."""
    return _SWITCHES.get(name, f"--{name.replace('_', '-')}")


def flag(name: str) -> str:
    """Return an argument as the library and the command spell it: "time_unit= (--time-unit)"."""
    return f"{name}= ({switch(name)})"
