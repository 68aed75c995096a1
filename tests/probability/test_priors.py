import pickle

import numpy as np
import pytest
from scipy import integrate, stats

import upstate as us
from upstate import compat
from upstate.models import EAR1, CopulaAR, Prior, Renewal

pm = compat.load("pymc")
UNCOMPILED = compat.load("pytensor.compile.mode").Mode("py", None)
PLAIN = {"up": "exponential", "down": "exponential"}
DATA = us.from_cycles([300, 500, 200, 900, 450, 610], [30, 240, 90, 60, 75, 20], time_unit="min")


def taken(given, name="mean_down", model=Renewal):
    return model({name: given}).priors[name]


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("LogNormal", {"mu": 0.3, "sigma": 2}),
        ("LogNormal", {"mu": 0.3, "tau": 2}),
        ("Gamma", {"alpha": 2, "beta": 3}),
        ("Gamma", {"mu": 2, "sigma": 0.7}),
        ("InverseGamma", {"alpha": 2, "beta": 3}),
        ("InverseGamma", {"mu": 2, "sigma": 0.7}),
        ("Exponential", {"lam": 2}),
        ("Exponential", {"scale": 2}),
        ("HalfNormal", {"sigma": 2}),
        ("Beta", {"alpha": 2, "beta": 3}),
        ("Beta", {"mu": 0.3, "sigma": 0.1}),
        ("Beta", {"mu": 0.3, "nu": 5}),
        ("Uniform", {"lower": 0.1, "upper": 3}),
        ("TruncatedNormal", {"mu": 1, "sigma": 2, "lower": 0, "upper": np.inf}),
        ("TruncatedNormal", {"mu": 0.7, "sigma": 0.3, "lower": 0}),
        ("TruncatedNormal", {"mu": 1, "sigma": 2, "upper": 3}),
        ("Weibull", {"alpha": 2, "beta": 3}),
        ("HalfCauchy", {"beta": 3}),
        ("HalfStudentT", {"nu": 4, "sigma": 3}),
        ("StudentT", {"nu": 4, "mu": 1, "sigma": 3}),
        ("Pareto", {"alpha": 2, "m": 0.1}),
        ("Triangular", {"lower": 0, "c": 1, "upper": 3}),
    ],
    ids=str,
)
def test_priors_mean_what_they_mean_in_pymc(name, arguments):
    expected = pm.logp(getattr(pm, name).dist(**arguments), 0.4).eval(mode=UNCOMPILED)
    prior = Prior(name, **arguments)
    assert prior.logp(0.4) == pytest.approx(expected, abs=1e-6)
    assert pickle.loads(pickle.dumps(prior)) == Prior(prior.distribution, **prior.arguments)


@pytest.mark.parametrize("ends", [{"lower": 40}, {"upper": 2}, {"lower": 1, "upper": 3}], ids=str)
def test_a_truncated_prior_is_a_density_with_its_own_quantiles(ends):
    prior = Prior("Gamma", mu=2, sigma=1.5, **ends)
    low, high = prior.frozen.support()
    assert (low, high) == (ends.get("lower", 0), ends.get("upper", np.inf))
    for share in (0.3, 1):
        mass = integrate.quad(lambda x: np.exp(prior.logp(x)), low, prior.frozen.ppf(share))[0]
        assert mass == pytest.approx(share, abs=1e-6)


SCIPY = [
    stats.lognorm(0.5, scale=80),
    stats.gamma(2, scale=40),
    stats.gamma(a=2, loc=10, scale=40),
    stats.invgamma(3, 0, 200),
    stats.expon(scale=70),
    stats.halfnorm(scale=100),
    stats.weibull_min(2, scale=90),
    stats.uniform(10, 200),
    stats.truncnorm(-2, np.inf, 80, 40),
    stats.loguniform(10, 1000),
    stats.beta(2, 3, 5, 300),
]


@pytest.mark.parametrize(
    "given",
    [
        *SCIPY,
        Prior("Gamma", mu=60, sigma=40, lower=50),
        Prior("Weibull", alpha=2, beta=90, upper=99),
    ],
    ids=lambda given: getattr(getattr(given, "dist", 0), "name", "truncated"),
)
def test_a_prior_reaches_the_posterior_the_file_and_pymc(given, tmp_path):
    law, model = getattr(given, "frozen", given), Renewal({"mean_down": given}, **PLAIN)
    fit = model.fit(DATA, "importance")
    grid = law.ppf((np.arange(4000) + 0.5) / 4000)
    expected = np.average(np.log(grid), weights=grid**-6.0 * np.exp(-515 / grid))
    draws = np.log(fit.posterior["mean_down"])
    assert draws.mean() == pytest.approx(expected, abs=4 * float(draws.std()) / np.sqrt(1500))
    fit.save(tmp_path / "fit.nc")
    assert us.load(tmp_path / "fit.nc").model.priors == fit.model.priors
    built = model.to_pymc(DATA)
    found = pm.logp(built["mean_down"], 77.0).eval(mode=UNCOMPILED)
    assert found == pytest.approx(law.logpdf(77), abs=1e-6)
    start = {value.name: np.array(0.3) for value in built.value_vars}
    assert np.isfinite(built.compile_fn(built.dlogp(), mode=UNCOMPILED)(start)).all()
    drawn = pm.draw(built["mean_down"], 200, random_seed=1, mode=UNCOMPILED)
    assert stats.kstest(drawn, law.cdf).pvalue > 1e-3


def test_preliz_priors():
    pz = pytest.importorskip("preliz", exc_type=(ImportError, AttributeError))
    for law in (
        pz.Gamma(mu=3, sigma=1),
        pz.LogNormal(1, 2),
        pz.HalfNormal(2),
        pz.Exponential(scale=2),
        pz.Beta(mu=0.3, sigma=0.1),
        pz.TruncatedNormal(1, 2, 0),
        pz.Weibull(1.5, 2),
        pz.HalfStudentT(3, 1),
        pz.InverseGamma(mu=3, sigma=1),
        pz.LogLogistic(1, 2),
        pz.BetaScaled(2, 3, 0.1, 4),
        pz.Truncated(pz.Gamma(2, 1), lower=0.2),
        pz.Truncated(pz.Normal(1, 2), lower=0),
    ):
        assert taken(law).logp(0.4) == pytest.approx(float(law.logpdf(0.4)), abs=1e-6), law
    with pytest.raises(us.DataError, match="no parameters yet"):
        taken(pz.Gamma())


def test_pymc_extras_priors():
    with compat.ignoring(""):
        theirs = pytest.importorskip("pymc_extras.prior").Prior
    assert taken(theirs("Gamma", mu=2, sigma=1)) == Prior("Gamma", alpha=4, beta=2)
    assert taken(theirs("TruncatedNormal", mu=2, sigma=1, lower=0)).frozen.support() == (0, np.inf)
    with pytest.raises(us.DataError, match=r"mean_down.*hierarchy"):
        taken(theirs("LogNormal", mu=theirs("Normal"), sigma=1))
    with pytest.raises(us.DataError, match="dims"):
        taken(theirs("LogNormal", mu=0, sigma=1, dims="system"))


@pytest.mark.parametrize(
    ("given", "ends", "mass"),
    [
        ("95% between 2 and 20 hours", (120, 1200), 0.95),
        ("80 % between 2h and 20h", (120, 1200), 0.8),
        ("90% between 2 and 20", (2, 20), 0.9),
        (Prior.between(0.5, 1, unit="day"), (720, 1440), 0.95),
    ],
)
def test_a_prior_in_words_is_put_in_the_records_unit(given, ends, mass):
    prior = Renewal({"mean_down": given}).priors_for(DATA)["mean_down"]
    assert prior.frozen.interval(mass) == pytest.approx(ends)


def test_words_suit_the_parameters_range():
    share = taken("90% between 0.1 and 0.6", "rho_up", EAR1)
    assert share.frozen.interval(0.9) == pytest.approx((0.1, 0.6), abs=1e-4)
    link = taken("95% between -0.2 and 0.9", "phi_up", CopulaAR)
    assert link.frozen.interval(0.95) == pytest.approx((-0.2, 0.9), abs=1e-4)


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda: taken("about 5 hours"), "Write it as"),
        (lambda: taken("95% between 30 minutes and 2 hours"), "one unit"),
        (lambda: taken("95% between 20 and 2"), "in order"),
        (lambda: taken("95% between 1 and 2 hours", "shape_up"), "not a time"),
        (lambda: taken(stats.norm(5, 1)), "lower=0"),
        (lambda: taken(stats.poisson(3)), "frozen SciPy"),
        (lambda: taken(stats.gamma([1, 2])), "one number"),
        (lambda: Prior("Gamma", mu=-1, sigma=1), "not a distribution"),
        (lambda: Prior("Gamma", alpha=1, beta=1, upper=-1), "not a distribution"),
        (
            lambda: Renewal({"mean_up": "95% between 1 and 2 h"}).fit(
                us.from_cycles([1, 2], [1, 2])
            ),
            "time_unit",
        ),
    ],
)
def test_refusals(act, message):
    with pytest.raises(us.DataError, match=message):
        act()


@pytest.mark.parametrize(
    ("form", "arguments"),
    [
        ("LogNormal", {"mu": 1, "sigma": 0.5}),
        ("LogNormal", {"mu": 0, "sigma": 0.75, "upper": 6}),
        ("LogNormal", {"mu": 0, "sigma": 1, "lower": 500}),
        ("Normal", {"mu": -2, "sigma": 3}),
        ("TruncatedNormal", {"mu": 0.2, "sigma": 0.5, "lower": -1, "upper": 1}),
        ("HalfNormal", {"sigma": 2}),
        ("Beta", {"alpha": 2, "beta": 5, "lower": 0.1}),
        ("Uniform", {"lower": 0.1, "upper": 0.7}),
        ("Gamma", {"alpha": 2, "beta": 5}),
    ],
)
def test_a_priors_own_formulas_are_scipys(form, arguments):
    prior, shares = us.models.Prior(form, **arguments), [0.001, 0.16, 0.5, 0.975]
    x = prior.quantile(shares)
    assert prior.support == prior.frozen.support()
    np.testing.assert_allclose(x, prior.frozen.ppf(shares), rtol=1e-9)
    np.testing.assert_allclose(prior.logp(x), prior.frozen.logpdf(x), rtol=1e-9)
