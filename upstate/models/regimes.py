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


class _Parameter(NamedTuple):
    """Hold a parameter's range, its default prior, and its value if a user leaves it out."""

    ends: tuple[float, float]
    prior: Prior
    default: float


# Each parameter of a series but its mean.
_SERIES = {
    "spread": _Parameter(POSITIVE, around(1.0, 0.75), 1.0),
    "swing": _Parameter(POSITIVE, around(0.5, 0.7), 0.5),
    "stay": _Parameter(POSITIVE, around(80.0, 1.2), 30.0),
    "tail_share": _Parameter(UNIT, Prior("Beta", alpha=2, beta=5), 0.0),
    "tail_shift": _Parameter(REAL, Prior("Normal", mu=0, sigma=1), 0.0),
    "tail_width": _Parameter(POSITIVE, Prior("LogNormal", mu=0, sigma=0.75, upper=6), 1.0),
}
_SIDES = ("up", "down")
# The tails at the other modes that real records have shown.
_TAIL_BESIDE_HEAP = {"tail_share": 0.7, "tail_width": 5.0}
_TAIL_OF_FEW = {"tail_share": 0.03, "tail_shift": 1.0, "tail_width": 3.0}
_MOSTLY_WHOLE = 0.9  # the share of whole spells from which their mean log is a fair guide
_SHOWS_A_HEAP = 30  # times. With fewer, the modes are broad enough to be found unaided.


class _Record(NamedTuple):
    """Hold a record as `Regimes.logp` takes it, with each field by side."""

    cells: dict[str, LogCells]
    """Each repair is set against the log of the up time before it, less the mean of those."""
    settings: dict[str, Setting]
    mean_logs: dict[str, float]
    """Each side's mean log time, or NaN if too many of its spells are not whole to show it."""


class Regimes(Model):
    """Model up times and repairs as each having a hidden level that lasts and then moves.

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
        **{f"{name}_{side}": _SERIES[name].default for side in _SIDES for name in _SERIES},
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
        """Return the least and greatest value of each side's parameters, and of `link_down`."""
        return _RANGES

    def for_record(self, record: Cycles, inferring: bool) -> Self:
        """Return a copy that, if `inferring`, keeps this record's level grids and log moments.

        Any part of the record is then scored as the whole is.
        """
        fixed = copy.copy(self)
        if inferring:
            fixed.moments, fixed.grids = _moments(record), _grids(record)
        return fixed

    def default_priors(self, record: Cycles) -> dict[str, Prior]:
        """Return priors for each side, with the mean's about the record's, and for any link."""
        usual, priors = super().default_priors(record), {}
        for side in record.sides:
            priors[f"mean_{side}"] = usual[f"mean_{side}"]
            priors |= {f"{name}_{side}": parameter.prior for name, parameter in _SERIES.items()}
        if record.repairs is not None:
            priors["link_down"] = Prior("TruncatedNormal", mu=0, sigma=0.15, lower=-1, upper=1)
        return priors

    def prepare(self, record: Cycles) -> _Record:
        """Return each side's cells on the log scale, its grid and its mean log time, for `logp`.

        A censored or cut up time stands at its recorded length for the repair that follows.
        """
        log_up = _log_up(record)
        typical, variance = self.moments or _moments(record)
        against = {"up": 0 * log_up, "down": (log_up - typical) * record.up.present}
        grids = _grids(record) | dict(self.grids)
        cells, settings, mean_logs = {}, {}, {}
        for side, spells in record.sides.items():
            cells[side] = LogCells.of(spells, record.resolution, record.first, against[side])
            settings[side] = Setting((typical, variance), grids[side])
            mean_logs[side] = _mean_log(spells, record.resolution)
        return _Record(cells, settings, mean_logs)

    def logp(self, params: Params, record: _Record) -> Array:
        """Return each cycle's log-probability given those before it, shaped (draws, cycles).

        The hidden levels are summed out, for each side whose parameters are given.
        """
        return sum(  # type: ignore[return-value]
            LevelSeries(params, side).logp(record.cells[side], record.settings[side])
            for side in sides_in(params)
        )

    def random(self, params: Params, layout: Layout, rng: np.random.Generator) -> dict[str, Array]:
        """Simulate `up` and any `down`, shaped (paths, cycles), with each path's last levels."""
        up = LevelSeries(params, "up")
        log_up, level = up.draw(layout, rng)
        return _with_repairs(up, log_up, level, layout, rng)

    def midway(self, params: Params, paths: int, rng: np.random.Generator) -> dict[str, Array]:
        """Simulate the cycle under way at a random moment, with what is left of its up time."""
        up = LevelSeries(params, "up")
        log_up, level = up.draw_under_way(paths, rng)
        drawn = _with_repairs(up, log_up, level, Layout(np.zeros(1, int), paths), rng)
        return drawn | {"up": drawn["up"] * rng.random((paths, 1))}

    def state(self, params: Params, record: Cycles) -> dict[str, Array]:
        """Return the last times, with the law of each level after the last cycle."""
        prepared, state = self.prepare(record), super().state(params, record)
        for side, cells in prepared.cells.items():
            last = LevelSeries(params, side).laws(cells.latest(), prepared.settings[side], 1)
            state |= {f"level_{side}": last.levels, f"level_law_{side}": last.laws[:, 0]}
        return state

    def local_means(
        self, params: Params, record: Cycles, rng: np.random.Generator
    ) -> dict[str, Array]:
        """Return each side's mean time at each cycle, along levels drawn given the record."""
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
        """Return E(X − x)⁺ for an up time X over all levels, shaped (draws, x)."""
        return LevelSeries(params, "up").excess(x)

    def parts(self, names: list[str]) -> list[list[str]]:
        """Split the parameters' names by side, to be sampled apart, unless `mean_down` is firm.

        The link ties `mean_down` to the up times, which matters only under a firm prior.
        """
        firm = "mean_down" in names and not is_broad(self.priors["mean_down"])
        return [names] if firm else by_side(names)

    def offsets(self, params: Params, record: _Record) -> dict[str, Array]:
        """Return, for each side's mean by name, its log less the location of the log times."""
        return {
            f"mean_{side}": LevelSeries(params, side).offset(record.settings[side])
            for side in sides_in(params)
        }

    def locations(self, params: Params, record: _Record) -> dict[str, tuple[Array, Array]]:
        """Return, for each side's mean by name, a rough location of the log times and its error.

        The fewer levels a record has seen, the more that error hangs on the swing. A side with too
        few whole spells is left out.
        """
        locations = {}
        for side in sides_in(params):
            series, first = LevelSeries(params, side), record.cells[side].first
            mean_log = record.mean_logs[side]
            if not np.isnan(mean_log):
                levels_seen = first.sum() + len(first) / (2 * series["stay"] + 1)
                variance = series["swing"] ** 2 / levels_seen + series["spread"] ** 2 / len(first)
                locations[f"mean_{side}"] = mean_log + series.noise.centres[0], np.sqrt(variance)
        return locations

    def guess(self, record: Cycles) -> dict[str, float]:
        """Return starting values for each side's `spread` and `tail_shift`, from its log times.

        They come from the differences between successive ones, and from their skew.
        """
        guesses = {}
        for side, spells in record.sides.items():
            logs = np.log(spells.length[spells.complete] + record.resolution / 4)
            if len(logs) > 4 and logs.std() > 0:
                skew = np.mean((logs - logs.mean()) ** 3) / logs.std() ** 3
                guesses[f"spread_{side}"] = float(np.diff(logs).std() / np.sqrt(2))
                guesses[f"tail_shift_{side}"] = float(np.clip(skew, -1, 1))
        return guesses

    def other_guesses(self, record: Cycles) -> list[dict[str, float]]:
        """Return starting values near two other possible modes, or none if the times are too few.

        The noise's two normals may instead be a heap and the rest, or the bulk and a few.
        """
        with_heap: dict[str, float] = {}
        with_few: dict[str, float] = {}
        for side, spells in record.sides.items():
            logs = np.log(spells.length[spells.complete] + record.resolution / 4)
            if len(logs) >= _SHOWS_A_HEAP and logs.std() > 0:
                tail = _TAIL_BESIDE_HEAP | {"tail_shift": _shift_to_heap(logs)}
                with_heap |= _guess(side, logs, tail)
                with_few |= _guess(side, logs, _TAIL_OF_FEW)
        return [with_heap, with_few] if with_heap else []


def _guess(side: str, logs: Array, tail: dict[str, float]) -> dict[str, float]:
    """Return one side's starting values: this tail, with these log times' mean and spread."""
    values = {"mean": 1.0, "spread": logs.std(), "swing": logs.std() / 4, "stay": 80.0} | tail
    guess = {f"{name}_{side}": float(value) for name, value in values.items()}
    log_mean = logs.mean() + LevelSeries(columns(guess), side).log_moment().item()
    return guess | {f"mean_{side}": float(np.exp(log_mean))}


def _shift_to_heap(logs: Array) -> float:
    """Return the `tail_shift` that puts the narrow normal where the log times are densest."""
    below = np.clip((logs.mean() - densest_fifth(logs).mean()) / logs.std(), -1.2, 1.2)
    share, width = _TAIL_BESIDE_HEAP["tail_share"], 1 + _TAIL_BESIDE_HEAP["tail_width"]
    variance = 1 + share * (width**2 - 1)
    return float(below * np.sqrt(variance / (share**2 - share * (1 - share) * below**2)) / width)


def _log_up(record: Cycles) -> Array:
    """Return the log of each up time, which counts as at least a quarter of the resolution."""
    return np.log(np.maximum(record.up.length, record.resolution / 4))


def _moments(record: Cycles) -> tuple[float, float]:
    """Return the mean and the variance of the log up times, or zeros if there are none."""
    logs = _log_up(record)[record.up.present]
    return (float(logs.mean()), float(logs.var())) if len(logs) else (0.0, 0.0)


def _mean_log(spells: Spells, resolution: float) -> float:
    """Return the mean log of the complete times, or NaN if too many spells are not complete."""
    lengths = spells.length[spells.complete]
    if len(lengths) < max(_MOSTLY_WHOLE * spells.present.sum(), 1):
        return np.nan
    return float(np.log(np.maximum(lengths, resolution / 4)).mean())


def _grids(record: Cycles) -> dict[str, Grid]:
    """Return, for each side of the record, the grid of log times on which its levels lie."""
    return {side: Grid.of(spells, record.resolution) for side, spells in record.sides.items()}


def _with_repairs(
    up: LevelSeries, log_up: Array, level: Array, layout: Layout, rng: np.random.Generator
) -> dict[str, Array]:
    """Return simulated up times and their last level, with repairs drawn to go with them.

    `log_up` is shaped (paths, cycles). Each repair scales as its up time to the power `link_down`.
    None is drawn if the parameters have no `mean_down`.
    """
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
        for name, ends in {"mean": POSITIVE, **{k: v.ends for k, v in _SERIES.items()}}.items()
    },
    "link_down": CORRELATION,
}
