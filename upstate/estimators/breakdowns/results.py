"""The intervals and the Dataset that breakdowns by period and by column both give."""

import numpy as np
import xarray as xr

from upstate.data.arrays import Array
from upstate.data.results import ENDS, Interval, labelled, tail_of
from upstate.estimators.breakdowns import incidents, limits


def group_availability(
    stream: incidents.Stream, tally: limits.Tally, observed: Array, systems: Array, level: float
) -> Interval:
    """Return each group's availability with its interval, or only a bound with no downtime.

    `stream` has the whole record's incidents. `tally`, `observed` and `systems` give each group's
    downtime, its time watched and its number of systems.
    """
    up = np.where(observed - tally.down > 1e-12 * observed, observed - tally.down, 0)
    if not stream.down.any():
        # Nothing is known of repairs. K systems show no outage with a chance of at most A^K.
        return Interval(np.ones(len(up)), tail_of(level) ** (1 / systems), np.ones(len(up)))
    dispersion = incidents.dispersion(stream.wait, stream.down)
    return limits.availability(tally, up, stream.down, dispersion, level)


def group_result(
    interval: Interval,
    labels: Array,
    measure: str,
    level: float,
    down: Array,
    outages: Array,
    observed: Array,
) -> xr.Dataset:
    """Return the groups' intervals as a Dataset, with their downtime, outages and time watched."""
    return labelled(interval, {"group": labels}, measure, "auto", level).assign(
        downtime=("group", down), outages=("group", outages), observed=("group", observed)
    )


def with_equivalent(result: xr.Dataset, interval: Interval, lost: Array) -> xr.Dataset:
    """Return the result with the `equivalent_` variables for the capacity lost added."""
    ends = {f"equivalent_{end}": ("group", v) for end, v in zip(ENDS, interval, strict=False)}
    return result.assign(ends | {"equivalent_downtime": ("group", lost)})
