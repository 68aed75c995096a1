import numpy as np
import pytest
from scipy import special, stats

import upstate as us
from benchmarks.designs import DESIGNS
from upstate import compat
from upstate.inference import sampling, weights
from upstate.models import EAR1, Geometric, MarshallOlkin, Prior, Renewal
from upstate.models.fits.fitting import one_step_scores

PRIOR = Prior("InverseGamma", alpha=3, beta=4)
CONJUGATE = Renewal({"mean_up": PRIOR, "mean_down": PRIOR}, up="exponential", down="exponential")


def exponential_record(seed=0):
    up, down = np.random.default_rng(seed).exponential([[6], [2]], (2, 40))
    return us.from_cycles(up, down, np.arange(40) % 8 == 3)


def log_evidence(data, n):
    total = 0
    for side in ("up", "down"):
        events, time = int((~data[f"{side}_censored"][:n]).sum()), float(data[side][:n].sum())
        total += 3 * np.log(4) - special.gammaln(3) + special.gammaln(3 + events)
        total += events * np.log(data.attrs["resolution"]) - (3 + events) * np.log(4 + time)
    return total


@pytest.mark.parametrize("sampler", ["nuts", "importance"])
def test_exponential_posterior_is_the_conjugate_one(sampler):
    data = exponential_record()
    fit = CONJUGATE.fit(data, sampler)
    assert fit.diagnostics["sampler"] == sampler
    # The odds of availability are a ratio of inverse gammas.
    scale = float((4 + data["up"].sum()) / (4 + data["down"].sum()))
    odds = stats.betaprime(3 + 40, 3 + 35, scale=scale)
    draws = fit.posterior["availability"].values.ravel()
    distance = stats.kstest(draws / (1 - draws), odds.cdf).statistic
    assert distance < stats.kstwo.isf(1e-3, int(fit.diagnostics["effective_draws"] / 2))
    assert fit.log_marginal_likelihood == pytest.approx(
        log_evidence(data, 40), abs=4 * fit.diagnostics["log_marginal_likelihood_se"]
    )


@pytest.mark.slow
def test_nuts_repeats_itself_and_warns():
    first = CONJUGATE.fit(exponential_record(), draws=400)
    assert CONJUGATE.fit(exponential_record(), draws=400).posterior.equals(first.posterior)
    with pytest.warns(us.ConvergenceWarning, match="effective draws"):
        other = CONJUGATE.fit(exponential_record(1).isel(cycle=slice(25)), draws=20)
    assert other.idata["sample_stats"]["diverging"].shape == (4, 20)


def test_importance_falls_back_to_nuts(monkeypatch):
    monkeypatch.setattr(sampling, "MOST_PARETO_K", -np.inf)
    fit = CONJUGATE.fit(exponential_record(), "importance", draws=400)
    assert fit.diagnostics["fell_back"] and fit.diagnostics["r_hat"] < 1.01
    assert np.isnan(fit.log_marginal_likelihood)


def test_one_step_scores_are_the_conjugate_ones():
    data = exponential_record()
    scores, _ = one_step_scores(CONJUGATE.fit(data, "importance"), 10, np.random.default_rng(0))
    np.testing.assert_allclose(
        scores, np.diff([log_evidence(data, n) for n in range(10, 41)]), atol=0.05
    )


@pytest.mark.parametrize("name", DESIGNS)
@pytest.mark.slow
def test_one_step_scores_add_up_to_a_ratio_of_marginal_likelihoods(name):
    model, params = DESIGNS[name]
    data = model.simulate(params, 100)
    fit = model.fit(data, "importance")
    early = fit.model.fit(data.isel(cycle=slice(20)), "importance")
    scores, effective = one_step_scores(fit, 20, np.random.default_rng(0))
    expected = fit.log_marginal_likelihood - early.log_marginal_likelihood
    assert scores.sum() == pytest.approx(expected, abs=4 * np.sqrt(2 / effective + 2 / 3000))


@pytest.mark.parametrize("name", DESIGNS)
def test_parameters_are_recovered_in_any_unit(name):
    model, params = DESIGNS[name]
    systems = 20 if model.least_systems > 1 else 1
    data = model.simulate(params, 200 // systems, systems=systems)
    fit = model.fit(data, "importance")
    for key, truth in params.items():
        low, high = np.quantile(fit.posterior[key], [0.0005, 0.9995])
        assert low < truth < high, key
    for unit in (1e-6, 1e9):
        other = us.from_cycles(unit * data["up"], unit * data["down"], system=data["system"])
        scaled = model.fit(other, "importance")
        draws = fit.posterior["availability"]
        assert scaled.posterior["availability"].mean() == pytest.approx(
            float(draws.mean()), abs=4 * float(draws.std()) * np.sqrt(2 / 2000)
        )


def test_theta_is_inferred_from_failures_alone():
    params = {"mean_up": 5, "shape_up": 3, "ratio_up": 0.8, "theta": 0.5}
    model = Geometric(b="fit")
    fit = model.fit(model.simulate(params, 150), "importance")
    for key in ("theta", "ratio_up"):
        assert abs(fit.posterior[key].mean() - params[key]) < 3.5 * fit.posterior[key].std()
    assert fit.posterior["theta"].std() < 0.2


@pytest.mark.parametrize("name", DESIGNS)
def test_zero_repairs_are_accepted(name):
    with pytest.warns(us.SparseDataWarning):
        fit = DESIGNS[name][0].fit(us.from_cycles([30, 50, 40], [0, 1, 2]), "importance")
    assert 0.9 < fit.posterior["availability"].median() < 0.995


def test_pareto_smoothing_agrees_with_arviz():
    log_ratio = np.log(stats.genpareto(0.5).rvs(4000, np.random.default_rng(0)))
    arviz = compat.load("arviz")
    if hasattr(arviz, "psislw"):
        logs, k = arviz.psislw(log_ratio.copy())
    else:
        logs, k = compat.load("arviz_stats.base").array_stats.psislw(-log_ratio)
    smoothed, found = weights.pareto_smooth(log_ratio)
    assert found == pytest.approx(float(k), abs=0.02)
    np.testing.assert_allclose(smoothed, special.softmax(logs), rtol=0.05)


def test_marshall_olkin_brackets_the_mle_on_the_football_data(public):
    data = us.read(public / "uefa.csv", up="x1_first_kick_goal_min", down="x2_first_home_goal_min")
    with pytest.warns(us.MisfitWarning, match="spread"):  # goal times end with the match
        posterior = MarshallOlkin().fit(data, "importance").posterior
    for name, mle in {"lambda1": 0.007226, "lambda2": 0.016351, "lambda3": 0.017677}.items():
        assert posterior[name].quantile(0.1) < mle < posterior[name].quantile(0.9)


def test_a_real_looking_log_contradicts_ear():
    with pytest.warns(us.MisfitWarning, match="sharp drop"):
        EAR1().fit(us.example(), "importance")
