"""What a study estimates: the estimators that it has, and its value under a model."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from upstate import estimators
from upstate.data.arrays import Array
from upstate.data.calendar.periods import check_times
from upstate.data.record import Record
from upstate.data.record.cycles import Cycles
from upstate.errors import DataError
from upstate.estimators.limiting import METHODS
from upstate.models import Model
from upstate.models.measures import transient
from upstate.probability.arrays import Params, count_draws

_RATES = np.array(["lambda1", "lambda2", "lambda3"])
_ROBUST = METHODS[:3]
_TRANSIENT = ("auto", "paper", "marshall_olkin", "markov")


class Known(NamedTuple):
    """A measure that has estimators."""

    methods: tuple[str, ...]
    along: str = ""
    """The name of its argument, if it has one."""
    needs_repairs: bool = True


MEASURES = {
    "limiting_availability": Known(METHODS),
    "interval_reliability": Known(_ROBUST, "x"),
    "point_availability": Known(_TRANSIENT, "t"),
    "average_availability": Known(_TRANSIENT, "t"),
    "reliability": Known(("auto", "marshall_olkin"), "t", False),
    "renewal_function": Known(("auto", "paper"), "t", False),
    "mean_cumulative_failures": Known(("auto",), "t", False),
    "mtbf": Known(METHODS[:5], "", False),
    "mttr": Known(METHODS[:5]),
    "ratio": Known(("auto", "paper"), "", False),
    "marshall_olkin": Known(("auto",)),
    "variance_inflation": Known(("auto", "bear")),
}
_OTHER_NAMES = {"geometric_process": "ratio"}
_OF_FULL_SPELLS = ("limiting_availability", "interval_reliability", "mtbf", "mttr")


@dataclass(frozen=True)
class Measure:
    """One of `MEASURES`, or the user's own, with the points at which it is wanted."""

    name: str
    points: dict[str, Array]
    formula: Callable[..., Any] | None = None
    """The user's own, as a function of the parameters."""
    b: Any = None
    """For the ratio, the exponents of the process, if they are not the estimator's default."""

    @classmethod
    def of(
        cls, measure: Any, x: ArrayLike | None, t: ArrayLike | None, has_truth: bool
    ) -> "Measure":
        points = {name: check_times(v, name) for name, v in (("x", x), ("t", t)) if v is not None}
        if callable(measure):
            name = getattr(measure, "__name__", "")
            if points:
                raise DataError("A measure that is a function takes neither x nor t.")
            return cls(name if name.isidentifier() else "own measure", {}, measure)
        name = _OTHER_NAMES.get(str(measure), str(measure))
        if name not in MEASURES:
            if not has_truth:
                raise DataError(
                    f"measure must be one of {', '.join(MEASURES)}; got {measure!r}. For one of "
                    "your own, give truth= too, or a function of the parameters."
                )
            return cls(name, points)
        wanted = MEASURES[name].along
        if "".join(points) not in (wanted, "xt" if wanted == "x" else wanted):
            takes = {"": "neither x nor t", "x": "x, and may take t", "t": "t alone"}[wanted]
            raise DataError(f"{name} takes {takes}.")
        return cls(name, {"parameter": _RATES} if name == "marshall_olkin" else points)

    @property
    def known(self) -> Known:
        """A measure of the user's has no estimators."""
        own = Known((), "", False)
        return own if self.formula else MEASURES.get(self.name, own)

    @property
    def methods(self) -> tuple[str, ...]:
        return ("auto", "iid") if self.known.along and len(self.points) == 2 else self.known.methods

    @property
    def size(self) -> int:
        return int(np.prod([len(values) for values in self.points.values()]))

    @property
    def follows_from_a_model(self) -> bool:
        return bool(self.formula or (self.known.methods and self.name != "variance_inflation"))

    def estimated(self, data: xr.Dataset, method: str, levels: tuple[float, ...]) -> list[Any]:
        """An estimator's result for a batch of records, at each level."""
        if self.name == "ratio":
            b = self.b or 1.0
            return [estimators.geometric_process(data, b, k, method=method) for k in levels]
        record = Record.of(data)
        options: dict[str, Any] = {k: v for k, v in self.points.items() if k != "parameter"}
        if len(self.known.methods) > 1:
            options["method"] = method
        # The truth is that of spells that run their full length, however many are stopped.
        of_full_spells = self.name in _OF_FULL_SPELLS and "t" not in options
        if of_full_spells and method in _ROBUST and record.batch.any_censored:
            options["estimator"] = "product_limit"
        return [getattr(estimators, self.name)(record, level=k, **options) for k in levels]

    def under(self, model: Model, p: Params, record: Cycles, rng: np.random.Generator) -> Array:
        """Its value at each draw of a model's parameters, shaped (draws, points)."""
        curves, size = transient.Curves(model, p, record, "up", rng), count_draws(p)
        if self.formula:
            values = {**p, **model.derived(p, record)}
            draws = zip(
                *(np.broadcast_to(v, (size, 1))[:, 0].tolist() for v in values.values()),
                strict=True,
            )
            names = self._asked_for(values)
            rows = (dict(zip(values, draw, strict=True)) for draw in draws)
            found = np.array([self.formula(**{name: row[name] for name in names}) for row in rows])
        elif self.name in transient.ALONG:
            first, *times = self.points.values()
            found = curves.at(self.name, first, *times)
        elif self.name == "mean_cumulative_failures":  # the cycles that are over, and any outage
            found = curves.renewal_function(self.points["t"])
            if "mean_down" in p:
                found = found + 1 - curves.point_availability(self.points["t"])
        elif self.name in ("mtbf", "mttr"):
            found = model.mean_time(p, record, "up" if self.name == "mtbf" else "down")
        elif self.name == "ratio" and model.stationary:
            found = np.ones((size, 1))
        else:
            values = {**p, **model.derived(p, record)}
            of_measure = {"ratio": ["ratio_up"], "marshall_olkin": _RATES.tolist()}
            wanted = of_measure.get(self.name, ["availability"])
            if not set(wanted) <= set(values):
                raise DataError(f"{model.name} has no {wanted[0]}, so it has no {self.name}.")
            found = np.hstack([values[name] for name in wanted])
        return np.broadcast_to(np.reshape(found, (-1, self.size)), (size, self.size)).astype(float)

    def by_formula(self, values: Mapping[str, Any]) -> Any:
        """The user's function, given the parameters that it names."""
        assert self.formula is not None
        return self.formula(**{name: values[name] for name in self._asked_for(values)})

    def _asked_for(self, values: Mapping[str, Any]) -> list[str]:
        assert self.formula is not None
        named = inspect.signature(self.formula).parameters.values()
        if any(one.kind is one.VAR_KEYWORD for one in named):
            return list(values)
        if unknown := [k.name for k in named if k.name not in values and k.default is k.empty]:
            raise DataError(
                f"The measure asks for {unknown[0]!r}. The parameters are {', '.join(values)}."
            )
        return [one.name for one in named if one.name in values]
