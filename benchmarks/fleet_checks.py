"""The checks and the default intervals on simulated fleets."""

import argparse
import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy import special

import upstate as us
from benchmarks.coverage import covered, widths
from benchmarks.fleets import Design
from benchmarks.tables import print_table

CHECKED = {
    "Alike and steady": Design(),
    "Rates differ, σ = 1": Design(rate_spread=1),
    "Rates differ, σ = 0.5": Design(rate_spread=0.5),
    "Rates differ, σ = 1; 60 systems": Design(60, rate_spread=1),
    "Rates differ, σ = 1; service staggered": Design(rate_spread=1, staggered=True),
    "Repairs differ, σ = 0.5": Design(repair_spread=0.5),
    "Weibull(0.5) up times": Design(shape=0.5),
    "Weibull(3) up times": Design(shape=3),
    "Bursts of three": Design(burst=2),
    "Kept to the day": Design(repair=48, step=24),
    "5 systems, 40 failures a year": Design(5, 40),
    "Common cause hits all": Design(rate=10, common=0.3),
    "Common cause hits 5%, over 30 minutes": Design(common=0.3, hit=0.05, jitter=0.5),
    "Common cause hits 10%; kept to the day": Design(repair=48, common=0.3, hit=0.1, step=24),
    "Rate quadruples from 1 a year": Design(rate=1, rise=4),
    "Rate quadruples from 0.3 a year": Design(rate=0.3, rise=4),
    "Rate quadruples; rates differ, σ = 1": Design(rate=1, rise=4, rate_spread=1),
    "The same, service staggered": Design(rate=1, rise=4, rate_spread=1, staggered=True),
    "Rate quadruples; common cause hits 20%": Design(rate=1.5, rise=4, common=0.3, hit=0.2),
}
_COMMON = Design(common=0.3)
SHARED = {
    "200 systems; 18 events hit 5%": replace(_COMMON, hit=0.05),
    "The same, own repairs, over 30 minutes": replace(
        _COMMON, hit=0.05, one_repair=False, jitter=0.5
    ),
    "200 systems; 90 events hit 1%": replace(_COMMON, hit=0.01),
    "50 systems; 9 events hit 20%": replace(_COMMON, systems=50, rate=6, hit=0.2),
    "20 systems; 12 events hit all": replace(_COMMON, systems=20, rate=40),
    "20 systems; 6 events hit half, own repairs": replace(
        _COMMON, systems=20, rate=10, hit=0.5, one_repair=False
    ),
    "100 systems; 6 events hit all": replace(_COMMON, systems=100, rate=20),
    "50 systems; 3 events hit all": replace(_COMMON, systems=50, rate=10),
    "200 systems; 0.9 events hit all": _COMMON,
    "100 systems; a new level each month": Design(100, 6, levels=12),
    "100 systems; a new level each quarter": Design(100, 6, levels=4),
}
INDEPENDENT = {
    "200 systems": Design(),
    "20 systems": Design(20),
    "3 systems, 40 failures a year": Design(3, 40),
    "Rates differ, σ = 1; service staggered": Design(rate_spread=1, staggered=True),
    "Weibull(0.5) up times": Design(shape=0.5),
    "Weibull(3) up times": Design(shape=3),
    "Bursts of three": Design(burst=2),
    "Weibull(4); 30 systems, 20 failures a year": Design(30, 20, shape=4),
    "Repairs of two weeks": Design(repair=336),
    "Kept to the day": Design(rate=10, repair=48, step=24),
}
VERDICTS = ("trend", "differences", "common_outages")
X = 100.0


def records(design: Design, count: int, seed: int = 2026) -> xr.Dataset:
    """Records as one batch, with each system padded to its longest by empty cycles."""
    rng = np.random.default_rng(seed)
    drawn = [design.draw(rng) for _ in range(count)]
    systems = [data["system"].values for data in drawn]
    longest = np.max([np.bincount(system) for system in systems], axis=0)
    first = np.cumsum(longest) - longest
    batch = {}
    for name, variable in drawn[0].data_vars.items():
        empty = 3 if str(name).endswith("_cut") else 0
        values = np.full((count, longest.sum()), empty, variable.dtype)
        for row, data, system in zip(values, drawn, systems, strict=True):
            place = first[system] + np.arange(len(system)) - np.searchsorted(system, system)
            row[place] = data.variables[name].values
        batch[name] = (("replicate", "cycle"), values)
    labels = np.arange(design.systems).repeat(longest)
    return xr.Dataset(batch, {"system": ("cycle", labels)}, drawn[0].attrs)


def checks(count: int) -> Iterator[list[str]]:
    for name, design in CHECKED.items():
        rng = np.random.default_rng(2026)
        found = [us.estimators.check_assumptions(design.draw(rng)) for _ in range(count)]
        yield [
            name,
            *(f"{np.mean([f[verdict].item() for f in found]):.3f}" for verdict in VERDICTS),
        ]


def measures(data: xr.Dataset) -> list[xr.Dataset]:
    return [
        us.estimators.limiting_availability(data),
        us.estimators.mtbf(data),
        us.estimators.mttr(data),
        us.estimators.interval_reliability(data, X).isel(x=0),
    ]


def apart(data: xr.Dataset) -> xr.Dataset:
    """The same systems, each watched in a year of its own, so that they can share nothing."""
    return data.assign(start=data["start"] + 1e6 * data["system"])


def coverage(count: int) -> Iterator[list[str]]:
    for name, design in SHARED.items():
        data, share = records(design, count), design.availability
        truths = share, design.mtbf, design.mttr, share * np.exp(-X / design.mtbf)
        cells = [covered(*pair) for pair in zip(measures(data), truths, strict=True)]
        before = covered(us.estimators.limiting_availability(apart(data)), share)
        yield [name, *(f"{cell:.3f}" for cell in (before, *cells))]


def growth(count: int) -> Iterator[list[str]]:
    """The mean of the width over the width for systems that are taken to be independent."""
    links = special.logit, np.log, np.log, special.logit
    for name, design in INDEPENDENT.items():
        data = records(design, count)
        results = zip(measures(data), measures(apart(data)), links, strict=True)
        yield [name, *(f"{np.mean(widths(a, f) / widths(b, f)):.3f}" for a, b, f in results)]


def main() -> None:
    four = ["Availability", "MTBF", "MTTR", f"R({X:g})"]
    tables = {
        "checks": (checks, ["Fleet", *(f"`{verdict}`" for verdict in VERDICTS)]),
        "coverage": (coverage, ["Fleet", "Taken as independent", *four]),
        "growth": (growth, ["Independent fleet", *four]),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=list(tables))
    parser.add_argument("--records", type=int, default=300)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", us.UpstateWarning)
    for name, (rows, header) in tables.items():
        if arguments.part in (None, name):
            print_table(header, rows(arguments.records))


if __name__ == "__main__":
    main()
