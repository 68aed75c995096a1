"""Cut a record at a moment, into what had been recorded by then and what came after."""

from dataclasses import replace

import numpy as np
import xarray as xr

from upstate.data import entries
from upstate.data.cycles import CUT_BOTH, CUT_END, CUT_START, Array
from upstate.data.dataset import as_record
from upstate.data.timeline import Timeline


def split_at(data: xr.Dataset, time: float) -> tuple[xr.Dataset, xr.Dataset]:
    """Before a time on the record's clock, and from it. A spell that is running then is cut."""
    record = as_record(data)
    whole = data.squeeze("replicate", drop=True) if "replicate" in data.dims else data
    whole = whole.isel(cycle=slice(record.size))
    timeline = Timeline.of(whole, record)
    times, slack = timeline.calendar, max(1e-6 * record.resolution, timeline.slack)
    reading = float(timeline.clock.reading(time))
    early: dict[str, Array] = {}
    late = {"start": np.maximum(times.begin, time)} if "start" in whole else {}
    for (side, spells), begin, end in zip(record.sides.items(), times, times[1:], strict=False):
        pieces = getattr(timeline, side)
        passed = np.bincount(pieces.cycle, pieces.before(reading, slack), record.size)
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
        if record.stopped is not None:
            extent = np.clip(time, begin, end) - begin
            early[f"{side}_stopped"] = extent - passed
            late[f"{side}_stopped"] = end - begin - extent - late[side]
    for part in (early, late):
        part |= {name: part[name].astype(np.int8) for name in part if name.endswith("_cut")}
    before, after = (
        whole.assign({name: ("cycle", values) for name, values in part.items()})
        for part in (early, late)
    )
    lengths = [sum(part[side] for side in record.sides) for part in (early, late)]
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
    reach = np.where(stop, reading - timeline.cycles.begin[own.cycle] - earlier, gone) - own.offset
    first = np.clip(reach, 0, own.length)
    rest = replace(own, offset=np.maximum(own.offset - gone, 0), length=own.length - first)
    for data, part in ((before, replace(own, length=first)), (after, rest)):
        entries.attach(data, part[part.length > timeline.slack], timeline.labels)
