"""Times about hidden levels that last and then move.

    log X_n = μ1 + swing_up·Z_n + e_n
    log Y_n = μ2 + swing_down·W_n + f_n + link_down·log X_n

Z and W are standard normals, held on 13 points. After each cycle Z stays with odds `stay_up`, and
is otherwise drawn afresh; W does likewise. The noises e and f have mean 0 and standard deviation
`spread`. Each is normal but for a share `tail_share`, which comes from a normal that is
1 + `tail_width` times as wide and lies `tail_shift` of its own deviations higher. A further normal
noise of swing/6 blurs each level across its step of the grid. One time in 200 is instead a stray,
with noise N(−1, 2.2²). μ1 and μ2 are whatever makes the long-run means `mean_up` and `mean_down`.
"""

import copy
from collections.abc import Mapping
from typing import ClassVar, NamedTuple, Self

import numpy as np

from upstate.data.arrays import Array
from upstate.data.record.cycles import Cycles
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
from upstate.probability.arrays import Params
from upstate.probability.layout import Layout
from upstate.probability.level_filter import LogCells
from upstate.probability.level_series import LevelSeries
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


class _Record(NamedTuple):
    cells: dict[str, LogCells]
    """Each repair is set against the log of the up time before it, less the mean of those."""
    moments: tuple[float, float]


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

    @property
    def ranges(self) -> Ranges:
        return _RANGES

    def for_record(self, record: Cycles, inferring: bool) -> Self:
        fixed = copy.copy(self)
        fixed.moments = _moments(record)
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
        return _Record(cells, (typical, variance))

    def logp(self, params: Params, record: _Record) -> Array:
        return sum(  # type: ignore[return-value]
            LevelSeries(params, side).logp(record.cells[side], record.moments)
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
            laws = LevelSeries(params, side).laws(cells.latest(), prepared.moments, 1)
            state[f"level_{side}"] = laws[:, 0]
        return state

    def local_means(
        self, params: Params, record: Cycles, rng: np.random.Generator
    ) -> dict[str, Array]:
        """Each side's mean time at each cycle, along a path of levels drawn given the record."""
        prepared, means = self.prepare(record), {}
        for side, cells in prepared.cells.items():
            series = LevelSeries(params, side)
            levels = series["swing"] * series.smoothed(cells, prepared.moments, rng)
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
            f"mean_{k}": LevelSeries(params, k).offset(record.moments) for k in sides_in(params)
        }

    def guess(self, record: Cycles) -> dict[str, float]:
        guesses = {}
        for side, spells in record.sides.items():
            logs = np.log(spells.length[spells.complete] + record.resolution / 4)
            if len(logs) > 4 and logs.std() > 0:
                skew = np.mean((logs - logs.mean()) ** 3) / logs.std() ** 3
                guesses[f"spread_{side}"] = float(np.diff(logs).std() / np.sqrt(2))
                guesses[f"tail_shift_{side}"] = float(np.clip(skew, -1, 1))
        return guesses


def _log_up(record: Cycles) -> Array:
    return np.log(np.maximum(record.up.length, record.resolution / 4))


def _moments(record: Cycles) -> tuple[float, float]:
    logs = _log_up(record)[record.up.present]
    return (float(logs.mean()), float(logs.var())) if len(logs) else (0.0, 0.0)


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
