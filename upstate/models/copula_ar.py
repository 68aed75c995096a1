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
    """Hold each cell of one series: its kind, its edges as log times, and its relative width.

    The width is a log too. A narrow cell's edges are both its middle.
    """

    kind: Array
    low: Array
    high: Array
    width: Array
    spells: SortedSpells

    @classmethod
    def of(cls, spells: Spells, resolution: float) -> "_Series":
        """Return the spells' cells, each classed as a point, a stretch, one-sided or unknown."""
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
        width = np.log(cells.width) - high
        return cls(kind, low, high, width, SortedSpells.of(spells, resolution))


class _Record(NamedTuple):
    """Hold a record as `CopulaAR.logp` takes it.

    `follows` is 1 where a cycle depends on the one before, and `kinds` is shaped (cycles, sides).
    """

    series: dict[str, _Series]
    follows: Array
    kinds: Array


def _stationary_correlation(params: Params) -> Array:
    """Return the long-run correlation between the normal scores of an up time and its repair."""
    phi_up, phi_down = params["phi_up"], params["phi_down"]
    return params["rho"] * np.sqrt((1 - phi_up**2) * (1 - phi_down**2)) / (1 - phi_up * phi_down)


class CopulaAR(MarginalModel):
    """Model each series as a stationary Gaussian AR(1), taken through the quantiles of its family.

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
        """Return the ranges of the margins' parameters, and (−1, 1) for the three correlations."""
        return {**super().ranges, **dict.fromkeys(_DEPENDENCE, CORRELATION)}

    def default_priors(self, record: Cycles) -> dict[str, Prior]:
        """Return the margins' default priors, and a normal about 0 for each correlation."""
        prior = Prior("TruncatedNormal", mu=0, sigma=0.5, lower=-1, upper=1)
        return super().default_priors(record) | dict.fromkeys(_DEPENDENCE, prior)

    def prepare(self, record: Cycles) -> _Record:
        """Return each side's cells, and which cycles depend on the one before, for `logp`."""
        series = {
            side: _Series.of(spells, record.resolution) for side, spells in record.sides.items()
        }
        follows = 1.0 - fresh(record, self.name, record.up, record.down)
        kinds = np.column_stack([cells.kind for cells in series.values()])
        return _Record(series, follows, kinds)

    def logp(self, params: Params, record: _Record) -> Array:
        """Return each cycle's log-probability given the one before, shaped (draws, cycles).

        It is the probability of the cells' normal scores. A narrow cell's comes from a density.
        """
        edges, total = [], 0.0
        for margin in self.margins:
            law, cells = margin.law, record.series[margin.side]
            log_mean, shape = np.log(margin.mean(params)), margin.shape(params)
            low = law.to_normal(cells.low - log_mean, shape)
            edges += [low, law.to_normal(cells.high - log_mean, shape)]
            log_jacobian = law.log_density(cells.low - log_mean, shape) - log_normal_density(low)
            total = total + where(cells.kind < rectangles.STRETCH, log_jacobian + cells.width, 0.0)
            if cut := unseen_starts(law, log_mean, shape, cells.spells):
                total = total + scatter(cells.spells.size, cut)
        dependence = params["phi_up"], params["phi_down"], _stationary_correlation(params)
        return total + rectangles.logp(stack([*edges, *dependence]), record.follows, record.kinds)

    def random(self, params: Params, layout: Layout, rng: np.random.Generator) -> dict[str, Array]:
        """Simulate `up` and `down`, each shaped (paths, cycles), from autoregressive normal scores.

        Each system starts in the stationary law, unless it goes on from the layout's state.
        """
        z1, z2 = layout.fill(rng.standard_normal), layout.fill(rng.standard_normal)
        starts, rho = layout.starts, params["rho"]
        settled = at(_stationary_correlation(params), starts)  # of the two scores, in the long run
        first_down = settled * z1[:, starts] + np.sqrt(1 - settled * settled) * z2[:, starts]
        firsts = (z1[:, starts], first_down)
        noises = (z1, rho * z1 + np.sqrt(1 - rho**2) * z2)
        times = {}
        for margin, noise, first in zip(self.margins, noises, firsts, strict=True):
            mean, shape = margin.mean(params), margin.shape(params)
            phi = params[f"phi_{margin.side}"]
            last_time, last_score = layout.state.get(margin.side), None
            if last_time is not None:
                log_ratio = np.log(np.maximum(last_time, 1e-300) / mean)  # 0 has no log
                last_score = margin.law.to_normal(log_ratio, shape)
            z = autoregress(layout, phi, noise * np.sqrt(1 - phi**2), first, last_score)
            times[margin.side] = mean * margin.law.from_normal(z, shape)
        return times
