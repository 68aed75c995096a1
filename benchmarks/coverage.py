"""Coverage of the default intervals, on simulated records."""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special, stats

import upstate as us
from benchmarks import maintenance, processes
from benchmarks.tables import print_table

SHORT = (3, 6, 10, 15, 25)
LONG = (40, 75, 150, 500)
SIZES = (25, 75, 150, 500)
TWELVE = processes.REFERENCE | processes.HELD_OUT
EVERY = TWELVE | processes.HARD | processes.FRESH


def covered(result: xr.Dataset, truth: Any) -> Any:
    return ((result["lower"].values <= truth) & (truth <= result["upper"].values)).mean(axis=0)


def widths(result: xr.Dataset, link: Any = special.logit) -> Any:
    return link(result["upper"].values) - link(result["lower"].values)


def simulated(name: str, n: int, replicates: int) -> tuple[xr.Dataset, float]:
    draw, truth = EVERY[name]
    up, down = draw(np.random.default_rng([2026, list(EVERY).index(name), n]), (replicates, n))
    return us.from_cycles(truth * up, (1 - truth) * down), truth


def against_exponential(estimator: Any, data: xr.Dataset, truth: Any, link: Any) -> list[float]:
    """Coverage, and the median and 99th percentile of the width over the exponential one's."""
    result = estimator(data)
    ratio = widths(result, link) / widths(estimator(data, "exponential"), link)
    return [covered(result, truth), *np.quantile(ratio, [0.5, 0.99])]


def short(replicates: int) -> Iterator[list[str]]:
    estimator = us.estimators.limiting_availability
    for name in EVERY:
        cells = (
            against_exponential(estimator, *simulated(name, n, replicates), special.logit)
            for n in SHORT
        )
        yield [name, *("{:.3f} {:.1f}/{:.1f}".format(*cell) for cell in cells)]


def limiting(replicates: int) -> Iterator[list[str]]:
    """Cells hold coverage, the misses above and below the truth in %, and relative widths."""
    for name in EVERY:
        row = [name]
        for n in LONG:
            data, truth = simulated(name, n, replicates)
            result = us.estimators.limiting_availability(data)
            spread = np.ptp(np.quantile(special.logit(result["estimate"].values), [0.025, 0.975]))
            median, worst = np.quantile(widths(result), [0.5, 0.99]) / spread
            high, low = (
                100 * np.mean(result["lower"].values > truth),
                100 * np.mean(result["upper"].values < truth),
            )
            row.append(
                f"{covered(result, truth):.3f} ({high:.1f}/{low:.1f}) {median:.2f}/{worst:.1f}"
            )
        yield row


def _span(values: Any) -> str:
    return f"{np.min(values):.3f}–{np.max(values):.3f}"


def other_measures(replicates: int) -> Iterator[list[str]]:
    """The least and the most coverage over the twelve processes, and the worst widths."""
    for measure, estimator in (("MTBF", us.estimators.mtbf), ("MTTR", us.estimators.mttr)):
        row = [measure]
        for n in SHORT:
            records = (simulated(name, n, replicates) for name in TWELVE)
            found = np.array(
                [
                    against_exponential(estimator, data, a if measure == "MTBF" else 1 - a, np.log)
                    for data, a in records
                ]
            )
            row.append(f"{_span(found[:, 0])}; {found[:, 2].max():.1f}")
        yield row
    shares = np.array([0.1, 0.5])
    table = np.zeros((len(shares), len(SHORT), len(TWELVE)))
    for k, (name, (draw, a)) in enumerate(TWELVE.items()):
        up = draw(np.random.default_rng(2026), (2000, 500))[0].reshape(-1, 1)
        truth = a * (1 - np.minimum(up, shares).mean(axis=0))  # the up times have mean 1
        for j, n in enumerate(SHORT):
            data = simulated(name, n, replicates)[0]
            table[:, j, k] = covered(us.estimators.interval_reliability(data, a * shares), truth)
    for share, rows in zip(shares, table, strict=True):
        yield [f"R(x) at {share} of the MTBF", *map(_span, rows)]


def windows(replicates: int) -> Iterator[list[str]]:
    """Exponential times at an availability of 0.99, watched for long enough to expect n outages."""
    for systems in (1, 2, 5, 50):
        row = [f"{systems} system{'s' * (systems > 1)}"]
        for n in SHORT:
            rng, count = np.random.default_rng([2026, systems, n]), 2 * n // systems + 15
            up, down = (rng.exponential(mean, (replicates, systems * count)) for mean in (99, 1))
            whole = us.from_cycles(up, down, system=np.arange(systems).repeat(count))
            data = us.truncate(whole, 100 * n / systems)
            shares = covered(us.estimators.limiting_availability(data), 0.99)
            row.append(f"{shares:.3f} {covered(us.estimators.mtbf(data), 99):.3f}")
        yield row


def pieces(path: Path) -> Iterator[list[str]]:
    """How often a piece of a real record holds the availability of the whole record."""
    records = [
        rows[["up", "down"]].to_numpy(float) for _, rows in pd.read_csv(path).groupby("record")
    ]
    rng = np.random.default_rng(2026)
    for order, series in (
        ("In time order", records),
        ("Shuffled", [rng.permutation(times) for times in records]),
    ):
        for method in ("auto", "exponential"):
            row = [f"{order}, `{method}`"]
            for n in SHORT:
                cut = [times[: len(times) // n * n].reshape(-1, n, 2) for times in series]
                shares = [times[:, 0].sum() / times.sum() for times in series]
                data = us.from_cycles(*np.concatenate(cut).transpose(2, 0, 1))
                result = us.estimators.limiting_availability(data, method)
                truth = np.repeat(shares, [len(part) for part in cut])
                ratio = widths(result) / (2 * np.log(stats.f.ppf(0.975, 2 * n, 2 * n)))
                median, worst = np.quantile(ratio, [0.5, 0.99])
                row.append(f"{covered(result, truth):.2f} {median:.1f}/{worst:.1f}")
            yield row


def censored(replicates: int) -> Iterator[list[str]]:
    """With a quarter of the replicates, since each record is read from its own log."""
    for name, design in maintenance.DESIGNS.items():
        found = []
        for data in design.records(np.random.default_rng(2026), replicates // 4):
            share, mean = us.estimators.limiting_availability(data), us.estimators.mtbf(data)
            found.append(
                [
                    share["lower"].item() <= design.availability <= share["upper"].item(),
                    mean["lower"].item() <= design.mtbf <= mean["upper"].item(),
                    mean["estimate"].item(),
                ]
            )
        shares, means, estimates = np.array(found).T
        yield [
            name,
            f"{shares.mean():.3f}",
            f"{means.mean():.3f}",
            f"{np.median(estimates):,.0f}",
            f"{design.mtbf:,.0f}",
        ]


def papers(replicates: int) -> Iterator[list[str]]:
    params = {"mean_up": 6, "mean_down": 2, "rho_up": 0.5, "rho_down": 0.25}
    study = us.validation.calibrate("EAR1", params, SIZES, ["jackknife", "iid"], 5 * replicates)
    for method, row in study["coverage"].to_pandas().iterrows():
        yield [method, *(f"{value:.3f}" for value in row)]


def fleets(replicates: int) -> Iterator[list[str]]:
    """Systems of 20 exponential cycles whose mean repair times are lognormal across the fleet."""
    for spread in (0.0, 0.5):
        row = [f"σ = {spread} between systems"]
        for size in (3, 5, 10, 50):
            rng = np.random.default_rng([2026, size])
            own = rng.lognormal(-(spread**2) / 2, spread, (replicates, size)).repeat(20, axis=1)
            up, down = rng.exponential(9, own.shape), rng.exponential(own)
            data = us.from_cycles(up, down, system=np.arange(size).repeat(20))
            row.append(f"{covered(us.estimators.limiting_availability(data), 0.9):.3f}")
        yield row


def interval_reliability(replicates: int) -> Iterator[list[str]]:
    x = np.array([0, 0.25, 0.5, 0.75])
    for n in (75, 150):
        up, down = processes.ear(0.5, 0.25)(np.random.default_rng([2026, n]), (replicates, n))
        result = us.estimators.interval_reliability(us.from_cycles(6 * up, 2 * down), x)
        yield [f"EAR(1), n = {n}", *(f"{c:.3f}" for c in covered(result, 0.75 * np.exp(-x / 6)))]


def designs(replicates: int) -> Iterator[tuple[str, xr.Dataset, Any]]:
    """The average-availability paper's three schemes, and one with very short repairs."""
    rng, runs = np.random.default_rng(2026), stats.gamma(3, scale=2)
    for name, repairs in (
        ("complete", stats.expon(scale=2)),
        ("short repairs", stats.expon(scale=0.006)),
    ):
        for n in (75, 150):
            up, down = (law.rvs((replicates, n), rng) for law in (runs, repairs))
            yield (
                f"{name}, n = {n}",
                us.from_cycles(up, down),
                us.renewal.AlternatingLaw(runs, repairs),
            )
    for n in (75, 150):
        up, down = runs.rvs((replicates, n), rng), rng.gamma(2, 1, (replicates, n))
        stop_up, stop_down = rng.exponential(20, up.shape), rng.exponential(10, up.shape)
        data = us.from_cycles(
            np.minimum(up, stop_up), np.minimum(down, stop_down), up > stop_up, down > stop_down
        )
        yield f"censored, n = {n}", data, us.renewal.AlternatingLaw(runs, stats.gamma(2))
    for period in (500, 1000):
        shape = (replicates, period // 4)
        data = us.truncate(us.from_cycles(runs.rvs(shape, rng), rng.exponential(2, shape)), period)
        yield (
            f"fixed period, T = {period}",
            data,
            us.renewal.AlternatingLaw(runs, stats.expon(scale=2)),
        )


def transient(replicates: int) -> Iterator[list[str]]:
    t = [2.5, 5, 7.5]
    for name, data, law in designs(replicates):
        yield [name] + [
            " ".join(
                f"{c:.3f}" for c in covered(getattr(us.estimators, m)(data, t), getattr(law, m)(t))
            )
            for m in ("point_availability", "average_availability", "renewal_function")
        ]


def main() -> None:
    few = [f"n = {n}" for n in SHORT]
    tables = {
        short: ["Process", *few],
        other_measures: ["Measure", *few],
        windows: ["In a window", *few],
        limiting: ["Process", *(f"n = {n}" for n in LONG)],
        censored: ["Censoring", "Availability", "MTBF", "Median MTBF", "True MTBF"],
        papers: ["Method", *(f"n = {n}" for n in SIZES)],
        fleets: ["Fleet", "3 systems", "5", "10", "50"],
        interval_reliability: ["R(x)", "x = 0", "0.25", "0.5", "0.75"],
        transient: ["At t = 2.5, 5, 7.5", "A(t)", "Average", "M(t)"],
    }
    names = [table.__name__ for table in tables]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(names))
    parser.add_argument("--replicates", type=int, default=4000)
    parser.add_argument("--records", type=Path, help="a CSV of real records: record, up, down")
    arguments = parser.parse_args()
    if not set(arguments.parts) <= set(names):
        parser.error(f"the parts are {', '.join(names)}")
    warnings.simplefilter("ignore", us.UpstateWarning)
    for table, header in tables.items():
        if table.__name__ in (arguments.parts or names):
            print_table(header, table(arguments.replicates))
    if arguments.records:
        print_table(["Pieces", *few], pieces(arguments.records))


if __name__ == "__main__":
    main()
