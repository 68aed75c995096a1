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


def tabulate(
    asked: Request, summary: Summary, fitted: FittedModels
) -> tuple[Tables, ForecastSummary]:
    tables = {name: xr.Dataset() for name in TABLES} | {
        "intervals": summary.intervals,
        "means": summary.means,
        "checks": summary.checks or xr.Dataset(),
        "systems": summary.systems or xr.Dataset(),
        "equivalent": summary.equivalent,
        "ranking": fitted.ranking,
        "predictive": fitted.predictive,
    }
    cycles, level, seed = asked.cycles, asked.level, asked.seed
    if cycles.repairs is None:
        if fitted.fits:
            fits = fitted.accepted | fitted.fits
            tables |= measures.tables(asked, fits, fitted.weights, summary.intervals)
        return tables, ForecastSummary(xr.Dataset(), [])
    period = asked.period if asked.named else asked.coming_period
    work: dict[str, Callable[[], Any]] = {
        "measures": partial(_measures, asked, summary, fitted),
        "coming": partial(
            forecast_summary.coming_period, asked.outlook, period, asked.target, seed
        ),
        "downtime": partial(downtime_tables.tables, asked.record, level, asked.target),
    }
    if asked.target is not None:
        work["contracts"] = partial(contracts.tables, asked, asked.target)
    if asked.is_comparable(summary):
        if summary.systems and (pooling := fitted.best_with("covariate_effects")):
            work["effects"] = partial(systems.effects, pooling, level)
        work["calibration"] = partial(_calibration, asked, fitted)
    # It is fitted here, before any process is forked, so that every part has the same fit.
    work["history"] = partial(
        forecast_summary.history, forecast_summary.level_fit(asked.outlook), level
    )
    bar = progress.bar("Curves and forecast", len(work), asked.progressbar)
    done = cores.call_each(work, pools.forks_or(pools.THREADS), bar)
    coming = done.pop("coming")
    tables |= {name: table for part in done.values() for name, table in part.items()}
    tables |= {"forecast": coming.forecast, "what_if": coming.first_looks}
    if asked.backtest:
        tables["backtest"] = forecast_summary.backtested(
            asked.outlook, fitted, seed, asked.progressbar
        )
    if asked.named and asked.target is not None:
        tables["budget"] = coming.forecast
    if tables["systems"]:
        tables["systems"] = systems.with_levels(asked, tables["systems"], coming.forecast)
    return tables, coming


def _measures(asked: Request, summary: Summary, fitted: FittedModels) -> Tables:
    tables = {"intervals": fitted.beside(summary.intervals, asked.level)}
    if fitted.weights:
        tables["average"] = xr.Dataset({"availability": ("sample", fitted.average)})
    if summary.intervals.attrs["outages"] >= LEAST_OUTAGES or fitted.fits:
        fits = fitted.accepted | fitted.fits
        tables |= measures.tables(asked, fits, fitted.weights, summary.intervals)
    return tables


def _calibration(asked: Request, fitted: FittedModels) -> Tables:
    record, replicates = asked.cycles, asked.replicates
    ranked = (name for name in fitted.fits if fitted.each[name].scores is not None)
    source = fitted.best or next(ranked, None)
    if source and predictive.has_changing_covariates(fitted.fits[source].model, record):
        return {}
    windowed = len(record.starts) > 1 and opens_midway(record)
    # Other simulated systems start new, which will not do where gaps cut many spells.
    cut = np.sum(record.up.present & (record.up.cut > 0))
    if source is not None and replicates and (windowed or cut <= max(0.1 * record.size, 2)):
        least = 100 if windowed else 400  # filling a window takes some four times as long
        # Failed replicates are counted in the table. A wearing system may never fill its window.
        with collect_warnings(), suppress(DataError):
            study = calibrate(
                fitted.fits[source],
                methods=METHODS if record.all_complete else METHODS[:4],
                replicates=min(replicates, max(_SIMULATED // record.size, least)),
                seed=asked.seed,
                level=asked.level,
                progressbar=False,
            )
            return {"calibration": study.isel(n=0).assign_attrs(model=source)}
    return {}
