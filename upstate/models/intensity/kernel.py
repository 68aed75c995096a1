"""Run the model through time, outage by outage, in a compiled loop.

Arrays whose first axis is called "draw" have a row for each draw of the parameters, and the paths
take those rows in turn.
"""

from typing import NamedTuple

import numpy as np

from upstate.data.arrays import Array
from upstate.probability.compiled import Compiled

_TRIES = 200  # to draw a next stop that has not already been seen not to come


class Rates(NamedTuple):
    """Hold the rate of outages on each path, by step, condition and time since a repair."""

    edges: Array
    """Of the steps."""
    by_step: Array
    """Shaped (path, step, kind)."""
    bound: Array
    """The highest that each can be under any condition of the calendar. It may cap the rate."""
    slice_edges: Array
    condition: Array
    """Of each slice."""
    factor: Array
    """The factor on the rate, shaped (draw, condition, kind)."""
    relapse_ages: Array
    relapse: Array
    """The factor on the rate until each of those ages and after the last, shaped (draw, age)."""


class Lengths(NamedTuple):
    """Hold the law of the outages' lengths: a histogram of their logs, with a Pareto tail."""

    edges: Array
    """The log of each cell's least length."""
    first_cell: Array
    """Of each kind, and then the number of cells."""
    cumulative: Array
    """The shares of a kind's cells up to each one, shaped (draw, cell)."""
    tail: Array
    """For each draw, the mean excess of a log length in the last cell over that cell's edge."""
    depth: Array
    """The share of the capacity that each cell's outages lose."""


class Timetable(NamedTuple):
    """Hold the law of the regular stops. Each of their parameters has a value for each draw.

    They keep to a clock of their own, which may run faster in their season.
    """

    last: float
    """When the last began, or NaN if there are none."""
    interval: Array
    jitter: Array
    skip: Array
    length: Array
    spread: Array
    depth: float
    clock: Array = np.zeros((2, 0))
    """Some times, and that clock's readings at them. With none, it reads the time."""


class Opening(NamedTuple):
    """Hold the state in which the paths start: that of the last outage before them."""

    repaired: Array
    """For each path, when the last outage ended or will end."""
    depth: float
    """The share of the capacity that it loses."""
    age: float = 0.0
    """How long that outage has lasted, if it is still open."""


class Results(NamedTuple):
    """Hold the arrays in which `run` adds up each path's downtime and outages."""

    times: Array
    """The edges of the parts of time in which outages are added up."""
    downtime: Array
    """Shaped (path, part). A partial outage counts by its depth."""
    outages: Array
    """The number that began, shaped (path, part)."""
    logged: bool
    """Whether each outage is wanted too."""


# Numba compiles a generator's methods anew for `run` and for its helpers, unless all use these.
def _uniform(rng: np.random.Generator) -> float:
    """Draw a number between 0 and 1."""
    return rng.random()


def _exponential(rng: np.random.Generator) -> float:
    """Draw an exponential number of mean 1."""
    return rng.standard_exponential()


def _normal(rng: np.random.Generator) -> float:
    """Draw a standard normal number."""
    return rng.standard_normal()


def _length(lengths: Lengths, draw: int, kind: int, rng: np.random.Generator) -> tuple[float, int]:
    """Draw an outage's length, and give its cell too."""
    share = _uniform(rng)
    cell, last = lengths.first_cell[kind], lengths.first_cell[kind + 1] - 1
    for other in range(cell, last):
        cell += lengths.cumulative[draw, other] < share
    if cell == len(lengths.edges) - 1:
        excess = lengths.tail[draw] * _exponential(rng)
    else:
        excess = (lengths.edges[cell + 1] - lengths.edges[cell]) * _uniform(rng)
    return np.exp(lengths.edges[cell] + excess), cell


def _gap(stops: Timetable, draw: int, rng: np.random.Generator) -> float:
    """Draw the time from the start of one regular stop to the start of the next."""
    turns = 1
    while _uniform(rng) < stops.skip[draw]:
        turns += 1
    return float(turns * stops.interval[draw] * np.exp(stops.jitter[draw] * _normal(rng)))


def _count_up_to(ordered: Array, value: float) -> int:
    """Return how many of these rising numbers are at most `value`, by bisection.

    `np.searchsorted` gives the same, but takes a second longer to compile.
    """
    low, high = 0, len(ordered)
    while low < high:
        middle = (low + high) // 2
        if ordered[middle] <= value:
            low = middle + 1
        else:
            high = middle
    return low


def _converted(value: float, given: Array, wanted: Array) -> float:
    """Convert a time to a reading of the stops' clock, or the reverse, by linear interpolation.

    `given` and `wanted` are the same moments on the two scales. With none, the value is unchanged.
    """
    if not len(given) or np.isinf(value):
        return value
    place = min(max(_count_up_to(given, value), 1), len(given) - 1)
    pace = (wanted[place] - wanted[place - 1]) / max(given[place] - given[place - 1], 1e-300)
    return float(wanted[place - 1] + pace * (value - given[place - 1]))


def _first_due(stops: Timetable, draw: int, start: float, rng: np.random.Generator) -> float:
    """Draw the reading at which the next stop begins, given that none has before `start`."""
    if np.isnan(stops.last):
        return np.inf
    start = _converted(start, stops.clock[0], stops.clock[1])
    if stops.last >= start:
        return stops.last
    for _ in range(_TRIES):
        due = stops.last + _gap(stops, draw, rng)
        if due >= start:
            return due
    return float(start + (stops.last - start) % stops.interval[draw])


def _add_downtime(
    results: Results, path: int, part: int, begin: float, end: float, depth: float
) -> None:
    """Share an outage out among the parts of time, from the one in which it begins."""
    while part < len(results.times) - 1 and results.times[part] < end:
        within = min(end, results.times[part + 1]) - max(begin, results.times[part])
        results.downtime[path, part] += depth * within
        part += 1


@Compiled
def run(
    rates: Rates,
    lengths: Lengths,
    stops: Timetable,
    opening: Opening,
    results: Results,
    paths: Array,
    rng: np.random.Generator,
) -> Array:
    """Simulate the `paths` with these indices, and add their outages to `results` in place.

    Return the log of those outages, which is empty unless `results.logged`.

    The log has a row for each outage: its path, its start and its end, counted from the first of
    the times. So one that was already open has a start below 0.

    While the system is up, an exponential `hazard` runs down at the rate of outages, and one
    strikes when it is spent. Seasons and covariates act by thinning: see Lewis and Shedler (1979).
    """
    start, finish = results.times[0], results.times[-1]
    kinds = rates.by_step.shape[-1]
    log = [(0.0, 0.0, 0.0) for _ in range(0)]  # Numba needs to see the type of a row
    for path in paths:
        draw = path % len(lengths.tail)
        repaired, due_reading = opening.repaired[path], _first_due(stops, draw, start, rng)
        due = _converted(due_reading, stops.clock[1], stops.clock[0])
        _add_downtime(results, path, 0, start, repaired, opening.depth)
        if results.logged and repaired > start:
            log.append((float(path), -opening.age, repaired - start))
        time, hazard = max(start, repaired), _exponential(rng)
        step, part = 0, 0
        while time < finish:
            if time >= due:  # a regular stop begins, and any turns that were overrun are dropped
                length = stops.length[draw] * np.exp(stops.spread[draw] * _normal(rng))
                depth = stops.depth
                while due <= time:
                    due_reading += _gap(stops, draw, rng)
                    due = _converted(due_reading, stops.clock[1], stops.clock[0])
            else:
                # The bound on the rate holds until the step ends, a stop is due or a relapse fades.
                while step < len(rates.edges) - 2 and rates.edges[step + 1] <= time:
                    step += 1
                until = finish if step == len(rates.edges) - 2 else rates.edges[step + 1]
                until, age = min(until, due), 0
                while age < len(rates.relapse_ages) and repaired + rates.relapse_ages[age] <= time:
                    age += 1
                if age < len(rates.relapse_ages):
                    until = min(until, repaired + rates.relapse_ages[age])
                total = rates.bound[path, step, 0]
                if kinds > 1:
                    total += rates.bound[path, step, -1]
                rate = total * rates.relapse[draw, age]
                if hazard >= rate * (until - time):
                    time, hazard = until, hazard - rate * (until - time)
                    continue
                time, hazard = time + hazard / rate, _exponential(rng)
                kind = int(_uniform(rng) * total > rates.bound[path, step, 0])
                if time >= finish:
                    break
                if len(rates.condition) > 1:  # keep the outage by its true rate over the bound
                    place = _count_up_to(rates.slice_edges, time) - 1
                    condition = rates.condition[min(max(place, 0), len(rates.condition) - 1)]
                    true_rate = (
                        rates.by_step[path, step, kind] * rates.factor[draw, condition, kind]
                    )
                    if _uniform(rng) * rates.bound[path, step, kind] > true_rate:
                        continue
                length, cell = _length(lengths, draw, kind, rng)
                depth = lengths.depth[cell]
            while results.times[part + 1] <= time:
                part += 1
            results.outages[path, part] += 1
            if results.logged:
                log.append((float(path), time - start, time + length - start))
            _add_downtime(results, path, part, time, time + length, depth)
            time = repaired = time + length
    return np.array(log) if len(log) else np.zeros((0, 3))
