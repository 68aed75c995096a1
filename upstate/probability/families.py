"""Laws of a single time, each given by its mean and at most one shape."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from upstate.data.arrays import Array
from upstate.errors import choose
from upstate.probability import functions as fn
from upstate.probability.arrays import TINY, log_normal_density
from upstate.probability.layout import Layout
from upstate.probability.priors import Prior, around


class Family(ABC):
    """Define a family of distributions for a time X of mean 1, with at most one shape.

    For any other mean, the methods' `log_x` is log(x/mean).
    """

    shape_prior: Prior | None
    """The default. None if there is no shape."""
    least_shape = 0.0

    @abstractmethod
    def log_density(self, log_x: Array, shape: Array) -> Array:
        """Return the log of the density of log X at `log_x`."""

    @abstractmethod
    def log_survival(self, log_x: Array, shape: Array) -> Array:
        """Return log P(X > x), precise in both tails."""

    @abstractmethod
    def log_excess(self, log_x: Array, shape: Array) -> Array:
        """Return log E(X − x)⁺, the log of the mean time by which X outlasts x."""

    @abstractmethod
    def from_normal(self, z: Array, shape: Array) -> Array:
        """Return the time that has the same quantile as z has under a standard normal."""

    def to_normal(self, log_x: Array, shape: Array) -> Array:
        """Return the standard normal score that has the same quantile as the time x."""
        log_survival = self.log_survival(log_x, shape)
        nearer_tail = fn.minimum(np.exp(log_survival), -np.expm1(log_survival))
        return fn.where(log_survival < -np.log(2), -1.0, 1.0) * fn.ndtri(
            fn.maximum(nearer_tail, TINY)
        )

    def draw(self, rng: np.random.Generator, layout: Layout, shape: Array) -> Array:
        """Draw independent times of mean 1, shaped (paths, cycles) as the layout says."""
        return self.from_normal(layout.fill(rng.standard_normal), shape)

    def shape_for(self, variation: float) -> float:
        """Return a rough shape for this coefficient of variation, from which to start a search."""
        return 1.0


class Exponential(Family):
    """Describe an exponential time X of mean 1. It ignores `shape`."""

    shape_prior = None

    def log_density(self, log_x: Array, shape: Array) -> Array:
        """Return the log of the density of log X at `log_x`."""
        return log_x - np.exp(log_x)

    def log_survival(self, log_x: Array, shape: Array) -> Array:
        """Return log P(X > x)."""
        return -np.exp(log_x)

    def log_excess(self, log_x: Array, shape: Array) -> Array:
        """Return log E(X − x)⁺, the log of the mean time by which X outlasts x."""
        return -np.exp(log_x)

    def from_normal(self, z: Array, shape: Array) -> Array:
        """Return the time that has the same quantile as z has under a standard normal."""
        return -special.log_ndtr(-z)

    def draw(self, rng: np.random.Generator, layout: Layout, shape: Array) -> Array:
        """Draw independent times of mean 1, shaped (paths, cycles) as the layout says."""
        return layout.fill(rng.standard_exponential)


class Weibull(Family):
    """Describe a Weibull time X of mean 1."""

    shape_prior = around(1.0, 0.75)

    def _log_hazard(self, log_x: Array, shape: Array) -> Array:
        """Return the log of the cumulative hazard at x, capped so that its exp cannot overflow."""
        return fn.minimum(shape * (log_x + fn.gammaln(1 + 1 / shape)), 300.0)

    def log_density(self, log_x: Array, shape: Array) -> Array:
        """Return the log of the density of log X at `log_x`."""
        log_hazard = self._log_hazard(log_x, shape)
        return np.log(shape) + log_hazard - np.exp(log_hazard)

    def log_survival(self, log_x: Array, shape: Array) -> Array:
        """Return log P(X > x)."""
        return -np.exp(self._log_hazard(log_x, shape))

    def log_excess(self, log_x: Array, shape: Array) -> Array:
        """Return log E(X − x)⁺, the log of the mean time by which X outlasts x."""
        hazard = fn.minimum(np.exp(self._log_hazard(log_x, shape)), 700.0)
        return np.log(fn.maximum(fn.gammaincc(1 / shape, fn.maximum(hazard, TINY)), TINY))

    def from_normal(self, z: Array, shape: Array) -> Array:
        """Return the time that has the same quantile as z has under a standard normal."""
        return (-special.log_ndtr(-z)) ** (1 / shape) / special.gamma(1 + 1 / shape)

    def draw(self, rng: np.random.Generator, layout: Layout, shape: Array) -> Array:
        """Draw independent times of mean 1, shaped (paths, cycles) as the layout says."""
        return layout.fill(rng.standard_exponential) ** (1 / shape) / special.gamma(1 + 1 / shape)

    def shape_for(self, variation: float) -> float:
        """Return a rough shape for this coefficient of variation."""
        return 1 / variation


class Gamma(Family):
    """Describe a gamma time X of mean 1."""

    shape_prior = around(1.0, 1.5)

    def log_density(self, log_x: Array, shape: Array) -> Array:
        """Return the log of the density of log X at `log_x`."""
        return shape * (np.log(shape) + log_x - np.exp(log_x)) - fn.gammaln(shape)

    def log_survival(self, log_x: Array, shape: Array) -> Array:
        """Return log P(X > x)."""
        x = shape * np.exp(log_x)
        near, far = fn.where(x < shape, x, shape), fn.where(x < shape, shape, x)
        early = np.log1p(-fn.minimum(fn.gammainc(shape, near), 1 - 1e-16))
        late = np.log(fn.maximum(fn.gammaincc(shape, far), TINY))
        return fn.where(x < shape, early, late)

    def log_excess(self, log_x: Array, shape: Array) -> Array:
        """Return log E(X − x)⁺, the log of the mean time by which X outlasts x."""
        x = np.exp(log_x)
        at_x = np.exp(self.log_density(log_x, shape)) / shape
        return np.log(fn.maximum((1 - x) * fn.gammaincc(shape, shape * x) + at_x, TINY))

    def from_normal(self, z: Array, shape: Array) -> Array:
        """Return the time that has the same quantile as z has under a standard normal."""
        return special.gammainccinv(shape, special.ndtr(-z)) / shape

    def draw(self, rng: np.random.Generator, layout: Layout, shape: Array) -> Array:
        """Draw independent times of mean 1, shaped (paths, cycles) as the layout says."""
        return layout.fill(rng.standard_gamma, shape) / shape

    def shape_for(self, variation: float) -> float:
        """Return a rough shape for this coefficient of variation."""
        return variation**-2


class LogNormal(Family):
    """Describe a lognormal time X of mean 1. Its shape is σ, the standard deviation of log X."""

    shape_prior = around(1.0, 0.75)

    def to_normal(self, log_x: Array, shape: Array) -> Array:
        """Return the standard normal score that has the same quantile as the time x."""
        return log_x / shape + shape / 2

    def log_density(self, log_x: Array, shape: Array) -> Array:
        """Return the log of the density of log X at `log_x`."""
        return log_normal_density(self.to_normal(log_x, shape)) - np.log(shape)

    def log_survival(self, log_x: Array, shape: Array) -> Array:
        """Return log P(X > x)."""
        return fn.log_ndtr(-self.to_normal(log_x, shape))

    def log_excess(self, log_x: Array, shape: Array) -> Array:
        """Return log E(X − x)⁺, the log of the mean time by which X outlasts x."""
        z = self.to_normal(log_x, shape)
        whole = fn.log_ndtr(shape - z)
        return whole + np.log(fn.maximum(-np.expm1(log_x + fn.log_ndtr(-z) - whole), TINY))

    def from_normal(self, z: Array, shape: Array) -> Array:
        """Return the time that has the same quantile as z has under a standard normal."""
        return np.exp(shape * (z - shape / 2))

    def shape_for(self, variation: float) -> float:
        """Return a rough shape for this coefficient of variation."""
        return float(np.sqrt(np.log1p(variation**2)))


class LogLogistic(Family):
    """Describe a log-logistic time X of mean 1, with S(x) = 1/(1 + (x/median)^shape).

    It has a power tail, and a finite mean since the shape is over 1.
    """

    shape_prior = Prior("LogNormal", mu=np.log(2), sigma=0.75, lower=1)
    least_shape = 1.0

    def _log_odds(self, log_x: Array, shape: Array) -> Array:
        """Return the log odds that X is below x."""
        return shape * (log_x - np.log(np.sin(np.pi / shape) * shape / np.pi))

    def log_density(self, log_x: Array, shape: Array) -> Array:
        """Return the log of the density of log X at `log_x`."""
        log_odds = self._log_odds(log_x, shape)
        return np.log(shape) + log_odds + 2 * fn.log_expit(-log_odds)

    def log_survival(self, log_x: Array, shape: Array) -> Array:
        """Return log P(X > x)."""
        return fn.log_expit(-self._log_odds(log_x, shape))

    def log_excess(self, log_x: Array, shape: Array) -> Array:
        """Return log E(X − x)⁺, the log of the mean time by which X outlasts x."""
        log_odds, complement = self._log_odds(log_x, shape), 1 - 1 / shape
        early = log_odds < 0  # each is taken in its nearer tail
        a = fn.where(early, 1 / shape, complement)
        tail = fn.betainc(a, 1 - a, fn.expit(-abs(log_odds)))
        return np.log(fn.maximum(fn.where(early, 1 - tail, tail), TINY))

    def from_normal(self, z: Array, shape: Array) -> Array:
        """Return the time that has the same quantile as z has under a standard normal."""
        return np.sinc(1 / shape) * np.exp((special.log_ndtr(z) - special.log_ndtr(-z)) / shape)

    def shape_for(self, variation: float) -> float:
        """Return a rough shape for this coefficient of variation."""
        return 1 + 1.5 / variation


_FAMILIES: dict[str, Family] = {
    "exponential": Exponential(),
    "weibull": Weibull(),
    "gamma": Gamma(),
    "lognormal": LogNormal(),
    "loglogistic": LogLogistic(),
}


def family(name: str, side: str) -> Family:
    """Return the family of this name, or raise. `side` is "up" or "down", for the message."""
    choose(f"The {side} family", name, tuple(_FAMILIES))
    return _FAMILIES[name]
