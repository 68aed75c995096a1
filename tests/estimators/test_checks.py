from itertools import permutations

import numpy as np
import pytest
from scipy import stats

import upstate as us
from benchmarks import processes
from upstate.estimators import check_assumptions


def test_statistics_match_their_definitions():
    up, down = np.random.default_rng(0).gamma(2, size=(2, 40))
    found = check_assumptions(us.from_cycles(up, down))["statistic"]
    clock = np.cumsum(up)
    laplace = (clock[:-1].mean() - clock[-1] / 2) / (clock[-1] / np.sqrt(12 * 39))
    assert found.sel(check="laplace") == pytest.approx(laplace)
    assert found.sel(check="lewis_robinson") == pytest.approx(laplace / stats.variation(up, ddof=1))
    assert found.sel(check="up_down") == pytest.approx(stats.pearsonr(up, down)[0])
    assert found.sel(check="down_up_rank") == pytest.approx(stats.spearmanr(up[1:], down[:-1])[0])
    assert found.sel(check="trend_down_rank") == pytest.approx(
        stats.spearmanr(down, np.arange(40))[0]
    )


def test_serial_z_has_mean_0_and_variance_1_over_all_orders():
    result = check_assumptions(us.from_cycles(list(permutations([1, 2, 4, 7, 11, 30])))).sel(
        check="serial_up"
    )
    scores = (result["statistic"] - result["statistic"].mean()) / result["statistic"].std()
    np.testing.assert_allclose(result["p_value"], 2 * stats.norm.sf(np.abs(scores)))


@pytest.mark.slow
def test_independent_fleets_are_seldom_flagged_however_their_systems_differ():
    rng = np.random.default_rng(1)
    up, down = rng.lognormal(0, 1.5, (2, 2000, 120)) * np.repeat(rng.lognormal(size=12), 10)
    result = check_assumptions(us.from_cycles(up, down, system=np.arange(12).repeat(10)))
    for verdict in ("trend", "serial_dependence", "up_down_dependence"):
        assert result[verdict].mean() < 0.01 + 4 * np.sqrt(0.01 / 2000)


def test_dependence_is_found_and_not_called_trend():
    draw = processes.copula(processes.weibull(1), processes.lognormal(1), 0.6, 0.5)
    up, down = draw(np.random.default_rng(2), (500, 200))
    result = check_assumptions(us.from_cycles(up, down))
    assert result["serial_dependence"].all() and result["up_down_dependence"].mean() > 0.9
    assert result["trend"].mean() < 0.04


def test_trend_is_found():
    up = np.random.default_rng(3).exponential(size=(200, 100)) * 0.97 ** np.arange(100)
    assert check_assumptions(us.from_cycles(up))["trend"].mean() > 0.95
