"""Gradients of a NumPy function of parameters, from differences taken in one batch of draws."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from upstate.data.cycles import Array
from upstate.models.protocol import Ranges
from upstate.probability.arrays import Params, count_draws

_STEP = 1e-6  # of the distance to the nearer end of a parameter's range
SMOOTH = 0.02  # a term that changes by more over one step needs a shorter one
_MOST_NUMBERS = 2**20


def shortening(largest: Any) -> Any:
    """The factor for a step over which a term changed by `largest`, which is too much."""
    return np.fmax(SMOOTH / largest / 20, 1e-3)


@dataclass(frozen=True)
class Terms:
    """Terms, such as each cycle's log-probability, as a function of parameters.

    A parameter is one row: a single number, or one for each term.
    """

    function: Callable[[Params], Array]
    ranges: Ranges
    position: Array
    """Each term's place in its series."""
    memory: int | None
    """How many earlier terms' parameters a term depends on; None for all in its series."""

    def scale(self, name: str, x: Array) -> Array:
        low, high = self.ranges[name]
        room = np.minimum(x - low, high - x)
        return np.where(np.isfinite(room) & (room > 0), room, np.maximum(np.abs(x), 1e-2))

    def gradient(self, params: Params, weights: Array, wanted: Mapping[str, bool]) -> Params:
        """The slopes of Σ weight·term. `wanted` says of each name if it varies within a series.

        One that does not is moved in all series at once, and its slope is given term by term. One
        that does is moved at every few places at once, far enough apart for each term to feel one.
        """
        longest = int(self.position.max()) + 1
        stride = longest if self.memory is None else min(self.memory + 1, longest)
        moves = [(name, k) for name, varies in wanted.items() for k in range(varies * stride or 1)]
        size = len(self.position)
        slopes = {name: np.zeros(size) for name in wanted}
        most = max(_MOST_NUMBERS // size, 1)
        for begin in range(0, len(moves), most):
            some = [(name, k, stride if wanted[name] else 1) for name, k in moves[begin:][:most]]
            changes, spans = self._differences(params, some)
            for (name, k, every), change, span in zip(some, changes * weights, spans, strict=True):
                if every == 1:
                    slopes[name] += change / span
                    continue
                felt = np.flatnonzero(self.position >= k)
                moved = felt - (self.position[felt] - k) % every
                slopes[name] += np.bincount(moved, change[felt] / span[moved], size)
        return slopes

    def _differences(
        self, params: Params, moves: list[tuple[str, int, int]]
    ) -> tuple[Array, list[Array]]:
        """For each move, how every term changes across it, and how long it is."""
        steps = [_STEP * self.scale(name, params[name][0]) for name, _, _ in moves]
        for _ in range(5):
            batch = {name: row.repeat(2 * len(moves), axis=0) for name, row in params.items()}
            spans = []
            for j, ((name, k, every), step) in enumerate(zip(moves, steps, strict=True)):
                (low, high), x = self.ranges[name], params[name][0]
                step = np.maximum(step, 4 * np.spacing(x))
                step = step if every == 1 else step * (self.position % every == k)
                batch[name][2 * j] = above = np.minimum(x + step, high)
                batch[name][2 * j + 1] = below = np.maximum(x - step, low)
                spans.append(above - below)
            values = self.function(batch)
            changes = values[::2] - values[1::2]
            largest = np.abs(changes).max(axis=1)
            if np.all(largest < SMOOTH):
                return changes, spans
            if not np.isfinite(values).all(axis=1).any():  # impossible at every step
                break
            shrink = np.where(largest < SMOOTH, 1, shortening(largest))
            steps = [step * factor for step, factor in zip(steps, shrink, strict=True)]
        return np.where(np.isfinite(changes), changes, 0), spans


def inside(params: Params, ranges: Ranges) -> Array:
    """For each draw, whether every parameter lies in its range."""
    valid = np.ones(count_draws(params), bool)
    for name, values in params.items():
        valid &= ((values >= ranges[name][0]) & (values <= ranges[name][1])).all(axis=1)
    return valid
