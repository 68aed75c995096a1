"""A fitted model, and the measures that follow from its posterior."""

from functools import cached_property, partial, update_wrapper
from typing import Any, Generic, TypeVar

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from upstate import compat
from upstate.data.arrays import Array
from upstate.data.calendar.periods import check_times, to_period
from upstate.data.record import Record, RecordLike, find_among
from upstate.data.record.cycles import Cycles
from upstate.data.results import from_draws
from upstate.data.saving import archive
from upstate.data.saving.writing import PathLike
from upstate.errors import (
    DataError,
    TrendWarning,
    UpstateWarning,
    check_count,
    check_target,
    choose,
    warn,
)
from upstate.inference.proposal import Proposal
from upstate.models.base.protocol import Process, cycles_for
from upstate.models.fits import display, groups, pit, predictive, sensitivity, storage
from upstate.models.measures import transient
from upstate.models.simulation import paths
from upstate.probability.arrays import Params, Seed, count_draws, pick

M = TypeVar("M", bound=Process)
_COSTLY_DRAWS = 1000  # the most that are used by default for a measure with no closed form


class Fit(Generic[M]):
    """Hold a model's posterior for one record, whichever sampler drew it.

    Each measure is a Dataset of the estimators' form: `estimate` is the posterior median, `lower`
    and `upper` bound the equal-tailed interval, and `se` is the posterior standard deviation.
    A model's own `measures` are methods too.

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
        model: M,
        data: RecordLike,
        posterior: xr.Dataset,
        sample_stats: xr.Dataset | None,
        diagnostics: dict[str, Any],
        warnings: tuple[UpstateWarning, ...],
    ) -> None:
        """Keep the model, record, draws and diagnostics, or raise if any draw is NaN."""
        broken = [str(name) for name, draws in posterior.items() if np.isnan(draws.values).any()]
        if broken:
            raise DataError(f"Some draws of {', '.join(broken)} are NaN. Fit {model.name} again.")
        self.model, self.posterior, self.full_record = model, posterior, Record.of(data)
        self.data = self.full_record.data
        self.diagnostics, self.warnings = diagnostics, warnings
        self.groups = {} if sample_stats is None else {"sample_stats": sample_stats}
        self.proposals: list[Proposal] = []

    def __repr__(self) -> str:
        return display.text(
            self._title, self.posterior, self.diagnostics["effective_draws"], self.warnings
        )

    def _repr_html_(self) -> str:
        draws = self.diagnostics["effective_draws"]
        return display.html(self._title, self.posterior, draws, self.model.priors, self.warnings)

    def __getattr__(self, name: str) -> Any:
        if "model" in vars(self) and name in self.model.measures:
            return update_wrapper(partial(self._model_measure, name), self.model.measures[name])
        return super().__getattribute__(name)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.model.measures]

    @cached_property
    def record(self) -> Cycles:
        """Return the record's arrays, as the model's methods take them."""
        return cycles_for(self.model, self.full_record)

    @property
    def log_marginal_likelihood(self) -> float:
        """Return the recorded cells' log-probability by importance sampling; NaN if that failed."""
        return self.diagnostics["log_marginal_likelihood"]

    @cached_property
    def idata(self) -> Any:
        """Return the fit for ArviZ: an `InferenceData` under PyMC 5, a `DataTree` under PyMC 6.

        Its `log_likelihood` holds each cycle given those before it, and is left out past 2·10⁸
        numbers.
        """
        seen = groups.observed(self.full_record, self.record)
        datasets = {"posterior": self.posterior, "observed_data": seen, **self.groups}
        if self.posterior["mean_up"].size * self.record.size <= groups.MOST_NUMBERS:
            scores = groups.log_likelihood(self.model, self.record, self.posterior, seen)
            datasets["log_likelihood"] = scores
        return compat.to_arviz(datasets)

    def sample_predictive(self, prior_draws: int = 500, seed: Seed = 1) -> Any:
        """Add `prior`, `prior_predictive`, `posterior_predictive` and `log_prior` to `idata`.

        Each draw gives one record of whole spells, laid out and rounded as the real one is. What
        censored or cut a spell is not modelled, so compare those that `observed_data` marks with
        care. An absent spell is 0 throughout. The likelihood is of whole cycles, so LOO-PIT takes
        one side at a time, as `idata.sel(spell="up")`, and holds only for a model whose times are
        all independent. For any model, use `pit`.

        Returns:
            The new `idata`.
        """
        self.groups |= groups.predictive_groups(
            self.model,
            self.record,
            self.posterior,
            groups.observed(self.full_record, self.record),
            check_count("prior_draws", prior_draws),
            np.random.default_rng(seed),
        )
        vars(self).pop("idata", None)
        return self.idata

    def limiting_availability(self, level: float = 0.95, *, by_system: bool = False) -> xr.Dataset:
        """Return the long-run availability μX/(μX + μY), with its posterior interval at this level.

        Under a trend it is the share over the recorded cycles, with a warning.

        `by_system` gives each system's own. They differ only under a model that lets them.
        """
        self.record.require_repairs()
        self._warn_of_trend("availability")
        if not by_system:
            draws = self.posterior["availability"].values.ravel()
            return self.summarise(draws, "limiting_availability", level)
        means = self.system_means()
        shares = means["up"] / (means["up"] + means["down"])
        return self._by_system(shares, "limiting_availability", level)

    def mtbf(self, level: float = 0.95, *, by_system: bool = False) -> xr.Dataset:
        """Return the mean up time, with its interval."""
        self._warn_of_trend("mean up time")
        return self._mean("up", "mtbf", level, by_system)

    def mttr(self, level: float = 0.95, *, by_system: bool = False) -> xr.Dataset:
        """Return the mean repair time, with its interval."""
        self.record.require_repairs()
        self._warn_of_trend("mean repair time")
        return self._mean("down", "mttr", level, by_system)

    def interval_reliability(
        self,
        x: ArrayLike,
        level: float = 0.95,
        *,
        t: ArrayLike | None = None,
        start: str = "up",
        seed: Seed = 1,
    ) -> xr.Dataset:
        """Return R(x), the chance of being up at a random time and for x after it.

        It is E(X − x)⁺/(μX + μY). With `t` it is R(x, t), the same at that time, for a start as in
        `point_availability`.
        """
        along = {"x": check_times(x, "x")} | ({} if t is None else {"t": check_times(t, "t")})
        draws = self.draws_of("interval_reliability", along["x"], start, seed, t=t)
        return self.summarise(draws, "interval_reliability", level, **along)

    def reliability(self, t: ArrayLike, level: float = 0.95) -> xr.Dataset:
        """Return R(t) = P(X > t), for a typical up time; under a trend, for the first."""
        times = check_times(t, "t")
        return self.summarise(self.draws_of("reliability", times), "reliability", level, t=times)

    def renewal_function(self, t: ArrayLike, level: float = 0.95, *, seed: Seed = 1) -> xr.Dataset:
        """Return M(t), the mean number of cycles finished by each time.

        The system starts as in `point_availability`. For failures alone it is the mean number of
        failures.
        """
        times = check_times(t, "t")
        draws = self.draws_of("renewal_function", times, seed=seed)
        return self.summarise(draws, "renewal_function", level, t=times)

    def point_availability(
        self, t: ArrayLike, level: float = 0.95, *, start: str = "up", seed: Seed = 1
    ) -> xr.Dataset:
        """Return A(t), for a system that begins a typical cycle at 0; under a trend, its first.

        A model that cannot solve for it simulates it, with this seed.
        """
        times = check_times(t, "t")
        draws = self.draws_of("point_availability", times, start, seed)
        return self.summarise(draws, "point_availability", level, t=times)

    def average_availability(
        self, t: ArrayLike, level: float = 0.95, *, start: str = "up", seed: Seed = 1
    ) -> xr.Dataset:
        """Return the mean of A over [0, t]."""
        times = check_times(t, "t")
        draws = self.draws_of("average_availability", times, start, seed)
        return self.summarise(draws, "average_availability", level, t=times)

    def downtime(self, period: Any, *, system: Any = None, seed: Seed = 1) -> xr.DataArray:
        """Return predictive draws of the time spent down in the period that follows the record.

        Each goes on from the last cycle, and from the age of a spell that is still running.

        Args:
            period: Its length, in the record's unit or as in "90 days".
            system: For a fleet, the system to follow. By default, one picked at random.
            seed: The same seed gives the same draws.
        """
        record, rng = self.record, np.random.default_rng(seed)
        if self.diagnostics.get("repairs_unknown"):
            raise DataError(
                "The record has no outage, so it says nothing of how long one lasts. Give the "
                "model a prior for mean_down, such as '95% between 1 and 8 hours'."
            )
        cycle = float((record.up.length + record.down.length).mean())
        period = to_period(self.full_record.dates, period)
        params = self.params(int(np.clip(2e7 * cycle / period, 200, 4000)))
        size = count_draws(params)
        pool = (
            rng.permutation(len(record.starts))[:40]
            if system is None
            else np.array([find_among(self.full_record.names, system)])
        )
        result, end = np.zeros(size), np.array([period], float)
        for k, member in enumerate(pool[:size]):
            share = slice(k, None, len(pool))
            outcome = paths.after(
                self.model, pick(params, share), record.of_system(member), end, rng
            )
            result[share] = outcome.downtime[:, 0]
        return xr.DataArray(result, dims="sample", name="downtime", attrs={"period": period})

    def target_probability(
        self, target: float, period: Any = None, *, system: Any = None, seed: Seed = 1
    ) -> float:
        """Return the chance of at least this availability, over the next period or in the limit."""
        check_target(target)
        if period is not None or self.diagnostics.get("repairs_unknown"):
            downtime = self.downtime(period, system=system, seed=seed)
            return float((downtime <= (1 - target) * downtime.attrs["period"]).mean())
        if system is not None:
            k, means = find_among(self.full_record.names, system), self.system_means(seed)
            self._warn_of_trend("availability")
            return float(np.mean(means["up"][:, k] * (1 - target) >= target * means["down"][:, k]))
        self.limiting_availability()
        return float((self.posterior["availability"] >= target).mean())

    def mean_failures(
        self, t: ArrayLike, level: float = 0.95, *, shortest: float = 0.0
    ) -> xr.Dataset:
        """Return n(t), the mean number of failures in the first t of operating time, under wear.

        In a draw whose up times have a finite sum, n(t) is taken as infinite once the chance that
        they are all over by t passes one in a million. A positive `shortest` gives n^c(t), which
        stops counting at the first up time shorter than that.
        """
        return self._model_measure("mean_failures", t, level, shortest)

    def replacement_policy(
        self,
        replacement_cost: float,
        failure_cost: float,
        s: ArrayLike | None = None,
        level: float = 0.95,
    ) -> xr.Dataset:
        """Return the cost rate C(s) of replacing at the first up time under s, for a model of wear.

        Returns:
            C along `s`, with its posterior mean as `expected`; `best`, the s with the least
            expected cost, and that `best_cost`; and `wear_probability`, the chance that a < 1.
        """
        return self._model_measure("replacement_policy", replacement_cost, failure_cost, s, level)

    def predictive_checks(self, records: int = 500, seed: Seed = 1) -> xr.Dataset:
        """Compare the record's autocorrelation, spread, tails, ties and trend with simulations'.

        Returns:
            Along `statistic`: the `observed` value, the simulated 95% range `lower` to `upper`, the
            distance `z`, a two-sided `p_value`, and whether the model is `rejected` on it. A series
            is left out below 10 complete spells, or if over a tenth are censored or cut.
        """
        rng = np.random.default_rng(seed)
        return predictive.check(
            self.model, self.params(), self.record, check_count("records", records, 20), rng
        )

    def pit(self, seed: Seed = 1) -> xr.DataArray:
        """Return where each time fell in the model's forecast of it, one step ahead, from 0 to 1.

        An up time is forecast from the cycles before it, and a repair from its up time too. All are
        under one draw of the posterior, and each lies at random within its cell, so under a true
        model they are independent and uniform. The seed picks the draw and those places.

        Returns:
            The places along `cycle` and `spell`, NaN where a spell is absent. The attribute
            `p_value` tests that they are uniform and independent, and `verdict` says how they are
            not. `upstate.report.plot_pit` draws them.
        """
        rng, model = np.random.default_rng(seed), self.model.for_record(self.record, True)
        params = groups.params_in(self.model, self.posterior)
        params = pick(params, rng.integers(count_draws(params), size=1))
        seen = groups.observed(self.full_record, self.record)
        return pit.labelled(pit.places(model, params, self.record, rng), seen, self.model.name)

    def prior_sensitivity(self, level: float = 0.95) -> xr.Dataset:
        """Return how far availability hangs on the priors; for failures alone, the mean up time.

        Returns:
            Along `prior`, which is "all" together and then each parameter's: the `sensitivity`,
            which is how far the posterior moves as the prior is raised to a power, and whether it
            is `sensitive`, at over 0.1. `estimate`, `lower` and `upper` are also along `power`:
            0.8 weakens a prior, and 1.25 strengthens it.
        """
        return sensitivity.table(self.model.priors, self.posterior, level)

    def save(self, path: PathLike) -> None:
        """Write draws, data, model and priors to one netCDF file, which `upstate.load` opens."""
        described, saved = storage.pack(self)
        archive.write(path, "fit", described, saved | {"data": self.data})

    def params(self, most: int | None = None) -> Params:
        """Return the draws by parameter, as columns shaped (draws, 1), thinned evenly to `most`.

        That is how the model's methods take them.
        """
        params = groups.params_in(self.model, self.posterior)
        total = count_draws(params)
        index = np.linspace(0, total - 1, min(most or total, total)).astype(int)
        return self.model.restate(pick(params, index), self.record)

    def draws_of(
        self,
        measure: str,
        at: Array,
        start: str = "up",
        seed: Seed = 1,
        most: int | None = None,
        *,
        t: ArrayLike | None = None,
    ) -> Array:
        """Return draws of a measure at some points, shaped (points, draws).

        Args:
            measure: "interval_reliability", "point_availability", "average_availability",
                "reliability" or "renewal_function".
            at: The lengths x for the first, and the times t for the rest.
            start: Whether an up time or a repair begins at time 0.
            seed: The same seed gives the same draws.
            most: A smaller number of draws is quicker, and rougher.
            t: For interval reliability, the times of R(x, t). The shape is then (x, t, draws).
        """
        choose("measure", measure, tuple(transient.ALONG))
        if measure not in transient.OF_FAILURES_ALONE:
            self.record.require_repairs()
        every_draw = measure in transient.IN_CLOSED_FORM and t is None
        if not most and not every_draw:
            most = _COSTLY_DRAWS
        rng = np.random.default_rng(seed)
        curves = transient.Curves(self.model, self.params(most), self.record, start, rng)
        return np.moveaxis(curves.at(measure, check_times(at, "at"), t), 0, -1)

    def system_means(self, seed: Seed = 1) -> dict[str, Array]:
        """Return draws of each system's mean "up" and "down" time, shaped (draws, systems)."""
        rng = np.random.default_rng(seed)
        return self.model.system_means(self.params(_COSTLY_DRAWS), self.record, rng)

    def summarise(self, draws: Array, measure: str, level: float, **along: Array) -> xr.Dataset:
        """Return a measure's median and interval as a Dataset, from draws along the last axis.

        `along` has the coordinates of any other axes, by name.
        """
        return from_draws(draws, along, measure, self.model.name, level, map(str, self.warnings))

    @property
    def _title(self) -> str:
        return (
            f"{self.model.name} fitted to {self.record.size:,} cycles by "
            f"{self.diagnostics['sampler']}, {self.diagnostics['effective_draws']:,.0f} "
            "effective draws"
        )

    def _mean(self, side: str, measure: str, level: float, by_system: bool) -> xr.Dataset:
        if by_system:
            return self._by_system(self.system_means()[side], measure, level)
        return self.summarise(
            self.model.mean_time(self.params(), self.record, side)[:, 0], measure, level
        )

    def _by_system(self, draws: Array, measure: str, level: float) -> xr.Dataset:
        return self.summarise(draws.T, measure, level, system=self.full_record.names)

    def _model_measure(self, measure: str, *arguments: Any, **options: Any) -> Any:
        """Call the measure of this name that the model itself defines, or raise if it has none."""
        if measure not in self.model.measures:
            raise DataError(f"{measure} is not a measure of {self.model.name}.")
        return self.model.measures[measure](self, *arguments, **options)

    def _warn_of_trend(self, what: str) -> None:
        """Warn, if the model has a trend, that the quantity `what` has no long-run value."""
        if not self.model.stationary:
            warn(
                TrendWarning(
                    f"A trending system has no long-run {what}. This is its mean over the recorded "
                    "cycles; for what comes next, use downtime(period)."
                )
            )
