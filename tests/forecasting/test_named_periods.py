import numpy as np
import pandas as pd
import pytest

import upstate as us
from upstate.data.making.splitting import split_at
from upstate.errors import collect_warnings
from upstate.forecasting.forecast import safe_targets


def log(systems=1, seed=1):
    """An outage of about two hours every four days, until past the window's end."""
    rng = np.random.default_rng(seed)
    down = rng.exponential(2, (systems, 260))
    end = np.cumsum(rng.exponential(96, down.shape) + down, axis=1)
    first = pd.Timestamp("2024-01-01", tz="UTC")
    times = {
        k: first + pd.to_timedelta(v.ravel(), "h") for k, v in (("start", end - down), ("end", end))
    }
    return pd.DataFrame(times | {"system": np.arange(systems).repeat(260)})


def read(systems=1, until="2025-08-15", **options):
    return us.read(log(systems), window=("2024-01-01", until), **options)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"timezone": "Asia/Kolkata", "service_hours": "Mon-Fri 08:00-20:00"},
        {"timezone": "America/New_York", "systems": 3},
    ],
)
def test_what_is_lost_so_far_is_the_breakdowns(options):
    data = read(**options)
    with collect_warnings():
        quarters = us.estimators.breakdown(data, "quarter", target=0.97)
    ahead = us.forecast(data, "2025-Q3", 0.97, by_system=True)
    so_far = float(quarters["downtime"].sel(group="2025-Q3"))
    assert so_far > 0 and ahead["downtime_so_far"] == pytest.approx(so_far, rel=1e-9)
    assert ahead["downtime"].min() >= ahead["downtime_so_far"]
    assert ahead.attrs["start"].startswith("2025-07-01T00:00")
    assert ahead["system_mean"].sum() == pytest.approx(float(ahead["downtime"].mean()))
    over, row = us.forecast(data, "last quarter", 0.97), quarters.sel(group="2025-Q2")
    assert over.sizes["sample"] == 1 and over["outages"] == row["outages"]
    assert over["estimate"].sel(measure="availability") == pytest.approx(float(row["estimate"]))
    assert over["budget_used"] == pytest.approx(float(row["budget_used"]))
    assert over["target_probability"] == (row["estimate"] >= 0.97)


def test_a_spent_budget_has_no_chance_and_says_when_it_ran_out():
    rows = pd.DataFrame({"start": pd.date_range("2025-01-05", periods=20, freq="10D")})
    data = us.read(rows, duration="6h", window=("2025-01-01", "2025-07-20"))
    ahead = us.forecast(data, "this month", 1 - 9 / 744)
    assert ahead["target_probability"] == 0 and ahead["budget_left"] == pytest.approx(-3)
    assert ahead.attrs["runs_out"] == "2025-07-14T03:00:00"


def test_a_period_under_way_is_what_is_known_and_a_forecast_of_the_rest():
    data = read()
    whole, rest = us.forecast(data, "2025-Q3", 0.985), us.forecast(data, "47 days")
    np.testing.assert_allclose(whole["downtime"], whole["downtime_so_far"] + rest["downtime"])
    assert whole["budget"] == pytest.approx(0.015 * 92 * 24)
    assert whole["target_probability"] < 0.5 and "2025-08-15" < whole.attrs["runs_out"] < "2025-10"


def test_a_later_period_is_reached_through_the_time_between():
    data = read()
    before, later, both = (us.forecast(data, k) for k in ("47 days", "2025-Q4", "139 days"))
    assert later["downtime_so_far"] == 0
    for name in ("downtime", "outages"):
        gap = both[name].mean() - before[name].mean() - later[name].mean()
        assert abs(gap) < 4 * np.sqrt(
            sum(k[name].var() / k.sizes["sample"] for k in (before, later, both))
        )
    # An outage that is under way fills the next hour, and is long over a month later.
    down = split_at(data, float(data["start"][-3] + data["up"][-3] + data["down"][-3] / 2))[0]
    soon, far = (us.forecast(down, k)["downtime"].mean() for k in (1, ("30 days", "721 hours")))
    assert far < 0.1 and soon > 0.5


@pytest.mark.parametrize(
    ("period", "start", "end"),
    [
        ("2025", "2025-01-01", "2026-01-01"),
        ("2025-08", "2025-08-01", "2025-09-01"),
        ("Q4 2025", "2025-10-01", "2026-01-01"),
        ("2025-W33", "2025-08-11", "2025-08-18"),
        ("Next month", "2025-09-01", "2025-10-01"),
        (("2025-07-01", "2025-10-01"), "2025-07-01", "2025-10-01"),
        ("2025-08-01..2025-08-20", "2025-08-01", "2025-08-20"),
        (pd.Period("2025Q3"), "2025-07-01", "2025-10-01"),
        ("2160", "2025-08-15", "2025-11-13"),
    ],
)
def test_ways_to_name_a_period(period, start, end):
    ahead = us.forecast(read(), period)
    assert (ahead.attrs["start"][:10], ahead.attrs["end"][:10]) == (start, end)


@pytest.mark.parametrize(
    ("period", "message"),
    [("2023-Q4", "began before the record"), ("2025-13", "has no '2025-13'"), ((5, 1), "must end")],
)
def test_periods_that_are_refused(period, message):
    with pytest.raises(us.DataError, match=message):
        us.forecast(read(), period)


def test_a_record_with_no_dates_has_no_quarters():
    with pytest.raises(us.DataError, match="no dates"):
        us.forecast(us.from_cycles([5, 6, 7], [1, 2, 1]), "2025-Q3")


def test_the_safe_target_is_the_highest_that_is_met_so_often():
    data = read()
    safe = float(us.forecast(data, "quarter", level=0.8)["safe_target"])
    at, above = (us.forecast(data, "quarter", k)["target_probability"] for k in (safe, safe + 1e-6))
    assert at >= 0.8 > above
    three = safe_targets(data, 0.8)
    assert three["month"] < three["quarter"] == safe < three["year"]


def test_the_command(run, write):
    path = write(log().to_csv(index=False))
    flags = (path, "--window", "2024-01-01", "2025-08-15", "--target", 0.99)
    found = run("forecast", *flags, "--period", "this quarter", "--json").json
    assert (
        found["budget"]["name"] == "2025-Q3" and found["budget"]["used"] == found["downtime_so_far"]
    )
    assert list(found["safe_targets"]) == ["month", "quarter", "year"]


def test_after_a_whole_year_the_next_quarter_is_the_first():
    start = pd.date_range("2024-01-05", periods=30, freq="11D")
    log = pd.DataFrame({"start": start, "end": start + pd.to_timedelta(1 + np.arange(30) % 7, "h")})
    names = {
        end: us.forecast(us.read(log, window=("2024-01-01", end)), "next quarter").attrs["name"]
        for end in ("2024-12-31", "2025-01-01", "2025-01-02")
    }
    assert list(names.values()) == ["2025-Q1", "2025-Q1", "2025-Q2"]
