"""Cut one record into the two that a contrast compares."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from upstate.data.cycles import CUT_BOTH, CUT_START, Array, Cycles
from upstate.data.dataset import add_notes, as_batch, as_record, find_system, system_labels
from upstate.data.timeline import Timeline, until
from upstate.errors import DataError
from upstate.estimators import calendars, placing


def divide(
    data: xr.Dataset, *, split: Any = None, systems: Iterable[Any] | None = None
) -> tuple[xr.Dataset, xr.Dataset]:
    """One record as two, in the order that `contrast` takes them.

    Args:
        data: The shared dataset.
        split: Give what was recorded before this moment, and what after. It is a date in the
            record's time zone, a number on its clock, or a length from its start such as
            `"90 days"`. A spell that is running then is cut, and each part has its own piece.
        systems: Give the rest of the fleet, and these systems.
    """
    if (split is None) == (systems is None):
        raise DataError("Give one of split= (--split) and systems=, to say how to divide a record.")
    return _by_time(data, split) if systems is None else _by_system(data, systems)


def _by_system(data: xr.Dataset, systems: Iterable[Any]) -> tuple[xr.Dataset, xr.Dataset]:
    cycles = as_batch(data)
    names = [systems] if isinstance(systems, str) or not np.iterable(systems) else list(systems)
    wanted = [str(name.item() if isinstance(name, xr.DataArray) else name) for name in names]
    labels = system_labels(data, cycles).astype(str)
    for unknown in sorted(set(wanted) - set(labels.tolist())):
        find_system(data, cycles, unknown)
    chosen = np.repeat(np.isin(labels, wanted), cycles.counts)
    if chosen.all() or not chosen.any():
        raise DataError(
            "systems must name some of the record's systems, and leave some to compare them "
            f"with. It names {len(set(wanted))} of {len(labels)}."
        )
    return data.isel(cycle=~chosen), data.isel(cycle=chosen)


def _by_time(data: xr.Dataset, split: Any) -> tuple[xr.Dataset, xr.Dataset]:
    record = as_record(data)
    whole = data.squeeze("replicate", drop=True) if "replicate" in data.dims else data
    whole = whole.isel(cycle=slice(record.size))
    line = Timeline.of(record) if record.repairs is None else placing.placed(whole, record)
    ends = np.array([line.begin.min(), line.end.max()])
    time = calendars.to_time(whole, split, ends[0], "split")
    slack = max(1e-6 * record.resolution, placing.slack_of(line))
    if not ends[0] + slack < time < ends[1] - slack:
        raise DataError(
            "split must lie within the record, which runs from {} to {}; got {!r}.".format(
                *calendars.in_words(whole, ends), split
            )
        )
    passed = {
        side: _passed(time, begin, end, spells.length, slack)
        for (side, spells), begin, end in zip(record.sides.items(), line, line[1:], strict=False)
    }
    begun = line.begin < time - slack
    # Each cycle is put where it has as much behind it at 0 as it had at the split.
    behind = np.where(line.end < time - slack, np.inf, sum(passed.values()))
    behind = np.where(begun, np.maximum(behind, 2e-6 * record.resolution), 0)
    before = until(whole.assign(start=("cycle", -behind)), 0).drop_vars("start")
    after = _remainder(whole, record, passed, line, time, slack)
    if "start" in whole:
        before["start"] = ("cycle", line.begin[begun])
    (moment,) = calendars.in_words(whole, np.array([time]))
    for part, word in ((before, "before"), (after, "from")):
        part.attrs = {**whole.attrs, "split": moment}
        add_notes(part, f"This is the part of the record {word} {moment}.")
    return before, after


def _passed(time: float, begin: Array, end: Array, length: Array, slack: float) -> Array:
    """How much of each spell lies before a time."""
    running = (begin < time - slack) & (time + slack < end)
    over = (end <= time + slack).astype(float)
    return length * np.divide(time - begin, end - begin, over, where=running)


def _remainder(
    data: xr.Dataset,
    record: Cycles,
    passed: dict[str, Array],
    line: Timeline,
    time: float,
    slack: float,
) -> xr.Dataset:
    changed = {"start": np.maximum(line.begin, time)} if "start" in data else {}
    for side, spells in record.sides.items():
        begun = line.begin < time - slack if side == "up" else passed[side] > 0
        gone = begun & (passed[side] == spells.length)
        changed[side] = spells.length - passed[side]
        changed[f"{side}_censored"] = spells.censored & ~gone
        cut = np.where(gone, CUT_BOTH, spells.cut | begun * CUT_START)
        changed[f"{side}_cut"] = cut.astype(np.int8)
    left = (line.end > time + slack) | (line.begin >= time - slack)
    return data.assign({k: ("cycle", v) for k, v in changed.items()}).isel(cycle=left)
