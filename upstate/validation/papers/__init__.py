"""The papers' tables rerun, with the printed figures beside the recomputed ones."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from upstate import estimators
from upstate.data import example, from_cycles, truncate
from upstate.data.arrays import Array
from upstate.data.results import ENDS, summarise
from upstate.errors import collect_warnings
from upstate.models import BEAR1, EAR1, Geometric, Renewal
from upstate.renewal import AlternatingLaw, BEARLaw
from upstate.validation.calibration import calibrate
from upstate.validation.papers.printed import (
    AIRCRAFT,
    AVERAGES,
    COVERAGE,
    EAR1_DESIGN,
    EXACT,
    INFLATION,
    MOMENTS,
    SIZES,
    T,
    X,
)

_MOST_FITS = 200  # records in a cell, for a posterior
_LONG = 10**6  # cycles, from which a variance is as good as its limit
_PERIODS = (250, 500, 1000)
_STOPS = (20, 10)  # the means of the times at which up spells and repairs are censored


def rerun_papers(
    replicates: int = 2000, seed: int = 1, *, posterior: bool = False
) -> dict[str, pd.DataFrame]:
    """Rerun the papers' simulation tables and worked example.

    Args:
        replicates: The number of records in each cell.
        seed: The same seed gives the same tables.
        posterior: Also fit each paper's own model, and give its interval's coverage beside the
            paper's, with the Monte Carlo error. It takes at most 200 records a cell, and minutes.

    Returns:
        Tables by title. Columns that begin with "printed" are the papers' own figures.
    """
    rng, fits = np.random.default_rng(seed), min(replicates, _MOST_FITS) if posterior else 0
    with collect_warnings():
        first = _coverage(replicates, fits, seed).join(_moments(replicates, seed))
        tables = {"Interval reliability, Table 1: coverage": first}
        for number, scheme in enumerate(AVERAGES, start=1):
            table = _average_availability(scheme, replicates, rng)
            of_posterior = _posterior_averages(scheme, fits, seed) if fits else {}
            tables[f"Average availability, Table {number}: {scheme}"] = table.assign(**of_posterior)
        tables["Variance inflation under BEAR(1)"] = _inflation(replicates, rng)
        tables["Aircraft 7912: the ratio a"] = _aircraft(posterior, seed)
    return tables


def _column(study: xr.Dataset, name: str) -> Array:
    """One method's figure, by the measure's point and then by the size of the record."""
    return np.asarray(study[name].values.T.ravel())


def _covers(study: xr.Dataset) -> dict[str, Array]:
    columns = {"posterior covers": "coverage", "posterior ±": "coverage_se"}
    return {title: _column(study, name) for title, name in columns.items()}


def _coverage(replicates: int, fits: int, seed: int) -> pd.DataFrame:
    run = partial(
        calibrate,
        EAR1(),
        EAR1_DESIGN,
        SIZES,
        seed=seed,
        measure="interval_reliability",
        x=X,
        progressbar=False,
    )
    study = run(replicates=replicates)
    table = pd.DataFrame({"R(x)": _column(study.isel(method=0), "truth")}, _rows_of_table_1())
    for method in ("jackknife", "iid", "auto"):
        if method in COVERAGE:
            table[f"printed {method}"] = COVERAGE[method]
        table[method] = _column(study.sel({"method": method}), "coverage")
    return table.assign(**_covers(run(methods=[EAR1()], replicates=fits)) if fits else {})


def _rows_of_table_1() -> pd.MultiIndex:
    return pd.MultiIndex.from_product([X, SIZES], names=["x", "n"])


def _moments(replicates: int, seed: int) -> pd.DataFrame:
    """τ² is n times the estimate's variance. Its errors are from its value on a long record."""
    rng, methods = np.random.default_rng(seed), ("jackknife", "iid")

    def estimated(n: int, records: int) -> dict[str, Array]:
        data = EAR1().simulate(EAR1_DESIGN, n, records, rng)
        results = {name: estimators.interval_reliability(data, X, name) for name in methods}
        variances = {f"{name} τ²": n * own["se"].values ** 2 for name, own in results.items()}
        return {"mean": results["iid"]["estimate"].values, **variances}

    up, down = EAR1_DESIGN["mean_up"], EAR1_DESIGN["mean_down"]
    limits = estimated(_LONG, 1) | {"mean": up * np.exp(-np.array(X) / up) / (up + down)}
    by_size = [estimated(n, replicates) for n in SIZES]
    columns: dict[str, Any] = {}
    for name, limit in limits.items():
        values = np.stack([own[name] for own in by_size], axis=-1)
        error = "mse" if name == "mean" else f"{name} mse"
        for title, each in ((name, values), (error, (values - limit[..., None]) ** 2)):
            columns |= {f"printed {title}": MOMENTS[title], title: each.mean(axis=0).ravel()}
    return pd.DataFrame(columns, _rows_of_table_1())


def _posterior_averages(scheme: str, fits: int, seed: int) -> dict[str, Array]:
    """Under the gamma laws of the design."""
    model, censored = Renewal(up="gamma", down="gamma"), scheme == "censored"
    params = {"mean_up": 6, "shape_up": 3, "mean_down": 2, "shape_down": 2 if censored else 1}
    design: dict[str, Any] = {"period": _PERIODS} if scheme == "fixed period" else {"n": SIZES}
    design |= {"censoring": _STOPS if censored else None, "methods": [model], "replicates": fits}
    measure = "average_availability"
    return _covers(
        calibrate(model, params, seed=seed, measure=measure, t=T, progressbar=False, **design)
    )


def _average_availability(scheme: str, replicates: int, rng: np.random.Generator) -> pd.DataFrame:
    runs, repairs = (
        scipy.stats.gamma(3, scale=2),
        scipy.stats.gamma(2) if scheme == "censored" else scipy.stats.expon(scale=2),
    )
    truth = AlternatingLaw(runs, repairs).average_availability(T)
    sizes, columns = _PERIODS if scheme == "fixed period" else SIZES, []
    for size in sizes:
        shape = (replicates, size // 4 + 30 if scheme == "fixed period" else size)
        up, down = runs.rvs(shape, rng), repairs.rvs(shape, rng)
        if scheme == "censored":
            stop_up, stop_down = (rng.exponential(mean, shape) for mean in _STOPS)
            data = from_cycles(
                np.minimum(up, stop_up), np.minimum(down, stop_down), up > stop_up, down > stop_down
            )
        else:
            data = (
                from_cycles(up, down)
                if scheme == "complete"
                else truncate(from_cycles(up, down), size)
            )
        paper, auto = (estimators.average_availability(data, T, m) for m in ("paper", "auto"))
        cover = [
            ((r["lower"] <= truth) & (truth <= r["upper"])).mean("replicate") for r in (paper, auto)
        ]
        mean = paper.mean("replicate")
        columns.append([mean["estimate"], mean["se"], paper["estimate"].std("replicate"), *cover])
    found: Any = np.array(columns).transpose(1, 2, 0).reshape(5, -1)
    estimate, se, spread, paper_cover, auto_cover = found
    return pd.DataFrame(
        {
            "printed exact": np.repeat(EXACT, 3),
            "exact": truth.repeat(3),
            "printed mean": AVERAGES[scheme][0],
            "mean": estimate,
            "printed se": AVERAGES[scheme][1],
            "se": se,
            "actual sd": spread,
            "paper covers": paper_cover,
            "auto covers": auto_cover,
        },
        pd.MultiIndex.from_product(
            [T, sizes], names=["t", "T" if scheme == "fixed period" else "n"]
        ),
    )


def _inflation(replicates: int, rng: np.random.Generator, n: int = 1000) -> pd.DataFrame:
    rows = []
    for (one, two), printed in INFLATION.items():
        data = BEAR1().simulate(
            {"mean_up": 1, "mean_down": 1, "beta_up": one, "beta_down": two}, n, replicates, rng
        )
        shares = data["up"].sum("cycle") / (data["up"] + data["down"]).sum("cycle")
        simulated = n * float(shares.var()) / BEARLaw(1, 1, 0, 0).asymptotic_variance()
        rows.append((one, two, printed, BEARLaw(1, 1, one, two).variance_inflation(), simulated))
    columns = ["β1", "β2", "printed", "formula", f"simulated, n = {n}"]
    return pd.DataFrame(rows, columns=columns).set_index(["β1", "β2"])


def _aircraft(posterior: bool, seed: int) -> pd.DataFrame:
    rows = {}
    for name, (b, *printed) in AIRCRAFT.items():
        fit = estimators.geometric_process(example("proschan"), b)
        rows[name] = {
            label: value
            for end, figure in zip(ENDS, printed, strict=True)
            for label, value in ((f"printed {end}", figure), (end, float(fit[end])))
        }
        if posterior:
            fitted = Geometric(b=b).fit(example("proschan"), "importance", seed, progressbar=False)
            ends = summarise(fitted.posterior["ratio_up"].values.ravel(), 0.95)
            named = zip(ENDS, ends[:3], strict=True)
            rows[name] |= {f"posterior {end}": float(value) for end, value in named}
    return pd.DataFrame(rows).T.rename_axis("b_n")
