"""Make a comparison's tables."""

from contextlib import suppress
from functools import partial

import numpy as np
import xarray as xr

from upstate.data.record.cycles import LEAST_OUTAGES
from upstate.errors import DataError, collect_warnings
from upstate.estimators.limiting import METHODS
from upstate.estimators.summary import Summary
from upstate.inference import cores
from upstate.models.fits import predictive
from upstate.models.simulation.windows import opens_midway
from upstate.validation.calibration import calibrate
from upstate.validation.comparison import (
    contracts,
    downtime_tables,
    forecast_summary,
    measures,
    systems,
)
from upstate.validation.comparison.fitted_models import FittedModels
from upstate.validation.comparison.forecast_summary import ForecastSummary
from upstate.validation.comparison.request import Request
from upstate.validation.comparison.result import TABLES

Tables = dict[str, xr.Dataset]
_SIMULATED = 250_000  # cycles in a calibration, unless that leaves too few records
_LEAST_RECORDS, _LEAST_WINDOWED = 400, 100  # filling a window takes some four times as long
_MOST_CUT = 0.1  # the share of the up times that gaps may cut, in a record that is simulated


def from_the_record(request: Request) -> tuple[Tables, ForecastSummary]:
    """Return the tables that need no model of cycles, and the forecast with its warnings.

    They are the past downtime, the level, the forecast, and what follows for any target.
    """
    if request.cycles.repairs is None:
        return {}, ForecastSummary(xr.Dataset(), [])
    outlook, level, target = request.outlook, request.level, request.target
    tables = forecast_summary.history(forecast_summary.level_fit(outlook), level)
    period = request.period if request.named else request.coming_period
    coming = forecast_summary.coming_period(outlook, period, target, request.seed)
    tables |= {"forecast": coming.forecast, "what_if": coming.first_looks}
    tables |= downtime_tables.tables(request.record, level, target)
    if target is not None:
        tables |= contracts.tables(request, target)
        if request.named:
            tables["budget"] = coming.forecast
    return tables, coming


def tabulate(request: Request, summary: Summary, fitted: FittedModels, of_record: Tables) -> Tables:
    """Return all of a comparison's tables by name, given those that `from_the_record` made.

    A table that does not apply to the record is empty.
    """
    tables = {name: xr.Dataset() for name in TABLES} | of_record
    tables |= {
        "intervals": summary.intervals,
        "means": summary.means,
        "checks": summary.checks or xr.Dataset(),
        "systems": summary.systems or xr.Dataset(),
        "equivalent": summary.equivalent,
        "ranking": fitted.ranking,
        "predictive": fitted.predictive,
    }
    if request.cycles.repairs is None:
        if fitted.fits:
            tables |= _curves(request, summary, fitted)
        return tables

    with cores.meanwhile(partial(_calibration, request, summary, fitted)) as calibration:
        tables |= _measures(request, summary, fitted)
    tables |= calibration()
    pooling = fitted.best_with("covariate_effects")
    if pooling and summary.systems and request.is_comparable(summary):
        tables |= systems.effects(pooling, request.level)
    if request.backtest:
        tables["backtest"] = forecast_summary.backtested(
            request.outlook, fitted, request.seed, request.progressbar
        )
    if tables["systems"]:
        tables["systems"] = systems.with_levels(request, tables["systems"], tables["forecast"])
    return tables


def _measures(request: Request, summary: Summary, fitted: FittedModels) -> Tables:
    """Return the tables of intervals and curves in which the models stand beside the estimators."""
    tables = {"intervals": fitted.beside(summary.intervals, request.level)}
    if fitted.weights:
        tables["average"] = xr.Dataset({"availability": ("sample", fitted.average)})
    if summary.intervals.attrs["outages"] >= LEAST_OUTAGES or fitted.fits:
        tables |= _curves(request, summary, fitted)
    return tables


def _curves(request: Request, summary: Summary, fitted: FittedModels) -> Tables:
    """Return the tables of the measures along time, with the accepted models given first place."""
    fits = fitted.accepted | fitted.fits
    return measures.tables(request, fits, fitted.weights, summary.intervals)


def _calibration(request: Request, summary: Summary, fitted: FittedModels) -> Tables:
    """Return how well the estimators cover on records simulated from the best model, as a table.

    There is none if no model was ranked, or if records like this one cannot be simulated.
    """
    record = request.cycles
    ranked = (name for name in fitted.fits if fitted.each[name].scores is not None)
    source = fitted.best or next(ranked, None)
    if source is None or not request.replicates or not request.is_comparable(summary):
        return {}
    if predictive.has_changing_covariates(fitted.fits[source].model, record):
        return {}
    windowed = len(record.starts) > 1 and opens_midway(record)
    # Other simulated systems start new, which will not do where gaps cut many spells.
    cut_spells = np.sum(record.up.present & (record.up.cut > 0))
    if not windowed and cut_spells > max(_MOST_CUT * record.size, 2):
        return {}
    least = _LEAST_WINDOWED if windowed else _LEAST_RECORDS
    # Failed replicates are counted in the table. A wearing system may never fill its window.
    with collect_warnings(), suppress(DataError):
        study = calibrate(
            fitted.fits[source],
            methods=METHODS if record.all_complete else METHODS[:4],
            replicates=min(request.replicates, max(_SIMULATED // record.size, least)),
            seed=request.seed,
            level=request.level,
            progressbar=False,
        )
        return {"calibration": study.isel(n=0).assign_attrs(model=source)}
    return {}
