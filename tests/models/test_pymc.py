"""The PyMC graphs, run by PyTensor's Python backend so that nothing is compiled."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import upstate as us
from benchmarks.designs import DESIGNS
from upstate.models import EAR1, Geometric, Prior, Renewal
from upstate.models.engine import compat

pm, pytensor, pt = (compat.load(name) for name in ("pymc", "pytensor", "pytensor.tensor"))
UNCOMPILED = compat.load("pytensor.compile.mode").Mode("py", None)
CASES = DESIGNS | {
    "gamma": (Renewal(up="gamma", down="gamma"), DESIGNS["Renewal"][1]),
    "fitted": (Geometric(b="fit"), DESIGNS["Geometric"][1] | {"theta": 0.9}),
}


def windowed(model, params):
    """Two systems with fine and coarse cells, cut at both ends."""
    whole = model.simulate(params, 12, systems=2)
    ends = (whole["up"] + whole["down"]).groupby("system").cumsum().values
    log = pd.DataFrame(
        {"start": ends - whole["down"].values, "end": ends, "system": whole["system"]}
    )
    return us.read(log, window=(1, ends[[11, 23]].min() - 0.01), resolution=0.05, fleet_size=3)


@pytest.mark.parametrize("name", CASES)
def test_graph_and_gradient_match_numpy(name):
    model, params = CASES[name]
    data = windowed(model, params)
    cycles = model._record(data)
    p = model._sampled(params, cycles)
    inputs = {key: pt.dscalar(key) for key in p}
    with pm.Model() as built:
        model.distribution("cycles", data, **inputs)
    scores = built.logp(sum=False)[0]
    slopes = pt.grad(scores.sum(), list(inputs.values()))
    found, *gradient = pytensor.function(list(inputs.values()), [scores, *slopes], mode=UNCOMPILED)(
        *p.values()
    )
    np.testing.assert_allclose(found, model.log_likelihood(params, data), atol=1e-8)
    for key, slope in zip(p, gradient, strict=True):
        high, low = (
            float(model.log_likelihood(model._given(p | {key: p[key] + h}, cycles), data).sum())
            for h in (1e-6, -1e-6)
        )
        assert slope == pytest.approx((high - low) / 2e-6, rel=1e-4, abs=1e-4), key


@pytest.mark.parametrize("name", DESIGNS)
def test_predictive_sampling(name):
    model, params = DESIGNS[name]
    data = model.simulate(params, 30, resolution=0.01)
    fit = model.fit(data, "importance", draws=200, chains=2)
    options = {"compile_kwargs": {"mode": UNCOMPILED}, "random_seed": 1}
    with model.to_pymc(data) as built:
        start = built.compile_fn(built.logp(), mode=UNCOMPILED)
        prior = pm.sample_prior_predictive(5, **options)
        drawn = pm.sample_posterior_predictive(fit.idata, progressbar=False, **options)
    assert np.isfinite(start({value.name: np.array(0.0) for value in built.value_vars}))
    assert prior["prior_predictive"]["cycles"].shape == (1, 5, 30, 2)
    means = drawn["posterior_predictive"]["cycles"].sel(spell="up").mean("cycle")
    assert means.quantile(0.01) < data["up"].mean() < means.quantile(0.99)


def test_parameters_may_vary_by_cycle_and_values_may_be_symbolic():
    params = DESIGNS["EAR1"][1]
    data = EAR1().simulate(params, 6, systems=2)
    other = EAR1().simulate(params, 6, systems=2, seed=2)
    with pm.Model():
        cycles = EAR1().distribution(
            "cycles", data, observed=False, **params | {"mean_up": np.repeat([5.0, 7.0], 6)}
        )
    value = pt.dmatrix()
    found = pytensor.function([value], pm.logp(cycles, value), mode=UNCOMPILED)(
        other[["up", "down"]].to_array().values.T
    )
    expected = [EAR1().log_likelihood(params | {"mean_up": mean}, other).values for mean in (5, 7)]
    np.testing.assert_allclose(found, np.append(expected[0][:6], expected[1][6:]))


@pytest.mark.parametrize(
    "prior",
    [
        Prior("LogNormal", mu=0.3, sigma=2),
        Prior("Gamma", alpha=2, beta=3),
        Prior("InverseGamma", alpha=2, beta=3),
        Prior("Exponential", lam=2),
        Prior("HalfNormal", sigma=2),
        Prior("Beta", alpha=2, beta=3),
        Prior("Uniform", lower=0.1, upper=3),
        Prior("TruncatedNormal", mu=1, sigma=2, lower=0, upper=np.inf),
    ],
    ids=repr,
)
def test_priors_mean_what_they_mean_in_pymc(prior):
    expected = pm.logp(getattr(pm, prior.distribution).dist(**prior.arguments), 0.4).eval(
        mode=UNCOMPILED
    )
    assert prior.log_density(np, 0.4, prior.constants) == pytest.approx(expected, abs=1e-6)


def test_arviz_takes_the_fit():
    model, params = DESIGNS["Renewal"]
    data = model.simulate(params, 50)
    fit, arviz = model.fit(data, "importance"), compat.load("arviz")
    assert "availability" in arviz.summary(fit.idata).index
    assert arviz.loo(fit.idata).n_data_points == 50
    draw = {name: float(fit.posterior[name][1, 7]) for name in params}
    np.testing.assert_allclose(
        fit.idata["log_likelihood"]["cycles"][1, 7], model.log_likelihood(draw, data)
    )


def test_sampling_in_spawned_processes(write):
    script = """
import upstate as us
from upstate.models.engine import compat
if __name__ == "__main__":
    pm, model = compat.load("pymc"), us.models.EAR1()
    data = model.simulate(dict(mean_up=6, mean_down=2, rho_up=0.5), 30)
    mode = compat.load("pytensor.compile.mode").Mode("py", None)
    with model.to_pymc(data), compat.load("pytensor").config.change_flags(mode=mode):
        trace = pm.sample(15, tune=15, chains=2, cores=2, mp_ctx="spawn", progressbar=False,
                          step=pm.Metropolis(compile_kwargs=dict(mode=mode)),
                          compute_convergence_checks=False, random_seed=1)
    print(float(trace["posterior"]["rho_up"].median()))
"""
    done = subprocess.run(
        [sys.executable, write(script, "spawn.py")], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert float(done.stdout) == pytest.approx(0.5, abs=1e-4)
