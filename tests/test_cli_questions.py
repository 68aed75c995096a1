"""The commands that say what comes next, where downtime comes from, and whether it changed."""

from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import upstate as us

HOSTILE = ["<b>x</b>", "=1+1", "[red]$a$"]


@pytest.fixture
def log(tmp_path):
    """Six systems over 2023 and 2024. The first fails far more, and all fail less in 2024."""
    rng = np.random.default_rng(0)
    hours = np.append(rng.uniform(0, 8760, 120), rng.uniform(8760, 17500, 40))
    start = pd.Timestamp("2023-01-01") + pd.to_timedelta(hours.round(1), "h")
    names = [*HOSTILE, "d", "e", "f"]
    frame = pd.DataFrame(
        {
            "system": rng.choice(names, 160, p=[0.6, *[0.08] * 5]),
            "start": start,
            "end": start + pd.to_timedelta(rng.exponential(3, 160).round(1) + 0.1, "h"),
            "Why": rng.choice(HOSTILE, 160),
        }
    )
    frame.to_csv(tmp_path / "log.csv", index=False)
    return ["log.csv", "--window", "2023-01-01", "2025-01-01", "--cause", "why"]


def test_breakdown_by_year_and_by_cause_on_public_records(run, public):
    years = run("breakdown", public / "github-incidents.csv", "--by", "year", "--json").json
    found = {row["group"]: round(row["estimate"], 6) for row in years["groups"]}
    assert [found[year] for year in ("2023", "2024", "2025")] == [0.966670, 0.974702, 0.888855]
    window = ["--window", "2003-09-01", "2005-09-01", "--fleet-size", 512]
    causes = run("breakdown", public / "lanl-fleet.csv", *window, "--by", "cause", "--json").json
    hours = [round(row["downtime"], 1) for row in causes["groups"]]
    assert hours == [1017.1, 448.6, 53.8, 18.3, 9.8, 4.3]


def test_a_merged_outage_keeps_the_cause_that_began_it():
    log = pd.DataFrame({"start": [1, 2, 7], "end": [3, 4, 8], "Cause": ["07", "b", "b"]})
    data = us.read(log, window=(0, 10))
    assert data["cause"].values.tolist() == ["07", "b", ""] and "covariates" not in data.attrs


def test_periods_are_in_the_records_time_zone():
    log = pd.DataFrame({"start": ["2024-01-31 23:00"], "end": ["2024-02-01 02:00"]})
    data = us.read(log, window=("2024-01-01", "2024-03-01"), timezone="Asia/Tokyo")
    with pytest.warns(us.SparseDataWarning):
        assert us.estimators.breakdown(data)["downtime"].values.tolist() == pytest.approx([1, 2])


@pytest.mark.slow
def test_breakdown_and_contrast_keep_text_as_text(run, log, tmp_path):
    shown = run("breakdown", *log, "--by", "cause", "-o", "out.xlsx").out
    assert all(name in shown for name in HOSTILE)
    cells = {
        c.value: c.data_type for c in openpyxl.load_workbook(tmp_path / "out.xlsx").active["A"]
    }
    assert [cells[name] for name in HOSTILE] == ["s"] * 3
    assert "Budget used" in run("breakdown", *log, "--by", "quarter", "--target", 0.999).out
    done = run("contrast", *log, "--split", "2024-01-01", "--json")
    assert done.json["upper"] < 1 and done.json["lower"] < 1 / 3 and "flattered" in done.err
    assert done.json["posterior_lower"] < done.json["estimate"] < done.json["posterior_upper"]
    assert "Failure rate" in run("contrast", *log, "--systems", "d", "--systems", "e").out
    assert run("contrast", *log).code == 2


def test_contrast_of_two_files(run, write):
    rng = np.random.default_rng(0)
    for name, mean in (("a.csv", 50), ("b.csv", 200)):
        times = rng.exponential([mean, 2], (50, 2))
        write(pd.DataFrame(times, columns=["up", "down"]).to_csv(index=False), name)
    done = run("contrast", "a.csv", "b.csv", "--json")
    assert (
        done.json["lower"] < 52 / 202 < done.json["upper"] < 1 and done.json["chance_better"] > 0.99
    )


@pytest.mark.slow
def test_forecast_of_a_fleet_and_of_one_system(run, log, tmp_path):
    done = run(
        "forecast", *log, "--period", "90 days", "--target", 0.999, "-o", "each.csv", "--json"
    )
    assert (done.json["period"], done.json["systems"]) == (2160, 6)
    assert done.json["outages"]["lower"] <= 10 <= done.json["outages"]["upper"]
    each = pd.read_csv(tmp_path / "each.csv").set_index("system")["downtime_estimate"]
    assert each.idxmax() == HOSTILE[0] and "'=1+1" in each
    done = run("forecast", *log, "--for-system", HOSTILE[2], "--plot", "fan.png")
    assert "In the next year" in done.out and (tmp_path / "fan.png").stat().st_size


@pytest.mark.slow
def test_the_report_is_short_and_names_the_bad_actor(run, log, tmp_path):
    done = run("report", *log, "--model", "Fleet", "--export", "all.csv", "--save", "r.nc")
    assert len(done.out.splitlines()) < 35 and f"{HOSTILE[0]} [fails often" in done.out
    assert len(pd.read_csv(tmp_path / "all.csv")["pooled_lower"].dropna()) == 6
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;x" in page and HOSTILE[0] not in page
    assert us.load(tmp_path / "r.nc").to_html() == page


def test_no_outage_leads_with_the_bound(run, write):
    flags = [write("start,end\n"), "--window", "2015-01-01", "2025-01-01", "--target", 0.999]
    done = run("report", *flags, "--typical-repair", "4 h", "--json")
    assert done.json["verdict"]["answer"].startswith("MTBF is at least")
    assert not {"long_run", "next_period"} & set(done.json["target"])
    mtbf = 3653 * 24 / -np.log(0.025)
    assert done.json["availability"]["lower"] == pytest.approx(mtbf / (mtbf + 4))


def test_failures_alone(run, write):
    path = write("hours\n" + "\n".join(map(str, us.example("proschan")["up"].values)))
    done = run("estimate", path, "--up", "hours", "--json")
    assert done.json["mtbf"]["estimate"] == pytest.approx(59.6)
    assert done.json["mean_cumulative_failures"][-1]["estimate"] == 30
    assert done.json["findings"]["wear"]["estimate"] < 1
    assert "geometric process" in run("report", path, "--up", "hours", "--model", "Geometric").out
    assert "Mean cumulative failures" in Path("report.html").read_text(encoding="utf-8")
