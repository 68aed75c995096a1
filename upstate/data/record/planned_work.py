"""How much of a record's downtime is planned work, where that was counted as downtime."""

from typing import TypedDict

import numpy as np
import xarray as xr

from upstate.data.arrays import Array
from upstate.data.phrases import percent
from upstate.data.record import Record
from upstate.data.stretches import Stretches

_LARGE = 0.2  # of the downtime: more planned work than this is remarked on
FORCED = ("forced_from", "forced_to", "forced_share")
"""The coordinates that say from when to when each outage was a failure, as shares of its span.

The last is the share of the time between those two for which some failure was open.
"""


class Planned(TypedDict):
    """Hold the share of the downtime that is planned work, and the availability without it."""

    share: float
    availability: float
    """With the clock stopped during that work."""
    rows: str
    """The condition that was guessed to mark it, or "" if the user or a monitor said."""


class Forced(TypedDict):
    """Hold the record's figures for failures alone, with the clock stopped during planned work."""

    availability: float
    outages: int
    downtime: float
    mtbf: float | None
    mttr: float | None


def _totals(data: xr.Dataset) -> list[float]:
    """Return the dataset's total time up and total time down."""
    return [float(data[side].values.sum()) for side in ("up", "down")]


def keep(data: xr.Dataset, excluded: xr.Dataset, rows: str) -> None:
    """Store in `data`'s attributes the totals and counts of the record without planned work.

    `excluded` is that record, and `rows` the condition that was guessed to mark the work. The
    totals of `data` go with them, to show later whether it was cut or changed.
    """
    cycles = Record.of(excluded).cycles
    counted = cycles.down.present, cycles.up.end_seen, cycles.down.end_seen
    data.attrs |= {
        "planned_totals": np.array(_totals(data) + _totals(excluded)),
        "planned_rows": rows,
        "forced_counts": np.array([np.sum(flags) for flags in counted]),
    }


def forced_shares(outages: Stretches, failures: Stretches, planned: Stretches) -> Array:
    """Return the values of `FORCED` for outages in order, with shape (3, outage).

    They are 0 for an outage that was all planned.
    """
    shares = np.repeat([[0.0], [1.0], [1.0]], len(outages), axis=1)
    touched = np.unique(outages.within(planned.merged(0))[1])
    mixed = outages[touched]
    parts, place, _ = mixed.within(failures.merged(0))
    first, last = np.full(len(mixed), np.inf), np.full(len(mixed), -np.inf)
    np.minimum.at(first, place, parts.start)
    np.maximum.at(last, place, parts.end)
    span = np.where(mixed.end > mixed.start, mixed.end - mixed.start, np.inf)
    edges = np.where(np.isfinite(first), [first, last], mixed.start)
    shares[:2, touched] = (edges - mixed.start) / span
    failed = np.bincount(place, parts.end - parts.start, len(mixed))
    shares[2, touched] = failed / np.where(last > first, last - first, np.inf)
    return shares


def forced_times(record: Record) -> tuple[Array, Array]:
    """Return when each cycle's failure began and ended, without planned work at its ends."""
    cycles, coords = record.cycles, record.data.coords
    fail, end = cycles.times.fail, cycles.times.end
    if FORCED[0] not in coords:
        return fail, end
    first, last = (coords[name].values[: cycles.size] for name in FORCED[:2])
    span = end - fail
    began = np.where(first > 0, fail + first * span, fail)
    ended = np.where(last < 1, fail + last * span, end)
    return began, ended


def is_unmarked(record: Record) -> bool:
    """Tell whether planned work counts as downtime, and the record does not say when it was."""
    data = record.data
    return data.attrs.get("planned_as") == "down" and FORCED[0] not in data.coords


def forced(data: xr.Dataset) -> Forced | None:
    """Return the record's figures for failures alone, as they were stored when it was read.

    Return None if no planned work was counted as downtime, or the record was changed since.
    """
    totals = _kept_totals(data)
    if totals is None or "forced_counts" not in data.attrs:
        return None
    _, down_with_planned, up, down = totals
    if np.isclose(down_with_planned, down):
        return None
    outages, failures, repairs = map(int, data.attrs["forced_counts"])
    return Forced(
        availability=up / (up + down),
        outages=outages,
        downtime=down,
        mtbf=up / failures if failures else None,
        mttr=down / repairs if repairs else None,
    )


def _kept_totals(data: xr.Dataset) -> list[float] | None:
    """Return the stored totals: time up and down with planned work, then both without it.

    Return None if there are none, or the dataset's own totals have changed since.
    """
    totals = data.attrs.get("planned_totals")
    if totals is None or not np.allclose(totals[:2], _totals(data), rtol=1e-9, atol=0):
        return None
    return [*map(float, totals)]


def large_part(data: xr.Dataset) -> Planned | None:
    """Return planned work's share of the downtime and the availability without it.

    Return None unless that share is large, and the record is as it was read.
    """
    if (totals := _kept_totals(data)) is None:
        return None
    _, down, up_without, down_without = totals
    if not down_without < (1 - _LARGE) * down:
        return None
    without = up_without / (up_without + down_without)
    return Planned(
        share=1 - down_without / down, availability=without, rows=data.attrs["planned_rows"]
    )


def in_words(planned: Planned) -> str:
    """Return a note on how much of the downtime is planned work, and how to leave it out."""
    rows, flags = "", "--planned-as exclude"
    if planned["rows"]:
        rows, flags = f" (rows with {planned['rows']})", f"--planned and {flags}"
    return (
        f"Planned work{rows} is counted as downtime, and is {planned['share']:.0%} of it. Without "
        f"it, availability over the record was {percent(planned['availability'])}. To leave it out "
        f"of every figure, give {flags}."
    )
