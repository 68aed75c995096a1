"""Power scaling against a conjugate posterior, and the warning that it gives."""

import numpy as np
import pytest
from scipy import stats

import upstate as us
from upstate.models import Prior, Regimes, Renewal


def exponential(alpha, beta):
    return Renewal({"mean_up": Prior("InverseGamma", alpha=alpha, beta=beta)}, up="exponential")


def test_each_power_gives_the_posterior_under_that_power_of_the_prior():
    up = np.random.default_rng(0).exponential(6, 40)
    fit = exponential(20, 180).fit(us.from_cycles(up), "importance", draws=5000)
    found = fit.prior_sensitivity().sel(prior="mean_up")
    for power in found["power"].values:
        exact = stats.invgamma(21 * power - 1 + 40, scale=180 * power + up.sum())
        ends = found.sel(power=power)[["lower", "estimate", "upper"]].to_dataarray()
        np.testing.assert_allclose(ends, exact.ppf([0.025, 0.5, 0.975]), rtol=0.012)


def test_a_prior_that_the_record_cannot_outweigh_warns_and_is_named(tmp_path):
    params = {"mean_up": 6, "mean_down": 2, "shape_up": 1, "shape_down": 1}
    data = Renewal().simulate(params, 60)
    plain = Renewal().fit(data, "importance")
    assert not plain.warnings and not plain.prior_sensitivity()["sensitive"].any()
    model = Renewal({"mean_up": Prior("LogNormal", mu=np.log(12), sigma=0.15)})
    with pytest.warns(us.PriorWarning, match="most of all those of mean_up\\."):
        fit = model.fit(data, "importance")
    fit.save(tmp_path / "fit.nc")
    assert isinstance(us.load(tmp_path / "fit.nc").warnings[0], us.PriorWarning)
    result = us.validation.compare(data, [model], replicates=0)
    assert "Under Renewal, the interval for the long run depends on" in result.verdict["models"]


def test_the_sensitivity_does_not_hang_on_the_unit_of_time():
    data = Regimes().simulate({"mean_up": 60, "mean_down": 2}, 40)
    found = []
    for factor in (1, 3600):
        with pytest.warns(us.PriorWarning):
            fit = Regimes().fit(
                us.from_cycles(factor * data["up"], factor * data["down"]), "importance"
            )
        found.append(fit.prior_sensitivity()["sensitivity"].sel(prior="all"))
    assert found[0] == pytest.approx(float(found[1]), rel=0.35)
