"""The least availability that a combined record's members allow, however they fail together."""

import json

import numpy as np
import xarray as xr

from upstate.data import phrases
from upstate.data.arrays import Array
from upstate.data.notes import add_notes
from upstate.data.record import Record

ATTRIBUTE = "member_bound"


def most_down(shares_down: Array, least: int) -> Array:
    """Return the greatest share of the time for which `least` members or more can be down.

    `shares_down` has each member's unavailability in a row.

    Were the j worst always down, `least` − j of the rest would still have to be. Markov's
    inequality bounds that, and the best j gives the bound.
    """
    of_the_rest = np.cumsum(np.sort(shares_down, axis=0), axis=0)[::-1][:least]
    return np.asarray(np.minimum((of_the_rest / np.arange(least, 0, -1)[:, None]).min(axis=0), 1))


def to_text(group: xr.Dataset, levels: list[float], lowest: Array) -> str:
    """Return as JSON the bound at each level, with the totals of the record that it is for."""
    return json.dumps({"totals": _totals(group), "levels": levels, "lowest": lowest.tolist()})


def applied(result: xr.Dataset, record: Record) -> xr.Dataset:
    """Return the result, with its lower limit raised to the bound that a combined record keeps.

    The bound is the least availability that the members' own limits allow. The result is unchanged
    if the record has no bound, or was edited since it was combined.
    """
    if ATTRIBUTE not in record.data.attrs or "replicate" in result.dims:
        return result
    bound = json.loads(record.data.attrs[ATTRIBUTE])
    # Between two levels, the higher one's bound holds.
    place = int(np.searchsorted(bound["levels"], result.attrs["level"] - 1e-12))
    if place == len(bound["levels"]):
        return result
    if not np.allclose(bound["totals"], _totals(record.data), rtol=1e-9, atol=0):
        return result
    lowest = bound["lowest"][place]
    if not float(result["lower"]) < lowest < float(result["estimate"]):
        return result
    result = result.assign(lower=lowest)
    add_notes(
        result,
        f"The lower limit is {phrases.percent(lowest)}, the least that the members' own limits "
        "allow, however they fail together.",
    )
    return result


def _totals(data: xr.Dataset) -> list[float]:
    """Return the total time up and the total time down."""
    return [float(data[side].sum()) for side in ("up", "down")]
