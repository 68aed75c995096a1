"""A `Law` as a PyMC random variable."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from upstate import compat
from upstate.errors import DataError
from upstate.models.graphs.flatten import flatten
from upstate.models.graphs.law import Law
from upstate.models.graphs.likelihood import terms_of
from upstate.models.graphs.ops import ArrayOp, Tensor, ancestors, pm, pt, pytensor, value_of

_pymc = compat.load("pymc.distributions.distribution")
_shapes = compat.load("pymc.distributions.shape_utils")
_logprob = compat.load("pymc.logprob.abstract")
_NO_CUMULATIVE = (
    "{0} scores its times together, so it cannot be censored or truncated by PyMC, and has no "
    "logcdf or icdf. Put the censoring in a record, with us.from_cycles(up_censored=...) or "
    "us.read(window=...), and use us.models.{1}().distribution(name, record, ...)."
)


class Named(pm.Distribution):  # type: ignore[name-defined]
    """A distribution whose `dist` returns a `variable`."""

    def __new__(cls, name: str, *args: Any, observed: Any = None, **options: Any) -> Tensor:
        if observed is not None:
            times = value_of(observed)
            if (bad := ~((times >= 0) & (times < np.inf)) | np.ma.getmask(observed)).any():
                place = np.argwhere(bad)[0].tolist()
                raise DataError(
                    f"observed{place} of {name}: a time must be a finite number, zero or more; got "
                    f"{times[tuple(place)]}. Correct it or remove it."
                )
            observed = observed if hasattr(observed, "owner") else times
        rv = super().__new__(cls, name, *args, observed=observed, **options)
        model, law = pm.modelcontext(None), rv.owner.op.law
        if observed is None:
            model.rvs_to_values[rv].tag.latent_times = rv.name
        else:
            law.model.prepare(law.record(times))  # refuse it now, not while sampling
        flatten(model, rv)
        return rv


class TimesRV(_pymc.SymbolicRandomVariable):  # type: ignore[name-defined]
    """Its inputs are the generator, the whole shape, and the parameters."""

    law: Law
    default_output = 1

    def __getattribute__(self, name: str) -> Any:
        # These two refuse a series as soon as they look at it, with no hook and no advice.
        if name in ("ndim_supp", "extended_signature"):
            asker = sys._getframe(1).f_globals.get("__name__")
            if asker in ("pymc.distributions.censored", "pymc.distributions.truncated"):
                _no_cumulative(self)
        return super().__getattribute__(name)

    def dist_params(self, node: Any) -> list[Tensor]:
        return node.inputs[2:]

    def update(self, node: Any) -> dict[Tensor, Tensor]:
        return {node.inputs[0]: node.outputs[0]}


def variable(law: Law, shape: Sequence[Any], params: Sequence[Any], rng: Any = None) -> Tensor:
    """An unnamed random variable. A wrong length is refused now if it is known, or when used."""
    lengths, known = compat.load("pytensor.tensor.basic").infer_static_shape(list(shape))
    values = [pt.cast(pt.as_tensor(param), "float64") for param in params]
    for name, value in zip(law.names, values, strict=True):
        law.aligned(name, value.type.shape, law.grid(known))
    rng = pytensor.shared(np.random.default_rng()) if rng is None else rng
    outer = [rng, pt.cast(pt.stack(lengths), "int64"), *values]
    inner = [value.type() for value in outer]
    integers = compat.load("pytensor.tensor.random.basic").IntegersRV()
    following, seed = integers.make_node(inner[0], None, 0, 2**62).outputs
    draw = ArrayOp(f"{law.label}.random", law.random, lambda *_: [known])
    names = {"name": law.label, "_print_name": (law.label, rf"\operatorname{{{law.label}}}")}
    # A class of its own, since PyTensor makes an operation again from its class and its graph.
    kind = type(
        f"{law.label}RV", (TimesRV,), {"law": law, "ndim_supp": law.paired + law.series, **names}
    )
    outputs = [following, draw(seed, *inner[1:])]
    return kind(inner, outputs)(*outer)


@_logprob._logcdf.register(TimesRV)
@_logprob._icdf.register(TimesRV)
def _no_cumulative(op: TimesRV, *arguments: Any, **options: Any) -> None:
    raise NotImplementedError(_NO_CUMULATIVE.format(op.law.label, op.law.model.name))


@_logprob._logprob.register(TimesRV)
def _logp(op: TimesRV, values: Any, rng: Any, shape: Any, *params: Tensor, **_: Any) -> Tensor:
    law, value = op.law, pt.as_tensor(values[0])
    latent = [v.tag.latent_times for v in ancestors([value]) if hasattr(v.tag, "latent_times")]
    if latent and law.resolution is None and law.template is None:
        if not law.has_density:
            raise DataError(
                f"{latent[0]} is not observed, and exact {law.label} times have no density for a "
                "sampler to follow. Draw them with pm.sample_prior_predictive or pm.draw, or give "
                "the resolution to which they are recorded."
            )
        law = replace(law, latent=True)
    terms = terms_of(law, value, params)
    return terms.sum(axis=-1) if op.law.series else terms


@_pymc._support_point.register(TimesRV)
def _support_point(op: TimesRV, rv: Tensor, rng: Any, shape: Any, *params: Tensor) -> Tensor:
    if (record := op.law.template) is not None:
        return pt.as_tensor(np.column_stack([spells.length for spells in record.sides.values()]))
    draw = ArrayOp("typical", op.law.random, lambda *_: [rv.type.shape])
    return draw(0, shape, *params)


@_shapes._change_dist_size.register(TimesRV)
def _resized(op: TimesRV, rv: Tensor, new_size: Any, expand: bool = False) -> Tensor:
    _, shape, *params = rv.owner.inputs
    kept = range(0 if expand else rv.ndim - op.ndim_supp, rv.ndim)
    lengths = [*_shapes.convert_size(new_size), *(rv.type.shape[k] or shape[k] for k in kept)]
    if op.law.series:  # one value for each step must not be read as one for each series
        grid, added = rv.ndim - op.law.paired, len(lengths) - rv.ndim
        params = [pt.shape_padleft(p, added) if p.ndim == grid else p for p in params]
    return variable(op.law, lengths, params)
