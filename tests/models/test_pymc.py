"""The PyMC graphs, run by PyTensor's Python backend so that nothing is compiled."""

import subprocess
import sys

import numpy as np
import pytest

import upstate as us
from benchmarks.designs import DESIGNS
from upstate import compat
from upstate.models import EAR1, Renewal

pm, pytensor, pt = (compat.load(name) for name in ("pymc", "pytensor", "pytensor.tensor"))
UNCOMPILED = compat.load("pytensor.compile.mode").Mode("py", None)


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
    law = "Renewal(f(offset_up" if name == "Fleet" else f"{name}(mean_up"
    assert f"cycles ~ {law}" in built.str_repr()
    zeros = {v.name: np.zeros((1,) * v.ndim) for v in built.value_vars}
    assert np.isfinite(start(zeros))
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
        other[["up", "down"]].to_dataarray().values.T
    )
    expected = [EAR1().log_likelihood(params | {"mean_up": mean}, other).values for mean in (5, 7)]
    np.testing.assert_allclose(found, np.append(expected[0][:6], expected[1][6:]))


@pytest.mark.slow
def test_second_derivatives_and_the_slope_of_a_derived_value():
    model = Renewal(up="exponential", down="exponential")
    data = model.simulate({"mean_up": 6, "mean_down": 2}, 30)
    built = model.to_pymc(data)
    point = {"mean_up_log__": np.log(5.0), "mean_down_log__": np.log(3.0)}
    found = built.compile_fn(built.d2logp(negate_output=False), mode=UNCOMPILED)(point)
    expected = -np.diag([data["up"].sum() / 5 + 0.25, data["down"].sum() / 3 + 0.25])
    np.testing.assert_allclose(found, expected, atol=1e-2)
    (share,) = built.replace_rvs_by_values([built["availability"]])
    slopes = built.compile_fn(pt.grad(share, built.value_vars), mode=UNCOMPILED)(point)
    np.testing.assert_allclose(slopes, [15 / 64, -15 / 64], rtol=1e-6)


@pytest.mark.parametrize("name", DESIGNS)
def test_a_parameter_of_the_wrong_length_is_refused(name):
    model, params = DESIGNS[name]
    data, late = model.simulate(params, 5, systems=3), pt.dvector()
    message = rf"mean_up of {name}.*each of the 15 cycles.*index it by"
    for wrong in (np.ones(3), np.ones(16), np.ones((15, 2))):
        with pm.Model(), pytest.raises(us.DataError, match=message):
            model.distribution("cycles", data, **params | {"mean_up": wrong})
    with pm.Model() as built:
        cycles = model.distribution("cycles", data, **params | {"mean_up": late})
    for output in (built.logp(), pt.grad(built.logp(), late), cycles):
        with pytest.raises(us.DataError, match=message):
            pytensor.function([late], output, mode=UNCOMPILED)(np.ones(3))


def test_a_wrong_length_is_refused_in_compiled_code_too():
    model, params = DESIGNS["Renewal"]
    with pm.Model(coords={"system": range(3)}) as built:
        means = pm.LogNormal("means", dims="system")
        model.distribution("x", model.simulate(params, 5, systems=3), **params | {"mean_up": means})
    with pytest.raises(us.DataError, match="each of the 15 cycles"):
        built.compile_logp(mode="NUMBA")({"means_log__": np.zeros(3)})


@pytest.mark.slow
def test_sampling_in_spawned_processes(write):
    script = """
import upstate as us
from upstate import compat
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
