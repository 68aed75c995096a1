"""What the models of a comparison say of the present and the period to come."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from upstate.data import phrases
from upstate.data.cycles import Cycles
from upstate.data.dataset import as_record
from upstate.data.units import SECONDS
from upstate.errors import DataError, UpstateWarning, collect_warnings
from upstate.forecasting.forecast import forecast
from upstate.models import Fit
from upstate.validation.comparison.fitted_models import Contest
from upstate.validation.comparison.ranking import LEAST_CYCLES

_LEVEL = 0.9
_APART = 1.25  # the ratio from which two forecasts differ
_DAYS = (365.25, 90, 30, 7, 1)


class Ahead(NamedTuple):
    forecast: xr.Dataset
    warnings: list[UpstateWarning]
    reason: str = ""
    """Why there is no forecast."""


def default_period(data: xr.Dataset, record: Cycles, has_target: bool) -> float:
    """A year for a target; else the longest round period within half the record."""
    spans = record.spans
    unit = data.attrs.get("time_unit", "")
    periods = [days * SECONDS["days"] / SECONDS[unit] for days in _DAYS] if unit in SECONDS else []
    fitting = (period for period in periods if has_target or period <= spans.max() / 2)
    return next(fitting, float(spans.mean()) / 4)


def ahead(
    data: xr.Dataset, contest: Contest, period: float, target: float | None, seed: int
) -> Ahead:
    try:
        with collect_warnings() as raised:
            each = len(as_record(data).starts) > 1
            found = forecast(
                data, period, target, None, _LEVEL, seed, by_system=each, progressbar=False
            )
    except DataError as error:
        return Ahead(xr.Dataset(), [], str(error))
    if contest.best and (said := _overruled(contest.best, contest.fits[contest.best], found, seed)):
        found.attrs["assumes"] += f" {said}"
    return Ahead(found, raised)


def _overruled(name: str, fit: Fit, found: xr.Dataset, seed: int) -> str:
    """A sentence, if one system's best model expects clearly more downtime, or less."""
    if len(fit.record.starts) > 1:
        return ""
    try:
        with collect_warnings():
            length = found.attrs["period"] * found.attrs["running_share"]
            own = float(fit.downtime(length, seed=seed).median())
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


def with_measure(contest: Contest, measure: str) -> Fit | None:
    """The best fit that has this measure and is not rejected."""
    return next((fit for fit in contest.accepted.values() if measure in fit.model.measures), None)


def history(contest: Contest, level: float, seed: int) -> dict[str, xr.Dataset]:
    """One system's `path` of availability and its `changes`, if the record can show a level."""
    fit = with_measure(contest, "availability_path")
    if fit is None or len(fit.record.starts) > 1 or fit.record.size < LEAST_CYCLES:
        return {}
    # A run of like times can pass for a level, so no change is told if another model clearly wins.
    told = any(contest.fits[name] is fit for name in (contest.best, *contest.close) if name)
    changes = fit.level_changes(seed=seed).isel(change=slice(None if told else 0))
    return {"path": fit.availability_path(level, seed=seed), "changes": changes}
