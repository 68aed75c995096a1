"""A fitted model, and the measures that follow from its posterior."""

from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from upstate.data.cycles import Array, Cycles
from upstate.data.dataset import check_positive_time, check_times, system_labels
from upstate.data.results import from_draws
from upstate.data.writing import PathLike
from upstate.errors import DataError, TrendWarning, UpstateWarning, choose, warn
from upstate.models.engine import compat, paths, predictive, wear
from upstate.models.engine.model import Model, Seed, check_count
from upstate.models.engine.ops import Values
from upstate.models.engine.posterior import Likelihood
from upstate.models.engine.proposal import Proposal
from upstate.renewal.geometric import check_costs

_MOST_POINTWISE = 2 * 10**8


class Fit:
    """A model's posterior for one record, whichever sampler drew it.

    Each measure is a Dataset of the estimators' form: `estimate` is the posterior median, `lower`
    and `upper` bound the equal-tailed interval, and `se` is the posterior standard deviation.

    Attributes:
        model: The model, with every prior that the fit used in `model.priors`.
        data: The record.
        posterior: The draws, along `chain` and `draw`.
        diagnostics: `sampler`, `effective_draws`, `pareto_k`, whether it `fell_back` to NUTS, and
            for NUTS `r_hat` and `divergences`.
        warnings: The warnings that the fit raised.
    """

    def __init__(
        self,
        model: Model,
        data: xr.Dataset,
        posterior: xr.Dataset,
        sample_stats: xr.Dataset | None,
        diagnostics: dict[str, Any],
        warnings: tuple[UpstateWarning, ...],
    ) -> None:
        self.model, self.data, self.posterior = model, data, posterior
        self.diagnostics, self.warnings = diagnostics, warnings
        self._sample_stats = sample_stats
        self._proposal: Proposal | None = None

    def __repr__(self) -> str:
        lines = [
            f"{self.model.name} fitted to {self._cycles.size:,} cycles by "
            f"{self.diagnostics['sampler']}, {self.diagnostics['effective_draws']:,.0f} "
            "effective draws",
            f"{'':14}{'median':>11}{'2.5%':>11}{'97.5%':>11}",
        ]
        for name, draws in self.posterior.items():
            lines.append(
                f"{name:14}"
                + "".join(f"{q:11.5g}" for q in np.quantile(draws, [0.5, 0.025, 0.975]))
            )
        return "\n".join([*lines, *(f"{type(w).__name__}: {w}" for w in self.warnings)])

    @property
    def log_marginal_likelihood(self) -> float:
        """The log-probability of the recorded cells, by importance sampling. NaN if that failed."""
        return self.diagnostics["log_marginal_likelihood"]

    @cached_property
    def idata(self) -> Any:
        """The fit for ArviZ: an `InferenceData` under PyMC 5 and a `DataTree` under PyMC 6.

        Its `log_likelihood` holds each cycle given those before it, and is left out past 2·10⁸
        numbers.
        """
        return compat.to_arviz(self._groups(pointwise=True))

    def limiting_availability(self, level: float = 0.95) -> xr.Dataset:
        """μX/(μX + μY). For `Geometric`, the share over the recorded cycles, with a warning."""
        self._cycles.require_repairs()
        self._warn_of_trend("availability")
        return self._summary(
            self.posterior["availability"].values.ravel(), "limiting_availability", level
        )

    def mtbf(self, level: float = 0.95) -> xr.Dataset:
        """The mean up time."""
        self._warn_of_trend("mean up time")
        return self._summary(
            self.model._mean_time(self._draws(), self._cycles, "up"), "mtbf", level
        )

    def mttr(self, level: float = 0.95) -> xr.Dataset:
        """The mean repair time."""
        self._cycles.require_repairs()
        self._warn_of_trend("mean repair time")
        return self._summary(
            self.model._mean_time(self._draws(), self._cycles, "down"), "mttr", level
        )

    def interval_reliability(self, x: ArrayLike, level: float = 0.95) -> xr.Dataset:
        """R(x) = E(X − x)⁺/(μX + μY)."""
        lengths = check_times(x, "x")
        return self._summary(
            self._measure("interval_reliability", lengths), "interval_reliability", level, x=lengths
        )

    def point_availability(
        self, t: ArrayLike, level: float = 0.95, *, start: str = "up", seed: Seed = 1
    ) -> xr.Dataset:
        """A(t), for a system that begins a typical cycle at time 0; for `Geometric`, its first.

        `Renewal` and `MarshallOlkin` solve for it. The others simulate it, with this seed.
        """
        times = check_times(t, "t")
        draws = self._measure("point_availability", times, start, seed)
        return self._summary(draws, "point_availability", level, t=times)

    def average_availability(
        self, t: ArrayLike, level: float = 0.95, *, start: str = "up", seed: Seed = 1
    ) -> xr.Dataset:
        """The mean of A over [0, t]."""
        times = check_times(t, "t")
        draws = self._measure("average_availability", times, start, seed)
        return self._summary(draws, "average_availability", level, t=times)

    def downtime(self, period: float, *, system: Any = None, seed: Seed = 1) -> xr.DataArray:
        """Predictive draws of the time spent down in the period that follows the record.

        Each goes on from the last cycle, and from the age of a spell that is still running.

        Args:
            period: Its length, in the record's unit.
            system: For a fleet, the system to follow. By default, one picked at random.
            seed: The same seed gives the same draws.
        """
        cycles, rng = self._cycles, np.random.default_rng(seed)
        cycle = float((cycles.up.length + cycles.down.length).mean())
        check_positive_time(period, "period")
        p = self._draws(int(np.clip(2e7 * cycle / period, 200, 4000)))
        size, labels = len(p["mean_up"]), system_labels(self.data, cycles).astype(str)
        if system is not None and str(system) not in labels:
            raise DataError(f"The record has no system {system!r}.")
        pool = (
            rng.permutation(len(labels))[:40]
            if system is None
            else np.flatnonzero(labels == str(system))
        )
        result = np.zeros(size)
        for k, member in enumerate(pool[:size]):
            own = cycles.select(
                ..., slice(cycles.starts[member], cycles.starts[member] + cycles.counts[member])
            )
            share = slice(k, None, len(pool))
            result[share] = paths.downtime_after(self.model, paths.pick(p, share), own, period, rng)
        return xr.DataArray(result, dims="sample", name="downtime", attrs={"period": period})

    def target_probability(
        self, target: float, period: float | None = None, *, system: Any = None, seed: Seed = 1
    ) -> float:
        """The chance of at least this availability: over the next period, or in the limit."""
        check_target(target)
        if period is not None:
            return float(
                (self.downtime(period, system=system, seed=seed) <= (1 - target) * period).mean()
            )
        self.limiting_availability()
        return float((self.posterior["availability"] >= target).mean())

    def mean_failures(
        self, t: ArrayLike, level: float = 0.95, *, shortest: float = 0.0
    ) -> xr.Dataset:
        """For `Geometric`: n(t), the mean number of failures in the first t of operating time.

        In a draw whose up times have a finite sum, n(t) is taken as infinite once the chance that
        they are all over by t passes one in a million. A positive `shortest` gives n^c(t), which
        stops counting at the first up time shorter than that.
        """
        times = check_times(t, "t")
        least = check_times(shortest, "shortest")[0]
        draws = wear.mean_failures(self._geometric("mean_failures"), self._draws(400), times, least)
        if (share := np.isinf(draws).mean(axis=1).max()) > (1 - level) / 2:
            warn(
                TrendWarning(
                    f"In {share:.0%} of draws the up times shrink so fast that the mean number of "
                    "failures is infinite. Give `shortest` for a count that is always finite."
                )
            )
        return self._summary(draws, "mean_failures", level, t=times)

    def replacement_policy(
        self,
        replacement_cost: float,
        failure_cost: float,
        s: ArrayLike | None = None,
        level: float = 0.95,
    ) -> xr.Dataset:
        """For `Geometric`: the cost rate C(s) of replacing at the first up time under s.

        Returns:
            C along `s`, with its posterior mean as `expected`; `best`, the s with the least
            expected cost, and that `best_cost`; and `wear_probability`, the chance that a < 1.
        """
        check_costs(replacement_cost, failure_cost)
        model, p = self._geometric("replacement_policy"), self._draws(400)
        thresholds = (
            np.median(p["mean_up"]) * np.geomspace(1e-3, 3, 80)
            if s is None
            else check_times(s, "s")
        )
        costs = wear.replacement_cost(model, p, thresholds, replacement_cost, failure_cost)
        expected, wearing = costs.mean(axis=1), float((self.posterior["ratio_up"] < 1).mean())
        if wearing < 0.8:
            warn(
                TrendWarning(
                    f"The chance of wear is only {wearing:.0%}. Without wear, replacing gains "
                    "nothing."
                )
            )
        return self._summary(costs, "replacement_cost", level, s=thresholds).assign(
            expected=("s", expected),
            best=thresholds[expected.argmin()],
            best_cost=expected.min(),
            wear_probability=wearing,
        )

    def predictive_checks(self, records: int = 500, seed: Seed = 1) -> xr.Dataset:
        """The record's autocorrelation, spread, tails, ties and trend, against simulated records.

        Returns:
            Along `statistic`: the `observed` value, the simulated 95% range `lower` to `upper`, the
            distance `z`, a two-sided `p_value`, and whether the model is `rejected` on it. A series
            is left out below 10 complete spells, or if over a tenth are censored or cut.
        """
        rng = np.random.default_rng(seed)
        return predictive.check(
            self.model, self._draws(), self._cycles, check_count("records", records, 20), rng
        )

    def save(self, path: PathLike) -> None:
        """Write draws, data, model and priors to one netCDF file, which `upstate.load` opens."""
        from upstate.models.engine import storage

        storage.save_fit(self, path)

    @cached_property
    def _cycles(self) -> Cycles:
        return self.model._record(self.data)

    def _sampled(self, most: int | None = None) -> Values:
        total = self.posterior.sizes["chain"] * self.posterior.sizes["draw"]
        index = np.linspace(0, total - 1, min(most or total, total)).astype(int)
        return {name: self.posterior[name].values.ravel()[index] for name in self.model.priors}

    def _draws(self, most: int | None = None) -> Values:
        """Parameters as the simulator takes them, evenly thinned."""
        return self.model._given(self._sampled(most), self._cycles)

    def _measure(
        self, name: str, at: Array, start: str = "up", seed: Seed = 1, most: int = 1000
    ) -> Array:
        """Draws of a measure, shaped (points, draws)."""
        choose("start", start, ("up", "down"))
        self._cycles.require_repairs()
        p = self._draws(None if name == "interval_reliability" else most)
        return paths.measure(self.model, p, name, at, start, np.random.default_rng(seed))

    def _summary(self, draws: Array, measure: str, level: float, **along: Array) -> xr.Dataset:
        return from_draws(draws, along, measure, self.model.name, level, map(str, self.warnings))

    def _warn_of_trend(self, what: str) -> None:
        if not self.model.stationary:
            warn(
                TrendWarning(
                    f"A trending system has no long-run {what}. This is its mean over the recorded "
                    "cycles; for what comes next, use downtime(period)."
                )
            )

    def _geometric(self, measure: str) -> Any:
        if not hasattr(self.model, "_scales"):
            raise DataError(
                f"{measure} is a measure of the Geometric model, not of {self.model.name}."
            )
        return self.model

    def _groups(self, pointwise: bool) -> dict[str, xr.Dataset]:
        cycles = self._cycles
        labels = {"cycle": self.data["cycle"].values[: cycles.size]}
        times = np.column_stack([spells.length for spells in cycles.sides.values()])
        groups = {
            "posterior": self.posterior,
            "observed_data": xr.Dataset(
                {"cycles": (("cycle", "spell"), times)}, labels | {"spell": list(cycles.sides)}
            ),
        }
        if self._sample_stats is not None:
            groups["sample_stats"] = self._sample_stats
        shape = (self.posterior.sizes["chain"], self.posterior.sizes["draw"], cycles.size)
        if pointwise and np.prod(shape) <= _MOST_POINTWISE:
            scores = Likelihood(self.model, cycles).pointwise(self._sampled()).T.reshape(shape)
            groups["log_likelihood"] = xr.Dataset(
                {"cycles": (("chain", "draw", "cycle"), scores)},
                {**self.posterior.coords, **labels},
            )
        return groups


def check_target(target: float) -> None:
    if not 0 < target < 1:
        raise DataError(f"The target must lie between 0 and 1, as 0.99 does; got {target!r}.")
