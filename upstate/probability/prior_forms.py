"""The distributions that a prior can have, under PyMC's names and arguments."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import scipy
from scipy import special

from upstate.errors import DataError
from upstate.probability.arrays import LOG_ROOT_TWO_PI

SCIPY = "scipy."
"""Before a name, as in "scipy.loguniform": that distribution of SciPy's, with its own arguments."""
_LEAST_MASS = 1e-3  # of a truncated prior, for closed formulas. A far tail needs more care


class Closed(NamedTuple):
    """Hold a distribution's closed formulas, which spare a fit the import of `scipy.stats`.

    The default priors all have them.
    """

    cdf: Callable[..., Any]
    ppf: Callable[..., Any]
    log_area: Callable[..., Any]
    """Of the kernel."""


class Form(NamedTuple):
    """Hold how to evaluate a kind of prior: its arguments' names, its SciPy form and shortcuts."""

    arguments: tuple[str, ...]
    frozen: Callable[..., Any]
    kernel: Callable[..., Any] | None = None
    """A quick log-density but for its constant: kernel(numpy, x, *arguments)."""
    closed: Closed | None = None


_NORMAL = Form(
    ("mu", "sigma"),
    lambda mu, sigma: scipy.stats.norm(mu, sigma),
    lambda xp, x, mu, sigma: -0.5 * ((x - mu) / sigma) ** 2,
    Closed(
        lambda x, mu, sigma: special.ndtr((x - mu) / sigma),
        lambda q, mu, sigma: mu + sigma * special.ndtri(q),
        lambda mu, sigma: np.log(sigma) + LOG_ROOT_TWO_PI,
    ),
)
FORMS = {
    "LogNormal": Form(
        ("mu", "sigma"),
        lambda mu, sigma: scipy.stats.lognorm(sigma, scale=np.exp(mu)),
        lambda xp, x, mu, sigma: -xp.log(x) - 0.5 * ((xp.log(x) - mu) / sigma) ** 2,
        Closed(
            lambda x, mu, sigma: special.ndtr((np.log(x) - mu) / sigma),
            lambda q, mu, sigma: np.exp(mu + sigma * special.ndtri(q)),
            lambda mu, sigma: np.log(sigma) + LOG_ROOT_TWO_PI,
        ),
    ),
    "Gamma": Form(
        ("alpha", "beta"),
        lambda alpha, beta: scipy.stats.gamma(alpha, scale=1 / beta),
        lambda xp, x, alpha, beta: (alpha - 1) * xp.log(x) - beta * x,
    ),
    "InverseGamma": Form(
        ("alpha", "beta"),
        lambda alpha, beta: scipy.stats.invgamma(alpha, scale=beta),
        lambda xp, x, alpha, beta: -(alpha + 1) * xp.log(x) - beta / x,
    ),
    "Exponential": Form(
        ("lam",), lambda lam: scipy.stats.expon(scale=1 / lam), lambda xp, x, lam: -lam * x
    ),
    "HalfNormal": Form(
        ("sigma",),
        lambda sigma: scipy.stats.halfnorm(scale=sigma),
        lambda xp, x, sigma: -0.5 * (x / sigma) ** 2,
        Closed(
            lambda x, sigma: special.erf(x / sigma / np.sqrt(2)),
            lambda q, sigma: sigma * np.sqrt(2) * special.erfinv(q),
            lambda sigma: np.log(sigma / 2) + LOG_ROOT_TWO_PI,
        ),
    ),
    "Beta": Form(
        ("alpha", "beta"),
        lambda alpha, beta: scipy.stats.beta(alpha, beta),
        lambda xp, x, alpha, beta: (alpha - 1) * xp.log(x) + (beta - 1) * xp.log1p(-x),
        Closed(
            lambda x, alpha, beta: special.betainc(alpha, beta, x),
            lambda q, alpha, beta: special.betaincinv(alpha, beta, q),
            special.betaln,
        ),
    ),
    "Uniform": Form(
        ("lower", "upper"),
        lambda lower, upper: scipy.stats.uniform(lower, upper - lower),
        lambda xp, x, lower, upper: 0 * x,
        Closed(
            lambda x, lower, upper: (x - lower) / (upper - lower),
            lambda q, lower, upper: np.where(q < 1, lower + q * (upper - lower), upper)[()],
            lambda lower, upper: np.log(upper - lower),
        ),
    ),
    "Normal": _NORMAL,
    "TruncatedNormal": _NORMAL,
    "Weibull": Form(
        ("alpha", "beta"), lambda alpha, beta: scipy.stats.weibull_min(alpha, scale=beta)
    ),
    "HalfCauchy": Form(("beta",), lambda beta: scipy.stats.halfcauchy(scale=beta)),
    "StudentT": Form(("nu", "mu", "sigma"), lambda nu, mu, sigma: scipy.stats.t(nu, mu, sigma)),
    "HalfStudentT": Form(
        ("nu", "sigma"), lambda nu, sigma: _truncated(scipy.stats.t(nu, 0, sigma), 0, np.inf)
    ),
    "Pareto": Form(("alpha", "m"), lambda alpha, m: scipy.stats.pareto(alpha, scale=m)),
    "Triangular": Form(
        ("lower", "c", "upper"),
        lambda lower, c, upper: scipy.stats.triang(
            (c - lower) / (upper - lower), lower, upper - lower
        ),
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
    """Return the form of a distribution named as in PyMC, or as "scipy.<name>"; or raise."""
    if distribution in FORMS:
        return FORMS[distribution]
    name = str(distribution)
    family = None
    if name.startswith(SCIPY):
        family = getattr(scipy.stats, name.removeprefix(SCIPY), None)
    if not isinstance(family, scipy.stats.rv_continuous):
        raise DataError(
            f"A prior's distribution must be one of {', '.join(FORMS)}; got {distribution!r}. "
            "For any other, pass a frozen continuous distribution from SciPy."
        )
    shapes = (family.shapes or "").replace(",", " ").split()
    return Form((*shapes, "loc", "scale"), family)


class Quick(NamedTuple):
    """Hold what the samplers ask of a prior: its support, quantiles and normalising constant."""

    support: tuple[float, float]
    quantile: Callable[[Any], Any]
    log_constant: float
    """The log-density less the form's kernel."""


def quick(distribution: str, arguments: tuple[float, ...], lower: float, upper: float) -> Quick:
    """Return the support, quantile function and log constant of a prior cut to [lower, upper].

    Closed formulas are used if the distribution has them, and SciPy's otherwise.
    """
    form = form_of(distribution)
    if (closed := form.closed) is not None:
        low, high = closed.ppf(np.array([0, 1]), *arguments)
        low, high = float(max(low, lower)), float(min(high, upper))
        with np.errstate(divide="ignore"):
            cdf_low, cdf_high = closed.cdf(np.array([low, high]), *arguments)
        if cdf_high - cdf_low > _LEAST_MASS:
            return Quick(
                (low, high),
                lambda q: closed.ppf(cdf_low + np.multiply(q, cdf_high - cdf_low), *arguments),
                -closed.log_area(*arguments) - np.log(cdf_high - cdf_low),
            )
    law = frozen(distribution, arguments, lower, upper)
    median = law.median()
    kernel = form.kernel(np, median, *arguments) if form.kernel else law.logpdf(median)
    return Quick(tuple(map(float, law.support())), law.ppf, law.logpdf(median) - kernel)  # type: ignore[arg-type]


def _truncated(whole: Any, lower: float, upper: float) -> Any:
    from upstate.probability.truncation import truncated  # loads scipy.stats

    return truncated(whole, lower, upper)


@lru_cache(maxsize=64)  # SciPy takes a millisecond over each
def frozen(distribution: str, arguments: tuple[float, ...], lower: float, upper: float) -> Any:
    """Return the distribution, cut to [lower, upper], as a frozen one of SciPy's."""
    form = form_of(distribution)
    if (lower, upper) == (-np.inf, np.inf):
        return form.frozen(*arguments)
    if form is _NORMAL:
        mu, sigma = arguments
        ends = (lower - mu) / sigma, (upper - mu) / sigma
        # SciPy's own rounds the ends, which may then fall just outside a parameter's range.
        if (law := scipy.stats.truncnorm(*ends, mu, sigma)).support() == (lower, upper):
            return law
    return _truncated(form.frozen(*arguments), lower, upper)
