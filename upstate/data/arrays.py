"""The type of a NumPy array, and how ranges of places become one."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def spread(low: Array, high: Array) -> tuple[Array, Array]:
    """Every whole number from each `low` to below its `high`, and the place of that pair."""
    counts = np.maximum(high - low, 0)
    place = np.repeat(np.arange(len(low)), counts)
    return place, np.arange(len(place)) + np.repeat(low - np.cumsum(counts) + counts, counts)
