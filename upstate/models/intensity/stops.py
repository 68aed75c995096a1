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
_SIZES = 29  # of the sets of longest outages that are tried, evenly spaced in logs
_NEAR, _LEAST_NEAR = 0.25, 0.4  # so many gaps must be so near the interval, in logs; 0.17 by chance
_FIRST_JITTER, _USUAL_JITTER, _SKIP = 0.08, 0.06, 0.05  # with which a run is looked for
_USUAL_GAPS = 2  # that the usual jitter counts for, beside a run's own gaps
_ROUGH_QUANTILE = 0.4  # of a run's gaps, which is taken for one interval to count the turns
_LOOK_BACK = 8  # candidates, for the stop before
_WINDOW = 2 * 3600  # seconds, within which the stops of a maintenance window begin
_STANDS_OUT = 2.5  # times as many outages as in the like windows of the day or the week
_OVERDUE = 2.5  # intervals, after which a run has ended
_OVERRUN = 3  # times as long as the other stops, beyond which an outage is something else
_OVERRUN_SCATTERS = 5  # median deviations in logs, which an overrun must also exceed
_SAMPLE, _COMMON = 40, 0.15  # systems; and a share of them that is more than chance would give


class Candidates(NamedTuple):
    """Hold some outages among which regular stops are looked for, and a guess at the interval."""

    places: Array
    """Their places among the outages, in order."""
    interval: float
    rivals: int
    """The number of outages like them, which could have fallen in turn by chance."""


class Run(NamedTuple):
    """Hold a run of regular stops: their indices among the outages, and log odds against chance."""

    places: Array
    log_odds: float


def turns(starts: Array, interval: float) -> Array:
    """Return the whole number of intervals, at least 1, from each stop's start to the next."""
    return np.maximum(np.rint(np.diff(starts) / interval), 1)


def usual_interval(starts: Array) -> float:
    """Return the median interval between these starts of stops, allowing for missed turns."""
    gaps = np.diff(starts)
    rough = float(np.quantile(gaps, _ROUGH_QUANTILE))
    return float(np.median(gaps / turns(starts, rough)))


def find(history: History) -> Array:
    """Return the indices of the regular stops among the outages. There may be none.

    A large fleet is searched only if they are common among a sample of its systems.
    """
    if history.systems == 1:
        return _of_one(history)
    systems, firsts, counts = np.unique(
        history.outages.system, return_index=True, return_counts=True
    )
    enough = counts >= _LEAST_STOPS
    first_outage = dict(zip(systems[enough], firsts[enough], strict=True))
    sample = list(first_outage)[:: len(first_outage) // _SAMPLE + 1]
    runs = {system: _of_one(history.of_system(system)) for system in sample}
    if len(sample) < len(first_outage):
        share_with_stops = np.mean([len(run) > 0 for run in runs.values()])
        if share_with_stops < _COMMON:
            return np.zeros(0, int)
    places = [np.zeros(0, int)]
    for system, first in first_outage.items():
        run = runs[system] if system in runs else _of_one(history.of_system(system))
        places.append(first + run)
    return np.concatenate(places)


def _of_one(history: History) -> Array:
    """Return the indices of one system's likeliest run of stops, or none if it could be chance."""
    if len(history.outages) < _LEAST_STOPS:
        return np.zeros(0, int)
    proposed = (*_longest(history), *_in_a_window(history))
    runs = [run for candidates in proposed if (run := _best_run(history, candidates))]
    best = max(runs, key=lambda run: run.log_odds, default=None)
    return best.places if best and best.log_odds > settings.STOP_EVIDENCE else np.zeros(0, int)


def _longest(history: History) -> Iterator[Candidates]:
    """Yield sets of the longest outages, of growing size, whose gaps are often near equal."""
    outages = history.outages
    # An outage that is under way may yet be among the longest.
    order = np.argsort(np.where(outages.running, -np.inf, -outages.length), kind="stable")
    sizes = np.geomspace(_LEAST_STOPS, _MOST_LONGEST, _SIZES).round().astype(int)
    for size in np.unique(np.minimum([*sizes, len(order)], len(order))):
        places = np.sort(order[:size])
        gaps = np.diff(outages.begin[places]) + history.timeline.slack
        ordered = np.sort(gaps)
        for interval in {ordered[len(gaps) // 2], ordered[3 * len(gaps) // 4]}:
            if np.mean(np.abs(np.log(gaps / interval)) < _NEAR) >= _LEAST_NEAR:
                yield Candidates(places, float(interval), int(size))


def _in_a_window(history: History) -> Iterator[Candidates]:
    """Yield the outages that begin in the busiest window of the day, and then of the week.

    A window is yielded only if the record's times are fine enough to show it, it has far more
    outages than like windows do, and some of them are one day or week apart.
    """
    record, begin = history.record, history.outages.begin
    if not record.is_dated:
        return
    seconds = record.dates.to_wall(history.timeline.clock.time(begin)).astype(np.int64)
    for cycle in (SECONDS["days"], SECONDS["weeks"]):
        if record.cycles.resolution * SECONDS[record.unit] > 1.01 * cycle / 7:
            continue
        phase = np.sort(seconds % cycle)
        within = np.searchsorted(np.append(phase, phase + cycle), phase + _WINDOW, "right")
        since_opening = (seconds - phase[np.argmax(within - np.arange(len(phase)))]) % cycle
        places = np.flatnonzero(since_opening <= _WINDOW)
        in_like_windows = (np.sum(since_opening % (cycle / 7) <= _WINDOW) - len(places)) / 6
        if len(places) >= max(_LEAST_STOPS, _STANDS_OUT * in_like_windows):
            cycles_apart = np.rint(np.diff(seconds[places]) / cycle)
            if np.any(cycles_apart == 1):
                interval = np.median(np.diff(begin[places])[cycles_apart == 1])
                yield Candidates(places, float(interval), len(begin))


def _best_run(history: History, candidates: Candidates) -> Run | None:
    """Return the likeliest run of regular stops among the candidates, with its log odds.

    Return None if it has too few stops, covers too little of the record, or has ended.
    """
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
        jitter = float(
            np.sqrt((scatter + _USUAL_GAPS * _USUAL_JITTER**2) / (len(logs) + _USUAL_GAPS))
        )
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
    """Return the indices of stops in `places`, less those whose `length` is far above the rest.

    A stop that became a far longer outage is no guide to the next, and counts as irregular.
    """
    logs = np.log(length[places])
    middle = np.median(logs)
    most = max(_OVERRUN_SCATTERS * np.median(np.abs(logs - middle)), np.log(_OVERRUN))
    return np.asarray(places[logs <= middle + most])


def _least_time(history: History) -> float:
    """Return the least that a run's number of stops times its interval can be, to be believed."""
    return history.span * settings.LEAST_COVERED * (1 - settings.MOST_SKIPPED)


def _goes_on(history: History, starts: Array, interval: float) -> bool:
    """Tell whether a run of stops has lasted long enough, missed few turns, and not ended."""
    due = (history.end - starts[0]) / interval
    return bool(
        history.end - starts[0] >= settings.LEAST_COVERED * history.span
        and len(starts) >= (1 - settings.MOST_SKIPPED) * due
        and history.end - starts[-1] <= _OVERDUE * interval
    )


def _viterbi(
    starts: Array, history: History, interval: float, jitter: float, rate: float
) -> tuple[Array, float]:
    """Return the indices of the likeliest regular run among these starts, and its log odds.

    The run keeps to `interval`, with a scatter in logs of `jitter`, and may miss turns. The odds
    are its density over that of a Poisson process of this `rate`.
    """

    def log_chance_missed(time: Array) -> Array:
        """Return the log chance of missing every turn that falls within so long a time."""
        return np.asarray(np.floor(np.maximum(time / interval - 2 * jitter, 0)) * np.log(_SKIP))

    before = np.arange(len(starts))[:, None] - np.arange(1, _LOOK_BACK + 1)
    gap = np.maximum(starts[:, None] - starts[np.maximum(before, 0)], 1e-9 * interval)
    count = np.maximum(np.rint(gap / interval), 1)
    deviation = np.log(gap / (count * interval)) / jitter
    student = np.log(3 / 8) - 2.5 * np.log1p(deviation**2 / 4)  # with 4 degrees of freedom
    link = student - np.log(jitter * gap * rate) + (count - 1) * np.log(_SKIP) + np.log1p(-_SKIP)
    link[before < 0] = -np.inf
    # A run may have begun after the record did, so its first missed turns are all that count.
    best = np.maximum(log_chance_missed(starts - history.begin), 3 * np.log(_SKIP)) - np.log(
        interval * rate
    )
    previous = np.full(len(starts), -1)
    for k in range(1, len(starts)):
        through = best[np.maximum(before[k], 0)] + link[k]
        way = through.argmax()
        if through[way] > best[k]:
            best[k], previous[k] = through[way], before[k, way]
    best += log_chance_missed(history.end - starts)
    run = [int(best.argmax())]
    while previous[run[-1]] >= 0:
        run.append(previous[run[-1]])
    return np.array(run[::-1]), float(best.max())
