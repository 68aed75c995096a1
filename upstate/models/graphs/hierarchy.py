"""A partly pooled fleet as a hierarchical PyMC model, with every system's effects in plain view."""

from typing import Any

import numpy as np
import xarray as xr

from upstate.data.dataset import system_labels
from upstate.models.graphs.ops import pm, pt
from upstate.models.graphs.whole import add_parameters, add_record
from upstate.models.protocol import Process, record_of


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
            for k, label in enumerate(fleet.coding.labels):
                log_mean += params[f"effect_{label}_{side}"] * design[:, k]  # type: ignore[index]
            own[f"mean_{side}"] = pt.exp(log_mean)
            pm.Deterministic(f"system_mean_{side}", own[f"mean_{side}"][last], dims="system")
        if record.repairs is not None:
            up, down = built["system_mean_up"], built["system_mean_down"]
            pm.Deterministic("system_availability", up / (up + down), dims="system")
        shapes = {name: value for name, value in params.items() if name.startswith("shape_")}
        add_record(within, "cycles", data, True, own | shapes)
    return built
