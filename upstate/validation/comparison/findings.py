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
from upstate.data.results import ranked, tail_of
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

_SLACK = 0.02  # of coverage


def of(
    asked: Request,
    summary: Summary,
    fitted: FittedModels,
    tables: dict[str, xr.Dataset],
    coming: ForecastSummary,
) -> Found:
    found, level = cast(Found, summary.findings.to_dict()), asked.level
    found["models"] = models(fitted)
    if asked.cycles.repairs is None:
        return found | {"wear": ageing(asked.record, level)}
    # Coverage under a model that the record rejects is no ground for a verdict.
    study = tables["calibration"] if fitted.best else xr.Dataset()
    found["record"] = record(summary, study, level, len(cautions_of(asked.record.data)))
    found["textbook"] = textbook(summary, study, level)
    found["now"] = now(tables, level_fit(asked.outlook))
    found["forecast"] = forecast(coming, asked.coming_period)
    if tables["systems"]:
        found["fleet"] = fleet(tables, level_fit(asked.outlook), asked.cycles)
    found["left_open"] = asked.record.left_open()
    found["planned"] = planned_work.large_part(asked.record.data)
    found["forced"] = planned_work.forced(asked.record.data)
    if asked.target is not None:
        safe = tables["safe_targets"]
        found["safe_targets"] = safe["safe_target"].to_series().to_dict() if safe else {}
        found["budget"] = budget(tables["budget"])
        comparable = asked.is_comparable(summary)
        found["target"] = target(asked.target, found["record"], fitted, coming.forecast, comparable)
    return found


def _ends(row: xr.Dataset) -> Ends:
    estimate, lower, upper = (float(row[end]) for end in ("estimate", "lower", "upper"))
    return Ends(estimate=estimate, lower=lower, upper=upper)


def _coverage(calibration: xr.Dataset, method: str, level: float) -> tuple[float | None, int]:
    """A method's coverage, and whether that is clearly under (−1) or over (1) its claim."""
    if "coverage" not in calibration:
        return None, 0
    row = calibration.sel({"method": method})
    coverage, margin = float(row["coverage"]), 2 * float(row["coverage_se"]) + _SLACK
    if np.isnan(coverage):
        return None, 0
    return coverage, int(coverage - margin > level) - int(coverage + margin < level)


def _doubts(fit: Fit | IntensityFit | None) -> list[str]:
    shaky = ConvergenceWarning | SparseDataWarning
    return [str(doubt) for doubt in (fit.warnings if fit else ()) if isinstance(doubt, shaky)]


def record(summary: Summary, calibration: xr.Dataset, level: float, cautions: int) -> Record:
    coverage, side = _coverage(calibration, "auto", level)
    outages = summary.intervals.attrs["outages"]
    doubts = [d for d in summary.warnings if not isinstance(d, TrendWarning)]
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
    """Its coverage decides where that is known, and its width where it is not."""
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
    table = fitted.ranking
    sampled = [name for name, one in fitted.each.items() if one.rejected_on_a_sample]
    statistics = fitted.predictive["statistic"].values.tolist() if fitted.fits else []
    return {
        "fitted": [*fitted.fits, *sampled],
        "rejected": [name for name in (*fitted.fits, *sampled) if name not in fitted.accepted],
        "rejected_on_a_sample": sampled,
        "put_off": [name for name, one in fitted.each.items() if one.put_off],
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
    if fit is None or not tables["path"]:
        return None
    found = Now(**_ends(tables["path"].isel(cycle=-1)), warnings=_doubts(fit), change=None)
    found["mean"] = float(fit.posterior["availability"].mean())
    if count := tables["changes"].sizes["change"]:
        last = tables["changes"].isel(change=-1)
        found["change"] = {
            "time": _moment(last["time"]),
            "earliest": _moment(last["earliest"]),
            "latest": _moment(last["latest"]),
            "before": float(last["before"]),
            "better": bool(last["after"] > last["before"]),
            "count": count,
        }
    return found


def _moment(time: xr.DataArray) -> str | float:
    return str(time.values)[:19] if time.dtype.kind == "M" else float(time)


def forecast(found: ForecastSummary, period: float) -> Forecast:
    if not found.forecast:
        return {"period": period, "reason": found.reason}
    table = found.forecast
    told = {key: value for key, value in table.attrs.items() if key in Forecast.__annotations__}
    told |= {name: _ends(table.sel(measure=name)) for name in table["measure"].values.tolist()}
    told |= {k: float(table[k]) for k in ("downtime_so_far", "mean_availability", "safe_target")}
    return cast(Forecast, told) | {
        "draws": table.sizes["sample"],
        "clear_median": precision.has_clear_median(table["downtime"].values),
        "weights": {k: v for k, v in table["weight"].to_series().items() if v},
        "warnings": [str(doubt) for doubt in found.warnings],
    }


def budget(table: xr.Dataset) -> Budget | None:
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
    goal: float, own: Record, fitted: FittedModels, coming: xr.Dataset, comparable: bool
) -> Target:
    """A chance is given only from accepted models, and never against the quoted interval."""
    side = "met" if own["lower"] >= goal else "missed" if own["upper"] < goal else "undecided"
    chance = None
    sound = own["outages"] >= LEAST_OUTAGES and own["standing"] != "doubtful"
    if fitted.weights and comparable and sound:
        chance = float(np.mean(fitted.average >= goal))
        tail = 1 - own["level"]
        agrees = {"met": chance >= 1 - tail, "missed": chance <= tail}
        chance = chance if agrees.get(side, tail / 2 < chance < 1 - tail / 2) else None
    return {
        "target": goal,
        "record": side,
        "long_run": chance,
        "next_period": float(coming["target_probability"]) if coming else None,
    }


def fleet(tables: dict[str, xr.Dataset], fit: IntensityFit | None, record: Cycles) -> Fleet:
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
    effects = tables["effects"].to_dataframe().reset_index() if tables["effects"] else None
    return found | {
        "pooled_by": tables["systems"].attrs["pooled_by"],
        "bad_actors": [
            {"system": str(name), "times_median": times}
            for name, times in bad.loc[~bad["retired"], "times_median"].items()
        ],
        "retired_bad_actors": [*map(str, bad.index[bad["retired"]])],
        "effects": []
        if effects is None
        else effects.drop(columns="se").dropna().to_dict("records"),
        "warnings": _doubts(fit),
    }
