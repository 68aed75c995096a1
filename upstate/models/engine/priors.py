"""Priors as small printable values."""

from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from upstate.errors import DataError, choose
from upstate.models.engine.ops import ARRAYS, Ops, Tensor


class _Form(NamedTuple):
    arguments: tuple[str, ...]
    frozen: Callable[..., Any]
    kernel: Callable[..., Tensor]
    """The log-density but for its constant: kernel(xp, x, *arguments)."""


_FORMS = {
    "LogNormal": _Form(
        ("mu", "sigma"),
        lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)),
        lambda xp, x, mu, sigma: -xp.log(x) - 0.5 * ((xp.log(x) - mu) / sigma) ** 2,
    ),
    "Gamma": _Form(
        ("alpha", "beta"),
        lambda alpha, beta: stats.gamma(alpha, scale=1 / beta),
        lambda xp, x, alpha, beta: (alpha - 1) * xp.log(x) - beta * x,
    ),
    "InverseGamma": _Form(
        ("alpha", "beta"),
        lambda alpha, beta: stats.invgamma(alpha, scale=beta),
        lambda xp, x, alpha, beta: -(alpha + 1) * xp.log(x) - beta / x,
    ),
    "Exponential": _Form(
        ("lam",), lambda lam: stats.expon(scale=1 / lam), lambda xp, x, lam: -lam * x
    ),
    "HalfNormal": _Form(
        ("sigma",),
        lambda sigma: stats.halfnorm(scale=sigma),
        lambda xp, x, sigma: -0.5 * (x / sigma) ** 2,
    ),
    "Beta": _Form(
        ("alpha", "beta"),
        lambda alpha, beta: stats.beta(alpha, beta),
        lambda xp, x, alpha, beta: (alpha - 1) * xp.log(x) + (beta - 1) * xp.log1p(-x),
    ),
    "Uniform": _Form(
        ("lower", "upper"),
        lambda lower, upper: stats.uniform(lower, upper - lower),
        lambda xp, x, lower, upper: 0 * x,
    ),
    "TruncatedNormal": _Form(
        ("mu", "sigma", "lower", "upper"),
        lambda mu, sigma, lower, upper: stats.truncnorm(
            (lower - mu) / sigma, (upper - mu) / sigma, mu, sigma
        ),
        lambda xp, x, mu, sigma, lower, upper: -0.5 * ((x - mu) / sigma) ** 2,
    ),
}


@lru_cache(maxsize=16)
def _frozen(distribution: str, *arguments: float) -> Any:
    return _FORMS[distribution].frozen(*arguments)  # SciPy takes a millisecond over each


class Prior:
    """A prior for one parameter, named and parameterised as in PyMC.

    The choices are `LogNormal(mu, sigma)`, `Gamma(alpha, beta)`, `InverseGamma(alpha, beta)`,
    `Exponential(lam)`, `HalfNormal(sigma)`, `Beta(alpha, beta)`, `Uniform(lower, upper)` and
    `TruncatedNormal(mu, sigma, lower, upper)`, as in `Prior("Beta", alpha=2, beta=2)`.
    """

    def __init__(self, distribution: str, **arguments: float) -> None:
        choose("A prior's distribution", distribution, tuple(_FORMS))
        names = _FORMS[distribution].arguments
        if set(arguments) != set(names):
            raise DataError(
                f"{distribution} takes {', '.join(names)}; got {', '.join(arguments) or 'nothing'}."
            )
        self.distribution = distribution
        try:
            self.arguments = {name: float(arguments[name]) for name in names}
            with np.errstate(all="ignore"):
                valid = np.isfinite(self.constants[0])
        except (TypeError, ValueError, ZeroDivisionError):
            valid = False
        if not valid:
            raise DataError(f"{distribution} is not a distribution with {arguments}.")

    @cached_property
    def frozen(self) -> Any:
        """The same distribution in SciPy."""
        return _frozen(self.distribution, *self.arguments.values())

    @cached_property
    def constants(self) -> Any:
        """The log of the normalising constant, then the arguments."""
        middle, arguments = self.frozen.median(), list(self.arguments.values())
        kernel = _FORMS[self.distribution].kernel(ARRAYS, middle, *arguments)
        return np.array([self.frozen.logpdf(middle) - kernel, *arguments])

    def log_density(self, xp: Ops, x: Tensor, constants: Tensor) -> Tensor:
        """`constants` is this prior's, or a variable that holds them in a compiled model."""
        arguments = [constants[k + 1] for k in range(len(self.arguments))]
        return constants[0] + _FORMS[self.distribution].kernel(xp, x, *arguments)

    def __eq__(self, other: object) -> bool:
        same_form = isinstance(other, Prior) and self.distribution == other.distribution
        return same_form and self.arguments == other.arguments  # type: ignore[attr-defined]

    def __hash__(self) -> int:
        return hash((self.distribution, *self.arguments.values()))

    def __getstate__(self) -> dict[str, Any]:
        return {"distribution": self.distribution, "arguments": self.arguments}

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value:.4g}" for name, value in self.arguments.items())
        return f"Prior({self.distribution!r}, {arguments})"

    def __str__(self) -> str:
        arguments = ", ".join(f"{name}={value:.3g}" for name, value in self.arguments.items())
        low, high = self.frozen.interval(0.95)
        digits = 3 if f"{low:.2g}" != f"{high:.2g}" else 6
        return f"{self.distribution}({arguments}), 95% from {low:.{digits}g} to {high:.{digits}g}"


class Priors(dict[str, Prior]):
    """A prior for each parameter. Prints one to a line."""

    def __repr__(self) -> str:
        return "\n".join(f"{name} ~ {prior}" for name, prior in self.items()) or "{}"


def around(value: float, sigma: float) -> Prior:
    """A lognormal prior with this median."""
    return Prior("LogNormal", mu=float(np.log(value)), sigma=sigma)
