"""The models of a comparison: fitted, checked, ranked and mixed."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from upstate.data.arrays import Array
from upstate.data.notes import add_notes
from upstate.data.record import Record
from upstate.data.record.cycles import LEAST_OUTAGES, Cycles
from upstate.data.results import from_draws, summarise
from upstate.errors import DataError, MisfitWarning, UpstateWarning, collect_warnings
from upstate.estimators.limiting import METHODS
from upstate.estimators.summary import side_by_side
from upstate.inference import cores, pools, progress
from upstate.models import Fit, Fleet, Model
from upstate.models.candidates import as_model, by_default, named
from upstate.models.fits import fitting
from upstate.probability import compiled
from upstate.probability.effects import Effects
from upstate.validation.comparison import ranking, screening
from upstate.validation.comparison.measures import AVERAGE, mix

_MOST_CYCLES = 100_000
_MOST_WORK = 400_000  # terms of `Fleet`'s likelihood, with which its fit takes some 15 seconds
_SLOW = (
    "Not fitted by default, since with so many cycles on each system it would take far longer than "
    "all the rest. Name it to have it fitted."
)
_FIRST_LOOK, _LEAST_DRAWS = 100, 250  # in each of four chains


@dataclass(frozen=True)
class FittedModel:
    """It has no fit if it failed or does not apply, and its notes say why."""

    notes: list[str] = field(default_factory=list)
    fit: Fit | None = None
    checks: xr.Dataset | None = None
    scores: Array | None = None
    rejected_on_a_sample: bool = False
    put_off: bool = False
    """Whether it is left to be fitted when it is asked for, since that is slow."""
    left_out: tuple[str, ...] = ()
    """The comparison's own reasons to reject it, beside those in the fit's warnings."""

    @property
    def rejected(self) -> bool:
        misfit = any(isinstance(doubt, MisfitWarning) for doubt in self.warnings)
        return misfit or self.rejected_on_a_sample or bool(self.left_out)

    @property
    def warnings(self) -> tuple[UpstateWarning, ...]:
        return self.fit.warnings if self.fit else ()

    @property
    def needs_nuts(self) -> bool:
        """NUTS is slow, no surer among several modes, and of no use to a rejected model."""
        if self.fit is None or self.rejected or self.fit.model.multimodal:
            return False
        return bool(np.isnan(self.fit.log_marginal_likelihood))


def _fit_and_check(
    record: Record,
    sampler: str,
    seed: int,
    progressbar: bool,
    systems_differ: bool,
    fallback: bool,
    model: Model,
) -> FittedModel:
    """A model that the record rejects keeps its row, but is spared most of the draws."""
    # A stream for each model, so that its result does not depend on which others run.
    rng, scores, notes = np.random.default_rng([seed, *model.name.encode()]), None, []
    fitted = partial(
        fitting.fit,
        model,
        record,
        sampler,
        rng,
        progressbar=progressbar,
        check=False,
        fallback=fallback,
    )
    size = record.batch.size
    draws = 1000 if fallback else _draws(model, size)
    # The models that let systems differ are slow to fit, and are seldom rejected.
    first = draws if fallback or model.systems_differ else _FIRST_LOOK
    too_plain = systems_differ and not model.systems_differ
    try:
        with collect_warnings():
            fit = fitted(first)
            checks = screening.checks(fit, rng, already_rejected=too_plain)
            doubts = tuple(fitting.model_doubts(fit, checks))
            misfit = any(isinstance(doubt, MisfitWarning) for doubt in doubts)
            rejected = misfit or too_plain
            fit = fit if rejected or first == draws else fitted(draws)
            fit.warnings += doubts
            if (size := fit.record.size) >= ranking.LEAST_CYCLES:
                rough = rejected and not model.systems_differ
                each = int(np.clip(4e6 / size, 200, 600)) if model.multimodal else 200
                scores, effective = fitting.one_step_scores(
                    fit, ranking.first_scored(size), rng, each, rough
                )
                scores = scores if np.isfinite(scores).all() else None
                notes += [] if effective >= 50 else ["Its score rests on few effective draws."]
    except Exception as error:  # one model's failure is reported, and must not end the rest
        failed = "" if isinstance(error, DataError) else f"It failed with {type(error).__name__}: "
        return FittedModel([f"{failed}{error}"])
    reason = f"{model.name} takes the systems to be alike, and the record shows otherwise."
    return FittedModel(notes, fit, checks, scores, left_out=(reason,) * (rejected and not misfit))


def _fit_unless_a_sample_rejects(
    samples: list[screening.Sample], seed: int, fit: Callable[[Model], FittedModel], model: Model
) -> FittedModel:
    reason = screening.reason_to_reject(model, samples, seed)
    return FittedModel([reason], rejected_on_a_sample=True) if reason else fit(model)


def _draws(model: Model, cycles: int) -> int:
    """In each of four chains. A long record's intervals are narrow, and so is their error."""
    return (
        _LEAST_DRAWS if model.systems_differ else int(np.clip(10**6 // cycles, _LEAST_DRAWS, 1000))
    )


@dataclass(frozen=True)
class FittedModels:
    each: dict[str, FittedModel]

    @classmethod
    def run(
        cls,
        record: Record,
        cycles: Cycles,
        models: Iterable[Any] | Mapping[str, Any] | None,
        sampler: str,
        seed: int,
        progressbar: bool,
        systems_differ: bool = False,
    ) -> "FittedModels":
        """Where `systems_differ`, the models that take them to be alike are rejected."""
        named_models = _by_name(models, cycles)
        skipped = (
            {k: _reason_to_skip(m, cycles) for k, m in named_models.items()}
            if models is None
            else {}
        )
        each = {name: FittedModel([skipped.get(name, "")]) for name in named_models}
        if models is None:
            slow = [k for k, m in named_models.items() if not skipped[k] and _is_slow(m, cycles)]
            each |= {name: FittedModel([_SLOW], put_off=True) for name in slow}
            skipped |= dict.fromkeys(slow, _SLOW)
        waiting = [name for name in named_models if not skipped.get(name)]
        fit = partial(_fit_and_check, record, sampler, seed, progressbar, systems_differ)
        if sampler == "importance":
            # The slowest first. NUTS stays in this thread, where Ctrl-C can reach it.
            waiting.sort(
                key=lambda k: (not named_models[k].systems_differ, not named_models[k].compiled)
            )
            if pools.can_fork() and len(waiting) > 1:
                compiled.start()
            samples = screening.samples(record, seed) if models is None else []
            first = partial(_fit_unless_a_sample_rejects, samples, seed, partial(fit, False))
            each |= cores.call_each(
                {name: partial(first, named_models[name]) for name in waiting},
                pools.forks_or(pools.THREADS),
                progress.bar("Fitting models", len(waiting), progressbar),
            )
            waiting = [name for name in waiting if each[name].needs_nuts]
        return cls(each | {name: fit(True, named_models[name]) for name in waiting})

    def without_those_outside(self, interval: xr.Dataset, level: float) -> "FittedModels":
        """Reject a model whose interval does not meet one that needs no model.

        A family can match the bulk of the times and still put their mean far off, in a tail that
        the record never reached.
        """
        reasons = {}
        for name, fit in self.fits.items():
            own = summarise(fit.posterior["availability"].values.ravel(), max(level, 0.95))
            if own.upper < interval["lower"] or own.lower > interval["upper"]:
                reasons[name] = f"The interval of {name} does not meet the default one."
        rejected = {
            name: replace(self.each[name], left_out=(*self.each[name].left_out, reason))
            for name, reason in reasons.items()
        }
        return FittedModels(self.each | rejected)

    def best_with(self, measure: str) -> Fit | None:
        """The best fit that has this measure and is not rejected."""
        return next((fit for fit in self.accepted.values() if measure in fit.model.measures), None)

    @cached_property
    def ranking(self) -> xr.Dataset:
        each = self.each.items()
        return ranking.rank(
            {name: e.scores for name, e in each if e.scores is not None},
            {k: " ".join([*map(str, e.warnings), *e.left_out, *e.notes]) for k, e in each},
            {name: one.rejected for name, one in each},
        )

    @cached_property
    def fits(self) -> dict[str, Fit]:
        """Best first."""
        ranked = ((name, self.each[name].fit) for name in self.ranking["model"].values.tolist())
        return {name: fit for name, fit in ranked if fit is not None}

    @cached_property
    def accepted(self) -> dict[str, Fit]:
        return {name: fit for name, fit in self.fits.items() if not self.each[name].rejected}

    @cached_property
    def best(self) -> str | None:
        """The best ranked model that the record does not reject."""
        return next((name for name in self.accepted if self.each[name].scores is not None), None)

    @cached_property
    def close(self) -> list[str]:
        """The other accepted models that score within two standard errors of the best."""
        scores = {k: s for k in self.accepted if (s := self.each[k].scores) is not None}
        behind = {k: scores[str(self.best)] - own for k, own in scores.items() if k != self.best}
        return [k for k, d in behind.items() if d.sum() <= 2 * np.sqrt(len(d)) * d.std(ddof=1)]

    @cached_property
    def weights(self) -> dict[str, float]:
        """Of the models that are not rejected: by stacking or, if none was ranked, equal."""
        if self.best is None:
            return {name: 1 / len(self.accepted) for name in self.accepted}
        return {name: float(self.ranking["weight"].sel(model=name)) for name in self.accepted}

    @cached_property
    def predictive(self) -> xr.Dataset:
        if not self.fits:
            return xr.Dataset()
        tables: list[Any] = [self.each[name].checks for name in self.fits]
        joined = xr.concat(tables, "model", join="outer", fill_value={"rejected": False})
        return joined.assign_coords(model=list(self.fits))

    @cached_property
    def average(self) -> Array:
        draws = {k: fit.posterior["availability"].values.ravel() for k, fit in self.fits.items()}
        return mix(draws, self.weights)

    def beside(self, intervals: xr.Dataset, level: float) -> xr.Dataset:
        """The estimators' intervals, then the models'."""
        results: dict[str, xr.Dataset | str] = {}
        for name, note in self.ranking["note"].to_series().items():
            with collect_warnings() as raised:
                own = self.fits[name].limiting_availability(level) if name in self.fits else note
            results[name] = own
            if raised:
                add_notes(own, *map(str, raised))
        if self.weights:
            results[AVERAGE] = from_draws(self.average, {}, "limiting_availability", AVERAGE, level)
        elif self.fits:
            results[AVERAGE] = "The record rejects every model."
        kinds = ["confidence"] * intervals.sizes["method"] + ["posterior"] * len(results)
        tables = [intervals, side_by_side("method", results)] if results else [intervals]
        return xr.concat(tables, "method").assign_coords(kind=("method", kinds))


def _reason_to_skip(model: Model, record: Cycles) -> str:
    """Why a model is not fitted unless it is named."""
    if len(record.starts) < model.least_systems:
        return "It is for a fleet."
    if record.size > _MOST_CYCLES:
        return f"Not fitted by default past {_MOST_CYCLES:,} cycles. Name it to have it fitted."
    if min(spells.end_seen.sum() for spells in record.sides.values()) < LEAST_OUTAGES:
        return f"With fewer than {LEAST_OUTAGES} finished outages, it would repeat its priors."
    return ""


def _is_slow(model: Model, record: Cycles) -> bool:
    """`Fleet` is worth any wait if it has covariates, since it gives their effects."""
    if not isinstance(model, Fleet) or model.covariates:
        return False
    return sum(Effects(spells, record).work for spells in record.sides.values()) > _MOST_WORK


def _by_name(models: Any, record: Cycles) -> dict[str, Model]:
    if models is None:
        models = by_default(record)
    elif isinstance(models, Model | str | type):
        models = [models]
    if not isinstance(models, Mapping):
        models = list(map(as_model, models))
    named_models = {name: as_model(model) for name, model in named(models).items()}
    if clash := set(named_models) & {*METHODS, AVERAGE}:
        raise DataError(f"{clash.pop()!r} names an estimator. Give the model another label.")
    return named_models
