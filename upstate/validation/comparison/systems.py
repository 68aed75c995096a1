"""A fleet's systems in a comparison, and the effects of their covariates."""

from contextlib import suppress

import xarray as xr

from upstate.errors import DataError, collect_warnings
from upstate.forecasting import worst
from upstate.models import Fit
from upstate.models.intensity.fleets.fit import FleetFit
from upstate.validation.comparison.forecast_summary import level_fit
from upstate.validation.comparison.request import Request


def with_levels(request: Request, systems: xr.Dataset, forecast: xr.Dataset) -> xr.Dataset:
    """Return the table of `systems`, with their present levels, forecasts and ranks added."""
    fit = level_fit(request.outlook)
    pooled = worst.of_systems(
        request.record, fit if isinstance(fit, FleetFit) else None, forecast, request.level
    )
    # Systems that the roster adds later come last, and have no record.
    columns = {
        name: ("system", column.values[: systems.sizes["system"]])
        for name, column in pooled.items()
    }
    return systems.assign(columns).assign_attrs(pooled.attrs)


def effects(fit: Fit, level: float) -> dict[str, xr.Dataset]:
    """Return the table `effects` of a fit's covariates, or {} if it has none."""
    with collect_warnings(), suppress(DataError):  # it may have no covariates
        return {"effects": fit.covariate_effects(level)}
    return {}
