"""The extended geometric process X_n = a^(b_n)·Y_n: failure counts and replacement."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from upstate.data.arrays import Array
from upstate.data.calendar.periods import check_times
from upstate.errors import DataError, TrendWarning, warn
from upstate.renewal.grid import Transform, alike, bin_sample, quantile_edges
from upstate.renewal.known import check_law

Exponents = float | str | Callable[..., ArrayLike]
FITTED: dict[str, Exponents] = {"fit": 1.0, "fit_log": "log"}
"""The names of the families b_n = c_n^θ, each with its c_n as `exponents` takes it."""

_NODES = 2048
_MOST_FAILURES = 50_000
_LARGEST_LOG_SCALE = 600  # keeps a^(b_n) from overflowing
_NEGLIGIBLE_SURVIVAL = 1e-14  # the chance of a longer life at which the sum of its costs stops
_NEGLIGIBLE_ARRIVAL = 1e-10  # the chance of one more failure at which counting stops


def family_of(b: Exponents) -> Callable[[Array, Array], Array] | None:
    """Return the function b(n; θ) for a column of θ if b leaves θ to be fitted, or else None."""
    if isinstance(b, str) and b in FITTED:
        return lambda n, theta: exponents(FITTED[b], n) ** theta
    if not (callable(b) and _takes_two(b)):
        return None
    return lambda n, theta: np.array([exponents(_at(b, value), n) for value in theta[:, 0]])


def _at(family: Callable[..., ArrayLike], theta: float) -> Callable[[Array], ArrayLike]:
    """Return b(n; θ) at a fixed θ, as a function of n alone."""
    return lambda n: family(n, theta)


def _takes_two(function: Callable[..., Any]) -> bool:
    """Tell whether a function needs exactly two positional arguments."""
    try:
        arguments = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # it is built in
        return False
    positional = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
    return (
        sum(
            argument.kind in positional and argument.default is argument.empty
            for argument in arguments
        )
        == 2
    )


def exponents(b: Exponents, n: Array) -> Array:
    """Return the exponents b_n of the geometric process X_n = a^(b_n)·Y_n, at n = 1, 2, ...

    They are (n − 1)^b for a number, log n for "log", or b(n) for a function.
    """
    n = np.asarray(n, float)
    if callable(b):
        if _takes_two(b):
            raise DataError(
                "A function b(n, θ) leaves θ open, and only the least-squares estimators fit it. "
                "Give a function of n alone, or for the Geometric model 'fit' or 'fit_log'."
            )
        try:
            values = np.asarray(b(n), float)
        except (TypeError, ValueError):  # written for one number at a time
            try:
                values = np.vectorize(b, otypes=[float])(n)
            except TypeError as error:
                raise DataError(f"b must be a function b(n) or b(n, θ): {error}") from None
        if values.shape != n.shape or not np.isfinite(values).all():
            raise DataError("b(n) must give one finite number for each n = 1, 2, ...")
        return values
    if b == "log":
        return np.log(n)
    if isinstance(b, Real) and 0 < float(b) < np.inf:
        return (n - 1) ** float(b)
    raise DataError(
        f"b must be a positive power of n − 1, 'log' or a function of n or, where θ can be fitted, "
        f"'fit' or 'fit_log'; got {b!r}."
    )


def cycle_cost(
    survival: Array, scales: Array, mean: Any, replacement: float, failure: float
) -> Array:
    """Return the mean cost and the mean length of one life, stacked on a new first axis.

    `survival` is P(X_k ≥ s) and `scales` is a^(b_k), for k = 1, 2, ... along the last axis.
    """
    kept = np.cumprod(survival[..., :-1], axis=-1)
    length = mean * (scales[..., 0] + np.sum(scales[..., 1:] * kept, axis=-1))
    return np.array([replacement + failure * kept.sum(axis=-1), length])


def check_costs(replacement_cost: float, failure_cost: float) -> None:
    """Raise a `DataError` unless both costs are positive and finite."""
    if not (0 < replacement_cost < np.inf and 0 < failure_cost < np.inf):
        raise DataError("replacement_cost and failure_cost must be positive numbers.")


@dataclass(frozen=True)
class GeometricLaw:
    """Give measures of times between failures X_n = a^(b_n)·Y_n (Bordes and Mercier, 2014).

    Args:
        base: The law of Y: a frozen SciPy distribution, or an array of equally likely times.
        ratio: a. Below 1 is wear. Lam's ratio is 1/a.
        b: A power of n − 1, "log" for log n, or a function of n.
    """

    base: Any
    ratio: float
    b: Exponents = 1.0

    def __post_init__(self) -> None:
        check_law(self.base, "base")
        exponents(self.b, np.arange(1, 3))
        if not 0 < self.ratio < np.inf:
            raise DataError(f"ratio must be a positive number; got {self.ratio!r}.")

    def mean_failures(self, t: ArrayLike, shortest: float = 0.0) -> Array:
        """Return n(t), the mean number of failures by each time.

        Where Σa^(b_n) is finite, infinitely many failures can come in finite time. n(t) is then
        infinite, with a `TrendWarning`. A positive `shortest` gives the paper's n^c(t) with that c,
        which stops counting at the first up time shorter than c and is always finite.
        """
        times = check_times(t, "t")
        shortest = check_times(shortest, "shortest")[0]
        result = np.zeros(len(times))
        total = self._total_scale() if shortest == 0 else np.inf
        if total < np.inf:
            least = self.base.support()[0] if hasattr(self.base, "sf") else np.min(self.base)
            result[times > least * total] = np.inf
            if np.isinf(result).any():
                warn(
                    TrendWarning(
                        "The up times shrink so fast that their sum is finite, so the mean number "
                        "of failures is infinite. Give `shortest` for n^c(t), the count before the "
                        "first up time shorter than that."
                    )
                )
        for members in alike(np.where(result == 0, times, 0)):
            result[members] = self._count(times[members], shortest)
        return result

    def replacement_cost(self, s: ArrayLike, replacement_cost: float, failure_cost: float) -> Array:
        """Return C(s), the long-run cost rate of replacing at the first up time shorter than s."""
        check_costs(replacement_cost, failure_cost)
        if self.ratio >= 1:
            raise DataError(
                f"With a ratio of {self.ratio:.4g} the system does not wear, so replacing it gains "
                "nothing. The policy needs a ratio below 1."
            )
        mean = check_law(self.base, "base")
        costs = []
        for threshold in check_times(s, "s"):
            for terms in 4 ** np.arange(4, 11):
                scales = self._scales(np.arange(1, terms + 1))
                survival = self._survival(threshold / np.maximum(scales, 1e-300))
                if np.prod(survival) < _NEGLIGIBLE_SURVIVAL:
                    cost, length = cycle_cost(
                        survival, scales, mean, replacement_cost, failure_cost
                    )
                    costs.append(cost / length)
                    break
            else:  # never replaced, while failures come ever faster
                costs.append(np.inf)
        return np.array(costs)

    def best_replacement(self, replacement_cost: float, failure_cost: float) -> tuple[float, float]:
        """Return the threshold s with the least C(s), and that cost."""

        def cost(log_s: float) -> float:
            return self.replacement_cost(np.exp(log_s), replacement_cost, failure_cost)[0]

        first = check_law(self.base, "base") * self._scales(np.ones(1))[0]
        grid = np.log(first * np.geomspace(1e-3, 30, 200))
        costs = [cost(point) for point in grid]
        best = int(np.argmin(costs))
        bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
        with np.errstate(invalid="ignore"):
            polished = scipy.optimize.minimize_scalar(cost, bounds=bounds, method="bounded")
        least, log_s = min((polished.fun, polished.x), (costs[best], grid[best]))
        return float(np.exp(log_s)), float(least)

    def _scales(self, n: Array) -> Array:
        """Return a^(b_n), the scale of the n-th up time."""
        return np.exp(np.minimum(np.log(self.ratio) * exponents(self.b, n), _LARGEST_LOG_SCALE))

    def _total_scale(self) -> float:
        """Return Σa^(b_n). It is finite if the terms fall faster than 1/n, as judged far out."""
        if self.ratio >= 1:
            return np.inf
        if not isinstance(self.b, Real):
            far = np.array([1e7, 1e14])
            with np.errstate(over="ignore"):
                growth = np.diff(exponents(self.b, far))[0] / np.diff(np.log(far))[0]
            if np.log(self.ratio) * growth >= -1:
                return np.inf
        return float(self._scales(np.arange(1, 100_000)).sum())

    def _survival(self, y: Array) -> Array:
        """Return P(Y ≥ y) under the base law."""
        if hasattr(self.base, "sf"):
            return self.base.sf(y)
        return 1 - np.searchsorted(np.sort(self.base), y) / len(self.base)

    def _count(self, times: Array, shortest: float) -> Array:
        """Return the mean number of failures by each time, by convolving the up times on a grid.

        Counting stops at the first up time shorter than `shortest`.
        """
        if hasattr(self.base, "sf"):
            edges = np.unique(quantile_edges(self.base, 4000))
            values, mass = (edges[1:] + edges[:-1]) / 2, np.diff(self.base.cdf(edges))
        else:
            values, mass = np.asarray(self.base, float), np.full(len(self.base), 1 / len(self.base))
        step, transform = times.max() / (_NODES - 2), Transform(_NODES)
        arrival, total = np.eye(1, _NODES)[0], np.zeros(_NODES)
        for scale in self._scales(np.arange(1, _MOST_FAILURES)):
            gap = bin_sample(scale * values / step, mass * (scale * values >= shortest), _NODES)
            arrival = transform.inverse(transform.forward(arrival) * transform.forward(gap))
            total += arrival
            if arrival.sum() < _NEGLIGIBLE_ARRIVAL:
                return np.interp(times / step - 0.5, np.arange(_NODES), np.cumsum(total))
        raise DataError(
            f"There may be more than {_MOST_FAILURES:,} failures by t = {times.max():g}. "
            "Use a shorter time, or give `shortest`."
        )
