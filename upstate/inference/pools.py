"""The places in which `cores.run` can run tasks: threads, processes, or a Dask cluster."""

import gc
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import AbstractContextManager, closing, contextmanager
from functools import cache, partial
from typing import Any, NamedTuple

import joblib

from upstate import compat

Job = Callable[[Any], Any]

_QUEUED = 4  # tasks for each worker at a time, which bounds memory and lets Ctrl-C act at once
_BLOCK_THREADS = 4  # blocks are brief, so more threads would cost more to start than they save
_PARENT_CHECK = 0.5  # seconds between a worker's looks at whether its parent is still there
_inherited: list["_SharedQueue"] = []  # a fork finds its tasks here, with no pickle


class Pool(NamedTuple):
    """A pool is a way to get one job done for each of some tasks."""

    open: Callable[[Job, Sequence[Any], int], AbstractContextManager[Iterator[Any]]]
    """Given the job, the tasks and the number of workers, it gives the results in order."""
    shares_memory: bool = True
    """Whether tasks can see which others have finished."""
    is_local: bool = True
    most_workers: int = sys.maxsize


class _SharedQueue(NamedTuple):
    """Hold a job's tasks, of which a process and its forks each take the next when free."""

    job: Job
    tasks: Sequence[Any]
    taken: Any
    """How many have been taken, as a `multiprocessing.Value`."""

    def work_through(self) -> dict[int, Any]:
        """Take tasks and do them until none is left, and return their results by number."""
        results = {}
        while (number := self._take()) < len(self.tasks):
            results[number] = self.job(self.tasks[number])
        return results

    def give_up(self) -> None:
        """Let no further task be taken."""
        self.taken.value = len(self.tasks)

    def _take(self) -> int:
        """Return the number of the next task, which no other process will then get."""
        with self.taken.get_lock():
            self.taken.value += 1
            return int(self.taken.value) - 1


@contextmanager
def _here(job: Job, tasks: Sequence[Any], workers: int) -> Iterator[Iterator[Any]]:
    """Give the job's result for each task, working each out in this thread when it is asked for."""
    yield map(job, tasks)


@contextmanager
def _threads(job: Job, tasks: Sequence[Any], workers: int) -> Iterator[Iterator[Any]]:
    """Give the job's result for each task, from so many threads."""
    with ThreadPoolExecutor(workers) as executor:
        results = _few_at_a_time(lambda task: executor.submit(job, task), tasks, _QUEUED * workers)
        with closing(results):
            yield results


@contextmanager
def _forks(job: Job, tasks: Sequence[Any], workers: int) -> Iterator[Iterator[Any]]:
    """Give the job's result for each task, from this process and forks of it: so many in all.

    The forks start at once, and this process joins in when the first result is asked for. It works
    too, and does not just wait, since a fork must copy each page of memory that it touches.
    """
    context = multiprocessing.get_context("fork")
    queue = _SharedQueue(job, tasks, context.Value("q", 0))

    def in_order(forks: list[Future[dict[int, Any]]]) -> Iterator[Any]:
        results = queue.work_through()
        for fork in forks:
            results |= fork.result()
        yield from (results[number] for number in range(len(tasks)))

    gc.freeze()  # or each fork would copy the memory that it searches for garbage
    with (
        _no_more_forks(),
        ProcessPoolExecutor(workers - 1, context, _start_fork, (os.getpid(), queue)) as executor,
    ):
        try:
            yield in_order([executor.submit(_work_in_fork) for _ in range(workers - 1)])
        finally:
            queue.give_up()


@contextmanager
def _processes(job: Job, tasks: Sequence[Any], workers: int) -> Iterator[Iterator[Any]]:
    """Give the job's result for each task, from so many new processes, which joblib keeps."""
    watched_job = joblib.delayed(partial(_while_parent_lives, os.getpid(), job))
    parallel = joblib.Parallel(workers, return_as="generator", batch_size=1)
    yield parallel(map(watched_job, tasks))


@contextmanager
def _cluster(client: Any, job: Job, tasks: Sequence[Any], workers: int) -> Iterator[Iterator[Any]]:
    """Give the job's result for each task, from a Dask client's workers, however many it has.

    Dask runs a task again if its worker is lost.
    """
    threads = max(sum(client.nthreads().values()), _QUEUED)  # its workers may be yet to join
    results = _few_at_a_time(partial(client.submit, job, pure=False), tasks, _QUEUED * threads)
    with closing(results):
        yield results


HERE = Pool(_here)
"""One task after another, in the caller's thread."""
THREADS = Pool(_threads)
"""For tasks that spend their time in NumPy or compiled loops, and so free the interpreter."""
BLOCKS = Pool(_threads, most_workers=_BLOCK_THREADS)
"""The same, for the brief blocks into which one computation is cut."""
FORKS = Pool(_forks)
"""For tasks that hold the interpreter's lock, where `can_fork`. They need not be pickled."""
PROCESSES = Pool(_processes, shares_memory=False)
"""For tasks that hold the interpreter's lock, and are worth the seconds that a process takes."""


def can_fork() -> bool:
    """Tell whether work would be forked: only on Linux, with several cores, in our own command."""
    return compat.OWN_PROCESS.is_set() and sys.platform == "linux" and joblib.cpu_count() > 1


def forks_or(otherwise: Pool) -> Pool:
    """Return the pool of forked processes if that is safe here, and else the other one."""
    return FORKS if can_fork() else otherwise


def for_study(client: Any, needs_processes: bool) -> Pool:
    """Return the pool for a long study: the Dask `client` if there is one, or else a local pool."""
    if client is not None:
        return Pool(partial(_cluster, client), shares_memory=False, is_local=False)
    return PROCESSES if needs_processes else THREADS


def _few_at_a_time(submit: Job, tasks: Sequence[Any], most: int) -> Any:
    """Yield the results of the futures that `submit` makes, in order, with at most so many out."""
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


@contextmanager
def _no_more_forks() -> Iterator[None]:
    """Keep `can_fork` false within the block, where threads run that a fork would lose."""
    compat.OWN_PROCESS.clear()
    try:
        yield
    finally:
        compat.OWN_PROCESS.set()


def _start_fork(parent: int, queue: _SharedQueue) -> None:
    """Give a forked worker its tasks, and make it end with its parent or at Ctrl-C."""
    _inherited.append(queue)
    _end_with(parent)
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # it ends at once, and quietly


def _work_in_fork() -> dict[int, Any]:
    """In a forked worker, do its share of the tasks, and return their results by number."""
    return _inherited[-1].work_through()


def _while_parent_lives(parent: int, job: Job, task: Any) -> Any:
    """Return the job's result for a task, in a worker that ends when its `parent` process does."""
    if os.getppid() == parent:
        _end_with(parent)
    return job(task)


@cache
def _end_with(parent: int) -> None:
    """Start a thread that ends this process once its `parent` is gone, even if that was killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_PARENT_CHECK)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
