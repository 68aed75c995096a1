"""Do forecasts cover, and do the models stand? On real records, and on simulated ones."""

import argparse
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd
import xarray as xr

import upstate as us
from benchmarks.tables import print_table, seconds
from upstate.data.dataset import as_record
from upstate.errors import collect_warnings
from upstate.estimators.summary import summarise
from upstate.validation.contest import Contest

_SCORES = ["Forecaster", "Forecasts", "90% covers", "50% covers", "Score"]


def field_records(path: Path) -> dict[str, xr.Dataset]:
    """From a CSV file with the columns record, up and down, in seconds and in time order."""
    with collect_warnings():
        return {
            str(name): us.from_cycles(rows["up"], rows["down"], time_unit="seconds")
            for name, rows in pd.read_csv(path).groupby("record", sort=False)
        }


def _in_parallel(work: Callable[..., Any], items: Any) -> list[Any]:
    return joblib.Parallel(-1)(map(joblib.delayed(work), items))


def _backtest(data: xr.Dataset) -> xr.Dataset | None:
    try:
        with collect_warnings():
            return us.validation.backtest(data, workers=1, progressbar=False)[["rank", "crps"]]
    except us.DataError:  # too short
        return None


def backtests(records: Any) -> Iterator[list[Any]]:
    """Each score is a share of that of resampled cycles."""
    found = xr.concat([part for part in _in_parallel(_backtest, records) if part], "forecast")
    for name in found["forecaster"].values:
        own = found.sel(forecaster=name)
        covers = (f"{float((abs(own['rank'] - 0.5) <= half).mean()):.2f}" for half in (0.45, 0.25))
        score = own["crps"].mean() / found["crps"].sel(forecaster="resampled").mean()
        yield [name, found.sizes["forecast"], *covers, f"{float(score):.3f}"]


def _standing(data: xr.Dataset) -> list[str]:
    """As `compare` judges the models. The other models are tried only where Regimes is rejected."""
    with collect_warnings():
        default = summarise(data, 0.95).intervals.sel({"method": "auto"})
        for models in (["Regimes"], None):
            contest = Contest.run(data, as_record(data), models, "importance", 1, False)
            if accepted := list(contest.without_those_outside(default, 0.95).accepted):
                break
    return accepted


def standing(records: dict[str, xr.Dataset]) -> Iterator[list[Any]]:
    found = dict(zip(records, _in_parallel(_standing, records.values()), strict=True))
    regimes = sum("Regimes" in names for names in found.values())
    none = [name for name, names in found.items() if not names]
    yield [len(found), regimes, len(found) - len(none), ", ".join(none) or "none"]


def _independent(seed: int) -> xr.Dataset:
    params = {"mean_up": 100, "shape_up": 0.8, "mean_down": 2, "shape_down": 1}
    return us.models.Renewal().simulate(params, 200, seed=seed)


def _after_a_step(seed: int) -> float:
    rng = np.random.default_rng(seed)
    data = us.from_cycles(rng.exponential(np.repeat([300, 75], 60)), rng.exponential(2, 120))
    with collect_warnings():
        return float(us.forecast(data, 8766)["downtime"].median())


def step() -> Iterator[list[Any]]:
    medians = _in_parallel(_after_a_step, range(20))
    yield [f"{8766 * 2 / 77:.0f}", *(f"{x:.0f}" for x in np.quantile(medians, [0.5, 0, 1]))]


def speed() -> Iterator[list[Any]]:
    data = us.example("drifting")
    ours = seconds(lambda: us.forecast(data, "90 days"))
    plain = seconds(lambda: us.models.Renewal().fit(data, "nuts", progressbar=False), 1)
    yield [data.sizes["cycle"], f"{ours:.2f} s", f"{plain:.2f} s", f"{ours / plain:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="independent, step, speed, field, standing")
    parser.add_argument("--records", type=Path, help="a CSV file of record, up and down")
    parser.add_argument("--datasets", type=int, default=60)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", us.UpstateWarning)
    real = field_records(arguments.records) if arguments.records else {}
    parts = {
        "independent": (_SCORES, lambda: backtests(map(_independent, range(arguments.datasets)))),
        "step": (["True", "Median forecast", "Least", "Most"], step),
        "speed": (["Cycles", "A forecast", "Renewal by NUTS", "Ratio"], speed),
        "field": (_SCORES, lambda: backtests(real.values())),
        "standing": (["Records", "Regimes stands", "Any stands", "None"], lambda: standing(real)),
    }
    for name in arguments.parts or list(parts)[: 5 if real else 3]:
        print_table(parts[name][0], parts[name][1]())


if __name__ == "__main__":
    main()
