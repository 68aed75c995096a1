"""Exact intervals for exponential times. They are also the last resort for sparse records."""

import numpy as np
from scipy import special

from upstate.data.arrays import Array
from upstate.data.record.cycles import CUT_END, Cycles, Spells
from upstate.data.results import Interval, tail_of


def events(spells: Spells) -> Array:
    """Count the spells of each replicate that were seen to end."""
    if spells.all_complete:
        return np.full(spells.length.shape[:-1], spells.length.shape[-1])
    return spells.end_seen.sum(axis=-1)


def outages(cycles: Cycles) -> Array:
    """Count each replicate's failures and finished repairs, and return the fewer."""
    return np.minimum(events(cycles.up), events(cycles.down))


def _stopped_by_time(spells: Spells) -> Array:
    """Tell for each replicate whether the clock, and not an event, ended a spell's observation.

    A limit then allows for one more event.
    """
    return np.any((spells.cut & CUT_END > 0) & spells.present, axis=-1)


def _most_time(spells: Spells, resolution: float) -> Array:
    """Return each replicate's total time or, if that is zero, the most that rounding can hide."""
    total = spells.length.sum(axis=-1)
    return np.where(total > 0, total, spells.present.sum(axis=-1) * resolution / 2)


def mean_time(spells: Spells, resolution: float, level: float) -> Interval:
    """Return the total time over the number of events, with the chi-squared interval."""
    tail, count, total = tail_of(level), events(spells), spells.length.sum(axis=-1)
    allowed = np.maximum(count + _stopped_by_time(spells), 1)
    upper = _most_time(spells, resolution) / special.gammaincinv(np.maximum(count, 1), tail)
    return Interval(
        total / count,
        total / special.gammainccinv(allowed, tail),
        np.where(count > 0, upper, np.inf),
    )


def availability(cycles: Cycles, level: float) -> Interval:
    """Return each replicate's availability, with the F interval for exponential times.

    (X̄/Ȳ)/(μX/μY) has the F law with twice the numbers of events.

    A record with no outage says nothing of repair times. Its bound needs no model: a system is up
    at the start with chance A, so K systems show no outage with chance at most A^K.
    """
    tail, up, down = tail_of(level), cycles.up, cycles.down
    spells_down, spells_up = down.present.sum(axis=-1), up.present.sum(axis=-1)
    censored = np.any(up.censored | down.censored, axis=-1)
    failures = np.where(censored, events(up), spells_down)
    repairs = np.where(censored, events(down), spells_down)
    time_up, time_down = up.length.sum(axis=-1), down.length.sum(axis=-1)

    def bound(time_a: Array, count_a: Array, time_b: Array, count_b: Array) -> Array:
        """Return the lower limit for state a's share of the time, against state b.

        Each state has its total time and its number of ended spells.
        """
        count_a, count_b = np.maximum(count_a, 1), np.maximum(count_b, 1)
        quantile = special.fdtri(2 * count_a, 2 * count_b, 1 - tail)
        return time_a / (time_a + quantile * time_b * count_a / count_b)

    most_up, most_down = _most_time(up, cycles.resolution), _most_time(down, cycles.resolution)
    lower = bound(time_up, failures + _stopped_by_time(up), most_down, repairs)
    upper = 1 - bound(time_down, repairs + _stopped_by_time(down), most_up, failures)
    estimate = time_up * repairs / (time_up * repairs + time_down * failures)
    estimate = np.where(np.isnan(estimate), time_up / (time_up + time_down), estimate)
    untested = tail ** (1 / len(cycles.starts))
    lower = np.select([spells_down == 0, repairs == 0], [untested, 0.0], lower)
    upper = np.select([spells_up == 0, failures == 0], [1 - untested, 1.0], upper)
    return Interval(estimate, lower, upper)


def given_repair(cycles: Cycles, interval: Interval, repair: float, level: float) -> Interval:
    """Return `interval`, with a new lower limit for the replicates that have no outage.

    It is the availability at the lower limit of MTBF, if `repair` is the mean repair time.
    """
    least_mtbf = mean_time(cycles.up, cycles.resolution, level).lower
    unbroken = ~cycles.down.present.any(axis=-1)
    return interval._replace(
        lower=np.where(unbroken, least_mtbf / (least_mtbf + repair), interval.lower)
    )
