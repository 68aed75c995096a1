import numpy as np
import pandas as pd
import pytest
from scipy import stats

import upstate as us
from benchmarks import fleet_checks
from benchmarks.coverage import covered
from benchmarks.fleets import Design
from upstate.estimators import mean_cumulative_failures


def test_estimate_and_variance_match_their_definitions():
    rng = np.random.default_rng(0)
    up = rng.exponential(size=(12, 6)) * rng.lognormal(size=(12, 1))
    stopped = np.arange(72) % 6 == 5
    data = us.from_cycles(up.ravel(), up_censored=stopped, system=np.arange(12).repeat(6))
    times, ends = up.cumsum(axis=1)[:, :5], up.sum(axis=1)
    t = np.sort(ends)[[6, 2]] - 0.01
    result = mean_cumulative_failures(data, t)
    for k, limit in enumerate(t):
        mean, left = 0, np.zeros(12)
        for system, j in np.argwhere(times <= limit):
            watched = ends >= times[system, j]
            mean += 1 / watched.sum()
            left += watched * ((np.arange(12) == system) - 1 / watched.sum()) / watched.sum()
        assert result["estimate"][k] == pytest.approx(mean)
        assert result["se"][k] == pytest.approx(np.sqrt(left @ left * 12 / 11))


def test_a_lone_failure_has_the_exact_poisson_limits():
    data = us.read(pd.DataFrame({"start": [130], "end": [131]}), window=(100, 200))
    result = mean_cumulative_failures(data, [10, 50])
    assert result["estimate"].values.tolist() == [0, 1] and result.attrs["start"] == 100
    np.testing.assert_allclose(stats.poisson(result["upper"]).cdf([0, 1]), 0.025)
    assert stats.poisson(result["lower"].values[1]).sf(0) == pytest.approx(0.025)


@pytest.mark.parametrize(
    "design",
    [
        Design(1, 20),
        Design(1, 60, shape=0.6, repair=0.1),
        Design(4, 10),
        Design(60, rate_spread=0.7, repair=1),
    ],
)
def test_coverage(design):
    t = np.array([1000, 8000])
    result = mean_cumulative_failures(fleet_checks.records(design, 200, seed=1), t)
    truth = design.rate * design.availability * t / 8760
    assert covered(result, truth).min() >= 1 - stats.binom.isf(1e-3, 200, 0.05) / 200


def test_the_unit_and_the_order_of_systems_change_nothing():
    up = np.random.default_rng(2).exponential(size=(5, 8))
    one, two = (
        mean_cumulative_failures(us.from_cycles(times.ravel(), system=np.arange(5).repeat(8)))
        for times in (up, 60 * up[::-1])
    )
    np.testing.assert_allclose(one.to_dataarray(), two.to_array())
    assert one["estimate"][0] == 0 and one["t"][-1] == pytest.approx(up.sum(axis=1).max())


def test_nothing_is_said_of_times_past_the_record():
    with pytest.warns(us.SparseDataWarning, match="watched"):
        result = mean_cumulative_failures(us.from_cycles([3, 1, 4]), [8, 9])
    np.testing.assert_array_equal(result["estimate"], [3, np.nan])
