"""Take a simulation's noise out of each draw's value, which would otherwise widen an interval.

The value is a smooth function of the parameters, so a quadratic logistic regression on them lets
each draw borrow the paths of all.
"""

import numpy as np
from scipy import special

from upstate.data.arrays import Array
from upstate.probability.arrays import Params

LEAST_DRAWS = 100  # for a regression
_ON_LOGS = ("mean", "shape", "odds", "ratio", "change", "stay", "spread", "swing")
_SMALL = 1e-3  # a share below which the logit is as good as the log
_MOST_ITERATIONS = 12


def of_counts(noisy: Array, params: Params, guide: Array) -> tuple[Array, float]:
    """Smooth each draw's simulated count by a regression on that draw's parameters.

    Returns the smooth counts, and the noise's share of the regression's variance. `guide` is a
    rough value of each count's log. An infinite count stays so.
    """
    finite, smooth = np.isfinite(noisy), noisy.copy()
    unit = noisy[finite].max(initial=1) / _SMALL
    finite_params = {name: values[finite] for name, values in params.items()}
    shares, noise = of_shares(noisy[finite] / unit, finite_params, guide[finite])
    smooth[finite] = shares * unit
    return smooth, noise


def of_shares(noisy: Array, params: Params, guide: Array) -> tuple[Array, float]:
    """Smooth each draw's simulated share by a logistic regression on that draw's parameters.

    Returns the smooth shares, and the noise's share of the regression's variance. `guide` is a
    rough value of each share's logit. What the regression finds beyond it is shrunk by the part
    that is still noise. With too few draws the shares are returned as they are.
    """
    if len(noisy) < LEAST_DRAWS or not 0 < noisy.mean() < 1:
        return noisy, 0.0
    z = _standardised(params, guide)
    design = np.vstack([np.ones(len(noisy)), z[:-1], z**2, z[:-1] * z[-1]]).T
    logits, root_weight, residuals = _logistic_regression(noisy, design)
    by_guide = np.column_stack([design[:, 0], z[-1]])
    coefficients = np.linalg.lstsq(by_guide * root_weight[:, None], logits * root_weight)[0]
    beyond_guide = logits - by_guide @ coefficients
    terms = design.shape[1] - 2
    noise = np.sum(residuals**2) * terms / max(len(noisy) - terms, 1)
    noise_share = noise / max(np.sum(((logits - logits.mean()) * root_weight) ** 2), 1e-300)
    signal = 1 - noise / max(np.sum((beyond_guide * root_weight) ** 2), noise, 1e-300)
    smooth = special.expit(logits - (1 - np.sqrt(signal)) * beyond_guide)
    return np.minimum(smooth * noisy.mean() / smooth.mean(), 1), noise_share


def _standardised(params: Params, guide: Array) -> Array:
    """Return z scores of the parameters that vary, and last of the guide: (variables, draws)."""
    scaled = [np.log(v) if name.startswith(_ON_LOGS) else v for name, v in params.items()]
    rows = np.hstack([*scaled, guide]).T
    rows = rows[rows.std(axis=1) > 0]
    z = (rows - rows.mean(axis=1, keepdims=True)) / rows.std(axis=1, keepdims=True)
    return np.clip(z, -5, 5)


def _logistic_regression(shares: Array, design: Array) -> tuple[Array, Array, Array]:
    """Fit the shares by reweighted least squares.

    Returns the fitted logits, the square roots of the weights, and the Pearson residuals.
    """
    logits = np.full(len(shares), special.logit(shares.mean()))
    for _ in range(_MOST_ITERATIONS):
        chance = np.clip(special.expit(logits), 1e-12, 1 - 1e-12)
        root_weight = np.sqrt(chance * (1 - chance))
        target = logits + np.clip((shares - chance) / root_weight**2, -1e3, 1e3)
        weighted = design.T * root_weight**2
        normal = weighted @ design
        normal[np.diag_indices_from(normal)] *= 1 + 1e-10  # the columns may repeat each other
        solved = design @ np.linalg.solve(normal, weighted @ target)
        change = np.abs(solved - logits).max()
        logits += (solved - logits) / max(change / 2, 1)
        if change < 1e-3:
            break
    return logits, root_weight, (shares - chance) / root_weight
