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
    """Along `system`: the columns that `Comparison.systems` describes, as far as they can be had.

    `forecast` may be empty. Those that are not in service in its period have no rank.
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
    table["reason"] = ["; ".join(filter(None, own)) for own in zip(*reasons, strict=True)]
    if "cause" in record.data.coords:
        table["main_cause"] = _main_causes(record)
    variables = {name: ("system", np.array(column.tolist())) for name, column in table.items()}
    return xr.Dataset(variables, {"system": record.calendar.names}, attrs)


def _levels(fit: FleetFit, worst: int, level: float) -> dict[str, Array]:
    down = fit.levels.share_down
    ratio, among_worst = against_the_others(down, worst)
    ends = zip(("estimate", "lower", "upper"), summarise(1 - down.T, level)[:3], strict=True)
    return {f"pooled_{end}": values for end, values in ends} | {
        "times_median": np.median(ratio, axis=0),
        "chance_worst": among_worst.mean(axis=0),
        "chance_double": np.mean(ratio >= 2, axis=0),
    }


def _habits(fit: FleetFit) -> list[list[str]]:
    """For each system, whether it fails often, and whether it is slow to mend."""
    found = []
    for words, draws in zip(("fails often", "slow to mend"), fit.levels, strict=True):
        ratio = against_the_others(draws, 1)[0]
        times = np.median(ratio, axis=0)
        plain = (times >= _NOTABLE) & (np.mean(ratio > 1, axis=0) >= _LIKELY)
        pairs = zip(times, plain, strict=True)
        found.append([f"{words} ({x:,.{int(x < 10)}f}×)" * bool(own) for x, own in pairs])
    return found


def _stop_due(fit: FleetFit, forecast: xr.Dataset) -> list[str]:
    """For each system, whether a rare regular stop is due before the period ends."""
    stream, now = fit.simulators[FULL].stream, fit.full_record.calendar.now
    found, history = [""] * stream.history.systems, stream.history
    if not forecast:
        return found
    start, length = max(forecast.attrs.get("begins", now), now), forecast.attrs["period"]
    times = np.array([now, start, forecast.attrs.get("begins", now) + length]).clip(now)
    readings = history.calendar.clock(now, times[-1]).reading(times)
    first, last = history.end + readings[1:] - readings[0]
    for (system, places), stops in zip(stream.stop_places.items(), stream.timetables, strict=True):
        interval = np.exp(stops.log_intervals.mean())
        due = max(history.outages.begin[places[-1]] + interval, history.end)
        if interval > last - first and first <= due < last:
            found[system] = "a regular stop is due"
    return found


def _main_causes(record: Record) -> list[str]:
    """For each system, the known cause that took most of its downtime, or ""."""
    timeline, own = record.timeline, record.data["cause"].values[: record.cycles.size]
    codes, labels = columns.groups(timeline.values("cause", own, timeline.down), "cause", [])
    lost = pd.Series(timeline.down.amount).groupby(
        [record.cycles.system[timeline.down.cycle], codes]
    )
    totals = lost.sum().sort_values(kind="stable")
    # The last of each system's totals is its largest.
    main = {system: str(labels[code]) for system, code in totals.index}
    causes = (main.get(system, "") for system in range(len(record.calendar.names)))
    return ["" if cause == columns.UNKNOWN else cause for cause in causes]
