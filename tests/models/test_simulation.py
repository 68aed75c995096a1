import numpy as np
import pytest
from scipy import stats

import upstate as us
from benchmarks.designs import DESIGNS
from upstate.models import BEAR1, EAR1, CopulaAR, Prior, Renewal

MEANS = {"mean_up": 6, "mean_down": 2}


@pytest.mark.parametrize("name", [name for name in DESIGNS if name != "Geometric"])
def test_series_start_in_the_stationary_law(name):
    model, params = DESIGNS[name]
    data = model.simulate(params, 25, 20_000)
    up, down = data["up"].values, data["down"].values
    for times in (up, down, up * down):
        assert stats.ks_2samp(times[:, 0], times[:, -1]).pvalue > 1e-3
    for side, times in (("up", up[:, 0]), ("down", down[:, 0])):
        mean = params[f"mean_{side}"] * np.exp(params.get(f"between_{side}", 0) ** 2 / 2)
        assert times.mean() == pytest.approx(mean, abs=4 * stats.sem(times))


@pytest.mark.parametrize("innovations", ["moran_downton", "marshall_olkin"])
def test_bear_has_the_corrected_correlation(innovations):
    params = MEANS | {"beta_up": 0.5, "beta_down": 0.3, "p11": 0.25, "rho": 0.5}
    data = BEAR1(innovations=innovations).simulate(params, 2, 200_000)
    up, down = data["up"].values, data["down"].values
    expected = (0.25 - 0.15 + 0.35 * 0.5) / 0.75
    assert np.corrcoef(up[:, 0], down[:, 0])[0, 1] == pytest.approx(expected, abs=0.015)
    assert np.corrcoef(down.T)[0, 1] == pytest.approx(0.3, abs=0.015)
    assert stats.kstest(down[:, 1], stats.expon(scale=2).cdf).pvalue > 1e-3


def test_one_long_path_has_the_right_dependence_and_none_between_systems():
    up = EAR1().simulate(MEANS | {"rho_up": 0.7}, 4, systems=50_000)["up"].values.reshape(-1, 4)
    assert np.corrcoef(up[:, 0], up[:, 3])[0, 1] == pytest.approx(0.7**3, abs=0.025)
    assert np.corrcoef(up[:-1, 3], up[1:, 0])[0, 1] == pytest.approx(0, abs=0.02)


def test_seeds_and_rounding():
    one, two, other = (
        Renewal(up="exponential").simulate(MEANS | {"shape_down": 1}, seed=s, resolution=0.5)
        for s in (1, 1, 2)
    )
    assert one.identical(two) and not one.equals(other)
    assert np.all(one["up"] % 0.5 == 0) and one.attrs["resolution"] == 0.5


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda: EAR1().simulate({"mean_up": 1}), "takes mean_up, mean_down"),
        (lambda: EAR1().simulate(MEANS | {"rho": 0.5}), "rho_up"),
        (lambda: EAR1().simulate(MEANS | {"rho_up": 1}), "between 0 and 1"),
        (lambda: EAR1().simulate(MEANS, n=0), "whole number"),
        (lambda: CopulaAR(up="normal"), "weibull"),
        (lambda: EAR1({"rho": Prior("Beta", alpha=1, beta=1)}), "no parameter"),
        (lambda: EAR1({"rho_up": Prior("HalfNormal", sigma=1)}), "lies between"),
        (lambda: Prior("Beta", alpha=-1, beta=1), "not a distribution"),
        (lambda: Prior("Beta", a=1, b=1), "alpha, beta"),
        (lambda: EAR1().fit(us.example("proschan")), "no down times"),
        (lambda: EAR1().fit(EAR1().simulate(MEANS, 10, 2)), "one record"),
    ],
)
def test_refusals(act, message):
    with pytest.raises(us.DataError, match=message):
        act()


def test_priors_scale_with_the_data_and_can_be_replaced():
    data = us.from_cycles([100, 300], [1, 3])
    own = Prior("Gamma", alpha=2, beta=1)
    priors = Renewal({"mean_down": own}).priors_for(data)
    assert priors["mean_up"].frozen.median() == pytest.approx(200)
    assert priors["mean_down"] == own
    assert "mean_down ~ Gamma(alpha=2, beta=1), 95% from 0.242 to 5.57" in repr(priors)


def test_the_heavy_tailed_family_keeps_its_mean_finite():
    model = CopulaAR(up="exponential", down="loglogistic")
    down = model.simulate(MEANS | {"shape_down": 1.3}, 5000)["down"]
    assert stats.kstest(down, stats.fisk(1.3, scale=2 / stats.fisk(1.3).mean()).cdf).pvalue > 1e-3
    with pytest.raises(us.DataError, match="between 1 and inf"):
        model.simulate(MEANS | {"shape_down": 0.9})


def test_bear_starts_at_once_however_long_its_runs():
    params = MEANS | {"beta_up": 1 - 1e-9, "beta_down": 0.995}
    data = BEAR1().simulate(params, 1, 5000)
    for side, mean in (("up", 6), ("down", 2)):
        assert stats.kstest(data[side][:, 0], stats.expon(scale=mean).cdf).pvalue > 1e-3
