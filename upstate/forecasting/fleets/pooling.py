"""A fleet's forecaster: steady rates, a moving level and a trend, weighed by the record.

The prior odds come from backtests on real records. Few are steady. A trend that fits well goes on
far less often than a level moves, and an improvement is not counted on at all.
"""

from dataclasses import dataclass, fields, replace

import numpy as np
from scipy import special

from upstate.data import phrases
from upstate.data.arrays import Array
from upstate.data.record.history import History
from upstate.forecasting import draws, sentences
from upstate.forecasting.fleets.history import FleetHistory
from upstate.forecasting.fleets.kinds import Kind, divisions
from upstate.forecasting.fleets.moving_level import MovingLevel
from upstate.forecasting.fleets.repairs import Unfinished
from upstate.forecasting.fleets.settings import Settings
from upstate.forecasting.fleets.steady import Steady
from upstate.forecasting.fleets.trend import Trend
from upstate.forecasting.forecasters.protocol import Forecaster, Futures, Paths
from upstate.forecasting.period import Period

MEMBERS = (Steady.name, MovingLevel.name, Trend.name)
_LOG_ODDS_MOVING, _LOG_ODDS_TREND = 2, -2
_LEAST_WEIGHT = 0.02


@dataclass(frozen=True)
class Pool:
    members: list[tuple[Forecaster, float]]
    kinds: list[Kind]
    history: FleetHistory
    name: str = "default"

    @classmethod
    def fit(cls, history: History) -> "Pool":
        """The same record gives the same pool."""
        members: list[tuple[Forecaster, float]] = []
        history = FleetHistory(*(getattr(history, each.name) for each in fields(history)))
        ways = divisions(history, Settings(), np.random.default_rng(0))
        for kinds in ways:
            moving, trend = MovingLevel(kinds), Trend.fit(kinds)
            moves = special.expit(moving.log_odds + _LOG_ODDS_MOVING)
            goes_on = special.expit(trend.log_odds + _LOG_ODDS_TREND) * trend.worsens
            weights = np.array([1 - moves, moves * (1 - goes_on), moves * goes_on])
            weights[weights < _LEAST_WEIGHT] = 0
            weights /= weights.sum() * len(ways)
            members += zip((Steady(kinds), moving, trend), weights.tolist(), strict=True)
        kinds = [kind for way in ways for kind in way]
        return cls(members, kinds, history)

    @property
    def weights(self) -> dict[str, float]:
        return {name: sum(w for m, w in self.members if m.name == name) for name in MEMBERS}

    def only(self, name: str) -> "Pool":
        own = [member for member, _ in self.members if member.name == name]
        return replace(self, members=[(member, 1 / len(own)) for member in own], name=name)

    def affordable(self, period: Period) -> int:
        return draws.affordable(period)

    def futures(self, period: Period, size: int, rng: np.random.Generator) -> Futures:
        counts = np.diff(np.rint(size * np.cumsum([0, *(weight for _, weight in self.members)])))
        pairs = zip(self.members, counts.astype(int).tolist(), strict=True)
        parts = [member.futures(period, count, rng) for (member, _), count in pairs if count]
        order = rng.permutation(size)

        def of_systems(systems: Array, rng: np.random.Generator) -> Paths:
            drawn = zip(*(part(systems, rng) for part in parts), strict=True)
            return Paths(*(np.concatenate(arrays, axis=1)[:, order] for arrays in drawn))

        return of_systems

    def time_left(self, outage: int, size: int, rng: np.random.Generator) -> Array:
        return Unfinished.of(self.history).left(outage, size, rng)

    def assumptions(self, period: Period) -> list[str]:
        history = self.history
        return [
            sentences.of_stories(self.weights),
            sentences.of_seasons(history.seasons.in_words()),
            self._of_regular_stops(period),
            "The systems share a level, and each has its own beside it.",
            sentences.of_covariates(
                period, history.conditions.in_words() if history.conditions else []
            ),
        ]

    def _of_regular_stops(self, period: Period) -> str:
        likely = {
            system: found.medians[found.posterior.sum(axis=1).argmax()]
            for kind in sorted(self.kinds, key=lambda kind: kind.downtime)
            for system, (chance, found) in kind.regular.items()
            if chance > 0.9 and kind.downtime > period.history.outages.length.sum() / 2
        }
        if len(likely) < len(period.systems) / 2:
            return ""
        wait = phrases.length(float(np.median(list(likely.values()))), period.history.record.unit)
        return (
            f"Long outages come regularly, after about {wait} up, and it counts from the last one."
        )
