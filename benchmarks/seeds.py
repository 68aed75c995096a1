"""Does the fit of `Regimes` to a real record hang on the seed, or on its priors?"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd
import xarray as xr

import upstate as us
from benchmarks.tables import print_table
from upstate.errors import collect_warnings

_WARNINGS = (us.ConvergenceWarning, us.MisfitWarning, us.PriorWarning)


def _records(folder: Path) -> Iterator[tuple[str, xr.Dataset]]:
    with collect_warnings():
        trace = us.read(folder / "github-trace.csv", time_unit="seconds")
    yield "github-trace", trace
    for name, rows in pd.read_csv(folder / "field-records.csv").groupby("record"):
        yield str(name), us.from_cycles(rows["up"].values, rows["down"].values)


def _fitted(data: xr.Dataset, seed: int) -> list[float]:
    """The limits of availability and of MTTR, and which warnings the fit raised."""
    with collect_warnings() as raised:
        fit = us.models.Regimes().fit(data, "importance", seed, progressbar=False)
    measures = fit.limiting_availability(), fit.mttr()
    limits = [float(measure[end]) for measure in measures for end in ("lower", "upper")]
    return [*limits, *(any(isinstance(one, kind) for one in raised) for kind in _WARNINGS)]


def rows(folder: Path, seeds: int) -> Iterator[list[Any]]:
    with joblib.Parallel(-1) as parallel:
        for name, data in _records(folder):
            found = np.array(parallel(joblib.delayed(_fitted)(data, k + 1) for k in range(seeds)))
            moves = (
                np.ptp(x, axis=0).max() / np.diff(x).mean() for x in np.hsplit(found[:, :4], 2)
            )
            yield [name, *(f"{move:.2f}" for move in moves), *found[:, 4:].sum(axis=0).astype(int)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds field-records.csv and github-trace.csv")
    parser.add_argument("--seeds", type=int, default=8)
    arguments = parser.parse_args()
    header = ["Record", "Availability's limits move", "MTTR's", *(k.__name__ for k in _WARNINGS)]
    print_table(header, rows(arguments.folder, arguments.seeds))


if __name__ == "__main__":
    main()
