"""What follows from a fleet's draws: how often each system fails, and for how long."""

from collections.abc import Iterator

import numpy as np

from upstate.data.arrays import Array
from upstate.models.intensity import conditions, measures
from upstate.models.intensity.fleets.simulation import FleetSimulator
from upstate.models.intensity.measures import Levels, Mix


def at_steps(simulator: FleetSimulator, steps: Array) -> Iterator[Levels]:
    """Yield each system's frequency and mean length of outages, for each of these steps.

    The systems are as they are now, under the shared level of that step.

    Bursts and seasons are averaged over.
    """
    stream, draws = simulator.stream, simulator.draws
    cells, shared = stream.design.cells, np.exp(measures.log_rates_at_level(simulator.shared))
    factors = _factors_now(simulator)
    by_cell = draws["length_share"] * cells.mean_lengths(draws["tail"], stream.history.span)

    def by_kind(of_cells: Array) -> Array:
        """Sum values by cell, times each system's factors, into (draw, system, kind)."""
        return np.asarray((factors * (of_cells @ cells.of_band)[:, None]) @ stream.own.of_kind)

    rates, losses = by_kind(draws["length_share"]), by_kind(by_cell)
    for step in steps:
        rate = np.einsum("dik,dk->di", rates, shared[:, step])
        loss = np.einsum("dik,dk->di", losses, shared[:, step])
        yield _with_stops(simulator, Levels(rate, loss / rate))


def present_mixes(simulator: FleetSimulator, systems: Array) -> Iterator[Mix]:
    """Yield the present rates by cell, and any regular stops, of each of these systems."""
    stream, cells = simulator.stream, simulator.stream.design.cells
    shared = np.exp(measures.log_rates_at_level(simulator.shared)[:, -1])
    by_cell = shared[:, cells.kind] * simulator.draws["length_share"]
    factors = _factors_now(simulator)
    for system in systems.tolist():
        has_stops = system in stream.stop_places or stream.too_new[system]
        stops = simulator.of_stops(system) if has_stops else None
        yield Mix(by_cell * factors[:, system, cells.band], stops)


def _factors_now(simulator: FleetSimulator) -> Array:
    """Return each system's present rate over the shared one, shaped (draw, system, band)."""
    draws = simulator.draws
    now = draws["own_level"] + simulator.of_covariates(_covariates_now(simulator))[..., None]
    return np.asarray(np.exp(draws["own_effect"] + now[..., simulator.stream.own.kind]))


def _with_stops(simulator: FleetSimulator, irregular: Levels) -> Levels:
    """Return the levels with each system's regular stops added to its `irregular` outages.

    The array of frequencies is changed in place.
    """
    stream, (frequency, length) = simulator.stream, irregular
    odds = frequency * length
    for system in [*stream.stop_places, *np.flatnonzero(stream.too_new)]:
        stops = simulator.of_stops(system)
        stopped = measures.share_stopped(stops)
        added = (1 + odds[:, system]) * stopped / (1 - stopped)
        odds[:, system] += added
        frequency[:, system] += added / measures.mean_stop(stops)
    return Levels(frequency, odds / frequency)


def _covariates_now(simulator: FleetSimulator) -> Array:
    """Return each system's coded covariates as the record ends, shaped (system, column)."""
    history, coding = simulator.stream.history, simulator.stream.design.coding
    systems, schedule = np.arange(history.systems), history.calendar.schedule
    now = np.full(len(systems), history.calendar.now - history.timeline.slack)
    row = schedule.row_at(systems, now) if schedule else np.full(len(systems), -1)
    cycle = history.cycle_at(systems, np.full(len(systems), np.inf))
    return conditions.covariates_at(history.record, coding, cycle, row)
