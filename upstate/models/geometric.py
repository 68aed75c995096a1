"""The extended geometric process: times that shrink or grow from cycle to cycle.

    X_n = ratio_up^(b_n)·U_n        U_n ~ F(mean_up, shape_up)
    Y_n = ratio_down^(b_n)·V_n      V_n ~ G(mean_down, shape_down)

All U and V are independent. The source is Bordes and Mercier (2014).
"""

from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

from upstate.data.arrays import Array
from upstate.data.record.cycles import Cycles
from upstate.errors import DataError, choose
from upstate.models.base.marginal import MarginalModel
from upstate.models.base.protocol import POSITIVE, Ranges, checked
from upstate.models.measures import replacement
from upstate.probability.arrays import Params
from upstate.probability.layout import Layout
from upstate.probability.margins import SortedSpells, cell_logp
from upstate.probability.priors import Prior, around
from upstate.renewal.geometric import FITTED, Exponents, exponents

_CHANGE_SPREAD = 1.5


class _Record(NamedTuple):
    spells: dict[str, SortedSpells]
    place: Array
    """b_n or, if θ is inferred, its share at θ = 1 of that at the end of the longest series."""


class Geometric(MarginalModel):
    """X_n = a^(b_n)·Y_n for up times, and the like for repairs (Bordes and Mercier, 2014).

    Its parameters are those of `Renewal`, for the base times Y, with `ratio_up` (the paper's a;
    below 1 is wear) and `ratio_down`. Lam's ratio is 1/a. Failure-only data fit too. A trending
    system has no limiting availability, so the posterior's `availability` is the expected share
    of time up over the cycles that were recorded.

    Args:
        priors: Priors by parameter, in place of the defaults.
        up: The base law: "exponential", "weibull", "gamma", "lognormal" or "loglogistic".
        down: The same, for repairs.
        b: A number θ for b_n = (n − 1)^θ, "log" for log n, a function of n = 1, 2, ..., or "fit"
            to infer `theta`; "fit_log" does so for (log n)^θ. The priors are then on `change_up`
            and `change_down`, the factors by which the means change over the record, since these
            keep their meaning whatever θ is.
    """

    summary = "independent times that trend"
    stationary = False
    needs_repairs = False
    memory = 0
    defaults: ClassVar = {"ratio_down": 1.0}
    measures: ClassVar = {
        "mean_failures": replacement.mean_failures,
        "replacement_policy": replacement.replacement_policy,
    }

    def __init__(
        self,
        priors: Mapping[str, Any] | None = None,
        *,
        up: str = "weibull",
        down: str = "lognormal",
        b: Exponents = 1.0,
    ) -> None:
        self.b, self._fitted = b, isinstance(b, str) and b in FITTED
        self._sequence = FITTED[str(b)] if self._fitted else b  # b_n, or that at θ = 1
        exponents(self._sequence, np.arange(1, 3))
        super().__init__(priors, up=up, down=down)

    @property
    def settings(self) -> dict[str, Any]:
        return super().settings | {"b": self.b}

    @property
    def ranges(self) -> Ranges:
        return self._ranges_with("change" if self._fitted else "ratio")

    def _ranges_with(self, trend: str) -> Ranges:
        names = (f"{trend}_up", f"{trend}_down", "theta")[: 2 + self._fitted]
        return {**super().ranges, **dict.fromkeys(names, POSITIVE)}

    def parameters(self, given: Mapping[str, float]) -> dict[str, float]:
        """The ratios. Any changes beside them are those that `restate` added."""
        spare = ("change_up", "change_down") if self._fitted and "ratio_up" in given else ()
        own = {name: value for name, value in given.items() if name not in spare}
        return checked(self, own, self._ranges_with("ratio"))

    def restate(self, params: Params, record: Cycles) -> Params:
        if not self._fitted:
            return params
        old, new, power = (
            ("change", "ratio", -1) if "change_up" in params else ("ratio", "change", 1)
        )
        exponent = self._span(record) ** (power * params["theta"])
        others = {k.replace(old, new): v**exponent for k, v in params.items() if k.startswith(old)}
        return {**params, **others}

    def default_priors(self, record: Cycles) -> dict[str, Prior]:
        """A change over the record by a factor of 20 either way is within the 95% range."""
        priors = super().default_priors(record)
        if self._fitted:
            changes = {f"change_{side}": around(1.0, _CHANGE_SPREAD) for side in record.sides}
            return priors | changes | {"theta": around(1.0, 0.5)}
        reach = np.ptp(exponents(self.b, np.arange(max(record.counts.max(), 2)) + 1))
        if not reach > 0:
            raise DataError("b_n is the same for every cycle, so no ratio can be inferred.")
        return priors | {f"ratio_{k}": around(1.0, _CHANGE_SPREAD / reach) for k in record.sides}

    def prepare(self, record: Cycles) -> _Record:
        return _Record(super().prepare(record), self._place(record.position, record))

    def logp(self, params: Params, record: _Record) -> Array:
        spells, place = record
        return sum(  # type: ignore[return-value]
            cell_logp(m.law, self._log_mean(params, place, m.side), m.shape(params), spells[m.side])
            for m in self._margins_in(params)
        )

    def random(self, params: Params, layout: Layout, rng: np.random.Generator) -> dict[str, Array]:
        return {
            m.side: m.mean(params)
            * self.scales(params, layout.position, m.side)
            * m.draw(params, layout, rng)
            for m in self._margins_in(params)
        }

    def scales(self, params: Params, position: Array, side: str = "up") -> Array:
        """a^(b_n) at these places in the series, which count from 0."""
        choose("side", side, ("up", "down"))
        index = exponents(self._sequence, position + 1)
        index = index ** params["theta"] if self._fitted else index
        return np.exp(np.clip(np.log(params[f"ratio_{side}"]) * index, -600, 600))

    def mean_time(self, params: Params, record: Cycles, side: str) -> Array:
        """The mean over the recorded cycles, taken at no more than 400 places along them."""
        choose("side", side, ("up", "down"))
        position = np.sort(record.position)
        if len(position) > 400:
            position = position[((np.arange(400) + 0.5) * len(position) / 400).astype(int)]
        logs = self._log_mean(self.restate(params, record), self._place(position, record), side)
        return np.exp(logs).mean(axis=1, keepdims=True)

    def excess(self, params: Params, x: Array) -> Array:
        """For the first up time."""
        first = params["mean_up"] * self.scales(params, np.zeros(1))
        return super().excess({**params, "mean_up": first}, x)

    def derived(self, params: Params, record: Cycles) -> dict[str, Array]:
        ratios = {k: v for k, v in self.restate(params, record).items() if k not in params}
        return ratios | super().derived(params, record)

    def _place(self, position: Array, record: Cycles) -> Array:
        index = exponents(self._sequence, position + 1)
        return index / self._span(record) if self._fitted else index

    def _span(self, record: Cycles) -> float:
        """b_n at the end of the longest series, were θ 1."""
        return float(exponents(self._sequence, np.array([max(record.counts.max(), 2)]))[0])

    def _log_mean(self, params: Params, place: Array, side: str) -> Array:
        if self._fitted:
            gone = (place + (place <= 0)) ** params["theta"] * (place > 0)  # 0^θ has no slope
            drift = np.log(params[f"change_{side}"]) * gone
        else:
            drift = np.log(params[f"ratio_{side}"]) * place
        return np.log(params[f"mean_{side}"]) + drift
