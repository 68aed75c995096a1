"""A hidden level that moves in calendar time, filtered from counts in equal bins.

    level(t) = exp(σ·z(t) − σ²/2)
    z(t) holds, but for moves at the rate h, after each of which it is a new standard normal
    count in a bin ~ Poisson(expected · level · noise),  noise ~ Gamma with mean 1 and variance v

The posterior of (h, σ, v, z now) is worked out on a grid. Several series, such as a fleet's
systems, learn from each other how likely each (h, σ, v) is.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from upstate.data.arrays import Array
from upstate.forecasting.fleets.settings import Settings
from upstate.forecasting.period import STEPS, Period

_Z = np.linspace(-3.2, 3.2, 25)
_STATIONARY = special.softmax(-(_Z**2) / 2)
_MOVES = (1, 4, 16)  # in the span of the record
_SPREADS = (0, 0.5, 1, 1.6, 2.5)
_TYPICAL_SPREAD = 0.8


@dataclass(frozen=True)
class Level:
    moves: Array
    """h, along the second axis of the posterior."""
    spread: Array
    """σ, along the third."""
    noise: Array
    """v, along the third too."""
    posterior: Array
    """Shaped (series, h, (σ, v), z)."""
    log_evidence: float
    """The log likelihood of the first series, but for a term in its counts alone."""
    log_odds: Array
    """For each series, against a level that is always 1."""
    log_odds_moved: float
    """For moves that the record would have shown, against none at all."""
    fitted: Array
    """The level times the noise in each bin of the first series."""
    settings: Settings

    @classmethod
    def fit(
        cls, counts: Array, expected: Array, settings: Settings, shocks: bool = False
    ) -> "Level":
        """From arrays shaped (series, bin). `shocks` allows for rare bins with very many."""
        series, bins = counts.shape
        spread, noise = _grid(counts.sum() / series, bins, shocks)
        moves = np.array([*_MOVES, 64] if bins >= 128 else _MOVES, float)
        stays = np.exp(-moves / bins)[:, None, None]
        levels = np.exp(spread[:, None] * _Z - spread[:, None] ** 2 / 2)
        state = np.tile(_STATIONARY, (series, len(moves), len(spread), 1))
        evidence, means = np.zeros(state.shape[:-1]), np.empty((bins, *state.shape[1:-1]))
        for k in range(bins):
            chance = _log_chance(counts[:, k], expected[:, k], levels, noise)
            most = chance.max(axis=-1, keepdims=True)
            state *= stays
            state += (1 - stays) * _STATIONARY
            state *= np.exp(chance - most)[:, None]
            total = state.sum(axis=-1)
            state /= total[..., None]
            evidence += np.log(total) + most[:, None, :, 0]
            means[k] = np.sum(state[0] * levels, axis=-1)
        steady = evidence[:, :1, :1]
        trusted = settings.trust * (evidence - steady)
        weights = _learnt_together(trusted)
        fitted = means * (1 + noise * counts[0, :, None, None])
        fitted /= 1 + noise * means * expected[0, :, None, None]
        return cls(
            *(moves, spread, noise, weights[..., None] * state),
            float(settings.trust * steady[0].item() + _log_mean(trusted[0])),
            _log_mean(trusted, (1, 2)),
            _log_odds_of_any((evidence - steady)[:, moves > 1][..., spread > 0]),
            np.sum(fitted * weights[0], axis=(1, 2)),
            settings,
        )

    def draw(
        self, series: Array, period: Period, surprise: Array, rng: np.random.Generator
    ) -> Array:
        """The level times the noise, shaped (series, path, step).

        `surprise` has a standard normal for each series and path.
        """
        edges = period.in_spans
        shape, steps, settings = surprise.shape, len(edges) - 1, self.settings
        chosen = [pick(self.posterior[k].ravel(), shape[1], rng) for k in series]
        h, own, cell = np.unravel_index(np.array(chosen), self.posterior.shape[1:])
        moves, spread = self.moves[h], self.spread[own]
        z = _Z[cell] + (_Z[1] - _Z[0]) * (rng.random(shape) - 0.5)
        path, kept = np.empty((*shape, steps)), settings.persistence
        for k, wait in enumerate(np.diff((edges[1:] + edges[:-1]) / 2, prepend=0)):
            moved = rng.standard_exponential(shape) < moves * wait
            z[moved] = kept * z[moved] + np.sqrt(1 - kept**2) * rng.standard_normal(moved.sum())
            path[..., k] = z
        # A record whose level has moved will have moves that are unlike those so far.
        extra = settings.surprise * np.sqrt(1 + min(edges[-1], 2) / 0.3)
        extra = extra * np.minimum(spread / _TYPICAL_SPREAD, 1.5)
        lasting = extra * surprise - (extra**2 + spread**2) / 2
        level = np.exp(spread[..., None] * path + lasting[..., None])
        # The noise of steps before the period, if it lies further ahead, leaves no trace in it.
        bins = (edges[-1] - edges[-1 - period.steps]) * len(self.fitted)
        draws, noisy = int(np.clip(round(bins), 1, STEPS)), self.noise[own] > 0
        variance = self.noise[own][noisy][:, None] / max(bins / draws, 1)
        noise = rng.gamma(1 / variance, variance, (len(variance), draws))
        gone = (period.calendar[:-1] - period.calendar[0]) / np.ptp(period.calendar)
        place = np.minimum(gone * draws + 1e-6, draws - 1).astype(int)
        level[noisy, -period.steps :] *= noise[:, place]
        return level


def pick(weights: Array, size: int, rng: np.random.Generator) -> Array:
    """Places drawn with these weights, as evenly as can be, in random order."""
    total = np.cumsum(weights)
    return np.searchsorted(total, (rng.permutation(size) + rng.random()) / size * total[-1])


def _grid(outages: float, bins: int, shocks: bool) -> tuple[Array, Array]:
    """Pairs of σ and v, from (0, 0). The more outages there are, the smaller the values tried."""
    finer = 0.5 ** np.arange(1, 6)
    spreads = [*_SPREADS, *(s for s in 0.5 * finer if s * np.sqrt(outages) >= 6)]
    noises = [0, 0.5, *(v for v in 0.5 * finer**2 if v * outages >= bins / 2), *(2, 8) * shocks]
    spread, noise = np.meshgrid(spreads, noises)
    return spread.ravel(), noise.ravel()


def _log_chance(count: Array, expected: Array, levels: Array, noise: Array) -> Array:
    """Of each series' count, times its factorial: negative binomial, or Poisson with no noise."""
    n, v = count[:, None, None], np.maximum(noise, 1e-7)[:, None]
    mean = np.maximum(expected, 1e-12)[:, None, None] * levels
    free = special.gammaln(n + 1 / v) - special.gammaln(1 / v) + n * np.log(v)
    free = free + n * np.log(np.maximum(expected, 1e-12))[:, None, None]
    return np.asarray(free + n * np.log(levels) - (n + 1 / v) * np.log1p(mean * v))


def _log_mean(logs: Array, axis: int | tuple[int, ...] | None = None) -> Array:
    total = special.logsumexp(logs, axis)
    return np.asarray(total - np.log(logs.size / np.size(total)))


def _learnt_together(evidence: Array) -> Array:
    """Each series' posterior, under a prior that starts even and moves to what the others show."""
    likelihood = special.softmax(evidence, axis=(1, 2)) + 1e-300
    weights, cells = likelihood, likelihood[0].size
    for _ in range(50 * (len(evidence) > 1)):
        weights = likelihood * (np.maximum(weights.sum(axis=0) - weights, 0) + 3 / cells)
        weights /= weights.sum(axis=(1, 2), keepdims=True)
    return np.asarray(weights)


def _log_odds_of_any(evidence: Array) -> float:
    """That a few, some or all of the series have moved."""
    each = _log_mean(evidence, (1, 2))
    shares = [share for share in (0.03, 0.3) if share * len(each) >= 0.5]
    some = [np.logaddexp(np.log1p(-share), np.log(share) + each).sum() for share in shares]
    return float(_log_mean(np.array([*some, each.sum()])))
