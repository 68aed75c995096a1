"""Importance sampling for a posterior with several modes, or a shape that a mode does not show.

Proposals are fitted to targets that move from a broad start to the posterior. Every draw is kept,
and is weighed against the mixture of all the proposals so far (Cornuet and others, 2012). So a
region that was found once is never lost, and no single draw keeps an outsize weight for long.
"""

import numpy as np
from scipy import special

from upstate.data.cycles import Array
from upstate.inference.posterior import Posterior
from upstate.inference.proposal import Proposal
from upstate.inference.weights import MOST_PARETO_K, Weighted, effective_size, systematic

_BATCH = 100  # draws in a round, for each parameter
_MOST_ROUNDS = 24
_FITTED = 1500  # the most draws that a proposal is fitted to


class _Pool:
    def __init__(self, posterior: Posterior, start: Proposal) -> None:
        self.posterior, self.start = posterior, start
        self.u = np.empty((len(posterior.priors), 0))
        self.target, self.broad, self.mixture = np.empty((3, 0))
        self.proposals: list[tuple[Proposal, int]] = []

    def add(self, proposal: Proposal, size: int, rng: np.random.Generator) -> None:
        u = proposal.draw(size, rng)
        self.proposals.append((proposal, size))
        fresh = np.logaddexp.reduce([q.log_density(u) + np.log(n) for q, n in self.proposals])
        kept = np.logaddexp(self.mixture, proposal.log_density(self.u) + np.log(size))
        self.u, self.mixture = np.hstack([self.u, u]), np.append(kept, fresh)
        self.target = np.append(self.target, self.posterior.log_density(u))
        self.broad = np.append(self.broad, self.start.log_density(u))

    def log_ratio(self, power: float = 1.0) -> Array:
        tempered = power * self.target + (1 - power) * self.broad
        return tempered - self.mixture + np.log(len(tempered))

    def refitted(self, power: float, rng: np.random.Generator) -> Proposal:
        weights = special.softmax(self.log_ratio(power))
        # Capped, so that one draw in a new region pulls a component there without owning them all.
        weights = np.minimum(weights, 0.03)
        weights /= weights.sum()
        index, counts = np.unique(systematic(weights, _FITTED, rng), return_counts=True)
        components = int(np.clip(1 / np.sum(weights**2) / (5 * len(self.u)), 2, 8))
        return self.proposals[-1][0].refitted(self.u[:, index], counts / _FITTED, components, rng)


def anneal(
    posterior: Posterior, mode: Proposal, effective: float, rng: np.random.Generator
) -> Weighted:
    """Draws worth about this many independent ones. `mode` covers the one mode that is known."""
    size = len(posterior.priors)
    batch = _BATCH * size
    # The transforms give each prior a spread near 1.
    pool = _Pool(posterior, Proposal.single(posterior.start(), 0.8 * np.eye(size)))
    pool.add(pool.start, batch, rng)
    pool.add(mode, batch // 2, rng)
    for _ in range(_MOST_ROUNDS):
        power = 1.0
        while effective_size(pool.log_ratio(power)) < 12 * size and power > 1e-4:
            power *= 0.8
        have = effective_size(pool.log_ratio())
        wanted = np.clip(min(2 * (effective - have), 8 * have), batch, 6 * batch)
        pool.add(pool.refitted(power, rng), int(wanted), rng)
        result = Weighted(pool.u, pool.log_ratio(), pool.proposals[-1][0])
        enough = effective if len(pool.target) < 20 * effective else effective / 3
        if result.effective() >= 0.9 * enough and result.pareto_k <= MOST_PARETO_K:
            break
    return result
