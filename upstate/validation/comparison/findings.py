"""What a comparison found, as plain values. Every sentence of the verdict follows from these.

Each judgement is made once, here, with the others in view, so that no two can disagree.
"""

from typing import cast

import numpy as np
import xarray as xr

from upstate.data import precision
from upstate.data.notes import cautions_of
from upstate.data.record import planned_work
from upstate.data.record.cycles import LEAST_OUTAGES, Cycles
from upstate.data.results import ENDS, ranked, tail_of
from upstate.errors import ConvergenceWarning, PriorWarning, SparseDataWarning, TrendWarning
from upstate.estimators.failures_alone import ageing
from upstate.estimators.summary import Summary
from upstate.forecasting import worst
from upstate.forecasting.rest import drawn_ends
from upstate.models import Fit
from upstate.models.intensity.fit import IntensityFit
from upstate.validation.comparison.fitted_models import FittedModels
from upstate.validation.comparison.forecast_summary import ForecastSummary, level_fit
from upstate.validation.comparison.found import (
    Budget,
    Ends,
    Fleet,
    Forecast,
    Found,
    Models,
    Now,
    Record,
    Target,
    Textbook,
    Trust,
    WorstTenth,
)
from upstate.validation.comparison.request import Request

_SLACK = 0.02  # how far coverage may lie from its claim, beyond two errors, and pass as adequate


def of(
    request: Request,
    summary: Summary,
    fitted: FittedModels,
    tables: dict[str, xr.Dataset],
    coming: ForecastSummary,
) -> Found:
    """Return a comparison's findings as plain values, by topic, from its tables and fits.

    A record of failures alone has only the checks, `models` and `wear`.
    """
    found, level = cast(Found, summary.findings.to_dict()), request.level
    found["models"] = models(fitted)
    if request.cycles.repairs is None:
        return found | {"wear": ageing(request.record, level)}
    # Coverage under a model that the record rejects is no ground for a verdict.
    study = tables["calibration"] if fitted.best else xr.Dataset()
    found["record"] = record(summary, study, level, len(cautions_of(request.record.data)))
    found["textbook"] = textbook(summary, study, level)
    found["now"] = now(tables, level_fit(request.outlook))
    found["forecast"] = forecast(coming, request.coming_period)
    if tables["systems"]:
        found["fleet"] = fleet(tables, level_fit(request.outlook), request.cycles)
    found["left_open"] = request.record.left_open()
    found["planned"] = planned_work.large_part(request.record.data)
    found["forced"] = planned_work.forced(request.record.data)
    if request.target is not None:
        safe = tables["safe_targets"]
        found["safe_targets"] = safe["safe_target"].to_series().to_dict() if safe else {}
        found["budget"] = budget(tables["budget"])
        comparable = request.is_comparable(summary)
        found["target"] = target(
            request.target, found["record"], fitted, coming.forecast, comparable
        )
    return found


def _ends(row: xr.Dataset) -> Ends:
    """Return the estimate and the two limits in one row of a table, as plain numbers."""
    estimate, lower, upper = (float(row[end]) for end in ENDS)
    return Ends(estimate=estimate, lower=lower, upper=upper)


def _coverage(calibration: xr.Dataset, method: str, level: float) -> tuple[float | None, int]:
    """Return a method's simulated coverage, and which side of the nominal `level` it lies on.

    The side is −1 if clearly under, 1 if clearly over, and else 0. With no measurement it returns
    (None, 0).
    """
    if "coverage" not in calibration:
        return None, 0
    row = calibration.sel({"method": method})
    coverage, margin = float(row["coverage"]), 2 * float(row["coverage_se"]) + _SLACK
    if np.isnan(coverage):
        return None, 0
    if coverage + margin < level:
        return coverage, -1
    if coverage - margin > level:
        return coverage, 1
    return coverage, 0


def _doubts(fit: Fit | IntensityFit | None) -> list[str]:
    """Return the texts of a fit's warnings of poor convergence or of sparse data."""
    shaky = ConvergenceWarning | SparseDataWarning
    return [str(doubt) for doubt in (fit.warnings if fit else ()) if isinstance(doubt, shaky)]


def record(summary: Summary, calibration: xr.Dataset, level: float, cautions: int) -> Record:
    """Return the default interval for the record's availability, with how far to trust it.

    `cautions` is the number of doubts that reading the log raised. Of the grounds for a `standing`,
    no outages ("bound") outweighs any doubts, which outweigh low coverage.
    """
    coverage, side = _coverage(calibration, "auto", level)
    outages = summary.intervals.attrs["outages"]
    doubts = [doubt for doubt in summary.warnings if not isinstance(doubt, TrendWarning)]
    standing: Trust = "sound"
    if side < 0:
        standing = "too_narrow"
    if doubts or cautions:
        standing = "doubtful"
    if outages == 0:
        standing = "bound"
    ends = _ends(summary.intervals.sel({"method": "auto"}))
    return Record(
        **ends, level=level, outages=outages, standing=standing, coverage=coverage, covers=side >= 0
    )


def textbook(summary: Summary, calibration: xr.Dataset, level: float) -> Textbook | None:
    """Return how the textbook (exponential) interval compares with the default, in width and cover.

    The `judgement` is by its simulated coverage, or is "unmeasured". It is None if outages are too
    few or the widths cannot be compared.
    """
    widths = summary.intervals["upper"] - summary.intervals["lower"]
    if summary.intervals.attrs["outages"] < LEAST_OUTAGES:
        return None
    ratio = float(widths.sel({"method": "exponential"}) / widths.sel({"method": "auto"}))
    if not np.isfinite(ratio):
        return None
    coverage, side = _coverage(calibration, "exponential", level)
    judgement = {-1: "too_narrow", 0: "adequate", 1: "too_wide"}[side]
    return {
        "width_ratio": ratio,
        "coverage": coverage,
        "judgement": "unmeasured" if coverage is None else judgement,
    }


def models(fitted: FittedModels) -> Models:
    """Return which models were fitted, rejected, put off, ranked and recommended, by name."""
    table = fitted.ranking
    sampled = [name for name, model in fitted.each.items() if model.rejected_on_a_sample]
    statistics = fitted.predictive["statistic"].values.tolist() if fitted.fits else []
    return {
        "fitted": [*fitted.fits, *sampled],
        "rejected": [name for name in (*fitted.fits, *sampled) if name not in fitted.accepted],
        "rejected_on_a_sample": sampled,
        "put_off": [name for name, model in fitted.each.items() if model.put_off],
        "lean_on_priors": [
            name
            for name, fit in fitted.accepted.items()
            if any(isinstance(doubt, PriorWarning) for doubt in fit.warnings)
        ],
        "ranked": table["model"].values[np.isfinite(table["elpd"])].tolist(),
        "recommended": fitted.best,
        "close": fitted.close,
        "checked": bool(statistics),
        "up_times_checked": bool({"spread_up", "failures"} & set(statistics)),
    }


def now(tables: dict[str, xr.Dataset], fit: IntensityFit | None) -> Now | None:
    """Return one system's availability at its present level, with the last change of that level.

    It is None if there is no fit or no `path` of the level.
    """
    if fit is None or not tables["path"]:
        return None
    present = Now(**_ends(tables["path"].isel(cycle=-1)), warnings=_doubts(fit), change=None)
    present["mean"] = float(fit.posterior["availability"].mean())
    if count := tables["changes"].sizes["change"]:
        last = tables["changes"].isel(change=-1)
        present["change"] = {
            "time": _moment(last["time"]),
            "earliest": _moment(last["earliest"]),
            "latest": _moment(last["latest"]),
            "before": float(last["before"]),
            "better": bool(last["after"] > last["before"]),
            "count": count,
        }
    return present


def _moment(time: xr.DataArray) -> str | float:
    """Return one time as an ISO string to the second if it is a date, and else as a number."""
    return str(time.values)[:19] if time.dtype.kind == "M" else float(time)


def forecast(coming: ForecastSummary, period: float) -> Forecast:
    """Return a forecast's figures as plain values, or else the `period` and why there is none."""
    if not coming.forecast:
        return {"period": period, "reason": coming.reason}
    table = coming.forecast
    values = {key: value for key, value in table.attrs.items() if key in Forecast.__annotations__}
    for measure in table["measure"].values.tolist():
        values[measure] = _ends(table.sel(measure=measure))
    for name in ("downtime_so_far", "mean_availability", "safe_target"):
        values[name] = float(table[name])
    return cast(Forecast, values) | {
        "draws": table.sizes["sample"],
        "clear_median": precision.has_clear_median(table["downtime"].values),
        "weights": {name: weight for name, weight in table["weight"].to_series().items() if weight},
        "warnings": [str(doubt) for doubt in coming.warnings],
    }


def budget(table: xr.Dataset) -> Budget | None:
    """Return the budget of downtime in a forecast's table as plain values, or None without one."""
    if "budget" not in table:
        return None
    return {
        "name": table.attrs.get("name", "the period"),
        "target": table.attrs["target"],
        "budget": float(table["budget"]),
        "systems": int(table.attrs["systems"]),
        "used": float(table["downtime_so_far"]),
        "chance": float(table["target_probability"]),
        "is_over": not table.sizes["model"],
        "runs_out": table.attrs.get("runs_out"),
    }


def target(
    goal: float, past: Record, fitted: FittedModels, coming: xr.Dataset, comparable: bool
) -> Target:
    """Return whether the record's interval meets the `goal`, and the chances of meeting it.

    The chance for the long run is given only from accepted models that are `comparable` with the
    interval, and never against it. That for the next period is from the forecast `coming`.
    """
    if past["lower"] >= goal:
        side = "met"
    elif past["upper"] < goal:
        side = "missed"
    else:
        side = "undecided"
    long_run = None
    sound = past["outages"] >= LEAST_OUTAGES and past["standing"] != "doubtful"
    if fitted.weights and comparable and sound:
        chance = float(np.mean(fitted.average >= goal))
        tail = 1 - past["level"]
        agrees_with = {
            "met": chance >= 1 - tail,
            "missed": chance <= tail,
            "undecided": tail / 2 < chance < 1 - tail / 2,
        }
        if agrees_with[side]:
            long_run = chance
    return {
        "target": goal,
        "record": side,
        "long_run": long_run,
        "next_period": float(coming["target_probability"]) if coming else None,
    }


def fleet(tables: dict[str, xr.Dataset], fit: IntensityFit | None, record: Cycles) -> Fleet:
    """Return a fleet's findings: its systems with most downtime to expect, and the worst tenth.

    If a fit has pooled the systems, it adds the bad actors and the covariates' effects.
    """
    systems, ahead = ranked.in_order(tables["systems"]).to_pandas(), tables["forecast"]
    found: Fleet = {"systems": len(systems), "pooled": "chance_double" in systems}
    found |= {"at_failures": list(record.at_failures), "most_downtime": []}
    if "forecast_mean" in systems:
        listed, _ = ranked.listed(tables["systems"])
        found["long_down"] = int((systems["out_for"] > ahead.attrs["period"]).sum())
        found["most_downtime"] = [
            {"system": str(name), "mean": row["forecast_mean"], "reason": ranked.why(row)}
            for name, row in listed.iterrows()
        ]
        drawn = ahead["worst_tenth_downtime"]
        estimate, lower, upper = drawn_ends(drawn.values, tail_of(ahead.attrs["level"])).tolist()
        ends = Ends(estimate=estimate, lower=lower, upper=upper)
        found["worst_tenth"] = WorstTenth(**ends, systems=int(drawn.attrs["systems"]))
    if not found["pooled"]:
        return found
    bad = systems[systems["chance_double"] >= worst.SURE]
    effects = []
    if tables["effects"]:
        rows = tables["effects"].to_dataframe().reset_index()
        effects = rows.drop(columns="se").dropna().to_dict("records")
    return found | {
        "pooled_by": tables["systems"].attrs["pooled_by"],
        "bad_actors": [
            {"system": str(name), "times_median": times}
            for name, times in bad.loc[~bad["retired"], "times_median"].items()
        ],
        "retired_bad_actors": [*map(str, bad.index[bad["retired"]])],
        "effects": effects,
        "warnings": _doubts(fit),
    }
