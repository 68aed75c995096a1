"""Error rates, power and widths of `contrast` and `breakdown`, on simulated records."""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import upstate as us
from benchmarks import processes
from benchmarks.coverage import EVERY, covered, widths
from benchmarks.tables import print_table, seconds

DESIGNS = ((25, 25), (150, 30))
SINGLY = 120  # tables that take one record at a time use this many times fewer
FEW = (1, 3, 6, 10)
SOME = [*processes.REFERENCE, *processes.HARD]
contrast, breakdown = us.estimators.contrast, us.estimators.breakdown


def generator(name: str, *keys: int) -> np.random.Generator:
    return np.random.default_rng([15, list(EVERY).index(name), *keys])


def pair(name: str, sizes: tuple[int, int], replicates: int) -> list[xr.Dataset]:
    (draw, truth), rng = EVERY[name], generator(name, *sizes)
    times = (draw(rng, (replicates, n)) for n in sizes)
    return [us.from_cycles(truth * up, (1 - truth) * down, resolution=1e-9) for up, down in times]


def rate(events: Any) -> str:
    return f"{100 * float(np.mean(events)):.1f}"


def size(replicates: int) -> None:
    """Rejections in % with no change: all (as better/as worse), then of the two parts."""

    def cell(name: str, sizes: tuple[int, int]) -> list[str]:
        found = contrast(*pair(name, sizes, replicates))
        sides = f"({rate(found['upper'] < 1)}/{rate(found['lower'] > 1)})"
        parts = (rate(found[f"{part}_ratio_p_value"] < 0.05) for part in ("failure", "repair"))
        return [f"{rate(found['p_value'] < 0.05)} {sides}", ", ".join(parts)]

    header = [text for a, b in DESIGNS for text in (f"{a} against {b}", "Its parts")]
    rows = ([name, *(text for sizes in DESIGNS for text in cell(name, sizes))] for name in EVERY)
    print_table(["Process", *header], rows)


def power(replicates: int) -> None:
    """With repairs halved: power and coverage in %; the median and 99th percentile log width."""

    def cell(name: str, sizes: tuple[int, int]) -> str:
        before, after = pair(name, sizes, replicates)
        found = contrast(before, after.assign(down=after["down"] / 2))
        needed = np.ptp(np.quantile(np.log(found["estimate"].values), [0.025, 0.975]))
        median, worst = np.quantile(widths(found, np.log), [0.5, 0.99]) / needed
        coverage = covered(found, 1 / (1 + EVERY[name][1]))
        return f"{rate(found['upper'] < 1)}; {rate(coverage)}; {median:.2f}/{worst:.1f}"

    designs = (*DESIGNS, (150, 150))
    rows = ([name, *(cell(name, sizes) for sizes in designs)] for name in processes.REFERENCE)
    print_table(["Process", *(f"{a} against {b}" for a, b in designs)], rows)


def sparse(replicates: int) -> None:
    """Rejections in % with no change, in windows that hold n outages on average: n, then 50."""

    def cell(name: str, n: int) -> str:
        records = pair(name, (400, 401), replicates // 20)
        return ", ".join(
            rate(contrast(us.truncate(records[0], m), us.truncate(records[1], n))["p_value"] < 0.05)
            for m in (n, 50)
        )

    rows = ([name, *(cell(name, n) for n in FEW)] for name in processes.REFERENCE)
    print_table(["Process", *(f"n = {n}" for n in FEW)], rows)


def fleet(rng: np.random.Generator, systems: int, spread: float, shocks: int) -> xr.Dataset:
    """About 120 outages in a window of 1,000, and shocks that each hit a third of the systems."""
    rates = np.exp(spread * rng.standard_normal(systems) - spread**2 / 2)
    system = np.repeat(np.arange(systems), rng.poisson(120 / systems * rates))
    start = rng.uniform(0, 1000, len(system))
    for moment in rng.uniform(0, 1000, rng.poisson(shocks)):
        hit = np.flatnonzero(rng.random(systems) < 1 / 3)
        system, start = np.append(system, hit), np.append(start, np.full(len(hit), moment))
    log = {"system": system, "start": start, "end": start + rng.lognormal(-2, 1, len(start))}
    return us.read(pd.DataFrame(log), window=(0, 1000), roster=list(range(systems)))


def fleets(replicates: int) -> None:
    """Rejections in % with no change, and fleets in which any of ten periods stands out."""

    def rows() -> Iterator[list[str]]:
        for k, (name, design) in enumerate(
            {
                "40 alike": (40, 0, 0),
                "40 unlike": (40, 1, 0),
                "6 unlike": (6, 1, 0),
                "40 with 12 shocks": (40, 0, 12),
            }.items()
        ):
            rng, found = np.random.default_rng([15, k]), []
            for _ in range(replicates // SINGLY):
                data = fleet(rng, *design)
                found.append(
                    [
                        contrast(data, split=700)["p_value"] < 0.05,
                        contrast(data, systems=range(design[0] // 2))["p_value"] < 0.05,
                        breakdown(data, 100)["stands_out"].any(),
                    ]
                )
            yield [name, *map(rate, np.array(found).T)]

    print_table(["Systems", "`split`", "`systems`", "`stands_out`"], rows())


def periods(replicates: int) -> None:
    """Coverage in %, and steady records in which any period stands out; then the power for one."""
    designs = ((24, 1), (24, 10), (5, 100))

    def row(name: str) -> Iterator[str]:
        (draw, truth), count = EVERY[name], replicates // SINGLY
        for number, each in designs:
            times = draw(generator(name, number, each), (count, 3 * number * each + 100))
            whole = us.from_cycles(truth * times[0], (1 - truth) * times[1], resolution=1e-9)
            data = us.truncate(whole, number * each)
            found = [breakdown(data.isel(replicate=i), each) for i in range(count)]
            coverage = rate([covered(one, truth) for one in found])
            yield f"{coverage}; {rate([one['stands_out'].values.any() for one in found])}"

    header = [f"{number} periods of {each}" for number, each in designs]
    print_table(["Process", *header], ([name, *row(name)] for name in SOME))


def bad_period(replicates: int) -> None:
    """How often in % one of 24 periods of ten outages is found, when it is five times as bad."""

    def row(name: str) -> Iterator[str]:
        (draw, _), count = EVERY[name], replicates // SINGLY
        for faster, longer in ((5, 1), (1, 5)):
            found = []
            for up, down in zip(*draw(generator(name, faster), (count, 700)), strict=True):
                clock = np.cumsum(up)
                start = np.interp(clock, (0, 10, 10 + 10 * faster, 1e4), (0, 10, 20, 1e4))
                down = 1e-3 * down * np.where((start > 10) & (start < 20), longer, 1)
                data = us.from_cycles(np.diff(start, prepend=0), down, resolution=1e-9)
                found.append(breakdown(us.truncate(data, 240), 10)["direction"].values[1])
            yield rate(np.array(found) == "worse")

    header = ["Process", "Fails more often", "Repairs take longer"]
    print_table(header, ([name, *row(name)] for name in processes.REFERENCE))


def causes(replicates: int) -> None:
    """Coverage in % of three causes' shares. The rarest has repairs four times as long."""
    chances, scales = np.array([0.6, 0.3, 0.1]), np.array([1, 0.5, 4])
    truth = chances * scales / (chances @ scales)

    def cell(sigma: float, stay: float, n: int) -> str:
        rng, hits = np.random.default_rng([15, int(10 * sigma), int(10 * stay), n]), []
        for _ in range(replicates // SINGLY):
            fresh = np.maximum.accumulate(np.arange(n) * (rng.random(n) >= stay))
            cause = rng.choice(3, n, p=chances)[fresh]
            up, down = rng.exponential(100, n), scales[cause] * rng.lognormal(0, sigma, n)
            found = breakdown(us.from_cycles(up, down, covariates={"cause": cause}), "cause")
            hits.append(covered(found, truth[found["group"].values.astype(int)]))
        return rate(hits)

    designs = {
        "lognormal(0.5)": (0.5, 0),
        "lognormal(1.5)": (1.5, 0),
        "lognormal(1), causes in runs": (1, 0.7),
    }
    rows = ([name, *(cell(*design, n) for n in (30, 300))] for name, design in designs.items())
    print_table(["Repairs", "30 outages", "300 outages"], rows)


def speed(_: int) -> None:
    rng = np.random.default_rng(15)
    data = us.from_cycles(rng.exponential(0.83, 10**5), rng.lognormal(-5, 1, 10**5), time_unit="h")
    data.attrs |= {"origin": "2015-01-05T00:00:00Z", "timezone": "Europe/Berlin"}
    weeks = breakdown(data, "week").sizes["group"]
    work = {
        f"`breakdown` into {weeks} weeks": lambda: breakdown(data, "week"),
        "`contrast` with `split`": lambda: contrast(data, split="2020-01-01"),
    }
    base = seconds(lambda: us.estimators.limiting_availability(data), 10)
    times = {name: seconds(job) for name, job in work.items()}
    rows = ([name, f"{took:.2f}", f"{took / base:.0f}"] for name, took in times.items())
    print_table(["100,000 cycles", "Seconds", "Times the default interval's"], rows)


def real(path: Path) -> None:
    """Real records, as they came and shuffled, which leaves their tails and takes their order."""
    table, rng = pd.read_csv(path), np.random.default_rng(15)
    records = [own[["up", "down"]].to_numpy(float) for _, own in table.groupby("record")]

    def row(records: list[Any]) -> Iterator[str]:
        for a, b in DESIGNS:
            runs = np.array(
                [r[i : i + a + b] for r in records for i in range(0, len(r) - a - b + 1, a + b)]
            )
            sides = (us.from_cycles(*np.moveaxis(p, -1, 0)) for p in (runs[:, :a], runs[:, a:]))
            yield f"{rate(contrast(*sides)['p_value'] < 0.05)} of {len(runs)}"
        found = [breakdown(us.from_cycles(*r.T), r.sum() / 24)["stands_out"] for r in records]
        yield f"{rate([one.values.any() for one in found])} of {len(found)}"

    shuffled = [rng.permutation(record) for record in records for _ in range(10)]
    header = ["Order", *(f"{a} against {b}" for a, b in DESIGNS), "Any of 24 periods"]
    print_table(header, [["Shuffled", *row(shuffled)], ["As recorded", *row(records)]])


def main() -> None:
    tables = (size, power, sparse, fleets, periods, bad_period, causes, speed)
    named = {table.__name__: table for table in tables}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"Any of {', '.join(named)}. Default: all.")
    parser.add_argument("--replicates", type=int, default=18_000)
    parser.add_argument("--records", type=Path, help="A table of record, up and down.")
    options = parser.parse_args()
    if unknown := set(options.tables) - set(named):
        parser.error(f"no table is called {', '.join(sorted(unknown))}")
    warnings.simplefilter("ignore", us.UpstateWarning)
    for name in options.tables or ([] if options.records else named):
        named[name](options.replicates)
    if options.records:
        real(options.records)


if __name__ == "__main__":
    main()
