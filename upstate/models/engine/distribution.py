"""A model as a PyMC distribution, and as a whole PyMC model."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from upstate.data.cycles import Array, Cycles
from upstate.data.resolution import is_rounded
from upstate.errors import DataError
from upstate.models.engine import compat
from upstate.models.engine.maps import Flattening, HalfLine, Map
from upstate.models.engine.model import Model
from upstate.models.engine.ops import Tensor
from upstate.models.engine.posterior import features_of
from upstate.models.engine.series import Plan
from upstate.models.engine.symbolic import SYMBOLS, pt

pm = compat.load("pymc")
graph = compat.load("pytensor.graph")

# The simulators are vectorised NumPy, so PyMC 6's notice that it calls them as they are is noise.
warnings.filterwarnings("ignore", "Numba will use object mode to run UpstateCycles")


def _as_matrix(cycles: Cycles) -> Array:
    return np.column_stack([spells.length for spells in cycles.sides.values()])


def _with_times(cycles: Cycles, times: Array) -> Cycles:
    if times.shape != (cycles.size, len(cycles.sides)):
        raise DataError(
            f"This distribution is for values of shape {(cycles.size, len(cycles.sides))}; "
            f"got {times.shape}. Make another from the other record."
        )
    repairs = None if cycles.repairs is None else replace(cycles.repairs, length=times[:, 1])
    return replace(cycles, up=replace(cycles.up, length=times[:, 0]), repairs=repairs)


class _FindFeatures(graph.Op):  # type: ignore[name-defined]
    """The likelihood's features, for times that are not known when the graph is built."""

    def __init__(self, model: Model, cycles: Cycles) -> None:
        self.model, self.cycles = model, cycles
        self.kinds = {n: v.dtype.name for n, v in features_of(model, cycles, True).items()}

    def make_node(self, times: Tensor) -> Any:
        return graph.Apply(self, [times], [pt.vector(dtype=kind) for kind in self.kinds.values()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        found = features_of(self.model, _with_times(self.cycles, inputs[0]), True)
        for name, output in zip(self.kinds, outputs, strict=True):
            output[0] = np.ascontiguousarray(found[name])


class _Law:
    """The log-probability and the random draws of a whole record."""

    def __init__(self, model: Model, cycles: Cycles, names: list[str]) -> None:
        self.model, self.cycles, self.names = model, cycles, names

    def logp(self, value: Tensor, *params: Tensor) -> Tensor:
        if isinstance(value, graph.Constant):
            found = features_of(self.model, _with_times(self.cycles, np.asarray(value.data, float)))
            features = {name: pt.as_tensor(values) for name, values in found.items()}
        else:
            find = _FindFeatures(self.model, self.cycles)
            features = dict(zip(find.kinds, find(value), strict=True))
        p = {name: param.squeeze() for name, param in zip(self.names, params, strict=True)}
        valid = [
            pt.all((p[name] >= low) & (p[name] <= high))
            for name, (low, high) in self.model.ranges.items()
            if name in p
        ]
        return pt.where(pt.all(pt.stack(valid)), self.model._score(SYMBOLS, p, features), -np.inf)

    def random(self, *params: Any, rng: Any = None, size: Any = None) -> Array:
        """Whole spells: what censoring would hide of them is not modelled."""
        cycles = self.cycles
        p = {
            name: np.broadcast_to(np.ravel(value), cycles.size)[:, None]
            for name, value in zip(self.names, params, strict=True)
        }
        p = self.model._given(p, cycles)
        times = np.column_stack(
            self.model._draw(p, Plan(cycles.position, 1), rng)[: len(cycles.sides)]
        )
        return (
            np.rint(times / cycles.resolution) * cycles.resolution if is_rounded(cycles) else times
        )

    def support_point(self, rv: Tensor, size: Tensor, *params: Tensor) -> Tensor:
        return pt.as_tensor(_as_matrix(self.cycles))


def add_distribution(
    model: Model, name: str, data: xr.Dataset, observed: bool, params: Mapping[str, Any]
) -> Tensor:
    cycles = model._record(data)
    model._features(cycles)  # a record that the model refuses is refused now, not while sampling
    names = list(model._default_priors(cycles))
    given = {**{k: v for k, v in model._optional.items() if k in names}, **params}
    if set(given) != set(names):
        raise DataError(
            f"{model!r} takes {', '.join(names)}; got {', '.join(params) or 'nothing'}."
        )
    values = [pt.cast(pt.as_tensor(given[key]), "float64") for key in names]
    if any(value.ndim > 1 for value in values):
        raise DataError("Each parameter must be a scalar, or have one value for each cycle.")
    law, context = _Law(model, cycles, names), pm.modelcontext(None)
    coords: dict[str, Any] = {
        "cycle": data["cycle"].values[: cycles.size],
        "spell": list(cycles.sides),
    }
    # A second record in one model may not fit the dimensions of the first.
    if any(len(context.coords.get(dim, values)) != len(values) for dim, values in coords.items()):
        coords = {f"{name}_{dim}": values for dim, values in coords.items()}
    context.add_coords({dim: values for dim, values in coords.items() if dim not in context.coords})
    return pm.CustomDist(
        name,
        *values,
        class_name="UpstateCycles",
        logp=law.logp,
        random=law.random,
        support_point=law.support_point,
        signature=",".join(["()"] * len(names)) + f"->({len(cycles.sides)})",
        observed=_as_matrix(cycles) if observed else None,
        shape=(cycles.size, len(cycles.sides)),
        dims=tuple(coords),
    )


class _Transform(compat.load("pymc.logprob.transforms").Transform):  # type: ignore[misc]
    name = "mapped"
    ndim_supp = 0

    def __init__(self, onto: Map) -> None:
        self.onto = onto

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.onto.constrain(SYMBOLS, value, pt.as_tensor(self.onto.table))[0]

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.onto.constrain(SYMBOLS, value, pt.as_tensor(self.onto.table))[1]

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        # PyMC starts from the prior's centre, which the data may rule out.
        u = self.onto.free(SYMBOLS, value, pt.as_tensor(self.onto.table))
        return pt.where(pt.abs(u) < 4, u, 0.0) if isinstance(self.onto, Flattening) else u


def build_model(model: Model, data: xr.Dataset) -> Any:
    cycles = model._record(data)
    priors = model._priors(cycles)
    maps = model._maps(cycles, priors)
    with pm.Model(model=None) as built:
        p = {}
        for name, prior in priors.items():
            onto = maps[name]
            # PyMC's own transform serves, unless the parameter is far narrower than its jitter.
            special = isinstance(onto, Flattening) or (
                isinstance(onto, HalfLine) and onto.table[2] < 0.3
            )
            extra = {"default_transform": _Transform(onto)} if special else {}
            p[name] = getattr(pm, prior.distribution)(name, **prior.arguments, **extra)
        for name, value in model._derived(SYMBOLS, p, cycles).items():
            pm.Deterministic(name, value)
        add_distribution(model, "cycles", data, True, p)
    return built
