"""Draw what one stream of outages does: after its record, or through that record's time again."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from upstate.data.arrays import Array
from upstate.data.record.history import Outages
from upstate.inference import cores, pools
from upstate.models.intensity import conditions, kernel, settings, steps
from upstate.models.intensity.lengths import Cells
from upstate.models.intensity.settings import STEPS
from upstate.models.intensity.stream import LEAST_SCATTER, RELAPSES, Stream
from upstate.probability.priors import Prior

Draws = dict[str, Array]
ReadLog = Callable[[Array], None]
"""It is given the kernel's log of some paths' outages. Several threads may call it at once."""
_BLOCKS = 8  # of paths, to share between cores
_ROUGH_DRAWS = 100  # from which the ceiling on the rates is found
_LEAST_DRAWS = 100  # that the paths take, however many conditions the calendar has
_MOST_OUTAGES = 5e6  # of a kind in a simulated record, at its highest rate
_MOST_FACTORS = 4_000_000  # one for each draw and each condition of the calendar
_NONE = np.zeros(0)
NO_STOPS = kernel.Timetable(np.nan, _NONE, _NONE, _NONE, _NONE, _NONE, 1.0)


@dataclass(frozen=True)
class Simulator:
    """Simulate a stream's outages from draws of its parameters. Paths take the draws in turn."""

    stream: Stream
    draws: Draws

    def __len__(self) -> int:
        return len(self.draws["tail"])

    @classmethod
    def from_priors(
        cls,
        stream: Stream,
        priors: Mapping[str, Prior],
        given: Mapping[str, float],
        size: int,
        rng: np.random.Generator,
    ) -> "Simulator":
        """Return a simulator with draws from the priors, but for the `given` parameters."""
        draws = {name: prior.quantile(rng.random(size)) for name, prior in priors.items()}
        draws |= {name: np.full(size, float(value)) for name, value in given.items()}
        for field in stream.fields:
            normals = rng.standard_normal((size, field.root.shape[1], stream.kinds))
            unit = field.root @ normals @ steps.kinds_root(stream.kinds).T
            draws[field.name] = draws[field.scale][:, None, None] * unit
        cells = stream.design.cells
        draws["length_share"] = cells.draw_shares(np.zeros((size, len(cells))), rng)
        return cls(stream, draws)

    def select(self, places: Array) -> "Simulator":
        """Return a simulator of the same stream that has only the draws at these indices."""
        return Simulator(self.stream, {name: values[places] for name, values in self.draws.items()})

    def ahead(
        self, moments: Array, paths: int, rng: np.random.Generator, read: ReadLog | None = None
    ) -> tuple[Array, Array]:
        """Simulate the downtime and the new outages between `moments`, each shaped (path, part).

        The times are on the record's calendar, and the first is the record's end. Any `read`
        is given the log of the outages.
        """
        history = self.stream.history
        used, rates, times = self.future(moments, paths, rng)
        rates = rates._replace(bound=np.minimum(rates.bound, used.ceiling()))
        opening = kernel.Opening(np.full(paths, -np.inf), 1.0)
        if len(history.outages):
            repaired = np.full(paths, history.repaired[-1])
            if history.outages.running[-1]:
                repaired = history.end + used.time_left(paths, rng)
            depth, age = float(history.outages.depth[-1]), float(history.down_for[0])
            opening = kernel.Opening(repaired, depth, age)
        results = used.run(rates, opening, stop=-1, times=times, rng=rng, read=read)
        return results.downtime, results.outages

    def future(
        self, moments: Array, paths: int, rng: np.random.Generator
    ) -> tuple["Simulator", kernel.Rates, Array]:
        """Draw each path's rates of outage from the record's end to the last of the `moments`.

        Return a simulator with just the draws that the paths take, those rates, and the `moments`
        of the calendar as times on the record's service clock.
        """
        history, design = self.stream.history, self.stream.design
        record, span = history.record, (moments[0], moments[-1])
        slices = conditions.slices(record, design.seasons, design.coding, *span)
        # The clock of the time to come has another zero than the record's.
        shift = history.end - slices.edges[0]
        slices = slices._replace(edges=slices.edges + shift)
        times = record.calendar.clock(*span).reading(moments) + shift
        count = min(len(self), paths, max(_MOST_FACTORS // len(slices.columns), _LEAST_DRAWS))
        used = self if count == len(self) else self.select(np.arange(count) * len(self) // count)
        edges = steps.ahead((times[-1] - history.end) / history.span)
        table = self.stream.predictors(used.draws)
        log_rates = used.log_rates_ahead(table, edges, paths, rng)
        edges = history.end + history.span * edges[1:]
        return used, used.rates(edges, log_rates, table, slices, np.inf), times

    def again(self, rng: np.random.Generator) -> list[Array]:
        """Simulate the record's time again, giving each draw's outages as rows of start and end."""
        history, design = self.stream.history, self.stream.design
        record, table = history.record, self.stream.predictors(self.draws)
        span = record.cycles.times.begin.min(), record.calendar.now
        slices = conditions.slices(record, design.seasons, design.coding, *span)
        edges = history.end + history.span * steps.PAST
        rates = self.rates(edges, table[:, :STEPS], table, slices, _MOST_OUTAGES / history.span)
        opening = kernel.Opening(np.full(len(self), -np.inf), 1.0)
        times, seed = np.array([history.begin, history.end]), rng.integers(2**63)
        logs: list[Array] = []
        results = self.run(
            rates, opening, stop=0, times=times, rng=np.random.default_rng(seed), read=logs.append
        )
        log = np.concatenate(logs)
        outages = history.begin + log[np.argsort(log[:, 0], kind="stable"), 1:]
        return np.split(outages, np.cumsum(results.outages[:-1, 0]))

    def time_left(self, paths: int, rng: np.random.Generator) -> Array:
        """Draw how much longer the outage lasts that was under way when the record ended."""
        stream = self.stream
        age, running = stream.history.outages.length[-1], stream.tally.open_outage
        if running is None:
            return left_of_stop(self.draws, age, paths, rng)
        cells, table = stream.design.cells, stream.predictors(self.draws)
        by_kind = (
            table[:, running.step] + stream.tally.columns[running.condition] @ table[:, STEPS:]
        )
        chances = special.softmax(by_kind, axis=1)[:, cells.kind] * self.draws["length_share"]
        return left_of_outage(cells, chances, self.draws["tail"], age, paths, rng)

    def log_rates_ahead(
        self, table: Array, edges: Array, paths: int, rng: np.random.Generator
    ) -> Array:
        """Draw the log rates in the steps to come, shaped (path, step, kind).

        The level and the bursts go on from the record's last step, and the trend slows. `table` has
        each draw's predictors. `edges` are in spans of the record, and begin with its last step's.
        """
        draw, draws = np.arange(paths) % len(self), self.draws
        level, drift, bursts = (draws[name][draw, -1] for name in ("level", "drift", "bursts"))
        swing, burst = draws["swing"][draw], draws["burst"][draw]
        size, line = self.stream.burst_size(edges)[:, None], steps.trend_line(edges)[:, None]
        half_variance = (burst[:, None, None] * size) ** 2 / 2
        steady = table[draw, STEPS - 1] - level - drift - bursts + half_variance[:, 0]
        log_rates = steps.continued(level, swing, self.stream.level_memory, edges, rng)
        log_rates += steady[:, None] + drift[:, None] * (line[1:] / line[0]) - half_variance[:, 1:]
        log_rates += size[1:] * steps.continued(
            bursts / size[0], burst, self.stream.burst_memory, edges, rng
        )
        return np.asarray(log_rates)

    def ceiling(self) -> float:
        """Return the most that a rate to come can be: a multiple of the record's busiest step's.

        It keeps a wild draw from filling the period.
        """
        some = self.select(np.arange(0, len(self), max(len(self) // _ROUGH_DRAWS, 1)))
        tally, table = self.stream.tally, self.stream.predictors(some.draws)
        calendar = tally.columns[:, len(RELAPSES) :] @ table[:, STEPS + len(RELAPSES) :]
        expected = np.exp(table[:, :STEPS]) * (tally.exposure @ np.exp(calendar))
        by_step = np.median(expected.sum(axis=-1), axis=0) / tally.exposure.sum(axis=1)
        return settings.CEILING * max(float(by_step.max()), 1 / self.stream.history.span)

    def rates(
        self,
        edges: Array,
        log_rates: Array,
        table: Array,
        slices: conditions.Slices,
        ceiling: float,
    ) -> kernel.Rates:
        """Return the rates as the compiled loop takes them, with their bound cut at `ceiling`.

        `log_rates` is shaped (path, step, kind), and `edges` are those steps'. `table` has each
        draw's predictors, which give the factors for relapses and for the conditions in `slices`.
        """
        by_step = np.exp(log_rates, order="C")
        factor = np.exp(slices.columns @ table[:, STEPS + len(RELAPSES) :])
        highest = factor.max(axis=1, keepdims=True)[np.arange(len(by_step)) % len(self)]
        relapse = np.pad(table[:, STEPS : STEPS + len(RELAPSES), 0], ((0, 0), (0, 1)))
        return kernel.Rates(
            edges=edges,
            by_step=by_step,
            bound=np.minimum(by_step * highest, ceiling),
            slice_edges=slices.edges.astype(float),
            condition=slices.condition,
            factor=factor,
            relapse_ages=self.stream.design.relapse_ages,
            relapse=np.exp(relapse),
        )

    def run(
        self,
        rates: kernel.Rates,
        opening: kernel.Opening,
        stop: int,
        times: Array,
        rng: np.random.Generator,
        read: ReadLog | None,
    ) -> kernel.Results:
        """Simulate all the paths, and return their downtime and outages between the `times`.

        The regular stops go on from the one at the index `stop` among them. Any `read` is given the
        log of each block of paths.
        """
        design, paths = self.stream.design, len(opening.repaired)
        lengths = as_lengths(design.cells, self.draws["length_share"], self.draws["tail"])
        stops = as_timetable(self.stream.history.outages, design.stops, self.draws, stop)
        results = no_results(times, paths, logged=read is not None)

        def run_block(task: tuple[Array, np.random.Generator]) -> None:
            log = kernel.run(rates, lengths, stops, opening, results, *task)
            if read is not None:
                read(log)

        # Each block has its own stream, so the draws do not depend on the number of cores.
        blocks = np.array_split(np.arange(paths), min(paths, _BLOCKS))
        tasks = [(block, np.random.default_rng(rng.integers(2**63))) for block in blocks]
        list(cores.run(run_block, tasks, pools.BLOCKS))
        return results


def left_of_stop(draws: Draws, age: float, paths: int, rng: np.random.Generator) -> Array:
    """Draw, for each path, how much longer a regular stop lasts that has lasted for `age`."""
    draw = np.arange(paths) % len(draws["stop_length"])
    median, spread = draws["stop_length"][draw], _scatter(draws["stop_spread"])[draw]
    log_survival = special.log_ndtr(np.log(median / age) / spread)
    score = -special.ndtri_exp(log_survival - rng.standard_exponential(paths))
    return np.asarray(np.maximum(median * np.exp(spread * score) - age, 0))


def left_of_outage(
    cells: Cells, chances: Array, tail: Array, age: float, paths: int, rng: np.random.Generator
) -> Array:
    """Draw, for each path, how much longer an irregular outage lasts that has lasted for `age`.

    `chances` are the cells' weights before that age is known, shaped (draw, cell). `tail` has a
    value for each draw.
    """
    draw = np.arange(paths) % len(tail)
    chances = chances * cells.outlasting(age, tail)
    chances[:, -1] += np.finfo(float).tiny
    cell = cells.draw_cell(chances[draw], rng)
    return np.asarray(cells.draw_beyond(age, cell, tail[draw], rng) - age)


def as_lengths(cells: Cells, shares: Array, tail: Array) -> kernel.Lengths:
    """Return the law of the lengths, as the compiled loop takes it.

    `shares` has each cell's share of its kind, shaped (draw, cell), and `tail` a value for each
    draw.
    """
    return kernel.Lengths(
        edges=cells.edges,
        first_cell=np.searchsorted(cells.kind, np.arange(cells.kinds + 1)),
        cumulative=np.ascontiguousarray(np.cumsum(shares, 1) - cells.kind),
        tail=np.array(tail),
        depth=cells.depth,
    )


def as_timetable(outages: Outages, places: Array, draws: Draws, stop: int) -> kernel.Timetable:
    """Return one system's regular stops, as the compiled loop takes them.

    `places` are their indices among the outages, and may be empty. The stops to come go on from the
    one at `places[stop]`.
    """
    if not len(places):
        return NO_STOPS
    return kernel.Timetable(
        last=float(outages.begin[places[stop]]),
        interval=np.array(draws["stop_interval"]),
        jitter=_scatter(draws["stop_jitter"]),
        skip=np.array(draws["stop_skip"]),
        length=np.array(draws["stop_length"]),
        spread=_scatter(draws["stop_spread"]),
        depth=float(np.average(outages.depth[places], weights=outages.length[places])),
    )


def no_results(times: Array, paths: int, logged: bool) -> kernel.Results:
    """Return results of all zeros, for so many paths and the parts between these `times`."""
    parts = (paths, len(times) - 1)
    return kernel.Results(times, np.zeros(parts), np.zeros(parts, np.int64), logged)


def _scatter(drawn: Array) -> Array:
    """Return draws of the stops' scatter in logs, with the least scatter added in quadrature."""
    return np.asarray(np.hypot(drawn, LEAST_SCATTER))
