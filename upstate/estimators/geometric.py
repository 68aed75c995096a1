"""Least squares for the extended geometric process (Bordes and Mercier, 2014)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from upstate.data.arrays import Array
from upstate.data.ranks import ranks
from upstate.data.record import Record
from upstate.data.record.cycles import Cycles, Spells
from upstate.data.results import labelled
from upstate.errors import DataError, SparseDataWarning, choose, warn
from upstate.estimators import intervals
from upstate.estimators.checks import sums
from upstate.renewal.geometric import Exponents, GeometricLaw, exponents

_POWERS = np.geomspace(0.05, 4, 60)


def geometric_process(
    data: xr.Dataset, b: Exponents = 1.0, level: float = 0.95, *, series: str = "up"
) -> xr.Dataset:
    """The ratio a in X_n = a^(b_n)·Y_n, by regressing log X_n on b_n. Below 1 is wear.

    The interval is the paper's, â ± z·â·se(log â). Lam's ratio is 1/a. Systems of a fleet share a
    and each has its own scale.

    Args:
        data: The shared dataset. It needs no down times.
        b: A number θ for b_n = (n − 1)^θ, `"log"` for log n, a function of n = 1, 2, ..., or
            `"fit"` for the θ between 0.05 and 4 with the least squares. The interval then takes θ
            as known, as the paper's does; the p-value allows for the search, by Davies' bound.
        level: The confidence level.
        series: `"up"`, or `"down"` for the repair times.

    Returns:
        `estimate`, `lower`, `upper` and `se` for a; `statistic` and `p_value` for the t test of
        a = 1; `sigma2`, the variance of log Y; `theta` if b is a power; and along `cycle` the
        `pseudo` observations X_n/â^(b_n) with `cdf`, the value of F̂ at each.
    """
    choose("series", series, ("up", "down"))
    record = Record.of(data)
    cycles = record.batch
    spells: Spells = getattr(cycles, series)
    notes: list[str] = []
    with np.errstate(divide="ignore", invalid="ignore"):
        regression = _Regression.of(spells, cycles, notes)
        n = cycles.position + 1.0
        fitted = isinstance(b, str) and b == "fit"
        theta = regression.best_power(n) if fitted else None
        index = exponents(b, n) if theta is None else (n - 1) ** theta[:, None]
        slope, residual, leverage = regression.solve(index)
    if not np.all(leverage > 0):
        raise DataError("b_n is the same for every cycle, so no ratio can be estimated.")
    sigma2 = residual / regression.freedom
    # Times that fit exactly are still only known to their resolution.
    rounding = np.sum(regression.used * (cycles.resolution / regression.times) ** 2 / 12, axis=-1)
    floor = np.maximum(rounding / regression.used.sum(axis=-1), 1e-24)
    if np.any(sigma2 <= 1e-20):
        warn(SparseDataWarning("The times fit exactly, so the interval shows only their rounding."))
    se = np.sqrt(np.where(sigma2 > 1e-20, sigma2, floor) / leverage)
    statistic, ratio = slope / se, np.exp(slope)
    p_value = 2 * special.stdtr(regression.freedom, -np.abs(statistic))
    if fitted:
        p_value = np.minimum(p_value + regression.search_penalty(n, statistic), 1)
        notes.append("The interval takes the fitted θ as known. The p-value allows for fitting it.")
    replicates = data["replicate"].values if "replicate" in data.dims else [0]
    interval = intervals.wald(ratio, ratio * se, level, np.inf)
    result = labelled(interval, {"replicate": replicates}, "ratio", "least squares", level, notes)
    pseudo = np.where(regression.used, regression.times * np.exp(-slope[:, None] * index), np.nan)
    result = result.assign(
        statistic=("replicate", statistic),
        p_value=("replicate", p_value),
        sigma2=("replicate", sigma2),
        pseudo=(("replicate", "cycle"), pseudo),
        cdf=(("replicate", "cycle"), _empirical_cdf(pseudo)),
    )
    if fitted or not (callable(b) or isinstance(b, str)):
        result["theta"] = ("replicate", theta if fitted else np.full(len(ratio), b, float))
    result.attrs["b"] = "function" if callable(b) else "log" if b == "log" else "power"
    return result if "replicate" in data.dims else result.isel(replicate=0, drop=True)


def geometric_law(data: xr.Dataset, b: Exponents = 1.0) -> GeometricLaw:
    """The law that `geometric_process` fits to one record, for failure counts and replacement.

    Its base law is F̂, the empirical law of the pseudo-observations.
    """
    if "replicate" in getattr(data, "dims", ()):
        raise DataError("This takes one record. Pick one with data.isel(replicate=0).")
    fit = geometric_process(data, b)
    power = float(fit["theta"]) if "theta" in fit else b
    return GeometricLaw(fit["pseudo"].dropna("cycle").values, float(fit["estimate"]), power)


def _empirical_cdf(values: Array) -> Array:
    below = ranks(np.nan_to_num(values, nan=np.inf), ties=1)
    return np.where(np.isnan(values), np.nan, below / np.isfinite(values).sum(-1, keepdims=True))


@dataclass(frozen=True)
class _Regression:
    times: Array
    logs: Array
    used: Array
    freedom: Array
    cycles: Cycles

    @classmethod
    def of(cls, spells: Spells, cycles: Cycles, notes: list[str]) -> "_Regression":
        if spells.censored.any():
            raise DataError(
                "Least squares has no form for censored times. Fit the Geometric model, which has."
            )
        used = spells.complete
        if np.any(spells.present & ~used):
            notes.append("Spells that the window cut were left out, but keep their place in order.")
        if np.any(used & (spells.length == 0)):
            notes.append("Times of zero were taken as a quarter of the resolution.")
        times = np.where(spells.length > 0, spells.length, cycles.resolution / 4)
        freedom = np.sum(np.maximum(sums.per_system(used, cycles) - 1, 0), axis=-1) - 1
        if np.any(freedom < 1):
            raise DataError("Too few cycles: this needs at least 3 complete times on one system.")
        return cls(times, sums.centred(np.log(times), used, cycles, False), used, freedom, cycles)

    def _centred(self, index: Array) -> Array:
        return sums.centred(np.broadcast_to(index, self.used.shape), self.used, self.cycles, False)

    def solve(self, index: Array) -> tuple[Array, Array, Array]:
        """The slope, the residual sum of squares, and the sum of squares of the index."""
        x = self._centred(index)
        leverage = np.sum(x * x, axis=-1)
        slope = np.sum(x * self.logs, axis=-1) / leverage
        return slope, np.sum((self.logs - slope[:, None] * x) ** 2, axis=-1), leverage

    def best_power(self, n: Array) -> Array:
        """A grid finds the best valley, and golden sections its floor."""

        def residual(theta: Any) -> Array:
            return self.solve((n - 1) ** np.reshape(theta, (-1, 1)))[1]

        best = np.argmin([residual(theta) for theta in _POWERS], axis=0)
        low, high = (
            _POWERS[np.maximum(best - 1, 0)],
            _POWERS[np.minimum(best + 1, len(_POWERS) - 1)],
        )
        for _ in range(30):
            left, right = low + 0.382 * (high - low), high - 0.382 * (high - low)
            falls = residual(right) < residual(left)
            low, high = np.where(falls, left, low), np.where(falls, high, right)
        if np.mean((best == 0) | (best == len(_POWERS) - 1)) > 0.5:
            warn(
                SparseDataWarning(
                    "The fitted θ is at the edge of its range: the data do not fix it."
                )
            )
        return (low + high) / 2

    def search_penalty(self, n: Array, statistic: Array) -> Array:
        """What the search over θ adds to the p-value: the length of its path times a tail."""
        length, before = np.zeros(len(statistic)), None
        for theta in _POWERS:
            x = self._centred((n - 1) ** theta)
            x = x / np.linalg.norm(x, axis=-1, keepdims=True)
            length += 0 if before is None else np.linalg.norm(x - before, axis=-1)
            before = x
        return length / np.pi * (1 + statistic**2 / self.freedom) ** (-(self.freedom - 1) / 2)
