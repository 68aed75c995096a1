"""The distributions that a prior can have, under PyMC's names and arguments."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from upstate.errors import DataError

SCIPY = "scipy."
"""Before a name, as in "scipy.loguniform": that distribution of SciPy's, with its own arguments."""


class Form(NamedTuple):
    arguments: tuple[str, ...]
    frozen: Callable[..., Any]
    kernel: Callable[..., Any] | None = None
    """A quick log-density but for its constant: kernel(numpy, x, *arguments)."""


_NORMAL = Form(("mu", "sigma"), stats.norm, lambda xp, x, mu, sigma: -0.5 * ((x - mu) / sigma) ** 2)
FORMS = {
    "LogNormal": Form(
        ("mu", "sigma"),
        lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)),
        lambda xp, x, mu, sigma: -xp.log(x) - 0.5 * ((xp.log(x) - mu) / sigma) ** 2,
    ),
    "Gamma": Form(
        ("alpha", "beta"),
        lambda alpha, beta: stats.gamma(alpha, scale=1 / beta),
        lambda xp, x, alpha, beta: (alpha - 1) * xp.log(x) - beta * x,
    ),
    "InverseGamma": Form(
        ("alpha", "beta"),
        lambda alpha, beta: stats.invgamma(alpha, scale=beta),
        lambda xp, x, alpha, beta: -(alpha + 1) * xp.log(x) - beta / x,
    ),
    "Exponential": Form(
        ("lam",), lambda lam: stats.expon(scale=1 / lam), lambda xp, x, lam: -lam * x
    ),
    "HalfNormal": Form(
        ("sigma",),
        lambda sigma: stats.halfnorm(scale=sigma),
        lambda xp, x, sigma: -0.5 * (x / sigma) ** 2,
    ),
    "Beta": Form(
        ("alpha", "beta"),
        stats.beta,
        lambda xp, x, alpha, beta: (alpha - 1) * xp.log(x) + (beta - 1) * xp.log1p(-x),
    ),
    "Uniform": Form(
        ("lower", "upper"),
        lambda lower, upper: stats.uniform(lower, upper - lower),
        lambda xp, x, lower, upper: 0 * x,
    ),
    "Normal": _NORMAL,
    "TruncatedNormal": _NORMAL,
    "Weibull": Form(("alpha", "beta"), lambda alpha, beta: stats.weibull_min(alpha, scale=beta)),
    "HalfCauchy": Form(("beta",), lambda beta: stats.halfcauchy(scale=beta)),
    "StudentT": Form(("nu", "mu", "sigma"), stats.t),
    "HalfStudentT": Form(
        ("nu", "sigma"), lambda nu, sigma: _truncated(stats.t(nu, 0, sigma), 0, np.inf)
    ),
    "Pareto": Form(("alpha", "m"), lambda alpha, m: stats.pareto(alpha, scale=m)),
    "Triangular": Form(
        ("lower", "c", "upper"),
        lambda lower, c, upper: stats.triang((c - lower) / (upper - lower), lower, upper - lower),
    ),
}


def _beta(mu: float, nu: float) -> dict[str, float]:
    return {"alpha": mu * nu, "beta": (1 - mu) * nu}


def _inverse_gamma(mu: float, sigma: float) -> dict[str, float]:
    return {"alpha": 2 + (mu / sigma) ** 2, "beta": mu * (1 + (mu / sigma) ** 2)}


OTHER_ARGUMENTS: dict[tuple[str, tuple[str, ...]], Callable[..., dict[str, float]]] = {
    ("Gamma", ("mu", "sigma")): lambda mu, s: {"alpha": (mu / s) ** 2, "beta": mu / s / abs(s)},
    ("InverseGamma", ("mu", "sigma")): _inverse_gamma,
    ("Beta", ("mu", "sigma")): lambda mu, sigma: _beta(mu, mu * (1 - mu) / sigma**2 - 1),
    ("Beta", ("mu", "nu")): _beta,
    ("Exponential", ("scale",)): lambda scale: {"lam": 1 / scale},
    ("Normal", ("mu", "tau")): lambda mu, tau: {"mu": mu, "sigma": tau**-0.5},
    ("LogNormal", ("mu", "tau")): lambda mu, tau: {"mu": mu, "sigma": tau**-0.5},
    ("HalfNormal", ("tau",)): lambda tau: {"sigma": tau**-0.5},
}


def form_of(distribution: str) -> Form:
    if distribution in FORMS:
        return FORMS[distribution]
    name = str(distribution)
    family = getattr(stats, name.removeprefix(SCIPY), None) if name.startswith(SCIPY) else None
    if not isinstance(family, stats.rv_continuous):
        raise DataError(
            f"A prior's distribution must be one of {', '.join(FORMS)}; got {distribution!r}. "
            "For any other, pass a frozen continuous distribution from SciPy."
        )
    return Form((*(family.shapes or "").replace(",", " ").split(), "loc", "scale"), family)


class _Truncated(stats.rv_continuous):
    """`whole` between the ends a and b, computed from whichever tail is nearer."""

    def __init__(self, whole: Any, **settings: Any) -> None:
        super().__init__(**settings)
        self.whole, late = whole, self.a > whole.median()
        self.tail, self.inverse = (whole.sf, whole.isf) if late else (whole.cdf, whole.ppf)
        self.begin, self.span = self.tail(self.a), self.tail(self.b) - self.tail(self.a)

    def _updated_ctor_param(self) -> dict[str, Any]:
        return super()._updated_ctor_param() | {"whole": self.whole}

    def _logpdf(self, x: Any) -> Any:
        return self.whole.logpdf(x) - np.log(abs(self.span))

    def _pdf(self, x: Any) -> Any:
        return np.exp(self._logpdf(x))

    def _cdf(self, x: Any) -> Any:
        return (self.tail(x) - self.begin) / self.span

    def _ppf(self, q: Any) -> Any:
        return self.inverse(self.begin + q * self.span)


def _truncated(whole: Any, lower: float, upper: float) -> Any:
    low, high = whole.support()
    if not max(low, lower) < min(high, upper):
        raise ValueError("nothing is left")
    return _Truncated(whole, a=max(low, lower), b=min(high, upper), name="truncated")()


@lru_cache(maxsize=64)  # SciPy takes a millisecond over each
def frozen(distribution: str, arguments: tuple[float, ...], lower: float, upper: float) -> Any:
    form = form_of(distribution)
    if (lower, upper) == (-np.inf, np.inf):
        return form.frozen(*arguments)
    if form is _NORMAL:
        mu, sigma = arguments
        ends = (lower - mu) / sigma, (upper - mu) / sigma
        # SciPy's own rounds the ends, which may then fall just outside a parameter's range.
        if (law := stats.truncnorm(*ends, mu, sigma)).support() == (lower, upper):
            return law
    return _truncated(form.frozen(*arguments), lower, upper)
