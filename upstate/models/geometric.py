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

_CHANGE_SPREAD = 1.5  # the prior's sd of the log of a mean's change over the record
_MOST_PLACES = 400  # along the record, over which a mean time is averaged


class _Record(NamedTuple):
    """Hold a record as `Geometric.logp` takes it: each side's spells, and each cycle's exponent."""

    spells: dict[str, SortedSpells]
    place: Array
    """b_n or, if θ is inferred, its share at θ = 1 of that at the end of the longest series."""


class Geometric(MarginalModel):
    """Model up times and repairs that shrink or grow from cycle to cycle.

    X_n = a^(b_n)·Y_n for up times, and the like for repairs (Bordes and Mercier, 2014).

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
        """Take any priors, the two families, and the exponents `b`, which are checked at once."""
        self.b = b
        self._fitted = isinstance(b, str) and b in FITTED
        self._sequence = FITTED[str(b)] if self._fitted else b  # b_n, or that at θ = 1
        exponents(self._sequence, np.arange(1, 3))
        super().__init__(priors, up=up, down=down)

    @property
    def settings(self) -> dict[str, Any]:
        return super().settings | {"b": self.b}

    @property
    def ranges(self) -> Ranges:
        """Return the parameters' ranges, with the changes if θ is inferred and else the ratios."""
        return self._ranges_with("change" if self._fitted else "ratio")

    def _ranges_with(self, trend: str) -> Ranges:
        """Return the margins' ranges, with each side's "ratio" or "change", and any `theta`."""
        names = [f"{trend}_up", f"{trend}_down"]
        if self._fitted:
            names.append("theta")
        return {**super().ranges, **dict.fromkeys(names, POSITIVE)}

    def parameters(self, given: Mapping[str, float]) -> dict[str, float]:
        """Check and complete a user's values, which give the trends as ratios.

        Any changes beside them are those that `restate` added, and are dropped.
        """
        spare = ("change_up", "change_down") if self._fitted and "ratio_up" in given else ()
        kept = {name: value for name, value in given.items() if name not in spare}
        return checked(self, kept, self._ranges_with("ratio"))

    def restate(self, params: Params, record: Cycles) -> Params:
        """Return the parameters with each side's trend both as its ratio and as its change.

        A change is the factor over the whole record. Unless θ is inferred there is none to add.
        """
        if not self._fitted:
            return params
        if "change_up" in params:
            given, added, sign = "change", "ratio", -1
        else:
            given, added, sign = "ratio", "change", 1
        exponent = self._span(record) ** (sign * params["theta"])
        restated = {
            name.replace(given, added): values**exponent
            for name, values in params.items()
            if name.startswith(given)
        }
        return {**params, **restated}

    def default_priors(self, record: Cycles) -> dict[str, Prior]:
        """Return the margins' default priors, with lognormals about 1 for the trends and any θ.

        A change over the record by a factor of 20 either way is within the 95% range.
        """
        priors = super().default_priors(record)
        if self._fitted:
            changes = {f"change_{side}": around(1.0, _CHANGE_SPREAD) for side in record.sides}
            return priors | changes | {"theta": around(1.0, 0.5)}
        reach = np.ptp(exponents(self.b, np.arange(max(record.counts.max(), 2)) + 1))
        if not reach > 0:
            raise DataError("b_n is the same for every cycle, so no ratio can be inferred.")
        ratios = {f"ratio_{side}": around(1.0, _CHANGE_SPREAD / reach) for side in record.sides}
        return priors | ratios

    def prepare(self, record: Cycles) -> _Record:
        """Return each side's sorted spells and each cycle's exponent, for `logp`."""
        return _Record(super().prepare(record), self._place(record.position, record))

    def logp(self, params: Params, record: _Record) -> Array:
        """Return each cycle's log-probability at its trending means, shaped (draws, cycles)."""
        spells, place = record
        total: Any = 0
        for margin in self._margins_in(params):
            log_mean, shape = self._log_mean(params, place, margin.side), margin.shape(params)
            total = total + cell_logp(margin.law, log_mean, shape, spells[margin.side])
        return total

    def random(self, params: Params, layout: Layout, rng: np.random.Generator) -> dict[str, Array]:
        """Draw independent times about each side's trending mean, shaped (paths, cycles)."""
        times = {}
        for margin in self._margins_in(params):
            mean = margin.mean(params) * self.scales(params, layout.position, margin.side)
            times[margin.side] = mean * margin.draw(params, layout, rng)
        return times

    def scales(self, params: Params, position: Array, side: str = "up") -> Array:
        """Return a^(b_n), the trend's factor on one side's times, shaped (draws, places).

        `position` has the places in the series, which count from 0.
        """
        choose("side", side, ("up", "down"))
        exponent = exponents(self._sequence, position + 1)
        if self._fitted:
            exponent = exponent ** params["theta"]
        return np.exp(np.clip(np.log(params[f"ratio_{side}"]) * exponent, -600, 600))

    def mean_time(self, params: Params, record: Cycles, side: str) -> Array:
        """Return the mean "up" or "down" time over the recorded cycles, as a column of draws.

        It is taken at no more than 400 places along them.
        """
        choose("side", side, ("up", "down"))
        position = np.sort(record.position)
        if len(position) > _MOST_PLACES:
            evenly = (np.arange(_MOST_PLACES) + 0.5) * len(position) / _MOST_PLACES
            position = position[evenly.astype(int)]
        logs = self._log_mean(self.restate(params, record), self._place(position, record), side)
        return np.exp(logs).mean(axis=1, keepdims=True)

    def excess(self, params: Params, x: Array) -> Array:
        """Return E(X − x)⁺ for the first up time X, shaped (draws, x)."""
        first = params["mean_up"] * self.scales(params, np.zeros(1))
        return super().excess({**params, "mean_up": first}, x)

    def derived(self, params: Params, record: Cycles) -> dict[str, Array]:
        """Return any ratios that were not sampled, and `availability` over the recorded cycles."""
        ratios = {k: v for k, v in self.restate(params, record).items() if k not in params}
        return ratios | super().derived(params, record)

    def _place(self, position: Array, record: Cycles) -> Array:
        """Return the exponent b_n at these positions in a series, which count from 0.

        If θ is inferred, it is b_n at θ = 1, as a share of that at the end of the longest series.
        """
        exponent = exponents(self._sequence, position + 1)
        return exponent / self._span(record) if self._fitted else exponent

    def _span(self, record: Cycles) -> float:
        """Return b_n at the end of the longest series, were θ 1."""
        return float(exponents(self._sequence, np.array([max(record.counts.max(), 2)]))[0])

    def _log_mean(self, params: Params, place: Array, side: str) -> Array:
        """Return the log of one side's mean time at each `_place`, shaped (draws, places)."""
        if self._fitted:
            # This is place^θ. 0^θ has no slope, so 1 stands in for 0 and is then masked.
            progress = (place + (place <= 0)) ** params["theta"] * (place > 0)
            drift = np.log(params[f"change_{side}"]) * progress
        else:
            drift = np.log(params[f"ratio_{side}"]) * place
        return np.log(params[f"mean_{side}"]) + drift
