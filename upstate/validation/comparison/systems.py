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
    """Return the `systems`, with each one's present availability, forecast and rank added."""
    fit = level_fit(request.outlook)
    by_system = worst.of_systems(
        request.record, fit if isinstance(fit, FleetFit) else None, forecast, request.level
    )
    # Both tables are in the record's order. Systems that join after it come last, and are cut.
    columns = {
        name: ("system", column.values[: systems.sizes["system"]])
        for name, column in by_system.items()
    }
    return systems.assign(columns).assign_attrs(by_system.attrs)


def effects(fit: Fit, level: float) -> dict[str, xr.Dataset]:
    """Return the table `effects` of a fit's covariates, or {} if it has none."""
    with collect_warnings(), suppress(DataError):  # it may have no covariates
        return {"effects": fit.covariate_effects(level)}
    return {}
