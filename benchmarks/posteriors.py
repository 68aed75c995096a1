"""Are the posteriors right? Rank calibration, coverage, and one sampler against the other."""

import argparse
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import upstate as us
from benchmarks.designs import DESIGNS
from benchmarks.tables import print_table
from upstate.models import Prior


def _systems(model: Any) -> int:
    return 15 if model.least_systems > 1 else 1


def _near_one(model: Any) -> Any:
    """With means and shapes near 1, so that a step is about equally coarse in every record."""
    firm = [name for name in model.ranges if name.startswith(("mean", "shape"))]
    return type(model)(dict.fromkeys(firm, Prior("LogNormal", mu=0, sigma=0.3)))


def ranks(datasets: int) -> Iterator[list[str]]:
    """Cells hold the p-value for availability, the least of any parameter, and 90% coverages."""
    for name, (model, _) in DESIGNS.items():
        row, systems = [name], _systems(model)
        for step in (None, 0.05, 0.5):
            own = model if step is None else _near_one(model)
            study = us.validation.simulation_based_calibration(
                own, 75 // systems, datasets, resolution=step, systems=systems
            )
            p, cover = study["p_value"].to_series(), study["coverage"].values
            failed = f"; {study.attrs['failed']} failed" if study.attrs["failed"] else ""
            least = f"{p[1:].min():.1g} ({p[1:].idxmin()})"
            row.append(f"{p.iloc[0]:.2g}; {least}; {cover.min():.2f}–{cover.max():.2f}{failed}")
        yield row


def coverage(datasets: int) -> Iterator[list[str]]:
    for name, (model, params) in DESIGNS.items():
        if model.stationary:
            studies = [
                us.validation.calibrate(
                    model,
                    params,
                    75 // _systems(model),
                    [model],
                    datasets,
                    resolution=step,
                    systems=_systems(model),
                )
                for step in (None, 0.25)
            ]
            yield [
                name,
                *(f"{s['coverage'].item():.3f} ± {s['coverage_se'].item():.3f}" for s in studies),
            ]


def agreement(datasets: int) -> Iterator[list[str]]:
    """The largest gap between any two posterior means, in Monte Carlo errors."""
    for name, (model, params) in DESIGNS.items():
        gaps, r_hats, divergences = [], [], 0
        for seed in range(datasets):
            data = model.simulate(
                params,
                100 // _systems(model),
                seed=seed,
                systems=_systems(model),
                resolution=0.05 if seed % 2 else None,
            )
            nuts, weighted = (
                model.fit(data, sampler, seed, progressbar=False)
                for sampler in ("nuts", "importance")
            )
            # Resampling adds the error of 4,000 independent draws to that of the weights.
            error = np.sqrt(
                sum(1 / fit.diagnostics["effective_draws"] for fit in (nuts, weighted)) + 1 / 4000
            )
            gap = (nuts.posterior.mean() - weighted.posterior.mean()) / nuts.posterior.std() / error
            gaps.append(float(np.abs(gap.to_dataarray()).max()))
            r_hats.append(nuts.diagnostics["r_hat"])
            divergences += nuts.diagnostics["divergences"]
        yield [name, f"{max(gaps):.1f}", f"{max(r_hats):.4f}", str(divergences)]


def main() -> None:
    parts = {
        "ranks": (
            ranks,
            500,
            ["Model", "Unrounded", "Step 0.05 of the mean", "Step 0.5 of the mean"],
        ),
        "coverage": (coverage, 500, ["Model", "Unrounded", "Rounded to 0.25"]),
        "agreement": (agreement, 4, ["Model", "Largest gap", "Largest R-hat", "Divergences"]),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--datasets", type=int)
    parser.add_argument("--model", action="append", choices=list(DESIGNS))
    arguments = parser.parse_args()
    for name in set(DESIGNS) - set(arguments.model or DESIGNS):
        del DESIGNS[name]
    warnings.simplefilter("ignore", us.UpstateWarning)
    for name in arguments.parts or parts:
        study, datasets, header = parts[name]
        print_table(header, study(arguments.datasets or datasets))


if __name__ == "__main__":
    main()
