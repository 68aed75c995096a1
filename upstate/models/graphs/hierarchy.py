"""A partly pooled fleet as a hierarchical PyMC model, with every system's effects in plain view."""

from typing import Any

import numpy as np
import xarray as xr

from upstate.data.dataset import system_labels
from upstate.models.graphs.ops import pm, pt
from upstate.models.graphs.whole import add_parameters, add_record
from upstate.models.protocol import Process, record_of
from upstate.probability.coding import Changes


def build_hierarchy(fleet: Any, within: Process, data: xr.Dataset) -> Any:
    """`within` is the model of one system's times, given its means."""
    record = record_of(fleet, data)
    system, last = np.cumsum(record.first) - 1, record.starts + record.counts - 1
    design = fleet.coding.design(record.covariates) if fleet.coding.terms else None
    with pm.Model(coords={"system": system_labels(data, record)}, model=None) as built:
        params, own = add_parameters(fleet, data), {}
        for side in record.sides:
            offset = pm.Normal(f"offset_{side}", 0, 1, dims="system")
            log_mean = pt.log(params[f"mean_{side}"]) + params[f"between_{side}"] * offset[system]
            effects = fleet.coding.effects(side).items()
            for k, name in effects:
                log_mean += params[name] * design[:, k]  # type: ignore[index]
            pm.Deterministic(f"system_mean_{side}", pt.exp(log_mean[last]), dims="system")
            if side == "up" and (changes := Changes.of(fleet.coding, record)):
                pace = pt.exp(-sum(params[name] * changes.offsets[:, k] for k, name in effects))
                shares = changes.shares.tocoo()
                log_pace = pt.log(pt.zeros(len(changes.cycles))[shares.row].inc(shares.data * pace))
                log_mean = log_mean[changes.cycles].inc(-log_pace)
                pm.Potential("pace_at_failures", -log_pace @ record.up.end_seen[changes.cycles])
            own[f"mean_{side}"] = pt.exp(log_mean)
        if record.repairs is not None:
            up, down = built["system_mean_up"], built["system_mean_down"]
            pm.Deterministic("system_availability", up / (up + down), dims="system")
        shapes = {name: value for name, value in params.items() if name.startswith("shape_")}
        add_record(within, "cycles", data, True, own | shapes)
    return built
