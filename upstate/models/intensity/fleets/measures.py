"""What follows from a fleet's draws: how often each system fails, and for how long."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from upstate.data.arrays import Array
from upstate.models.intensity import conditions, measures
from upstate.models.intensity.fleets.simulation import FleetSimulator


class Levels(NamedTuple):
    """What each system would do if its level lasted. Each array is shaped (draw, system)."""

    frequency: Array
    """The outages in a unit of time up."""
    length: Array
    """Their mean length."""

    @property
    def share_down(self) -> Array:
        odds = self.frequency * self.length
        return np.asarray(odds / (1 + odds))


def at_steps(simulator: FleetSimulator, steps: Array) -> Iterator[Levels]:
    """The systems as they are now, under the shared level of each of these steps.

    Bursts and seasons are averaged over.
    """
    stream, draws = simulator.stream, simulator.draws
    cells, shared = stream.design.cells, np.exp(measures.log_rates_at_level(simulator.shared))
    now = draws["own_level"] + simulator.of_covariates(_covariates_now(simulator))[..., None]
    factors = np.exp(draws["own_effect"] + now[..., stream.own.kind])
    by_cell = draws["length_share"] * cells.mean_lengths(draws["tail"], stream.history.span)
    rates, losses = (
        (factors * (of_cells @ cells.of_band)[:, None]) @ stream.own.of_kind
        for of_cells in (draws["length_share"], by_cell)
    )
    for step in steps:
        rate, loss = (np.einsum("dik,dk->di", own, shared[:, step]) for own in (rates, losses))
        yield _with_stops(simulator, Levels(rate, loss / rate))


def _with_stops(simulator: FleetSimulator, irregular: Levels) -> Levels:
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
    history, coding = simulator.stream.history, simulator.stream.design.coding
    systems, schedule = np.arange(history.systems), history.calendar.schedule
    now = np.full(len(systems), history.calendar.now - history.timeline.slack)
    row = schedule.row_at(systems, now) if schedule else np.full(len(systems), -1)
    cycle = history.cycle_at(systems, np.full(len(systems), np.inf))
    return conditions.covariates_at(history.record, coding, cycle, row)
