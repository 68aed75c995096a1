"""Share blocks of work between cores, where NumPy or compiled loops leave Python to do it."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import joblib

Task = TypeVar("Task")
Result = TypeVar("Result")

_OTHERS: ContextVar[Callable[[], int]] = ContextVar("others", default=lambda: 0)
_MOST = 4


@contextmanager
def beside(others: Callable[[], int]) -> Iterator[None]:
    """Leave cores to other work. `others` tells how many it needs at the moment."""
    before = _OTHERS.set(others)
    try:
        yield
    finally:
        _OTHERS.reset(before)


def in_order(work: Callable[[Task], Result], tasks: Sequence[Task]) -> Iterator[Result]:
    """On as many cores as are free."""
    count = min(joblib.cpu_count() - _OTHERS.get()(), len(tasks), _MOST)
    if count < 2:
        yield from map(work, tasks)
        return
    with ThreadPoolExecutor(count) as pool:
        yield from few_at_a_time(lambda task: pool.submit(work, task), tasks, 4 * count)


def few_at_a_time(submit: Callable[[Task], Any], tasks: Sequence[Task], most: int) -> Iterator[Any]:
    """The futures' results in order. The limit bounds memory, and lets Ctrl-C act at once."""
    pending: deque[Any] = deque()
    try:
        for task in tasks:
            pending.append(submit(task))
            if len(pending) >= most:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()
