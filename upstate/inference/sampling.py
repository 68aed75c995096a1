"""Draw from a posterior by either sampler, one independent part at a time."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from upstate.data.arrays import Array
from upstate.inference import importance, nuts
from upstate.inference.posterior import Posterior
from upstate.inference.proposal import Proposal
from upstate.inference.weights import MOST_PARETO_K, systematic
from upstate.probability.arrays import count_draws, pick

LEAST_EFFECTIVE = 400
EFFECTIVE_SHARE = 0.75
"""Importance sampling goes on until its draws are worth this share of those asked for."""


class Sample(NamedTuple):
    draws: dict[str, Array]
    """Each parameter's, chain after chain."""
    stats: xr.Dataset | None
    """NUTS's statistics."""
    diagnostics: dict[str, Any]
    proposals: list[Proposal]


def sample(
    parts: Sequence[Posterior],
    sampler: str,
    rng: np.random.Generator,
    draws: int,
    chains: int,
    tune: int,
    progressbar: bool,
    fallback: bool,
) -> Sample:
    """Without `fallback`, importance draws are kept even if their checks fail."""
    size = draws * chains
    # NUTS takes its scales and the marginal likelihood from these draws.
    wanted = EFFECTIVE_SHARE * size if sampler == "importance" else 1000
    weighted = [importance.sample(part, wanted, rng) for part in parts]
    pareto_k, effective = max(w.pareto_k for w in weighted), min(w.effective() for w in weighted)
    sound = pareto_k <= MOST_PARETO_K and effective >= min(LEAST_EFFECTIVE, size / 4)
    marginal = sum(w.log_marginal for w in weighted)
    marginal_se = float(np.linalg.norm([w.log_marginal_se for w in weighted]))
    falls_back = sampler == "importance" and fallback and not sound
    diagnostics: dict[str, Any] = {
        "sampler": "nuts" if falls_back else sampler,
        "fell_back": falls_back,
        "pareto_k": pareto_k,
        "log_marginal_likelihood": marginal if sound else np.nan,
        "log_marginal_likelihood_se": marginal_se if sound else np.nan,
    }
    if diagnostics["sampler"] == "importance":
        diagnostics["effective_draws"] = min(effective, float(size))
        if parts[0].model.multimodal:
            errors = (w.limit_error(p.reported(w.u)) for p, w in zip(parts, weighted, strict=True))
            diagnostics["limit_error"] = max(errors)
    drawn, stats = [], []
    for part, own in zip(parts, weighted, strict=True):
        if diagnostics["sampler"] == "importance":
            u = own.resample(part, size, rng)
        else:
            whole = own.improved(1, rng)
            u, found = nuts.sample(
                part, whole.centres[0], whole.roots[0], rng, draws, chains, tune, progressbar
            )
            stats.append(found)
        drawn.append(part.constrain(u)[0])
    values, log_ratio = _paired(parts, drawn)
    if log_ratio.any():
        weights = special.softmax(log_ratio)
        values = pick(values, systematic(weights, size, rng))
        diagnostics["log_marginal_likelihood"] += special.logsumexp(log_ratio) - np.log(size)
        if "effective_draws" in diagnostics:
            diagnostics["effective_draws"] /= size * np.sum(weights**2)
    proposals = [own.proposal for own in weighted]
    return Sample(values, _joined(stats) if stats else None, diagnostics, proposals)


def _paired(
    parts: Sequence[Posterior], drawn: list[dict[str, Array]]
) -> tuple[dict[str, Array], Array]:
    """The parts' draws side by side, and the log of the weight that each pairing needs.

    Where one part's offset depends on another part, its mean moves with the pairing, and its
    location stays. The likelihood is then as it was, and the weight is the change in the prior.
    """
    values = {name: draws for own in drawn for name, draws in own.items()}
    log_ratio = np.zeros(count_draws(values))
    for part, own in zip(parts, drawn, strict=True):
        together = part.offsets(values)
        for name, alone in part.offsets(own).items():
            change, prior = together[name] - alone, part.priors[name]
            values[name] = own[name] * np.exp(change)
            log_ratio += prior.logp(values[name]) + change - prior.logp(own[name])
    return values, log_ratio


def _joined(stats: list[xr.Dataset]) -> xr.Dataset:
    """The parts' chains as one chain's: energies and steps add, and the worst of the rest."""
    ways = {"energy": np.sum, "n_steps": np.sum, "step_size": np.min}
    return stats[0].copy(
        data={
            name: ways.get(str(name), np.max)([part[name].values for part in stats], axis=0)  # type: ignore[operator]
            for name in stats[0]
        }
    )
