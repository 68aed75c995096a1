"""What a comparison says of the past, the present and the period to come, from one fit."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from upstate.errors import DataError, UpstateWarning, collect_warnings
from upstate.forecasting.backtest import backtest
from upstate.forecasting.causes import has_causes
from upstate.forecasting.forecast import forecast
from upstate.forecasting.outlook import Outlook
from upstate.forecasting.scenarios.what_if import with_forecast
from upstate.models import Intensity
from upstate.models.intensity.fit import IntensityFit
from upstate.models.intensity.fleets.fit import FleetFit
from upstate.validation.comparison.fitted_models import FittedModels
from upstate.validation.comparison.ranking import LEAST_CYCLES

FORECAST_LEVEL = 0.9
_FIRST_LOOKS = 3


class ForecastSummary(NamedTuple):
    forecast: xr.Dataset
    warnings: list[UpstateWarning]
    reason: str = ""
    """Why there is no forecast."""
    first_looks: xr.Dataset = xr.Dataset()
    """The changes to one cause that would save most of that forecast's downtime."""


def coming_period(
    outlook: Outlook, period: Any, target: float | None, seed: int
) -> ForecastSummary:
    try:
        with collect_warnings() as raised:
            if has_causes(outlook.record):
                with suppress(DataError):  # a period that is over has its facts even with no fit
                    found, gains = with_forecast(
                        outlook, period, None, None, target, FORECAST_LEVEL, seed, False
                    )
                    return ForecastSummary(found, raised, first_looks=_first_looks(gains))
            each = len(outlook.record.calendar.names) > 1
            found = forecast(
                outlook,
                period,
                target,
                None,
                FORECAST_LEVEL,
                seed,
                by_system=each,
                progressbar=False,
            )
    except DataError as error:
        return ForecastSummary(xr.Dataset(), [], str(error))
    return ForecastSummary(found, raised)


def _first_looks(gains: xr.Dataset) -> xr.Dataset:
    """The first few, if they are of causes. With one cause or none, each saves a plain tenth."""
    if gains.sizes.get("scenario", 0) <= _FIRST_LOOKS:
        return xr.Dataset()
    return gains.isel(scenario=slice(_FIRST_LOOKS)).drop_dims("system", errors="ignore")


def level_fit(outlook: Outlook) -> IntensityFit | None:
    """The fit that gives the past, the present and the future, if the record allows one."""
    try:
        fit = outlook.fit
    except DataError:  # the forecast gives the reason
        return None
    return fit if isinstance(fit, IntensityFit) else None


def history(fit: IntensityFit | None, level: float) -> dict[str, xr.Dataset]:
    """One system's `path` of availability and its `changes`, if the record can show a level.

    The path has a row for each cycle, which is the level at the cycle's end.
    """
    if fit is None or isinstance(fit, FleetFit) or fit.full_record.cycles.size < LEAST_CYCLES:
        return {}
    record = fit.full_record
    times, moments = record.cycles.times, record.dates.moments
    path = fit.availability_path(level).drop_vars(["step", "begin", "end"])
    path = path.isel(step=np.searchsorted(fit.edges[1:-1], times.end)).rename_dims(step="cycle")
    path = path.assign_coords(
        cycle=fit.data["cycle"].values[: record.cycles.size],
        system=("cycle", record.names.repeat(record.cycles.size)),
        begin=("cycle", moments(times.begin)),
        end=("cycle", moments(times.end)),
    )
    return {"path": path, "changes": fit.level_changes()}


def backtested(outlook: Outlook, fitted: FittedModels, seed: int, progressbar: bool) -> xr.Dataset:
    """How the models that were not rejected forecast the record's own later periods."""
    models: dict[str, Any] = dict(fitted.accepted)
    if outlook.model is not None:
        models[Intensity.name] = outlook.model
    try:
        with collect_warnings():  # the verdict and the count of forecasts say as much
            return backtest(outlook.record, None, seed, models=models, progressbar=progressbar)
    except DataError as error:
        return xr.Dataset(attrs={"verdict": f"There is no backtest. {error}"})
