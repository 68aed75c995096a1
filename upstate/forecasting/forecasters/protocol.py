"""What a forecaster must do."""

from typing import NamedTuple, Protocol

import numpy as np

from upstate.data.arrays import Array
from upstate.forecasting.period import Period


class Paths(NamedTuple):
    """Hold the downtime and the number of outages that were drawn for some systems."""

    downtime: Array
    """In each step of the period, shaped (system, path, step)."""
    outages: Array
    """The number that begin in the period, shaped (system, path)."""


class Futures(Protocol):
    """Draw paths through a period for any systems. What they share is already drawn."""

    def __call__(self, systems: Array, rng: np.random.Generator) -> Paths:
        """Return the paths of these systems. A large fleet is asked for a part at a time."""


class Counting(NamedTuple):
    """Hold how much of a system's simulated time counts toward a period, step by step."""

    edges: Array
    """The edges of the period's steps, in simulated time from the record's end."""
    counted: Array
    """The time that has counted by each edge."""


class Reader(Protocol):
    """Look at each outage that a forecast draws, without changing any draw."""

    def __call__(self, system: int, counting: Counting, paths: int, log: Array) -> None:
        """Read some of a system's `paths`. A row of the log is a path, a start and an end."""


class Forecaster(Protocol):
    """Draw paths through a coming period, from the `History` that it was given."""

    @property
    def name(self) -> str:
        """Return its label."""

    def futures(self, period: Period, size: int, rng: np.random.Generator) -> Futures:
        """Return a function that draws `size` paths of any systems through the period."""


class Explained(Forecaster, Protocol):
    """Forecast, and also say what the forecast rests on, as `forecast` requires."""

    def affordable(self, period: Period) -> int:
        """Return how many paths to draw through the period."""

    @property
    def weights(self) -> dict[str, float]:
        """Return the chance that it gives to each account of the record."""

    def time_left(self, outage: int, size: int, rng: np.random.Generator) -> Array:
        """Return draws of how much longer an open outage lasts, by its index in the history."""

    def assumptions(self, period: Period) -> list[str]:
        """Return sentences on what it takes to hold in the period. Some may be empty."""
