import numpy as np
import pytest
from scipy import stats

import upstate as us
from benchmarks import coverage
from upstate.estimators import average_availability, point_availability, renewal_function

pytestmark = pytest.mark.filterwarnings("ignore::upstate.SparseDataWarning")
MEASURES = (point_availability, average_availability, renewal_function)


def record(n=60, seed=0):
    rng = np.random.default_rng(seed)
    return rng.gamma(3, 2, n), rng.exponential(2, n)


@pytest.mark.parametrize("start", ["up", "down"])
@pytest.mark.parametrize("rounded", [False, True])
def test_plug_in_matches_resampled_paths(start, rounded):
    up, down = np.ceil(record()) if rounded else record()
    rng, paths, t = np.random.default_rng(1), 200_000, 7.0
    x, y = rng.choice(up, (paths, 8)), rng.choice(down, (paths, 8))
    x[:, 0] *= start == "up"
    ends = np.cumsum(x + y, axis=1)
    data, tolerance = us.from_cycles(up, down), 4 * 0.5 / np.sqrt(paths)
    is_up = ~np.any((ends - y <= t) & (t < ends), axis=1)
    assert point_availability(data, t, start=start)["estimate"] == pytest.approx(
        is_up.mean(), abs=tolerance
    )
    share = 1 - np.clip(t - ends + y, 0, y).sum(axis=1).mean() / t
    assert average_availability(data, t, start=start)["estimate"] == pytest.approx(
        share, abs=tolerance / 2
    )
    if start == "up":
        assert renewal_function(data, t)["estimate"] == pytest.approx(
            np.sum(ends <= t) / paths, abs=2 * tolerance
        )


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("censor", [False, True])
@pytest.mark.filterwarnings("ignore::upstate.UpstateWarning")
def test_standard_error_matches_a_numerical_influence_function(measure, censor):
    up, down = record(30)
    flags = censor & (np.arange(30) % 5 == 0) & (up < up.max())
    # Thirty copies of the record, and then each cycle once more: a small change in its weight.
    rows = np.column_stack([np.tile(np.arange(30), (30, 30)), np.arange(30)])
    nudged = measure(us.from_cycles(up[rows], down[rows], flags[rows]), 7.5, "paper")["estimate"]
    result = measure(us.from_cycles(up, down, flags), 7.5, "paper")
    influence = (nudged - result["estimate"]) * 901 / 30
    assert result["se"] == pytest.approx(float(np.sqrt(np.sum(influence**2))), rel=0.01)


def test_the_printed_variance_is_too_small():
    """The paper's Table 1 prints a standard error of 0.00346 here, beside a spread of 0.0242."""
    rng = np.random.default_rng(2)
    data = us.from_cycles(rng.gamma(3, 2, (1000, 75)), rng.exponential(2, (1000, 75)))
    result = average_availability(data, 2.5, "paper")
    spread = float(result["estimate"].std())
    assert result["se"].mean() == pytest.approx(spread, rel=0.1)
    assert spread > 2 * 0.00346


@pytest.mark.filterwarnings("ignore::upstate.UpstateWarning")
@pytest.mark.slow
def test_default_intervals_cover_in_every_scheme():
    replicates = 400
    least = 0.95 - 3.5 * np.sqrt(0.95 * 0.05 / replicates)
    for name, data, law in coverage.designs(replicates):
        if name.endswith(("75", "500")):
            for measure in MEASURES[:2]:
                truth = getattr(law, measure.__name__)([2.5, 7.5])
                assert coverage.covered(measure(data, [2.5, 7.5]), truth).min() > least, name


@pytest.mark.parametrize("measure", MEASURES)
def test_unit_changes_nothing(measure):
    up, down = record()
    one, two = (
        measure(us.from_cycles(k * up, k * down), k * np.array([0, 3, 50])) for k in (1, 1e7)
    )
    np.testing.assert_allclose(one.to_dataarray(), two.to_array(), atol=1e-7)


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("cycles", [record(), ([10.0] * 20, [1.0] * 20), ([3, 4, 5], [0, 1, 2])])
def test_intervals_have_width_and_stay_in_range(measure, cycles):
    result = measure(us.from_cycles(*cycles), [1e-3, 5, 10.5, 200])
    assert np.all((result["lower"] <= result["estimate"]) & (result["estimate"] <= result["upper"]))
    assert np.all((result["lower"] >= 0) & (result["upper"] > result["lower"]))
    assert measure is renewal_function or np.all(result["upper"] <= 1)


def test_dependence_and_trend_warn():
    with pytest.warns(us.DependenceWarning):
        average_availability(us.example(), 100)
    up, down = record(100)
    with pytest.warns(us.UpstateWarning) as caught:
        point_availability(us.from_cycles(up * 0.97 ** np.arange(100), down), 3)
    assert us.TrendWarning in {warning.category for warning in caught}


def test_failures_alone_have_a_renewal_function():
    up = stats.expon().rvs(5000, np.random.default_rng(0))
    result = renewal_function(us.from_cycles(up), 3)
    assert result["estimate"] == pytest.approx(3, abs=4 * float(result["se"][0]))
