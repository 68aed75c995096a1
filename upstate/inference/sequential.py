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

_RUNG = 2.5


def one_step_scores(
    model: Likelihood,
    record: Cycles,
    priors: Mapping[str, Prior],
    order: Array,
    first: int,
    rng: np.random.Generator,
    fitted: Proposal | None,
    each: int,
    rough: bool = False,
) -> tuple[Array, float]:
    """The scores of the cycles after the `first` few, and the effective draws behind their sum.

    They come in this `order`, which must keep each system's own.
    `fitted` is a proposal for the whole record, if there is one already. `each` is the number of
    draws from each rung of the ladder. A `rough` ladder has its two ends alone, which is enough for
    the scores' sum.
    """
    rungs = 1 if rough else int(np.ceil(np.log(record.size / first) / np.log(_RUNG)))
    lengths = np.geomspace(first, record.size, rungs + 1).round().astype(int)
    whole = Posterior(model, record, priors)
    fitted = fitted or importance.adapt(whole, rng).proposal
    trial = columns(whole.constrain(fitted.draw(16, rng))[0])
    posteriors = [_beginning(whole, np.sort(order[:length]), trial) for length in lengths[:-1]]
    # Only the first rung bears on the scores' sum, so only there is a second mode looked for.
    size = min(each, 300)
    trials = (importance.adapt(rung, rng, size, k == 0) for k, rung in enumerate(posteriors))
    proposals = [trial.improved(1, rng) for trial in trials]
    posteriors, proposals = [*posteriors, whole], [*proposals, fitted]

    own = [proposal.draw(each, rng) for proposal in proposals]
    drawn = [posterior.constrain(u)[0] for posterior, u in zip(posteriors, own, strict=True)]
    p = {name: np.concatenate([part[name] for part in drawn]) for name in priors}
    densities = []
    with np.errstate(all="ignore"):
        for k, (posterior, proposal) in enumerate(zip(posteriors, proposals, strict=True)):
            u = posterior.free(p)
            u[:, k * each : (k + 1) * each] = own[k]
            inside = np.isfinite(u).all(axis=0)
            u = np.where(inside, u, 0)
            density = proposal.log_density(u) - posterior.constrain(u)[1]
            densities.append(np.where(inside, density, -np.inf))
        base = whole.log_prior(p) - special.logsumexp(densities, axis=0)

        total, squares, done = *np.full((2, record.size - first + 1), -np.inf), 0
        for scores in whole.scorer.blocks(columns(p)):
            logs = (
                np.cumsum(scores[:, order], axis=1)[:, first - 1 :]
                + base[done : done + len(scores), None]
            )
            logs[~np.isfinite(logs)] = -np.inf
            top = np.maximum(logs.max(axis=0), -1e300)
            weights = np.exp(logs - top)
            total = np.logaddexp(total, top + np.log(weights.sum(axis=0)))
            squares = np.logaddexp(squares, 2 * top + np.log(np.sum(weights**2, axis=0)))
            done += len(scores)
        return np.diff(total), float(np.exp(2 * total - squares)[[0, -1]].min())


def _beginning(whole: Posterior, seen: Array, trial: Params) -> Posterior:
    """The posterior given only these cycles.

    Scoring them alone is quicker. It will not do if a parameter's meaning hangs on the whole
    record, which a few `trial` draws show.
    """
    alone = Posterior(whole.model, whole.record.select(..., seen), whole.priors)
    own, among_all = alone.scorer.pointwise(trial), whole.scorer.pointwise(trial)[:, seen]
    with np.errstate(invalid="ignore"):
        gaps = own.sum(axis=1) - among_all.sum(axis=1)
    gaps = gaps[~np.isnan(gaps)]
    if len(gaps) > 1 and np.all(np.isfinite(gaps)) and np.ptp(gaps) < 0.3:
        return alone
    return Posterior(whole.model, whole.record, whole.priors, seen)
