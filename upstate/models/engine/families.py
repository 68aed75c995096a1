"""Laws of a single time, each given by its mean and at most one shape."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from upstate.data.cycles import Array
from upstate.errors import choose
from upstate.models.engine.ops import TINY, Ops, Tensor, log_normal_density


class Family(ABC):
    """The formulas are for mean 1, and take log(x/mean)."""

    shape_spread: float | None
    """The default prior's standard deviation of the log shape. None if there is no shape."""

    @abstractmethod
    def log_density(self, xp: Ops, log_x: Tensor, shape: Tensor) -> Tensor:
        """The density of log X."""

    @abstractmethod
    def log_survival(self, xp: Ops, log_x: Tensor, shape: Tensor) -> Tensor:
        """Precise in both tails."""

    @abstractmethod
    def log_excess(self, xp: Ops, log_x: Tensor, shape: Tensor) -> Tensor:
        """log E(X − x)⁺."""

    @abstractmethod
    def from_normal(self, z: Array, shape: Tensor) -> Array:
        """The time with the same quantile as a standard normal."""

    def to_normal(self, xp: Ops, log_x: Tensor, shape: Tensor) -> Tensor:
        log_survival = self.log_survival(xp, log_x, shape)
        smaller = xp.minimum(xp.exp(log_survival), -xp.expm1(log_survival))
        return xp.where(log_survival < -np.log(2), -1.0, 1.0) * xp.ndtri(xp.maximum(smaller, TINY))

    def draw(self, rng: np.random.Generator, size: tuple[int, ...], shape: Tensor) -> Array:
        return self.from_normal(rng.standard_normal(size), shape)

    def shape_for(self, variation: float) -> float:
        """A rough shape for a coefficient of variation, from which to start a search."""
        return 1.0


class Exponential(Family):
    shape_spread = None

    def log_density(self, xp: Ops, log_x: Tensor, shape: Tensor) -> Tensor:
        return log_x - xp.exp(log_x)

    def log_survival(self, xp: Ops, log_x: Tensor, shape: Tensor) -> Tensor:
        return -xp.exp(log_x)

    def log_excess(self, xp: Ops, log_x: Tensor, shape: Tensor) -> Tensor:
        return -xp.exp(log_x)

    def from_normal(self, z: Array, shape: Tensor) -> Array:
        return -special.log_ndtr(-z)

    def draw(self, rng: np.random.Generator, size: tuple[int, ...], shape: Tensor) -> Array:
        return rng.standard_exponential(size)


class Weibull(Family):
    shape_spread = 0.75

    def _log_hazard(self, xp: Ops, log_x: Tensor, shape: Tensor) -> Tensor:
        return xp.minimum(shape * (log_x + xp.gammaln(1 + 1 / shape)), 300.0)

    def log_density(self, xp: Ops, log_x: Tensor, shape: Tensor) -> Tensor:
        log_hazard = self._log_hazard(xp, log_x, shape)
        return xp.log(shape) + log_hazard - xp.exp(log_hazard)

    def log_survival(self, xp: Ops, log_x: Tensor, shape: Tensor) -> Tensor:
        return -xp.exp(self._log_hazard(xp, log_x, shape))

    def log_excess(self, xp: Ops, log_x: Tensor, shape: Tensor) -> Tensor:
        hazard = xp.minimum(xp.exp(self._log_hazard(xp, log_x, shape)), 700.0)
        return xp.log(xp.maximum(xp.gammaincc(1 / shape, xp.maximum(hazard, TINY)), TINY))

    def from_normal(self, z: Array, shape: Tensor) -> Array:
        return (-special.log_ndtr(-z)) ** (1 / shape) / special.gamma(1 + 1 / shape)

    def draw(self, rng: np.random.Generator, size: tuple[int, ...], shape: Tensor) -> Array:
        return rng.standard_exponential(size) ** (1 / shape) / special.gamma(1 + 1 / shape)

    def shape_for(self, variation: float) -> float:
        return 1 / variation


class Gamma(Family):
    shape_spread = 1.5

    def log_density(self, xp: Ops, log_x: Tensor, shape: Tensor) -> Tensor:
        return shape * (xp.log(shape) + log_x - xp.exp(log_x)) - xp.gammaln(shape)

    def log_survival(self, xp: Ops, log_x: Tensor, shape: Tensor) -> Tensor:
        x = shape * xp.exp(log_x)
        early = xp.log1p(-xp.minimum(xp.gammainc(shape, xp.minimum(x, shape)), 1 - 1e-16))
        late = xp.log(xp.maximum(xp.gammaincc(shape, xp.maximum(x, shape)), TINY))
        return xp.where(x < shape, early, late)

    def log_excess(self, xp: Ops, log_x: Tensor, shape: Tensor) -> Tensor:
        x = xp.exp(log_x)
        at_x = xp.exp(self.log_density(xp, log_x, shape)) / shape
        return xp.log(xp.maximum((1 - x) * xp.gammaincc(shape, shape * x) + at_x, TINY))

    def from_normal(self, z: Array, shape: Tensor) -> Array:
        return special.gammainccinv(shape, special.ndtr(-z)) / shape

    def draw(self, rng: np.random.Generator, size: tuple[int, ...], shape: Tensor) -> Array:
        return rng.standard_gamma(shape, size) / shape

    def shape_for(self, variation: float) -> float:
        return variation**-2


class LogNormal(Family):
    """Its shape is σ, the standard deviation of the log."""

    shape_spread = 0.75

    def to_normal(self, xp: Ops, log_x: Tensor, shape: Tensor) -> Tensor:
        return log_x / shape + shape / 2

    def log_density(self, xp: Ops, log_x: Tensor, shape: Tensor) -> Tensor:
        return log_normal_density(self.to_normal(xp, log_x, shape)) - xp.log(shape)

    def log_survival(self, xp: Ops, log_x: Tensor, shape: Tensor) -> Tensor:
        return xp.log_ndtr(-self.to_normal(xp, log_x, shape))

    def log_excess(self, xp: Ops, log_x: Tensor, shape: Tensor) -> Tensor:
        z = self.to_normal(xp, log_x, shape)
        whole = xp.log_ndtr(shape - z)
        return whole + xp.log(xp.maximum(-xp.expm1(log_x + xp.log_ndtr(-z) - whole), TINY))

    def from_normal(self, z: Array, shape: Tensor) -> Array:
        return np.exp(shape * (z - shape / 2))

    def shape_for(self, variation: float) -> float:
        return float(np.sqrt(np.log1p(variation**2)))


_FAMILIES: dict[str, Family] = {
    "exponential": Exponential(),
    "weibull": Weibull(),
    "gamma": Gamma(),
    "lognormal": LogNormal(),
}


def family(name: str, side: str) -> Family:
    choose(f"The {side} family", name, tuple(_FAMILIES))
    return _FAMILIES[name]
