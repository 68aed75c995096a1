"""What a model must supply, and what it may."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self

import numpy as np

from upstate.data.arrays import Array
from upstate.data.record import Record
from upstate.data.record.cycles import Cycles
from upstate.errors import DataError, choose
from upstate.probability.arrays import Params, count_draws
from upstate.probability.cells import mean_prior
from upstate.probability.layout import Layout
from upstate.probability.priors import Prior, Priors, around
from upstate.probability.transforms import Profile

Ranges = Mapping[str, tuple[float, float]]

POSITIVE, UNIT, CORRELATION, REAL = (0.0, np.inf), (0.0, 1.0), (-1.0, 1.0), (-np.inf, np.inf)


class Process(ABC):
    """Define a model's protocol: `summary`, `ranges`, `logp` and `random`. The rest have defaults.

    Everything is plain NumPy. `params` maps each parameter's name to a column of draws, shaped
    (draws, 1), so that it broadcasts against the record's vectors, and results have a row for each
    draw. In `logp` and `random` a parameter may also be shaped (draws, cycles). A `record` has
    `up`, `down`, `sides`, `resolution`, and for fleets `first`, `position` and `counts`.
    """

    summary: ClassVar[str]
    """What the model assumes, in a few words."""
    stationary: ClassVar[bool] = True
    """Whether the process has a long run."""
    needs_repairs: ClassVar[bool] = True
    """False if the model also fits failure-only data. It is then given no `_down` parameters."""
    least_systems: ClassVar[int] = 1
    """How many systems a record must have for `compare` to fit the model by default."""
    systems_differ: ClassVar[bool] = False
    """Whether the systems of a fleet can differ for long."""
    defaults: ClassVar[Mapping[str, float]] = {}
    """Values for the parameters that a user may leave out."""
    memory: ClassVar[int | None] = None
    """On how many earlier cycles' parameters a cycle's term depends; None for all of them."""
    multimodal: ClassVar[bool] = False
    """Whether the posterior may have several modes, for which importance sampling must search."""
    compiled: ClassVar[bool] = False
    """Whether `logp` spends its time in a compiled loop, and may be run in several threads."""
    measures: ClassVar[Mapping[str, Callable[..., Any]]] = {}
    """The model's own measures. Each `function(fit, ...)` becomes a method of its fits."""
    priors: Priors

    @property
    def name(self) -> str:
        """Return the model's name, which is that of its class."""
        return type(self).__name__

    @property
    def settings(self) -> dict[str, Any]:
        """Return the arguments, other than priors, that this model was made with."""
        return {}

    @property
    @abstractmethod
    def ranges(self) -> Ranges:
        """Return each parameter that has a prior, with its least and greatest value.

        They must include `mean_up` and `mean_down`.
        """

    @abstractmethod
    def logp(self, params: Params, record: Any) -> Array:
        """Return the log-probability of each cycle's cells given the cycles before it.

        `record` is what `prepare` returned.
        """

    @abstractmethod
    def random(self, params: Params, layout: Layout, rng: np.random.Generator) -> dict[str, Array]:
        """Return simulated times, as `up` and `down`, each shaped `layout.size`.

        Any other entry is a hidden state after the last cycle, which comes back in `layout.state`
        when the paths go on.
        """

    def prepare(self, record: Cycles) -> Any:
        """Return whatever `logp` needs of the record, worked out once.

        Its `size`, if it has one, is how many numbers one draw takes, so that fewer draws are
        scored at a time.
        """
        return record

    def for_record(self, record: Cycles, inferring: bool) -> Self:
        """Return the model with any settings that it takes from a record fixed; by default, itself.

        Unless it is `inferring` them, the parameters are the user's, and must keep their meaning.
        """
        return self

    def default_priors(self, record: Cycles) -> dict[str, Prior]:
        """Return a default prior for each parameter that the record bears on, chosen by its range.

        It is lognormal about the record's own for a mean, lognormal about 1 for any other positive
        parameter, and flat for a bounded one. Any other gets none.
        """
        priors = {}
        for name, (low, high) in for_sides(self.ranges, record.repairs is not None).items():
            if name in ("mean_up", "mean_down"):
                spells = record.sides[name.removeprefix("mean_")]
                priors[name] = mean_prior(spells, record.resolution)
            elif (low, high) == POSITIVE:
                priors[name] = around(1.0, 1.5)
            elif (low, high) == UNIT:
                priors[name] = Prior("Beta", alpha=1, beta=1)
            elif np.isfinite(high - low):
                priors[name] = Prior("Uniform", lower=low, upper=high)
        return priors

    def state(self, params: Params, record: Cycles) -> dict[str, Array]:
        """Return what `random` goes on from, after one system's record.

        By default it is the last cycle's times, or NaN if either is not complete. A model with a
        hidden state, or with an effect for each system, adds its law given the record.
        """
        known = all(spells.complete[-1] for spells in record.sides.values())
        least, size = record.resolution / 4, (count_draws(params), 1)
        return {
            side: np.full(size, max(spells.length[-1], least) if known else np.nan)
            for side, spells in record.sides.items()
        }

    def midway(
        self, params: Params, paths: int, rng: np.random.Generator
    ) -> dict[str, Array] | None:
        """Do as `random`, for the one cycle that is under way at a random moment of running time.

        Its `up` is what is left of it. None has that moment found by simulating many cycles,
        which will not do if a hidden state lasts for longer.
        """
        return None

    def derived(self, params: Params, record: Cycles) -> dict[str, Array]:
        """Return what the posterior holds beside the parameters, as columns by name.

        By default it is `availability`, or nothing if there are no repairs.
        """
        if "mean_down" not in params:
            return {}
        up = self.mean_time(params, record, "up")
        down = self.mean_time(params, record, "down")
        return {"availability": up / (up + down)}

    def mean_time(self, params: Params, record: Cycles, side: str) -> Array:
        """Return the mean "up" or "down" time, as a column of draws."""
        choose("side", side, ("up", "down"))
        return params[f"mean_{side}"]

    def system_means(
        self, params: Params, record: Cycles, rng: np.random.Generator
    ) -> dict[str, Array]:
        """Return, for each side, each system's own mean time, shaped (draws, systems)."""
        systems = len(record.starts)
        return {k: self.mean_time(params, record, k).repeat(systems, axis=1) for k in record.sides}

    def excess(self, params: Params, x: Array) -> Array:
        """Return E(X − x)⁺ for an up time X, from which interval reliability follows."""
        raise DataError(f"{self.name} has no `excess`, so it gives no interval reliability.")

    def unavailability(self, params: Params, t: Array, start: str, average: bool) -> Array | None:
        """Return 1 − A(t), or with `average` its mean over [0, t], shaped (draws, t).

        `start` says whether an "up" or a "down" time begins at 0. The default, None, has it
        simulated.
        """
        return None

    def on_grid(self, params: Params, x: float, step: float, nodes: int) -> list[Array] | None:
        """Return the mass of the up time X, the repair Y and (X − x)⁺ on evenly spaced nodes.

        Only a model whose times are all independent can. M(t) and R(x, t) are then solved for. The
        default, None, has them simulated.
        """
        return None

    def objections(self, params: Params, record: Cycles) -> list[str]:
        """Return phrases for any ways, peculiar to this model, that the record contradicts it."""
        return []

    def parameters(self, given: Mapping[str, float]) -> dict[str, float]:
        """Check and complete the values that a user gives, which may be of another set."""
        return checked(self, given, self.ranges)

    def restate(self, params: Params, record: Cycles) -> Params:
        """Return the parameters with any that `random` takes in their place added, or the reverse.

        By default `random` takes those that have priors, and they are returned as they are.
        """
        return params

    def parts(self, names: list[str]) -> list[list[str]]:
        """Return groups of these parameters that are sampled apart, as the likelihood factorises.

        By default there is one. Given one group alone, `logp` must return that group's factor.
        """
        return [names]

    def offsets(self, params: Params, record: Any) -> dict[str, Array]:
        """Return, for each mean that hangs on a tail, the log of its ratio to a firmer location.

        By default there is none. Under a broad prior the samplers then move the location. An offset
        must not depend on its own mean. It may depend on another part's parameters, if the factor
        that `logp` gives for one part alone is the same function of the location. `record` is what
        `prepare` returned.
        """
        return {}

    def locations(self, params: Params, record: Any) -> dict[str, tuple[Array, Array]]:
        """Return, for a mean in `offsets`, roughly where its location lies and its standard error.

        The samplers then move it in such errors. That helps if the error hangs on other parameters,
        which must be of the same part.
        """
        return {}

    def guess(self, record: Cycles) -> dict[str, float]:
        """Return values by name from which to seek the mode. The default is the priors' medians."""
        return {}

    def other_guesses(self, record: Cycles) -> list[dict[str, float]]:
        """Return where to start looking for each other mode of a `multimodal` model."""
        return []

    def profile(self, name: str, record: Cycles) -> Profile | None:
        """Return a rough likelihood of the parameter `name`, if it is too jagged to sample plainly.

        The default, None, leaves the parameter its usual transform.
        """
        return None


def for_sides(ranges: Ranges, repairs: bool) -> Ranges:
    """Return the ranges, without the `_down` parameters if the record has no `repairs`."""
    return {name: ends for name, ends in ranges.items() if repairs or not name.endswith("_down")}


def sides_in(params: Params) -> list[str]:
    """Return those of "up" and "down" whose mean is among the parameters."""
    return [side for side in ("up", "down") if f"mean_{side}" in params]


def by_side(names: list[str]) -> list[list[str]]:
    """Split parameters' names into those of up times and those of repairs, less an empty group."""
    parts = ([name for name in names if name.endswith(end)] for end in ("_up", "_down"))
    return [part for part in parts if part]


def completed(model: Process, given: Params, ranges: Ranges) -> dict[str, Any]:
    """Return exactly the parameters of `ranges`, with the model's defaults for any left out."""
    params = {**{k: v for k, v in model.defaults.items() if k in ranges}, **given}
    if set(params) != set(ranges):
        raise DataError(
            f"{model!r} takes {', '.join(ranges)}; got {', '.join(given) or 'nothing'}."
        )
    return {name: params[name] for name in ranges}


def checked(model: Process, given: Mapping[str, float], ranges: Ranges) -> dict[str, float]:
    """Return the given values, completed by the defaults, or raise if any is out of its range."""
    params = completed(model, given, for_sides(ranges, model.needs_repairs or "mean_down" in given))
    for name, value in params.items():
        low, high = ranges[name]
        may_be_zero = (low, high) == UNIT or model.defaults.get(name) == 0
        if not (low < value < high or (value == 0 and may_be_zero)):
            raise DataError(f"{name} must lie between {low:g} and {high:g}; got {value:g}.")
    return params


def parameters_of(model: Process, given: Mapping[str, Any]) -> dict[str, float]:
    """Return a user's values as the model's checked parameters, or raise."""
    try:
        numbers = {name: float(value) for name, value in given.items()}
    except (TypeError, ValueError, AttributeError):
        raise DataError(f"params must map names to numbers; got {given!r}.") from None
    return model.parameters(numbers)


def cycles_for(model: Process, record: Record) -> Cycles:
    """Return the record's cycles for a model, or raise if it needs repairs and there are none."""
    if model.needs_repairs:
        record.cycles.require_repairs()
    return record.for_models()


def priors_of(model: Process, record: Cycles, unit: str) -> Priors:
    """Return a prior for every parameter, in the record's unit: the user's, or else the default."""
    priors = model.default_priors(record)
    has_repairs = record.repairs is not None
    lacking = set(for_sides(model.ranges, has_repairs)) - {*priors, *model.priors}
    if lacking:
        raise DataError(f"{model.name} has no default prior for {min(lacking)}. Give it one.")
    priors |= for_sides(model.priors, has_repairs)  # type: ignore[arg-type]
    return Priors({name: prior.in_unit(unit) for name, prior in priors.items()})


def exponential_excess(params: Params, x: Array) -> Array:
    """Return E(X − x)⁺ for an exponential up time X of mean `mean_up`, shaped (draws, x)."""
    return params["mean_up"] * np.exp(-x / params["mean_up"])
