"""Weighted draws: their effective size, their Pareto smoothing, and resampling."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from upstate.data.arrays import Array
from upstate.inference.posterior import Posterior
from upstate.inference.proposal import Proposal

MOST_PARETO_K = 0.7
_DRAWS_PER_PARAMETER = 6  # the effective draws to which a proposal is refitted, at the least


@dataclass(frozen=True)
class Weighted:
    """Hold importance draws `u`, shaped (parameters, draws), and the proposal that gave them.

    `log_ratio` is the log of the unnormalised posterior over the proposal at each draw.
    """

    u: Array
    log_ratio: Array
    proposal: Proposal

    @classmethod
    def draw(
        cls, posterior: Posterior, proposal: Proposal, size: int, rng: np.random.Generator
    ) -> "Weighted":
        """Return `size` draws from the proposal, weighted toward the posterior."""
        u = proposal.draw(size, rng)
        return cls(u, posterior.log_density(u) - proposal.log_density(u), proposal)

    def joined(self, other: "Weighted") -> "Weighted":
        """Return these draws followed by the other's, with the other's proposal."""
        u = np.concatenate([self.u, other.u], axis=1)
        return Weighted(u, np.append(self.log_ratio, other.log_ratio), other.proposal)

    def weights(self, power: float = 1.0) -> Array:
        """Return the importance weights, raised to `power` and normalised to sum to 1."""
        return special.softmax(power * self.log_ratio)

    def effective(self, power: float = 1.0) -> float:
        """Return how many independent draws these are worth, with the weights raised to `power`."""
        return effective_size(power * self.log_ratio)

    @property
    def efficiency(self) -> float:
        """Return the effective number of draws as a share of the actual number."""
        return self.effective() / len(self.log_ratio)

    @property
    def log_marginal(self) -> float:
        """Return the estimate of the log marginal likelihood: the log of the mean weight."""
        return float(special.logsumexp(self.log_ratio) - np.log(len(self.log_ratio)))

    @property
    def log_marginal_se(self) -> float:
        """Return the Monte Carlo standard error of `log_marginal`."""
        return float(np.sqrt(max(1 / self.efficiency - 1, 0) / len(self.log_ratio)))

    @property
    def pareto_k(self) -> float:
        """Return the Pareto shape k of the largest weights. Past 0.7 the draws are unreliable."""
        return pareto_smooth(self.log_ratio)[1]

    def limit_error(self, logs: Array, wary: bool = False) -> float:
        """Return the larger Monte Carlo error of a 95% interval's limits, as a share of its width.

        It is the interval for a positive quantity or for its inverse, with these logs at the draws.
        A `wary` one allows that a tail may lack a draw half as heavy as the heaviest.
        """
        weights, order = self.weights(), np.argsort(logs)
        order = order[weights[order] > 0]
        logs, weights = logs[order], weights[order]
        below, limits, errors = np.cumsum(weights), [], []
        for share in (0.025, 0.975):
            share_error = np.linalg.norm(weights * ((below <= share) - share))
            if wary:
                share_error = np.hypot(share_error, weights.max() / 2)
            nearby = [share - share_error, share, share + share_error]
            low, limit, high = np.interp(nearby, below, logs)
            limits.append(limit)
            errors.append((high - low) / 2)
        with np.errstate(divide="ignore", invalid="ignore"):
            return float(np.max(errors) / -np.expm1(limits[0] - limits[1]))

    def improved(self, components: int, rng: np.random.Generator) -> Proposal:
        """Return a proposal of this many components, refitted to these draws.

        If few draws carry the weights, those are first flattened by a power below 1.
        """
        power = 1.0
        while self.effective(power) < _DRAWS_PER_PARAMETER * len(self.u) and power > 1e-3:
            power /= 2
        return self.proposal.refitted(self.u, self.weights(power), components, rng)

    def resample(self, posterior: Posterior, size: int, rng: np.random.Generator) -> Array:
        """Return `size` equally weighted draws in random order, shaped (parameters, size).

        Where the sampler has favoured the tails of what is reported, they are taken systematically
        along that, so that its quantiles keep their precision.
        """
        order = np.arange(len(self.log_ratio))
        if posterior.model.multimodal:
            order = np.argsort(posterior.reported(self.u))
        weights, _ = pareto_smooth(self.log_ratio)
        chosen = order[systematic(weights[order], size, rng)]
        return self.u[:, rng.permutation(chosen)]


def systematic(weights: Array, size: int, rng: np.random.Generator) -> Array:
    """Return `size` ascending indices by systematic resampling of weights that sum to 1.

    Each comes as often as its weight asks, to within one.
    """
    chosen = np.searchsorted(np.cumsum(weights), (rng.random() + np.arange(size)) / size)
    return np.minimum(chosen, len(weights) - 1)


def effective_size(log_weights: Array) -> float:
    """Return the effective sample size 1/Σw², from the logs of unnormalised weights."""
    return float(1 / np.sum(special.softmax(log_weights) ** 2))


def pareto_smooth(log_ratio: Array) -> tuple[Array, float]:
    """Return normalised weights with a smoothed upper tail, and that tail's Pareto shape k.

    The largest weights are replaced by quantiles of a fitted Pareto tail. This is the method of
    Vehtari and others (2024), with Zhang and Stephens' (2009) estimator.
    """
    tail_size = int(np.ceil(min(len(log_ratio) / 5, 3 * np.sqrt(len(log_ratio)))))
    weights, order = np.exp(log_ratio - log_ratio.max()), np.argsort(log_ratio)
    threshold = weights[order[-tail_size - 1]]
    excess = weights[order[-tail_size:]] - threshold
    quartile = excess[int(tail_size / 4 + 0.5) - 1]
    if not quartile > 0:
        return weights / weights.sum(), np.inf
    points = 30 + int(np.sqrt(tail_size))
    rates = 1 / excess[-1] + (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-np.outer(rates, excess)).mean(axis=1)
    rate = special.softmax(tail_size * (np.log(-rates / shapes) - shapes - 1)) @ rates
    shape = np.log1p(-rate * excess).mean()
    k = float((tail_size * shape + 5) / (tail_size + 10))
    quantiles = -special.boxcox1p(-(np.arange(tail_size) + 0.5) / tail_size, -k)
    weights[order[-tail_size:]] = np.minimum(threshold - shape / rate * quantiles, 1)
    return weights / weights.sum(), k
