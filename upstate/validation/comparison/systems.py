"""A fleet's systems in a comparison: partly pooled, set against the median one, and forecast."""

import math
from contextlib import suppress

import numpy as np
import xarray as xr
from scipy import special

from upstate.data.arrays import Array
from upstate.data.ranks import against_the_others
from upstate.data.record.cycles import Cycles
from upstate.data.results import summarise
from upstate.errors import DataError, collect_warnings
from upstate.estimators import pooled_rates
from upstate.models import Fit

BY_RATES = "pooled rates"


def pooled(
    record: Cycles, fit: Fit | None, systems: xr.Dataset, level: float, seed: int
) -> dict[str, xr.Dataset]:
    """`systems` with each one's partly pooled interval, and any covariates' `effects`.

    They come from the fit of a model that pools, if the checks left one, and else from the rates.
    """
    found = {}
    if fit is not None:
        means = fit.system_means(seed)
        down, method = means["down"] / (means["up"] + means["down"]), fit.model.name
        with collect_warnings(), suppress(DataError):  # it may have no covariates
            found["effects"] = fit.covariate_effects(level)
    elif (
        len(record.starts) >= pooled_rates.LEAST_SYSTEMS
        and np.sum(record.down.complete) >= pooled_rates.LEAST_OUTAGES
    ):
        down, method = pooled_rates.shares_down(record, np.random.default_rng(seed)), BY_RATES
        if _contradicts(systems, down, level):
            return {}
    else:
        return {}
    count = math.ceil(down.shape[1] / 10)
    ratio, worst = against_the_others(down, count)
    ends = zip(("estimate", "lower", "upper"), summarise(1 - down.T, level), strict=False)
    columns = {f"pooled_{end}": values for end, values in ends} | {
        "times_median": np.median(ratio, axis=0),
        "chance_worst": worst.mean(axis=0),
        "chance_double": np.mean(ratio >= 2, axis=0),
    }
    systems = systems.assign({name: ("system", values) for name, values in columns.items()})
    return found | {"systems": systems.assign_attrs(worst=count, pooled_by=method)}


def _contradicts(systems: xr.Dataset, down: Array, level: float) -> bool:
    """Whether too many of the pooled intervals miss those from the systems' own records."""
    ends = summarise(1 - down.T, level)
    apart = (ends.lower > systems["upper"].values) | (ends.upper < systems["lower"].values)
    return bool(special.bdtrc(apart.sum() - 1, len(apart), 1 - level) < 0.01)


def with_forecasts(systems: xr.Dataset, forecast: xr.Dataset) -> xr.Dataset:
    """With each one's downtime to come, which is NaN if it will not be in service."""
    if "system_mean" not in forecast:
        return systems
    names = {f"system_{end}": f"forecast_{end}" for end in ("mean", "lower", "upper")}
    names["system_down_for"] = "down_for"
    table = forecast[list(names)].to_pandas().reindex(systems["system"].values)
    return systems.assign({new: ("system", table[old].to_numpy()) for old, new in names.items()})
