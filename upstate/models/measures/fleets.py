"""The measures of a partly pooled fleet: which systems are bad, and why."""

import math

import numpy as np
import xarray as xr

from upstate.data.arrays import Array
from upstate.data.notes import add_notes
from upstate.data.phrases import series
from upstate.data.ranks import against_the_others
from upstate.data.record.columns import only_at_failures
from upstate.errors import DataError, MisfitWarning, RecordWarning, check_count, warn
from upstate.models.fits.fit import Fit
from upstate.probability.arrays import Seed


def worst_systems(
    fit: Fit, count: int | None = None, level: float = 0.95, *, seed: Seed = 1
) -> xr.Dataset:
    """Each system's downtime against the others', the likeliest to be among the worst first.

    With no repair times, its rate of failures stands for its downtime.

    Args:
        count: How many systems make up "the worst". The default is a tenth of the fleet.

    Returns:
        Along `system`: `estimate`, `lower` and `upper` of its share of time down as a multiple of
        the median system's; `chance_worst`, that it is among the worst; and `chance_double`, that
        the multiple is at least 2. A system is `retired` if its watch ended before the record did.

    Warns:
        MisfitWarning: A system was down for far longer than the model's estimate for it allows.
    """
    means = fit.system_means(seed)
    burden = means["down"] / (means["up"] + means["down"]) if "down" in means else 1 / means["up"]
    systems = burden.shape[1]
    count = math.ceil(systems / 10) if count is None else check_count("count", count)
    if count > systems:
        raise DataError(f"count must be at most the number of systems, {systems}; got {count}.")
    ratio, worst = against_the_others(burden, count)
    labels = fit.full_record.names
    if "down" in means:
        _warn_if_worse_than_fitted(fit, burden, labels)
    result = fit.summarise(ratio.T, "downtime_ratio", level, system=labels).assign(
        chance_worst=("system", worst.mean(axis=0)),
        chance_double=("system", (ratio >= 2).mean(axis=0)),
        retired=("system", ~fit.full_record.calendar.watched[: len(labels)]),
    )
    order = np.lexsort([-result["estimate"].values, -result["chance_worst"].values])
    return result.isel(system=order).assign_attrs(count=count)


def _warn_if_worse_than_fitted(fit: Fit, burden: Array, labels: Array) -> None:
    """One law for all repairs takes an outage of months for bad luck, and clears its system."""
    record = fit.record
    down, up = (np.add.reduceat(side.length, record.starts) for side in (record.down, record.up))
    beyond = down - 2 * np.quantile(burden, 0.975, axis=0) * (up + down)
    if len(worse := np.flatnonzero(beyond > 0.05 * down.sum())):
        told = [
            f"{labels[k]} was down {down[k] / (up[k] + down[k]):.1%} of the time" for k in worse
        ]
        warn(
            MisfitWarning(
                f"{series(told)}, which is far more than {fit.model.name} expects. It takes a few "
                "long outages for bad luck. See what happened with breakdown(data, 'system')."
            )
        )


def covariate_effects(fit: Fit, level: float = 0.95) -> xr.Dataset:
    """The factor by which each covariate multiplies the mean up time and the mean repair time.

    Returns:
        `estimate`, `lower` and `upper` along `covariate` and `spell`. A number's is for one unit
        more, and a category's is against the category that was watched longest; `against` says so.
        A covariate that is known only at failures has NaN for the up time, with a warning.
    """
    coding, sides = fit.model.coding, list(fit.record.sides)
    if not coding.terms:
        raise DataError("This fit has no covariates. Name them in Fleet(covariates=[...]).")
    draws = np.full((len(coding.terms), len(sides), fit.posterior["mean_up"].size), np.nan)
    for column, side in enumerate(sides):
        for k, name in coding.effects(side).items():
            draws[k, column] = np.exp(fit.posterior[name].values.ravel())
    along = {"covariate": np.array(coding.labels), "spell": np.array(sides)}
    against = ["one unit less" if kind is None else base for _, kind, base, *_ in coding.terms]
    result = fit.summarise(draws, "covariate_effects", level, **along)
    if coding.at_failures:
        add_notes(result, only_at_failures(coding.at_failures))
        warn(RecordWarning(only_at_failures(coding.at_failures)))
    return result.assign_coords(against=("covariate", against))
