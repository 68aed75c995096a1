"""One series of times about a hidden level: its law, its likelihood and its simulation."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from upstate.data.arrays import Array
from upstate.probability.arrays import Params, choose_index
from upstate.probability.compiled import Compiled
from upstate.probability.functions import stack
from upstate.probability.layout import Layout
from upstate.probability.level_filter import Filtered, LogCells, level_laws, level_logp
from upstate.probability.level_grid import (
    NODES,
    SHARES,
    Grid,
    blurred,
    draw_levels,
    log_moment,
    standardised,
)
from upstate.probability.level_tables import COLUMNS, LOCATION
from upstate.probability.loops import Loop

# The share, mean and standard deviation of stray times, far from their level. Without them, one
# blip among long repairs could be explained only by a level that is not there.
_STRAY = (0.005, -1.0, 2.2)


_NAMES = ("mean", "spread", "swing", "stay", "tail_share", "tail_shift", "tail_width")


# The next three take arrays, and compiled they take numbers. `own` has the values of `_NAMES`.
def _noise(own: Any) -> tuple[Any, ...]:
    spread, share, width = own[1], own[4], 1 + own[6]
    gap, one = own[5] * width, 1 + 0 * share
    sd = spread / np.sqrt(1 + share * (width * width - 1) + share * (1 - share) * gap * gap)
    usual = 1 - _STRAY[0]
    return (
        (usual * (1 - share), usual * share, one * _STRAY[0]),
        (-share * gap * sd, (1 - share) * gap * sd, one * _STRAY[1]),
        (sd, width * sd, one * _STRAY[2]),
    )


def _noise_moment(own: Any, power: Any) -> Any:
    (shares, centres, sds), total = _noise(own), 0 * power
    for k in range(3):
        total = total + shares[k] * np.exp(power * (centres[k] + power * sds[k] * sds[k] / 2))
    return total


def _log_moment(own: Any, power: Any) -> Any:
    return log_moment(power * own[2]) + np.log(_noise_moment(own, power))


def _row(values: Any) -> tuple[Any, ...]:
    """The filter's parameters, from the series' own, the up times', the link and a `Setting`.

    The variance of the log up times stands in for their parameters, unless it is negative.
    """
    own, up, link, typical, variance = values[:7], values[7:14], values[14], values[15], values[16]
    one, shift = 1 + 0 * link, link * link * variance / 2
    if variance.real < 0:
        shift = link * (np.log(up[0]) - _log_moment(up, one) - typical) + _log_moment(up, link)
    shares, (main, tail, stray), sds = _noise(own)
    # It is the main normal's centre that lies on the grid, so that no parameter moves it.
    location, swing = np.log(own[0]) - _log_moment(own, one) - shift + main, own[2]
    origin, step = values[17], values[18]
    lowest, gap = standardised(location, swing, origin, step)
    of_levels = (location, link, swing, own[3] / (1 + own[3]), lowest, gap)
    centres = (0 * main, tail - main, stray - main)
    widths = (blurred(sds[0], swing * gap, step), blurred(sds[1], swing * gap, step), sds[2])
    return of_levels + shares + centres + widths


_TABLE = Loop.over_rows(_row, COLUMNS)


class Setting(NamedTuple):
    """What a series' likelihood takes from its record as a whole."""

    moments: tuple[float, float]
    """The mean and the variance of the log up times, on which the link is centred."""
    grid: Grid


class Noise(NamedTuple):
    """A mixture of normals, with an entry for each."""

    shares: tuple[Any, ...]
    centres: tuple[Any, ...]
    sds: tuple[Any, ...]

    def moments(self, power: Array | float) -> list[Array]:
        """Each normal's part of E exp(power·noise)."""
        normals = zip(*self, strict=True)
        return [share * np.exp(power * at + (power * sd) ** 2 / 2) for share, at, sd in normals]

    def log_moment(self, power: Array | float) -> Array:
        return np.log(sum(self.moments(power)))

    def draw(self, size: tuple[int, int], rng: np.random.Generator) -> Array:
        chance, z, passed = rng.random(size), rng.standard_normal(size), self.shares[0]
        noise = self.centres[0] + self.sds[0] * z
        for share, centre, sd in [*zip(*self, strict=True)][1:]:
            noise, passed = np.where(chance >= passed, centre + sd * z, noise), passed + share
        return noise


@dataclass(frozen=True)
class LevelSeries:
    """log time = location + swing·level + noise."""

    params: Params
    side: str

    def __getitem__(self, name: str) -> Array:
        return self.params[f"{name}_{self.side}"]

    @property
    def values(self) -> list[Array]:
        return [self[name] for name in _NAMES]

    @cached_property
    def noise(self) -> Noise:
        return Noise(*_noise(self.values))

    @property
    def stay(self) -> Array:
        """The chance that a level outlasts a cycle."""
        return self["stay"] / (1 + self["stay"])

    def log_moment(self, power: Array | float = 1.0) -> Array:
        """log E time^power, at a location of 0."""
        return _log_moment(self.values, power)

    @cached_property
    def location(self) -> Array:
        """The one that gives the series its mean."""
        return np.log(self["mean"]) - self.log_moment()

    def logp(self, cells: LogCells, setting: Setting) -> Array:
        """Each cell's log-probability, given those before it."""
        return level_logp(self.table(setting), cells)

    def laws(self, cells: LogCells, setting: Setting, keep: int) -> Filtered:
        """The level's law after each of the last `keep` cycles."""
        return level_laws(self.table(setting), cells, keep)

    def offset(self, setting: Setting) -> Array:
        """The log of the mean, less the location that the filter takes."""
        at_one = LevelSeries({**self.params, f"mean_{self.side}": 1.0}, self.side)
        return -at_one.table(setting)[..., LOCATION]

    def table(self, setting: Setting) -> Array:
        link, known = self.params.get(f"link_{self.side}", 0.0), "mean_up" in self.params
        linked, (typical, variance) = self.side == "down" and known, setting.moments
        up = LevelSeries(self.params, "up").values if linked else [1.0] * len(_NAMES)
        of_record = [typical, -1.0 if linked else variance, *setting.grid]
        return _TABLE(stack([*self.values, *up, link, *of_record]))

    def smoothed(self, cells: LogCells, setting: Setting, rng: np.random.Generator) -> Array:
        """For each draw, a path of levels given the whole record, sampled backward."""
        filtered = self.laws(cells, setting, len(cells.first))
        path = rng.random(filtered.laws.shape[:2])
        _backward(*filtered, np.array(self.stay[:, 0]), cells.first, path)
        return path

    def draw(self, layout: Layout, rng: np.random.Generator) -> tuple[Array, Array]:
        """Log times, and the level at which each path ends, as a column.

        The layout's state may have one level for each path, or several with their chances.
        """
        moves = rng.random(layout.size) >= self.stay
        fresh, drawn = np.zeros(layout.size), moves.copy()
        drawn[:, layout.starts] = True
        fresh[drawn] = draw_levels(int(drawn.sum()), rng)
        if (last := layout.state.get(f"level_{self.side}")) is not None:
            if (law := layout.state.get(f"level_law_{self.side}")) is not None:
                last = np.take_along_axis(last, choose_index(law, rng)[:, None], axis=1)
            fresh[:, 0] = np.where(moves[:, 0], fresh[:, 0], last[:, 0])
        since = np.maximum.accumulate(drawn * np.arange(layout.size[1]), axis=1)
        level = np.take_along_axis(fresh, since, axis=1)
        logs = self.location + self["swing"] * level + self.noise.draw(layout.size, rng)
        return logs, level[:, -1:]

    def draw_under_way(self, paths: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """As `draw`, for the one time that covers a random moment, and so tends to be long."""
        law = special.softmax(np.log(SHARES) + self["swing"] * NODES, axis=1)
        level = NODES[choose_index(np.broadcast_to(law, (paths, len(NODES))), rng), None]
        weights, (_, centres, sds) = self.noise.moments(1), self.noise
        longer = tuple(centre + sd**2 for centre, sd in zip(centres, sds, strict=True))
        z = Noise(tuple(w / sum(weights) for w in weights), longer, sds).draw((paths, 1), rng)
        return self.location + self["swing"] * level + z, level

    def excess(self, x: Array) -> Array:
        """E(time − x)⁺."""
        total = np.zeros((len(self.location), len(x)))
        for level, share in zip(NODES, SHARES, strict=True):
            for weight, offset, sd in zip(*self.noise, strict=True):
                centre = self.location + self["swing"] * level + offset
                with np.errstate(divide="ignore"):
                    z = (centre - np.log(x)) / sd
                whole = np.exp(centre + sd**2 / 2) * special.ndtr(z + sd)
                total += share * weight * np.maximum(whole - x * special.ndtr(z), 0)
        return total


@Compiled
def _backward(
    laws: Array, levels: Array, weights: Array, stay: Array, first: Array, path: Array
) -> None:
    """Turn the uniform numbers in `path` into levels."""
    for draw in range(len(laws)):
        level, ends = 0, True
        for i in range(len(first) - 1, -1, -1):
            kept = 0.0 if ends else stay[draw] * laws[draw, i, level]
            moved = 1.0 if ends else (1 - stay[draw]) * weights[draw, level]
            left = (path[draw, i] * (kept + moved) - kept) / moved
            if left >= 0:
                level = 0
                while level < levels.shape[1] - 1 and left >= laws[draw, i, level]:
                    left, level = left - laws[draw, i, level], level + 1
            path[draw, i], ends = levels[draw, level], first[i]
