"""Rates that do not move, but for their season: rate ~ Gamma(outages, time up)."""

from dataclasses import dataclass

import numpy as np

from upstate.forecasting.fleets import simulation
from upstate.forecasting.fleets.kinds import Kind
from upstate.forecasting.forecasters.protocol import Futures
from upstate.forecasting.period import Period


@dataclass(frozen=True)
class Steady:
    kinds: list[Kind]
    name = "steady"

    def futures(self, period: Period, size: int, rng: np.random.Generator) -> Futures:
        rates = [kind.shared.draw_mean(size, rng) for kind in self.kinds]
        return simulation.futures(self.kinds, rates, period, False, rng)
