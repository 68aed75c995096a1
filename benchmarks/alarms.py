"""How often does the monitor raise a false alarm, and how soon a true one?"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import upstate as us
from benchmarks.forecasts import by_trade, in_parallel
from benchmarks.tables import print_table, seconds
from upstate.data.record import Record
from upstate.data.units import SECONDS
from upstate.errors import collect_warnings

WEEK, YEAR = 168.0, 168.0 * 52
MONDAY = pd.Timestamp("2015-01-05")
_ASKED = 0.25
_BURN_WEEKS = 4

KINDS: dict[str, dict[str, float]] = {
    "Plain": {},
    "Long-tailed repairs": {"sigma": 1.8},
    "Those, in bursts of four": {"sigma": 1.8, "burst": 4},
    "Seasonal, sevenfold from trough to peak": {"season": 1.0},
    "Seasonal, twofold": {"season": 0.35},
    "One outage a month": {"rate": 12 / 52},
    "A fleet of 100": {"systems": 100, "rate": 0.25},
    "A seasonal fleet of 100": {"systems": 100, "rate": 0.25, "season": 0.35},
}


def simulated(
    seed: int,
    years: float,
    rate: float = 2.0,
    sigma: float = 0.0,
    burst: int = 1,
    season: float = 0.0,
    systems: int = 1,
    change: tuple[float, float, float] = (np.inf, 1, 1),
) -> pd.DataFrame:
    """A log in hours, at `rate` outages a week. Repairs are exponential, or lognormal by `sigma`.

    From the time `change[0]` on, failures and repairs are multiplied by its other two values.
    """
    rng, (when, more, longer) = np.random.default_rng(seed), change
    own = rng.lognormal(0, 0.5, systems) if systems > 1 else np.ones(1)
    peak = np.exp(season) * more
    system = np.repeat(np.arange(systems), rng.poisson(own * rate * 52 * years * peak / burst))
    start = rng.uniform(0, years * YEAR, len(system))
    level = np.exp(season * np.sin(2 * np.pi * (start / 8766 + rng.random())))
    kept = rng.random(len(start)) < level * np.where(start > when, more, 1) / peak
    system, start = system[kept].repeat(burst), start[kept].repeat(burst)
    start = start + (rng.exponential(12, len(start)) if burst > 1 else 0)
    length = rng.lognormal(0, sigma, len(start)) if sigma else rng.exponential(2, len(start))
    end = start + length * np.where(start > when, longer, 1)
    return pd.DataFrame({"system": system, "start": start, "end": end})


def as_record(log: pd.DataFrame, hours: float) -> xr.Dataset:
    """The record of a log whose times are hours from a Monday."""
    dated = {k: MONDAY + pd.to_timedelta(log[k], "h").dt.round("s") for k in ("start", "end")}
    window = (MONDAY, MONDAY + pd.Timedelta(hours=hours))
    with collect_warnings():
        return us.read(log.assign(**dated), window=window, overlaps="merge")


def watched(data: xr.Dataset) -> xr.Dataset:
    with collect_warnings():
        return us.monitor(data, false_alarms=_ASKED)


def _alarms_and_years(data: xr.Dataset) -> tuple[int, float, int]:
    """The alarms, the years that were judged, and how often the export seemed to stop."""
    watch = watched(data)
    stopped = (watch["state"] == "stopped").values
    judged = float((watch["state"] != "learning").sum()) * WEEK / 8766
    return int(watch["alarm"].sum()), judged, int(np.sum(stopped[1:] & ~stopped[:-1]))


def _burn(log: pd.DataFrame, weeks: int) -> np.ndarray:
    """From the second year on, each week's last 28 days of downtime over the mean until then."""
    edges = WEEK * np.arange(weeks + 1)
    total = (np.minimum(log["end"].values[:, None], edges) - log["start"].values[:, None]).clip(0)
    total = total.sum(axis=0)
    recent = total[_BURN_WEEKS:] - total[:-_BURN_WEEKS]
    with np.errstate(invalid="ignore"):
        ratio = recent / _BURN_WEEKS / (total[_BURN_WEEKS:] / np.arange(_BURN_WEEKS, weeks + 1))
    return ratio[53 - _BURN_WEEKS :]


def _burn_alarms(ratios: list[np.ndarray], multiple: float) -> float:
    """Alarms a year. One that goes on from week to week counts once."""
    over = np.array(ratios) > multiple
    return float(np.mean(over[:, 1:] & ~over[:, :-1]) * 8766 / WEEK)


def _delay(
    seed: int, kind: dict[str, float], factors: tuple[float, float], multiple: float
) -> list:
    """The weeks until each rule notices a change that comes after two years."""
    log = simulated(seed, 3, change=(2 * YEAR, *factors), **kind)
    standing = (watched(as_record(log, 3 * YEAR))["state"] == "alarm").values[104:]
    burning = _burn(log, 156)[52:] > multiple
    return [np.append(found, True).argmax() + 1 for found in (standing, burning)]


def _steady(seed: int, kind: dict[str, float], years: int) -> tuple[tuple, np.ndarray]:
    log = simulated(seed, years, **kind)
    return _alarms_and_years(as_record(log, years * YEAR)), _burn(log, 52 * years)


def steady(records: int, years: int) -> Iterator[list[str]]:
    """False alarms and delays, beside a burn rate that is tuned to each kind's false alarms."""
    for name, kind in KINDS.items():
        found, ratios = zip(
            *in_parallel(partial(_steady, kind=kind, years=years), range(records)), strict=True
        )
        alarms, judged, stops = np.sum(found, axis=0)
        multiples = np.geomspace(20, 1, 600)
        within = np.array([_burn_alarms(list(ratios), m) <= alarms / judged for m in multiples])
        multiple = multiples[max(int(within.argmin()) - 1, 0)]
        delays = [
            np.median(
                in_parallel(
                    partial(_delay, kind=kind, factors=factors, multiple=multiple), range(records)
                ),
                axis=0,
            )
            for factors in ((3, 1), (1, 4))
        ]
        weeks = [
            ", ".join("over 52" if d > 52 else f"{d:g}" for d in pair)
            for pair in np.transpose(delays)
        ]
        yield [
            name,
            f"{alarms / judged:.2f}",
            f"{stops / judged:.2f}",
            weeks[0],
            f"{multiple:.1f}",
            weeks[1],
        ]


def real_records(folder: Path) -> Iterator[tuple[str, xr.Dataset]]:
    """Each with the name of its trade."""
    yield from by_trade(folder)
    with collect_warnings():
        yield "GitHub", us.read(folder / "github-incidents.csv", where="impact != maintenance")
        for name in ("reactors", "escalators"):
            yield (
                f"Fleet of {name}",
                us.read(folder / f"{name}.csv.gz", roster=folder / f"{name}-roster.csv"),
            )
        window = ("2003-09-01", "2005-09-01")
        yield "Fleet of LANL", us.read(folder / "lanl-fleet.csv", window=window, fleet_size=512)


def shuffled(data: xr.Dataset, seed: int) -> xr.Dataset | None:
    """The record with its weeks shuffled. An outage goes whole with the week that it began in."""
    record = Record.of(data)
    cycles, hours = record.cycles, SECONDS[record.unit] / 3600
    first = cycles.times.begin.min()
    weeks = int((cycles.times.end.max() - first) * hours // WEEK)
    week, offset = np.divmod((cycles.times.fail - first) * hours, WEEK)
    kept = (week < weeks) & (cycles.down.length > 0)
    if weeks <= 26:
        return None
    start = (
        np.random.default_rng(seed).permutation(weeks)[week[kept].astype(int)] * WEEK + offset[kept]
    )
    log = {
        "system": cycles.system[kept],
        "start": start,
        "end": start + cycles.down.length[kept] * hours,
    }
    return as_record(pd.DataFrame(log), weeks * WEEK)


def _real(item: tuple[str, xr.Dataset], shuffles: int) -> dict[str, object]:
    trade, data = item
    mixed = filter(lambda one: one is not None, (shuffled(data, seed) for seed in range(shuffles)))
    alarms, judged, _ = np.sum([(0, 0, 0), *map(_alarms_and_years, mixed)], axis=0)
    as_is = _alarms_and_years(data)
    return {
        "trade": trade,
        "alarms": alarms,
        "judged": judged,
        "fired": as_is[0],
        "years": as_is[1],
    }


def real(folder: Path, shuffles: int) -> Iterator[list[str]]:
    """Alarms a year on real records with their weeks shuffled, and as they are."""
    table = pd.DataFrame(in_parallel(partial(_real, shuffles=shuffles), real_records(folder)))
    table = table[table["years"] > 0]
    for trade, rows in [*table.groupby("trade", sort=False), ("All", table)]:
        sums = rows.sum(numeric_only=True)
        rates = sums["alarms"] / sums["judged"], sums["fired"] / sums["years"]
        yield [
            str(trade),
            str(len(rows)),
            f"{sums['years']:.1f}",
            *(f"{rate:.2f}" for rate in rates),
        ]


def speed(folder: Path | None) -> Iterator[list[str]]:
    """The time of a run, and that of a forecast on the same record."""
    records = {
        "Simulated, 3 years": as_record(simulated(1, 3), 3 * YEAR),
        "Simulated, 20 years": as_record(simulated(1, 20), 20 * YEAR),
        "Simulated fleet of 100": as_record(simulated(1, 3, 0.25, systems=100), 3 * YEAR),
    }
    if folder is not None:
        records |= {k: data for k, data in real_records(folder) if k.startswith(("Fleet", "Git"))}
    for name, data in records.items():
        works: list[Callable[[], object]] = [
            partial(watched, data),
            partial(us.forecast, data, "90 days"),
        ]
        ours, theirs = (seconds(work, 2) for work in works)
        yield [name, f"{ours:.2f} s", f"{theirs:.2f} s", f"{ours / theirs:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="steady, real, speed")
    parser.add_argument("--folder", type=Path, help="holds the real records")
    parser.add_argument("--records", type=int, default=200, help="of each simulated kind")
    parser.add_argument("--years", type=int, default=5, help="in each steady record")
    parser.add_argument("--shuffles", type=int, default=10, help="of each real record")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", us.UpstateWarning)
    parts = {
        "steady": (
            [
                "Record",
                "False alarms a year",
                "Seems stopped",
                "Weeks to notice",
                "Burn rate's multiple",
                "Its weeks",
            ],
            steady(arguments.records, arguments.years),
        ),
        "real": (
            ["Trade", "Records", "Years judged", "Shuffled", "As they are"],
            real(arguments.folder, arguments.shuffles),
        ),
        "speed": (["Record", "Monitor", "Forecast", "Ratio"], speed(arguments.folder)),
    }
    for part in arguments.parts or [name for name in parts if arguments.folder or name != "real"]:
        print_table(*parts[part])


if __name__ == "__main__":
    main()
