"""Work out what follows from a record once, while a long task passes the dataset about.

A dataset can be changed in place, so nothing is kept beyond the task.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, TypeVar

Result = TypeVar("Result")

_KEPT: dict[int, dict[Any, Any]] = {}  # by the dataset's identity, for threads and forks alike


@contextmanager
def unchanged(data: Any) -> Iterator[None]:
    """A task during which nobody changes this dataset."""
    own: dict[Any, Any] = {}
    outermost = _KEPT.setdefault(id(data), own) is own
    try:
        yield
    finally:
        if outermost:
            del _KEPT[id(data)]


def once(function: Callable[[Any], Result]) -> Callable[[Any], Result]:
    """A function of a dataset alone, whose result is kept while the dataset is `unchanged`."""

    @wraps(function)
    def kept(data: Any) -> Result:
        found = _KEPT.get(id(data), {})
        if function not in found:
            found[function] = function(data)
        return found[function]

    return kept
