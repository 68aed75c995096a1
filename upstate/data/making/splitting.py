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
    """Return two datasets: the record before a time on its clock, and the record from then on.

    A spell that is running then is cut.
    """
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
    before = whole.assign({name: ("cycle", values) for name, values in early.items()})
    after = whole.assign({name: ("cycle", values) for name, values in late.items()})
    time_before = sum(early[side] for side in cycles.sides)
    time_after = sum(late[side] for side in cycles.sides)
    if len(timeline.entries):
        _share_entries(timeline, reading, np.asarray(time_before), before, after)
    empty = time_before + time_after == 0
    return (
        before.isel(cycle=np.where(empty, times.begin < time - slack, time_before > 0)),
        after.isel(cycle=np.where(empty, times.begin >= time - slack, time_after > 0)),
    )


def _share_entries(
    timeline: Timeline, reading: float, passed: Array, before: xr.Dataset, after: xr.Dataset
) -> None:
    """Write into `before` and `after` the timeline's entries on their side of a cut.

    `reading` is the cut on the service clock, and `passed` each cycle's time up and down before it.
    """
    whole = timeline.entries
    gone, stop = passed[whole.cycle], whole.kind == entries.STOP
    # A stop takes no time on its cycle's own clock, so it is cut on the service clock.
    stopped = whole.length * stop
    earlier = np.cumsum(stopped) - stopped
    earlier -= earlier[np.searchsorted(whole.cycle, whole.cycle)]
    reach = (
        np.where(stop, reading - timeline.on_clock.begin[whole.cycle] - earlier, gone)
        - whole.offset
    )
    length_before = np.clip(reach, 0, whole.length)
    later = replace(
        whole, offset=np.maximum(whole.offset - gone, 0), length=whole.length - length_before
    )
    for data, part in ((before, replace(whole, length=length_before)), (after, later)):
        entries.attach(data, part[part.length > timeline.slack], timeline.labels)
