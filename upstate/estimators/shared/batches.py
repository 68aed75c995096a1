"""Run an estimator's array kernel over a dataset's replicates, and label what it gives."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from upstate.data.arrays import Array
from upstate.data.record import Record, RecordLike
from upstate.data.record.cycles import Cycles, require_cycles
from upstate.data.results import Interval, labelled, tail_of
from upstate.errors import collect_warnings, distinct, warn
from upstate.estimators.checks import together

Kernel = Callable[[Cycles], Interval]

_CELLS = 2**18  # replicates go through in groups of about this many numbers, which fit the cache


def over_replicates(kernel: Kernel, cycles: Cycles, width: int = 0) -> Interval:
    """Apply a kernel to every replicate, and return the intervals in the replicates' order.

    They go through in groups of equal length and bounded size. `width` is how many numbers the
    kernel needs for a replicate, if that is more than its cycles.
    """
    replicates = len(cycles.up.length)
    step = max(1, _CELLS // max(cycles.size, width))
    places, parts = [], []
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        for rows, group in cycles.unpadded():
            members = np.arange(replicates)[rows]
            for begin in range(0, len(members), step):
                places.append(members[begin : begin + step])
                parts.append(kernel(group.select(slice(begin, begin + step))))
    order = np.argsort(np.concatenate(places))
    fields: list[Any] = [
        None if field[0] is None else np.concatenate(field)[order]
        for field in zip(*parts, strict=True)
    ]
    return Interval(*fields)


def estimate(
    kernel: Kernel,
    data: RecordLike,
    measure: str,
    method: str,
    level: float,
    along: Mapping[str, Array] | None = None,
    *,
    by_system: bool = False,
    notes: Iterable[str] = (),
    width: int = 0,
) -> xr.Dataset:
    """Run an estimator's kernel on a dataset, and return its intervals as a labelled Dataset.

    Each warning is given once, and also kept in the result's notes.

    Args:
        kernel: Gives the interval of each replicate of a batch.
        data: One record, or a batch along `replicate`.
        measure: The name of what is estimated, for the result's label.
        method: The name of the method, likewise.
        level: The confidence level, likewise.
        along: The coordinates of the kernel's further axes, such as `t`.
        by_system: Run the kernel on each system alone, along `system`.
        notes: Sentences to keep with the result.
        width: How many numbers the kernel needs for a replicate, if more than its cycles.
    """
    tail_of(level)
    record = Record.of(data)
    cycles, batched = record.batch, "replicate" in record.data.dims
    if record.conflict and len(cycles.starts) > 1:
        notes = [*notes, record.dates_unused]
    coords: dict[str, Any] = {"replicate": np.arange(len(cycles.up.length)), **(along or {})}
    if batched:
        coords["replicate"] = record.data["replicate"].values
    with collect_warnings() as raised:
        if by_system:
            coords["system"] = record.names
            interval = _over_systems(kernel, cycles, width)
        else:
            require_cycles(cycles)
            together.warn_if_found(cycles)
            interval = over_replicates(kernel, cycles, width)
    doubts = distinct(raised)
    for warning in doubts.values():
        warn(warning)
    result = labelled(interval, coords, measure, method, level, [*notes, *doubts])
    return result if batched else result.isel(replicate=0, drop=True)


def _systems_last(field: Array | None, replicates: int, systems: int) -> Array | None:
    """Reshape (replicate × system, ...) to (replicate, ..., system). None stays None."""
    if field is None:
        return None
    return np.moveaxis(field.reshape(replicates, systems, *field.shape[1:]), 1, -1)


def _over_systems(kernel: Kernel, cycles: Cycles, width: int) -> Interval:
    """Apply a kernel to each system alone, and return intervals with a last axis of systems.

    Systems with equally many cycles go through together.
    """
    replicates, counts = len(cycles.up.length), cycles.counts
    places, parts = [], []
    for count in np.unique(counts):
        members = np.flatnonzero(counts == count)
        group = cycles.systems_as_replicates(members, int(count))
        places.append(members)
        interval = over_replicates(kernel, group, width)
        parts.append([_systems_last(field, replicates, len(members)) for field in interval])
    order = np.argsort(np.concatenate(places))
    fields: list[Any] = [
        None if field[0] is None else np.concatenate(field, axis=-1)[..., order]
        for field in zip(*parts, strict=True)
    ]
    return Interval(*fields)
