"""Put posteriors beside confidence intervals, and say which to trust."""

import platform
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from upstate.data.cycles import LEAST_OUTAGES, Cycles
from upstate.data.dataset import as_record, cautions_of, check_positive_time
from upstate.data.periods import to_period
from upstate.data.schedule import with_changing_values
from upstate.errors import (
    DataError,
    RecordWarning,
    check_count,
    check_target,
    choose,
    collect_warnings,
    warn,
)
from upstate.estimators import equivalent
from upstate.estimators.failures_alone import wear, wear_in_words, without_repairs
from upstate.estimators.limiting import METHODS
from upstate.estimators.summary import Summary, answer, summarise
from upstate.inference import parts, workers
from upstate.models.fits import predictive
from upstate.models.simulation.windows import opens_midway
from upstate.validation.calibration import calibrate
from upstate.validation.comparison import (
    downtime_tables,
    findings,
    forecast_summary,
    measures,
    ranking,
    systems,
    verdict,
)
from upstate.validation.comparison.findings import Found
from upstate.validation.comparison.fitted_models import Contest
from upstate.validation.comparison.result import TABLES, Comparison

_PACKAGES = ("upstate", "numpy", "scipy", "xarray", "pymc", "nutpie", "arviz")


def compare(
    data: xr.Dataset,
    models: Iterable[Any] | Mapping[str, Any] | None = None,
    seed: int = 1,
    *,
    level: float = 0.95,
    sampler: str = "importance",
    x: float | None = None,
    t: float | None = None,
    target: float | None = None,
    period: Any = None,
    replicates: int = 1000,
    progressbar: bool = True,
    typical_repair: Any = None,
) -> Comparison:
    """Apply every estimator and model to one record, rank and check the models, and give a verdict.

    A model that fails or does not apply gets a row with the reason, and the rest go on. Warnings
    about models are kept in the result's notes; those about the recommended interval are raised.

    Args:
        data: One record.
        models: Models or their names; a mapping gives them labels. The default is all of
            `upstate.models`, on records of 3 outages to 100,000 cycles. In a large fleet, one
            that a sample of the systems rejects is fitted only if `fits` is asked for it.
        seed: The same seed gives the same result.
        level: The level of every interval.
        sampler: "importance", which falls back to NUTS, or "nuts".
        x: Where to compare R(x). The default is a quarter of the mean up time.
        t: Where to compare average availability. The default is two mean cycles. Both
            defaults are shortened to what the record can show.
        target: An availability, such as 0.99, whose chance of being met is wanted.
        period: The coming period to forecast, as a number or as in "90 days". The default is a
            year or, with no target, a shorter period if the record is under two years long. If
            the record has no unit, it is a quarter of its length.
        replicates: The number of records simulated to calibrate the estimators. 0 skips that.
        progressbar: Show progress in a terminal or a notebook.
        typical_repair: The mean repair time to assume if the record has no outage.
    """
    choose("sampler", sampler, ("nuts", "importance"))
    check_count("seed", seed, 0)
    check_count("replicates", replicates, 0)
    for name, value in (("x", x), ("t", t)):
        if value is not None:
            check_positive_time(value, name)
    if target is not None:
        check_target(target)
    period = None if period is None else to_period(data, period)
    repair = None if typical_repair is None else to_period(data, typical_repair, "typical_repair")
    record = with_changing_values(data, as_record(data))
    summary = summarise(data, level, typical_repair=repair)
    contest = Contest.run(data, record, models, sampler, seed, progressbar)
    tables = {name: xr.Dataset() for name in TABLES} | {
        "intervals": summary.intervals,
        "means": summary.means,
        "checks": summary.checks or xr.Dataset(),
        "systems": summary.systems or xr.Dataset(),
        "equivalent": summary.equivalent,
    }
    settings: dict[str, Any] = {
        "level": level,
        "seed": seed,
        "first_scored": ranking.first_scored(record.size) + 1,
        "versions": {"python": platform.python_version(), **{p: version(p) for p in _PACKAGES}},
    }
    found: Found = summary.findings.to_dict()
    doubts = [*summary.warnings]
    if (found.get("differences") or {}).get("status") == "found":
        contest = contest.without_those_alike()
    if record.repairs is not None:
        comparable = _is_comparable(record, summary)
        if comparable:
            contest = contest.without_those_outside(
                summary.intervals.sel({"method": "auto"}), level
            )
        length = period or forecast_summary.default_period(data, record, target is not None)
        wanted = period is not None or target is not None
        work: dict[str, Callable[[], Any]] = {
            "measures": partial(_tables, data, record, summary, contest, x, t, level, seed),
            "ahead": partial(forecast_summary.ahead, data, contest, length, target, seed),
            "origins": partial(downtime_tables.tables, data, record, level, target),
        }
        if comparable:
            work |= {
                "history": partial(forecast_summary.history, contest, level, seed),
                "calibration": partial(_calibration, record, contest, replicates, level, seed),
            }
        pooling = forecast_summary.with_measure(contest, "worst_systems")
        if comparable and tables["systems"]:
            work["pooled"] = partial(
                systems.pooled, record, pooling, tables["systems"], level, seed
            )
        done = parts.run(work, workers.progress("Curves and forecast", len(work), progressbar))
        ahead, history = done.pop("ahead"), done.get("history", {})
        tables |= {name: table for part in done.values() for name, table in part.items()}
        tables["forecast"] = ahead.forecast
        doubts += ahead.warnings if wanted else []
        # Coverage under a model that the record rejects is no ground for a verdict.
        study = tables["calibration"] if contest.best else xr.Dataset()
        found |= {
            "record": findings.record(summary, study, level, len(cautions_of(data))),
            "textbook": findings.textbook(summary, study, level),
            "now": findings.now(
                history, forecast_summary.with_measure(contest, "availability_path")
            ),
            "forecast": findings.forecast(ahead, length),
        }
        if tables["systems"]:
            tables["systems"] = systems.with_forecasts(tables["systems"], ahead.forecast)
            found["fleet"] = findings.fleet(tables, pooling, record)
        if target is not None:
            found["target"] = findings.target(target, found, contest, ahead, comparable)
            chances = {k: found["target"][k] for k in ("long_run", "next_period")}
            settings["target"] = {"target": target, "period": length, "fleet": "fleet" in found}
            settings["target"]["level_moved"] = findings.has_moved(found)
            settings["target"] |= {k: v for k, v in chances.items() if v is not None}
    else:
        found["wear"] = wear(data, level)
    found["models"] = findings.models(contest)
    tables |= {"ranking": contest.ranking, "predictive": contest.predictive}
    for doubt in doubts:
        warn(doubt)
    return Comparison(
        data=data,
        verdict=_in_words(found, summary, level, data),
        recommended="auto",
        fits=contest.fits,
        settings=settings,
        warnings=(*map(RecordWarning, cautions_of(data)), *summary.warnings),
        findings=found,
        **tables,
    )


def _is_comparable(record: Cycles, summary: Summary) -> bool:
    """Models are of spells that run their full length. Under much censoring the default is not."""
    censored = sum(spells.censored.sum() for spells in record.sides.values())
    failures = record.up.end_seen.sum()
    return summary.intervals.attrs.get("law_weight", 1) == 1 or censored <= max(0.1 * failures, 1)


def _tables(
    data: xr.Dataset,
    record: Cycles,
    summary: Summary,
    contest: Contest,
    x: float | None,
    t: float | None,
    level: float,
    seed: int,
) -> dict[str, xr.Dataset]:
    tables = {"intervals": contest.beside(summary.intervals, level)}
    if contest.weights:
        tables["average"] = xr.Dataset({"availability": ("sample", contest.average)})
    if summary.intervals.attrs["outages"] >= LEAST_OUTAGES or contest.fits:
        fits = contest.accepted | contest.fits
        tables |= measures.tables(
            data, record, fits, contest.weights, summary.intervals, x, t, level, seed
        )
    return tables


def _calibration(
    record: Cycles, contest: Contest, replicates: int, level: float, seed: int
) -> dict[str, xr.Dataset]:
    ranked = (name for name in contest.fits if contest.entries[name].scores is not None)
    source = contest.best or next(ranked, None)
    if source and predictive.has_changing_covariates(contest.fits[source].model, record):
        return {}
    windowed = len(record.starts) > 1 and opens_midway(record)
    # Other simulated systems start new, which will not do where gaps cut many spells.
    cut = np.sum(record.up.present & (record.up.cut > 0))
    if source is not None and replicates and (windowed or cut <= max(0.1 * record.size, 2)):
        # Failed replicates are counted in the table. A wearing system may never fill its window.
        with collect_warnings(), suppress(DataError):
            study = calibrate(
                contest.fits[source],
                methods=METHODS if record.all_complete else METHODS[:4],
                replicates=min(replicates, max(300_000 // record.size, 200))
                if windowed
                else replicates,
                seed=seed,
                level=level,
                progressbar=False,
            )
            return {"calibration": study.isel(n=0).assign_attrs(model=source)}
    return {}


def _in_words(found: Found, summary: Summary, level: float, data: xr.Dataset) -> dict[str, str]:
    unit = data.attrs.get("time_unit", "")
    # Where a model has found what a check did not, the check's silence goes unsaid.
    known = ["trend", "dependence"] if found.get("now") and found["now"]["change"] else []
    known += ["differences"] if found.get("fleet", {}).get("bad_actors") else []
    known += [] if "record" in found else ["common_outages"]
    checks = " ".join(summary.findings.sentences(known))
    if "record" not in found:
        lead = {"answer": without_repairs(summary.means, level, unit), "record": checks}
        lead |= {"wear": wear_in_words(found["wear"], level)} if found["wear"] else {}
        return lead | {"models": verdict.models(found)}
    words = {
        "answer": answer(summary.intervals.sel({"method": "auto"}), level),
        "equivalent": summary.equivalent and equivalent.in_words(summary.equivalent, data),
        "combined": data.attrs.get("combined"),
        "now": found["now"] and verdict.now(found, unit),
        "forecast": verdict.forecast(found, unit),
        "target": found.get("target") and verdict.target(found, unit),
        "fleet": found.get("fleet") and verdict.fleet(found, unit),
        "choice": verdict.choice(found),
        "record": checks,
        "models": verdict.models(found),
        "textbook": found["textbook"] and verdict.textbook(found),
    }
    return {topic: text for topic, text in words.items() if text}
