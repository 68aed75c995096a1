"""Which periods differ from the rest by more than chance.

If no period is special, each incident falls in a given one with a chance equal to that period's
share of the time. The incidents keep their observed sizes, so one very long repair never makes a
period stand out: it had to fall somewhere.
"""

import numpy as np
from scipy import special

from upstate.data.cycles import Array

_SIZES = 64


def p_values(
    down: Array, observed: Array, amounts: Array, dispersion: float, freedom: float
) -> Array:
    """For each period, the two-sided p-value times the number of periods (Bonferroni's bound)."""
    amounts = amounts[amounts > 0]
    if len(down) < 2 or not len(amounts):
        return np.ones(len(down))
    sizes, counts = _classes(amounts / amounts.max())
    # Clustered incidents count as fewer and larger ones.
    dispersion = max(dispersion, 1)
    tail = _tail(
        down / amounts.max() / dispersion, observed / observed.sum(), sizes, counts / dispersion
    )
    # The dispersion is itself an estimate.
    tail = special.stdtr(max(freedom, 30), special.ndtri(tail))
    return np.minimum(2 * tail * len(down), 1)


def _classes(amounts: Array) -> tuple[Array, Array]:
    """Incidents of nearly one size taken together: each class's mean size, and its count."""
    place = np.minimum(-6 * np.log(amounts), _SIZES).astype(int)
    counts = np.bincount(place)
    return np.bincount(place, amounts)[counts > 0] / counts[counts > 0], counts[counts > 0]


def _tail(total: Array, chance: Array, sizes: Array, counts: Array) -> Array:
    """The chance of a total this far from its mean on the same side, by the saddlepoint."""
    odds = special.logit(chance)[:, None]
    low, high = np.full(len(total), -20.0), np.full(len(total), 20.0)
    for _ in range(36):
        middle = (low + high) / 2
        short = special.expit(odds + np.sinh(middle)[:, None] * sizes) @ (counts * sizes) < total
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    tilt = np.sinh((low + high) / 2)
    tilted = special.expit(odds + tilt[:, None] * sizes)
    share = chance[:, None]
    divergence = (
        special.rel_entr(tilted, share) + special.rel_entr(1 - tilted, 1 - share)
    ) @ counts
    root = np.sqrt(2 * np.maximum(divergence, 0))
    wald = np.abs(tilt) * np.sqrt((tilted * (1 - tilted)) @ (counts * sizes**2))
    corrected = np.fmin(root + np.log(wald / root) / root, root)
    # The approximation fails where the total is all or nothing. Chernoff's bound is exact there.
    empty_or_full = (total <= 0) | (total >= (1 - 1e-9) * (counts @ sizes))
    approximate = np.where(empty_or_full, 1, special.ndtr(-corrected))
    return np.minimum(np.minimum(approximate, np.exp(-divergence)), 0.5)
