"""What the models of a comparison say of the present and the period to come."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from upstate.data import phrases
from upstate.errors import DataError, UpstateWarning, collect_warnings
from upstate.forecasting.forecast import forecast
from upstate.forecasting.outlook import Outlook
from upstate.models import Fit
from upstate.models.measures import levels
from upstate.models.simulation import paths
from upstate.validation.comparison.fitted_models import FittedModels
from upstate.validation.comparison.ranking import LEAST_CYCLES

_LEVEL = 0.9
_PATHS = 500  # enough for a median
_APART = 1.25  # the ratio from which two forecasts differ


class ForecastSummary(NamedTuple):
    forecast: xr.Dataset
    warnings: list[UpstateWarning]
    reason: str = ""
    """Why there is no forecast."""


def coming_period(
    outlook: Outlook, fitted: FittedModels, period: Any, target: float | None, seed: int
) -> ForecastSummary:
    try:
        with collect_warnings() as raised:
            each = len(outlook.record.names) > 1
            found = forecast(
                outlook, period, target, None, _LEVEL, seed, by_system=each, progressbar=False
            )
    except DataError as error:
        return ForecastSummary(xr.Dataset(), [], str(error))
    if fitted.best and (said := _overruled(fitted.best, fitted.fits[fitted.best], found, seed)):
        found.attrs["assumes"] += f" {said}"
    return ForecastSummary(found, raised)


def _overruled(name: str, fit: Fit, found: xr.Dataset, seed: int) -> str:
    """A sentence, if one system's best model expects clearly more downtime, or less."""
    if len(fit.record.starts) > 1 or "name" in found.attrs:
        return ""
    try:
        with collect_warnings():
            length = found.attrs["period"] * found.attrs["running_share"]
            params, rng = fit.params(_PATHS), np.random.default_rng(seed)
            drawn = paths.after(fit.model, params, fit.record, np.array([length]), rng)
            own = float(np.median(drawn.downtime))
    except DataError:
        return ""
    low, middle, high = np.quantile(found["downtime"], [0.25, 0.5, 0.75])
    if min(low, middle / _APART) <= own <= max(high, middle * _APART):
        return ""
    return (
        f"This overrules {name}, which fits the record's cycles best and would expect about "
        f"{phrases.length(own, found.attrs['time_unit'])} of downtime: on real records, forecasts "
        "by the calendar have been nearer the truth."
    )


def history(fitted: FittedModels, level: float, seed: int) -> dict[str, xr.Dataset]:
    """One system's `path` of availability and its `changes`, if the record can show a level."""
    fit = fitted.best_with("availability_path")
    if fit is None or len(fit.record.starts) > 1 or fit.record.size < LEAST_CYCLES:
        return {}
    # A run of like times can pass for a level, so no change is told if another model clearly wins.
    told = any(fitted.fits[name] is fit for name in (fitted.best, *fitted.close) if name)
    path, changes = levels.path_and_changes(fit, level, seed)
    return {"path": path, "changes": changes.isel(change=slice(None if told else 0))}
