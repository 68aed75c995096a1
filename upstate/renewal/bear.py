"""Closed forms for the bivariate exponential autoregression BEAR(1)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from upstate.errors import DataError


def inflation(beta_up: Any, beta_down: Any) -> Any:
    """Return the factor by which BEAR(1) dependence multiplies the estimators' variance.

    The betas are the lag-1 correlations of the up times and of the repair times.
    """
    return 1 / (1 - beta_up) + 1 / (1 - beta_down) - 1


def process_correlation(beta_up: Any, beta_down: Any, p11: Any, rho: Any) -> Any:
    """Return ρ*, the correlation of an up time with its repair in a BEAR(1) process.

    The betas are the two series' lag-1 correlations, `p11` is the chance that both carry their last
    value over, and `rho` is the correlation of the innovations.
    """
    return (p11 - beta_up * beta_down + (1 - beta_up) * (1 - beta_down) * rho) / (1 - p11)


@dataclass(frozen=True)
class BEARLaw:
    """Give the closed forms for BEAR(1) cycles, as in Abraham and Balakrishna (1999).

    Args:
        mean_up: The mean up time, 1/λ1.
        mean_down: The mean repair time, 1/λ2.
        beta_up: The lag-1 correlation of the up times, β1 = 1 − π1.
        beta_down: That of the repair times, β2 = 1 − π2.
        p11: The chance that both series carry their last value over. β1·β2 if not given.
        rho: The correlation of the innovations.
    """

    mean_up: float
    mean_down: float
    beta_up: float
    beta_down: float
    p11: float | None = None
    rho: float = 0.0

    def __post_init__(self) -> None:
        betas = (self.beta_up, self.beta_down)
        if not (min(self.mean_up, self.mean_down) > 0 and min(betas) >= 0 and max(betas) < 1):
            raise DataError("The means must be positive, and each beta at least 0 and below 1.")
        if self.p11 is not None and not max(0, sum(betas) - 1) <= self.p11 <= min(betas):
            raise DataError("p11 must lie between max(0, beta_up + beta_down − 1) and each beta.")
        if not 1 - np.pi**2 / 6 <= self.rho <= 1:
            raise DataError("Two exponentials have a correlation between 1 − π²/6 and 1.")

    def correlation(self) -> float:
        """Return ρ*, the correlation of an up time with its repair.

        The paper takes it to be `rho`.
        """
        p11 = self.beta_up * self.beta_down if self.p11 is None else self.p11
        return process_correlation(self.beta_up, self.beta_down, p11, self.rho)

    def variance_inflation(self) -> float:
        """Return the estimators' variance over that for independent cycles: 1/π1 + 1/π2 − 1."""
        return inflation(self.beta_up, self.beta_down)

    def asymptotic_variance(self, estimator: str = "cycles") -> float:
        """Return n·Var of the cycle estimator (3.9).

        For "time", it is t·Var of the time average (3.10).
        """
        if estimator not in ("cycles", "time"):
            raise DataError(f"estimator must be cycles or time; got {estimator!r}.")
        cycle = self.mean_up + self.mean_down
        spread = 2 * (self.mean_up * self.mean_down / cycle**2) ** 2 * (1 - self.correlation())
        return spread * self.variance_inflation() * (cycle if estimator == "time" else 1)
