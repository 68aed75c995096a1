"""The commands' speed beside that of an earlier commit. Run it in a clone, on an idle machine.

Both versions run under this Python, from copies that are compiled to bytecode as pip would. A
first run has empty caches, so it compiles the filters and lists the fonts.
"""

import argparse
import compileall
import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.speed import write_log
from benchmarks.tables import print_table

ROOT = Path(__file__).parents[1]
_STEP = 1200  # seconds
_IMPORTANCE = """
import statistics, time, upstate as us
model = us.models.BEAR1()
params = dict(mean_up=6, mean_down=2, beta_up=0.5, beta_down=0.4, odds_ratio=2, rho=0.4)
data, rates = model.simulate(params, 200), []
for seed in range(20):
    begin = time.perf_counter()
    effective = model.fit(data, "importance", seed).diagnostics["effective_draws"]
    rates.append(effective / (time.perf_counter() - begin))
print(statistics.median(rates))
"""
_READ = """
import sys, timeit, warnings, upstate as us
warnings.simplefilter("ignore")
read = lambda: us.read(sys.argv[1], window=("2000-01-01", "2020-01-01"), %s)
data = read()
by = "cause" if "cause" in data else "system"
tasks = [read, *(lambda by=by: us.estimators.breakdown(data, by) for by in ("month", by))]
print(*(min(timeit.repeat(task, number=1, repeat=3)) for task in tasks))
"""


class Run(NamedTuple):
    seconds: float
    megabytes: float
    output: str


class Version(NamedTuple):
    folder: Path

    @classmethod
    def of(cls, commit: str | None, folder: Path) -> "Version":
        if commit is None:
            skipped = shutil.ignore_patterns("__pycache__")
            shutil.copytree(ROOT / "upstate", folder / "upstate", ignore=skipped)
        else:
            packed = subprocess.check_output(["git", "archive", commit, "upstate"], cwd=ROOT)
            with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
                archive.extractall(folder, filter="data")
        compileall.compile_dir(folder, quiet=1)
        return cls(folder)

    def python(self, *arguments: object, first: bool = False) -> Run:
        cache = self.folder / "cache"
        if first:
            shutil.rmtree(cache, ignore_errors=True)
        caches = dict.fromkeys(("NUMBA_CACHE_DIR", "MPLCONFIGDIR"), str(cache))
        with tempfile.TemporaryFile("w+") as output:
            begin = time.perf_counter()
            process = subprocess.Popen(
                [sys.executable, *map(str, arguments)],
                cwd=self.folder,
                env=os.environ | caches,
                stdout=output,
                stderr=output,
            )
            _, status, usage = os.wait4(process.pid, 0)
            took = time.perf_counter() - begin
            output.seek(0)
            if status:
                raise RuntimeError(output.read())
            return Run(took, usage.ru_maxrss / 1024, output.read())

    def report(self, *source: object, first: bool = False) -> Run:
        return self.python("-m", "upstate", "report", *source, first=first)


def simulated(cycles: int, folder: Path) -> Path:
    """Like a log of users' reports: in steps of 20 minutes, with most outages one step long."""
    rng, path = np.random.default_rng(1), folder / f"{cycles}.csv"
    level = rng.normal(0, 0.8, cycles // 50).repeat(50)
    logs = {"up": level + rng.normal(3.3, 1.4, cycles), "down": rng.normal(-0.1, 0.6, cycles)}
    steps = pd.DataFrame(logs).map(np.exp).round().clip(lower=1).astype(int)
    (_STEP * steps).to_csv(path, index=False)
    return path


def sources(data: Path | None, folder: Path) -> Iterator[tuple[str, list[object], int]]:
    """Each one's name, its arguments, and how often to time it."""
    for cycles, repeats in ((500, 7), (3000, 3), (30_000, 1)):
        yield f"{cycles:,} simulated cycles", [simulated(cycles, folder)], repeats
    if data is not None:
        records = pd.read_csv(data / "field-records.csv")
        for name in ("whatsapp-users", "lanl-2-1"):
            path = folder / f"{name}.csv"
            records.loc[records["record"] == name, ["up", "down"]].to_csv(path, index=False)
            yield f"`{name}`", [path], 3
        window = ["--window", 0, 349, "--fleet-size", 400]
        yield "`gpu-faults.json`", [data.resolve() / "gpu-faults.json", *window], 1


def _verdict(run: Run) -> dict[str, object]:
    """The judgements that a report's sentences are written from."""
    found = json.JSONDecoder().raw_decode(run.output, run.output.index("{"))[0]["findings"]
    return {
        "best model": found["models"]["recommended"],
        "rejected models": sorted(found["models"]["rejected"]),
        "trust": found["record"]["standing"],
        "change of level": bool((found["now"] or {}).get("change")),
        **{name: found[name]["status"] for name in ("trend", "dependence")},
    }


def reports(now: Version, then: Version, data: Path | None, folder: Path) -> Iterator[list[str]]:
    firsts = [[own.report("--example", first=True) for own in (then, now)] for _ in range(3)]
    before, after = np.median([[run.seconds for run in row] for row in firsts], axis=0)
    yield [
        "The example, compiling",
        f"{after:.1f} s",
        "",
        f"{before:.1f} s",
        f"{before / after:.2f}",
        "",
    ]
    for name, source, repeats in sources(data, folder):
        runs = [[own.report(*source, "--json") for own in (then, now)] for _ in range(repeats)]
        before, after = np.median([[run.seconds for run in row] for row in runs], axis=0)
        plain = now.python("-m", "upstate", "estimate", *source).seconds
        old, new = map(_verdict, runs[0])
        differ = ", ".join(f"{k}: {old[k]} to {new[k]}" for k in old if old[k] != new[k])
        times = f"{after:.1f} s", f"{after / plain:.1f}", f"{before:.1f} s", f"{before / after:.2f}"
        yield [name, *times, differ or "the same"]


def scaling(now: Version, folder: Path) -> Iterator[list[str]]:
    now.report("--example")
    small, large = (now.report(simulated(cycles, folder)) for cycles in (3000, 30_000))
    for name, unit, k in (("Time", "s", 0), ("Peak memory", "MB", 1)):
        yield [
            name,
            *(f"{run[k]:.0f} {unit}" for run in (small, large)),
            f"{large[k] / small[k]:.1f}",
        ]


def estimate(now: Version, then: Version) -> Iterator[list[str]]:
    path = now.folder / "small.csv"
    path.write_text("up,down\n" + "".join(f"{90 + k * k % 37},{1 + k % 5}\n" for k in range(40)))
    command = ("-m", "upstate", "estimate", path)
    runs = [
        [now.python("-c", "import pandas, xarray"), then.python(*command), now.python(*command)]
        for _ in range(9)
    ]
    base, *both = np.median([[run.seconds for run in row] for row in runs], axis=0)
    yield [f"{base:.2f} s", *(f"{s:.2f} s ({s / base:.1f}×)" for s in both)]


def importance(now: Version, then: Version) -> Iterator[list[str]]:
    runs = [[each.python("-c", _IMPORTANCE) for each in (then, now)] for _ in range(3)]
    before, after = np.median([[float(r.output.split()[-1]) for r in row] for row in runs], axis=0)
    yield [f"{round(before, -2):,.0f}", f"{round(after, -2):,.0f}", f"{after / before:.1f}"]


def reading(now: Version, then: Version) -> Iterator[list[str]]:
    """A million rows, read and broken down, with each time over the other commit's.

    With causes, a tenth of them overlap the next and a quarter are planned.
    """
    plain, full = now.folder / "plain.csv", now.folder / "causes.csv"
    write_log(plain, 10**6)
    rng, log = np.random.default_rng(1), pd.read_csv(plain)
    later = log.groupby("system")["end"].shift(-1).fillna(log["end"])
    log["end"] = log["end"].where(rng.random(len(log)) > 0.1, later)
    log.assign(cause=rng.choice(["power", "disk", "network", "PM"], len(log))).to_csv(
        full, index=False
    )
    for name, path, options in (
        ("Start and end", plain, ""),
        ("With service hours", plain, "service_hours='Mon-Fri 08:00-18:00'"),
        ("With causes that overlap", full, ""),
        ("And planned work excluded", full, "planned='cause = PM', planned_as='exclude'"),
    ):
        runs = [[v.python("-c", _READ % options, path) for v in (then, now)] for _ in range(5)]
        times = np.array([[run.output.split() for run in row] for row in runs], float).min(axis=0)
        yield [name, *(f"{after:.2f} s ({after / before:.2f})" for before, after in times.T)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="reports, scaling, estimate, reading, importance")
    parser.add_argument("--against", default="33153ea", help="a commit; by default, release 0.3")
    parser.add_argument("--folder", type=Path, help="holds field-records.csv and gpu-faults.json")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        now, then = Version.of(None, folder / "now"), Version.of(arguments.against, folder / "then")
        parts = {
            "reports": (
                ["Record", "Report", "Over `estimate`", "That commit", "Gain", "Verdict"],
                reports(now, then, arguments.folder, folder),
            ),
            "scaling": (["", "3,000 cycles", "30,000 cycles", "Ratio"], scaling(now, folder)),
            "estimate": (["Importing pandas and xarray", "Then", "Now"], estimate(now, then)),
            "reading": (
                ["A million rows", "Read", "By month", "By cause or system"],
                reading(now, then),
            ),
            "importance": (
                ["Effective draws a second, then", "Now", "Ratio"],
                importance(now, then),
            ),
        }
        for part in arguments.parts or parts:
            print_table(*parts[part])


if __name__ == "__main__":
    main()
