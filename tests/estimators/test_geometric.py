import numpy as np
import pytest
from scipy import stats

import upstate as us
from upstate.estimators import geometric_law, geometric_process


@pytest.mark.parametrize(
    ("b", "expected"),
    [
        ("fit", (0.900, 0.798, 1.003)),
        ("log", (0.620, 0.275, 0.966)),
        (0.5, (0.740, 0.489, 0.991)),
        (1.0, (0.952, 0.901, 1.003)),
        (1.5, (0.992, 0.982, 1.001)),
        (lambda n: n - 1, (0.952, 0.901, 1.003)),
    ],
)
def test_aircraft_table(b, expected):
    fit = geometric_process(us.example("proschan"), b)
    assert tuple(round(float(fit[end]), 3) for end in ("estimate", "lower", "upper")) == expected
    assert b != "fit" or round(float(fit["theta"]), 3) == 0.788


def test_the_rest_agrees_with_scipy():
    data = us.example("proschan")
    fit, line = geometric_process(data), stats.linregress(np.arange(30), np.log(data["up"]))
    assert fit["p_value"] == pytest.approx(line.pvalue)
    assert fit["sigma2"] == pytest.approx(np.var(np.log(fit["pseudo"].values), ddof=2))
    np.testing.assert_allclose(fit["pseudo"], data["up"] * np.exp(-line.slope * np.arange(30)))
    np.testing.assert_allclose(
        fit["cdf"], stats.ecdf(fit["pseudo"].values).cdf.evaluate(fit["pseudo"].values)
    )


@pytest.mark.filterwarnings("ignore::upstate.SparseDataWarning")
def test_the_test_keeps_its_size_when_theta_is_fitted():
    data = us.from_cycles(np.random.default_rng(0).lognormal(size=(3000, 30)))
    fit = geometric_process(data, "fit")
    assert (fit["p_value"] < 0.05).mean() == pytest.approx(
        0.05, abs=4 * np.sqrt(0.05 * 0.95 / 3000)
    )
    assert (np.abs(fit["statistic"]) > stats.t(28).ppf(0.975)).mean() > 0.08


def test_replacement_from_the_fit_matches_resampling():
    law = geometric_law(us.example("proschan"))
    threshold, cost = law.best_replacement(10, 1)
    gaps = np.random.default_rng(0).choice(law.base, (20_000, 200)) * law.ratio ** np.arange(200)
    last = np.argmax(gaps < threshold, axis=1)
    lives = np.cumsum(gaps, axis=1)[np.arange(len(gaps)), last]
    spent = 10 + last
    assert cost == pytest.approx(
        spent.sum() / lives.sum(), abs=4 * stats.sem(spent - cost * lives) / lives.mean()
    )


def test_zeros_are_accepted_and_censoring_is_refused():
    fit = geometric_process(us.from_cycles([3, 4, 5], [0, 1, 2]), series="down")
    assert fit["estimate"] > 1 and "zero" in fit.attrs["notes"]
    with pytest.raises(us.DataError, match="censored"):
        geometric_process(us.from_cycles([3, 4, 5, 2], up_censored=[0, 1, 0, 0]))
