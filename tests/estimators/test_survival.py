import numpy as np
import pytest
from scipy import stats

import upstate as us
from benchmarks import coverage, processes
from upstate.estimators import interval_reliability, mtbf, mttr, reliability


def censored_sample():
    rng = np.random.default_rng(3)
    up, stop = np.round(rng.gamma(3, 2, 80)), np.round(rng.exponential(25, 80))
    return np.minimum(up, stop), up > stop


@pytest.mark.filterwarnings("ignore::upstate.SparseDataWarning")
@pytest.mark.parametrize("method", ["auto", "iid"])
def test_restricted_mean_by_hand(method):
    data = us.from_cycles([1, 2, 2, 3, 5], up_censored=[0, 0, 1, 0, 1])
    result = mtbf(data, method, restrict=5)
    assert (result["estimate"], result["se"]) == pytest.approx((3.0, 0.7071), abs=1e-4)


def test_product_limit_agrees_with_surpyval():
    import surpyval

    times, censored = censored_sample()
    data, peer = (
        us.from_cycles(times, up_censored=censored),
        surpyval.KaplanMeier.fit(times, censored * 1),
    )
    at = np.array([2.5, 6.5, 9.5])
    np.testing.assert_allclose(reliability(data, at)["estimate"], peer.sf(at))
    ours, theirs = mtbf(data, "iid", restrict=10), peer.rmst(10)
    assert ours["estimate"] == pytest.approx(theirs["rmst"])
    assert ours["se"] == pytest.approx(theirs["se"])


def test_heavy_censoring_warns():
    up = np.random.default_rng(0).exponential(10, 50)
    with pytest.warns(us.CensoringWarning, match="understated"):
        mtbf(us.from_cycles(np.minimum(up, 5), up_censored=up > 5), estimator="product_limit")


def test_means_cover_under_dependence():
    up, down = processes.ear(0.5, 0.25)(np.random.default_rng(4), (3000, 100))
    data = us.from_cycles(6 * up, 2 * down)
    assert 0.925 < coverage.covered(mtbf(data), 6) < 0.975
    assert 0.925 < coverage.covered(mttr(data), 2) < 0.975


def test_reliability_without_censoring_is_clopper_pearson():
    result = reliability(us.from_cycles([4, 1, 6, 3, 9, 2, 5]), [3.5, 10])
    for k, survivors in enumerate((4, 0)):
        expected = stats.binomtest(survivors, 7).proportion_ci()
        assert (result["lower"][k], result["upper"][k]) == pytest.approx(expected)


def test_interval_reliability_on_the_papers_design():
    x, truth = [0, 0.25, 0.5, 0.75], [0.75, 0.71939, 0.69003, 0.66187]
    up, down = processes.ear(0.5, 0.25)(np.random.default_rng(5), (1, 400_000))
    result = interval_reliability(
        us.from_cycles(6 * up[0], 2 * down[0]), x, "jackknife", block_length=200
    )
    assert np.all(np.abs(result["estimate"] - truth) < 4 * result["se"])
    assert 400_000 * result["se"][0] ** 2 == pytest.approx(
        0.1640625, rel=4 * np.sqrt(4 * 200 / 3 / 400_000)
    )
    assert all(float(c) >= 0.925 for row in coverage.interval_reliability(2000) for c in row[1:])


def test_interval_reliability_at_zero_and_far_out():
    data = us.example()
    assert interval_reliability(data, 0)["lower"] == pytest.approx(
        float(us.estimators.limiting_availability(data)["lower"])
    )
    with pytest.warns(us.SparseDataWarning):
        far = interval_reliability(data, 1e5).squeeze()
    assert far["lower"] == far["estimate"] == 0 < far["upper"] < 0.5


def test_interval_reliability_in_a_window_counts_only_moments_whose_fate_is_seen():
    data = us.truncate(us.from_cycles([6, 9], [1, 1]), 12)
    # Of the moments from 0 to 10, those from 0 to 4 and from 7 to 10 have two clear hours ahead.
    assert interval_reliability(data, 2, "iid")["estimate"] == pytest.approx(0.7)
    with pytest.raises(us.DataError, match="cannot show"):
        interval_reliability(data, 12)
