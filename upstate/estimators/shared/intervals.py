"""Intervals from influence series: the papers' Wald intervals, and Student's with a skew."""

from collections.abc import Callable

import numpy as np
from scipy import special

from upstate.data.arrays import Array
from upstate.data.record.cycles import Cycles
from upstate.data.results import Interval, tail_of
from upstate.errors import DataError, SparseDataWarning, warn
from upstate.estimators.shared import variance

LINKS: dict[str, tuple[Callable[[Array], Array], Callable[[Array], Array]]] = {
    "logit": (special.logit, special.expit),
    "log": (np.log, np.exp),
}

# Set by simulation over a range of processes; benchmarks/coverage.py checks them on others too.
_SKEW_GAIN = 1.2

_INDEPENDENT_GAIN = 0.5  # the share of the correction for skew that `independent_interval` takes


def normal_quantile(level: float) -> float:
    """Return the z of a two-sided interval at this level: 1.96 for 0.95."""
    return float(-special.ndtri(tail_of(level)))


def wald(estimate: Array, se: Array, level: float, most: float = 1.0) -> Interval:
    """Return the interval estimate ± z·se, with its limits held between 0 and `most`."""
    reach = normal_quantile(level) * se
    return Interval(
        estimate, np.clip(estimate - reach, 0, most), np.clip(estimate + reach, 0, most), se
    )


def check_block_length(method: str, block_length: int | None) -> None:
    """Raise if a block length is given with any method but the jackknife."""
    if block_length is not None and method != "jackknife":
        raise DataError("block_length applies to method='jackknife' only. Leave one of them out.")


def paper_interval(
    estimate: Array,
    influence: Array,
    cycles: Cycles,
    method: str,
    block_length: int | None,
    level: float,
    most: float = 1.0,
) -> Interval:
    """Return the Wald interval with the "jackknife" or the "iid" variance of the influences.

    Its limits are held between 0 and `most`. It warns if the interval has no width.
    """
    if method == "iid":
        se = np.sqrt(variance.independent(influence))
    else:
        se = np.sqrt(variance.moving_blocks(influence, cycles, block_length))
    if not np.all(se > 1e-13 * estimate):
        warn(
            SparseDataWarning(
                f"The data do not vary enough for the {method} interval, which has no width. "
                "Use method 'auto'."
            )
        )
    return wald(estimate, se, level, most)


def independent_interval(estimate: Array, influence: Array, level: float, scale: str) -> Interval:
    """Return Student's interval, corrected for skew, for cycles taken to be independent.

    `influence` is shaped (replicate, cycle). The interval is made on the "logit" or "log" `scale`.
    """
    n = influence.shape[-1]
    se = np.sqrt(variance.independent(influence) * n / max(n - 1, 1))
    return rescaled(
        estimate, *skewed_reach(se, max(n - 1, 1), influence, level, _INDEPENDENT_GAIN), scale
    )


def rescaled(estimate: Array, se: Array, below: Array, above: Array, scale: str) -> Interval:
    """Return the interval that reaches `below` and `above` the estimate on a transformed scale.

    The reaches are given on the plain scale, and carried to the "logit" or "log" `scale` by the
    delta method. The limits are NaN where `se` is next to zero.
    """
    slope = estimate * (1 - estimate) if scale == "logit" else estimate
    slope = np.where(se > 1e-10 * slope, slope, np.nan)
    link, back = LINKS[scale]
    centre = link(estimate)
    return Interval(estimate, back(centre - below / slope), back(centre + above / slope), se)


def skewed_reach(
    se: Array, freedom: Array | float, influence: Array, level: float, gain: Array | float
) -> tuple[Array, Array, Array]:
    """Return `se`, and how far the interval reaches below and above the estimate.

    The reach is Student's, lengthened on the side to which the largest influences pull. `gain`
    scales that lengthening.
    """
    squares = influence * influence
    skew = np.nan_to_num(np.einsum("...i,...i", squares, influence) / squares.sum(axis=-1) ** 1.5)
    # A skew correction grows with the quantile, as the Cornish–Fisher term does.
    pull = gain * _SKEW_GAIN * skew * normal_quantile(level) / normal_quantile(0.95)
    reach = se * -special.stdtrit(freedom, tail_of(level))
    return se, reach * np.exp(np.maximum(-pull, 0)), reach * np.exp(np.maximum(pull, 0))
