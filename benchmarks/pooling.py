"""Do `Fleet` and `Intensity` pool a fleet's systems rightly, on simulated and real fleets?"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd
import xarray as xr

import upstate as us
from benchmarks.tables import peak_megabytes, print_table, seconds
from upstate.data.ranks import against_the_others
from upstate.data.record import Record
from upstate.errors import collect_warnings
from upstate.models.fits import fitting

YEAR = 8766.0


def windowed_log(
    mtbf: np.ndarray, mttr: Any, window: float, rng: np.random.Generator, load: Any = None
) -> xr.Dataset:
    """Machines m0, m1, ... with exponential times, read from a log of one window."""
    rows, names = [], [f"m{k}" for k in range(len(mtbf))]
    for name, up, down in zip(names, mtbf, np.broadcast_to(mttr, len(mtbf)), strict=True):
        clock = rng.exponential(up)
        while clock < window:
            rows.append((name, clock, clock := clock + rng.exponential(down)))
            clock += rng.exponential(up)
    log = pd.DataFrame(rows, columns=["system", "start", "end"])
    data = us.read(log, window=(0, window), roster=names, time_unit="hours")
    if load is None:
        return data
    values = pd.Series(load, names)[data["system"].values].to_numpy()
    return data.assign_coords(load=("cycle", values)).assign_attrs(covariates="load")


def _covers(systems: int, seed: int) -> list[float]:
    rng = np.random.default_rng([systems, seed])
    load = rng.standard_normal(systems)
    up = 3000 * np.exp(0.7 * rng.standard_normal(systems) - 0.4 * load)
    down = 8 * np.exp(0.4 * rng.standard_normal(systems))
    data, truth = windowed_log(up, down, YEAR, rng, load), up / (up + down)
    with collect_warnings():
        model = us.models.Fleet(covariates=["load"])
        fit = fitting.fit(model, data, "importance", seed, 150, check=False)
    each = fit.limiting_availability(by_system=True).sel(system=[f"m{k}" for k in range(systems)])
    effect = fit.covariate_effects().sel(covariate="load", spell="up")
    pairs = (each, truth), (fit.limiting_availability(), truth.mean()), (effect, np.exp(-0.4))
    covered = [
        float(np.mean((r["lower"].values <= x) & (x <= r["upper"].values))) for r, x in pairs
    ]
    return [*covered, float(((1 - each["lower"]) / (1 - each["upper"])).max())]


def coverage(datasets: int) -> Iterator[list[Any]]:
    for systems, count in ((60, datasets), (400, max(datasets // 2, 1))):
        found = joblib.Parallel(-1)(joblib.delayed(_covers)(systems, k) for k in range(count))
        shares = (f"{share:.3f}" for share in np.mean(found, axis=0)[:3])
        yield [systems, count, *shares, f"{np.max(found, axis=0)[3]:.0f}"]


# For each: systems, their mean outages, the spread of their log rates and of a log repair, and how
# many outages come in a burst.
RATE_DESIGNS = {
    "Plain": (40, 20, 0.7, 0.8, 1),
    "Long-tailed repairs": (40, 20, 0.7, 1.8, 1),
    "Bursts": (40, 30, 0.7, 1.2, 5),
    "Sparse": (300, 1.5, 0.7, 1.2, 1),
    "Few systems": (5, 40, 0.7, 1.2, 1),
    "Alike, with long tails and bursts": (100, 20, 0, 1.8, 4),
}


def by_rates(name: str, seed: int) -> tuple[float, float, float, float]:
    """Coverage; whether a system was wrongly named; the share of true ones named; the widest."""
    systems, outages, spread, sigma, burst = RATE_DESIGNS[name]
    rng, rows = np.random.default_rng([seed, *name.encode()]), []
    rate = outages / YEAR * np.exp(spread * rng.standard_normal(systems))
    repair = np.exp(spread / 2 * rng.standard_normal(systems))
    for k in range(systems):
        size = int(5 * rate[k] * YEAR) + 100
        up = rng.exponential(np.where(rng.random(size) < 1 / burst, burst / rate[k], 0.5))
        up[0] = rng.exponential(burst / rate[k])
        down = repair[k] * rng.lognormal(-(sigma**2) / 2, sigma, size)
        end = np.cumsum(up + down)
        rows.append(pd.DataFrame({"system": k, "start": end - down, "end": end}))
    data = us.read(pd.concat(rows), window=(0, YEAR))
    order = Record.of(data).names.astype(int)
    truth = (repair / (repair + 1 / rate + 0.5 * (1 - 1 / burst)))[order]
    drawn = us.models.Intensity().fit(data, seed=seed).levels.share_down
    low, high = np.quantile(drawn, [0.025, 0.975], axis=0)
    named = np.mean(against_the_others(drawn, 1)[0] >= 2, axis=0) >= 0.95
    times = truth / np.median(truth)
    covers, found = np.mean((low <= truth) & (truth <= high)), named[times >= 4]
    return (
        covers,
        np.sum(named & (times < 2)),
        found.mean() if len(found) else np.nan,
        max(high / low),
    )


def rates(datasets: int) -> Iterator[list[Any]]:
    for name, (systems, *_) in RATE_DESIGNS.items():
        found = joblib.Parallel(-1)(joblib.delayed(by_rates)(name, k) for k in range(datasets))
        means = pd.DataFrame(found).mean().to_numpy()
        shown = ("–" if np.isnan(value) else f"{value:.2f}" for value in means[:3])
        yield [name, systems, *shown, f"{np.max(found, axis=0)[3]:,.0f}"]


# For each: the spread of the machines' log rates of faults, and of overhauls.
OVERHAUL_DESIGNS = {
    "Overhauls alike": (0.7, 0),
    "Overhauls differ": (0.7, 0.7),
    "All alike": (0, 0),
}


def with_overhauls(name: str, seed: int) -> tuple[float, float, int, float]:
    """The ten worst over their truth; coverage; the bad actors named; and the widest interval.

    Each of 200 machines has three-hour faults about once in 200 hours, and 90-day overhauls about
    once in four years. They are watched for their second year.
    """
    rng, rows, machines = np.random.default_rng(seed), [], 200
    faults, overhauls = (
        rate * np.exp(spread * rng.standard_normal(machines))
        for rate, spread in zip((1 / 200, 0.25 / YEAR), OVERHAUL_DESIGNS[name], strict=True)
    )
    for k, total in enumerate(faults + overhauls):
        size = int(3 * total * YEAR) + 50
        down = np.where(rng.random(size) < overhauls[k] / total, 2160, rng.exponential(3, size))
        end = np.cumsum(rng.exponential(1 / total, size) + down) - YEAR
        rows.append(pd.DataFrame({"system": k, "start": end - down, "end": end}))
    log = pd.concat(rows).query(f"end > 0 and start < {YEAR}")
    fit = us.models.Intensity().fit(us.read(log, window=(0, YEAR)), seed=seed)
    each = fit.current_availability(by_system=True).to_pandas()
    truth = 1 / (1 + 3 * faults + 2160 * overhauls)[each.index.astype(int)]
    worst = np.argsort(each["estimate"].to_numpy())[:10]
    doubled = np.mean(against_the_others(fit.levels.share_down, 1)[0] >= 2, axis=0)
    return (
        np.sum(1 - each["estimate"].to_numpy()[worst]) / np.sum(1 - truth[worst]),
        np.mean((each["lower"] <= truth) & (truth <= each["upper"])),
        np.sum(doubled >= 0.95),
        np.max((1 - each["lower"]) / (1 - each["upper"])),
    )


def overhauls() -> Iterator[list[Any]]:
    for name in OVERHAUL_DESIGNS:
        found = np.array(
            joblib.Parallel(-1)(joblib.delayed(with_overhauls)(name, k) for k in range(10))
        )
        yield [
            name,
            *(f"{mean:.2f}" for mean in found[:, :3].mean(axis=0)),
            f"{found[:, 3].max():.0f}",
        ]


def bad_machine(datasets: int) -> Iterator[list[Any]]:
    found = []
    for seed in range(datasets):
        data = windowed_log(
            np.repeat([400.0, 8000], [10, 40]), 7.6, YEAR, np.random.default_rng(seed)
        )
        fit = us.models.Fleet().fit(data, "importance", draws=200)
        ahead = us.forecast(data, YEAR, system="m0")
        found.append([fit.downtime(YEAR, system="m0").median(), ahead["downtime"].median()])
    yield [f"{YEAR * 7.6 / 407.6:.0f}", *(f"{value:.0f}" for value in np.median(found, axis=0))]


def real(folder: Path) -> Iterator[list[Any]]:
    """The recommended model, beside what was seen."""
    lanl = {"window": ("2003-09-01", "2005-09-01")}
    for name, options in (
        ("gpu-faults.json", {"window": (0, 349), "fleet_size": 400}),
        ("lanl-fleet.csv", lanl | {"fleet_size": 512}),
    ):
        data = us.read(folder / name, **options)
        result = us.validation.compare(data, ["Renewal", "Regimes", "Fleet"], replicates=0)
        best = result.findings["models"]["recommended"]
        rows = (result.intervals.sel({"method": method}) for method in ("auto", best))
        seen, own = ([float(row[end]) for end in ("estimate", "lower", "upper")] for row in rows)
        ends = f"{own[1]:.6f} to {own[2]:.6f}"
        yield [name, f"{seen[0]:.6f}", best, ends]


def scaling() -> Iterator[list[Any]]:
    def work(systems: int) -> Any:
        rng = np.random.default_rng(systems)
        data = windowed_log(1100 * np.exp(0.7 * rng.standard_normal(systems)), 8, YEAR, rng)

        def fit() -> None:
            assert us.models.Fleet().fit(data, "importance").diagnostics["sampler"] == "importance"

        return seconds(fit, 1), peak_megabytes(fit)

    small, large = work(100), work(1000)
    for name, a, b in zip(("Seconds", "Megabytes"), large, small, strict=True):
        yield [name, f"{a:.3g}", f"{b:.3g}", f"{a / b:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="*", help="coverage, rates, overhauls, bad_machine, scaling, real"
    )
    parser.add_argument("--datasets", type=int, default=100)
    parser.add_argument("--folder", type=Path, help="holds gpu-faults.json and lanl-fleet.csv")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", us.UpstateWarning)
    parts = {
        "coverage": (
            ["Systems", "Fleets", "Each system", "The fleet", "The covariate", "Widest"],
            lambda: coverage(arguments.datasets),
        ),
        "rates": (
            ["Fleet", "Systems", "Covers", "Wrongly named", "Found", "Widest"],
            lambda: rates(arguments.datasets),
        ),
        "overhauls": (["Fleet", "Ten worst", "Covers", "Named", "Widest"], overhauls),
        "bad_machine": (
            ["True", "Fleet", "Default"],
            lambda: bad_machine(arguments.datasets // 10),
        ),
        "scaling": (["A fit", "1,000 systems", "100 systems", "Ratio"], scaling),
        "real": (["File", "Seen", "Best", "Its interval"], lambda: real(arguments.folder)),
    }
    for name in arguments.parts or list(parts)[: 5 + bool(arguments.folder)]:
        print_table(parts[name][0], parts[name][1]())


if __name__ == "__main__":
    main()
