"""Does `compare` find the model that made the data, and leave independent data alone?"""

import argparse
from collections.abc import Iterator

import joblib
import numpy as np

import upstate as us
from benchmarks.designs import DESIGNS
from benchmarks.tables import print_table
from upstate.data.record import Record
from upstate.validation.comparison.fitted_models import FittedModels


def _one(name: str, seed: int) -> list[bool]:
    model, params = DESIGNS[name]
    data = model.simulate(params, 200, seed=seed)
    # The part of `compare` that ranks, without its curves and calibration.
    record = Record.of(data)
    ranking = FittedModels.run(record, record.cycles, None, "importance", seed, False).ranking
    own, checks = ranking.sel(model=name), us.estimators.check_assumptions(data)
    dependent = checks["serial_dependence"] | checks["up_down_dependence"]
    found = (
        own["elpd_diff"] == 0,
        -own["elpd_diff"] <= 2 * own["dse"],
        own["rejected"],
        dependent,
        checks["trend"],
        dependent | checks["trend"],
    )
    return [bool(value) for value in found]


def rows(datasets: int) -> Iterator[list[object]]:
    with joblib.Parallel(-1) as parallel:
        for name in (name for name, (model, _) in DESIGNS.items() if model.least_systems == 1):
            yield [
                name,
                *np.sum(
                    parallel(joblib.delayed(_one)(name, seed) for seed in range(datasets)), axis=0
                ),
            ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--datasets", type=int, default=100)
    header = [
        "Made by",
        "First",
        "Within 2 se",
        "Rejected",
        "Called dependent",
        "Called trending",
        "Either",
    ]
    print_table(header, rows(parser.parse_args().datasets))


if __name__ == "__main__":
    main()
