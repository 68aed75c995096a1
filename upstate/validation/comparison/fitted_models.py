"""The models of a comparison: fitted, checked, ranked and mixed."""

from collections.abc import Iterable, Mapping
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
_MOST_CYCLES_FOR_PEAKS = 10_000  # with more, a search for a posterior's peaks takes as long
_SLOW = (
    "Not fitted by default, since with so many cycles it would take far longer than all the rest. "
    "Name it to have it fitted."
)
# Draws in each of four chains. A first look is enough to reject a model.
_FIRST_LOOK, _LEAST_DRAWS, _MOST_DRAWS = 100, 250, 1000
_DRAWS_TIMES_CYCLES = 10**6  # which sets the draws between those limits
# Draws for a score, at each of several lengths of the record. Several peaks need more, if cheap.
_SCORE_DRAWS, _MOST_SCORE_DRAWS, _SCORE_DRAWS_TIMES_CYCLES = 200, 600, 4e6
_LEAST_EFFECTIVE = 50  # draws behind a score, below which it gets a note


@dataclass(frozen=True)
class FittedModel:
    """Hold one model's fit, checks and scores. If it has no fit, its notes say why."""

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
        """Tell whether the record, a sample of it, or the comparison rejects the model."""
        return _has_misfit(self.warnings) or self.rejected_on_a_sample or bool(self.left_out)

    @property
    def warnings(self) -> tuple[UpstateWarning, ...]:
        """Return the fit's warnings, or none if there is no fit."""
        return self.fit.warnings if self.fit else ()

    @property
    def needs_nuts(self) -> bool:
        """Tell whether importance sampling failed, and NUTS is worth trying in its place.

        NUTS is slow, no surer among several modes, and of no use to a rejected model.
        """
        if self.fit is None or self.rejected or self.fit.model.multimodal:
            return False
        return bool(np.isnan(self.fit.log_marginal_likelihood))


@dataclass(frozen=True)
class _Fitter:
    """Fit, check and score models of one record, in the way that a comparison asks for."""

    record: Record
    sampler: str
    seed: int
    progressbar: bool
    systems_differ: bool
    """Whether the record shows that its systems differ."""

    def fit_unless_rejected(self, samples: list[screening.Sample], model: Model) -> FittedModel:
        """Fit a model without falling back to NUTS, unless a sample of the record rejects it."""
        if reason := screening.reason_to_reject(model, samples, self.seed):
            return FittedModel([reason], rejected_on_a_sample=True)
        return self.fit(model, fallback=False)

    def fit(self, model: Model, fallback: bool) -> FittedModel:
        """Return a model fitted, checked and scored, or else with a note of why that failed.

        With `fallback`, NUTS takes over where importance sampling will not do.
        """
        try:
            with collect_warnings():
                return self._fit_check_and_score(model, fallback)
        except DataError as error:
            return FittedModel([str(error)])
        except Exception as error:  # one model's failure is reported, and must not end the rest
            return FittedModel([f"It failed with {type(error).__name__}: {error}"])

    def _fit_check_and_score(self, model: Model, fallback: bool) -> FittedModel:
        """Fit a model roughly and check it, fit it in full unless rejected, and score it."""
        # A stream for each model, so that its result does not depend on which others run.
        rng = np.random.default_rng([self.seed, *model.name.encode()])

        def fit_with(draws: int) -> Fit:
            return fitting.fit(
                model,
                self.record,
                self.sampler,
                rng,
                draws,
                progressbar=self.progressbar,
                check=False,
                fallback=fallback,
            )

        draws = _MOST_DRAWS if fallback else _draws(model, self.record.batch.size)
        # The models that let systems differ are slow to fit, and are seldom rejected.
        first_draws = draws if fallback or model.systems_differ else _FIRST_LOOK
        too_plain = self.systems_differ and not model.systems_differ

        fit = fit_with(first_draws)
        checks = screening.checks(fit, rng, already_rejected=too_plain)
        doubts = tuple(fitting.model_doubts(fit, checks))
        rejected = _has_misfit(doubts) or too_plain
        if not rejected and first_draws != draws:
            fit = fit_with(draws)
        fit.warnings += doubts

        scores, notes = _scores(fit, rng, rough=rejected and not model.systems_differ)
        left_out = []
        if too_plain and not _has_misfit(doubts):
            left_out.append(
                f"{model.name} takes the systems to be alike, and the record shows otherwise."
            )
        return FittedModel(notes, fit, checks, scores, left_out=tuple(left_out))


def _has_misfit(doubts: Iterable[UpstateWarning]) -> bool:
    """Tell whether any of these warnings says that the record contradicts the model."""
    return any(isinstance(doubt, MisfitWarning) for doubt in doubts)


def _draws(model: Model, cycles: int) -> int:
    """Return how many draws each of four chains gets, for a record of so many cycles.

    A long record gets fewer, since its intervals are narrow, and so is their error.
    """
    if model.systems_differ:
        return _LEAST_DRAWS
    return int(np.clip(_DRAWS_TIMES_CYCLES // cycles, _LEAST_DRAWS, _MOST_DRAWS))


def _scores(fit: Fit, rng: np.random.Generator, rough: bool) -> tuple[Array | None, list[str]]:
    """Return the later cycles' log-probabilities, each given those before it, and notes on them.

    There are no scores if the record is too short, or if any is not finite. `rough` ones are
    quicker, and good only in their sum.
    """
    cycles = fit.record.size
    if cycles < ranking.LEAST_CYCLES:
        return None, []
    draws = _SCORE_DRAWS
    if fit.model.multimodal:
        draws = int(np.clip(_SCORE_DRAWS_TIMES_CYCLES / cycles, _SCORE_DRAWS, _MOST_SCORE_DRAWS))
    first = ranking.first_scored(cycles)
    scores, effective = fitting.one_step_scores(fit, first, rng, draws, rough)
    notes = [] if effective >= _LEAST_EFFECTIVE else ["Its score rests on few effective draws."]
    return scores if np.isfinite(scores).all() else None, notes


@dataclass(frozen=True)
class FittedModels:
    """Hold a comparison's models by name, and rank and mix those that were fitted."""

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
        """Fit and check these models or, if none are named, the default ones that suit the record.

        Where `systems_differ`, the models that take them to be alike are rejected.
        """
        by_name = _by_name(models, cycles)
        results = _not_to_be_fitted(by_name, cycles) if models is None else {}
        waiting = {name: model for name, model in by_name.items() if name not in results}
        fitter = _Fitter(record, sampler, seed, progressbar, systems_differ)
        if sampler == "importance":
            samples = screening.samples(record, seed) if models is None else []
            results |= _fit_side_by_side(fitter, waiting, samples)
            waiting = {name: model for name, model in waiting.items() if results[name].needs_nuts}
        # NUTS stays in this thread, where Ctrl-C can reach it.
        results |= {name: fitter.fit(model, fallback=True) for name, model in waiting.items()}
        return cls({name: results[name] for name in by_name})

    def without_those_outside(self, interval: xr.Dataset, level: float) -> "FittedModels":
        """Return the models with those rejected whose interval does not meet this model-free one.

        A family can match the bulk of the times and still put their mean far off, in a tail that
        the record never reached.
        """
        models = dict(self.each)
        for name, fit in self.fits.items():
            posterior = summarise(fit.posterior["availability"].values.ravel(), max(level, 0.95))
            if posterior.upper < interval["lower"] or posterior.lower > interval["upper"]:
                reason = f"The interval of {name} does not meet the default one."
                models[name] = replace(models[name], left_out=(*models[name].left_out, reason))
        return FittedModels(models)

    def best_with(self, measure: str) -> Fit | None:
        """Return the best fit that has this measure and is not rejected, if there is one."""
        return next((fit for fit in self.accepted.values() if measure in fit.model.measures), None)

    @cached_property
    def ranking(self) -> xr.Dataset:
        """Return the table of all the models, best first, with their scores, weights and notes."""
        scores, notes, rejected = {}, {}, {}
        for name, model in self.each.items():
            if model.scores is not None:
                scores[name] = model.scores
            notes[name] = " ".join([*map(str, model.warnings), *model.left_out, *model.notes])
            rejected[name] = model.rejected
        return ranking.rank(scores, notes, rejected)

    @cached_property
    def fits(self) -> dict[str, Fit]:
        """Return the fits by name, best first, without the models that have none."""
        ranked = ((name, self.each[name].fit) for name in self.ranking["model"].values.tolist())
        return {name: fit for name, fit in ranked if fit is not None}

    @cached_property
    def accepted(self) -> dict[str, Fit]:
        """Return the fits that are not rejected, by name, best first."""
        return {name: fit for name, fit in self.fits.items() if not self.each[name].rejected}

    @cached_property
    def best(self) -> str | None:
        """Return the name of the best ranked model that is not rejected, if there is one."""
        return next((name for name in self.accepted if self.each[name].scores is not None), None)

    @cached_property
    def close(self) -> list[str]:
        """Name the other accepted models that score within two standard errors of the best."""
        names = []
        for name in self.accepted:
            scores = self.each[name].scores
            if scores is None or name == self.best:
                continue
            behind = self.each[str(self.best)].scores - scores  # for each cycle
            if behind.sum() <= 2 * np.sqrt(len(behind)) * behind.std(ddof=1):
                names.append(name)
        return names

    @cached_property
    def weights(self) -> dict[str, float]:
        """Return each accepted model's weight: by stacking or, if none was ranked, equal."""
        if self.best is None:
            return {name: 1 / len(self.accepted) for name in self.accepted}
        return {name: float(self.ranking["weight"].sel(model=name)) for name in self.accepted}

    @cached_property
    def predictive(self) -> xr.Dataset:
        """Return every fit's predictive checks, joined along `model`."""
        if not self.fits:
            return xr.Dataset()
        tables: list[Any] = [self.each[name].checks for name in self.fits]
        joined = xr.concat(tables, "model", join="outer", fill_value={"rejected": False})
        return joined.assign_coords(model=list(self.fits))

    @cached_property
    def average(self) -> Array:
        """Return draws of availability from the accepted models, mixed by their weights."""
        draws = {k: fit.posterior["availability"].values.ravel() for k, fit in self.fits.items()}
        return mix(draws, self.weights)

    def beside(self, intervals: xr.Dataset, level: float) -> xr.Dataset:
        """Return the estimators' `intervals` for availability, followed by those of the models.

        Along `method`, a model with no fit has a note in place of an interval. The models' average
        comes last, and the coordinate `kind` tells confidence intervals from posterior ones.
        """
        results: dict[str, xr.Dataset | str] = {}
        for name, note in self.ranking["note"].to_series().items():
            if name not in self.fits:
                results[name] = note
                continue
            with collect_warnings() as raised:
                results[name] = posterior = self.fits[name].limiting_availability(level)
            if raised:
                add_notes(posterior, *map(str, raised))
        if self.weights:
            results[AVERAGE] = from_draws(self.average, {}, "limiting_availability", AVERAGE, level)
        elif self.fits:
            results[AVERAGE] = "The record rejects every model."
        kinds = ["confidence"] * intervals.sizes["method"] + ["posterior"] * len(results)
        tables = [intervals, side_by_side("method", results)] if results else [intervals]
        return xr.concat(tables, "method").assign_coords(kind=("method", kinds))


def _fit_side_by_side(
    fitter: _Fitter, models: dict[str, Model], samples: list[screening.Sample]
) -> dict[str, FittedModel]:
    """Fit the models on all cores, the slowest first, unless one of the `samples` rejects them."""

    def slowness(name: str) -> tuple[bool, int]:
        return models[name].systems_differ, len(models[name].ranges)

    slowest_first = sorted(models, key=slowness, reverse=True)
    if pools.can_fork() and len(models) > 1:
        compiled.start()
    jobs = {k: partial(fitter.fit_unless_rejected, samples, models[k]) for k in slowest_first}
    bar = progress.bar("Fitting models", len(jobs), fitter.progressbar)
    return cores.call_each(jobs, pools.forks_or(pools.THREADS), bar)


def _not_to_be_fitted(models: dict[str, Model], record: Cycles) -> dict[str, FittedModel]:
    """Return a note for each default model that does not suit the record, or would be slow."""
    unfitted = {}
    for name, model in models.items():
        if reason := _reason_to_skip(model, record):
            unfitted[name] = FittedModel([reason])
        elif _is_slow(model, record):
            unfitted[name] = FittedModel([_SLOW], put_off=True)
    return unfitted


def _reason_to_skip(model: Model, record: Cycles) -> str:
    """Return why a model is not fitted to this record unless it is named, or "" if it is."""
    if len(record.starts) < model.least_systems:
        return "It is for a fleet."
    if record.size > _MOST_CYCLES:
        return f"Not fitted by default past {_MOST_CYCLES:,} cycles. Name it to have it fitted."
    if min(spells.end_seen.sum() for spells in record.sides.values()) < LEAST_OUTAGES:
        return f"With fewer than {LEAST_OUTAGES} finished outages, it would repeat its priors."
    return ""


def _is_slow(model: Model, record: Cycles) -> bool:
    """Tell whether a model would take far longer to fit to this record than all the others.

    `Fleet` is worth any wait if it has covariates, since it gives their effects.
    """
    if not isinstance(model, Fleet):
        return model.multimodal and record.size > _MOST_CYCLES_FOR_PEAKS
    if model.covariates:
        return False
    return sum(Effects(spells, record).work for spells in record.sides.values()) > _MOST_WORK


def _by_name(models: Any, record: Cycles) -> dict[str, Model]:
    """Return the models by label, from one, several, a mapping, or None for the default ones."""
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
