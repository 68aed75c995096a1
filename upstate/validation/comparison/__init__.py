"""Put posteriors beside confidence intervals, and say which to trust."""

import platform
from collections.abc import Iterable, Mapping
from functools import partial
from importlib.metadata import version
from typing import Any

from upstate.data.calendar.named_periods import Named, to_named
from upstate.data.calendar.periods import check_positive_time, to_period
from upstate.data.notes import cautions_of
from upstate.data.record import Record, RecordLike
from upstate.errors import (
    DataError,
    RecordWarning,
    check_count,
    check_target,
    choose,
    collect_warnings,
    distinct,
    warn,
)
from upstate.estimators.summary import summarise
from upstate.forecasting.outlook import Outlook
from upstate.forecasting.so_far import SoFar
from upstate.inference import cores
from upstate.models.candidates import as_any_model, is_intensity
from upstate.validation.comparison import findings, forecast_summary, ranking, verdict
from upstate.validation.comparison.fitted_models import FittedModels
from upstate.validation.comparison.found import Found, has_moved
from upstate.validation.comparison.request import Request
from upstate.validation.comparison.result import Comparison
from upstate.validation.comparison.tables import from_the_record, tabulate

_PACKAGES = ("upstate", "numpy", "scipy", "xarray", "pymc", "nutpie", "arviz")


def compare(
    data: RecordLike,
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
    backtest: bool = False,
) -> Comparison:
    """Apply every estimator and model to one record, rank and check the models, and give a verdict.

    A model that fails or does not apply gets a row with the reason, and the rest go on. Warnings
    about models are kept in the result's notes; those about the recommended interval are raised.

    Args:
        data: One record.
        models: Models or their names; a mapping gives them labels. The default is all of
            `upstate.models`, on records of 3 outages to 100,000 cycles. In a large fleet, one
            that a sample of the systems rejects is fitted only if `fits` is asked for it. So is
            `Fleet` or `Regimes`, if it would be slow. An `Intensity` among them, with your priors,
            gives the present level and the forecast.
        seed: The same seed gives the same result.
        level: The level of every interval.
        sampler: "importance", which falls back to NUTS, or "nuts".
        x: Where to compare R(x). The default is a quarter of the mean up time.
        t: Where to compare average availability, M(t) and R(t). The default is two mean cycles or,
            for R(t), the mean up time. Each default is shortened to what the record can show.
        target: An availability, such as 0.99, whose chance of being met is wanted. It adds this
            quarter's budget, the targets that are safe to promise, and a test that would prove it.
        period: The coming period to forecast, as `upstate.forecast` takes it. The default is a
            year or, with no target, a shorter period if the record is under two years long. If
            the record has no unit, it is a quarter of its length.
        replicates: The most records to simulate, to calibrate the estimators. 0 skips that.
        progressbar: Show progress in a terminal or a notebook.
        typical_repair: The mean repair time to assume if the record has no outage.
        backtest: Also score the models that are not rejected on the record's own later periods,
            beside the default forecast. Each is fitted again for each of six periods.
    """
    choose("sampler", sampler, ("nuts", "importance"))
    check_count("seed", seed, 0)
    check_count("replicates", replicates, 0)
    for name, value in (("x", x), ("t", t)):
        if value is not None:
            check_positive_time(value, name)
    if target is not None:
        check_target(target)
    record = Record.of(data, by_time=True)
    with collect_warnings() as mismatches:
        record.warn_of_edits()
    with collect_warnings():  # it raises no others
        cycles = record.for_models()
    if typical_repair is not None:
        typical_repair = to_period(record.dates, typical_repair, "typical_repair")
    named = None if period is None else _named(record, period)
    period = period if named or period is None else to_period(record.dates, period)
    models, intensity = _without_intensity(models)
    outlook = Outlook(record, intensity, seed)
    request = Request(
        outlook, cycles, level, seed, x, t, target, period, named, replicates, progressbar, backtest
    )

    summary = summarise(record, level, typical_repair=typical_repair)
    differences = summary.findings.differences
    differ = differences is not None and differences.status == "found"
    with cores.meanwhile(partial(from_the_record, request)) as record_tables:
        fitted = FittedModels.run(record, cycles, models, sampler, seed, progressbar, differ)
    of_record, coming = record_tables()
    if request.is_comparable(summary):
        fitted = fitted.without_those_outside(summary.intervals.sel({"method": "auto"}), level)
    tables = tabulate(request, summary, fitted, of_record)
    found = findings.of(request, summary, fitted, tables, coming)
    words = verdict.paragraphs(found, summary, level, record, tables["plan"])
    if backtest and "forecast" in found:
        words["backtest"] = verdict.backtest(tables["backtest"])

    forecast_wanted = period is not None or target is not None
    raised = (*mismatches, *summary.warnings, *(coming.warnings if forecast_wanted else ()))
    for doubt in distinct(raised).values():
        warn(doubt)
    return Comparison(
        data=record,  # type: ignore[arg-type]
        verdict=words,
        recommended="auto",
        fits=fitted.fits,
        settings=_settings(request, found),
        warnings=(*map(RecordWarning, cautions_of(record.data)), *mismatches, *summary.warnings),
        findings=found,
        intensity=forecast_summary.level_fit(outlook) if cycles.repairs is not None else None,
        **tables,
    )


def _without_intensity(models: Any) -> tuple[Any, Any]:
    """Return the models of cycles in the form given, and any `Intensity` that was among them."""
    if models is None:
        return None, None
    if isinstance(models, Mapping):
        given = list(models.values())
        of_cycles: Any = {
            label: model for label, model in models.items() if not is_intensity(model)
        }
    else:
        is_several = isinstance(models, Iterable) and not isinstance(models, str)
        given = list(models) if is_several else [models]
        of_cycles = [model for model in given if not is_intensity(model)]
    intensities = [as_any_model(model) for model in given if is_intensity(model)]
    if len(intensities) > 1:
        raise DataError("A comparison takes one Intensity. To compare several, use backtest.")
    return of_cycles, intensities[0] if intensities else None


def _named(record: Record, period: Any) -> Named | None:
    """Return the calendar period that a name such as "this quarter" means, or None for a length.

    One that began before the record is refused now, and not after the models are fitted.
    """
    if record.conflict:
        raise DataError(record.conflict)
    if named := to_named(record.dates, period, record.calendar.now):
        SoFar.of(record, named)
    return named


def _settings(request: Request, found: Found) -> dict[str, Any]:
    """Return what a comparison keeps of how it was made: level, seed, versions and any target."""
    settings: dict[str, Any] = {
        "level": request.level,
        "seed": request.seed,
        "first_scored": ranking.first_scored(request.cycles.size) + 1,
        "versions": {"python": platform.python_version(), **{p: version(p) for p in _PACKAGES}},
    }
    if target := found.get("target"):
        chances = {"long_run": target["long_run"], "next_period": target["next_period"]}
        settings["target"] = {
            "target": target["target"],
            "period": request.coming_period,
            "fleet": "fleet" in found,
            "level_moved": has_moved(found),
            **{name: chance for name, chance in chances.items() if chance is not None},
        }
    return settings
