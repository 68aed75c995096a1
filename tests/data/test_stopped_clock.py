"""Gaps in polls, marks of observation, and service hours."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import upstate as us


def totals(data):
    return float(data["up"].sum()), float(data["down"].sum())


def polls(times, down=()):
    return pd.DataFrame({"time": times, "state": np.where(np.isin(times, down), "down", "up")})


@pytest.mark.parametrize(
    ("times", "down", "options", "expected"),
    [
        ([*range(10), *range(100, 111)], [3], {}, (19, 1)),
        ([*range(10), 50, *range(100, 111)], [8, 9, 50], {}, (18, 3)),
        ([*range(5), *range(100, 104)], [1, 4, 102], {}, (5, 3)),
        ([*range(5), *range(7, 21)], [3], {}, (19, 1)),  # two polls were missed
        ([*range(30), *range(30, 131, 10)], [3], {}, (129, 1)),  # the step changed
        (list(range(10, 30)), [10, 29], {"window": (0, 100)}, (18, 2)),
        ([*range(10), 9.4, *range(50, 61)], [9.4], {}, (19.4, 40.6)),  # heartbeats stop when down
    ],
)
def test_gaps_in_polls(times, down, options, expected):
    for order in (1, -1):
        assert totals(us.read(polls(times, down)[::order], **options)) == pytest.approx(expected)


def test_irregular_rows_are_not_polls_with_gaps():
    times = np.random.default_rng(0).exponential(1, 300).cumsum()
    data = us.read(polls(times, times[[50, 200]]))
    assert sum(totals(data)) == pytest.approx(np.ptp(times))


@pytest.mark.parametrize(
    ("header", "failure", "end"),
    [
        ("unit,age,event", "repair", "End of observation"),
        ("unit,time,event", "failure", "end"),
        ("unit,time,status", "1", "0"),
        ("unit,age,status", "1", "0"),
        ("unit,age,type", "F", "S"),
        ("id,time,status", "1", "0"),
        ("unit,time,failure", "1", "0"),
        ("Plane,Days observed,event", "repair", "end"),
        ("unit,cumulative hours,Event type", "replacement", "censored"),
    ],
)
def test_last_rows_that_end_observation(write, header, failure, end):
    rows = [("a", 1, failure), ("a", 3, failure), ("a", 5, end), ("b", 4, end)]
    data = us.read(write("\n".join([header, *(",".join(map(str, row)) for row in rows)])))
    assert data["up"].values.tolist() == [1, 2, 2, 4]
    assert ((data["up_cut"] > 0) | data["up_censored"]).values.tolist() == [
        False,
        False,
        True,
        True,
    ]


def test_an_unknown_word_on_every_last_row_warns(write):
    with pytest.warns(us.RecordWarning, match="last row"):
        us.read(write("unit,age,Art\na,1,Ausfall\na,5,Ende\nb,4,Ende\nc,6,Ende\n"))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("time,event\n2,start\n5,down\n6,up\n12,end\n", (9, 1)),
        (
            "time,event\n0,monitoring started\n5,down\n6,up\n"
            "7,monitoring stopped\n20,monitoring started\n22,monitoring stopped\n",
            (8, 1),
        ),
        ("time,event\n1,up\n5,down\n6,up\n12,retired\n", (10, 1)),
        (
            "unit,start,end,type\na,2,,installed\na,5,6,fault\na,12,,retired\nb,0,0,installed\nb,,4,retired\n",
            (13, 1),
        ),
    ],
)
def test_marks_in_logs(write, text, expected):
    data = us.read(write(text))
    assert totals(data) == expected and "of a system's observation" in data.attrs["notes"]


def test_an_end_after_each_failure_ends_the_outage(write):
    assert totals(us.read(write("time,event\n1,failure\n2,end\n5,failure\n7,end\n"))) == (3, 2)
    still_open = write("time,event\n1,failure\n2,end\n5,failure\n")
    assert totals(us.read(still_open, window=(0, 6))) == (4, 2)


def test_a_state_named_as_down_is_no_mark(write):
    path = write("time,state\n0,up\n5,retired\n")
    assert totals(us.read(path, down_states="retired", window=(0, 9))) == (5, 4)


def test_observation_ends_once(write):
    with pytest.raises(us.DataError, match=r"Row 4.*second time.*--system"):
        us.read(write("age,event\n1,repair\n5,end\n6,end\n"))


def test_dates_in_service_bound_a_log_of_changes(write):
    path = write("unit,time,state\na,2,up\na,5,down\na,6,up\n")
    assert totals(us.read(path, roster={"a": (0, 10)})) == (7, 1)


WEEK = ("2024-03-04", "2024-03-11")
OUTAGE = pd.DataFrame({"start": ["2024-03-08 19:00"], "end": ["2024-03-10 09:00"]})


@pytest.mark.parametrize(
    ("hours", "expected"),
    [
        ("08:00-20:00", (70, 14)),
        ((dt.time(8), dt.time(20)), (70, 14)),
        ("Mon-Fri 08:00–20:00", (59, 1)),
        ("8am to 8pm weekdays", (59, 1)),
        (pd.offsets.BusinessHour(start="08:00", end="20:00"), (59, 1)),
        ("Mon-Fri 08:00-12:00, 13:00-20:00; Sat 9-12", (54, 4)),
        (["Mon,Wed 08:00-20:00", "Sunday"], (39, 9)),
        ({0: "08:00-20:00", "Sat": (dt.time(9), dt.time(12)), "Sun": None}, (12, 3)),
        ("Sat-Sun 22:00-06:00", (8, 8)),
        ("00:00-24:00", (130, 38)),
    ],
)
def test_service_hours(hours, expected):
    assert totals(us.read(OUTAGE, window=WEEK, service_hours=hours)) == expected


def test_spells_run_on_across_closed_hours():
    data = us.read(OUTAGE, window=WEEK, service_hours="08:00-20:00")
    assert (data["up"].values.tolist(), data["down"].values.tolist()) == ([59, 11], [14, 0])
    assert (data["up_cut"].values.tolist(), data["down_cut"].values.tolist()) == ([1, 2], [0, 3])


@pytest.mark.parametrize(("day", "night"), [("2024-03-30", 7), ("2024-10-26", 9)])
def test_service_hours_follow_daylight_saving(day, night):
    noon = pd.Timestamp(f"{day} 12:00")
    window = noon, noon + dt.timedelta(days=1)
    log = pd.DataFrame({"start": [f"{day}T22:00Z"], "end": [f"{day}T23:00Z"]})
    options = {"window": window, "timezone": "Europe/Berlin"}
    assert totals(us.read(log, service_hours="22:00-06:00", **options)) == (night - 1, 1)


def test_offsets_do_not_say_when_the_clocks_change():
    with pytest.raises(us.DataError, match="--timezone"):
        us.read(OUTAGE + "+01:00", window=WEEK, service_hours="08:00-20:00")


@pytest.mark.parametrize("hours", ["", "soon", "9-5", "08:00", "25:00-26:00", "Mon-Xyz 8-17", 5])
def test_bad_service_hours(hours):
    with pytest.raises(us.DataError, match="--service-hours"):
        us.read(OUTAGE, window=WEEK, service_hours=hours)
