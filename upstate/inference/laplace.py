"""Laplace's method for Poisson counts whose log means are jointly Gaussian.

The stable form is that of Rasmussen and Williams (2006), Gaussian Processes for Machine Learning,
section 3.4. The mean and the evidence are corrected by the next terms of the expansion, since small
counts make the posterior skew: see Shun and McCullagh (1995), JRSS B 57, 749–760.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from upstate.data.arrays import Array

_MOST_ITERATIONS = 100
_MOST_RISE = 1.5  # of a log mean in one iteration, since Newton's method overshoots upward
_MOST_VARIANCE = 3.0  # of a log mean. Past it the expansion diverges, so its terms are held there
_SETTLED = 0.02  # the last step, whose square is about the error that is left


class Observations(NamedTuple):
    """Hold what was observed of a latent vector x: Poisson counts, and then readings.

    The first entries of x are the counts' log rates. The rest are read with unit normal noise.
    """

    counts: Array
    log_exposure: Array
    readings: Array


@dataclass(frozen=True)
class Laplace:
    """Hold a Gaussian approximation to the posterior of a latent vector x with a Gaussian prior."""

    seen: Observations
    mean: Array
    covariance: Array
    """These two are the prior's."""
    mode: Array
    pull: Array
    """The prior's precision times the mode's distance from the prior's mean."""
    root_weight: Array
    """The square root of the likelihood's curvature W."""
    factor: Array
    """The Cholesky factor of I + √W·covariance·√W."""

    @classmethod
    def fit(cls, seen: Observations, mean: Array, covariance: Array, start: Array) -> "Laplace":
        """Return the approximation at the posterior's mode, found by Newton's method from `start`.

        `mean` and `covariance` are those of the prior of x.
        """
        count, x = len(seen.counts), start
        for _ in range(_MOST_ITERATIONS):
            expected = np.exp(x[:count] + seen.log_exposure)
            weight = np.append(expected, np.ones(len(seen.readings)))
            slope = np.append(seen.counts - expected, seen.readings - x[count:])
            root_weight = np.sqrt(weight)
            matrix = covariance * root_weight * root_weight[:, None]
            matrix.flat[:: len(x) + 1] += 1
            factor = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)[0]
            target = weight * (x - mean) + slope
            solved = lapack.dpotrs(factor, root_weight * (covariance @ target), lower=True)[0]
            pull = target - root_weight * solved
            step = mean + covariance @ pull - x
            x = x + step * _MOST_RISE / max(step[:count].max(), _MOST_RISE)
            if np.abs(step[:count]).max() < _SETTLED:
                break
        return cls(seen, mean, covariance, x, pull, root_weight, factor)

    @cached_property
    def rough_log_evidence(self) -> float:
        """Return Laplace's log marginal likelihood, up to a constant and not corrected for skew."""
        counts, log_exposure, readings = self.seen
        log_means = self.mode[: len(counts)] + log_exposure
        residuals = readings - self.mode[len(counts) :]
        log_likelihood = counts @ log_means - np.exp(log_means).sum() - residuals @ residuals / 2
        penalty = self.pull @ (self.mode - self.mean) / 2 + np.log(np.diag(self.factor)).sum()
        return float(log_likelihood - penalty)

    @cached_property
    def _gain(self) -> Array:
        """Return the inverse of (prior covariance + 1/W), where W is the likelihood's curvature."""
        half = lapack.dtrtri(self.factor, lower=True)[0] * self.root_weight
        return np.asarray(half.T @ half)

    @cached_property
    def _counts_and_covariance(self) -> tuple[Array, Array]:
        """Return the expected counts at the mode, and the posterior covariance of their logs.

        Large variances are damped, so that the corrections for skew cannot diverge.
        """
        count = len(self.seen.counts)
        across = self.covariance[:count]
        covariance = across[:, :count] - across @ self._gain @ across.T
        damping = (1 + (np.diag(covariance) / _MOST_VARIANCE) ** 2) ** -0.25
        return self.root_weight[:count] ** 2, covariance * damping * damping[:, None]

    @cached_property
    def log_evidence(self) -> float:
        """Return the log marginal likelihood up to a constant, corrected for small counts' skew."""
        expected, covariance = self._counts_and_covariance
        variance = np.diag(covariance)
        skew = expected * variance
        cubes = expected @ (covariance * covariance * covariance) @ expected
        correction = (skew @ covariance @ skew - skew @ variance) / 8 + cubes / 12
        return self.rough_log_evidence + float(correction)

    def condition(self, loading: Array, pairs: int, rng: np.random.Generator) -> Array:
        """Return posterior draws of the standard normals z, where x = mean + loading·z.

        They come in antithetic pairs, shaped (2·pairs, z), so that medians hardly vary by seed.
        """
        expected, covariance = self._counts_and_covariance
        skew = np.append(-expected * np.diag(covariance) / 2, np.zeros(len(self.seen.readings)))
        centre = (self.pull + skew - self._gain @ (self.covariance @ skew)) @ loading
        prior = rng.standard_normal((pairs, loading.shape[1]))
        noise = rng.standard_normal((pairs, len(self.mode))) / np.maximum(self.root_weight, 1e-150)
        deviation = prior - (prior @ loading.T + noise) @ self._gain @ loading
        return np.concatenate([centre + deviation, centre - deviation])
