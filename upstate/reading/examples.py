"""The records that ship with upstate."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from upstate.data.arrays import Array
from upstate.data.making.durations import from_cycles
from upstate.data.notes import add_notes
from upstate.errors import choose
from upstate.reading import read

# fmt: off
_AIRCRAFT_7912 = (
    23, 261, 87, 7, 120, 14, 62, 47, 225, 71, 246, 21, 42, 20, 5,
    12, 120, 11, 3, 14, 71, 11, 14, 11, 16, 90, 1, 16, 52, 95,
)
# fmt: on


def example(name: str = "outages") -> xr.Dataset:
    """Return a record to try things on.

    Args:
        name: `"outages"` is a simulated outage log of about three years, kept to the minute. Its
            up times are Weibull (shape 0.9, mean 140 hours) and its repairs lognormal (σ = 0.9,
            mean 2.5 hours), so its true availability is 0.98246. Bad spells come in runs, and a
            few outages were logged twice. `"proschan"` is the 30 published intervals, in hours,
            between air-conditioning failures of Boeing 720 number 7912 (Proschan, 1963,
            Technometrics 5); it has no repair times. `"drifting"` is a simulated log of 300
            outages whose mean up time is 160 hours, then 320, and for the last 90 outages 60.
    """
    choose("The example's name", name, ("outages", "drifting", "proschan"))
    if name == "proschan":
        data = from_cycles(_AIRCRAFT_7912, time_unit="hours")
        add_notes(data, "Air-conditioning failures of aircraft 7912, from Proschan (1963).")
        return data.assign_attrs(source="Proschan's aircraft 7912")
    if name == "drifting":
        data = read(_drifting_log())
        add_notes(data, "This log is simulated. Its true availability is 0.96000 at its end.")
        return data.assign_attrs(source="Simulated drifting log")
    data = read(_simulated_log())
    add_notes(data, "This log is simulated. Its true availability is 0.98246.")
    return data.assign_attrs(source="Simulated outage log")


def _simulated_log(outages: int = 180) -> pd.DataFrame:
    """Simulate the log of the example "outages", with four of its outages logged twice."""
    rng = np.random.RandomState(1)  # the legacy generator, whose stream NumPy never changes
    scores = rng.standard_normal((outages, 2))
    for i in range(1, outages):
        scores[i] = 0.5 * scores[i - 1] + np.sqrt(0.75) * scores[i]
    up = 140 * (-special.log_ndtr(-scores[:, 0])) ** (1 / 0.9) / special.gamma(1 + 1 / 0.9)
    down = 2.5 * np.exp(0.9 * scores[:, 1] - 0.9**2 / 2)
    end = np.cumsum(up + down)
    start = end - down
    twice = rng.choice(outages, 4, replace=False)
    start = np.append(start, start[twice] + down[twice] / 3)
    end = np.append(end, end[twice])
    return _as_log(start, end, "2022-01-03")


def _drifting_log() -> pd.DataFrame:
    """Simulate the log of the example "drifting", whose mean up time changes twice."""
    rng = np.random.RandomState(1)
    up = rng.exponential(np.repeat([160, 320, 60], [120, 90, 90]))
    down = 2.5 * np.exp(0.9 * rng.standard_normal(len(up)) - 0.9**2 / 2)
    end = np.cumsum(up + down)
    return _as_log(end - down, end, "2019-01-07")


def _as_log(start: Array, end: Array, first_day: str) -> pd.DataFrame:
    """Return a table of outages to the minute, from times in hours since `first_day`."""
    origin = pd.Timestamp(first_day, tz="UTC")
    return pd.DataFrame(
        {
            column: (origin + pd.to_timedelta(hours, unit="h")).round("min")
            for column, hours in (("start", start), ("end", end))
        }
    )
