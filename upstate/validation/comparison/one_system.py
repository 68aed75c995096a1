"""One system of a fleet, judged by its own record and by what the others show."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from upstate.data import phrases, precision
from upstate.data.calendar.periods import default_period
from upstate.data.record import Record, find_among
from upstate.data.results import ENDS, ranked
from upstate.errors import DataError, collect_warnings
from upstate.estimators import breakdown
from upstate.forecasting import worst
from upstate.forecasting.forecast import forecast, safe_targets
from upstate.forecasting.outlook import Outlook
from upstate.models.intensity.fleets.fit import FleetFit
from upstate.validation.comparison import findings, verdict
from upstate.validation.comparison.forecast_summary import (
    FORECAST_LEVEL,
    ForecastSummary,
    coming_period,
)
from upstate.validation.comparison.found import Found, Now


class OneSystem(NamedTuple):
    """Hold the findings, the verdict and the forecast for one system of a fleet."""

    name: str
    fleet: Record
    own: Record | None
    """Its part of the record. A system that the roster adds later has none."""
    level: float
    seed: int
    findings: Found
    verdict: dict[str, str]
    forecast: xr.Dataset
    causes: xr.Dataset


def judge(
    record: Record, system: str, period: Any, target: float | None, level: float, seed: int
) -> OneSystem:
    """Return the findings and the verdict for one system of a fleet.

    Its figures are those of the fleet's report, for the same period and seed.
    """
    names = record.calendar.names
    if len(names) < 2:
        raise DataError(
            "--for-system is for a fleet, and this record has one system. Leave it out."
        )
    place, outlook = find_among(names, system), Outlook(record, None, seed)
    fit = outlook.fit
    assert isinstance(fit, FleetFit)
    period = period or default_period(record.dates, record.cycles.spans, target is not None)
    whole = coming_period(outlook, period, target, seed)
    if whole.reason:
        raise DataError(whole.reason)
    systems = worst.of_systems(record, fit, whole.forecast, level)
    row = systems.to_pandas().iloc[place]
    ends = {end: float(row[f"pooled_{end}"]) for end in ENDS}
    found: Found = {"now": Now(**ends, warnings=[*map(str, fit.warnings)], change=None)}  # type: ignore[typeddict-item]
    found["left_open"] = record.left_open(system)
    try:
        with collect_warnings() as raised:
            ahead = forecast(outlook, period, target, system, FORECAST_LEVEL, seed)
        coming = ForecastSummary(ahead, raised)
    except DataError as error:  # it is not in service
        coming = ForecastSummary(xr.Dataset(), [], str(error))
    found["forecast"] = findings.forecast(coming, whole.forecast.attrs["period"])
    if target is not None and coming.forecast:
        found["target"] = {"target": target, "next_period": float(ahead["target_probability"])}
        found["safe_targets"] = safe_targets(outlook, FORECAST_LEVEL, seed, system)

    own, causes = _own_part(record, place, level)
    others = len(record.names) if own is None else len(record.names) - 1
    words = {
        "left_open": found["left_open"],
        "answer": _standing(row, int(systems["rank"].count()), found, level, record.unit),
        "record": _as_recorded(own, others),
        "forecast": verdict.forecast(found, record.unit),
        "target": verdict.target(found, record.unit) if "target" in found else "",
        "promise": verdict.promise(found.get("safe_targets", {}), FORECAST_LEVEL),
    }
    paragraphs = {topic: str(text) for topic, text in words.items() if text}
    return OneSystem(
        str(names[place]), record, own, level, seed, found, paragraphs, coming.forecast, causes
    )


def _own_part(record: Record, place: int, level: float) -> tuple[Record | None, xr.Dataset]:
    """Return a system's part of the record, or None, and its `breakdown` by cause."""
    cycles = np.flatnonzero(record.cycles.system == place)
    if not len(cycles):
        return None, xr.Dataset()
    with collect_warnings():  # the whole record has raised the same
        own = Record.of(record.data.isel(cycle=cycles), by_time=True)
        if "cause" in own.data.coords and own.cycles.down.length.any():
            return own, breakdown(own, "cause", level)
    return own, xr.Dataset()


def _standing(row: Any, among: int, found: Found, level: float, unit: str) -> str:
    """Return a paragraph on a system's present level, and its rank `among` so many."""
    now, times = found["now"], phrases.number(row["times_median"], digits=2)
    assert now is not None
    present = verdict.interval(now, level, precision.FLEET_DRAWS)
    sentences = [
        f"At its present level, availability is {present}.",
        f"At that level it is down {times} times as much as the fleet's median system.",
    ]
    if row["chance_double"] >= worst.SURE:
        sentences.append("It is a bad actor: 95% sure to be down at least twice as much.")
    if np.isfinite(row["rank"]):
        by = "its present level"
        if "forecast_mean" in row:
            by = f"the downtime to expect in {verdict.when(found['forecast'], unit)}"
        sentences.append(
            f"By {by}, it ranks {row['rank']:,.0f} of {among:,}, where 1 is the worst."
        )
    if why := ranked.why(row):
        sentences.append(f"In short: {why}.")
    return " ".join(sentences)


def _as_recorded(own: Record | None, others: int) -> str:
    """Return a paragraph on a system's own outages, and on how the `others` bear on its figures.

    What happened is a fact, and gets no interval beside the one for the present level.
    """
    other_systems = phrases.count(others, "other system")
    if own is None:
        return f"It has no record yet, so its figures rest on the {other_systems}."
    cycles = own.cycles
    outages, watched = int(cycles.down.present.sum()), float(cycles.spans.sum())
    had = "no outage"
    if outages:
        down = phrases.length(float(cycles.down.length.sum()), own.unit)
        had = f"{phrases.count(outages, 'outage')} and {down} of downtime"
    return (
        f"In the {phrases.length(watched, own.unit)} for which it was watched, it had {had}. Its "
        f"figures weigh that against the {other_systems}, which count for more the less it has "
        "shown."
    )
