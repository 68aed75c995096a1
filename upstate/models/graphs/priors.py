"""A `Prior` as a PyMC variable."""

from typing import Any

import numpy as np

from upstate.data.cycles import Array
from upstate.models.graphs.flatten import Transform
from upstate.models.graphs.ops import ArrayOp, Tensor, pm, pt
from upstate.probability.prior_forms import SCIPY
from upstate.probability.priors import Prior
from upstate.probability.transforms import HalfLine, onto


class _Narrow(Transform):  # type: ignore[misc, valid-type]
    """The log, scaled to a prior that is far narrower than the jitter of PyMC's start."""

    name = "mapped"
    ndim_supp = 0

    def __init__(self, half_line: HalfLine) -> None:
        self.low, self.centre, self.spread = half_line.low, half_line.centre, half_line.spread

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.low + pt.exp(self.centre + self.spread * value)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.centre + self.spread * value + np.log(self.spread)

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return (pt.log(value - self.low) - self.centre) / self.spread


class _Located(Transform):  # type: ignore[misc, valid-type]
    """The log, less the offset that is the variable's one parameter."""

    name = "located"
    ndim_supp = 0

    def backward(self, value: Tensor, size: Tensor, offset: Tensor, *rest: Tensor) -> Tensor:
        return pt.exp(value + offset)

    def log_jac_det(self, value: Tensor, size: Tensor, offset: Tensor, *rest: Tensor) -> Tensor:
        return value + offset

    def forward(self, value: Tensor, size: Tensor, offset: Tensor, *rest: Tensor) -> Tensor:
        return pt.log(value) - offset


def add_located(name: str, prior: Prior, offset: Tensor) -> Tensor:
    """A lognormal mean, of which the sampler moves the location. The offset changes no law."""
    return pm.CustomDist(
        name,
        offset,
        class_name="LogNormal",
        dist=lambda _, size: pm.LogNormal.dist(**prior.arguments, size=size),
        support_point=lambda rv, *_: pt.full_like(rv, prior.quantile(0.5)),
        default_transform=_Located(),
    )


def add_prior(name: str, prior: Prior) -> Tensor:
    usual, options = onto(prior), {}
    if isinstance(usual, HalfLine) and usual.spread < 0.3:
        options["default_transform"] = _Narrow(usual)
    if prior.distribution.startswith(SCIPY):
        return _from_scipy(name, prior, options)
    if not prior.truncation:
        form = "Normal" if prior.distribution == "TruncatedNormal" else prior.distribution
        return getattr(pm, form)(name, **prior.arguments, **options)
    if prior.distribution in ("Normal", "TruncatedNormal"):
        return pm.TruncatedNormal(name, **prior.arguments, **options)
    own = {key: value for key, value in prior.arguments.items() if key not in prior.truncation}
    whole = getattr(pm, prior.distribution).dist(**own)
    return pm.Truncated(name, whole, **_ends(prior), **options)


def _ends(prior: Prior) -> dict[str, float]:
    ends = zip(("lower", "upper"), prior.support, strict=True)
    return {name: float(end) for name, end in ends if np.isfinite(end)}


def _elementwise(label: str, function: Any, slope: Any, x: Tensor) -> Tensor:
    return ArrayOp(label, function, lambda shape: [shape], slope=lambda v, w: w * slope(v))(x)


def _from_scipy(name: str, prior: Prior, options: dict[str, Any]) -> Tensor:
    law, usual = prior.frozen, onto(prior)

    def slope(x: Array) -> Array:
        above, below = (usual.constrain(usual.free(x) + step)[0] for step in (1e-5, -1e-5))
        return (law.logpdf(above) - law.logpdf(below)) / (above - below)

    def quantiles(size: Tensor) -> Tensor:
        share = pm.Uniform.dist(size=size)
        return _elementwise("ppf", law.ppf, lambda q: 1 / law.pdf(law.ppf(q)), share)

    if ends := _ends(prior):
        interval = pm.distributions.transforms.Interval(ends.get("lower"), ends.get("upper"))
        options = {"default_transform": interval} | options
    return pm.CustomDist(
        name,
        class_name=prior.distribution.removeprefix(SCIPY),
        dist=quantiles,
        logp=lambda x: _elementwise("logpdf", law.logpdf, slope, x),
        support_point=lambda rv, size: pt.full_like(rv, law.median()),
        **options,
    )
