"""Adaptive importance sampling from the mode, with annealing where that will not do."""

import numpy as np

from upstate.inference.annealing import anneal, at_mode
from upstate.inference.posterior import Posterior
from upstate.inference.weights import MOST_PARETO_K, Weighted

# The share of its draws that a proposal must be worth, to be kept: at the mode, and once refitted.
_GOOD_AT_MODE, _GOOD_REFITTED = 0.55, 0.35
_MOST_REFITS = 6
_ENOUGH_FOR_MIXTURE = 60  # effective draws, from which several components are fitted
_MOST_TRIES = 3  # at the full number of draws, before annealing takes over
_LEAST_EFFICIENCY = 0.15  # that is assumed in choosing how many to draw
_SPARE = 1.05  # the factor by which more are drawn than seem to be needed
_LEAST_DRAWS = 200  # in one try


def adapt(
    posterior: Posterior, rng: np.random.Generator, size: int = 600, search: bool = True
) -> Weighted:
    """Refit a proposal from the mode until it is efficient, and return its last weighted draws.

    `size` is the number of draws in the first trial. With `search`, a model that may have several
    modes is annealed instead.
    """
    mode = at_mode(posterior, posterior.start())
    if search and posterior.model.multimodal:
        return anneal(posterior, mode, size / 3, rng)
    trial = Weighted.draw(posterior, mode, size, rng)
    for attempt in range(_MOST_REFITS):
        is_first = attempt == 0
        if trial.efficiency > (_GOOD_AT_MODE if is_first else _GOOD_REFITTED):
            break
        components = 1 if is_first or trial.effective() < _ENOUGH_FOR_MIXTURE else 4
        proposal = trial.improved(components, rng)
        trial = Weighted.draw(posterior, proposal, size if is_first else 3 * size, rng)
    return trial


def sample(posterior: Posterior, effective: float, rng: np.random.Generator) -> Weighted:
    """Return weighted posterior draws that are worth about `effective` independent ones.

    It anneals if the model may have several modes, or if a few tries with adapted proposals fail.
    """
    if posterior.model.multimodal:
        return anneal(posterior, at_mode(posterior, posterior.start()), effective, rng)
    trial = adapt(posterior, rng, size=int(np.clip(effective, 300, 600)))
    for attempt in range(_MOST_TRIES):
        wanted = int(_SPARE * (effective / max(trial.efficiency, _LEAST_EFFICIENCY)))
        if attempt == 0:  # add to the trial's own draws
            more = max(wanted - len(trial.log_ratio), _LEAST_DRAWS)
            trial = trial.joined(Weighted.draw(posterior, trial.proposal, more, rng))
        else:
            proposal = trial.improved(components=2 + 2 * attempt, rng=rng)
            trial = Weighted.draw(posterior, proposal, max(wanted, _LEAST_DRAWS), rng)
        if trial.pareto_k <= MOST_PARETO_K and trial.effective() >= effective / 2:
            return trial
    return anneal(posterior, trial.improved(1, rng), effective, rng)
