"""Adaptive importance sampling from the mode, with annealing where that will not do."""

import numpy as np

from upstate.inference.annealing import anneal, at_mode
from upstate.inference.posterior import Posterior
from upstate.inference.weights import MOST_PARETO_K, Weighted


def adapt(
    posterior: Posterior, rng: np.random.Generator, size: int = 600, search: bool = True
) -> Weighted:
    """Start at the mode and refit the proposal until it serves. Returns the last trial."""
    if search and posterior.model.multimodal:
        return anneal(posterior, at_mode(posterior, posterior.start()), size / 3, rng)
    trial = Weighted.draw(posterior, at_mode(posterior, posterior.start()), size, rng)
    for attempt in range(6):
        if trial.efficiency > (0.55 if attempt == 0 else 0.35):
            break
        proposal = trial.improved(1 if attempt < 1 or trial.effective() < 60 else 4, rng)
        trial = Weighted.draw(posterior, proposal, size * (1 if attempt < 1 else 3), rng)
    return trial


def sample(posterior: Posterior, effective: float, rng: np.random.Generator) -> Weighted:
    """Draws worth about this many independent ones, or the best that a few tries could do."""
    if posterior.model.multimodal:
        return anneal(posterior, at_mode(posterior, posterior.start()), effective, rng)
    trial = adapt(posterior, rng, int(np.clip(effective, 300, 600)))
    for attempt in range(3):
        result = trial if attempt == 0 else None
        proposal = trial.proposal if attempt == 0 else trial.improved(min(2 + 2 * attempt, 8), rng)
        wanted = effective / max(trial.efficiency, 0.15)
        more = max(int(1.05 * wanted) - (len(trial.log_ratio) if result else 0), 200)
        fresh = Weighted.draw(posterior, proposal, more, rng)
        trial = result.joined(fresh) if result else fresh
        if trial.pareto_k <= MOST_PARETO_K and trial.effective() >= effective / 2:
            return trial
    return anneal(posterior, trial.improved(1, rng), effective, rng)
