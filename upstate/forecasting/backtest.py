"""Rolling forecasts over a record, each from what was known at the time."""

from collections.abc import Sequence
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
from upstate.forecasting import contenders
from upstate.forecasting.contenders import BASELINES
from upstate.forecasting.scoring import Trial
from upstate.inference import cores, pools, progress

_FIRST = 0.4  # of the record, before the first forecast
_LEAST_OUTAGES, _LEAST_ORIGINS, _MOST_ORIGINS = 8, 3, 40
_FEW_FORECASTS = 20  # with fewer, coverage and scores are said to be rough


@dataclass(frozen=True)
class _Task:
    """Forecast and score one period of a backtest, by every forecaster, when called."""

    record: Record
    period: float
    by_system: bool
    seed: int
    models: dict[str, Any] | None

    @property
    def needs_processes(self) -> bool:
        """Tell whether to run in other processes, since fits hold the interpreter's lock.

        A user's function stays here, with what it may need.
        """
        return not any(map(callable, (self.models or {}).values()))

    def __call__(self, origin: tuple[int, float]) -> Array:
        """Forecast from an origin, given as its number and its time, and return the scores.

        They are shaped (5, forecaster, thing forecast): rank, score, median, outcome and origin.
        """
        (number, time), rows = origin, []
        trial = Trial.at(self.record, time, self.period, self.by_system)
        if not len(trial.outcome):
            return np.zeros((5, len(contenders.names(self.models)), 0))
        for name, draw in contenders.ways(trial, self.models, self.seed).items():
            rng = np.random.default_rng([self.seed, number])
            try:
                drawn = draw(rng)
            except DataError as error:
                when = self.record.dates.in_words(np.array([time]))[0]
                raise DataError(f"{name}, forecasting from {when}: {error}") from None
            rows.append(np.broadcast_arrays(*trial.score(drawn, rng), trial.outcome, time))
        return np.swapaxes(rows, 0, 1)


def backtest(
    data: RecordLike,
    period: Any = None,
    seed: int = 1,
    client: Any = None,
    *,
    models: Any = None,
    level: float = 0.9,
    by_system: bool = False,
    workers: int | None = None,
    progressbar: bool = True,
) -> xr.Dataset:
    """Forecast one period after another of a record's last 60%, and compare with what happened.

    Each starts from its date, with whatever spell was running then. The forecasters are the
    `default` of `upstate.forecast`, the `models`, and two baselines: `recent periods` and
    `resampled` past cycles. For a fleet, that last one takes all systems to be alike.

    Args:
        data: One record. The first forecast needs 8 outages before it.
        period: The length of each, as for `forecast`. The default is a tenth of the record.
        seed: The same seed gives the same result, whatever the workers.
        client: A Dask client to run on.
        models: Models or their names, each fitted afresh to what was known; a mapping gives them
            labels. A fit stands for its model. A function of your own takes the record so far and
            the period's length, and returns draws of the downtime. With none, the default is also
            tried with each account of the record alone: `steady`, `moving level` and `trend`.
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
        whether a baseline or any of the `models` did better than the default.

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
    times = record.cycles.times
    period = float(times.end.max() - times.begin.min()) / 10 if period is None else period
    period = to_period(record.dates, period)
    origins = list(enumerate(_origins(record, period)))
    task = _Task(
        record, period, by_system, check_count("seed", seed, 0), contenders.labelled(models)
    )
    pool = pools.for_study(client, task.needs_processes)
    bar = progress.bar("Forecasting", len(origins), progressbar)
    parts = list(cores.run(task, origins, pool, workers=workers, bar=bar, quiet=True))
    if not any(part.shape[-1] for part in parts):
        raise DataError(
            f"No forecast fits: each needs {_LEAST_OUTAGES} outages before it, and a whole period "
            "under observation after it. Use a shorter period or a longer record."
        )
    rank, score, median, outcome, origin = np.concatenate(parts, axis=-1)
    if rank.shape[1] < _FEW_FORECASTS:
        warn(
            SparseDataWarning(
                f"With only {rank.shape[1]} forecasts, coverage and scores are rough. A shorter "
                "period gives more."
            )
        )
    by_origin = np.array([part[1].mean(axis=1) for part in parts if part.shape[-1]])
    by_name, by_forecast = "forecaster", ("forecaster", "forecast")
    counts = [np.histogram(row, 10, (0, 1))[0] for row in rank]
    result = xr.Dataset(
        {
            "coverage": (by_name, np.mean(np.abs(rank - 0.5) <= 0.5 - tail, axis=1)),
            "coverage_50": (by_name, np.mean(np.abs(rank - 0.5) <= 0.25, axis=1)),
            "score": (by_name, score.mean(axis=1)),
            "relative_score": (by_name, score.mean(axis=1) / max(score[-1].mean(), 1e-300)),
            "histogram": ((by_name, "decile"), counts),
            "median": (by_forecast, median),
            "rank": (by_forecast, rank),
            "crps": (by_forecast, score),
            "outcome": ("forecast", outcome[0]),
        },
        {
            by_name: contenders.names(task.models),
            "decile": np.arange(1, 11),
            "origin": ("forecast", origin[0]),
            **({"date": ("forecast", record.dates.to_wall(origin[0]))} if record.is_dated else {}),
        },
        {
            "period": period,
            "level": level,
            "seed": seed,
            "time_unit": record.unit,
            "verdict": _verdict(by_origin) + _of_models(by_origin, task),
        },
    )
    return by_method(result)


def _origins(record: Record, period: float) -> list[float]:
    """Return the times from which to forecast, each with enough outages before it.

    They are counted back from the record's end, so that the latest period is among them.
    """
    times = record.cycles.times
    begin, end = times.begin.min(), times.end.max()
    room = (1 - _FIRST) * (end - begin) - period
    step = max(period, room / (_MOST_ORIGINS - 1))
    marks = end - period - step * np.arange(np.floor(room / step + 1e-9), -1, -1)
    known = np.searchsorted(np.sort(times.end[record.cycles.down.end_seen]), marks, "right")
    calendar = record.calendar
    always = Stretches.on_all(len(record.names), begin, end)
    in_service = np.array([len(calendar.counted(always, t, t + period)) > 0 for t in marks], bool)
    return marks[(known >= _LEAST_OUTAGES) & in_service].tolist()


def _beyond_chance(gains: Array) -> Array:
    """Tell which columns of gains have a mean above 0, by Student's paired test at 5% in all."""
    count, tests = gains.shape
    quantile = special.stdtrit(count - 1, 1 - 0.05 / tests)
    return np.asarray(gains.mean(axis=0) > quantile * gains.std(axis=0, ddof=1) / np.sqrt(count))


def _by_how_much(names: Sequence[str], gains: Array, default: Array) -> list[str]:
    """Name those whose gains are beyond chance, each with its share of the default's score."""
    shares = gains.mean(axis=0) / max(default.mean(), 1e-300)
    return [
        f"'{names[k]}' (by {shares[k]:.0%})" for k, sure in enumerate(_beyond_chance(gains)) if sure
    ]


def _verdict(scores: Array) -> str:
    """Say whether a baseline did better, from mean scores shaped (origin, forecaster).

    If one did, warn of it too.
    """
    if len(scores) < _LEAST_ORIGINS:
        return "There are too few periods to tell whether a baseline does better than the default."
    default = scores[:, :1]
    better = _by_how_much(BASELINES, default - scores[:, -len(BASELINES) :], default)
    if not better:
        return "No baseline did better than the default, beyond chance."
    text = (
        f"On this record the default did worse than {phrases.series(better)}, beyond chance. Set "
        "its forecasts beside the recent periods before you rely on them."
    )
    warn(CalibrationWarning(text))
    return text


def _of_models(scores: Array, task: _Task) -> str:
    """Return sentences to follow the verdict, on how the models that a user named did."""
    if not task.models or len(scores) < _LEAST_ORIGINS:
        return ""
    names, default = list(task.models), scores[:, :1]
    gains = default - scores[:, 1 : 1 + len(names)]
    text = ""
    for how, sign in (("better", 1), ("worse", -1)):
        if differing := _by_how_much(names, sign * gains, default):
            text += f" {phrases.series(differing)} did {how} than the default, beyond chance."
    return text or " No model did better or worse than the default, beyond chance."
