"""The chance of passing a test of fixed length, which starts as the system comes up.

Each law keeps its repairs, and scales its up times to reach the availability that is asked for.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from upstate.data.arrays import Array

_TESTS = 40_000


class Plan(NamedTuple):
    length: float
    allowed_downtime: float


class Law(Protocol):
    def passing(self, availability: float, plan: Plan) -> float: ...

    def allowed(self, availability: float, length: float, chance: float) -> float:
        """The least downtime that is kept to with this chance."""


def shortest(law: Law, good: float, bad: float, risks: tuple[float, float], guess: float) -> Plan:
    """By bisection in logs, within a factor of `10**3` below the guess and 30 above."""
    low, high = guess / 1000, guess * 30
    for _ in range(22):
        length = np.sqrt(low * high)
        plan = Plan(length, law.allowed(good, length, 1 - risks[0]))
        low, high = (low, length) if law.passing(bad, plan) <= risks[1] else (length, high)
    return Plan(float(high), law.allowed(good, high, 1 - risks[0]))


@dataclass(frozen=True)
class Exponential:
    """At most d is lost in T if no more failures come in T − d up than repairs end in d down.

    Those are two Poisson counts, so the exact chance is the tail of a noncentral χ².
    """

    mean_repair: float

    def passing(self, availability: float, plan: Plan) -> float:
        failures = (plan.length - plan.allowed_downtime) * (1 / availability - 1) / self.mean_repair
        repairs = plan.allowed_downtime / self.mean_repair
        return float(1 - special.chndtr(2 * max(failures, 0), 2, 2 * repairs))

    def allowed(self, availability: float, length: float, chance: float) -> float:
        def gap(downtime: float) -> float:
            return self.passing(availability, Plan(length, downtime)) - chance

        from scipy import optimize  # slow to load, and a report with no target does without it

        return 0.0 if gap(0) >= 0 else float(optimize.brentq(gap, 0, length, xtol=1e-12 * length))


@dataclass(frozen=True)
class Normal:
    """The papers' limit: the downtime in T is normal, with mean UT and variance A²U·T·v.

    v is E(Y) times the long-run variance of Y/E(Y) − X/E(X), or 2·E(Y) for exponential times.
    """

    v: float

    def _sd(self, availability: float, length: float) -> float:
        return float(availability * np.sqrt((1 - availability) * length * self.v))

    def passing(self, availability: float, plan: Plan) -> float:
        excess = plan.allowed_downtime - (1 - availability) * plan.length
        return float(special.ndtr(excess / self._sd(availability, plan.length)))

    def allowed(self, availability: float, length: float, chance: float) -> float:
        return (1 - availability) * length + special.ndtri(chance) * self._sd(availability, length)

    def plan(self, good: float, bad: float, risks: tuple[float, float]) -> Plan:
        z = -special.ndtri(risks)
        length = float((z @ [self._sd(good, 1), self._sd(bad, 1)] / (good - bad)) ** 2)
        return Plan(length, self.allowed(good, length, 1 - risks[0]))


class Simulated:
    """Tests that begin at evenly spaced cycles of one long run."""

    def __init__(self, up: Array, down: Array, mean_repair: float) -> None:
        self._up, self._down = (np.append(0, np.cumsum(times)) for times in (up, down))
        self._starts = np.linspace(0, len(up) * 0.9, _TESTS).astype(int)
        self._mean_repair = mean_repair

    def variance(self, cycles: int) -> float:
        """`Normal`'s v, from sums over so many cycles."""
        first, last = self._starts, self._starts + cycles
        down, up = (sums[last] - sums[first] for sums in (self._down, self._up))
        return float(self._mean_repair * np.var(down / self._mean_repair - up) / cycles)

    def _downtime(self, availability: float, length: float) -> Array:
        scale, first = self._mean_repair * availability / (1 - availability), self._starts
        until = scale * self._up[first] + self._down[first] + length
        done = first.copy()  # the cycles that end within the test, by bisection
        for step in 2 ** np.arange(int(np.log2(len(self._up) / 10)), -1, -1):
            further = np.minimum(done + step, len(self._up) - 2)
            done = np.where(scale * self._up[further] + self._down[further] <= until, further, done)
        return np.maximum(until - scale * self._up[done + 1], self._down[done]) - self._down[first]

    def passing(self, availability: float, plan: Plan) -> float:
        return float(np.mean(self._downtime(availability, plan.length) <= plan.allowed_downtime))

    def allowed(self, availability: float, length: float, chance: float) -> float:
        downtime = self._downtime(availability, length)
        return float(np.quantile(downtime, chance, method="inverted_cdf")) * (1 + 1e-9)
