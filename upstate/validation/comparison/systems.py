"""A fleet's systems in a comparison, and the effects of their covariates."""

from contextlib import suppress

import xarray as xr

from upstate.errors import DataError, collect_warnings
from upstate.forecasting import worst
from upstate.models import Fit
from upstate.models.intensity.fleets.fit import FleetFit
from upstate.validation.comparison.forecast_summary import level_fit
from upstate.validation.comparison.request import Request


def with_levels(asked: Request, systems: xr.Dataset, forecast: xr.Dataset) -> xr.Dataset:
    """The figures from each system's own record, with those from the fleet's fit beside them."""
    fit = level_fit(asked.outlook)
    found = worst.of_systems(
        asked.record, fit if isinstance(fit, FleetFit) else None, forecast, asked.level
    )
    # Systems that the roster adds later come last, and have no record.
    own = {name: ("system", x.values[: systems.sizes["system"]]) for name, x in found.items()}
    return systems.assign(own).assign_attrs(found.attrs)


def effects(fit: Fit, level: float) -> dict[str, xr.Dataset]:
    with collect_warnings(), suppress(DataError):  # it may have no covariates
        return {"effects": fit.covariate_effects(level)}
    return {}
