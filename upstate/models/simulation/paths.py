"""Follow simulated systems through time, from a fresh start or on from a record."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from upstate.data.arrays import Array
from upstate.data.record.cycles import Cycles, Spells
from upstate.errors import DataError, SparseDataWarning, TrendWarning, warn
from upstate.models.base.protocol import Process
from upstate.probability.arrays import Params, count_draws, pick
from upstate.probability.layout import Layout

_MOST_CYCLES = 200_000
_BLOCK = 2**20  # the most cycles, over all paths, that are drawn at once
# The fewest cycles drawn at once, and how that grows, as the paths that are left have short cycles.
_FIRST_STEPS, _STEP_GROWTH = 3.0, 1.7
_UNFINISHED_SHARE = 0.001  # of paths whose cycles never fill the period, above which it warns
_SIDES = ("up", "down")


class Opening(NamedTuple):
    """Hold, for each simulated path, the cycle that is under way at time 0."""

    up: Array
    """What is left of its up time, as a column."""
    down: Array
    state: Mapping[str, Array]
    """Its whole times, and any hidden state after it."""
    position: int
    failed: bool = False
    """Whether its outage began before time 0."""
    covariates: Mapping[str, Array] = {}
    """Those that hold from now on."""


class Outcome(NamedTuple):
    """Hold what simulated paths did: their downtime, outages and finished cycles."""

    downtime: Array
    """By each of the times, shaped (paths, times)."""
    outages: Array
    """The number that begin before the last time."""
    finished: Array
    """The cycles that are over by each of the times. It is infinite where they never fill it."""


def mean_cycle(params: Params) -> float:
    """Return a typical cycle's length: the median over the draws of mean up plus mean down time."""
    return float(np.median(params["mean_up"] + params.get("mean_down", 0)))


def follow(
    model: Process,
    params: Params,
    opening: Opening,
    times: Array,
    rng: np.random.Generator,
    together: int = 1,
    since: float = 0.0,
    early: float = 0.0,
) -> Outcome:
    """Simulate a path for each draw, from its opening cycle to the last time, and tally it.

    `times` must be in order. The downtime and the finished cycles by each are summed over each run
    of `together` paths. Outages that begin before `since` are not counted. Each is taken to begin
    so much `early`, but not before its cycle does.
    """
    up, down, state, position, failed, covariates = opening
    horizon, cycle = times.max(), mean_cycle(params)
    live = np.arange(len(up))  # the paths that have not reached the horizon
    clock = np.zeros((len(live), 1))
    downtime = np.zeros((len(live) // together, len(times)))
    finished = np.zeros_like(downtime)
    # An outage that began before time 0 is not counted.
    outages = np.full(len(live), -1 if failed and not since else 0)
    most_cycles = _MOST_CYCLES if model.stationary else 20 * position + 2000 + 20 * horizon / cycle
    last_position = position + most_cycles
    least_steps = _FIRST_STEPS
    while True:
        ends = clock + np.cumsum(up + down, axis=1)
        lost = down + np.minimum(up, early) if early else down
        fails = ends - lost
        within = fails < horizon
        counts = np.count_nonzero(within, axis=1)
        rows = (live // together).repeat(counts)
        _add_outages(downtime, finished, rows, fails[within], lost[within], times)
        outages[live] += counts - np.count_nonzero(fails < since, axis=1)
        going = ends[:, -1] < horizon
        live, clock, state = live[going], ends[going, -1:], pick(state, going)
        position += up.shape[1]
        if not len(live):
            return Outcome(downtime, outages, finished)
        if position > last_position:
            break
        expected = (horizon - np.median(clock)) / cycle
        steps = int(min(max(expected, least_steps), max(_BLOCK // len(live), 2)))
        least_steps = min(_STEP_GROWTH * least_steps, _BLOCK)
        layout = Layout(position + np.arange(steps), len(live), state, covariates)
        drawn = model.random(pick(params, live), layout, rng)
        up, down = times_of(drawn)
        state = drawn | {side: drawn[side][:, -1:] for side in _SIDES if side in drawn}
    _report_unfinished(model, len(live), len(outages))
    np.add.at(downtime, live // together, np.maximum(times - clock, 0))
    np.add.at(finished, live // together, np.where(times > clock, np.inf, 0))
    return Outcome(downtime, outages, finished)


def _report_unfinished(model: Process, unfinished: int, paths: int) -> None:
    """Raise, or under a trend warn, that some paths ran out of cycles before the period's end."""
    if model.stationary:
        raise DataError(f"The period holds over {_MOST_CYCLES:,} cycles. Ask for a shorter one.")
    if unfinished > _UNFINISHED_SHARE * paths:
        warn(
            TrendWarning(
                "In some draws the cycles shrink so fast that infinitely many fit in the period. "
                "The time after that was counted as down."
            )
        )


def times_of(drawn: Mapping[str, Array]) -> tuple[Array, Array]:
    """Return a simulation's up times and its repairs, which take no time if the model has none."""
    return drawn["up"], drawn["down"] if "down" in drawn else np.zeros_like(drawn["up"])


def _add_outages(
    downtime: Array, finished: Array, row: Array, fail: Array, length: Array, times: Array
) -> None:
    """Add outages, in place, to the running totals of downtime and of finished cycles.

    Both are shaped (rows, times). Each outage has its `row`, the moment `fail` at which it begins,
    and its `length`. It adds the part of it that lies before each time, and 1 once it is over.
    """
    shape = (len(downtime), len(times) + 1)
    over = np.searchsorted(times, fail + length)
    for sums, amounts in ((downtime, length), (finished, None)):
        ended = np.bincount(row * shape[1] + over, amounts, shape[0] * shape[1]).reshape(shape)
        sums += np.cumsum(ended[:, :-1], axis=1)
    while len(row):  # the few that are under way at a time, from the latest such time back
        running = np.flatnonzero((over > 0) & (fail < times[over - 1]))
        row, fail, over = row[running], fail[running], over[running] - 1
        np.add.at(downtime, (row, over), times[over] - fail)


def after(
    model: Process, params: Params, record: Cycles, times: Array, rng: np.random.Generator
) -> Outcome:
    """Return, for each draw, what one system does in the time after its record."""
    return follow(model, params, going_on(model, params, record, rng), times, rng)


def is_running(spells: Spells) -> bool:
    """Tell whether the last spell was still under way when the record ended."""
    return bool(spells.present[-1] and not spells.end_seen[-1] and not spells.censored[-1])


def going_on(model: Process, params: Params, record: Cycles, rng: np.random.Generator) -> Opening:
    """Return, for each draw, the cycle that is under way at the end of one system's record."""
    paths, up, down = count_draws(params), record.up, record.down
    running = is_running(up) or is_running(down) or (bool(up.complete[-1]) and not down.present[-1])
    done, covariates = record.size - running, pick(record.covariates, slice(-1, None))
    state = model.state(params, record.select(..., slice(done))) if done else {}

    def draw(rows: Array) -> dict[str, Array]:
        chosen = pick(params, rows)
        layout = Layout(np.array([done]), len(rows), pick(state, rows), covariates)
        # A system that was up for all of its window was met midway through that up time.
        unbroken = not done and is_running(up) and not up.start_seen[-1]
        midway = model.midway(chosen, len(rows), rng) if unbroken else None
        return midway or model.random(chosen, layout, rng)

    if not running:
        first = draw(np.arange(paths))
        return Opening(first["up"], first["down"], first, done, False, covariates)
    if is_running(up):
        first, ages = _outlasting(draw, paths, "up", float(up.length[-1]))
        return Opening(first["up"] - ages, first["down"], first, done, False, covariates)
    first, ages = _outlasting(draw, paths, "down", float(down.length[-1]))
    if up.complete[-1]:
        first["up"] = np.full((paths, 1), max(up.length[-1], record.resolution / 4))
    return Opening(0 * ages, first["down"] - ages, first, done, is_running(down), covariates)


def _outlasting(
    draw: Callable[[Array], dict[str, Array]], paths: int, side: str, age: float
) -> tuple[dict[str, Array], Array]:
    """Draw cycles whose "up" or "down" time exceeds the running spell's age, by rejection.

    Also returns each one's age, which is 0 where none was found.
    """
    first = draw(np.arange(paths))
    for attempt in range(12):
        short = np.flatnonzero(first[side] < age)
        if not len(short):
            break
        tries = short.repeat(max(min(4 << attempt, 2**17 // len(short)), 1))
        drawn = draw(tries)
        long = drawn[side][:, 0] >= age
        for name, values in drawn.items():
            first[name][tries[long]] = values[long]
    failed = first[side] < age
    if failed.mean() > 0.05:
        warn(
            SparseDataWarning(
                "The spell that is still running is far longer than the model expects. The "
                "forecast starts a new one in its place."
            )
        )
    return first, np.where(failed, 0.0, age)
