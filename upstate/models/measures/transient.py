"""The measures along a time or a length, for each draw of a model's parameters.

Each result is shaped (draws, points).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from upstate.data.arrays import Array
from upstate.data.calendar.periods import check_times
from upstate.data.record.cycles import Cycles
from upstate.errors import ConvergenceWarning, DataError, choose, warn
from upstate.models.base.protocol import Process
from upstate.models.measures import smoothing
from upstate.models.simulation import paths
from upstate.probability.arrays import Params, count_draws, pick
from upstate.probability.layout import Layout
from upstate.renewal.equations import solve_at
from upstate.renewal.grid import alike

ALONG = {
    "interval_reliability": "x",
    "point_availability": "t",
    "average_availability": "t",
    "reliability": "t",
    "renewal_function": "t",
}
"""The measures, each with the name of its argument."""
OF_FAILURES_ALONE = ("reliability", "renewal_function")
IN_CLOSED_FORM = ("interval_reliability", "reliability")

_BUDGET = 2_000_000  # cycles simulated for each group of times
_SETTLED = 200  # cycles after which a stationary system has forgotten how it started
_NOISY = 0.3  # the noise's share of a regression's variance, from which more is simulated
_FEW_HITS = 30  # draws in whose paths anything happened
_NODES = 1024
_NUDGE = 1e-4  # of a time, for a derivative

Smoother = Callable[[Array], tuple[Array, float]]


@dataclass(frozen=True)
class Curves:
    """A system that begins a typical cycle at time 0; under a trend, its first."""

    model: Process
    p: Params
    record: Cycles
    start: str
    rng: np.random.Generator

    def at(self, measure: str, points: Array, t: ArrayLike | None = None) -> Array:
        """A measure of `ALONG`. With `t` it is R(x, t), shaped (draws, points, t)."""
        choose("start", self.start, ("up", "down"))
        if t is None:
            return np.asarray(getattr(self, measure)(points))
        if measure != "interval_reliability":
            raise DataError(f"Only interval_reliability takes t beside its points; got {measure}.")
        return np.stack([self.finite_reliability(x, check_times(t, "t")) for x in points], axis=1)

    def interval_reliability(self, x: Array) -> Array:
        if not self.model.stationary:
            raise DataError(
                "A trending system has no limiting interval reliability. Give a time as t=, or use "
                "average_availability."
            )
        return np.asarray(self.model.excess(self.p, x) / self._mean_cycle)

    def point_availability(self, t: Array) -> Array:
        return self._availability(t, average=False)

    def average_availability(self, t: Array) -> Array:
        return self._availability(t, average=True)

    def reliability(self, t: Array) -> Array:
        """P(X > t), which is how fast E(X − t)⁺ falls."""
        before, after = (self.model.excess(self.p, t * (1 + k * _NUDGE)) for k in (-1, 1))
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(t > 0, np.clip((before - after) / (2 * _NUDGE * t), 0, 1), 1.0)

    def renewal_function(self, t: Array) -> Array:
        if (solved := self._solved(t, "cycles", 0.0)) is not None:
            return np.maximum(solved, 0)
        guide, reach = -np.log(self._mean_cycle), self._reach(t)
        smooth = partial(smoothing.of_counts, p=self.p, guide=guide)
        counts = self._by_simulation(self._finished, smooth, reach, 0.0)
        return np.asarray(counts + (t - reach) / self._mean_cycle)

    def finite_reliability(self, x: float, t: Array) -> Array:
        """R(x, t): point availability, were each outage to begin x early."""
        if not x:
            return self.point_availability(t)
        if self.model.least_systems > 1:  # `reliability` is for all its up times, and not a first
            t = np.maximum(t, _NUDGE * x)
        down = self._solved(t, "down", x)
        if down is None:
            down = self._unavailability(t, False, x)
        found = np.broadcast_to(1 - np.clip(down, 0, 1), (count_draws(self.p), len(t)))
        return np.where(t > 0, found, self.reliability(np.array([x])) * (self.start == "up"))

    @cached_property
    def _mean_cycle(self) -> Array:
        sides = ("up", "down") if "mean_down" in self.p else ("up",)
        return np.sum([self.model.mean_time(self.p, self.record, k) for k in sides], axis=0)

    def _solved(self, t: Array, curve: str, x: float) -> Array | None:
        """A curve of `Alternating`, if the model's times are independent."""
        if self.model.on_grid(self.p, x, 1.0, 1) is None:
            return None
        on_grid: Callable = partial(self.model.on_grid, self.p, x, nodes=_NODES)
        solved = solve_at(on_grid, _NODES, t, curve, self.start, False)
        return np.broadcast_to(solved, (count_draws(self.p), len(t)))

    def _availability(self, t: Array, average: bool) -> Array:
        exact = self.model.unavailability(self.p, t, self.start, average)
        if exact is None:
            return 1 - self._unavailability(t, average, 0.0)
        return 1 - np.broadcast_to(np.clip(exact, 0, 1), (count_draws(self.p), len(t)))

    def _unavailability(self, t: Array, average: bool, x: float) -> Array:
        """1 − R(x, t), or its mean over [0, t], by simulation."""
        up, down, reach = self.p["mean_up"], self.p["mean_down"], self._reach(t)
        # The long-run log odds of being down, if up times are exponential.
        guide = np.log(down / up - np.expm1(-x / up)) + x / up
        smooth = partial(smoothing.of_shares, p=self.p, guide=guide)
        simulate = partial(self._share_down, average, x)
        result = self._by_simulation(simulate, smooth, reach, float(self.start == "down"))
        if np.any(far := reach < t):
            limit = self.model.mean_time(self.p, self.record, "down") / self._mean_cycle
            limit = 1 - self.interval_reliability(np.array([x])) if x else limit
            result[:, far] = limit + average * (result[:, far] - limit) * (reach[far] / t[far])
        return result

    def _reach(self, t: Array) -> Array:
        """How far toward each time to simulate."""
        return np.minimum(t, _SETTLED * paths.mean_cycle(self.p)) if self.model.stationary else t

    def _by_simulation(
        self, simulate: Callable[[Array, float], Array], smooth: Smoother, t: Array, at_0: float
    ) -> Array:
        draws, cycle = count_draws(self.p), paths.mean_cycle(self.p)
        result = np.full((draws, len(t)), at_0)
        for members in alike(np.where(t > 0, np.maximum(t, cycle), 0)):
            result[:, members] = _smoothed(partial(simulate, t[members]), smooth, draws)
        return result

    def _share_down(self, average: bool, x: float, t: Array, budget: float) -> Array:
        many, opening = self._opening(t, budget)
        if average:
            begin, end = 0 * t, t
        else:
            # A(t) as its mean nearby: so near that it cannot bend, given how regular cycles are.
            spread = np.std(opening.state["up"] + opening.down)
            cycles = np.maximum(t / paths.mean_cycle(self.p), 1)
            half = np.minimum(0.1 * t, 0.25 * spread * np.sqrt(cycles))
            begin, end = t - half, t + half
        edges, where = np.unique([begin, end], return_inverse=True)
        each = len(opening.up) // count_draws(self.p)
        outcome = paths.follow(self.model, many, opening, edges, self.rng, each, early=x)
        early, late = (outcome.downtime.T / each)[where.reshape(2, -1)]
        return np.asarray((late - early).T / (end - begin))

    def _finished(self, t: Array, budget: float) -> Array:
        (many, opening), (edges, where) = self._opening(t, budget), np.unique(t, False, True)
        each = len(opening.up) // count_draws(self.p)
        outcome = paths.follow(self.model, many, opening, edges, self.rng, each)
        return np.asarray(outcome.finished[:, where] / each)

    def _opening(self, t: Array, budget: float) -> tuple[Params, paths.Opening]:
        """Each draw as often as the budget allows, with a first cycle for each time."""
        draws = count_draws(self.p)
        each = max(int(budget / (3 + t.max() / paths.mean_cycle(self.p)) / draws), 2)
        many = pick(self.p, np.arange(draws).repeat(each))
        first = self.model.random(many, Layout(np.zeros(1, int), draws * each), self.rng)
        up, down = paths.times_of(first)
        return many, paths.Opening(up * (self.start == "up"), down, first, 0)


def _smoothed(simulate: Callable[[float], Array], smooth: Smoother, draws: int) -> Array:
    """A few hundred draws get a part of the budget, and more only if much noise is left."""
    budget = _BUDGET * (min(draws / 1000, 1) ** 2 if draws >= smoothing.LEAST_DRAWS else 1)
    noisy = simulate(budget)
    values, noise = zip(*map(smooth, noisy.T), strict=True)
    if np.median(noise) > _NOISY and (more := min(_BUDGET - budget, 5 * budget)):
        noisy = (noisy * budget + simulate(more) * more) / (more + budget)
        values, _ = zip(*map(smooth, noisy.T), strict=True)
    if draws >= smoothing.LEAST_DRAWS and np.count_nonzero(noisy, axis=0).min() < _FEW_HITS:
        warn(
            ConvergenceWarning(
                "Hardly any simulated path had a failure near the least t, so the model's curve "
                "there is mostly noise. Use a longer t, or Renewal, which needs no simulation."
            )
        )
    return np.column_stack(values)
