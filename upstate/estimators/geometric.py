"""Least squares for the extended geometric process (Bordes and Mercier, 2014)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr
from scipy import special

from upstate.data.arrays import Array
from upstate.data.ranks import ranks
from upstate.data.record import Record
from upstate.data.record.cycles import Cycles, Spells
from upstate.data.results import labelled, tail_of
from upstate.errors import DataError, SparseDataWarning, choose, warn
from upstate.estimators.checks import sums
from upstate.estimators.shared import intervals
from upstate.renewal.geometric import Exponents, GeometricLaw, exponents, family_of

_THETAS = (0.05, 4.0)
_GRID = 60  # values of θ, among which the best valley is found
_HALVINGS = 30
_GOLDEN = 0.382  # of a bracket, from each end to the points that a golden section tries
_LARGEST_LOG = 700
_OF_SEARCH = {
    "auto": "The interval and the p-value allow for fitting θ, and se does not.",
    "paper": "The interval takes the fitted θ as known, and so can be far too short: method='auto' "
    "allows for fitting it, as the p-value does.",
}

Family = Callable[[Array], Array]
"""From a θ for each replicate to its b_n, shaped (replicate, cycle)."""


def geometric_process(
    data: xr.Dataset,
    b: Exponents = 1.0,
    level: float = 0.95,
    *,
    series: str = "up",
    thetas: tuple[float, float] = _THETAS,
    method: str | None = None,
) -> xr.Dataset:
    """Estimate the ratio a in X_n = a^(b_n)·Y_n by regressing log X_n on b_n. Below 1 is wear.

    The interval is the paper's, â ± z·â·se(log â). Lam's ratio is 1/a. Systems of a fleet share a
    and each has its own scale.

    Args:
        data: The shared dataset. It needs no down times.
        b: A number θ for b_n = (n − 1)^θ, `"log"` for log n, or a function of n = 1, 2, ...
            θ is fitted by least squares for `"fit"`, which is (n − 1)^θ, for `"fit_log"`, which is
            (log n)^θ, and for any function b(n, θ) that has no default for θ. The p-value then
            allows for the search, by Davies' bound.
        level: The confidence level.
        series: `"up"`, or `"down"` for the repair times.
        thetas: The least and the greatest θ to try.
        method: With θ fitted, `"auto"` is the profile interval for a. `"paper"` takes θ as known,
            and can cover under a quarter of the time. It is the default for `b="fit"` alone, so
            that the paper's table reproduces.

    Returns:
        `estimate`, `lower`, `upper` and `se` for a; `statistic` and `p_value` for the t test of
        a = 1; `sigma2`, the variance of log Y; `theta` if b has one; and along `cycle` the
        `pseudo` observations X_n/â^(b_n) with `cdf`, the value of F̂ at each. A fitted θ has the
        profile interval from `theta_lower` to `theta_upper`, which stays within `thetas`.
    """
    choose("series", series, ("up", "down"))
    method = method or ("paper" if isinstance(b, str) and b == "fit" else "auto")
    choose("method", method, ("auto", "paper"))
    record = Record.of(data)
    cycles = record.batch
    spells: Spells = getattr(cycles, series)
    notes: list[str] = []
    with np.errstate(divide="ignore", invalid="ignore"):
        regression = _Regression.of(spells, cycles, notes)
        n = cycles.position + 1.0
        family = family_of(b)
        search = None if family is None else _Search.of(regression, family, n, thetas)
        index = exponents(b, n) if search is None else search.family(search.best)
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
    interval = intervals.wald(ratio, ratio * se, level, np.inf)
    if search is not None:
        p_value = np.minimum(p_value + search.penalty(statistic), 1)
        if method == "auto":
            low, high = np.exp(np.minimum(search.limits_of_slope(level), _LARGEST_LOG))
            interval = interval._replace(lower=low, upper=high)
        notes.append(_OF_SEARCH[method])
    replicates = data["replicate"].values if "replicate" in data.dims else [0]
    result = labelled(interval, {"replicate": replicates}, "ratio", "least squares", level, notes)
    pseudo = np.where(regression.used, regression.times * np.exp(-slope[:, None] * index), np.nan)
    result = result.assign(
        statistic=("replicate", statistic),
        p_value=("replicate", p_value),
        sigma2=("replicate", sigma2),
        pseudo=(("replicate", "cycle"), pseudo),
        cdf=(("replicate", "cycle"), _empirical_cdf(pseudo)),
    )
    if search is not None:
        theta_lower, theta_upper = search.limits(level)
        result = result.assign(
            theta=("replicate", search.best),
            theta_lower=("replicate", theta_lower),
            theta_upper=("replicate", theta_upper),
        )
    elif not (callable(b) or isinstance(b, str)):
        result["theta"] = ("replicate", np.full(len(ratio), b, float))
    forms = {"log": "log", "fit_log": "power of log"}
    result.attrs["b"] = "function" if callable(b) else forms.get(str(b), "power")
    return result if "replicate" in data.dims else result.isel(replicate=0, drop=True)


def geometric_law(
    data: xr.Dataset, b: Exponents = 1.0, *, thetas: tuple[float, float] = _THETAS
) -> GeometricLaw:
    """Return the law that `geometric_process` fits to a record, for counts and replacement.

    Its base law is F̂, the empirical law of the pseudo-observations.
    """
    if "replicate" in getattr(data, "dims", ()):
        raise DataError("This takes one record. Pick one with data.isel(replicate=0).")
    fit = geometric_process(data, b, thetas=thetas)
    if "theta" in fit and fit.attrs["b"] == "power":
        b = float(fit["theta"])
    elif (family := family_of(b)) is not None:
        b = lambda n: family(n, np.full((1, 1), fit["theta"]))[0]  # noqa: E731
    return GeometricLaw(fit["pseudo"].dropna("cycle").values, float(fit["estimate"]), b)


def _empirical_cdf(values: Array) -> Array:
    """Return the share of its row that is no greater than each value. NaN stays NaN."""
    below = ranks(np.nan_to_num(values, nan=np.inf), ties=1)
    return np.where(np.isnan(values), np.nan, below / np.isfinite(values).sum(-1, keepdims=True))


@dataclass(frozen=True)
class _Regression:
    """Regresses the log times on an index b_n, with an intercept for each system.

    Its arrays are shaped (replicate, cycle). `logs` are centred within each system, `used` marks
    the complete spells, and `freedom` is each replicate's residual degrees of freedom.
    """

    times: Array
    logs: Array
    used: Array
    freedom: Array
    cycles: Cycles

    @classmethod
    def of(cls, spells: Spells, cycles: Cycles, notes: list[str]) -> "_Regression":
        """Prepare the complete spells, and add to `notes` what was left out or changed."""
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

    def centred(self, index: Array) -> Array:
        """Return the index less each system's mean, and zero where a spell is not used."""
        return sums.centred(np.broadcast_to(index, self.used.shape), self.used, self.cycles, False)

    def solve(self, index: Array) -> tuple[Array, Array, Array]:
        """Return the slope, the residual sum of squares, and the sum of squares of the index."""
        x = self.centred(index)
        leverage = np.sum(x * x, axis=-1)
        slope = np.sum(x * self.logs, axis=-1) / leverage
        return slope, np.sum((self.logs - slope[:, None] * x) ** 2, axis=-1), leverage


@dataclass(frozen=True)
class _Search:
    """Searches for the θ whose index b_n(θ) leaves the least sum of squares in the log times."""

    regression: _Regression
    family: Family
    grid: Array

    @classmethod
    def of(
        cls,
        regression: _Regression,
        family: Callable[[Array, Array], Array],
        n: Array,
        thetas: tuple[float, float],
    ) -> "_Search":
        """Set up the search on a grid between `thetas`. `family(n, θ)` gives b_n."""
        if np.shape(thetas) != (2,) or not -np.inf < thetas[0] < thetas[1] < np.inf:
            raise DataError(f"thetas must be a least and a greatest θ; got {thetas!r}.")
        grid = (np.geomspace if thetas[0] > 0 else np.linspace)(*thetas, _GRID)
        if np.any(regression.freedom < 2):
            raise DataError("Too few cycles: fitting θ needs at least 4 complete times.")
        if not np.isfinite(family(n, grid[:, None])).all():
            raise DataError(f"b_n is not finite for every θ in {thetas}. Narrow thetas.")
        return cls(regression, lambda theta: family(n, np.reshape(theta, (-1, 1))), grid)

    def residual(self, theta: Array) -> Array:
        """Return the residual sum of squares at θ. If b_n never changes, it explains nothing."""
        squares = self.regression.solve(self.family(theta))[1]
        return np.where(np.isnan(squares), np.sum(self.regression.logs**2, axis=-1), squares)

    @cached_property
    def on_grid(self) -> Array:
        """Return the residual sum of squares at each θ of the grid, shaped (θ, replicate)."""
        return np.array([self.residual(theta) for theta in self.grid])

    @cached_property
    def best(self) -> Array:
        """Return each replicate's best θ: the grid finds its valley, golden sections the floor."""
        place = self.on_grid.argmin(axis=0)
        low, high = self.grid[np.clip([place - 1, place + 1], 0, _GRID - 1)]
        for _ in range(_HALVINGS):
            left, right = low + _GOLDEN * (high - low), high - _GOLDEN * (high - low)
            falls = self.residual(right) < self.residual(left)
            low, high = np.where(falls, left, low), np.where(falls, high, right)
        if np.mean((place == 0) | (place == _GRID - 1)) > 0.5:
            doubt = "The fitted θ is at the edge of its range: the data do not fix it."
            warn(SparseDataWarning(doubt))
        return np.asarray((low + high) / 2)

    def limits(self, level: float) -> list[Array]:
        """Return the least and the greatest θ that an F test would not reject."""
        with np.errstate(divide="ignore", invalid="ignore"):
            most = self._most_residual(level)
            kept = np.where(self.on_grid <= most, self.grid[:, None], self.best)
            low = np.minimum(kept.min(axis=0), self.best)
            high = np.maximum(kept.max(axis=0), self.best)
            below = np.searchsorted(self.grid, low, "left") - 1
            above = np.searchsorted(self.grid, high, "right")
            return [self._edge(low, below, most), self._edge(high, above, most)]

    def _edge(self, inside: Array, place: Array, most: Array) -> Array:
        """Bisect from `inside` to the grid's θ at `place`, for where the residual passes `most`."""
        outside = self.grid[np.clip(place, 0, _GRID - 1)]
        for _ in range(_HALVINGS):
            middle = (inside + outside) / 2
            holds = self.residual(middle) <= most
            inside, outside = np.where(holds, [middle, outside], [inside, middle])
        return inside

    def limits_of_slope(self, level: float) -> Array:
        """Return the least and the greatest log a that an F test would keep, with any θ."""
        ends = []
        with np.errstate(divide="ignore", invalid="ignore"):
            most, (low, high) = self._most_residual(level), self.limits(level)
            for theta in (self.best, *np.linspace(low, high, _GRID)):
                slope, residual, leverage = self.regression.solve(self.family(theta))
                reach = np.sqrt((most - residual) / leverage)  # NaN where θ itself is rejected
                ends += [slope - reach, slope + reach]
        return np.array([np.nanmin(ends, axis=0), np.nanmax(ends, axis=0)])

    def _most_residual(self, level: float) -> Array:
        """Return the largest residual sum of squares that an F test at this level would keep."""
        freedom = self.regression.freedom - 1
        allowance = 1 + special.stdtrit(freedom, tail_of(level)) ** 2 / freedom
        return np.asarray(self.residual(self.best) * allowance)

    def penalty(self, statistic: Array) -> Array:
        """Return what the search over θ adds to the p-value: its path's length times a tail."""
        length, before, freedom = np.zeros(len(statistic)), None, self.regression.freedom
        for theta in self.grid:
            x = self.regression.centred(self.family(theta))
            size = np.linalg.norm(x, axis=-1, keepdims=True)
            if np.all(size > 0):
                if before is not None:
                    length += np.linalg.norm(x / size - before, axis=-1)
                before = x / size
        return np.asarray(length / np.pi * (1 + statistic**2 / freedom) ** (-(freedom - 1) / 2))
