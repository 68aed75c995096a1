"""Where each wait and each outage of one system fell in its forecast, under one draw.

A wait's place is 1 − exp(−H), where H is the rate of outages summed over its time up.
"""

import numpy as np
from scipy import special

from upstate.data.arrays import Array
from upstate.models.intensity import conditions, steps
from upstate.models.intensity.settings import STEPS
from upstate.models.intensity.simulation import Simulator
from upstate.models.intensity.stream import LEAST_SCATTER, RELAPSES


def places(simulator: Simulator, rng: np.random.Generator) -> Array:
    """Return where each up and down time fell under the first draw, shaped (cycle, side).

    A place is from 0 to 1, or NaN where there is no spell. A wait across a gap stands at its last
    cycle.
    """
    history = simulator.stream.history
    cycles, (marks, rates) = history.record.cycles, _rates(simulator)
    with_outage = np.flatnonzero(cycles.down.present)
    waits, ranks = _of_waits(simulator, marks, rates, rng), np.full((cycles.size, 2), np.nan)
    ranks[-1, 0], ranks[with_outage, 0] = waits[-1], waits[:-1]
    ranks[~cycles.up.present, 0] = np.nan
    at_starts = rates[np.searchsorted(marks[1:-1], history.outages.begin, "right")]
    ranks[with_outage, 1] = _of_lengths(simulator, at_starts, rng)
    return ranks


def _rates(simulator: Simulator) -> tuple[Array, Array]:
    """Return the times at which the rates change, and a settled system's between them, by kind."""
    history, design = simulator.stream.history, simulator.stream.design
    record, table = history.record, simulator.stream.predictors(simulator.draws)[0]
    span = record.cycles.times.begin.min(), record.calendar.now
    slices = conditions.slices(record, design.seasons, design.coding, *span)
    edges = history.end + history.span * steps.PAST
    marks = np.union1d(np.clip(slices.edges, edges[0], edges[-1]), edges)
    middles = steps.middles(marks)
    of_conditions = slices.columns[slices.at(middles)] @ table[STEPS + len(RELAPSES) :]
    return marks, np.exp(table[np.searchsorted(edges[1:-1], middles)] + of_conditions)


def _of_waits(simulator: Simulator, marks: Array, rates: Array, rng: np.random.Generator) -> Array:
    """Return the place of the wait before each outage, and of that after the last."""
    history, design = simulator.stream.history, simulator.stream.design
    up, outages = history.up, history.outages
    summed = np.append(0, np.cumsum(rates.sum(axis=1) * np.diff(marks)))
    wait = np.searchsorted(outages.begin, (up.start + up.end) / 2)
    repaired = np.append(-np.inf, history.repaired)[wait]
    ageing = [np.clip(repaired + age, up.start, up.end) for age in design.relapse_ages]
    by_age = np.diff(np.interp([up.start, *ageing, up.end], marks, summed), axis=0)
    factors = np.exp([*(simulator.draws[name][0] for name in RELAPSES), 0])
    hazard = np.bincount(wait, factors @ by_age, len(outages) + 1)
    # The last wait, and any that a regular stop ended, would have gone on.
    unfinished = np.append(~outages.start_seen, True)
    unfinished[design.stops] = True
    hazard += unfinished * rng.standard_exponential(len(hazard))
    return np.asarray(-np.expm1(-hazard))


def _of_lengths(simulator: Simulator, rates: Array, rng: np.random.Generator) -> Array:
    """Return the place of each outage's length, given the rates of the kinds as it began."""
    stream, draws = simulator.stream, {name: values[0] for name, values in simulator.draws.items()}
    outages, cells, stops = stream.history.outages, stream.design.cells, stream.design.stops
    chances = (rates / rates.sum(axis=1, keepdims=True))[:, cells.kind] * draws["length_share"]

    def outlasting(lengths: Array) -> Array:
        by_cell = [cells.outlasting(length, draws["tail"]) for length in lengths]
        survival = np.sum(chances * np.reshape(by_cell, chances.shape), axis=1)
        if len(stops):
            spread = np.hypot(draws["stop_spread"], LEAST_SCATTER)
            survival[stops] = special.ndtr(np.log(draws["stop_length"] / lengths[stops]) / spread)
        return np.asarray(survival)

    half = stream.history.record.cycles.resolution / 2
    above_low = outlasting(np.maximum(outages.length - half * outages.end_seen, 1e-6 * half))
    above_high = outlasting(outages.length + half) * outages.end_seen
    ranks = 1 - above_low + rng.random(len(outages)) * (above_low - above_high)
    return np.where(outages.start_seen, np.clip(ranks, 0, 1), np.nan)
