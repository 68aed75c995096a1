"""How far posteriors and confidence intervals agree."""

import numpy as np
import xarray as xr

from upstate.data.arrays import Array
from upstate.data.results import summarise


def agreement(draws: dict[str, Array], intervals: xr.Dataset, level: float) -> xr.Dataset:
    """Return how far each model's posterior of one measure agrees with each method's interval.

    The table lies along `model`, the keys of `draws`, and `method`, as in `intervals`. `overlap` is
    the length that two intervals share over the length that they span, `width_ratio` is the
    posterior interval's width over the confidence interval's, and `mass_inside` is the posterior
    probability of the confidence interval.
    """
    lower, upper = intervals["lower"].values, intervals["upper"].values
    rows = []
    for values in draws.values():
        _, low, high, _ = summarise(values, level)
        with np.errstate(divide="ignore", invalid="ignore"):
            shared = np.maximum(np.minimum(upper, high) - np.maximum(lower, low), 0)
            overlap = shared / (np.maximum(upper, high) - np.minimum(lower, low))
            width_ratio = (high - low) / (upper - lower)
            inside = ((values[:, None] >= lower) & (values[:, None] <= upper)).mean(axis=0)
        rows.append([overlap, width_ratio, np.where(np.isnan(lower), np.nan, inside)])
    table = np.reshape(rows, (len(draws), 3, len(lower)))
    names = ("overlap", "width_ratio", "mass_inside")
    return xr.Dataset(
        {name: (("model", "method"), table[:, k]) for k, name in enumerate(names)},
        {"model": np.array(list(draws), str), "method": intervals["method"].values},
    )
