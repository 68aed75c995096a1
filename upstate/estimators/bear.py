"""The BEAR(1) interval, and how much dependence inflates the variance."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from upstate.data.arrays import Array
from upstate.data.record import RecordLike
from upstate.data.record.cycles import Cycles, require_cycles
from upstate.data.results import Interval, tail_of
from upstate.errors import DataError, MisfitWarning, choose, warn
from upstate.estimators.shared import intervals, variance
from upstate.estimators.shared.batches import estimate
from upstate.estimators.shared.ratios import share_of_time
from upstate.renewal.bear import inflation

_CLEARLY_NEGATIVE = -3  # the z score of a lag-1 correlation that tells against BEAR(1)
_MISFIT_SHARE = 0.2  # of a batch's replicates, beyond which that is warned of


class _Correlations(NamedTuple):
    """Holds each replicate's sample correlations, as BEAR(1) names them."""

    beta_up: Array
    """β1, of successive up times."""
    beta_down: Array
    """β2, of successive repairs."""
    rho: Array
    """ρ*, of an up time and its repair."""
    n: Array
    """The number of complete cycles."""


def _correlations(cycles: Cycles) -> _Correlations:
    """Return the lag-1 correlations of up times and of repairs, and that between the two.

    They come from the complete cycles. A negative lag-1 correlation is taken as zero. It raises if
    spells are censored, too few or all alike.
    """
    if cycles.any_censored:
        raise DataError("The BEAR(1) interval has no form for censored spells. Use method 'auto'.")
    whole = cycles.up.complete & cycles.down.complete
    n = whole.sum(axis=-1)

    def centred(lengths: Array) -> Array:
        return whole * (lengths - np.sum(lengths * whole, axis=-1, keepdims=True) / n[:, None])

    up, down = centred(cycles.up.length), centred(cycles.down.length)
    spread = variance.independent(up), variance.independent(down)
    if not np.all((n >= 3) & (spread[0] > 0) & (spread[1] > 0)):
        raise DataError(
            "The BEAR(1) interval needs at least 3 complete cycles, with up and down times that "
            "vary. Use method 'auto'."
        )
    products = [(times[:, 1:] * times[:, :-1]) @ ~cycles.first[1:] for times in (up, down)]
    lagged = np.array(products) / spread
    if np.mean(np.any(lagged * np.sqrt(n) < _CLEARLY_NEGATIVE, axis=0)) > _MISFIT_SHARE:
        warn(
            MisfitWarning(
                "Successive times are negatively correlated, which BEAR(1) does not allow. The "
                "correlation was taken as zero. Use method 'auto'."
            )
        )
    beta_up, beta_down = np.clip(lagged, 0, 1 - 1 / n)
    rho = np.sum(up * down, axis=-1) / np.sqrt(spread[0] * spread[1])
    return _Correlations(beta_up, beta_down, np.minimum(rho, 1 - 1 / n), n)


def availability(cycles: Cycles, share: Array, level: float) -> Interval:
    """Return the Wald interval about the availability `share`, under the BEAR(1) process.

    It is Abraham and Balakrishna's (3.9), with the process's own correlation ρ* for their ρ.
    """
    beta_up, beta_down, rho, _ = _correlations(cycles)
    n = cycles.down.present.sum(axis=-1)
    se = share * (1 - share) * np.sqrt(2 * (1 - rho) * inflation(beta_up, beta_down) / n)
    return intervals.wald(share, se, level)


def variance_inflation(data: RecordLike, method: str = "auto", level: float = 0.95) -> xr.Dataset:
    """Estimate the variance of the availability estimate, over that for independent cycles.

    An interval that assumes independence is too short by the square root of this.

    Args:
        data: The shared dataset.
        method: `"auto"` divides the default interval's variance by the iid one, and has a
            chi-squared interval. `"bear"` is 1/(1 − β1) + 1/(1 − β2) − 1 with the sample lag-1
            correlations, and has the delta-method interval under that model.
        level: The confidence level.
    """
    choose("method", method, ("auto", "bear"))

    def kernel(cycles: Cycles) -> Interval:
        require_cycles(cycles, 3)
        if method == "bear":
            *betas, _, n = _correlations(cycles)
            ratio = inflation(*betas)
            # Under BEAR(1) a sample lag-1 correlation has n·Var = (1 − β)(1 + 13β).
            se = np.sqrt(sum((1 + 13 * beta) / (1 - beta) ** 3 for beta in betas) / n)
            reach = intervals.normal_quantile(level) * se
            return intervals.rescaled(ratio, se, reach, reach, "log")
        influence = share_of_time(cycles)[1]
        freedom: Array | float
        if len(cycles.starts) == 1:
            long_run, freedom = variance.cosine(influence)
        else:
            totals, freedom = variance.between_systems(influence, cycles)
            long_run = variance.independent(totals)
        if not np.all(variance.independent(influence) > 1e-26):
            raise DataError("The times do not vary, so there is no variance to compare.")
        ratio, half, tail = long_run / variance.independent(influence), freedom / 2, tail_of(level)
        ends = special.gammainccinv(half, tail), special.gammaincinv(half, tail)
        return Interval(ratio, ratio * half / ends[0], ratio * half / ends[1])

    return estimate(kernel, data, "variance_inflation", method, level)
