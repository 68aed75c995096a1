"""The share of a fee that is owed for periods which fall short of a contract's tiers."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from upstate.data.arrays import Array
from upstate.errors import DataError
from upstate.forecasting.budget import meets

Tiers = list[tuple[float, float]]
"""Each availability with the share of the fee that is owed below it, the highest first."""


def checked(credits: Any) -> Tiers:
    """Return the user's credits as tiers. Raise if a lower availability would owe less."""
    form = "credits= (--credit) gives the share of the fee owed below each availability"
    if not (isinstance(credits, Mapping) and credits):
        raise DataError(f"{form}, as in {{0.99: 0.10, 0.95: 0.25}}; got {credits!r}.")
    for below, owed in credits.items():
        if not all(isinstance(share, Real) and 0 <= float(share) <= 1 for share in (below, owed)):
            raise DataError(
                f"{form}. Both lie from 0 to 1, as 0.99 and 0.10 do; got {below!r} and {owed!r}."
            )
    tiers = sorted(((float(below), float(owed)) for below, owed in credits.items()), reverse=True)
    if np.any(np.diff([owed for _, owed in tiers]) < 0):
        raise DataError(f"{form} in all, so a lower one cannot owe less; got {dict(tiers)}.")
    return tiers


def owed(tiers: Tiers, downtime: Array, time: Array) -> xr.DataArray:
    """Return draws of the mean share owed, from each part's `downtime`, shaped (sample, part).

    Parts in which no time counts have no fee.
    """
    downtime, time = downtime[:, time > 0], time[time > 0]
    share = np.zeros(downtime.shape)
    for below, credit in tiers:
        share[~meets(below, downtime, time)] = credit
    return xr.DataArray(share.mean(axis=1), dims="sample", attrs={"parts": len(time)})
