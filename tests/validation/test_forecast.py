import datetime as dt

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import upstate as us
from benchmarks.pooling import YEAR, windowed_log
from upstate.data.dataset import as_record
from upstate.data.periods import to_period
from upstate.data.splitting import split_at
from upstate.models import Geometric, Renewal
from upstate.validation import backtest
from upstate.validation.forecasts.backtest import crps, resampled

STEADY = {"mean_up": 100, "shape_up": 1, "mean_down": 2, "shape_down": 0.5}


@pytest.fixture(scope="module")
def ahead():
    return us.forecast(us.example("drifting"), "90 days", target=0.97)


def test_it_goes_on_from_the_present_level(ahead):
    downtime = ahead["downtime"]
    assert float(downtime.median()) == pytest.approx(2160 * 0.04, rel=0.3)
    assert ahead["weight"].sel(model="Regimes") == 1 and "present level" in ahead.attrs["assumes"]
    assert ahead["target_probability"] == (downtime <= 0.03 * 2160).mean()
    row = ahead.sel(measure="downtime")
    assert ((row["lower"] <= downtime) & (downtime <= row["upper"])).mean() == pytest.approx(
        0.9, 1e-3
    )
    assert ahead["lower"].sel(measure="availability") == 1 - row["upper"] / 2160
    assert ahead["fan"][-1, -1] == row["upper"] and (ahead["fan"].diff("time") >= 0).all()


def test_the_unit_of_time_changes_nothing(ahead):
    data = us.example("drifting")
    days = us.from_cycles(data["up"] / 24, data["down"] / 24, time_unit="days")
    other = 24 * us.forecast(days, dt.timedelta(90))["downtime"]
    error = np.sqrt(2 / 600) * float(other.std())  # each rests on about 600 effective draws
    assert other.mean() == pytest.approx(float(ahead["downtime"].mean()), abs=4 * error)


def test_on_a_steady_record_it_is_the_renewal_forecast():
    data = Renewal().simulate(STEADY, 400)
    found = us.forecast(data, 2000)
    rate = 2000 / float((data["up"] + data["down"]).mean())
    assert found["outages"].mean() == pytest.approx(rate, rel=0.05)
    plain = resampled(as_record(data), 2000, 4000, np.random.default_rng(0))
    assert found["downtime"].mean() == pytest.approx(plain.mean(), rel=0.05)
    assert found["downtime"].std() == pytest.approx(plain.std(), rel=0.15)


def test_a_running_outage_goes_on():
    data = Renewal().simulate(STEADY, 60)
    cut, _ = split_at(data, float((data["up"] + data["down"])[:50].sum() - data["down"][49] / 2))
    found = us.forecast(cut, 1e-3)
    assert found["downtime"].median() == 1e-3 and found["outages"].median() == 0


def test_a_trend_is_followed_only_if_it_is_shown_and_never_to_collapse():
    params = STEADY | {"mean_up": 300, "shape_up": 3, "ratio_up": 0.975}
    data = Geometric().simulate(params, 120)
    with pytest.warns(us.SparseDataWarning, match="times as long"):
        found = us.forecast(data, 30_000)
    assert (
        found["weight"].sel(model="Geometric") == 1 and "60 more cycles" in found.attrs["assumes"]
    )
    held = 300 * 0.975**180
    assert found["downtime"].median() / 30_000 == pytest.approx(2 / (2 + held), rel=0.15)


def test_a_fleets_total_follows_its_present_rate():
    rng = np.random.default_rng(0)
    start = np.append(rng.uniform(0, 0.5, 100), rng.uniform(0.5, 1, 400)) * YEAR
    log = pd.DataFrame(
        {"start": start, "end": start + rng.exponential(4, 500), "system": rng.choice(30, 500)}
    )
    data = us.read(log, window=(0, YEAR))
    total, one = (
        us.forecast(data, YEAR / 20, system=name) for name in (None, data["system"][0].item())
    )
    assert total.attrs["systems"] == 30
    assert total["outages"].median() == pytest.approx(40, rel=0.2)  # the year's mean would give 25
    assert one["outages"].mean() == pytest.approx(40 / 30, rel=0.3)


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
    assert to_period(us.from_cycles([1, 2], [1, 1], time_unit="h"), given) == hours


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
        (lambda data: backtest(data), "No forecast fits"),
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


def test_the_score_is_the_integral_of_the_squared_gap():
    draws = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    gap = sum(
        integrate.quad(lambda x, f=f: f(x) ** 2, *ends)[0]
        for f, ends in ((stats.norm.cdf, (-9, 0.7)), (stats.norm.sf, (0.7, 9)))
    )
    assert crps(draws, np.array(0.7)) == pytest.approx(gap, abs=1e-4)


@pytest.mark.filterwarnings("ignore::upstate.SparseDataWarning")
def test_a_backtest_sees_only_the_past_and_runs_anywhere():
    distributed = pytest.importorskip("distributed")
    data = Renewal().simulate(STEADY, 60)
    ends, period = np.cumsum((data["up"] + data["down"]).values), 1200.0
    found = backtest(data, period, workers=1)
    for origin, outcome in zip(found["origin"].values, found["outcome"].values, strict=True):
        assert np.isclose(ends, origin).any() and origin >= 0.4 * ends[-1]
        later = np.clip(origin + period - ends + data["down"].values, 0, data["down"].values)
        assert outcome == pytest.approx(later[ends > origin + 1e-9].sum())
    assert found["relative_score"].sel(forecaster="resampled") == 1
    assert (found["histogram"].sum("decile") == found.sizes["forecast"]).all()
    # Another last repair, in a cycle of the same length, changes no forecast.
    moved = 0.9 * float(data["up"][-1]) * (np.arange(60) == 59)
    other = data.assign(up=data["up"] - moved, down=data["down"] + moved)
    options = {"dashboard_address": None, "processes": False}
    with (
        distributed.LocalCluster(n_workers=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        np.testing.assert_array_equal(
            backtest(other, period, client=client)["median"], found["median"]
        )


@pytest.mark.filterwarnings("ignore::upstate.UpstateWarning")
@pytest.mark.parametrize("systems", [1, 6])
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
        found = backtest(data, "175 days", workers=1, progressbar=False)
        assert float(found["outcome"].mean()) == pytest.approx(
            float(data["down"].sum()) / 4, rel=0.3
        )
