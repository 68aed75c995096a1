"""Run the unlike parts of one report at the same time.

They run in threads, which share the interpreter's lock. A process that is upstate's own, on
Linux, forks instead. Each part has its own seed, so the results are the same either way.
"""

import gc
import mmap
import multiprocessing
import operator
import os
import signal
import sys
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any, TypeVar

import joblib

from upstate import compat
from upstate.errors import UpstateWarning, collect_warnings, warn
from upstate.inference import threads, workers

Key = TypeVar("Key")
Result = TypeVar("Result")
Bar = AbstractContextManager[Callable[[int], None]]

_forked: list[Callable[[], Any]] = []  # what the children inherit, so that it need not be pickled
MEANWHILE: list[Callable[[], object]] = []
"""What this process may get done when it next waits for its children, and has no other work."""


def forks(parts: int) -> bool:
    """Whether so many parts would each get a process."""
    return (
        compat.OWN_PROCESS.is_set()
        and sys.platform == "linux"
        and min(joblib.cpu_count(), parts) > 1
    )


def run(
    parts: Mapping[Key, Callable[[], Result]],
    bar: Bar | None = None,
    meanwhile: Sequence[Callable[[], object]] = (),
) -> dict[Key, Result]:
    """Start them in this order. Their warnings are raised here, and `bar` advances for each.

    `meanwhile` is work that can wait, and that this process does now if it would only be waiting.
    """
    finished = mmap.mmap(-1, len(parts) or 1)  # a byte for each, which forks share as threads do
    jobs = [partial(_one_of_many, job, finished, k) for k, job in enumerate(parts.values())]
    bar = bar or nullcontext(lambda steps: None)
    found = _in_processes(jobs, bar, meanwhile) if forks(len(jobs)) else _in_threads(jobs, bar)
    for doubt in (doubt for _, raised in found for doubt in raised):
        warn(doubt)
    return {key: result for key, (result, _) in zip(parts, found, strict=True)}


def _one_of_many(
    job: Callable[[], Result], finished: mmap.mmap, k: int
) -> tuple[Result, list[UpstateWarning]]:
    """It takes a second core only once the other parts leave one free."""
    with collect_warnings() as raised, threads.beside(lambda: finished[:].count(0) - 1):
        found = job()
    finished[k] = 1
    return found, raised


def _in_threads(jobs: Sequence[Callable[[], Any]], bar: Bar) -> list[Any]:
    with bar as advance:

        def work(job: Callable[[], Any]) -> Any:
            found = job()
            advance(1)
            return found

        return list(workers.run(work, jobs, None, None, heavy=False))


def _in_processes(
    jobs: Sequence[Callable[[], Any]], bar: Bar, meanwhile: Sequence[Callable[[], object]]
) -> list[Any]:
    _forked[:] = jobs
    gc.freeze()  # or each child would copy the memory that it searches for garbage
    count, context = min(joblib.cpu_count(), len(jobs)), multiprocessing.get_context("fork")
    with ProcessPoolExecutor(count, context, _start_child, (os.getpid(),)) as pool:
        # The first submission forks, which must come before the bar starts its thread.
        futures = [pool.submit(_perform, k) for k in range(len(jobs))]
        with bar as advance:
            for work in meanwhile:
                work()
            while MEANWHILE and not meanwhile:
                MEANWHILE.pop()()
            for _ in as_completed(futures):
                advance(1)
    _forked.clear()
    return [future.result() for future in futures]


def _start_child(parent: int) -> None:
    workers.end_with(parent)
    compat.OWN_PROCESS.clear()
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C ends it at once, and quietly


def _perform(k: int) -> Any:
    return workers.alone(operator.call, _forked[k])
