"""Do a fleet's forecasts hold, in total and for each system, and how fast are they made?"""

import argparse
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import joblib
import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

import upstate as us
from benchmarks.calendar_logs import DAY, YEAR, dates
from benchmarks.reports import Run, Version
from benchmarks.tables import print_table
from upstate.data.making.splitting import split_at
from upstate.data.record import Record
from upstate.errors import collect_warnings
from upstate.forecasting.forecasters.recent import RecentPeriods
from upstate.forecasting.forecasters.resampled import ResampledCycles
from upstate.forecasting.outlook import Outlook
from upstate.forecasting.scoring import Trial, crps

_PERIODS, _SPLITS = 8, (0.5, 0.67, 0.8)
_MORE_PERIODS = {"reactors": 36}  # eight quarters are too few to tell a bias from two good years
_SIZES = (150, 1500)
_ROUNDS, _SLOW = 3, 60  # a task that takes over so many seconds is timed only once


class RealFleet(NamedTuple):
    file: str
    days: int
    """In each period."""
    seasonal: bool = False
    """Whether its baseline is the same dates of the six years before, and not recent periods."""
    options: dict[str, Any] | None = None

    def read(self, folder: Path) -> xr.Dataset:
        roster = folder / self.file.replace(".csv.gz", "-roster.csv")
        with collect_warnings():
            options = self.options or {"roster": roster}
            return us.read(folder / self.file, time_unit="hours", **options)


FLEETS = {
    "reactors": RealFleet("reactors.csv.gz", 91, True),
    "escalators": RealFleet("escalators.csv.gz", 14),
    "LANL nodes": RealFleet(
        "lanl-fleet.csv", 45, options={"window": ("2003-09-01", "2005-09-01"), "fleet_size": 512}
    ),
}


def _trial(fleet: RealFleet, data: xr.Dataset, back: int, by_system: bool) -> Trial:
    record, length = Record.of(data), fleet.days * DAY
    return Trial.at(record, record.calendar.now - back * length, length, by_system)


def _total(fleet: RealFleet, data: xr.Dataset, back: int) -> list[float]:
    trial, rng = _trial(fleet, data, back, False), np.random.default_rng(back)
    history, outcome = trial.period.history, trial.outcome
    drawn = trial.draws(Outlook(history.record).forecaster, rng)[0]
    if fleet.seasonal:
        edges = trial.period.calendar[[0, -1]] - YEAR * np.arange(6, 0, -1)[:, None]
        so_far = Record.of(data).timeline.downtime_by(edges.ravel())
        baseline = np.diff(so_far)[::2].repeat(500)
    else:
        baseline = trial.draws(RecentPeriods(history), rng)[0]
    scores = (crps(np.log1p(own), np.log1p(outcome))[0] for own in (drawn, baseline))
    return [np.mean(drawn < outcome), *scores, *np.quantile(drawn, [0.05, 0.5, 0.95]), outcome[0]]


def totals(folder: Path) -> Iterator[list[Any]]:
    for name, periods in [*dict.fromkeys(FLEETS, _PERIODS).items(), *_MORE_PERIODS.items()]:
        fleet = FLEETS[name]
        data, work = fleet.read(folder), joblib.delayed(_total)
        found = joblib.Parallel(-1)(work(fleet, data, k + 1) for k in range(periods))
        rank, score, baseline, low, _, high, _ = np.transpose(found)
        inside = f"{np.sum(abs(rank - 0.5) <= 0.45)} of {periods}"
        ratios = score.sum() / baseline.sum(), np.max(high / low)
        yield [name, fleet.days, inside, *(f"{ratio:.2f}" for ratio in ratios)]


def _own_history(trial: Trial, rng: np.random.Generator) -> np.ndarray:
    """For each system, the downtime of a period placed at random within its own past."""
    history, length = trial.period.history, trial.period.length
    down, record, times = history.timeline.down, history.record.cycles, history.timeline.on_clock
    rows = []
    for system in trial.period.systems[trial.scored]:
        first = times.begin[record.starts[system]]
        begin = np.sort(rng.uniform(min(first, history.end - length), history.end - length, 1000))
        own = down[record.system[down.cycle] == system]
        rows.append(np.maximum(own.so_far(begin + length) - own.so_far(begin), 0))
    return np.array(rows)


def _systems(fleet: RealFleet, data: xr.Dataset, back: int) -> np.ndarray:
    trial, rng = _trial(fleet, data, back, True), np.random.default_rng(back)
    history = trial.period.history
    forecasters = Outlook(history.record).forecaster, ResampledCycles(history)
    default, alike = (trial.draws(one, rng) for one in forecasters)
    scores = [trial.score(own, rng) for own in (default, _own_history(trial, rng), alike)]
    return np.array([scores[0].rank, *(own.crps for own in scores)])


def systems(folder: Path) -> Iterator[list[Any]]:
    for name, fleet in FLEETS.items():
        data, work = fleet.read(folder), joblib.delayed(_systems)
        found = joblib.Parallel(-1)(work(fleet, data, k + 1) for k in range(_PERIODS))
        rank, score, *others = np.concatenate(found, axis=1)
        shares = np.mean(abs(rank - 0.5) <= 0.45), np.mean(rank > 0.95)
        ratios = (score.sum() / other.sum() for other in others)
        yield [name, f"{len(rank):,}", *(f"{x:.3f}" for x in (*shares, *ratios))]


def _worst_tenth(data: xr.Dataset, share: float) -> list[Any]:
    """What the record up to this share of its time says of its worst tenth, and what followed."""
    record = Record.of(data)
    begin, end = record.cycles.times.begin.min(), record.calendar.now
    middle = begin + share * (end - begin)
    first = split_at(record, middle)[0]
    ahead = us.forecast(first, end - middle, by_system=True, progressbar=False)
    timeline, expected = record.timeline, ahead["system_mean"].to_series()
    edges = timeline.clock.reading(np.array([begin, middle, end]))
    before, after = (
        pd.Series(timeline.total(timeline.down, *edges[k : k + 2]), record.names).reindex(
            expected.index, fill_value=0
        )
        for k in (0, 1)
    )
    drawn = ahead["worst_tenth_downtime"]
    low, high = np.quantile(drawn, [0.05, 0.95])
    found, raw = (
        after[by.nlargest(drawn.attrs["systems"]).index].sum() for by in (expected, before)
    )
    correlations = (stats.spearmanr(by, after).statistic for by in (expected, before))
    return [low <= found <= high, found / after.sum(), raw / after.sum(), *correlations]


def worst(folder: Path) -> Iterator[list[Any]]:
    for name, fleet in FLEETS.items():
        data, work = fleet.read(folder), joblib.delayed(_worst_tenth)
        found = np.array(joblib.Parallel(-1)(work(data, share) for share in _SPLITS))
        inside = f"{found[:, 0].sum():.0f} of {len(_SPLITS)}"
        yield [name, inside, *(f"{mean:.3f}" for mean in found[:, 1:].mean(axis=0))]


def _simulated(size: int, folder: Path) -> list[Any]:
    """The arguments that read a fleet with 200 outages a system, on average, in two years."""
    rng, path = np.random.default_rng(size), folder / f"{size}.csv"
    system = rng.choice(size, 200 * size, p=rng.dirichlet(np.full(size, 3)))
    start = rng.uniform(0, 2 * YEAR, len(system))
    end = start + rng.lognormal(-2, 1.5, len(system)) + 0.001
    log = pd.DataFrame({"system": system, "start": dates(start), "end": dates(end)})
    log.to_csv(path, index=False)
    return [path, "--window", *dates([0, 2 * YEAR]), "--period", "30 days"]


def _rides(folder: Path, scratch: Path) -> list[Any]:
    """The arguments that read the rides as one fleet."""
    rows = pd.read_csv(folder / "more-trades.csv").query("trade == 'rides'")
    rows[["system", "start", "end"]].to_csv(scratch / "rides.csv", index=False)
    roster = rows.groupby("system")[["observed_from", "observed_to"]].first()
    roster.set_axis(["start", "end"], axis=1).to_csv(scratch / "roster.csv")
    return [scratch / "rides.csv", "--roster", scratch / "roster.csv"]


def speed(folder: Path | None, against: str) -> Iterator[list[Any]]:
    """Time the commands on fleets, with this code and with an earlier commit's."""
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        versions = Version.of(None, scratch / "now"), Version.of(against, scratch / "then")
        tasks = {f"forecast, {n:,} systems": ["forecast", *_simulated(n, scratch)] for n in _SIZES}
        if folder:
            escalators = folder / "escalators.csv.gz", "--roster", folder / "escalators-roster.csv"
            tasks["report, escalators"] = ["report", *escalators]
            tasks["report, rides"] = ["report", *_rides(folder, scratch)]
        for version in versions:
            version.report("--example")  # compiles
        for task, arguments in tasks.items():
            now, then = _fastest_in_turn(versions, arguments)
            times = f"{now.seconds:.1f} s", f"{then.seconds:.1f} s"
            yield [task, *times, f"{now.seconds / then.seconds:.2f}", f"{now.megabytes:.0f} MB"]


def _fastest_in_turn(versions: tuple[Version, Version], arguments: list[Any]) -> list[Run]:
    """Return each version's fastest run. They take turns, since the machine's own speed drifts."""
    rounds = []
    for _ in range(_ROUNDS):
        rounds.append([version.python("-m", "upstate", *arguments) for version in versions])
        if max(rounds[-1]).seconds > _SLOW:
            break
    return [min(runs) for runs in zip(*rounds, strict=True)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="speed, totals, systems, worst")
    parser.add_argument("--against", default="33153ea", help="the commit to time beside")
    parser.add_argument("--folder", type=Path, help="holds the fleets' logs and rosters")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", us.UpstateWarning)
    folder = arguments.folder and arguments.folder.resolve()
    shares = ["90% covers", "Above it", "Score: over its own history", "Over all alike"]
    parts = {
        "speed": (
            ["Task", "Now", "Then", "Ratio", "Peak memory"],
            speed(folder, arguments.against),
        ),
        "totals": (["Fleet", "Days", "Inside", "Score", "Widest"], totals(folder)),
        "systems": (["Fleet", "Forecasts", *shares], systems(folder)),
        "worst": (
            ["Fleet", "Inside", "Share", "By downtime", "Ranks", "By downtime"],
            worst(folder),
        ),
    }
    for name in arguments.parts or list(parts)[: 4 if folder else 1]:
        print_table(*parts[name])


if __name__ == "__main__":
    main()
