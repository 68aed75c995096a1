"""The measures along a time or a length, for each draw of a model's parameters.

Each result is shaped (draws, points).
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from upstate.data.arrays import Array
from upstate.data.calendar.periods import check_times
from upstate.data.record.cycles import Cycles
from upstate.errors import ConvergenceWarning, DataError, choose, warn
from upstate.models.base.protocol import Process
from upstate.models.measures import smoothing
from upstate.models.measures.tallies import Simulation
from upstate.models.simulation import paths
from upstate.probability.arrays import Params, count_draws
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
_FACTOR_IF_NOISY = 6  # by which the budget of cycles then grows
_FEW_HITS = 30  # draws in whose paths anything happened
_NODES = 1024
_NUDGE = 1e-4  # of a time, for a derivative

Smoother = Callable[[Array], tuple[Array, float]]


@dataclass(frozen=True)
class Curves:
    """Work out a model's measures along time, for each draw of its parameters.

    The system begins a typical cycle at time 0; under a trend, its first. `start` says whether an
    "up" or a "down" time comes first.
    """

    model: Process
    params: Params
    record: Cycles
    start: str
    rng: np.random.Generator
    _simulations: dict[tuple[float, ...], Simulation] = field(default_factory=dict, init=False)

    def at(self, measure: str, points: Array, t: ArrayLike | None = None) -> Array:
        """Return the measure of this name at the points, shaped (draws, points).

        With `t` it is interval reliability R(x, t) at those times, shaped (draws, points, t).
        """
        choose("start", self.start, ("up", "down"))
        if t is None:
            return np.asarray(getattr(self, measure)(points))
        if measure != "interval_reliability":
            raise DataError(f"Only interval_reliability takes t beside its points; got {measure}.")
        return np.stack([self.finite_reliability(x, check_times(t, "t")) for x in points], axis=1)

    def interval_reliability(self, x: Array) -> Array:
        """Return the long-run chance of being up and staying up for x, shaped (draws, x)."""
        if not self.model.stationary:
            raise DataError(
                "A trending system has no limiting interval reliability. Give a time as t=, or use "
                "average_availability."
            )
        return np.asarray(self.model.excess(self.params, x) / self._mean_cycle)

    def point_availability(self, t: Array) -> Array:
        """Return A(t), the chance of being up at each time, shaped (draws, t)."""
        return self._availability(t, average=False)

    def average_availability(self, t: Array) -> Array:
        """Return the expected share of [0, t] that is spent up, shaped (draws, t)."""
        return self._availability(t, average=True)

    def reliability(self, t: Array) -> Array:
        """Return P(X > t) for an up time X, shaped (draws, t), from how fast E(X − t)⁺ falls."""
        before = self.model.excess(self.params, t * (1 - _NUDGE))
        after = self.model.excess(self.params, t * (1 + _NUDGE))
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(t > 0, np.clip((before - after) / (2 * _NUDGE * t), 0, 1), 1.0)

    def renewal_function(self, t: Array) -> Array:
        """Return M(t), the mean number of cycles finished by each time, shaped (draws, t).

        It is solved for if the model allows. Otherwise it is simulated, and goes on at the long-run
        rate past the simulation's reach.
        """
        if (solved := self._solved(t, "cycles", x=0.0)) is not None:
            return np.maximum(solved, 0)
        guide, reach = -np.log(self._mean_cycle), self._reach(t)
        smooth = partial(smoothing.of_counts, params=self.params, guide=guide)
        counts = self._by_simulation("finished", smooth, reach, at_0=0.0)
        return np.asarray(counts + (t - reach) / self._mean_cycle)

    def finite_reliability(self, x: float, t: Array) -> Array:
        """Return R(x, t), which is point availability were each outage to begin x early."""
        if not x:
            return self.point_availability(t)
        if self.model.least_systems > 1:  # `reliability` is for all its up times, and not a first
            t = np.maximum(t, _NUDGE * x)
        down = self._solved(t, "down", x)
        if down is None:
            down = self._unavailability(t, average=False, x=x)
        reliability = np.broadcast_to(1 - np.clip(down, 0, 1), (count_draws(self.params), len(t)))
        return np.where(t > 0, reliability, self.reliability(np.array([x])) * (self.start == "up"))

    @cached_property
    def _mean_cycle(self) -> Array:
        """Return the mean up time plus any mean repair time, as a column of draws."""
        sides = ("up", "down") if "mean_down" in self.params else ("up",)
        return np.sum(
            [self.model.mean_time(self.params, self.record, side) for side in sides], axis=0
        )

    def _solved(self, t: Array, curve: str, x: float) -> Array | None:
        """Return a curve from the renewal equation, shaped (draws, t), or None if there is none.

        `curve` is "cycles" for M(t), or "down" for 1 − R(x, t). The model's times must be
        independent.
        """
        if self.model.on_grid(self.params, x, 1.0, 1) is None:
            return None
        on_grid: Callable = partial(self.model.on_grid, self.params, x, nodes=_NODES)
        solved = solve_at(on_grid, _NODES, t, curve, self.start, average=False)
        return np.broadcast_to(solved, (count_draws(self.params), len(t)))

    def _availability(self, t: Array, average: bool) -> Array:
        """Return A(t), or with `average` its mean over [0, t], shaped (draws, t).

        It is the model's own if it has one, and is otherwise simulated.
        """
        exact = self.model.unavailability(self.params, t, self.start, average)
        if exact is None:
            return 1 - self._unavailability(t, average, x=0.0)
        return 1 - np.broadcast_to(np.clip(exact, 0, 1), (count_draws(self.params), len(t)))

    def _unavailability(self, t: Array, average: bool, x: float) -> Array:
        """Simulate 1 − R(x, t), the chance of being down at t or within x after: (draws, t).

        With `average` it is the mean over [0, t]. Past the simulation's reach, the long run holds.
        """
        up, down, reach = self.params["mean_up"], self.params["mean_down"], self._reach(t)
        # The long-run log odds of being down, if up times are exponential.
        guide = np.log(down / up - np.expm1(-x / up)) + x / up
        smooth = partial(smoothing.of_shares, params=self.params, guide=guide)
        figure = "down_so_far" if average else "down_nearby"
        result = self._by_simulation(figure, smooth, reach, float(self.start == "down"), early=x)
        far = reach < t
        if far.any():
            if x:
                limit = 1 - self.interval_reliability(np.array([x]))
            else:
                limit = self.model.mean_time(self.params, self.record, "down") / self._mean_cycle
            simulated_share = reach[far] / t[far] if average else 0.0
            result[:, far] = limit + (result[:, far] - limit) * simulated_share
        return result

    def _reach(self, t: Array) -> Array:
        """Return how far toward each time to simulate: a stationary system, until it settles."""
        if not self.model.stationary:
            return t
        return np.minimum(t, _SETTLED * paths.mean_cycle(self.params))

    def _by_simulation(
        self, figure: str, smooth: Smoother, t: Array, at_0: float, early: float = 0.0
    ) -> Array:
        """Return one `figure` of a `Tally`, smoothed and shaped (draws, t). At 0 it is `at_0`.

        Times of like size share their paths, and so do all the measures at the same times.
        """
        draws, cycle = count_draws(self.params), paths.mean_cycle(self.params)
        result = np.full((draws, len(t)), at_0)
        for members in alike(np.where(t > 0, np.maximum(t, cycle), 0)):
            new = Simulation(self.model, self.params, t[members], self.start, early, self.rng)
            simulation = self._simulations.setdefault((early, *t[members]), new)
            result[:, members] = _smoothed(simulation, figure, smooth, draws)
        return result


def _smoothed(simulation: Simulation, figure: str, smooth: Smoother, draws: int) -> Array:
    """Return one figure of a simulation, with each column smoothed across draws: (draws, times).

    A few hundred draws get a part of the whole budget of cycles, and more only if much noise is
    left. It warns if hardly any path had a failure.
    """
    budget = _BUDGET * (min(draws / 1000, 1) ** 2 if draws >= smoothing.LEAST_DRAWS else 1)
    noisy = getattr(simulation.tally(budget), figure)
    values, noise = zip(*map(smooth, noisy.T), strict=True)
    if budget < _BUDGET and np.median(noise) > _NOISY:
        noisy = getattr(simulation.tally(min(_FACTOR_IF_NOISY * budget, _BUDGET)), figure)
        values, _ = zip(*map(smooth, noisy.T), strict=True)
    if draws >= smoothing.LEAST_DRAWS and np.count_nonzero(noisy, axis=0).min() < _FEW_HITS:
        warn(
            ConvergenceWarning(
                "Hardly any simulated path had a failure near the least t, so the model's curve "
                "there is mostly noise. Use a longer t, or Renewal, which needs no simulation."
            )
        )
    return np.column_stack(values)
