"""A comparison's findings in plain words."""

from typing import Any

import numpy as np
import xarray as xr

from upstate.data import phrases
from upstate.data.phrases import chance


def choice(calibration: xr.Dataset, best: str | None, fleet: bool, level: float) -> str:
    allows = "differences between systems" if fleet else "dependence between cycles"
    text = (
        f"Quote the default interval (auto). It assumes no model, and allows for {allows} and for "
        "skewed times."
    )
    text += " It takes the systems to fail independently of each other." if fleet else ""
    if "coverage" not in calibration:
        return text
    row = calibration.sel({"method": "auto"})
    coverage, se = float(row["coverage"]), float(row["coverage_se"])
    text += (
        f" On records simulated from the best model, {best}, it held the truth {coverage:.0%} of "
        "the time."
    )
    if coverage + 2 * se < level - 0.02:
        text += " That is short of its claim, so take it as somewhat too narrow."
    return text


def textbook(intervals: xr.Dataset, calibration: xr.Dataset, level: float) -> str:
    widths = intervals["upper"] - intervals["lower"]
    ratio = float(widths.sel({"method": "exponential"}) / widths.sel({"method": "auto"}))
    text = "The textbook interval, for independent exponential times, is "
    if ratio < 0.8:
        text += f"only {ratio:.0%} as wide. It would claim more certainty than the record gives."
    elif ratio > 1.25:
        text += f"{ratio:.1f} times as wide. It would understate what the record shows."
    else:
        text += "about as wide."
    if "coverage" in calibration:
        coverage = float(calibration["coverage"].sel({"method": "exponential"}))
        text += (
            f" Under the best model it covers {coverage:.0%} of the time, against the "
            f"{100 * level:g}% that it claims."
        )
    return text


def models(ranking: xr.Dataset, predictive: xr.Dataset, fitted: list[str]) -> str:
    if not fitted:
        return "No model was fitted."
    names = ranking["model"].values.tolist()
    scored = [name for name in names if np.isfinite(ranking["elpd"].sel(model=name))]
    rejected = [name for name in names if ranking["rejected"].sel(model=name)]
    if len(scored) > 1:
        near = ((-ranking["elpd_diff"] <= 2 * ranking["dse"]) & ~ranking["rejected"]).values
        close = [name for name, is_near in zip(names[1:], near[1:], strict=True) if is_near]
        text = f"{scored[0]} predicts the record best"
        text += f", though not clearly better than {phrases.series(close)}. " if close else ". "
    else:
        text = "" if scored else "The record is too short to rank the models. "
    if len(rejected) == len(fitted):
        return (
            text + f"The record rejects every model ({phrases.series(rejected)}), so do not quote "
            "their intervals."
        )
    if rejected:
        text += f"The record rejects {phrases.series(rejected)}; do not quote those intervals."
    elif predictive.sizes.get("statistic"):
        text += "The checks reject no model."
    if "spread_up" not in predictive.coords.get("statistic", ()):
        text += " Too few up times are complete to check how well the models fit them."
    return text.replace("  ", " ").strip()


def target(found: dict[str, Any], unit: str, trending: bool, rejected: bool) -> str:
    goal = f"{100 * found['target']:.10g}%"
    if "long_run" not in found:
        return (
            f"The chance of meeting the target of {goal} needs a fitted model, and there is none."
        )
    subject = "availability over the period on record" if trending else "long-run availability"
    text = f"The chance that {subject} meets the target of {goal} is {chance(found['long_run'])}."
    if "next_period" in found:
        whose = "a system meets it" if found["fleet"] else "it is met"
        text += (
            f" The chance that {whose} over the next {phrases.length(found['period'], unit)} is "
            f"{chance(found['next_period'])}."
        )
    text += " These come from the models, mixed by their weights"
    return text + (", and are rough, since the record rejects the chief one." if rejected else ".")
