"""The papers' tables rerun, with the printed figures beside the recomputed ones."""

from typing import Any

import numpy as np
import pandas as pd
import scipy

from upstate import estimators
from upstate.data import example, from_cycles, truncate
from upstate.errors import collect_warnings
from upstate.models import BEAR1, EAR1
from upstate.renewal import AlternatingLaw, BEARLaw
from upstate.validation.calibration import calibrate

# Mathew and Balakrishna (2018), Table 1: coverage by x, then by n.
_X = (0.0, 0.25, 0.5, 0.75)
_SIZES = (25, 75, 150)
# fmt: off
_COVERAGE = {
    "jackknife": (0.9367, 0.9392, 0.9413, 0.9326, 0.9341, 0.9392,
                  0.9284, 0.9331, 0.9403, 0.9421, 0.9439, 0.9503),
    "iid": (0.6179, 0.6243, 0.6338, 0.6020, 0.6215, 0.6298,
            0.5919, 0.6012, 0.6194, 0.6226, 0.6354, 0.6546),
}
# fmt: on

# Balakrishna and Mathew (2009), Tables 1 to 3: mean estimate and standard error by t, then size.
_T = (2.5, 5.0, 7.5)
_EXACT = (0.95852, 0.88641, 0.84232)
_AVERAGES = {
    "complete": (
        (0.96171, 0.95809, 0.95933, 0.88572, 0.88895, 0.88462, 0.84120, 0.84136, 0.84190),
        (0.00537, 0.00346, 0.00236, 0.01532, 0.00895, 0.00674, 0.02231, 0.01297, 0.00913),
    ),
    "censored": (
        (0.96102, 0.96077, 0.96090, 0.89173, 0.88795, 0.88728, 0.84946, 0.84543, 0.84212),
        (0.00584, 0.00351, 0.00243, 0.01792, 0.00979, 0.00709, 0.02408, 0.01325, 0.00982),
    ),
    "fixed period": (
        (0.94723, 0.96432, 0.95839, 0.88814, 0.88191, 0.88599, 0.84661, 0.84413, 0.84164),
        (0.00343, 0.00160, 0.00133, 0.00627, 0.00558, 0.00401, 0.00856, 0.00632, 0.00506),
    ),
}

# Abraham and Balakrishna (1999), section 4.
_INFLATION = {
    (0.2, 0.2): 1.5,
    (0.2, 0.5): 2.25,
    (0.2, 0.7): 3.58,
    (0.2, 0.9): 10.25,
    (0.5, 0.5): 3,
    (0.5, 0.7): 4.33,
    (0.5, 0.9): 11,
    (0.7, 0.7): 5.66,
    (0.7, 0.9): 12.33,
    (0.9, 0.9): 19,
}

# Bordes and Mercier (2014): b, and the printed estimate and interval.
_AIRCRAFT: dict[str, tuple[Any, float, float, float]] = {
    "(n−1)^θ, fitted": ("fit", 0.900, 0.798, 1.003),
    "log n": ("log", 0.620, 0.275, 0.966),
    "√(n−1)": (0.5, 0.740, 0.489, 0.991),
    "n−1": (1.0, 0.952, 0.901, 1.003),
    "(n−1)^1.5": (1.5, 0.992, 0.982, 1.001),
}


def rerun_papers(replicates: int = 2000, seed: int = 1) -> dict[str, pd.DataFrame]:
    """Rerun the papers' simulation tables and worked example.

    Returns:
        Tables by title. Columns that begin with "printed" are the papers' own figures.
    """
    rng = np.random.default_rng(seed)
    with collect_warnings():
        return {
            "Interval reliability, Table 1: coverage": _interval_reliability(replicates, seed),
            **{
                f"Average availability, Table {k}: {scheme}": _average_availability(
                    scheme, replicates, rng
                )
                for k, scheme in enumerate(_AVERAGES, start=1)
            },
            "Variance inflation under BEAR(1)": _inflation(replicates, rng),
            "Aircraft 7912: the ratio a": _aircraft(),
        }


def _interval_reliability(replicates: int, seed: int) -> pd.DataFrame:
    params = {"mean_up": 6, "mean_down": 2, "rho_up": 0.5, "rho_down": 0.25}
    study = calibrate(
        EAR1(),
        params,
        _SIZES,
        None,
        replicates,
        seed,
        measure="interval_reliability",
        x=_X,
        progressbar=False,
    )
    table = (
        study["truth"].sel({"method": "auto"}, drop=True).transpose("x", "n").to_dataframe("R(x)")
    )
    for method in ("jackknife", "iid", "auto"):
        if method in _COVERAGE:
            table[f"printed {method}"] = _COVERAGE[method]
        table[method] = study["coverage"].sel({"method": method}).transpose("x", "n").values.ravel()
    return table


def _average_availability(scheme: str, replicates: int, rng: np.random.Generator) -> pd.DataFrame:
    runs, repairs = (
        scipy.stats.gamma(3, scale=2),
        scipy.stats.gamma(2) if scheme == "censored" else scipy.stats.expon(scale=2),
    )
    truth = AlternatingLaw(runs, repairs).average_availability(_T)
    sizes, columns = (250, 500, 1000) if scheme == "fixed period" else _SIZES, []
    for size in sizes:
        shape = (replicates, size // 4 + 30 if scheme == "fixed period" else size)
        up, down = runs.rvs(shape, rng), repairs.rvs(shape, rng)
        if scheme == "censored":
            stop_up, stop_down = rng.exponential(20, shape), rng.exponential(10, shape)
            data = from_cycles(
                np.minimum(up, stop_up), np.minimum(down, stop_down), up > stop_up, down > stop_down
            )
        else:
            data = (
                from_cycles(up, down)
                if scheme == "complete"
                else truncate(from_cycles(up, down), size)
            )
        paper, auto = (estimators.average_availability(data, _T, m) for m in ("paper", "auto"))
        cover = [
            ((r["lower"] <= truth) & (truth <= r["upper"])).mean("replicate") for r in (paper, auto)
        ]
        mean = paper.mean("replicate")
        columns.append([mean["estimate"], mean["se"], paper["estimate"].std("replicate"), *cover])
    found: Any = np.array(columns).transpose(1, 2, 0).reshape(5, -1)
    estimate, se, spread, paper_cover, auto_cover = found
    return pd.DataFrame(
        {
            "printed exact": np.repeat(_EXACT, 3),
            "exact": truth.repeat(3),
            "printed mean": _AVERAGES[scheme][0],
            "mean": estimate,
            "printed se": _AVERAGES[scheme][1],
            "se": se,
            "actual sd": spread,
            "paper covers": paper_cover,
            "auto covers": auto_cover,
        },
        pd.MultiIndex.from_product(
            [_T, sizes], names=["t", "T" if scheme == "fixed period" else "n"]
        ),
    )


def _inflation(replicates: int, rng: np.random.Generator, n: int = 1000) -> pd.DataFrame:
    rows = []
    for (one, two), printed in _INFLATION.items():
        data = BEAR1().simulate(
            {"mean_up": 1, "mean_down": 1, "beta_up": one, "beta_down": two}, n, replicates, rng
        )
        shares = data["up"].sum("cycle") / (data["up"] + data["down"]).sum("cycle")
        simulated = n * float(shares.var()) / BEARLaw(1, 1, 0, 0).asymptotic_variance()
        rows.append((one, two, printed, BEARLaw(1, 1, one, two).variance_inflation(), simulated))
    columns = ["β1", "β2", "printed", "formula", f"simulated, n = {n}"]
    return pd.DataFrame(rows, columns=columns).set_index(["β1", "β2"])


def _aircraft() -> pd.DataFrame:
    rows = {}
    for name, (b, *printed) in _AIRCRAFT.items():
        fit = estimators.geometric_process(example("proschan"), b)
        rows[name] = {
            label: value
            for end, figure in zip(("estimate", "lower", "upper"), printed, strict=True)
            for label, value in ((f"printed {end}", figure), (end, float(fit[end])))
        }
    return pd.DataFrame(rows).T.rename_axis("b_n")
