"""Invented records in the formats that monitors export."""

import json
import re

import pandas as pd
import pytest

import upstate as us

T0 = 1709251200


def minutes(source, **options):
    data = us.read(source, time_unit="minutes", **options)
    frame = data[["up", "down"]].to_dataframe().groupby("system").sum().round(6)
    return {name: (row.up, row.down) for name, row in frame.iterrows()}


def series(states, first=0, **labels):
    values = [[T0 + 60 * k, state] for k, state in enumerate(states, first) if state != "."]
    return {"metric": {"__name__": "probe_success"} | labels, "values": values}


def matrix(*result):
    return {"status": "success", "data": {"resultType": "matrix", "result": list(result)}}


def test_prometheus(write):
    answer = matrix(
        series("1100.111", instance="a", job="web"),
        series(["1", "NaN", "1", "1"], instance="a", job="ssh"),
        series("111", first=4, instance="b", job="web"),
    )
    expected = {"a web": (4, 2), "a ssh": (2, 0), "b web": (2, 0)}
    assert minutes(write(json.dumps(answer))) == minutes(answer) == expected
    assert minutes(answer, where="job = ssh") == {"a ssh": (2, 0)}


def test_pages_of_a_query_are_one_record(write):
    pages = [matrix(series(s, first, instance="a")) for s, first in (("1101", 0), ("1100111", 3))]
    assert minutes([write(json.dumps(p), f"{k}.json") for k, p in enumerate(pages)]) == {
        "a": (6, 3)
    }


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (matrix(series("10", __name__="node_load1")), "--down-state"),
        (matrix(), "no states"),
        (matrix({"metric": {}}), "malformed"),
        ({"data": {"resultType": "vector", "result": []}}, "range query"),
        ({"status": "error", "errorType": "bad_data", "error": "parse error"}, "parse error"),
        ({"stat": "ok", "monitors": [{"id": 1}]}, "logs=1"),
        ({"heartbeatList": {"1": [{"status": 7, "time": "2024-03-01 00:00:00"}]}}, "malformed"),
    ],
)
def test_exports_that_hold_no_record(write, content, message):
    with pytest.raises(us.DataError, match=message):
        us.read(write(json.dumps(content)))


def test_uptime_kuma(write):
    codes = {0: 1, 1: 2, 2: 0, 3: 1, 4: 3, 5: 1, 6: 1, 50: 1, 51: 1}
    beats = [
        {"status": s, "time": f"2024-03-01 00:{m:02}:00.000", "ping": 9} for m, s in codes.items()
    ]
    page = {"heartbeatList": {"4": beats, "5": []}}
    table = write(pd.DataFrame(beats).assign(monitor_id=4).to_csv(index=False))
    assert minutes(page) == minutes(table) == {"4": (5, 3)}
    assert minutes(page, planned_as="exclude") == {"4": (5, 2)}
    assert minutes(page, down_states="down") == {"4": (6, 2)}


def test_uptimerobot(write):
    logs = [(2, 100, 20), (99, 70, 30), (2, 15, 55), (1, 10, 5), (98, 0, 10)]
    entries = [{"type": t, "datetime": T0 + 60 * m, "duration": 60 * d} for t, m, d in logs]
    answer = {"stat": "ok", "monitors": [{"id": 1, "friendly_name": "Shop", "logs": entries}]}
    words = {1: "Down", 2: "Up", 98: "Started", 99: "Paused"}
    text = "Event,Monitor,Date-Time,Reason,Duration,Duration (in mins.)\n" + "".join(
        f'{words[t]},Shop,{pd.Timestamp(T0 + 60 * m, unit="s")},OK,"0 hrs, {d} mins",{d}\n'
        for t, m, d in logs
    )
    for source in (answer, write(text)):
        assert minutes(source) == minutes(source, window=pd.Period("2024")) == {"Shop": (85, 5)}


def test_statuspage():
    def incident(begun, ended, **more):
        times = {"created_at": begun, "resolved_at": ended}
        stamps = {name: t and f"2024-03-01T{t}:00.000-08:00" for name, t in times.items()}
        return {"name": "Slow", "status": "resolved", "impact": "minor"} | stamps | more

    work = {"impact": "maintenance", "scheduled_for": "2024-03-01T12:00:00Z"}
    page = {
        "page": {"name": "Shop"},
        "incidents": [
            incident("09:00", None, status="investigating"),
            incident("02:10", "02:30", started_at="2024-03-01T10:00:00Z"),
            incident("00:00", "01:00", started_at=None),
        ],
        "scheduled_maintenances": [
            incident("00:00", "04:20", status="completed", **work),
            incident("00:00", None, status="scheduled", **work),
        ],
    }
    with pytest.warns(us.RecordWarning, match="The system is down"):
        assert minutes(page) == {0: (150, 50)}
    window = ("2024-03-01 08:00Z", "2024-03-01 18:00Z")
    assert minutes(page, window=window, planned_as="exclude") == {0: (430, 150)}
    assert minutes(page | {"incidents": [], "scheduled_maintenances": []}, window=window) == {
        0: (600, 0)
    }


NAGIOS = [
    (0, "LOG ROTATION: DAILY"),
    (0, "CURRENT HOST STATE: oak;UP;HARD;1;PING OK"),
    (0, "CURRENT SERVICE STATE: oak;HTTP;OK;HARD;1;fine; quick"),
    (5, "SERVICE ALERT: oak;HTTP;CRITICAL;SOFT;1;refused"),
    (10, "SERVICE ALERT: oak;HTTP;CRITICAL;HARD;3;refused"),
    (10, "SERVICE NOTIFICATION: admin;oak;HTTP;CRITICAL;mail;refused"),
    (20, "SERVICE ALERT: oak;HTTP;WARNING;HARD;3;slow"),
    (30, "SERVICE ALERT: oak;HTTP;UNKNOWN;HARD;3;no plugin"),
    (35, "SERVICE ALERT: oak;HTTP;OK;HARD;3;fine"),
    (40, "Caught SIGTERM, shutting down..."),
    (50, "Nagios 4.4.6 starting... (PID=7)"),
    (60, "HOST DOWNTIME ALERT: oak;STARTED; Host has entered a period of scheduled downtime"),
    (62, "HOST ALERT: oak;DOWN;HARD;3;no route"),
    (66, "HOST ALERT: oak;UP;HARD;1;PING OK"),
    (70, "HOST DOWNTIME ALERT: oak;STOPPED; Host has exited from a period of scheduled downtime"),
    (100, "Auto-save of retention data completed successfully."),
]


def test_nagios(write):
    path = write("".join(f"[{T0 + 60 * minute}] {line}\n" for minute, line in NAGIOS))
    assert minutes(path) == {"oak": (86, 4), "oak/HTTP": (75, 10)}
    assert minutes(path, planned_as="exclude", where="system = oak") == {"oak": (86, 0)}
    assert minutes(path, down_states=["critical", "warning"], where="service = HTTP") == {
        "oak/HTTP": (65, 20)
    }


@pytest.mark.parametrize(
    "line",
    [
        "{t:%Y-%m-%d %H:%M:%S} {word}",
        "[{t:%Y-%m-%dT%H:%M:%SZ}] {word}",
        "{t:%d %b %Y %H:%M},{word}",
        "{word};{t:%Y-%m-%d};{t:%H:%M};12",
        "{unix} {word}",
    ],
)
def test_states_with_no_header(write, line):
    words = ["up", "down", "up", "up", "down", "up"]
    times = [(T0 + 60 * k, word) for k, word in enumerate(words)]
    text = "\n".join(line.format(t=pd.Timestamp(u, unit="s"), unix=u, word=w) for u, w in times)
    data = us.read(write(text))
    assert (data["up"].sum(), data["down"].sum()) == pytest.approx((3 / 60, 2 / 60))


def test_outages_with_no_header(write):
    text = "2024-03-01 00:00,2024-03-01 00:05,belt\n2024-03-01 01:00,2024-03-01 01:10,fuse\n"
    assert minutes(write(text)) == {0: (55, 10)}


def kuma(*beats):
    """Each beat is its minute, its status, and whether it is important."""
    rows = [(4, pd.Timestamp(T0 + 60 * m, unit="s"), status, kept) for m, status, kept in beats]
    return pd.DataFrame(rows, columns=["monitor_id", "time", "status", "important"]).astype(str)


POLLS = [(minute, 1, 0) for minute in range(2000, 2011)]


@pytest.mark.parametrize(
    ("beats", "expected"),
    [
        ([(0, 1, 1), (100, 3, 1), (1000, 0, 1), (1005, 1, 1)], (1105, 6)),
        ([(0, 1, 1), (100, 3, 1), (1000, 3, 1), (1005, 1, 1)], (1105, 6)),
        ([(0, 2, 1), (1000, 0, 1), (1005, 1, 1)], (1005, 6)),
        ([(0, 1, 1), (100, 3, 1)], (110, 1)),
    ],
)
def test_a_state_whose_end_kuma_may_have_trimmed(beats, expected):
    with pytest.warns(us.RecordWarning, match="may have trimmed the end of 1 state"):
        assert minutes(kuma(*beats, *POLLS)) == {"4": expected}
    assert sum(minutes(kuma(*beats, *POLLS), silence="unchanged")["4"]) == 2010


def test_kumas_changes_alone():
    assert minutes(kuma((0, 1, 1), (100, 3, 1), (400, 1, 1), *POLLS)) == {"4": (1710, 300)}
    with pytest.warns(us.RecordWarning, match="may have trimmed"):
        assert minutes(kuma((0, 2, 1), (1000, 0, 1), (1005, 1, 1)))["4"][1] < 10


def test_archives_of_nagios_give_what_one_file_does(write):
    def text(lines, host="oak"):
        return "".join(f"[{T0 + 60 * m}] {line.replace('oak', host)}\n" for m, line in lines)

    rotation = [(64, "LOG ROTATION: DAILY"), (64, "CURRENT HOST STATE: oak;DOWN;HARD;3;no route")]
    days = [NAGIOS[:13], rotation + NAGIOS[13:]]
    whole = minutes(write(text(days[0] + days[1])), planned_as="exclude")
    files = [write(text(day), f"{k}.log") for k, day in enumerate(days)]
    assert whole["oak"] == (86, 0)
    assert (
        minutes(files, planned_as="exclude") == minutes(files[::-1], planned_as="exclude") == whole
    )
    other_server = write(text([(m + 2, line) for m, line in NAGIOS], "elm"), "elm.log")
    both = minutes([*files, other_server], planned_as="exclude")
    assert both["oak"] == both["elm"] == (86, 0)


@pytest.mark.parametrize(
    ("updates", "down"), [([], 60), ([{"display_at": "2024-03-01T04:30Z"}], 90)]
)
def test_an_incident_that_was_entered_afterwards(updates, down):
    times = {"created_at": "2024-03-01T01:00Z", "resolved_at": "2024-03-01T02:00Z"}
    usual = {"name": "Slow", "impact": "minor"} | times
    late = usual | {"name": "Late", "resolved_at": "2024-03-01T05:00Z", "incident_updates": updates}
    late |= dict.fromkeys(("created_at", "started_at"), "2024-03-03T00:00Z")
    data = us.read([usual, late], window=pd.Period("2024-03-01"), time_unit="minutes")
    assert (
        data["down"].sum() == pytest.approx(down) and "'Late' starts after" in data.attrs["notes"]
    )


def test_uptimerobots_table_of_one_monitor(write):
    text = (
        'Up,2025-01-02 02:00:00,OK,"15 hrs, 38 mins"\n'
        'Down,2025-01-02 00:00:00,Service Unavailable,"2 hrs, 0 mins"\n'
        'Up,2025-01-01 00:00:00,OK,"24 hrs, 0 mins"\n'
    )
    assert minutes(write(text)) == {0: (1440 + 938, 120)}
    bare = re.sub(r',".*"', "", text)  # the two columns of states agree
    assert minutes(write(bare)) == {0: (1440, 120)}
    with pytest.raises(us.DataError, match="More than one column could be the state"):
        us.read(write(bare.replace("Service Unavailable", "OK")))
