"""Each cell's chance under each level, from a table of the noise's law.

Under one draw, that chance is a smooth function of where the cell lies. So where there are many
cells, the law is worked out at even steps, and each cell takes Lagrange's polynomial through the
six nearest. A cycle's log-probability is then good to about 1e-4, and its errors have both signs.
"""

from typing import NamedTuple

import numpy as np

from upstate.data.arrays import Array
from upstate.probability.arrays import LOG_ROOT_TWO_PI
from upstate.probability.elementary import exp, normal_tail

LOCATION, LINK, SWING, STAY, LOWEST, GAP = range(6)
SHARE, CENTRE, SD, COLUMNS = 6, 9, 12, 15
"""The columns of the filter's parameters. The last three each begin a run, one for each normal."""
PARTS = 3
_STEP = 0.3  # of the narrowest normal's standard deviation
NARROW_IN_STEPS = 0.1  # steps. A narrower cell is its width times the density at its middle.
OPEN = 1e5  # an edge beyond this is no edge
_MOST_STEPS = 3  # for each cell, beyond which the cells are quicker to score one by one


class NoiseTable(NamedTuple):
    """Hold the noise's tail probability and density at even steps of the log time.

    Each is flat, with a row for each step and in it an entry for each level. There may be no rows.
    """

    tails: Array
    densities: Array
    first: float
    """The log time of the first row."""
    step: float


def tabulate(params: Array, count: int, numbers: Array) -> NoiseTable:
    """Return the noise's table over the cells' range, or an empty one if it would not serve.

    `params` is one row of the filter's parameters, `count` is the number of levels, and `numbers`
    is as in `LogCells`.
    """
    least, most = np.inf, -np.inf
    for i in range(len(numbers)):
        for edge in (numbers[i, 0], numbers[i, 1]):
            if abs(edge) < OPEN:
                at = edge - params[LINK] * numbers[i, 3]
                least, most = at if at < least else least, at if at > most else most
    step = _STEP * min(params[SD], params[SD + 1], params[SD + 2])
    usable = 1e-6 < step < 1e3 and abs(params[LINK]) <= 1
    if not (usable and 0 <= most - least < _MOST_STEPS * len(numbers) * step):
        return NoiseTable(np.empty(0), np.empty(0), 0.0, 1.0)
    # Levels are evenly spaced. If their gap and the step are whole multiples of one length, all
    # the levels share their points, which are `along` apart for steps and `across` for levels.
    gap, last, along, across = params[SWING] * params[GAP], count - 1, count, 1
    if step <= gap < most - least:
        along, across = 1, int(gap / step) + 1
    elif step / count < gap < step:
        along = int(step / gap)
    step = step if along == count else gap * along / across
    steps, first = int((most - least) / step) + 8, least - 2.5 * step
    size, lowest = steps * along + last * across, params[LOCATION] + params[SWING] * params[LOWEST]
    points, tail, density = np.zeros(size), np.zeros(size), np.zeros(size)
    for g in range(steps):
        for k in range(count):
            points[g * along + (last - k) * across] = first + g * step - lowest - gap * k
    for part in range(PARTS):
        share, centre, scale = params[SHARE + part], params[CENTRE + part], 1 / params[SD + part]
        for j in range(size):
            z = (points[j] - centre) * scale
            tail[j] += share * normal_tail(z)
            density[j] += share * scale * exp(-0.5 * z * z) * exp(-LOG_ROOT_TWO_PI)
    tails, densities = np.empty(steps * count), np.empty(steps * count)
    for g in range(steps):
        for k in range(count):
            j = g * along + (last - k) * across
            tails[g * count + k], densities[g * count + k] = tail[j], density[j]
    return NoiseTable(tails, densities, first, step)


def look_up(table: Array, place: float, weight: float, fits: Array, at: int, count: int) -> None:
    """Add a multiple of a table's row, at a place between its steps, to `fits` from `at` on."""
    t, row = place - int(place), np.uint64(count)
    j, begin = np.uint64((int(place) - 2) * count), np.uint64(at)
    outer, middle, inner = (t + 2) * (t - 3), (t + 1) * (t - 2), t * (t - 1)
    ends, near = weight * middle * inner * (1 / 120), weight * outer * inner * (1 / 24)
    nearest = weight * outer * middle * (1 / 12)
    for k in range(row):
        fits[begin + k] += (
            ends * (3 - t) * table[j + k]
            + near * (t - 2) * table[j + k + row]
            + nearest * (1 - t) * table[j + k + row + row]
            + nearest * t * table[j + k + row + row + row]
            - near * (t + 1) * table[j + k + row + row + row + row]
            + ends * (t + 2) * table[j + k + row + row + row + row + row]
        )
