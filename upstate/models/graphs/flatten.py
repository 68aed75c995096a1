"""Give a parameter with a jagged likelihood an easy one, in whatever PyMC model it belongs to.

The likelihood of EAR(1)'s ρ is a narrow spike against a wall, beyond which it is zero. No sampler
finds that from PyMC's default start. So the free variable behind such a parameter is given one
more transform, fitted to the observed times. It changes how the variable is sampled, and nothing
about its prior or its posterior.
"""

from collections.abc import Callable
from functools import cache, partial, wraps
from itertools import chain
from typing import Any, NamedTuple
from weakref import WeakSet

import numpy as np
from scipy import optimize

from upstate import compat
from upstate.data.arrays import Array
from upstate.errors import ConvergenceWarning, DataError, warn
from upstate.models.graphs.law import Law
from upstate.models.graphs.ops import (
    ArrayOp,
    Tensor,
    ancestors,
    graph,
    is_constant,
    pm,
    pt,
    remembering,
    uncompiled,
    value_of,
)
from upstate.probability.functions import ndtr
from upstate.probability.transforms import Flattening, Profile

Transform = compat.load("pymc.logprob.transforms").Transform
_Generator = compat.load("pytensor.tensor.random.type").RandomType
_FAR = 12.0  # the tables are of w = arsinh(v), for the variable v on PyMC's own free scale
_DEPTH = 100  # so that no leap of NUTS reaches a table's floor, where it would diverge

Curve = Callable[[Array], Array]


class _Use(NamedTuple):
    """One observed variable's parameter, as a function of the free variable v."""

    law: Law
    name: str
    parameter: Callable[[Array], list[Array]]
    shape: tuple[int, ...]

    def evidence(self, times: Array) -> list[list[tuple[Curve, Profile]]] | None:
        """For each element of v: the parameter as a function of its w, and what the times say.

        None if the elements do not have series of their own, or the function is not monotone.
        """
        v = np.linspace(-1, 0, int(np.prod(self.shape))).reshape(self.shape)
        record, grid, base = (
            self.law.record(times),
            self.law.grid(times.shape),
            self.parameter(v)[0],
        )
        places = np.arange(base.size).reshape(self.law.aligned(self.name, base.shape, grid))
        place = np.broadcast_to(places, grid).ravel()
        values, taken = base.flat[place], np.zeros(record.size, bool)
        if np.diff(values)[~record.first[1:]].any():  # it varies within a series
            return None
        found: list[list[tuple[Curve, Profile]]] = [[] for _ in range(v.size)]
        for k, own in enumerate(found):
            moved = self.parameter(v + 0.1 * (np.arange(v.size) == k).reshape(v.shape))[0]
            cycles = (moved != base).flat[place]
            if (taken & cycles).any():
                return None
            taken |= cycles
            for value in np.unique(values[cycles]):
                alike = cycles & (values == value)
                curve = partial(_along, self.parameter, v.shape, place[alike.argmax()])
                steps = np.diff(curve(np.linspace(-_FAR, _FAR, 49)))
                profile = self.law.model.profile(
                    self.law.names[self.name], record.select(..., alike)
                )
                if profile is None or not (np.all(steps >= 0) or np.all(steps <= 0)):
                    return None
                own.append((curve, profile))
        return found


def _along(function: Any, shape: tuple[int, ...], element: int, w: Array) -> Array:
    return np.array([function(np.full(shape, v))[0].flat[element] for v in np.sinh(w)])


def _table(name: str, evidence: list[tuple[Curve, Profile]], log_prior: Curve) -> Flattening:
    ends = np.array([-_FAR, _FAR])
    for curve, profile in evidence:
        over = curve(ends) > profile.bound
        if over.all():
            raise DataError(
                f"The times allow {name} no more than {profile.bound:.3g}, and its prior no less "
                f"than {curve(ends).min():.3g}."
            )
        if over.any():
            beyond = lambda w, f, most: f(np.array([w]))[0] - most  # noqa: E731
            ends[over] = optimize.bisect(beyond, *ends, (curve, profile.bound), 1e-15)

    def log_density(w: Array) -> Array:
        fit = sum(profile.log_likelihood(curve(w)) for curve, profile in evidence)
        return fit + log_prior(w) + np.log(np.cosh(w))

    return Flattening(ends[0], ends[1], log_density, _DEPTH)


class _Tables(NamedTuple):
    """A table for each element of a variable, as a function of the times that bear on it."""

    shape: tuple[int, ...]
    times: list[Tensor]
    fitted: Callable[..., list[Flattening]]

    def pieces(self, *times: Array) -> Array:
        tables = [table.pieces for table in self.fitted(*times)]
        most = max(table.shape[1] for table in tables)
        padded = [np.pad(table, [(0, 0), (0, most - table.shape[1])]) for table in tables]
        return np.stack(padded, axis=1).reshape(-1, *self.shape, most)

    def free(self, v: Array, *times: Array) -> Array:
        pairs = zip(self.fitted(*times), np.arcsinh(v).flat, strict=True)
        u = np.reshape([table.free(w) for table, w in pairs], v.shape)
        # PyMC starts from the prior's centre, which the data may rule out.
        return np.where(np.abs(u) < 4, u, 0.0)

    def constrain(self, u: Tensor) -> tuple[Tensor, Tensor]:
        """v, and the log of its derivative."""
        if all(map(is_constant, self.times)):
            pieces = pt.as_tensor(self.pieces(*map(value_of, self.times)))
        else:
            shape = (Flattening.ROWS, *self.shape, None)
            pieces = ArrayOp("flattening", self.pieces, lambda *_: [shape])(*self.times)
        share = pt.clip(ndtr(u), 1e-300, 1)[..., None]
        piece = (pieces * ((pieces[0] < share) & (share <= pieces[1]))).sum(axis=-1)
        w, stretch = Flattening.within(u, [piece[k] for k in range(Flattening.ROWS)])
        return pt.sinh(w), stretch + pt.log(pt.cosh(w))


class _Flattened(Transform):  # type: ignore[misc, valid-type]
    """It holds no times, since `pm.observe` and a model's `copy` hand it on to other models."""

    name = "mapped"
    ndim_supp = 0

    def __init__(self, usual: Any) -> None:
        self.usual = usual
        self.models: WeakSet[Any] = WeakSet()
        _follow_copies()

    def __getstate__(self) -> tuple[Any, list[Any]]:
        return self.usual, list(self.models)  # weak references cannot be pickled

    def __setstate__(self, state: tuple[Any, list[Any]]) -> None:
        self.usual, self.models = state[0], WeakSet(state[1])
        _follow_copies()  # it may be in a new process

    def tables(self, inputs: Any) -> _Tables | None:
        """Return the tables for the variable with these inputs, or None if no times bear on it."""
        model, rv = self._variable_with(inputs)
        key, kept = (rv, *model.observed_RVs), vars(rv.tag)
        if kept.get("flattening", [None])[0] != key:
            kept["flattening"] = key, _tables(model, rv, self.usual)
        return kept["flattening"][1]

    def _variable_with(self, inputs: Any) -> tuple[Any, Tensor]:
        """Return the model and its free variable that have this transform and these inputs.

        PyMC tells a transform only its variable's inputs. The random generator among them belongs
        to one model alone.
        """
        for model in self.models:
            for rv in model.free_RVs:
                is_ours = model.rvs_to_transforms[rv] is self
                if is_ours and _generator(rv.owner.inputs) is _generator(inputs):
                    return model, rv
        raise DataError("This transform works only within the PyMC model of its variable.")

    def _inner(self, u: Tensor, inputs: Any) -> tuple[Tensor, Tensor]:
        return tables.constrain(u) if (tables := self.tables(inputs)) else (u, pt.zeros_like(u))

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        v = self._inner(value, inputs)[0]
        return self.usual.backward(v, *inputs) if self.usual else v

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        v, own = self._inner(value, inputs)
        return own + self.usual.log_jac_det(v, *inputs) if self.usual else own

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        v = self.usual.forward(value, *inputs) if self.usual else value
        if (tables := self.tables(inputs)) is None:
            return v
        return ArrayOp("unflattening", tables.free, lambda v, *_: [v])(v, *tables.times)


@cache
def _follow_copies() -> None:
    """Have each PyMC model that is handed a `_Flattened` add itself to that transform's `models`.

    PyMC has no hook for this, so the method through which a copy gets its transforms is wrapped.
    """
    create_value_var = pm.Model.create_value_var

    @wraps(create_value_var)
    def create_and_tell(model: Any, *arguments: Any, **options: Any) -> Tensor:
        if isinstance(transform := options.get("transform"), _Flattened):
            transform.models.add(model.root)
        return create_value_var(model, *arguments, **options)

    pm.Model.create_value_var = create_and_tell


def _generator(inputs: Any) -> Any:
    """Where it is stored, which a clone of the graph shares and a copy of the model does not."""
    return next(x.container for x in inputs if isinstance(x.type, _Generator))


def flatten(model: Any, process: Tensor) -> None:
    """Transform the free variable behind each parameter of a process that needs it."""
    for name, param in _jagged(process):
        for rv in _free_behind(model, [param])[:1]:
            if rv.dtype != "float64" or rv.owner.op.ndim_supp:
                _warn(process.owner.op.law, name)
                continue
            value, transform = model.rvs_to_values[rv], model.rvs_to_transforms[rv]
            transform = transform if isinstance(transform, _Flattened) else _Flattened(transform)
            model.root.rvs_to_transforms[rv] = model.rvs_to_transforms[rv] = transform
            transform.models.add(model.root)
            value.tag.transform, value.name = transform, f"{rv.name}_{transform.name}__"
            if tables := transform.tables(rv.owner.inputs):
                tables.fitted(*map(value_of, tables.times))  # refuse now, not while sampling


def _jagged(rv: Tensor) -> list[tuple[str, Tensor]]:
    if not isinstance(law := getattr(rv.owner.op, "law", None), Law):
        return []
    record, params = law.any_record(rv.type.shape), rv.owner.op.dist_params(rv.owner)
    pairs = zip(law.names.items(), params, strict=True)
    return [(known, x) for (known, name), x in pairs if law.model.profile(name, record) is not None]


def _free_behind(model: Any, outputs: list[Tensor]) -> list[Tensor]:
    return [v for v in ancestors(outputs, blockers=model.free_RVs) if v in model.free_RVs]


def _warn(law: Law, name: str) -> None:
    warn(
        ConvergenceWarning(
            f"{name} of {law.label} will sample badly, since its likelihood is a narrow spike with "
            f"nothing beyond. Make {name} one free variable, or a monotone function of one, with "
            "one value in all or one for each series."
        )
    )


def _tables(model: Any, rv: Tensor, usual: Any) -> _Tables | None:
    v, inputs = rv.type(), rv.owner.inputs
    uses: list[_Use] = []
    observed: list[Tensor] = []
    x = usual.backward(v, *inputs) if usual else v
    shape = value_of(rv).shape if None in rv.type.shape else rv.type.shape
    for process in model.observed_RVs:
        for name, param in _jagged(process):
            if rv not in _free_behind(model, [param]):
                continue
            law, times = process.owner.op.law, model.rvs_to_values[process]
            found = x if param is rv else graph.graph_replace(param, {rv: x})
            alone = not _free_behind(model, [found])
            use = _Use(law, name, uncompiled([v], [found]), shape)
            if alone and use.evidence(value_of(times)) is not None:
                uses, observed = [*uses, use], [*observed, times]
            else:
                _warn(law, name)
    if _free_behind(model, inputs):  # under a hierarchy, any broad prior will do for a table
        log_prior = -pt.softplus(v) - pt.softplus(-v)
    else:
        log_prior = pm.logp(rv, x) + (usual.log_jac_det(v, *inputs) if usual else 0)
    prior = partial(_along, uncompiled([v], [log_prior]), shape)

    def fitted(*times: Array) -> list[Flattening]:
        found = zip(
            *(use.evidence(t) or [] for use, t in zip(uses, times, strict=True)), strict=True
        )
        return [
            _table(uses[-1].name, [*chain(*own)], partial(prior, k)) for k, own in enumerate(found)
        ]

    return _Tables(shape, observed, remembering(fitted)) if uses else None
