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
    """Return the density's seven constants, for the means a and b and the correlation ρ.

    They are 1/a, 1/b, ρ/(1 − ρ), z/√(xy), log a, log b and log(1 − ρ). In a table they are followed
    by the chances of the four ways to carry times.
    """
    complement = 1 - at_least(rho, 1e-14)
    scale = 2 * np.sqrt((1 - complement) / (a * b)) / complement
    return 1 / a, 1 / b, 1 / complement - 1, scale, np.log(a), np.log(b), np.log(complement)


@partial(Compiled, reorder=True)
def _scores(constants: Array, cycles: Array, nodes: Array) -> Array:
    """Return each cycle's log-probability, as a weighted sum of densities over its nodes.

    The result is shaped (draws, cycles). `constants` is shaped (draws, cycles or 1, 2·ROWS), with
    each half as in `law`. `cycles` and `nodes` are as in `innovations.Terms`.
    """
    draws, node = len(constants), 0
    _, rows, width = constants.shape
    table = np.empty((rows, width, draws))
    for j in range(table.size):  # Numba takes seconds to compile a transposed copy
        place, draw = divmod(j, draws)
        table.flat[j] = constants.flat[draw * rows * width + place]
    scores, shifts = np.empty((len(cycles), draws)), np.empty(draws)
    for i in range(len(cycles)):
        values = table[i if len(table) > 1 else 0]
        base = ROWS * np.int64(cycles[i, 1])  # a series' first cycle takes the second half
        joint, totals = cycles[i, 2], scores[i]
        for k in range(np.int64(cycles[i, 0])):
            x, y, root, weight = nodes[node, 0], nodes[node, 1], nodes[node, 2], nodes[node, 3]
            way = base + 7 + np.int64(nodes[node, 4])
            node += 1
            for draw in range(draws):
                z = root * values[base + 3, draw]
                rate = x * values[base, draw] + y * values[base + 1, draw]
                power = z - rate * (1 + joint * values[base + 2, draw])
                # The first node's exponent is taken out of the sum, so that it cannot underflow.
                shifts[draw] = shift = shifts[draw] if k > 0 else power
                term = weight * values[way, draw] * exp(power - shift) * scaled_bessel(z)
                totals[draw] = (totals[draw] if k > 0 else 0.0) + term
        for draw in range(draws):
            scale = cycles[i, 3] * values[base + 4, draw] + cycles[i, 4] * values[base + 5, draw]
            totals[draw] = shifts[draw] + log(totals[draw]) - scale - joint * values[base + 6, draw]
    return scores.T


@Compiled
def _slopes(constants: Array, weights: Array, cycles: Array, nodes: Array) -> Array:
    """Return the gradient of Σ weights·`_scores` in the constants of one draw.

    Each node adds its own log density's slopes, in proportion to its share of the cycle's.
    """
    scores, slopes, node = _scores(constants, cycles, nodes)[0], np.zeros(constants.shape), 0
    for i in range(len(cycles)):
        at, row = i * (constants.shape[1] > 1), ROWS * np.int64(cycles[i, 1])
        values, slope = constants[0, at, row:], slopes[0, at, row:]
        joint, total = cycles[i, 2], scores[i]
        for k, used in ((4, cycles[i, 3]), (5, cycles[i, 4]), (6, joint)):
            total, slope[k] = total + used * values[k], slope[k] - used * weights[0, i]
        for _ in range(np.int64(cycles[i, 0])):
            x, y, root, weight = nodes[node, 0], nodes[node, 1], nodes[node, 2], nodes[node, 3]
            way, node, z = 7 + np.int64(nodes[node, 4]), node + 1, root * values[3]
            rate, tie = x * values[0] + y * values[1], 1 + joint * values[2]
            part = weights[0, i] * weight * exp(z - rate * tie - total) * scaled_bessel(z)
            slope[way] += part
            part *= values[way]
            slope[0] -= part * x * tie
            slope[1] -= part * y * tie
            slope[2] -= part * rate * joint
            slope[3] += part * root * (1 + bessel_slope(z))
    return slopes


logp = Loop(_scores, _slopes)
