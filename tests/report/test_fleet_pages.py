"""The list of the worst, the page of one system, and the forced figures."""

import numpy as np
import pandas as pd
import pytest

import upstate as us
from benchmarks.calendar_logs import DAY, YEAR, dates, fleet_log, record

pytestmark = pytest.mark.filterwarnings("ignore::upstate.DependenceWarning")
WINDOW = ("--window", "2020-01-01", str(dates(YEAR)), "--period", "30 days")


def rows(system, start, end, cause):
    times = {"start": dates(np.array(start)), "end": dates(np.array(end))}
    return pd.DataFrame({"system": system, **times, "cause": cause})


@pytest.fixture(scope="module")
def log():
    """m0 fails often. `stuck` has been out for 150 days, but for two gaps of three minutes."""
    rates = [lambda t, mtbf=mtbf: 1 / mtbf for mtbf in (40, *[300] * 11)]
    usual = fleet_log(rates, YEAR - 50, np.random.default_rng(0)).assign(cause="<b>jam</b>")
    cuts = YEAR - DAY * np.array([150, 90, 21])
    stuck = rows("stuck", cuts, [*(cuts[1:] - 0.05), YEAR + 1], "rebuild")
    young = rows("young", YEAR - 100 * np.arange(1, 5), YEAR - 100 * np.arange(1, 5) + 2, "leak")
    return pd.concat([usual, stuck, young])


@pytest.fixture(scope="module")
def roster(log):
    names = [*pd.unique(log["system"]), "<i>quiet</i>", "later"]
    start = pd.Series(dates(0), names)
    start[["young", "later"]] = dates(YEAR - 500), dates(YEAR + 10 * DAY)
    return start.rename("start").rename_axis("system").reset_index()


@pytest.fixture(scope="module")
def result(log, roster):
    data = record(log, YEAR, roster=roster)
    return us.validation.compare(data, [], period="30 days", replicates=0)


@pytest.fixture
def files(log, roster, tmp_path):
    log.to_csv(tmp_path / "log.csv", index=False)
    roster.to_csv(tmp_path / "roster.csv", index=False)
    return "log.csv", "--roster", "roster.csv", *WINDOW


def test_the_list_gives_each_machines_reason(result):
    first, second = result.findings["fleet"]["most_downtime"][:2]
    assert first["system"] == "stuck" and second["system"] == "m0"
    assert first["reason"].startswith("out for 150 days but for brief gaps")
    assert first["reason"].endswith("mostly rebuild") and second["reason"].startswith("fails often")
    assert "fails often" not in first["reason"]
    assert "21.0 days" not in " ".join(result.verdict.values())


def test_a_machine_has_one_figure_for_each_thing(result):
    systems, each = result.systems, result.intensity.current_availability(by_system=True)
    for end in ("estimate", "lower", "upper"):
        np.testing.assert_allclose(
            systems[f"pooled_{end}"], each[end].sel(system=systems["system"])
        )
    alone = us.forecast(result.data, "30 days", system="m0")["downtime"].mean()
    assert systems["forecast_mean"].sel(system="m0") == pytest.approx(float(alone))
    by_rank = systems["forecast_mean"].sortby(systems["rank"]).values
    assert np.all(np.diff(by_rank) <= 0)


@pytest.mark.slow
def test_a_saved_comparison_gives_the_same_page(result, tmp_path):
    result.save(tmp_path / "saved.nc")
    page = us.load(tmp_path / "saved.nc").to_html()
    assert page == result.to_html() and "&lt;b&gt;jam" in page and "<b>jam" not in page


@pytest.mark.parametrize("name", ["young", "<i>quiet</i>", "later"])
@pytest.mark.slow
def test_a_new_machine_gets_one_interval_which_is_the_fleet_reports(run, files, result, name):
    done = run("report", *files, "--for-system", name, "--json")
    own = result.intensity.current_availability(by_system=True).sel(system=name)
    for end in ("estimate", "lower", "upper"):
        assert done.json["findings"]["now"][end] == pytest.approx(float(own[end]), abs=2e-3)
    assert " ".join(done.json["verdict"].values()).count("95% interval") == 1


@pytest.mark.slow
def test_the_page_of_one_system_keeps_its_name_as_text(run, files, tmp_path):
    done = run("report", *files, "--for-system", "<i>quiet</i>", "--target", 0.99)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "it had no outage" in done.out and "&lt;i&gt;quiet" in page and "<i>quiet" not in page
    assert "Chance of 99%" in page


def test_the_page_of_one_system_refuses_what_it_cannot_do(run, files, tmp_path):
    assert "no system 'stuk'" in run("report", *files, "--for-system", "stuk").err
    assert "--export" in run("report", *files, "--for-system", "m0", "--export", "a.csv").err
    assert "for a fleet" in run("report", "--example", "--for-system", "m0").err
    assert not (tmp_path / "report.html").exists()


def test_a_forecast_that_is_surer_than_the_record_says_why():
    rates = [lambda t, mtbf=mtbf: 1 / mtbf for mtbf in (15, 40, 100, 300)]
    data = record(fleet_log(rates, YEAR, np.random.default_rng(0)), YEAR)
    said = us.validation.compare(data, [], replicates=0).verdict
    assert "for these very systems" in said["beside_the_record"]


@pytest.mark.filterwarnings("ignore::upstate.SparseDataWarning")
def test_forced_figures_stand_beside_the_whole():
    start = np.arange(10) * 100 + 50.0
    log = rows("a", start, start + np.tile([2, 10], 5), np.tile(["fault", "service"], 5))
    data = record(log.drop(columns="system"), 1000, planned="cause = service")
    result = us.validation.compare(data, [], replicates=0)
    expected = {"availability": 940 / 950, "outages": 5, "downtime": 10, "mtbf": 188, "mttr": 2}
    assert result.findings["forced"] == pytest.approx(expected)
    assert "Forced alone" in result.to_html()
    part = us.validation.compare(data.isel(cycle=slice(8)), [], replicates=0)
    assert part.findings["forced"] is None
