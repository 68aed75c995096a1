"""A moving level about a trend that goes on, damped.

    rate(t) = mean · level(t) · exp(b·t)               over the record, for t from −1 to 0
    rate(t) = mean · level(t) · exp(b·τ·(1 − e^(−t/τ)))  after it

So in all, a trend can go on by as much as it did in the last τ of the record, and never runs away.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from upstate.data.arrays import Array
from upstate.forecasting.fleets import simulation
from upstate.forecasting.fleets.kinds import Kind, SharedRate
from upstate.forecasting.forecasters.protocol import Futures
from upstate.forecasting.period import Period

_FADES = 0.5  # τ
_SLOPES = np.linspace(-12, 12, 1201)
_PRIOR = special.log_softmax(-((_SLOPES / 3) ** 2) / 2)


@dataclass(frozen=True)
class Trend:
    kinds: list[Kind]
    slopes: list[float]
    rates: list[SharedRate]
    log_odds: float
    """Against a level that moves with no trend."""
    name = "trend"

    @classmethod
    def fit(cls, kinds: list[Kind]) -> "Trend":
        slopes, rates, odds = [], [], 0.0
        for kind in kinds:
            bins, level = len(kind.counts), kind.shared.level
            times = (np.arange(bins) + 0.5) / bins - 1
            slope, cost = _slope(kind.counts, kind.exposure, times)
            exposure, fleet = kind.exposure * np.exp(slope * times), kind.systems is not None
            slopes.append(slope)
            rates.append(SharedRate.fit(kind.counts, exposure, level.settings, fleet))
            odds += rates[-1].level.log_evidence - level.log_evidence - cost
        return cls(kinds, slopes, rates, odds)

    @property
    def worsens(self) -> bool:
        """Whether the downtime grows."""
        return float(np.dot(self.slopes, [kind.downtime for kind in self.kinds])) > 0

    def futures(self, period: Period, size: int, rng: np.random.Generator) -> Futures:
        edges, surprise = period.in_spans, rng.standard_normal(size)
        gone = -_FADES * np.expm1(-(edges[1:] + edges[:-1]) / 2 / _FADES)
        pairs = zip(self.rates, self.slopes, strict=True)
        rates = [rate.draw(period, surprise, rng) * np.exp(slope * gone) for rate, slope in pairs]
        return simulation.futures(self.kinds, rates, period, True, rng)


def _slope(counts: Array, exposure: Array, times: Array) -> tuple[float, float]:
    """The likeliest slope of a Poisson rate's log, and the log odds that fitting it costs."""
    logs = _SLOPES * (counts @ times)
    logs -= counts.sum() * np.log(np.exp(np.outer(_SLOPES, times)) @ exposure)
    best = np.argmax(logs + _PRIOR)
    return float(_SLOPES[best]), float(logs[best] - special.logsumexp(logs + _PRIOR))
