"""Cut a record at a moment, into what had been recorded by then and what came after."""

from dataclasses import replace

import numpy as np
import xarray as xr

from upstate.data.arrays import Array
from upstate.data.record import Record, RecordLike, entries
from upstate.data.record.cycles import CUT_BOTH, CUT_END, CUT_START
from upstate.data.record.terms import END
from upstate.data.record.timeline import Timeline


def split_at(data: RecordLike, time: float) -> tuple[xr.Dataset, xr.Dataset]:
    """Before a time on the record's clock, and from it. A spell that is running then is cut."""
    record = Record.of(data, by_time=True)
    cycles, timeline, whole = record.cycles, record.timeline, record.data
    whole = whole.squeeze("replicate", drop=True) if "replicate" in whole.dims else whole
    whole = whole.isel(cycle=slice(cycles.size))
    times, slack = cycles.times, max(1e-6 * cycles.resolution, timeline.slack)
    reading = float(timeline.clock.reading(time))
    early: dict[str, Array] = {}
    late = {"start": np.maximum(times.begin, time)} if "start" in whole else {}
    for (side, spells), begin, end in zip(cycles.sides.items(), times, times[1:], strict=False):
        pieces = getattr(timeline, side)
        passed = np.bincount(pieces.cycle, pieces.before(reading, slack), cycles.size)
        over = (end <= time + slack) | ((begin < time) & (passed >= spells.length - slack))
        passed = np.where(over, spells.length, passed)
        begun = np.where(spells.length > 0, passed > 0, begin < time - slack)
        early[side], late[side] = passed, spells.length - passed
        early[f"{side}_censored"] = spells.censored & over
        late[f"{side}_censored"] = spells.censored & ~(over & begun)
        early[f"{side}_cut"] = np.select(
            [over, begun], [spells.cut, spells.cut | CUT_END], CUT_BOTH
        )
        late[f"{side}_cut"] = np.select(
            [~begun, over], [spells.cut, CUT_BOTH], spells.cut | CUT_START
        )
        if cycles.stopped is not None:
            extent = np.clip(time, begin, end) - begin
            early[f"{side}_stopped"] = extent - passed
            late[f"{side}_stopped"] = end - begin - extent - late[side]
    for part in (early, late):
        part |= {name: part[name].astype(np.int8) for name in part if name.endswith("_cut")}
    if END in whole:
        early[END] = whole[END].values - np.maximum(times.end - np.maximum(time, times.begin), 0)
    before, after = (
        whole.assign({name: ("cycle", values) for name, values in part.items()})
        for part in (early, late)
    )
    lengths = [sum(part[side] for side in cycles.sides) for part in (early, late)]
    if len(timeline.entries):
        _share_entries(timeline, reading, np.asarray(lengths[0]), before, after)
    empty = lengths[0] + lengths[1] == 0
    return (
        before.isel(cycle=np.where(empty, times.begin < time - slack, lengths[0] > 0)),
        after.isel(cycle=np.where(empty, times.begin >= time - slack, lengths[1] > 0)),
    )


def _share_entries(
    timeline: Timeline, reading: float, passed: Array, before: xr.Dataset, after: xr.Dataset
) -> None:
    own = timeline.entries
    gone, stop = passed[own.cycle], own.kind == entries.STOP
    # A stop takes no time on its cycle's own clock, so it is cut on the service clock.
    stopped = own.length * stop
    earlier = np.cumsum(stopped) - stopped
    earlier -= earlier[np.searchsorted(own.cycle, own.cycle)]
    reach = (
        np.where(stop, reading - timeline.on_clock.begin[own.cycle] - earlier, gone) - own.offset
    )
    first = np.clip(reach, 0, own.length)
    rest = replace(own, offset=np.maximum(own.offset - gone, 0), length=own.length - first)
    for data, part in ((before, replace(own, length=first)), (after, rest)):
        entries.attach(data, part[part.length > timeline.slack], timeline.labels)
