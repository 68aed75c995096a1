"""Apply an estimator, a model or a user's function to a batch of records."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from upstate import estimators
from upstate.data.arrays import Array
from upstate.data.record import Record
from upstate.data.results import summarise
from upstate.errors import DataError
from upstate.estimators.limiting import METHODS
from upstate.models import Model
from upstate.models.candidates import as_model, exported
from upstate.models.fits import fitting

_TRANSIENT = ("auto", "paper", "marshall_olkin", "markov")
_LONG_RUN = ("limiting_availability", "interval_reliability")
MEASURES = {
    "limiting_availability": METHODS,
    "interval_reliability": METHODS[:3],
    "point_availability": _TRANSIENT,
    "average_availability": _TRANSIENT,
}


def resolve(method: Any, measure: str) -> str | Model | Callable[..., Any]:
    if isinstance(method, str) and method in MEASURES[measure]:
        return method
    if isinstance(method, str) and method.casefold() not in map(str.casefold, exported()):
        options = ", ".join([*MEASURES[measure], *exported()])
        raise DataError(f"For {measure}, a method's name must be one of {options}; got {method!r}.")
    return method if callable(method) and not isinstance(method, type) else as_model(method)


@dataclass(frozen=True)
class Question:
    """What every method is asked."""

    measure: str
    at: Array
    levels: tuple[float, ...]
    sampler: str

    def ask(
        self, method: Any, data: xr.Dataset, seeds: list[list[int]], errors: list[str]
    ) -> Array:
        """Estimate, lower and upper: (replicates, levels, points, 3). NaN where it failed."""
        if len(seeds) == 1 or isinstance(method, str):
            try:
                return self._answer(method, data, seeds[0]).reshape(
                    len(seeds), len(self.levels), len(self.at), 3
                )
            except Exception as error:  # counted and reported, and must not end the study
                if len(seeds) == 1:
                    errors.append(f"{type(error).__name__}: {error}")
                    return np.full((1, len(self.levels), len(self.at), 3), np.nan)
        half = len(seeds) // 2
        parts = (slice(half), slice(half, None))
        return np.concatenate(
            [self.ask(method, data.isel(replicate=p), seeds[p], errors) for p in parts]
        )

    def _answer(self, method: Any, data: xr.Dataset, seed: list[int]) -> Array:
        if isinstance(method, str):
            points = () if self.measure == "limiting_availability" else (self.at,)
            estimator = getattr(estimators, self.measure)
            # The truth is that of spells that run their full length, however many are stopped.
            offered = method in METHODS[:3] and self.measure in _LONG_RUN
            record = Record.of(data)
            if offered and record.batch.any_censored:
                estimator = partial(estimator, estimator="product_limit")
            return np.stack(
                [_ends(estimator(record, *points, method, level)) for level in self.levels], axis=1
            )
        one = data.isel(replicate=0, drop=True)
        if isinstance(method, Model):
            rng = np.random.default_rng(seed)
            fit = fitting.in_a_study(method, one, self.sampler, rng)
            if self.measure == "limiting_availability":
                draws = fit.posterior["availability"].values.reshape(1, -1)
            else:
                draws = fit.draws_of(self.measure, self.at, seed=rng)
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
