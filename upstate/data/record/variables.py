"""Take the cycles out of a dataset's variables, and check them one by one."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from upstate.data.arrays import Array
from upstate.data.record.cycles import Cycles, Spells
from upstate.data.record.resolution import infer_resolution
from upstate.data.stretches import run_starts
from upstate.errors import DataError

FORMAT_VERSION = 3


def cycles_of(data: xr.Dataset) -> Cycles:
    """Return a dataset's arrays as `Cycles`, read-only and always of shape (replicate, cycle).

    The times are checked, and their order is left as it is.
    """

    def values(name: str) -> Array:
        """Return a variable of the dataset with shape (replicate, cycle)."""
        return np.atleast_2d(data.variables[name].transpose(..., "cycle").values)

    shape = values("up").shape

    def side(name: str) -> Spells:
        """Return the "up" or the "down" spells, complete unless the dataset has flags for them."""
        whole = Spells.whole(np.broadcast_to(checked_times(name, values(name), None), shape))
        censored, cut = whole.censored, whole.cut
        if f"{name}_censored" in data:
            censored = values(f"{name}_censored").astype(bool, copy=False)
        if f"{name}_cut" in data:
            cut = _cut_codes(values(f"{name}_cut"))
        return Spells(whole.length, np.broadcast_to(censored, shape), np.broadcast_to(cut, shape))

    up = side("up")
    down = side("down") if "down" in data else None
    first = np.zeros(data.sizes["cycle"], bool)
    first[0] = True
    if "system" in data.coords and data["system"].ndim:
        first = run_starts(data.variables["system"].values)
    resolution = data.attrs.get("resolution") or infer_resolution(*filter(None, (up, down)))
    begin = None
    if "start" in data:
        begin = np.broadcast_to(values("start").astype(float, copy=False), shape)
    cycles = Cycles(up, down, first, float(resolution), begin)
    if begin is not None and "up_stopped" in data and "down_stopped" in data:
        stopped = [np.broadcast_to(values(f"{kind}_stopped"), shape) for kind in ("up", "down")]
        return replace(
            cycles, stopped=np.nan_to_num(np.stack(stopped, -1, dtype=float), copy=False)
        )
    return cycles


def check_form(data: Any) -> None:
    """Raise a `DataError` unless this is upstate's dataset of cycles, in a format that is known."""
    if not isinstance(data, xr.Dataset) or "up" not in data or "cycle" not in data["up"].dims:
        raise DataError(
            "Expected a dataset with `up` along `cycle`, as upstate.read, upstate.from_cycles and "
            f"a model's simulate make; got {type(data).__name__}."
        )
    if not set(data["up"].dims) <= {"replicate", "cycle"} or data["up"].size == 0:
        raise DataError(
            f"The dataset must have cycles, and at most a `replicate` dimension beside them; "
            f"got {dict(data['up'].sizes)}."
        )
    if data.attrs.get("format_version", FORMAT_VERSION) > FORMAT_VERSION:
        raise DataError("This dataset was saved by a newer upstate. Upgrade upstate to open it.")


def _cut_codes(codes: Array) -> Array:
    """Return the codes of cut spells as int8, with 0 for NaN.

    A join leaves the codes blank for a part that had none, and so had no cut spell.
    """
    return (np.nan_to_num(codes) if codes.dtype.kind == "f" else codes).astype(np.int8, copy=False)


def place_of(name: str, bad: Array) -> str:
    """Say in which row and column the first bad value lies, to begin an error message."""
    index = np.unravel_index(np.argmax(bad), bad.shape)
    replicate = f" of replicate {index[0]}" if bad.ndim == 2 and len(bad) > 1 else ""
    return f"Row {index[-1] + 1}{replicate} (counting from 1), column '{name}'"


def checked_times(name: str, values: ArrayLike, copy: bool | None = True) -> Array:
    """Return the durations called `name` as floats, of shape (cycle,) or (replicate, cycle).

    Raise a `DataError` unless all are finite numbers, zero or more. `copy` is as in `np.array`.
    """
    try:
        raw = np.asarray(values)
    except ValueError:
        raise DataError(f"The replicates of {name} differ in length; make them equal.") from None
    if raw.ndim not in (1, 2) or raw.size == 0:
        raise DataError(
            f"{name} must hold at least one cycle, with shape (cycle,) or (replicate, cycle); "
            f"got shape {raw.shape}."
        )
    if raw.dtype.kind in "mM":
        raise DataError(
            f"{name} holds {raw.dtype} values. Divide by a unit, as in "
            f"{name} / np.timedelta64(1, 'h'), or pass the table to upstate.read."
        )
    if raw.dtype.kind in "iuf":
        times = np.array(raw, float, copy=copy)
    else:
        times = pd.to_numeric(pd.Series(raw.ravel()), errors="coerce").to_numpy(float)
        times = times.reshape(raw.shape)
    if not (times.min() >= 0 and times.max() < np.inf):
        bad = ~((times >= 0) & np.isfinite(times))
        raise DataError(
            f"{place_of(name, bad)}: a time must be a finite number, zero or more; "
            f"got {raw[bad].tolist()[0]!r}. Correct it or remove the cycle."
        )
    return times
