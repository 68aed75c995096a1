"""Cut one record into the two that a contrast compares."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from upstate.data.calendar.periods import to_time
from upstate.data.making.splitting import split_at
from upstate.data.notes import add_notes
from upstate.data.record import Record, RecordLike, find_among
from upstate.errors import DataError


def divide(
    data: RecordLike, *, split: Any = None, systems: Iterable[Any] | None = None
) -> tuple[xr.Dataset, xr.Dataset]:
    """Cut one record into two, in the order that `contrast` takes them.

    Args:
        data: The shared dataset.
        split: Give what was recorded before this moment, and what after. It is a date in the
            record's time zone, a number on its clock, or a length from its start such as
            `"90 days"`. A spell that is running then is cut, and each part has its own piece.
        systems: Give the rest of the fleet, and these systems.
    """
    if (split is None) == (systems is None):
        raise DataError("Give one of split= (--split) and systems=, to say how to divide a record.")
    if systems is None:
        return _by_time(Record.on_calendar(data), split)
    return _by_system(Record.of(data, by_time=True), systems)


def _by_system(record: Record, systems: Iterable[Any]) -> tuple[xr.Dataset, xr.Dataset]:
    """Return the record of the rest of the fleet, and that of the named systems."""
    data, cycles = record.data, record.batch
    names = [systems] if isinstance(systems, str) or not np.iterable(systems) else list(systems)
    wanted = [str(name.item() if isinstance(name, xr.DataArray) else name) for name in names]
    labels = record.names.astype(str)
    for unknown in sorted(set(wanted) - set(labels.tolist())):
        find_among(labels, unknown)
    chosen = np.repeat(np.isin(labels, wanted), cycles.counts)
    if chosen.all() or not chosen.any():
        raise DataError(
            "systems must name some of the record's systems, and leave some to compare them "
            f"with. It names {len(set(wanted))} of {len(labels)}."
        )
    return data.isel(cycle=~chosen), data.isel(cycle=chosen)


def _by_time(record: Record, split: Any) -> tuple[xr.Dataset, xr.Dataset]:
    """Return the record before the moment `split`, and the record from then on."""
    record.require_exact_dates()
    times, dates = record.cycles.times, record.dates
    ends = np.array([times.begin.min(), times.end.max()])
    time = to_time(dates, split, ends[0], "split")
    slack = max(1e-6 * record.cycles.resolution, 1e-12 * np.abs(ends).max())
    if not ends[0] + slack < time < ends[1] - slack:
        raise DataError(
            "split must lie within the record, which runs from {} to {}; got {!r}.".format(
                *dates.in_words(ends), split
            )
        )
    before, after = split_at(record, time)
    (moment,) = dates.in_words(np.array([time]))
    for part, word in ((before, "before"), (after, "from")):
        part.attrs = {**record.data.attrs, "split": moment}
        add_notes(part, f"This is the part of the record {word} {moment}.")
    return before, after
