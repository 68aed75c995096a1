"""Start the `upstate` command in a process of its own, which is set up to start and end quickly."""

import atexit
import gc
import sys


def main() -> None:
    # Importing libraries makes many objects and little garbage, and so does ending.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    # xarray imports these, if they are installed, only to recognise their arrays.
    on_cluster = any(argument.startswith("--scheduler") for argument in sys.argv)
    for library in ("pint",) if on_cluster else ("pint", "dask"):
        sys.modules.setdefault(library, None)  # type: ignore[arg-type]

    try:
        from upstate import cli, compat
    except KeyboardInterrupt:
        sys.exit(130)
    compat.OWN_PROCESS.set()
    cli.main()


if __name__ == "__main__":
    main()
