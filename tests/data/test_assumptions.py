"""An assumption that moves the answer is a question, and its advice gives the right value."""

import numpy as np
import pandas as pd
import pytest

import upstate as us
from tests.data.asking import CASES, advice, asked, follow, share
from upstate.errors import collect_warnings

MARCH = ("2024-03-01", "2024-03-31")
T0 = pd.Timestamp("2024-06-01")


@pytest.mark.parametrize(
    ("name", "options", "right", "note"),
    [
        ("day-minutes.csv", {"window": ("2024-03-01", "2024-03-13")}, 0.975868, "added up"),
        ("past-24h.xlsx", {"window": ("2024-04-01", "2024-04-11")}, 0.970833, ""),
        ("nul-polls.csv", {}, 0.916667, "zero bytes, the first on line 31"),
        ("addresses.csv", {}, 0.925, "'ip' was taken to name the systems"),
        (
            "error-or-null.json",
            {"time": "time", "state": "error", "down_states": ["Timeout"]},
            0.875,
            "up is ''",
        ),
        (
            "filtered-bad-row.csv",
            {"window": MARCH, "where": "Start time != N/A"},
            0.9875,
            "kept those with Start time != N/A",
        ),
        ("line-log.log", {"window": ("2024-05-01 08:00", "2024-05-01 18:00")}, 0.95, "2 indented"),
    ],
)
def test_a_case_that_needs_no_question(name, options, right, note):
    data = us.read(CASES / name, **options)
    assert share(data) == pytest.approx(right, abs=5e-7) and note in data.attrs["notes"]


@pytest.mark.parametrize(
    ("name", "options", "right", "doubt"),
    [
        ("half-dates.xlsx", {}, 0.990423, "day and month may have been swapped"),
        ("swapped-times.csv", {"window": ("2025-02-03", "2025-02-10")}, 0.982143, "23.5 hours"),
        ("impact-words.csv", {"window": ("2024-04-01", "2024-05-01")}, 0.996528, "Partial Outage"),
        ("capacity-left.csv", {"window": ("2024-01-01", "2024-01-31")}, 0.975, "what was left"),
        ("heartbeats.csv", {}, 0.85, "silence may be"),
    ],
)
def test_a_case_with_a_question(name, options, right, doubt):
    assert doubt in follow(CASES / name, right, **options)


def test_rounds_of_checks_leave_out_the_days_between():
    # The checks of a round take up to two seconds, so a state changes that much off the minute.
    assert "47.7 hours" in follow(CASES / "checks-per-round.csv", 0.925, within=2e-4)


def equivalent(data):
    with collect_warnings():
        return float(us.estimators.equivalent_availability(data)["estimate"])


def test_weights_and_the_capacity_that_is_left():
    window = ("2024-04-01", "2024-05-01")
    weights = list(advice(asked(CASES / "impact-words.csv", window=window)[1][0]))[2][0]
    for options in (weights, {"meanings": weights["meanings"]}):
        data = us.read(CASES / "impact-words.csv", window=window, **options)
        assert (share(data), equivalent(data)) == pytest.approx((0.996528, 0.993194), abs=5e-7)
    left = {"capacity_left": "capacityDuringEvent", "capacity": "installedPower"}
    data = us.read(CASES / "capacity-left.csv", window=("2024-01-01", "2024-01-31"), **left)
    lost = 72 * 0.1 + 12 + 96 * 0.25 + 24 + 72 * 0.25  # hours, row by row
    assert equivalent(data) == pytest.approx(1 - lost / (2 * 720))


@pytest.mark.parametrize(
    ("header", "values", "argument"),
    [
        ("Power", [0, 50, 0, 20], "capacity_left"),
        ("Power", [100, 50, 100, 80], "lost"),
        ("Available MW", [0, 50, 100, 20], "capacity_left"),
        ("Unavailable MW", [100, 50, 0, 80], "lost"),
    ],
)
def test_advice_tells_what_is_lost_from_what_is_left(header, values, argument):
    frame = pd.DataFrame({"start": [0, 20, 40, 60], "end": [5, 25, 45, 65], header: values})
    (question,) = asked(frame.assign(Rated=100), window=(0, 100))[1]
    assert next(advice(question))[0] == {argument: header, "capacity": "Rated"}


def test_weights_of_polled_states():
    states = ["ok"] * 6 + ["slow", "slow", "down", "ok", "ok"]
    data = us.read({"time": [*range(11)], "state": states}, meanings={"slow": "25%"})
    assert (share(data), equivalent(data)) == pytest.approx((0.9, 0.85))


def test_a_row_of_units_is_no_outage(write):
    lines = (CASES / "units-row.csv").read_text().splitlines(keepends=True)
    plain = us.read(write("".join(lines[:1] + lines[2:])), lost="MW lost", capacity=200)
    for units in (lines[1], "yyyy-mm-dd hh:mm,(UTC),[MW],\n"):
        path = write("".join([lines[0], units, *lines[2:]]))
        assert us.read(path, lost="MW lost", capacity=200).equals(plain)


def test_a_days_stops_stay_apart_and_can_be_merged():
    path, window = CASES / "day-minutes.csv", ("2024-03-01", "2024-03-13")
    assert np.count_nonzero(us.read(path, window=window)["down"]) == 17
    assert share(us.read(path, window=window, overlaps="merge")) == pytest.approx(0.984433, 1e-6)


def test_lengths_that_share_the_start_of_a_shift():
    starts = ["2024-03-01 06:00"] * 3 + ["2024-03-01 14:00"] * 2
    frame = pd.DataFrame({"start": starts, "Downtime (min)": [30, 20, 10, 45, 39]})
    follow(frame, 0.9, window=("2024-03-01", "2024-03-02"))


def test_lengths_that_add_up_wait_for_one_another():
    frame = pd.DataFrame({"start": T0 + pd.to_timedelta([1, 2, 9], "h"), "Hours": [3, 2, 1]})
    data = us.read(frame, window=(T0, T0 + pd.Timedelta("10h")), overlaps="add")
    assert data["down"].values.tolist() == [5, 1]


def test_rows_that_overlap_much_and_little():
    start = np.arange(0, 1000, 100)
    twice = pd.DataFrame({"start": np.r_[start, start + 2], "end": np.r_[start + 4, start + 6]})
    follow(twice, 0.92, window=(0, 1000))
    assert share(us.read(twice[:12], window=(0, 1000))) == pytest.approx(0.956)


def test_dates_alone_do_not_fit_service_hours():
    window = ("2024-03-01", "2024-03-13")
    with pytest.warns(us.RecordWarning, match="no time of day"):
        us.read(CASES / "day-minutes.csv", window=window, service_hours="08:00-16:00")


@pytest.mark.parametrize("dated", [False, True])
def test_a_plant_that_stops_and_then_starts(dated):
    days = [f"2025-02-0{day}" for day in range(1, 6)]
    stop = ["08:00", "13:00", "23:30", "09:00", "10:00"]
    start = ["08:30", "14:00", "00:10", "09:10", "10:04"]
    frame = pd.DataFrame({"Date": days, "Stop": stop, "Start": start})
    window = ("2025-02-01", "2025-02-06")
    if not dated:
        follow(frame, 0.98, window=window)
        return
    frame = frame[["Stop", "Start"]].radd(frame["Date"] + " ", axis=0)
    frame.loc[2, "Start"] = "2025-02-04 00:10"
    first = next(advice(asked(frame, window=window)[1][0]))[0]
    assert share(us.read(frame, window=window, **first)) == pytest.approx(0.98)


def test_outages_over_midnight_raise_no_question():
    frame = pd.DataFrame({"Date": ["2025-02-01", "2025-02-02"], "Start": "22:00", "End": "04:00"})
    assert share(us.read(frame, window=("2025-02-01", "2025-02-06"))) == pytest.approx(0.9)


def test_times_past_midnight_need_a_date_of_their_own(write):
    text = "Date,Start,End\n2024-04-04,22:00,25:30\n2024-04-07,26:00,27:18\n"
    assert share(us.read(write(text), window=("2024-04-01", "2024-04-11"))) == pytest.approx(0.98)
    with pytest.raises(us.DataError, match="is not a date and time"):
        us.read(write("Start,End\n2024-04-04 22:00,2024-04-04 25:30\n"))


@pytest.mark.parametrize("direction", [1, -1])
def test_swapped_dates_that_are_all_typed_break_the_order(direction):
    true = pd.date_range("2024-05-01", "2024-06-30", freq="3D")[::direction]
    swapped = [day.replace(month=day.day, day=day.month) if day.day < 13 else day for day in true]
    right = share(us.read(pd.DataFrame({"Date": true, "Hours": 2})))
    follow(pd.DataFrame({"Date": swapped, "Hours": 2}), right)


@pytest.mark.parametrize(("row", "year"), [(4, 2014), (0, 2042), (11, 2023)])
def test_a_mistyped_year_stretches_the_record(row, year):
    start = pd.Series(pd.date_range("2024-03-13", periods=12, freq="D"))
    right = share(us.read(pd.DataFrame({"start": start.drop(row), "Hours": 2})))
    start[row] = start[row].replace(year=year)
    follow(pd.DataFrame({"start": start, "Hours": 2}), right)


def test_logs_in_any_order_raise_no_question():
    rng = np.random.default_rng(1)
    for rows in rng.integers(3, 30, 60):
        start = T0 + pd.to_timedelta(rng.choice(8000, rows, replace=False), "h")
        assert asked(pd.DataFrame({"start": start, "Minutes": 30}))[1] == []


def test_a_missing_return_to_service():
    times = [0, 100, 102, 200, 203, 300, 900, 901, 1000, 1002]
    states = ["up", "down", "up", "down", "up", "down", "down", "up", "down", "up"]
    follow({"time": times, "state": states}, 1 - 11 / 405, window=(0, 1002))


def test_heartbeats_with_no_state_or_an_unknown_one():
    beats = pd.read_csv(CASES / "heartbeats.csv")
    first = next(advice(asked(beats[["time"]])[1][0]))[0]
    assert share(us.read(beats[["time"]], **first)) == pytest.approx(0.85)
    pings = beats.assign(event="PING")
    assert "silence='down'" in asked(pings)[1][0]
    assert share(us.read(pings, meanings={"PING": "up"}, silence="down")) == pytest.approx(0.85)


def test_prose_gives_no_availability():
    data, (question,) = asked(CASES / "notices.csv")
    assert data is None and "%" not in question
    assert "down" not in us.read(CASES / "notices.csv", **next(advice(question))[0])
    titles = ["API outage", "Login outage", "Search restored", "Mail outage", "Disk failure"] * 2
    days = pd.to_timedelta(np.cumsum([3, 9, 1, 20, 4, 11, 2, 30, 6, 15]), "D")
    assert "too weak a sign" in asked({"date": T0 + days, "status": titles})[1][0]


def test_a_blank_state():
    source = CASES / "error-or-null.json"
    first = next(advice(asked(source, state="error")[1][0]))[0]
    assert share(us.read(source, state="error", **first)) == pytest.approx(0.875)
    polls = {"time": [*range(6)], "state": ["ok", "", "bad", "ok", "ok", "ok"]}
    assert "If a blank means unmonitored" in asked(polls, down_states="bad")[1][0]
    assert share(us.read(polls, down_states="bad", meanings={"": "unmonitored"})) == 0.75


def test_a_pattern_for_lines(write):
    text = (
        "booting\nhost=a at 2024-05-01 08:00 -> 1\nnoise, noise\nhost=a at 2024-05-01 09:00 -> 0\n"
        "host=a at 2024-05-01 09:30 -> 1\n"
    )
    pattern = r"host=(?P<system>\w+) at (?P<time>.+) -> (?P<up>\d)"
    data = us.read(write(text), pattern=pattern, window=("2024-05-01 08:00", "2024-05-01 18:00"))
    assert share(data) == pytest.approx(0.95)
    assert "2 lines without the pattern: 1, 3" in data.attrs["notes"]
    for bad, mend in (("(", "regular expression"), ("at (.+)", "named"), ("(?P<x>zz)", "No line")):
        with pytest.raises(us.DataError, match=mend):
            us.read(write(text), pattern=bad)


def log(rows, *more):
    lines = [f"{100 * k},{100 * k + 1 + k % 2},3" for k in range(rows)]
    return "\n".join(["start,end,level", *lines, *more, ""]).encode()


@pytest.mark.parametrize("bad", ["x,5,3", "20,10,3", ",5,3", "20,30,3,more"])
@pytest.mark.parametrize("rows", [40, 400])
def test_bad_rows_are_left_out_with_a_bound(bad, rows):
    window = (0, 100 * rows)
    (question,) = asked(log(rows, bad), window=window)[1]
    assert f"Row {rows + 2}, " in question
    data = us.read(log(rows, bad), window=window, **next(advice(question))[0])
    assert share(data) == pytest.approx(0.985)
    least = f"{98.5 - 2 / rows:.2f}%"
    assert f"1 bad row: {rows + 2}." in data.attrs["notes"]
    assert f"between {least} and 98.50%" in data.attrs["notes"]


def test_bad_rows_that_could_matter_warn_and_most_cannot_be_left_out():
    with pytest.warns(us.RecordWarning, match="Left out 2 bad rows: 6, 7"):
        us.read(log(4, "x,5,3", "20,10,3"), bad_rows="drop")
    with pytest.raises(us.DataError, match="Over half"):
        us.read(log(2, *["20,10,3"] * 3), bad_rows="drop")


def test_the_bound_on_a_bad_poll_holds_its_true_state():
    rows = [f"{k},{'down' if 40 <= k < 50 else 'up'}" for k in range(101)]
    rows[49] = "4?,down"
    with pytest.warns(us.RecordWarning, match=r"between 88\.0% and 92\.00%"):
        us.read("\n".join(["time,state", *rows]).encode(), bad_rows="drop")


def test_the_filter_comes_before_any_judgement():
    text = log(4, "20,30,draft,more", "500,501,1")
    assert share(us.read(text, window=(0, 600), where=["level > 2", "level != draft"])) == 0.99


@pytest.mark.parametrize("cause", ["rehab", "Inspection", "annual overhaul"])
def test_upkeep_is_hinted_as_planned(cause):
    frame = pd.DataFrame({"start": [0, 20, 40], "end": [5, 25, 45], "cause": ["jam", cause, "jam"]})
    assert us.read(frame, window=(0, 100)).attrs["planned_rows"] == f"cause = {cause}"


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Date,Tripped,Restored\n2024-03-02,14:00,15:12\n2024-03-05,08:00,14:00", {}),
        ("Datum;Von;Bis\n2024-03-02;14:00;15:12\n2024-03-05;8:00;14:00", {"end": "Bis"}),
        ("Date,Start,End\n2024-03-02,14.00,15.12\n2024-03-05,8.00,14.00", {}),
        ("Date,Start,End\n2024-03-02,14.8,16\n2024-03-05,8,14", {}),
        ("Date,Start,End\n45353,0.7,0.75\n45356,0.25,0.5", {}),
        ("Date,Minutes\n45353,72\n45353,60\n45356,300", {}),
        ("Start,Hours,Minutes\n2024-03-02 14:00,1,12\n2024-03-05 08:00,6,", {}),
        ("Start,Duration,Unit\n2024-03-02 14:00,72,min\n2024-03-05 08:00,6,h", {}),
    ],
)
def test_times_and_lengths_in_parts(text, options):
    assert share(us.read(text.encode(), window=MARCH, **options)) == pytest.approx(0.99)


@pytest.mark.parametrize(
    ("text", "question"),
    [
        ("Date,Start,End\n2024-03-02,8.25,9.50\n2024-03-05,8.00,9.00", "half past eight"),
        ("Date,Called,Arrived,End\n2024-03-02,08:00,08:30,09:00", "could be the start"),
        ("Start,End\n1970-01-01,2024-03-02\n2024-03-05,2024-03-06", "stands in for a missing"),
        ("Uptime;Downtime\nStd.;Min.\n99;60\n99;60", "may be units"),
    ],
)
def test_times_that_cannot_be_trusted(text, question):
    with pytest.raises(us.DataError, match=question):
        us.read(text.encode())


def test_a_row_of_unknown_units_is_skipped_once_they_are_given():
    text = b"Uptime;Downtime\nStd.;Min.\n99;60\n99;60"
    assert share(us.read(text, units={"Uptime": "h", "Downtime": "min"})) == pytest.approx(0.99)


def test_checks_that_take_turns_weigh_alike():
    rounds = np.repeat(np.arange(41), 3)
    frame = pd.DataFrame({"time": 3600 * rounds + [0, 2, 7] * 41, "type": ["a", "b", "c"] * 41})
    frame["state"] = np.where((frame["type"] == "a") & (rounds % 10 == 5), "down", "up")
    (question,) = (text for text in asked(frame)[1] if "systems apart" in text)
    assert share(asked(frame, **next(advice(question))[0])[0]) == pytest.approx(1 - 0.1 / 3)


def test_a_host_whose_heartbeats_stop_for_good():
    beats = pd.DataFrame({"time": [*range(41), *range(20)], "host": ["a"] * 41 + ["b"] * 20})
    follow(beats.assign(event="alive"), 0.75)


def test_a_plain_log_of_two_links():
    said = ["1 up", "2 up", "1 down", "2 down", "2 up", "1 up"]
    lines = (f"2024-05-01 {8 + k:02}:00:00 link Gi0/{text}" for k, text in enumerate(said))
    data = us.read("\n".join(lines).encode(), window=("2024-05-01 09:00", "2024-05-01 19:00"))
    assert share(data) == pytest.approx(0.8)


def test_cycles_whose_unit_differs_from_row_to_row():
    data = us.read(b"up,down,unit\n100,2,hours\n3,0.5,days\n")
    assert (data["up"].values.tolist(), data["down"].values.tolist()) == ([100, 72], [2, 12])
