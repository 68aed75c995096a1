from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import upstate as us
from benchmarks.calendar_logs import DAY, YEAR, fleet_log, outages, record
from upstate.models import Intensity, Renewal
from upstate.validation import backtest, compare

CASES = Path(__file__).parents[1] / "data" / "cases"
WINDOW = ("2023-01-01", "2025-01-01")


@pytest.fixture(scope="module")
def data():
    return record(
        outages(lambda t: 1 / 50, YEAR + 44 * DAY, np.random.default_rng(0)), YEAR + 44 * DAY
    )


def test_a_weekly_stop_is_counted_once_and_keeps_to_its_calendar():
    ahead = us.forecast(us.read(CASES / "weekly-stop.csv", window=WINDOW), "2025", by="month")
    outages, downtime = (ahead.sel(measure=name) for name in ("outages", "downtime"))
    assert outages["estimate"] == 52 and outages["upper"] - outages["lower"] <= 4
    assert 195 < downtime["lower"] < 208 < downtime["upper"] < 225
    saturdays = pd.date_range("2025-01-01", "2025-12-31", freq="W-SAT").month.value_counts()
    by_month = ahead["downtime_by_group"].median("sample")
    np.testing.assert_allclose(by_month, 4 * saturdays.sort_index(), rtol=0.03)


def test_a_long_open_outage_is_not_taken_to_recur():
    ahead = us.forecast(us.read(CASES / "long-open.csv", window=WINDOW), "2027-01")
    still_open = float((ahead["repair_left"] > 730 * DAY).mean())
    assert 0.05 < still_open < 0.25
    assert float((ahead["downtime"] > 15.5 * DAY).mean()) == pytest.approx(still_open, abs=0.02)


def test_an_export_that_ends_before_its_window_is_named():
    rng = np.random.default_rng(0)
    down = rng.exponential(0.02, 30_000)
    end = np.cumsum(rng.exponential(0.56, 30_000) + down)
    log = pd.DataFrame({"start": end - down, "end": end})
    us.forecast(us.read(log, window=(0, end[-1] + 2), time_unit="hours"), 24)
    with pytest.warns(us.RecordWarning, match="export seems to end before the window"):
        us.forecast(us.read(log, window=(0, end[-1] + 44), time_unit="hours"), 24)


@pytest.mark.filterwarnings("ignore::upstate.RecordWarning")
def test_partial_outages_alone_give_an_equivalent_figure():
    log = outages(lambda t: 1 / 100, 2 * YEAR, np.random.default_rng(0), repair=10)
    ahead = us.forecast(record(log.assign(lost=0.4), 2 * YEAR, lost="lost"), "1 year")
    lost = 0.4 * ((log["end"] - log["start"]) / pd.Timedelta("1h")).sum() / 2
    assert ahead["equivalent_downtime"].median() == pytest.approx(lost, rel=0.1)
    assert ahead["downtime"].median() == 0 and "no full outage" in ahead.attrs["assumes"]


@pytest.mark.parametrize("model", [None, "Renewal"])
def test_the_parts_add_up_and_hold_what_is_on_record(data, model):
    year = us.forecast(data, "2021", by="month", model=model)
    parts = year["downtime_by_group"]
    assert parts.dims == ("sample", "group") and parts["group"][0] == "2021-01"
    np.testing.assert_allclose(parts.sum("group"), year["downtime"])
    np.testing.assert_allclose(year["time_by_group"][:3], DAY * np.array([31, 28, 31]))
    january = float(us.forecast(data, "2021-01")["downtime"][0])
    np.testing.assert_allclose(parts[:, 0], january)
    june = us.forecast(data, "2021-06", model=model)["downtime"]
    error = np.sqrt(june.var() / june.size + parts[:, 5].var() / len(parts))
    assert abs(parts[:, 5].mean() - june.mean()) < 4 * error


def test_the_parts_share_their_level():
    parts = us.forecast(us.example("drifting"), "1 year", by="quarter")["downtime_by_group"]
    assert np.corrcoef(parts.to_pandas().rank().iloc[:, 2:4].T)[0, 1] > 0.3


def test_a_fleets_parts_add_up():
    log = fleet_log([lambda t: 1 / 200] * 4, YEAR, np.random.default_rng(0))
    for model in (None, Renewal(down="weibull")):
        ahead = us.forecast(record(log, YEAR), "60 days", by="week", model=model)
        np.testing.assert_allclose(ahead["downtime_by_group"].sum("group"), ahead["downtime"])
        assert ahead["downtime"].mean() == pytest.approx(4 * 1440 / 101, rel=0.25)


def test_a_fit_of_cycles_forecasts_as_it_does_alone(data):
    fit = Renewal().fit(data, "importance")
    ahead, alone = us.forecast(data, "30 days", model=fit), fit.downtime("30 days")
    error = float(alone.std()) * np.sqrt(2 / alone.size)
    assert ahead["downtime"].mean() == pytest.approx(float(alone.mean()), abs=4 * error)
    assert ahead["weight"].sel(model="Renewal") == 1 and "Renewal" in ahead.attrs["assumes"]


def test_the_default_is_a_fit_of_intensity(data):
    fit = Intensity().fit(data, seed=3)
    assert us.forecast(data, 500, seed=3).equals(us.forecast(data, 500, seed=3, model=fit))
    with pytest.raises(us.DataError, match="another record"):
        us.forecast(us.example("drifting"), 500, model=fit)
    with pytest.raises(us.DataError, match="Intensity, BEAR1"):
        us.forecast(data, 500, model="Prophet")


@pytest.mark.filterwarnings("ignore::upstate.SparseDataWarning")
def test_a_backtest_takes_models_and_functions(data):
    seen = []

    def never_down(past, period):
        seen.append((float((past["up"] + past["down"]).sum()), period))
        return 0

    found = backtest(data, "60 days", models=["Renewal", never_down], workers=1)
    assert found["forecaster"].values.tolist()[:3] == ["default", "Renewal", "never_down"]
    spans = found["origin"].values - data["start"].values[0]
    np.testing.assert_allclose(seen, [(span, 1440) for span in spans])
    assert "'never_down' (by" in found.attrs["verdict"] and "did worse" in found.attrs["verdict"]
    with pytest.raises(us.DataError, match=r"mine, forecasting from 2020.*draws of the period"):
        backtest(data, "60 days", models={"mine": lambda past, period: [np.nan]}, workers=1)


@pytest.mark.slow
def test_a_report_has_its_past_present_and_future_from_one_fit(tmp_path):
    mine = Intensity({"swing": "95% between 0.5 and 2"})
    result = compare(us.example("drifting"), [mine, "Renewal"], replicates=0, backtest=True)
    result.save(tmp_path / "result.nc")
    fit = us.load(tmp_path / "result.nc").intensity
    assert fit.model.priors["swing"] == mine.priors["swing"]
    assert result.findings["now"]["estimate"] == fit.current_availability()["estimate"]
    assert result.changes["time"].equals(fit.level_changes()["time"])
    ahead = us.forecast(fit.data, result.forecast.attrs["period"], model=fit)
    np.testing.assert_array_equal(ahead["downtime"], result.forecast["downtime"])
    assert "later periods best?" in result.to_html() and "best score" in result.verdict["backtest"]


def test_the_commands(run):
    found = run("forecast", "--example", "--period", "1 year", "--by", "quarter", "--json").json
    assert 4 <= len(found["groups"]) <= 5
    assert sum(row["mean"] for row in found["groups"]) == pytest.approx(
        (1 - found["mean_availability"]) * YEAR
    )
    found = run("forecast", "--example", "--model", "Renewal", "--json").json
    assert found["weights"] == {"Renewal": 1}
