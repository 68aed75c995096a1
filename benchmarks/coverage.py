"""Coverage of the default intervals, on simulated records."""

import argparse
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from scipy import special, stats

import upstate as us
from benchmarks import processes
from benchmarks.tables import print_table

SIZES = (25, 75, 150, 500)


def covered(result: xr.Dataset, truth: Any) -> Any:
    return ((result["lower"].values <= truth) & (truth <= result["upper"].values)).mean(axis=0)


def limiting(replicates: int) -> Iterator[list[str]]:
    """Cells hold coverage, the misses above and below the truth in %, and the relative width."""
    every = processes.REFERENCE | processes.HELD_OUT | processes.HARD
    for seed, (name, (draw, truth)) in enumerate(every.items()):
        row = [name]
        for n in SIZES:
            up, down = draw(np.random.default_rng([2026, seed, n]), (replicates, n))
            result = us.estimators.limiting_availability(
                us.from_cycles(truth * up, (1 - truth) * down)
            )
            estimate, lower, upper = (
                special.logit(result[v].values) for v in ("estimate", "lower", "upper")
            )
            width = np.median(upper - lower) / np.ptp(np.quantile(estimate, [0.025, 0.975]))
            high, low = (
                100 * np.mean(result["lower"].values > truth),
                100 * np.mean(result["upper"].values < truth),
            )
            row.append(f"{covered(result, truth):.3f} ({high:.1f}/{low:.1f}) {width:.2f}")
        yield row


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
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=4000)
    replicates = parser.parse_args().replicates
    warnings.simplefilter("ignore", us.UpstateWarning)
    print_table(["Process", *(f"n = {n}" for n in SIZES)], limiting(replicates))
    print_table(["Method", *(f"n = {n}" for n in SIZES)], papers(replicates))
    print_table(["Fleet", "3 systems", "5", "10", "50"], fleets(replicates))
    print_table(["R(x)", "x = 0", "0.25", "0.5", "0.75"], interval_reliability(replicates))
    print_table(["At t = 2.5, 5, 7.5", "A(t)", "Average", "M(t)"], transient(replicates))


if __name__ == "__main__":
    main()
