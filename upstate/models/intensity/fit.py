"""The posterior of `Intensity` for one record."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from upstate import compat
from upstate.data.arrays import Array
from upstate.data.results import from_draws
from upstate.data.saving import archive
from upstate.data.saving.writing import PathLike
from upstate.errors import UpstateWarning, check_count
from upstate.models.fits import display, groups, pit, sensitivity, storage
from upstate.models.intensity import measures, replicates, steps
from upstate.models.intensity.pit import places
from upstate.models.intensity.simulation import Simulator
from upstate.models.intensity.stream import FULL, Stream
from upstate.models.measures import levels
from upstate.probability.arrays import Seed

_BLOCK = 2_000_000  # draws times conditions, for the log-likelihood


class IntensityFit:
    """Hold the level of one system's outages through its record. `upstate.forecast` takes it on.

    Each measure is a Dataset of the estimators' form: `estimate` is the posterior median, `lower`
    and `upper` bound the equal-tailed interval, and `se` is the posterior standard deviation.

    Attributes:
        model: The model, with every prior that the fit used in `model.priors`.
        data: The record.
        posterior: The draws, along `chain` and `draw`. `availability` is at the present level.
        diagnostics: The `sampler`. The quick fit has `effective_settings`, and NUTS has
            `effective_draws`, `r_hat` and `divergences`.
        warnings: The warnings that the fit raised.
    """

    simulator_class: Any = Simulator

    def __init__(
        self,
        model: Any,
        streams: Mapping[str, Any],
        posterior: xr.Dataset,
        sample_stats: xr.Dataset | None,
        diagnostics: dict[str, Any],
        warnings: tuple[UpstateWarning, ...] = (),
    ) -> None:
        """Keep the draws, and give each stream a simulator that has its share of them.

        `streams` are by the prefix of their parameters. `posterior` is along `chain` and `draw`.
        """
        self.model, self.diagnostics, self.warnings = model, diagnostics, warnings
        self.full_record = streams[FULL].history.record
        self.data = self.full_record.data
        self.groups = {} if sample_stats is None else {"sample_stats": sample_stats}
        self.simulators = {
            prefix: self.simulator_class(stream, _draws_of(stream, prefix, posterior))
            for prefix, stream in streams.items()
        }
        self._parameters = posterior

    def __repr__(self) -> str:
        return display.text(self._title, self.scalars, self._draws, self.warnings)

    def _repr_html_(self) -> str:
        return display.html(
            self._title, self.scalars, self._draws, self.model.priors, self.warnings
        )

    @cached_property
    def posterior(self) -> xr.Dataset:
        """Return the parameters' draws, with the `availability` at the present level added."""
        now = special.expit(self._log_odds_now).reshape(self._parameters["tail"].shape)
        return self._parameters.assign(availability=(("chain", "draw"), now))

    @cached_property
    def levels(self) -> measures.Levels:
        """Return draws of the present frequency and mean length of outages."""
        return measures.present_levels(self.simulators[FULL])

    @property
    def scalars(self) -> xr.Dataset:
        """Return the part of the posterior that has one number in each draw."""
        names = [*self.model.priors, "availability"]
        return self.posterior[[name for name in names if self.posterior[name].ndim == 2]]

    @cached_property
    def idata(self) -> Any:
        """Return the fit for ArviZ: an `InferenceData` under PyMC 5, a `DataTree` under PyMC 6.

        Its `observed_data` counts the outages that began in each `step` of time, and its
        `log_likelihood` is the log density of their starts and kinds.
        """
        seen, scores = xr.Dataset(), xr.Dataset()
        for prefix, simulator in self.simulators.items():
            stream = simulator.stream
            count = 1 + len(simulator) * len(stream.tally.columns) // _BLOCK
            blocks = map(simulator.select, np.array_split(np.arange(len(simulator)), count))
            by_step = np.concatenate([stream.log_likelihood_by_step(b.draws) for b in blocks])
            shape = (*self.posterior["tail"].shape, -1)
            scores[f"{prefix}outages"] = (("chain", "draw", "step"), by_step.reshape(shape))
            seen[f"{prefix}outages"] = ("step", stream.tally.counts.sum(axis=1))
        coords = {dim: self.posterior[dim] for dim in ("chain", "draw", "step")}
        return compat.to_arviz(
            {
                "posterior": self.posterior,
                "observed_data": seen.assign_coords(step=coords["step"]),
                "log_likelihood": scores.assign_coords(coords),
                **self.groups,
            }
        )

    def availability_path(self, level: float = 0.95) -> xr.Dataset:
        """Return, through the record, the availability the system would have if its level lasted.

        Bursts and seasons are averaged over, and regular stops count at their average.

        Returns:
            `estimate`, `lower` and `upper` along `step`, with each one's `begin` and `end` as dates
            if the record has them. The steps are finer toward the present.
        """
        edges = self.full_record.dates.moments(self.edges)
        path = self._summary(
            self._log_odds, "availability_path", level, step=np.arange(len(edges) - 1)
        )
        path = path.assign_coords(begin=("step", edges[:-1]), end=("step", edges[1:]))
        return path.assign_attrs(time_unit=self.full_record.unit)

    def current_availability(self, level: float = 0.95, *, by_system: bool = False) -> xr.Dataset:
        """Return the end of `availability_path`. With `by_system`, it is along `system`."""
        if by_system:
            names = self.full_record.calendar.names
            return self._summary(
                self._log_odds_of_each, "current_availability", level, system=names
            )
        return self._summary(self._log_odds_now, "current_availability", level)

    def level_changes(self) -> xr.Dataset:
        """Return the moves that are 95% sure to have changed the odds of being up by half or more.

        Returns:
            Along `change`, oldest first: its likeliest `time`, an 80% range from `earliest` to
            `latest`, and the availability `before` and `after`.
        """
        return levels.changes(self._log_odds, self.edges[:-1], self.full_record.dates)

    def simulate(self, seed: Seed = 1) -> xr.Dataset:
        """Simulate a record of full outages over the same time, from one draw of the posterior."""
        rng, simulator = np.random.default_rng(seed), self.simulators[FULL]
        (outages,) = simulator.select(rng.integers(len(simulator), size=1)).again(rng)
        return replicates.as_record(simulator.stream.history, outages)

    def predictive_checks(self, records: int = 500, seed: Seed = 1) -> xr.Dataset:
        """Compare the record's count, spread, tails and autocorrelation with simulated records'.

        Returns:
            Along `statistic`: the `observed` value, the simulated 95% range `lower` to `upper`, the
            distance `z`, a two-sided `p_value`, and whether the model is `rejected` on it.
        """
        records, rng = check_count("records", records, 20), np.random.default_rng(seed)
        return replicates.check(self.simulators[FULL], records, rng)

    def pit(self, seed: Seed = 1) -> xr.DataArray:
        """Return where each time fell in the model's forecast of it, one step ahead, from 0 to 1.

        It is under one draw of the posterior, with its path of levels. The seed picks the draw.

        Returns:
            The places along `cycle` and `spell`, NaN where a spell is absent. The attribute
            `p_value` tests that they are uniform and independent, and `verdict` says how they are
            not. `upstate.report.plot_pit` draws them.
        """
        rng, simulator = np.random.default_rng(seed), self.simulators[FULL]
        ranks = places(simulator.select(rng.integers(len(simulator), size=1)), rng)
        seen = groups.observed(self.full_record, self.full_record.cycles)
        return pit.labelled(ranks, seen, self.model.name)

    def prior_sensitivity(self, level: float = 0.95) -> xr.Dataset:
        """Tell how far the present availability hangs on the priors, as `Fit.prior_sensitivity`."""
        return sensitivity.table(self.model.priors, self.posterior, level)

    def save(self, path: PathLike) -> None:
        """Write draws, data, model and priors to one netCDF file, which `upstate.load` opens."""
        described, tables = self.pack()
        archive.write(path, "fit", described, tables | {"data": self.data})

    def pack(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        """Return the fit, but for its record, as JSON settings and groups of arrays."""
        designs = {
            k: simulator.stream.design.to_plain() for k, simulator in self.simulators.items()
        }
        described = storage.describe(
            self.model, self.model.settings, self.diagnostics, self.warnings
        )
        return described | {"designs": designs}, {"posterior": self.posterior, **self.groups}

    @property
    def edges(self) -> Array:
        """Return the edges of the record's steps, as times of its calendar."""
        history = self.simulators[FULL].stream.history
        inner = history.timeline.clock.time(history.end + history.span * steps.PAST[1:-1])
        return np.array([history.record.cycles.times.begin.min(), *inner, history.calendar.now])

    @cached_property
    def _log_odds(self) -> Array:
        """Return the log odds of being up at each step's level, shaped (step, draw)."""
        return measures.log_odds_up(self.simulators[FULL])

    @property
    def _log_odds_now(self) -> Array:
        """Return each draw's log odds of being up at the present level, that of the last step."""
        return np.asarray(self._log_odds[-1])

    @property
    def _log_odds_of_each(self) -> Array:
        """Return each system's present log odds of being up, shaped (system, draw)."""
        return self._log_odds[-1:]

    @property
    def _draws(self) -> float:
        """Return the effective number of draws if the sampler gave one, or else their count."""
        return float(self.diagnostics.get("effective_draws", self._parameters["tail"].size))

    @property
    def _title(self) -> str:
        """Return the heading under which the fit is shown."""
        outages = len(self.simulators[FULL].stream.history.outages)
        sampler = self.diagnostics["sampler"]
        return f"{self.model.name} fitted to {outages:,} outages by {sampler}"

    def _summary(self, log_odds: Array, measure: str, level: float, **along: Array) -> xr.Dataset:
        """Return the availability's median and interval, from draws of the log odds of being up.

        The draws are along the last axis, and `along` names and labels any axis before it. The
        Dataset is titled `measure`, and has the fit's warnings as notes.
        """
        notes = map(str, self.warnings)
        return from_draws(special.expit(log_odds), along, measure, self.model.name, level, notes)


def _draws_of(stream: Stream, prefix: str, posterior: xr.Dataset) -> dict[str, Array]:
    """Return one stream's draws by name, less the `prefix`, with the chains joined on axis 0."""
    arrays = {name: posterior[prefix + name].values for name in stream.dims(prefix)}
    return {name: values.reshape(-1, *values.shape[2:]) for name, values in arrays.items()}
