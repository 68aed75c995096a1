"""Start the `upstate` command in a process of its own, which is set up to start and end quickly."""

import atexit
import ctypes
import gc
import os
import sys
from contextlib import suppress
from importlib.metadata import version

# More than importing makes, or compiling every loop, so that neither stops to look for garbage.
_OBJECTS_PER_COLLECTION = 800_000


def _hide_array_libraries() -> None:
    """Older xarray imports Dask and Pint, if they are installed, only to recognise their arrays.

    Newer xarray takes any entry in `sys.modules` for the library itself, so it must find none.
    """
    year, month = map(int, version("xarray").split(".")[:2])
    if (year, month) <= (2026, 9):
        on_cluster = any(argument.startswith("--scheduler") for argument in sys.argv)
        for library in ("pint",) if on_cluster else ("pint", "dask"):
            sys.modules.setdefault(library, None)  # type: ignore[arg-type]


def spend_memory_for_speed() -> None:
    """Collect garbage less often, and keep the memory that glibc would give back and ask for."""
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):
            mallopt, trim_threshold, mmap_threshold = ctypes.CDLL(None).mallopt, -1, -3
            mallopt(trim_threshold, 2**28)
            mallopt(mmap_threshold, 2**25)


def _end_at_once(status: list[int]) -> None:
    """End the process with the command's status, if it has one, and spare Python its clearing up.

    Freeing every module's objects in turn takes a thirtieth of a report's time, to no purpose.
    """
    with suppress(OSError, ValueError, AttributeError):  # a closed stream is left to Python
        sys.stdout.flush()
        sys.stderr.flush()
        if status:
            os._exit(status[0])


def main() -> None:
    """Run the command, as the whole of this process's work."""
    status: list[int] = []
    atexit.register(_end_at_once, status)  # registered first, so it is called last
    try:
        _run()
    except SystemExit as end:
        if isinstance(end.code, int):
            status.append(end.code)
        raise


def _run() -> None:
    """Set the process up for speed, import the command and run it."""
    spend_memory_for_speed()
    # The work is shared between cores in larger pieces than a product of matrices.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    _hide_array_libraries()
    try:
        from upstate import cli, compat
    except KeyboardInterrupt:
        sys.exit(130)
    gc.freeze()  # what was imported is no garbage
    compat.OWN_PROCESS.set()
    cli.main()


if __name__ == "__main__":
    main()
