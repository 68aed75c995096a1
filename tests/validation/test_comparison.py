import numpy as np
import pytest
import xarray as xr
from scipy import optimize, stats

import upstate as us
from benchmarks.designs import DESIGNS
from upstate.data.record import Record
from upstate.models import EAR1, Renewal
from upstate.validation import compare, rerun_papers
from upstate.validation.comparison import screening
from upstate.validation.comparison.agreement import agreement
from upstate.validation.comparison.fitted_models import FittedModels
from upstate.validation.comparison.ranking import stacking_weights

EXPONENTIAL_MODELS = ["EAR1", "BEAR1", "MarshallOlkin"]


@pytest.fixture(scope="module")
def result():
    return compare(us.example(), target=0.98)


def test_the_example_is_understood(result):
    assert set(result.ranking["model"].values) == set(DESIGNS)
    assert result.ranking["model"][0] == "CopulaAR" and not result.ranking["rejected"][0]
    assert result.ranking["rejected"].sel(model="EAR1")
    assert result.ranking["weight"].sum() == pytest.approx(1)
    assert "shows dependence" in result.verdict["record"]
    for method in ("auto", "CopulaAR", "model_average"):
        row = result.intervals.sel({"method": method})
        assert row["lower"] < 0.98246 < row["upper"]
    assert result.calibration["coverage"].sel({"method": "exponential"}) < 0.9
    assert result.settings["target"]["long_run"] == np.mean(result.average["availability"] >= 0.98)
    assert result.agreement["overlap"].sel({"method": "auto", "model": "CopulaAR"})[0] > 0.7


@pytest.mark.slow
def test_save_and_load(result, tmp_path):
    result.save(tmp_path / "result.nc")
    back = us.load(tmp_path / "result.nc")
    assert back.intervals.identical(result.intervals) and back.ranking.identical(result.ranking)
    assert back.path.equals(result.path) and back.periods.equals(result.periods)
    assert back.to_html() == result.to_html()


@pytest.mark.slow
def test_a_model_that_fails_or_does_not_apply_gets_a_row():
    class Broken(Renewal):
        def logp(self, params, record):
            raise RuntimeError("a bug")

    up, down = np.random.default_rng(0).exponential(size=(2, 40))
    data = us.from_cycles(up, down, np.arange(40) == 5)
    result = compare(data, [EAR1(), Broken, Renewal(), Renewal(up="gamma")], replicates=0)
    notes = result.ranking["note"].to_series()
    assert "censored" in notes["EAR1"] and "a bug" in notes["Broken"]
    assert set(result.fits) == {"Renewal(weibull, lognormal)", "Renewal(gamma, lognormal)"}
    assert result.intervals["estimate"].sel({"method": "EAR1"}).isnull()


def test_failures_alone_rank_the_models_that_take_them():
    result = compare(us.example("proschan"))
    assert set(result.fits) == {"Renewal", "Geometric", "Regimes"}
    assert "says nothing about availability" in result.to_html()


def test_an_exported_model_takes_part(monkeypatch):
    class Mine(EAR1):
        pass

    monkeypatch.setattr(us.models, "Mine", Mine, raising=False)
    monkeypatch.setattr(us.models, "__all__", ["Mine", "Prior"])
    params = DESIGNS["EAR1"][1]
    assert list(compare(Mine().simulate(params, 30), replicates=0).fits) == ["Mine"]
    assert us.validation.calibrate("Mine", params, 30, ["Mine"], 2, workers=1)["failed"] == 0


def test_a_trend_puts_the_limit_in_doubt():
    model, params = DESIGNS["Geometric"]
    result = compare(
        model.simulate(params | {"ratio_up": 0.985}, 150), ["Renewal", "Geometric"], replicates=0
    )
    assert result.ranking["model"][0] == "Geometric"
    assert "limiting availability is in doubt" in result.verdict["record"]


def test_stacking_finds_the_optimum():
    x = np.random.default_rng(0).normal(size=300)
    scores = np.array([stats.norm(mean).logpdf(x) for mean in (-0.5, 1.0)])
    best = optimize.minimize_scalar(
        lambda w: -np.log([w, 1 - w] @ np.exp(scores)).sum(), bounds=(0, 1)
    )
    assert stacking_weights(scores)[0] == pytest.approx(best.x, abs=1e-3)


def test_agreement_by_hand():
    intervals = xr.Dataset(
        {"lower": ("method", [0.5]), "upper": ("method", [1.0])}, {"method": ["a"]}
    )
    found = agreement({"flat": np.linspace(0, 1, 10_001)}, intervals, 0.5).squeeze()
    assert found.to_dataarray().values == pytest.approx([1 / 3, 1, 0.5], abs=1e-3)


def test_real_records_reject_the_exponential_models(public):
    geyser = np.genfromtxt(public / "geyser.csv", delimiter=",", names=True)
    eruptions = us.from_cycles(
        geyser["waiting"][1:] - geyser["duration"][:-1], geyser["duration"][1:]
    )
    with pytest.warns(us.RecordWarning, match="heap"):
        trace = us.read(public / "github-trace.csv")
    for data in (trace, eruptions):
        result = compare(data, EXPONENTIAL_MODELS, replicates=0)
        assert result.ranking["rejected"].all() and result.recommended == "auto"
        assert "do not quote" in result.verdict["models"]


def test_the_papers_tables():
    tables = list(rerun_papers(replicates=60).values())
    assert len(tables) == 6
    np.testing.assert_allclose(tables[0]["R(x)"][::3], [0.75, 0.71939, 0.69003, 0.66187], atol=1e-5)
    np.testing.assert_allclose(tables[0]["mean"], tables[0]["R(x)"], atol=0.05)
    # At x = 0, τ² is 2A²(1 − A)² for independent cycles, and 7/3 as much with these correlations.
    assert tables[0]["iid τ²"][0, 150] == pytest.approx(2 * (0.75 * 0.25) ** 2, rel=0.1)
    assert 150 * tables[0]["mse"][0, 150] == pytest.approx(14 / 3 * (0.75 * 0.25) ** 2, rel=0.6)
    np.testing.assert_allclose(tables[1]["mean"], tables[1]["exact"], atol=0.02)
    np.testing.assert_allclose(tables[4]["formula"], tables[4]["printed"], atol=0.01)
    np.testing.assert_allclose(tables[5]["lower"], tables[5]["printed lower"], atol=5e-4)


@pytest.mark.slow
def test_the_papers_tables_with_posteriors():
    tables = list(rerun_papers(replicates=4, posterior=True).values())
    assert np.mean([table["posterior covers"] for table in tables[1:4]]) > 0.75
    assert tables[0]["posterior covers"].mean() > 0.6
    assert (tables[5]["posterior lower"] < tables[5]["estimate"]).all()


@pytest.mark.slow
def test_a_windowed_fleet_is_checked_and_calibrated_on_its_window(public):
    data = us.read(public / "gpu-faults.json", window=(0, 349), fleet_size=400)
    with pytest.warns(us.UpstateWarning) as raised:
        result = compare(data, ["Renewal", "MarshallOlkin"], replicates=50)
    assert any("common cause" in str(doubt.message) for doubt in raised)
    assert result.ranking["rejected"].all() and not result.ranking["weight"].any()
    assert "misses the availability" in result.ranking["note"].sel(model="Renewal").item()
    assert {"failures", "tail_down"} <= set(result.predictive["statistic"].values)
    assert result.calibration and result.findings["record"]["coverage"] is None


def test_a_method_is_chosen_as_anyone_would_type_it(result):
    row = result.intervals.sel({"method": "iid"})
    assert result.intervals.sel(method="iid").identical(row)
    assert result.intervals["lower"].sel(method="iid") == result.intervals.lower.sel(method="iid")
    assert result.intervals["lower"].sel(method="iid") == row["lower"]
    assert result.reliability.sel(x=1e-9, method="nearest")["x"] == 0
    with pytest.raises(KeyError):
        result.intervals.sel(method="wald")


def test_leaving_a_model_out_changes_no_fit():
    data = us.models.EAR1().simulate({"mean_up": 6, "mean_down": 2}, 30)
    fitted = FittedModels.run(
        Record.of(data), Record.of(data).cycles, ["Renewal"], "importance", 1, False
    )
    without = FittedModels.run(
        Record.of(data), Record.of(data).cycles, ["Renewal"], "importance", 1, False, True
    )
    assert list(fitted.accepted) == ["Renewal"] and not without.accepted
    assert not any(isinstance(one, us.MisfitWarning) for one in without.fits["Renewal"].warnings)
    assert "alike" in without.ranking["note"].item()


@pytest.mark.slow
def test_a_check_near_its_limit_is_seldom_decided_by_the_seed(public):
    """With 100 simulated records, 30% of seeds reject it. With 500, z still scatters by 0.13."""
    data = us.read(public / "field-records.csv", where="record = netflix-users", system=False)
    fit = us.models.Regimes().fit(data, "importance", draws=250)
    found = [screening.checks(fit, np.random.default_rng(seed)) for seed in range(24)]
    distances = [own["z"].sel(statistic="ties") for own in found]
    assert 3.2 < np.mean(distances) < 4.2 and np.std(distances) < 0.09
    assert sum(bool(own["rejected"].any()) for own in found) <= 3
