"""Do forecasts cover, and do the models stand? On real records, and on simulated ones."""

import argparse
import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd
import xarray as xr

import upstate as us
from benchmarks import learning
from benchmarks.tables import print_table
from upstate.data.record import Record
from upstate.errors import collect_warnings
from upstate.estimators.summary import summarise
from upstate.forecasting.forecasters.recent import RecentPeriods
from upstate.forecasting.forecasters.resampled import ResampledCycles
from upstate.forecasting.outlook import Outlook
from upstate.forecasting.scoring import Trial
from upstate.models import Intensity
from upstate.validation.comparison.fitted_models import FittedModels

# Where in a record each forecast starts, and for what part of the record's span it is.
_PLAN = [
    (start, 1 / part)
    for start, parts in ((0.35, (3, 25)), (0.45, (8, 100)), (0.55, (3, 25)), (0.65, (8, 100)))
    for part in parts
]
_FILES = {"trades.csv": "Five trades", "more-trades.csv": "Three more"}
_SCORES = ["Forecasts", "90% covers", "Above it", "50% covers", "Score"]


def field_records(path: Path) -> dict[str, xr.Dataset]:
    """From a CSV file with the columns record, up and down, in seconds and in time order."""
    with collect_warnings():
        return {
            str(name): us.from_cycles(rows["up"], rows["down"], time_unit="seconds")
            for name, rows in pd.read_csv(path).groupby("record", sort=False)
        }


def in_parallel(work: Callable[..., Any], items: Any) -> list[Any]:
    return joblib.Parallel(-1)(map(joblib.delayed(work), items))


def by_trade(folder: Path, files: Iterable[str] = _FILES) -> list[tuple[str, xr.Dataset]]:
    found = [("IT", data) for data in field_records(folder / "field-records.csv").values()]
    for file in files:
        for (trade, _), rows in pd.read_csv(folder / file).groupby(["trade", "system"]):
            window = tuple(rows[["observed_from", "observed_to"]].iloc[0])
            with collect_warnings():
                found.append((trade, us.read(rows[["start", "end"]], window=window)))
    return found


def _trials(data: xr.Dataset) -> Iterator[tuple[Trial, list[int]]]:
    """Each with its seed."""
    record = Record.of(data)
    line = record.cycles.times
    span = line.end.max() - line.begin.min()
    for number, (start, part) in enumerate(_PLAN):
        origin = line.begin.min() + start * span
        if np.sum(line.end[record.cycles.down.end_seen] <= origin) >= 8:
            yield Trial.at(record, origin, part * span), [record.cycles.size, number]


def _scored(trade: str, data: xr.Dataset, model: Intensity) -> list[dict[str, Any]]:
    """The scores of the model's forecasts, and of the baselines'."""
    rows = []
    for trial, seed in _trials(data):
        history = trial.period.history
        default = Outlook(history.record, model).forecaster
        for forecaster in (default, RecentPeriods(history), ResampledCycles(history)):
            rng = np.random.default_rng(seed)
            rank, crps, _ = trial.score(trial.draws(forecaster, rng), rng)
            rows.append({"trade": trade, "forecaster": forecaster.name, "rank": rank[0]})
            rows[-1]["crps"] = crps[0]
    return rows


def scores(records: list[tuple[str, xr.Dataset]], models: dict[str, Intensity]) -> pd.DataFrame:
    """Each record is forecast by the model for its trade."""
    parts = in_parallel(lambda pair: _scored(*pair, models[pair[0]]), records)
    found = pd.DataFrame([row for part in parts for row in part])
    resampled = found.loc[found["forecaster"] == "resampled", "crps"].to_numpy()
    return found.assign(resampled=resampled.repeat(len(found) // len(resampled)))


def _score(rows: pd.DataFrame) -> float:
    return rows["crps"].sum() / rows["resampled"].sum()


def _figures(rows: pd.DataFrame) -> list[Any]:
    off = (rows["rank"] - 0.5).abs()
    shares = (off <= 0.45).mean(), (rows["rank"] > 0.95).mean(), (off <= 0.25).mean(), _score(rows)
    return [len(rows), *(f"{share:.3f}" for share in shares)]


def _print_scores(found: pd.DataFrame, folder: Path, each_trade: bool) -> None:
    groups = {"IT": ["IT"]}
    for file, name in _FILES.items():
        trades = pd.read_csv(folder / file)["trade"].unique().tolist()
        groups |= {name: trades} | {trade: [trade] for trade in trades if each_trade}
    rows = (
        [forecaster, name, *_figures(part[part["trade"].isin(trades)])]
        for forecaster, part in found.groupby("forecaster", sort=False)
        for name, trades in groups.items()
    )
    print_table(["Forecaster", "Records", *_SCORES], rows)


def calendar(folder: Path) -> None:
    """The default priors, which all of these records helped to learn."""
    records = by_trade(folder)
    found = scores(records, {trade: Intensity() for trade, _ in records})
    _print_scores(found[found["forecaster"] != "resampled"], folder, each_trade=False)


def left_out(folder: Path) -> None:
    """Learn the default priors. Then forecast each trade with those learnt from the others."""
    records = by_trade(folder)
    halves = [(trade, half) for trade, data in records for half in learning.halves(data)]
    trades = np.array([trade for trade, _ in halves])
    draws = in_parallel(learning.draws_under_broad_priors, [half for _, half in halves])
    print_table(["Parameter", "Prior"], learning.learn(trades.tolist(), draws).items())

    def without(trade: str) -> Intensity:
        others = np.flatnonzero(trades != trade)
        model = Intensity()
        model.learnt = learning.learn(trades[others], [draws[k] for k in others])
        return model

    names = np.unique(trades).tolist()
    found = scores(records, dict(zip(names, in_parallel(without, names), strict=True)))
    _print_scores(found[found["forecaster"] == Intensity.name], folder, each_trade=True)


def _auto_ets(trial: Trial, on_logs: bool, rng: np.random.Generator) -> np.ndarray | None:
    """Draws from its normal forecast of the next period's downtime, if it has seven periods."""
    from statsforecast.models import AutoETS  # only this part needs it

    history, length = trial.period.history, trial.period.length
    if (count := int(history.span / length)) < 7:
        return None
    edges = history.end - length * np.arange(count, -1, -1)
    past = np.maximum(np.diff(history.timeline.downtime_by(edges)), 0) / length
    shift = float(np.median(history.outages.length)) / length + 1e-9
    found = AutoETS().forecast(np.log(past + shift) if on_logs else past, 1, level=[90])
    drawn = rng.normal(found["mean"], (found["hi-90"] - found["lo-90"]) / 3.29, 2000)
    return length * np.clip(np.exp(drawn) - shift if on_logs else drawn, 0, 1)[None]


def _beside_the_peer(trade: str, data: xr.Dataset) -> list[dict[str, Any]]:
    rows = []
    for trial, seed in _trials(data):
        rng, history = np.random.default_rng(seed), trial.period.history
        with warnings.catch_warnings(action="ignore"):
            peers = {
                "AutoETS": _auto_ets(trial, False, rng),
                "On logs": _auto_ets(trial, True, rng),
            }
        if all(drawn is not None for drawn in peers.values()):
            base = trial.score(trial.draws(ResampledCycles(history), rng), rng).crps[0]
            for name, drawn in ({Intensity.name: trial.draws_by(None, 1, rng)} | peers).items():
                rank, crps, _ = trial.score(drawn, rng)
                own = {"rank": rank[0], "crps": crps[0], "resampled": base}
                rows.append({"trade": trade, "forecaster": name, **own})
    return rows


def peer(folder: Path) -> None:
    """statsforecast's AutoETS on the downtime of past periods. Install statsforecast first."""
    parts = in_parallel(lambda pair: _beside_the_peer(*pair), by_trade(folder))
    _print_scores(pd.DataFrame([row for part in parts for row in part]), folder, each_trade=False)


def _standing(data: xr.Dataset) -> list[str]:
    """As `compare` judges the models. The other models are tried only where Regimes is rejected."""
    with collect_warnings():
        record = Record.of(data)
        default = summarise(record, 0.95).intervals.sel({"method": "auto"})
        for models in (["Regimes"], None):
            fitted = FittedModels.run(record, record.cycles, models, "importance", 1, False)
            if accepted := list(fitted.without_those_outside(default, 0.95).accepted):
                break
    return accepted


def standing(records: dict[str, xr.Dataset]) -> Iterator[list[Any]]:
    found = dict(zip(records, in_parallel(_standing, records.values()), strict=True))
    regimes = sum("Regimes" in names for names in found.values())
    none = [name for name, names in found.items() if not names]
    yield [len(found), regimes, len(found) - len(none), ", ".join(none) or "none"]


def _on_a_steady_record(period: float, seed: int) -> tuple[float, float, float]:
    """The 90% interval's width and the mean over the true law's, and its chance under that law."""
    rng = np.random.default_rng(seed)
    data = us.from_cycles(rng.exponential(100, 150), rng.exponential(2, 150))
    down = rng.exponential(2, (4000, int(period / 50) + 30))
    end = np.cumsum(rng.exponential(100, down.shape) + down, axis=1)
    truth = np.clip(period - end + down, 0, down).sum(axis=1)
    drawn = us.forecast(data, period)["downtime"].values
    low, high = np.quantile(drawn, [0.05, 0.95])
    width = (high - low) / np.ptp(np.quantile(truth, [0.05, 0.95]))
    return width, np.mean((low <= truth) & (truth <= high)), drawn.mean() / truth.mean()


def steady(datasets: int) -> Iterator[list[Any]]:
    for period in (720, 2160, 8766):
        found = in_parallel(partial(_on_a_steady_record, period), range(datasets))
        widths, covers, means = np.transpose(found)
        figures = covers.mean(), *np.quantile(widths, [0.5, 0.9, 1]), means.mean()
        yield [period, *(f"{figure:.2f}" for figure in figures)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="steady, calendar, left_out, peer, standing")
    parser.add_argument("--folder", type=Path, help="holds field-records.csv and the trades' files")
    parser.add_argument("--datasets", type=int, default=200)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", us.UpstateWarning)
    folder, widths = arguments.folder, ["Median width", "Nine in ten", "Widest", "Mean"]
    parts = {
        "steady": lambda: print_table(["Hours", "Covers", *widths], steady(arguments.datasets)),
        "calendar": lambda: calendar(folder),
        "left_out": lambda: left_out(folder),
        "peer": lambda: peer(folder),
        "standing": lambda: print_table(
            ["Records", "Regimes stands", "Any stands", "None"],
            standing(field_records(folder / "field-records.csv")),
        ),
    }
    for name in arguments.parts or list(parts)[: 5 if folder else 1]:
        parts[name]()


if __name__ == "__main__":
    main()
