"""Independent up and down times.

X_n ~ F(mean_up, shape_up)        Y_n ~ G(mean_down, shape_down)
"""

from typing import Any

import numpy as np

from upstate.data.arrays import Array
from upstate.models.base.marginal import MarginalModel
from upstate.probability.arrays import Params
from upstate.probability.layout import Layout
from upstate.probability.margins import SortedSpells, cell_logp
from upstate.renewal.equations import solve_at
from upstate.renewal.grid import bin_survival

_NODES = 1024


class Renewal(MarginalModel):
    """Model an alternating renewal process, in which all up and down times are independent.

    Its parameters are `mean_up` and `mean_down` and, but for the exponential, `shape_up` and
    `shape_down`. A lognormal's shape is σ. Failure-only data fit too.

    Args:
        priors: Priors by parameter, in place of the defaults.
        up: "exponential", "weibull", "gamma", "lognormal" or "loglogistic".
        down: The same, for repairs.
    """

    summary = "independent times"
    needs_repairs = False
    memory = 0

    def logp(self, params: Params, record: dict[str, SortedSpells]) -> Array:
        """Return each cycle's log-probability, summed over its sides, shaped (draws, cycles)."""
        total: Any = 0
        for margin in self._margins_in(params):
            log_mean, shape = np.log(margin.mean(params)), margin.shape(params)
            total = total + cell_logp(margin.law, log_mean, shape, record[margin.side])
        return total

    def random(self, params: Params, layout: Layout, rng: np.random.Generator) -> dict[str, Array]:
        """Draw independent times for each side that has parameters, shaped (paths, cycles)."""
        margins = self._margins_in(params)
        return {
            margin.side: margin.mean(params) * margin.draw(params, layout, rng)
            for margin in margins
        }

    def unavailability(self, params: Params, t: Array, start: str, average: bool) -> Array:
        """Return 1 − A(t), or with `average` its mean over [0, t], shaped (draws, t).

        It solves the renewal equation on a grid. `start` says whether an "up" or "down" time is
        first.
        """

        def on_grid(step: float) -> list[Array]:
            """Return the mass of an up time and of a repair on nodes that are `step` apart."""
            return [bin_survival(margin.on_grid(params, step, _NODES)) for margin in self.margins]

        return solve_at(on_grid, _NODES, t, "down", start, average)

    def on_grid(self, params: Params, x: float, step: float, nodes: int) -> list[Array]:
        """Return the mass of the up time X, the repair and (X − x)⁺ on nodes `step` apart.

        Each is shaped (draws, nodes). Without repairs' parameters, a repair takes no time.
        """
        up, down = self.margins
        runs = up.on_grid(params, step, nodes)
        repairs = down.on_grid(params, step, nodes) if "mean_down" in params else 0 * runs
        beyond = up.on_grid(params, step, nodes, x) if x else runs
        return [bin_survival(survival) for survival in (runs, repairs, beyond)]
