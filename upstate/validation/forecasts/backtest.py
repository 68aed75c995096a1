"""Rolling forecasts over a record, each from what was known at the time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from upstate.data.cycle_times import CycleTimes, shares_a_clock
from upstate.data.cycles import Array, Cycles
from upstate.data.dataset import as_record, system_labels
from upstate.data.periods import to_period
from upstate.data.results import tail_of
from upstate.data.splitting import split_at
from upstate.errors import DataError, SparseDataWarning, check_count, warn
from upstate.validation.forecasts.ensemble import candidates
from upstate.validation.forecasts.outlook import Outlook, on_running_clock, running_share
from upstate.validation.studies import workers as pool

_FIRST = 0.4  # of the record, before the first forecast
_LEAST_CYCLES, _MOST_ORIGINS = 20, 40
_PATHS = 2000
_WATCHED = 0.9  # the least share of a period in which a system must be watched, to be scored


def crps(draws: Array, outcome: Array) -> Array:
    """The continuous ranked probability score of draws along the last axis, without bias."""
    size = draws.shape[-1]
    spread = np.sort(draws, axis=-1) @ (2 * np.arange(size) - size + 1) / (size * (size - 1))
    return np.abs(draws - outcome[..., None]).mean(axis=-1) - spread


def resampled(record: Cycles, period: float, size: int, rng: np.random.Generator) -> Array:
    """One system's downtime from past cycles drawn at random."""
    whole = record.up.complete & record.down.complete
    up, down = record.up.length[whole], record.down.length[whole]
    clock, total = np.zeros((size, 1)), np.zeros(size)
    steps = int(np.clip(period / np.mean(up + down), 8, 2**20 // size))
    while clock.min() < period:
        index = rng.integers(len(up), size=(size, steps))
        ends = clock + np.cumsum(up[index] + down[index], axis=1)
        total += np.clip(period - ends + down[index], 0, down[index]).sum(axis=1)
        clock = ends[:, -1:]
    return total


def all_alike(
    record: Cycles, period: float, size: int, systems: int, rng: np.random.Generator
) -> Array:
    """The downtime of some systems, from the fleet's mean rate and past repairs drawn at random."""
    repairs = record.down.length[record.down.complete]
    rate = record.up.end_seen.sum() / np.sum(record.up.length + record.down.length)
    path = np.arange(size).repeat(rng.poisson(rate * period * systems, size))
    seen = np.minimum(rng.choice(repairs, len(path)), period * rng.random(len(path)))
    return np.minimum(np.bincount(path, seen, size), period * systems)


@dataclass(frozen=True)
class Trial:
    data: xr.Dataset
    period: float
    by_system: bool
    seed: int

    def __call__(self, origin: tuple[int, float]) -> Array:
        """Rank, score, median, outcome and origin: each by forecaster and by thing forecast."""
        (number, time), whole = origin, as_record(self.data)
        past, rng = split_at(self.data, time)[0], np.random.default_rng([self.seed, number])
        outlook, line = Outlook.of(past, self.seed), CycleTimes.of(whole)
        record, times = outlook.record, np.array([self.period])
        labels = system_labels(past, record)
        place = {name: k for k, name in enumerate(system_labels(self.data, whole).tolist())}
        later = [place[name] for name in labels.tolist()]
        lost = np.add.reduceat(line.downtime(time, time + self.period), whole.starts)[later]
        spans = line._replace(fail=line.begin).downtime(time, time + self.period)
        watched = np.add.reduceat(spans, whole.starts)[later] / self.period
        serving = outlook.serving
        if self.by_system:
            systems = np.flatnonzero(serving & (watched >= _WATCHED))
            outcome, size = lost[systems], min(outlook.size(self.period, len(systems)), _PATHS)
        else:
            scored = int(watched[serving].mean() >= _WATCHED)
            outcome, size = np.array([lost[serving].sum()][:scored]), _PATHS

        def draws_of(own: Outlook) -> Array:
            found = (
                own.each(systems, times, size, rng)
                if self.by_system
                else [own.total(times, size, rng)]
            )
            return np.reshape([each.downtime for each in found], (-1, size))

        if len(whole.starts) == 1:
            plain = resampled(record, self.period, size, rng)
        else:
            plain = all_alike(
                record, self.period, size, 1 if self.by_system else serving.sum(), rng
            )
        every = [draws_of(outlook), *(draws_of(outlook.only(k)) for k in outlook.ensemble.fits)]
        draws = np.array([*every, np.broadcast_to(plain, every[0].shape)])[:, : len(outcome)]
        shift = max(float(np.median(record.down.length[record.down.complete])), record.resolution)
        below, tied = (
            np.mean(test(draws, outcome[:, None]), axis=-1) for test in (np.less, np.equal)
        )
        rank = below + tied * rng.random(len(outcome))
        score = crps(np.log(draws + shift), np.log(outcome + shift))
        return np.array(np.broadcast_arrays(rank, score, np.median(draws, axis=-1), outcome, time))


def backtest(
    data: xr.Dataset,
    period: Any = None,
    seed: int = 1,
    client: Any = None,
    *,
    level: float = 0.9,
    by_system: bool = False,
    workers: int | None = None,
    progressbar: bool = True,
) -> xr.Dataset:
    """Forecast one period after another of a record's last 60%, and compare with what happened.

    The forecasters are the `default` of `upstate.forecast`, each of its models alone, and
    `resampled` past cycles. For a fleet, that last one takes all systems to be alike.

    Args:
        data: One record. The first forecast needs 20 outages before it.
        period: The length of each, as for `forecast`. The default is a tenth of the record.
        seed: The same seed gives the same result, whatever the workers.
        client: A Dask client to run on.
        level: The level of the central intervals whose `coverage` is counted.
        by_system: For a fleet, score each system's forecast and not the total.
        workers: The number of local cores. The default is all.
        progressbar: Show progress in a terminal or a notebook.

    Returns:
        Along `forecaster`: `coverage`; `coverage_50`, of the central 50% interval; `score`, the
        mean CRPS of log(downtime + the median repair), of which less is better; `relative_score`,
        as a share of resampling's; and the `histogram` of the outcomes' ranks, along `decile`.
        Along `forecast` too: its `origin` on the record's clock, the `outcome`, and each
        forecaster's `median`, `rank` from 0 to 1, and `crps`.
    """
    record, tail = as_record(data), tail_of(level)
    record.require_repairs()
    if len(record.starts) > 1 and not shares_a_clock(record):
        raise DataError(
            "A fleet's backtest needs its systems on one clock. Read a log with its window, or "
            "backtest one system at a time."
        )
    share, data = running_share(data), on_running_clock(data)
    line = CycleTimes.of(as_record(data))
    span = float(line.end.max() - line.begin.min())
    period = span / 10 if period is None else share * to_period(data, period)
    origins = list(enumerate(_origins(record, line, period)))
    trial, parts = Trial(data, period, by_system, check_count("seed", seed, 0)), []
    with pool.progress("Forecasting", len(origins), progressbar) as advance:
        for part in pool.run(trial, origins, client, workers, heavy=True):
            parts.append(part)
            advance(1)
    if not any(part.shape[-1] for part in parts):
        raise DataError(
            f"No forecast fits: each needs {_LEAST_CYCLES} outages before it, and a whole period "
            "under observation after it. Use a shorter period or a longer record."
        )
    rank, score, median, outcome, origin = np.concatenate(parts, axis=-1)
    if rank.shape[1] < 20:
        warn(
            SparseDataWarning(
                f"With only {rank.shape[1]} forecasts, coverage and scores are rough. A shorter "
                "period gives more."
            )
        )
    one, each = "forecaster", ("forecaster", "forecast")
    counts = [np.histogram(row, 10, (0, 1))[0] for row in rank]
    return xr.Dataset(
        {
            "coverage": (one, np.mean(np.abs(rank - 0.5) <= 0.5 - tail, axis=1)),
            "coverage_50": (one, np.mean(np.abs(rank - 0.5) <= 0.25, axis=1)),
            "score": (one, score.mean(axis=1)),
            "relative_score": (one, score.mean(axis=1) / score[-1].mean()),
            "histogram": ((one, "decile"), counts),
            "median": (each, median),
            "rank": (each, rank),
            "crps": (each, score),
            "outcome": ("forecast", outcome[0]),
        },
        {
            one: ["default", *(model.name for model in candidates(record)), "resampled"],
            "decile": np.arange(1, 11),
            "origin": ("forecast", origin[0] / share),
        },
        {
            "period": period / share,
            "level": level,
            "seed": seed,
            "time_unit": data.attrs.get("time_unit", ""),
        },
    )


def _origins(record: Cycles, line: CycleTimes, period: float) -> list[float]:
    begin, end = line.begin.min(), line.end.max()
    step = max(period, (1 - _FIRST) * (end - begin) / _MOST_ORIGINS)
    marks = np.arange(begin + _FIRST * (end - begin), end - period * (1 - 1e-9), step)
    ends = np.sort(line.end[record.down.complete])
    if len(record.starts) == 1:
        # At the first cycle's end after each mark. The last one before it would be followed by a
        # cycle that is known to be long.
        marks = np.unique(ends[np.searchsorted(ends, marks[marks <= ends.max(initial=begin)])])
    known = np.searchsorted(ends, marks, "right") >= _LEAST_CYCLES
    return marks[known & (marks + period * (1 - 1e-9) <= end)].tolist()
