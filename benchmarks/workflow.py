"""Does `fit.pit()` reject as it claims, and do the intervals of R(x, t), R(t), M(t) and θ cover?"""

import argparse
import warnings
from collections.abc import Iterator
from typing import Any

import joblib
import numpy as np

import upstate as us
from benchmarks.designs import DESIGNS
from benchmarks.tables import print_table
from upstate.errors import collect_warnings
from upstate.models.fits import fitting

_CYCLES = 100
_OF_INTENSITY = {"mean_up": 100, "mean_down": 2}
_MEASURES: dict[str, dict[str, Any]] = {
    "R(x, t)": {"measure": "interval_reliability", "x": [1, 4], "t": [3, 12]},
    "R(t)": {"measure": "reliability", "t": [3, 8]},
    "M(t)": {"measure": "renewal_function", "t": [8, 30]},
    "MTBF": {"measure": "mtbf"},
    "MTTR": {"measure": "mttr"},
}


def _is_rejected(maker: str, fitted: str, resolution: float | None, seed: int) -> bool:
    rng = np.random.default_rng(seed)
    with collect_warnings():
        if maker == "Intensity":
            of_calendar = us.models.Intensity()
            data = of_calendar.simulate(_OF_INTENSITY, _CYCLES, seed=rng)
            return bool(of_calendar.fit(data, seed=rng).pit(rng).attrs["p_value"] < 0.05)
        model, params = DESIGNS[maker]
        systems = 10 if model.least_systems > 1 else 1
        data = model.simulate(
            params, _CYCLES // systems, seed=rng, systems=systems, resolution=resolution
        )
        fit = fitting.fit(
            DESIGNS[fitted][0], data, "importance", rng, 100, check=False, fallback=False
        )
        return bool(fit.pit(rng).attrs["p_value"] < 0.05)


def pit(records: int) -> Iterator[list[str]]:
    """Half of the records of cycles are rounded, to a quarter of the mean repair."""
    pairs = [(name, name) for name in (*DESIGNS, "Intensity")] + [("EAR1", "Renewal")]
    with joblib.Parallel(-1) as parallel:
        for pair in pairs:
            tasks = (
                joblib.delayed(_is_rejected)(*pair, k % 2 / 2 or None, k) for k in range(records)
            )
            yield [*pair, f"{np.mean(parallel(tasks)):.3f}"]


def _range(study: Any) -> str:
    return f"{study['coverage'].min().item():.3f}–{study['coverage'].max().item():.3f}"


def estimators(records: int) -> Iterator[list[str]]:
    """Over the points, Weibull shapes of 0.8, 1 and 2, and 75 and 300 cycles."""
    model, params = DESIGNS["Renewal"]
    params = params | {"shape_up": [0.8, 1, 2]}
    for name, options in _MEASURES.items():
        yield [
            name,
            _range(us.validation.calibrate(model, params, [75, 300], "auto", records, **options)),
        ]
    wearing = us.models.Geometric(b="fit_log")
    params = {"mean_up": 6, "shape_up": 2, "ratio_up": 0.6, "theta": 1.2}
    found = [
        us.estimators.geometric_process(wearing.simulate(params, n, records), "fit_log")
        for n in (75, 300)
    ]
    covers = [((own["theta_lower"] <= 1.2) & (own["theta_upper"] >= 1.2)).mean() for own in found]
    yield [
        "a, with θ in (log n)^θ fitted",
        _range(
            us.validation.calibrate(wearing, params, [75, 300], "auto", records, measure="ratio")
        ),
    ]
    yield ["That θ", f"{min(covers).item():.3f}–{max(covers).item():.3f}"]


def posteriors(records: int) -> Iterator[list[str]]:
    """At the first point and 75 cycles. `Renewal` solves for its curves, and `EAR1` simulates."""
    for name, options in list(_MEASURES.items())[:3]:
        options = options | {k: options[k][:1] for k in "xt" if k in options}
        row = [name]
        for model, params in (DESIGNS["Renewal"], DESIGNS["EAR1"]):
            study = us.validation.calibrate(model, params, 75, model, records, **options)
            row.append(f"{study['coverage'].item():.3f} ± {study['coverage_se'].item():.3f}")
        yield row


def main() -> None:
    parts = {
        "pit": (pit, 300, ["Made by", "Fitted", "Rejected at 5%"]),
        "estimators": (estimators, 2000, ["Measure", "The default 95% interval covers"]),
        "posteriors": (posteriors, 200, ["Measure", "Renewal's posterior covers", "EAR1's"]),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--records", type=int)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", us.UpstateWarning)
    for name in arguments.parts or parts:
        study, records, header = parts[name]
        print_table(header, study(arguments.records or records))


if __name__ == "__main__":
    main()
