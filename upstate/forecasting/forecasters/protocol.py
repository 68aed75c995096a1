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


class Forecaster(Protocol):
    """It has been given a `History`."""

    @property
    def name(self) -> str: ...

    def futures(self, period: Period, size: int, rng: np.random.Generator) -> Futures: ...
