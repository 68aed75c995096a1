"""A guess is held against the rest of the file."""

import re
import shlex

import pandas as pd
import pytest

import upstate as us

DAYS = [f"2024-0{month}-{day}" for month, day in ((1, 10), (2, 14), (3, 19), (5, 23))]


def log(**more):
    times = {"Start": [f"{d} 08:00" for d in DAYS], "End": [f"{d} 10:00" for d in DAYS]}
    return pd.DataFrame(times | more)


def proposed(error):
    """The first options that a message proposes, as keywords."""
    words = shlex.split(re.search(r"\((--[\w-]+ .*?)\)", str(error))[1])
    names = [word[2:].replace("down-state", "down_states") for word in words[::2]]
    return dict(zip(names, words[1::2], strict=True))


@pytest.mark.parametrize("header", ["Status", "Event type", "Category", "Operating mode"])
@pytest.mark.parametrize("other", ["Warning", "OK", "Idle"])
def test_mixed_states_stop_with_an_option_that_works(header, other):
    frame = log(**{header: ["Fault", other, "Fault", "Fault"]})
    with pytest.raises(us.DataError) as error:
        us.read(frame)
    assert us.read(frame, **proposed(error.value))["down"].values.tolist() == [2, 2]
    assert us.read(frame, where=f"{header} = Fault|{other}").sizes["cycle"] == 3


def test_a_status_that_is_not_always_a_stop():
    with pytest.raises(us.DataError, match='--down-state "Emergency stop"'):
        us.read(log(Status=["Emergency stop", "Normal running"] * 2))
    with pytest.warns(us.RecordWarning, match="--down-state Stop"):
        us.read(log(Status=["Stop", "Curtailed"] * 2))


def test_messages_need_no_end():
    frame = log(Status=["Stop", "Informational", "Stop", "Stop"])
    frame.loc[1, "End"] = "-"
    assert us.read(frame, down_states="Stop")["down"].values.tolist() == [2, 2]


def test_a_day_that_matches_no_date_warns():
    with pytest.warns(us.RecordWarning, match="--duration Day"):
        us.read(log(Day=[1, 2, 3, 4]).drop(columns="End"))


def test_polls_of_several_targets():
    polls = pd.DataFrame({"time": sorted([*range(6)] * 2), "probe": ["a", "b"] * 6, "state": "up"})
    polls.loc[4, "state"] = "down"
    with pytest.raises(us.DataError, match="--system probe"):
        us.read(polls)


def test_causes_and_ticket_states_raise_no_doubt():
    frame = log(
        Status=["Closed", "Open"] * 2, Type=["Fault", "Power"] * 2, Priority=["Normal", "High"] * 2
    )
    assert us.read(frame).sizes["cycle"] == 3


def test_coded_periods_that_fill_the_time_keep_their_holes():
    frame = pd.DataFrame(
        {"start": [0, 8, 10, 18, 30, 38], "end": [8, 10, 18, 20, 38, 40], "state": [1, 2] * 3}
    )
    data = us.read(frame, down_states=2)
    assert data["up"].sum() == 24 and "no row covers (10.0" in data.attrs["notes"]
    with pytest.raises(us.DataError, match=r"'1', '2' in column 'state'.*--down-state"):
        us.read(frame[:4])


@pytest.mark.parametrize(
    "calendar",
    [{"Day": [10, 14, 19, 23]}, {"Year": [2024] * 4}, {"Week": [2, 7, 12, 21]}, {"Hour": [8] * 4}],
)
def test_a_part_of_the_date_is_no_duration(calendar):
    for frame in (
        log(**calendar).rename(columns={"End": "Date of Restoration"}),
        log(**calendar, **{"Downtime (h)": 2}).drop(columns="End"),
    ):
        assert us.read(frame)["down"].values.tolist() == [2, 2, 2]
    with pytest.raises(us.DataError, match="--end Klar"):
        us.read(log(**calendar).rename(columns={"End": "Klar"}))


def test_a_restoration_among_excel_numbers():
    frame = pd.DataFrame({"Day": [10, 12], "Start": [45301.25, 45363.25]})
    with pytest.warns(us.RecordWarning, match="'Day' does not add up"):
        assert us.read(frame.assign(Restoration=frame["Start"] + 0.25))["down"] == 6


@pytest.mark.parametrize("other", ["Süd.", "Su\u0308d", "SÜD"])
def test_names_that_were_typed_in_two_ways(other):
    with pytest.warns(us.RecordWarning, match="Spell them alike"):
        us.read(pd.DataFrame({"unit": ["Süd", other], "up": [5, 3], "down": [1, 2]}))


def test_a_unit_for_a_header_is_still_a_duration():
    assert us.read(log(Days=[1, 2, 3, 1]).drop(columns="End"))["down"].sum() == 6 * 24


def test_two_ends():
    later = [f"{day} 18:00" for day in DAYS]
    with pytest.raises(us.DataError, match='--end "Power restored on"'):
        us.read(log(Closed=later).rename(columns={"End": "Power restored on"}))
    with pytest.warns(us.RecordWarning, match="may give the end"):
        assert us.read(log(**{"Work finished": later}))["down"].sum() == 6
    assert us.read(log(**{"Estimated restoration": later}))["down"].sum() == 6


MACHINES = pd.DataFrame(
    {"id": [1, 2, 3] * 2, "start": [0, 3, 6, 9, 12, 15], "end": [4, 7, 10, 13, 16, 19]}
)


@pytest.mark.parametrize("options", [{}, {"window": (0, 100)}])
def test_merging_that_swallows_the_log_proposes_the_system(options):
    with pytest.raises(us.DataError, match="--system id"):
        us.read(MACHINES, **options)


def test_one_system_is_believed_and_otherwise_merging_warns():
    assert us.read(MACHINES, system=False, window=(0, 100))["down"].sum() == 19
    with pytest.warns(us.RecordWarning, match="leaves 1 of the 6"):
        us.read(MACHINES.drop(columns="id"), window=(0, 100))


def test_a_repeated_id_warns_even_without_overlaps():
    with pytest.warns(us.RecordWarning, match="--system id"):
        us.read(log(id=["a", "b", "a", "b"]))


def test_an_availability_that_no_one_would_believe():
    runs = pd.DataFrame({"start": range(0, 700, 100), "end": range(97, 797, 100)})
    with pytest.warns(us.RecordWarning, match="up only 3.00%"):
        us.read(runs)


def test_polls_of_one_and_zero_are_no_up_times():
    polls = pd.DataFrame({"timestamp": pd.date_range("2024-01-01", periods=9, freq="h"), "up": 1})
    polls.loc[3, "up"] = 0
    assert us.read(polls)["down"].sum() == 1


def test_spells_in_several_states_are_no_times_between_failures(write):
    with pytest.raises(us.DataError, match="not every row may be a failure"):
        us.read(write("duration,state\n50,up\n2,down\n70,up\n1,down\n"))
    with pytest.warns(us.RecordWarning, match="type != PM"):
        us.read(write("age,type\n50,failure\n60,PM\n90,failure\n"))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        *(
            ("up,down,x\n5,1,0\n3,2,1\n", options)
            for options in (
                {"timezone": "UTC"},
                {"dayfirst": False},
                {"sheet": "Log"},
                {"state": "x"},
                {"units": {"x": "hours"}},
                {"service_hours": "08:00-20:00"},
            )
        ),
        ("start,end,x\n1,2,0\n5,6,1\n", {"up_censored": "x"}),
        ("start,end\n1,2\n5,6\n", {"timezone": "UTC"}),
        ("start,end\n1,2\n5,6\n", {"service_hours": "08:00-20:00"}),
        ("tbf,x\n5,0\n3,1\n", {"down_censored": "x"}),
        ("time,state\n1,up\n5,down\n6,up\n", {"missing_end": "drop"}),
    ],
)
def test_an_option_with_no_effect_is_an_error(write, text, options):
    with pytest.raises(us.DataError, match=f"{next(iter(options))}=.*does not apply"):
        us.read(write(text), **options)
