"""Each cycle's sum of Moran–Downton densities over its quadrature nodes.

For exponentials with means a and b and correlation ρ, and with z = 2√(ρxy/(ab))/(1 − ρ),

    f(x, y) = exp(−(x/a + y/b)/(1 − ρ))·I0(z) / (ab(1 − ρ))

The loops run over draws, so that the processor takes several at once.
"""

from functools import partial
from typing import Any

import numpy as np

from upstate.data.arrays import Array
from upstate.probability.compiled import Compiled
from upstate.probability.elementary import bessel_slope, exp, log, scaled_bessel
from upstate.probability.loops import Loop, at_least

ROWS = 11  # constants for the cycles that follow another, and as many for those that do not


def law(a: Any, b: Any, rho: Any) -> tuple[Any, ...]:
    """The first seven constants. The other four are the chances of the ways to carry times."""
    rest = 1 - at_least(rho, 1e-14)
    scale = 2 * np.sqrt((1 - rest) / (a * b)) / rest
    return 1 / a, 1 / b, 1 / rest - 1, scale, np.log(a), np.log(b), np.log(rest)


@partial(Compiled, reorder=True)
def _scores(constants: Array, cycles: Array, nodes: Array) -> Array:
    """`cycles` and `nodes` are as in `innovations.Terms`."""
    draws, node = len(constants), 0
    _, rows, width = constants.shape
    table = np.empty((rows, width, draws))
    for j in range(table.size):  # Numba takes seconds to compile a transposed copy
        place, d = divmod(j, draws)
        table.flat[j] = constants.flat[d * rows * width + place]
    scores, shifts = np.empty((len(cycles), draws)), np.empty(draws)
    for i in range(len(cycles)):
        own, row = table[i * (len(table) > 1)], ROWS * np.int64(cycles[i, 1])
        joint, totals = cycles[i, 2], scores[i]
        for k in range(np.int64(cycles[i, 0])):
            x, y, root, weight = nodes[node, 0], nodes[node, 1], nodes[node, 2], nodes[node, 3]
            way, node = row + 7 + np.int64(nodes[node, 4]), node + 1
            for d in range(draws):
                z = root * own[row + 3, d]
                power = z - (x * own[row, d] + y * own[row + 1, d]) * (1 + joint * own[row + 2, d])
                shifts[d] = shift = shifts[d] if k > 0 else power
                term = weight * own[way, d] * exp(power - shift) * scaled_bessel(z)
                totals[d] = (totals[d] if k > 0 else 0.0) + term
        for d in range(draws):
            scale = cycles[i, 3] * own[row + 4, d] + cycles[i, 4] * own[row + 5, d]
            totals[d] = shifts[d] + log(totals[d]) - scale - joint * own[row + 6, d]
    return scores.T


@Compiled
def _slopes(constants: Array, weights: Array, cycles: Array, nodes: Array) -> Array:
    """Each node adds its own log density's slopes, in proportion to its share of the cycle's."""
    scores, slopes, node = _scores(constants, cycles, nodes)[0], np.zeros(constants.shape), 0
    for i in range(len(cycles)):
        at, row = i * (constants.shape[1] > 1), ROWS * np.int64(cycles[i, 1])
        own, slope, joint, total = (
            constants[0, at, row:],
            slopes[0, at, row:],
            cycles[i, 2],
            scores[i],
        )
        for k, used in ((4, cycles[i, 3]), (5, cycles[i, 4]), (6, joint)):
            total, slope[k] = total + used * own[k], slope[k] - used * weights[0, i]
        for _ in range(np.int64(cycles[i, 0])):
            x, y, root, weight = nodes[node, 0], nodes[node, 1], nodes[node, 2], nodes[node, 3]
            way, node, z = 7 + np.int64(nodes[node, 4]), node + 1, root * own[3]
            rate, tie = x * own[0] + y * own[1], 1 + joint * own[2]
            part = weights[0, i] * weight * exp(z - rate * tie - total) * scaled_bessel(z)
            slope[way] += part
            part *= own[way]
            slope[0] -= part * x * tie
            slope[1] -= part * y * tie
            slope[2] -= part * rate * joint
            slope[3] += part * root * (1 + bessel_slope(z))
    return slopes


logp = Loop(_scores, _slopes)
