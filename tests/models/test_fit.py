import subprocess
import sys
from pathlib import Path
from typing import ClassVar

import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import upstate as us
from benchmarks.designs import DESIGNS
from upstate.models import BEAR1, EAR1, CopulaAR, Fit, Geometric, Prior, Renewal

SHAPES = DESIGNS["Renewal"][1]
LAW = us.renewal.AlternatingLaw(
    stats.weibull_min(1.5, scale=6 / stats.weibull_min(1.5).mean()),
    stats.lognorm(0.8, scale=2 * np.exp(-0.32)),
)


def with_draws(model, params, data=None, size=4000):
    """A fit whose posterior is given."""
    data = model.simulate({k: np.mean(v) for k, v in params.items()}, 20) if data is None else data
    draws = {
        name: (("chain", "draw"), np.broadcast_to(v, (1, size)) * 1.0) for name, v in params.items()
    }
    return Fit(
        type(model)(model.priors_for(data), **model.settings), data, xr.Dataset(draws), None, {}, ()
    )


@pytest.mark.parametrize("start", ["up", "down"])
@pytest.mark.parametrize(
    ("model", "more", "tolerance"),
    [
        (Renewal(), {}, 1e-4),
        (CopulaAR(), {"phi_up": 0, "phi_down": 0, "rho": 0}, 0.004),
        (Geometric(), {"ratio_up": 1, "ratio_down": 1}, 0.004),
    ],
)
@pytest.mark.slow
def test_transient_measures_match_the_known_law(model, more, tolerance, start):
    fit, t = with_draws(model, SHAPES | more), [0, 1, 5, 20]
    for measure in ("point_availability", "average_availability"):
        found = getattr(fit, measure)(t, start=start)["estimate"]
        np.testing.assert_allclose(found, getattr(LAW, measure)(t, start), atol=tolerance)


def test_simulation_noise_does_not_widen_the_interval():
    rng = np.random.default_rng(0)
    params = {
        name: value * rng.lognormal(0, 0.1, 4000)
        for name, value in (SHAPES | {"mean_down": 0.1}).items()
    }
    exact = with_draws(Renewal(), params).point_availability([6, 5000])
    simulated = with_draws(
        CopulaAR(), params | {"phi_up": 0, "phi_down": 0, "rho": 0}
    ).point_availability([6, 5000])
    for end in ("lower", "upper"):
        np.testing.assert_allclose(1 - simulated[end], 1 - exact[end], rtol=0.05)


def test_interval_reliability_and_means():
    fit = with_draws(Renewal(), SHAPES)
    expected = LAW.up.expect(lambda x: x - 3, lb=3) / 8
    np.testing.assert_allclose(fit.interval_reliability([0, 3])["estimate"], [0.75, expected])
    assert (fit.mtbf()["estimate"], fit.mttr()["estimate"]) == (6, 2)


@pytest.mark.filterwarnings("ignore::upstate.SparseDataWarning")
@pytest.mark.parametrize("name", ["EAR1", "BEAR1", "CopulaAR"])
def test_downtime_goes_on_from_the_last_cycle(name):
    model, params = DESIGNS[name]
    whole = model.simulate(params, 16, 150_000)
    up, down = whole["up"].values, whole["down"].values
    like = (np.abs(up[:, 0] - 12) < 1) & (np.abs(down[:, 0] - 2) < 0.4)
    ends = np.cumsum((up + down)[like, 1:], axis=1)
    expected = np.clip(15 - ends + down[like, 1:], 0, down[like, 1:]).sum(axis=1)
    found = with_draws(model, params, us.from_cycles([1, 12], [1, 2], resolution=1e-3)).downtime(15)
    assert found.mean() == pytest.approx(
        expected.mean(), abs=4 * np.hypot(stats.sem(expected), stats.sem(found))
    )


def test_downtime_allows_for_the_age_of_a_running_spell():
    data = us.read(pd.DataFrame({"start": [1, 5], "end": [2, 6]}), window=(0, 16))
    fit = with_draws(Renewal(), SHAPES, data)
    untouched = LAW.up.sf(12) / LAW.up.sf(10)
    assert fit.target_probability(1 - 1e-12, 2) == pytest.approx(
        untouched, abs=4 * 0.5 / np.sqrt(4000)
    )


def test_geometric_measures_match_the_known_law():
    model = Geometric(up="gamma", b=lambda n: np.log(n) ** 0.7)
    fit = with_draws(model, {"mean_up": 2.5, "shape_up": 2.5, "ratio_up": 0.8}, size=2)
    np.testing.assert_allclose(
        fit.mean_failures([5, 10, 20, 40])["estimate"], [1.93, 4.56, 10.37, 23.07], atol=0.02
    )
    policy = fit.replacement_policy(1, 0.5, np.arange(0.025, 2, 0.025))
    assert (policy["best"], policy["best_cost"]) == pytest.approx((0.725, 0.29703), abs=1e-5)


def test_geometric_explosion_is_reported():
    fit = with_draws(
        Geometric(up="gamma"), {"mean_up": 2.5, "shape_up": 2.5, "ratio_up": 0.8}, size=2
    )
    with pytest.warns(us.TrendWarning, match="infinite"):
        assert fit.mean_failures(10)["estimate"] == np.inf
    expected = us.renewal.GeometricLaw(stats.gamma(2.5), 0.8).mean_failures(10, 0.2)
    assert fit.mean_failures(10, shortest=0.2)["estimate"] == pytest.approx(expected, abs=0.01)


def test_a_trending_system_has_no_limit():
    model, params = DESIGNS["Geometric"]
    fit = model.fit(model.simulate(params, 100), "importance")
    up, down = 6 * np.sum(0.994 ** np.arange(100)), 2 * np.sum(1.003 ** np.arange(100))
    with pytest.warns(us.TrendWarning):
        result = fit.limiting_availability(0.999)
    assert result["lower"] < up / (up + down) < result["upper"]
    with pytest.raises(us.DataError, match="trending"):
        fit.interval_reliability(1)


@pytest.mark.filterwarnings("ignore::upstate.UpstateWarning")
@pytest.mark.parametrize(
    "model",
    [BEAR1({"rho": Prior("Beta", alpha=1, beta=9)}), Geometric(b=lambda n: np.sqrt(n - 1)), EAR1()],
)
def test_save_and_load(model, tmp_path):
    up, down = np.random.default_rng(0).exponential(size=(2, 30))
    data = us.from_cycles(up, down, system=["<b>Ä</b>"] * 15 + ["=1+1"] * 15, time_unit="h")
    fit = model.fit(data, "importance", draws=200)
    fit.save(tmp_path / "fit.nc")
    back = us.load(tmp_path / "fit.nc")
    assert back.posterior.identical(fit.posterior) and back.data.identical(data)
    assert (back.model.priors, back.diagnostics) == (fit.model.priors, fit.diagnostics)
    assert list(map(repr, back.warnings)) == list(map(repr, fit.warnings))
    assert back.downtime(5).equals(fit.downtime(5))
    assert back.idata["log_likelihood"]["cycles"].equals(fit.idata["log_likelihood"]["cycles"])


@pytest.mark.slow
def test_files_of_format_1_open_in_a_new_process():
    folder = Path(__file__).parents[1] / "saved"
    code = "import sys, upstate as us\nfor f in sys.argv[1:]: print(us.load(f))"
    files = [folder / "fit-1.nc", folder / "comparison-1.nc"]
    shown = subprocess.run(
        [sys.executable, "-c", code, *files], capture_output=True, text=True, check=True
    )
    assert "CopulaAR fitted to 179 cycles" in shown.stdout and "Availability is" in shown.stdout
    assert "Simulated outage log" in us.load(files[1]).to_html()


def test_bad_files_are_refused(tmp_path, write):
    with pytest.raises(us.DataError, match="No such file"):
        us.load(tmp_path / "none.nc")
    with pytest.raises(us.DataError, match="damaged"):
        us.load(write("text"))
    newer = write((Path(__file__).parents[1] / "saved" / "fit-1.nc").read_bytes(), "newer.nc")
    with h5netcdf.File(newer, "a") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(us.DataError, match="Upgrade"):
        us.load(newer)


def test_a_models_own_measures_become_methods():
    class Mine(Renewal):
        measures: ClassVar = {"cycle": lambda fit, by=1: by * fit.mtbf() + by * fit.mttr()}

    fit = with_draws(Mine(), SHAPES)
    assert fit.cycle(by=2)["estimate"] == 16 and "cycle" in dir(fit)
    assert not hasattr(with_draws(Renewal(), SHAPES), "cycle")
    with pytest.raises(us.DataError, match="not a measure of Mine"):
        fit.mean_failures(1)


def test_a_hidden_state_is_carried_from_the_record_through_the_paths():
    class Counting(Renewal):
        """Every up time is 1, and each repair is as long as the number of cycles before it."""

        def state(self, params, record):
            return super().state(params, record) | {"seen": 0 * params["mean_up"] + record.size}

        def random(self, params, layout, rng):
            down = layout.state["seen"] + np.arange(layout.size[1])
            return {"up": np.ones(layout.size), "down": down, "seen": down[:, -1:] + 1}

    fit = with_draws(Counting(), SHAPES, us.from_cycles([1, 1, 1], [0, 1, 2]))
    assert (fit.downtime(sum(range(4, 41))) == sum(range(3, 40))).all()
