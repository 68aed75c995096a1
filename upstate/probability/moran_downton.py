"""Each cycle's sum of Moran–Downton densities over its quadrature nodes.

For exponentials with means a and b and correlation ρ, and with z = 2√(ρxy/(ab))/(1 − ρ),

    f(x, y) = exp(−(x/a + y/b)/(1 − ρ))·I0(z) / (ab(1 − ρ))

The loops run over draws, so that the processor takes several at once.
"""

from functools import partial
from typing import Any

import numpy as np

from upstate.data.cycles import Array
from upstate.probability.compiled import Compiled
from upstate.probability.elementary import exp, log, scaled_bessel

_ROWS = 11  # constants for the cycles that follow another, and as many for those that do not


def law(a: Any, b: Any, rho: Any) -> tuple[Any, ...]:
    """The first seven constants. The other four are the chances of the ways to carry times."""
    rest = 1 - np.maximum(rho, 1e-14)
    scale = 2 * np.sqrt((1 - rest) / (a * b)) / rest
    return 1 / a, 1 / b, 1 / rest - 1, scale, np.log(a), np.log(b), np.log(rest)


@partial(Compiled, reorder=True)
def score(table: Array, scores: Array, cycles: Array, nodes: Array) -> None:
    """`cycles` and `nodes` are as in `innovations.Terms`."""
    draws, node = scores.shape[1], 0
    shifts = np.empty(draws)
    for i in range(len(cycles)):
        own, row = table[i * (len(table) > 1)], _ROWS * np.int64(cycles[i, 1])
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
