"""Gaussian autoregressions behind margins of any family."""

from typing import ClassVar, NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss

from upstate.data.cycles import Array, Cycles
from upstate.models.engine.cells import Features, fresh, group, members, runs
from upstate.models.engine.margins import Margin, MarginalModel, is_narrow
from upstate.models.engine.model import CORRELATION, Ranges
from upstate.models.engine.ops import (
    ARRAYS,
    Ops,
    Tensor,
    Values,
    log_normal_between,
    log_normal_density,
)
from upstate.models.engine.priors import Prior
from upstate.models.engine.series import Plan, at_rows, autoregress

_FAR = 40.0  # a normal score that stands for infinity
_NODES, _WEIGHTS = leggauss(10)
_DEPENDENCE = ("phi_up", "phi_down", "rho")


class _Scores(NamedTuple):
    """One series' cells as normal scores, standardised by what the cycle before predicts."""

    low: Tensor
    high: Tensor
    sd: Tensor
    extra: Tensor
    """The log width of a narrow cell, whose `low` and `high` are both its middle."""


def _stationary_correlation(xp: Ops, p: Values) -> Tensor:
    one, two = p["phi_up"], p["phi_down"]
    return p["rho"] * xp.sqrt((1 - one**2) * (1 - two**2)) / (1 - one * two)


def _scores(xp: Ops, margin: Margin, p: Values, f: Values) -> _Scores:
    law, log_mean = margin.law, xp.log(margin.mean(p))
    lows, highs, centres = [], [], []
    variances: list[tuple[Tensor, Tensor]] = []
    extra = margin.unseen_starts(xp, log_mean, p, f)
    g, centre, shape = margin.locate(xp, log_mean, p, f, "narrow")
    if g:
        log_x = g["x"] - centre
        z = law.to_normal(xp, log_x, shape)
        lows, highs, centres = [(g["rows"], z)], [(g["rows"], z)], [(g["rows"], z)]
        width = law.log_density(xp, log_x, shape) + g["width"] - log_normal_density(z)
        extra.append((g["rows"], width))
    g, centre, shape = margin.locate(xp, log_mean, p, f, "wide")
    if g:
        low = xp.where(g["positive"] > 0, law.to_normal(xp, g["low"] - centre, shape), -_FAR)
        high = xp.maximum(law.to_normal(xp, g["high"] - centre, shape), low + 1e-6)
        # What the next cycle knows of this score: its mean and variance within the cell.
        mass = log_normal_between(xp, low, high)
        at_low, at_high = (xp.exp(log_normal_density(edge) - mass) for edge in (low, high))
        mean = at_low - at_high
        variance = xp.minimum(xp.maximum(1 + low * at_low - high * at_high - mean**2, 0.0), 1.0)
        for field, values in ((lows, low), (highs, high), (centres, mean), (variances, variance)):
            field.append((g["rows"], values))
    g, centre, shape = margin.locate(xp, log_mean, p, f, "stopped")
    if g:
        lows.append((g["rows"], xp.minimum(law.to_normal(xp, g["x"] - centre, shape), _FAR - 1)))
    low, high = xp.scatter(f["cycle"], lows), xp.scatter(f["cycle"], highs)
    if f"{margin.side}_open.rows" in f:
        g = members(f, f"{margin.side}_open")
        low = low + xp.scatter(f["cycle"], [(g["rows"], -_FAR * g["unknown"])])
        high = high + xp.scatter(f["cycle"], [(g["rows"], _FAR + 0 * g["unknown"])])
    phi = p[f"phi_{margin.side}"]
    expected = phi * (f["follows"] * xp.scatter(f["cycle"], centres)[f["previous"]])
    known = 1 - xp.scatter(f["cycle"], variances)[f["previous"]]
    sd = xp.sqrt(1 - phi**2 * (f["follows"] * known))
    low, high = (low - expected) / sd, (high - expected) / sd
    return _Scores(low, high, sd, xp.scatter(f["cycle"], extra))


class CopulaAR(MarginalModel):
    """Each series is a stationary Gaussian AR(1), taken through the quantiles of its family.

    It allows heavy tails and negative dependence, which the exponential models do not. Its
    parameters are those of `Renewal`, with `phi_up` and `phi_down`, the lag-1 correlations of the
    normal scores, and `rho`, the correlation of their innovations.

    Args:
        priors: Priors by parameter, in place of the defaults.
        up: "exponential", "weibull", "gamma" or "lognormal".
        down: The same, for repairs.
    """

    summary = "flexible times with serial dependence"
    _optional: ClassVar = dict.fromkeys(_DEPENDENCE, 0.0)

    @property
    def ranges(self) -> Ranges:
        return super().ranges | dict.fromkeys(_DEPENDENCE, CORRELATION)

    def _default_priors(self, cycles: Cycles) -> dict[str, Prior]:
        prior = Prior("TruncatedNormal", mu=0, sigma=0.5, lower=-1, upper=1)
        return super()._default_priors(cycles) | dict.fromkeys(_DEPENDENCE, prior)

    def _features(self, cycles: Cycles) -> Features:
        features = super()._features(cycles)
        features["follows"] = 1.0 - fresh(cycles, self.name, cycles.up, cycles.down)
        features["previous"] = np.roll(np.arange(cycles.size), 1)
        for side, spells in cycles.sides.items():
            unknown = ~spells.start_seen | (spells.length == 0)
            features |= group(f"{side}_open", ~spells.complete, unknown=unknown)
        up, down = (is_narrow(spells, cycles.resolution) for spells in cycles.sides.values())
        wide = np.flatnonzero(~up & ~down)
        return features | {
            **group("points", up & down),
            **group("up_point", up & ~down),
            **group("down_point", down & ~up),
            **runs("box", wide.repeat(len(_NODES))),
            "box.node": np.tile((1 + _NODES) / 2, len(wide)),
            "box.weight": np.tile(_WEIGHTS / 2, len(wide)),
        }

    def _score(self, xp: Ops, p: Values, f: Values) -> Tensor:
        """Bivariate normal rectangles. A narrow side is a density, and a wide one an integral."""
        up, down = (_scores(xp, margin, p, f) for margin in self._margins)
        carried = p["phi_up"] * p["phi_down"] * f["follows"]
        link = _stationary_correlation(xp, p) * (1 - carried) / (up.sd * down.sd)

        def given(z: Tensor, other: _Scores, rows: Tensor) -> Tensor:
            r = link[rows]
            rest = xp.sqrt(1 - r * r)
            return log_normal_between(
                xp, (other.low[rows] - r * z) / rest, (other.high[rows] - r * z) / rest
            )

        parts = []
        if g := members(f, "points"):
            rows = g["rows"]
            r, z = link[rows], up.low[rows]
            rest = xp.sqrt(1 - r * r)
            density = log_normal_density(z) + log_normal_density((down.low[rows] - r * z) / rest)
            parts.append((rows, density - xp.log(rest * (up.sd * down.sd)[rows])))
        for name, point, other in (("up_point", up, down), ("down_point", down, up)):
            if g := members(f, name):
                rows = g["rows"]
                z = point.low[rows]
                parts.append(
                    (rows, log_normal_density(z) - xp.log(point.sd[rows]) + given(z, other, rows))
                )
        if g := members(f, "box"):
            # Integrate over the narrower side, and only as far out as it has mass.
            swap = up.high - up.low > down.high - down.low
            outer, inner = (
                _Scores(xp.where(swap, b.low, a.low), xp.where(swap, b.high, a.high), None, None)
                for a, b in ((up, down), (down, up))
            )
            rows = g["term_rows"]
            low = xp.maximum(outer.low, xp.minimum(outer.high, -1.0) - 3.5)
            high = xp.minimum(outer.high, xp.maximum(outer.low, 1.0) + 3.5)
            length = (high - low)[rows]
            z = low[rows] + length * g["node"]
            logs, weights = log_normal_density(z), length * g["weight"]
            # The ratio of two sums keeps the outer side's probability exact.
            share = xp.log_sum(logs + given(z, inner, rows), weights, g["begins"], g["owner"])
            share = share - xp.log_sum(logs, weights, g["begins"], g["owner"])
            parts.append(
                (
                    g["rows"],
                    share + log_normal_between(xp, outer.low[g["rows"]], outer.high[g["rows"]]),
                )
            )
        return xp.scatter(f["cycle"], parts) + up.extra + down.extra

    def _draw(self, p: Values, plan: Plan, rng: np.random.Generator) -> list[Array]:
        one, two = rng.standard_normal(plan.size), rng.standard_normal(plan.size)
        r = at_rows(_stationary_correlation(ARRAYS, p), plan.starts)
        firsts = one[plan.starts], r * one[plan.starts] + np.sqrt(1 - r * r) * two[plan.starts]
        noises = one, p["rho"] * one + np.sqrt(1 - p["rho"] ** 2) * two
        times = []
        for k, margin in enumerate(self._margins):
            mean, shape, phi = margin.mean(p), margin.shape(p), p[f"phi_{margin.side}"]
            last = None
            if plan.last is not None:
                last = margin.law.to_normal(
                    ARRAYS, np.log(np.maximum(plan.last[k], 1e-300) / mean), shape
                )
            z = autoregress(plan, phi, noises[k] * np.sqrt(1 - phi**2), firsts[k], last)
            times.append(mean * margin.law.from_normal(z, shape))
        return times
