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
    """The result of `Fit.prior_sensitivity`, for draws under these priors."""
    measure = "availability" if "availability" in posterior else "mean_up"
    values, tail = posterior[measure].values.ravel(), tail_of(level)
    order = np.argsort(values)
    logs = {k: _log_density(prior, posterior[k].values)[order] for k, prior in priors.items()}
    logs, values = {ALL: np.sum([*logs.values()], axis=0), **logs}, values[order]
    ends = [
        [_quantiles(values, (power - 1) * own, [0.5, tail, 1 - tail]) for power in POWERS]
        for own in logs.values()
    ]
    along = {"prior": list(logs), "power": list(POWERS)}
    result = labelled(
        Interval(*np.transpose(ends, (2, 0, 1))), along, measure, "power scaling", level
    )
    sensitivity = np.array([_sensitivity(values, own) for own in logs.values()])
    result["sensitivity"] = ("prior", sensitivity)
    result["sensitive"] = ("prior", sensitivity > SENSITIVE)
    return result


def doubt(model: str, found: xr.Dataset) -> PriorWarning | None:
    """The warning that a `table` calls for, if any."""
    if not found["sensitive"].sel(prior=ALL):
        return None
    each = found["sensitivity"].drop_sel(prior=ALL).to_series().nlargest(_NAMED)
    names = each.index[each >= each.max() / 2]
    what = found.attrs["measure"].replace("mean_up", "the mean up time")
    return PriorWarning(
        f"The interval of {model} for {what} depends on its priors, most of all those "
        f"of {series([*names])}. See fit.prior_sensitivity(), and give priors that you can defend."
    )


def _log_density(prior: Prior, draws: Array) -> Array:
    """For draws along chain and draw. A parameter that each system has is summed over them."""
    with np.errstate(all="ignore"):
        logs = prior.logp(draws).reshape(draws.shape[0] * draws.shape[1], -1).sum(axis=1)
    finite = np.isfinite(logs)  # a draw may lie on the very end of its range
    return np.where(finite, logs, np.median(logs[finite]) if finite.any() else 0)


def _quantiles(ordered: Array, log_weights: Array, shares: list[float]) -> Array:
    weights = special.softmax(log_weights)
    return np.interp(shares, np.cumsum(weights) - weights / 2, ordered)


def _sensitivity(ordered: Array, log_prior: Array) -> float:
    """How far the posterior moves for each doubling of the power, near a power of 1."""
    distances = []
    for power in (1 / _NUDGE, _NUDGE):
        weights = special.softmax((power - 1) * log_prior)
        upward, downward = _distance(ordered, weights), _distance(-ordered[::-1], weights[::-1])
        distances.append(max(upward, downward))
    return float(np.mean(distances) / np.log2(_NUDGE))


def _distance(ordered: Array, weights: Array) -> float:
    """The cumulative Jensen–Shannon distance from equal weights to these, between 0 and 1."""
    widths = np.diff(ordered)
    before, after = np.arange(1, len(ordered)) / len(ordered), np.cumsum(weights)[:-1]
    middle, most = (before + after) / 2, widths @ (before + after)
    divergence = widths @ (special.rel_entr(before, middle) + special.rel_entr(after, middle))
    return float(np.sqrt(max(divergence, 0) / np.log(2) / most)) if most > 0 else 0.0
