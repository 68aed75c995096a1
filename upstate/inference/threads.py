"""Score blocks of draws on several cores, where the likelihood leaves Python to do so."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import ContextVar
from typing import TypeVar

import joblib

Block = TypeVar("Block")
Result = TypeVar("Result")

SPARE_CORES: ContextVar[bool] = ContextVar("spare_cores", default=True)
"""False within a study, whose workers have every core in use."""
_MOST = 4


def in_order(work: Callable[[Block], Result], blocks: Sequence[Block]) -> Iterator[Result]:
    """A few are under way at a time, which bounds memory and lets Ctrl-C act at once."""
    if len(blocks) < 2 or not SPARE_CORES.get() or (count := min(joblib.cpu_count(), _MOST)) < 2:
        yield from map(work, blocks)
        return
    with ThreadPoolExecutor(count) as pool:
        pending: deque[Future[Result]] = deque()
        for block in blocks:
            pending.append(pool.submit(work, block))
            if len(pending) >= 4 * count:
                yield pending.popleft().result()
        yield from (pending.popleft().result() for _ in range(len(pending)))
