"""Simulated fleets, watched for a year of 8,760 hours from their steady state."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import special

from upstate.data.arrays import Array
from upstate.data.making.durations import assemble
from upstate.data.making.log import Log, Rules
from upstate.data.making.outages import to_cycles
from upstate.data.stretches import Stretches

YEAR = 8760.0


@dataclass(frozen=True)
class Design:
    """A failure that comes while its system is down joins the outage, which may then run longer."""

    systems: int = 200
    rate: float = 3
    """Failures of a system in a year, from all causes."""
    repair: float = 8
    """The mean of the lognormal repairs, in hours."""
    shape: float = 1
    """The Weibull shape of the times between a system's own failures."""
    rate_spread: float = 0
    """The standard deviation of the log rate between systems."""
    repair_spread: float = 0
    burst: float = 0
    """The mean number of further failures that follow one, a few days apart."""
    common: float = 0
    """The share of failures that come from a common cause."""
    hit: float = 1
    """The chance that such a cause stops a given system."""
    one_repair: bool = True
    jitter: float = 0
    """The hours over which its outages start."""
    rise: float = 1
    """The factor by which the rate changes at mid-year."""
    levels: int = 0
    """How many times a year the whole fleet's rate is drawn afresh, with a log spread of 0.5."""
    staggered: bool = False
    """Whether each system serves for its own part of the year."""
    step: float = 0
    """The hours to which the log is rounded."""

    @property
    def availability(self) -> float:
        """For alike systems with Poisson failures: the chance that no repair is under way."""
        return float(np.exp(-self.rate * self.repair / YEAR))

    @property
    def mtbf(self) -> float:
        return YEAR / self.rate

    @property
    def mttr(self) -> float:
        return self.mtbf * (1 / self.availability - 1)

    def draw(self, rng: np.random.Generator) -> xr.Dataset:
        system, start = self._own_failures(rng)
        length = (
            self._repairs(rng, len(start)) * _factors(rng, self.repair_spread, self.systems)[system]
        )
        events = rng.poisson(2 * self.rate * self.common / self.hit)
        event, struck = np.nonzero(rng.random((events, self.systems)) < self.hit)
        shock = rng.uniform(-YEAR, YEAR, events)[event] + rng.uniform(0, self.jitter, len(event))
        lasts = (
            self._repairs(rng, events)[event] if self.one_repair else self._repairs(rng, len(event))
        )
        system, start = np.append(system, struck), np.append(start, shock)
        end = start + np.append(length, lasts)
        if self.step:
            start = np.floor(start / self.step) * self.step
            end = np.maximum(np.rint(end / self.step) * self.step, start + self.step)
        service = None
        if self.staggered:
            opens = rng.uniform(0, 0.6 * YEAR, self.systems)
            closes = np.minimum(opens + rng.uniform(0.3, 1, self.systems) * YEAR, YEAR)
            service = Stretches(np.arange(self.systems), opens, closes)
        log = Log(Stretches(system, start, end)[end > 0], observed=service)
        rules = Rules("down", (0, YEAR))
        line = to_cycles(log, self.systems, rules, [])
        data = assemble(line.up, line.down, line.system, self.step or 1e-6, "hours", [])
        return data.assign(start=("cycle", line.start))

    def _repairs(self, rng: np.random.Generator, count: int) -> Array:
        return self.repair * _factors(rng, 0.8, count)

    def _own_failures(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Stationary renewal processes, run on a clock that goes as fast as the fleet's level."""
        knots, speed = np.array([-0.1, 0.5, 1]), np.array([1, self.rise])
        if self.levels:
            knots = np.r_[-0.1, np.arange(1, self.levels + 1) / self.levels]
            speed = _factors(rng, 0.5, self.levels)
        worn = np.append(0, np.cumsum(speed * np.diff(knots)))
        rates = self.rate * (1 - self.common) / (1 + self.burst)
        rates = rates * _factors(rng, self.rate_spread, self.systems)
        scale = 1 / rates / special.gamma(1 + 1 / self.shape)
        gaps = rng.weibull(self.shape, (self.systems, int(3 * rates.max() * worn[-1]) + 30))
        # The gap under way at the start is length-biased, and a uniform part of it is left.
        biased = rng.gamma(1 + 1 / self.shape, size=self.systems) ** (1 / self.shape)
        gaps[:, 0] = biased * rng.random(self.systems)
        moments = np.cumsum(gaps, axis=-1) * scale[:, None]
        system = np.nonzero(moments < worn[-1])[0]
        start = YEAR * np.interp(moments[moments < worn[-1]], worn, knots)
        again = np.repeat(np.arange(len(start)), rng.poisson(self.burst, len(start)))
        later = start[again] + rng.exponential(100, len(again))
        return np.append(system, system[again]), np.append(start, later)


def _factors(rng: np.random.Generator, spread: float, count: int) -> Array:
    """Lognormal, with mean 1."""
    return rng.lognormal(-(spread**2) / 2, spread, count)
