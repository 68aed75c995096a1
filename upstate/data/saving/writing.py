"""Write a file whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from upstate.errors import DataError

PathLike = str | os.PathLike[str]


def check_writable(path: PathLike) -> Path:
    """Return an output path resolved, or refuse it before the work that would fill it."""
    target = Path(path).expanduser()
    if target.is_dir():
        raise DataError(f"Cannot write {path}: it is a folder. Name a file.")
    if not target.parent.is_dir():
        raise DataError(f"Cannot write {path}: the folder {target.parent} does not exist.")
    if target.exists() and not target.is_file():
        raise DataError(f"Cannot write {path}: it is not an ordinary file. Name another.")
    return target.resolve()


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path, and move it onto `path` only if the block succeeds."""
    target = check_writable(path)
    scratch = target.with_name(f".upstate-{secrets.token_hex(6)}{target.suffix}")
    try:
        yield scratch
        scratch.replace(target)
    except OSError as error:
        raise DataError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        scratch.unlink(missing_ok=True)
