"""Are a contract's odds honest? Promises on real records, and plans on simulated ones."""

import argparse
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

import upstate as us
from benchmarks.forecasts import by_trade
from benchmarks.tables import print_table
from upstate.data.making.splitting import split_at
from upstate.data.record import Record
from upstate.data.units import SECONDS
from upstate.errors import collect_warnings

Times = Callable[[np.random.Generator, tuple[int, int]], np.ndarray]
_STRICTNESS = (0.25, 0.5, 1, 2, 4)  # budgets, as multiples of the downtime at the rate so far
_MOST_PERIODS = 8  # of each length, on one record


def _from_the_middle(trade: str, data: xr.Dataset) -> list[tuple[str, str, float, bool]]:
    """Months and quarters are of even length here, and counted back from the record's end."""
    record, rows = Record.of(data), []
    line, timeline = record.cycles.times, record.timeline
    begin, end = line.begin.min(), line.end.max()
    for days in (30.44, 91.31):
        length = days * SECONDS["days"] / SECONDS[data.attrs["time_unit"]]
        edges = np.arange(end, begin + 0.3 * (end - begin), -length)[::-1]
        periods = list(pairwise(edges))
        for first, last in periods[:: -(-len(periods) // _MOST_PERIODS) or 1]:
            middle = (first + last) / 2
            if np.sum(line.end[record.cycles.down.end_seen] <= middle) < 8:
                continue
            past = split_at(record, middle)[0]
            with collect_warnings(), suppress(us.DataError):
                ahead = us.forecast(past, (first, last))
                lost = float(np.diff(timeline.downtime_by(np.array([first, last])))[0])
                usual = length * float(past["down"].sum() / (past["up"] + past["down"]).sum())
                promised = (1 - float(ahead["safe_target"])) * length
                rows.append((trade, "promise", 0.9, lost <= promised + 1e-9 * length))
                # A budget that is spent already is no test of a forecast.
                for budget in usual * np.array(_STRICTNESS):
                    if ahead["downtime_so_far"] <= budget < length:
                        chance = float(np.mean(ahead["downtime"] <= budget))
                        rows.append((trade, "chance", chance, lost <= budget))
    return rows


def odds(folder: Path) -> None:
    parts = joblib.Parallel(-1)(joblib.delayed(_from_the_middle)(*own) for own in by_trade(folder))
    rows = pd.DataFrame(
        [row for part in parts for row in part], columns=["trade", "kind", "p", "met"]
    )
    chances, promises = (rows[rows["kind"] == kind] for kind in ("chance", "promise"))
    fifths = chances.groupby(np.minimum(chances["p"] // 0.2, 4))
    print_table(
        ["Chance given", "Forecasts", "Its mean", "Met"],
        (
            [f"{k / 5:.1f} to {(k + 1) / 5:.1f}", len(own), *own[["p", "met"]].mean().round(3)]
            for k, own in fifths
        ),
    )
    trades = [("All", promises), *promises.groupby("trade")]
    print_table(
        ["Trade", "Promises at 90%", "Kept"],
        ([name, len(own), f"{own['met'].mean():.3f}"] for name, own in trades),
    )


def exponential(rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
    return rng.standard_exponential(shape)


def long_tailed(rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
    return rng.lognormal(-(1.5**2) / 2, 1.5, shape)


def dependent(rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
    """EAR(1) with ρ = 0.5."""
    times = rng.standard_exponential(shape)
    for k in range(1, shape[1]):
        times[:, k] = 0.5 * times[:, k - 1] + times[:, k] * (rng.random(shape[0]) < 0.5)
    return times


LAWS: dict[str, tuple[Times, Times]] = {
    "Exponential": (exponential, exponential),
    "Lognormal repairs, σ = 1.5": (exponential, long_tailed),
    "EAR(1), ρ = 0.5": (dependent, dependent),
}


def real_risks(
    plan: xr.Dataset,
    laws: tuple[Times, Times],
    rng: np.random.Generator,
    tests: int,
    name: str = "",
) -> list[float]:
    """Run the test outage by outage, with repairs whose mean is 2. No code is the planner's."""
    length, passed = float(plan[f"{name}length"]), []
    for availability in (plan.attrs["acceptable"], plan.attrs["rejectable"]):
        mean_up = 2 * availability / (1 - availability)
        shape = tests, int(2 * length / mean_up) + 60
        ups, downs = mean_up * laws[0](rng, shape), 2 * laws[1](rng, shape)
        now, lost = np.zeros(tests), np.zeros(tests)
        for up, down in zip(ups.T, downs.T, strict=True):
            lost += np.clip(length - now - up, 0, down)
            now += up + down
        passed.append(np.mean(lost <= float(plan[f"{name}allowed_downtime"])))
    return [1 - passed[0], passed[1]]


def closed_form_length(good: float, bad: float, risk: float, mean_repair: float) -> float:
    """The least n at which F(2n, 2n) tells them apart, times a cycle midway between theirs."""
    ratio, failures = (1 / bad - 1) / (1 / good - 1), np.arange(1, 10_000)
    n = failures[np.argmax(stats.f.isf(risk, 2 * failures, 2 * failures) ** 2 <= ratio)]
    return float(n * mean_repair / np.sqrt((1 - good) * (1 - bad)))


def plans(records: int) -> Iterator[list[object]]:
    closed = closed_form_length(0.995, 0.99, 0.1, 2)
    for name, laws in LAWS.items():
        for size in (200, 1000):
            rng, found = np.random.default_rng(size), []
            for _ in range(records):
                data = us.from_cycles(
                    300 * laws[0](rng, (1, size))[0], 2 * laws[1](rng, (1, size))[0]
                )
                begin = time.perf_counter()
                plan = us.validation.plan_test(data, 0.995, 0.99)
                took = time.perf_counter() - begin
                own, textbook = (real_risks(plan, laws, rng, 5000, k) for k in ("", "textbook_"))
                found.append([*own, *textbook, float(plan["length"]) / closed, took])
            mean, table = np.mean(found, axis=0), np.array(found)
            yield [
                *(name, size, f"{mean[0]:.3f}, {mean[1]:.3f}", f"{table[:, :2].max():.3f}"),
                f"{mean[2]:.3f}, {mean[3]:.3f}",
                "{1:.2f} ({0:.2f} to {2:.2f})".format(*np.quantile(table[:, 4], [0, 0.5, 1])),
                f"{mean[5]:.1f} s",
            ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["odds", "plans"])
    parser.add_argument("--folder", type=Path, help="holds field-records.csv and the trades' files")
    parser.add_argument("--records", type=int, default=20)
    arguments = parser.parse_args()
    if "plans" in arguments.parts:
        header = ["Times", "Cycles on record", "Mean risks", "Worst", "The textbook's"]
        print_table([*header, "Length over the closed form's", "Time"], plans(arguments.records))
    if "odds" in arguments.parts and arguments.folder:
        odds(arguments.folder)


if __name__ == "__main__":
    main()
