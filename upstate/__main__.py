"""Start the `upstate` command in a process of its own, which is set up to start and end quickly."""

import atexit
import ctypes
import gc
import os
import sys
from contextlib import suppress
from importlib.metadata import version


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
    gc.set_threshold(200_000)
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):
            mallopt, trim_threshold, mmap_threshold = ctypes.CDLL(None).mallopt, -1, -3
            mallopt(trim_threshold, 2**28)
            mallopt(mmap_threshold, 2**25)


def main() -> None:
    spend_memory_for_speed()
    atexit.register(gc.freeze)  # ending makes little garbage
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
