"""R(x), A(t) and average availability for each draw of a model's parameters."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import special

from upstate.data.arrays import Array
from upstate.data.record.cycles import Cycles
from upstate.errors import DataError
from upstate.models.base.protocol import Process
from upstate.models.simulation import paths
from upstate.probability.arrays import Params, count_draws, pick
from upstate.probability.layout import Layout
from upstate.renewal.grid import alike

_BUDGET = 2_000_000  # cycles simulated for each group of times
_LEAST_DRAWS = 100  # for a regression
_SETTLED = 200  # cycles after which a stationary system has forgotten how it started
_ON_LOGS = ("mean", "shape", "odds", "ratio", "change", "stay", "spread", "swing")


def measure(
    model: Process,
    p: Params,
    record: Cycles,
    name: str,
    at: Array,
    start: str,
    rng: np.random.Generator,
) -> Array:
    """Shaped (draws, points)."""
    up, down = (model.mean_time(p, record, side) for side in ("up", "down"))
    if name != "interval_reliability":
        average = name == "average_availability"
        return 1 - _unavailability(model, p, down / (up + down), at, start, average, rng)
    if not model.stationary:
        raise DataError(
            "A trending system has no limiting interval reliability. Use average_availability."
        )
    return model.excess(p, at) / (up + down)


def _unavailability(
    model: Process,
    p: Params,
    limit: Array,
    t: Array,
    start: str,
    average: bool,
    rng: np.random.Generator,
) -> Array:
    """1 − A(t), or its mean over [0, t]."""
    size = (count_draws(p), len(t))
    exact = model.unavailability(p, t, start, average)
    if exact is not None:
        return np.broadcast_to(np.clip(exact, 0, 1), size)
    cycle = paths.mean_cycle(p)
    reach = np.minimum(t, _SETTLED * cycle) if model.stationary else t
    result = np.full(size, float(start == "down"))
    for members in alike(np.where(reach > 0, np.maximum(reach, cycle), 0)):
        result[:, members] = _found(
            partial(_simulated, model, p, reach[members], start, average, rng), p
        )
    if model.stationary and np.any(reach < t):
        far = reach < t
        result[:, far] = limit + average * (result[:, far] - limit) * (reach[far] / t[far])
    return result


def _found(simulate: Callable[[float], Array], p: Params) -> Array:
    """A few hundred draws get a part of the budget, and more only if much noise is left."""
    draws = count_draws(p)
    budget = _BUDGET * (min(draws / 1000, 1) ** 2 if draws >= _LEAST_DRAWS else 1)
    noisy = simulate(budget)
    values, noise = zip(*(_smoothed(column, p) for column in noisy.T), strict=True)
    if np.median(noise) > 0.3 and (more := min(_BUDGET - budget, 5 * budget)):
        noisy += (simulate(more) - noisy) * more / (more + budget)
        values, _ = zip(*(_smoothed(column, p) for column in noisy.T), strict=True)
    return np.column_stack(values)


def _simulated(
    model: Process,
    p: Params,
    t: Array,
    start: str,
    average: bool,
    rng: np.random.Generator,
    budget: float,
) -> Array:
    draws, cycle = count_draws(p), paths.mean_cycle(p)
    each = max(int(budget / (3 + t.max() / cycle) / draws), 2)
    many = pick(p, np.arange(draws).repeat(each))
    first = model.random(many, Layout(np.zeros(1, int), draws * each), rng)
    up, down = first["up"], first["down"]
    if average:
        begin, end = 0 * t, t
    else:
        # A(t) as its mean nearby: so near that it cannot bend, given how regular the cycles are.
        half = np.minimum(0.1 * t, 0.25 * np.std(up + down) * np.sqrt(np.maximum(t / cycle, 1)))
        begin, end = t - half, t + half
    edges, where = np.unique([begin, end], return_inverse=True)
    opening = paths.Opening(up * (start == "up"), down, first, 0)
    total = paths.follow(model, many, opening, edges, rng, together=each).downtime
    early, late = (total.T / each)[where.reshape(2, -1)]
    return (late - early).T / (end - begin)


def _smoothed(noisy: Array, p: Params) -> tuple[Array, float]:
    """Take the simulation's noise out of each draw's value, which would widen an interval.

    The value is a smooth function of the parameters, so a quadratic logistic regression on them
    lets each draw borrow the paths of all. What it finds beyond the long-run odds is then shrunk
    by the share that is still noise. Also returns the noise's share of the regression's variance.
    """
    if len(noisy) < _LEAST_DRAWS or not 0 < noisy.mean() < 1:
        return noisy, 0.0
    scaled = [np.log(v) if k.startswith(_ON_LOGS) else v for k, v in p.items()]
    columns = np.hstack([*scaled, np.log(p["mean_down"] / p["mean_up"])]).T
    columns = columns[columns.std(axis=1) > 0]
    z = (columns - columns.mean(axis=1, keepdims=True)) / columns.std(axis=1, keepdims=True)
    z = np.clip(z, -5, 5)
    design = np.vstack([np.ones(len(noisy)), z[:-1], z**2, z[:-1] * z[-1]]).T
    fitted = np.full(len(noisy), special.logit(noisy.mean()))
    for _ in range(12):
        chance = np.clip(special.expit(fitted), 1e-12, 1 - 1e-12)
        root = np.sqrt(chance * (1 - chance))
        target = fitted + np.clip((noisy - chance) / root**2, -1e3, 1e3)
        weighted = design.T * root**2
        normal = weighted @ design
        normal[np.diag_indices_from(normal)] *= 1 + 1e-10  # the columns may repeat each other
        solved = design @ np.linalg.solve(normal, weighted @ target)
        change = np.abs(solved - fitted).max()
        fitted += (solved - fitted) / max(change / 2, 1)
        if change < 1e-3:
            break
    plain = np.column_stack([design[:, 0], z[-1]])
    beyond = fitted - plain @ np.linalg.lstsq(plain * root[:, None], fitted * root)[0]
    terms, errors = design.shape[1] - 2, (noisy - chance) / root
    noise = np.sum(errors**2) * terms / max(len(noisy) - terms, 1)
    share = noise / max(np.sum(((fitted - fitted.mean()) * root) ** 2), 1e-300)
    signal = 1 - noise / max(np.sum((beyond * root) ** 2), noise, 1e-300)
    smooth = special.expit(fitted - (1 - np.sqrt(signal)) * beyond)
    return np.minimum(smooth * noisy.mean() / smooth.mean(), 1), share
