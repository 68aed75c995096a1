import warnings

import numpy as np
import pytest
from scipy import special, stats

import upstate as us
from benchmarks import processes
from upstate.estimators import limiting_availability
from upstate.estimators.limiting import METHODS
from upstate.estimators.shared import variance


def record(n=60, replicates=1, seed=0):
    up, down = processes.ear(0.5, 0.25)(np.random.default_rng(seed), (replicates, n))
    return (6 * up[0], 2 * down[0]) if replicates == 1 else (6 * up, 2 * down)


def coverage(result, truth):
    return float(((result["lower"] <= truth) & (truth <= result["upper"])).mean())


def error(p, replicates):
    return np.sqrt(p * (1 - p) / replicates)


def test_jackknife_is_the_papers_formula():
    up, down = record()
    blocks = [np.convolve(series, np.ones(4) / 4, "valid") for series in (up, down)]
    slopes = np.array([down.mean(), -up.mean()]) / (up.mean() + down.mean()) ** 2
    tau2 = slopes @ (4 * np.cov(blocks, bias=True)) @ slopes
    result = limiting_availability(us.from_cycles(up, down), "jackknife")
    assert result["se"] == pytest.approx(np.sqrt(tau2 / 60))


@pytest.mark.slow
def test_long_run_variances_agree_with_arch_and_statsmodels():
    from arch.covariance.kernel import Bartlett
    from statsmodels.api import OLS

    up, down = record(20_000)
    data, share = us.from_cycles(up, down), up.sum() / (up + down).sum()
    influence = (up - share * (up + down)) / (up + down).mean()
    blocks = limiting_availability(data, "jackknife", block_length=20)["se"] ** 2 * len(up)
    # The two differ only in the first and last 20 cycles.
    assert blocks == pytest.approx(
        np.squeeze(Bartlett(influence, bandwidth=19).cov.long_run), rel=0.005
    )
    plain = OLS(influence, np.ones(len(up))).fit(cov_type="HC0").bse[0]
    assert limiting_availability(data, "iid")["se"] == pytest.approx(plain)
    auto = limiting_availability(data)["se"] ** 2 * len(up)
    assert auto == pytest.approx(0.1640625, rel=4 * np.sqrt(2 / 294))


def test_cosine_coefficients_of_a_long_series_match_their_definition():
    n = 300_000
    series = np.random.default_rng(0).standard_normal(n)
    series -= series.mean()
    found = variance._cosine_coefficients(series, 50)
    exact = [
        np.sqrt(2 / n) * series @ np.cos(np.pi * j * (np.arange(n) + 0.5) / n) for j in (1, 25, 50)
    ]
    np.testing.assert_allclose(found[[0, 24, 49]], exact, atol=0.05)


def test_exponential_interval_is_exact():
    up, down = record(7)
    result = limiting_availability(us.from_cycles(up, down), "exponential", 0.9)
    odds = up.sum() / down.sum() / stats.f(14, 14).ppf([0.95, 0.05])
    np.testing.assert_allclose([result["lower"], result["upper"]], odds / (1 + odds))


@pytest.mark.parametrize(
    ("n", "jackknife", "iid"), [(25, 0.80, 0.74), (75, 0.87, 0.78), (150, 0.90, 0.79)]
)
def test_the_papers_intervals_undercover_as_found_before(n, jackknife, iid):
    data = us.from_cycles(*record(n, 4000))
    for method, expected in (("jackknife", jackknife), ("iid", iid)):
        found = coverage(limiting_availability(data, method), 0.75)
        assert found == pytest.approx(expected, abs=0.005 + 3.5 * error(expected, 4000))


@pytest.mark.parametrize("name", processes.REFERENCE)
@pytest.mark.parametrize("n", [75, 150])
def test_default_interval_covers(name, n):
    draw, truth = processes.REFERENCE[name]
    up, down = draw(np.random.default_rng(n), (4000, n))
    result = limiting_availability(us.from_cycles(truth * up, (1 - truth) * down))
    assert 0.925 <= coverage(result, truth) <= 0.975
    ends = special.logit(result[["estimate", "lower", "upper"]].to_dataarray().values)
    width = np.median(ends[2] - ends[1]) / np.ptp(np.quantile(ends[0], [0.025, 0.975]))
    assert width <= 1.3


def test_default_interval_covers_under_censoring_and_fixed_periods():
    rng = np.random.default_rng(1)
    up, down, stop = (
        rng.gamma(3, 2, (2000, 150)),
        rng.exponential(2, (2000, 150)),
        rng.exponential(20, (2000, 150)),
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", us.CensoringWarning)
        censored = limiting_availability(us.from_cycles(np.minimum(up, stop), down, up > stop))
    assert 0.925 < coverage(censored, 0.75) < 0.975
    watched = us.truncate(us.from_cycles(up, down), 500)
    for estimator in ("time", "cycles"):
        assert 0.925 < coverage(limiting_availability(watched, estimator=estimator), 0.75) < 0.975


def test_only_the_default_allows_for_differences_between_systems():
    rng = np.random.default_rng(2)
    own = rng.lognormal(-0.125, 0.5, (2000, 12)).repeat(30, axis=1)
    data = us.from_cycles(
        rng.exponential(9, own.shape), rng.exponential(own), system=np.arange(12).repeat(30)
    )
    assert 0.925 < coverage(limiting_availability(data), 0.9) < 0.975
    assert coverage(limiting_availability(data, "iid"), 0.9) < 0.8


def test_by_system_is_each_system_alone():
    up, down = record(70)
    system = np.repeat(["x", "b", "m"], [20, 30, 20])
    result = limiting_availability(us.from_cycles(up, down, system=system), by_system=True)
    for name in "xbm":
        alone = limiting_availability(us.from_cycles(up[system == name], down[system == name]))
        assert result["lower"].sel(system=name) == pytest.approx(float(alone["lower"]))


def test_no_block_crosses_between_systems():
    up, down = record(60)
    swap, system = np.r_[30:60, 0:30], np.repeat([0, 1], 30)
    for method in ("jackknife", "auto", "bear"):
        one, two = (
            limiting_availability(us.from_cycles(up[i], down[i], system=system), method)
            for i in (slice(None), swap)
        )
        assert one["se"] == pytest.approx(float(two["se"]))


def test_model_based_intervals_have_the_corrected_variances():
    shocks = us.models.MarshallOlkin().simulate(
        {"lambda1": 0.1, "lambda2": 0.4, "lambda3": 0.08}, 500, 2000
    )
    params = {
        "mean_up": 1,
        "mean_down": 1,
        "beta_up": 0.5,
        "beta_down": 0.5,
        "p11": 0.25,
        "rho": 0.5,
    }
    carried = us.models.BEAR1().simulate(params, 500, 2000)
    for data, method, expected in ((shocks, "marshall_olkin", 0.06783), (carried, "bear", 0.3125)):
        result = limiting_availability(data, method)
        assert 500 * (result["se"] ** 2).mean() == pytest.approx(expected, rel=0.03)
        assert 500 * result["estimate"].var() == pytest.approx(expected, rel=4 * np.sqrt(2 / 2000))
    for method in ("auto", "bear"):
        inflation = us.estimators.variance_inflation(carried, method)
        assert inflation["estimate"].mean() == pytest.approx(3, rel=0.07)
        assert coverage(inflation, 3) > 0.88


@pytest.mark.parametrize("method", METHODS)
def test_unit_and_batch_change_nothing(method):
    up, down = record(40, 3)
    batch = limiting_availability(us.from_cycles(up, down), method).isel(replicate=1, drop=True)
    for unit in (1e-6, 1, 1e9):
        alone = limiting_availability(us.from_cycles(unit * up[1], unit * down[1]), method)
        np.testing.assert_allclose(alone.to_dataarray(), batch.to_array(), rtol=1e-9)


@pytest.mark.parametrize(
    ("up", "down"),
    [
        ([1000, 1, 5], [1, 2, 1]),
        ([3, 4, 5], [0, 1, 2]),
        ([10] * 30, [1] * 30),
        ([5, 7, 4], [0, 0, 0]),
        ([0, 0], [1, 2]),
    ],
)
def test_awkward_records_get_an_honest_interval(up, down):
    with pytest.warns(us.SparseDataWarning):
        result = limiting_availability(us.from_cycles(up, down))
    assert 0 <= result["lower"] <= result["estimate"] <= result["upper"] <= 1
    assert result["upper"] - result["lower"] > 0.01


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (([1], [1]), {}, "Too few cycles"),
        (([0, 0], [0, 0]), {}, "zero"),
        (([1, 2], [1, 2]), {"level": 95}, "level"),
        (([1, 2], [1, 2]), {"method": "wald"}, "auto, jackknife"),
        (([1, 2], [1, 3]), {"method": "jackknife", "block_length": 2}, "block_length"),
        (([1, 2, 3], [1, 3, 1], [1, 0, 0]), {"method": "bear"}, "censored"),
    ],
)
def test_refusals(arguments, options, message):
    with pytest.raises(us.DataError, match=message):
        limiting_availability(us.from_cycles(*arguments), **options)


def test_marshall_olkin_mle_on_the_football_data(public):
    data = us.read(public / "uefa.csv", up="x1_first_kick_goal_min", down="x2_first_home_goal_min")
    np.testing.assert_allclose(
        us.estimators.marshall_olkin(data)["estimate"], [0.007226, 0.016351, 0.017677], atol=1e-6
    )


def test_marshall_olkin_measures_cover():
    rates = {"lambda1": 0.1, "lambda2": 0.4, "lambda3": 0.08}
    law, data = (
        us.renewal.MarshallOlkinLaw(**rates),
        us.models.MarshallOlkin().simulate(rates, 200, 1000),
    )
    for result, truth in (
        (us.estimators.marshall_olkin(data), np.array(list(rates.values()))),
        (us.estimators.mtbf(data, "marshall_olkin"), law.mtbf()),
        (us.estimators.reliability(data, [2], "marshall_olkin"), law.reliability(2)),
        (us.estimators.point_availability(data, [2], "marshall_olkin"), law.point_availability(2)),
    ):
        assert coverage(result, truth) == pytest.approx(0.95, abs=4 * error(0.95, 1000))
