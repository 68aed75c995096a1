"""Draw the posterior of a record's streams, and make a fit of the draws."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from upstate import compat
from upstate.data.arrays import Array
from upstate.data.phrases import count
from upstate.errors import SparseDataWarning, UpstateWarning, warn
from upstate.inference.cores import one_blas_thread
from upstate.models.fits.fitting import sampling_doubts
from upstate.models.intensity import nuts
from upstate.models.intensity.fit import IntensityFit
from upstate.models.intensity.fleets.fit import FleetFit
from upstate.models.intensity.fleets.stream import FleetStream
from upstate.models.intensity.stream import FULL, Stream
from upstate.probability.priors import Prior

Streams = Mapping[str, Stream | FleetStream]
"""By the prefix of their parameters."""
_FEW_OUTAGES = 5


class Ready(NamedTuple):
    """Hold all the priors of one stream, and the quick sampler that is ready to use them."""

    priors: dict[str, Prior]
    sample: Callable[[int, np.random.Generator], tuple[dict[str, Array], float]]
    """The quick fit. It gives so many draws, and the effective number of settings behind them."""
    doubts: tuple[UpstateWarning, ...] = ()
    """Reasons to doubt the quick fit."""


def fit_class(streams: Streams) -> type[IntensityFit]:
    """Return the class of fit for these streams: that for a fleet, or that for one system."""
    return FleetFit if isinstance(streams[FULL], FleetStream) else IntensityFit


def by_laplace(
    model: Any,
    streams: Streams,
    ready: Mapping[str, Ready],
    chains: int,
    draws: int,
    rng: np.random.Generator,
) -> IntensityFit:
    """Return the quick fit, with `chains` times `draws` draws, and raise its warnings."""
    values, effective = {}, {}
    doubts: list[UpstateWarning] = []
    with one_blas_thread():
        for prefix, sampler in ready.items():
            values[prefix], effective[prefix] = sampler.sample(chains * draws, rng)
            doubts += sampler.doubts
    posterior = _posterior(streams, values, chains)
    diagnostics = {"sampler": "laplace", "effective_settings": min(effective.values())}
    return _warned(fit_class(streams)(model, streams, posterior, None, diagnostics), doubts)


def by_nuts(
    model: Any,
    streams: Mapping[str, Any],
    ready: Mapping[str, Ready],
    rng: np.random.Generator,
    **options: Any,
) -> IntensityFit:
    """Return the fit of one system by NUTS. The `options` are those of `nuts.sample`."""
    values, stats = {}, []
    for prefix, stream in streams.items():
        with one_blas_thread():
            values[prefix], stream_stats = nuts.sample(stream, ready[prefix].priors, rng, **options)
        stats.append(stream_stats)
    diverging = stats[0]["diverging"] | stats[-1]["diverging"]
    posterior = _posterior(streams, values, options["chains"])
    return from_chains(model, streams, posterior, stats[0].assign(diverging=diverging))


def from_chains(
    model: Any, streams: Streams, posterior: xr.Dataset, stats: xr.Dataset | None
) -> IntensityFit:
    """Return the fit that holds the draws of Markov chains, with their diagnostics."""
    fit = fit_class(streams)(model, streams, posterior, stats, {"sampler": "nuts"})
    varying = [name for name, draws in fit.scalars.items() if np.ptp(draws.values) > 0]
    r_hat, effective = compat.chain_diagnostics(fit.scalars[varying])
    fit.diagnostics |= {"r_hat": r_hat, "effective_draws": effective}
    if stats is not None and "diverging" in stats:
        fit.diagnostics["divergences"] = int(stats["diverging"].sum())
    return _warned(fit, sampling_doubts(model.name, fit.diagnostics, posterior["tail"].size))


def _posterior(streams: Streams, values: Mapping[str, dict[str, Array]], chains: int) -> xr.Dataset:
    """Return the streams' draws as one labelled Dataset, dealt into `chain` and `draw`.

    `values` has each stream's draws by its prefix, which then begins the names of its variables.
    """
    draws = len(values[FULL]["tail"]) // chains
    posterior = xr.Dataset({}, {"chain": range(chains), "draw": range(draws)})
    for prefix, stream in streams.items():
        posterior = posterior.assign_coords(stream.coords(prefix))
        for name, dims in stream.dims(prefix).items():
            drawn = values[prefix][name]
            by_chain = drawn.reshape(chains, draws, *drawn.shape[1:])
            posterior[prefix + name] = (("chain", "draw", *dims), by_chain)
    return posterior


def _warned(fit: IntensityFit, doubts: list[UpstateWarning]) -> IntensityFit:
    """Raise the doubts as warnings, with one more if outages are few, and keep them on the fit.

    Return that fit.
    """
    if (finished := fit.simulators[FULL].stream.history.finished) < _FEW_OUTAGES:
        outages = count(finished, "finished outage")
        doubts.append(SparseDataWarning(f"With {outages}, Intensity leans on its priors."))
    fit.warnings = tuple(doubts)
    for doubt in doubts:
        warn(doubt)
    return fit
