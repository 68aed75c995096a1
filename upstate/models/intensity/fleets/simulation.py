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
    """Simulate a fleet's outages from draws of its parameters. Paths take the draws in turn."""

    stream: FleetStream
    draws: Draws

    def __len__(self) -> int:
        return len(self.draws["tail"])

    @cached_property
    def shared(self) -> Simulator:
        """Return a simulator of what the systems share, with the same draws."""
        return Simulator(self.stream.shared, self.draws)

    def futures(self, moments: Array, paths: int, rng: np.random.Generator) -> "Futures":
        """Draw what the systems share between these times, and return it to simulate each from.

        The `moments` are on the record's calendar, and the first is the record's end.
        """
        used, rates, times = self.shared.future(moments, paths, rng)
        changes, columns = self._covariates_ahead(moments, times[0])
        return Futures(
            simulator=FleetSimulator(self.stream, used.draws),
            shared=rates,
            times=times,
            changes=changes,
            columns=columns,
            stop_clock=self.stream.stop_clock(moments[-1]),
        )

    def time_left(self, outage: int, paths: int, rng: np.random.Generator) -> Array:
        """Draw, for each path, how much longer the open outage with this index lasts."""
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
        """Return a system's lasting rate in each cell over its kind's shared rate (draw, cell)."""
        factors = np.exp(self.draws["own_effect"][:, system])[:, self.stream.design.cells.band]
        return np.asarray(self.draws["length_share"] * factors)

    def of_stops(self, system: int) -> Draws:
        """Return draws of a system's stops' parameters. With no stops, the interval is infinite.

        One that is too new to show any has, in each draw, those of another that is not.
        """
        stream, draw = self.stream, np.arange(len(self))
        lenders = np.flatnonzero(~stream.too_new) if stream.too_new[system] else np.array([system])
        column = np.full(stream.history.systems, -1)
        column[[*stream.stop_places]] = np.arange(len(stream.stop_places))
        column = column[lenders[draw * len(lenders) // len(self)]]
        parameters = {name: self.draws[name][draw, column] for name in OF_STOPS}
        return parameters | {
            "stop_interval": np.where(column < 0, np.inf, parameters["stop_interval"])
        }

    def of_covariates(self, columns: Array) -> Array:
        """Return what these rows of coded covariates add to the log rates, shaped (draw, row)."""
        effects = np.reshape([self.draws[name] for name in self.stream.effects], (-1, len(self)))
        return np.asarray((columns @ effects).T)

    @cached_property
    def ceilings(self) -> Array:
        """Return, for each system, the most that a rate to come can be.

        It is a multiple of the rate in the system's busiest step or, if that is more, the fleet's.
        """
        tally, systems = self.stream.tally, self.stream.history.systems
        shape = (systems, own.STEPS, -1)
        counts = tally.counts.reshape(shape).sum(axis=-1)
        time = tally.time.sum(axis=1).reshape(shape).sum(axis=-1)
        least_time = self.stream.history.span * np.diff(own.EDGES).min()
        fleet_busiest = np.max((counts.sum(axis=0) + 1) / np.maximum(time.sum(axis=0), least_time))
        busiest = np.max(counts / np.maximum(time, least_time), axis=1)
        return np.asarray(settings.CEILING * np.maximum(busiest, fleet_busiest))

    @cached_property
    def _rates_now(self) -> Array:
        """Return the shared rates of outage in the record's last step, shaped (draw, kind)."""
        return np.asarray(np.exp(self.stream.shared.predictors(self.draws)[:, STEPS - 1]))

    def _covariates_ahead(self, moments: Array, now: float) -> tuple[Stretches, Array]:
        """Return each system's stretches of constant covariates to come, and their coded values.

        They span the `moments` of the calendar. Their times are on the record's service clock,
        which reads `now` at the first of those.
        """
        history, coding = self.stream.history, self.stream.design.coding
        calendar, span = history.calendar, (moments[0], moments[-1])
        stretches = Stretches.on_all(history.systems, *span)
        if coding.terms and calendar.schedule is not None:
            stretches = calendar.schedule.in_force
        stretches = calendar.on_clock(stretches, *span)
        stretches = stretches.scaled(1, now - float(calendar.clock(*span).reading(moments[0])))
        cycle = history.cycle_at(stretches.system, np.full(len(stretches), np.inf))
        return stretches, conditions.covariates_at(history.record, coding, cycle, stretches.rows)


@dataclass(frozen=True)
class Futures:
    """Hold some paths of what a fleet shares in a time to come, to simulate each system from."""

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
        """Simulate a system's downtime and its new outages, each shaped (path, part).

        `running` is its own time in service by each of the `times`, from 0. It runs on that clock.
        Any `read` is given the log of its outages.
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
        """Return the edges of a system's own steps, from the record's last one, in its spans."""
        span = self.simulator.stream.history.span
        return steps.ahead((self.times[-1] - self.times[0]) / span, own.STEPS)

    def _rates(self, system: int, lasting: Array, rng: np.random.Generator) -> kernel.Rates:
        """Draw one system's rates: the shared ones times its own factors and its covariates'.

        `lasting` is its lasting factor, shaped (draw, kind). The steps are cut again wherever its
        covariates change.
        """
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
        """Draw a system's own level plus its bursts, in logs, shaped (path, own step, kind).

        `draw` has the index of each path's draw of the parameters.
        """
        draws, edges, alike = self.simulator.draws, self._own_edges, settings.OWN_KINDS_ALIKE
        unrest, last = draws["unrest"][draw, system], draws["own_level"][draw, system]
        swing, burst = draws["own_swing"][draw] * unrest, draws["own_burst"][draw] * unrest
        mean = -(swing[:, None] ** 2) / 2
        level = steps.continued(last - mean, swing, settings.OWN_MEMORY, edges, rng, alike)
        size = np.outer(burst, steps.burst_size(edges[1:]))[..., None]
        normals = rng.standard_normal(level.shape) @ steps.kinds_root(last.shape[1], alike).T
        return np.asarray(mean[:, None] + level + size * normals - size**2 / 2)

    def _opening(self, system: int, rng: np.random.Generator) -> kernel.Opening:
        """Return when a system's last outage ends on each path, counted from the record's end.

        The end is drawn if that outage is still open, and is −∞ if the system has had none.
        """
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
        """Return a system's timetable of regular stops, on the clock of its own time in service.

        `running` is that time by each of the `times`. A system that is too new to show its stops
        borrows those of others.
        """
        stream = self.simulator.stream
        if system not in stream.stop_places and not stream.too_new[system]:
            return simulation.NO_STOPS
        places = stream.stop_places.get(system, stream.design.stops)
        draws = self.simulator.of_stops(system)
        stops = simulation.as_timetable(stream.history.outages, places, draws, stop=-1)
        if self.stop_clock.size:
            times, readings = self.stop_clock
            last = float(np.interp(stops.last, times, readings))
        else:
            times = readings = self.times[[0, -1]]
            last = stops.last
        if stream.too_new[system]:  # so long ago that the next is as likely at any time
            last -= _LONG_AGO * stream.history.span
        # The timetable is on the fleet's clock, of which the system's own may count only a share.
        pace = running[-1] / np.diff(self.times)[np.diff(running) > 0].sum()
        return stops._replace(last=last, clock=np.array([pace * (times - self.times[0]), readings]))
