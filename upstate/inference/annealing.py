"""Importance sampling for a posterior with several modes, or a shape that a mode does not show.

Proposals are fitted to targets that move from a broad start to the posterior. Every draw is kept,
and is weighed against the mixture of all the proposals so far (Cornuet and others, 2012). So a
region that was found once is never lost, and no single draw keeps an outsize weight for long.

A proposal is too dense at the draws that it was fitted to, which would bias their weights. So there
are two pools, and each is fed by the proposals that were fitted to the other.
"""

import numpy as np
from scipy import special

from upstate.data.arrays import Array
from upstate.inference.mode import laplace
from upstate.inference.posterior import Posterior
from upstate.inference.proposal import Proposal
from upstate.inference.weights import MOST_PARETO_K, Weighted, effective_size, systematic

_BATCH = 60  # draws in a round, for each pool and for each parameter
_MOST_ROUNDS = 30
_MOST_WORK = 2.5e8  # draws times cycles, past which eight draws for each one wanted must do
_TAIL, _FAVOUR = 0.05, 7  # the share at each end that is drawn more often, and by how much
_LIMIT_ERROR = 120  # in widths of the interval, times the draws wanted: 0.04 for the default 3,000
_MOST_FOR_LIMITS = 12  # draws for each one wanted, that are spent on reaching that
_SEARCHED = 1000  # cycles, which show the other modes as well as a longer record does
_APART = 2.0  # the log of how much denser a new mode's proposal is there than any known one's
_SLIGHT = 8.0  # the log of how much less a mode may weigh than the first, and still be drawn from
_FITTED = 1200  # the most draws that a proposal is fitted to


class _Pool:
    def __init__(self, posterior: Posterior, start: Proposal) -> None:
        self.posterior, self.start = posterior, start
        self.u = np.empty((len(posterior.priors), 0))
        self.target, self.broad, self.mixture, self.reported = np.empty((4, 0))
        self.proposals: list[tuple[Proposal, int]] = []

    def add(self, proposal: Proposal, size: int, rng: np.random.Generator) -> None:
        u = proposal.draw(size, rng)
        self.proposals.append((proposal, size))
        fresh = np.logaddexp.reduce([q.log_density(u) + np.log(n) for q, n in self.proposals])
        kept = np.logaddexp(self.mixture, proposal.log_density(self.u) + np.log(size))
        self.u, self.mixture = np.hstack([self.u, u]), np.append(kept, fresh)
        self.target = np.append(self.target, self.posterior.log_density(u))
        self.broad = np.append(self.broad, self.start.log_density(u))
        self.reported = np.append(self.reported, self.posterior.reported(u))

    def log_ratio(self, power: float = 1.0) -> Array:
        tempered = power * self.target + (1 - power) * self.broad
        return tempered - self.mixture + np.log(len(tempered))

    def refitted(self, rng: np.random.Generator) -> Proposal:
        """For the target nearest the posterior that the draws so far can show."""
        power = 1.0
        while effective_size(self.log_ratio(power)) < 9 * len(self.u) and power > 1e-4:
            power *= 0.8
        weights = special.softmax(self.log_ratio(power))
        if power == 1:
            weights = _favouring_tails(weights, self.reported)
        # Capped, so that one draw in a new region pulls a component there without owning them all.
        weights = np.minimum(weights, 0.03)
        weights /= weights.sum()
        index, counts = np.unique(systematic(weights, _FITTED, rng), return_counts=True)
        components = int(np.clip(1 / np.sum(weights**2) / (8 * len(self.u)), 2, 6))
        return self.proposals[-1][0].refitted(self.u[:, index], counts / _FITTED, components, rng)


def _favouring_tails(weights: Array, values: Array) -> Array:
    """Weights that call for more draws where the limits of an interval for the values lie."""
    order, below = np.argsort(values), np.empty(len(values))
    below[order] = np.cumsum(weights[order]) - weights[order] / 2
    favoured = weights * np.where(np.minimum(below, 1 - below) < _TAIL, _FAVOUR, 1)
    return np.asarray(favoured / favoured.sum())


def limit_error_wanted(effective: float) -> float:
    """The Monte Carlo error of an interval's limits that so many draws should leave, in widths.

    It rises steeply as they fall, since a fit with few draws is meant to be quick.
    """
    return _LIMIT_ERROR / effective


def at_mode(posterior: Posterior, start: Array) -> Proposal:
    mode, root = laplace(posterior.log_density, start)
    return Proposal.single(mode, 1.1 * root)


def at_other_modes(posterior: Posterior, known: Proposal) -> list[Proposal]:
    """The distinct modes, if they have any weight, to which the model's other guesses lead."""
    if posterior.record.size > _SEARCHED:
        beginning = posterior.record.select(..., slice(_SEARCHED))
        brief = Posterior(posterior.model, beginning, posterior.priors)
        others = at_other_modes(brief, at_mode(brief, known.centres[0]))
        return [at_mode(posterior, other.centres[0]) for other in others]
    found = [known]
    for guess in posterior.model.other_guesses(posterior.record):
        start = posterior.point(guess)
        if not np.isfinite(posterior.log_density(start[:, None])[0]):
            continue
        mode = at_mode(posterior, start)
        own, *rivals = (one.log_density(mode.centres.T)[0] for one in (mode, *found))
        if own > max(rivals) + _APART:
            found.append(mode)
    masses = [posterior.log_density(q.centres.T)[0] - q.log_density(q.centres.T)[0] for q in found]
    return [q for q, mass in zip(found[1:], masses[1:], strict=True) if mass > masses[0] - _SLIGHT]


def anneal(
    posterior: Posterior, mode: Proposal, effective: float, rng: np.random.Generator
) -> Weighted:
    """Draws worth about this many independent ones. `mode` covers the one mode that is known."""
    size = len(posterior.priors)
    batch = _BATCH * size
    # The transforms give each prior a spread near 1.
    start = Proposal.single(posterior.start(), 0.8 * np.eye(size))
    pools = _Pool(posterior, start), _Pool(posterior, start)
    modes = [mode, *at_other_modes(posterior, mode)]
    for pool in pools:
        pool.add(start, batch, rng)
        for one in modes:
            pool.add(one, batch // 2, rng)
    have, probed = 0.0, False
    for round_ in range(_MOST_ROUNDS):
        proposals = [pool.refitted(rng) for pool in pools]
        wanted = np.clip(min(effective - have, 4 * have), batch, 6 * batch)
        for pool, proposal in zip(pools, proposals[::-1], strict=True):
            if have > 4 * size and not probed:  # for a mode beside the one that was found
                pool.add(proposal.along_each_axis(0.8), batch, rng)
            pool.add(proposal, int(wanted), rng)
        probed = probed or have > 4 * size
        halves = [Weighted(pool.u, pool.log_ratio(), proposals[0]) for pool in pools]
        result = halves[0].joined(halves[1])
        have = result.effective()
        enough = 0.9 * effective if len(result.log_ratio) < 8 * effective else effective / 3
        if probed and have >= enough and result.pareto_k <= MOST_PARETO_K:
            reported = np.append(pools[0].reported, pools[1].reported)
            steady = result.limit_error(reported, wary=True) <= limit_error_wanted(effective)
            if steady or len(reported) >= _MOST_FOR_LIMITS * effective:
                break
        spent = len(result.log_ratio) / max(_MOST_WORK / posterior.record.size, 8 * effective)
        if spent > (1 if have > 25 else 2):
            break
        if have < 10 and (round_ % 3 == 2 or spent > 0.5):  # a draw found a narrow mode: climb it
            peak = at_mode(posterior, result.u[:, result.log_ratio.argmax()])
            for pool in pools:
                pool.add(peak, 2 * batch, rng)
    return result
