"""Show how far some long work has got."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

_FIRST_SHOWN, _REDRAWN = 10, 1  # seconds: brief work leaves no bar in a notebook
_WIDTH = 30  # characters


@contextmanager
def bar(label: str, total: int, show: bool) -> Iterator[Callable[[int], None]]:
    """Show a bar on standard error if someone is watching, and yield a function to advance it."""
    if show and "ipykernel" in sys.modules:
        yield _text_bar(label, total)
        return
    if not (show and sys.stderr.isatty()):
        yield lambda steps: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as display:
        yield partial(display.advance, display.add_task(label, total=total))


def _text_bar(label: str, total: int) -> Callable[[int], None]:
    """Return a function that advances a bar of plain text, which appears only after a while."""
    done, due = 0, time.monotonic() + _FIRST_SHOWN
    shown = False

    def advance(steps: int) -> None:
        nonlocal done, due, shown
        done += steps
        if time.monotonic() > due or (shown and done == total):
            filled = "#" * (_WIDTH * done // total)
            line = f"\r{label} [{filled:{_WIDTH}}] {done:,}/{total:,}"
            print(line, end="\n" if done == total else "", file=sys.stderr, flush=True)
            due, shown = time.monotonic() + _REDRAWN, True

    return advance
