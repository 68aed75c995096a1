"""Gaussian autoregressions behind margins of any family.

    Z_n = φ1·Z_(n−1) + √(1 − φ1²)·ε_n        X_n = F⁻¹(Φ(Z_n))
    W_n = φ2·W_(n−1) + √(1 − φ2²)·η_n        Y_n = G⁻¹(Φ(W_n))

Each cycle has its own standard normals (ε, η), with correlation ρ.
"""

from typing import ClassVar, NamedTuple

import numpy as np

from upstate.data.arrays import Array
from upstate.data.record.cycles import Cycles, Spells
from upstate.models.base.marginal import MarginalModel
from upstate.models.base.protocol import CORRELATION, Ranges
from upstate.probability import normal_rectangles as rectangles
from upstate.probability.arrays import Params, at, log_normal_density
from upstate.probability.cells import Cells, fresh
from upstate.probability.functions import scatter, stack, where
from upstate.probability.layout import Layout, autoregress
from upstate.probability.margins import SortedSpells, is_narrow, unseen_starts
from upstate.probability.priors import Prior

_DEPENDENCE = ("phi_up", "phi_down", "rho")


class _Series(NamedTuple):
    """Times and widths are logs. A narrow cell's edges are both its middle."""

    kind: Array
    low: Array
    high: Array
    width: Array
    spells: SortedSpells

    @classmethod
    def of(cls, spells: Spells, resolution: float) -> "_Series":
        cells, narrow = Cells.of(spells, resolution), is_narrow(spells, resolution)
        kind = np.select(
            [
                narrow,
                spells.complete & (cells.low > 0),
                spells.complete,
                spells.start_seen & (cells.low > 0),
            ],
            [rectangles.POINT, rectangles.STRETCH, rectangles.BELOW, rectangles.ABOVE],
            rectangles.UNKNOWN,
        )
        high = np.log(np.where(narrow, spells.length, cells.low + cells.width))
        low = np.log(cells.low, out=high.copy(), where=~narrow & (cells.low > 0))
        return cls(kind, low, high, np.log(cells.width) - high, SortedSpells.of(spells, resolution))


class _Record(NamedTuple):
    series: dict[str, _Series]
    follows: Array
    kinds: Array


def _stationary_correlation(params: Params) -> Array:
    one, two = params["phi_up"], params["phi_down"]
    return params["rho"] * np.sqrt((1 - one**2) * (1 - two**2)) / (1 - one * two)


class CopulaAR(MarginalModel):
    """Each series is a stationary Gaussian AR(1), taken through the quantiles of its family.

    It allows heavy tails and negative dependence, which the exponential models do not. Its
    parameters are those of `Renewal`, with `phi_up` and `phi_down`, the lag-1 correlations of the
    normal scores, and `rho`, the correlation of their innovations.

    Args:
        priors: Priors by parameter, in place of the defaults.
        up: "exponential", "weibull", "gamma", "lognormal" or "loglogistic".
        down: The same, for repairs.
    """

    summary = "flexible times with serial dependence"
    memory = 1
    defaults: ClassVar = dict.fromkeys(_DEPENDENCE, 0.0)

    @property
    def ranges(self) -> Ranges:
        return {**super().ranges, **dict.fromkeys(_DEPENDENCE, CORRELATION)}

    def default_priors(self, record: Cycles) -> dict[str, Prior]:
        prior = Prior("TruncatedNormal", mu=0, sigma=0.5, lower=-1, upper=1)
        return super().default_priors(record) | dict.fromkeys(_DEPENDENCE, prior)

    def prepare(self, record: Cycles) -> _Record:
        series = {k: _Series.of(spells, record.resolution) for k, spells in record.sides.items()}
        follows = 1.0 - fresh(record, self.name, record.up, record.down)
        return _Record(series, follows, np.column_stack([own.kind for own in series.values()]))

    def logp(self, params: Params, record: _Record) -> Array:
        """The probability of the cells' normal scores. A narrow cell's is a density."""
        edges, total = [], 0.0
        for m in self.margins:
            own, log_mean, shape = record.series[m.side], np.log(m.mean(params)), m.shape(params)
            low = m.law.to_normal(own.low - log_mean, shape)
            edges += [low, m.law.to_normal(own.high - log_mean, shape)]
            stretch = m.law.log_density(own.low - log_mean, shape) - log_normal_density(low)
            total = total + where(own.kind < rectangles.STRETCH, stretch + own.width, 0.0)
            if cut := unseen_starts(m.law, log_mean, shape, own.spells):
                total = total + scatter(own.spells.size, cut)
        dependence = params["phi_up"], params["phi_down"], _stationary_correlation(params)
        return total + rectangles.logp(stack([*edges, *dependence]), record.follows, record.kinds)

    def random(self, params: Params, layout: Layout, rng: np.random.Generator) -> dict[str, Array]:
        one, two = layout.fill(rng.standard_normal), layout.fill(rng.standard_normal)
        starts, rho = layout.starts, params["rho"]
        r = at(_stationary_correlation(params), starts)
        firsts = one[:, starts], r * one[:, starts] + np.sqrt(1 - r * r) * two[:, starts]
        noises = one, rho * one + np.sqrt(1 - rho**2) * two
        times = {}
        for m, noise, first in zip(self.margins, noises, firsts, strict=True):
            mean, shape, phi = m.mean(params), m.shape(params), params[f"phi_{m.side}"]
            last = layout.state.get(m.side)
            if last is not None:
                last = m.law.to_normal(np.log(np.maximum(last, 1e-300) / mean), shape)
            z = autoregress(layout, phi, noise * np.sqrt(1 - phi**2), first, last)
            times[m.side] = mean * m.law.from_normal(z, shape)
        return times
