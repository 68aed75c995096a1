"""Records that earlier releases saved."""

import numpy as np
import xarray as xr

from upstate.data.arrays import Array
from upstate.data.notes import add_notes
from upstate.data.record import open_outages, terms
from upstate.data.record.cycles import Cycles
from upstate.data.record.terms import TERMS
from upstate.data.record.variables import FORMAT_VERSION, cycles_of


def guess_stops(data: xr.Dataset, cycles: Cycles) -> Array | None:
    """Guess `Cycles.stopped` for format 1, from the wait between each cycle and the next.

    Its outage is taken to end as the next cycle begins. A cycle that no other follows at once is
    taken to have been stopped as much as the rest were.
    """
    if cycles.begin is None or cycles.repairs is None or len(cycles.begin) > 1:
        return None
    begin, up, down = cycles.begin[0], cycles.up[0], cycles.down[0]
    whole = up.length + down.length
    wait = np.roll(begin, -1) - begin - whole
    joined = down.end_seen & np.roll(up.start_seen & ~cycles.first, -1)
    if "cycle" in data.coords and data["cycle"].dtype.kind in "iu":
        # The wait for a cycle that the user has dropped is no stop of the clock.
        joined[:-1] &= np.diff(data["cycle"].values) == 1
    stopped = joined & (wait > 1e-9 * np.max(np.abs(begin) + whole))
    # Planned work that censors lies between cycles, and now and then straight after an outage.
    between = data.attrs.get("planned_as") == "censor" and stopped.sum() <= joined.sum() / 2
    if between or not stopped.any():
        return None
    usual = wait[stopped].sum() / whole[joined].sum()
    room = np.where(np.roll(cycles.first, -1), np.inf, np.maximum(wait, 0))
    in_up = np.where(joined, wait * stopped, np.minimum(usual * whole, room))
    return np.stack([in_up, 0 * in_up], axis=-1)[None]


def upgraded(data: xr.Dataset) -> xr.Dataset:
    """Return a dataset of format 1 or 2 with its terms (unit, origin and so on) on each cycle.

    Any other is returned as it is.

    In one of format 2, outages that the export closed at its last moment are opened again.
    """
    version = data.attrs.get("format_version") if isinstance(data, xr.Dataset) else None
    if version not in (1, 2) or TERMS in data.variables:
        return data
    cycles = cycles_of(data)
    if version == 1:
        return terms.stamped(data)
    data = data.assign_attrs(format_version=FORMAT_VERSION)
    if cycles.begin is not None and "down_cut" in data and data["up"].ndim == 1:
        record, end = cycles.select(0), cycles.times.end[0]
        clipped = open_outages.clipped(record.down, record.system, end, end.max())
        if len(clipped):
            data["down_cut"] = ("cycle", record.down.cut_at_end(clipped).cut)
            add_notes(data, open_outages.on_clipped(len(clipped)))
    return terms.stamped(terms.with_present_ends(data))
