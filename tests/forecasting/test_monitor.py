"""The monitor, on simulated logs."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import upstate as us
from benchmarks.alarms import KINDS, MONDAY, WEEK, YEAR, as_record, simulated, watched
from upstate.errors import collect_warnings
from upstate.forecasting.monitoring import charts, long_outages


def dated(log):
    return log.assign(
        **{k: MONDAY + pd.to_timedelta(log[k], "h").dt.round("s") for k in ("start", "end")}
    )


def until(log, hours, **options):
    """The record of an export that was made at this time, in which an outage may still be open."""
    log = log[log["start"] < hours]
    log = dated(log.assign(end=log["end"].where(log["end"] < hours)))
    window = (MONDAY, MONDAY + pd.Timedelta(hours=hours))
    with collect_warnings():
        return us.read(log, window=window, missing_end="open", **options)


def with_rows(log, **columns):
    return pd.concat([log, pd.DataFrame({"system": 0} | columns)], ignore_index=True)


def first_alarm(watch):
    return watch.isel(time=int(watch["alarm"].values.argmax()))


def test_the_threshold_gives_its_run_length():
    rng, height = np.random.default_rng(1), charts.threshold(200)
    sums, alarms = np.zeros(2000), 0
    for _ in range(4000):
        sums = np.maximum(sums + rng.standard_normal(len(sums)) - 0.5, 0)
        alarms += np.sum(sums >= height)
        sums[sums >= height] = 0
    # There are 40,000 alarms, so chance is half a per cent. The formula is good to about two.
    assert 2000 * 4000 / alarms == pytest.approx(200, rel=0.04)


@pytest.mark.parametrize(("value", "ranks"), [(9, (5, 6)), (2, (1, 4)), (0, (0, 1))])
def test_a_score_is_the_normal_mean_over_its_ranks(value, ranks):
    earlier, usable = np.array([1, 2, 2, 3, 4, 99]), np.arange(6) < 5
    score = charts.normal_scores(np.array(value), earlier, usable)
    assert score == pytest.approx(stats.truncnorm.mean(*stats.norm.ppf(np.divide(ranks, 6))))


@pytest.mark.parametrize("index", [0.7, 3])
def test_a_pareto_tail_passes_the_limit_no_more_often_than_asked(index):
    lengths = np.sort(np.random.default_rng(1).pareto(index, (3000, 200)) + 1)
    limits = np.array([long_outages.limit(own[-11:], 200, 2, 0.05) for own in lengths])
    a_year = 100 * limits**-index
    assert (
        0.005 < a_year.mean() < 0.05 + 3 * a_year.std() / np.sqrt(len(a_year)) + 0.02 * (index < 1)
    )


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_false_alarms(kind):
    records = (as_record(simulated(seed, 4, **KINDS[kind]), 4 * YEAR) for seed in range(30))
    alarms = sum(int(watched(data)["alarm"].sum()) for data in records)
    assert alarms <= stats.poisson.ppf(0.99, 0.25 * 30 * 3.5)


@pytest.mark.parametrize(
    ("factors", "weeks", "words"), [((3, 1), 5, "as frequent"), ((1, 4), 6, "as long")]
)
def test_a_change_is_noticed_and_described(factors, weeks, words):
    found = []
    for seed in range(15):
        log = simulated(seed, 1.75, change=(1.5 * YEAR, *factors))
        found.append(first_alarm(watched(as_record(log, 1.75 * YEAR)).isel(time=slice(78, None))))
    found = xr.concat(found, "seed", coords="all").where(lambda one: one["alarm"], drop=True)
    delay, lead = (
        (found[k] - np.datetime64(MONDAY)) / np.timedelta64(1, "W") - 78 for k in ("time", "since")
    )
    assert found.sizes["seed"] > 11 and np.median(delay) <= weeks and abs(np.median(lead)) <= 1
    ratios = [np.median(found[name]) for name in ("failures_ratio", "repairs_ratio")]
    assert ratios == pytest.approx(factors, rel=0.3)
    assert np.mean([f"times {words}" in text for text in found["message"].values]) > 0.8


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ({}, {}),
        ({"sigma": 2.5}, {"service_hours": "Mon-Fri 06:00-22:00", "timezone": "Asia/Tokyo"}),
        ({"systems": 5, "sigma": 2.5, "rate": 1}, {"fleet_size": 5}),
    ],
)
def test_a_longer_export_changes_no_earlier_look(kind, options):
    log = simulated(3, 2.5, change=(1.2 * YEAR, 3, 2), **kind)
    log = with_rows(log, start=[YEAR + 30.0], end=[YEAR + 2000.0])
    whole = watched(until(log, 2.5 * YEAR, **options))
    assert whole["alarm"].any()
    for weeks in (20, 40, 54, 57.4, 66, 70.9, 100):
        part = watched(until(log, weeks * WEEK, **options))
        assert part.sizes["time"] == int(weeks)
        xr.testing.assert_equal(part, whole.isel(time=slice(int(weeks))))


def test_the_unit_and_the_order_of_rows_change_nothing():
    log = simulated(1, 2, change=(1.5 * YEAR, 3, 1))
    plain, other = until(log, 2 * YEAR), until(log[::-1], 2 * YEAR, time_unit="days")
    xr.testing.assert_equal(watched(plain), watched(other))
    assert (pd.DatetimeIndex(watched(plain)["time"].values).day_name() == "Monday").all()


def test_a_bad_spell_recovers_and_a_lasting_one_becomes_usual():
    log, extra = simulated(0, 3), simulated(1, 3, rate=8)
    extra = extra[extra["start"] > 1.5 * YEAR]
    for last, words in ((1.7 * YEAR, "has recovered"), (3 * YEAR, "has become the usual")):
        watch = watched(as_record(pd.concat([log, extra[extra["start"] < last]]), 3 * YEAR))
        raised, ended = filter(None, watch["message"].values[78:130])
        assert "has been worse since 2016-0" in raised and words in ended
    assert "when it got worse" in watch.attrs["conclusion"]


def test_a_long_outage_that_is_still_open():
    log = simulated(0, 2)
    log = with_rows(log[log["end"] < 100 * WEEK], start=[100.5 * WEEK], end=[np.inf])
    watch = watched(until(log, 103 * WEEK))
    assert watch.attrs["state"] == "alarm" and watch["alarm"][100:].sum() == 1
    assert "has been down since 2016-12-08, for 17.5 days" in watch.attrs["conclusion"]


@pytest.mark.parametrize("planned_as", ["down", "exclude"])
def test_planned_work_raises_no_alarm(planned_as):
    log = simulated(0, 2).assign(kind="fault")
    start = 80 * WEEK + 24.0 * np.arange(100)
    log = with_rows(log, start=[*start, 97 * WEEK], end=[*start + 6, 100 * WEEK], kind="work")
    assert watched(until(log, 2 * YEAR))["alarm"][80:].any()
    marked = until(log, 2 * YEAR, planned="kind = work", planned_as=planned_as)
    assert not watched(marked)["alarm"][80:].any()


@pytest.mark.parametrize(("fault", "alarm"), [((50, np.inf), True), ((-1, 0.2), False)])
def test_a_failure_that_meets_planned_work(fault, alarm):
    log = simulated(0, 2).query("end < 97 * 168").assign(kind="fault")
    start, end = 98 * WEEK + np.array([[0, fault[0]], [20 * 24 * (not alarm) + 50, fault[1]]])
    log = with_rows(log, start=start, end=end, kind=["work", "fault"])
    watch = watched(until(log, 101 * WEEK, planned="kind = work"))
    assert (watch.attrs["state"] == "alarm") == alarm


def test_a_lone_system_that_stays_down_stays_in_alarm():
    log = with_rows(simulated(0, 1), start=[53 * WEEK], end=[np.inf])
    assert watched(until(log, 2.5 * YEAR)).attrs["state"] == "alarm"


def test_a_minute_more_on_fixed_jobs_is_no_alarm():
    start = 24.0 * np.arange(700) + 3
    log = pd.DataFrame({"system": 0, "start": start, "end": start + 1 + (start > 12_000) / 60})
    assert not watched(until(log, 100 * WEEK))["alarm"].any()


def test_an_export_that_stops_during_an_alarm_is_no_recovery():
    log = simulated(0, 2, change=(95 * WEEK, 5, 1))
    states = watched(until(log, 115 * WEEK))["state"].values[103:]
    assert list(dict.fromkeys(states)) == ["alarm", "stopped"]


def test_machines_that_come_and_go():
    log = simulated(0, 2, rate=0.5, systems=12)
    log = pd.concat([log, simulated(1, 2, rate=5).query("start > 70 * 168")])
    weeks = {str(k): (0 if k < 6 else 90, 80 if k == 0 else 200) for k in range(12)}
    roster = {k: tuple(MONDAY + pd.to_timedelta(ends, "W")) for k, ends in weeks.items()}
    whole, part = (watched(until(log, end * WEEK, roster=roster)) for end in (104, 85))
    xr.testing.assert_equal(part, whole.isel(time=slice(85)))


def test_monthly_looks_fall_on_the_first():
    with collect_warnings():
        times = us.monitor(us.example(), "1 month")["time"]
    assert (times.dt.day == 1).all() and len(times) == 41


def test_daily_looks_compare_like_days():
    log = simulated(0, 1.5, rate=60)
    log = log[(log["start"] % WEEK < 4 * 24) | (np.arange(len(log)) % 20 == 0)]
    with collect_warnings():
        watch = us.monitor(as_record(log.assign(end=log["start"] + 0.1), 1.5 * YEAR), "1 day")
    assert watch.sizes["time"] == 546 and watch["alarm"].sum() <= 1


def test_an_export_that_stopped_is_not_good_health():
    log = simulated(0, 2)
    with pytest.warns(us.RecordWarning, match="seems to have stopped"):
        assert us.monitor(until(log, 2 * YEAR + 8 * WEEK)).attrs["state"] == "stopped"
    time = pd.date_range(MONDAY, periods=24 * 7 * 40, freq="h")
    polls = pd.DataFrame({"time": time, "state": np.where(np.arange(len(time)) % 90, "up", "down")})
    with collect_warnings():
        data = us.read(polls, window=(MONDAY, MONDAY + pd.Timedelta(weeks=42)))
    assert "Nothing has been watched since 2015-10-12" in watched(data).attrs["conclusion"]


@pytest.mark.parametrize(("worse", "times"), [([7], 20), (range(12), 4)])
def test_an_alarm_names_the_machines_and_the_cause(worse, times):
    log = simulated(0, 2, rate=0.25, systems=40).assign(cause="wear")
    extra = simulated(1, 2, rate=0.25 * times * len(worse)).query("start > 90 * 168")
    extra = extra.assign(system=np.resize(worse, len(extra)), cause="firmware")
    text = watched(as_record(pd.concat([log, extra]), 100 * WEEK)).attrs["conclusion"]
    assert "came from the cause firmware" in text
    if len(worse) == 1:
        assert "7 has been worse" in text or "came from 7" in text
    else:
        named = text.partition("% came from ")[2].partition(". ")[0].replace(" and", ",")
        assert set(map(int, named.split(", "))) <= set(worse)


def test_a_short_record_says_how_much_more_it_needs():
    log = simulated(0, 1)
    with pytest.warns(us.SparseDataWarning, match="needs 119 days more, until 2015-07-13"):
        assert not us.monitor(until(log, 10 * WEEK))["alarm"].any()
    assert watched(until(log, 27 * WEEK)).attrs["state"] == "well"
    assert watched(until(log, 0.9 * WEEK)).sizes["time"] == 0


def test_durations_and_failure_times_alone():
    rng = np.random.default_rng(0)
    up = rng.exponential(np.repeat([80, 15], [150, 150]))
    for down in (None, rng.exponential(2, 300)):
        watch = watched(us.from_cycles(up, down, time_unit="hours"))
        assert "failures are about" in watch.attrs["conclusion"]
    with pytest.raises(us.DataError, match="counted by the year"):
        us.monitor(us.from_cycles(up, down), 100)


@pytest.mark.parametrize(
    "bad", [{"false_alarms": 0}, {"false_alarms": "few"}, {"every": "soon"}, {"every": "1 s"}]
)
def test_bad_arguments(bad):
    with pytest.raises(us.DataError, match=next(iter(bad))):
        us.monitor(us.example(), **bad)


def test_the_command(run, write, tmp_path):
    today = pd.Timestamp.now().normalize()
    shift = today - MONDAY - pd.Timedelta(weeks=104)

    def status(log, *flags, since="728 days ago"):
        log = dated(log).drop(columns="system") + shift
        path = write(log[log["end"] < today].to_csv(index=False))
        return run("monitor", path, "--window", since, "today", *flags)

    steady = simulated(0, 2)
    well = status(steady)
    assert (well.code, well.err, len(well.out.splitlines())) == (0, "", 1)
    assert "ago" not in well.out and status(steady, "--json").json["alarm"] is False
    worse = status(simulated(0, 2, change=(94 * WEEK, 5, 1)), "--history", "--plot", "watch.svg")
    assert worse.code == 3 and worse.out.count("has been worse") >= 2
    assert "threshold" in (tmp_path / "watch.svg").read_text()
    assert status(steady[steady["end"] < 90 * WEEK]).code == 4
    assert status(steady, since="8 weeks ago").code == 4
    assert "says nothing of the time since" in run("monitor", "--example").out


def test_a_forecast_can_fail_and_a_flag_cannot_be_given_twice(run):
    flags = ("forecast", "--example", "--period", "30 days", "--min-chance", 0.8, "--target")
    assert [run(*flags, target).code for target in (0.9, 0.999)] == [0, 3]
    twice = run(*flags, 0.9, "--target", 0.999)
    assert twice.code == 2 and "--target was given 2 times" in twice.err


def test_dates_that_count_from_today():
    now = pd.Timestamp.now("Asia/Tokyo")
    start = now.normalize() - pd.to_timedelta(np.arange(2, 60, 3), "D")
    log = pd.DataFrame({"start": start, "end": start + pd.Timedelta("1h")})
    data = us.read(log, window=("28 days ago", "today"))
    assert float((data["up"] + data["down"]).sum()) == pytest.approx(28 * 24)
    with collect_warnings():
        ahead = us.forecast(us.read(log, window=("9 weeks ago", "Yesterday")), "yesterday..today")
    assert ahead.attrs["period"] == pytest.approx(24)


def test_github_replayed(public):
    data = us.read(public / "github-incidents.csv", where="impact != maintenance")
    watch = us.monitor(data)
    assert str(first_alarm(watch)["time"].values).startswith("2025-06")
