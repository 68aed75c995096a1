"""The difference between two records' logarithms: its interval and its p-value.

    reach = t(ν) · se · exp(tails·h·√(1/n₁ + 1/n₂) ± lean·g)

Here se² adds the records' long-run variances, n counts outages, h is the log of the variance of a
cycle over that for exponential times, and g is the skewness of the difference. Only t depends on
the level, so the interval leaves out no change exactly when the p-value is under 1 − level.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from upstate.data.arrays import Array
from upstate.data.results import tail_of
from upstate.errors import SparseDataWarning, warn
from upstate.estimators.contrasts.sides import Side
from upstate.estimators.shared.default import FEW

# Set by simulation on seven processes; benchmarks/contrasts.py checks them on others too.
_TAILS, _LEAN = 0.2, 0.25
_BORROWED_FREEDOM = 4
_EXPONENTIAL = np.array([[2.0], [1.0], [1.0]])  # n times the variance of each logarithm


class Ratios(NamedTuple):
    """Holds ratios of after over before, with their limits and p-values.

    Each is shaped (measure, replicate). The measures are unavailability, failure rate and repair
    time.
    """

    estimate: Array
    lower: Array
    upper: Array
    p_value: Array


class Margin(NamedTuple):
    """Holds how far the ratio of unavailability is from a clear result, for each replicate."""

    distance: Array
    """From the estimate to no change, over the interval's reach that way."""
    before: Array
    """The first record's share of the variance."""


def compare(before: Side, after: Side, level: float) -> tuple[Ratios, Margin]:
    """Return the ratios of after over before, and the margin, where both have an outage."""
    (first, first_freedom), (second, second_freedom) = _variances(before, after)
    a, b = 1 / before.outages, 1 / after.outages
    # Welch's count is high just when the noisier record has had a quiet run, so it is held to what
    # it would be if both records varied alike.
    freedom = np.minimum(
        (first + second) ** 2 / (first**2 / first_freedom + second**2 / second_freedom),
        (a + b) ** 2 / (a**2 / first_freedom + b**2 / second_freedom),
    )
    outages = before.outages + after.outages
    spread = (before.squares / a**2 + after.squares / b**2) / outages
    third = (before.cubes / a**3 + after.cubes / b**3) / outages
    skew = np.where(spread > 1e-12, third / spread**1.5, 0) * (b**2 - a**2) / (a + b) ** 1.5
    # A few outages that happen to be alike do not show that times are regular.
    least = -_trust(np.maximum(before.outages, after.outages))
    heavy = np.clip(np.log(spread / _EXPONENTIAL), least, 2)
    scale = np.sqrt(first + second) * np.exp(_TAILS * heavy * np.sqrt(a + b))
    below, above = (scale * np.exp(sign * _LEAN * np.clip(skew, -1, 1)) for sign in (-1, 1))

    change, student = after.logs - before.logs, -special.stdtrit(freedom, tail_of(level))
    score = np.abs(change) / np.where(change > 0, below, above)
    share = first[0] / (first[0] + second[0])

    def ratio(step: Array) -> Array:
        """Return the three ratios, with their logs moved by `step`.

        Each record takes its share of a step in the log odds, so equal odds give exactly 1.
        """
        moved = np.exp(change + step)
        moved[0] = special.expit(after.logs[0] + (1 - share) * step[0])
        moved[0] /= special.expit(before.logs[0] - share * step[0])
        return moved

    ends = (ratio(step) for step in (0 * scale, -student * below, student * above))
    ratios = Ratios(*ends, 2 * special.stdtr(freedom, -score))  # type: ignore[call-arg]
    return ratios, Margin(score[0] / student[0], share)


def from_counts(before: Side, after: Side, level: float) -> tuple[Ratios, Margin]:
    """Return the ratios and the margin where one record has no outage.

    They come from the exact binomial bound on the ratio of failure rates.

    Repairs are taken to be as in the other record. Its outages count for fewer if they cluster.
    """
    quiet_after = after.outages == 0
    clustered = np.where(quiet_after, *(_clustering(side) for side in (before, after)))
    count, tail = (before.outages + after.outages) / clustered, tail_of(level)
    exposure = np.where(quiet_after, after.up / before.up, before.up / after.up)
    rate = np.expm1(-np.log(tail) / count) / exposure
    busy = np.maximum(before.unavailability, after.unavailability)
    bound = np.stack([rate / (1 - busy + busy * rate), rate, np.full_like(rate, np.inf)])
    bound = np.where(count > 0, bound, np.inf)
    known = np.array([[True], [True], [False]]) & (count > 0)
    ratios = Ratios(
        np.where(known, np.where(quiet_after, 0, np.inf), np.nan),
        np.where(quiet_after, 0, 1 / bound),
        np.where(quiet_after, bound, np.inf),
        np.where(known, np.minimum(2 * (1 + exposure) ** -count, 1), 1),
    )
    # The bound falls in step with the time that the quiet record goes on without an outage.
    distance = np.where(count > 0, rate**-0.5, np.nan)
    return ratios, Margin(distance, np.where(quiet_after, 0.0, 1.0))


def _clustering(side: Side) -> Array:
    """Return the variance of the count of outages over a Poisson count's, and at least 1."""
    dispersion = np.maximum(side.serial[1], np.sum(side.totals[:, 1] ** 2, axis=0)) * side.outages
    return np.fmax(dispersion, 1)


def _trust(outages: Array) -> Array:
    """Return how far a record's own spread is trusted: 0 at one outage, and 1 from `FEW`."""
    return np.interp(outages, (1, FEW), (0, 1))


def _variances(before: Side, after: Side) -> list[tuple[Array, Array]]:
    """Return each record's variance and degrees of freedom: over time or between systems.

    Whichever is larger for the two records together is taken.
    """
    sides = before, after
    between = [np.sum(s.totals**2, axis=0) if len(s.totals) else s.serial for s in sides]
    if len(before.totals) and len(after.totals):
        # What makes a system bad in both records cancels.
        _, i, j = np.intersect1d(before.systems, after.systems, return_indices=True)
        shared = np.sum(before.totals[i] * after.totals[j], axis=0)
        kept = np.nan_to_num(1 - 2 * shared / (between[0] + between[1]))
        between = [kept * variance for variance in between]
    wider = between[0] + between[1] > before.serial + after.serial
    results = []
    for side, other, between_systems in zip(sides, sides[::-1], between, strict=True):
        variance = np.where(wider, between_systems, side.serial)
        if len(side.systems) > 1:
            variance = np.maximum(variance, side.squares / 4)
        by_system = wider & (len(side.totals) > 0)
        freedom = np.where(by_system, side.totals_freedom, side.serial_freedom)
        results.append(_aided(side, other, variance, freedom))
    return results


def _aided(side: Side, other: Side, variance: Array, freedom: Array) -> tuple[Array, Array]:
    """Return the variance and degrees of freedom, aided where a record cannot show its spread.

    It then leans on exponential times, or on the other record.
    """
    flat = variance * side.outages < 1e-18
    if np.any(flat & (side.outages >= FEW) & (other.outages > 0)):
        warn(SparseDataWarning("Times that do not vary were given the spread of exponential ones."))
    trust = np.where(flat, 0, _trust(side.outages))
    usual = np.maximum(_EXPONENTIAL, _trust(other.outages) * other.serial * other.outages)
    borrowed = np.maximum(variance, usual * special.polygamma(1, side.outages))
    return (
        trust * variance + (1 - trust) * borrowed,
        trust * freedom + (1 - trust) * _BORROWED_FREEDOM,
    )
