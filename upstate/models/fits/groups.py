"""The groups of a fit, as ArviZ names and shapes them."""

import numpy as np
import xarray as xr

from upstate.data.record import Record
from upstate.data.record.cycles import Cycles
from upstate.errors import DataError
from upstate.inference.posterior import Scorer
from upstate.models.base.protocol import Process
from upstate.models.fits import predictive
from upstate.probability.arrays import Params, columns, count_draws

MOST_NUMBERS = 2 * 10**8
PREDICTIVE = ("prior", "prior_predictive", "posterior_predictive", "log_prior")
_SAMPLE = ("chain", "draw")


def of_parameters(model: Process, record: Cycles, draws: Params, chains: int) -> xr.Dataset:
    """Return flat draws as a Dataset along `chain` and `draw`, with what the model derives.

    The derived quantities come first, and then the parameters.
    """
    params = columns({name: draws[name] for name in model.priors})
    values = model.derived(params, record) | params
    return xr.Dataset(
        {name: (_SAMPLE, v.reshape(chains, -1)) for name, v in values.items()},
        {"chain": np.arange(chains), "draw": np.arange(count_draws(params) // chains)},
    )


def params_in(model: Process, draws: xr.Dataset) -> Params:
    """Return a Dataset's draws of the parameters that have priors, as columns shaped (draws, 1)."""
    return columns({name: draws[name].values for name in model.priors})


def observed(full: Record, record: Cycles) -> xr.Dataset:
    """Return the times as `cycles`, with coordinates for whose they are and which are not whole."""
    dims, sides = ("cycle", "spell"), record.sides.values()
    marks = {
        "censored": [s.censored for s in sides],
        "cut": [s.present & (s.cut > 0) for s in sides],
        "absent": [~s.present for s in sides],
    }
    return xr.Dataset(
        {"cycles": (dims, np.column_stack([s.length for s in sides]))},
        {
            "cycle": full.data["cycle"].values[: record.size],
            "spell": list(record.sides),
            "system": ("cycle", full.names.repeat(record.counts)),
            **{name: (dims, np.column_stack(flags)) for name, flags in marks.items()},
        },
    )


def log_likelihood(
    model: Process, record: Cycles, posterior: xr.Dataset, seen: xr.Dataset
) -> xr.Dataset:
    """Return each cycle's log-probability given those before it, along chain, draw and cycle."""
    scores = Scorer(model, record).pointwise(params_in(model, posterior))
    return xr.Dataset(
        {
            "cycles": (
                (*_SAMPLE, "cycle"),
                scores.reshape(posterior.sizes["chain"], -1, record.size),
            )
        },
        {**posterior.coords, "cycle": seen["cycle"].values},
    )


def predictive_groups(
    model: Process,
    record: Cycles,
    posterior: xr.Dataset,
    seen: xr.Dataset,
    prior_draws: int,
    rng: np.random.Generator,
) -> dict[str, xr.Dataset]:
    """Return the groups of `PREDICTIVE` by name: prior draws, simulated records and log priors."""

    def simulated(draws: xr.Dataset) -> xr.Dataset:
        shape = (draws.sizes["chain"], draws.sizes["draw"], *seen["cycles"].shape)
        if np.prod(shape) > MOST_NUMBERS:
            raise DataError(
                f"{shape[0] * shape[1]:,} simulated records of {record.size:,} cycles would not "
                "fit in memory. Use fewer draws."
            )
        params = model.restate(params_in(model, draws), record)
        with np.errstate(over="ignore"):
            blocks = predictive.replicates(model, params, record, rng)
            times = np.concatenate([np.stack(list(b.values()), axis=-1) for b in blocks])
        times[:, seen["absent"].values] = 0
        variable = ((*_SAMPLE, "cycle", "spell"), times.reshape(shape))
        labels = {dim: seen[dim].values for dim in ("cycle", "spell")}
        return xr.Dataset({"cycles": variable}, {**draws.coords, **labels})

    drawn = {name: prior.frozen.rvs(prior_draws, rng) for name, prior in model.priors.items()}
    prior = of_parameters(model, record, drawn, 1)
    densities = {k: (_SAMPLE, p.logp(posterior[k].values)) for k, p in model.priors.items()}
    datasets = (
        prior,
        simulated(prior),
        simulated(posterior),
        xr.Dataset(densities, posterior.coords),
    )
    return dict(zip(PREDICTIVE, datasets, strict=True))
