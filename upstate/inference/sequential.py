"""One-step-ahead predictive scores, by which models are ranked.

Each is log p(first t + 1 cycles) − log p(first t). All those marginal likelihoods come from one
pool of draws, whose proposals are fitted to a ladder of ever longer beginnings of the record.
"""

from collections.abc import Mapping

import numpy as np
from scipy import special

from upstate.data.arrays import Array
from upstate.data.record.cycles import Cycles
from upstate.inference import importance
from upstate.inference.posterior import Likelihood, Posterior
from upstate.inference.proposal import Proposal
from upstate.probability.arrays import Params, columns
from upstate.probability.priors import Prior

_RUNG = 2.5  # the most by which the number of cycles is multiplied from one rung to the next
_MOST_TRIAL_DRAWS = 300  # with which a rung's proposal is adapted
_PROBES = 16  # draws that test whether a beginning can be scored alone
_MOST_GAP = 0.3  # by which their log-likelihoods may then differ, beyond a constant


def one_step_scores(
    model: Likelihood,
    record: Cycles,
    priors: Mapping[str, Prior],
    order: Array,
    first: int,
    rng: np.random.Generator,
    fitted: Proposal | None,
    draws_per_rung: int,
    rough: bool = False,
) -> tuple[Array, float]:
    """Return each cycle's predictive log-probability given those before it, after the `first` few.

    Also returns the effective draws behind the scores' sum. The cycles come in this `order`, which
    must keep each system's own. `fitted` is a proposal for the whole record, if there is one
    already. Parameters are drawn on a ladder of ever longer beginnings of the record. A `rough`
    ladder has its two ends alone, which is enough for the scores' sum.
    """
    rungs = 1 if rough else int(np.ceil(np.log(record.size / first) / np.log(_RUNG)))
    lengths = np.geomspace(first, record.size, rungs + 1).round().astype(int)
    whole = Posterior(model, record, priors)
    fitted = fitted or importance.adapt(whole, rng).proposal
    probes = columns(whole.constrain(fitted.draw(_PROBES, rng))[0])
    posteriors = [_beginning(whole, np.sort(order[:length]), probes) for length in lengths[:-1]]
    size, proposals = min(draws_per_rung, _MOST_TRIAL_DRAWS), []
    for k, rung in enumerate(posteriors):
        # Only the first rung bears on the scores' sum, so only there is a second mode looked for.
        trial = importance.adapt(rung, rng, size, search=k == 0)
        proposals.append(trial.improved(1, rng))
    params, log_mixture = _pooled([*posteriors, whole], [*proposals, fitted], draws_per_rung, rng)
    with np.errstate(all="ignore"):
        log_ratio = whole.log_prior(params) - log_mixture
        log_sums, log_squares = _weight_sums(whole, params, log_ratio, order, first)
        effective = np.exp(2 * log_sums - log_squares)
        return np.diff(log_sums), float(effective[[0, -1]].min())


def _pooled(
    posteriors: list[Posterior], proposals: list[Proposal], size: int, rng: np.random.Generator
) -> tuple[dict[str, Array], Array]:
    """Draw `size` times from each rung's proposal, and return the parameters of all the draws.

    Also returns, at each draw, the log of the sum of the proposals' densities of those parameters.
    """
    unconstrained = [proposal.draw(size, rng) for proposal in proposals]
    drawn = [rung.constrain(u)[0] for rung, u in zip(posteriors, unconstrained, strict=True)]
    params = {name: np.concatenate([part[name] for part in drawn]) for name in drawn[0]}
    densities = []
    with np.errstate(all="ignore"):
        for k, (posterior, proposal) in enumerate(zip(posteriors, proposals, strict=True)):
            u = posterior.free(params)
            u[:, k * size : (k + 1) * size] = unconstrained[k]
            inside = np.isfinite(u).all(axis=0)
            u = np.where(inside, u, 0)
            density = proposal.log_density(u) - posterior.constrain(u)[1]
            densities.append(np.where(inside, density, -np.inf))
        return params, special.logsumexp(densities, axis=0)


def _weight_sums(
    whole: Posterior, params: Params, log_ratio: Array, order: Array, first: int
) -> tuple[Array, Array]:
    """Return the log sums of the draws' weights, and of their squares, for each beginning.

    The beginnings run from the `first` few cycles in `order` to all. A draw's weight is the
    beginning's likelihood times exp(`log_ratio`), which is its prior over its proposal.
    """
    log_sums, log_squares = np.full((2, whole.record.size - first + 1), -np.inf)
    done = 0
    for scores in whole.scorer.blocks(columns(params)):
        log_likelihoods = np.cumsum(scores[:, order], axis=1)[:, first - 1 :]
        logs = log_likelihoods + log_ratio[done : done + len(scores), None]
        logs[~np.isfinite(logs)] = -np.inf
        top = np.maximum(logs.max(axis=0), -1e300)
        weights = np.exp(logs - top)
        log_sums = np.logaddexp(log_sums, top + np.log(weights.sum(axis=0)))
        log_squares = np.logaddexp(log_squares, 2 * top + np.log(np.sum(weights**2, axis=0)))
        done += len(scores)
    return log_sums, log_squares


def _beginning(whole: Posterior, seen: Array, probes: Params) -> Posterior:
    """Return the posterior given only the cycles whose indices are in `seen`.

    Scoring them as a record of their own is quicker. That will not do if a parameter's meaning
    hangs on the whole record, which the few draws in `probes` show.
    """
    alone = Posterior(whole.model, whole.record.select(..., seen), whole.priors)
    by_themselves = alone.scorer.pointwise(probes)
    among_all = whole.scorer.pointwise(probes)[:, seen]
    with np.errstate(invalid="ignore"):
        gaps = by_themselves.sum(axis=1) - among_all.sum(axis=1)
    gaps = gaps[~np.isnan(gaps)]
    if len(gaps) > 1 and np.all(np.isfinite(gaps)) and np.ptp(gaps) < _MOST_GAP:
        return alone
    return Posterior(whole.model, whole.record, whole.priors, seen)
