"""Fit a model, and say when its draws or the model itself cannot be trusted."""

import copy
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from upstate import compat
from upstate.data.arrays import Array
from upstate.data.phrases import count, percent, series
from upstate.data.record import Record, RecordLike
from upstate.data.record.cycle_times import in_order_of_time
from upstate.data.record.cycles import Cycles, require_cycles
from upstate.errors import (
    ConvergenceWarning,
    MisfitWarning,
    SparseDataWarning,
    UpstateWarning,
    check_count,
    choose,
    warn,
)
from upstate.inference import annealing, sampling, sequential
from upstate.inference.posterior import Posterior
from upstate.inference.weights import MOST_PARETO_K
from upstate.models.base.protocol import Process, cycles_for, priors_of
from upstate.models.fits import groups, predictive, sensitivity
from upstate.models.fits.fit import Fit
from upstate.models.simulation.windows import opens_midway
from upstate.probability.arrays import Seed
from upstate.probability.priors import Prior
from upstate.probability.transforms import Transform

M = TypeVar("M", bound=Process)
_UNSTEADY = 1.5  # times the error wanted. With the default draws, seeds then differ by ¼ of a width
_MOST_R_HAT = 1.01
_LEAST_IMPORTANCE_DRAWS = 100  # effective ones, below which a fit warns
_LEAST_FINISHED = 5  # spells of each kind, below which a fit leans on its priors
_ENOUGH_TO_COMPARE = 30  # finished spells, from which a fleet's share of time up tests a fit


def with_all_priors(model: M, record: Cycles, unit: str) -> M:
    """Return a copy of the model with its settings and every prior fixed for this record.

    The priors are in the record's `unit`, and no longer depend on a record.
    """
    fixed = copy.copy(model.for_record(record, inferring=True))
    fixed.priors = priors_of(fixed, record, unit)
    return fixed


def for_data(model: M, data: RecordLike) -> M:
    """Return a copy of the model with its settings and every prior fixed for these data."""
    full = Record.of(data)
    return with_all_priors(model, cycles_for(model, full), full.unit)


def _priors_by_part(model: Process) -> list[dict[str, Prior]]:
    """Return the model's priors by name, in one dict for each group that is sampled apart."""
    return [
        {name: model.priors[name] for name in names} for names in model.parts(list(model.priors))
    ]


def fit(
    model: M,
    data: RecordLike,
    sampler: str,
    seed: Seed,
    draws: int = 1000,
    chains: int = 4,
    tune: int = 500,
    progressbar: bool = False,
    check: bool = True,
    fallback: bool = True,
) -> Fit[M]:
    """Sample a model's posterior for a record, raise any warnings about it, and return the fit.

    The first arguments are those of `Model.fit`. Without `check`, the model is not tested against
    the record. Without `fallback`, importance draws are kept even if their checks fail.
    """
    choose("sampler", sampler, ("nuts", "importance"))
    size = check_count("draws", draws, 10) * check_count("chains", chains)
    check_count("tune", tune)
    full = Record.of(data)
    record, rng = cycles_for(model, full), np.random.default_rng(seed)
    require_cycles(record)
    no_outage = record.repairs is not None and not record.down.present.any()
    repairs_unknown = no_outage and "mean_down" not in model.priors
    model = with_all_priors(model, record, full.unit)
    parts = [Posterior(model, record, priors) for priors in _priors_by_part(model)]
    values, stats, diagnostics, proposals = sampling.sample(
        parts,
        sampler,
        rng,
        draws=draws,
        chains=chains,
        tune=tune,
        progressbar=progressbar,
        fallback=fallback,
    )
    posterior = groups.of_parameters(model, record, values, chains)
    if repairs_unknown:
        diagnostics["repairs_unknown"] = True
    result = Fit(model, full, posterior, stats, diagnostics, warnings=())
    if stats is not None:
        r_hat, effective = compat.chain_diagnostics(posterior)
        divergences = int(stats["diverging"].sum())
        diagnostics |= {"r_hat": r_hat, "effective_draws": effective, "divergences": divergences}
    result.proposals = proposals
    doubts = sampling_doubts(model.name, diagnostics, size)
    if check:
        doubts += model_doubts(result, _quick_checks(result, rng))
    result.warnings = tuple(doubts)
    for doubt in doubts:
        warn(doubt)
    return result


def in_a_study(model: M, data: xr.Dataset, sampler: str, rng: np.random.Generator) -> Fit[M]:
    """Return one of many fits, whose doubts no one reads. NUTS is no surer among several modes."""
    return fit(model, data, sampler, rng, draws=400, check=False, fallback=not model.multimodal)


def starting_places(model: Process, record: Cycles) -> tuple[dict[str, Transform], list[str]]:
    """Return transforms whose 0 is a plausible point, and whose unit is about the prior's spread.

    Chains that start within a unit of it are far enough apart for R-hat to see a second mode. Also
    returns the means whose locations are meant.
    """
    places, located = {}, []
    for priors in _priors_by_part(model):
        part = Posterior(model, record, priors)
        usual: dict[str, Any] = part.transforms
        start = part.constrain(part.start()[:, None])[0]
        start |= {name: start[name] / np.exp(by) for name, by in part.offsets(start).items()}
        for name, transform in usual.items():
            centre = transform.centre + transform.spread * transform.free(start[name]).item()
            places[name] = replace(transform, centre=centre)
        located += part.located
    return places, located


def one_step_scores(
    result: Fit, first: int, rng: np.random.Generator, draws: int = 1500, rough: bool = False
) -> tuple[Array, float]:
    """Return each cycle's predictive log-probability given those before it, after the `first` few.

    A fleet's cycles are taken in the order in which they began. Also returns the effective draws
    behind the scores' sum.
    """
    parts = _priors_by_part(result.model)
    proposals: list[Any] = result.proposals or [None] * len(parts)  # type: ignore[list-item]
    order = in_order_of_time(result.record)
    by_part = [
        sequential.one_step_scores(
            result.model, result.record, priors, order, first, rng, proposal, draws, rough
        )
        for priors, proposal in zip(parts, proposals, strict=True)
    ]
    return np.sum([scores for scores, _ in by_part], axis=0), min(size for _, size in by_part)


def sampling_doubts(name: str, diagnostics: dict[str, Any], size: int) -> list[UpstateWarning]:
    """Return one warning that lists what is wrong with a sampler's diagnostics, or an empty list.

    `name` is the model's, and `size` is the number of draws.
    """
    problems = []
    if diagnostics.get("divergences"):
        problems.append(f"{diagnostics['divergences']} of {size} draws diverged")
    if diagnostics.get("r_hat", 1) > _MOST_R_HAT:
        problems.append(f"R-hat reaches {diagnostics['r_hat']:.3f}")
    if diagnostics["sampler"] == "importance" and diagnostics["pareto_k"] > MOST_PARETO_K:
        problems.append(f"Pareto k is {diagnostics['pareto_k']:.2f}")
    wanted = annealing.limit_error_wanted(sampling.EFFECTIVE_SHARE * size)
    error = diagnostics.get("limit_error", 0)
    if error > _UNSTEADY * wanted:
        problems.append(f"the limits of its intervals are uncertain by {error:.0%} of their width")
    by_nuts = diagnostics["sampler"] == "nuts"
    least = sampling.LEAST_EFFECTIVE if by_nuts else _LEAST_IMPORTANCE_DRAWS
    if not diagnostics["effective_draws"] >= least:
        problems.append(f"the effective draws are only {diagnostics['effective_draws']:.0f}")
    advice = "Take more draws, or use firmer priors or a simpler model."
    return [ConvergenceWarning(f"{name}: {' and '.join(problems)}. {advice}")] if problems else []


def _quick_checks(result: Fit, rng: np.random.Generator) -> xr.Dataset:
    """Return predictive checks on a few simulated records, or on many if those find something."""
    glance = result.predictive_checks(40, rng)
    return result.predictive_checks(500, rng) if np.any(np.abs(glance["z"]) > 2.8) else glance


def model_doubts(result: Fit, checks: xr.Dataset) -> list[UpstateWarning]:
    """Return warnings that a fit has too few data, is contradicted by them, or hangs on its priors.

    `checks` are its predictive checks. The priors are looked at only if nothing graver is found.
    """
    model, record = result.model, result.record
    doubts: list[UpstateWarning] = []
    ended = min(int(spells.end_seen.sum()) for spells in record.sides.values())
    if ended < _LEAST_FINISHED:
        spells = count(ended, "finished spell")
        doubts.append(
            SparseDataWarning(f"With {spells} of one kind, {model.name} leans on its priors.")
        )
    reasons = model.objections(result.params(), record)
    if len(record.starts) > 1 and opens_midway(record) and ended >= _ENOUGH_TO_COMPARE:
        # Over many systems in a window, the share of time up is close to availability, unbiased.
        seen = record.up.length.sum() / (record.up.length + record.down.length).sum()
        low, high = np.quantile(result.posterior["availability"], [0.005, 0.995])
        if not low <= seen <= high:
            reasons.append(f"its interval misses the availability that was seen, {percent(seen)}")
    if missed := predictive.failures(checks):
        reasons.append(f"it does not reproduce {series(missed)}")
    if reasons:
        doubts.append(MisfitWarning(f"The data contradict {model.name}: {'; '.join(reasons)}."))
    if doubts:
        return doubts
    prior_doubt = sensitivity.doubt(model.name, result.prior_sensitivity())
    return [prior_doubt] if prior_doubt else []
