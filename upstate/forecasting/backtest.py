"""Rolling forecasts over a record, each from what was known at the time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from upstate.data import phrases
from upstate.data.arrays import Array
from upstate.data.calendar.periods import to_period
from upstate.data.record import Record, RecordLike
from upstate.data.record.cycle_times import shares_a_clock
from upstate.data.results import tail_of
from upstate.data.results.by_method import by_method
from upstate.data.stretches import Stretches
from upstate.errors import CalibrationWarning, DataError, SparseDataWarning, check_count, warn
from upstate.forecasting.forecasters.protocol import Forecaster
from upstate.forecasting.forecasters.recent import RecentPeriods
from upstate.forecasting.forecasters.resampled import ResampledCycles
from upstate.forecasting.pooling import MEMBERS, Pool
from upstate.forecasting.scoring import Trial
from upstate.inference import workers as pool

_FIRST = 0.4  # of the record, before the first forecast
_LEAST_OUTAGES, _MOST_ORIGINS = 8, 40
_BASELINES = (RecentPeriods.name, ResampledCycles.name)
_FORECASTERS = ("default", *MEMBERS, *_BASELINES)


@dataclass(frozen=True)
class _Task:
    record: Record
    period: float
    by_system: bool
    seed: int

    def __call__(self, origin: tuple[int, float]) -> Array:
        """Rank, score, median, outcome and origin: each by forecaster and by thing forecast."""
        (number, time), rows = origin, []
        trial = Trial.at(self.record, time, self.period, self.by_system)
        if not len(trial.outcome):
            return np.zeros((5, len(_FORECASTERS), 0))
        history = trial.period.history
        default = Pool.fit(history)
        baselines: list[Forecaster] = [RecentPeriods(history), ResampledCycles(history)]
        for forecaster in (default, *map(default.only, MEMBERS), *baselines):
            rng = np.random.default_rng([self.seed, number])
            scores = trial.score(trial.draws(forecaster, rng), rng)
            rows.append(np.broadcast_arrays(*scores, trial.outcome, time))
        return np.swapaxes(rows, 0, 1)


def backtest(
    data: RecordLike,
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

    Each starts from its date, with whatever spell was running then. The forecasters are the
    `default` of `upstate.forecast`, each of its models alone, and two baselines: `recent periods`
    and `resampled` past cycles. For a fleet, that last one takes all systems to be alike.

    Args:
        data: One record. The first forecast needs 8 outages before it.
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
        Along `forecast` too: its `origin` on the record's clock and any `date`, the `outcome`, and
        each forecaster's `median`, `rank` from 0 to 1, and `crps`. The attribute `verdict` says
        whether a baseline did better than the default.

    Warns:
        CalibrationWarning: A baseline did better than the default, beyond chance.
    """
    record, tail = Record.on_calendar(data), tail_of(level)
    record.cycles.require_repairs()
    record.require_exact_dates()
    if len(record.names) > 1 and not shares_a_clock(record.cycles):
        raise DataError(
            "A fleet's backtest needs its systems on one clock. Read a log with its window, or "
            "backtest one system at a time."
        )
    line = record.cycles.times
    period = float(line.end.max() - line.begin.min()) / 10 if period is None else period
    period = to_period(record.dates, period)
    origins = list(enumerate(_origins(record, period)))
    task, parts = _Task(record, period, by_system, check_count("seed", seed, 0)), []
    with pool.progress("Forecasting", len(origins), progressbar) as advance:
        for part in pool.run(task, origins, client, workers, heavy=len(record.names) > 1):
            parts.append(part)
            advance(1)
    if not any(part.shape[-1] for part in parts):
        raise DataError(
            f"No forecast fits: each needs {_LEAST_OUTAGES} outages before it, and a whole period "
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
    result = xr.Dataset(
        {
            "coverage": (one, np.mean(np.abs(rank - 0.5) <= 0.5 - tail, axis=1)),
            "coverage_50": (one, np.mean(np.abs(rank - 0.5) <= 0.25, axis=1)),
            "score": (one, score.mean(axis=1)),
            "relative_score": (one, score.mean(axis=1) / max(score[-1].mean(), 1e-300)),
            "histogram": ((one, "decile"), counts),
            "median": (each, median),
            "rank": (each, rank),
            "crps": (each, score),
            "outcome": ("forecast", outcome[0]),
        },
        {
            one: list(_FORECASTERS),
            "decile": np.arange(1, 11),
            "origin": ("forecast", origin[0]),
            **({"date": ("forecast", record.dates.to_wall(origin[0]))} if record.is_dated else {}),
        },
        {
            "period": period,
            "level": level,
            "seed": seed,
            "time_unit": record.unit,
            "verdict": _verdict(np.array([p[1].mean(axis=1) for p in parts if p.shape[-1]])),
        },
    )
    return by_method(result)


def _origins(record: Record, period: float) -> list[float]:
    """Counted back from the record's end, so that the latest period is among them."""
    line = record.cycles.times
    begin, end = line.begin.min(), line.end.max()
    room = (1 - _FIRST) * (end - begin) - period
    step = max(period, room / (_MOST_ORIGINS - 1))
    marks = end - period - step * np.arange(np.floor(room / step + 1e-9), -1, -1)
    known = np.searchsorted(np.sort(line.end[record.cycles.down.end_seen]), marks, "right")
    calendar = record.calendar
    always = Stretches.on_all(len(record.names), begin, end)
    in_service = np.array([len(calendar.counted(always, t, t + period)) > 0 for t in marks], bool)
    return marks[(known >= _LEAST_OUTAGES) & in_service].tolist()


def _verdict(scores: Array) -> str:
    """From mean scores shaped (origin, forecaster): Student's paired test, at 5% in all."""
    count, better = len(scores), []
    if count < 3:
        return "There are too few periods to tell whether a baseline does better than the default."
    for baseline, own in zip(_BASELINES, scores.T[-len(_BASELINES) :], strict=True):
        gain, quantile = scores[:, 0] - own, special.stdtrit(count - 1, 1 - 0.05 / len(_BASELINES))
        if gain.mean() > quantile * gain.std(ddof=1) / np.sqrt(count):
            better.append(f"'{baseline}' (by {gain.mean() / scores[:, 0].mean():.0%})")
    if not better:
        return "No baseline did better than the default, beyond chance."
    text = (
        f"On this record the default did worse than {phrases.series(better)}, beyond chance. Set "
        "its forecasts beside the recent periods before you rely on them."
    )
    warn(CalibrationWarning(text))
    return text
