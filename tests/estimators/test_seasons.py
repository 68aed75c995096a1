import numpy as np
import pytest
from scipy import stats

import upstate as us
from benchmarks.calendar_logs import YEAR, dates, in_summer, outages, record

RATES = {
    "steady": lambda t: 1 / 150,
    "declining": lambda t: 2 ** (t / YEAR) / 400,
    "one bad summer": lambda t: np.where(abs(t - 1.55 * YEAR) < 1100, 1 / 20, 1 / 200),
}


def checked(rate, rng, span=3 * YEAR):
    return us.estimators.check_assumptions(record(outages(rate, span, rng), span))


@pytest.mark.parametrize("name", RATES)
def test_no_season_is_found_where_there_is_none(name):
    rng = np.random.default_rng(0)
    found = sum(bool(checked(RATES[name], rng)["season"]) for _ in range(30))
    assert found <= stats.binom.isf(0.001, 30, 0.01)


@pytest.mark.slow
def test_a_season_of_the_year_is_told_in_the_checks_and_the_verdict():
    data = record(outages(in_summer(1 / 48, 1 / 480), 4 * YEAR, np.random.default_rng(0)), 4 * YEAR)
    result = us.validation.compare(data, ["Renewal"], replicates=0)
    p_value = result.checks["p_value"]
    assert p_value.sel(check="season_year") < 0.005 < p_value.sel(check="season_week")
    assert result.checks["season"] and result.findings["season"]["status"] == "found"
    for topic in ("record", "forecast"):
        most = result.verdict[topic].partition("times as often in ")[2].split()[0]
        assert most in ("June", "July", "August")


def test_a_season_of_the_week_needs_only_weeks():
    def rate(hours):
        return np.where(dates(hours).day_name() == "Tuesday", 1 / 4, 1 / 40)

    checks = checked(rate, np.random.default_rng(0), YEAR / 4)
    assert "as often on Tuesdays" in checks.attrs["season"]
    assert "season_year" not in checks["check"]


def test_a_record_with_no_dates_is_not_tested():
    data = us.from_cycles(*np.random.default_rng(0).exponential(20, (2, 200)), time_unit="hours")
    assert "season" not in us.estimators.check_assumptions(data)
