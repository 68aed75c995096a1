"""For each posterior draw of a geometric process: its failures, and the cost of replacing it."""

from typing import TYPE_CHECKING

import numpy as np

from upstate.data.cycles import Array
from upstate.models.engine.ops import ARRAYS, Values
from upstate.models.engine.paths import pick
from upstate.renewal.geometric import cycle_cost
from upstate.renewal.grid import Transform, alike, bin_survival, integral

if TYPE_CHECKING:
    from upstate.models.geometric import Geometric

_NODES = 256
_MOST_FAILURES = 3000
_NEGLIGIBLE = 1e-6


def mean_failures(model: "Geometric", p: Values, t: Array, shortest: float) -> Array:
    """n(t), or n^c(t), shaped (t, draws).

    It is infinite in a draw where the chance of endless failures by t is not negligible.
    """
    result = np.zeros((len(t), len(p["mean_up"])))
    for members in alike(t):
        result[members] = _count(model, p, t[members], shortest)
    return result


def _count(model: "Geometric", p: Values, t: Array, shortest: float) -> Array:
    margin, transform = model._margins[0], Transform(_NODES)
    step, draws = t.max() / (_NODES - 2), len(p["mean_up"])
    grid = step * np.arange(_NODES + 1)
    means = p["mean_up"] * model._scales(p, np.arange(_MOST_FAILURES))
    to_come = np.cumsum(means[::-1], axis=0)[::-1]
    live = np.arange(draws)
    arrival = np.tile(np.eye(1, _NODES), (draws, 1))
    total, endless = np.zeros((draws, _NODES)), np.zeros((draws, _NODES))
    for n, mean in enumerate(means):
        own = pick(p, live) | {"mean_up": mean[live]}
        # A gap under `shortest` stops the count, so below it the survival function is flat.
        area = -np.diff(margin.excess(own, np.maximum(grid, shortest)), axis=0).T / step
        kept = np.ones((len(live), 1))
        if shortest:
            log_x = np.log(shortest / own["mean_up"])
            kept[:, 0] = np.exp(margin.law.log_survival(ARRAYS, log_x, margin.shape(own)))
        gap = bin_survival(area + kept * np.clip((shortest - grid[:-1]) / step, 0, 1))
        gap[:, 0] -= 1 - kept[:, 0]
        arrival = transform.inverse(transform.forward(arrival) * transform.forward(gap))
        total[live] += arrival
        stuck = (to_come[n, live] < step / 4) & (shortest == 0) | (n == _MOST_FAILURES - 1)
        endless[live[stuck]] = arrival[stuck]
        going = ~stuck & (arrival.sum(axis=1) > _NEGLIGIBLE / 10)
        live, arrival = live[going], arrival[going]
        if not len(live):
            break
    at = np.tile(t / step + 0.5, (draws, 1))
    return np.where(integral(endless, at) > _NEGLIGIBLE, np.inf, integral(total, at)).T


def replacement_cost(
    model: "Geometric", p: Values, s: Array, replacement: float, failure: float
) -> Array:
    """C(s), shaped (s, draws)."""
    margin, costs = model._margins[0], []
    for threshold in s:
        cost, live = np.zeros(len(p["mean_up"])), np.arange(len(p["mean_up"]))
        for terms in (64, 512, 4096):
            own = pick(p, live)
            scales = model._scales(own, np.arange(terms))
            with np.errstate(divide="ignore", over="ignore"):
                log_x = np.log(threshold / own["mean_up"] / scales)
                survival = np.exp(margin.law.log_survival(ARRAYS, log_x, margin.shape(own)))
            spent, length = cycle_cost(survival.T, scales.T, own["mean_up"], replacement, failure)
            cost[live] = spent / length
            live = live[survival.prod(axis=0) * np.maximum(scales[-1], 1) > 1e-8]
            if not len(live):
                break
        costs.append(cost)
    return np.array(costs)
