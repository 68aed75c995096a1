"""Run a sampler, and say when its draws or the model cannot be trusted."""

from typing import Any

import numpy as np
import xarray as xr

from upstate.data.cycles import Array
from upstate.data.dataset import require_cycles
from upstate.data.phrases import count, series
from upstate.errors import (
    ConvergenceWarning,
    MisfitWarning,
    SparseDataWarning,
    UpstateWarning,
    choose,
    warn,
)
from upstate.models.engine import compat, importance, nuts, predictive
from upstate.models.engine.fit import Fit
from upstate.models.engine.model import Model, Seed, check_count
from upstate.models.engine.ops import ARRAYS
from upstate.models.engine.posterior import Posterior

_LEAST_EFFECTIVE = 400


def fit(
    model: Model,
    data: xr.Dataset,
    sampler: str,
    seed: Seed,
    draws: int = 1000,
    chains: int = 4,
    tune: int = 500,
    progressbar: bool = False,
    check: bool = True,
) -> Fit:
    """See `Model.fit`. Studies of many records turn `check` off, since no one reads the doubts."""
    choose("sampler", sampler, ("nuts", "importance"))
    size = check_count("draws", draws, 10) * check_count("chains", chains)
    check_count("tune", tune)
    cycles = model._record(data)
    require_cycles(cycles)
    priors, rng = model._priors(cycles), np.random.default_rng(seed)
    posterior = Posterior(model, cycles, priors)
    # NUTS takes its starting point, its scales and the marginal likelihood from these draws.
    weighted = importance.sample(posterior, 0.75 * size if sampler == "importance" else 1000, rng)
    sound = weighted.pareto_k <= importance.MOST_PARETO_K
    sound &= weighted.effective() >= min(_LEAST_EFFECTIVE, size / 4)
    diagnostics: dict[str, Any] = {
        "sampler": "importance" if sampler == "importance" and sound else "nuts",
        "fell_back": sampler == "importance" and not sound,
        "pareto_k": weighted.pareto_k,
        "log_marginal_likelihood": weighted.log_marginal if sound else np.nan,
        "log_marginal_likelihood_se": weighted.log_marginal_se if sound else np.nan,
    }
    stats = None
    if diagnostics["sampler"] == "importance":
        u = weighted.resample(size, rng)
        diagnostics["effective_draws"] = min(weighted.effective(), float(size))
    else:
        whole = weighted.improved(1, rng)
        u, stats = nuts.sample(
            posterior, whole.centres[0], whole.roots[0], rng, draws, chains, tune, progressbar
        )
    sample = _labelled(posterior, u, chains)
    if stats is not None:
        r_hat, effective = compat.chain_diagnostics(sample)
        divergences = int(stats["diverging"].sum())
        diagnostics |= {"r_hat": r_hat, "effective_draws": effective, "divergences": divergences}
    result = Fit(model._with_priors(priors), data, sample, stats, diagnostics, ())
    doubts = [
        *_sampling_doubts(model.name, diagnostics, size),
    ]
    doubts += model_doubts(result, _quick_checks(result, rng)) if check else []
    result.warnings = tuple(doubts)
    result._proposal = weighted.proposal
    for doubt in doubts:
        warn(doubt)
    return result


def _labelled(posterior: Posterior, u: Array, chains: int) -> xr.Dataset:
    p = posterior.constrain(u)[0]
    values = posterior.model._derived(ARRAYS, p, posterior.cycles) | p
    return xr.Dataset(
        {name: (("chain", "draw"), draws.reshape(chains, -1)) for name, draws in values.items()},
        {"chain": np.arange(chains), "draw": np.arange(u.shape[1] // chains)},
    )


def _sampling_doubts(name: str, diagnostics: dict[str, Any], size: int) -> list[UpstateWarning]:
    problems = []
    if diagnostics.get("divergences"):
        problems.append(f"{diagnostics['divergences']} of {size} draws diverged")
    if diagnostics.get("r_hat", 1) > 1.01:
        problems.append(f"R-hat reaches {diagnostics['r_hat']:.3f}")
    if not diagnostics["effective_draws"] >= (
        _LEAST_EFFECTIVE if diagnostics["sampler"] == "nuts" else 100
    ):
        problems.append(f"there are only {diagnostics['effective_draws']:.0f} effective draws")
    advice = "Take more draws, or use firmer priors or a simpler model."
    return [ConvergenceWarning(f"{name}: {' and '.join(problems)}. {advice}")] if problems else []


def _quick_checks(result: Fit, rng: np.random.Generator) -> xr.Dataset:
    """A quick look, and a closer one only if it finds something."""
    glance = result.predictive_checks(40, rng)
    return result.predictive_checks(500, rng) if np.any(np.abs(glance["z"]) > 2.8) else glance


def model_doubts(result: Fit, checks: xr.Dataset) -> list[UpstateWarning]:
    model, cycles = result.model, result._cycles
    doubts: list[UpstateWarning] = []
    ended = min(int(spells.end_seen.sum()) for spells in cycles.sides.values())
    if ended < 5:
        spells = count(ended, "finished spell")
        doubts.append(
            SparseDataWarning(f"With {spells} of one kind, {model.name} leans on its priors.")
        )
    reasons = model._objections(result._draws(), cycles)
    if missed := predictive.failures(checks):
        reasons.append(f"it does not reproduce {series(missed)}")
    if reasons:
        doubts.append(MisfitWarning(f"The data contradict {model.name}: {'; '.join(reasons)}."))
    return doubts
