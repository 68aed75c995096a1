"""Priors as small printable values."""

from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike
from scipy import special

from upstate.data import units
from upstate.data.arrays import Array
from upstate.errors import DataError, choose
from upstate.probability import prior_forms

_ENDS = {"lower": -np.inf, "upper": np.inf}


class Prior:
    """A prior for one parameter, named and parameterised as in PyMC.

    The choices are `LogNormal`, `Gamma`, `InverseGamma`, `Exponential`, `HalfNormal`, `Beta`,
    `Uniform`, `Normal`, `TruncatedNormal`, `Weibull`, `HalfCauchy`, `StudentT`, `HalfStudentT`,
    `Pareto` and `Triangular`, as in `Prior("Beta", alpha=2, beta=2)`. `Gamma`, `InverseGamma` and
    `Beta` also take `mu` and `sigma`. `lower`, `upper` or both truncate any of them.
    """

    unit = ""
    """The unit of time that the prior was stated in, if not the record's own."""

    def __init__(self, distribution: str, **arguments: float) -> None:
        """Check the arguments, restate them as the distribution's usual ones, and keep them."""
        names = prior_forms.form_of(distribution).arguments
        ends = [end for end in _ENDS if end in arguments and end not in names]
        given = tuple(sorted(set(arguments) - set(ends)))
        restate = prior_forms.OTHER_ARGUMENTS.get((distribution, given))
        if set(given) != set(names) and not restate:
            others = [k for form, k in prior_forms.OTHER_ARGUMENTS if form == distribution]
            raise DataError(
                f"{distribution} takes {'; or '.join(map(', '.join, [names, *others]))}; got "
                f"{', '.join(arguments) or 'nothing'}."
            )
        self.distribution = distribution
        try:
            values = {name: float(value) for name, value in arguments.items()}
            valid = values.get("sigma", 1) > 0
            if restate:
                values |= restate(*(values[name] for name in given))
            self.arguments = {name: float(values[name]) for name in (*names, *ends)}
            with np.errstate(all="ignore"):
                valid &= bool(np.isfinite(self.logp(self.quantile(0.5))))
        except (TypeError, ValueError, ZeroDivisionError):
            valid = False
        if not valid:
            raise DataError(f"{distribution} is not a distribution with {arguments}.")

    @classmethod
    def between(
        cls,
        lower: float,
        upper: float,
        mass: float = 0.95,
        *,
        unit: str | None = None,
        distribution: str = "LogNormal",
    ) -> "Prior":
        """Return the prior with this much of its mass between two values, and equal tails.

        Args:
            lower: The low end.
            upper: The high end.
            mass: The probability between them.
            unit: For a mean time, the unit of the ends, such as "hours". It is converted to the
                record's. The default is the record's own.
            distribution: "LogNormal"; "Beta", for a parameter between 0 and 1; or
                "TruncatedNormal", for one between −1 and 1.
        """
        ranges = {"LogNormal": (0, np.inf), "Beta": (0, 1), "TruncatedNormal": (-1, 1)}
        choose("distribution", distribution, tuple(ranges))
        least, most = ranges[distribution]
        numbers = all(isinstance(value, Real) for value in (lower, upper, mass))
        if not (numbers and least < lower < upper < most and 0 < mass < 1):
            raise DataError(
                f"The ends must be in order between {least:g} and {most:g}, and the mass between 0 "
                f"and 1; got {lower!r}, {upper!r} and {mass!r}."
            )
        if unit and distribution != "LogNormal":
            raise DataError("Only the prior of a mean time has a unit. Leave it out.")
        prior = cls(distribution, **_matched(distribution, lower, upper, mass))
        if np.abs(prior.frozen.cdf([lower, upper]) - [0.5 - mass / 2, 0.5 + mass / 2]).max() > 1e-4:
            raise DataError(
                f"No {distribution} has {100 * mass:g}% between {lower:g} and {upper:g}. Narrow "
                "the range, or give a distribution."
            )
        prior.unit = units.canonical(unit)
        return prior

    def in_unit(self, unit: str) -> "Prior":
        """Return this prior on a time, converted to a record's unit.

        One with no unit is unchanged.
        """
        if not self.unit:
            return self
        if unit != self.unit and not {unit, self.unit} <= set(units.SECONDS):
            raise DataError(
                f"A prior is stated in {self.unit}, and the record's unit is "
                f"{unit or 'not stated'}. Give the record a time_unit, or state the prior in the "
                "record's own numbers, with no unit."
            )
        factor = 1 if unit == self.unit else units.SECONDS[self.unit] / units.SECONDS[unit]
        return Prior("LogNormal", **self.arguments | {"mu": self.arguments["mu"] + np.log(factor)})

    @cached_property
    def _form(self) -> prior_forms.Form:
        """Return the argument names and formulas of this kind of distribution."""
        return prior_forms.form_of(self.distribution)

    @property
    def truncation(self) -> dict[str, float]:
        """Return `lower` and `upper` by name, where they cut the distribution short."""
        return {k: v for k, v in self.arguments.items() if k not in self._form.arguments}

    @property
    def _definition(self) -> tuple[Any, ...]:
        """Return the distribution's name, its arguments in order, and the lower and upper cuts."""
        arguments = tuple(self.arguments[name] for name in self._form.arguments)
        ends = _ENDS | self.truncation
        return self.distribution, arguments, ends["lower"], ends["upper"]

    @cached_property
    def frozen(self) -> Any:
        """Return the same distribution in SciPy."""
        return prior_forms.frozen(*self._definition)

    @cached_property
    def _quick(self) -> prior_forms.Quick:
        """Return the prior's support, quantile function and log normalising constant."""
        return prior_forms.quick(*self._definition)

    @property
    def support(self) -> tuple[float, float]:
        """Return the least and the greatest value."""
        return self._quick.support

    def quantile(self, share: ArrayLike) -> Any:
        """Return the value below which this share of the mass lies."""
        return self._quick.quantile(share)

    @cached_property
    def constants(self) -> Any:
        """Return an array of the log of the normalising constant, then the arguments."""
        return np.array([self._quick.log_constant, *self.arguments.values()])

    def log_density(self, xp: Any, x: Any, constants: Any) -> Any:
        """Return the log-density at x, in the operations of the array module `xp`.

        `constants` is laid out as `self.constants` is. A distribution with no quick formula is left
        to SciPy.
        """
        if self._form.kernel is None:
            return self.frozen.logpdf(x)
        arguments = (constants[k + 1] for k in range(len(self._form.arguments)))
        return constants[0] + self._form.kernel(xp, x, *arguments)

    def logp(self, x: Array) -> Array:
        """Return the log-density, for x within the prior's support."""
        return self.log_density(np, x, self.constants)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Prior) and self.__getstate__() == other.__getstate__()

    def __hash__(self) -> int:
        return hash((self.distribution, *self.arguments.values()))

    def __getstate__(self) -> dict[str, Any]:
        return {"distribution": self.distribution, "arguments": self.arguments, "unit": self.unit}

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value:.4g}" for name, value in self.arguments.items())
        return f"Prior({self.distribution!r}, {arguments})" + (self.unit and f" in {self.unit}")

    def __str__(self) -> str:
        """Return the distribution with its arguments and its central 95% range."""
        arguments = ", ".join(f"{name}={value:.3g}" for name, value in self.arguments.items())
        low, high = self.quantile([0.025, 0.975])
        digits = 3 if f"{low:.2g}" != f"{high:.2g}" else 6
        ends = f"{low:.{digits}g} to {high:.{digits}g} {self.unit}".strip()
        return f"{self.distribution}({arguments}), 95% from {ends}"


class Priors(dict[str, Prior]):
    """Map each parameter's name to its prior. It prints one to a line."""

    def __repr__(self) -> str:
        return "\n".join(f"{name} ~ {prior}" for name, prior in self.items()) or "{}"


def is_broad(prior: Prior) -> bool:
    """Tell whether a prior allows any positive value, and is vague about which.

    Vague means that its central 68% leaves the value open to a quarter either way or more.
    """
    low, high = prior.quantile([0.16, 0.84])
    return prior.support == (0, np.inf) and high > 1.7 * low


def around(value: float, sigma: float) -> Prior:
    """Return a lognormal prior with this median, and with `sigma` as the sd of its log."""
    return Prior("LogNormal", mu=float(np.log(value)), sigma=sigma)


def _matched(distribution: str, lower: float, upper: float, mass: float) -> dict[str, float]:
    """Return the arguments that put this mass between the two values, with equal tails."""
    z, ends = special.ndtri(0.5 + mass / 2), np.array([lower, upper])
    if distribution == "LogNormal":
        return {"mu": np.log(ends).mean(), "sigma": np.log(upper / lower) / (2 * z)}
    centre, spread = ends.mean(), (upper - lower) / (2 * z)

    def arguments(v: Array) -> dict[str, float]:
        if distribution == "Beta":
            size = centre * (1 - centre) / spread**2
            return {
                "alpha": centre * size * np.exp(v[0]),
                "beta": (1 - centre) * size * np.exp(v[1]),
            }
        return {
            "mu": centre + spread * v[0],
            "sigma": spread * np.exp(v[1]),
            "lower": -1,
            "upper": 1,
        }

    def misses(v: Array) -> Array:
        shares = Prior(distribution, **arguments(v)).frozen.cdf(ends)
        return special.ndtri(np.clip(shares, 1e-15, 1 - 1e-15)) - [-z, z]

    return arguments(scipy.optimize.least_squares(misses, [0, 0], bounds=([-20, -5], [20, 5])).x)
