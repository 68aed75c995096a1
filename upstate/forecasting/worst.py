"""A fleet's systems side by side: each one's present level, its forecast, its rank and the reason.

There is one ranking. It is by the downtime to expect in the period, which takes in both a system's
level and any outage that it is in.
"""

import math

import numpy as np
import pandas as pd
import xarray as xr

from upstate.data.arrays import Array
from upstate.data.ranks import against_the_others
from upstate.data.record import Record
from upstate.data.results import summarise
from upstate.estimators.breakdowns import columns
from upstate.forecasting import sentences
from upstate.models.intensity.fleets.fit import FleetFit
from upstate.models.intensity.stream import FULL

SURE = 0.95
"""The chance of being down twice as much as the median system, from which one is a bad actor."""
_NOTABLE, _LIKELY = 1.3, 0.8  # times the median system; and the chance of being above it at all
_FORECASTS = {"mean": "forecast_mean", "lower": "forecast_lower", "upper": "forecast_upper"}


def of_systems(
    record: Record, fit: FleetFit | None, forecast: xr.Dataset, level: float
) -> xr.Dataset:
    """Return a table along `system` of each one's forecast, present level, rank and reason.

    It has the columns that `Comparison.systems` describes, as far as they can be had: `forecast`
    may be empty, and `fit` None. Systems that are not in service in the period have no rank.
    """
    table = pd.DataFrame(index=pd.Index(record.calendar.names, name="system"))
    attrs, reasons = {}, []
    if "system_mean" in forecast and forecast.sizes["model"]:
        names = _FORECASTS | {name: name for name in ("down_for", "out_for")}
        for old, new in names.items():
            table[new] = forecast[f"system_{old}"].to_series()
        table["rank"] = table["forecast_mean"].rank(method="first", ascending=False)
        spells = zip(table["down_for"], table["out_for"], strict=True)
        reasons.append([sentences.down_for(*ages, record.unit) for ages in spells])
        attrs["period"] = forecast.attrs["period"]
    if fit is not None:
        attrs |= {"worst": math.ceil(len(table) / 10), "pooled_by": fit.model.name}
        table = table.assign(**_levels(fit, attrs["worst"], level))
        if "rank" not in table:
            serving = table["pooled_estimate"].where(record.calendar.watched)
            table["rank"] = serving.rank(method="first")
        reasons += [_stop_due(fit, forecast), *_habits(fit)]
    if not reasons:
        return xr.Dataset()
    table["reason"] = ["; ".join(filter(None, remarks)) for remarks in zip(*reasons, strict=True)]
    if "cause" in record.data.coords:
        table["main_cause"] = _main_causes(record)
    variables = {name: ("system", np.array(column.tolist())) for name, column in table.items()}
    return xr.Dataset(variables, {"system": record.calendar.names}, attrs)


def _levels(fit: FleetFit, worst: int, level: float) -> dict[str, Array]:
    """Return columns on each system's present availability, and how it compares with the others'.

    They are its estimate and its limits at the `level`; its share of time down over the median
    system's; and its chances of being among the `worst` so many, and of twice the median.
    """
    down = fit.levels.share_down
    ratio, among_worst = against_the_others(down, worst)
    estimate, lower, upper, _ = summarise(1 - down.T, level)
    return {
        "pooled_estimate": estimate,
        "pooled_lower": lower,
        "pooled_upper": upper,
        "times_median": np.median(ratio, axis=0),
        "chance_worst": among_worst.mean(axis=0),
        "chance_double": np.mean(ratio >= 2, axis=0),
    }


def _habits(fit: FleetFit) -> list[list[str]]:
    """Return two lists of remarks, one for each system: "fails often (2.1×)", "slow to mend (…)".

    The factor is against the median system. A system that does not clearly stand out has "".
    """
    habits = []
    for words, draws in zip(("fails often", "slow to mend"), fit.levels, strict=True):
        ratio = against_the_others(draws, 1)[0]
        factors = np.median(ratio, axis=0)
        stands_out = (factors >= _NOTABLE) & (np.mean(ratio > 1, axis=0) >= _LIKELY)
        remarks = [""] * len(factors)
        for system in np.flatnonzero(stands_out):
            places = 1 if factors[system] < 10 else 0
            remarks[system] = f"{words} ({factors[system]:,.{places}f}×)"
        habits.append(remarks)
    return habits


def _stop_due(fit: FleetFit, forecast: xr.Dataset) -> list[str]:
    """Return, for each system, "a regular stop is due" if one falls in the forecast's period.

    Other systems have "", as do those whose stops come at least once in every such period.
    """
    stream, now = fit.simulators[FULL].stream, fit.full_record.calendar.now
    remarks, history = [""] * stream.history.systems, stream.history
    if not forecast:
        return remarks
    start = forecast.attrs.get("begins", now)
    times = np.array([now, start, start + forecast.attrs["period"]]).clip(now)
    readings = history.calendar.clock(now, times[-1]).reading(times)
    first, last = history.end + readings[1:] - readings[0]
    for (system, places), stops in zip(stream.stop_places.items(), stream.timetables, strict=True):
        interval = np.exp(stops.log_intervals.mean())
        due = max(history.outages.begin[places[-1]] + interval, history.end)
        if interval > last - first and first <= due < last:
            remarks[system] = "a regular stop is due"
    return remarks


def _main_causes(record: Record) -> list[str]:
    """Return, for each system, the cause that took most of its downtime, or "" if unknown."""
    timeline, cycle_causes = record.timeline, record.data["cause"].values[: record.cycles.size]
    codes, labels = columns.groups(
        timeline.values("cause", cycle_causes, timeline.down), "cause", []
    )
    lost = pd.Series(timeline.down.amount).groupby(
        [record.cycles.system[timeline.down.cycle], codes]
    )
    totals = lost.sum().sort_values(kind="stable")
    # The last of each system's totals is its largest.
    main = {system: str(labels[code]) for system, code in totals.index}
    causes = (main.get(system, "") for system in range(len(record.calendar.names)))
    return ["" if cause == columns.UNKNOWN else cause for cause in causes]
