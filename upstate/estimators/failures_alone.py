"""The answers for a record that has failures and no down times."""

import xarray as xr

from upstate.data.phrases import length
from upstate.data.record import Record
from upstate.data.results import ENDS
from upstate.errors import DataError, collect_warnings
from upstate.estimators.geometric import geometric_process


def without_repairs(means: xr.Dataset, level: float, unit: str) -> str:
    """Return the headline for a record with no down times: its MTBF and the interval."""
    estimate, lower, upper = (float(means[k].sel(measure="mtbf")) for k in ENDS)
    return (
        f"The mean time between failures, with its {100 * level:g}% interval, is "
        f"{length(estimate, unit, lower, upper)}. The record has no down times, so it says nothing "
        "about availability."
    )


def ageing(record: Record, level: float) -> dict[str, float] | None:
    """Return the geometric process's ratio, its limits and its p-value, from the complete times.

    It is None if they cannot show it.
    """
    complete = record.data.isel(cycle=record.cycles.up.complete.nonzero()[0])
    try:
        with collect_warnings():
            fit = geometric_process(complete, level=level)
    except DataError:
        return None
    return {name: float(fit[name]) for name in (*ENDS, "p_value")}


def ageing_in_words(ratio: dict[str, float], level: float) -> str:
    """Say by how much each time differs from the last, from the result of `ageing`.

    It gives the size alone. Whether there is a trend is for the checks, which assume less.
    """
    change = [f"{ratio[end] - 1:+.1%}".replace("-", "−") for end in ENDS]
    return (
        f"If the times follow a geometric process, each differs from the last by {change[0]} "
        f"({100 * level:g}% interval {change[1]} to {change[2]}), which is a ratio of "
        f"{ratio['estimate']:.4f}. Below 1 is wear."
    )
