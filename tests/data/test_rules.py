"""The reader's general rules, each on several members of its kind."""

import datetime as dt
import json

import numpy as np
import pandas as pd
import pytest

import upstate as us
from tests.data.asking import CASES, asked, follow, share
from upstate import cli
from upstate.errors import collect_warnings

DAYS = ("2025-01-01", "2025-01-11")


@pytest.mark.parametrize(
    ("name", "options", "right"),
    [
        ("two-column-id.csv", {"window": DAYS}, 0.85),
        ("mixed-status.csv", {}, 0.979167),
        ("derates.csv", {"window": ("2025-02-01", "2025-02-11")}, 0.975),
    ],
)
def test_the_advice_on_a_case_leads_to_its_value(name, options, right):
    follow(CASES / name, right, **options)


def test_the_advice_on_a_public_file_leads_to_its_value(public):
    follow(public / "generators.csv.gz", 0.888778, window=pd.Period("2024"))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("github-trace.csv", {"resolution": 3600}),
        ("github-incidents.csv", {}),
        ("gpu-faults.json", {"window": (0, 349)}),
        ("proschan.csv", {}),
        ("field-records.csv", {}),
        ("lanl-fleet.csv", {"window": ("2003-09-01", "2005-09-01")}),
        ("trades.csv", {"window": pd.Period("2024"), "where": "trade = caiso"}),
        ("more-trades.csv", {"window": pd.Period("2024"), "where": "trade = distribution"}),
        ("github-incidents.csv", {"window": pd.Period("2022")}),
        (
            "generators.csv.gz",
            {"window": pd.Period("2024"), "lost": "mw_out", "capacity": "capacity_mw"},
        ),
        ("reactors.csv.gz", {"roster": "reactors-roster.csv"}),
        ("escalators.csv.gz", {"roster": "escalators-roster.csv"}),
    ],
)
def test_public_files_raise_no_question(public, name, options):
    options = {k: public / v if k == "roster" else v for k, v in options.items()}
    assert asked(public / name, **options)[1] == []


def outages(**more):
    start = pd.Timestamp("2025-01-02") + pd.to_timedelta([0, 2, 4, 6], "D")
    return pd.DataFrame({**more, "Start": start, "End": start + pd.Timedelta("6h")})


@pytest.mark.parametrize("header", ["Plant", "Windpark", "Depot"])
def test_a_name_in_two_parts(header):
    frame = outages(**{header: list("AABB"), "Unit": [1, 2, 1, 2]})
    follow(frame, 0.975, window=DAYS)
    roster = pd.DataFrame({header: list("AABBC"), "Unit": [1, 2, 1, 2, 1]})
    for listed in (roster, list(roster.itertuples(index=False, name=None))):
        data = us.read(frame, system=[header, "Unit"], window=DAYS, roster=listed)
        assert share(data) == pytest.approx(0.98) and "C/1" in data["system"]


def test_an_unknown_word_for_systems_is_told_by_their_overlaps():
    start = np.sort(np.concatenate([np.arange(0, 900, 30) + k for k in range(3)]))
    frame = pd.DataFrame({"start": start, "end": start + 3.5, "Kran": list("ABC") * 30})
    follow(frame, 1 - 3.5 / 30, window=(0, 900))


@pytest.mark.parametrize(
    "more",
    [
        {"Cause": ["power", "disk"] * 2},
        {"Site": list("AABB"), "Unit": [1, 2, 3, 4]},
        {"Service": ["yes", "no"] * 2},
        {"Service": [1, 0, 1, 1], "Network": [0, 1, 1, 0]},
        {"Unit": [0.5, 0.25] * 2, "Cause": "power"},
        {"Work finished": outages()["End"] + pd.Timedelta("10min")},
        {"Capacity lost (%)": 100},
    ],
)
def test_a_column_that_changes_nothing_raises_no_question(more):
    data = us.read(outages(**more), window=DAYS)
    assert share(data) == pytest.approx(0.975 if "Site" in more else 0.9)


@pytest.mark.parametrize(
    ("more", "right"),
    [
        ({"Was outage": [True, False, True, True]}, 0.925),
        ({"Zustand": ["Stopped", "Machine running", "Stopped", "Stopped"]}, 0.925),
        ({"Anteil": [1, 0.3, 0.5, 1]}, 0.95),
    ],
)
def test_a_column_that_may_change_the_answer(more, right):
    follow(outages().assign(**more), right, window=DAYS)


def test_the_time_of_a_response_is_no_length_of_a_state():
    polls = pd.DataFrame({"time": pd.date_range("2025-01-01", periods=11, freq="min")})
    polls = polls.assign(status=["up"] * 9 + ["down", "up"], duration_ms=[40] * 9 + [90, 40])
    follow(polls, 0.9)


@pytest.mark.parametrize(
    ("up", "down"),
    [
        ("Error log is up", "Error log is down: timeout"),
        ("state changed from DOWN to UP", "state changed from UP to DOWN"),
        ("[web] back online after being down 5 min", "[web] not responding on port 80"),
        ("Link to site restored", "Link to site failed"),
    ],
)
def test_states_within_messages(up, down):
    frame = pd.DataFrame({"time": [0, 8, 10, 18, 19, 30], "text": [up, down, up, down, up, up]})
    assert share(us.read(frame, window=(0, 30))) == 0.9


def test_messages_name_their_systems_and_may_tell_no_state():
    said = ["A is up", "B is up", "A is down", "B is down", "A is up", "B is up", "A is slow today"]
    frame = pd.DataFrame({"time": [0, 0, 2, 3, 4, 9, 10], "message": said})
    with pytest.warns(us.RecordWarning, match="Passed over 1 message"):
        assert share(us.read(frame, window=(0, 20))) == 0.8


@pytest.mark.parametrize("command", ["estimate", "inspect"])
def test_failure_times_say_first_that_no_availability_follows(command, capsys):
    cli.app([command, str(CASES / "listed-means-down.csv")], standalone_mode=False)
    assert "no availability follows" in capsys.readouterr().out.splitlines()[0].lower()


def test_the_order_of_the_file_settles_a_tie_in_either_direction():
    frame, window = pd.read_csv(CASES / "same-moment.csv"), ("2025-04-01", "2025-04-05 04:00")
    assert share(us.read(frame[::-1], window=window)) == pytest.approx(0.95)
    assert share(us.read(frame.iloc[[0, 1, 3, 2, 4, 5, 6]], window=window)) == pytest.approx(0.73)


@pytest.mark.parametrize("options", [{}, {"timezone": "Europe/Berlin"}, {"time_unit": "days"}])
def test_outages_within_a_day_are_failures(options):
    with pytest.warns(us.RecordWarning, match="at least 24.0 hours and at most 9.00 days"):
        data = us.read(CASES / "dates-only.csv", window=("2025-01-01", "2025-07-01"), **options)
    mtbf = us.estimators.mtbf(data, "exponential")["estimate"]
    assert mtbf == pytest.approx(float(data["up"].sum()) / 6)
    assert share(data) == pytest.approx(1 - 3 / 181, abs=1e-5)
    with collect_warnings():
        assert us.estimators.breakdown(data, "month")["outages"].values.tolist() == [1] * 6


def test_an_end_that_is_not_known_is_never_taken_as_open():
    frame = outages().astype(str)
    frame.loc[3, "End"] = "Ongoing"
    assert share(us.read(frame, window=DAYS)) == pytest.approx(1 - (18 + 72) / 240)
    frame.loc[3, "End"] = "unbekannt"
    with pytest.raises(us.DataError, match=r"Row 4, column 'End'.*--missing-end"):
        us.read(frame, window=DAYS)


def test_dates_in_parts_for_start_and_end():
    frame = pd.DataFrame({"Year": 2025, "Start month": "Jan", "Start day": [2, 5], "Start hour": 6})
    frame = frame.assign(**{"End month": 1, "End day": [3, 5], "End hour": [6, 18]})
    assert share(us.read(frame, window=DAYS)) == pytest.approx(0.85)


def test_dates_in_parts_skip_a_total_and_show_a_bad_cell_as_it_is(write):
    rows = "Year,Month,Day,Duration (h)\n2025,1,2,6\n2025,{},5,6\n2025,1,6,6\n2025,1,8,6\n"
    rows += "Total,4,21,24\n"
    assert share(us.read(write(rows.format(1)), window=DAYS)) == pytest.approx(0.9)
    with pytest.raises(us.DataError, match=r"Row 3.*2025-#REF!-05"):
        us.read(write(rows.format("#REF!")), window=DAYS)


@pytest.mark.parametrize("length", ["6h", dt.timedelta(hours=6), "0.25 days"])
def test_a_fixed_length(length):
    frame = outages().drop(columns="End")
    assert share(us.read(frame, duration=length, window=DAYS)) == pytest.approx(0.9)


@pytest.mark.parametrize(
    "nest",
    [
        lambda rows: {"a": rows[:3], "b": rows[3:]},
        lambda rows: {"a": {"log": rows[:3]}, "b": {"log": rows[3:]}},
        lambda rows: {
            "data": {"all": [{"id": k, "log": r} for k, r in enumerate([rows[:3], rows[3:]])]}
        },
    ],
)
def test_lists_within_records(nest):
    rows = outages().astype(str).to_dict("records")
    assert share(us.read(json.dumps(nest(rows)).encode(), window=DAYS)) == pytest.approx(0.95)


def test_half_an_emoji():
    rows = outages(note=["\N{ROCKET}", "cut", "\\ud83d", ""]).astype(str).to_dict("records")
    text = json.dumps(rows).replace("cut", "\\ud83d")
    notes = us.read(text.encode(), window=DAYS, keep="note")["note"].values[:3]
    assert notes.tolist() == ["\N{ROCKET}", "\ufffd", "\\ud83d"]


def test_a_full_list_of_statuspage_begins_the_record():
    begun = pd.date_range("2025-06-01", periods=50, tz="UTC")
    rows = [
        {"impact": "minor", "created_at": str(t), "resolved_at": str(t + pd.Timedelta("6h"))}
        for t in begun[::-1]
    ]
    window = ("2025-01-01", "2025-07-21")
    with pytest.warns(us.RecordWarning, match="begins with the oldest, on 2025-06-01"):
        assert share(us.read({"incidents": rows}, window=window)) == pytest.approx(0.75)
    assert share(us.read({"incidents": rows[1:]}, window=window)) > 0.9


def robot(name, total):
    logs = [
        {"type": k, "datetime": t, "duration": 100} for k, t in ((2, 1700000900), (1, 1700000800))
    ]
    logs.append({"type": 98, "datetime": 1700000000, "duration": 800})
    monitors = [{"id": 1, "friendly_name": name, "logs": logs}]
    return json.dumps({"stat": "ok", "pagination": {"total": total}, "monitors": monitors}).encode()


def test_partial_exports():
    with pytest.warns(us.RecordWarning, match="partial. It holds 1 of the 2"):
        us.read(robot("a", 2))
    assert share(us.read([robot("a", 2), robot("b", 2)])) == pytest.approx(0.9)
    answer = json.loads((CASES / "prometheus.json").read_text()) | {"warnings": ["no store"]}
    with pytest.warns(us.RecordWarning, match="may be partial.*no store"):
        us.read(answer)


def test_uptimerobots_table_with_no_header():
    text = (
        '\ufeffUp,Shop,2025-01-02 02:00:00,OK,"14 hrs, 0 mins",840\n'
        'Down,Shop,2025-01-02 00:00:00,Connection Timeout,"2 hrs, 0 mins",120\n'
        'Started,Shop,2025-01-01 00:00:00,Started,"24 hrs, 0 mins",1440\n'
    )
    assert share(us.read(text.encode())) == pytest.approx(0.95)


def test_the_flag_for_systems_may_be_repeated(capsys):
    flags = ["--system", "Plant", "--system", "Unit", "--window", *DAYS, "--json"]
    cli.app(["inspect", str(CASES / "two-column-id.csv"), *flags], standalone_mode=False)
    assert json.loads(capsys.readouterr().out)["systems"] == 4


def test_two_values_that_take_turns_may_be_states():
    frame = pd.DataFrame(
        {"time": pd.date_range("2025-01-01", periods=6), "pump": 1, "x": ["ein", "aus"] * 3}
    )
    with pytest.warns(us.RecordWarning, match="alternates between 'ein', 'aus'"):
        us.read(frame)
    assert "down" not in us.read(frame, keep="x")
