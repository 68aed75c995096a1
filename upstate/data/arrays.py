"""The type of a NumPy array, and how ranges of places become one."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def spread(low: Array, high: Array) -> tuple[Array, Array]:
    """Expand each range from `low` to below `high` into its whole numbers, end to end.

    Return two arrays of one length: the index of each number's range, and the number. So low = [2,
    7] and high = [4, 8] give [0, 0, 1] and [2, 3, 7].
    """
    counts = np.maximum(high - low, 0)
    place = np.repeat(np.arange(len(low)), counts)
    shift = low - np.cumsum(counts) + counts  # from a place in the result to its number
    return place, np.arange(len(place)) + np.repeat(shift, counts)
