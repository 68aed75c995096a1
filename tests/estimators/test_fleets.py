"""The checks and the default interval on fleets whose systems share a clock."""

import json
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import upstate as us
from benchmarks import fleet_checks
from benchmarks.coverage import covered, widths
from benchmarks.fleets import Design
from upstate.data.record import Record
from upstate.estimators import check_assumptions, limiting_availability, mtbf, summary
from upstate.estimators.checks import sums, together
from upstate.estimators.checks.findings import Findings
from upstate.estimators.shared.failure_times import FailureTimes

quiet = pytest.mark.filterwarnings("ignore::upstate.DependenceWarning")


def log(system, start, length=0.5, unit=1, **options):
    frame = pd.DataFrame({"system": system, "start": start * unit, "end": (start + length) * unit})
    return us.read(frame, window=(0, 8760 * unit), **options)


def at_most(rate, count):
    """A count that a verdict with this rate exceeds once in a thousand seeds."""
    return stats.binom.isf(1e-3, count, rate)


@pytest.mark.parametrize(
    ("design", "true"),
    [
        (Design(rate=1, rise=4), {"trend"}),
        (Design(rate=4, rise=0.25), {"trend"}),
        (Design(rate_spread=1, staggered=True), {"differences"}),
        (Design(repair_spread=0.8), {"differences"}),
        (Design(common=0.3, hit=0.05, jitter=0.5, one_repair=False), {"common_outages"}),
        (Design(50, 30, common=0.3), {"common_outages"}),
        (Design(shape=0.5), set()),
        (Design(shape=3), set()),
        (Design(burst=2), set()),
        (Design(rate=10, repair=48, step=24), set()),
    ],
)
def test_each_verdict_finds_its_own_fault_and_no_other(design, true):
    found = check_assumptions(fleet_checks.records(design, 40, seed=1))
    for verdict in fleet_checks.VERDICTS:
        wrong = found[verdict] != (verdict in true)
        assert wrong.sum() <= at_most(0.03 if verdict in true else 0.01, 40), verdict


def test_wear_from_a_fresh_start_is_no_trend():
    rng = np.random.default_rng(2)
    up = 3000 * rng.weibull(3, (40, 100, 60)) * rng.lognormal(0, 0.5, (40, 100, 1))
    whole = us.from_cycles(up.reshape(40, -1), system=np.arange(100).repeat(60))
    found = check_assumptions(us.truncate(whole, 8760))
    assert found["trend"].sum() <= at_most(0.03, 40)


def test_systems_that_never_failed_count():
    rng = np.random.default_rng(3)
    failures = rng.integers(20, size=120), rng.uniform(0, 8760, 120)
    assert not check_assumptions(log(*failures))["differences"]
    assert check_assumptions(log(*failures, fleet_size=100))["differences"]


def test_a_table_of_durations_shows_differences_and_has_no_calendar():
    rng = np.random.default_rng(4)
    up, down = rng.exponential(size=(2, 600))
    up *= rng.lognormal(size=30).repeat(20)
    found = summary.summarise(us.from_cycles(up, down, system=np.arange(30).repeat(20)), 0.95)
    assert found.findings.differences.directions == ("some fail more often than others",)
    assert found.findings.common_outages.status == "undetermined"
    assert "no clock" in found.intervals["note"].values[0]


def test_the_calendar_statistic_is_laplaces():
    start = np.arange(1, 31) ** 1.5 * 50
    found = check_assumptions(log(np.arange(30) % 7, start)).sel(check="trend_up_calendar")
    assert found["statistic"] == pytest.approx((start.mean() - 4380) / stats.uniform(0, 8760).std())


def test_the_cumulants_of_pairs_are_those_over_all_placings():
    placings = product(range(4), repeat=6)
    pairs = [sum(a == b for a, b in combinations(cells, 2)) for cells in placings]
    found = together.pair_cumulants(np.array([6]), np.array([1 / 4]))
    assert found == pytest.approx((np.mean(pairs), *stats.moment(pairs, [2, 3])))
    assert sums.upper_tail(3, 1.2) == pytest.approx(stats.pearson3(1.2).sf(3))


def test_time_watched_in_each_period_is_what_a_count_of_hours_gives():
    rows = [("a", 0, 30, "up"), ("a", 30, 34, "down"), ("a", 34, 50, "up"), ("a", 71, 96, "up")]
    rows += [("b", 13, 61, "up"), ("b", 61, 62, "down"), ("b", 62, 90, "up")]
    data = us.read(pd.DataFrame(rows, columns=["system", "start", "end", "state"]), resolution=1)
    times = FailureTimes.of(Record.of(data).cycles)
    counts, time = times.by_period(times.failed, 8)
    hours = np.zeros((2, 96))
    for name, start, end, _ in rows:
        hours["ab".index(name), start:end] = 1
    np.testing.assert_allclose(time, hours.reshape(2, 8, 12).sum(axis=-1))
    assert np.argwhere(counts).tolist() == [[0, 2], [1, 5]]


@pytest.mark.parametrize("others", [0, 600, 20_000])
@pytest.mark.parametrize("estimator", [limiting_availability, mtbf])
def test_twenty_identical_starts_raise_a_warning(others, estimator):
    rng = np.random.default_rng(5)
    system, start = rng.integers(20, 500, size=others), rng.uniform(0, 8760, others)
    if others:
        assert "together" not in estimator(log(system, start)).attrs["notes"]
    data = log(np.r_[:20, system], np.r_[[1000.0] * 20, start], rng.uniform(0.1, 1, others + 20))
    with pytest.warns(us.DependenceWarning, match="together"):
        assert "together" in estimator(data).attrs["notes"]


@pytest.mark.parametrize("count", [1500, 8000])
def test_starts_kept_to_the_day_are_not_together(count):
    rng = np.random.default_rng(6)
    days = rng.integers(365, size=count) * 24.0
    data = log(rng.integers(300, size=count), days, rng.integers(1, 50, count) / 10)
    assert not check_assumptions(data)["common_outages"]
    assert "together" not in limiting_availability(data).attrs["notes"]


@quiet
@pytest.mark.parametrize(
    "design",
    [Design(20, 40, common=0.3), Design(60, common=0.3, hit=0.1), Design(40, 6, levels=12)],
)
def test_the_default_covers_under_a_common_cause(design):
    data = fleet_checks.records(design, 150, seed=7)
    least = 1 - at_most(0.05, 150) / 150
    assert covered(limiting_availability(data), design.availability) >= least
    assert covered(mtbf(data), design.mtbf) >= least
    assert covered(mtbf(fleet_checks.apart(data)), design.mtbf) < least


@quiet
def test_the_standard_error_is_a_compound_poisson_sums():
    design = Design(50, 100, repair=1, common=0.5, hit=0.2)
    result = mtbf(fleet_checks.records(design, 20, seed=8))
    hits = stats.binom(50, 0.2)
    variance = 50 * 100 * 0.5 * (1 + hits.moment(2) / hits.mean())
    expected = design.mtbf * np.sqrt(variance) / (50 * 100)
    assert result["se"].median() == pytest.approx(expected, rel=0.25)


@quiet
def test_an_independent_fleets_interval_grows_little():
    data = fleet_checks.records(Design(50), 200, seed=9)
    new, old = (widths(limiting_availability(d)) for d in (data, fleet_checks.apart(data)))
    assert np.median(new / old) < 1.01 and np.mean(new / old) < 1.15


@quiet
def test_a_windowed_batch_needs_no_start_and_is_each_record_alone():
    design, rng = Design(20, 20, common=0.3, hit=0.5), np.random.default_rng(10)
    batch = fleet_checks.records(design, 3, seed=10).drop_vars("start")
    result, checks = limiting_availability(batch), check_assumptions(batch)
    for row in range(3):
        alone = design.draw(rng)
        xr.testing.assert_allclose(
            result.isel(replicate=row, drop=True), limiting_availability(alone)
        )
        np.testing.assert_allclose(
            checks["p_value"][row, 14:], check_assumptions(alone)["p_value"][14:], atol=1e-6
        )


@quiet
def test_the_unit_and_the_systems_names_and_order_change_nothing():
    rng = np.random.default_rng(11)
    system = rng.integers(40, size=400)
    start = np.r_[rng.uniform(0, 8700, 300), rng.uniform(0, 8700, 10).repeat(10)].round(2)
    length, order = rng.uniform(1, 9, 400).round(2), rng.permutation(400)
    names = np.array([f"unit {k}" for k in rng.permutation(40)])
    one = log(system, start, length)
    two = log(names[system][order], start[order], length[order], unit=60)
    for function in (limiting_availability, check_assumptions):
        xr.testing.assert_allclose(function(one), function(two), rtol=1e-6)


def test_findings_of_a_fleet_have_words_and_survive_old_checks():
    data = Design(rate=4, rise=3, rate_spread=1, common=0.2, hit=0.05).draw(
        np.random.default_rng(12)
    )
    found = summary.summarise(data, 0.95)
    plain = json.loads(json.dumps(found.findings.to_dict(), allow_nan=False))
    assert {plain[name]["status"] for name in fleet_checks.VERDICTS} == {"found"}
    said = " ".join(found.findings.sentences())
    assert "more frequent" in said and "systems differ" in said and "start together" in said
    old = found.checks.isel(check=slice(14)).drop_vars(["se", "differences", "common_outages"])
    assert Findings.of(old, 500).differences is Findings.of(old, 500).common_outages is None
    assert summary.summarise(us.example(), 0.95).findings.differences is None


@pytest.mark.parametrize(("systems", "status"), [(5, "undetermined"), (200, "not_found")])
def test_systems_are_called_alike_only_with_power(systems, status):
    data = Design(systems).draw(np.random.default_rng(13))
    assert summary.summarise(data, 0.95).findings.differences.status == status
