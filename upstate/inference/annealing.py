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
_DRAWS_PER_PARAMETER = 9  # the effective draws that a tempered target must leave, to be fitted
_COOLING = 0.8  # the factor by which a target's power falls until it does leave them
_MOST_WEIGHT = 0.03  # so one draw in a new region pulls a component there without owning them all
_MODE_WIDENING = 1.1  # of the spread at a mode, for a proposal there
_BROAD_SPREAD = 0.8  # of the broad start. The transforms give each prior a spread near 1


class _Pool:
    """Hold all the draws from a growing list of proposals, weighed against their mixture."""

    def __init__(self, posterior: Posterior, start: Proposal) -> None:
        """Start with no draws. `start` is the broad proposal from which the targets set out."""
        self.posterior, self.start = posterior, start
        self.u = np.empty((len(posterior.priors), 0))
        # At each draw, as logs: the densities of the posterior and of `start`, the sum of the
        # proposals' densities times their numbers of draws, and the quantity that is reported.
        self.target, self.broad, self.mixture, self.reported = np.empty((4, 0))
        self.proposals: list[tuple[Proposal, int]] = []

    def add(self, proposal: Proposal, size: int, rng: np.random.Generator) -> None:
        """Add `size` draws from a proposal, and bring every draw's mixture density up to date."""
        u = proposal.draw(size, rng)
        self.proposals.append((proposal, size))
        at_new = np.logaddexp.reduce([q.log_density(u) + np.log(n) for q, n in self.proposals])
        at_old = np.logaddexp(self.mixture, proposal.log_density(self.u) + np.log(size))
        self.u, self.mixture = np.hstack([self.u, u]), np.append(at_old, at_new)
        self.target = np.append(self.target, self.posterior.log_density(u))
        self.broad = np.append(self.broad, self.start.log_density(u))
        self.reported = np.append(self.reported, self.posterior.reported(u))

    def log_ratio(self, power: float = 1.0) -> Array:
        """Return each draw's log importance weight for posterior^power·start^(1 − power)."""
        tempered = power * self.target + (1 - power) * self.broad
        return tempered - self.mixture + np.log(len(tempered))

    def refitted(self, rng: np.random.Generator) -> Proposal:
        """Return a new proposal, fitted to the pool's weighted draws.

        Its target is tempered toward the broad start for as long as too few draws carry the weight.
        """
        power = 1.0
        needed = _DRAWS_PER_PARAMETER * len(self.u)
        while effective_size(self.log_ratio(power)) < needed and power > 1e-4:
            power *= _COOLING
        weights = special.softmax(self.log_ratio(power))
        if power == 1:
            weights = _favouring_tails(weights, self.reported)
        weights = np.minimum(weights, _MOST_WEIGHT)
        weights /= weights.sum()
        index, counts = np.unique(systematic(weights, _FITTED, rng), return_counts=True)
        effective = 1 / np.sum(weights**2)
        components = int(np.clip(effective / (8 * len(self.u)), 2, 6))
        latest, _ = self.proposals[-1]
        return latest.refitted(self.u[:, index], counts / _FITTED, components, rng)


def _favouring_tails(weights: Array, values: Array) -> Array:
    """Return the weights, renormalised after raising those in either tail of `values`.

    A proposal fitted to them draws more often where the limits of an interval lie.
    """
    order, below = np.argsort(values), np.empty(len(values))
    below[order] = np.cumsum(weights[order]) - weights[order] / 2
    favoured = weights * np.where(np.minimum(below, 1 - below) < _TAIL, _FAVOUR, 1)
    return np.asarray(favoured / favoured.sum())


def limit_error_wanted(effective: float) -> float:
    """Return the Monte Carlo error allowed in an interval's limits, as a share of its width.

    It rises steeply as the `effective` draws asked for fall, since such a fit is meant to be quick.
    """
    return _LIMIT_ERROR / effective


def at_mode(posterior: Posterior, start: Array) -> Proposal:
    """Climb from `start` to a mode, and return a Student's t proposal with about its spread."""
    mode, root = laplace(posterior.log_density, start)
    return Proposal.single(mode, _MODE_WIDENING * root)


def at_other_modes(posterior: Posterior, known: Proposal) -> list[Proposal]:
    """Return a proposal at each further mode to which the model's other guesses lead.

    Modes that repeat the `known` one or each other, or that weigh far less, are left out. A long
    record is searched on its beginning, and the modes are then climbed on the whole.
    """
    if posterior.record.size > _SEARCHED:
        beginning = posterior.record.select(..., slice(_SEARCHED))
        brief = Posterior(posterior.model, beginning, posterior.priors)
        others = at_other_modes(brief, at_mode(brief, known.centres[0]))
        return [at_mode(posterior, other.centres[0]) for other in others]

    def rough_log_mass(mode: Proposal) -> float:
        return posterior.log_density(mode.centres.T)[0] - mode.log_density(mode.centres.T)[0]

    others = []
    for guess in posterior.model.other_guesses(posterior.record):
        start = posterior.point(guess)
        if not np.isfinite(posterior.log_density(start[:, None])[0]):
            continue
        mode = at_mode(posterior, start)
        peak = mode.centres.T
        best_rival = max(rival.log_density(peak)[0] for rival in (known, *others))
        if mode.log_density(peak)[0] > best_rival + _APART:
            others.append(mode)
    least_mass = rough_log_mass(known) - _SLIGHT
    return [mode for mode in others if rough_log_mass(mode) > least_mass]


def anneal(
    posterior: Posterior, mode: Proposal, effective: float, rng: np.random.Generator
) -> Weighted:
    """Return weighted posterior draws that are worth about `effective` independent ones.

    `mode` covers the one mode that is known. Each round refits the two pools' proposals and draws
    more, until the draws suffice or the budget of work is spent.
    """
    parameters = len(posterior.priors)
    batch = _BATCH * parameters
    pools = _starting_pools(posterior, mode, batch, rng)
    budget = max(_MOST_WORK / posterior.record.size, 8 * effective)  # in draws
    effective_so_far, probed = 0.0, False
    for round_ in range(_MOST_ROUNDS):
        proposals = [pool.refitted(rng) for pool in pools]
        wanted = np.clip(min(effective - effective_so_far, 4 * effective_so_far), batch, 6 * batch)
        probe_now = not probed and effective_so_far > 4 * parameters
        for pool, proposal in zip(pools, proposals[::-1], strict=True):
            if probe_now:  # for a mode beside the one that was found
                pool.add(proposal.along_each_axis(_BROAD_SPREAD), batch, rng)
            pool.add(proposal, int(wanted), rng)
        probed = probed or probe_now
        halves = [Weighted(pool.u, pool.log_ratio(), proposals[0]) for pool in pools]
        result = halves[0].joined(halves[1])
        effective_so_far = result.effective()
        if probed and _suffices(result, pools, effective_so_far, effective):
            break
        spent = len(result.log_ratio) / budget
        if spent > (1 if effective_so_far > 25 else 2):
            break
        if effective_so_far < 10 and (round_ % 3 == 2 or spent > 0.5):
            # A draw found a narrow mode: climb it.
            peak = at_mode(posterior, result.u[:, result.log_ratio.argmax()])
            for pool in pools:
                pool.add(peak, 2 * batch, rng)
    return result


def _starting_pools(
    posterior: Posterior, mode: Proposal, batch: int, rng: np.random.Generator
) -> list[_Pool]:
    """Return two pools, each with `batch` broad draws and half as many at every mode found."""
    start = Proposal.single(posterior.start(), _BROAD_SPREAD * np.eye(len(posterior.priors)))
    pools = [_Pool(posterior, start), _Pool(posterior, start)]
    modes = [mode, *at_other_modes(posterior, mode)]
    for pool in pools:
        pool.add(start, batch, rng)
        for proposal in modes:
            pool.add(proposal, batch // 2, rng)
    return pools


def _suffices(result: Weighted, pools: list[_Pool], effective: float, wanted: float) -> bool:
    """Tell whether the pools' joined draws are enough, by their worth, tail and interval limits.

    They are worth `effective` independent draws, and `wanted` were asked for. Less is demanded once
    many have been drawn.
    """
    drawn = len(result.log_ratio)
    enough = 0.9 * wanted if drawn < 8 * wanted else wanted / 3
    if not (effective >= enough and result.pareto_k <= MOST_PARETO_K):
        return False
    reported = np.append(pools[0].reported, pools[1].reported)
    steady = result.limit_error(reported, wary=True) <= limit_error_wanted(wanted)
    return steady or drawn >= _MOST_FOR_LIMITS * wanted
