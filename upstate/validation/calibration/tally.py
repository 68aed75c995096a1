"""Running sums from which a study's figures come, so that memory does not grow with it."""

import numpy as np

from upstate.data.arrays import Array

SUMS = 9
KEPT = 200
"""The number of replicates whose intervals are kept, for the zip plot."""


def sums(answers: Array, truth: Array, levels: tuple[float, ...]) -> Array:
    """Return the sums over replicates from which `figures` works, shaped (9, levels, points).

    `answers` is shaped (replicates, levels, points, 3), with the estimate and its limits last, and
    `truth` is (replicates, points). The sums are of intervals given, misses above, misses below,
    width, error, squared error, interval score, failures and the truth.
    """
    estimate, lower, upper = np.moveaxis(answers, -1, 0)
    truth = truth[:, None, :]
    has_interval = lower <= upper
    with np.errstate(invalid="ignore"):
        missed_by = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
        score = upper - lower + 2 / (1 - np.array(levels))[:, None] * missed_by
        error = estimate - truth
        terms = (1, lower > truth, upper < truth, upper - lower, error, error**2, score)
    totals = [np.where(has_interval, term, 0).sum(axis=0) for term in terms]
    return np.array(
        [
            *totals,
            (~has_interval).sum(axis=0),
            np.broadcast_to(truth, has_interval.shape).sum(axis=0),
        ]
    )


def figures(totals: Array) -> dict[str, Array]:
    """Turn the running totals of `sums` into coverage, width, bias and the like, by name.

    Replicates that gave no interval count only in `failed` and `truth`.
    """
    given, above, below, width, error, square, score, failed, truth = totals
    with np.errstate(divide="ignore", invalid="ignore"):
        coverage = 1 - (above + below) / given
        return {
            "coverage": coverage,
            "coverage_se": np.sqrt(coverage * (1 - coverage) / given),
            "miss_above": above / given,
            "miss_below": below / given,
            "width": width / given,
            "bias": error / given,
            "rmse": np.sqrt(square / given),
            "interval_score": score / given,
            "failed": failed.astype(int),
            "truth": truth / (given + failed),
        }
