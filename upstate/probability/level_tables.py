"""Each cell's chance under each level, from a table of the noise's law.

Under one draw, that chance is a smooth function of where the cell lies. So where there are many
cells, the law is worked out at even steps, and each cell takes Lagrange's polynomial through the
six nearest. A cycle's log-probability is then good to about 1e-4, and its errors have both signs.
"""

import numpy as np

from upstate.data.arrays import Array
from upstate.probability.arrays import LOG_ROOT_TWO_PI
from upstate.probability.compiled import Compiled
from upstate.probability.elementary import exp, normal_tail

ROW = 16  # the levels, padded so that the processor takes them four or eight at once
_STEP = 0.3  # of the narrowest normal's standard deviation
_NARROW = 0.1  # steps. A narrower cell is its width times the density at its middle.
_OPEN = 1e5  # an edge beyond this is no edge


@Compiled
def tabulate(table: Array, levels: Array, numbers: Array, chances: Array) -> None:
    """Fill `chances`, shaped (draws, cells, `ROW`), from the filter's table and the cells' numbers.

    A draw that would take over three steps for each cell is left out, with −1 in its first place.
    """
    for draw in range(len(table)):
        if not _fill(table[draw, 0], levels, numbers, chances[draw]):
            chances[draw, 0, 0] = -1


def _fill(own: Array, levels: Array, numbers: Array, chances: Array) -> bool:
    link, least, most = own[1], np.inf, -np.inf
    for i in range(len(numbers)):
        for edge in (numbers[i, 0], numbers[i, 1]):
            if abs(edge) < _OPEN:
                at = edge - link * numbers[i, 3]
                least, most = at if at < least else least, at if at > most else most
    step = _STEP * min(own[10], own[11], own[12])
    if not (1e-6 < step < 1e3 and abs(link) <= 1 and 0 <= most - least < 3 * len(numbers) * step):
        return False
    # Levels are evenly spaced. If their gap and the step are whole multiples of one length, all
    # the levels share their points, which are `along` apart for steps and `across` for levels.
    gap, last, along, across = own[2] * (levels[1] - levels[0]), len(levels) - 1, ROW, 1
    if step <= gap < most - least:
        along, across = 1, int(gap / step) + 1
    elif step / ROW < gap < step:
        along = int(step / gap)
    step = step if along == ROW else gap * along / across
    steps, first, pace = int((most - least) / step) + 8, least - 2.5 * step, 1 / step
    size = steps * along + last * across
    points, tail, density = np.zeros(size), np.zeros(size), np.zeros(size)
    for g in range(steps):
        for k in range(len(levels)):
            points[g * along + (last - k) * across] = first + g * step - own[0] - own[2] * levels[k]
    for part in range(3):
        share, centre, scale = own[4 + part], own[7 + part], 1 / own[10 + part]
        for j in range(size):
            z = (points[j] - centre) * scale
            tail[j] += share * normal_tail(z)
            density[j] += share * scale * exp(-0.5 * z * z) * exp(-LOG_ROOT_TWO_PI)
    tails, densities = np.zeros(steps * ROW), np.zeros(steps * ROW)
    for g in range(steps):
        for k in range(len(levels)):
            j = g * along + (last - k) * across
            tails[g * ROW + k], densities[g * ROW + k] = tail[j], density[j]
    for i in range(len(numbers)):
        low, high, origin = numbers[i, 0], numbers[i, 1], first + link * numbers[i, 3]
        for k in range(ROW):
            chances[i, k] = 1.0 if low < -_OPEN else 0.0
        if high - low < _NARROW * step:
            _add(chances, i, high - low, densities, ((low + high) / 2 - origin) * pace)
            continue
        if low > -_OPEN:
            _add(chances, i, 1.0, tails, (low - origin) * pace)
        if high < _OPEN:
            _add(chances, i, -1.0, tails, (high - origin) * pace)
    return True


def _add(chances: Array, i: int, weight: float, table: Array, place: float) -> None:
    t, j = place - int(place), np.uint64((int(place) - 2) * ROW)
    outer, middle, inner = (t + 2) * (t - 3), (t + 1) * (t - 2), t * (t - 1)
    ends, near = weight * middle * inner * (1 / 120), weight * outer * inner * (1 / 24)
    nearest = weight * outer * middle * (1 / 12)
    for k in range(ROW):
        chances[i, k] += (
            ends * (3 - t) * table[j + np.uint64(k)]
            + near * (t - 2) * table[j + np.uint64(k + ROW)]
            + nearest * (1 - t) * table[j + np.uint64(k + 2 * ROW)]
            + nearest * t * table[j + np.uint64(k + 3 * ROW)]
            - near * (t + 1) * table[j + np.uint64(k + 4 * ROW)]
            + ends * (t + 2) * table[j + np.uint64(k + 5 * ROW)]
        )
