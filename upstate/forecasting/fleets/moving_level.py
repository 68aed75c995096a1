"""Rates that go on from their present level, and move now and then as they have so far."""

from dataclasses import dataclass

import numpy as np

from upstate.forecasting.fleets import simulation
from upstate.forecasting.fleets.kinds import Kind
from upstate.forecasting.forecasters.protocol import Futures
from upstate.forecasting.period import Period


@dataclass(frozen=True)
class MovingLevel:
    kinds: list[Kind]
    name = "moving level"

    @property
    def log_odds(self) -> float:
        """Against steady rates: that the shared level has moved, or that some system's has."""
        shared = sum(kind.shared.level.log_odds_moved for kind in self.kinds)
        own = [kind.systems.bursts.log_odds_moved for kind in self.kinds if kind.systems]
        return float(np.logaddexp(shared, sum(own))) if own else shared

    def futures(self, period: Period, size: int, rng: np.random.Generator) -> Futures:
        surprise = rng.standard_normal(size)
        rates = [kind.shared.draw(period, surprise, rng) for kind in self.kinds]
        return simulation.futures(self.kinds, rates, period, True, rng)
