"""Each likelihood as a graph gives what it gives in NumPy, and its gradient is exact."""

import numpy as np
import pandas as pd
import pytest

import upstate as us
from benchmarks.designs import DESIGNS
from upstate import compat
from upstate.data.record import Record
from upstate.inference.posterior import Posterior
from upstate.models import CopulaAR, Geometric, Renewal
from upstate.models.fits import fitting
from upstate.models.graphs.ops import ancestors, pm, pt, pytensor, uncompiled

SHAPES, COPULA = DESIGNS["Renewal"][1], DESIGNS["CopulaAR"][1]
CASES = DESIGNS | {
    "gamma": (
        Renewal(up="gamma", down="exponential"),
        {"mean_up": 6, "mean_down": 2, "shape_up": 2},
    ),
    "loglogistic": (Renewal(up="loglogistic"), SHAPES | {"shape_up": 2.5}),
    "fitted": (Geometric(b="fit"), DESIGNS["Geometric"][1] | {"theta": 0.9}),
    "tight": (CopulaAR(up="lognormal", down="weibull"), COPULA | {"rho": 0.9, "phi_down": 0.6}),
}


def windowed(model, params, step):
    """Two systems cut at both ends, and one that never failed."""
    whole = model.simulate(params, 14, systems=2)
    ends = (whole["up"] + whole["down"]).groupby("system").cumsum().values
    log = pd.DataFrame(
        {"start": ends - whole["down"].values, "end": ends, "system": whole["system"]}
    )
    return us.read(log, window=(1, ends[[13, 27]].min() - 0.01), resolution=step, fleet_size=3)


def censored(model, params):
    up, down = (model.simulate(params, 25, resolution=0.5)[k].values for k in ("up", "down"))
    stopped = np.arange(25) % (25 if model.name in ("EAR1", "BEAR1", "CopulaAR") else 5) == 4
    return us.from_cycles(up, down, up_censored=np.roll(stopped, 20), resolution=0.5)


RECORDS = {
    "fine and coarse cells, cut": lambda *case: windowed(*case, 0.05),
    "ties": lambda model, params: model.simulate(params, 30, systems=2, resolution=1.0),
    "censored": censored,
}


@pytest.fixture
def without_c():
    """PyTensor would compile C only to fold the constants of a graph that is bound for JAX."""
    with pytensor.config.change_flags(cxx=""):
        yield


def uses_differences(output):
    return any("in NumPy" in str(v.owner.op) for v in ancestors([output]) if v.owner)


def slope(function, x, step):
    """Central differences, extrapolated from two steps."""
    near, far = ((function(x + h) - function(x - h)) / (2 * h) for h in (step, 2 * step))
    return (4 * near - far) / 3


def at_no_kink(model, params, data):
    """At a round ρ, cells meet edge to edge."""
    own = model.restate(params, Record.of(data).cycles)
    return {key: 0.9871 * own[key] for key in model.ranges}


@pytest.mark.parametrize("kind", RECORDS)
@pytest.mark.parametrize("name", CASES)
def test_the_graph_and_its_gradient_are_numpys(name, kind):
    model, params = CASES[name]
    data = RECORDS[kind](model, params)
    p, record = at_no_kink(model, params, data), Record.of(data).cycles
    inputs, weights = {key: pt.dscalar(key) for key in p}, np.linspace(0.5, 2, record.size)
    with pm.Model() as built:
        model.distribution("cycles", data, **inputs)
    scores = built.logp(sum=False)[0]
    assert not uses_differences(scores)
    outputs = [scores, *pt.grad((scores * weights).sum(), [*inputs.values()])]
    found, *gradient = uncompiled([*inputs.values()], outputs)(*p.values())

    def expected(changed):
        return model.log_likelihood(model.restate(p | changed, record), data).values

    np.testing.assert_allclose(found, expected({}), atol=1e-9)
    step = 1e-6 if name == "EAR1" else 1e-4
    slopes = [slope(lambda x, k=k: expected({k: x}) @ weights, p[k], step * abs(p[k])) for k in p]
    np.testing.assert_allclose(gradient, slopes, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("name", DESIGNS)
def test_every_parameter_may_vary_by_cycle(name):
    model, params = DESIGNS[name]
    data = windowed(model, params, 0.25)
    rng, record = np.random.default_rng(1), Record.of(data).cycles
    values = np.outer([*params.values()], np.ones(record.size))
    values *= rng.uniform(0.97, 0.99, values.shape)
    along, weights = values * rng.normal(size=values.shape), rng.random(record.size)
    x, prepared = pt.dmatrix(), model.prepare(record)
    with pm.Model() as built:
        model.distribution("cycles", data, **{key: x[k] for k, key in enumerate(params)})
    found = uncompiled([x], [pt.grad((built.logp(sum=False)[0] * weights).sum(), x)])(values)[0]

    def total(h):
        rows = dict(zip(params, (values + h * along)[:, None], strict=True))
        return model.logp(rows, prepared)[0] @ weights

    assert np.sum(found * along) == pytest.approx(slope(total, 0, 1e-6), rel=1e-6)


@pytest.mark.parametrize("name", DESIGNS)
def test_times_in_data_may_change_after_compiling(name):
    model, params = DESIGNS[name]
    first, second = (model.simulate(params, 20, seed=seed, resolution=0.05) for seed in (1, 2))
    p, mean = at_no_kink(model, params, first), pt.dscalar()
    with pm.Model() as built:
        times = pm.Data("times", np.column_stack([first["up"], first["down"]]))
        model.distribution("cycles", first, observed=times, **p | {"mean_up": mean})
        function = uncompiled([mean], [built.logp(), pt.grad(built.logp(), mean)])
        assert not uses_differences(built.logp())
        pm.set_data({"times": np.column_stack([second["up"], second["down"]])})

    def total(x):
        return float(model.log_likelihood(p | {"mean_up": x}, second).sum())

    np.testing.assert_allclose(function(5.0), [total(5), slope(total, 5, 1e-4)], rtol=1e-6)


def test_the_gradient_follows_a_spike_a_billionth_wide():
    model, params = DESIGNS["EAR1"]
    data, rho = model.simulate(params, 40, resolution=1e-8), pt.dscalar()
    with pm.Model() as built:
        model.distribution("cycles", data, **params | {"rho_up": rho})
    function = uncompiled([rho], [built.logp(), pt.grad(built.logp(), rho)])
    found = function(0.5 + 2e-11)[1]
    assert abs(found) > 1e8
    assert found == pytest.approx(slope(lambda x: function(x)[0], 0.5 + 2e-11, 1e-13), rel=0.02)


class Halved(us.models.BEAR1):
    def logp(self, params, record):
        return super().logp(params, record) / 2


class Branching(us.models.CopulaAR):
    def logp(self, params, record):
        return np.where(params["rho"] > 0, 1, 2) * super().logp(params, record)

    def mean_time(self, params, record, side):
        return np.hypot(params[f"mean_{side}"], 0)


@pytest.mark.parametrize("model", [Halved(), Branching()])
def test_a_users_model_is_a_graph_if_it_can_be_and_otherwise_has_differences(model):
    base, params = DESIGNS[type(model).__base__.__name__]
    data, values, found = base.simulate(params, 9, systems=2, resolution=0.1), pt.dvector(), []
    for each in (model, base):
        with pm.Model() as built:
            each.distribution("cycles", data, **params | {"mean_up": values[1:], "rho": values[0]})
        assert uses_differences(built.logp()) == isinstance(each, Branching)
        function = uncompiled([values], [built.logp(), pt.grad(built.logp(), values)])
        found.append(np.hstack(function(np.append(0.3, np.linspace(5, 7, 18)))))
    np.testing.assert_allclose(found[0] * (1 + isinstance(model, Halved)), found[1], 1e-6, 1e-7)
    whole = model.to_pymc(data)
    (share,) = whole.replace_rvs_by_values([whole["availability"]])
    outputs = [share, pt.grad(share, whole.value_vars[0])]
    np.testing.assert_allclose(
        uncompiled(whole.value_vars, outputs)(*[0.0] * len(params)), [0.5, 0.25]
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", [*DESIGNS, "gamma", "loglogistic"])
def test_jax_gives_the_same_gradient(name, without_c):
    jax = pytest.importorskip("jax")
    from pymc.sampling.jax import get_jaxified_graph

    model, params = CASES[name]
    data = windowed(model, params, 0.05)
    p, x = at_no_kink(model, params, data), pt.dvector()
    with pm.Model() as built:
        times = pm.Data("times", np.column_stack([data["up"], data["down"]]))
        model.distribution("cycles", data, observed=times, **{k: x[j] for j, k in enumerate(p)})
    values, outputs = np.array([*p.values()]), [built.logp(), pt.grad(built.logp(), x)]
    expected, function = uncompiled([x], outputs)(values), get_jaxified_graph([x], outputs[:1])
    found = jax.jit(jax.value_and_grad(lambda v: function(v)[0]))(values)
    np.testing.assert_allclose(np.hstack(found), np.hstack(expected), rtol=1e-6)
    if name in ("Regimes", "Renewal", "CopulaAR"):  # PyTensor's own gradient, with live data
        found = pytensor.function([x], outputs, mode="JAX")(values)
        np.testing.assert_allclose(np.hstack(found), np.hstack(expected), rtol=1e-6)


@pytest.mark.slow
def test_regimes_sampled_through_jax_agrees_with_importance_sampling(without_c):
    pytest.importorskip("numpyro")
    model, params = DESIGNS["Regimes"]
    data = us.from_cycles(model.simulate(params, 80, resolution=0.05)["up"], resolution=0.05)
    options = {"chains": 1, "nuts_sampler": "numpyro", "random_seed": 1, "progressbar": False}
    with model.to_pymc(data):
        draws = pm.sample(400, tune=200, compute_convergence_checks=False, **options)["posterior"]
    fit = model.fit(data, "importance")
    for name in fit.model.priors:
        below = (draws[name].values < float(fit.posterior[name].median())).astype(float)
        effective = (
            compat.load("arviz").ess(below, method="mean"),
            fit.diagnostics["effective_draws"],
        )
        assert abs(below.mean() - 0.5) < 4 * 0.5 * np.sqrt(sum(1 / size for size in effective))


def test_regimes_in_pymc_has_the_posterior_density_and_starts_within_it():
    model, params = DESIGNS["Regimes"]
    data = model.simulate(params, 40, resolution=0.05)
    built, priors = model.to_pymc(data), model.priors_for(data)
    values = built.replace_rvs_by_values(built.free_RVs)
    function = uncompiled(built.value_vars, [built.logp(), *values])
    u = np.linspace(-1, 1, len(values))
    density, *at = function(*u)
    p = {rv.name: float(x) for rv, x in zip(built.free_RVs, at, strict=True)}
    steps = 1e-6 * np.eye(len(u))
    jacobian = [np.subtract(function(*u + h)[1:], function(*u - h)[1:]) / 2e-6 for h in steps]
    expected = model.log_likelihood(p, data).sum() + sum(priors[k].frozen.logpdf(p[k]) for k in p)
    assert density == pytest.approx(float(expected) + np.linalg.slogdet(jacobian)[1], abs=1e-5)
    np.testing.assert_allclose([*built.initial_point().values()], 0, atol=1e-9)


def test_nuts_takes_the_same_slopes_from_the_filters_gradient():
    model, params = DESIGNS["Regimes"]
    data = windowed(model, params, 0.05)
    fixed = fitting.for_data(model, data)
    posterior = Posterior(fixed, Record.of(data).cycles, fixed.priors)
    u = posterior.start()[:, None] + 1e-6 * np.eye(len(fixed.priors), len(fixed.priors) + 1, 1)
    exact, quick = posterior.log_density(u), posterior.log_density_nearby(u)
    np.testing.assert_allclose(quick - exact[0], exact - exact[0], atol=1e-9)
    assert np.abs(exact - exact[0]).max() > 1e-6
