"""`Intensity` in PyMC."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from upstate.models.graphs.ops import Tensor, pm, pt
from upstate.models.graphs.priors import add_prior
from upstate.models.intensity import steps
from upstate.models.intensity.fleets import graph as fleets
from upstate.models.intensity.fleets.stream import FleetStream
from upstate.models.intensity.lengths import Cells
from upstate.models.intensity.sampling import Streams
from upstate.models.intensity.stream import Stream
from upstate.probability.priors import Prior


def build(streams: Streams, priors: Mapping[str, Prior], given: Mapping[str, Any]) -> Any:
    """Add the streams to the `pm.Model` whose context is open, or else to a new one."""
    model = pm.Model.get_context(error_if_none=False)
    model = pm.Model() if model is None else model
    with model:
        for prefix, stream in streams.items():
            model.add_coords(stream.coords(prefix))
            dims = stream.dims(prefix)
            values = {
                name: _parameter(model, prefix + name, dims[name], priors, given)
                for name in stream.parameters
            }
            if isinstance(stream, FleetStream):
                _add_lengths_and_fields(prefix, stream.shared, values)
                fleets.add_systems(prefix, stream, values, given.get(f"{prefix}own_effect"))
                continue
            _add_lengths_and_fields(prefix, stream, values)
            pm.Potential(f"{prefix}starts", stream.log_likelihood_by_step(values, pt))
            if stream.stops is not None:
                pm.Potential(f"{prefix}stops", stream.stops.log_likelihood(values, pt))
    return model


def sample(
    streams: Streams, priors: Mapping[str, Prior], rng: np.random.Generator, **options: Any
) -> Any:
    """Return the draws that nutpie takes from the graph. The `options` are those of `pm.sample`."""
    with pm.Model():
        build(streams, priors, {})
        return pm.sample(nuts_sampler="nutpie", random_seed=int(rng.integers(2**31)), **options)


def _parameter(
    model: Any,
    name: str,
    dims: tuple[str, ...],
    priors: Mapping[str, Prior],
    given: Mapping[str, Any],
) -> Tensor:
    """Add a parameter to the model, and return it: the variable `given` for it, else its prior."""
    if name not in given:
        return add_prior(name, priors[name], dims=dims or None)
    if model.named_vars.get(name) is given[name]:
        return given[name]
    ones = np.ones([len(model.coords[dim]) for dim in dims])
    return pm.Deterministic(name, pt.as_tensor(given[name]) * ones, dims=dims or None)


def _add_lengths_and_fields(prefix: str, stream: Stream, values: dict[str, Tensor]) -> None:
    """Add the Gaussian fields and `length_share` to the open model and to `values`.

    The likelihood of the lengths is added to the model too.
    """
    between_kinds = steps.kinds_root(stream.kinds).T
    for field in stream.fields:
        normals = pm.Normal(f"{prefix}{field.name}_z", shape=(field.root.shape[1], stream.kinds))
        value = values[field.scale] * pt.dot(pt.dot(field.root, normals), between_kinds)
        dims = stream.dims(prefix)[field.name]
        values[field.name] = pm.Deterministic(prefix + field.name, value, dims=dims)
    shares = _length_shares(prefix, stream.design.cells)
    values["length_share"] = pm.Deterministic(f"{prefix}length_share", shares, dims=f"{prefix}cell")
    pm.Potential(f"{prefix}lengths", stream.log_likelihood_of_lengths(values, pt))


def _length_shares(prefix: str, cells: Cells) -> Tensor:
    """Return Dirichlet shares by stick breaking, whose breaks stay independent in the posterior."""
    place = np.arange(len(cells))
    earlier = (place[:, None] > place) & (cells.kind[:, None] == cells.kind)
    later_counts = cells.prior_counts @ earlier
    broken = later_counts > 0  # the last cell of a kind takes what is left
    breaks = pm.Beta(f"{prefix}length_break", cells.prior_counts[broken], later_counts[broken])
    taken = pt.dot(np.eye(len(cells))[:, broken], pt.log(breaks))
    return pt.exp(taken + pt.dot(earlier[:, broken].astype(float), pt.log1p(-breaks)))
