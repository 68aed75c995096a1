"""A contrast of two records, with a model's posterior beside it."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from upstate import estimators
from upstate.data.notes import add_notes
from upstate.data.record import Record, RecordLike
from upstate.data.record.cycles import LEAST_OUTAGES
from upstate.data.results import summarise
from upstate.errors import DataError, MisfitWarning, check_count, collect_warnings
from upstate.estimators.contrasts import divide
from upstate.models import CopulaAR, Fit, Fleet, Model, Renewal
from upstate.models.candidates import as_model
from upstate.models.fits import fitting

_DRAWS = 200  # in each of four chains


def contrast(
    before: RecordLike,
    after: RecordLike | None = None,
    level: float = 0.95,
    *,
    split: Any = None,
    systems: Iterable[Any] | None = None,
    model: Any = None,
    seed: int = 1,
) -> xr.Dataset:
    """`upstate.estimators.contrast`, with the posterior of the same ratio beside it.

    Args:
        model: The model to fit to each side. The default is `Fleet` for a fleet; and for one
            system `CopulaAR`, or `Renewal` if it has censored spells.
        seed: The same seed gives the same posterior.

    Returns:
        The estimator's result, with `posterior_estimate`, `posterior_lower`, `posterior_upper` and
        `chance_better`, that the ratio is under 1. They are NaN, and the notes say why, if a side
        has too few outages or rejects the model.
    """
    systems = systems if systems is None or isinstance(systems, str) else list(systems)
    before = Record.of(before, by_time=True)
    after = Record.of(after, by_time=True) if isinstance(after, xr.Dataset) else after
    result = estimators.contrast(before, after, level, split=split, systems=systems)
    with collect_warnings():  # the estimator has raised the same
        parts = divide(before, split=split, systems=systems) if after is None else (before, after)
        pair = [*map(Record.of, parts)]
    chosen, seed = None if model is None else as_model(model), check_count("seed", seed, 0)
    found = dict.fromkeys(
        ("posterior_estimate", "posterior_lower", "posterior_upper", "chance_better"), np.nan
    )
    try:
        fits = [_fit(part, chosen, seed + k) for k, part in enumerate(pair)]
    except DataError as error:
        add_notes(result, f"There is no posterior beside it. {error}")
        return result.assign(found)
    first, second = (1 - fit.posterior["availability"].values.ravel() for fit in fits)
    ratio = second / first
    values = *summarise(ratio, level)[:3], np.mean(ratio < 1)
    add_notes(result, *dict.fromkeys(str(doubt) for fit in fits for doubt in fit.warnings))
    names = " and ".join(dict.fromkeys(fit.model.name for fit in fits))
    return result.assign(dict(zip(found, values, strict=True))).assign_attrs(model=names)


def _fit(part: Record, model: Model | None, seed: int) -> Fit:
    record = part.cycles
    if record.down.end_seen.sum() < LEAST_OUTAGES:
        raise DataError(f"A side has fewer than {LEAST_OUTAGES} finished outages.")
    usual = Renewal if record.any_censored else CopulaAR
    tried = (
        [model]
        if model
        else [Fleet()]
        if len(record.starts) > 1
        else [usual(), usual(down="loglogistic")]
    )
    for each in tried:
        rng = np.random.default_rng([seed, *each.name.encode()])
        with collect_warnings():
            fit = fitting.fit(each, part, "importance", rng, _DRAWS, check=True, fallback=False)
        if not any(isinstance(doubt, MisfitWarning) for doubt in fit.warnings):
            return fit
    raise DataError(" ".join(map(str, fit.warnings)))
