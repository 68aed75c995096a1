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
_SIDES = ("up", "down")


class Opening(NamedTuple):
    """The cycle that is under way at time 0."""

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
    downtime: Array
    """By each of the times, shaped (paths, times)."""
    outages: Array
    """The number that begin before the last time."""
    finished: Array
    """The cycles that are over by each of the times. It is infinite where they never fill it."""


def mean_cycle(p: Params) -> float:
    return float(np.median(p["mean_up"] + p.get("mean_down", 0)))


def follow(
    model: Process,
    p: Params,
    opening: Opening,
    times: Array,
    rng: np.random.Generator,
    together: int = 1,
    since: float = 0.0,
    early: float = 0.0,
) -> Outcome:
    """The downtime and the cycles are summed over each run of `together` paths.

    `times` must be in order. Outages that begin before `since` are not counted. Each is taken to
    begin so much `early`, but not before its cycle does.
    """
    up, down, state, position, failed, covariates = opening
    live, horizon, cycle = np.arange(len(up)), times.max(), mean_cycle(p)
    clock, total = np.zeros((len(live), 1)), np.zeros((len(live) // together, len(times)))
    finished = np.zeros_like(total)
    outages = np.full(len(live), -int(failed and not since))
    limit = position + (
        _MOST_CYCLES if model.stationary else 20 * position + 2000 + 20 * horizon / cycle
    )
    least = 3.0  # it grows, since the paths that are left are those with short cycles
    while True:
        ends = clock + np.cumsum(up + down, axis=1)
        lost = down + np.minimum(up, early) if early else down
        fails = ends - lost
        counts = np.count_nonzero(within := fails < horizon, axis=1)
        rows = (live // together).repeat(counts)
        _add_outages(total, finished, rows, fails[within], lost[within], times)
        outages[live] += counts - np.count_nonzero(fails < since, axis=1)
        going = ends[:, -1] < horizon
        live, clock, state = live[going], ends[going, -1:], pick(state, going)
        position += up.shape[1]
        if not len(live):
            return Outcome(total, outages, finished)
        if position > limit:
            break
        expected = (horizon - np.median(clock)) / cycle
        steps = int(min(max(expected, least), max(2**20 // len(live), 2)))
        least = min(1.7 * least, 2**20)
        layout = Layout(position + np.arange(steps), len(live), state, covariates)
        drawn = model.random(pick(p, live), layout, rng)
        up, down = times_of(drawn)
        state = drawn | {side: drawn[side][:, -1:] for side in _SIDES if side in drawn}
    if model.stationary:
        raise DataError(f"The period holds over {_MOST_CYCLES:,} cycles. Ask for a shorter one.")
    if len(live) > 0.001 * len(outages):
        warn(
            TrendWarning(
                "In some draws the cycles shrink so fast that infinitely many fit in the period. "
                "The time after that was counted as down."
            )
        )
    np.add.at(total, live // together, np.maximum(times - clock, 0))
    np.add.at(finished, live // together, np.where(times > clock, np.inf, 0))
    return Outcome(total, outages, finished)


def times_of(drawn: Mapping[str, Array]) -> tuple[Array, Array]:
    """The up times and the repairs, which take no time if the model has none."""
    return drawn["up"], drawn["down"] if "down" in drawn else np.zeros_like(drawn["up"])


def _add_outages(
    total: Array, finished: Array, row: Array, fail: Array, length: Array, times: Array
) -> None:
    """Add to each outage's rows how much of it lies before each time, and whether it is over."""
    shape = (len(total), len(times) + 1)
    over = np.searchsorted(times, fail + length)
    for sums, amounts in ((total, length), (finished, None)):
        ended = np.bincount(row * shape[1] + over, amounts, shape[0] * shape[1]).reshape(shape)
        sums += np.cumsum(ended[:, :-1], axis=1)
    while len(row):  # the few that are under way at a time, from the latest such time back
        running = np.flatnonzero((over > 0) & (fail < times[over - 1]))
        row, fail, over = row[running], fail[running], over[running] - 1
        np.add.at(total, (row, over), times[over] - fail)


def after(
    model: Process, p: Params, record: Cycles, times: Array, rng: np.random.Generator
) -> Outcome:
    """For each draw, what one system does in the time after its record."""
    return follow(model, p, going_on(model, p, record, rng), times, rng)


def is_running(spells: Spells) -> bool:
    """Whether the last spell was still under way when the record ended."""
    return bool(spells.present[-1] and not spells.end_seen[-1] and not spells.censored[-1])


def going_on(model: Process, p: Params, record: Cycles, rng: np.random.Generator) -> Opening:
    """For each draw, the cycle that is under way at the end of one system's record."""
    paths, up, down = count_draws(p), record.up, record.down
    running = is_running(up) or is_running(down) or (bool(up.complete[-1]) and not down.present[-1])
    done, covariates = record.size - running, pick(record.covariates, slice(-1, None))
    state = model.state(p, record.select(..., slice(done))) if done else {}

    def draw(rows: Array) -> dict[str, Array]:
        own = pick(p, rows)
        layout = Layout(np.array([done]), len(rows), pick(state, rows), covariates)
        # A system that was up for all of its window was met midway through that up time.
        unbroken = not done and is_running(up) and not up.start_seen[-1]
        return (unbroken and model.midway(own, len(rows), rng)) or model.random(own, layout, rng)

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
    """Cycles whose "up" or "down" time exceeds the age of the running spell, by rejection."""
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
