"""Transient measures of a system whose up and down laws are known."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from upstate.data.arrays import Array
from upstate.data.calendar.periods import check_times
from upstate.errors import DataError, choose
from upstate.renewal.equations import paper_uptime, solve_at
from upstate.renewal.grid import bin_law

_NODES = 2**17


def check_law(law: Any, name: str) -> float:
    """Return the mean of a frozen SciPy distribution, or of an array of equally likely times.

    Raise a `DataError` if a time can be negative, or the mean is not positive and finite.
    """
    if not hasattr(law, "sf"):
        law = check_times(law, name)
    elif not law.support()[0] >= 0:
        raise DataError(f"{name} must be a law of times, which are never negative.")
    if not 0 < law.mean() < np.inf:
        raise DataError(f"{name} must have a positive, finite mean; got {law.mean()}.")
    return float(law.mean())


class AlternatingLaw:
    """Give the measures of a system with independent up and down times of known laws.

    Args:
        up: The law of the up times: a frozen SciPy distribution, or an array of times.
        down: The law of the repair times.
    """

    def __init__(self, up: Any, down: Any) -> None:
        self.up, self.down = up, down
        self._means = check_law(up, "up"), check_law(down, "down")

    def limiting_availability(self) -> float:
        """Return the long-run availability, μX/(μX + μY)."""
        return self._means[0] / sum(self._means)

    def renewal_function(self, t: ArrayLike) -> Array:
        """Return M(t), the mean number of cycles finished by each time."""
        return np.maximum(self._solve(t, "cycles", "up", average=False), 0)

    def point_availability(self, t: ArrayLike, start: str = "up") -> Array:
        """Return A(t), for a system that begins an up time, or a repair, at time 0."""
        return 1 - np.clip(self._solve(t, "down", start, average=False), 0, 1)

    def average_availability(self, t: ArrayLike, start: str = "up", method: str = "exact") -> Array:
        """Return the mean of A over [0, t].

        `method="paper"` is Balakrishna and Mathew's (3) or (4).
        """
        choose("method", method, ("exact", "paper"))
        if method == "exact":
            return 1 - np.clip(self._solve(t, "down", start, average=True), 0, 1)
        choose("start", start, ("up", "down"))
        times = check_times(t, "t")
        mean_up, mean_down = np.array(self._means)
        cycles = self.renewal_function(times)
        uptime = paper_uptime(times, cycles, mean_up, mean_down, start).time_up
        return np.divide(
            uptime, times, out=np.full(len(times), float(start == "up")), where=times > 0
        )

    def _solve(self, t: ArrayLike, curve: str, start: str, average: bool) -> Array:
        """Return the "down" or "cycles" curve at each time or, with `average`, its mean so far."""
        choose("start", start, ("up", "down"))

        def on_grid(step: float) -> list[Array]:
            return [bin_law(law, step, _NODES)[None] for law in (self.up, self.down)]

        return solve_at(on_grid, _NODES, check_times(t, "t"), curve, start, average)[0]
