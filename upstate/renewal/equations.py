"""The alternating renewal equations on a grid, with their derivatives."""

from collections.abc import Callable, Sequence

import numpy as np

from upstate.data.arrays import Array
from upstate.renewal.grid import Transform, alike, integral


class Alternating:
    """Independent up and down times, given as mass on the nodes of one grid.

    With X(z) and Y(z) their generating functions, cycles begin at 1/(1 − XY). Each curve is a
    series whose k-th term holds from node k to node k + 1. `curve` is "down", the chance of being
    down, or "cycles", the renewal function M.

    With `beyond`, the law of (X − x)⁺, the system counts as down for the last x of each up time.
    The curve is then 1 − R(x, t).
    """

    def __init__(
        self, up: Array, down: Array, curve: str, start: str, beyond: Array | None = None
    ) -> None:
        self._transform = Transform(up.shape[-1])
        self._x, self._y = self._transform.forward(up), self._transform.forward(down)
        self._beyond = None if beyond is None else self._transform.forward(beyond)
        self._renewals = 1 / (1 - self._x * self._y)
        self._kind = curve if curve == "cycles" else f"{curve} from {start}"

    def curve(self) -> Array:
        x, y = self._x, self._y
        early = 0 if self._beyond is None else self._beyond - x
        if self._kind == "cycles":
            factor = x * y
        elif self._kind == "down from up":
            factor = x * (1 - y) + early
        else:
            factor = 1 - y + early * y
        return self._transform.inverse(factor * self._renewals * self._transform.ones)

    def derivatives(self) -> list[Array]:
        """Series whose term k − j is the slope of term k in a law's mass at node j.

        They are for the up times, the repairs and any `beyond`.
        """
        x, y = self._x, self._y
        if self._kind == "cycles":
            slopes = [y, x]
        else:
            lasting = 1 - (x if self._beyond is None else self._beyond)
            wait, by_down = (1, x) if self._kind == "down from up" else (y, 1)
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
    """A curve at the times, or its mean up to them, for a batch of smooth laws: (batch, t).

    `on_grid(step)` gives the up and the down mass on the nodes, and any `beyond` of `Alternating`.
    """
    columns: dict[int, Array] = {}
    for members in alike(t):
        step = t[members].max() / (nodes - 2)
        up, down, *beyond = on_grid(step)
        series = Alternating(up, down, curve, start, *beyond).curve()
        at = np.tile(t[members] / step, (len(series), 1))
        begin, end = (0 * at, at) if average else (at - 0.5, at + 0.5)
        values = (integral(series, end) - integral(series, begin)) / (end - begin)
        columns.update(zip(members, values.T, strict=True))
    origin = np.array([float(curve == "down" and start == "down")])
    return np.column_stack(np.broadcast_arrays(*(columns.get(k, origin) for k in range(len(t)))))


def paper_uptime(
    t: Array | float, cycles: Array, mean_up: Array, mean_down: Array, start: str
) -> tuple[Array, Array, Array, Array]:
    """Balakrishna and Mathew's (3) and (4) times t, and its slopes in M(t), μX and μY.

    It is an approximation: it treats M(t) as a count of whole cycles of mean length.
    """
    if start == "down":
        time_down, by_cycles, by_down, by_up = paper_uptime(t, cycles, mean_down, mean_up, "up")
        return t - time_down, -by_cycles, -by_up, -by_down
    in_repair = cycles * (mean_up + mean_down) + mean_up <= t
    return (
        in_repair * (cycles + 1) * mean_up + ~in_repair * (t - cycles * mean_down),
        in_repair * mean_up - ~in_repair * mean_down,
        in_repair * (cycles + 1),
        ~in_repair * -cycles,
    )
