import numpy as np
import pandas as pd
import pytest

import upstate as us
from benchmarks.calendar_logs import DAY, YEAR, dates, fleet_log, outages, record

pytestmark = pytest.mark.filterwarnings("ignore::upstate.UpstateWarning")
SPAN = 2 * YEAR


def with_causes(log):
    """Outages over three hours are "slow", and a fiftieth of the others have rare causes."""
    cause = np.where(log["end"] - log["start"] > pd.Timedelta(hours=3), "slow", "quick")
    rare = (np.arange(len(log)) % 50 == 0) & (cause == "quick")
    return log.assign(cause=np.where(rare, [f"odd {k}" for k in range(len(log))], cause))


@pytest.fixture(scope="module")
def log():
    return with_causes(outages(lambda t: 1 / 20, SPAN - DAY, np.random.default_rng(0)))


@pytest.fixture(scope="module")
def fit(log):
    return us.models.Intensity().fit(record(log, SPAN))


@pytest.fixture(scope="module")
def fleet():
    log = fleet_log([lambda t: 1 / 300] * 40, YEAR - 2 * DAY, np.random.default_rng(1))
    return us.models.Intensity().fit(record(with_causes(log), YEAR))


def gain(fit, scenarios, period="90 days", **options):
    return us.what_if(fit.data, period, scenarios, model=fit, **options)


@pytest.mark.parametrize("period", ["30 days", "2022-Q2", "2021-11-01..2022-02-01"])
@pytest.mark.parametrize("which", ["fit", "fleet"])
def test_scenarios_run_on_the_futures_of_the_forecast(request, which, period):
    own = request.getfixturevalue(which)
    period = period.replace("2021", "2020").replace("2022", "2021") if which == "fleet" else period
    scenarios = {"none": {}, "same": {"failures": 1, "repairs": 1, "cap": 1e12}}
    found = gain(own, scenarios | {"all": {"failures": 0}}, period, seed=3, target=0.9)
    ahead = us.forecast(own.data, period, 0.9, seed=3, model=own)
    assert np.array_equal(found["downtime"], ahead["downtime"])
    nothing = found.sel(scenario=[*scenarios])
    assert not any(nothing[name].any() for name in ("saved", "estimate", "lower", "upper"))
    assert (nothing["target_probability"] == ahead["target_probability"]).all()
    to_come = ahead["downtime"] - ahead["downtime_so_far"]
    assert np.allclose(found["saved"].sel(scenario="all"), to_come, atol=1e-6)
    assert "100% of the downtime to come" in found.attrs["verdict"]


@pytest.mark.parametrize(
    ("scenario", "mean_length"),
    [
        ({"failures": 0.5}, 1),
        ({"failures": 2.5}, 5),
        ({"repairs": 0.25}, 0.5),
        ({"repairs": 3}, 6),
        ({"cap": "90 min"}, 2 * (1 - np.exp(-0.75))),
        ({"failures": 0, "cause": "slow"}, 2 - 5 * np.exp(-1.5)),
    ],
)
def test_a_saving_is_that_of_the_closed_form(fit, scenario, mean_length):
    # Up times average 20 hours, and exponential repairs 2. The system fails in the time won back.
    share = 1 - (mean_length / (20 + mean_length)) / (2 / 22)
    found = gain(fit, {"change": scenario}).squeeze()
    # The record's 800 outages give the shares of its downtime to about 3%.
    assert found["estimate"] / found["downtime"].mean() == pytest.approx(share, rel=0.06)
    assert found["saved_lower"] < found["lower"] < found["estimate"]
    assert found["estimate"] < found["upper"] < found["saved_upper"]


def test_the_worst_tenth_of_alike_machines_holds_about_a_tenth(fleet):
    found = gain(fleet, {"mend": {"failures": 0, "worst": 4}, "one": {"cap": 1, "systems": "m7"}})
    assert 0.09 < found["estimate"][0] / found["downtime"].mean() < 0.125
    ahead = us.forecast(fleet.data, "90 days", model=fleet, by_system=True)
    changed = [set(found["system"].values[own]) for own in found["changed"].values]
    assert changed == [set(ahead["system_mean"].to_series().nlargest(4).index), {"m7"}]


def test_an_open_outage_is_shortened_and_not_prevented(log):
    last = pd.DataFrame({"start": dates([SPAN - 6]), "end": [pd.NaT], "cause": ["slow"]})
    data = record(pd.concat([log, last]), SPAN)
    scenarios = {"fewer": {"failures": 0}, "cap": {"cap": 5}, "other": {"cap": 5, "cause": "quick"}}
    found = us.what_if(data, "1 min", scenarios)
    share = found["estimate"] / found["downtime"].mean()
    assert share.values == pytest.approx([0, 1, 0], abs=0.01)
    assert "open now" in found.attrs["assumes"]


def test_service_hours_and_the_unit_of_time_change_nothing_else(log):
    shares = []
    for unit in ("hours", "minutes"):
        options = {"window": dates([0, SPAN]), "service_hours": "Mon-Fri 08:00-20:00"}
        data = us.read(log.sample(frac=1, random_state=len(unit)), time_unit=unit, **options)
        found = us.what_if(data, "30 days", {"all": {"repairs": 0}, "cap": {"cap": "1 hour"}})
        shares.append((found["estimate"] / found["downtime"].mean()).values)
    assert shares[0][0] == pytest.approx(1) and shares[0] == pytest.approx(shares[1], rel=0.01)


def test_costs_give_the_net_gain_and_the_chance_that_it_pays(fit):
    scenarios = {"dear": {"repairs": 0.5, "cost": 1000}, "cheap": {"repairs": 0.8, "cost": 10}}
    found = gain(fit, scenarios, downtime_cost=10)
    assert np.allclose(found["net_gain"], 10 * found["estimate"] - [1000, 10])
    assert found["chance_pays"][0] == np.mean(found["saved"][0] > 100)
    assert 0.05 < found["chance_pays"][0] < 0.95
    verdict = found.attrs["verdict"]
    assert "'dear' saves most" in verdict and "'cheap' gains most" in verdict
    axes = us.report.plot_what_if(found).axes[0]
    assert [label.get_text() for label in axes.get_yticklabels()] == ["cheap", "dear"]


def test_with_no_scenario_it_ranks_the_main_causes(fit):
    found = gain(fit, None)
    assert [name.split(":")[0] for name in found["scenario"].values] == ["slow"] * 2 + ["quick"] * 2
    assert found["estimate"][0] == pytest.approx(float(found["estimate"][1]), rel=0.03)


@pytest.mark.parametrize(("which", "system"), [("fit", None), ("fleet", None), ("fleet", "m3")])
def test_the_causes_of_a_forecast_add_up_to_it(request, which, system):
    own = request.getfixturevalue(which)
    period = "2021-10-01..2022-04-01" if which == "fit" else "2020-10-01..2021-04-01"
    ahead = us.forecast(own.data, period, system=system, model=own, by="cause")
    assert np.allclose(ahead["downtime_by_group"].sum("group"), ahead["downtime"])
    assert ahead["group"].values.tolist() == ["slow", "quick", "(other)"]
    if system is None:  # outages over 1.5 times the mean hold 2.5·exp(−1.5) of the downtime
        share = ahead["downtime_by_group"].sel(group="slow").mean() / ahead["downtime"].mean()
        assert share == pytest.approx(2.5 * np.exp(-1.5), abs=0.06)


def test_a_cause_that_was_seen_once_is_pooled_however_long_it_was(log):
    log = log.copy()
    log.loc[log.index[-1], ["end", "cause"]] = dates(SPAN + 10 * DAY), "the flood"
    found = us.what_if(record(log, SPAN + 20 * DAY), "30 days")
    assert not [name for name in found["scenario"].values if "flood" in name]
    assert "Rare and unknown causes" in found.attrs["assumes"]


def test_credits_come_from_the_joint_draws_of_the_months(fit):
    tiers = {0.89: 0.25, 0.91: 0.10}
    year = us.forecast(fit.data, "2022", model=fit, by="month", credits=tiers)
    shares = (1 - year["downtime_by_group"] / year["time_by_group"]).values[:200]
    owed = [[0.25 if a < 0.89 else 0.10 if a < 0.91 else 0 for a in row] for row in shares]
    assert np.allclose(year["credit"][:200], np.mean(owed, axis=1)) and year["credit"].std() > 0
    whole = us.forecast(fit.data, "2022", 0.91, model=fit, credits={0.91: 1})
    assert whole["credit"].mean() == pytest.approx(1 - float(whole["target_probability"]))


@pytest.mark.parametrize("tiers", [{}, {99: 10}, {0.99: -0.1}, {0.99: 0.3, 0.95: 0.1}, [0.99]])
def test_tiers_that_make_no_sense_are_refused(fit, tiers):
    with pytest.raises(us.DataError, match="share of the fee"):
        us.forecast(fit.data, "2022", model=fit, credits=tiers)


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        ({"cause": "slw"}, "It has 'slow', 'quick'.*Did you mean 'slow'"),
        ({"systems": ["m1", "x"]}, "no system 'x'. It has 'm0'"),
        ({"repairs": -1}, "repairs must be a number, 0 or more"),
        ({"failures": 100}, "at most 10"),
        ({"failures": np.nan}, "failures must be a number"),
        ({"repair": 0.5}, "The keys are failures, repairs"),
        ({"worst": 41}, "from 0 to 40"),
        ({"cap": "-2 hours"}, "cap"),
        ({"cost": 5}, "downtime_cost="),
    ],
)
def test_a_bad_scenario_is_named_with_what_is_allowed(fleet, scenario, words):
    with pytest.raises(us.DataError, match=f"Scenario 'mine'.*{words}"):
        gain(fleet, {"fine": {}, "mine": scenario})


def test_what_cannot_be_changed_is_refused(fit):
    with pytest.raises(us.DataError, match="is over"):
        gain(fit, None, "2021-03")
    with pytest.raises(us.DataError, match="need Intensity"):
        us.what_if(us.example(), "30 days", model="Renewal")
    with pytest.raises(us.DataError, match="no causes"):
        us.forecast(us.example(), "30 days", by="cause")


@pytest.mark.slow
def test_the_command_takes_flags_and_files_alike(run, tmp_path, log):
    log.to_csv(tmp_path / "log.csv", index=False)
    text = '["fast, too"]\r\nrepairs = 0.5\r\ncause = ["slow", "odd 50"]\r\ncap = "4 hours"\r\n'
    given = ["what-if", "log.csv", "--period", "30 days"]
    flag = "fast, too: repairs=0.5, cause=slow, cause=odd 50, cap=4 hours"
    rows = run(*given, "--scenario", flag, "--json").json["scenarios"]
    for encoding in ("utf-8-sig", "utf-16"):
        (tmp_path / "s.toml").write_bytes(text.encode(encoding))
        assert run(*given, "--scenarios", "s.toml", "--json").json["scenarios"] == rows
    done = run(*given, "--downtime-cost", 5, "--target", 0.9, "--plot", "p.svg", "-o", "t.csv")
    assert "slow: a tenth faster repairs" in done.out and "Net gain" in done.out
    assert len(pd.read_csv(tmp_path / "t.csv")) == 4 and (tmp_path / "p.svg").exists()
    assert "takes a name and its keys" in run(*given, "--scenario", "faster").err
    done = run("forecast", *given[1:], "--by", "cause", "--credit", "91%=10%")
    assert "Expect credits of" in done.out and "(other)" in done.out


@pytest.mark.slow
def test_the_report_shows_where_to_look_first_and_keeps_it(fit, tmp_path):
    result = us.validation.compare(fit.data, ["Renewal"], period="90 days", replicates=0)
    alone = us.what_if(fit.data, "90 days")
    assert result.what_if["estimate"].equals(alone["estimate"][:3])
    result.save(tmp_path / "r.nc")
    assert "slow: a tenth faster repairs" in us.load(tmp_path / "r.nc").to_html()


def test_a_report_of_two_outages_with_causes_has_the_facts_of_a_past_period(log):
    result = us.validation.compare(record(log[:2], 60 * DAY), [], period="2020-01", replicates=0)
    assert result.forecast["outages"] == 2 and not result.what_if
