"""Speed and memory, each as a ratio to a baseline in the same run. Keep the machine idle."""

import argparse
import gc
import json
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import upstate as us
from benchmarks.designs import DESIGNS
from benchmarks.tables import peak_megabytes, print_table, seconds
from upstate import compat
from upstate.data.phrases import number

Row = tuple[str, float, str, float, str]
"""What was measured, its figure, the baseline, its figure, and their unit."""

_FIRST_SAMPLE = """
import json, time
import arviz, pymc
from benchmarks.designs import DESIGNS
model, params = DESIGNS["BEAR1"]
built = model.to_pymc(model.simulate(params, 200))
begin = time.perf_counter()
trace = pymc.sample(model=built, progressbar=False, random_seed=1)
took = time.perf_counter() - begin
print(json.dumps([took, float(arviz.ess(trace["posterior"]["availability"].values))]))
"""

_COMPILE = """
import sys, time
import nutpie, pymc as pm, upstate.distributions
from benchmarks.designs import DESIGNS
model, params = DESIGNS.get(sys.argv[1], DESIGNS["Renewal"])
data = model.simulate(params, 200, resolution=0.02)
begin = time.perf_counter()
if sys.argv[1] == "plain":
    with pm.Model() as built:
        shape, scale, sigma = (pm.LogNormal(name, 0, 1) for name in ("shape", "scale", "sigma"))
        pm.Weibull("up", shape, scale, observed=data["up"].values + 0.01)
        pm.LogNormal("down", pm.Normal("mu", 0, 2), sigma, observed=data["down"].values + 0.01)
else:
    built = model.to_pymc(data)
compiled = nutpie.compile_pymc_model(built)
# A few draws, so that nothing is left to compile later.
nutpie.sample(compiled, draws=2, tune=2, chains=1, maxdepth=2, seed=1, progress_bar=False)
print(time.perf_counter() - begin)
"""


def _growth(
    name: str, small: Callable[[], object], large: Callable[[], object], base: str
) -> Iterator[Row]:
    yield f"{name}: time", seconds(large), base, seconds(small), "s"
    yield f"{name}: memory", peak_megabytes(large), base, peak_megabytes(small), "MB"


def estimators() -> Iterator[Row]:
    from arch.bootstrap import StationaryBootstrap

    model, params = DESIGNS["EAR1"]
    data = model.simulate(params, 1000)
    bootstrap = StationaryBootstrap(10, data["up"].values, data["down"].values, seed=1)
    peer = seconds(
        lambda: bootstrap.conf_int(lambda up, down: up.sum() / (up.sum() + down.sum()), 1000)
    )
    ours = seconds(lambda: us.estimators.limiting_availability(data), 10)
    yield "Default interval, n = 1,000", ours, "arch's stationary bootstrap", peer, "s"
    small, large = (
        partial(us.estimators.limiting_availability, model.simulate(params, n))
        for n in (10**5, 10**6)
    )
    yield from _growth("Default interval, a million cycles", small, large, "100,000 cycles")


def studies() -> Iterator[Row]:
    def study(replicates: int) -> Callable[[], object]:
        return partial(
            us.validation.calibrate,
            *DESIGNS["EAR1"],
            150,
            ["jackknife"],
            replicates,
            progressbar=False,
        )

    rng, shape = np.random.default_rng(1), (2, 10_000, 150)
    numbers = seconds(lambda: (rng.standard_exponential(shape), rng.random(shape)), 10)
    yield (
        "Study of 10,000 replicates",
        seconds(study(10_000), 10),
        "drawing its exponentials and coins",
        numbers,
        "s",
    )
    yield (
        "Study of a million replicates: memory",
        peak_megabytes(study(10**6)),
        "100,000 replicates",
        peak_megabytes(study(10**5)),
        "MB",
    )


def write_log(path: Path, rows: int) -> None:
    rng = np.random.default_rng(1)
    up, down = rng.integers(60, 90_000, (2, 1000, rows // 1000)) // np.array([1, 20])[:, None, None]
    end = np.cumsum(up + down, axis=1).ravel()
    frame = pd.DataFrame(
        {"system": np.char.add("unit-", np.arange(1000).astype(str)).repeat(rows // 1000)}
    )
    for name, times in (("start", end - down.ravel()), ("end", end)):
        frame[name] = np.datetime_as_string(
            np.datetime64("2000-01-01", "s") + times, timezone="UTC"
        )
    frame.iloc[np.argsort(end)].to_csv(path, index=False)


def reading() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        ours = partial(us.read, path, window=("2000-01-01", "2020-01-01"))
        theirs = partial(pd.read_csv, path, parse_dates=["start", "end"])
        for rows in (10**6, 3 * 10**6, 10**7):
            write_log(path, rows)
            name = f"Reading {rows:,} rows of 1,000 systems"
            yield name, seconds(ours), "pandas, parsing dates", seconds(theirs), "s"


def fits() -> Iterator[Row]:
    model, params = DESIGNS["BEAR1"]
    small, large, usual = (
        partial(model.fit, model.simulate(params, n), "importance") for n in (2000, 20_000, 200)
    )
    yield from _growth("BEAR(1) fit, n = 20,000", small, large, "n = 2,000")
    tracemalloc.start()
    held = []
    for seed in range(100):
        kept = usual(seed)
        gc.collect()
        held.append(tracemalloc.get_traced_memory()[0] / 1e6)
    tracemalloc.stop()
    del kept
    yield "Memory held after 100 fits", held[-1], "after 10", held[9], "MB"


def _cold(arguments: list[str]) -> str:
    """Run Python in a new process, with empty compiler caches."""
    with tempfile.TemporaryDirectory() as cache:
        caches = {
            "PYTENSOR_FLAGS": f"base_compiledir={cache}",
            "NUMBA_CACHE_DIR": cache,
        }
        done = subprocess.run(
            [sys.executable, *arguments],
            env=os.environ | caches,
            capture_output=True,
            text=True,
            check=True,
        )
        return done.stdout


def _nutpie_rate(model: Any, data: Any) -> float:
    """Effective draws of availability a second, once it is compiled."""
    nutpie, rates = compat.load("nutpie"), []
    compiled = nutpie.compile_pymc_model(model.to_pymc(data))
    for seed in range(3):
        begin = time.perf_counter()
        trace = nutpie.sample(compiled, chains=4, seed=seed, progress_bar=False)
        took = time.perf_counter() - begin
        rates.append(compat.load("arviz").ess(trace["posterior"]["availability"].values) / took)
        if took > 10:
            break
    return float(np.median(rates))


def samplers() -> Iterator[Row]:
    cases = ("Renewal", None), ("EAR1", None), ("CopulaAR", None), ("CopulaAR", 0.02)
    for name, step in (*cases, ("BEAR1", None)):
        (model, params), rates = DESIGNS[name], []
        data = model.simulate(params, 200, resolution=step)
        for seed in range(10):
            begin = time.perf_counter()
            effective = model.fit(data, "importance", seed).diagnostics["effective_draws"]
            rates.append(effective / (time.perf_counter() - begin))
        label = f"Importance sampling, {name}, n = 200" + (f", step {step}" if step else "")
        ours = float(np.median(rates))
        yield label, ours, "nutpie, already compiled", _nutpie_rate(model, data), "draws/s"
    first, effective = json.loads(_cold(["-c", _FIRST_SAMPLE]).splitlines()[-1])
    yield label, ours, f"a first pm.sample, of {first:.0f} s", effective / first, "draws/s"


def compiling() -> Iterator[Row]:
    def took(name: str) -> float:
        return float(_cold(["-c", _COMPILE, name]).split()[-1])

    plain = took("plain")
    for name in DESIGNS:
        label = f"nutpie compiles {name}, n = 200, step 0.02, cold caches"
        yield label, took(name), "Weibull and lognormal times in plain PyMC", plain, "s"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="*", help="estimators, studies, reading, fits, compiling, samplers"
    )
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", us.UpstateWarning)
    parts = {
        part.__name__: part for part in (estimators, studies, reading, fits, compiling, samplers)
    }
    rows = (row for name in arguments.parts or parts for row in parts[name]())
    print_table(
        ["Measured", "Figure", "Baseline", "Its figure", "Ratio"],
        (
            [
                name,
                f"{number(ours)} {unit}",
                base,
                f"{number(theirs)} {unit}",
                number(ours / theirs),
            ]
            for name, ours, base, theirs, unit in rows
        ),
    )


if __name__ == "__main__":
    main()
