"""Each system's lasting level, partly pooled, with no law assumed for its times.

    time down / time up of system i = Σ rate_ik · repair_ik,  over short and long outages k
    rate_ik ~ Gamma(shape_k, mean_k),  log repair_ik ~ Normal(centre_k, between_k)

A count is Poisson but for a dispersion, which is measured between parts of each system's own
record. So bursts, seasons and slow changes make that record count for less, and reject nothing.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from upstate.data.arrays import Array
from upstate.data.record.cycles import Cycles
from upstate.estimators import censoring
from upstate.estimators.seasons import least_long

LEAST_SYSTEMS, LEAST_OUTAGES = 3, 20
_SHAPES = np.geomspace(0.1, 300, 40)
_BETWEEN = np.linspace(0.01, 3, 150)
_PARTS = (8, 2)
_UNUSUAL = 0.05


class GammaLevels(NamedTuple):
    """The posterior of the gamma law of the systems' rates, on a grid of its shape."""

    shape: Array
    mean: Array
    weight: Array

    @classmethod
    def fit(cls, counts: Array, exposure: Array) -> "GammaLevels":
        shapes = _SHAPES[:, None]
        mean = np.full(shapes.shape, (counts.sum() + 0.3) / exposure.sum())
        for _ in range(20):
            mean = np.mean((shapes + counts) / (shapes / mean + exposure), axis=1, keepdims=True)
        logs = _log_chance(counts, exposure, shapes, mean)
        return cls(_SHAPES, mean[:, 0], special.softmax(logs.sum(axis=1)))


def _log_chance(counts: Array, exposure: Array, shape: Array | float, mean: Array) -> Array:
    """Negative binomial, but for terms that are the same under every law."""
    logs = special.gammaln(shape + counts) - special.gammaln(shape) + counts * np.log(mean / shape)
    return np.asarray(logs - (shape + counts) * np.log1p(exposure * mean / shape))


def shares_down(record: Cycles, rng: np.random.Generator, draws: int = 2000) -> Array:
    """Posterior draws of each system's long-run share of time down, shaped (draw, system)."""
    record = censoring.as_run(record)
    down, system = record.down, record.system
    time_up = np.add.reduceat(record.up.length, record.starts) + record.resolution
    so_far = np.cumsum(record.up.length)
    so_far -= (so_far - record.up.length)[record.starts][system]
    place, length = so_far / time_up[system], np.maximum(down.length, record.resolution / 4)
    long, odds = length >= least_long(length[down.present]), np.zeros((draws, len(time_up)))
    # A system that is worse than it looks in one kind of outage is likely so in the other.
    order = rng.permuted(np.indices(odds.shape)[0], axis=0)
    for kind in (down.present & long, down.present & ~long):
        if (own := kind & down.start_seen).any():
            counts = np.bincount(system[own], minlength=len(time_up))
            dispersion = _dispersion(system[own], place[own], counts)
            rates = _rates(counts / dispersion, time_up / dispersion, rng, draws)
            scales = _repair_scales(system[own], np.log(length[own]), dispersion, rng, draws)
            levels = np.take_along_axis(np.sort(rates * scales, axis=0), order, axis=0)
            # The fleet's downtime, with its error, sets the scale of them all.
            totals = np.bincount(system[kind], length[kind], len(time_up))
            shape = totals.sum() ** 2 / (length[kind] ** 2 @ dispersion[system[kind]])
            total = totals.sum() * rng.gamma(shape + 0.5, 1 / shape, (draws, 1))
            odds += levels * total / (levels @ time_up)[:, None]
    return odds / (1 + odds)


def _dispersion(system: Array, place: Array, counts: Array) -> Array:
    """For each system, the variance of a count over a Poisson count's: its own, or the fleet's."""
    found, telling = np.ones(len(counts)), counts > 1
    for parts in _PARTS if telling.any() else ():
        cell = system * parts + np.minimum(place * parts, parts - 1).astype(int)
        table = np.bincount(cell, minlength=len(counts) * parts).reshape(-1, parts)[telling]
        own = table.var(axis=1, ddof=1) / table.mean(axis=1)
        # A few systems with great bursts do not speak for the rest.
        usual = np.minimum(own, 8 * max(np.median(own), 1)).mean()
        found = np.maximum(found, usual)
        if parts == max(_PARTS):
            beyond_chance = special.chdtrc(parts - 1, (parts - 1) * own / max(usual, 1)) < 0.01
            found[telling] = np.where(beyond_chance, own, found[telling])
    return found


def _rates(counts: Array, exposure: Array, rng: np.random.Generator, draws: int) -> Array:
    law = GammaLevels.fit(counts, exposure)
    shape, mean = law.shape[:, None], law.mean[:, None]
    # A gamma law's tail is thin, so a system that lies far out may come from a wide one.
    odds = _log_chance(counts, exposure, 1.0, 2 * mean) - _log_chance(counts, exposure, shape, mean)
    chosen = rng.choice(len(shape), draws, p=law.weight)
    unusual = rng.logistic(size=(draws, len(counts))) < odds[chosen] + special.logit(_UNUSUAL)
    shape, mean = np.where(unusual, 1, shape[chosen]), mean[chosen] * (1 + unusual)
    return np.maximum(rng.gamma(shape + counts), 1e-300) / (shape / mean + exposure)


def _repair_scales(
    system: Array, logs: Array, dispersion: Array, rng: np.random.Generator, draws: int
) -> Array:
    """How many times as long as usual each system's repairs are."""
    counts = np.bincount(system, minlength=len(dispersion))
    means = np.bincount(system, logs, len(counts)) / np.maximum(counts, 1)
    freedom = len(logs) - np.count_nonzero(counts)
    within = (np.sum((logs - means[system]) ** 2) + logs.var() + 0.01) / (freedom + 1)
    own, between = counts / dispersion / within, _BETWEEN[:, None] ** 2
    weights = own / (1 + own * between)
    centre = (weights @ means / weights.sum(axis=1))[:, None]
    fit = np.sum(weights * (means - centre) ** 2 + np.log1p(own * between), axis=1)
    chance = special.softmax(-(fit + np.log(weights.sum(axis=1)) + (_BETWEEN / 0.5) ** 2) / 2)
    chosen = rng.choice(len(_BETWEEN), draws, p=chance)
    precision = own + 1 / between[chosen]
    noise = np.sqrt(precision) * rng.standard_normal(precision.shape)
    return np.asarray(np.exp((own * (means - centre[chosen]) + noise) / precision))
