"""Where a record's cycles lie on the clock."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from upstate.data.cycles import CUT_BOTH, CUT_END, Array, Cycles
from upstate.data.dataset import as_record
from upstate.data.units import SECONDS


def begins(cycles: Cycles) -> Array:
    """When each cycle began. In a table of durations every system begins at 0."""
    if cycles.begin is not None:
        return cycles.begin
    whole = sum(spells.length for spells in cycles.sides.values())
    clock = np.cumsum(whole, axis=-1) - whole
    return clock - np.repeat(clock[..., cycles.starts], cycles.counts, axis=-1)


class Timeline(NamedTuple):
    """For each cycle: when it begins, when it fails and when it ends, in the record's unit."""

    begin: Array
    fail: Array
    end: Array

    @classmethod
    def of(cls, record: Cycles) -> "Timeline":
        begin, whole = begins(record), sum(spells.length for spells in record.sides.values())
        return cls(begin, begin + record.up.length, begin + whole)

    def downtime(self, begin: float, end: float) -> Array:
        """How much of each cycle's outage lies between two times."""
        return np.maximum(np.minimum(self.end, end) - np.maximum(self.fail, begin), 0)


def running_share(data: xr.Dataset) -> float:
    """The share of calendar time for which the record's clock ran."""
    return float(data.attrs.get("running_share", 1.0))


def on_running_clock(data: xr.Dataset) -> xr.Dataset:
    """With `start` counted on the clock of the spells, which stood still during its stops."""
    if running_share(data) == 1 or "start" not in data:
        return data
    record, start = as_record(data), data["start"].values.copy()
    opened = np.repeat(start[record.starts] * running_share(data), record.counts)
    start[: record.size] = opened + begins(replace(record, begin=None))
    running = data.assign(start=("cycle", start))
    return running.drop_attrs(deep=False).assign_attrs(
        {key: value for key, value in data.attrs.items() if key != "running_share"}
    )


def in_order_of_time(record: Cycles) -> Array:
    """The cycles as they began. Ties fall in a shuffled order that no system's name bears on."""
    by_length = np.lexsort([spells.length for spells in record.sides.values()])
    shuffled = np.empty(record.size, int)
    shuffled[by_length] = np.random.RandomState(0).permutation(record.size)
    # Rounding error must not break ties.
    begin = np.rint(begins(record) / record.resolution * 16)
    return (
        np.lexsort([shuffled, record.position, begin])
        if record.first[1:].any()
        else np.arange(record.size)
    )


def time_since(events: Array, moments: Array) -> Array:
    """At each moment, the total time since those of the events that have happened."""
    ordered = np.sort(events - moments[0])
    passed = np.searchsorted(ordered, moments - moments[0])
    return passed * (moments - moments[0]) - np.append(0, np.cumsum(ordered))[passed]


def has_dates(data: xr.Dataset) -> bool:
    return "origin" in data.attrs and data.attrs.get("time_unit") in SECONDS


def dates(data: xr.Dataset, times: Array | float) -> Array:
    """Times on the record's clock as dates or, if it has none, as they are."""
    if not has_dates(data):
        return np.asarray(times)
    seconds = np.rint(np.asarray(times) * SECONDS[data.attrs["time_unit"]])
    return np.datetime64(data.attrs["origin"].rstrip("Z"), "s") + seconds.astype("timedelta64[s]")


def shares_a_clock(cycles: Cycles) -> Array:
    """Whether a record, or each replicate, is a fleet on which a time means one moment.

    That is so for a log, and for durations that a window stopped. A spell can end just as the
    window does, so not every system need be cut.
    """
    fleet = len(cycles.starts) > 1
    if not fleet or cycles.begin is not None or cycles.all_complete:
        return np.full(cycles.up.length.shape[:-1], fleet and cycles.begin is not None)
    cut = np.logical_or.reduce([s.present & (s.cut & CUT_END > 0) for s in cycles.sides.values()])
    return np.logical_or.reduceat(cut, cycles.starts, axis=-1).mean(axis=-1) >= 0.5


def until(data: xr.Dataset, time: float) -> xr.Dataset:
    """What had been recorded by this time. A spell that was running then is cut."""
    record = as_record(data)
    line = Timeline.of(record)
    slack = 1e-6 * record.resolution
    changed: dict[str, Array] = {}
    for (side, spells), begin in zip(record.sides.items(), line, strict=False):
        left = time - begin
        over = spells.length > left + slack
        unseen = over & (left <= slack)
        cut = np.where(unseen, CUT_BOTH, spells.cut | over * CUT_END).astype(np.int8)
        length = np.where(over, left * ~unseen, spells.length)
        seen = replace(spells, length=length, censored=spells.censored & ~over, cut=cut)
        changed |= {side: seen.length, f"{side}_censored": seen.censored, f"{side}_cut": seen.cut}
    whole = data.squeeze("replicate", drop=True) if "replicate" in data.dims else data
    whole = whole.isel(cycle=slice(record.size)).assign(
        {k: ("cycle", v) for k, v in changed.items()}
    )
    return whole.isel(cycle=line.begin < time - slack)
