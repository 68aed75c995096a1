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
_LOGISTIC_SCALE = 0.8  # in widths. A scale's posterior has a long tail toward 0, to be reached
_MULTIPLIER = 30  # for 97 points, it gave the least error in the quantiles of 3 to 6 normals


def at_scores(priors: Sequence[Prior], scores: Array) -> Array:
    """The parameters that have these normal scores, along the last axis."""
    shares = special.ndtr(np.clip(scores, -_FARTHEST, _FARTHEST))
    return np.stack([prior.quantile(shares[..., k]) for k, prior in enumerate(priors)], axis=-1)


class Curves:
    """Parameters as functions of their normal scores, tabulated for a sampler that asks often."""

    def __init__(self, priors: Sequence[Prior], logged: int) -> None:
        """The parameter at the place `logged` is given as its log."""
        self.values = at_scores(priors, np.outer(_GRID, np.ones(len(priors))))
        self.values[:, logged] = np.log(np.maximum(self.values[:, logged], np.finfo(float).tiny))
        self.slopes = np.diff(self.values, axis=0) / np.diff(_GRID)[:, None]
        self.columns = np.arange(len(priors))

    def __call__(self, scores: Array) -> tuple[Array, Array]:
        """The values and their slopes. Past the table's ends they stay as they are there."""
        within = np.minimum(np.maximum(scores, _GRID[0]), _GRID[-2])
        row = _GRID.searchsorted(within, "right") - 1
        slopes = self.slopes[row, self.columns]
        values = self.values[row, self.columns] + slopes * (within - _GRID[row])
        return values, slopes * (within == scores)

    def scores(self, values: Array) -> Array:
        """The normal scores of the first few parameters."""
        return np.array([np.interp(x, self.values[:, k], _GRID) for k, x in enumerate(values)])


def draw_one(
    prior: Prior, log_likelihood: Callable[[Array], Array], size: int, rng: np.random.Generator
) -> Array:
    """Draws from the posterior of one parameter, by its distribution function on a fine grid."""
    values = at_scores([prior], _GRID[:, None])[:, 0]
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.nan_to_num(log_likelihood(values), nan=-np.inf) - _GRID**2 / 2
    weights = special.softmax(logs)
    shares = (rng.permutation(size) + rng.random(size)) / size
    return np.asarray(np.interp(shares, np.cumsum(weights) - weights / 2, values))


def find_peak(
    log_likelihood: Callable[[Array], float], size: int, move_to: Callable[[Array], None]
) -> tuple[Array, Array]:
    """The posterior's peak in normal scores, and its width along each axis.

    Each round fits a parabola across about one width, so it sees the shape and not a detail.
    `move_to` is told each round's centre, about which the likelihood may be approximated.
    """

    def height(scores: Array) -> float:
        return log_likelihood(scores) - float(scores @ scores) / 2

    centre, width = np.zeros(size), np.ones(size)
    for _ in range(_MOST_ROUNDS):
        move_to(centre)
        middle = height(centre)
        above, below = (
            np.array([height(centre + side * step) for step in np.diag(width)]) for side in (1, -1)
        )
        bend = np.maximum(2 * middle - above - below, width**2 / 2)
        move = np.clip((above - below) / (2 * bend), -1.5, 1.5)
        centre = np.clip(centre + move * width, -_FARTHEST, _FARTHEST)
        settled = np.all(np.abs(move) * np.sqrt(bend) < 0.8) and np.all(np.abs(np.log(bend)) < 1.5)
        # A steep slope far from the peak must not make the steps too short to reach it.
        width = np.where(np.abs(move) < 1.5, width / np.sqrt(np.clip(bend, 0.25, 9)), width)
        if settled:
            break
    move_to(centre)
    return centre, width


def spread_evenly(size: int, count: int, multiplier: int = _MULTIPLIER) -> Array:
    """A prime number of points in the unit cube: a Korobov lattice, with one at the centre."""
    steps = np.outer(np.arange(count), multiplier ** np.arange(size) % count)
    return np.asarray(((steps + count // 2) % count + 0.5) / count)


def points_around(centre: Array, width: Array, count: int) -> tuple[Array, Array]:
    """Normal scores about a peak, with logistic tails, and the log weight of each."""
    shares = spread_evenly(len(centre), count)
    scores = centre + _LOGISTIC_SCALE * width * special.logit(shares)
    return scores, -np.sum(scores**2 / 2 + np.log(shares * (1 - shares)), axis=1)
