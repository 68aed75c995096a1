"""Follow simulated systems through time: transient availability, and downtime to come."""

from dataclasses import replace

import numpy as np
from scipy import special

from upstate.data.cycles import Array, Cycles
from upstate.errors import DataError, SparseDataWarning, TrendWarning, warn
from upstate.models.engine.model import Model
from upstate.models.engine.ops import Values
from upstate.models.engine.series import Plan
from upstate.renewal.grid import alike

_BUDGET = 2_000_000  # cycles simulated for each group of times
_SETTLED = 200  # cycles after which a stationary system has forgotten how it started
_MOST_CYCLES = 200_000


def pick(p: Values, index: Array | slice) -> Values:
    return {name: values[index] for name, values in p.items()}


def _mean_cycle(p: Values) -> float:
    return float(np.median(p["mean_up"] + p["mean_down"]))


def downtime_by(
    model: Model,
    p: Values,
    times: Array,
    rng: np.random.Generator,
    opening: tuple[Array, Array, Array, Array],
    position: int,
) -> Array:
    """Each path's time spent down by each of the times, shaped (times, paths).

    `opening` holds the first cycle's up and down times as they count from time 0, then in full.
    """
    up, down = opening[0][None], opening[1][None]
    last = opening[2], opening[3]
    live = np.arange(up.shape[1])
    clock, total = np.zeros(len(live)), np.zeros((len(times), len(live)))
    limit = position + (
        _MOST_CYCLES
        if model.stationary
        else 20 * position + 2000 + 20 * times.max() / _mean_cycle(p)
    )
    while True:
        ends = clock + np.cumsum(up + down, axis=0)
        for k, time in enumerate(times):
            if clock.min() < time:
                total[k, live] += np.clip(time - ends + down, 0, down).sum(axis=0)
        going = ends[-1] < times.max()
        live, clock, last = live[going], ends[-1, going], (last[0][going], last[1][going])
        position += len(up)
        if not len(live):
            return total
        if position > limit:
            break
        expected = (times.max() - np.median(clock)) / _mean_cycle(p)
        steps = int(min(max(expected, 2, position / 8), max(2**20 // len(live), 2)))
        up, down = model._draw(
            pick(p, live), Plan(position + np.arange(steps), len(live), last), rng
        )
        last = up[-1], down[-1]
    if model.stationary:
        raise DataError(f"The period holds over {_MOST_CYCLES:,} cycles. Ask for a shorter one.")
    if len(live) > 0.001 * total.shape[1]:
        warn(
            TrendWarning(
                "In some draws the cycles shrink so fast that infinitely many fit in the period. "
                "The time after that was counted as down."
            )
        )
    total[:, live] += np.maximum(times[:, None] - clock, 0)
    return total


def measure(
    model: Model, p: Values, name: str, at: Array, start: str, rng: np.random.Generator
) -> Array:
    """R(x), A(t) or average availability for each draw of the parameters: (points, draws)."""
    if name != "interval_reliability":
        return 1 - _time_down(model, p, at, start, name == "average_availability", rng)
    if not model.stationary:
        raise DataError(
            "A trending system has no limiting interval reliability. Use average_availability."
        )
    return model._excess(p, at) / (p["mean_up"] + p["mean_down"])


def _time_down(
    model: Model, p: Values, t: Array, start: str, average: bool, rng: np.random.Generator
) -> Array:
    """1 − A(t), or its mean over [0, t], for each draw of the parameters: (t, draws)."""
    draws = len(p["mean_up"])
    exact = model._time_down(p, t, start, average)
    if exact is not None:
        return np.broadcast_to(np.clip(exact, 0, 1), (len(t), draws))
    cycle = _mean_cycle(p)
    reach = np.minimum(t, _SETTLED * cycle) if model.stationary else t
    result = np.full((len(t), draws), float(start == "down"))
    for members in alike(np.where(reach > 0, np.maximum(reach, cycle), 0)):
        noisy = _simulated(model, p, reach[members], start, average, rng)
        result[members] = [_smoothed(row, p) for row in noisy]
    if model.stationary and np.any(reach < t):
        far, limit = reach < t, p["mean_down"] / (p["mean_up"] + p["mean_down"])
        result[far] = limit + average * (result[far] - limit) * (reach[far] / t[far])[:, None]
    return result


def _simulated(
    model: Model, p: Values, t: Array, start: str, average: bool, rng: np.random.Generator
) -> Array:
    draws, cycle = len(p["mean_up"]), _mean_cycle(p)
    each = max(int(_BUDGET / (3 + t.max() / cycle) / draws), 2)
    many = pick(p, np.arange(draws).repeat(each))
    up, down = (times[0] for times in model._draw(many, Plan(np.zeros(1, int), draws * each), rng))
    if average:
        begin, end = 0 * t, t
    else:
        # A(t) as its mean nearby: so near that it cannot bend, given how regular the cycles are.
        half = np.minimum(0.1 * t, 0.25 * np.std(up + down) * np.sqrt(np.maximum(t / cycle, 1)))
        begin, end = t - half, t + half
    edges, where = np.unique([begin, end], return_inverse=True)
    total = downtime_by(model, many, edges, rng, (up * (start == "up"), down, up, down), 0)
    total = total.reshape(len(edges), draws, each).mean(axis=-1)[where.reshape(2, -1)]
    return (total[1] - total[0]) / (end - begin)[:, None]


def _smoothed(noisy: Array, p: Values) -> Array:
    """Take the simulation's noise out of each draw's value, which would widen an interval.

    The value is a smooth function of the parameters, so a quadratic logistic regression on them
    lets each draw borrow the paths of all.
    """
    if len(noisy) < 100 or not 0 < noisy.mean() < 1:
        return noisy
    columns = np.array(
        [np.log(v) if k.startswith(("mean", "shape", "odds", "ratio")) else v for k, v in p.items()]
    )
    columns = np.vstack([columns, np.log(p["mean_down"] / p["mean_up"])])
    columns = columns[columns.std(axis=1) > 0]
    z = (columns - columns.mean(axis=1, keepdims=True)) / columns.std(axis=1, keepdims=True)
    z = np.clip(z, -5, 5)
    design = np.vstack([np.ones(len(noisy)), z[:-1], z**2, z[:-1] * z[-1]]).T
    fitted = np.full(len(noisy), special.logit(noisy.mean()))
    for _ in range(12):
        chance = np.clip(special.expit(fitted), 1e-12, 1 - 1e-12)
        root = np.sqrt(chance * (1 - chance))
        target = fitted + np.clip((noisy - chance) / root**2, -1e3, 1e3)
        solved = design @ np.linalg.lstsq(design * root[:, None], target * root, rcond=1e-9)[0]
        change = np.abs(solved - fitted).max()
        fitted += (solved - fitted) / max(change / 2, 1)
        if change < 1e-3:
            break
    return special.expit(fitted)


def downtime_after(
    model: Model, p: Values, cycles: Cycles, period: float, rng: np.random.Generator
) -> Array:
    """For each draw, the time that one system spends down in the period after its record."""
    paths, up, down = len(p["mean_up"]), cycles.up, cycles.down
    stopped = [
        bool(s.present[-1] and not s.end_seen[-1] and not s.censored[-1]) for s in (up, down)
    ]
    running = stopped[0] or stopped[1] or (bool(up.complete[-1]) and not down.present[-1])
    before = cycles.size - 1 - running
    known = before >= 0 and bool(up.complete[before] and down.complete[before])
    last = [
        np.full(paths, max(s.length[before], cycles.resolution / 4) if known else np.nan)
        for s in (up, down)
    ]
    plan = Plan(np.array([before + 1]), paths, (last[0], last[1]))
    if not running:
        whole = [times[0] for times in model._draw(p, plan, rng)]
        left = whole
    else:
        side = 0 if stopped[0] else 1
        age = float((up, down)[side].length[-1])
        whole, ages = _outlasting(model, p, plan, side, age, rng)
        left = [whole[0] - ages, whole[1]] if side == 0 else [0 * ages, whole[1] - ages]
        if side == 1 and up.complete[-1]:
            whole[0] = np.full(paths, max(up.length[-1], cycles.resolution / 4))
    opening = left[0], left[1], whole[0], whole[1]
    return downtime_by(model, p, np.array([period]), rng, opening, before + 1)[0]


def _outlasting(
    model: Model, p: Values, plan: Plan, side: int, age: float, rng: np.random.Generator
) -> tuple[list[Array], Array]:
    """Cycles whose up (0) or down (1) time exceeds the age of the running spell, by rejection."""
    assert plan.last is not None
    whole = np.array([times[0] for times in model._draw(p, plan, rng)])
    for attempt in range(12):
        short = np.flatnonzero(whole[side] < age)
        if not len(short):
            break
        tries = short.repeat(max(min(4 << attempt, 2**19 // len(short)), 1))
        again = replace(plan, paths=len(tries), last=(plan.last[0][tries], plan.last[1][tries]))
        drawn = np.array([times[0] for times in model._draw(pick(p, tries), again, rng)])
        long = drawn[side] >= age
        whole[:, tries[long]] = drawn[:, long]
    failed = whole[side] < age
    if failed.mean() > 0.05:
        warn(
            SparseDataWarning(
                "The spell that is still running is far longer than the model expects. The "
                "forecast starts a new one in its place."
            )
        )
    return list(whole), np.where(failed, 0.0, age)
