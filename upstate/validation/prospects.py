"""What the models of a comparison say of the present, the period to come, and each system."""

from contextlib import suppress
from typing import NamedTuple

import xarray as xr

from upstate.data.cycles import LEAST_OUTAGES, Cycles
from upstate.data.dataset import as_record
from upstate.data.units import SECONDS
from upstate.errors import DataError, UpstateWarning, collect_warnings
from upstate.models import Fit, Regimes
from upstate.validation.candidates import is_rejected
from upstate.validation.contest import Contest
from upstate.validation.forecasts.forecast import from_outlook
from upstate.validation.forecasts.outlook import Outlook
from upstate.validation.ranking import LEAST_CYCLES

_LEVEL = 0.9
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
    data: xr.Dataset, contest: Contest, period: float, target: float | None, seed: int, wanted: bool
) -> Ahead:
    """Unless a forecast is `wanted`, it is made only where its chief model was fitted anyway."""
    enough = as_record(data).down.end_seen.sum() >= LEAST_OUTAGES
    if enough and not wanted and not any(type(f.model) is Regimes for f in contest.fits.values()):
        return Ahead(xr.Dataset(), [], "Give a period or a target to have one made.")
    try:
        with collect_warnings() as raised:
            outlook = Outlook.of(data, seed, contest.fits)
            ensemble = (outlook.stream or outlook).ensemble
            if all(is_rejected(ensemble.fits[name]) for name in ensemble.weights):
                return Ahead(
                    xr.Dataset(), [], "The record rejects every model that could make one."
                )
            return Ahead(from_outlook(outlook, data, period, target, None, _LEVEL, seed), raised)
    except DataError as error:
        return Ahead(xr.Dataset(), [], str(error))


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


def pooled(contest: Contest, systems: xr.Dataset, level: float, seed: int) -> dict[str, xr.Dataset]:
    """`systems` with each one's partly pooled interval, and any covariates' `effects`."""
    if not systems or (fit := with_measure(contest, "worst_systems")) is None:
        return {}
    each = fit.limiting_availability(level, by_system=True)
    worst = fit.worst_systems(level=level, seed=seed).sel(system=each["system"])
    columns = {f"pooled_{end}": each[end] for end in ("estimate", "lower", "upper")}
    columns |= {"times_median": worst["estimate"], **worst[["chance_worst", "chance_double"]]}
    found = {"systems": systems.assign({k: ("system", v.values) for k, v in columns.items()})}
    found["systems"].attrs["worst"] = worst.attrs["count"]
    with suppress(DataError):  # it has no covariates
        found["effects"] = fit.covariate_effects(level)
    return found
