"""Weighted draws: their effective size, their Pareto smoothing, and resampling."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from upstate.data.arrays import Array
from upstate.inference.posterior import Posterior
from upstate.inference.proposal import Proposal

MOST_PARETO_K = 0.7


@dataclass(frozen=True)
class Weighted:
    """Draws from a proposal, with the log of posterior over proposal at each."""

    u: Array
    log_ratio: Array
    proposal: Proposal

    @classmethod
    def draw(
        cls, posterior: Posterior, proposal: Proposal, size: int, rng: np.random.Generator
    ) -> "Weighted":
        u = proposal.draw(size, rng)
        return cls(u, posterior.log_density(u) - proposal.log_density(u), proposal)

    def joined(self, other: "Weighted") -> "Weighted":
        u = np.concatenate([self.u, other.u], axis=1)
        return Weighted(u, np.append(self.log_ratio, other.log_ratio), other.proposal)

    def weights(self, power: float = 1.0) -> Array:
        return special.softmax(power * self.log_ratio)

    def effective(self, power: float = 1.0) -> float:
        return effective_size(power * self.log_ratio)

    @property
    def efficiency(self) -> float:
        return self.effective() / len(self.log_ratio)

    @property
    def log_marginal(self) -> float:
        return float(special.logsumexp(self.log_ratio) - np.log(len(self.log_ratio)))

    @property
    def log_marginal_se(self) -> float:
        return float(np.sqrt(max(1 / self.efficiency - 1, 0) / len(self.log_ratio)))

    @property
    def pareto_k(self) -> float:
        return pareto_smooth(self.log_ratio)[1]

    def limit_error(self, logs: Array, wary: bool = False) -> float:
        """The larger Monte Carlo error of a 95% interval's limits, as a share of its width.

        It is the interval for a positive quantity or for its inverse, with these logs at the draws.
        A `wary` one allows that a tail may lack a draw half as heavy as the heaviest.
        """
        weights, order = self.weights(), np.argsort(logs)
        order = order[weights[order] > 0]
        logs, weights = logs[order], weights[order]
        below, limits, errors = np.cumsum(weights), [], []
        for share in (0.025, 0.975):
            doubt = np.linalg.norm(weights * ((below <= share) - share))
            doubt = np.hypot(doubt, wary * weights.max() / 2)
            low, limit, high = np.interp([share - doubt, share, share + doubt], below, logs)
            limits.append(limit)
            errors.append((high - low) / 2)
        with np.errstate(divide="ignore", invalid="ignore"):
            return float(np.max(errors) / -np.expm1(limits[0] - limits[1]))

    def improved(self, components: int, rng: np.random.Generator) -> Proposal:
        """The proposal refitted to these draws, whose weights are flattened if few carry them."""
        power = 1.0
        while self.effective(power) < 6 * len(self.u) and power > 1e-3:
            power /= 2
        return self.proposal.refitted(self.u, self.weights(power), components, rng)

    def resample(self, posterior: Posterior, size: int, rng: np.random.Generator) -> Array:
        """Equally weighted draws, in random order.

        Where the sampler has favoured the tails of what is reported, they are taken systematically
        along that, so that its quantiles keep their precision.
        """
        order = np.arange(len(self.log_ratio))
        if posterior.model.multimodal:
            order = np.argsort(posterior.reported(self.u))
        chosen = order[systematic(pareto_smooth(self.log_ratio)[0][order], size, rng)]
        return self.u[:, rng.permutation(chosen)]


def systematic(weights: Array, size: int, rng: np.random.Generator) -> Array:
    """Indices in order, each as often as its weight asks, to within one."""
    chosen = np.searchsorted(np.cumsum(weights), (rng.random() + np.arange(size)) / size)
    return np.minimum(chosen, len(weights) - 1)


def effective_size(log_weights: Array) -> float:
    return float(1 / np.sum(special.softmax(log_weights) ** 2))


def pareto_smooth(log_ratio: Array) -> tuple[Array, float]:
    """Weights whose largest are replaced by quantiles of a fitted Pareto tail, and its shape k.

    This is the method of Vehtari and others (2024), with Zhang and Stephens' (2009) estimator.
    """
    size = int(np.ceil(min(len(log_ratio) / 5, 3 * np.sqrt(len(log_ratio)))))
    weights, order = np.exp(log_ratio - log_ratio.max()), np.argsort(log_ratio)
    threshold = weights[order[-size - 1]]
    excess = weights[order[-size:]] - threshold
    quartile = excess[int(size / 4 + 0.5) - 1]
    if not quartile > 0:
        return weights / weights.sum(), np.inf
    points = 30 + int(np.sqrt(size))
    rates = 1 / excess[-1] + (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-np.outer(rates, excess)).mean(axis=1)
    rate = special.softmax(size * (np.log(-rates / shapes) - shapes - 1)) @ rates
    shape = np.log1p(-rate * excess).mean()
    k = float((size * shape + 5) / (size + 10))
    quantiles = -special.boxcox1p(-(np.arange(size) + 0.5) / size, -k)
    weights[order[-size:]] = np.minimum(threshold - shape / rate * quantiles, 1)
    return weights / weights.sum(), k
