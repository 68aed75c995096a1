"""Find the outages that come at regular intervals, as refuelling and maintenance windows do.

The candidates are the longest few outages, and those that begin at one time of the day or the week.
Among candidates, Viterbi's algorithm finds the run that keeps best to an interval, and the run is
believed if it is far likelier than the same outages would be by chance.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from upstate.data.arrays import Array
from upstate.data.record.history import History
from upstate.data.units import SECONDS
from upstate.models.intensity import settings

_LEAST_STOPS = 3
_MOST_LONGEST = 500  # the most outages that are candidates for their length, short of all of them
_NEAR, _LEAST_NEAR = 0.25, 0.4  # so many gaps must be so near the interval, in logs; 0.17 by chance
_FIRST_JITTER, _USUAL_JITTER, _SKIP = 0.08, 0.06, 0.05  # with which a run is looked for
_LOOK_BACK = 8  # candidates, for the stop before
_WINDOW = 2 * 3600  # seconds, within which the stops of a maintenance window begin
_STANDS_OUT = 2.5  # times as many outages as in the like windows of the day or the week
_OVERDUE = 2.5  # intervals, after which a run has ended
_OVERRUN = 3  # times as long as the other stops, beyond which an outage is something else
_OVERRUN_SCATTERS = 5  # median deviations in logs, which an overrun must also exceed
_SAMPLE, _COMMON = 40, 0.15  # systems; and a share of them that is more than chance would give


class Candidates(NamedTuple):
    places: Array
    """Their places among the outages, in order."""
    interval: float
    rivals: int
    """The number of outages like them, which could have fallen in turn by chance."""


class Run(NamedTuple):
    places: Array
    log_odds: float


def turns(starts: Array, interval: float) -> Array:
    """The number of intervals from each stop to the next."""
    return np.maximum(np.rint(np.diff(starts) / interval), 1)


def usual_interval(starts: Array) -> float:
    """The median interval of a run, allowing for missed turns."""
    gaps = np.diff(starts)
    return float(np.median(gaps / turns(starts, float(np.quantile(gaps, 0.4)))))


def find(history: History) -> Array:
    """The places of the regular stops among the outages. There may be none.

    A large fleet is searched only if they are common among a sample of its systems.
    """
    if history.systems == 1:
        return _of_one(history)
    systems, firsts, counts = np.unique(history.outages.system, True, False, True)
    first_of = dict(
        zip(systems[counts >= _LEAST_STOPS], firsts[counts >= _LEAST_STOPS], strict=True)
    )
    sample = [*first_of][:: len(first_of) // _SAMPLE + 1]
    found = {system: _of_one(history.of_system(system)) for system in sample}
    if len(sample) < len(first_of) and np.mean([len(run) > 0 for run in found.values()]) < _COMMON:
        return np.zeros(0, int)
    found |= {one: _of_one(history.of_system(one)) for one in first_of if one not in found}
    return np.concatenate([np.zeros(0, int), *(first_of[one] + found[one] for one in first_of)])


def _of_one(history: History) -> Array:
    if len(history.outages) < _LEAST_STOPS:
        return np.zeros(0, int)
    proposed = (*_longest(history), *_in_a_window(history))
    runs = [run for candidates in proposed if (run := _best_run(history, candidates))]
    best = max(runs, key=lambda run: run.log_odds, default=None)
    return best.places if best and best.log_odds > settings.STOP_EVIDENCE else np.zeros(0, int)


def _longest(history: History) -> Iterator[Candidates]:
    outages = history.outages
    # An outage that is under way may yet be among the longest.
    order = np.argsort(np.where(outages.running, -np.inf, -outages.length), kind="stable")
    sizes = np.geomspace(_LEAST_STOPS, _MOST_LONGEST, 29).round().astype(int)
    for size in np.unique(np.minimum([*sizes, len(order)], len(order))):
        places = np.sort(order[:size])
        gaps = np.diff(outages.begin[places]) + history.timeline.slack
        ordered = np.sort(gaps)
        for interval in {ordered[len(gaps) // 2], ordered[3 * len(gaps) // 4]}:
            if np.mean(np.abs(np.log(gaps / interval)) < _NEAR) >= _LEAST_NEAR:
                yield Candidates(places, float(interval), int(size))


def _in_a_window(history: History) -> Iterator[Candidates]:
    record, begin = history.record, history.outages.begin
    if not record.is_dated:
        return
    seconds = record.dates.to_wall(history.timeline.clock.time(begin)).astype(np.int64)
    for cycle in (SECONDS["days"], SECONDS["weeks"]):
        if record.cycles.resolution * SECONDS[record.unit] > 1.01 * cycle / 7:
            continue
        phase = np.sort(seconds % cycle)
        within = np.searchsorted(np.append(phase, phase + cycle), phase + _WINDOW, "right")
        since = (seconds - phase[np.argmax(within - np.arange(len(phase)))]) % cycle
        places = np.flatnonzero(since <= _WINDOW)
        in_like_windows = (np.sum(since % (cycle / 7) <= _WINDOW) - len(places)) / 6
        if len(places) >= max(_LEAST_STOPS, _STANDS_OUT * in_like_windows):
            days = np.rint(np.diff(seconds[places]) / cycle)
            if np.any(days == 1):
                interval = np.median(np.diff(begin[places])[days == 1])
                yield Candidates(places, float(interval), len(begin))


def _best_run(history: History, candidates: Candidates) -> Run | None:
    outages, places = history.outages, candidates.places
    if len(places) * candidates.interval < _least_time(history) or not candidates.interval > 0:
        return None
    starts, rate = outages.begin[places], candidates.rivals / history.span
    interval, jitter = candidates.interval, _FIRST_JITTER
    for _ in range(2):  # the second time, with the interval and the jitter of the first
        chosen, log_odds = _viterbi(starts, history, interval, jitter, rate)
        if len(chosen) < _LEAST_STOPS:
            return None
        logs = np.log(np.diff(starts[chosen]) / turns(starts[chosen], interval))
        interval = float(np.exp(np.median(logs)))
        scatter = np.sum(np.minimum((logs - np.median(logs)) ** 2, _NEAR**2))
        jitter = float(np.sqrt((scatter + 2 * _USUAL_JITTER**2) / (len(logs) + 2)))
    places = _without_overruns(outages.length, places[chosen])
    if len(places) < _LEAST_STOPS or not _goes_on(history, outages.begin[places], interval):
        return None
    count, others = len(places), candidates.rivals - len(places)
    fewer_by_chance = count + special.xlogy(others, others / candidates.rivals)
    interval_was_chosen = np.log(jitter / np.sqrt(count))
    share = outages.length[places].sum() / outages.length.sum()
    log_odds += fewer_by_chance + interval_was_chosen + settings.STOP_DOMINANCE * np.log(share)
    return Run(places, float(log_odds))


def _without_overruns(length: Array, places: Array) -> Array:
    """A stop that became a far longer outage is no guide to the next, and counts as irregular."""
    logs = np.log(length[places])
    middle = np.median(logs)
    most = max(_OVERRUN_SCATTERS * np.median(np.abs(logs - middle)), np.log(_OVERRUN))
    return np.asarray(places[logs <= middle + most])


def _least_time(history: History) -> float:
    """The least that a run's number of stops times its interval can be."""
    return history.span * settings.LEAST_COVERED * (1 - settings.MOST_SKIPPED)


def _goes_on(history: History, starts: Array, interval: float) -> bool:
    """Whether a run has lasted long enough, has missed few turns, and has not ended."""
    due = (history.end - starts[0]) / interval
    return bool(
        history.end - starts[0] >= settings.LEAST_COVERED * history.span
        and len(starts) >= (1 - settings.MOST_SKIPPED) * due
        and history.end - starts[-1] <= _OVERDUE * interval
    )


def _viterbi(
    starts: Array, history: History, interval: float, jitter: float, rate: float
) -> tuple[Array, float]:
    """The likeliest run among these starts, and its log density over that of a Poisson process."""

    def missed(time: Array) -> Array:
        return np.asarray(np.floor(np.maximum(time / interval - 2 * jitter, 0)) * np.log(_SKIP))

    before = np.arange(len(starts))[:, None] - np.arange(1, _LOOK_BACK + 1)
    gap = np.maximum(starts[:, None] - starts[np.maximum(before, 0)], 1e-9 * interval)
    count = np.maximum(np.rint(gap / interval), 1)
    off = np.log(gap / (count * interval)) / jitter
    student = np.log(3 / 8) - 2.5 * np.log1p(off**2 / 4)  # with 4 degrees of freedom
    link = student - np.log(jitter * gap * rate) + (count - 1) * np.log(_SKIP) + np.log1p(-_SKIP)
    link[before < 0] = -np.inf
    # A run may have begun after the record did, so its first missed turns are all that count.
    best = np.maximum(missed(starts - history.begin), 3 * np.log(_SKIP)) - np.log(interval * rate)
    previous = np.full(len(starts), -1)
    for k in range(1, len(starts)):
        through = best[np.maximum(before[k], 0)] + link[k]
        if through[way := through.argmax()] > best[k]:
            best[k], previous[k] = through[way], before[k, way]
    best += missed(history.end - starts)
    run = [int(best.argmax())]
    while previous[run[-1]] >= 0:
        run.append(previous[run[-1]])
    return np.array(run[::-1]), float(best.max())
