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
    """Hold a forecast with its warnings, or an empty Dataset with the reason that there is none."""

    forecast: xr.Dataset
    warnings: list[UpstateWarning]
    reason: str = ""
    """Why there is no forecast."""
    first_looks: xr.Dataset = xr.Dataset()
    """The changes to one cause that would save most of that forecast's downtime."""


def coming_period(
    outlook: Outlook, period: Any, target: float | None, seed: int
) -> ForecastSummary:
    """Return the period's forecast with its warnings, or the reason that there can be none.

    If the record has causes, the changes that would save most come with it.
    """
    try:
        with collect_warnings() as raised:
            if has_causes(outlook.record):
                with suppress(DataError):  # a period that is over has its facts even with no fit
                    ahead, gains = with_forecast(
                        outlook,
                        period,
                        given=None,
                        downtime_cost=None,
                        target=target,
                        level=FORECAST_LEVEL,
                        seed=seed,
                        progressbar=False,
                    )
                    return ForecastSummary(ahead, raised, first_looks=_first_looks(gains))
            ahead = forecast(
                outlook,
                period,
                target,
                level=FORECAST_LEVEL,
                seed=seed,
                by_system=len(outlook.record.calendar.names) > 1,
                progressbar=False,
            )
    except DataError as error:
        return ForecastSummary(xr.Dataset(), [], str(error))
    return ForecastSummary(ahead, raised)


def _first_looks(gains: xr.Dataset) -> xr.Dataset:
    """Return the first few scenarios of a ranked `what_if` table, without its systems.

    It is empty if there are no more than those few: with one cause or none, each saves a plain
    tenth.
    """
    if gains.sizes.get("scenario", 0) <= _FIRST_LOOKS:
        return xr.Dataset()
    return gains.isel(scenario=slice(_FIRST_LOOKS)).drop_dims("system", errors="ignore")


def level_fit(outlook: Outlook) -> IntensityFit | None:
    """Return the outlook's `Intensity` fit, or None if it has another model or cannot be fitted."""
    try:
        fit = outlook.fit
    except DataError:  # the forecast gives the reason
        return None
    return fit if isinstance(fit, IntensityFit) else None


def history(fit: IntensityFit | None, level: float) -> dict[str, xr.Dataset]:
    """Return one system's `path` of availability and its `changes`, or {} if it shows no level.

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
    """Return how the models that were not rejected forecast the record's own later periods."""
    models: dict[str, Any] = dict(fitted.accepted)
    if outlook.model is not None:
        models[Intensity.name] = outlook.model
    try:
        with collect_warnings():  # the verdict and the count of forecasts say as much
            return backtest(outlook.record, None, seed, models=models, progressbar=progressbar)
    except DataError as error:
        return xr.Dataset(attrs={"verdict": f"There is no backtest. {error}"})
