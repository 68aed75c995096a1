import numpy as np
import pandas as pd
import pytest
from scipy import stats

import upstate as us
from upstate.estimators import breakdown
from upstate.estimators.breakdowns import incidents, limits, standouts

sparse = pytest.mark.filterwarnings("ignore::upstate.SparseDataWarning")


def log(rows, columns=("start", "end"), **options):
    return us.read(pd.DataFrame(rows, columns=list(columns)), **options)


def steady(seed, n, **options):
    rng = np.random.default_rng(seed)
    return us.from_cycles(rng.exponential(99, n), rng.exponential(1, n), **options)


def test_github_by_year(public):
    found = breakdown(us.read(public / "github-incidents.csv"), "year")
    years = found["estimate"].sel(group=["2023", "2024", "2025"])
    np.testing.assert_allclose(years, [0.966670, 0.974702, 0.888855], atol=5e-7)


def test_lanl_by_cause(public):
    window = ("2003-09-01", "2005-09-01")
    data = us.read(public / "lanl-fleet.csv", window=window, fleet_size=512, keep=["cause"])
    found = breakdown(data, "cause")
    assert found["group"].values[[0, 1, -1]].tolist() == ["Hardware", "Software", "Network"]
    hours = [1017.1, 448.6, 53.8, 18.3, 9.8, 4.3]
    np.testing.assert_allclose(found["downtime"], hours, atol=0.051)
    assert found["outages"].sum() == 758
    assert ((found["lower"] < found["estimate"]) & (found["estimate"] < found["upper"])).all()


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/Havana", "Australia/Lord_Howe"])
@pytest.mark.parametrize(
    ("by", "pattern"), [("day", "%Y-%m-%d"), ("week", "%G-W%V"), ("month", "%Y-%m")]
)
def test_a_fleets_periods_agree_with_counting_half_hours(zone, by, pattern):
    grid = pd.date_range("2024-02-20", "2025-01-10", freq="30min", tz="UTC")
    rng, rows = np.random.default_rng(1), []
    down = np.zeros((3, len(grid) - 1), bool)
    for system, first, length in rng.integers((0, 0, 1), (2, len(grid) - 400, 400), (60, 3)):
        down[system, first : first + length] = True
        rows.append((system, grid[first], grid[first + length]))
    watched = np.ones(len(grid) - 1, bool)
    watched[4000:7500] = False
    options = {"window": (grid[0], grid[-1]), "unmonitored": [(grid[4000], grid[7500])]}
    data = log(rows, ("system", "start", "end"), fleet_size=3, **options)
    found = breakdown(data.assign_attrs(timezone=zone), by)

    down &= watched
    began = np.diff(down.astype(int), prepend=0) > 0
    table = pd.DataFrame({"downtime": down.sum(0) / 2, "outages": began.sum(0), "observed": 1.5})
    local = pd.Series(grid[:-1].tz_convert(zone).date)
    labels = local.map({day: day.strftime(pattern) for day in local.unique()})
    expected = table[watched].groupby(labels[watched]).sum()
    assert found["group"].values.tolist() == expected.index.tolist()
    for name in expected:
        np.testing.assert_allclose(found[name], expected[name], atol=1e-7)
    assert ((found["lower"] <= found["estimate"]) & (found["estimate"] <= found["upper"])).all()
    assert (found["lower"] < found["upper"]).all()


@sparse
def test_an_outage_is_split_at_the_edges_and_uses_each_budget():
    rows = [("2024-01-31 18:00", "2024-03-01 06:00"), ("2024-04-01 00:00", "2024-04-01 01:00")]
    found = breakdown(log(rows, window=("2024-01-01", "2024-06-01")), target=0.99)
    np.testing.assert_allclose(found["downtime"], [6, 29 * 24, 6, 1, 0])
    assert found["outages"].values.tolist() == [1, 0, 0, 1, 0]
    np.testing.assert_allclose(found["budget_used"], [6 / 7.44, 100, 6 / 7.44, 1 / 7.2, 0])
    february = found.sel(group="2024-02")
    assert february["begin"] == np.datetime64("2024-02-01")
    assert february["end"] == np.datetime64("2024-03-01")
    assert february["estimate"] == 0 < february["upper"]
    assert 0 < found["lower"][-1] < found["upper"][-1] == 1


@sparse
def test_an_outage_keeps_its_date_when_planned_work_stopped_the_clock():
    rows = [("2024-01-10", "2024-01-20", "PM"), ("2024-02-02", "2024-02-03", "fault")]
    options = {"planned": "type = PM", "planned_as": "exclude"}
    data = log(rows, ("start", "end", "type"), window=("2024-01-01", "2024-03-01"), **options)
    found = breakdown(data)
    np.testing.assert_allclose(found["downtime"], [0, 24])
    np.testing.assert_allclose(found["observed"], [21 * 24, 29 * 24])


def test_equal_periods_need_no_dates_and_ignore_the_unit():
    hours = steady(2, 200, time_unit="hours")
    days = us.from_cycles(hours["up"] / 24, hours["down"] / 24, time_unit="days")
    found, other = breakdown(hours, 720), breakdown(days, "30 days")
    assert found["group"].values[1] == "720 to 1,440"
    for name in ("estimate", "lower", "upper", "outages", "p_value"):
        np.testing.assert_allclose(found[name], other[name], rtol=1e-6)
    assert found["downtime"].sum() == pytest.approx(hours["down"].sum())


def test_a_record_with_no_outage_has_bounds():
    data = log([], window=("2024-01-01", "2024-04-01"))
    with pytest.warns(us.SparseDataWarning, match="only a bound"):
        found = breakdown(data)
    np.testing.assert_allclose(found["lower"], [0.025] * 3)
    assert not found["stands_out"].any()


@np.errstate(invalid="ignore", divide="ignore")
def test_equal_repairs_give_garwoods_limits_for_a_count():
    counts = np.array([0.0, 1, 7])
    tally, up = limits.Tally(counts, counts, counts), np.full(3, 1e6)
    found = limits.availability(tally, up, np.ones(10**6), (1.0, 1e9), 0.9)
    most, least = stats.chi2.ppf(0.95, 2 * counts + 2) / 2, stats.chi2.ppf(0.05, 2 * counts[1:]) / 2
    np.testing.assert_allclose(up * (1 / found.lower - 1), most, rtol=1e-4)
    np.testing.assert_allclose(up * (1 / found.upper - 1), [0, *least], rtol=1e-4)


def test_equal_repairs_give_clopper_and_pearsons_limits_for_a_share():
    n = 4000
    group = (np.arange(n) % 100 == 0).astype(int)
    data = us.from_cycles(np.full(n, 9.0), np.ones(n), covariates={"cause": group})
    found = breakdown(data, "cause").sel(group="1")
    # Student's quantile stands in for the normal, on ten degrees of freedom.
    level = 2 * stats.norm.cdf(stats.t.ppf(0.975, 10)) - 1
    exact = stats.binomtest(40, n).proportion_ci(level)
    np.testing.assert_allclose([found["lower"], found["upper"]], exact, rtol=0.03)


@np.errstate(invalid="ignore", divide="ignore")
def test_a_periods_p_value_agrees_with_scattering_the_outages():
    rng = np.random.default_rng(3)
    sizes = np.sort(rng.lognormal(0, 0.7, 400))[::-1]
    place = np.ones(400, int)
    place[:270:9] = 0
    place[1:10:2] = 0
    order = rng.permutation(400)
    sizes, place = sizes[order], place[order]
    # Waits in proportion to the sizes keep the dispersion at its floor of 1.
    stream = incidents.Stream(np.arange(400), sizes, sizes)
    found = standouts.p_values(stream, (np.arange(400), place, sizes), np.array([0.1, 0.9]))[0]
    totals = (rng.random((20_000, 400)) < 0.1) @ sizes
    tail = np.mean(totals >= sizes[place == 0].sum())
    assert 0.002 < tail < 0.1
    # Two sides, two tests and two periods; and Student's law on 30 degrees of freedom.
    implied = stats.norm.cdf(stats.t.ppf(found / 8, 30))
    assert implied == pytest.approx(tail, abs=4 * np.sqrt(tail / 20_000))


def test_steady_records_are_covered_and_seldom_have_a_period_that_stands_out():
    found = [breakdown(us.truncate(steady(seed, 500), 40_000), 8000) for seed in range(60)]
    hits = np.mean([(one["lower"] < 0.99) & (one["upper"] > 0.99) for one in found])
    assert abs(hits - 0.96) < 3 * np.sqrt(0.96 * 0.04 / 300)
    assert sum(bool(one["stands_out"].any()) for one in found) <= stats.binom.ppf(0.99, 60, 0.05)


def test_a_burst_and_a_lull_stand_out_and_one_long_repair_does_not():
    rng = np.random.default_rng(4)
    counts = np.full(12, 40)
    counts[[2, 8]] = 200, 0
    start = np.concatenate([1000 * (k + rng.random(n)) for k, n in enumerate(counts)])
    length = rng.exponential(0.1, len(start))
    found = breakdown(log(np.c_[start, start + length], window=(0, 12_000)), 1000)
    assert found["direction"].values[[2, 8]].tolist() == ["worse", "better"]
    assert found["stands_out"].sum() == 2
    start = np.sort(rng.uniform(0, 12_000, 300))
    rows = [*np.c_[start, start + rng.exponential(0.1, 300)], (5100, 5200)]
    found = breakdown(log(rows, window=(0, 12_000)), 1000)
    assert found["downtime"][5] > 20 * found["downtime"].median()
    assert not found["stands_out"].any()


def test_a_power_cut_is_one_incident():
    rng = np.random.default_rng(5)
    rows = [(k % 100, t, t + 1) for k, t in enumerate(rng.uniform(0, 9990, 60))]
    rows += [(k, 4500, 4501) for k in range(100)]
    found = breakdown(log(rows, ("system", "start", "end"), window=(0, 10_000)), 1000)
    assert found["outages"][4] > 100 and not found["stands_out"].any()


@sparse
def test_a_column_of_systems_gives_availability_and_one_of_outages_shares():
    rows = [("a", 10, 12, "<b>", "007"), ("a", 30, 31, "", "007"), ("b", 50, 55, "1", "x")]
    names = ("system", "start", "end", "kind", "site")
    roster = pd.DataFrame({"system": ["a", "b", "c"], "site": ["007", "x", "y"]})
    data = log(rows, names, window=(0, 100), keep=["kind", "site"], roster=roster)
    sites, kinds = breakdown(data, "Site"), breakdown(data, "kind")
    assert sites["group"].values.tolist() == ["x", "007", "y"]
    np.testing.assert_allclose(sites["estimate"], [0.95, 0.97, 1])
    assert 0 < sites["lower"][2] < 1 and 0 < sites["share_upper"][2] < 1
    assert kinds["group"].values.tolist() == ["1", "<b>", "(unknown)"]
    np.testing.assert_allclose(kinds["estimate"], np.array([5, 2, 1]) / 8)
    assert kinds.attrs["measure"] == "downtime_share"

    no_roster = log(rows, names, window=(0, 100), keep=["site"], fleet_size=5)
    assert "never failed" in breakdown(no_roster, "site").attrs["notes"]
    with pytest.warns(us.RecordWarning, match="likely to mislead"):
        breakdown(no_roster, "site", measure="availability")


def test_a_measured_column_is_cut_into_bands():
    load = np.append(np.random.default_rng(6).random(100), np.nan)
    found = breakdown(steady(6, 101, covariates={"load": load}), "load")
    assert sorted(found["outages"].values) == pytest.approx([1, 20, 20, 20, 20, 20], abs=1)
    assert found["outages"].sel(group="(unknown)") == 1


def test_one_cause_has_all_the_downtime():
    found = breakdown(steady(7, 30, covariates={"cause": ["wear"] * 30}), "cause")
    assert 0.5 < found["lower"].item() < found["estimate"].item() == found["upper"].item() == 1


@pytest.mark.parametrize(
    ("options", "mend"),
    [
        ({}, "no dates.*equal periods"),
        ({"by": "cause"}, "cause="),
        ({"by": "colour"}, "keep="),
        ({"by": -3}, "by must"),
        ({"by": None}, "by must"),
        ({"by": 1e-3}, "longer ones"),
        ({"by": 500, "target": 99.9}, "between 0 and 1"),
        ({"by": 500, "measure": "downtime_share"}, "name a column"),
    ],
)
def test_bad_input_is_told_its_mend(options, mend):
    with pytest.raises(us.DataError, match=mend):
        breakdown(steady(8, 20), **options)


def _by_cause(seed, size=150):
    rng = np.random.default_rng(seed)
    cause = rng.choice(["often", "seldom"], size, p=[0.85, 0.15])
    down = np.where(cause == "often", 1, 5) * rng.lognormal(-0.5, 1, size)
    end = np.cumsum(rng.exponential(100, size) + down)
    log = pd.DataFrame({"start": end - down, "end": end, "cause": cause})
    data = us.read(log, window=(0, end[-1] + 1))
    return data, us.estimators.breakdown(data, "cause")


def test_the_causes_mtbf_and_mttr_make_up_the_records():
    data, found = _by_cause(0)
    assert 1 / (1 / found["mtbf"]).sum() == pytest.approx(float(us.estimators.mtbf(data).estimate))
    mttr = np.average(found["mttr"], weights=found["outages"])
    assert mttr == pytest.approx(float(us.estimators.mttr(data).estimate))


@pytest.mark.slow
def test_the_limits_of_a_causes_mtbf_and_mttr_cover():
    truth = {"mtbf": np.array([100 / 0.85, 100 / 0.15]), "mttr": np.array([1, 5])}
    found = [_by_cause(seed)[1].sortby("group") for seed in range(100)]
    for name, true in truth.items():
        lower, upper = (np.array([one[f"{name}_{k}"] for one in found]) for k in ("lower", "upper"))
        # 200 intervals give a standard error of 0.015.
        assert np.mean((lower <= true) & (true <= upper)) > 0.92 and np.max(upper / lower) < 20
