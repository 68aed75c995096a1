"""Put posteriors beside confidence intervals, and say which to trust."""

import platform
from collections.abc import Iterable, Mapping
from importlib.metadata import version
from typing import Any

import xarray as xr

from upstate.data.dataset import as_record, cautions_of, check_positive_time
from upstate.errors import (
    CensoringWarning,
    RecordWarning,
    check_count,
    check_target,
    choose,
    collect_warnings,
    warn,
)
from upstate.estimators.summary import answer, findings, summarise
from upstate.validation import measures, ranking, verdict
from upstate.validation.field import Field
from upstate.validation.result import Comparison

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
    period: float | None = None,
    replicates: int = 1000,
    progressbar: bool = True,
) -> Comparison:
    """Apply every estimator and model to one record, rank and check the models, and give a verdict.

    A model that fails or does not apply gets a row with the reason, and the rest go on. Warnings
    about models are kept in the result's notes; those about the recommended interval are raised.

    Args:
        data: One record.
        models: Models or their names; a mapping gives them labels. The default is all of
            `upstate.models`, on records of up to 10,000 cycles.
        seed: The same seed gives the same result.
        level: The level of every interval.
        sampler: "importance", which falls back to NUTS, or "nuts".
        x: Where to compare R(x). The default is a quarter of the mean up time.
        t: Where to compare average availability. The default is two mean cycles. Both
            defaults are shortened to what the record can show.
        target: An availability, such as 0.99, whose chance of being met is wanted.
        period: The coming period over which to judge the target too. The default is a year or, if
            the record has no unit, a quarter of its length.
        replicates: The number of records simulated to calibrate the estimators. 0 skips that.
        progressbar: Show progress in a terminal or a notebook.
    """
    choose("sampler", sampler, ("nuts", "importance"))
    check_count("seed", seed, 0)
    check_count("replicates", replicates, 0)
    for name, value in (("x", x), ("t", t), ("period", period)):
        if value is not None:
            check_positive_time(value, name)
    if target is not None:
        check_target(target)
    cycles, summary = as_record(data), summarise(data, level)
    field = Field(data, cycles, models, sampler, seed, progressbar)
    # Under heavy censoring it is the default interval that is off.
    censored = any(isinstance(doubt, CensoringWarning) for doubt in summary.warnings)
    if cycles.repairs is not None and not censored:
        field.reject_those_outside(summary.intervals.sel({"method": "auto"}), level)
    settings: dict[str, Any] = {
        "level": level,
        "seed": seed,
        "first_scored": ranking.first_scored(cycles.size) + 1,
        "versions": {"python": platform.python_version(), **{p: version(p) for p in _PACKAGES}},
    }
    words = {
        "record": " ".join(findings(summary.checks, int(cycles.up.complete.sum()))),
        "models": verdict.models(field.ranking, field.predictive, list(field.fits)),
    }
    tables = {
        name: xr.Dataset()
        for name in ("agreement", "average", "reliability", "transient", "calibration")
    }
    intervals = summary.intervals
    if cycles.repairs is None:
        words = {
            "answer": "The record has no down times, so it says nothing about availability."
        } | words
    else:
        with collect_warnings():
            intervals = field.beside(intervals, level)
            tables |= measures.tables(
                data, cycles, field.fits, field.weights, summary.intervals, x, t, level, seed
            )
            tables["calibration"] = field.calibration(replicates, level)
            if field.weights:
                tables["average"] = xr.Dataset({"availability": ("sample", field.average)})
            if target is not None:
                settings["target"] = field.chances(target, period)
        unit = data.attrs.get("time_unit", "")
        # Coverage under a model that the record rejects is no ground for a verdict.
        calibration = xr.Dataset() if field.ranking["rejected"][:1].any() else tables["calibration"]
        words = {
            "answer": answer(intervals.sel({"method": "auto"}), level),
            "choice": verdict.choice(calibration, field.best, len(cycles.starts) > 1, level),
            **words,
            "textbook": verdict.textbook(intervals, calibration, level),
        }
        if target is not None:
            chief = max(field.weights, key=field.weights.__getitem__, default=None)
            trending = chief is not None and not field.fits[chief].model.stationary
            rejected = chief is not None and bool(field.ranking["rejected"].sel(model=chief))
            words["target"] = verdict.target(settings["target"], unit, trending, rejected)
    for doubt in summary.warnings:
        warn(doubt)
    return Comparison(
        data=data,
        verdict=words,
        recommended="auto",
        intervals=intervals,
        ranking=field.ranking,
        means=summary.means,
        checks=summary.checks or xr.Dataset(),
        predictive=field.predictive,
        systems=summary.systems or xr.Dataset(),
        fits=field.fits,
        settings=settings,
        warnings=(*map(RecordWarning, cautions_of(data)), *summary.warnings),
        **tables,
    )
