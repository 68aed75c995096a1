import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import upstate as us
from benchmarks.designs import DESIGNS
from benchmarks.pooling import windowed_log
from upstate import compat
from upstate.errors import collect_warnings
from upstate.models import CopulaAR, Fleet, Renewal
from upstate.models.fits import fitting
from upstate.models.simulation.windows import Windows
from upstate.probability.arrays import columns

MODEL, P = DESIGNS["Fleet"]
YEAR = 8766.0


def test_the_likelihood_is_the_integral_over_each_systems_effects():
    rng, counts = np.random.default_rng(0), [1, 3, 3, 60]
    system = np.arange(4).repeat(counts)
    up, down = rng.exponential([[9], [2]], (2, 67)).round(1)
    data = us.from_cycles(up, down, np.arange(67) == 2, system=system, resolution=0.1)
    found = MODEL.log_likelihood(P, data).groupby(data["system"]).sum()
    z = np.linspace(-7, 7, 2001)[:, None]
    for k in range(4):
        means = [P[f"mean_{s}"] * np.exp(P[f"between_{s}"] * z) for s in ("up", "down")]
        laws = (
            stats.weibull_min(1.5, scale=means[0] / special.gamma(1 + 1 / 1.5)),
            stats.lognorm(0.8, scale=means[1] * np.exp(-0.32)),
        )
        expected = 0
        for law, x, stopped in zip(laws, (up, down), (np.arange(67) == 2, False), strict=True):
            cells = np.where(stopped, law.sf(x), law.sf(x - 0.05) - law.sf(x + 0.05))
            both = cells[:, system == k].prod(axis=1) * stats.norm.pdf(z[:, 0])
            expected += np.log(integrate.trapezoid(both, z[:, 0]))
        assert found[k] == pytest.approx(expected, abs=2e-3)


@pytest.fixture(scope="module")
def loaded():
    """Sixty systems that fail more under load, and are slow to repair at one site."""
    rng = np.random.default_rng(0)
    load, site = rng.normal(50, 10, 60), np.resize(["a/1", "<b>"], 60)
    up = 100 * np.exp(-0.05 * (load - 50) + 0.3 * rng.standard_normal(60))
    down, system = np.where(site == "<b>", 8.0, 4.0), np.arange(60).repeat(6)
    times = rng.exponential([up[system], down[system]])
    mixed = np.argsort(np.tile(np.arange(6), 60), kind="stable")
    covariates = {"load": load[system][mixed], "site": site[system][mixed]}
    data = us.from_cycles(*times[:, mixed], system=system[mixed], covariates=covariates)
    return Fleet(covariates=["load", "site"]).fit(data, "importance"), up / (up + down)


def test_covariates_and_each_system(loaded):
    fit, truth = loaded
    effects = fit.covariate_effects(0.999)
    other = 2 if "site=<b>" in effects["covariate"] else 0.5
    for end, sign in (("lower", 1), ("upper", -1)):
        assert (
            sign * effects[end].values < sign * np.array([[np.exp(-0.05), 1], [1, other]])
        ).all()
    assert effects["upper"].sel(covariate="load", spell="up") < 1
    each = fit.limiting_availability(by_system=True)
    assert np.mean((each["lower"] < truth) & (truth < each["upper"])) > 0.95 - 4 * np.sqrt(
        0.05 / 60
    )
    worst = fit.worst_systems(6)
    assert worst["chance_worst"].sum() == pytest.approx(6)
    assert worst["system"].values[0] in np.argsort(truth)[:6]


def test_the_fleets_measures_are_averages_over_simulated_systems(loaded):
    fit, rng = loaded[0], np.random.default_rng(0)
    p = {name: np.median(values, keepdims=True) for name, values in fit.params().items()}
    rows = np.array(fit.model.coding.rows)[rng.integers(100, size=10**6)]
    up, down = (
        p[f"mean_{k}"][0]
        * np.exp(
            rows @ [p[f"effect_{label}_{k}"].item() for label in fit.model.coding.labels]
            + p[f"between_{k}"][0] * rng.standard_normal(10**6)
        )
        for k in ("up", "down")
    )
    means = [fit.model.mean_time(p, fit.record, side).item() for side in ("up", "down")]
    rate = np.mean(1 / (up + down))
    assert means == pytest.approx([np.mean(x / (up + down)) / rate for x in (up, down)], rel=4e-3)
    shape = p["shape_up"].item()
    times = up * rng.weibull(shape, 10**6) / special.gamma(1 + 1 / shape)
    expected = np.mean(np.maximum(times - 50, 0) / (up + down)) / rate
    assert fit.model.excess(p, np.array([50.0])).item() == pytest.approx(expected, rel=0.01)


def test_saving_and_the_hierarchy_in_pymc(loaded, tmp_path):
    fit = loaded[0]
    fit.save(tmp_path / "fit.nc")
    back = us.load(tmp_path / "fit.nc")
    assert back.worst_systems().equals(fit.worst_systems())
    assert back.downtime(500, system=3).equals(fit.downtime(500, system=3))
    built = Fleet(covariates="load").to_pymc(fit.data)
    assert "offset_up ~ Normal(0, 1)" in built.str_repr() and "cycles ~ Renewal" in built.str_repr()
    mode = compat.load("pytensor.compile.mode").Mode("py", None)
    point = {v.name: np.full(v.type.shape and 60, 0.01) for v in built.value_vars}
    assert np.isfinite(built.compile_fn(built.dlogp(), mode=mode)(point)).all()


@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        ({"other": np.arange(4)}, "no covariate 'load'; it has other"),
        ({"load": [1, np.nan, 2, 2]}, "missing in cycle 2"),
        ({"load": ["a", "b", None, "b"]}, "missing in cycle 3"),
        ({"load": [1, 1, 1, 1]}, "never varies"),
        ({"load": [1, 2]}, "one value per cycle"),
        ({"up": np.arange(4)}, "cannot be called"),
    ],
)
def test_bad_covariates(covariates, message):
    with pytest.raises(us.DataError, match=message):
        data = us.from_cycles(
            [3, 1, 4, 1], [1, 2, 1, 3], system=[0, 0, 1, 1], covariates=covariates
        )
        Fleet(covariates=["load"]).fit(data, "importance")


def test_bad_machines_are_told_from_good_ones_and_alike_models_are_rejected():
    mtbf = np.repeat([400.0, 8000.0], [10, 40])
    data = windowed_log(mtbf, 7.6, YEAR, np.random.default_rng(0))
    fit = Fleet().fit(data, "importance", draws=250)
    assert set(fit.worst_systems()["system"].values[:10]) == {f"m{k}" for k in range(10)}
    forecasts = [fit.downtime(YEAR, system=f"m{k}").mean() for k in range(10)]
    assert np.mean(forecasts) == pytest.approx(164, rel=0.25)
    for model in (Renewal(down="weibull"), CopulaAR(down="weibull")):
        with pytest.warns(us.MisfitWarning):
            model.fit(data, "importance", draws=250)


def test_scores_do_not_depend_on_the_systems_names():
    data = windowed_log(np.geomspace(500, 9000, 12), 5.0, YEAR, np.random.default_rng(0))
    backward = np.argsort(-pd.factorize(data["system"].values)[0], kind="stable")
    scores = [
        fitting.one_step_scores(
            Fleet().fit(d, "importance", draws=250), 20, np.random.default_rng(0)
        )
        for d in (data, data.isel(cycle=backward))
    ]
    np.testing.assert_allclose(scores[0][0], scores[1][0], atol=0.05)


@pytest.mark.parametrize("name", ["Renewal", "CopulaAR", "Regimes"])
def test_windows_open_in_the_stationary_law(name):
    """Then failures come at the rate 1/(mean cycle) from the start, whatever the law."""
    model, params = DESIGNS[name]
    params = params | {"mean_down": 0.02} | {k: 0.7 for k in params if k == "shape_up"}
    draws = columns({k: np.full(100, v) for k, v in params.items()})
    path, up, down = Windows(np.full(200, 3.0), {}).simulate(model, draws, np.random.default_rng(0))
    np.testing.assert_allclose(np.bincount(path, up.length + down.length), 3)
    counts = np.bincount(path, up.end_seen)
    # A lead-in of 60 cycles leaves a bias of about the squared variation over 60.
    assert counts.mean() == pytest.approx(3 / 6.02, abs=4 * stats.sem(counts) + 0.5 * 4 / 60)


def test_a_windowed_fleet_is_calibrated_on_its_own_window():
    data = windowed_log(np.full(60, 9000.0), 5.0, YEAR, np.random.default_rng(0))
    fit = Renewal(up="exponential", down="exponential").fit(data, "importance")
    study = us.validation.calibrate(fit, methods=["exponential"], replicates=600)
    assert study["coverage"].item() == pytest.approx(0.95, abs=4 * np.sqrt(0.05 / 600))


def test_a_system_that_one_giant_outage_sank_is_not_cleared_in_silence():
    rng = np.random.default_rng(0)
    up, down = rng.exponential(500, 400), rng.lognormal(1, 1, 400)
    down[45] = 3000
    data = us.from_cycles(up, down, system=np.arange(10).repeat(40))
    with collect_warnings():
        fit = us.models.Fleet().fit(data, "importance", draws=100)
    with pytest.warns(us.MisfitWarning, match=r"^1 was down 1\d"):
        fit.worst_systems()
