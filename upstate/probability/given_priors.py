"""A `Prior` from whatever a user gives: words, or an object of PreliZ, SciPy or pymc-extras.

Those libraries are never imported here. Their objects are known by the module they come from.
"""

import re
from typing import Any

import numpy as np
import scipy

from upstate.errors import DataError
from upstate.probability import prior_forms
from upstate.probability.priors import Prior

_NUMBER = r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)"
_WORDS = re.compile(rf"{_NUMBER} ?% between {_NUMBER} ?(\D*?) ?and {_NUMBER} ?(\D*)", re.IGNORECASE)

# SciPy's name, to PyMC's name and arguments, for a distribution that is not shifted.
_FROM_SCIPY: dict[str, Any] = {
    "lognorm": lambda s, scale: ("LogNormal", {"mu": np.log(scale), "sigma": s}),
    "gamma": lambda a, scale: ("Gamma", {"alpha": a, "beta": 1 / scale}),
    "invgamma": lambda a, scale: ("InverseGamma", {"alpha": a, "beta": scale}),
    "expon": lambda scale: ("Exponential", {"lam": 1 / scale}),
    "halfnorm": lambda scale: ("HalfNormal", {"sigma": scale}),
    "halfcauchy": lambda scale: ("HalfCauchy", {"beta": scale}),
    "weibull_min": lambda c, scale: ("Weibull", {"alpha": c, "beta": scale}),
}


def as_prior(given: Any, name: str, ends: tuple[float, float], is_time: bool) -> Prior:
    """Return what a user gave as a `Prior` for the parameter `name`, or raise if it does not fit.

    `ends` are the parameter's least and greatest values. Only a parameter that `is_time` may have a
    prior with a unit.
    """
    try:
        prior = _from_words(given, ends) if isinstance(given, str) else _from_object(given)
    except DataError as error:
        raise DataError(f"The prior of {name}: {error}") from None
    if prior.unit and not is_time:
        raise DataError(f"{name} is not a time, so its prior takes no unit; got {prior.unit!r}.")
    low, high = prior.support
    if low < ends[0] or high > ends[1]:
        cuts = []
        if low < ends[0]:
            cuts.append(f"lower={ends[0]:g}")
        if high > ends[1]:
            cuts.append(f"upper={ends[1]:g}")
        raise DataError(
            f"{name} lies between {ends[0]:g} and {ends[1]:g}, and its prior {prior!r} does not. "
            f"Choose another, or truncate it with {' and '.join(cuts)}."
        )
    return prior


def _from_words(text: str, ends: tuple[float, float]) -> Prior:
    """Return the prior that words such as "95% between 2 and 20 hours" state, within `ends`."""
    match = _WORDS.fullmatch(" ".join(text.split()).replace("−", "-"))
    if not match or match[3] not in ("", match[5]):
        raise DataError(f"Write it as in '95% between 2 and 20 hours', in one unit; got {text!r}.")
    form = {(0, 1): "Beta", (-1, 1): "TruncatedNormal"}.get(ends, "LogNormal")  # type: ignore[arg-type]
    percent, lower, upper = (float(match[k]) for k in (1, 2, 4))
    return Prior.between(lower, upper, percent / 100, unit=match[5], distribution=form)


def _from_object(given: Any) -> Prior:
    """Return a `Prior` from one of ours, or from SciPy's, PreliZ's or pymc-extras'; or raise."""
    library = type(given).__module__.partition(".")[0]
    if isinstance(given, Prior):
        return given
    if isinstance(getattr(given, "dist", None), scipy.stats.rv_continuous):
        return _from_scipy(given)
    if library == "preliz":
        return _from_preliz(given)
    if library == "pymc_extras" and isinstance(getattr(given, "distribution", None), str):
        if given.dims or given.transform:
            raise DataError("It must be for one number, so leave out dims and transform.")
        return _from_numbers(given.distribution, given.parameters)
    raise DataError(
        "Give words such as '95% between 2 and 20 hours', an upstate.models.Prior such as "
        "Prior('LogNormal', mu=0, sigma=1), a PreliZ or pymc-extras prior, or a frozen SciPy "
        f"distribution such as scipy.stats.gamma(2, scale=3); got {type(given).__name__}."
    )


def _from_numbers(distribution: str, arguments: dict[str, Any]) -> Prior:
    """Return the named prior without any infinite ends, or raise if an argument is no number."""
    for name, value in arguments.items():
        if np.ndim(value) or np.asarray(value).dtype.kind not in "iuf":
            raise DataError(
                f"Its {name} must be one number. For a hierarchy, put the model's distribution in "
                "a PyMC model of your own."
            )
    bounded = {k: v for k, v in arguments.items() if not (k in ("lower", "upper") and np.isinf(v))}
    return Prior(distribution, **bounded)


def _from_scipy(law: Any) -> Prior:
    """Return the prior of a frozen SciPy distribution, under PyMC's name if it has one."""
    name = law.dist.name
    if type(getattr(scipy.stats, name, None)) is not type(law.dist):
        raise DataError("It must be one of SciPy's own distributions, so that it can be saved.")
    names = prior_forms.form_of(prior_forms.SCIPY + name).arguments
    given = {"loc": 0, "scale": 1} | dict(zip(names, law.args, strict=False)) | law.kwds
    as_scipy = _from_numbers(prior_forms.SCIPY + name, given)
    low, high = law.support()
    if name == "uniform":
        return Prior("Uniform", lower=low, upper=high)
    if name in ("norm", "truncnorm"):
        ends = {"lower": round(low, 14), "upper": round(high, 14)}
        form = "Normal" if name == "norm" else "TruncatedNormal"
        return _from_numbers(form, {"mu": given["loc"], "sigma": given["scale"], **ends})
    if name == "beta" and (low, high) == (0, 1):
        return Prior("Beta", alpha=given["a"], beta=given["b"])
    if name in _FROM_SCIPY and given.pop("loc") == 0:
        return _from_numbers(*_FROM_SCIPY[name](**given))
    return as_scipy


def _from_preliz(law: Any) -> Prior:
    """Return the prior of a PreliZ distribution whose parameters are set."""
    name = type(law).__name__
    if not getattr(law, "is_frozen", False):
        raise DataError(f"PreliZ's {name} has no parameters yet. Give them, or fit it with maxent.")
    if name == "Truncated":
        untruncated = _from_preliz(law.dist)
        low, high = untruncated.support
        ends = {"lower": max(low, law.lower), "upper": min(high, law.upper)}
        if untruncated.distribution == "Triangular":
            return Prior(
                "scipy.triang", c=untruncated.frozen.args[0], loc=low, scale=high - low, **ends
            )
        return _from_numbers(untruncated.distribution, untruncated.arguments | ends)
    if name == "BetaScaled":
        return _from_scipy(scipy.stats.beta(law.alpha, law.beta, law.lower, law.upper - law.lower))
    if name == "LogLogistic":
        return _from_scipy(scipy.stats.fisk(law.beta, scale=law.alpha))
    return _from_numbers(name, {k: getattr(law, k) for k in prior_forms.form_of(name).arguments})
