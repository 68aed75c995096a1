"""The forms that a likelihood takes in a graph give what NumPy does."""

from itertools import product

import numpy as np
import pytest
from pytensor.graph.traversal import ancestors

import upstate as us
from benchmarks.designs import DESIGNS
from upstate.data.dataset import as_record
from upstate.models.graphs import native
from upstate.models.graphs.ops import ArrayOp, pm, pt, uncompiled
from upstate.models.graphs.tracing import trace


def calls_numpy(output):
    return any(isinstance(v.owner.op, ArrayOp) for v in ancestors([output]) if v.owner)


def slopes(model, params, data):
    def total(name, factor):
        return float(model.log_likelihood(params | {name: params[name] * factor}, data).sum())

    return [(total(k, 1 + 1e-6) - total(k, 1 - 1e-6)) / (2e-6 * v) for k, v in params.items()]


@pytest.mark.parametrize(
    ("name", "step"),
    [*product(["Renewal", "MarshallOlkin", "Geometric"], [None, 1.0]), ("CopulaAR", None)],
)
def test_a_short_formula_is_written_out_with_exact_gradients(name, step):
    model, params = DESIGNS[name]
    data = model.simulate(params, 60, systems=2, resolution=step)
    if name != "CopulaAR":
        data = us.truncate(data, 200)
    inputs = {key: pt.dscalar() for key in params}
    with pm.Model() as built:
        model.distribution("cycles", data, **inputs)
    logp = built.logp()
    assert not calls_numpy(logp)
    outputs = [logp, *pt.grad(logp, [*inputs.values()])]
    found, *gradient = uncompiled([*inputs.values()], outputs)(*params.values())
    assert found == pytest.approx(float(model.log_likelihood(params, data).sum()), rel=1e-10)
    np.testing.assert_allclose(gradient, slopes(model, params, data), rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize(("name", "free"), [("BEAR1", [0, 2, 3, 4, 5]), ("EAR1", [0, 2, 3])])
def test_the_compiled_likelihood_and_gradient_are_numpys(name, free):
    model, params = DESIGNS[name]
    data = model.simulate(params, 40, resolution=0.5, systems=2)
    params = {k: 0.987 * v for k, v in params.items()}  # at a round ρ, cells meet in a kink
    kernel, x = model.prepare(as_record(data)), np.array([params[k] for k in model.ranges])
    logp = native.logp(kernel, model.ranges, (80,))
    np.testing.assert_allclose(logp(x, x), model.log_likelihood(params, data), rtol=1e-10)
    assert np.all(logp(x, -x) == -np.inf)
    found = native.gradient(kernel, model.ranges, np.array(free))(x, np.full(80, 2.0), x)
    expected = 2 * np.array(slopes(model, params, data)) * np.isin(np.arange(len(x)), free)
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-3)


def test_the_compiled_gradient_follows_a_spike_narrower_than_its_first_step():
    model, params = DESIGNS["EAR1"]
    data = model.simulate(params, 40, resolution=1e-8)
    x = np.array([params[k] for k in model.ranges])
    gradient = native.gradient(model.prepare(as_record(data)), model.ranges, np.array([2]))
    above, below = (
        float(model.log_likelihood(params | {"rho_up": 0.5 + h}, data).sum())
        for h in (1e-13, -1e-13)
    )
    assert abs(above - below) > 1e-5
    assert gradient(x, np.ones(40), x)[2] == pytest.approx((above - below) / 2e-13, rel=0.05)


def test_a_flattening_in_the_graph_is_the_one_that_follows_changing_times():
    times = pm.draw(us.distributions.EAR1.dist(5, 0.4, shape=40), random_seed=1).round(1)
    found = []
    for fixed in (True, False):
        with pm.Model() as built:
            rho = pm.Beta("rho", 2, 2)
            us.distributions.EAR1("x", 5, rho, observed=times if fixed else pm.Data("t", times))
        u, transform = pt.dscalar(), built.rvs_to_transforms[rho]
        parts = [f(u, *rho.owner.inputs) for f in (transform.backward, transform.log_jac_det)]
        assert calls_numpy(sum(parts)) != fixed
        function = uncompiled([u], [*parts, *(pt.grad(part, u) for part in parts)])
        found.append([function(value) for value in (-3.1, -0.7, 0.2, 2.4)])
    np.testing.assert_allclose(*found, rtol=1e-4, atol=1e-7)


def through_a_view(p):
    whole = p["x"] * 1
    part = whole[:, :1]
    part += 1
    return {"y": whole}


def endless(p):
    return {"y": sum(p["x"] for _ in range(1000))}


@pytest.mark.parametrize(
    "formula", [through_a_view, endless, lambda p: {"y": p["x"] if p["x"][0, 0] > 0 else -p["x"]}]
)
def test_what_a_graph_would_get_wrong_is_not_traced(formula):
    inputs = {"x": pt.tensor(shape=(1, 3))}
    assert trace(formula, inputs, {"x": 2.0}) is None
    assert trace(lambda p: {"y": np.exp(p["x"])}, inputs, {"x": 2.0}) is not None


def test_a_subclass_that_changes_a_compiled_likelihood_keeps_its_own():
    class Tempered(us.models.BEAR1):
        def logp(self, params, record):
            return super().logp(params, record) / 2

    model, params = DESIGNS["BEAR1"]
    data = model.simulate(params, 20)
    for each, compiled in ((model, True), (Tempered(), False)):
        with pm.Model() as built:
            each.distribution("cycles", data, **params)
        nodes = [v.owner.op for v in ancestors([built.logp()]) if v.owner]
        assert any(getattr(op, "native", None) for op in nodes) == compiled
