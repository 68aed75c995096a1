"""The extended geometric process: times that shrink or grow from cycle to cycle."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from upstate.data.cycles import Array, Cycles
from upstate.errors import DataError
from upstate.models.engine.cells import Features
from upstate.models.engine.margins import MarginalModel
from upstate.models.engine.model import POSITIVE, Ranges
from upstate.models.engine.ops import ARRAYS, Ops, Tensor, Values
from upstate.models.engine.priors import Prior, around
from upstate.models.engine.series import Plan
from upstate.renewal.geometric import Exponents, exponents

_SIDES = ("up", "down")
_CHANGE_SPREAD = 1.5


def _span(cycles: Cycles) -> float:
    """n − 1 at the end of the longest series."""
    return float(max(cycles.counts.max() - 1, 1))


class Geometric(MarginalModel):
    """X_n = a^(b_n)·Y_n for up times, and the like for repairs (Bordes and Mercier, 2014).

    Its parameters are those of `Renewal`, for the base times Y, with `ratio_up` (the paper's a;
    below 1 is wear) and `ratio_down`. Lam's ratio is 1/a. Failure-only data fit too. A trending
    system has no limiting availability, so the posterior's `availability` is the expected share
    of time up over the cycles that were recorded.

    Args:
        priors: Priors by parameter, in place of the defaults.
        up: The base law: "exponential", "weibull", "gamma" or "lognormal".
        down: The same, for repairs.
        b: A number θ for b_n = (n − 1)^θ, "log" for log n, a function of n = 1, 2, ..., or "fit"
            to infer `theta`. With "fit", the priors are on `change_up` and `change_down`, the
            factors by which the means change over the record, since these keep their meaning
            whatever θ is.
    """

    summary = "independent times that trend"
    stationary = False
    needs_repairs = False
    _optional: ClassVar = {"ratio_down": 1.0}

    def __init__(
        self,
        priors: Mapping[str, Prior] | None = None,
        *,
        up: str = "weibull",
        down: str = "lognormal",
        b: Exponents = 1.0,
    ) -> None:
        self.b, self._fitted = b, isinstance(b, str) and b == "fit"
        if not self._fitted:
            exponents(b, np.arange(1, 3))
        super().__init__(priors, up=up, down=down)

    @property
    def settings(self) -> dict[str, Any]:
        return super().settings | {"b": self.b}

    @property
    def ranges(self) -> Ranges:
        if not self._fitted:
            return self._given_ranges
        return super().ranges | dict.fromkeys(("change_up", "change_down", "theta"), POSITIVE)

    @property
    def _given_ranges(self) -> Ranges:
        names = ("ratio_up", "ratio_down", "theta")[: 2 + self._fitted]
        return super().ranges | dict.fromkeys(names, POSITIVE)

    def _default_priors(self, cycles: Cycles) -> dict[str, Prior]:
        """A change over the record by a factor of 20 either way is within the 95% range."""
        priors = super()._default_priors(cycles)
        if self._fitted:
            changes = {f"change_{side}": around(1.0, _CHANGE_SPREAD) for side in cycles.sides}
            return priors | changes | {"theta": around(1.0, 0.5)}
        reach = np.ptp(exponents(self.b, np.arange(_span(cycles) + 1) + 1))
        if not reach > 0:
            raise DataError("b_n is the same for every cycle, so no ratio can be inferred.")
        return priors | {
            f"ratio_{side}": around(1.0, _CHANGE_SPREAD / reach) for side in cycles.sides
        }

    def _sampled(self, p: Values, cycles: Cycles) -> Values:
        return self._restated(p, "ratio", "change", _span(cycles)) if self._fitted else p

    def _given(self, p: Values, cycles: Cycles) -> Values:
        return self._restated(p, "change", "ratio", 1 / _span(cycles)) if self._fitted else p

    @staticmethod
    def _restated(p: Values, old: str, new: str, base: float) -> Values:
        return {
            name.replace(old, new): value ** (base ** p["theta"]) if name.startswith(old) else value
            for name, value in p.items()
        }

    def _features(self, cycles: Cycles) -> Features:
        return super()._features(cycles) | self._places(cycles.position, _span(cycles))

    def _places(self, position: Array, span: float) -> Features:
        if self._fitted:
            return {"place": np.log(np.maximum(position, 1) / span), "later": 1.0 * (position > 0)}
        return {"place": exponents(self.b, position + 1)}

    def _log_mean(self, xp: Ops, p: Values, f: Values, side: str) -> Tensor:
        if self._fitted:
            drift = xp.log(p[f"change_{side}"]) * f["later"] * xp.exp(p["theta"] * f["place"])
        else:
            drift = xp.log(p[f"ratio_{side}"]) * f["place"]
        return xp.log(p[f"mean_{side}"]) + drift

    def _score(self, xp: Ops, p: Values, f: Values) -> Tensor:
        return sum(m.score(xp, self._log_mean(xp, p, f, m.side), p, f) for m in self._margins_in(p))

    def _recorded_mean(self, xp: Ops, p: Values, cycles: Cycles, side: str) -> Tensor:
        """The mean time over the recorded cycles, taken at no more than 400 places along them."""
        position = np.sort(cycles.position)
        if len(position) > 400:
            position = position[((np.arange(400) + 0.5) * len(position) / 400).astype(int)]
        f = self._places(position, _span(cycles))
        f = {name: values[:, None] for name, values in f.items()} if xp is ARRAYS else f
        return xp.exp(self._log_mean(xp, p, f, side)).mean(axis=0)

    def _derived(self, xp: Ops, p: Values, cycles: Cycles) -> Values:
        derived = {k: v for k, v in self._given(p, cycles).items() if k not in p}
        if "mean_down" in p:
            up, down = (self._recorded_mean(xp, p, cycles, side) for side in _SIDES)
            derived["availability"] = up / (up + down)
        return derived

    def _mean_time(self, p: Values, cycles: Cycles, side: str) -> Array:
        return self._recorded_mean(ARRAYS, self._sampled(p, cycles), cycles, side)

    def _scales(self, p: Values, position: Array, side: str = "up") -> Array:
        """a^(b_n), shaped (cycles, draws)."""
        index = (
            position[:, None] ** p["theta"]
            if self._fitted
            else exponents(self.b, position + 1)[:, None]
        )
        return np.exp(np.clip(np.log(p[f"ratio_{side}"]) * index, -600, 600))

    def _draw(self, p: Values, plan: Plan, rng: np.random.Generator) -> list[Array]:
        return [
            m.mean(p)
            * self._scales(p, plan.position, m.side)
            * m.law.draw(rng, plan.size, m.shape(p))
            for m in self._margins_in(p)
        ]
