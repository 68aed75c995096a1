"""Draw what each system of a fleet does after the record."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from upstate.data.arrays import Array
from upstate.data.stretches import Stretches
from upstate.models.intensity import conditions, kernel, settings, simulation, steps
from upstate.models.intensity.fleets import own
from upstate.models.intensity.fleets.stream import FleetStream
from upstate.models.intensity.settings import STEPS
from upstate.models.intensity.simulation import Draws, ReadLog, Simulator
from upstate.models.intensity.stream import OF_STOPS

_LONG_AGO = 1000  # spans of the record


@dataclass(frozen=True)
class FleetSimulator:
    """A fleet's stream with draws of its parameters. Paths take the draws in turn."""

    stream: FleetStream
    draws: Draws

    def __len__(self) -> int:
        return len(self.draws["tail"])

    @cached_property
    def shared(self) -> Simulator:
        return Simulator(self.stream.shared, self.draws)

    def futures(self, moments: Array, paths: int, rng: np.random.Generator) -> "Futures":
        """Draw what the systems share between these times. The first is the record's end."""
        used, rates, times = self.shared.future(moments, paths, rng)
        changes, columns = self._covariates_ahead(moments, times[0])
        simulator = FleetSimulator(self.stream, used.draws)
        return Futures(
            simulator, rates, times, changes, columns, self.stream.stop_clock(moments[-1])
        )

    def time_left(self, outage: int, paths: int, rng: np.random.Generator) -> Array:
        """Draws of how much longer an open outage lasts, by its place in the history."""
        outages = self.stream.history.outages
        system = int(outages.system[outage])
        if outage in self.stream.design.stops:
            age = outages.length[outage]
            return simulation.left_of_stop(self.of_stops(system), age, paths, rng)
        age = self.stream.history.out_for[system]  # a brief gap does not make it a new outage
        cells = self.stream.design.cells
        chances = self.cell_factors(system) * self._rates_now[:, cells.kind]
        chances *= np.exp(self.draws["own_level"][:, system])[:, cells.kind]
        return simulation.left_of_outage(cells, chances, self.draws["tail"], age, paths, rng)

    def cell_factors(self, system: int) -> Array:
        """A system's lasting rate in each cell, over the shared rate of the cell's kind."""
        factors = np.exp(self.draws["own_effect"][:, system])[:, self.stream.design.cells.band]
        return np.asarray(self.draws["length_share"] * factors)

    def of_stops(self, system: int) -> Draws:
        """The parameters of a system's regular stops. With none, the interval is infinite.

        One that is too new to show any has, in each draw, those of another that is not.
        """
        stream, draw = self.stream, np.arange(len(self))
        like = np.flatnonzero(~stream.too_new) if stream.too_new[system] else np.array([system])
        column = np.full(stream.history.systems, -1)
        column[[*stream.stop_places]] = np.arange(len(stream.stop_places))
        column = column[like[draw * len(like) // len(self)]]
        found = {name: self.draws[name][draw, column] for name in OF_STOPS}
        return found | {"stop_interval": np.where(column < 0, np.inf, found["stop_interval"])}

    def of_covariates(self, columns: Array) -> Array:
        """What these rows of covariates add to the log rates, shaped (draw, row)."""
        effects = np.reshape([self.draws[name] for name in self.stream.effects], (-1, len(self)))
        return np.asarray((columns @ effects).T)

    @cached_property
    def ceilings(self) -> Array:
        """For each system, the most that a rate to come can be."""
        tally, systems = self.stream.tally, self.stream.history.systems
        shape = (systems, own.STEPS, -1)
        counts, time = (
            x.reshape(shape).sum(axis=-1) for x in (tally.counts, tally.time.sum(axis=1))
        )
        least = self.stream.history.span * np.diff(own.EDGES).min()
        of_fleet = np.max((counts.sum(axis=0) + 1) / np.maximum(time.sum(axis=0), least))
        busiest = np.max(counts / np.maximum(time, least), axis=1)
        return np.asarray(settings.CEILING * np.maximum(busiest, of_fleet))

    @cached_property
    def _rates_now(self) -> Array:
        return np.asarray(np.exp(self.stream.shared.predictors(self.draws)[:, STEPS - 1]))

    def _covariates_ahead(self, moments: Array, now: float) -> tuple[Stretches, Array]:
        """Each system's stretches of the same covariates, on the record's clock, and their rows."""
        history, coding = self.stream.history, self.stream.design.coding
        calendar, span = history.calendar, (moments[0], moments[-1])
        rows = Stretches.on_all(history.systems, *span)
        if coding.terms and calendar.schedule is not None:
            rows = calendar.schedule.in_force
        rows = calendar.on_clock(rows, *span)
        rows = rows.scaled(1, now - float(calendar.clock(*span).reading(moments[0])))
        cycle = history.cycle_at(rows.system, np.full(len(rows), np.inf))
        return rows, conditions.covariates_at(history.record, coding, cycle, rows.rows)


@dataclass(frozen=True)
class Futures:
    """Some paths through a time to come. What the systems share has been drawn."""

    simulator: FleetSimulator
    shared: kernel.Rates
    times: Array
    """The edges of the parts of that time, on the record's clock."""
    changes: Stretches
    columns: Array
    """The covariates in each of the `changes`."""
    stop_clock: Array

    def of_system(
        self, system: int, running: Array, rng: np.random.Generator, read: ReadLog | None = None
    ) -> tuple[Array, Array]:
        """A system's downtime and its new outages, each shaped (path, part).

        `running` is its own time in service by each of the `times`, from 0. It runs on that clock.
        """
        simulator, cells = self.simulator, self.simulator.stream.design.cells
        factors = simulator.cell_factors(system)
        by_kind = factors @ cells.of_kind
        rates = self._rates(system, by_kind, rng)
        rates = rates._replace(
            edges=np.interp(rates.edges, self.times, running),
            slice_edges=np.interp(rates.slice_edges, self.times, running),
        )
        shares = factors / by_kind[:, cells.kind]
        lengths = simulation.as_lengths(cells, shares, simulator.draws["tail"])
        stops, opening = self._stops(system, running, rng), self._opening(system, rng)
        paths = np.arange(len(rates.by_step))
        results = simulation.no_results(running, len(paths), logged=read is not None)
        log = kernel.run(rates, lengths, stops, opening, results, paths, rng)
        if read is not None:
            read(log)
        return results.downtime, results.outages

    @cached_property
    def _own_edges(self) -> Array:
        span = self.simulator.stream.history.span
        return steps.ahead((self.times[-1] - self.times[0]) / span, own.STEPS)

    def _rates(self, system: int, lasting: Array, rng: np.random.Generator) -> kernel.Rates:
        simulator, shared = self.simulator, self.shared
        draw = np.arange(len(shared.by_step)) % len(simulator)
        rows = slice(*np.searchsorted(self.changes.system, [system, system + 1]))
        changes = self.changes.start[rows]
        edges = np.union1d(shared.edges, changes[1:])
        middles = steps.middles(edges)
        step = np.searchsorted(shared.edges[1:-1], middles)
        factors = np.exp(self._moves(system, draw, rng)) * lasting[draw, None]
        factors = factors.take(step // settings.STEPS_IN_OWN, axis=1)
        if simulator.stream.effects:
            columns = self.columns[rows][np.searchsorted(changes[1:], middles)]
            factors *= np.exp(simulator.of_covariates(columns))[draw, :, None]
        return shared._replace(
            edges=edges,
            by_step=shared.by_step.take(step, axis=1) * factors,
            bound=np.minimum(shared.bound.take(step, axis=1) * factors, simulator.ceilings[system]),
        )

    def _moves(self, system: int, draw: Array, rng: np.random.Generator) -> Array:
        """A system's own level plus its bursts, shaped (path, own step, kind)."""
        draws, edges, alike = self.simulator.draws, self._own_edges, settings.OWN_KINDS_ALIKE
        unrest, last = draws["unrest"][draw, system], draws["own_level"][draw, system]
        swing, burst = draws["own_swing"][draw] * unrest, draws["own_burst"][draw] * unrest
        mean = -(swing[:, None] ** 2) / 2
        level = steps.continued(last - mean, swing, settings.OWN_MEMORY, edges, rng, alike)
        size = np.outer(burst, steps.burst_size(edges[1:]))[..., None]
        normals = rng.standard_normal(level.shape) @ steps.kinds_root(last.shape[1], alike).T
        return np.asarray(mean[:, None] + level + size * normals - size**2 / 2)

    def _opening(self, system: int, rng: np.random.Generator) -> kernel.Opening:
        history, paths = self.simulator.stream.history, len(self.shared.by_step)
        outages = history.outages
        first, after = np.searchsorted(outages.system, [system, system + 1])
        if first == after:
            return kernel.Opening(np.full(paths, -np.inf), 1.0)
        last = int(after - 1)
        repaired = np.full(paths, min(outages.begin[last] + outages.length[last] - history.end, 0))
        if outages.running[last]:
            repaired = self.simulator.time_left(last, paths, rng)
        return kernel.Opening(repaired, float(outages.depth[last]), float(history.down_for[system]))

    def _stops(self, system: int, running: Array, rng: np.random.Generator) -> kernel.Timetable:
        stream = self.simulator.stream
        if system not in stream.stop_places and not stream.too_new[system]:
            return simulation.NO_STOPS
        places = stream.stop_places.get(system, stream.design.stops)
        stops = simulation.as_timetable(
            stream.history.outages, places, self.simulator.of_stops(system), -1
        )
        times, readings = self.stop_clock if self.stop_clock.size else [self.times[[0, -1]]] * 2
        last = float(np.interp(stops.last, times, readings)) if self.stop_clock.size else stops.last
        if stream.too_new[system]:  # so long ago that the next is as likely at any time
            last -= _LONG_AGO * stream.history.span
        # The timetable is on the fleet's clock, of which the system's own may count only a share.
        pace = running[-1] / np.diff(self.times)[np.diff(running) > 0].sum()
        return stops._replace(last=last, clock=np.array([pace * (times - self.times[0]), readings]))
