"""Gaussian autoregressions behind margins of any family.

    Z_n = φ1·Z_(n−1) + √(1 − φ1²)·ε_n        X_n = F⁻¹(Φ(Z_n))
    W_n = φ2·W_(n−1) + √(1 − φ2²)·η_n        Y_n = G⁻¹(Φ(W_n))

Each cycle has its own standard normals (ε, η), with correlation ρ.
"""

from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss

from upstate.data.cycles import Array, Cycles
from upstate.models.marginal import MarginalModel
from upstate.models.protocol import CORRELATION, Ranges
from upstate.probability.arrays import (
    Group,
    Params,
    at,
    log_normal_between,
    log_normal_density,
    scatter,
)
from upstate.probability.cells import fresh
from upstate.probability.families import Family
from upstate.probability.layout import Layout, autoregress
from upstate.probability.margins import Margin, SortedSpells, is_narrow, unseen_starts
from upstate.probability.priors import Prior

_FAR = 40.0  # a normal score that stands for infinity
# Quadrature rules, each with the most that the score of a box's narrower side may span.
_RULES = {0.12: leggauss(2), 0.5: leggauss(3), 1.4: leggauss(5), np.inf: leggauss(10)}
_DEPENDENCE = ("phi_up", "phi_down", "rho")


class _Record(NamedTuple):
    spells: dict[str, SortedSpells]
    unbounded: dict[str, Group]
    """The spells with no upper end. Of those that are `unknown`, nothing is known below either."""
    follows: Array
    points: Array
    """The cycles in which both cells are narrow. The next three are the other cases."""
    up_point: Array
    down_point: Array
    boxes: Array


class _Scores(NamedTuple):
    """One series' cells as normal scores, standardised by what the cycle before predicts."""

    low: Array
    high: Array
    sd: Array
    extra: Array
    """The log width of a narrow cell, whose `low` and `high` are both its middle."""


def _stationary_correlation(params: Params) -> Array:
    one, two = params["phi_up"], params["phi_down"]
    return params["rho"] * np.sqrt((1 - one**2) * (1 - two**2)) / (1 - one * two)


def _within_cells(law: Family, g: Group, log_mean: Array, shape: Any) -> Array:
    """Each cell's edges as scores, and what the next cycle knows: its mean and its variance."""
    low = np.where(g.positive > 0, law.to_normal(g.low - log_mean, shape), -_FAR)
    high = np.maximum(law.to_normal(g.high - log_mean, shape), low + 1e-6)
    mass = log_normal_between(low, high)
    at_low, at_high = (np.exp(log_normal_density(edge) - mass) for edge in (low, high))
    mean = at_low - at_high
    return np.array([low, high, mean, np.clip(1 + low * at_low - high * at_high - mean**2, 0, 1)])


def _scores(margin: Margin, params: Params, record: _Record) -> _Scores:
    law, log_mean, shapes = margin.law, np.log(margin.mean(params)), margin.shape(params)
    spells, size = record.spells[margin.side], len(record.follows)
    lows, highs, centres = [], [], []
    variances: list[tuple[Array, Array]] = []
    extra = unseen_starts(law, log_mean, shapes, spells)
    if g := spells.narrow:
        log_x, shape = g.x - at(log_mean, g.index), at(shapes, g.index)
        z = law.to_normal(log_x, shape)
        lows, highs, centres = [(g.index, z)], [(g.index, z)], [(g.index, z)]
        extra.append((g.index, law.log_density(log_x, shape) + g.width - log_normal_density(z)))
    if g := spells.wide:
        found = g.apply(partial(_within_cells, law), log_mean, shapes)
        for field, values in zip((lows, highs, centres, variances), found, strict=True):
            field.append((g.index, values))
    if g := spells.stopped:
        z = law.to_normal(g.x - at(log_mean, g.index), at(shapes, g.index))
        lows.append((g.index, np.minimum(z, _FAR - 1)))
    low, high = scatter(size, lows), scatter(size, highs)
    if g := record.unbounded[margin.side]:
        low = low + scatter(size, [(g.index, -_FAR * g.unknown)])
        high = high + scatter(size, [(g.index, _FAR)])
    phi, previous = params[f"phi_{margin.side}"], np.arange(size) - 1
    expected = phi * (record.follows * scatter(size, centres)[:, previous])
    known = 1 - scatter(size, variances)[:, previous]
    sd = np.sqrt(1 - phi**2 * (record.follows * known))
    return _Scores((low - expected) / sd, (high - expected) / sd, sd, scatter(size, extra))


def _given(z: Array, low: Array, high: Array, link: Array) -> Array:
    """log P(low < W < high | Z = z), for standard normals whose correlation is `link`."""
    rest = np.sqrt(1 - link * link)
    return log_normal_between((low - link * z) / rest, (high - link * z) / rest)


def _box(up: _Scores, down: _Scores, link: Array, index: Array) -> Array:
    """A rectangle, integrated over its narrower side, and only as far out as that has mass."""
    one, two = (np.array([side.low[:, index], side.high[:, index]]) for side in (up, down))
    swap = one[1] - one[0] > two[1] - two[0]
    outer, inner = np.where(swap, two, one), np.where(swap, one, two)
    low = np.maximum(outer[0], np.minimum(outer[1], -1.0) - 3.5)
    high = np.minimum(outer[1], np.maximum(outer[0], 1.0) + 3.5)
    link, share = link[:, index], np.empty(low.shape)
    span = (high - low) * np.maximum(np.abs(link) / np.sqrt(1 - link * link), 1)
    rule = np.searchsorted(list(_RULES)[:-1], span)
    for k, (nodes, weights) in enumerate(_RULES.values()):
        if not (own := rule == k).any():
            continue
        z = low[own] + (high - low)[own] * ((1 + nodes) / 2)[:, None]
        logs = np.log(weights)[:, None] - z * z / 2
        given = logs + _given(z, inner[0][own], inner[1][own], link[own])
        # The ratio of two sums keeps the outer side's probability exact.
        share[own] = _log_total(given) - _log_total(logs)
    return share + log_normal_between(outer[0], outer[1])


def _log_total(terms: Array) -> Array:
    top = terms.max(axis=0)
    return top + np.log(np.exp(terms - top).sum(axis=0))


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
        up, down = (is_narrow(spells, record.resolution) for spells in record.sides.values())
        return _Record(
            super().prepare(record),
            {
                side: Group.of(~s.complete, unknown=~s.start_seen | (s.length == 0))
                for side, s in record.sides.items()
            },
            1.0 - fresh(record, self.name, record.up, record.down),
            *map(np.flatnonzero, (up & down, up & ~down, down & ~up, ~up & ~down)),
        )

    def logp(self, params: Params, record: _Record) -> Array:
        """Bivariate normal rectangles. A narrow side is a density, and a wide one an integral."""
        up, down = (_scores(margin, params, record) for margin in self.margins)
        carried = params["phi_up"] * params["phi_down"] * record.follows
        link = _stationary_correlation(params) * (1 - carried) / (up.sd * down.sd)
        parts = []
        if len(i := record.points):
            r, z = link[:, i], up.low[:, i]
            rest = np.sqrt(1 - r * r)
            density = log_normal_density(z) + log_normal_density((down.low[:, i] - r * z) / rest)
            parts.append((i, density - np.log(rest * (up.sd * down.sd)[:, i])))
        for i, point, other in ((record.up_point, up, down), (record.down_point, down, up)):
            if len(i):
                z = point.low[:, i]
                between = _given(z, other.low[:, i], other.high[:, i], link[:, i])
                parts.append((i, log_normal_density(z) - np.log(point.sd[:, i]) + between))
        if len(i := record.boxes):
            parts.append((i, _box(up, down, link, i)))
        return scatter(len(record.follows), parts) + up.extra + down.extra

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
