"""Simulated logs with dates, whose failures follow a given rate. All times are in hours."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import upstate as us

DAY, YEAR = 24.0, 8766.0
ORIGIN = pd.Timestamp("2020-01-01")
Rate = Callable[[np.ndarray], Any]


def dates(hours: Any) -> Any:
    return ORIGIN + pd.to_timedelta(np.rint(np.asarray(hours) * 3600), "s")


def hours_until(date: str) -> float:
    return (pd.Timestamp(date) - ORIGIN) / pd.Timedelta(hours=1)


def outages(
    rate: Rate, span: float, rng: np.random.Generator, repair: float = 2, shape: float = 1
) -> pd.DataFrame:
    """A system fails at this rate while it is up, and its repairs are gamma with this mean."""
    hours = np.arange(int(span))
    start = np.sort(hours.repeat(n := rng.poisson(rate(hours) + 0 * hours)) + rng.random(n.sum()))
    end, kept, repaired = start + rng.gamma(shape, repair / shape, len(start)) + 0.001, [], 0
    for k in range(len(start)):
        if start[k] > repaired + 0.001:
            kept.append(k)
            repaired = end[k]
    return pd.DataFrame({"start": dates(start[kept]), "end": dates(end[kept])})


def record(log: pd.DataFrame, span: float, **options: Any) -> xr.Dataset:
    return us.read(log, window=(ORIGIN, dates(span)), time_unit="hours", **options)


def fleet_log(rates: list[Rate], span: float, rng: np.random.Generator, **how: Any) -> pd.DataFrame:
    """Of machines m0, m1, ..."""
    logs = [outages(rate, span, rng, **how).assign(system=f"m{k}") for k, rate in enumerate(rates)]
    return pd.concat(logs, ignore_index=True)


def in_summer(high: float, low: float) -> Rate:
    return lambda hours: np.where(np.isin(dates(hours).month, (6, 7, 8)), high, low)


def under_load(
    factor: float, systems: int, months: int, rng: np.random.Generator, mtbf: float = 1000
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A log, and a roster whose load is 0 or 1 for 30 days at a time. 1 multiplies the rate."""
    load, month = rng.integers(2, size=(systems, months)), int(30 * DAY)
    rates: list[Rate] = [lambda t, own=own: factor ** own[t // month] / mtbf for own in load]
    start = np.tile(np.arange(months) * month, systems)
    roster = {"system": np.repeat([f"m{k}" for k in range(systems)], months), "load": load.ravel()}
    roster |= {"start": dates(start), "end": dates(start + month)}
    return fleet_log(rates, months * month, rng), pd.DataFrame(roster)
