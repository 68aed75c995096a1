"""What a comparison found, as plain values. Every sentence of the verdict follows from these.

Each judgement is made once, here, with the others in view, so that no two can disagree.
"""

from typing import Any

import numpy as np
import xarray as xr

from upstate.data.cycles import LEAST_OUTAGES, Cycles
from upstate.data.ranks import long_down
from upstate.errors import ConvergenceWarning, SparseDataWarning, TrendWarning
from upstate.estimators.summary import Summary
from upstate.models import Fit
from upstate.validation.comparison.fitted_models import Contest
from upstate.validation.comparison.forecast_summary import Ahead

Found = dict[str, Any]

_ENDS = ("estimate", "lower", "upper")
_SLACK = 0.02  # of coverage
SURE = 0.95
_FIRST = 3  # systems to name for their forecasts


def _ends(row: xr.Dataset) -> Found:
    return {end: float(row[end]) for end in _ENDS}


def _coverage(calibration: xr.Dataset, method: str, level: float) -> tuple[float | None, int]:
    """A method's coverage, and whether that is clearly under (−1) or over (1) its claim."""
    if "coverage" not in calibration:
        return None, 0
    row = calibration.sel({"method": method})
    coverage, margin = float(row["coverage"]), 2 * float(row["coverage_se"]) + _SLACK
    if np.isnan(coverage):
        return None, 0
    return coverage, int(coverage - margin > level) - int(coverage + margin < level)


def _doubts(fit: Fit | None) -> list[str]:
    shaky = ConvergenceWarning | SparseDataWarning
    return [str(doubt) for doubt in (fit.warnings if fit else ()) if isinstance(doubt, shaky)]


def record(summary: Summary, calibration: xr.Dataset, level: float, cautions: int) -> Found:
    """The default interval, and how far to trust it."""
    coverage, side = _coverage(calibration, "auto", level)
    outages = summary.intervals.attrs["outages"]
    doubts = [d for d in summary.warnings if not isinstance(d, TrendWarning)]
    standing = "sound"
    if side < 0:
        standing = "too_narrow"
    if doubts or cautions:
        standing = "doubtful"
    if outages == 0:
        standing = "bound"
    found = {"level": level, "outages": outages, "standing": standing, "coverage": coverage}
    return _ends(summary.intervals.sel({"method": "auto"})) | found | {"covers": side >= 0}


def textbook(summary: Summary, calibration: xr.Dataset, level: float) -> Found | None:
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


def models(contest: Contest) -> Found:
    table = contest.ranking
    sampled = [name for name, entry in contest.entries.items() if entry.rejected_on_a_sample]
    statistics = contest.predictive["statistic"].values.tolist() if contest.fits else []
    return {
        "fitted": [*contest.fits, *sampled],
        "rejected": [name for name in (*contest.fits, *sampled) if name not in contest.accepted],
        "rejected_on_a_sample": sampled,
        "ranked": table["model"].values[np.isfinite(table["elpd"])].tolist(),
        "recommended": contest.best,
        "close": contest.close,
        "checked": bool(statistics),
        "up_times_checked": bool({"spread_up", "failures"} & set(statistics)),
    }


def now(tables: dict[str, xr.Dataset], fit: Fit | None) -> Found | None:
    if "path" not in tables:
        return None
    found = _ends(tables["path"].isel(cycle=-1)) | {"warnings": _doubts(fit), "change": None}
    if tables["changes"].sizes["change"]:
        last = tables["changes"].isel(change=-1)
        dated = last["time"].dtype.kind == "M"
        found["change"] = {
            **{
                k: str(last[k].values)[:19] if dated else float(last[k])
                for k in ("time", "earliest", "latest")
            },
            "before": float(last["before"]),
            "better": bool(last["after"] > last["before"]),
            "count": tables["changes"].sizes["change"],
        }
    return found


def forecast(found: Ahead, period: float) -> Found:
    if not found.forecast:
        return {"period": period, "reason": found.reason}
    table = found.forecast
    return {
        **{key: table.attrs[key] for key in ("period", "level", "systems", "assumes")},
        **{key: table.attrs[key] for key in ("start", "end", "down_now") if key in table.attrs},
        **{str(name): _ends(table.sel(measure=name)) for name in table["measure"].values},
        "weights": {k: v for k, v in table["weight"].to_series().items() if v},
        "warnings": [str(doubt) for doubt in found.warnings],
    }


def target(goal: float, found: Found, contest: Contest, ahead: Ahead, comparable: bool) -> Found:
    """A chance is given only from models that stand, and never against the quoted interval."""
    own = found["record"]
    side = "met" if own["lower"] >= goal else "missed" if own["upper"] < goal else "undecided"
    chance = None
    sound = own["outages"] >= LEAST_OUTAGES and own["standing"] != "doubtful"
    if contest.weights and comparable and sound:
        chance = float(np.mean(contest.average >= goal))
        tail = 1 - own["level"]
        agrees = {"met": chance >= 1 - tail, "missed": chance <= tail}
        chance = chance if agrees.get(side, tail / 2 < chance < 1 - tail / 2) else None
    coming = ahead.forecast.get("target_probability")
    return {
        "target": goal,
        "record": side,
        "long_run": chance,
        "next_period": None if coming is None else float(coming),
    }


def fleet(tables: dict[str, xr.Dataset], fit: Fit | None, record: Cycles) -> Found:
    systems = tables["systems"].to_pandas()
    found: Found = {"systems": len(systems), "pooled": "chance_double" in systems}
    found |= {"at_failures": list(record.at_failures), "most_downtime": []}
    if "forecast_mean" in systems:
        apart = long_down(systems["down_for"].to_numpy(), tables["forecast"].attrs["period"])
        found["long_down"] = int(apart.sum())
        most = systems.loc[~apart, "forecast_mean"].dropna().nlargest(_FIRST).items()
        found["most_downtime"] = [{"system": str(name), "mean": mean} for name, mean in most]
    if not found["pooled"]:
        return found
    bad = systems[systems["chance_double"] >= SURE].sort_values("times_median", ascending=False)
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


def has_moved(found: Found) -> bool:
    return bool(found.get("now") and found["now"]["change"]) or found["trend"]["status"] == "found"
