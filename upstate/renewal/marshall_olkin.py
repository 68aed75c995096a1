"""Measures and maximum likelihood for Marshall and Olkin's bivariate exponential cycles."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from upstate.data.arrays import Array
from upstate.data.calendar.periods import check_times
from upstate.data.record.cycles import Cycles
from upstate.errors import DataError, choose

_TIED = 1e-6  # of the resolution: an up time and its repair that differ by less are equal
_BISECTIONS = 60  # more halvings than a float has bits


@dataclass(frozen=True)
class MarshallOlkinLaw:
    """Give the measures of cycles whose up time X and repair Y follow Marshall and Olkin's law.

    That is P(X > x, Y > y) = exp(−λ1·x − λ2·y − λ3·max(x, y)). The rates may be arrays of one
    shape. Measures over time then gain a last axis.
    """

    lambda1: Any
    lambda2: Any
    lambda3: Any

    def __post_init__(self) -> None:
        """Raise unless the rates are finite and not negative, and let both spells end."""
        rates = np.array(np.broadcast_arrays(self.lambda1, self.lambda2, self.lambda3), float)
        if not (
            np.all(rates >= 0) and np.all(rates[:2] + rates[2] > 0) and np.isfinite(rates).all()
        ):
            raise DataError(
                "The rates must be finite and not negative, with lambda1 + lambda3 and "
                "lambda2 + lambda3 positive."
            )

    def mtbf(self) -> Any:
        """Return the mean up time, 1/(λ1 + λ3)."""
        return 1 / (self.lambda1 + self.lambda3)

    def mttr(self) -> Any:
        """Return the mean repair time, 1/(λ2 + λ3)."""
        return 1 / (self.lambda2 + self.lambda3)

    def correlation(self) -> Any:
        """Return the correlation of X and Y, λ3/(λ1 + λ2 + λ3).

        It is also the chance that X = Y.
        """
        return self.lambda3 / (self.lambda1 + self.lambda2 + self.lambda3)

    def limiting_availability(self) -> Any:
        """Return the long-run availability θ1/(θ1 + θ2), with θ the two means."""
        return self.mtbf() / (self.mtbf() + self.mttr())

    def asymptotic_variance(self) -> Any:
        """Return n·Var of the cycle estimator: 2θ1²θ2²(1 − ρ)/(θ1 + θ2)⁴.

        Vaidyanathan's (14) misprints this, in a form that changes with the time unit.
        """
        availability = self.limiting_availability()
        return 2 * (availability * (1 - availability)) ** 2 * (1 - self.correlation())

    def reliability(self, t: ArrayLike) -> Array:
        """Return the chance of no failure in (0, t]."""
        return np.exp(-check_times(t, "t") / np.expand_dims(self.mtbf(), -1))

    def point_availability(self, t: ArrayLike, start: str = "up", method: str = "exact") -> Array:
        """Return A(t). `method="markov"` is Vaidyanathan's (7), which is exact only if λ3 = 0."""
        return self._solve(t, start, method, average=False)

    def average_availability(self, t: ArrayLike, start: str = "up", method: str = "exact") -> Array:
        """Return the mean availability over [0, t], for a system that starts "up" or "down".

        `method` is "exact", or "markov" to treat up times and repairs as independent.
        """
        return self._solve(t, start, method, average=True)

    def _solve(self, t: ArrayLike, start: str, method: str, average: bool) -> Array:
        """Return the chance of being up at each time or, with `average`, its mean up to then.

        It comes from a matrix exponential, and has the shape of the rates with a last axis for `t`.
        """
        choose("start", start, ("up", "down"))
        choose("method", method, ("exact", "markov"))
        rates = np.broadcast_arrays(self.lambda1, self.lambda2, self.lambda3)
        up_only, down_only, both = (np.asarray(rate, float)[..., None] for rate in rates)
        if method == "markov":
            up_only, down_only, both = up_only + both, down_only + both, 0 * both
        times = check_times(t, "t")
        fail, repair, total = up_only + both, down_only + both, up_only + down_only + both
        # A cycle's length is twice the first shock, of rate total/2, and then what is left of the
        # longer spell. So cycles are phase-type, with states 0 (shock), 1 (repair) and 2 (run).
        # The chance of being up follows from the rate of new cycles, through state 3; state 4
        # integrates it. A system that starts down waits in state 5.
        generator = np.zeros((*total.shape, 6, 6))
        new_cycle_rates = {0: both / 2, 1: repair, 2: fail, 5: repair}
        for state, rate in new_cycle_rates.items():
            generator[..., state, 0] += rate
            generator[..., state, 3] += rate
        generator[..., 0, 1], generator[..., 0, 2] = up_only / 2, down_only / 2
        for state, rate in {0: total / 2, 1: repair, 2: fail, 3: fail, 5: repair}.items():
            generator[..., state, state] -= rate
        generator = generator * times[:, None, None]
        generator[..., 3, 4] = 1
        flow = scipy.linalg.expm(generator)[..., 4 if average else 3]
        availability = flow[..., 0] + flow[..., 3] if start == "up" else flow[..., 5]
        return np.clip(availability, 0, 1)


@dataclass(frozen=True)
class Likelihood:
    """Hold the sufficient statistics of Marshall and Olkin's likelihood, for each replicate.

    log L = Σ counts·log(λ1, λ2, λ3, λ1 + λ3, λ2 + λ3) − Σ exposure·λ. So `counts` has shape (5,
    replicate), and `exposure` (3, replicate).
    """

    counts: Array
    exposure: Array

    @classmethod
    def of(cls, cycles: Cycles) -> "Likelihood":
        """Count the five kinds of event in a batch of cycles, and sum each rate's exposure."""
        up, down = cycles.up, cycles.down
        failed, repaired = up.complete, down.complete
        tied = np.abs(up.length - down.length) < _TIED * cycles.resolution
        both = tied & failed & repaired
        up_first = ~both & (tied | (up.length < down.length))
        down_first = ~both & (tied | (down.length < up.length))
        # A spell whose start was not seen adds its end as an event of the marginal rate.
        events = (
            failed & up_first,
            repaired & down_first,
            both,
            (failed & ~both & ~up_first) | (up.end_seen & ~up.start_seen),
            (repaired & ~both & ~down_first) | (down.end_seen & ~down.start_seen),
        )
        times = (up.length, down.length, np.maximum(up.length, down.length))
        return cls(np.sum(events, axis=-1, dtype=float), np.sum(times, axis=-1))

    def maximise(self) -> Array:
        """Return the maximum-likelihood rates λ1, λ2 and λ3, with shape (3, replicate).

        Given λ3 the others solve quadratics. The profile is concave in λ3, which is found by
        bisection.
        """
        counts, exposure = self.counts, self.exposure

        def best_own_rates(shock: Array) -> Array:
            """Return the λ1 and λ2 that maximise the likelihood when λ3 is `shock`."""
            slope = counts[:2] + counts[3:] - exposure[:2] * shock
            root = np.sqrt(slope**2 + 4 * exposure[:2] * counts[:2] * shock)
            return (slope + root) / (2 * exposure[:2])

        low, high = np.zeros_like(exposure[2]), counts[2:].sum(axis=0) / exposure[2]
        for _ in range(_BISECTIONS):
            shock = (low + high) / 2
            marginal_rates = best_own_rates(shock) + shock
            rising = counts[2] / shock + np.sum(counts[3:] / marginal_rates, 0) > exposure[2]
            low, high = np.where(rising, shock, low), np.where(rising, high, shock)
        return np.concatenate([best_own_rates(low), low[None]])

    def covariance(self, rates: Array) -> Array:
        """Return the inverse of the observed information, with shape (replicate, 3, 3).

        A rate with no event of its own counts as having had one, at the largest rate that this
        allows, since the information on that boundary is otherwise zero.
        """
        directions = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [0, 1, 1]], float)
        sums = directions @ rates
        weights = np.divide(self.counts, sums**2, out=np.zeros_like(sums), where=self.counts > 0)
        shorter = self.exposure[0] + self.exposure[1] - self.exposure[2]
        weights[:3] = np.where(self.counts[:3] > 0, weights[:3], shorter**2)
        return np.linalg.pinv(np.einsum("kr,ki,kj->rij", weights, directions, directions))
