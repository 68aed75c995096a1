"""R(x, t), R(t) and M(t), from estimators and from fits, against closed forms and plain counts."""

import numpy as np
import pytest
from scipy import stats

import upstate as us
from benchmarks.designs import DESIGNS
from upstate.data.record import Record
from upstate.models import Renewal
from upstate.models.measures.transient import Curves
from upstate.probability.arrays import columns

X, T = np.array([0, 1.0, 4]), np.array([0, 2.0, 9])


def counted(up, down, start="up"):
    """R(x, t) and M(t) over rows of cycles."""
    up = np.array(up)
    up[:, 0] *= start == "up"
    ends = np.cumsum(up + down, axis=1)
    begins, fails = np.pad(ends[:, :-1], ((0, 0), (1, 0))), ends - down
    clear = [[((begins <= t) & (fails > t + x)).any(axis=1).mean() for t in T] for x in X]
    return np.array(clear), np.array([(ends <= t).sum(axis=1).mean() for t in T])


@pytest.mark.parametrize("start", ["up", "down"])
@pytest.mark.parametrize("name", DESIGNS)
def test_a_models_curves_are_those_of_its_simulated_paths(name, start):
    (model, params), paths = DESIGNS[name], 20_000
    data = model.simulate(params, 40, paths)
    clear, cycles = counted(data["up"].values, data["down"].values, start)
    record, rng = Record.of(data.isel(replicate=0)).cycles, np.random.default_rng(0)
    curves, error = (
        Curves(model, columns(model.parameters(params)), record, start, rng),
        0.5 / paths**0.5,
    )
    np.testing.assert_allclose(curves.at("interval_reliability", X, T)[0], clear, atol=4.5 * error)
    if start == "up":
        np.testing.assert_allclose(curves.at("renewal_function", T)[0], cycles, atol=12 * error)
    if model.least_systems == 1:  # a fleet's is for all its up times, most of them the worst's
        lasted = (data["up"].values[:, :1] > T).mean(axis=0)
        np.testing.assert_allclose(curves.at("reliability", T)[0], lasted, atol=4.5 * error)


@pytest.mark.parametrize(
    "model",
    [
        Renewal(up="exponential", down="exponential"),
        us.models.EAR1(
            {k: us.models.Prior("Uniform", lower=0, upper=1e-6) for k in ("rho_up", "rho_down")}
        ),
    ],
    ids=["solved", "simulated"],
)
def test_a_fits_intervals_are_those_of_the_closed_forms(model):
    fit = model.fit(
        Renewal(up="exponential", down="exponential").simulate({"mean_up": 6, "mean_down": 2}, 60),
        "importance",
    )
    fail, mend = (1 / fit.params(1000)[k] for k in ("mean_up", "mean_down"))
    t, both = np.array([2.0, 9, 5000]), fail + mend
    down = fail / both * -np.expm1(-both * t)
    expected = {
        "renewal_function": (fit.renewal_function(t), fail * mend / both * t - mend / both * down),
        "interval_reliability": (
            fit.interval_reliability(3, t=t).isel(x=0),
            (1 - down) * np.exp(-3 * fail),
        ),
        "reliability": (fit.reliability(t[:2]), np.exp(-fail * t[:2])),
    }
    for measure, (found, draws) in expected.items():
        assert found.attrs["measure"] == measure
        ends = found[["lower", "estimate", "upper"]].to_dataarray()
        np.testing.assert_allclose(ends, np.quantile(draws, [0.025, 0.5, 0.975], axis=0), rtol=0.04)


@pytest.mark.parametrize(
    "model",
    [
        Renewal(up="exponential"),
        us.models.Geometric(
            {"ratio_up": us.models.Prior("LogNormal", mu=0, sigma=1e-6)}, up="exponential"
        ),
    ],
    ids=["solved", "simulated"],
)
def test_failures_alone_have_a_poisson_count(model):
    fit = model.fit(us.from_cycles(np.random.default_rng(0).exponential(6, 80)), "importance")
    assert fit.renewal_function(30)["estimate"].item() == pytest.approx(
        30 / float(fit.posterior["mean_up"].median()), rel=0.02
    )
    with pytest.raises(us.DataError, match="no down times"):
        fit.interval_reliability(1, t=2)


def test_an_unknown_name_is_an_error():
    model, params = DESIGNS["Renewal"]
    fit = model.fit(model.simulate(params, 60), "importance")
    with pytest.raises(us.DataError, match=r"one of interval_reliability, .*; got 'nonsense'"):
        fit.draws_of("nonsense", T)
    with pytest.raises(us.DataError, match="side must be one of up, down"):
        model.mean_time(fit.params(), fit.record, "sideways")
    assert (
        fit.draws_of("reliability", T)[-1].mean()
        < 0.5
        < fit.draws_of("point_availability", T)[-1].mean()
    )


@pytest.mark.parametrize("start", ["up", "down"])
@pytest.mark.parametrize("resolution", [None, 1.0])
@pytest.mark.filterwarnings("ignore::upstate.RecordWarning")
def test_the_estimate_is_the_chance_under_resampled_times(resolution, start):
    model, params = DESIGNS["Renewal"]
    data, rng = model.simulate(params, 200, resolution=resolution), np.random.default_rng(0)
    up, down = (rng.choice(data[side].values, (100_000, 25)) for side in ("up", "down"))
    found = us.estimators.interval_reliability(data, X[1:], t=T, start=start)
    assert found["estimate"].dims == ("x", "t")
    np.testing.assert_allclose(
        found["estimate"][:, 1:], counted(up, down, start)[0][1:, 1:], atol=0.007
    )


def test_the_standard_error_is_the_scatter_over_records():
    model, params = DESIGNS["Renewal"]
    data = model.simulate(params, 300, 600)
    for start in ("up", "down"):
        found = us.estimators.interval_reliability(data, 2, "iid", t=[3, 20], start=start)
        scatter = found["estimate"].std("replicate")
        np.testing.assert_allclose(found["se"].mean("replicate"), scatter, rtol=4 / np.sqrt(1200))


def test_its_edges_are_the_other_measures():
    model, params = DESIGNS["Renewal"]
    data, estimators = model.simulate(params, 300), us.estimators
    found = estimators.interval_reliability(data, [0, 4], t=[0, 5, 400])
    pairs = [
        (found.sel(x=0, t=[5]), estimators.point_availability(data, 5)),
        (found.sel(x=[4], t=0), estimators.reliability(data, 4)),
    ]
    for own, other in pairs:
        np.testing.assert_allclose(own.to_dataarray(), other.to_dataarray())
    limit = estimators.interval_reliability(data, 4)["estimate"].item()
    assert found["estimate"].sel(x=4, t=400) == pytest.approx(limit, abs=1e-3)
    minutes = estimators.interval_reliability(
        us.from_cycles(60 * data["up"], 60 * data["down"]), 240, t=300
    )
    assert minutes["lower"].item() == pytest.approx(float(found["lower"].sel(x=4, t=5)))


def test_theta_is_fitted_in_any_family():
    n, rng = np.arange(1, 201), np.random.default_rng(0)
    up = 0.5 ** (np.log(n) ** 1.5) * rng.lognormal(0, 0.3, 200)
    data = us.from_cycles(up, resolution=1e-12)
    thetas = np.linspace(1, 2, 2001)
    fits = [stats.linregress(np.log(n) ** theta, np.log(up)) for theta in thetas]
    unexplained = np.array([1 - fit.rvalue**2 for fit in fits])
    kept = thetas[unexplained <= unexplained.min() * (1 + stats.f.ppf(0.95, 1, 197) / 197)]
    for b in ("fit_log", lambda k, theta: np.log(k) ** theta):
        found = us.estimators.geometric_process(data, b)
        assert found["theta"] == pytest.approx(thetas[unexplained.argmin()], abs=1e-3)
        assert found["estimate"] == pytest.approx(
            np.exp(fits[unexplained.argmin()].slope), rel=1e-3
        )
        np.testing.assert_allclose(
            [found["theta_lower"], found["theta_upper"]], kept[[0, -1]], atol=1e-3
        )
    law = us.estimators.geometric_law(data, "fit_log")
    assert law.b(np.array([50.0])) == pytest.approx(np.log(50) ** float(found["theta"]))

    theta = (
        us.models.Geometric(up="lognormal", b="fit_log").fit(data, "importance").posterior["theta"]
    )
    np.testing.assert_allclose(theta.quantile([0.025, 0.975]), kept[[0, -1]], atol=0.05)
    with pytest.raises(us.DataError, match="leaves θ open"):
        us.models.Geometric(b=lambda k, theta: k**theta)


def test_compare_sets_both_beside_their_estimators():
    model, params = DESIGNS["Renewal"]
    whole = model.simulate(params, 150)
    for data in (whole, us.from_cycles(whole["up"])):
        result = us.validation.compare(data, [model], replicates=0)
        for measure in ("reliability", "renewal_function"):
            curves = result.transient["estimate"].sel(measure=measure)
            np.testing.assert_allclose(
                curves.sel(method="Renewal"), curves.sel(method="auto"), atol=0.08
            )
            assert (
                result.agreement["overlap"].sel(measure=measure, model="Renewal", method="auto")
                > 0.3
            )


def test_a_curve_at_a_step_of_rounded_times_warns():
    data = Renewal(up="exponential").simulate(
        {"mean_up": 6, "mean_down": 2, "shape_down": 1}, 400, resolution=1
    )
    assert us.estimators.reliability(data, 1.5)["estimate"].item() == pytest.approx(
        np.exp(-0.25), abs=0.07
    )
    with pytest.warns(us.RecordWarning, match="half a step later"):
        us.estimators.reliability(data, 1)
    with pytest.warns(us.RecordWarning, match="half a step later"):
        us.estimators.interval_reliability(data, 1, t=1)


def test_a_simulated_curve_that_is_mostly_noise_warns():
    model = us.models.EAR1()
    fit = model.fit(model.simulate({"mean_up": 1e7, "mean_down": 2}, 100), "importance")
    with pytest.warns(us.ConvergenceWarning, match="mostly noise"):
        fit.interval_reliability(1, t=100)


def test_measures_at_the_same_times_share_their_paths_and_others_do_not():
    model, params = DESIGNS["CopulaAR"]
    record, rng = Record.of(model.simulate(params, 20)).cycles, np.random.default_rng(0)
    curves = Curves(model, columns(model.parameters(params)), record, "up", rng)

    def simulates(*asked):
        before = rng.bit_generator.state
        curves.at(*asked)
        return rng.bit_generator.state != before

    assert simulates("point_availability", T)
    assert not simulates("average_availability", T) and not simulates("renewal_function", T)
    assert simulates("renewal_function", 2 * T + 0.1)
    assert simulates("interval_reliability", np.array([1.0]), T)
