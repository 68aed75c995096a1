"""Integrate over a few parameters with no random numbers, under any priors.

Each parameter is taken as its normal score under its prior, which makes every prior a standard
normal.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from upstate.data.arrays import Array
from upstate.probability.priors import Prior

_FARTHEST = 8.0  # normal scores, beyond which a prior's quantiles lose their digits
_GRID = np.linspace(-_FARTHEST, _FARTHEST, 4001)
_MOST_ROUNDS = 12
_MOST_MOVE = 1.5  # widths, in one round
_LOGISTIC_SCALE = 0.8  # in widths. A scale's posterior has a long tail toward 0, to be reached
_MULTIPLIER = 30  # for 97 points, it gave the least error in the quantiles of 3 to 6 normals


def at_scores(priors: Sequence[Prior], scores: Array) -> Array:
    """Return the parameters whose quantiles under their priors are those of these normal scores.

    The last axis of `scores`, and of the result, has an entry for each prior.
    """
    shares = special.ndtr(np.clip(scores, -_FARTHEST, _FARTHEST))
    return np.stack([prior.quantile(shares[..., k]) for k, prior in enumerate(priors)], axis=-1)


class Curves:
    """Tabulate parameters as functions of their normal scores, for a sampler that asks often."""

    def __init__(self, priors: Sequence[Prior], logged: int) -> None:
        """Build the table. The parameter at the place `logged` is given as its log."""
        self.values = at_scores(priors, np.outer(_GRID, np.ones(len(priors))))
        self.values[:, logged] = np.log(np.maximum(self.values[:, logged], np.finfo(float).tiny))
        self.slopes = np.diff(self.values, axis=0) / np.diff(_GRID)[:, None]
        self.columns = np.arange(len(priors))

    def __call__(self, scores: Array) -> tuple[Array, Array]:
        """Return the values and their slopes. Past the table's ends they stay as they are there."""
        within = np.minimum(np.maximum(scores, _GRID[0]), _GRID[-2])
        row = _GRID.searchsorted(within, "right") - 1
        slopes = self.slopes[row, self.columns]
        values = self.values[row, self.columns] + slopes * (within - _GRID[row])
        return values, slopes * (within == scores)

    def scores(self, values: Array) -> Array:
        """Return the normal scores of the first few parameters, from their values."""
        return np.array([np.interp(x, self.values[:, k], _GRID) for k, x in enumerate(values)])


def draw_one(
    prior: Prior, log_likelihood: Callable[[Array], Array], size: int, rng: np.random.Generator
) -> Array:
    """Return `size` stratified draws from the posterior of a single parameter.

    They come from its distribution function, worked out on a fine grid of the prior's quantiles.
    """
    values = at_scores([prior], _GRID[:, None])[:, 0]
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.nan_to_num(log_likelihood(values), nan=-np.inf) - _GRID**2 / 2
    weights = special.softmax(logs)
    shares = (rng.permutation(size) + rng.random(size)) / size
    return np.asarray(np.interp(shares, np.cumsum(weights) - weights / 2, values))


def find_peak(
    log_likelihood: Callable[[Array], float], size: int, move_to: Callable[[Array], None]
) -> tuple[Array, Array]:
    """Return the posterior's peak in `size` normal scores, and its width along each axis.

    Each round fits a parabola across about one width, so it sees the shape and not a detail.
    `move_to` is told each round's centre, about which the likelihood may be approximated.
    """

    def height(scores: Array) -> float:
        """Return the log posterior, up to a constant, under standard normal priors."""
        return log_likelihood(scores) - float(scores @ scores) / 2

    centre, width = np.zeros(size), np.ones(size)
    for _ in range(_MOST_ROUNDS):
        move_to(centre)
        at_centre = height(centre)
        above = np.array([height(centre + step) for step in np.diag(width)])
        below = np.array([height(centre - step) for step in np.diag(width)])
        bend = np.maximum(2 * at_centre - above - below, width**2 / 2)
        move = np.clip((above - below) / (2 * bend), -_MOST_MOVE, _MOST_MOVE)
        centre = np.clip(centre + move * width, -_FARTHEST, _FARTHEST)
        settled = np.all(np.abs(move) * np.sqrt(bend) < 0.8) and np.all(np.abs(np.log(bend)) < 1.5)
        # A steep slope far from the peak must not make the steps too short to reach it.
        rescaled = width / np.sqrt(np.clip(bend, 0.25, 9))
        width = np.where(np.abs(move) < _MOST_MOVE, rescaled, width)
        if settled:
            break
    move_to(centre)
    return centre, width


def spread_evenly(size: int, count: int, multiplier: int = _MULTIPLIER) -> Array:
    """Return `count` evenly spread points in the unit cube, shaped (count, size).

    They are a Korobov lattice with one point at the centre. `count` should be prime.
    """
    steps = np.outer(np.arange(count), multiplier ** np.arange(size) % count)
    return np.asarray(((steps + count // 2) % count + 0.5) / count)


def points_around(centre: Array, width: Array, count: int) -> tuple[Array, Array]:
    """Return `count` points of normal scores about a peak, and the log weight of each.

    They are shaped (count, parameters), and spread with logistic tails. A weight is the standard
    normal prior over that logistic density, up to a constant.
    """
    shares = spread_evenly(len(centre), count)
    scores = centre + _LOGISTIC_SCALE * width * special.logit(shares)
    return scores, -np.sum(scores**2 / 2 + np.log(shares * (1 - shares)), axis=1)
