"""Cut one record into the two that a contrast compares."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from upstate.data import calendars
from upstate.data.cycle_times import CycleTimes
from upstate.data.dataset import add_notes, as_batch, as_record, find_system, system_labels
from upstate.data.periods import to_time
from upstate.data.splitting import split_at
from upstate.errors import DataError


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
    times = CycleTimes.of(record)
    ends = np.array([times.begin.min(), times.end.max()])
    time = to_time(data, split, ends[0], "split")
    slack = max(1e-6 * record.resolution, 1e-12 * np.abs(ends).max())
    if not ends[0] + slack < time < ends[1] - slack:
        raise DataError(
            "split must lie within the record, which runs from {} to {}; got {!r}.".format(
                *calendars.in_words(data, ends), split
            )
        )
    before, after = split_at(data, time)
    (moment,) = calendars.in_words(data, np.array([time]))
    for part, word in ((before, "before"), (after, "from")):
        part.attrs = {**data.attrs, "split": moment}
        add_notes(part, f"This is the part of the record {word} {moment}.")
    return before, after
