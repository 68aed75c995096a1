"""Simulated processes for coverage studies. They share no code with upstate's models.

Each takes a generator and a shape (replicates, cycles), and gives up and down times of mean 1.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import signal, special

Process = Callable[[np.random.Generator, tuple[int, int]], tuple[Any, Any]]
Margin = Callable[[Any], Any]


def gaussian_ar(rng: np.random.Generator, shape: tuple[int, int], phi: float) -> Any:
    noise = rng.standard_normal(shape)
    noise[:, 1:] *= np.sqrt(1 - phi**2)
    return signal.lfilter([1], [1, -phi], noise, axis=1)


def weibull(k: float) -> Margin:
    return lambda z: (-special.log_ndtr(-z)) ** (1 / k) / special.gamma(1 + 1 / k)


def lognormal(sigma: float) -> Margin:
    return lambda z: np.exp(sigma * z - sigma**2 / 2)


def pareto(alpha: float) -> Margin:
    return lambda z: (alpha - 1) * np.expm1(-special.log_ndtr(-z) / alpha)


def uniform(z: Any) -> Any:
    return 2 * special.ndtr(z)


def copula(up: Margin, down: Margin, phi: float = 0.0, cross: float = 0.0) -> Process:
    def draw(rng: np.random.Generator, shape: tuple[int, int]) -> tuple[Any, Any]:
        a, b = gaussian_ar(rng, shape, phi), gaussian_ar(rng, shape, phi)
        return up(a), down(cross * a + np.sqrt(1 - cross**2) * b)

    return draw


def ear(rho_up: float, rho_down: float) -> Process:
    def series(rng: np.random.Generator, shape: tuple[int, int], rho: float) -> Any:
        noise = rng.exponential(size=shape)
        noise[:, 1:] *= rng.random((shape[0], shape[1] - 1)) > rho
        return signal.lfilter([1], [1, -rho], noise, axis=1)

    return lambda rng, shape: (series(rng, shape, rho_up), series(rng, shape, rho_down))


def bear(beta: float) -> Process:
    def series(rng: np.random.Generator, shape: tuple[int, int]) -> Any:
        times, carried = rng.exponential(size=shape), rng.random(shape) < beta
        for i in range(1, shape[1]):
            times[:, i] = carried[:, i] * times[:, i - 1] + (1 - beta) * times[:, i]
        return times

    return lambda rng, shape: (series(rng, shape), series(rng, shape))


def regimes(switch: float) -> Process:
    def draw(rng: np.random.Generator, shape: tuple[int, int]) -> tuple[Any, Any]:
        start = rng.integers(2, size=(shape[0], 1))
        good = (start + np.cumsum(rng.random(shape) < switch, axis=1)) % 2
        up, down = rng.exponential(size=(2, *shape))
        return up * np.where(good, 1.6, 0.4), down * np.where(good, 0.7, 1.3)

    return draw


def rare_long_repairs(rng: np.random.Generator, shape: tuple[int, int]) -> tuple[Any, Any]:
    scale = np.where(rng.random(shape) < 0.05, 15, 1) / 1.7
    return rng.exponential(size=shape), rng.exponential(scale)


def gammas(rng: np.random.Generator, shape: tuple[int, int]) -> tuple[Any, Any]:
    return rng.gamma(0.6, 1 / 0.6, shape), rng.gamma(2, 0.5, shape)


# Each process with its true availability.
REFERENCE: dict[str, tuple[Process, float]] = {
    "iid exponential": (copula(weibull(1), weibull(1)), 0.75),
    "EAR(1), ρ = 0.5 and 0.25": (ear(0.5, 0.25), 0.75),
    "BEAR(1), β = 0.5": (bear(0.5), 0.75),
    "BEAR(1), β = 0.7": (bear(0.7), 0.75),
    "Weibull(0.8), lognormal(1), AR 0.3": (copula(weibull(0.8), lognormal(1), 0.3), 0.99),
    "Weibull(0.8), lognormal(1.5)": (copula(weibull(0.8), lognormal(1.5)), 0.99),
    "Weibull(4), Weibull(3), AR −0.6": (copula(weibull(4), weibull(3), -0.6), 0.75),
}

# Not used in setting the constants for long records.
HELD_OUT: dict[str, tuple[Process, float]] = {
    "gamma(0.6), gamma(2)": (gammas, 0.9),
    "uniform, Pareto(4), AR 0.4": (copula(uniform, pareto(4), 0.4), 0.95),
    "lognormal(1) both, AR 0.5, cross 0.4": (copula(lognormal(1), lognormal(1), 0.5, 0.4), 0.9),
    "Weibull(2), lognormal(0.8), AR −0.3": (copula(weibull(2), lognormal(0.8), -0.3), 0.999),
    "regimes lasting 4 cycles": (regimes(0.25), 0.9),
}

# Not used in setting any constant.
FRESH: dict[str, tuple[Process, float]] = {
    "Weibull(1.5), lognormal(0.5)": (copula(weibull(1.5), lognormal(0.5)), 0.99),
    "lognormal(1.2), Weibull(0.7), cross −0.3": (
        copula(lognormal(1.2), weibull(0.7), 0, -0.3),
        0.95,
    ),
    "Weibull(6), uniform, AR 0.2": (copula(weibull(6), uniform, 0.2), 0.9),
}

# Where a short record cannot show what it lacks.
HARD: dict[str, tuple[Process, float]] = {
    "regimes lasting 10 cycles": (regimes(0.1), 0.9),
    "one repair in 20 is 15 times longer": (rare_long_repairs, 0.99),
}
