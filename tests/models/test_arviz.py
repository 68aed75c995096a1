import matplotlib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import upstate as us
from benchmarks.designs import DESIGNS
from upstate import compat
from upstate.models import Renewal

az = compat.load("arviz")
matplotlib.use("agg")


@pytest.fixture(scope="module")
def fit():
    model, params = DESIGNS["Renewal"]
    fit = model.fit(model.simulate(params, 80), "importance", draws=250)
    assert "availability" in az.summary(fit.idata).index
    fit.sample_predictive()
    return fit


def test_summaries_and_the_pointwise_likelihood(fit):
    assert az.loo(fit.idata).n_data_points == 80
    draw = {name: float(fit.posterior[name][1, 7]) for name in fit.model.priors}
    np.testing.assert_allclose(
        fit.idata["log_likelihood"]["cycles"][1, 7], fit.model.log_likelihood(draw, fit.data)
    )
    expected = stats.lognorm(0.75).logpdf(fit.posterior["shape_up"])
    np.testing.assert_allclose(fit.idata["log_prior"]["shape_up"], expected)
    assert stats.kstest(fit.idata["prior"]["shape_up"][0], stats.lognorm(0.75).cdf).pvalue > 1e-3


def test_each_predictive_record_comes_from_its_own_draw(fit):
    for name in ("prior", "posterior"):
        times = fit.idata[f"{name}_predictive"]["cycles"].sel(spell="up").mean("cycle")
        link = stats.spearmanr(times.values.ravel(), fit.idata[name]["mean_up"].values.ravel())
        assert link.statistic > 0.5


def test_plots_loo_pit_and_prior_sensitivity(fit):
    up, down = (fit.idata.sel(spell=side) for side in ("up", "down"))
    if compat.has_inference_data():
        pit = az.loo_pit(up, y="cycles")
        az.plot_loo_pit(down, y="cycles")
        theirs = az.psens(fit.idata, component="prior")["availability"]
        az.plot_ppc(fit.idata, num_pp_samples=5)
        az.plot_ppc(fit.idata, group="prior", num_pp_samples=5)
    else:
        pit = az.loo_pit(up)["cycles"]
        az.plot_loo_pit(down)
        az.plot_ppc_dist(fit.idata, num_samples=5)
        az.plot_ppc_dist(fit.idata, group="prior_predictive", num_samples=5)
        sensitivity = az.psense_summary(fit.idata)
        theirs = sensitivity["prior"]["availability"]
        assert sensitivity["prior"]["mean_up"] < 0.05 < sensitivity["likelihood"]["mean_up"]
    own = fit.prior_sensitivity()["sensitivity"].sel(prior="all")
    assert own == pytest.approx(float(theirs), rel=0.1)
    compat.load("matplotlib.pyplot").close("all")
    assert pit.shape == (80,) and stats.kstest(pit, "uniform").pvalue > 1e-3


def test_predictive_draws_are_saved(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    back = us.load(tmp_path / "fit.nc").idata
    for group in ("prior", "prior_predictive", "posterior_predictive", "log_prior"):
        assert compat.group_of(back, group).equals(compat.group_of(fit.idata, group))


@pytest.mark.filterwarnings("ignore::upstate.SparseDataWarning")
@pytest.mark.parametrize("name", DESIGNS)
def test_observed_data_marks_spells_and_names_systems(name):
    log = pd.DataFrame({"start": [2, 6, 3], "end": [3, 7, 4], "system": ["oak", "oak", "<elm>"]})
    fit = DESIGNS[name][0].fit(us.read(log, window=(0, 10)), "importance", draws=100)
    idata = fit.sample_predictive(20)
    seen = compat.group_of(idata, "observed_data")
    oak = seen.isel(cycle=seen["system"] == "oak")
    assert oak["cut"].values.tolist() == [[True, False], [False, False], [True, False]]
    assert oak["absent"].values.tolist() == [[False, False], [False, False], [False, True]]
    assert not idata["posterior_predictive"]["cycles"].values[..., seen["absent"].values].any()


def test_censored_spells_and_the_html_view():
    model = type("<b>Mine", (Renewal,), {})()
    with pytest.warns(us.SparseDataWarning):
        fit = model.fit(us.from_cycles([3, 1, 2], [1, 2, 1], [0, 1, 0]), "importance")
    marks = fit.idata["observed_data"]["censored"].sel(spell="up")
    assert marks.values.tolist() == [False, True, False]
    page = fit._repr_html_()
    assert "&lt;b&gt;Mine" in page and "<b>" not in page
    assert "leans on its priors" in page and "LogNormal" in page
    assert f">{float(fit.posterior['availability'].median()):.2f}" in page
