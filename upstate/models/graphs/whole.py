"""A record as a variable of a PyMC model, and a model with its priors as a whole PyMC model."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from upstate.data.record import Record
from upstate.data.record.cycles import Cycles
from upstate.models.base.protocol import Process, completed, cycles_for, for_sides
from upstate.models.fits import fitting
from upstate.models.graphs.differences import by_differences
from upstate.models.graphs.law import Law
from upstate.models.graphs.likelihood import are_ours, graph_of
from upstate.models.graphs.ops import Tensor, pm, pt
from upstate.models.graphs.priors import add_placed, add_prior
from upstate.models.graphs.variable import Named, variable
from upstate.probability.arrays import Params, columns
from upstate.probability.functions import stack


class _Record(Named):
    @classmethod
    def dist(cls, law: Law, params: list[Any], shape: tuple[int, ...]) -> Tensor:
        return variable(law, shape, params)


def add_record(
    model: Process, name: str, full: Record, observed: Any, given: Mapping[str, Any]
) -> Tensor:
    record, context = cycles_for(model, full), pm.modelcontext(None)
    params = completed(model, given, for_sides(model.ranges, record.repairs is not None))
    law = Law(model.name, model, {key: key for key in params}, True, False, template=record)
    coords: dict[str, Any] = {
        "cycle": full.data["cycle"].values[: record.size],
        "spell": list(record.sides),
    }
    # A second record in one model may not fit the dimensions of the first.
    if any(len(context.coords.get(dim, values)) != len(values) for dim, values in coords.items()):
        coords = {f"{name}_{dim}": values for dim, values in coords.items()}
    context.add_coords({dim: values for dim, values in coords.items() if dim not in context.coords})
    times = np.column_stack([spells.length for spells in record.sides.values()])
    seen = observed if np.ndim(observed) else times if observed else None
    return _Record(
        name, law, list(params.values()), shape=times.shape, dims=tuple(coords), observed=seen
    )


def build_model(model: Process, full: Record) -> Any:
    with pm.Model(model=None) as built:
        add_record(model, "cycles", full, True, add_parameters(model, full))
    return built


def build_hierarchy(fleet: Any, within: Process, full: Record) -> Any:
    """A fleet with every system's effects in plain view. `within` is the model of one system."""
    record = cycles_for(fleet, full)
    system, last = np.cumsum(record.first) - 1, record.lasts
    with pm.Model(coords={"system": full.names}, model=None) as built:
        params = add_parameters(fleet, full)
        medians, log_pace = fleet.log_means(_rows(params), record)
        own = {name: value for name, value in params.items() if name.startswith("shape_")}
        for side, median in medians.items():
            offset = pm.Normal(f"offset_{side}", 0, 1, dims="system")
            log_mean = median[0] + params[f"between_{side}"] * offset[system]
            pm.Deterministic(f"system_mean_{side}", pt.exp(log_mean[last]), dims="system")
            if side == "up" and np.ndim(log_pace):
                log_mean -= log_pace[0]
                pm.Potential("pace_at_failures", -(log_pace * record.up.end_seen).sum())
            own[f"mean_{side}"] = pt.exp(log_mean)
        if record.repairs is not None:
            up, down = built["system_mean_up"], built["system_mean_down"]
            pm.Deterministic("system_availability", up / (up + down), dims="system")
        add_record(within, "cycles", full, True, own)
    return built


def add_parameters(model: Process, full: Record) -> dict[str, Tensor]:
    """The model's priors, which must all be there, and what is derived from them."""
    record, priors = cycles_for(model, full), model.priors
    if model.multimodal and are_ours(model, ["offsets"]):
        prepared, (places, located) = model.prepare(record), fitting.starting_places(model, record)
        params = {
            k: pt.as_tensor(1.0) if k in located else add_placed(k, prior, places[k], None)
            for k, prior in priors.items()
        }
        for k in located:
            offset = model.offsets(_rows(params), prepared)[k][0, 0]
            params[k] = add_placed(k, priors[k], places[k], offset)
    else:
        params = {name: add_prior(name, prior) for name, prior in priors.items()}
    typical = {name: prior.quantile(0.5) for name, prior in priors.items()}
    if names := list(model.derived(columns(typical), record)):
        for name, value in zip(
            names, _derived(model, record, _rows(params), len(names)), strict=True
        ):
            pm.Deterministic(name, value)
    return params


def _rows(params: Params) -> Params:
    return {name: value[None, None] for name, value in params.items()}


def _derived(model: Process, record: Cycles, rows: Params, count: int) -> list[Tensor]:
    def formula(params: Params) -> Any:
        return stack([*model.derived(params, record).values()])[:, 0]

    found = graph_of(model, ("derived", "mean_time", "restate"), formula, rows, record)
    if found is None:
        places = np.zeros(count, int)
        found = by_differences(model, lambda _: formula, lambda _: places, rows, places, 1)
    return [found[0, k] for k in range(count)]
