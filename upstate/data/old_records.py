"""Records of format 1, which did not keep when their clock was stopped."""

import numpy as np
import xarray as xr

from upstate.data.cycles import Array, Cycles


def guess_stops(data: xr.Dataset, cycles: Cycles) -> Array | None:
    """`Cycles.stopped`, from how much shorter each cycle is than the wait for the next.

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
