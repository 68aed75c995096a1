"""Share tasks between cores. All work that uses more than one goes through `run`.

Each task has its own seed and one BLAS thread, so no result depends on where it ran.
"""

import mmap
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache, partial
from typing import Any, TypeVar

import joblib
from threadpoolctl import ThreadpoolController

from upstate.errors import UpstateWarning, check_count, collect_warnings, warn
from upstate.inference import pools
from upstate.inference.pools import Pool

Task = TypeVar("Task")
Result = TypeVar("Result")
Bar = AbstractContextManager[Callable[[int], None]]

_COUNT_BUSY: ContextVar[Callable[[], int]] = ContextVar("count_busy", default=lambda: 0)
"""It counts the cores that other tasks need at this moment, beside the one that asks."""
_spare_jobs: list[Callable[[], object]] = []
_BLAS_LOCK = threading.Lock()
_blas_limits: list[Any] = []


def run(
    work: Callable[[Task], Result],
    tasks: Sequence[Task],
    pool: Pool,
    *,
    workers: int | None = None,
    bar: Bar | None = None,
    quiet: bool = False,
) -> Iterator[Result]:
    """Yield `work(task)` for each task in order, using the cores that other work leaves free.

    A task that calls `run` itself gets more cores only as the tasks beside it finish.

    Args:
        work: What to do with one task.
        tasks: They are started in this order.
        pool: Where they run: see `upstate.inference.pools`.
        workers: The number of local cores to use in all, if the user has set one.
        bar: A progress bar, which advances by one for each result.
        quiet: Whether to drop the tasks' warnings. Otherwise they are raised in the caller.
    """
    count_busy = _COUNT_BUSY.get()
    if workers is None:
        count = min(joblib.cpu_count() - count_busy(), len(tasks), pool.most_workers)
    else:
        count = min(check_count("workers", workers), len(tasks))
    if count < 2 and pool.is_local:
        pool = pools.HERE

    finished = mmap.mmap(-1, len(tasks) or 1)  # a byte for each task, which forks share too
    if workers is not None or not pool.shares_memory:
        job = partial(_on_one_core, work)
    else:
        job = partial(_beside_others, work, count_busy, finished, count)

    # A process is forked as the pool opens, which must come before the bar starts its thread.
    with pool.open(job, [*enumerate(tasks)], count) as outcomes, bar or _no_bar() as advance:
        while pool is pools.FORKS and _spare_jobs:
            _spare_jobs.pop()()
        for result, doubts in outcomes:
            for doubt in [] if quiet else doubts:
                warn(doubt)
            advance(1)
            yield result


def call_each(
    jobs: Mapping[str, Callable[[], Result]], pool: Pool, bar: Bar | None = None
) -> dict[str, Result]:
    """Call functions that take no arguments through `run`, and return their results by name."""
    results = list(run(lambda job: job(), list(jobs.values()), pool, bar=bar))
    return dict(zip(jobs, results, strict=True))


@contextmanager
def meanwhile(job: Callable[[], Result]) -> Iterator[Callable[[], Result]]:
    """Offer a job for this process to do once its forks have started, before it joins their work.

    It yields a function that returns the job's result, and does the job then if none were forked.
    """
    done_once = cache(job)
    _spare_jobs.append(done_once)
    try:
        yield done_once
    finally:
        if done_once in _spare_jobs:
            _spare_jobs.remove(done_once)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep linear algebra to one thread, so that its sums do not depend on the machine.

    The limit belongs to the process, so the last thread to leave undoes the first one's.
    """
    with _BLAS_LOCK:
        _blas_limits.append(None if _blas_limits else _blas_libraries().limit(limits=1))
    try:
        yield
    finally:
        with _BLAS_LOCK:
            if limit := _blas_limits.pop():
                limit.restore_original_limits()


@cache
def _blas_libraries() -> ThreadpoolController:
    """Find the libraries of linear algebra that are loaded."""
    return ThreadpoolController()


def _no_bar() -> Bar:
    """Return a progress bar that shows nothing."""
    return nullcontext(lambda steps: None)


def _perform(
    work: Callable[[Task], Result], task: Task, count_busy: Callable[[], int]
) -> tuple[Result, list[UpstateWarning]]:
    """Do one task, and return its result and its warnings.

    If the task shares out work of its own, `count_busy` tells it how many cores are taken.
    """
    before = _COUNT_BUSY.set(count_busy)
    try:
        with one_blas_thread(), collect_warnings() as doubts:
            return work(task), doubts
    finally:
        _COUNT_BUSY.reset(before)


def _on_one_core(
    work: Callable[[Task], Result], numbered: tuple[int, Task]
) -> tuple[Result, list[UpstateWarning]]:
    """Do a (number, task) pair's task as if every other core were taken."""
    return _perform(work, numbered[1], joblib.cpu_count)


def _beside_others(
    work: Callable[[Task], Result],
    count_busy_outside: Callable[[], int],
    finished: mmap.mmap,
    workers: int,
    numbered: tuple[int, Task],
) -> tuple[Result, list[UpstateWarning]]:
    """Do a (number, task) pair's task, leaving a core to each other worker that still has work.

    `finished` has a byte for each task of the run, which is set as that task ends.
    """
    number, task = numbered

    def count_busy() -> int:
        at_work = min(finished[:].count(0), max(workers, 1))
        return count_busy_outside() + at_work - 1

    outcome = _perform(work, task, count_busy)
    finished[number] = 1
    return outcome
