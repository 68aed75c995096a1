"""Simulation-based calibration: does a model's posterior fit its own simulator?"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
import xarray as xr

from upstate.data.arrays import Array
from upstate.data.record.cycles import Cycles, Spells
from upstate.data.record.resolution import UNROUNDED
from upstate.errors import CalibrationWarning, DataError, check_count, choose, warn
from upstate.inference import cores, pools, progress
from upstate.models import Model
from upstate.models.candidates import as_model
from upstate.models.fits import fitting
from upstate.probability.arrays import columns

DRAWS = 99
_SHARE = 10  # datasets in a task


@dataclass(frozen=True)
class _Ranker:
    """Simulates records from a model's priors, fits each, and ranks the truth among its draws."""

    model: Model
    layout: Cycles
    resolution: float | None
    sampler: str
    seed: int

    def __call__(self, datasets: range) -> list[Array]:
        return [self._ranks(np.random.default_rng([self.seed, k])) for k in datasets]

    def _ranks(self, rng: np.random.Generator) -> Array:
        """Simulate and fit one record, and return each true value's rank among the draws.

        Availability comes first, and then the parameters. All are NaN if the fit fails.
        """
        model, counts = self.model, self.layout.counts
        p = columns({name: prior.frozen.rvs(1, rng) for name, prior in model.priors.items()})
        truth = {"availability": model.derived(p, self.layout)["availability"], **p}
        try:
            every = model.restate(p, self.layout)
            params = {name: float(value[0, 0]) for name, value in every.items()}
            # Even fine cells are rounded into, since an exact value sits mid-cell too often.
            step = self.resolution or UNROUNDED * min(params["mean_up"], params["mean_down"])
            data = model.simulate(
                params, int(counts[0]), seed=rng, systems=len(counts), resolution=step
            )
            fit = fitting.in_a_study(model, data, self.sampler, rng)
        except DataError:
            return np.full(len(truth), np.nan)
        index = np.linspace(0, fit.posterior["availability"].size - 1, DRAWS).astype(int)
        return np.array(
            [np.sum(fit.posterior[k].values.ravel()[index] < v) for k, v in truth.items()]
        )


def simulation_based_calibration(
    model: Model | str,
    n: int = 75,
    datasets: int = 500,
    seed: int = 1,
    client: Any = None,
    *,
    resolution: float | None = None,
    sampler: str = "importance",
    workers: int | None = None,
    progressbar: bool = True,
    systems: int = 1,
) -> xr.Dataset:
    """Draw parameters from the priors, simulate, fit, and rank each truth among its draws.

    If likelihood, simulator and sampler agree, the ranks are uniform (Talts and others, 2018).
    Priors must not depend on the data here, so any that the model was not given are the defaults
    for a record whose means are 1. The arguments are those of `calibrate`.

    Returns:
        `rank`, from 0 to 99, along `dataset` and `parameter`, and NaN where a fit failed. For each
        parameter: the `p_value` of a chi-squared test of uniformity in ten bins, and the
        `coverage` of the central 90% interval.
    """
    choose("sampler", sampler, ("nuts", "importance"))
    model = as_model(model)
    ones = Spells.whole(np.ones(check_count("n", n, 2) * check_count("systems", systems)))
    layout = Cycles(ones, ones, np.arange(n * systems) % n == 0, 1e-6)
    fixed = fitting.with_all_priors(model, layout, "")
    ranker = _Ranker(fixed, layout, resolution, sampler, check_count("seed", seed, 0))
    tasks = [
        range(k, min(k + _SHARE, datasets))
        for k in range(0, check_count("datasets", datasets), _SHARE)
    ]
    pool = pools.for_study(client, needs_processes=True)
    rows = []
    with progress.bar("Fitting", datasets, progressbar) as advance:
        for part in cores.run(ranker, tasks, pool, workers=workers, quiet=True):
            rows += part
            advance(len(part))
    ranks = np.array(rows, float)
    fitted = ranks[~np.isnan(ranks[:, 0])].astype(int)
    if not len(fitted):
        raise DataError(
            f"{model!r} could be fitted to none of its own records. Check its settings."
        )
    if failed := len(ranks) - len(fitted):
        warn(
            CalibrationWarning(
                f"{failed} of {datasets} records could not be fitted, and have no rank."
            )
        )
    counts = [np.bincount(column // 10, minlength=10) for column in fitted.T]
    return xr.Dataset(
        {
            "rank": (("dataset", "parameter"), ranks),
            "p_value": ("parameter", scipy.stats.chisquare(counts, axis=1).pvalue),
            "coverage": ("parameter", ((fitted >= 5) & (fitted < 95)).mean(axis=0)),
        },
        {"parameter": ["availability", *fixed.priors]},
        {"model": model.name, "n": n, "seed": seed, "failed": failed},
    )
