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
    """Describes a measure that has estimators: their names, and what the measure needs."""

    methods: tuple[str, ...]
    along: str = ""
    """The name of its argument, if it has one."""
    needs_repairs: bool = True


MEASURES = {
    "limiting_availability": Known(METHODS),
    "interval_reliability": Known(_ROBUST, "x"),
    "point_availability": Known(_TRANSIENT, "t"),
    "average_availability": Known(_TRANSIENT, "t"),
    "reliability": Known(("auto", "marshall_olkin"), "t", needs_repairs=False),
    "renewal_function": Known(("auto", "paper"), "t", needs_repairs=False),
    "mean_cumulative_failures": Known(("auto",), "t", needs_repairs=False),
    "mtbf": Known(METHODS[:5], needs_repairs=False),
    "mttr": Known(METHODS[:5]),
    "ratio": Known(("auto", "paper"), needs_repairs=False),
    "marshall_olkin": Known(("auto",)),
    "variance_inflation": Known(("auto", "bear")),
}
_OTHER_NAMES = {"geometric_process": "ratio"}
_OF_FULL_SPELLS = ("limiting_availability", "interval_reliability", "mtbf", "mttr")


@dataclass(frozen=True)
class Measure:
    """Describes what a study estimates, and the points x or t at which it is wanted.

    It is one of `MEASURES`, or the user's own.
    """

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
        """Make a measure from a name or a function of the parameters, and check its `x` and `t`.

        An unknown name is allowed only if the user gives the true value, as `has_truth` says.
        """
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
        allowed = ("x", "xt") if wanted == "x" else (wanted,)
        if "".join(points) not in allowed:
            takes = {"": "neither x nor t", "x": "x, and may take t", "t": "t alone"}[wanted]
            raise DataError(f"{name} takes {takes}.")
        return cls(name, {"parameter": _RATES} if name == "marshall_olkin" else points)

    @property
    def known(self) -> Known:
        """Return the measure's entry in `MEASURES`. A user's own gets one with no estimators."""
        no_estimators = Known((), needs_repairs=False)
        return no_estimators if self.formula else MEASURES.get(self.name, no_estimators)

    @property
    def methods(self) -> tuple[str, ...]:
        """Return the names of the measure's estimators. R(x, t), along both x and t, has two."""
        return ("auto", "iid") if self.known.along and len(self.points) == 2 else self.known.methods

    @property
    def size(self) -> int:
        """Count the points at which the measure is wanted. It is 1 for a scalar measure."""
        return int(np.prod([len(values) for values in self.points.values()]))

    @property
    def follows_from_a_model(self) -> bool:
        """Tell whether the measure's true value can be worked out from a model's parameters."""
        return bool(self.formula or (self.known.methods and self.name != "variance_inflation"))

    def estimated(self, data: xr.Dataset, method: str, levels: tuple[float, ...]) -> list[Any]:
        """Run the estimator `method` on a batch of records, and return a Dataset for each level."""
        if self.name == "ratio":
            b = self.b or 1.0
            return [estimators.geometric_process(data, b, level, method=method) for level in levels]
        record = Record.of(data)
        options: dict[str, Any] = {k: v for k, v in self.points.items() if k != "parameter"}
        if len(self.known.methods) > 1:
            options["method"] = method
        # The truth is that of spells that run their full length, however many are stopped.
        of_full_spells = self.name in _OF_FULL_SPELLS and "t" not in options
        if of_full_spells and method in _ROBUST and record.batch.any_censored:
            options["estimator"] = "product_limit"
        estimator = getattr(estimators, self.name)
        return [estimator(record, level=level, **options) for level in levels]

    def under(self, model: Model, p: Params, record: Cycles, rng: np.random.Generator) -> Array:
        """Return the measure at each draw `p` of a model's parameters, shaped (draws, points).

        `record` gives the layout of the cycles, and `rng` serves measures that must be simulated.
        """
        curves, size = transient.Curves(model, p, record, "up", rng), count_draws(p)
        if self.formula:
            result = self._formula_at_draws({**p, **model.derived(p, record)}, size)
        elif self.name in transient.ALONG:
            first, *times = self.points.values()
            result = curves.at(self.name, first, *times)
        elif self.name == "mean_cumulative_failures":  # the cycles that are over, and any outage
            result = curves.renewal_function(self.points["t"])
            if "mean_down" in p:
                result = result + 1 - curves.point_availability(self.points["t"])
        elif self.name in ("mtbf", "mttr"):
            result = model.mean_time(p, record, "up" if self.name == "mtbf" else "down")
        elif self.name == "ratio" and model.stationary:
            result = np.ones((size, 1))
        else:
            values = {**p, **model.derived(p, record)}
            of_measure = {"ratio": ["ratio_up"], "marshall_olkin": _RATES.tolist()}
            wanted = of_measure.get(self.name, ["availability"])
            if not set(wanted) <= set(values):
                raise DataError(f"{model.name} has no {wanted[0]}, so it has no {self.name}.")
            result = np.hstack([values[name] for name in wanted])
        return np.broadcast_to(np.reshape(result, (-1, self.size)), (size, self.size)).astype(float)

    def _formula_at_draws(self, values: Mapping[str, Array], size: int) -> Array:
        """Call the user's function at each of `size` draws of the parameters, given as columns."""
        assert self.formula is not None
        columns = {
            name: np.broadcast_to(column, (size, 1))[:, 0].tolist()
            for name, column in values.items()
        }
        names = self._asked_for(values)
        results = []
        for draw in range(size):
            results.append(self.formula(**{name: columns[name][draw] for name in names}))
        return np.array(results)

    def by_formula(self, values: Mapping[str, Any]) -> Any:
        """Call the user's function with those of the parameters that it names."""
        assert self.formula is not None
        return self.formula(**{name: values[name] for name in self._asked_for(values)})

    def _asked_for(self, values: Mapping[str, Any]) -> list[str]:
        """Return the parameters that the user's function names. Raise if one is unknown."""
        assert self.formula is not None
        arguments = inspect.signature(self.formula).parameters.values()
        if any(argument.kind is argument.VAR_KEYWORD for argument in arguments):
            return list(values)
        if unknown := [
            argument.name
            for argument in arguments
            if argument.name not in values and argument.default is argument.empty
        ]:
            raise DataError(
                f"The measure asks for {unknown[0]!r}. The parameters are {', '.join(values)}."
            )
        return [argument.name for argument in arguments if argument.name in values]
