"""The default forecaster: steady rates, a moving level and a trend, weighed by the record.

The prior odds come from backtests on real records. Few are steady. A trend that fits well goes on
far less often than a level moves, and an improvement is not counted on at all.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from upstate.data.arrays import Array
from upstate.forecasting.forecasters.moving_level import MovingLevel
from upstate.forecasting.forecasters.protocol import Forecaster, Futures, Paths
from upstate.forecasting.forecasters.steady import Steady
from upstate.forecasting.forecasters.trend import Trend
from upstate.forecasting.history import History
from upstate.forecasting.period import Period
from upstate.forecasting.process.kinds import Kind, divisions
from upstate.forecasting.settings import Settings

MEMBERS = (Steady.name, MovingLevel.name, Trend.name)
_LOG_ODDS_MOVING, _LOG_ODDS_TREND = 2, -2
_LEAST_WEIGHT = 0.02


@dataclass(frozen=True)
class Pool:
    members: list[tuple[Forecaster, float]]
    kinds: list[Kind]
    trend: Trend
    """The likeliest, whether or not it has weight."""
    name: str = "default"

    @classmethod
    def fit(cls, history: History, settings: Settings | None = None) -> "Pool":
        """The same record gives the same pool."""
        members: list[tuple[Forecaster, float]] = []
        ways, trends = divisions(history, settings or Settings(), np.random.default_rng(0)), []
        for kinds in ways:
            moving, trend = MovingLevel(kinds), Trend.fit(kinds)
            moves = special.expit(moving.log_odds + _LOG_ODDS_MOVING)
            goes_on = special.expit(trend.log_odds + _LOG_ODDS_TREND) * trend.worsens
            weights = np.array([1 - moves, moves * (1 - goes_on), moves * goes_on])
            weights[weights < _LEAST_WEIGHT] = 0
            weights /= weights.sum() * len(ways)
            members += zip((Steady(kinds), moving, trend), weights.tolist(), strict=True)
            trends.append(trend)
        kinds = [kind for way in ways for kind in way]
        return cls(members, kinds, max(trends, key=lambda trend: trend.log_odds))

    @property
    def weights(self) -> dict[str, float]:
        return {name: sum(w for m, w in self.members if m.name == name) for name in MEMBERS}

    def only(self, name: str) -> "Pool":
        own = [member for member, _ in self.members if member.name == name]
        return replace(self, members=[(member, 1 / len(own)) for member in own], name=name)

    def futures(self, period: Period, size: int, rng: np.random.Generator) -> Futures:
        counts = np.diff(np.rint(size * np.cumsum([0, *(weight for _, weight in self.members)])))
        pairs = zip(self.members, counts.astype(int).tolist(), strict=True)
        parts = [member.futures(period, count, rng) for (member, _), count in pairs if count]
        order = rng.permutation(size)

        def of_systems(systems: Array, rng: np.random.Generator) -> Paths:
            drawn = zip(*(part(systems, rng) for part in parts), strict=True)
            return Paths(*(np.concatenate(arrays, axis=1)[:, order] for arrays in drawn))

        return of_systems
