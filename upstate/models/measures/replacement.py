"""The measures of a geometric process: its failures, and the cost of replacing it."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from upstate.data.arrays import Array
from upstate.data.calendar.periods import check_times
from upstate.errors import TrendWarning, warn
from upstate.models.fits.fit import Fit
from upstate.probability.arrays import Params, count_draws, pick
from upstate.renewal.geometric import check_costs, cycle_cost
from upstate.renewal.grid import Transform, alike, bin_survival, integral

_DRAWS = 400
_NODES = 256
_MOST_FAILURES = 3000
_NEGLIGIBLE = 1e-6


def mean_failures(fit: Fit, t: ArrayLike, level: float, shortest: float) -> xr.Dataset:
    times, least, p = check_times(t, "t"), check_times(shortest, "shortest")[0], fit.params(_DRAWS)
    draws = np.zeros((len(times), count_draws(p)))
    for members in alike(times):
        draws[members] = _count(fit.model, p, times[members], least).T
    if (share := np.isinf(draws).mean(axis=1).max()) > (1 - level) / 2:
        warn(
            TrendWarning(
                f"In {share:.0%} of draws the up times shrink so fast that the mean number of "
                "failures is infinite. Give `shortest` for a count that is always finite."
            )
        )
    return fit.summarise(draws, "mean_failures", level, t=times)


def _count(model: Any, p: Params, t: Array, shortest: float) -> Array:
    """n(t), or n^c(t). It is infinite where the chance of endless failures is not negligible."""
    margin, transform = model.margins[0], Transform(_NODES)
    step, draws = t.max() / (_NODES - 2), count_draws(p)
    grid = step * np.arange(_NODES + 1)
    means = p["mean_up"] * model.scales(p, np.arange(_MOST_FAILURES))
    to_come = np.cumsum(means[:, ::-1], axis=1)[:, ::-1]
    live = np.arange(draws)
    arrival = np.tile(np.eye(1, _NODES), (draws, 1))
    total, endless = np.zeros((draws, _NODES)), np.zeros((draws, _NODES))
    for n in range(_MOST_FAILURES):
        own = pick(p, live) | {"mean_up": means[live, n, None]}
        # A gap under `shortest` stops the count, so below it the survival function is flat.
        area = -np.diff(margin.excess(own, np.maximum(grid, shortest))) / step
        kept = np.ones((len(live), 1))
        if shortest:
            log_x = np.log(shortest / own["mean_up"])
            kept = np.exp(margin.law.log_survival(log_x, margin.shape(own)))
        gap = bin_survival(area + kept * np.clip((shortest - grid[:-1]) / step, 0, 1))
        gap[:, 0] -= 1 - kept[:, 0]
        arrival = transform.inverse(transform.forward(arrival) * transform.forward(gap))
        total[live] += arrival
        stuck = (to_come[live, n] < step / 4) & (shortest == 0) | (n == _MOST_FAILURES - 1)
        endless[live[stuck]] = arrival[stuck]
        going = ~stuck & (arrival.sum(axis=1) > _NEGLIGIBLE / 10)
        live, arrival = live[going], arrival[going]
        if not len(live):
            break
    at = np.tile(t / step + 0.5, (draws, 1))
    return np.where(integral(endless, at) > _NEGLIGIBLE, np.inf, integral(total, at))


def replacement_policy(
    fit: Fit, replacement: float, failure: float, s: ArrayLike | None, level: float
) -> xr.Dataset:
    check_costs(replacement, failure)
    p = fit.params(_DRAWS)
    thresholds = (
        np.median(p["mean_up"]) * np.geomspace(1e-3, 3, 80) if s is None else check_times(s, "s")
    )
    costs = np.array([_cost(fit.model, p, each, replacement, failure) for each in thresholds])
    expected, wearing = costs.mean(axis=1), float((fit.posterior["ratio_up"] < 1).mean())
    if wearing < 0.8:
        warn(
            TrendWarning(
                f"The chance of wear is only {wearing:.0%}. Without wear, replacing gains nothing."
            )
        )
    return fit.summarise(costs, "replacement_cost", level, s=thresholds).assign(
        expected=("s", expected),
        best=thresholds[expected.argmin()],
        best_cost=expected.min(),
        wear_probability=wearing,
    )


def _cost(model: Any, p: Params, threshold: float, replacement: float, failure: float) -> Array:
    """C(s) for each draw."""
    margin, cost, live = model.margins[0], np.zeros(count_draws(p)), np.arange(count_draws(p))
    for terms in (64, 512, 4096):
        own = pick(p, live)
        scales = model.scales(own, np.arange(terms))
        with np.errstate(divide="ignore", over="ignore"):
            log_x = np.log(threshold / own["mean_up"] / scales)
            survival = np.exp(margin.law.log_survival(log_x, margin.shape(own)))
        spent, length = cycle_cost(survival, scales, own["mean_up"][:, 0], replacement, failure)
        cost[live] = spent / length
        live = live[survival.prod(axis=1) * np.maximum(scales[:, -1], 1) > 1e-8]
        if not len(live):
            break
    return cost
