"""The forecasters that a backtest sets side by side."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from upstate.data.arrays import Array
from upstate.errors import DataError
from upstate.forecasting.forecasters.recent import RecentPeriods
from upstate.forecasting.forecasters.resampled import ResampledCycles
from upstate.forecasting.outlook import Outlook
from upstate.forecasting.scoring import Trial
from upstate.models import Fit, Intensity, Model
from upstate.models.candidates import as_any_model, named
from upstate.models.intensity.fit import IntensityFit
from upstate.probability.priors import around

BASELINES = (RecentPeriods.name, ResampledCycles.name)
_NONE = around(1e-3, 0.01)  # a prior that switches a part of the level off
_ONE_STORY = {
    "steady": {"swing": _NONE, "trend": _NONE, "burst": _NONE},
    "moving level": {"trend": _NONE},
    "trend": {"swing": _NONE, "trend": around(1, 1)},
}


Draw = Callable[[np.random.Generator], Array]


def names(models: Mapping[str, Any] | None) -> list[str]:
    """Return the labels of all the forecasters, given the `labelled` models."""
    return ["default", *(_ONE_STORY if models is None else models), *BASELINES]


def ways(trial: Trial, models: Mapping[str, Any] | None, seed: int) -> dict[str, Draw]:
    """Return, for each of the `names`, a function that draws its forecast of the trial."""
    history = trial.period.history
    default = Outlook(history.record, None, seed).forecaster
    drawers: dict[str, Draw] = {"default": partial(trial.draws, default)}
    if models is None:
        models = {name: Intensity(priors) for name, priors in _ONE_STORY.items()}
    for name, model in models.items():
        if isinstance(model, Model | Intensity):
            drawers[name] = partial(trial.draws_by, model, seed)
        else:
            drawers[name] = partial(_drawn_by, model, trial)
    for baseline in (RecentPeriods(history), ResampledCycles(history)):
        drawers[baseline.name] = partial(trial.draws, baseline)
    return drawers


def _drawn_by(function: Callable[..., Any], trial: Trial, rng: np.random.Generator) -> Array:
    """Return the draws of a user's function, checked, and shaped as `Trial.draws` has them."""
    period = trial.period
    returned = function(period.history.record.data, float(np.ptp(period.calendar)))
    if isinstance(returned, xr.Dataset) and "downtime" in returned:
        returned = returned["downtime"]
    rows = 1 if trial.scored is None else len(period.systems)
    try:
        drawn = np.atleast_2d(np.asarray(returned, float))
    except (TypeError, ValueError):
        drawn = np.zeros((0, 0))
    if (
        drawn.ndim > 2
        or len(drawn) != rows
        or not drawn.size
        or not np.all((drawn >= 0) & (drawn < np.inf))
    ):
        raise DataError(
            "The function must return draws of the period's downtime, each finite and at least 0"
            f"{'' if trial.scored is None else ', in a row for each system in service'}."
        )
    drawn = drawn.repeat(2, axis=1) if drawn.shape[1] == 1 else drawn  # the score needs two
    return drawn if trial.scored is None else drawn[trial.scored]


def labelled(models: Any) -> dict[str, Any] | None:
    """Return the models and functions to try, by label. A fit stands for its model."""
    if models is None:
        return None

    def resolved(item: Any) -> Any:
        if isinstance(item, Fit | IntensityFit):
            return item.model
        return item if callable(item) and not isinstance(item, type) else as_any_model(item)

    if isinstance(models, Mapping):
        by_label = named({label: resolved(item) for label, item in models.items()})
    else:
        several = isinstance(models, Iterable) and not isinstance(models, str)
        by_label = named(map(resolved, models if several else [models]))
    if taken := [label for label in by_label if label in ("default", *BASELINES)]:
        raise DataError(
            f"A backtest has a forecaster called {taken[0]!r}. Give yours another label."
        )
    return by_label
