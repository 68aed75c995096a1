"""The base of every generative model."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping
from numbers import Integral
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import xarray as xr

from upstate.data.cycles import Array, Cycles, Spells
from upstate.data.dataset import as_record, assemble
from upstate.data.resolution import UNROUNDED
from upstate.errors import DataError
from upstate.models.engine.cells import Features
from upstate.models.engine.maps import Map, onto
from upstate.models.engine.ops import Ops, Tensor, Values
from upstate.models.engine.priors import Prior, Priors
from upstate.models.engine.series import Plan

if TYPE_CHECKING:
    from upstate.models.engine.fit import Fit

Seed = int | np.random.Generator | np.random.SeedSequence | None
Ranges = dict[str, tuple[float, float]]

POSITIVE, UNIT, CORRELATION = (0.0, np.inf), (0.0, 1.0), (-1.0, 1.0)


def check_count(name: str, value: Any, least: int = 1) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or value < least:
        raise DataError(f"{name} must be a whole number, {least} or more; got {value!r}.")
    return int(value)


class Model(ABC):
    """A generative model of cycles.

    A subclass gives its parameters' `ranges`, `_default_priors`, the `_features` that its
    likelihood needs from a record, that likelihood as `_score`, and a simulator as `_draw`.

    Args:
        priors: Priors by parameter, in place of the defaults that scale with the data.
    """

    summary: ClassVar[str]
    """What the model assumes, in a few words."""
    stationary: ClassVar[bool] = True
    needs_repairs: ClassVar[bool] = True
    _optional: ClassVar[dict[str, float]] = {}
    """Parameters that `simulate` may be called without."""

    def __init__(self, priors: Mapping[str, Prior] | None = None) -> None:
        self.priors = Priors(priors or {})
        for name, prior in self.priors.items():
            if name not in self.ranges:
                raise DataError(
                    f"{self.name} has no parameter {name!r}. Its priors are on "
                    f"{', '.join(self.ranges)}."
                )
            if not isinstance(prior, Prior):
                raise DataError(
                    f"The prior of {name} must be an upstate.models.Prior, such as "
                    f"Prior('LogNormal', mu=0, sigma=1); got {type(prior).__name__}."
                )
            (low, high), (least, most) = prior.frozen.support(), self.ranges[name]
            if low < least or high > most:
                raise DataError(
                    f"{name} lies between {least:g} and {most:g}, and its prior {prior!r} does not."
                )

    @property
    def name(self) -> str:
        return type(self).__name__

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments, other than priors, that this model was made with."""
        return {}

    @property
    @abstractmethod
    def ranges(self) -> Ranges:
        """Each parameter that has a prior, with its least and greatest value."""

    def __repr__(self) -> str:
        shown = {**self.settings, **({"priors": dict(self.priors)} if self.priors else {})}
        return f"{self.name}({', '.join(f'{key}={value!r}' for key, value in shown.items())})"

    def priors_for(self, data: xr.Dataset) -> Priors:
        """The priors that a fit to this record would use."""
        return self._priors(self._record(data))

    def simulate(
        self,
        params: Mapping[str, float],
        n: int = 100,
        replicates: int | None = None,
        seed: Seed = 1,
        *,
        systems: int = 1,
        resolution: float | None = None,
    ) -> xr.Dataset:
        """Simulate records. A stationary model starts in its stationary law.

        Args:
            params: A value for each parameter.
            n: The number of cycles of each system.
            replicates: The number of records, along a leading `replicate` dimension.
            seed: The same seed gives the same records.
            systems: The number of systems, each with a series of its own.
            resolution: Round the times to this step.
        """
        position = np.tile(np.arange(check_count("n", n)), check_count("systems", systems))
        paths = 1 if replicates is None else check_count("replicates", replicates)
        p = self._parameters(params)
        times = self._draw(p, Plan(position, paths), np.random.default_rng(seed))
        if not all(t.max() < np.inf for t in times):
            raise DataError(f"With these parameters the times overflow within {n} cycles.")
        if resolution is None:
            resolution = UNROUNDED * min(
                float(np.min(p[k])) for k in ("mean_up", "mean_down") if k in p
            )
        elif 0 < resolution < np.inf:
            times = [np.rint(t / resolution) * resolution for t in times]
        up, *down = (Spells.whole(t[:, 0] if replicates is None else t.T) for t in times)
        labels = np.arange(systems).repeat(n)
        return assemble(
            up,
            down[0] if down else None,
            labels,
            resolution,
            None,
            [f"Simulated from {self.name}."],
        )

    def log_likelihood(self, params: Mapping[str, float], data: xr.Dataset) -> xr.DataArray:
        """For each cycle, the log-probability of its recorded cell given the recorded past."""
        from upstate.models.engine.posterior import Likelihood

        cycles = self._record(data)
        p = self._parameters(params)
        if missing := [
            name for name in self._priors(cycles) if name not in self._sampled(p, cycles)
        ]:
            raise DataError(f"This record needs {', '.join(missing)} too.")
        values = {name: np.array([value]) for name, value in self._sampled(p, cycles).items()}
        scores = Likelihood(self, cycles).pointwise(values)[:, 0]
        return xr.DataArray(scores, {"cycle": data["cycle"].values[: len(scores)]})

    def fit(
        self,
        data: xr.Dataset,
        sampler: str = "nuts",
        seed: Seed = 1,
        *,
        draws: int = 1000,
        chains: int = 4,
        tune: int = 500,
        progressbar: bool = True,
    ) -> "Fit":
        """Sample the posterior.

        Args:
            data: One record.
            sampler: `"nuts"`, through nutpie, compiles the model once in a process.
                `"importance"` compiles nothing, and falls back to NUTS if its checks fail.
            seed: The same seed gives the same draws.
            draws: The number of draws in each chain.
            chains: The number of chains. Importance draws are dealt into as many.
            tune: NUTS's warm-up steps in each chain.
            progressbar: Show NUTS's progress, in a terminal or a notebook.

        Warns:
            ConvergenceWarning: There were divergences, a high R-hat or few effective draws.
            MisfitWarning: The data contradict the model.
        """
        from upstate.models.engine.fitting import fit

        return fit(self, data, sampler, seed, draws, chains, tune, progressbar)

    def to_pymc(self, data: xr.Dataset) -> Any:
        """An ordinary `pm.Model`, with the record observed as `cycles`."""
        from upstate.models.engine.distribution import build_model

        return build_model(self, data)

    def distribution(
        self, name: str, data: xr.Dataset, *, observed: bool = True, **params: Any
    ) -> Any:
        """This model's PyMC distribution, for use inside a `pm.Model` of your own.

        Args:
            name: The variable's name. Its shape is (cycle, 2), for up and down.
            data: The record, which also gives the systems, the censoring and the resolution.
            observed: False leaves the variable unobserved, for random draws.
            **params: Each parameter, as a scalar or with one value for each cycle.
        """
        from upstate.models.engine.distribution import add_distribution

        return add_distribution(self, name, data, observed, params)

    # What a subclass gives.

    @abstractmethod
    def _default_priors(self, cycles: Cycles) -> dict[str, Prior]: ...

    @abstractmethod
    def _features(self, cycles: Cycles) -> Features: ...

    @abstractmethod
    def _score(self, xp: Ops, p: Values, f: Values) -> Tensor:
        """The log-probability of each cycle's cell. `f` also holds `cycle`, a zero for each."""

    @abstractmethod
    def _draw(self, p: Values, plan: Plan, rng: np.random.Generator) -> list[Array]:
        """Up times, and down times if `p` has their mean.

        A parameter is a number, one for each path, or shaped (cycles, paths).
        """

    # What a subclass may replace.

    def _derived(self, xp: Ops, p: Values, cycles: Cycles) -> Values:
        """What the posterior holds beside the parameters."""
        if "mean_down" not in p:
            return {}
        return {"availability": p["mean_up"] / (p["mean_up"] + p["mean_down"])}

    def _guess(self, cycles: Cycles) -> dict[str, float]:
        """Where to start looking for the mode, if not at the priors' medians."""
        return {}

    def _maps(self, cycles: Cycles, priors: Priors) -> dict[str, Map]:
        return {name: onto(prior) for name, prior in priors.items()}

    def _translate(self, params: dict[str, float]) -> dict[str, float]:
        """Turn another way of giving the parameters into the model's own."""
        return params

    def _sampled(self, p: Values, cycles: Cycles) -> Values:
        """The parameters that have priors, from those that `simulate` takes."""
        return p

    def _given(self, p: Values, cycles: Cycles) -> Values:
        """The inverse of `_sampled`."""
        return p

    def _mean_time(self, p: Values, cycles: Cycles, side: str) -> Array:
        return p[f"mean_{side}"]

    def _excess(self, p: Values, x: Array) -> Array:
        """E(X − x)⁺, shaped (x, draws). This is for exponential up times."""
        return p["mean_up"] * np.exp(-x[:, None] / p["mean_up"])

    def _time_down(self, p: Values, t: Array, start: str, average: bool) -> Array | None:
        """1 − A(t) or its mean over [0, t], shaped (t, draws); None to have it simulated."""
        return None

    def _objections(self, p: Values, cycles: Cycles) -> list[str]:
        """Ways, peculiar to this model, in which the record contradicts it."""
        return []

    @property
    def _given_ranges(self) -> Ranges:
        """The parameters that `simulate` takes."""
        return self.ranges

    # Shared workings.

    def _record(self, data: xr.Dataset) -> Cycles:
        cycles = as_record(data)
        if self.needs_repairs:
            cycles.require_repairs()
        return cycles

    def _priors(self, cycles: Cycles) -> Priors:
        defaults = self._default_priors(cycles)
        return Priors({name: self.priors.get(name, prior) for name, prior in defaults.items()})

    def _with_priors(self, priors: Priors) -> Self:
        fixed = copy.copy(self)
        fixed.priors = priors
        return fixed

    def _parameters(self, params: Mapping[str, Any]) -> dict[str, float]:
        try:
            given = {name: float(value) for name, value in params.items()}
        except (TypeError, ValueError, AttributeError):
            raise DataError(f"params must map names to numbers; got {params!r}.") from None
        return self._complete(self._translate(given), check=True)

    def _complete(self, given: Mapping[str, Any], check: bool = False) -> Values:
        ranges = self._given_ranges
        if not self.needs_repairs and "mean_down" not in given:
            ranges = {name: ends for name, ends in ranges.items() if not name.endswith("_down")}
        p = {**{k: v for k, v in self._optional.items() if k in ranges}, **given}
        if set(p) != set(ranges):
            raise DataError(
                f"{self!r} takes {', '.join(ranges)}; got {', '.join(given) or 'nothing'}."
            )
        for name, (low, high) in ranges.items() if check else ():
            if not (low < p[name] < high or (p[name] == 0 and (low, high) == UNIT)):
                raise DataError(f"{name} must lie between {low:g} and {high:g}; got {p[name]:g}.")
        return {name: p[name] for name in ranges}

    def _availability(self, p: Values, cycles: Cycles) -> Tensor:
        up, down = (self._mean_time(p, cycles, side) for side in ("up", "down"))
        return up / (up + down)
