import datetime as dt

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import upstate as us
from benchmarks.calendar_logs import DAY, YEAR, dates, hours_until, in_summer, outages, record
from benchmarks.pooling import windowed_log
from upstate.data.calendar.dates import Dates
from upstate.data.calendar.periods import to_period
from upstate.data.making.splitting import split_at
from upstate.models import Renewal

QUARTER = 90 * DAY
STEADY = {"mean_up": 100, "shape_up": 1, "mean_down": 2, "shape_down": 0.5}


@pytest.fixture(scope="module")
def ahead():
    return us.forecast(us.example("drifting"), "90 days", target=0.97)


def test_it_goes_on_from_the_present_level(ahead):
    downtime = ahead["downtime"]
    assert float(downtime.median()) == pytest.approx(2160 * 0.04, rel=0.3)
    assert ahead["weight"].sel(model="steady") == 0 and "present level" in ahead.attrs["assumes"]
    assert ahead["target_probability"] == (downtime <= 0.03 * 2160).mean()
    row = ahead.sel(measure="downtime")
    assert ((row["lower"] <= downtime) & (downtime <= row["upper"])).mean() == pytest.approx(
        0.9, 1e-3
    )
    assert ahead["lower"].sel(measure="availability") == 1 - row["upper"] / 2160
    assert ahead["fan"][-1, -1] == row["upper"] and (ahead["fan"].diff("time") >= 0).all()


def test_the_labels_of_the_earlier_release_still_select(ahead, tmp_path):
    assert ahead["weight"].sel(model="Regimes") == ahead["weight"].sel(model="moving level") > 0.9
    assert ahead.sel(model=["Renewal", "Geometric"])["model"].values.tolist() == ["steady", "trend"]
    ahead.to_netcdf(tmp_path / "ahead.nc")
    assert xr.load_dataset(tmp_path / "ahead.nc")["weight"].equals(ahead["weight"])


def test_the_unit_of_time_changes_nothing(ahead):
    data = us.example("drifting")
    days = us.from_cycles(data["up"] / 24, data["down"] / 24, time_unit="days")
    hours = us.from_cycles(data["up"], data["down"], time_unit="hours")
    one, other = (us.forecast(own, dt.timedelta(90))["downtime"] for own in (hours, days))
    assert 24 * other.mean() == pytest.approx(float(one.mean()), abs=4 * float(one.std()) / 100)


@pytest.mark.slow
def test_on_steady_records_it_is_near_the_true_law_and_not_much_wider():
    rng, period, widths, ranks = np.random.default_rng(0), 2000, [], []
    truth = rng.gamma(np.maximum(rng.poisson(period / 102, 100_000), 1e-9), 2)
    for _ in range(12):
        data = us.from_cycles(rng.exponential(100, 150), rng.exponential(2, 150))
        low, high = np.quantile(us.forecast(data, period)["downtime"], [0.05, 0.95])
        widths.append((high - low) / np.ptp(np.quantile(truth, [0.05, 0.95])))
        ranks.append(np.mean((low <= truth) & (truth <= high)))
    assert 1 < np.median(widths) < 1.3 and np.quantile(widths, 0.8) < 1.5
    assert 0.88 < np.mean(ranks) < 0.96


@pytest.mark.parametrize(("end", "rate"), [("2024-06-01", 1 / 48), ("2024-09-01", 1 / 480)])
def test_it_knows_which_season_comes(end, rate):
    span = hours_until(end)
    data = record(outages(in_summer(1 / 48, 1 / 480), span, np.random.default_rng(0)), span)
    found = us.forecast(data, "90 days")
    # Four summers hold 170 outages and four autumns 18, and the edge of a season is not known.
    error = 0.33 if rate > 0.01 else 0.7
    assert found["downtime"].mean() == pytest.approx(QUARTER * 2 / (2 + 1 / rate), rel=error)
    assert "season: over the year" in found.attrs["assumes"]
    assert found.attrs["start"] == f"{end}T00:00:00"
    assert pd.Timestamp(found.attrs["end"]) == pd.Timestamp(end) + pd.Timedelta(days=90)


@pytest.mark.slow
def test_a_steady_decline_goes_on_and_is_damped():
    span, doubling = 3 * YEAR, 180 * DAY
    log = outages(lambda t: 2 ** ((t - span) / doubling) / 24, span, np.random.default_rng(0))
    data, lately = record(log, span), np.sum(log["start"] > dates(span - QUARTER))
    found = us.forecast(data, "90 days")
    assert found["outages"].median() > lately and "decline goes on" in found.attrs["assumes"]
    # Undamped, it would be up for minutes at a time in the fifth year.
    assert us.forecast(data, "5 years")["estimate"].sel(measure="availability") > 0.5


def two_hour_outages(last_start, last_end):
    start = np.sort(np.random.default_rng(0).uniform(0, 2 * YEAR - 3100, 40))
    ends = {"start": [*start, 2 * YEAR + last_start], "end": [*(start + 2), 2 * YEAR + last_end]}
    return record(pd.DataFrame({k: dates(times) for k, times in ends.items()}), 2 * YEAR)


def test_one_giant_outage_gives_a_limit_of_a_few_such_whatever_the_seed():
    data = two_hour_outages(-1500, -540)
    limits = [float(us.forecast(data, "1 year", seed=k)["upper"][0]) for k in range(4)]
    assert min(limits) > 960 and max(limits) < min(5 * 960, 1.1 * min(limits))


def test_the_longer_it_has_been_down_the_more_it_loses():
    ages = (1, 10, 72, 400, 1500, 3000)
    found = [us.forecast(two_hour_outages(-age, 1), "90 days") for age in ages]
    for end in ("estimate", "lower", "upper"):
        assert np.all(np.diff([own[end][0] for own in found]) >= 0)
    long = found[4]
    assert 300 < long["downtime"].median() < 1500 and long.attrs["down_for"] == 1500
    assert long["repair_left"].median() == pytest.approx(0.6 * 1500, rel=0.02)
    assert "down as the record ends, and has been for 62.5 days" in long.attrs["down_now"]


def test_regular_stops_are_expected_when_they_are_due():
    rng, every = np.random.default_rng(0), 500 * DAY
    start = np.cumsum(every * rng.uniform(0.95, 1.05, 9))
    log = pd.DataFrame({"start": dates(start), "end": dates(start + 30 * DAY)})
    with pytest.warns(us.SparseDataWarning, match="9 outages"):
        early, due = (
            us.forecast(record(log, start[-1] + days * DAY), "120 days") for days in (60, 450)
        )
    assert early["downtime"].median() == 0 and due["downtime"].median() > 20 * DAY
    assert "come regularly" in due.attrs["assumes"]


def test_partial_losses_give_an_equivalent_figure():
    rng = np.random.default_rng(0)
    log = outages(lambda t: 1 / 40, 3 * YEAR, rng, repair=10)
    log["lost"] = np.where(rng.random(len(log)) < 0.25, 1, 0.4)
    data = record(log, 3 * YEAR, lost="lost")
    found, hours = us.forecast(data, "1 year"), (log["end"] - log["start"]) / pd.Timedelta("1h")
    assert found["downtime"].median() == pytest.approx(hours[log["lost"] == 1].sum() / 3, rel=0.15)
    assert found["equivalent_downtime"].median() == pytest.approx(hours @ log["lost"] / 3, rel=0.1)
    assert (found["equivalent_downtime"] >= found["downtime"]).all()


def test_service_hours_follow_the_calendar_to_come():
    span = hours_until("2022-01-07 18:00")  # a Friday
    log = outages(lambda t: 1 / 10, span, np.random.default_rng(0), repair=1)
    data = record(log, span, service_hours="Mon-Fri 08:00-18:00")
    with pytest.raises(us.DataError, match="no service hours"):
        us.forecast(data, "2 days")
    found = us.forecast(data, "3 days")
    assert found.attrs["running_share"] == pytest.approx(10 / 72)
    assert found["fan"].sel(time=slice(60)).max() == 0
    assert found["downtime"].mean() == pytest.approx(10 / 11, rel=0.35)


def test_work_that_is_excluded_as_the_record_ends_does_not_retire_the_system():
    log = outages(lambda t: 1 / 100, YEAR - 500, np.random.default_rng(0)).assign(kind="forced")
    log.loc[len(log)] = [dates(YEAR - 400), dates(YEAR + 5), "planned"]
    data = record(log, YEAR, planned={"kind": "planned"}, planned_as="exclude")
    assert pd.Timestamp(us.forecast(data, "30 days").attrs["start"]) == dates(YEAR)


def test_a_running_outage_goes_on():
    data = Renewal().simulate(STEADY, 60)
    cut, _ = split_at(data, float((data["up"] + data["down"])[:50].sum() - data["down"][49] / 2))
    found = us.forecast(cut, 1e-3)
    assert float(found["downtime"].median()) == pytest.approx(1e-3)
    assert found["outages"].median() == 0


def test_a_fleets_total_follows_its_present_rate():
    rng = np.random.default_rng(0)
    start = np.append(rng.uniform(0, 0.5, 100), rng.uniform(0.5, 1, 400)) * YEAR
    log = pd.DataFrame(
        {"start": start, "end": start + rng.exponential(4, 500), "system": rng.choice(30, 500)}
    )
    data = us.read(log, window=(0, YEAR))
    total = us.forecast(data, YEAR / 20, by_system=True)
    assert total.attrs["systems"] == 30
    assert total["outages"].median() == pytest.approx(40, rel=0.2)  # the year's mean would give 25
    np.testing.assert_allclose(total["system_mean"], 4 * 40 / 30, rtol=0.3)


@pytest.mark.parametrize(
    ("given", "hours"),
    [
        ("90 days", 2160),
        ("a quarter", 2191.5),
        ("2 months", 1461),
        ("36", 36),
        (pd.Timedelta("1D"), 24),
    ],
)
def test_periods(given, hours):
    assert to_period(Dates("hours"), given) == hours


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda data: us.forecast(data, "90 days"), "time_unit"),
        (lambda data: us.forecast(data, 0), "positive"),
        (lambda data: us.forecast(data, "soon"), "length of time"),
        (lambda data: us.forecast(data, 5, target=99), "between 0 and 1"),
        (lambda data: us.forecast(data, 5, system="oak"), "no system 'oak'"),
        (lambda data: us.forecast(data.isel(cycle=[0, 1]), 5), "at least 3"),
        (lambda data: us.forecast(us.example("proschan"), 5), "no down times"),
        (lambda data: us.forecast(data.assign_attrs(time_unit="hours"), "300 years"), "too long"),
    ],
)
def test_refusals(act, message):
    with pytest.raises(us.DataError, match=message):
        act(Renewal().simulate(STEADY, 15))


def test_no_chance_comes_from_a_record_with_no_outage():
    data = windowed_log(np.array([1e12]), 1, YEAR, np.random.default_rng(0))
    with pytest.warns(us.SparseDataWarning):
        fit = Renewal().fit(data, "importance")
    for period in (None, 100):
        with pytest.raises(us.DataError, match="prior for mean_down"):
            fit.target_probability(0.999, period)


@pytest.mark.filterwarnings("ignore::upstate.UpstateWarning")
@pytest.mark.parametrize("systems", [1, 6])
@pytest.mark.slow
def test_a_period_is_calendar_time_where_the_clock_stops(systems):
    rng, origin = np.random.default_rng(1), pd.Timestamp("2024-01-01")
    start = origin + pd.to_timedelta(np.sort(rng.uniform(0, 700, 900)), "D").round("min")
    log = pd.DataFrame(
        {"start": start, "end": start + pd.to_timedelta(rng.gamma(4, 0.1, 900), "h")}
    )
    log["system"] = rng.integers(systems, size=900)
    data = us.read(
        log, window=(origin, origin + pd.Timedelta(days=700)), service_hours="06:00-14:00"
    )
    ahead = us.forecast(data, "70 days")
    assert ahead.attrs["systems"] == systems and ahead["time"][-1] == pytest.approx(70 * 24)
    assert float(ahead["downtime"].mean()) == pytest.approx(float(data["down"].sum()) / 10, rel=0.2)
    seen = float(us.estimators.limiting_availability(data)["estimate"])
    assert 1 - ahead["estimate"].sel(measure="availability") == pytest.approx(1 - seen, rel=0.25)
    assert "33.3% of the period" in ahead.attrs["assumes"]
    if systems == 1:
        found = us.validation.backtest(data, "175 days", workers=1, progressbar=False)
        assert float(found["outcome"].mean()) == pytest.approx(
            float(data["down"].sum()) / 4, rel=0.3
        )
