"""Give a parameter with a jagged likelihood an easy one, in whatever PyMC model it belongs to.

The likelihood of EAR(1)'s ρ is a narrow spike against a wall, beyond which it is zero. No sampler
finds that from PyMC's default start. So the free variable behind such a parameter is given one
more transform, fitted to the observed times. It changes how the variable is sampled, and nothing
about its prior or its posterior.
"""

from collections.abc import Callable
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from upstate import compat
from upstate.data.cycles import Array
from upstate.errors import ConvergenceWarning, DataError, warn
from upstate.models.graphs.law import Law
from upstate.models.graphs.ops import Tensor, elementwise, graph, pm, pt, uncompiled, value_of
from upstate.models.graphs.tracing import ndtr, written
from upstate.probability.transforms import Flattening, Profile

Transform = compat.load("pymc.logprob.transforms").Transform
_ancestors = compat.load("pytensor.graph.traversal").ancestors
_FAR = 12.0  # the tables are of w = arsinh(v), for the variable v on PyMC's own free scale
_DEPTH = 100  # so that no leap of NUTS reaches a table's floor, where it would diverge
_NEAR = np.array([0, 1e-6, -1e-6])

Curve = Callable[[Array], Array]


class _Use(NamedTuple):
    """One observed variable's parameter, as a function of the free variable v."""

    law: Law
    name: str
    parameter: Callable[[Array], list[Array]]
    observed: Any

    def evidence(self, shape: tuple[int, ...]) -> list[list[tuple[Curve, Profile]]] | None:
        """For each element of v: the parameter as a function of its w, and what the times say.

        None if the elements do not have series of their own, or the function is not monotone.
        """
        times, v = value_of(self.observed), np.linspace(-1, 0, int(np.prod(shape))).reshape(shape)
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
            moved = self.parameter(v + 0.1 * (np.arange(v.size) == k).reshape(shape))[0]
            cycles = (moved != base).flat[place]
            if (taken & cycles).any():
                return None
            taken |= cycles
            for value in np.unique(values[cycles]):
                alike = cycles & (values == value)
                curve = partial(_along, self.parameter, shape, place[alike.argmax()])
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


class _Flattened(Transform):  # type: ignore[misc, valid-type]
    name = "mapped"
    ndim_supp = 0

    def __init__(self, usual: Any, shape: tuple[int, ...], prior: Any, uses: list[_Use]) -> None:
        self.usual, self.shape, self.uses, self._prior = usual, shape, uses, prior
        symbolic = [use.observed for use in uses if hasattr(use.observed, "owner")]
        self._data = [v for v in _ancestors(symbolic) if hasattr(v, "get_value")]
        self._fitted: tuple[Any, list[Flattening]] = (None, [])
        self._last: tuple[Any, Array] = (None, np.empty(0))
        self._tables()

    def _tables(self) -> list[Flattening]:
        """One for each element, fitted again when `pm.set_data` has changed the times."""
        key = [data.get_value(borrow=True).tobytes() for data in self._data]
        if key != self._fitted[0]:
            found = [use.evidence(self.shape) or [] for use in self.uses]
            tables = [
                _table(
                    self.uses[-1].name, [*chain(*own)], partial(_along, self._prior, self.shape, k)
                )
                for k, own in enumerate(zip(*found, strict=True))
            ]
            self._fitted = key, tables
        return self._fitted[1]

    def _constrain(self, u: Array) -> Array:
        """v, the log of its derivative, and the derivative of that, along a first axis.

        The last are kept, since one step of a sampler asks for them several times.
        """
        tables, (seen, found) = self._tables(), self._last
        if (key := (tables, u.tobytes())) != seen:
            pairs = zip(tables, u.flat, strict=True)
            w, slope = np.array([table.constrain(x + _NEAR) for table, x in pairs]).transpose(
                1, 2, 0
            )
            slope = slope + np.log(np.cosh(w))
            found = np.array([np.sinh(w[0]), slope[0], (slope[1] - slope[2]) / (2 * _NEAR[1])])
            self._last = key, found
        return found.reshape(3, *u.shape)

    def _inner(self, u: Tensor) -> tuple[Tensor, Tensor]:
        """v and the log of its derivative. One table that cannot change goes into the graph."""
        if self.shape == () and not self._data and u.ndim == 0:
            (table,) = self._tables()
            passed = pt.sum(ndtr(u) > table.pieces[0, 1:])
            w, stretch = written(table.within, u, pt.as_tensor(table.pieces)[:, passed])
            return pt.sinh(w), stretch + pt.log(pt.cosh(w))

        def part(k: int) -> Curve:
            return lambda x: self._constrain(x)[k]

        v = elementwise("flattening", part(0), lambda x: np.exp(part(1)(x)), u)
        return v, elementwise("stretch", part(1), part(2), u)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        v = self._inner(value)[0]
        return self.usual.backward(v, *inputs) if self.usual else v

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        v, own = self._inner(value)
        return own + self.usual.log_jac_det(v, *inputs) if self.usual else own

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        def free(v: Array) -> Array:
            pairs = zip(self._tables(), np.arcsinh(v).flat, strict=True)
            u = np.reshape([table.free(w) for table, w in pairs], v.shape)
            # PyMC starts from the prior's centre, which the data may rule out.
            return np.where(np.abs(u) < 4, u, 0.0)

        v = self.usual.forward(value, *inputs) if self.usual else value
        return elementwise("unflattening", free, lambda v: np.exp(-self._constrain(free(v))[1]), v)


def flatten(law: Law, params: list[Tensor], observed: Any) -> None:
    """For each parameter that the model has a profile for, in the enclosing `pm.Model`."""
    model, record = pm.modelcontext(None), law.record(value_of(observed))
    for (known, name), param in zip(law.names.items(), params, strict=True):
        sources = _free_behind(model, [param])
        if not sources or law.model.profile(name, record) is None:
            continue
        rv = sources[0]
        transform = _transform(model, rv, param, partial(_Use, law, known, observed=observed))
        if transform is None:
            warn(
                ConvergenceWarning(
                    f"{known} of {law.label} will sample badly, since its likelihood is a narrow "
                    f"spike with nothing beyond. Make {known} one free variable, or a monotone "
                    "function of one, with one value in all or one for each series."
                )
            )
            continue
        value = model.rvs_to_values[rv]
        model.rvs_to_transforms[rv] = value.tag.transform = transform
        value.name = f"{rv.name}_{transform.name}__"


def _free_behind(model: Any, outputs: list[Tensor]) -> list[Tensor]:
    return [v for v in _ancestors(outputs, blockers=model.free_RVs) if v in model.free_RVs]


def _transform(
    model: Any, rv: Tensor, param: Tensor, use_of: Callable[[Any], _Use]
) -> _Flattened | None:
    usual, earlier, inputs = model.rvs_to_transforms[rv], [], rv.owner.inputs
    if isinstance(usual, _Flattened):  # the variable serves other observations too
        usual, earlier = usual.usual, usual.uses
    if rv.dtype != "float64" or rv.owner.op.ndim_supp:
        return None
    v = rv.type()
    x = usual.backward(v, *inputs) if usual else v
    found = x if param is rv else graph.graph_replace(param, {rv: x})
    if _free_behind(model, [found]):
        return None
    if _free_behind(model, inputs):  # under a hierarchy, any broad prior will do for a table
        prior = -pt.softplus(v) - pt.softplus(-v)
    else:
        prior = pm.logp(rv, x) + (usual.log_jac_det(v, *inputs) if usual else 0)
    shape = value_of(rv).shape if None in rv.type.shape else rv.type.shape
    use = use_of(uncompiled([v], [found]))
    if use.evidence(shape) is None:
        return None
    return _Flattened(usual, shape, uncompiled([v], [prior]), [*earlier, use])
