"""The downtime that a target allows in a period, and when it runs out."""

import numpy as np
import xarray as xr

from upstate.data.arrays import Array
from upstate.forecasting.so_far import SoFar


def meets(target: float, downtime: Array, time: Array | float) -> Array:
    """Tell whether each downtime leaves at least the `target` availability over the `time`."""
    # A promise that is worked out from a draw must be met by that draw, whatever the rounding.
    return np.asarray(downtime <= (1 - target) * time + 1e-13 * time)


def against(
    result: xr.Dataset, target: float, time: float, known: SoFar, edges: Array, paths: Array
) -> xr.Dataset:
    """Return the forecast `result` with the target's chance and its budget of downtime added.

    `time` is the period's time in service, and `known` is its part on record. `paths` hold the
    downtime to come by each of the `edges` but the first, shaped (path, step). If the target is
    more likely missed than met, the attribute `runs_out` says when the budget is spent.
    """
    budget, spent = (1 - target) * time, known.downtime
    met = meets(target, result["downtime"].values, time)
    result = result.assign(
        target_probability=float(met.mean()),
        budget=budget,
        budget_used=spent / budget,
        budget_left=budget - spent,
    ).assign_attrs(target=target)
    if met.mean() >= 0.5:
        return result
    if spent > budget:
        moment = known.when_spent(budget)
    else:  # when half of the paths have passed it
        passed = np.append(0, np.mean(spent + paths > budget, axis=0))
        moment = float(np.interp(0.5, passed, edges))
    record = known.record
    return result.assign_attrs(
        runs_out=record.dates.iso(np.array([moment]))[0] if record.is_dated else moment
    )
