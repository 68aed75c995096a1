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
    """The formulas are for mean 1, and take log(x/mean)."""

    shape_prior: Prior | None
    """The default. None if there is no shape."""
    least_shape = 0.0

    @abstractmethod
    def log_density(self, log_x: Array, shape: Array) -> Array:
        """The density of log X."""

    @abstractmethod
    def log_survival(self, log_x: Array, shape: Array) -> Array:
        """Precise in both tails."""

    @abstractmethod
    def log_excess(self, log_x: Array, shape: Array) -> Array:
        """log E(X − x)⁺."""

    @abstractmethod
    def from_normal(self, z: Array, shape: Array) -> Array:
        """The time with the same quantile as a standard normal."""

    def to_normal(self, log_x: Array, shape: Array) -> Array:
        log_survival = self.log_survival(log_x, shape)
        smaller = fn.minimum(np.exp(log_survival), -np.expm1(log_survival))
        return fn.where(log_survival < -np.log(2), -1.0, 1.0) * fn.ndtri(fn.maximum(smaller, TINY))

    def draw(self, rng: np.random.Generator, layout: Layout, shape: Array) -> Array:
        return self.from_normal(layout.fill(rng.standard_normal), shape)

    def shape_for(self, variation: float) -> float:
        """A rough shape for a coefficient of variation, from which to start a search."""
        return 1.0


class Exponential(Family):
    shape_prior = None

    def log_density(self, log_x: Array, shape: Array) -> Array:
        return log_x - np.exp(log_x)

    def log_survival(self, log_x: Array, shape: Array) -> Array:
        return -np.exp(log_x)

    def log_excess(self, log_x: Array, shape: Array) -> Array:
        return -np.exp(log_x)

    def from_normal(self, z: Array, shape: Array) -> Array:
        return -special.log_ndtr(-z)

    def draw(self, rng: np.random.Generator, layout: Layout, shape: Array) -> Array:
        return layout.fill(rng.standard_exponential)


class Weibull(Family):
    shape_prior = around(1.0, 0.75)

    def _log_hazard(self, log_x: Array, shape: Array) -> Array:
        return fn.minimum(shape * (log_x + fn.gammaln(1 + 1 / shape)), 300.0)

    def log_density(self, log_x: Array, shape: Array) -> Array:
        log_hazard = self._log_hazard(log_x, shape)
        return np.log(shape) + log_hazard - np.exp(log_hazard)

    def log_survival(self, log_x: Array, shape: Array) -> Array:
        return -np.exp(self._log_hazard(log_x, shape))

    def log_excess(self, log_x: Array, shape: Array) -> Array:
        hazard = fn.minimum(np.exp(self._log_hazard(log_x, shape)), 700.0)
        return np.log(fn.maximum(fn.gammaincc(1 / shape, fn.maximum(hazard, TINY)), TINY))

    def from_normal(self, z: Array, shape: Array) -> Array:
        return (-special.log_ndtr(-z)) ** (1 / shape) / special.gamma(1 + 1 / shape)

    def draw(self, rng: np.random.Generator, layout: Layout, shape: Array) -> Array:
        return layout.fill(rng.standard_exponential) ** (1 / shape) / special.gamma(1 + 1 / shape)

    def shape_for(self, variation: float) -> float:
        return 1 / variation


class Gamma(Family):
    shape_prior = around(1.0, 1.5)

    def log_density(self, log_x: Array, shape: Array) -> Array:
        return shape * (np.log(shape) + log_x - np.exp(log_x)) - fn.gammaln(shape)

    def log_survival(self, log_x: Array, shape: Array) -> Array:
        x = shape * np.exp(log_x)
        near, far = fn.where(x < shape, x, shape), fn.where(x < shape, shape, x)
        early = np.log1p(-fn.minimum(fn.gammainc(shape, near), 1 - 1e-16))
        late = np.log(fn.maximum(fn.gammaincc(shape, far), TINY))
        return fn.where(x < shape, early, late)

    def log_excess(self, log_x: Array, shape: Array) -> Array:
        x = np.exp(log_x)
        at_x = np.exp(self.log_density(log_x, shape)) / shape
        return np.log(fn.maximum((1 - x) * fn.gammaincc(shape, shape * x) + at_x, TINY))

    def from_normal(self, z: Array, shape: Array) -> Array:
        return special.gammainccinv(shape, special.ndtr(-z)) / shape

    def draw(self, rng: np.random.Generator, layout: Layout, shape: Array) -> Array:
        return layout.fill(rng.standard_gamma, shape) / shape

    def shape_for(self, variation: float) -> float:
        return variation**-2


class LogNormal(Family):
    """Its shape is σ, the standard deviation of the log."""

    shape_prior = around(1.0, 0.75)

    def to_normal(self, log_x: Array, shape: Array) -> Array:
        return log_x / shape + shape / 2

    def log_density(self, log_x: Array, shape: Array) -> Array:
        return log_normal_density(self.to_normal(log_x, shape)) - np.log(shape)

    def log_survival(self, log_x: Array, shape: Array) -> Array:
        return fn.log_ndtr(-self.to_normal(log_x, shape))

    def log_excess(self, log_x: Array, shape: Array) -> Array:
        z = self.to_normal(log_x, shape)
        whole = fn.log_ndtr(shape - z)
        return whole + np.log(fn.maximum(-np.expm1(log_x + fn.log_ndtr(-z) - whole), TINY))

    def from_normal(self, z: Array, shape: Array) -> Array:
        return np.exp(shape * (z - shape / 2))

    def shape_for(self, variation: float) -> float:
        return float(np.sqrt(np.log1p(variation**2)))


class LogLogistic(Family):
    """S(x) = 1/(1 + (x/median)^shape): a power tail, and a finite mean as the shape is over 1."""

    shape_prior = Prior("LogNormal", mu=np.log(2), sigma=0.75, lower=1)
    least_shape = 1.0

    def _log_odds(self, log_x: Array, shape: Array) -> Array:
        return shape * (log_x - np.log(np.sin(np.pi / shape) * shape / np.pi))

    def log_density(self, log_x: Array, shape: Array) -> Array:
        log_odds = self._log_odds(log_x, shape)
        return np.log(shape) + log_odds + 2 * fn.log_expit(-log_odds)

    def log_survival(self, log_x: Array, shape: Array) -> Array:
        return fn.log_expit(-self._log_odds(log_x, shape))

    def log_excess(self, log_x: Array, shape: Array) -> Array:
        log_odds, rest = self._log_odds(log_x, shape), 1 - 1 / shape
        early = log_odds < 0  # each is taken in its nearer tail
        a = fn.where(early, 1 / shape, rest)
        tail = fn.betainc(a, 1 - a, fn.expit(-abs(log_odds)))
        return np.log(fn.maximum(fn.where(early, 1 - tail, tail), TINY))

    def from_normal(self, z: Array, shape: Array) -> Array:
        return np.sinc(1 / shape) * np.exp((special.log_ndtr(z) - special.log_ndtr(-z)) / shape)

    def shape_for(self, variation: float) -> float:
        return 1 + 1.5 / variation


_FAMILIES: dict[str, Family] = {
    "exponential": Exponential(),
    "weibull": Weibull(),
    "gamma": Gamma(),
    "lognormal": LogNormal(),
    "loglogistic": LogLogistic(),
}


def family(name: str, side: str) -> Family:
    choose(f"The {side} family", name, tuple(_FAMILIES))
    return _FAMILIES[name]
