"""The one xarray Dataset that every estimator and model takes."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from upstate.data import old_records, units
from upstate.data.cycles import CUT_BOTH, CUT_END, Array, Cycles, Spells
from upstate.data.entries import CAPACITY, TIMELINE
from upstate.data.once import once
from upstate.data.resolution import infer_resolution
from upstate.errors import DataError, RecordWarning, warn

FORMAT_VERSION = 2
_SORTED_FROM = 8  # eight distinct values fall in order by chance once in 20,000 records


def from_cycles(
    up: ArrayLike,
    down: ArrayLike | None = None,
    up_censored: ArrayLike | None = None,
    down_censored: ArrayLike | None = None,
    system: ArrayLike | None = None,
    resolution: float | None = None,
    time_unit: str | None = None,
    *,
    covariates: Mapping[str, ArrayLike] | None = None,
) -> xr.Dataset:
    """Build the shared dataset from durations in time order.

    Args:
        up: Times from each repair to the next failure. Shape `(cycle,)`, or `(replicate, cycle)`.
        down: The repair time after each up time. Leave out for failure-only data.
        up_censored: True where an up time was stopped before a failure, as for preventive work.
        down_censored: True where a repair was stopped before it was finished.
        system: For a fleet, the system of each cycle. Rows of different systems may be mixed.
        resolution: The step to which times were recorded. Inferred if not given.
        time_unit: A label for the unit of the times.
        covariates: By name, a number or a category for each cycle, for the `Fleet` model.

    Raises:
        DataError: A time is negative, missing or not a number, or the lengths differ.
    """
    ups = _spells("up", up, up_censored, None)
    if down is None and down_censored is not None:
        raise DataError("down_censored was given without down. Pass the down times too.")
    downs = None if down is None else _spells("down", down, down_censored, ups.length.shape)
    data = from_spells(ups, downs, system, resolution, time_unit, [])
    if covariates is None:
        return data
    order = (
        slice(None)
        if system is None
        else np.argsort(pd.factorize(np.asarray(system))[0], kind="stable")
    )
    columns = {str(k): _covariate(str(k), v, data)[order] for k, v in dict(covariates).items()}
    data = data.assign_coords({name: ("cycle", values) for name, values in columns.items()})
    return data.assign_attrs(covariates="\n".join(columns))


def _covariate(name: str, given: ArrayLike, data: xr.Dataset) -> Array:
    if name in {*data.variables, "start", "replicate"} or name.splitlines() != [name]:
        raise DataError(f"A covariate cannot be called {name!r}. Give it another name.")
    if np.shape(given) != (data.sizes["cycle"],):
        raise DataError(
            f"The covariate {name!r} must hold one value per cycle ({data.sizes['cycle']}); got "
            f"shape {np.shape(given)}. For one value per system, index it by each cycle's system."
        )
    column = pd.Series(given).infer_objects()
    if column.dtype.kind in "iuf":
        return column.to_numpy(float, na_value=np.nan)
    return np.where(column.isna(), "", column.astype(object).to_numpy().astype(str))


def from_spells(
    up: Spells,
    down: Spells | None,
    system: ArrayLike | None,
    resolution: float | None,
    time_unit: str | None,
    notes: list[str],
) -> xr.Dataset:
    """Build the dataset from checked durations, bringing each system's rows together."""
    labels = None
    if system is not None:
        labels = np.asarray(system)
        if labels.shape != up.length.shape[-1:]:
            raise DataError(
                f"system must hold one label per cycle ({up.length.shape[-1]}); "
                f"got shape {labels.shape}."
            )
        codes = pd.factorize(labels)[0]
        if (codes < 0).any():
            raise DataError(f"{_place('system', codes < 0)} is missing. Give every cycle a system.")
        if (np.diff(codes) < 0).any():
            order = np.argsort(codes, kind="stable")
            labels, up = labels[order], up[..., order]
            down = None if down is None else down[..., order]
            notes = [*notes, "Rows were grouped by system, keeping their order within each."]
    data = assemble(up, down, labels, resolution, time_unit, notes)
    _warn_if_sorted(data)
    return data


def assemble(
    up: Spells,
    down: Spells | None,
    system: Array | None,
    resolution: float | None,
    time_unit: str | None,
    notes: Iterable[str],
) -> xr.Dataset:
    """Label spells that are already checked and in order."""
    sides = {"up": up} if down is None else {"up": up, "down": down}
    if resolution is None:
        resolution = infer_resolution(*sides.values())
    elif not 0 < resolution < np.inf:
        raise DataError(f"resolution must be a positive number; got {resolution!r}.")
    dims = ("replicate", "cycle")[-up.length.ndim :]
    variables: dict[str, Any] = {}
    for name, spells in sides.items():
        variables[name] = (dims, spells.length)
        variables[f"{name}_censored"] = (dims, spells.censored)
        variables[f"{name}_cut"] = (dims, spells.cut)
    size = up.length.shape[-1]
    return xr.Dataset(
        variables,
        coords={
            **{dim: np.arange(length) for dim, length in zip(dims, up.length.shape, strict=True)},
            # Without fastpath, xarray inspects every label for dates.
            "system": xr.Variable(
                "cycle", np.zeros(size, np.int64) if system is None else system, fastpath=True
            ),
        },
        attrs={
            "format_version": FORMAT_VERSION,
            "time_unit": units.canonical(time_unit),
            "resolution": float(resolution),
            "notes": "\n".join(" ".join(note.splitlines()) for note in notes),
        },
    )


def notes_of(labelled: xr.Dataset) -> list[str]:
    """The notes of a dataset or a result, which are stored one to a line."""
    return str(labelled.attrs.get("notes", "")).splitlines()


def add_notes(labelled: xr.Dataset, *notes: str) -> None:
    labelled.attrs["notes"] = "\n".join([*notes_of(labelled), *notes])


def cautions_of(data: xr.Dataset) -> list[str]:
    """Those of a dataset's notes that were raised as a `RecordWarning`."""
    return str(data.attrs.get("cautions", "")).splitlines()


def add_caution(data: xr.Dataset, message: str) -> None:
    if message not in cautions_of(data):
        add_notes(data, message)
        data.attrs["cautions"] = "\n".join([*cautions_of(data), message])


@once
def as_batch(data: xr.Dataset) -> Cycles:
    """The dataset's arrays, always of shape (replicate, cycle)."""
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

    def values(name: str) -> Array:
        return np.atleast_2d(data.variables[name].transpose(..., "cycle").values)

    def side(name: str) -> Spells:
        whole = Spells.whole(_times(name, values(name), copy=None))
        censored, cut = f"{name}_censored", f"{name}_cut"
        shape = whole.length.shape
        return Spells(
            whole.length,
            np.broadcast_to(values(censored).astype(bool, copy=False), shape)
            if censored in data
            else whole.censored,
            np.broadcast_to(values(cut).astype(np.int8, copy=False), shape)
            if cut in data
            else whole.cut,
        )

    up, down = side("up"), side("down") if "down" in data else None
    first = np.zeros(data.sizes["cycle"], bool)
    first[0] = True
    if "system" in data.coords and data["system"].ndim:
        labels = data.variables["system"].values
        first[1:] = labels[1:] != labels[:-1]
    resolution = data.attrs.get("resolution") or infer_resolution(*filter(None, (up, down)))
    begin = np.broadcast_to(values("start"), up.length.shape) if "start" in data else None
    cycles = Cycles(up, down, first, float(resolution), begin)
    if begin is not None and "up_stopped" in data and "down_stopped" in data:
        stopped = [np.broadcast_to(values(f"{k}_stopped"), begin.shape) for k in ("up", "down")]
        return replace(cycles, stopped=np.nan_to_num(np.stack(stopped, axis=-1)))
    if data.attrs.get("format_version", 1) == 1:
        return replace(cycles, stopped=old_records.guess_stops(data, cycles))
    return cycles


@once
def as_record(data: xr.Dataset) -> Cycles:
    """The arrays of a single record, of shape (cycle,), without padding."""
    batch = as_batch(data)
    if len(batch.up.length) > 1:
        raise DataError(
            f"This takes one record, and the dataset has {len(batch.up.length)} replicates. "
            "Pick one with data.isel(replicate=0)."
        )
    batch = replace(batch, covariates=_covariates_of(data))
    return next(batch.unpadded())[1].select(0)


def require_cycles(cycles: Cycles, least: int = 2) -> None:
    """Refuse a record that is too short. A window makes even a record with no outage a record."""
    if cycles.size < least and (least > 2 or not cycles.up.cut.any()):
        raise DataError(
            f"Too few cycles: this needs at least {least}, and the record has {cycles.size}. "
            + ("Add more." if cycles.up.cut.any() else "Add more, or read a log with its window.")
        )


def system_labels(data: xr.Dataset, cycles: Cycles) -> Array:
    """One label for each system, in stored order."""
    if "system" not in data.coords:
        return np.zeros(1, np.int64)
    return np.atleast_1d(data["system"].values)[cycles.starts]


def find_system(data: xr.Dataset, cycles: Cycles, system: Any) -> int:
    """A system's place in the record, by its name."""
    return find_among(system_labels(data, cycles), system)


def find_among(names: Array, system: Any) -> int:
    labels = names.astype(str).tolist()
    if str(system) not in labels:
        some = ", ".join(map(repr, labels[:5])) + (", ..." if len(labels) > 5 else "")
        raise DataError(f"The record has no system {system!r}. It has {some}.")
    return labels.index(str(system))


def check_times(values: ArrayLike, name: str) -> Array:
    """Times at which to evaluate a measure, as a vector."""
    if np.asarray(values).dtype.kind in "mM":
        raise DataError(
            f"{name} must be plain numbers in the record's unit. Divide by that unit, as in "
            f"{name} / np.timedelta64(1, 'h')."
        )
    try:
        times = np.atleast_1d(np.asarray(values, float))
    except (TypeError, ValueError):
        times = np.array([np.nan])
    if times.ndim != 1 or not times.size or not np.all((times >= 0) & np.isfinite(times)):
        raise DataError(f"{name} must be one or more finite times, zero or more; got {values!r}.")
    return times


def check_positive_time(value: ArrayLike, name: str) -> None:
    if np.ndim(value) or not check_times(value, name)[0] > 0:
        raise DataError(f"{name} must be one positive time; got {value!r}.")


def truncate(data: xr.Dataset, period: ArrayLike) -> xr.Dataset:
    """What would have been recorded had each system been watched for `period` only.

    The spell that is running at that time is cut. Replicates keep a common length: cycles after
    the end of the period are left empty, and every estimator and model passes over them.

    Raises:
        DataError: A record is shorter than the period.
    """
    cycles = as_batch(data)
    periods = check_times(period, "period")
    if periods.shape not in ((1,), cycles.starts.shape) or not np.all(periods > 0):
        raise DataError(f"period must be a positive time, or one for each system; got {period!r}.")
    total = sum(spells.length for spells in cycles.sides.values())
    if (np.add.reduceat(total, cycles.starts, axis=-1) < periods).any():
        raise DataError("The record is shorter than the period. Use more cycles.")
    period = np.repeat(np.broadcast_to(periods, cycles.starts.shape), cycles.counts)
    clock = np.cumsum(total, axis=-1) - total
    clock = clock - np.repeat(clock[:, cycles.starts], cycles.counts, axis=-1)
    keep = (clock < period).any(axis=0)
    sides = []
    for spells in cycles.sides.values():
        left = period - clock
        over, unseen = spells.length > left, left <= 0
        cut = np.where(unseen, CUT_BOTH, spells.cut | np.where(over, CUT_END, 0)).astype(np.int8)
        seen = Spells(np.clip(left, 0, spells.length), spells.censored & ~over & ~unseen, cut)
        sides.append(seen[:, keep] if "replicate" in data.dims else seen[0, keep])
        clock = clock + spells.length
    stopped = assemble(
        sides[0],
        sides[1] if len(sides) > 1 else None,
        np.repeat(system_labels(data, cycles), cycles.counts)[keep],
        cycles.resolution,
        data.attrs.get("time_unit"),
        [*notes_of(data), "Observation was stopped after a fixed period."],
    )
    kept = {name: ("cycle", values[keep]) for name, values in _covariates_of(data).items()}
    attrs = {"covariates": "\n".join(kept)} if kept else {}
    if "down_threshold" in data.attrs:  # the partial outages go with their cycles
        kept |= {k: ("cycle", data[k].values[keep]) for k in (TIMELINE, CAPACITY) if k in data}
        attrs |= {k: data.attrs[k] for k in ("down_threshold", "weighed_by") if k in data.attrs}
    return stopped.assign_coords(kept).assign_attrs(attrs)


def _covariates_of(data: xr.Dataset) -> dict[str, Array]:
    names = str(data.attrs.get("covariates", "")).splitlines()
    return {name: data[name].values for name in names if name in data}


def _place(name: str, bad: Array) -> str:
    index = np.unravel_index(np.argmax(bad), bad.shape)
    replicate = f" of replicate {index[0]}" if bad.ndim == 2 and len(bad) > 1 else ""
    return f"Row {index[-1] + 1}{replicate} (counting from 1), column '{name}'"


def _times(name: str, values: ArrayLike, copy: bool | None = True) -> Array:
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
            f"{_place(name, bad)}: a time must be a finite number, zero or more; "
            f"got {raw[bad].tolist()[0]!r}. Correct it or remove the cycle."
        )
    return times


def _spells(
    name: str, values: ArrayLike, censored: ArrayLike | None, shape: tuple[int, ...] | None
) -> Spells:
    spells = Spells.whole(_times(name, values))
    if shape is not None and spells.length.shape != shape:
        raise DataError(
            f"up and down must have one value per cycle; got shapes {shape} and "
            f"{spells.length.shape}. Add the missing times or drop the odd ones."
        )
    if censored is None:
        return spells
    flags = np.asarray(censored)
    if flags.shape != spells.length.shape:
        raise DataError(
            f"{name}_censored must have the shape of {name}, {spells.length.shape}; "
            f"got {flags.shape}."
        )
    bad = ~pd.Series(flags.ravel()).isin([0, 1, False, True]).to_numpy().reshape(flags.shape)
    if bad.any():
        raise DataError(
            f"{_place(f'{name}_censored', bad)}: use True for a censored time and False for a "
            f"complete one; got {flags[bad].tolist()[0]!r}."
        )
    return Spells(spells.length, flags.astype(bool), spells.cut)


def _warn_if_sorted(data: xr.Dataset) -> None:
    if data["up"].ndim > 1:
        return
    cycles = as_record(data)
    for name, spells in cycles.sides.items():
        within = ~cycles.first[1:] & spells.present[1:] & spells.present[:-1]
        steps = np.sign(np.diff(spells.length))[within]
        if np.count_nonzero(steps) >= _SORTED_FROM - 1 and (steps.min() >= 0 or steps.max() <= 0):
            message = (
                f"The {name} times are sorted by size. Dependence and trend mean nothing in that "
                "order, and intervals that allow for them will be far too wide. Restore the time "
                "order, or use method 'iid'."
            )
            add_caution(data, message)
            warn(RecordWarning(message))
