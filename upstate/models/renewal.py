"""Independent up and down times."""

import numpy as np

from upstate.data.cycles import Array
from upstate.models.engine.margins import MarginalModel
from upstate.models.engine.ops import Ops, Tensor, Values
from upstate.models.engine.series import Plan
from upstate.renewal.equations import solve_at
from upstate.renewal.grid import bin_survival

_NODES = 1024


class Renewal(MarginalModel):
    """An alternating renewal process: all up and down times are independent.

    Its parameters are `mean_up` and `mean_down` and, but for the exponential, `shape_up` and
    `shape_down`. A lognormal's shape is σ. Failure-only data fit too.

    Args:
        priors: Priors by parameter, in place of the defaults.
        up: "exponential", "weibull", "gamma" or "lognormal".
        down: The same, for repairs.
    """

    summary = "independent times"
    needs_repairs = False

    def _score(self, xp: Ops, p: Values, f: Values) -> Tensor:
        return sum(m.score(xp, xp.log(m.mean(p)), p, f) for m in self._margins_in(p))

    def _draw(self, p: Values, plan: Plan, rng: np.random.Generator) -> list[Array]:
        return [m.mean(p) * m.law.draw(rng, plan.size, m.shape(p)) for m in self._margins_in(p)]

    def _time_down(self, p: Values, t: Array, start: str, average: bool) -> Array:
        def on_grid(step: float) -> list[Array]:
            return [bin_survival(m.on_grid(p, step, _NODES)) for m in self._margins]

        return solve_at(on_grid, _NODES, t, "down", start, average).T
