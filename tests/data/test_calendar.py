"""One calendar for the past and the future: who serves when, and which time counts."""

import datetime as dt
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from dateutil import tz

import upstate as us
from upstate.errors import collect_warnings
from upstate.estimators import breakdown, equivalent_availability

CASES = Path(__file__).parent / "cases"
TWO_YEARS, MARCH = ("2023-01-01", "2025-01-01"), ("2024-03-01", "2024-03-31")
FIVE = [f"S{k}" for k in range(5)]
pytestmark = pytest.mark.filterwarnings("ignore::upstate.SparseDataWarning")


def share(data):
    return float(data["up"].sum() / (data["up"] + data["down"]).sum())


def five(**options):
    return us.read(CASES / "five-systems.csv", window=TWO_YEARS, **options)


def budget(data, period="2025-Q1", target=0.99, **options):
    return float(us.forecast(data, period, target, **options)["budget"])


def weighted(roster=CASES / "weighted-roster.csv", log=CASES / "weighted.csv"):
    options = {"lost": "MW", "capacity": "cap", "weigh_by_capacity": True}
    return us.read(log, window=TWO_YEARS, roster=roster, **options)


def equivalent(ahead):
    return float(ahead["estimate"].sel(measure="equivalent_availability"))


def test_weights_count_only_while_a_system_serves():
    data = weighted()
    years = breakdown(data, "year")["equivalent_estimate"].values
    assert equivalent(us.forecast(data, "2023")) == pytest.approx(0.904110, abs=5e-7)
    assert [equivalent(us.forecast(data, year)) for year in ("2023", "2024")] == pytest.approx(
        years
    )


def test_weights_count_only_while_a_system_serves_in_the_future_too():
    """A small machine is down a tenth of the time, and a large one that seldom fails joins it."""
    start = pd.date_range("2023-01-05", "2024-12-20", freq="10D")
    log = pd.DataFrame({"system": "small", "start": start, "end": start + pd.Timedelta(days=1)})
    roster = pd.DataFrame(
        {"system": ["small", "big"], "cap": [10, 1000], "end": [None, "2025-01-02"]}
    )
    ahead = us.forecast(weighted(roster, log.assign(MW=10)), "2025", by_system=True)
    small, big = (float(ahead["system_mean"].sel(system=name)) for name in ("small", "big"))
    expected = (10 * small + 1000 * big) / (10 * 8760 + 1000 * 24)
    assert float(ahead["equivalent_downtime"].mean()) / (8760 + 24) == pytest.approx(expected)


def test_a_capacity_that_the_roster_changes_holds_from_its_date():
    log = pd.DataFrame({"system": "G", "start": ["2023-02-01", "2024-02-01"], "MW": 50})
    log["end"] = ["2023-02-11", "2024-02-11"]
    roster = pd.DataFrame({"system": "G", "start": ["2023-01-01", "2024-01-01"], "cap": [50, 200]})
    data = weighted(roster, log)
    assert float(data["down"].sum()) == 240  # only the first loses the whole capacity
    whole = float(equivalent_availability(data)["estimate"])
    assert whole == pytest.approx(1 - 20 * 50 / (365 * 50 + 366 * 200))
    years = breakdown(data, "year")["equivalent_estimate"].values
    assert years == pytest.approx([1 - 10 / 365, 1 - 2.5 / 366])


@pytest.mark.parametrize("others_end", [None, "2025-01-01"])
@pytest.mark.parametrize("unit", ["hours", "days", "weeks"])
def test_a_system_that_is_added_as_the_window_ends_counts(others_end, unit):
    roster = dict.fromkeys(FIVE, ("2023-01-01", others_end)) | {"S5": ("2025-01-01", None)}
    data = five(roster=roster, time_unit=unit)
    assert budget(data) * {"hours": 1, "days": 24, "weeks": 168}[unit] == pytest.approx(129.6)
    part = us.forecast(data.isel(cycle=data["system"] < "S2"), "2025-Q1")
    assert "does not add the roster's new systems: S5" in part.attrs["assumes"]


def test_systems_retire_as_the_roster_says():
    roster = {name: (None, "2025-02-01" if name < "S3" else None) for name in FIVE}
    assert budget(five(roster=roster)) == pytest.approx(65.52)


def test_a_roster_that_stops_for_all_retires_none_and_says_so():
    data = five(roster=dict.fromkeys(FIVE, (None, "2025-02-01")))
    assert budget(data) == pytest.approx(108) and "taken as its own end" in data.attrs["notes"]


def test_a_record_cut_short_says_that_it_leaves_the_rosters_plans_out():
    data = five(roster={name: (None, "2025-02-01" if name == "S0" else None) for name in FIVE})
    before, _ = us.estimators.contrasts.divide(data, split="2024-12-01")
    with pytest.warns(us.RecordWarning, match="roster's later changes"):
        assert budget(before) == pytest.approx(108)


def test_a_period_to_come_that_does_not_count_has_no_budget_and_no_outages():
    log = pd.read_csv(CASES / "five-systems.csv").query("system == 'S0'")
    plain = us.forecast(us.read(log, window=TWO_YEARS), "2025-01", 0.98)
    data = us.read(log, window=TWO_YEARS, unmonitored=("2025-01-01", "2025-01-20"))
    ahead = us.forecast(data, "2025-01", 0.98)
    assert float(ahead["budget"]) == pytest.approx(5.76) and "unmonitored" in ahead.attrs["assumes"]
    assert not ahead["fan"].sel(time=slice(0, 19 * 24)).any()
    ratio = float(ahead["outages"].mean() / plain["outages"].mean())
    assert ratio == pytest.approx(12 / 31, rel=0.1)


def test_time_that_does_not_count_neither_retires_a_system_nor_hides_a_periods_start():
    periods = pd.DataFrame(
        [("S0", "2024-12-20", "2025-01-11"), ("", "2023-01-01", "2023-01-03")],
        columns=["system", "start", "end"],
    )
    data = five(unmonitored=periods)
    assert budget(data) == pytest.approx(108 - 2.4)
    assert budget(data, "2023-Q1") == pytest.approx(108 - 5 * 0.48)


def test_periods_that_do_not_count_come_from_a_file_or_a_table(run):
    log, periods = CASES / "children.csv", CASES / "excluded-periods.csv"
    as_excel_keeps_them = pd.DataFrame({"start": [45353 + 10 / 24], "end": [45353 + 16 / 24]})
    for given in (periods, str(periods), [periods], pd.read_csv(periods), as_excel_keeps_them):
        data = us.read(log, window=MARCH, unmonitored=given)
        assert share(data) == pytest.approx(0.9993, abs=5e-7)
    assert "and with it 2 whole outages" in data.attrs["notes"]
    found = run("estimate", log, "--window", *MARCH, "--unmonitored", periods, "--json")
    assert found.json["availability"]["estimate"] == pytest.approx(0.9993, abs=5e-7)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("start,end\n2024-03-02,\n", "Row 2, column 'end'"),
        ("start,end\n2024-03-02,2024-03-01\n", "not after the start"),
        ("monitor,start,end\nsite9,2024-03-02,2024-03-03\n", "'site9' is not a system"),
        ("day,why\n2024-03-02,storm\n", "header 'start,end'"),
    ],
)
def test_a_faulty_table_of_periods_is_refused(write, text, words):
    with pytest.raises(us.DataError, match=f"unmonitored periods.*{words}"):
        us.read(CASES / "children.csv", window=MARCH, unmonitored=write(text))


def test_each_system_has_the_service_hours_of_its_roster():
    roster, window = CASES / "own-hours-roster.csv", ("2024-03-01", "2024-03-08")
    data = us.read(CASES / "own-hours.csv", window=window, roster=roster)
    assert share(data) == pytest.approx(0.985577, abs=5e-7)
    assert breakdown(data, "day")["observed"].values == pytest.approx([32, 24, 24, *[32] * 4])


def test_own_service_hours_hold_in_the_future_and_may_change():
    rows = [(name, None, "24/7") for name in FIVE[2:]] + [("S1", None, "")]
    rows += [("S0", None, "Mon-Fri 09:00-17:00"), ("S0", "2025-03-01", "Sat 09:00-13:00")]
    roster = pd.DataFrame(rows, columns=["system", "start", "Service hours"])
    data = five(roster=roster, service_hours="06:00-18:00")
    hours = 43 * 8 + 5 * 4  # the weekdays of January and February, and the Saturdays of March
    assert budget(data, system="S0") == pytest.approx(0.01 * hours)
    assert budget(data) == pytest.approx(0.01 * (hours + 90 * 12 + 3 * 90 * 24))


def test_a_roster_says_what_of_it_was_not_used_or_not_understood():
    roster = pd.DataFrame({"system": FIVE, "owner": "north", "service_hours": 8000})
    assert "'owner', 'service_hours' went unused" in five(roster=roster).attrs["notes"]
    with pytest.raises(us.DataError, match="roster: Row 1, column 'service_hours'"):
        five(roster=roster.assign(service_hours=["by day", *["08:00-20:00"] * 4]))


@pytest.mark.parametrize(
    "zone", ["Asia/Tokyo", tz.gettz("America/Denver"), dt.timezone(dt.timedelta(hours=5.5))]
)
def test_periods_are_in_the_zone_that_the_timestamps_have(zone):
    start = pd.to_datetime(["2024-03-31 22:00", "2024-04-01 01:00"]).tz_localize(zone)
    log = pd.DataFrame({"start": start, "end": start + pd.to_timedelta([1, 2], "h")})
    for own in (log, log.astype(object)):
        quarters = breakdown(us.read(own, window=("2024-01-01", "2024-07-01")), "quarter")
        assert quarters["downtime"].to_series().to_dict() == {"2024-Q1": 1, "2024-Q2": 2}


def test_a_fiscal_quarter_is_labelled_by_its_fiscal_year():
    ahead = us.forecast(five(), pd.Period("2025Q1", "Q-MAR"))
    assert (ahead.attrs["name"], ahead.attrs["start"][:10]) == ("2025-Q1", "2024-04-01")


@pytest.mark.parametrize("command", ["estimate", "forecast", "inspect", "breakdown", "report"])
def test_the_first_line_tells_of_an_outage_left_open(run, command):
    more = {"forecast": ["--period", "this quarter"], "report": ["--model", "Renewal"]}
    target = ["--target", 0.99] * (command in more)
    found = run(command, CASES / "long-open.csv", *more.get(command, []), *target)
    first = found.out.splitlines()[0]
    assert first.startswith("The system is down") and "Until when does the log run?" in first
    assert "likely to last" not in found.out and found.out.count("The system is down") == 1


def test_a_forecast_warns_of_an_outage_left_open():
    with pytest.warns(us.RecordWarning, match="began at 2024-07-01"):
        data = us.read(CASES / "long-open.csv")
    with pytest.warns(us.RecordWarning, match="is down"):
        assert "Until when" in us.forecast(data, "30 days").attrs["down_now"]
    assert "down_now" not in us.forecast(data.isel(cycle=slice(100)), "30 days").attrs


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("time,state\n1,down\n2,up\n5,down\n6,up\n9,down\n", {}, "began at 9"),
        ("time,state\n" + "".join(f"{t},up\n" for t in range(20)) + "20,down\n", {}, "at 20"),
        ("system,start,end\nA,1,2\nA,5,6\nB,3,\n", {}, "B is down"),
        (
            "start,end\n2024-03-05 10:00,2024-03-05 11:00\n2024-03-09 10:00,\n",
            {"window": ("2024-03-04", "2024-03-10"), "service_hours": "Mon-Fri"},
            "No time that counts has passed",
        ),
    ],
)
def test_no_open_outage_is_dropped_quietly(write, text, options, words):
    with collect_warnings() as raised:
        us.read(write(text), **options)
    assert any("is down" in str(doubt) and words in str(doubt) for doubt in raised)


def test_outages_that_an_export_closed_are_open_for_all_that_take_the_record():
    log = pd.read_csv(CASES / "five-systems.csv")
    last = pd.DataFrame({"system": FIVE[:2], "start": "2024-12-31 20:00:00"})
    clipped, blank = (
        us.read(pd.concat([log, last.assign(end=end)]), window=TWO_YEARS)
        for end in ("2025-01-01 00:00:00", None)
    )
    assert clipped.equals(blank) and "still under way" in clipped.attrs["notes"]
    assert "still under way" in us.forecast(clipped, "30 days").attrs["assumes"]
    assert us.combine(clipped, 2)["down_cut"][-1] == 2
    # A record that the last release saved has them as finished.
    old = clipped.drop_vars(["cycle_terms", "cycle_check"]).assign_attrs(format_version=2)
    old["down_cut"] = old["down_cut"].where(old["down"] == 0, 0)
    assert us.estimators.mttr(old).identical(us.estimators.mttr(blank))


def test_outages_that_end_with_the_window_of_a_log_that_goes_on_are_finished():
    log = pd.DataFrame(
        [("A", 8, 10), ("B", 9, 10), ("A", 12, 13)], columns=["system", "start", "end"]
    )
    assert not us.read(log, window=(0, 10))["down_cut"].any()


def repairs(lengths):
    up = np.random.default_rng(0).exponential(9e4, len(lengths)).round()
    return pd.DataFrame({"up (s)": up, "down (s)": np.round(lengths) + 1})


@pytest.mark.parametrize(("step", "jitter"), [(300, 10), (3600, 200), (60, 0), (420, 15)])
def test_repairs_that_heap_get_their_step_proposed(step, jitter):
    rng = np.random.default_rng(step)
    table = repairs(step * rng.geometric(0.3, 150) + rng.normal(0, jitter, 150) - 1)
    with pytest.warns(us.RecordWarning, match="heap") as raised:
        us.read(table)
    proposed = str(raised[0].message).split("resolution='")[1].split("'")[0]
    assert us.read(table, resolution=proposed).attrs["resolution"] == pytest.approx(step, rel=0.01)


@pytest.mark.parametrize("spread", [0.03, 0.1, 0.3, 1])
def test_smooth_repairs_do_not_heap(spread):
    rng = np.random.default_rng(1)
    for size in [30, 60, 300] * 5:
        assert "cautions" not in us.read(repairs(rng.lognormal(8, spread, size))).attrs


def test_a_polled_public_record_gets_its_step_proposed(public):
    with pytest.warns(us.RecordWarning, match="--resolution 3600"):
        data = us.read(public / "github-trace.csv")
    assert data.sizes["cycle"] == 229 and share(data) == pytest.approx(0.975665, abs=5e-7)


def test_an_open_partial_outage_and_a_groups_open_outage_are_told_of(write):
    path = write("start,end,lost\n1,2,1\n5,6,1\n9,,0.5\n")
    with pytest.warns(us.RecordWarning, match="short of capacity.*began at 9"):
        us.read(path, lost="lost")
    assert "cautions" not in us.read(path, lost="lost", window=(0, 20)).attrs
    log = pd.read_csv(CASES / "five-systems.csv")
    log.loc[len(log)] = ["S1", "2025-01-05 00:00:00", None]
    with collect_warnings():
        ahead = us.forecast(us.combine(us.read(log), "any"), "30 days")
    assert ahead.attrs["down_now"].startswith("S1 is down")
