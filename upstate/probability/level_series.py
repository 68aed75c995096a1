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
_STRAY_SHARE, _STRAY_CENTRE, _STRAY_SD = 0.005, -1.0, 2.2

_NAMES = ("mean", "spread", "swing", "stay", "tail_share", "tail_shift", "tail_width")


# The next three take arrays, and compiled they take numbers.
def _noise(values: Any) -> tuple[Any, ...]:
    """Return the shares, the centres and the standard deviations of the noise's three normals.

    Each is a triple, for the main normal, the tail and the strays. `values` has one series'
    parameters, in the order of `_NAMES`.
    """
    spread, tail_share, tail_shift, tail_width = values[1], values[4], values[5], values[6]
    width = 1 + tail_width  # this and the gap between the centres are in the main normal's sd
    gap = tail_shift * width
    variance = 1 + tail_share * (width * width - 1) + tail_share * (1 - tail_share) * gap * gap
    sd = spread / np.sqrt(variance)
    ones = 1 + 0 * tail_share  # of the parameters' shape and type
    usual = 1 - _STRAY_SHARE
    return (
        (usual * (1 - tail_share), usual * tail_share, ones * _STRAY_SHARE),
        (-tail_share * gap * sd, (1 - tail_share) * gap * sd, ones * _STRAY_CENTRE),
        (sd, width * sd, ones * _STRAY_SD),
    )


def _noise_moment(values: Any, power: Any) -> Any:
    """Return E exp(power·noise), for a series' parameters in the order of `_NAMES`."""
    shares, centres, sds = _noise(values)
    total = 0 * power
    for k in range(3):
        total = total + shares[k] * np.exp(power * (centres[k] + power * sds[k] * sds[k] / 2))
    return total


def _log_moment(values: Any, power: Any) -> Any:
    """Return log E time^power at a location of 0: the level's part plus the noise's.

    `values` has one series' parameters, in the order of `_NAMES`.
    """
    swing = values[2]
    return log_moment(power * swing) + np.log(_noise_moment(values, power))


def _row(values: Any) -> tuple[Any, ...]:
    """Return a row of the filter's table, from a series' parameters, the up times' and the rest.

    The rest are the link and the four numbers of a `Setting`. The variance of the log up times
    stands in for their parameters, unless it is negative.
    """
    series, up = values[:7], values[7:14]
    link, typical, variance = values[14], values[15], values[16]
    ones, shift = 1 + 0 * link, link * link * variance / 2
    if variance.real < 0:
        shift = link * (np.log(up[0]) - _log_moment(up, ones) - typical) + _log_moment(up, link)
    shares, (main, tail, stray), sds = _noise(series)
    # It is the main normal's centre that lies on the grid, so that no parameter moves it.
    location, swing = np.log(series[0]) - _log_moment(series, ones) - shift + main, series[2]
    origin, step = values[17], values[18]
    lowest, gap = standardised(location, swing, origin, step)
    level_columns = (location, link, swing, series[3] / (1 + series[3]), lowest, gap)
    centres = (0 * main, tail - main, stray - main)
    widths = (blurred(sds[0], swing * gap, step), blurred(sds[1], swing * gap, step), sds[2])
    return level_columns + shares + centres + widths


_TABLE = Loop.over_rows(_row, COLUMNS)


class Setting(NamedTuple):
    """Hold what a series' likelihood takes from its record as a whole."""

    moments: tuple[float, float]
    """The mean and the variance of the log up times, on which the link is centred."""
    grid: Grid


class Noise(NamedTuple):
    """Hold the noise of log times about their level: a mixture, with an entry for each normal."""

    shares: tuple[Any, ...]
    centres: tuple[Any, ...]
    sds: tuple[Any, ...]

    def moments(self, power: Array | float) -> list[Array]:
        """Return each normal's part of E exp(power·noise)."""
        normals = zip(*self, strict=True)
        return [share * np.exp(power * at + (power * sd) ** 2 / 2) for share, at, sd in normals]

    def log_moment(self, power: Array | float) -> Array:
        """Return log E exp(power·noise)."""
        return np.log(sum(self.moments(power)))

    def draw(self, size: tuple[int, int], rng: np.random.Generator) -> Array:
        """Draw independent values from the mixture, into an array of the shape `size`."""
        uniform, z = rng.random(size), rng.standard_normal(size)
        noise = self.centres[0] + self.sds[0] * z
        share_so_far = self.shares[0]
        for k in range(1, len(self.shares)):
            noise = np.where(uniform >= share_so_far, self.centres[k] + self.sds[k] * z, noise)
            share_so_far = share_so_far + self.shares[k]
        return noise


@dataclass(frozen=True)
class LevelSeries:
    """Model the "up" or "down" times as log time = location + swing·level + noise.

    The level is hidden. After each cycle it stays or is drawn afresh. `params` has columns of
    draws.
    """

    params: Params
    side: str

    def __getitem__(self, name: str) -> Array:
        """Return this side's parameter: "mean" gives `mean_up` or `mean_down`."""
        return self.params[f"{name}_{self.side}"]

    @property
    def values(self) -> list[Array]:
        """Return this side's parameters as a list, in the order of `_NAMES`."""
        return [self[name] for name in _NAMES]

    @cached_property
    def noise(self) -> Noise:
        """Return the mixture of normals by which log times scatter about their level."""
        return Noise(*_noise(self.values))

    @property
    def stay(self) -> Array:
        """Return the chance that a level outlasts a cycle, from its odds."""
        return self["stay"] / (1 + self["stay"])

    def log_moment(self, power: Array | float = 1.0) -> Array:
        """Return log E time^power, at a location of 0."""
        return _log_moment(self.values, power)

    @cached_property
    def location(self) -> Array:
        """Return the location of the log times that gives the series its mean."""
        return np.log(self["mean"]) - self.log_moment()

    def logp(self, cells: LogCells, setting: Setting) -> Array:
        """Return each cell's log-probability given those before it, shaped (draws, cycles)."""
        return level_logp(self.table(setting), cells)

    def laws(self, cells: LogCells, setting: Setting, keep: int) -> Filtered:
        """Return the level's law after each of the last `keep` cycles."""
        return level_laws(self.table(setting), cells, keep)

    def offset(self, setting: Setting) -> Array:
        """Return the log of the mean less the location that the filter takes, for each draw."""
        with_unit_mean = LevelSeries({**self.params, f"mean_{self.side}": 1.0}, self.side)
        return -with_unit_mean.table(setting)[..., LOCATION]

    def table(self, setting: Setting) -> Array:
        """Return the filter's parameters for this series, shaped (draws, cycles or 1, columns).

        Repairs are linked to the up times' parameters if those are given, and otherwise to the
        record's variance of log up times.
        """
        link = self.params.get(f"link_{self.side}", 0.0)
        mean_log_up, variance = setting.moments
        up: list[Any] = [1.0] * len(_NAMES)
        if self.side == "down" and "mean_up" in self.params:
            up = LevelSeries(self.params, "up").values
            variance = -1.0  # tells `_row` to use `up`
        return _TABLE(stack([*self.values, *up, link, mean_log_up, variance, *setting.grid]))

    def smoothed(self, cells: LogCells, setting: Setting, rng: np.random.Generator) -> Array:
        """Return, for each draw, a path of levels given the whole record, sampled backward."""
        filtered = self.laws(cells, setting, len(cells.first))
        path = rng.random(filtered.laws.shape[:2])
        _backward(*filtered, np.array(self.stay[:, 0]), cells.first, path)
        return path

    def draw(self, layout: Layout, rng: np.random.Generator) -> tuple[Array, Array]:
        """Simulate log times shaped (paths, cycles), and return them with each path's last level.

        The layout's state may have one level for each path, or several with their chances.
        """
        moves = rng.random(layout.size) >= self.stay
        fresh, redrawn = np.zeros(layout.size), moves.copy()
        redrawn[:, layout.starts] = True
        fresh[redrawn] = draw_levels(int(redrawn.sum()), rng)
        if (last := layout.state.get(f"level_{self.side}")) is not None:
            if (law := layout.state.get(f"level_law_{self.side}")) is not None:
                last = np.take_along_axis(last, choose_index(law, rng)[:, None], axis=1)
            fresh[:, 0] = np.where(moves[:, 0], fresh[:, 0], last[:, 0])
        last_redrawn = np.maximum.accumulate(redrawn * np.arange(layout.size[1]), axis=1)
        level = np.take_along_axis(fresh, last_redrawn, axis=1)
        logs = self.location + self["swing"] * level + self.noise.draw(layout.size, rng)
        return logs, level[:, -1:]

    def draw_under_way(self, paths: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Do as `draw`, for the one time that covers a random moment, and so tends to be long."""
        law = special.softmax(np.log(SHARES) + self["swing"] * NODES, axis=1)
        level = NODES[choose_index(np.broadcast_to(law, (paths, len(NODES))), rng), None]
        weights, (_, centres, sds) = self.noise.moments(1), self.noise
        longer = tuple(centre + sd**2 for centre, sd in zip(centres, sds, strict=True))
        z = Noise(tuple(w / sum(weights) for w in weights), longer, sds).draw((paths, 1), rng)
        return self.location + self["swing"] * level + z, level

    def excess(self, x: Array) -> Array:
        """Return E(time − x)⁺ over all levels, shaped (draws, x)."""
        total = np.zeros((len(self.location), len(x)))
        for level, share in zip(NODES, SHARES, strict=True):
            for weight, offset, sd in zip(*self.noise, strict=True):
                centre = self.location + self["swing"] * level + offset
                with np.errstate(divide="ignore"):
                    z = (centre - np.log(x)) / sd
                mean_beyond = np.exp(centre + sd**2 / 2) * special.ndtr(z + sd)
                total += share * weight * np.maximum(mean_beyond - x * special.ndtr(z), 0)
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
