"""The models that compete on one record: fitted, checked, ranked and mixed."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from upstate.data.cycles import Array, Cycles
from upstate.data.results import from_draws, summarise
from upstate.data.units import SECONDS
from upstate.errors import DataError, MisfitWarning, collect_warnings
from upstate.estimators.limiting import METHODS
from upstate.estimators.summary import side_by_side
from upstate.models import Fit, Model, fitting
from upstate.models.fitting import one_step_scores
from upstate.validation import ranking
from upstate.validation.calibration import calibrate
from upstate.validation.candidates import as_model, exported, named
from upstate.validation.measures import AVERAGE, mix
from upstate.validation.studies.workers import progress

_MOST_CYCLES = 10_000


class Field:
    def __init__(
        self,
        data: xr.Dataset,
        cycles: Cycles,
        models: Iterable[Any] | Mapping[str, Any] | None,
        sampler: str,
        seed: int,
        progressbar: bool,
    ) -> None:
        self.data, self.cycles, self.seed = data, cycles, seed
        self.fits: dict[str, Fit] = {}
        self._scores: dict[str, Array] = {}
        self._checks: dict[str, xr.Dataset] = {}
        self._rejected: dict[str, bool] = {}
        self._notes: dict[str, str] = {}
        entrants = _entrants(models)
        with progress(
            "Fitting models", len(entrants), progressbar and sampler != "nuts"
        ) as advance:
            for name, model in entrants.items():
                if models is None and cycles.size > _MOST_CYCLES:
                    self._notes[name] = (
                        f"Not fitted by default past {_MOST_CYCLES:,} cycles. Name it to have "
                        "it fitted."
                    )
                else:
                    self._enter(name, model, sampler, progressbar and sampler == "nuts")
                advance(1)
        self.ranking = ranking.rank(self._scores, self._notes, self._rejected)
        self.fits = {
            name: self.fits[name]
            for name in self.ranking["model"].values.tolist()
            if name in self.fits
        }
        self.best = next((name for name in self.fits if name in self._scores), None)
        ranked = {name: float(self.ranking["weight"].sel(model=name)) for name in self._scores}
        self.weights = ranked or {name: 1 / len(self.fits) for name in self.fits}
        """Stacking weights or, where no model could be ranked, equal ones."""

    def _enter(self, name: str, model: Model, sampler: str, progressbar: bool) -> None:
        # A stream for each model, so that its result does not depend on which others run.
        rng = np.random.default_rng([self.seed, *model.name.encode()])
        notes = []
        try:
            with collect_warnings():
                fit = fitting.fit(
                    model, self.data, sampler, rng, progressbar=progressbar, check=False
                )
                self._checks[name] = fit.predictive_checks(seed=rng)
                fit.warnings += tuple(fitting.model_doubts(fit, self._checks[name]))
                if self.cycles.size >= ranking.LEAST_CYCLES:
                    scores, effective = one_step_scores(
                        fit, ranking.first_scored(self.cycles.size), rng
                    )
                    if np.isfinite(scores).all():
                        self._scores[name] = scores
                    if not effective >= 50:
                        notes.append("Its score rests on few effective draws.")
        except Exception as error:  # one model's failure is reported, and must not end the rest
            failed = (
                "" if isinstance(error, DataError) else f"It failed with {type(error).__name__}: "
            )
            self._notes[name] = f"{failed}{error}"
            self._checks.pop(name, None)
            return
        self.fits[name] = fit
        self._rejected[name] = any(isinstance(doubt, MisfitWarning) for doubt in fit.warnings)
        self._notes[name] = " ".join([*map(str, fit.warnings), *notes])

    def reject_those_outside(self, interval: xr.Dataset, level: float) -> None:
        """Reject a model whose interval does not meet one that needs no model.

        A family can match the bulk of the times and still put their mean far off, in a tail that
        the record never reached.
        """
        for name, fit in self.fits.items():
            own = summarise(fit.posterior["availability"].values.ravel(), max(level, 0.95))
            if own.upper < interval["lower"] or own.lower > interval["upper"]:
                doubt = MisfitWarning(f"The interval of {name} does not meet the default one.")
                fit.warnings += (doubt,)
                self._rejected[name] = True
                self._notes[name] = f"{self._notes[name]} {doubt}".strip()
        self.ranking = ranking.rank(self._scores, self._notes, self._rejected)

    @cached_property
    def predictive(self) -> xr.Dataset:
        if not self._checks:
            return xr.Dataset()
        return xr.concat([self._checks[name] for name in self.fits], "model").assign_coords(
            model=list(self.fits)
        )

    @cached_property
    def average(self) -> Array:
        return mix(
            {n: fit.posterior["availability"].values.ravel() for n, fit in self.fits.items()},
            self.weights,
        )

    def beside(self, intervals: xr.Dataset, level: float) -> xr.Dataset:
        """The estimators' intervals, then the models'."""
        results: dict[str, xr.Dataset | str] = {
            name: self.fits[name].limiting_availability(level)
            if name in self.fits
            else self._notes[name]
            for name in self.ranking["model"].values.tolist()
        }
        if self.weights:
            results[AVERAGE] = from_draws(self.average, {}, "limiting_availability", AVERAGE, level)
        kinds = ["confidence"] * intervals.sizes["method"] + ["posterior"] * len(results)
        both = (
            xr.concat([intervals, side_by_side("method", results)], "method")
            if results
            else intervals
        )
        return both.assign_coords(kind=("method", kinds))

    def calibration(self, replicates: int, level: float) -> xr.Dataset:
        # Simulated systems start new, which will not do for windows that cut many spells.
        cut = np.sum(self.cycles.up.present & (self.cycles.up.cut > 0))
        if self.best is not None and replicates and cut <= max(0.1 * self.cycles.size, 2):
            with suppress(DataError):  # as when a wearing system's cycles never fill the window
                study = calibrate(
                    self.fits[self.best],
                    methods=METHODS if self.cycles.all_complete else METHODS[:4],
                    replicates=replicates,
                    seed=self.seed,
                    level=level,
                    progressbar=False,
                )
                return study.isel(n=0)
        return xr.Dataset()

    def chances(self, target: float, period: float | None) -> dict[str, Any]:
        """Of meeting a target, in the long run and over the next period."""
        cycles, unit = self.cycles, self.data.attrs.get("time_unit", "")
        if period is None and unit in SECONDS:
            period = SECONDS["years"] / SECONDS[unit]
        period = (
            period or float(np.sum(cycles.up.length + cycles.down.length)) / len(cycles.starts) / 4
        )
        found = {"target": target, "period": period, "fleet": len(cycles.starts) > 1}
        if self.weights:
            found["long_run"] = float(np.mean(self.average >= target))
            chief = {name: weight for name, weight in self.weights.items() if weight >= 0.01}
            with suppress(DataError):  # the period holds too many cycles to simulate
                each = [
                    self.fits[name].target_probability(target, period, seed=self.seed)
                    for name in chief
                ]
                found["next_period"] = float(np.average(each, weights=list(chief.values())))
        return found


def _entrants(models: Any) -> dict[str, Model]:
    if models is None:
        models = exported().values()
    elif isinstance(models, Model | str | type):
        models = [models]
    if not isinstance(models, Mapping):
        models = list(map(as_model, models))
    entrants = {name: as_model(model) for name, model in named(models).items()}
    if clash := set(entrants) & {*METHODS, AVERAGE}:
        raise DataError(f"{clash.pop()!r} names an estimator. Give the model another label.")
    return entrants
