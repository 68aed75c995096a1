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


def of_counts(noisy: Array, p: Params, guide: Array) -> tuple[Array, float]:
    """As `of_shares`, with a `guide` to the log of the count. An infinite count stays so."""
    finite, smooth = np.isfinite(noisy), noisy.copy()
    unit = noisy[finite].max(initial=1) / _SMALL
    own = {name: values[finite] for name, values in p.items()}
    shares, noise = of_shares(noisy[finite] / unit, own, guide[finite])
    smooth[finite] = shares * unit
    return smooth, noise


def of_shares(noisy: Array, p: Params, guide: Array) -> tuple[Array, float]:
    """The smooth shares, and the noise's share of the regression's variance.

    `guide` is a rough value of each share's logit. What the regression finds beyond it is shrunk by
    the part that is still noise.
    """
    if len(noisy) < LEAST_DRAWS or not 0 < noisy.mean() < 1:
        return noisy, 0.0
    scaled = [np.log(v) if k.startswith(_ON_LOGS) else v for k, v in p.items()]
    columns = np.hstack([*scaled, guide]).T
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
