"""Independent up and down times.

X_n ~ F(mean_up, shape_up)        Y_n ~ G(mean_down, shape_down)
"""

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
    """An alternating renewal process: all up and down times are independent.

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
        return sum(  # type: ignore[return-value]
            cell_logp(m.law, np.log(m.mean(params)), m.shape(params), record[m.side])
            for m in self._margins_in(params)
        )

    def random(self, params: Params, layout: Layout, rng: np.random.Generator) -> dict[str, Array]:
        margins = self._margins_in(params)
        return {m.side: m.mean(params) * m.draw(params, layout, rng) for m in margins}

    def unavailability(self, params: Params, t: Array, start: str, average: bool) -> Array:
        def on_grid(step: float) -> list[Array]:
            return [bin_survival(m.on_grid(params, step, _NODES)) for m in self.margins]

        return solve_at(on_grid, _NODES, t, "down", start, average)

    def on_grid(self, params: Params, x: float, step: float, nodes: int) -> list[Array]:
        up, down = self.margins
        runs = up.on_grid(params, step, nodes)
        repairs = down.on_grid(params, step, nodes) if "mean_down" in params else 0 * runs
        beyond = up.on_grid(params, step, nodes, x) if x else runs
        return [bin_survival(survival) for survival in (runs, repairs, beyond)]
