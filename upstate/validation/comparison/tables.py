"""Make a comparison's tables, several at a time."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from upstate.data.record.cycles import LEAST_OUTAGES
from upstate.errors import DataError, collect_warnings
from upstate.estimators.limiting import METHODS
from upstate.estimators.summary import Summary
from upstate.inference import cores, pools, progress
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


def tabulate(
    request: Request, summary: Summary, fitted: FittedModels
) -> tuple[Tables, ForecastSummary]:
    """Return all of a comparison's tables by name, and its forecast with that one's warnings.

    A table that does not apply to the record is empty.
    """
    tables = {name: xr.Dataset() for name in TABLES} | {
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
        return tables, ForecastSummary(xr.Dataset(), [])

    jobs = _jobs(request, summary, fitted)
    bar = progress.bar("Curves and forecast", len(jobs), request.progressbar)
    results = cores.call_each(jobs, pools.forks_or(pools.THREADS), bar)
    coming = results.pop("coming")
    for more_tables in results.values():
        tables |= more_tables
    tables |= {"forecast": coming.forecast, "what_if": coming.first_looks}
    if request.backtest:
        tables["backtest"] = forecast_summary.backtested(
            request.outlook, fitted, request.seed, request.progressbar
        )
    if request.named and request.target is not None:
        tables["budget"] = coming.forecast
    if tables["systems"]:
        tables["systems"] = systems.with_levels(request, tables["systems"], coming.forecast)
    return tables, coming


def _jobs(request: Request, summary: Summary, fitted: FittedModels) -> dict[str, Callable[[], Any]]:
    """Return the pieces of work that can run side by side, by name, the slowest first.

    The one called "coming" gives the forecast. Each of the others gives some tables by name.
    """
    outlook, level, target = request.outlook, request.level, request.target
    period = request.period if request.named else request.coming_period
    jobs: dict[str, Callable[[], Any]] = {
        "measures": partial(_measures, request, summary, fitted),
        "coming": partial(forecast_summary.coming_period, outlook, period, target, request.seed),
        "downtime": partial(downtime_tables.tables, request.record, level, target),
    }
    if target is not None:
        jobs["contracts"] = partial(contracts.tables, request, target)
    if request.is_comparable(summary):
        if summary.systems and (pooling := fitted.best_with("covariate_effects")):
            jobs["effects"] = partial(systems.effects, pooling, level)
        jobs["calibration"] = partial(_calibration, request, fitted)
    # It is fitted here, before any process is forked, so that every job has the same fit.
    level_fit = forecast_summary.level_fit(outlook)
    jobs["history"] = partial(forecast_summary.history, level_fit, level)
    return jobs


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


def _calibration(request: Request, fitted: FittedModels) -> Tables:
    """Return how well the estimators cover on records simulated from the best model, as a table.

    There is none if no model was ranked, or if records like this one cannot be simulated.
    """
    record = request.cycles
    ranked = (name for name in fitted.fits if fitted.each[name].scores is not None)
    source = fitted.best or next(ranked, None)
    if source is None or not request.replicates:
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
