"""A `Prior` as a PyMC variable."""

from typing import Any

import numpy as np

from upstate.data.arrays import Array
from upstate.models.graphs.flatten import Transform
from upstate.models.graphs.ops import ArrayOp, Tensor, pm, pt
from upstate.probability import transforms
from upstate.probability.prior_forms import SCIPY
from upstate.probability.priors import Prior


class _Mapped(Transform):  # type: ignore[misc, valid-type]
    """One of our own transforms. A `located` variable's log moves with its last input."""

    name = "mapped"
    ndim_supp = 0

    def __init__(self, own: transforms.Transform, located: bool = False) -> None:
        self.own, self.located = own, located

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.own.constrain(value)[0] * (pt.exp(inputs[-1]) if self.located else 1)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.own.constrain(value)[1] + (inputs[-1] if self.located else 0)

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.own.free(value / (pt.exp(inputs[-1]) if self.located else 1))


def add_prior(name: str, prior: Prior, **options: Any) -> Tensor:
    usual = transforms.onto(prior)
    if isinstance(usual, transforms.HalfLine) and usual.spread < 0.3:
        options["default_transform"] = _Mapped(usual)  # PyMC's jitter would start far outside it
    elif prior.distribution.startswith(SCIPY) and (ends := _ends(prior)):
        interval = pm.distributions.transforms.Interval
        options["default_transform"] = interval(ends.get("lower"), ends.get("upper"))
    kind, arguments, keywords = _form(prior)
    return kind(name, *arguments, **keywords, **options)


def add_placed(name: str, prior: Prior, own: transforms.Transform, offset: Tensor | None) -> Tensor:
    """The same law, for chains that start about the 0 of a transform. See `Process.offsets`."""
    kind, arguments, keywords = _form(prior)
    transform = _Mapped(own, offset is not None)
    return pm.CustomDist(
        name,
        *([] if offset is None else [offset]),
        class_name=prior.distribution.removeprefix(SCIPY),
        logp=lambda value, *_: pm.logp(kind.dist(*arguments, **keywords), value),
        random=lambda *_, rng, size: prior.quantile(rng.random(size)),
        support_point=lambda rv, *inputs: transform.backward(pt.zeros_like(rv), *inputs),
        default_transform=transform,
    )


def _form(prior: Prior) -> tuple[Any, list[Tensor], dict[str, Any]]:
    """PyMC's class, and its arguments."""
    if prior.distribution.startswith(SCIPY):
        return pm.CustomDist, [], _from_scipy(prior)
    if not prior.truncation:
        form = "Normal" if prior.distribution == "TruncatedNormal" else prior.distribution
        return getattr(pm, form), [], prior.arguments
    if prior.distribution in ("Normal", "TruncatedNormal"):
        return pm.TruncatedNormal, [], prior.arguments
    own = {key: value for key, value in prior.arguments.items() if key not in prior.truncation}
    return pm.Truncated, [getattr(pm, prior.distribution).dist(**own)], _ends(prior)


def _ends(prior: Prior) -> dict[str, float]:
    ends = zip(("lower", "upper"), prior.support, strict=True)
    return {name: float(end) for name, end in ends if np.isfinite(end)}


def _elementwise(label: str, function: Any, slope: Any, x: Tensor) -> Tensor:
    return ArrayOp(label, function, lambda shape: [shape], slope=lambda v, w: w * slope(v))(x)


def _from_scipy(prior: Prior) -> dict[str, Any]:
    law, usual = prior.frozen, transforms.onto(prior)

    def slope(x: Array) -> Array:
        above, below = (usual.constrain(usual.free(x) + step)[0] for step in (1e-5, -1e-5))
        return (law.logpdf(above) - law.logpdf(below)) / (above - below)

    def quantiles(size: Tensor) -> Tensor:
        share = pm.Uniform.dist(size=size)
        return _elementwise("ppf", law.ppf, lambda q: 1 / law.pdf(law.ppf(q)), share)

    return {
        "class_name": prior.distribution.removeprefix(SCIPY),
        "dist": quantiles,
        "logp": lambda x: _elementwise("logpdf", law.logpdf, slope, x),
        "support_point": lambda rv, size: pt.full_like(rv, law.median()),
    }
