"""Apply an estimator, a model or a user's function to a batch of records."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from upstate.data.arrays import Array
from upstate.data.results import ENDS, summarise
from upstate.errors import DataError
from upstate.models import Model
from upstate.models.candidates import as_model, exported
from upstate.models.fits import fitting
from upstate.validation.calibration.measures import Measure

_SIMULATED_DRAWS = 1000  # of a posterior, where its measure may take a simulation


def resolve(method: Any, measure: Measure) -> str | Model | Callable[..., Any]:
    """Return a method as an estimator's name, a model or a user's function.

    It raises if the name is unknown, or if a model cannot give the measure.
    """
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
    """Holds what every method is asked: a measure, its levels, and the sampler for models."""

    measure: Measure
    levels: tuple[float, ...]
    sampler: str

    @property
    def settings(self) -> dict[str, Any]:
        """Return the settings as a checkpoint keeps them. What an older one lacks is None."""
        measure = self.measure
        at, *times = measure.points.values() or [np.zeros(1)]
        settings = {"measure": measure.formula or measure.name, "at": at, "t": times or None}
        return settings | {"b": measure.b, "levels": self.levels, "sampler": self.sampler}

    def ask(
        self, method: Any, data: xr.Dataset, seeds: list[list[int]], errors: list[str]
    ) -> Array:
        """Apply a method to a batch, and return its intervals as (replicates, levels, points, 3).

        The last axis is estimate, lower and upper. `seeds` has one seed for each replicate. A
        replicate that raises is NaN, and its message is added to `errors`. The batch is halved
        until such a one stands alone, and always for a model or a function, which take one record
        at a time.
        """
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
            [self.ask(method, data.isel(replicate=part), seeds[part], errors) for part in parts]
        )

    def _answer(self, method: Any, data: xr.Dataset, seed: list[int]) -> Array:
        """Apply a method at each level, and return estimate, lower and upper along a last axis.

        An estimator's name is run on the whole batch. A model, fitted with `seed`, or a user's
        function is run on the first record alone.
        """
        if isinstance(method, str):
            results = self.measure.estimated(data, method, self.levels)
            return np.stack([_ends(result) for result in results], axis=1)
        record = data.isel(replicate=0, drop=True)
        if isinstance(method, Model):
            rng = np.random.default_rng(seed)
            fit = fitting.in_a_study(method, record, self.sampler, rng)
            simulated = "t" in self.measure.points
            params = fit.params(_SIMULATED_DRAWS if simulated else None)
            draws = self.measure.under(fit.model, params, fit.record, rng).T
            return np.array(
                [np.stack(summarise(draws, level)[:3], axis=-1) for level in self.levels]
            )
        if takes_level(method):
            return np.array([_ends(method(record, level=level)) for level in self.levels])
        return _ends(method(record))


def takes_level(function: Callable[..., Any]) -> bool:
    """Tell whether a user's function has an argument called `level`."""
    return "level" in inspect.signature(function).parameters


def _ends(result: Any) -> Array:
    """Return a method's result as an array with estimate, lower and upper along a last axis.

    The result is a Dataset, a dict or a tuple. A bare (lower, upper) gets an estimate of NaN.
    """
    if isinstance(result, xr.Dataset | dict):
        result = [result[name] for name in ENDS]
    parts = [np.asarray(part, float) for part in result]
    if len(parts) not in (2, 3):
        raise TypeError(
            "an interval function must return (lower, upper) or (estimate, lower, upper)"
        )
    if len(parts) == 2:
        parts.insert(0, np.full_like(parts[0], np.nan))
    return np.stack(parts, axis=-1)
