"""A record as a variable of a PyMC model, and a model with its priors as a whole PyMC model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from upstate.data.cycles import Array, Cycles
from upstate.models.graphs.gradients import differentiable
from upstate.models.graphs.law import Law
from upstate.models.graphs.named import Named
from upstate.models.graphs.ops import Tensor, pm
from upstate.models.graphs.priors import add_prior
from upstate.models.graphs.slopes import Terms
from upstate.models.graphs.tracing import trace
from upstate.models.graphs.variable import variable
from upstate.models.protocol import Process, completed, for_sides, record_of
from upstate.probability.arrays import Params, columns


class _Record(Named):
    @classmethod
    def dist(cls, law: Law, params: list[Any], shape: tuple[int, ...]) -> Tensor:
        return variable(law, shape, params)


def add_record(
    model: Process, name: str, data: xr.Dataset, observed: bool, given: Mapping[str, Any]
) -> Tensor:
    record, context = record_of(model, data), pm.modelcontext(None)
    params = completed(model, given, for_sides(model.ranges, record.repairs is not None))
    law = Law(model.name, model, {key: key for key in params}, True, False, template=record)
    coords: dict[str, Any] = {
        "cycle": data["cycle"].values[: record.size],
        "spell": list(record.sides),
    }
    # A second record in one model may not fit the dimensions of the first.
    if any(len(context.coords.get(dim, values)) != len(values) for dim, values in coords.items()):
        coords = {f"{name}_{dim}": values for dim, values in coords.items()}
    context.add_coords({dim: values for dim, values in coords.items() if dim not in context.coords})
    times = np.column_stack([spells.length for spells in record.sides.values()])
    seen = times if observed else None
    return _Record(
        name, law, list(params.values()), shape=times.shape, dims=tuple(coords), observed=seen
    )


def build_model(model: Process, data: xr.Dataset) -> Any:
    with pm.Model(model=None) as built:
        add_record(model, "cycles", data, True, add_parameters(model, data))
    return built


def add_parameters(model: Process, data: xr.Dataset) -> dict[str, Tensor]:
    """The model's priors, which must all be there, and what is derived from them."""
    params = {name: add_prior(name, prior) for name, prior in model.priors.items()}
    typical = {name: prior.quantile(0.5) for name, prior in model.priors.items()}
    _add_derived(model, record_of(model, data), params, typical)
    return params


def _add_derived(model: Process, record: Cycles, params: Params, typical: Params) -> None:
    if not (names := list(model.derived(columns(typical), record))):
        return
    rows = {name: value.reshape((1, 1)) for name, value in params.items()}
    found = trace(lambda p: model.derived(p, record), rows, typical)
    for name, value in (found or _as_node(model, record, params, names)).items():
        pm.Deterministic(name, value.reshape(()))


def _as_node(model: Process, record: Cycles, params: Params, names: list[str]) -> dict[str, Tensor]:
    def rows(values: tuple[Array, ...]) -> Params:
        return columns(dict(zip(labels, values, strict=True)))

    def stacked(draws: Params) -> Array:
        return np.hstack(list(model.derived(draws, record).values()))

    def gradient(wanted: list[int], _: Array, weights: Array, *values: Array) -> list[Array]:
        terms = Terms(stacked, model.ranges, np.zeros(len(names), int), 0)
        slopes = terms.gradient(rows(values), weights, dict.fromkeys(labels, False))
        return [slopes[labels[k]].sum() for k in wanted]

    labels = list(params)
    op = differentiable("derived", lambda _, *v: stacked(rows(v))[0], gradient, (len(names),))
    found = op(0.0, *params.values())
    return {name: found[k] for k, name in enumerate(names)}
