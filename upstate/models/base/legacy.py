"""An adapter for models that were written against the underscored hooks of release 0.1.

Those hooks had cycles along the first axis, and took a namespace of array operations.
"""

import warnings
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import special

from upstate.data.arrays import Array
from upstate.data.record.cycles import Cycles
from upstate.models.base.protocol import Process, exponential_excess
from upstate.probability.arrays import Params, columns
from upstate.probability.layout import Layout


class _Operations:
    """Offer the array operations that old hooks were given: NumPy's, SciPy's and two more."""

    def __getattr__(self, name: str) -> Any:
        return getattr(np if hasattr(np, name) else special, name)

    def at(self, value: Any, rows: Array) -> Any:
        return value[rows] if np.ndim(value) == 2 else value

    def scatter(self, like: Array, parts: Any) -> Array:
        result = np.zeros((len(like), max((np.shape(v)[-1] for _, v in parts), default=1)))
        for rows, values in parts:
            result[rows] = values
        return result


def _turned(params: Params) -> dict[str, Array]:
    """Return the parameters as the old hooks took them, with draws along the last axis."""
    return {name: v[:, 0] if v.shape[1] == 1 else v.T for name, v in params.items()}


def _prepare(self: Any, record: Cycles) -> dict[str, Array]:
    features = {"cycle": np.zeros(record.size), **self._features(record)}
    return {k: v[:, None] if v.dtype.kind == "f" else v for k, v in features.items() if len(v)}


def _random(self: Any, params: Params, layout: Layout, rng: Any) -> dict[str, Array]:
    last = tuple(layout.state[side][:, 0] for side in ("up", "down")) if layout.state else None
    shared = {name: getattr(layout, name) for name in ("position", "paths", "starts")}
    plan = SimpleNamespace(**shared, size=layout.size[::-1], last=last)
    times = self._draw(_turned(params), plan, rng)
    return {side: x.T for side, x in zip(("up", "down"), times, strict=False)}


def _unavailability(self: Any, params: Params, *when: Any) -> Array | None:
    shares = self._time_down(_turned(params), *when)
    return None if shares is None else shares.T


_HOOKS: dict[str, tuple[str, Any]] = {
    "_default_priors": ("default_priors", lambda self, record: self._default_priors(record)),
    "_features": ("prepare", _prepare),
    "_score": ("logp", lambda self, p, f: self._score(_Operations(), _turned(p), f).T),
    "_draw": ("random", _random),
    "_excess": ("excess", lambda self, p, x: self._excess(_turned(p), x).T),
    "_time_down": ("unavailability", _unavailability),
    "_guess": ("guess", lambda self, record: self._guess(record)),
    "_objections": ("objections", lambda self, p, record: self._objections(_turned(p), record)),
    "_optional": ("defaults", property(lambda self: self._optional)),
    "_derived": (
        "derived",
        lambda self, p, record: columns(self._derived(_Operations(), _turned(p), record)),
    ),
}
_NOT_ADAPTED = ("_maps", "_translate", "_sampled", "_given", "_mean_time")


def adapt(kind: type[Process]) -> None:
    """Give a class that defines old hooks the protocol's methods, and warn that it is outdated.

    A class with none of them is left alone.
    """
    if not {"_score", "_draw", "_default_priors", "_features", "_excess"} & set(vars(kind)):
        return
    renamed = {old: new for old, (new, _) in _HOOKS.items() if old in vars(kind)}
    for old, new in renamed.items():
        if new not in vars(kind):
            setattr(kind, new, _HOOKS[old][1])
    if kind.excess is Process.excess:  # up times were taken to be exponential
        kind.excess = staticmethod(exponential_excess)  # type: ignore[method-assign, assignment]
    changes = [f"{old} is now {new}" for old, new in renamed.items()]
    changes += [f"{old} is no longer called" for old in _NOT_ADAPTED if old in vars(kind)]
    warnings.warn(
        f"{kind.__name__} uses deprecated hooks: {', '.join(changes)}. See 'Adding a model' in "
        "the manual.",
        DeprecationWarning,
        stacklevel=4,  # past `__init_subclass__` and the metaclass
    )
