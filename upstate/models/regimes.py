"""Times about hidden levels that last and then move.

    log X_n = μ1 + swing_up·Z_n + e_n
    log Y_n = μ2 + swing_down·W_n + f_n + link_down·log X_n

Z and W have mean 0 and variance 1, with a bell-shaped law between −3 and 3. After each cycle Z
stays with odds `stay_up`, and is otherwise drawn afresh; W does likewise. The noises e and f have
mean 0 and standard deviation `spread`. Each is normal but for a share `tail_share`, which comes
from a normal that is 1 + `tail_width` times as wide and lies `tail_shift` of its own deviations
higher. One time in 200 is instead a stray, with noise N(−1, 2.2²). μ1 and μ2 are whatever makes the
long-run means `mean_up` and `mean_down`.

The likelihood sums over the levels on a grid that the record fixes: see `probability.level_grid`.
"""

import copy
from collections.abc import Mapping
from typing import ClassVar, NamedTuple, Self

import numpy as np

from upstate.data.arrays import Array
from upstate.data.record.cycles import Cycles, Spells
from upstate.models.base.model import Model
from upstate.models.base.protocol import (
    CORRELATION,
    POSITIVE,
    REAL,
    UNIT,
    Ranges,
    by_side,
    sides_in,
)
from upstate.models.measures import levels
from upstate.probability.arrays import Params, columns
from upstate.probability.layout import Layout
from upstate.probability.level_filter import LogCells
from upstate.probability.level_grid import Grid, densest_fifth
from upstate.probability.level_series import LevelSeries, Setting
from upstate.probability.priors import Prior, around, is_broad

# Each parameter of a series but its mean: its range, its prior, and its value if left out.
_SERIES = {
    "spread": (POSITIVE, around(1.0, 0.75), 1.0),
    "swing": (POSITIVE, around(0.5, 0.7), 0.5),
    "stay": (POSITIVE, around(80.0, 1.2), 30.0),
    "tail_share": (UNIT, Prior("Beta", alpha=2, beta=5), 0.0),
    "tail_shift": (REAL, Prior("Normal", mu=0, sigma=1), 0.0),
    "tail_width": (POSITIVE, Prior("LogNormal", mu=0, sigma=0.75, upper=6), 1.0),
}
_SIDES = ("up", "down")
# The tails at the other modes that real records have shown.
_REST = {"tail_share": 0.7, "tail_width": 5.0}
_FEW = {"tail_share": 0.03, "tail_shift": 1.0, "tail_width": 3.0}
_MOSTLY_WHOLE = 0.9  # the share of whole spells from which their mean log is a fair guide
_SHOWS_A_HEAP = 30  # times. With fewer, the modes are broad enough to be found unaided.


class _Record(NamedTuple):
    cells: dict[str, LogCells]
    """Each repair is set against the log of the up time before it, less the mean of those."""
    settings: dict[str, Setting]
    mean_logs: dict[str, float]
    """Each side's mean log time, or NaN if too many of its spells are not whole to show it."""


class Regimes(Model):
    """Up times and repairs each have a hidden level that lasts and then moves.

    It suits real records, which have spells of better and worse health and repairs with a long
    tail. Each side has its long-run `mean`; `swing`, the standard deviation of its level on the log
    scale; `stay`, the mean number of further cycles for which a level lasts; `spread`, the standard
    deviation of the log times about their level; and `tail_share`, `tail_shift` and `tail_width`,
    which give that noise a tail. A repair scales as its up time to the power `link_down`.
    Failure-only data fit too.

    Its fits also have `current_availability`, `availability_path` and `level_changes`.
    """

    summary = "levels that last and then move, with long tails"
    needs_repairs = False
    multimodal = True
    compiled = True
    systems_differ = True
    defaults: ClassVar = {
        **{f"{name}_{side}": value for side in _SIDES for name, (*_, value) in _SERIES.items()},
        "link_down": 0.0,
    }
    measures: ClassVar = {
        "availability_path": levels.availability_path,
        "current_availability": levels.current_availability,
        "level_changes": levels.level_changes,
    }

    moments: tuple[float, float] | None = None
    """Of the log up times of the record being fitted, so that a part of it is scored as the whole
    is. They centre the link, and change no likelihood of both sides."""
    grids: Mapping[str, Grid] = {}
    """Likewise, the grid of each side's levels."""

    @property
    def ranges(self) -> Ranges:
        return _RANGES

    def for_record(self, record: Cycles, inferring: bool) -> Self:
        fixed = copy.copy(self)
        if inferring:
            fixed.moments, fixed.grids = _moments(record), _grids(record)
        return fixed

    def default_priors(self, record: Cycles) -> dict[str, Prior]:
        means, priors = super().default_priors(record), {}
        for side in record.sides:
            priors[f"mean_{side}"] = means[f"mean_{side}"]
            priors |= {f"{name}_{side}": prior for name, (_, prior, _) in _SERIES.items()}
        link = Prior("TruncatedNormal", mu=0, sigma=0.15, lower=-1, upper=1)
        return priors | ({} if record.repairs is None else {"link_down": link})

    def prepare(self, record: Cycles) -> _Record:
        """A censored or cut up time stands at its recorded length for the repair that follows."""
        step, logs = record.resolution, _log_up(record)
        typical, variance = self.moments or _moments(record)
        against = {"up": 0 * logs, "down": (logs - typical) * record.up.present}
        cells = {k: LogCells.of(s, step, record.first, against[k]) for k, s in record.sides.items()}
        grids = _grids(record) | dict(self.grids)
        settings = {k: Setting((typical, variance), grids[k]) for k in cells}
        return _Record(cells, settings, {k: _mean_log(s, step) for k, s in record.sides.items()})

    def logp(self, params: Params, record: _Record) -> Array:
        return sum(  # type: ignore[return-value]
            LevelSeries(params, side).logp(record.cells[side], record.settings[side])
            for side in sides_in(params)
        )

    def random(self, params: Params, layout: Layout, rng: np.random.Generator) -> dict[str, Array]:
        up = LevelSeries(params, "up")
        return _with_repairs(up, *up.draw(layout, rng), layout, rng)

    def midway(self, params: Params, paths: int, rng: np.random.Generator) -> dict[str, Array]:
        up = LevelSeries(params, "up")
        drawn = _with_repairs(
            up, *up.draw_under_way(paths, rng), Layout(np.zeros(1, int), paths), rng
        )
        return drawn | {"up": drawn["up"] * rng.random((paths, 1))}

    def state(self, params: Params, record: Cycles) -> dict[str, Array]:
        """The law of each level after the last cycle."""
        prepared, state = self.prepare(record), super().state(params, record)
        for side, cells in prepared.cells.items():
            last = LevelSeries(params, side).laws(cells.latest(), prepared.settings[side], 1)
            state |= {f"level_{side}": last.levels, f"level_law_{side}": last.laws[:, 0]}
        return state

    def local_means(
        self, params: Params, record: Cycles, rng: np.random.Generator
    ) -> dict[str, Array]:
        """Each side's mean time at each cycle, along a path of levels drawn given the record."""
        prepared, means = self.prepare(record), {}
        for side, cells in prepared.cells.items():
            series = LevelSeries(params, side)
            levels = series["swing"] * series.smoothed(cells, prepared.settings[side], rng)
            means[side] = np.exp(series.location + levels + series.noise.log_moment(1))
            if side == "up":
                up, swings = series, levels
            else:
                link = params["link_down"]
                means[side] *= np.exp(
                    link * swings + up.noise.log_moment(link) - up.log_moment(link)
                )
        return means

    def excess(self, params: Params, x: Array) -> Array:
        return LevelSeries(params, "up").excess(x)

    def parts(self, names: list[str]) -> list[list[str]]:
        """The link ties `mean_down` to the up times, which matters only under a firm prior."""
        firm = "mean_down" in names and not is_broad(self.priors["mean_down"])
        return [names] if firm else by_side(names)

    def offsets(self, params: Params, record: _Record) -> dict[str, Array]:
        return {
            f"mean_{k}": LevelSeries(params, k).offset(record.settings[k]) for k in sides_in(params)
        }

    def locations(self, params: Params, record: _Record) -> dict[str, tuple[Array, Array]]:
        """The fewer levels a record has seen, the more the location's error hangs on the swing."""
        found = {}
        for side in sides_in(params):
            series, first = LevelSeries(params, side), record.cells[side].first
            if not np.isnan(mean_log := record.mean_logs[side]):
                levels_seen = first.sum() + len(first) / (2 * series["stay"] + 1)
                variance = series["swing"] ** 2 / levels_seen + series["spread"] ** 2 / len(first)
                found[f"mean_{side}"] = mean_log + series.noise.centres[0], np.sqrt(variance)
        return found

    def guess(self, record: Cycles) -> dict[str, float]:
        guesses = {}
        for side, spells in record.sides.items():
            logs = np.log(spells.length[spells.complete] + record.resolution / 4)
            if len(logs) > 4 and logs.std() > 0:
                skew = np.mean((logs - logs.mean()) ** 3) / logs.std() ** 3
                guesses[f"spread_{side}"] = float(np.diff(logs).std() / np.sqrt(2))
                guesses[f"tail_shift_{side}"] = float(np.clip(skew, -1, 1))
        return guesses

    def other_guesses(self, record: Cycles) -> list[dict[str, float]]:
        """The noise's two normals may instead be a heap and the rest, or the bulk and a few."""
        of_heap: dict[str, float] = {}
        of_few: dict[str, float] = {}
        for side, spells in record.sides.items():
            logs = np.log(spells.length[spells.complete] + record.resolution / 4)
            if len(logs) >= _SHOWS_A_HEAP and logs.std() > 0:
                of_heap |= _guess(side, logs, _REST | {"tail_shift": _shift_to_heap(logs)})
                of_few |= _guess(side, logs, _FEW)
        return [of_heap, of_few] if of_heap else []


def _guess(side: str, logs: Array, tail: dict[str, float]) -> dict[str, float]:
    """A series' parameters with this tail, and with the mean and the spread of these log times."""
    own = {"mean": 1.0, "spread": logs.std(), "swing": logs.std() / 4, "stay": 80.0} | tail
    guess = {f"{name}_{side}": float(value) for name, value in own.items()}
    log_mean = logs.mean() + LevelSeries(columns(guess), side).log_moment().item()
    return guess | {f"mean_{side}": float(np.exp(log_mean))}


def _shift_to_heap(logs: Array) -> float:
    """The `tail_shift` that puts the narrow normal where the log times are densest."""
    below = np.clip((logs.mean() - densest_fifth(logs).mean()) / logs.std(), -1.2, 1.2)
    share, width = _REST["tail_share"], 1 + _REST["tail_width"]
    variance = 1 + share * (width**2 - 1)
    return float(below * np.sqrt(variance / (share**2 - share * (1 - share) * below**2)) / width)


def _log_up(record: Cycles) -> Array:
    return np.log(np.maximum(record.up.length, record.resolution / 4))


def _moments(record: Cycles) -> tuple[float, float]:
    logs = _log_up(record)[record.up.present]
    return (float(logs.mean()), float(logs.var())) if len(logs) else (0.0, 0.0)


def _mean_log(spells: Spells, resolution: float) -> float:
    whole = spells.length[spells.complete]
    if len(whole) < max(_MOSTLY_WHOLE * spells.present.sum(), 1):
        return np.nan
    return float(np.log(np.maximum(whole, resolution / 4)).mean())


def _grids(record: Cycles) -> dict[str, Grid]:
    return {side: Grid.of(spells, record.resolution) for side, spells in record.sides.items()}


def _with_repairs(
    up: LevelSeries, log_up: Array, level: Array, layout: Layout, rng: np.random.Generator
) -> dict[str, Array]:
    params, drawn = up.params, {"up": np.exp(log_up), "level_up": level}
    if "mean_down" in params:
        log_down, drawn["level_down"] = LevelSeries(params, "down").draw(layout, rng)
        link = params["link_down"]
        drawn["down"] = np.exp(log_down + link * (log_up - up.location) - up.log_moment(link))
    return drawn


_RANGES: Mapping[str, tuple[float, float]] = {
    **{
        f"{name}_{side}": ends
        for side in _SIDES
        for name, ends in {"mean": POSITIVE, **{k: v[0] for k, v in _SERIES.items()}}.items()
    },
    "link_down": CORRELATION,
}
