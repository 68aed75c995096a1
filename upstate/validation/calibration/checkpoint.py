"""A study's progress on disk, with the settings under which it was made."""

import dataclasses
import functools
import hashlib
import inspect
import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from upstate.data.arrays import Array
from upstate.data.saving import archive
from upstate.data.saving.writing import PathLike, check_writable
from upstate.errors import DataError
from upstate.models import Model, Prior


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def describe(value: Any, depth: int = 0) -> Any:
    """Return a setting as JSON that is the same in another process, and changes when it does."""
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if depth > 8:
        return type(value).__name__
    inner = functools.partial(describe, depth=depth + 1)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist() if value.size < 20 else _digest(repr(value.tolist()).encode())
    if isinstance(value, dict):
        return {str(key): inner(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [inner(item) for item in value]
    if isinstance(value, Model):
        return [value.name, inner(value.settings), inner(value.priors)]
    if isinstance(value, Prior):
        return [value.distribution, value.arguments, *filter(None, [value.unit])]
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return inner(vars(value))
    if isinstance(value, functools.partial):
        return inner([value.func, value.args, value.keywords])
    if inspect.isfunction(value):
        try:
            body = inspect.getsource(value).strip().encode()
        except OSError:
            body = (
                value.__code__.co_code
                + repr([c for c in value.__code__.co_consts if not inspect.iscode(c)]).encode()
            )
        seen = inspect.getclosurevars(value)
        # Lists and mappings that a function refers to are more often its logs than its settings.
        fixed = {
            k: v
            for k, v in {**seen.globals, **seen.nonlocals}.items()
            if isinstance(v, int | float | str | tuple | np.ndarray)
        }
        return [
            value.__qualname__,
            _digest(body),
            inner([value.__defaults__, value.__kwdefaults__, fixed]),
        ]
    return getattr(value, "__qualname__", type(value).__qualname__)


@dataclasses.dataclass
class Progress:
    """Holds what the first `done` tasks of a study have added up to, and saves or resumes it.

    `totals` are the running sums, `kept` the first replicates' intervals less the truth, and
    `errors` each method's first error message.
    """

    totals: Array
    kept: Array
    errors: dict[str, str]
    done: int = 0

    def save(self, path: PathLike, settings: dict[str, Any]) -> None:
        """Write the progress to a checkpoint file, with the study's settings."""
        arrays = xr.Dataset(
            {name: (f"{name}_index", getattr(self, name).ravel()) for name in ("totals", "kept")}
        )
        state = {"study": settings, "done": self.done, "errors": self.errors}
        archive.write(path, "checkpoint", state, {"progress": arrays})

    def resume(self, path: PathLike, settings: dict[str, Any]) -> None:
        """Load the progress from a checkpoint, if there is one. Raise if its settings differ."""
        if not Path(check_writable(path)).exists():
            return
        kind, state, groups = archive.read(path)
        if kind != "checkpoint":
            raise DataError(f"{path} holds a {kind}, not a checkpoint. Name another file.")
        saved = state["study"]
        if changed := [k for k in settings if json.dumps(settings[k]) != json.dumps(saved.get(k))]:
            raise DataError(
                f"The checkpoint {path} was made with other settings ({', '.join(changed)}). "
                "Restore them, or remove the file to start again."
            )
        self.totals = groups["progress"]["totals"].values.reshape(self.totals.shape)
        self.kept = groups["progress"]["kept"].values.reshape(self.kept.shape)
        self.errors, self.done = state["errors"], state["done"]
