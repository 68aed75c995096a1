"""The alternating renewal equations on a grid, with their derivatives."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from upstate.data.arrays import Array
from upstate.renewal.grid import Transform, alike, integral


class Alternating:
    """Solve the renewal equations for independent up and down times, given as mass on one grid.

    With X(z) and Y(z) their generating functions, cycles begin at 1/(1 − XY). Each curve is a
    series whose k-th term holds from node k to node k + 1. `curve` is "down", the chance of being
    down, or "cycles", the renewal function M.

    With `beyond`, the law of (X − x)⁺, the system counts as down for the last x of each up time.
    The curve is then 1 − R(x, t).
    """

    def __init__(
        self, up: Array, down: Array, curve: str, start: str, beyond: Array | None = None
    ) -> None:
        """Take the generating functions of the laws, whose masses have shape (..., node).

        `start` is "up" or "down", the spell that begins at time 0.
        """
        self._transform = Transform(up.shape[-1])
        self._x, self._y = self._transform.forward(up), self._transform.forward(down)
        self._beyond = None if beyond is None else self._transform.forward(beyond)
        self._renewals = 1 / (1 - self._x * self._y)
        self._kind = curve if curve == "cycles" else f"{curve} from {start}"

    def curve(self) -> Array:
        """Return the chance of being down, or the renewal function, in each step of the grid."""
        x, y = self._x, self._y
        counted_down_early = 0 if self._beyond is None else self._beyond - x
        if self._kind == "cycles":
            factor = x * y
        elif self._kind == "down from up":
            factor = x * (1 - y) + counted_down_early
        else:
            factor = 1 - y + counted_down_early * y
        return self._transform.inverse(factor * self._renewals * self._transform.ones)

    def derivatives(self) -> list[Array]:
        """Return the curve's derivatives by each law's mass, as one series for each law.

        Term k − j of a series is the slope of the curve's term k in the mass at node j. The laws
        are those of the up times, the repairs and any `beyond`, in that order.
        """
        x, y = self._x, self._y
        if self._kind == "cycles":
            slopes = [y, x]
        else:
            lasting = 1 - (x if self._beyond is None else self._beyond)
            starts_up = self._kind == "down from up"
            wait = 1 if starts_up else y
            by_down = x if starts_up else 1
            slopes = [-lasting * y * wait, -lasting * by_down, wait * (1 - x * y)]
            if self._beyond is None:
                slopes = [slopes[0] + slopes[2], slopes[1]]
        common = self._renewals**2 * self._transform.ones
        return [self._transform.inverse(slope * common) for slope in slopes]


def solve_at(
    on_grid: Callable[[float], Sequence[Array]],
    nodes: int,
    t: Array,
    curve: str,
    start: str,
    average: bool,
) -> Array:
    """Return a renewal curve at the times `t` for a batch of smooth laws, shaped (batch, t).

    `curve` is "down", the chance of being down, or "cycles", the mean number of cycles. `start` is
    "up" or "down". With `average`, the curve's mean from 0 to each time is given. `on_grid(step)`
    gives the up and the down mass on so many `nodes`, and any `beyond` of `Alternating`.
    """
    columns: dict[int, Array] = {}
    for similar_times in alike(t):
        step = t[similar_times].max() / (nodes - 2)
        up, down, *beyond = on_grid(step)
        series = Alternating(up, down, curve, start, *beyond).curve()
        position = np.tile(t[similar_times] / step, (len(series), 1))
        begin, end = (0 * position, position) if average else (position - 0.5, position + 0.5)
        values = (integral(series, end) - integral(series, begin)) / (end - begin)
        columns.update(zip(similar_times, values.T, strict=True))
    at_time_zero = np.array([float(curve == "down" and start == "down")])
    in_order = [columns.get(place, at_time_zero) for place in range(len(t))]
    return np.column_stack(np.broadcast_arrays(*in_order))


class Uptime(NamedTuple):
    """Hold an expected time up, and its slopes in M(t), μX and μY."""

    time_up: Array
    by_cycles: Array
    by_mean_up: Array
    by_mean_down: Array


def paper_uptime(
    t: Array | float, cycles: Array, mean_up: Array, mean_down: Array, start: str
) -> Uptime:
    """Return the expected time up by t, with its slopes in M(t) and the two mean times.

    This is Balakrishna and Mathew's (3) and (4) times t, with `cycles` as the renewal function
    M(t). It is an approximation: it treats M(t) as a count of whole cycles of mean length.
    """
    if start == "down":
        time_down, by_cycles, by_down, by_up = paper_uptime(t, cycles, mean_down, mean_up, "up")
        return Uptime(t - time_down, -by_cycles, -by_up, -by_down)
    in_repair = cycles * (mean_up + mean_down) + mean_up <= t
    return Uptime(
        time_up=np.where(in_repair, (cycles + 1) * mean_up, t - cycles * mean_down),
        by_cycles=np.where(in_repair, mean_up, -mean_down),
        by_mean_up=np.where(in_repair, cycles + 1, 0.0),
        by_mean_down=np.where(in_repair, 0.0, -cycles),
    )
