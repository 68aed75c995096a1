"""Apply an estimator, a model or a user's function to a batch of records."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from upstate.data.arrays import Array
from upstate.data.results import summarise
from upstate.errors import DataError
from upstate.models import Model
from upstate.models.candidates import as_model, exported
from upstate.models.fits import fitting
from upstate.validation.calibration.measures import Measure

_SIMULATED_DRAWS = 1000  # of a posterior, where its measure may take a simulation


def resolve(method: Any, measure: Measure) -> str | Model | Callable[..., Any]:
    if isinstance(method, str) and method in measure.methods:
        return method
    models = exported() if measure.follows_from_a_model else {}
    if isinstance(method, str) and method.casefold() not in map(str.casefold, models):
        options = ", ".join([*measure.methods, *models]) or "your own functions"
        raise DataError(f"For {measure.name}, a method must be one of {options}; got {method!r}.")
    if callable(method) and not isinstance(method, type):
        return method
    if not models:
        raise DataError(
            f"A model cannot know what {measure.name} is. Give the measure as a function of its "
            "parameters."
        )
    return as_model(method)


@dataclass(frozen=True)
class Question:
    """What every method is asked."""

    measure: Measure
    levels: tuple[float, ...]
    sampler: str

    @property
    def settings(self) -> dict[str, Any]:
        """As a checkpoint keeps them. What an older one lacks is None."""
        measure = self.measure
        at, *times = measure.points.values() or [np.zeros(1)]
        own = {"measure": measure.formula or measure.name, "at": at, "t": times or None}
        return own | {"b": measure.b, "levels": self.levels, "sampler": self.sampler}

    def ask(
        self, method: Any, data: xr.Dataset, seeds: list[list[int]], errors: list[str]
    ) -> Array:
        """Estimate, lower and upper: (replicates, levels, points, 3). NaN where it failed."""
        if len(seeds) == 1 or isinstance(method, str):
            try:
                return self._answer(method, data, seeds[0]).reshape(
                    len(seeds), len(self.levels), self.measure.size, 3
                )
            except Exception as error:  # counted and reported, and must not end the study
                if len(seeds) == 1:
                    errors.append(f"{type(error).__name__}: {error}")
                    return np.full((1, len(self.levels), self.measure.size, 3), np.nan)
        half = len(seeds) // 2
        parts = (slice(half), slice(half, None))
        return np.concatenate(
            [self.ask(method, data.isel(replicate=p), seeds[p], errors) for p in parts]
        )

    def _answer(self, method: Any, data: xr.Dataset, seed: list[int]) -> Array:
        if isinstance(method, str):
            results = self.measure.estimated(data, method, self.levels)
            return np.stack([_ends(result) for result in results], axis=1)
        one = data.isel(replicate=0, drop=True)
        if isinstance(method, Model):
            rng = np.random.default_rng(seed)
            fit = fitting.in_a_study(method, one, self.sampler, rng)
            simulated = "t" in self.measure.points
            params = fit.params(_SIMULATED_DRAWS if simulated else None)
            draws = self.measure.under(fit.model, params, fit.record, rng).T
            return np.array(
                [np.stack(summarise(draws, level)[:3], axis=-1) for level in self.levels]
            )
        if takes_level(method):
            return np.array([_ends(method(one, level=level)) for level in self.levels])
        return _ends(method(one))


def takes_level(function: Callable[..., Any]) -> bool:
    return "level" in inspect.signature(function).parameters


def _ends(result: Any) -> Array:
    if isinstance(result, xr.Dataset | dict):
        result = [result[name] for name in ("estimate", "lower", "upper")]
    parts = [np.asarray(part, float) for part in result]
    if len(parts) not in (2, 3):
        raise TypeError(
            "an interval function must return (lower, upper) or (estimate, lower, upper)"
        )
    return np.stack([np.full_like(parts[0], np.nan)] * (3 - len(parts)) + parts, axis=-1)
