"""One series of times about a hidden level: its law, its likelihood and its simulation."""

from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
from scipy import special

from upstate.data.cycles import Array
from upstate.probability.arrays import Params, choose_index, polynomial
from upstate.probability.compiled import Compiled
from upstate.probability.layout import Layout
from upstate.probability.level_filter import LEVELS, SHARES, LogCells, Noise, filter_levels

# The share, mean and standard deviation of stray times, far from their level. Without them, one
# blip among long repairs could be explained only by a level that is not there.
_STRAY = (0.005, -1.0, 2.2)


@dataclass(frozen=True)
class LevelSeries:
    """log time = location + swing·level + noise."""

    params: Params
    side: str

    def __getitem__(self, name: str) -> Array:
        return self.params[f"{name}_{self.side}"]

    @cached_property
    def noise(self) -> Noise:
        share, width = self["tail_share"], 1 + self["tail_width"]
        gap = self["tail_shift"] * width
        sd = self["spread"] / np.sqrt(1 + share * (width**2 - 1) + share * (1 - share) * gap**2)
        # Without the blur, narrow noise would let the grid's points match spikes in a record.
        core, tail = (np.hypot(own, self["swing"] / 6) for own in (sd, width * sd))
        parts = (
            ((1 - _STRAY[0]) * (1 - share), -share * gap * sd, core),
            ((1 - _STRAY[0]) * share, (1 - share) * gap * sd, tail),
            _STRAY,
        )
        return Noise(
            *np.reshape(np.broadcast_arrays(*chain(*parts)), (3, 3, *core.shape)).swapaxes(0, 1)
        )

    @property
    def stay(self) -> Array:
        """The chance that a level outlasts a cycle."""
        return self["stay"] / (1 + self["stay"])

    def log_moment(self, power: Array | float = 1.0) -> Array:
        """log E time^power, at a location of 0."""
        # The levels are evenly spaced and symmetric, so their sum is a polynomial in one ratio.
        scale = np.abs(power * self["swing"])
        below_top = polynomial(SHARES.tolist(), np.exp(scale * (LEVELS[0] - LEVELS[1])))
        return scale * LEVELS[-1] + np.log(below_top) + self.noise.log_moment(power)

    @cached_property
    def location(self) -> Array:
        """The one that gives the series its mean."""
        return np.log(self["mean"]) - self.log_moment()

    def filtered(self, cells: LogCells, shift: Any, keep: int = 0) -> tuple[Array, Array]:
        """As `filter_levels`, with `shift` added to the location."""
        link, location = self.params.get(f"link_{self.side}", 0.0), self.location + shift
        return filter_levels(location, link, self["swing"], self.stay, self.noise, cells, keep)

    def smoothed(self, cells: LogCells, shift: Any, rng: np.random.Generator) -> Array:
        """For each draw, a path of levels given the whole record, sampled backward."""
        laws = self.filtered(cells, shift, len(cells.first))[1]
        path = rng.random(laws.shape[:2])
        _backward(laws, np.array(self.stay[:, 0]), cells.first, path)
        return path

    def draw(self, layout: Layout, rng: np.random.Generator) -> tuple[Array, Array]:
        """Log times, and which level each path ends at."""
        moves = rng.random(layout.size) >= self.stay
        fresh = np.zeros(layout.size, np.int8)
        drawn = moves.copy()
        drawn[:, layout.starts] = True
        fresh[drawn] = rng.choice(len(LEVELS), np.count_nonzero(drawn), p=SHARES)
        if (law := layout.state.get(f"level_{self.side}")) is not None:
            fresh[:, 0] = np.where(moves[:, 0], fresh[:, 0], choose_index(law, rng))
        since = np.maximum.accumulate(drawn * np.arange(layout.size[1]), axis=1)
        level = np.take_along_axis(fresh, since, axis=1)
        logs = self.location + self["swing"] * LEVELS[level] + self.noise.draw(layout.size, rng)
        return logs, level[:, -1:] == np.arange(len(LEVELS))

    def draw_under_way(self, paths: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """As `draw`, for the one time that covers a random moment, and so tends to be long."""
        law = special.softmax(np.log(SHARES) + self["swing"] * LEVELS, axis=1)
        level = choose_index(np.broadcast_to(law, (paths, len(LEVELS))), rng)[:, None]
        weights, (_, centres, sds) = self.noise.moments(1), self.noise
        z = Noise(weights / weights.sum(axis=0), centres + sds**2, sds).draw((paths, 1), rng)
        return self.location + self["swing"] * LEVELS[level] + z, level == np.arange(len(LEVELS))

    def excess(self, x: Array) -> Array:
        """E(time − x)⁺."""
        total = np.zeros((len(self.location), len(x)))
        for level, share in zip(LEVELS, SHARES, strict=True):
            for weight, offset, sd in zip(*self.noise, strict=True):
                centre = self.location + self["swing"] * level + offset
                with np.errstate(divide="ignore"):
                    z = (centre - np.log(x)) / sd
                whole = np.exp(centre + sd**2 / 2) * special.ndtr(z + sd)
                total += share * weight * np.maximum(whole - x * special.ndtr(z), 0)
        return total


@Compiled
def _backward(laws: Array, stay: Array, first: Array, path: Array) -> None:
    """Turn the uniform numbers in `path` into levels."""
    for draw in range(len(laws)):
        level, ends = 0, True
        for i in range(len(first) - 1, -1, -1):
            kept = 0.0 if ends else stay[draw] * laws[draw, i, level]
            moved = 1.0 if ends else (1 - stay[draw]) * SHARES[level]
            left = (path[draw, i] * (kept + moved) - kept) / moved
            if left >= 0:
                level = 0
                while level < len(LEVELS) - 1 and left >= laws[draw, i, level]:
                    left, level = left - laws[draw, i, level], level + 1
            path[draw, i], ends = LEVELS[level], first[i]
