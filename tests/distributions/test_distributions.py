import gc

import cloudpickle
import numpy as np
import pytest
from scipy import stats

import upstate as us
from upstate import compat
from upstate.data.record import Record
from upstate.distributions import BEAR1, EAR1, CopulaAR, GeometricProcess, MarshallOlkin, Regimes

pm, pytensor, pt = (compat.load(name) for name in ("pymc", "pytensor", "pytensor.tensor"))
UNCOMPILED = compat.load("pytensor.compile.mode").Mode("py", None)
PAIR = {"mean_up": 6, "mean_down": 2}
BEAR = PAIR | {"beta_up": 0.5, "beta_down": 0.4, "odds_ratio": 2, "rho": 0.4}
CASES = {
    EAR1: ({"mean": 6, "rho": 0.5}, (40,)),
    BEAR1: (BEAR, (40, 2)),
    MarshallOlkin: (PAIR | {"shock_share": 0.5}, (40, 2)),
    GeometricProcess: ({"mean": 6, "ratio": 0.98, "base_shape": 1.5}, (40,)),
    CopulaAR: (PAIR | {"shape_up": 1.5, "phi_up": 0.5, "rho": 0.3}, (40, 2)),
    Regimes: (PAIR | {"swing_up": 0.8, "tail_share_down": 0.1}, (40, 2)),
}


def draw(variable, *size):
    return pm.draw(variable, *size, random_seed=1, mode=UNCOMPILED)


def logp(variable, value):
    return pm.logp(variable, value).eval(mode=UNCOMPILED)


@pytest.mark.parametrize("kind", CASES)
def test_names_shapes_and_predictive_draws(kind):
    params, shape = CASES[kind]
    x = draw(kind.dist(**params, resolution=0.25, shape=shape))
    assert x.shape == shape and not (x % 0.25).any()
    dims = ("cycle", "spell")[: len(shape)]
    with pm.Model(coords=dict(zip(dims, map(range, shape), strict=True))) as model:
        first = next(iter(params))
        params = params | {first: pm.LogNormal("mean", 2, 0.1)}
        kind("x", **params, resolution=0.25, observed=x)
        kind("by_dims", **params, resolution=0.25, dims=dims)
        prior = pm.sample_prior_predictive(3, compile_kwargs={"mode": UNCOMPILED})
    assert f"x ~ {kind.__name__}(mean" in model.str_repr()
    assert prior["prior_predictive"]["x"].shape == prior["prior"]["by_dims"].shape == (1, 3, *shape)
    with pytensor.config.change_flags(mode=UNCOMPILED):
        assert np.isfinite(model.compile_logp()(model.initial_point()))


def test_each_shares_its_models_likelihood():
    models = us.models
    data = models.BEAR1().simulate(BEAR, 40, resolution=0.25)
    pairs = np.column_stack([data["up"], data["down"]])
    found = logp(BEAR1.dist(**BEAR, resolution=0.25, steps=40), pairs)
    assert found == pytest.approx(float(models.BEAR1().log_likelihood(BEAR, data).sum()))
    moving = CASES[Regimes][0]
    found = logp(Regimes.dist(**moving, resolution=0.25, steps=40), pairs)
    assert found == pytest.approx(float(models.Regimes().log_likelihood(moving, data).sum()))
    rates = {"lambda1": 0.1, "lambda2": 0.4, "lambda3": 0.08}
    found = logp(MarshallOlkin.dist(**rates), pairs)  # the step is inferred
    np.testing.assert_allclose(found, models.MarshallOlkin().log_likelihood(rates, data))
    x = draw(EAR1.dist(6, 0.5, 0.1, shape=40))
    twice = {"mean_up": 6, "mean_down": 6, "rho_up": 0.5, "rho_down": 0.5}
    expected = models.EAR1().log_likelihood(twice, us.from_cycles(x, x)).sum() / 2
    assert logp(EAR1.dist(6, 0.5, 0.1, shape=40), x) == pytest.approx(float(expected))
    cells = stats.expon(scale=6 * 0.9 ** np.arange(40)).sf([np.maximum(x - 0.05, 0), x + 0.05])
    found = logp(GeometricProcess.dist(6, 0.9, resolution=0.1, shape=40), x)
    assert found == pytest.approx(np.log(cells[0] - cells[1]).sum(), rel=1e-4)


def test_a_parameter_may_be_for_each_series_or_for_each_step():
    x = draw(EAR1.dist([1, 100], [0.2, 0.8], steps=20_000))
    for series, mean, rho in zip(x, (1, 100), (0.2, 0.8), strict=True):
        error = np.sqrt((1 + rho) / (1 - rho) / len(series))
        assert series.mean() / mean == pytest.approx(1, abs=4 * error)
        assert np.corrcoef(series[1:], series[:-1])[0, 1] == pytest.approx(rho, abs=0.03)
    x = x[:, :9]
    each = [logp(EAR1.dist(m, 0.1, 1e-3, shape=9), row) for m, row in zip((1, 100), x, strict=True)]
    np.testing.assert_allclose(logp(EAR1.dist([1, 100], 0.1, 1e-3, shape=(2, 9)), x), each)
    by_step = GeometricProcess.dist(0.9 ** np.arange(9), 1, shape=9)
    assert logp(by_step, x[0]) == pytest.approx(logp(GeometricProcess.dist(1, 0.9, shape=9), x[0]))
    resized = pm.distributions.shape_utils.change_dist_size(by_step, 4)
    assert draw(resized).shape == (4, 9)


def test_impossible_values_and_parameters():
    assert logp(EAR1.dist(6, 0.9, 0.1, shape=2), [10, 1]) == -np.inf
    assert logp(EAR1.dist(6, 0.1, 0.1, shape=2), [10, -1]) == -np.inf
    assert logp(EAR1.dist(-6, 0.1, 0.1, shape=2), [10, 11]) == -np.inf


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda: EAR1.dist([1, 2, 3], 0.5, shape=10), r"mean of EAR1.*\(10,\).*\(3,\)"),
        (lambda: EAR1.dist(np.ones(10), 0.5, shape=(3, 10)), "for each series"),
        (lambda: EAR1.dist(1, 0.5), "needs a length"),
        (lambda: EAR1.dist(1, 0.5, steps=3, shape=4), "steps is 3"),
        (lambda: EAR1.dist(1, 0.5, resolution=0, shape=3), "resolution"),
        (lambda: draw(EAR1.dist(1, 1.5, shape=3)), "rho of EAR1 must lie"),
        (lambda: BEAR1.dist(**BEAR, shape=10), r"\(\.\.\., steps, 2\)"),
        (lambda: MarshallOlkin.dist(1, 2, lambda3=1), "or else"),
        (lambda: EAR1("x", 1, 0.5, observed=[1, np.nan]), r"observed\[1\]"),
        (lambda: EAR1("x", 1, pm.Uniform("rho", 0.5, 1), 0.1, observed=[9, 1]), "no more than"),
    ],
)
def test_refusals(act, message):
    with pm.Model(), pytest.raises(us.DataError, match=message):
        act()


def posterior_of_rho(x, prior, grid):
    """On a grid, with a mean of 6."""
    params = {"mean_up": np.full((len(grid), 1), 6.0), "rho_up": grid[:, None]}
    model, record = us.models.EAR1(), Record.of(us.from_cycles(x, resolution=0.1)).cycles
    logs = model.logp(params, model.prepare(record)).sum(axis=1) + prior.logpdf(grid)
    return np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()


@pytest.mark.slow
def test_rho_samples_well_from_the_default_start():
    x = draw(EAR1.dist(6, 0.3, 0.1, shape=100))
    with pm.Model():
        EAR1("x", 6, pm.Beta("rho", 2, 2), 0.1, observed=x)
        trace = pm.sample(400, tune=300, chains=2, cores=1, random_seed=1, progressbar=False)
    rho, grid = trace["posterior"]["rho"].values, np.linspace(0.29, 0.31, 4001)
    effective = float(compat.load("arviz").ess(rho))
    assert effective > 150 and not trace["sample_stats"]["diverging"].any()
    below = np.interp(rho.ravel(), grid, posterior_of_rho(x, stats.beta(2, 2), grid).cumsum())
    assert stats.kstest(below, "uniform").statistic < stats.kstwo.isf(1e-3, int(effective))


def sampled_mass(model, names):
    """Quadrature over the free scale: is the posterior there near normal, and where is ρ?"""
    (value,) = model.value_vars
    outputs = [model.logp(), *model.replace_rvs_by_values([model[name] for name in names])]
    function = pytensor.function([value], outputs, mode=UNCOMPILED)
    shape = model.eval_rv_shapes()[value.name] if value.ndim else ()
    u = np.linspace(-4, 4, 81)
    logs, *found = map(np.array, zip(*(function(np.full(shape, x)) for x in u), strict=True))
    weights = np.exp(logs - logs.max())
    assert 0.5 < np.sqrt(np.average(u**2, weights=weights)) < 1.2
    return [np.average(values, axis=0, weights=weights) for values in found]


@pytest.mark.slow
def test_rho_may_be_derived_shared_or_one_for_each_series():
    x = draw(EAR1.dist(6, [0.3, 0.3, 0.7], 0.1, steps=60))
    with pm.Model() as derived:
        rho = pm.Deterministic("rho", pm.math.sigmoid(-pm.Normal("z", 0, 2)))
        for k in (0, 1):
            EAR1(f"x{k}", 6, rho, 0.1, observed=x[k])
    assert sampled_mass(derived, ["rho"])[0] == pytest.approx(0.3, abs=0.003)
    with pm.Model() as each:
        EAR1("x", 6, pm.Uniform("rho", shape=3), 0.1, observed=x)
    assert sampled_mass(each, ["rho"])[0] == pytest.approx([0.3, 0.3, 0.7], abs=0.003)
    with pm.Model() as changing:
        EAR1("x", 6, pm.Uniform("rho"), 0.1, observed=pm.Data("times", x[0]))
        pm.set_data({"times": x[2]})
    assert sampled_mass(changing, ["rho"])[0] == pytest.approx(0.7, abs=0.003)
    with pm.Model(), pytest.warns(us.ConvergenceWarning, match="sample badly"):
        EAR1("x", 6, pm.Uniform("a") * pm.Uniform("b"), 0.1, observed=x[0])


def test_rho_follows_the_data_of_a_copied_or_observed_model():
    first, second = draw(EAR1.dist(6, [0.2, 0.8], 0.1, steps=60))
    with pm.Model() as built:
        EAR1("x", 6, pm.Uniform("rho"), 0.1, observed=pm.Data("times", first))
    with built.copy() as copied:
        pm.set_data({"times": second})
    with pm.Model() as unobserved:
        EAR1("x", 6, pm.Uniform("rho"), 0.1, shape=60)
    for model, truth in ((copied, 0.8), (built, 0.2), (pm.observe(unobserved, {"x": second}), 0.8)):
        assert sampled_mass(model, ["rho"])[0] == pytest.approx(truth, abs=0.003)


def test_rho_finds_its_model_after_pickling_and_where_the_garbage_collector_cannot():
    first, second = draw(EAR1.dist(6, [0.2, 0.8], 0.1, steps=60))
    with pm.Model() as built:
        EAR1("x", 6, pm.Uniform("rho"), 0.1, observed=pm.Data("times", first))
    restored = cloudpickle.loads(cloudpickle.dumps(built))
    with restored.copy() as copied:
        pm.set_data({"times": second})
    gc.freeze()
    try:
        for model, truth in ((restored, 0.2), (copied, 0.8)):
            assert sampled_mass(model, ["rho"])[0] == pytest.approx(truth, abs=0.003)
    finally:
        gc.unfreeze()


def test_times_that_are_not_observed_have_their_own_density_or_are_refused():
    with pm.Model() as built:
        GeometricProcess("x", 10, 1.0, base_shape=1.5, shape=3, default_transform=None)
    function = pytensor.function(built.value_vars, built.logp(), mode=UNCOMPILED)
    law = stats.weibull_min(1.5, scale=10 / stats.weibull_min(1.5).mean())
    for times in ([1.0, 2.0, 3.0], [8.0, 20.0, 15.0]):
        assert function(times) == pytest.approx(law.logpdf(times).sum(), abs=1e-6)
    with pm.Model() as built, pytest.raises(us.DataError, match="sample_prior_predictive"):
        EAR1("x", 10, 0.5, shape=3)
        built.logp()


@pytest.mark.parametrize("move", [pm.Censored, pm.Truncated])
def test_censoring_by_pymc_says_what_to_use(move):
    with pytest.raises(NotImplementedError, match=r"from_cycles\(up_censored"):
        move.dist(EAR1.dist(6, 0.5, shape=5), lower=None, upper=9)


def test_the_examples_in_the_docstrings():
    import doctest

    with pytensor.config.change_flags(mode=UNCOMPILED):
        result = doctest.testmod(us.distributions.processes)
    assert result.attempted > 8 and not result.failed
