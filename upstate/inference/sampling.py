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
from upstate.inference.weights import MOST_PARETO_K, Weighted, systematic
from upstate.probability.arrays import count_draws, pick

LEAST_EFFECTIVE = 400
EFFECTIVE_SHARE = 0.75
"""Importance sampling goes on until its draws are worth this share of those asked for."""
_PILOT_DRAWS = 1000  # effective, from which NUTS takes its scales and the marginal likelihood


class Sample(NamedTuple):
    """Hold a sampler's posterior draws, its diagnostics, and each part's importance proposal."""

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
    """Draw `draws`·`chains` times from each independent part of a posterior, and join the parts.

    `sampler` is "importance" or "nuts". Importance sampling runs first in either case. If its
    checks fail NUTS takes over, but without `fallback` its draws are kept.
    """
    size = draws * chains
    wanted = EFFECTIVE_SHARE * size if sampler == "importance" else _PILOT_DRAWS
    weighted = [importance.sample(part, wanted, rng) for part in parts]
    diagnostics = _diagnose(parts, weighted, sampler, size, fallback)
    drawn, stats = [], []
    for part, part_draws in zip(parts, weighted, strict=True):
        if diagnostics["sampler"] == "importance":
            u = part_draws.resample(part, size, rng)
        else:
            whole = part_draws.improved(1, rng)
            u, part_stats = nuts.sample(
                part, whole.centres[0], whole.roots[0], rng, draws, chains, tune, progressbar
            )
            stats.append(part_stats)
        drawn.append(part.constrain(u)[0])
    values, log_ratio = _paired(parts, drawn)
    if log_ratio.any():
        weights = special.softmax(log_ratio)
        values = pick(values, systematic(weights, size, rng))
        diagnostics["log_marginal_likelihood"] += special.logsumexp(log_ratio) - np.log(size)
        if "effective_draws" in diagnostics:
            diagnostics["effective_draws"] /= size * np.sum(weights**2)
    proposals = [part_draws.proposal for part_draws in weighted]
    return Sample(values, _joined(stats) if stats else None, diagnostics, proposals)


def _diagnose(
    parts: Sequence[Posterior], weighted: list[Weighted], sampler: str, size: int, fallback: bool
) -> dict[str, Any]:
    """Return the diagnostics of the parts' importance draws, and name the sampler to use."""
    pareto_k = max(w.pareto_k for w in weighted)
    effective = min(w.effective() for w in weighted)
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
    return diagnostics


def _paired(
    parts: Sequence[Posterior], drawn: list[dict[str, Array]]
) -> tuple[dict[str, Array], Array]:
    """Return all the parts' draws by parameter, and the log weight that each joint draw needs.

    Where one part's offset depends on another part, its mean moves with the pairing, and its
    location stays. The likelihood is then as it was, and the weight is the change in the prior.
    """
    values = {name: draws for part_draws in drawn for name, draws in part_draws.items()}
    log_ratio = np.zeros(count_draws(values))
    for part, part_draws in zip(parts, drawn, strict=True):
        together = part.offsets(values)
        for name, alone in part.offsets(part_draws).items():
            change, prior = together[name] - alone, part.priors[name]
            values[name] = part_draws[name] * np.exp(change)
            log_ratio += prior.logp(values[name]) + change - prior.logp(part_draws[name])
    return values, log_ratio


def _joined(stats: list[xr.Dataset]) -> xr.Dataset:
    """Return the parts' NUTS statistics as one: energies and steps add, the rest are the worst."""
    ways = {"energy": np.sum, "n_steps": np.sum, "step_size": np.min}
    return stats[0].copy(
        data={
            name: ways.get(str(name), np.max)([part[name].values for part in stats], axis=0)  # type: ignore[operator]
            for name in stats[0]
        }
    )
