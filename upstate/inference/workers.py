"""Run tasks here, on local cores or on a Dask cluster, and give their results in order."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from typing import Any, TypeVar

import joblib
from threadpoolctl import ThreadpoolController

from upstate.errors import check_count, collect_warnings
from upstate.inference.threads import beside, few_at_a_time

Task = TypeVar("Task")
Result = TypeVar("Result")


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


_LOCK = threading.Lock()
_limits: list[Any] = []


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit belongs to the process, so the last thread to leave undoes the first one's."""
    with _LOCK:
        _limits.append(None if _limits else _libraries().limit(limits=1))
    try:
        yield
    finally:
        with _LOCK:
            if limit := _limits.pop():
                limit.restore_original_limits()


def alone(work: Callable[[Task], Result], task: Task) -> Result:
    """With one BLAS thread, so that sums do not depend on the worker."""
    with one_blas_thread(), collect_warnings():
        return work(task)


@cache
def end_with(parent: int) -> None:
    """In a process that `parent` started: end when it does, even if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _on_one_core(parent: int, work: Callable[[Task], Result], task: Task) -> Result:
    if parent and os.getppid() == parent:
        end_with(parent)
    with beside(joblib.cpu_count):  # a study's workers have every core in use
        return alone(work, task)


def run(
    work: Callable[[Task], Result],
    tasks: Sequence[Task],
    client: Any,
    workers: int | None,
    heavy: bool,
) -> Iterator[Result]:
    """Only a few tasks are under way at once, which bounds memory.

    `heavy` work holds the interpreter's lock and needs processes. The rest needs only threads.
    """
    count = min(
        joblib.cpu_count() if workers is None else check_count("workers", workers), len(tasks)
    )
    parent = os.getpid() if client is None else 0  # a cluster looks after its own workers
    job = partial(_on_one_core, parent, work) if heavy else partial(alone, work)
    if client is not None:
        yield from _on_cluster(job, tasks, client)
    elif count <= 1:
        yield from map(job, tasks)
    elif heavy:
        yield from joblib.Parallel(count, return_as="generator", batch_size=1)(
            map(joblib.delayed(job), tasks)
        )
    else:
        with ThreadPoolExecutor(count) as pool:
            yield from few_at_a_time(partial(pool.submit, job), tasks, 8 * count)


def _on_cluster(
    job: Callable[[Task], Result], tasks: Sequence[Task], client: Any
) -> Iterator[Result]:
    # Dask runs a task again if its worker is lost, and a task's seed is its own.
    threads = max(sum(client.nthreads().values()), 4)
    yield from few_at_a_time(partial(client.submit, job, pure=False), tasks, 4 * threads)


def _line(label: str, total: int) -> Callable[[int], None]:
    """A bar of plain text for notebooks, which appears once the work has taken ten seconds."""
    done, due = 0, time.monotonic() + 10
    shown = False

    def advance(steps: int) -> None:
        nonlocal done, due, shown
        done += steps
        if time.monotonic() > due or (shown and done == total):
            bar = "#" * (30 * done // total)
            end = "\n" if done == total else ""
            print(f"\r{label} [{bar:30}] {done:,}/{total:,}", end=end, file=sys.stderr, flush=True)
            due, shown = time.monotonic() + 1, True

    return advance


@contextmanager
def progress(label: str, total: int, show: bool) -> Iterator[Callable[[int], None]]:
    """A bar on standard error, if someone is watching. Yields a function that advances it."""
    if show and "ipykernel" in sys.modules:
        yield _line(label, total)
        return
    if not (show and sys.stderr.isatty()):
        yield lambda steps: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        yield partial(bar.advance, bar.add_task(label, total=total))
