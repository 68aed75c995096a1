"""The chance of passing a test of fixed length, which starts as the system comes up.

Each law keeps its repairs, and scales its up times to reach the availability that is asked for.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from upstate.data.arrays import Array

_TESTS = 40_000  # that are simulated
_STARTS_WITHIN = 0.9  # of a run of cycles, so that the last test has room to end
_HALVINGS = 22
_MOST_BELOW, _MOST_ABOVE = 1000, 30  # the factors from a guess within which a length is sought


class Plan(NamedTuple):
    """Describes a test: it runs for `length`, and is passed with up to `allowed_downtime` lost."""

    length: float
    allowed_downtime: float


class Law(Protocol):
    """Describes how much downtime a system of a given availability has in a test."""

    def passing(self, availability: float, plan: Plan) -> float:
        """Return the chance that a system of this availability passes the test."""

    def allowed(self, availability: float, length: float, chance: float) -> float:
        """Return the least downtime that a test of this length keeps within, with this chance."""


def shortest(law: Law, good: float, bad: float, risks: tuple[float, float], guess: float) -> Plan:
    """Return the shortest plan that keeps to both risks, by bisection on the log of its length.

    `risks` are the chances that a system of availability `good` fails, and that one of `bad`
    passes. The search runs from a thousandth of the length `guess` to 30 times it.
    """
    producer_risk, consumer_risk = risks
    low, high = guess / _MOST_BELOW, guess * _MOST_ABOVE
    for _ in range(_HALVINGS):
        length = np.sqrt(low * high)
        plan = Plan(length, law.allowed(good, length, 1 - producer_risk))
        if law.passing(bad, plan) <= consumer_risk:
            high = length
        else:
            low = length
    return Plan(float(high), law.allowed(good, high, 1 - producer_risk))


@dataclass(frozen=True)
class Exponential:
    """Gives the exact chance of passing a test, for independent exponential times.

    At most d is lost in T if no more failures come in T − d up than repairs end in d down. Those
    are two Poisson counts, so the chance is the tail of a noncentral χ².
    """

    mean_repair: float

    def passing(self, availability: float, plan: Plan) -> float:
        """Return the chance that a system of this availability passes the test."""
        failures = (plan.length - plan.allowed_downtime) * (1 / availability - 1) / self.mean_repair
        repairs = plan.allowed_downtime / self.mean_repair
        return float(1 - special.chndtr(2 * max(failures, 0), 2, 2 * repairs))

    def allowed(self, availability: float, length: float, chance: float) -> float:
        """Return the least downtime that a test of this length keeps within, with this chance."""

        def gap(downtime: float) -> float:
            """Return the chance of passing with this downtime allowed, less the chance wanted."""
            return self.passing(availability, Plan(length, downtime)) - chance

        from scipy import optimize  # slow to load, and a report with no target does without it

        return 0.0 if gap(0) >= 0 else float(optimize.brentq(gap, 0, length, xtol=1e-12 * length))


@dataclass(frozen=True)
class Normal:
    """Gives the chance of passing a test by the papers' normal limit.

    The downtime in T is normal, with mean UT and variance A²U·T·v, where U = 1 − A. v is E(Y) times
    the long-run variance of Y/E(Y) − X/E(X), or 2·E(Y) for exponential times.
    """

    v: float

    def _sd(self, availability: float, length: float) -> float:
        """Return the standard deviation of the downtime in a test of this length."""
        return float(availability * np.sqrt((1 - availability) * length * self.v))

    def passing(self, availability: float, plan: Plan) -> float:
        """Return the chance that a system of this availability passes the test."""
        excess = plan.allowed_downtime - (1 - availability) * plan.length
        return float(special.ndtr(excess / self._sd(availability, plan.length)))

    def allowed(self, availability: float, length: float, chance: float) -> float:
        """Return the downtime that a test of this length keeps within, with this chance."""
        return (1 - availability) * length + special.ndtri(chance) * self._sd(availability, length)

    def plan(self, good: float, bad: float, risks: tuple[float, float]) -> Plan:
        """Return the plan that has exactly these risks under the normal limit.

        `risks` are the chances that a system of availability `good` fails, and that one of `bad`
        passes.
        """
        z = -special.ndtri(risks)
        length = float((z @ [self._sd(good, 1), self._sd(bad, 1)] / (good - bad)) ** 2)
        return Plan(length, self.allowed(good, length, 1 - risks[0]))


class Simulated:
    """Gives the chance of passing from tests begun at evenly spaced cycles of one long run."""

    def __init__(self, up: Array, down: Array, mean_repair: float) -> None:
        """Keep the running totals of a run of cycles, and choose where the tests begin.

        `up` is in units of the mean up time. `down` is in time, with the mean `mean_repair`.
        """
        self._up = np.append(0, np.cumsum(up))
        self._down = np.append(0, np.cumsum(down))
        self._starts = np.linspace(0, len(up) * _STARTS_WITHIN, _TESTS).astype(int)
        self._mean_repair = mean_repair

    def variance(self, cycles: int) -> float:
        """Return the v of the `Normal` law, estimated from sums over so many cycles.

        That is the mean repair time times the long-run variance of Y/E(Y) − X/E(X).
        """
        first, last = self._starts, self._starts + cycles
        down = self._down[last] - self._down[first]
        up = self._up[last] - self._up[first]
        return float(self._mean_repair * np.var(down / self._mean_repair - up) / cycles)

    def _downtime(self, availability: float, length: float) -> Array:
        """Return the downtime in each simulated test, with up times scaled to this availability."""
        mean_up, first = self._mean_repair * availability / (1 - availability), self._starts
        until = mean_up * self._up[first] + self._down[first] + length
        done = first.copy()  # the cycles that end within the test, by bisection
        for step in 2 ** np.arange(int(np.log2(len(self._up) / 10)), -1, -1):
            further = np.minimum(done + step, len(self._up) - 2)
            done = np.where(
                mean_up * self._up[further] + self._down[further] <= until, further, done
            )
        return (
            np.maximum(until - mean_up * self._up[done + 1], self._down[done]) - self._down[first]
        )

    def passing(self, availability: float, plan: Plan) -> float:
        """Return the share of the simulated tests that a system of this availability passes."""
        return float(np.mean(self._downtime(availability, plan.length) <= plan.allowed_downtime))

    def allowed(self, availability: float, length: float, chance: float) -> float:
        """Return the least downtime that this share, `chance`, of simulated tests keeps within."""
        downtime = self._downtime(availability, length)
        return float(np.quantile(downtime, chance, method="inverted_cdf")) * (1 + 1e-9)
