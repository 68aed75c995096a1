"""What follows from the draws of a stream: availability at each step's level, and what moved it."""

from typing import NamedTuple

import numpy as np

from upstate.data.arrays import Array
from upstate.models.intensity import steps
from upstate.models.intensity.settings import STEPS
from upstate.models.intensity.simulation import Draws, Simulator
from upstate.models.intensity.stream import RELAPSES

STORIES = ("steady", "moving level", "trend")
_LEAST_CHANCE = 0.02  # of an account that is told at all
_NOTABLE = np.log(2)  # the range of the rate over the record, below which it is called steady


class Levels(NamedTuple):
    """Hold what each system would do if its level lasted. Each array is shaped (draw, system)."""

    frequency: Array
    """The outages in a unit of time up."""
    length: Array
    """Their mean length."""

    @property
    def share_down(self) -> Array:
        """Return the long-run share of the time that is spent down, shaped (draw, system)."""
        odds = self.frequency * self.length
        return np.asarray(odds / (1 + odds))


class Mix(NamedTuple):
    """Hold the outages that one system would have if its present level lasted."""

    rates: Array
    """The irregular outages in a unit of time up, shaped (draw, cell of lengths)."""
    stops: Draws | None
    """The parameters of its regular stops, if it has any."""


def present_mix(simulator: Simulator) -> Mix:
    """Return the present mix of a record of one system, with its relapses counted in the rates."""
    stream, draws = simulator.stream, simulator.draws
    by_kind = np.exp(log_rates_at_level(simulator)[:, -1])
    total = by_kind.sum(axis=1, keepdims=True)
    by_kind = by_kind / (total * _mean_up(simulator, total))
    rates = by_kind[:, stream.design.cells.kind] * draws["length_share"]
    return Mix(rates, None if stream.stops is None else draws)


def present_levels(simulator: Simulator) -> Levels:
    """Return the present frequency and mean length of one system's outages, with its stops."""
    odds, mix = np.exp(-log_odds_up(simulator)[-1]), present_mix(simulator)
    frequency = mix.rates.sum(axis=1)
    if mix.stops is not None:
        frequency += (1 + odds) * share_stopped(mix.stops) / mean_stop(mix.stops)
    return Levels(frequency[:, None], (odds / frequency)[:, None])


def log_odds_up(simulator: Simulator) -> Array:
    """Return the log odds of being up, were the level of a step to last, shaped (step, draw).

    Bursts and seasons are averaged over. Covariates are as they were in that step.
    """
    stream, draws = simulator.stream, simulator.draws
    rates = np.exp(log_rates_at_level(simulator))
    total, cells = rates.sum(axis=-1), stream.design.cells
    by_cell = draws["length_share"] * cells.mean_lengths(draws["tail"], stream.history.span)
    mean_down = np.einsum("dsk,dk->ds", rates, by_cell @ cells.of_kind) / total
    odds_down = mean_down / _mean_up(simulator, total)
    if stream.stops is not None:
        stopped = share_stopped(draws)[:, None]
        odds_down = (odds_down + stopped) / (1 - stopped)
    return np.asarray(-np.log(odds_down).T)


def mean_stop(draws: Draws) -> Array:
    """Return, for each draw, the mean length of a regular stop, which is lognormal."""
    return np.asarray(draws["stop_length"] * np.exp(draws["stop_spread"] ** 2 / 2))


def share_stopped(draws: Draws) -> Array:
    """Return, for each draw, the share of the time that regular stops take. It is below 1."""
    gap = draws["stop_interval"] * np.exp(draws["stop_jitter"] ** 2 / 2)
    return np.asarray(np.minimum(mean_stop(draws) * (1 - draws["stop_skip"]) / gap, 1 - 1e-9))


def stories(simulator: Simulator) -> dict[str, float]:
    """Return the posterior chance of each account of the record, by its name.

    It is "steady" if the rate stayed within a factor of two, a "trend" if a straight line made most
    of the movement, and otherwise a "moving level".
    """
    shares = simulator.stream.design.kind_shares
    level, drift = (simulator.draws[name] @ shares for name in ("level", "drift"))
    steady = np.ptp(level + drift, axis=1) < _NOTABLE
    trend = ~steady & (np.ptp(drift, axis=1) > np.ptp(level, axis=1))
    chances = np.mean([steady, ~steady & ~trend, trend], axis=1)
    chances[chances < _LEAST_CHANCE] = 0
    return dict(zip(STORIES, (chances / chances.sum()).tolist(), strict=True))


def log_rates_at_level(simulator: Simulator) -> Array:
    """Return the log rates of outage long after a repair, shaped (draw, step, kind).

    Bursts and seasons are averaged over, and each covariate is at its mean in the step.
    """
    stream, draws = simulator.stream, simulator.draws
    without_bursts = {name: np.zeros_like(draws[name]) for name in ("burst", "bursts")}
    log_rates = stream.predictors(draws | without_bursts)[:, :STEPS]
    columns, exposure = stream.tally.columns[:, len(RELAPSES) :], stream.tally.exposure
    for column, name in enumerate(stream.effects):
        mean_by_step = _by_step(
            exposure @ columns[:, column], exposure.sum(axis=1), stream.history.span
        )
        log_rates += np.outer(draws[name], mean_by_step)[..., None]
    first = len(stream.effects)
    for name in stream.design.seasons:
        parts = draws[name].shape[1]
        # Parts that are outside the service hours do not count.
        watched = exposure.sum(axis=0) @ columns[:, first : first + parts]
        counted = np.ones(parts, bool) if name == "year" else watched > 1e-6 * watched.max()
        log_rates += np.log(np.exp(draws[name][:, counted]).mean(axis=1, keepdims=True))
        first += parts
    return np.asarray(log_rates)


def _by_step(totals: Array, time_up: Array, span: float) -> Array:
    """Return each step's total over its time up. A step with none takes its neighbours' mean."""
    known, middles = time_up > 1e-9 * span, steps.middles(steps.PAST)
    return np.asarray(np.interp(middles, middles[known], totals[known] / time_up[known]))


def _mean_up(simulator: Simulator, rate: Array) -> Array:
    """Return the mean up time, when the rate is raised for a while after each repair.

    `rate` is the settled rate of outages, shaped (draw, step), and the result has that shape.
    """
    relapse_lengths = np.diff(simulator.stream.design.relapse_ages, prepend=0)
    mean, surviving = np.zeros_like(rate), np.ones_like(rate)
    for name, length in zip(RELAPSES, relapse_lengths, strict=True):
        raised = rate * np.exp(simulator.draws[name])[:, None]
        failing = -np.expm1(-raised * length)
        mean += surviving * failing / raised
        surviving *= 1 - failing
    return np.asarray(mean + surviving / rate)
