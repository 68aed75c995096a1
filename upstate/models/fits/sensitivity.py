"""How far availability hangs on the priors, by power scaling.

A prior is raised to a power and the draws are weighed again, so nothing is refitted. See
Kallioinen and others, arXiv:2107.14054. The measure is that of ArviZ.
"""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from scipy import special

from upstate.data.arrays import Array
from upstate.data.phrases import series
from upstate.data.results import Interval, labelled, tail_of
from upstate.errors import PriorWarning
from upstate.probability.priors import Prior

ALL = "all"
POWERS = (0.8, 1.0, 1.25)
"""Powers farther from 1 would leave the tails to a few draws."""
SENSITIVE = 0.1
"""Doubling the power then moves an interval by about a tenth of its width. The paper's 0.05 is
passed by plain models of 50 cycles."""
_NUDGE = 1.01  # the power, and its inverse, at which the slope is taken
_NAMED = 3  # priors in a warning


def table(priors: Mapping[str, Prior], posterior: xr.Dataset, level: float) -> xr.Dataset:
    """Return how far availability's interval moves as each prior is raised to a power.

    This is the result of `Fit.prior_sensitivity`. It runs along `prior`, which is "all" and then
    each parameter, and along `power`. Without repairs it is for the mean up time.
    """
    measure = "availability" if "availability" in posterior else "mean_up"
    values, tail = posterior[measure].values.ravel(), tail_of(level)
    order = np.argsort(values)
    values = values[order]
    by_name = {
        name: _log_density(prior, posterior[name].values)[order] for name, prior in priors.items()
    }
    log_priors = {ALL: np.sum([*by_name.values()], axis=0), **by_name}
    shares, ends = [0.5, tail, 1 - tail], []
    for log_prior in log_priors.values():
        ends.append([_quantiles(values, (power - 1) * log_prior, shares) for power in POWERS])
    along = {"prior": list(log_priors), "power": list(POWERS)}
    result = labelled(
        Interval(*np.transpose(ends, (2, 0, 1))), along, measure, "power scaling", level
    )
    sensitivity = np.array([_sensitivity(values, log_prior) for log_prior in log_priors.values()])
    result["sensitivity"] = ("prior", sensitivity)
    result["sensitive"] = ("prior", sensitivity > SENSITIVE)
    return result


def doubt(model: str, result: xr.Dataset) -> PriorWarning | None:
    """Return a warning that names the most telling priors, or None if the result is not sensitive.

    `model` is the model's name, and `result` comes from `table`.
    """
    if not result["sensitive"].sel(prior=ALL):
        return None
    largest = result["sensitivity"].drop_sel(prior=ALL).to_series().nlargest(_NAMED)
    names = largest.index[largest >= largest.max() / 2]
    what = result.attrs["measure"].replace("mean_up", "the mean up time")
    return PriorWarning(
        f"The interval of {model} for {what} depends on its priors, most of all those "
        f"of {series([*names])}. See fit.prior_sensitivity(), and give priors that you can defend."
    )


def _log_density(prior: Prior, draws: Array) -> Array:
    """Return the log prior at each draw, as one vector, for draws along chain and draw.

    A parameter that each system has is summed over them. A value that is not finite is replaced by
    the median.
    """
    with np.errstate(all="ignore"):
        logs = prior.logp(draws).reshape(draws.shape[0] * draws.shape[1], -1).sum(axis=1)
    finite = np.isfinite(logs)  # a draw may lie on the very end of its range
    return np.where(finite, logs, np.median(logs[finite]) if finite.any() else 0)


def _quantiles(ordered: Array, log_weights: Array, shares: list[float]) -> Array:
    """Return the weighted quantiles of ascending values, at these shares."""
    weights = special.softmax(log_weights)
    return np.interp(shares, np.cumsum(weights) - weights / 2, ordered)


def _sensitivity(ordered: Array, log_prior: Array) -> float:
    """Return how far the posterior moves for each doubling of the prior's power, near 1.

    `ordered` has a quantity's draws in ascending order, and `log_prior` the log prior at each.
    """
    distances = []
    for power in (1 / _NUDGE, _NUDGE):
        weights = special.softmax((power - 1) * log_prior)
        upward, downward = _distance(ordered, weights), _distance(-ordered[::-1], weights[::-1])
        distances.append(max(upward, downward))
    return float(np.mean(distances) / np.log2(_NUDGE))


def _distance(ordered: Array, weights: Array) -> float:
    """Return the cumulative Jensen–Shannon distance, from 0 to 1, that these weights make.

    It is between the ascending draws `ordered` weighed equally, and weighed by `weights`.
    """
    widths = np.diff(ordered)
    before, after = np.arange(1, len(ordered)) / len(ordered), np.cumsum(weights)[:-1]
    middle, most = (before + after) / 2, widths @ (before + after)
    divergence = widths @ (special.rel_entr(before, middle) + special.rel_entr(after, middle))
    return float(np.sqrt(max(divergence, 0) / np.log(2) / most)) if most > 0 else 0.0
