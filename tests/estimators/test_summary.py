"""The headline and the findings say only what the record supports."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import upstate as us
from benchmarks import maintenance, processes
from upstate.estimators import check_assumptions, limiting_availability, summary
from upstate.estimators.checks.findings import NOTABLE, POWER, Findings


def year_with(outages, **options):
    start = np.array([1000.0, 3000, 7000][:outages])
    log = pd.DataFrame({"start": start, "end": start + np.arange(1, outages + 1)})
    return us.read(log, window=(0, 8760), time_unit="hours", **options)


def headline(data, **options):
    found = summary.summarise(data, 0.95, **options)
    return summary.answer(found.intervals.sel({"method": "auto"}), 0.95)


def test_no_outage_leads_with_the_mtbf_bound():
    text = headline(year_with(0))
    assert text.startswith(f"MTBF is at least {365 / -np.log(0.025):.1f} days")
    assert "typical repair time" in text and "100" not in text and "downtime" not in text


@pytest.mark.filterwarnings("ignore::upstate.SparseDataWarning")
@pytest.mark.parametrize("method", ["auto", "exponential"])
def test_a_typical_repair_bounds_availability(method):
    result = limiting_availability(year_with(0), method, 0.9, typical_repair=4)
    least = 4 * float(result["lower"] / (1 - result["lower"]))
    assert stats.poisson(8760 / least).pmf(0) == pytest.approx(0.05)
    assert result["upper"] == 1 and "average 4" in result.attrs["notes"]
    unused = limiting_availability(year_with(2), method, typical_repair=4)
    assert unused.equals(limiting_availability(year_with(2), method))
    assert "not used" in unused.attrs["notes"]


def test_a_typical_repair_reaches_the_headline_and_each_system():
    assert "average 4.00 hours, availability is at least 99.832%" in headline(
        year_with(0), typical_repair=4
    )
    log = pd.DataFrame({"system": "a", "start": [10, 500], "end": [12, 501]})
    fleet = us.read(log, window=(0, 8760), roster=["a", "b"])
    systems = summary.summarise(fleet, 0.95, typical_repair=4).systems
    assert systems["lower"].sel(system="b") == pytest.approx(0.99832, abs=1e-5)


@pytest.mark.parametrize(
    "options",
    [{"typical_repair": 0}, {"typical_repair": "soon"}, {"typical_repair": 1, "method": "iid"}],
)
def test_a_typical_repair_is_checked(options):
    with pytest.raises(us.DataError, match="typical_repair"):
        limiting_availability(year_with(0), **options)


@pytest.mark.parametrize("outages", [1, 2])
def test_one_or_two_outages_state_their_assumption(outages):
    text, found = headline(year_with(outages)), summary.summarise(year_with(outages), 0.95)
    assert f"only {outages} outage" in text and "exponential" in text and "a year" not in text
    given = found.intervals["method"][found.intervals["lower"].notnull()]
    assert given.values.tolist() == ["auto", "exponential"]
    assert [type(doubt) for doubt in found.warnings] == [us.SparseDataWarning]


def test_the_headline_names_its_reading_of_a_censored_record():
    rng = np.random.default_rng(0)
    assert "present maintenance" in headline(maintenance.replaced_at_age(60).draw(rng))
    assert "had no spell been" in headline(maintenance.stopped_at_random(150).draw(rng))


def test_a_record_of_failures_alone_keeps_its_warning():
    found = summary.summarise(us.from_cycles([5, 9, 2, 7]), 0.95)
    assert [type(doubt) for doubt in found.warnings] == [us.SparseDataWarning]


@pytest.mark.parametrize(
    ("n", "systems", "status"),
    [
        (2, 1, "undetermined"),
        (20, 1, "undetermined"),
        (300, 1, "not_found"),
        (120, 60, "undetermined"),
    ],
)
def test_nothing_is_called_absent_without_power(n, systems, status):
    up, down = np.random.default_rng(1).exponential(size=(2, n))
    data = us.from_cycles(up, down, system=np.arange(n) * systems // n)
    found = summary.summarise(data, 0.95)
    assert found.findings.trend.status == found.findings.dependence.status == status
    said = summary.findings(found.checks, n)
    assert said == found.findings.sentences()
    assert ("no clear trend" in " ".join(said)) == (status == "not_found")


def test_what_is_found_has_a_direction_and_goes_into_json():
    up, down = np.random.default_rng(2).exponential(size=(2, 100))
    found = summary.summarise(us.from_cycles(up * 0.96 ** np.arange(100), down), 0.95).findings
    trend = json.loads(json.dumps(found.to_dict(), allow_nan=False))["trend"]
    assert (trend["status"], trend["directions"]) == ("found", ["up times are getting shorter"])
    assert "up times are getting shorter" in found.sentences()[0]


def test_checks_saved_without_se_still_give_findings():
    checks = check_assumptions(us.from_cycles(*np.random.default_rng(1).exponential(size=(2, 300))))
    assert Findings.of(checks.drop_vars("se"), 300).trend.status == "not_found"


def test_the_shortest_record_with_power_has_that_power():
    rng, replicates = np.random.default_rng(3), 1000

    def status(n):
        checks = check_assumptions(us.from_cycles(*rng.exponential(size=(2, n))))
        return Findings.of(checks, n).dependence.status

    n = next(n for n in range(20, 200, 2) if status(n) == "not_found")
    cross = 2 * np.sin(np.pi * NOTABLE / 6)  # the Gaussian correlation with that rank correlation
    draw = processes.copula(processes.weibull(1), processes.weibull(1), 0, cross)
    found = check_assumptions(us.from_cycles(*draw(rng, (replicates, n))))["up_down_dependence"]
    assert POWER - 3 * np.sqrt(POWER * (1 - POWER) / replicates) < found.mean() < 0.95
