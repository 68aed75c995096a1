"""The default interval's reach on a short record of one system.

A few cycles cannot show a spectrum. They can show how much the times vary and whether neighbours
are alike, so the reach is Student's, stretched by those two:

    reach = t(n − 1) · se · exp(base + sparse/√n + (memory + 5.4/n)·r + tails·max(s, regular))

Here n is the number of outages, se the standard error for independent cycles, r the lag-1
correlation of the log times, and s the log of se over what exponential times would give.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from upstate.data.arrays import Array
from upstate.data.record.cycles import LEAST_OUTAGES
from upstate.data.results import tail_of

LONG = 75
"""From this many outages, nothing here has any weight."""


class Stretch(NamedTuple):
    """Holds the constants that stretch Student's reach on a short record.

    The module's docstring has the formula. They were set by simulation; see benchmarks/coverage.py.
    """

    base: float
    sparse: float
    memory: float
    tails: float
    regular: float
    lean: float
    """The upper reach is longer, and the lower shorter, by exp(lean/√n)."""


SHARE = Stretch(base=-0.1, sparse=1.85, memory=1.8, tails=0.47, regular=-1.5, lean=0.15)
MEAN = Stretch(base=-0.35, sparse=2.4, memory=1.25, tails=1.45, regular=0.13, lean=0.6)
_EARLY_MEMORY = 5.4
_HALF_TRUSTED = 10  # outages at which the covariance of up times and repairs counts for half
_CAP_FADES_FROM = 25  # outages, beyond which the cap on an interval's width is lifted by degrees
_CAPS = (2.7, 3.3)  # in exponential widths: at `LEAST_OUTAGES`, and at `_CAP_FADES_FROM`


def weight(outages: Array | int) -> Array:
    """Return the weight of the formula for short records, against that for long ones.

    It falls with the log of the number of outages, from 1 at `LEAST_OUTAGES` to 0 at `LONG`.
    """
    return np.log(LONG / np.clip(outages, LEAST_OUTAGES, LONG)) / np.log(LONG / LEAST_OUTAGES)


def fading(outages: Array, start: int) -> Array:
    """Return a weight that is 1 up to `start` outages, and then falls to 0 at `LONG` outages."""
    return np.minimum(weight(outages) / weight(start), 1)


def widest(outages: Array) -> Array:
    """Return the most that an interval may span, in widths of the one for exponential times.

    It grows with the number of outages, and is infinite from `LONG`.
    """
    cap = np.interp(outages, (LEAST_OUTAGES, _CAP_FADES_FROM), _CAPS)
    return cap / fading(outages, _CAP_FADES_FROM)


def by_outage(ends: Array, series: Sequence[Array]) -> list[Array]:
    """Sum each series from one outage to the next, giving arrays shaped (replicate, outage).

    The series are shaped (replicate, cycle), as is `ends`, which marks the cycles that end in an
    outage. Rows with fewer outages are padded with zeros.

    What follows the last outage joins what went before the first, so that the two pieces which a
    window cuts make one spell. A planned stop then divides nothing either.
    """
    if ends.all():
        return list(series)
    counts = np.maximum(ends.sum(axis=-1, keepdims=True), 1)
    rows, width = len(ends), int(counts.max())
    place = (np.cumsum(ends, axis=-1) - ends) % counts + width * np.arange(rows)[:, None]
    return [
        np.bincount(place.ravel(), values.ravel(), rows * width).reshape(rows, width)
        for values in series
    ]


def reach(
    parts: Sequence[Array],
    times: Sequence[Array],
    outages: Array,
    exponential_se: Array,
    stretch: Stretch,
    level: float,
) -> tuple[Array, Array]:
    """Return how far a short record's interval reaches below and above the estimate.

    It is Student's reach, stretched for few outages, for neighbours that are alike and for times
    that vary more than exponential ones.

    Args:
        parts: The influence of each series of times, by outage. Their sum is the estimate's.
        times: Those series, by outage.
        outages: How many places of each row are filled.
        exponential_se: The standard error if the times were independent and exponential.
        stretch: The constants for this kind of measure.
        level: The confidence level.
    """
    n = np.maximum(outages, 2)
    apart = sum(np.sum(part**2, axis=-1) for part in parts)
    together = np.sum(np.sum(parts, axis=0) ** 2, axis=-1)
    se = np.sqrt((n * together + _HALF_TRUSTED * apart) / (n + _HALF_TRUSTED) * n / (n - 1))
    alike = np.mean([_neighbours_alike(series, n) for series in times], axis=0)
    student = -special.stdtrit(np.arange(1, LONG), tail_of(level))[np.minimum(n, LONG) - 2]
    longer = np.exp(
        stretch.base
        + stretch.sparse / np.sqrt(n)
        + (stretch.memory + _EARLY_MEMORY / n) * alike
        + stretch.tails * np.maximum(np.log(se / exponential_se), stretch.regular)
    )
    even_reach = student * se * longer
    lean = np.exp(stretch.lean / np.sqrt(n))
    return even_reach / lean, even_reach * lean


def _neighbours_alike(times: Array, n: Array) -> Array:
    """Return each row's lag-1 correlation of the logs of its first `n` times.

    It is one less half of von Neumann's ratio, so over all orders of the times its mean is zero.
    """
    filled = np.arange(times.shape[-1]) < n[:, None]
    # The small offset lets times of zero in.
    logs = np.log(times * (n / times.sum(axis=-1))[:, None] + 1e-3) * filled
    spread = np.sum(filled * (logs - (logs.sum(axis=-1) / n)[:, None]) ** 2, axis=-1)
    steps = np.sum(filled[:, 1:] * np.diff(logs) ** 2, axis=-1)
    return np.where(spread > 1e-12, 1 - steps / (2 * spread), 0)
