"""A log-Gaussian Cox process in calendar time: the model that forecasts.

Outages are of two kinds k, short and long. While the system is up, one begins at the rate

    log λ_k(t) = log(share_k / mean_up) ± mix
                 + level_k(t) + drift_k(t) + bursts_k(t) − var(bursts)/2
                 + year_k(t) + week_k(t) + day_k(t)
                 + Σ effect·x(t) + relapse(time since the last repair)

    level    ~ Ornstein–Uhlenbeck, with standard deviation `swing` and a long memory
    bursts   ~ Ornstein–Uhlenbeck, with standard deviation `burst` and a short memory
    drift    = a straight line, whose rise over the record has standard deviation `trend`
    year     ~ Gaussian around the cycle, with standard deviation `season_year`; so too week and day

The first three are constant within each of 40 steps, and each moves much alike for both kinds. An
outage's length comes from its kind's histogram of log lengths, whose shares are Dirichlet. Beyond
the longest on record, log length has an exponential tail with mean `tail`.

Regular stops are a stream of their own, on the calendar:

    time from one start to the next = turns · LogNormal(stop_interval, stop_jitter)
    turns ~ Geometric(1 − stop_skip),   length ~ LogNormal(stop_length, stop_spread)

Losses of a part of the capacity are a second process of the same form, whose parameters begin with
`partial_`. A fleet adds what is each system's own: see `fleets`.

See Møller, Syversveen and Waagepetersen (1998), Scand. J. Statist. 25, 451–482.
"""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from upstate import compat
from upstate.data.making.durations import from_cycles
from upstate.data.phrases import series
from upstate.data.record import Record, RecordLike
from upstate.data.record.history import History
from upstate.errors import DataError, check_count, choose
from upstate.inference.cores import one_blas_thread
from upstate.models.intensity import defaults, quick, replicates, sampling, settings
from upstate.models.intensity.design import Design, coding_for
from upstate.models.intensity.fit import IntensityFit
from upstate.models.intensity.fleets.quick import Differences
from upstate.models.intensity.fleets.stream import FleetStream
from upstate.models.intensity.sampling import Ready, Streams
from upstate.models.intensity.simulation import Simulator
from upstate.models.intensity.stream import FULL, PARTIAL, RELAPSES, TIMES, Stream
from upstate.probability.arrays import Seed
from upstate.probability.given_priors import as_prior
from upstate.probability.priors import Prior, Priors

_SCALES = ("swing", "burst", "trend", "season_year", "season_week", "season_day")
_SPREADS = ("spread_short", "spread_long", "spread_length", "own_swing", "own_burst")
_RANGES = {
    **dict.fromkeys((*TIMES, *_SCALES, "tail", "stop_jitter", "stop_spread"), (0, np.inf)),
    **dict.fromkeys(_SPREADS, (0, np.inf)),
    **dict.fromkeys(("mix", *RELAPSES), (-np.inf, np.inf)),
    "stop_skip": (0, 1),
    "alike": (-1, 1),
}
_DRAWS = 1000  # in each chain
_FLEET_DRAWS, _LEAST_DRAWS = 300_000, 400  # over all the systems and chains; and for each system


class Intensity:
    """Model outages in calendar time, at a rate that moves. It is what `forecast` uses.

    Its parameters are these. A record has only those that apply to it: see `priors_for`.

    - `mean_up`: the mean up time at the record's typical level, long after a repair.
    - `mix`: the log odds that an outage is long, less those of the record as it stands.
    - `swing`, `burst`, `trend`: how far the log rate moves lastingly, briefly, and in a line.
    - `season_year`, `season_week`, `season_day`: how far it moves around each cycle.
    - `relapse_soon`, `relapse_later`: its rise just after a repair, and for a while after that.
    - `effect_load`, for a covariate `load`: its rise with one unit more.
    - `tail`: the mean excess, in logs, of an outage that is longer than any on record.
    - `stop_interval`, `stop_length`: the medians of the regular stops. `stop_jitter` and
      `stop_spread` are their standard deviations in logs, and `stop_skip` is the chance of a miss.

    In a fleet those are shared, but for the stops, and it has no relapses. These say how far
    its systems differ:

    - `spread_short`, `spread_long`: in their lasting log rates of short outages and of long ones.
      `alike` is the correlation of the two.
    - `spread_length`: in which lengths they favour within a kind.
    - `own_swing`, `own_burst`: how far a system's own log rate moves lastingly, and briefly.

    Args:
        priors: Priors by parameter, in place of the defaults, in any form that `Model` takes. The
            defaults for how the rate moves were learnt from real records of nine trades.
        covariates: Names of the record's covariates, numeric or categorical. The default is those
            that its roster gives over time.

    Example:
        >>> import upstate as us
        >>> data = us.example("drifting")
        >>> fit = us.models.Intensity(priors={"swing": "95% between 0.2 and 2"}).fit(data)
        >>> now, ahead = fit.current_availability(), us.forecast(data, "90 days", model=fit)
    """

    name = "Intensity"
    summary = "outages in calendar time, at a rate that moves"
    learnt: Mapping[str, Prior] = settings.LEARNT

    def __init__(
        self,
        priors: Mapping[str, Any] | None = None,
        *,
        covariates: Iterable[str] | str | None = None,
    ) -> None:
        """Keep the covariates' names and the priors, and raise for a prior that cannot be used."""
        if isinstance(covariates, str):
            covariates = [covariates]
        self.covariates = None if covariates is None else [*map(str, covariates)]
        self.priors = Priors()
        for name, prior in dict(priors or {}).items():
            is_time = name.removeprefix(PARTIAL) in TIMES
            self.priors[name] = as_prior(prior, name, self._range_of(name), is_time)
            is_stop_time = is_time and "stop_" in name
            if is_stop_time and not quick.is_gaussian("stop_length", self.priors[name]):
                raise DataError(
                    f"The prior of {name} must be lognormal, as '95% between 2 and 6 hours' is. "
                    "For another, give your own variable to to_pymc."
                )

    def __repr__(self) -> str:
        shown = {**self.settings, **({"priors": dict(self.priors)} if self.priors else {})}
        return f"{self.name}({', '.join(f'{key}={value!r}' for key, value in shown.items())})"

    @property
    def settings(self) -> dict[str, Any]:
        """Return the arguments that made the model, but for its priors."""
        return {} if self.covariates is None else {"covariates": self.covariates}

    def priors_for(self, data: RecordLike) -> Priors:
        """Return the priors that a fit to this record would use, one for each of its parameters."""
        return self._prepared(self.streams(data))[0].priors

    def fit(
        self,
        data: RecordLike,
        sampler: str = "laplace",
        seed: Seed = 1,
        *,
        draws: int | None = None,
        chains: int = 4,
        tune: int = 500,
        progressbar: bool = True,
    ) -> IntensityFit:
        """Sample the posterior.

        Args:
            data: The record of a system or a fleet, with at least three finished outages.
            sampler: `"laplace"` takes a tenth of a second, and needs no compiler; `"importance"`
                is another name for it, as the quick sampler of the other models. It falls back to
                `"nuts"`, through nutpie, if the prior of `mean_up` is not lognormal, or that of
                `mix`, a relapse or an effect is not normal.
            seed: The same seed gives the same draws.
            draws: The number of draws in each chain. It is 1,000, or fewer for a large fleet.
            chains: The number of chains. The quick fit's draws are dealt into as many.
            tune: NUTS's warm-up steps in each chain.
            progressbar: Show NUTS's progress, in a terminal or a notebook.

        Warns:
            ConvergenceWarning: NUTS had divergences, a high R-hat or few effective draws.
            SparseDataWarning: The record has so few outages that the fit leans on its priors.
        """
        choose("sampler", sampler, ("laplace", "importance", "nuts"))
        for name, number in (("chains", chains), ("tune", tune)):
            check_count(name, number, 1)
        streams, rng = self.streams(data), np.random.default_rng(seed)
        systems = streams[FULL].history.systems
        if draws is None:
            draws = _default_draws(systems, chains)
        else:
            draws = check_count("draws", draws, 10)
        model, ready = self._prepared(streams)
        gaussian = all(
            quick.accepts_priors(streams[k].coefficients, ready[k].priors) for k in streams
        )
        if sampler != "nuts" and gaussian:
            return sampling.by_laplace(model, streams, ready, chains, draws, rng)
        options = {"draws": draws, "chains": chains, "tune": tune, "progressbar": progressbar}
        if systems == 1:
            return sampling.by_nuts(model, streams, ready, rng, **options)
        from upstate.models.intensity import graph  # loads PyMC

        return model.from_pymc(data, graph.sample(streams, model.priors, rng, **options))

    def to_pymc(self, data: RecordLike, **params: Any) -> Any:
        """Return an ordinary `pm.Model`. Within the context of your own model, add to that one.

        Args:
            data: The record.
            **params: Variables of your model, or numbers, to stand for parameters. For a fleet,
                `own_effect` replaces the hierarchy: it is what each system adds to its log rates,
                shaped (system,), (system, kind) or (system, band).
        """
        from upstate.models.intensity import graph  # loads PyMC

        streams = self.streams(data)
        priors = self._prepared(streams)[0].priors
        of_systems = [k + "own_effect" for k in streams if isinstance(streams[k], FleetStream)]
        _check_names(params, [*priors, *of_systems])
        return graph.build(streams, priors, params)

    def from_pymc(self, data: RecordLike, idata: Any) -> IntensityFit:
        """Return the fit that holds the draws which you took from `to_pymc` of the same record."""
        streams = self.streams(data)
        trace = compat.group_of(idata, "posterior")
        names = [prefix + name for prefix in streams for name in streams[prefix].dims(prefix)]
        wrong = [name for name in names if name not in trace]
        for prefix, stream in streams.items():
            for dim, labels in stream.coords(prefix).items():
                if dim not in trace.coords or trace[dim].values.tolist() != labels:
                    wrong.append(dim)
        if wrong:
            raise DataError(
                f"The draws are not of this model and record: they differ in {series(wrong[:3])}. "
                "Sample the model that to_pymc gives for the same record."
            )
        stats = compat.group_of(idata, "sample_stats") if "sample_stats" in idata else None
        model, _ = self._prepared(streams)
        return sampling.from_chains(model, streams, trace[names].drop_attrs(), stats)

    def simulate(
        self,
        params: Mapping[str, float] | None = None,
        n: int = 100,
        *,
        like: RecordLike | None = None,
        seed: Seed = 1,
    ) -> xr.Dataset:
        """Simulate a record of full outages. Parameters that are not given come from their priors.

        Args:
            params: Values for some parameters. Without `like`, they include `mean_up`, and
                `mean_down` for repairs that are about exponential.
            n: Without `like`, the record lasts for this many mean cycles.
            like: A record whose time, seasons, covariates and lengths of outage are to be used.
            seed: The same seed gives the same record.
        """
        given, rng = dict(params or {}), np.random.default_rng(seed)
        if like is None:
            like = _plain_record(given, check_count("n", n, 3))
            given = {"mix": 0.0} | {k: value for k, value in given.items() if k != "mean_down"}
        stream = self.streams(like)[FULL]
        if isinstance(stream, FleetStream):
            raise DataError(
                "It simulates one system. Give like=data.sel(cycle=data['system'] == name)."
            )
        priors = self._prepared({FULL: stream})[0].priors
        _check_names(given, {*priors, "mix"})
        for name, value in given.items():
            low, high = self._range_of(name)
            if not (low <= value < high and (value > 0 or name not in (*TIMES, "tail"))):
                raise DataError(f"{name} lies between {low:g} and {high:g}; got {value!r}.")
        simulator = Simulator.from_priors(stream, priors, given, 1, rng)
        cells = stream.design.cells
        simulator.draws["length_share"] = cells.draw_shares(stream.tally.by_cell[None], rng)
        return replicates.as_record(stream.history, simulator.again(rng)[0])

    def streams(self, data: RecordLike, designs: Mapping[str, Design] | None = None) -> Streams:
        """Return the streams of the record's full outages and any partial ones, by their prefix.

        The prefix is that of a stream's parameters. Saved `designs` are used if they are given, and
        otherwise they are settled from the record.
        """
        record = data if isinstance(data, Record) else Record.on_calendar(data)
        record.cycles.require_repairs()
        histories = {FULL: History.of(record)}
        if record.timeline.partial:
            losses = histories[FULL].partial_losses
            if len(losses.outages):
                histories[PARTIAL] = losses
        if designs is None:
            coding = coding_for(record, self.covariates)
            lengths = np.concatenate(
                [history.outages.finished_lengths for history in histories.values()]
            )
            designs = {
                prefix: Design.of(history, coding, lengths) for prefix, history in histories.items()
            }
        stream_class = Stream if len(record.calendar.names) == 1 else FleetStream
        return {
            prefix: stream_class(history, designs[prefix]) for prefix, history in histories.items()
        }

    def _range_of(self, name: str) -> tuple[float, float]:
        """Return the least and the most that a parameter can be, or raise if there is none such."""
        plain = name.removeprefix(PARTIAL)
        stems = ["effect_"] if self.covariates is None else [f"effect_{k}" for k in self.covariates]
        if plain.startswith(tuple(stems)):
            return -np.inf, np.inf
        if plain not in _RANGES:
            raise DataError(
                f"{self.name} has no parameter {name!r}. Its priors are on {', '.join(_RANGES)}, "
                "and effect_ with the name of a covariate."
            )
        return _RANGES[plain]

    def _prepared(self, streams: Streams) -> tuple["Intensity", dict[str, Ready]]:
        """Return a copy of the model with just these streams' priors, and each stream's `Ready`.

        Raise if a prior was given for an effect that no stream has.
        """
        with one_blas_thread():
            ready = {prefix: self._ready(prefix, stream) for prefix, stream in streams.items()}
        priors: dict[str, Prior] = {}
        for prefix in ready:
            priors |= {prefix + name: prior for name, prior in ready[prefix].priors.items()}
        _check_names([name for name in self.priors if name.startswith("effect_")], priors)
        return type(self)(priors, **self.settings), ready

    def _ready(self, prefix: str, stream: Stream | FleetStream) -> Ready:
        """Return a stream's priors and its quick sampler. For a fleet, fit its first stage too."""

        def chosen(defaults: Mapping[str, Prior]) -> dict[str, Prior]:
            """Return the user's prior or else the default for each name, in the record's unit."""
            unit = stream.history.record.unit
            return {
                name: self.priors.get(prefix + name, default).in_unit(unit)
                for name, default in defaults.items()
            }

        if isinstance(stream, Stream):
            priors = chosen(defaults.of_stream(stream, self.learnt))
            return Ready(priors, partial(quick.sample, stream, priors))
        priors = chosen(defaults.of_systems(stream, self.learnt))
        differences = Differences(stream, priors)
        priors = chosen(defaults.of_stream(differences.shared, self.learnt)) | priors
        return Ready(priors, partial(differences.sample, priors), differences.doubts)


def _default_draws(systems: int, chains: int) -> int:
    """Return the default number of draws in each chain, which is fewer for a large fleet."""
    return int(np.clip(_FLEET_DRAWS // (systems * chains), _LEAST_DRAWS // chains + 1, _DRAWS))


def _check_names(names: Iterable[str], known: Iterable[str]) -> None:
    """Raise if any of these names of parameters is not among the `known` ones."""
    if unknown := [name for name in names if name not in known]:
        raise DataError(
            f"For this record, Intensity has no parameter {unknown[0]!r}. It has "
            f"{', '.join(known)}."
        )


def _plain_record(params: Mapping[str, float], cycles: int) -> xr.Dataset:
    """Return a record whose times are quantiles of exponential laws, in no patterned order."""
    if not all(0 < params.get(name, 0) < np.inf for name in ("mean_up", "mean_down")):
        raise DataError("Give a positive mean_up and mean_down, or a record as like=.")
    unit = -np.log((np.arange(cycles) + 0.5) / cycles)
    up, down = (np.random.default_rng(k).permutation(unit / unit.mean()) for k in range(2))
    return from_cycles(params["mean_up"] * up, params["mean_down"] * down)
