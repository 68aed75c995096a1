"""What simulated paths do by some times, from which A(t), its average and M(t) are all read."""

from typing import NamedTuple

import numpy as np

from upstate.data.arrays import Array
from upstate.models.base.protocol import Process
from upstate.models.simulation import paths
from upstate.probability.arrays import Params, count_draws, pick
from upstate.probability.layout import Layout

_SPARE_CYCLES = 3  # that a path is expected to cost, beyond those that fill its time
# A(t) is taken as its mean nearby: so near that it cannot bend, given how regular cycles are.
_WINDOW_IN_TIMES, _WINDOW_IN_SPREADS = 0.1, 0.25


class Tally(NamedTuple):
    """Hold means over each draw's paths, shaped (draws, times)."""

    down_so_far: Array
    """The share of the time since 0 that was spent down."""
    down_nearby: Array
    """The same for a short window about each time."""
    finished: Array
    """The number of cycles that were over."""


class Simulation:
    """Simulate paths for each draw of a model's parameters, adding more as they are asked for.

    The system begins a typical cycle at time 0, with an "up" or a "down" time as `start` says.
    Each outage is taken to begin so much `early`. All the times `t` must be positive.
    """

    def __init__(
        self,
        model: Process,
        params: Params,
        t: Array,
        start: str,
        early: float,
        rng: np.random.Generator,
    ) -> None:
        self._model, self._params, self._t = model, params, t
        self._start, self._early, self._rng = start, early, rng
        self._tallies: list[Tally] = []
        self._budgets: list[float] = []

    def tally(self, budget: float) -> Tally:
        """Return the means over all paths, after simulating up to about `budget` cycles in all."""
        if (lacking := budget - sum(self._budgets)) >= 1:
            self._tallies.append(self._simulate(lacking))
            self._budgets.append(lacking)
        by_field = zip(*self._tallies, strict=True)
        return Tally(*(np.average(runs, axis=0, weights=self._budgets) for runs in by_field))

    def _simulate(self, budget: float) -> Tally:
        """Return the tally of as many new paths as a `budget` of cycles can follow to the end."""
        t, draws, cycle = self._t, count_draws(self._params), paths.mean_cycle(self._params)
        per_draw = max(int(budget / (_SPARE_CYCLES + t.max() / cycle) / draws), 2)
        repeated = pick(self._params, np.arange(draws).repeat(per_draw))
        first = self._model.random(repeated, Layout(np.zeros(1, int), draws * per_draw), self._rng)
        up, down = paths.times_of(first)
        spread = np.std(up + down) * np.sqrt(np.maximum(t / cycle, 1))
        half_window = np.fmin(_WINDOW_IN_TIMES * t, _WINDOW_IN_SPREADS * spread)
        opening = paths.Opening(up if self._start == "up" else 0 * up, down, first, position=0)

        edges, where = np.unique([t - half_window, t, t + half_window], return_inverse=True)
        before, at, after = where.reshape(3, -1)
        outcome = paths.follow(
            self._model, repeated, opening, edges, self._rng, together=per_draw, early=self._early
        )
        downtime = outcome.downtime / per_draw
        with np.errstate(invalid="ignore"):  # cycles of one fixed length leave no window
            nearby = (downtime[:, after] - downtime[:, before]) / (2 * half_window)
        return Tally(downtime[:, at] / t, nearby, outcome.finished[:, at] / per_draw)
