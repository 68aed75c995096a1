"""What a forecaster must do."""

from typing import NamedTuple, Protocol

import numpy as np

from upstate.data.arrays import Array
from upstate.forecasting.period import Period


class Paths(NamedTuple):
    downtime: Array
    """In each step of the period, shaped (system, path, step)."""
    outages: Array
    """The number that begin in the period, shaped (system, path)."""


class Futures(Protocol):
    """Some paths through a period. What the systems share has been drawn."""

    def __call__(self, systems: Array, rng: np.random.Generator) -> Paths:
        """What these systems do. A large fleet is asked for a part at a time."""


class Counting(NamedTuple):
    """How a system's simulated time counts toward a period."""

    edges: Array
    """The edges of the period's steps, in simulated time from the record's end."""
    counted: Array
    """The time that has counted by each edge."""


class Reader(Protocol):
    """It is shown each outage that is drawn, and changes no draw."""

    def __call__(self, system: int, counting: Counting, paths: int, log: Array) -> None:
        """Read some of a system's `paths`. A row of the log is a path, a start and an end."""


class Forecaster(Protocol):
    """It has been given a `History`."""

    @property
    def name(self) -> str: ...

    def futures(self, period: Period, size: int, rng: np.random.Generator) -> Futures: ...


class Explained(Forecaster, Protocol):
    """A forecaster that `forecast` can use, since it also says what it rests on."""

    def affordable(self, period: Period) -> int:
        """How many paths to draw."""

    @property
    def weights(self) -> dict[str, float]:
        """The chance that it gives to each account of the record."""

    def time_left(self, outage: int, size: int, rng: np.random.Generator) -> Array:
        """Draws of how much longer an open outage lasts, by its place in the history."""

    def assumptions(self, period: Period) -> list[str]:
        """What it takes to hold in the period, in sentences. Some may be empty."""
