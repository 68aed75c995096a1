"""Which periods differ from the rest by more than chance.

If no period is special, each incident falls in a given one with a chance equal to that period's
share of the time. The incidents keep their observed sizes, so one very long repair never makes a
period stand out: it had to fall somewhere. Both its downtime and its count of incidents are tested.
"""

import numpy as np
from scipy import special

from upstate.data.arrays import Array
from upstate.estimators.breakdowns.incidents import Stream, dispersion
from upstate.estimators.shared.default import FEW

_SIZES = 64  # classes of size, beyond which all smaller incidents share the last
_CLASSES_PER_LOG = 6  # classes in each factor of e
_LEAST_FREEDOM = 30  # degrees of freedom that the estimate of clustering is given
_HALVINGS = 36
_MOST_TILT = 20.0  # the bound on the asinh of the saddlepoint


def p_values(stream: Stream, parts: tuple[Array, Array, Array], observed: Array) -> Array:
    """Return each period's p-value for differing from the rest, in downtime or in incidents.

    It is two-sided, and allows for the number of periods by Bonferroni's bound.

    Args:
        stream: The record's incidents.
        parts: Their pieces: each one's incident, its period and its downtime.
        observed: The time observed in each period.
    """
    incident, place, amounts = (field[parts[2] > 0] for field in parts)
    periods, chance = len(observed), observed / observed.sum()
    if periods < 2 or not len(amounts):
        return np.ones(periods)
    by_test, above_mean = [], []
    for weights, whole in ((amounts, stream.down), (np.ones(len(amounts)), np.sign(stream.down))):
        weights = weights / weights.max()
        total = np.bincount(place, weights, periods)
        divergence, tail = _saddlepoint(total, chance, *_classes(weights))
        # A truly bad period would pass for clustering and hide itself, so the worst is left out.
        others = np.ones(len(whole), bool)
        excess = total > chance * total.sum()
        others[incident[place == np.argmax(divergence * excess)]] = False
        others |= others.sum() < 2 * FEW
        factor, freedom = dispersion(stream.wait[others], whole[others])
        # Clustered incidents count as fewer and larger ones, by a factor that is itself estimated.
        score = special.ndtri(tail) / np.sqrt(max(factor, 1))
        by_test.append(2 * special.stdtr(max(freedom, _LEAST_FREEDOM), score))
        above_mean.append(excess)
    by_downtime, by_count = by_test
    # Heavy tails hide a burst of failures from the first test. The count shows it, but must be
    # borne out by the downtime.
    by_count = np.where(
        above_mean[0] == above_mean[1], np.maximum(2 * periods * by_count, by_downtime / 2), 1
    )
    return np.minimum(np.minimum(2 * periods * by_downtime, by_count), 1)


def _classes(sizes: Array) -> tuple[Array, Array]:
    """Gather incidents of nearly one size. Return each class's mean size, and its count.

    The sizes are given as shares of the largest.
    """
    place = np.minimum(-_CLASSES_PER_LOG * np.log(sizes), _SIZES).astype(int)
    counts = np.bincount(place)
    return np.bincount(place, sizes)[counts > 0] / counts[counts > 0], counts[counts > 0]


def _saddlepoint(total: Array, chance: Array, sizes: Array, counts: Array) -> tuple[Array, Array]:
    """Return each period's divergence from its expected total, and its one-sided tail chance.

    There are `counts` incidents of each of the `sizes`, and each falls in a period with that
    period's `chance`. The divergence is Kullback and Leibler's. The tail is the saddlepoint
    approximation to the chance of a total as far out as `total`, on the same side.
    """
    odds = special.logit(chance)[:, None]
    low, high = np.full(len(total), -_MOST_TILT), np.full(len(total), _MOST_TILT)
    for _ in range(_HALVINGS):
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
    return divergence, np.minimum(np.minimum(approximate, np.exp(-divergence)), 0.5)
