"""Estimates under the Marshall–Olkin common-shock law (Vaidyanathan, 2020)."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from upstate.data.arrays import Array
from upstate.data.record import RecordLike
from upstate.data.record.cycles import Cycles
from upstate.data.results import Interval
from upstate.errors import DataError, SparseDataWarning, warn
from upstate.estimators.shared import exponential, intervals
from upstate.estimators.shared.batches import estimate
from upstate.renewal.marshall_olkin import Likelihood, MarshallOlkinLaw


def _fit(cycles: Cycles) -> tuple[Likelihood, Array]:
    """Return the Marshall–Olkin likelihood, and the rates that maximise it: (3, replicate).

    It raises unless every replicate has a failure, a finished repair and time in each state.
    """
    likelihood = Likelihood.of(cycles)
    if not (np.all(exponential.outages(cycles) > 0) and np.all(likelihood.exposure > 0)):
        raise DataError(
            "The Marshall–Olkin fit needs a failure, a finished repair, and some time spent in "
            "each state. Use method 'auto'."
        )
    return likelihood, likelihood.maximise()


def availability(cycles: Cycles, level: float) -> Interval:
    """Return each replicate's availability, with its Wald interval under the Marshall–Olkin law.

    This is Vaidyanathan's moment estimator (11), with the corrected variance (14) at the MLE of ρ.
    """
    law = MarshallOlkinLaw(*_fit(cycles)[1])
    share = exponential.availability(cycles, level).estimate
    information = sum(1 / exponential.events(side) for side in (cycles.up, cycles.down))
    if np.any(law.correlation() == 1):
        warn(SparseDataWarning("Every up time equals its repair, so the interval has no width."))
    se = share * (1 - share) * np.sqrt((1 - law.correlation()) * information)
    return intervals.wald(share, se, level)


def measure(
    cycles: Cycles, of_law: Callable[[MarshallOlkinLaw], Array], level: float, scale: str
) -> Interval:
    """Return `of_law` at the MLE, shaped (replicate, point), with its delta-method interval."""
    likelihood, rates = _fit(cycles)
    value = of_law(MarshallOlkinLaw(*rates))
    step = 1e-6 * np.min(rates[:2] + rates[2], axis=0)
    slopes = np.stack(
        [
            (of_law(MarshallOlkinLaw(*(rates + step * e[:, None]))) - value) / step[:, None]
            for e in np.eye(3)
        ],
        axis=-1,
    )
    se = np.sqrt(np.einsum("rpi,rij,rpj->rp", slopes, likelihood.covariance(rates), slopes))
    reach = intervals.normal_quantile(level) * se
    interval = intervals.rescaled(value, se, reach, reach, scale)
    plain = intervals.wald(value, se, level, 1.0 if scale == "logit" else np.inf)
    return interval.replaced(plain, ~np.isfinite(interval.lower + interval.upper) | (value < se))


def marshall_olkin(data: RecordLike, level: float = 0.95) -> xr.Dataset:
    """Estimate the rates of the Marshall–Olkin law by maximum likelihood, along `parameter`.

    A cycle whose up and down times are equal counts as a common shock. Coarse rounding makes such
    ties by chance, and so overstates `lambda3`; the `MarshallOlkin` model allows for that.
    """

    def rates(law: MarshallOlkinLaw) -> Array:
        return np.stack([law.lambda1, law.lambda2, law.lambda3], axis=-1)

    along = {"parameter": np.array(["lambda1", "lambda2", "lambda3"])}
    return estimate(
        lambda cycles: measure(cycles, rates, level, "log"),
        data,
        "rates",
        "marshall_olkin",
        level,
        along,
    )
