import bz2
import datetime as dt
import gzip
import io
import json
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest

import upstate as us
from upstate.reading.formats import sources

UP, DOWN = [1200.5, 80, 310.25], [1.5, 2.25, 0.5]
CYCLES = "up,down\n1200.5,1.5\n80,2.25\n310.25,0.5\n"
TIMES = pd.to_datetime(["2024-03-01 10:00", "2024-03-01 11:00"] * 4) + pd.to_timedelta(
    np.repeat(np.cumsum([0, 1202, 82.25, 310.75]), 2) + np.array([0, 0, -0.5, 0, -1.25, 0, 0.5, 0]),
    unit="h",
)
LOG = pd.DataFrame({"start": TIMES[::2], "end": TIMES[1::2]})


def assert_same(data):
    np.testing.assert_allclose(data["up"], UP)
    np.testing.assert_allclose(data["down"], DOWN)


@pytest.mark.parametrize(
    "text",
    [
        CYCLES,
        "\ufeff" + CYCLES.replace("\n", "\r\n"),
        CYCLES.replace("\n", "\r"),
        CYCLES.replace(",", "\t"),
        CYCLES.replace(",", "   "),
        CYCLES.replace(",", ";").replace(".", ","),
        f"```csv\n{CYCLES}```\n",
        "sep=|\n" + CYCLES.replace(",", "|"),
        'TBF,TTR\n"1,200.5",1.5\n80,2.25\n310.25,0.5\n',
        "Up Time; DOWN_TIME \n1.200,5;1,5\n80;2,25\n310,25;0,5\n",
        "uptime;downtime\n1\u00a0200,5;1,5\n80;2,25\n310,25;0,5\n",
        "Pump 3 history\nExported 2024-05-01,\n\n" + CYCLES.replace("80", "\n,\n80"),
        "# a remark\n" + CYCLES + "End of report\n",
        "no,up,down\n1,1200.5,1.5\n2,80,2.25\n3,310.25,0.5\nTotal,1590.75,4.25\nMean,530,1.4\n",
        CYCLES.replace("80,", "up,down\n80,"),
        "up (h),down (min)\n1200.5,90\n80,135\n310.25,30\n",
        "up,down\nh,min\n1200.5,90\n80,135\n310.25,30\n",
        "up,down\n1200:30:00,1:30:00\n80:00:00,2:15:00\n310:15:00,0:30:00\n",
        "up_hours,down\n1200.5,1h 30m\n3d 8h,PT2H15M\n310.25,30 min\n",
        "up (dd:hh:mm),down (h)\n50:00:30,1.5\n03:08:00,2.25\n12:22:15,0.5\n",
        "asset,up,down\nA,1200.5,1.5\nA,80,2.25\nA Total,1280.5,3.75\nB,310.25,0.5\n",
        "Failure time,Repair time\n1200.5,1.5\n80,2.25\n310.25,0.5\n",
    ],
)
def test_durations_as_saved(write, text):
    assert_same(us.read(write(text)))


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "utf-32", "cp1252", "utf-8-sig"])
def test_encodings(write, encoding):
    text = "system,up,down\n" + "".join(f"Süd,{u},{d}\n" for u, d in zip(UP, DOWN, strict=True))
    data = us.read(write(text, encoding=encoding))
    assert_same(data)
    assert data["system"][0] == "Süd"


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%d %H:%M",
        "%Y/%m/%d %H:%M:%S.%f",
        "%d/%m/%Y %H:%M",
        "%m/%d/%y %I:%M %p",
        "%d.%m.%Y %H:%M:%S",
        "%d-%b-%Y %H:%M",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%B %d, %Y %I:%M %p",
    ],
)
def test_timestamp_forms(write, form):
    text = LOG.set_axis(["Failed At", "restored_at"], axis=1).to_csv(index=False, date_format=form)
    assert_same(us.read(write(text)))


def test_other_shapes_of_the_same_log(write):
    minutes = (LOG["end"] - LOG["start"]).dt.total_seconds() / 60
    serial = LOG.apply(lambda c: (c - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1))
    split = {
        f"{name} {part}": LOG[name].dt.strftime(form)
        for name in LOG
        for part, form in (("date", "%Y-%m-%d"), ("time", "%H:%M"))
    }
    frames = [
        LOG,
        LOG.assign(
            end=LOG["end"].dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"),
            start=LOG["start"].dt.tz_localize("UTC"),
        ),
        pd.DataFrame({"start": LOG["start"], "Duration (min)": minutes}),
        pd.DataFrame({"Date": LOG["start"], "Downtime": LOG["end"] - LOG["start"]}),
        pd.DataFrame({"time": TIMES, "state": ["DOWN", "Up"] * 4}),
        pd.DataFrame({"timestamp": TIMES, "event": ["fault_start", "fault_end"] * 4})[::-1],
        pd.DataFrame({"time": TIMES, "is_up": [0, 1] * 4}),
        serial,
        LOG.apply(lambda c: c.dt.strftime("%Y%m%d%H%M")),
        LOG.set_axis(["Time", "Recovery time"], axis=1).assign(
            Status=["RESOLVED"] * 3 + ["PROBLEM"]
        ),
        LOG.set_axis(["created_on", "resolved_on"], axis=1),
        LOG.apply(lambda c: c.dt.strftime("%H%M")).assign(Date=split["start date"]),
        LOG.apply(lambda c: (c - pd.Timestamp(0)).dt.total_seconds()),
        serial.set_axis(["start date", "end date"], axis=1),
        LOG.set_axis(["down", "up"], axis=1),
        pd.DataFrame(split),
        pd.DataFrame(
            {"Date": split["start date"], "From": split["start time"], "To": split["end time"]}
        ),
    ]
    for frame in frames:
        assert_same(us.read(frame))
        assert_same(us.read(write(frame.to_csv(index=False))))


def test_formats(tmp_path, write, monkeypatch):
    text = LOG.to_csv(index=False).encode()
    for packer in (gzip, bz2, lzma):
        assert_same(us.read(write(packer.compress(text))))
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("log.csv", text)
    LOG.to_parquet(tmp_path / "a.parquet")
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"About": ["remarks"]}).to_excel(book, sheet_name="About")
        LOG.to_excel(book, sheet_name="Log", startrow=2, index=False)
    LOG.to_xarray().to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    us.read(LOG).to_netcdf(tmp_path / "b.nc", engine="h5netcdf")
    for name in ("a.zip", "a.parquet", "a.xlsx", "a.nc", "b.nc"):
        assert_same(us.read(tmp_path / name))
    records = LOG.astype(str).to_dict("records")
    for content in (
        json.dumps(records),
        json.dumps({"page": 1, "incidents": records}),
        "\n".join(map(json.dumps, records)),
    ):
        assert_same(us.read(write(content)))
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(text)))
    assert_same(us.read("-"))


def test_workbook_durations(tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    book.active.append(["TBF", "TTR"])
    for up, down in zip(UP, [dt.time(1, 30), dt.time(2, 15), dt.time(0, 30)], strict=True):
        book.active.append([dt.timedelta(hours=up), down])
    book.save(tmp_path / "a.xlsx")
    assert_same(us.read(tmp_path / "a.xlsx"))


def test_daylight_saving(write):
    path = write(
        "start,end\n2024-03-30 00:00,2024-03-30 01:00\n2024-03-31 01:30,2024-03-31 03:30\n"
    )
    assert us.read(path, timezone="Europe/Berlin")["down"] == 1
    naive = us.read(path)
    assert naive["down"] == 2 and "daylight saving" in naive.attrs["notes"]
    path = write(
        "start,end\n2024-10-26 00:00,2024-10-26 01:00\n2024-10-27 02:30,2024-10-27 04:00\n"
    )
    with pytest.raises(us.DataError, match=r"Row 3.*happened twice"):
        us.read(path, timezone="Europe/Berlin")
    path = write(path.read_text().replace("02:30", "02:30 CEST"))
    assert us.read(path, timezone="Europe/Berlin")["down"] == 2.5


def test_day_first_is_asked_for_when_both_fit(write):
    path = write("start,end\n01/02/2024,02/02/2024\n01/03/2024,03/03/2024\n")
    with pytest.raises(us.DataError, match="--day-first"):
        us.read(path)
    assert us.read(path, dayfirst=True, time_unit="days")["down"] == 2


def test_censoring_marks(write):
    for text in ("up,down\n1,1\n2,1\n10+,1\n", "up,down,censored\n1,1,no\n2,1,\n10,1,yes\n"):
        data = us.read(write(text))
        assert us.estimators.mtbf(data, "exponential")["estimate"] == 6.5
    data = us.read(write("TBF,TTR,TTR censored\n1,1,1\n2,1,0\n"))
    assert data["down_censored"].sum() == 1 and not data["up_censored"].any()


def test_failure_times_alone(write):
    for text, options in (
        ("tbf\n5\n2\n9\n", {}),
        ("time\n5\n2\n9\n", {}),
        ("cumulative hours\n5\n7\n16\n", {}),
        ("time\n5\n7\n16\n", {"failure_time": "time"}),
        ("failed at\n2024-01-01 00:00\n2024-01-01 05:00\n2024-01-01 16:00\n2024-01-01 07:00\n", {}),
    ):
        data = us.read(write(text), **options)
        assert data["up"].values.tolist() == [5, 2, 9]
    with pytest.raises(us.DataError, match="no down times"):
        us.estimators.limiting_availability(data)
    data = us.read(write("failed at\n5\n7\n"), window=(0, 10))
    assert (data["up"].values.tolist(), data["up_cut"].values.tolist()) == ([5, 2, 3], [0, 0, 2])


def test_overlapping_fault_events():
    events = pd.DataFrame(
        {"time": [1, 2, 3, 5, 6, 9], "event": ["end", "start", "start", "end", "end", "start"]}
    )
    data = us.read(events, window=(0, 10))
    assert data["down"].values.tolist() == [1, 4, 1]
    assert data["down_cut"].values.tolist() == [1, 0, 2]


def test_filters(write):
    path = write("up,down,crew,severity\n1,1,A,1\n2,1,B,2\n3,1,C,3\n")
    for where, kept in (
        ("crew != b", [1, 3]),
        (["crew=A|C", "severity>1"], [3]),
        ({"crew": "B"}, [2]),
    ):
        assert us.read(path, where=where)["up"].values.tolist() == kept
    with pytest.raises(us.DataError, match="No row has 'D'"):
        us.read(path, where="crew != D")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("up,down\n", "Too few cycles"),
        ("up,down\n-1,1\n2,1\n3,1\n", "Row 2, column 'up'.*negative"),
        ("up,down\n1,1\n\n2,soon\n", "Row 4, column 'down'.*'soon'"),
        ("up,down\n1,\n2,1\n", "Row 2, column 'down'.*empty"),
        ("up,down\nNaN,1\n2,1\n", "Row 2, column 'up'"),
        ('up,down,note\n1,1,"never closed\n2,1,b\n3,1,c\n', "quote"),
        ("up,down\n1,inf\n2,1\n", "Row 2, column 'down'"),
        ("start,end\n1,2\n5,4\n", "Row 3, column 'end'.*before its start"),
        ("start,end\n1,2\n", "Too few cycles.*--window"),
        ("up,down\n1,5,2,5\n3,5,2,5\n", "Row 2.*beyond the header"),
        ('up,down\n"1,200",2\n"3,400",1\n', "--decimal"),
        ("up;down\n1.200;2\n3.400;1\n", "--decimal"),
        ("up,down (min)\n1,2\n3,4\n", "'up' does not state its unit"),
        ("up,down\n1,2\n4,3\n2,1\n5,2\n12,8\n", "Row 6.*total"),
        ("up,up,down\n1,2,3\n4,5,6\n", "More than one column"),
        ("a,b\n1,2\n3,4\n", "--up.*--start"),
        ("1,2\n3,4\n", "'1', '2'"),
        ("up,fix\n1,2.5\n3,4\n2,1\n", "--down"),
        ("time\n1\n4\n9\n", "--failure-time"),
        ("time,state\n1,ON\n2,OFF\n", "--down-state"),
        ("time,state,seen\n2024-01-01,down,2024-01-02\n", "both hold dates"),
        ("start,end\n2024-01-13,9999-12-31\n", "Row 2.*missing date"),
        ("start,end\n24-01-13,24-01-14\n24-02-20,24-02-21\n", "begin with the year"),
        ("Uptime (%),Downtime (min)\n99,2\n98,3\n", "percentages"),
        ("time,state\n1,0\n2,1\n", "--down-state"),
        ("time,event\n1,start\n2,stop\n", "--down-state"),
        ("start,end\n10:00,11:00\n12:00,13:00\n", "Row 2, column 'start'"),
        ("start,end\n2024-02-30,2024-03-01\n", "Row 2, column 'start'"),
        ("start,end\n13/01/2024,14/01/2024\n01/15/2024,16/01/2024\n", "Row 3, column 'start'"),
        ("start,end\n2024-01-01 10:00Z,2024-01-01 11:00\n", "--timezone"),
        ("start,end\n2024-01-01 10:00 CST,2024-01-01 11:00 CST\n", "--timezone"),
        ("start,duration\n2024-01-01 10:00,5\n2024-01-02 10:00,5\n", "--time-unit"),
        ('[{"up": 1, "down": 2},', "not valid JSON"),
        (b"\x1f\x8b\x08broken", "cannot be unpacked"),
        (b"PAR1broken", "damaged"),
        (b"\x89HDFbroken", "damaged"),
    ],
)
def test_refusals_name_the_cause(write, text, message):
    with pytest.raises(us.DataError, match=message):
        us.read(write(text))


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_ROWS"])
def test_limits_hold_for_compressed_input(write, monkeypatch, limit):
    monkeypatch.setattr(sources, limit, 5000)
    with pytest.raises(us.DataError, match="past the limit"):
        us.read(write(gzip.compress(b"up,down\n" + b"1,2\n" * 10_000)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("site,start,end\nN,1,2\nS,1,3\nN,5,6\nS,8,9\n", "'site' may tell systems apart"),
        ("up,down,failures\n734,10,5\n690,6,3\n", "total for a period"),
        ("start,end\n0,1\n2,400\n10,11\n20,21\n", "holds 2 others"),
        ("start,end,TTR (h)\n2024-01-01,2024-01-02,2\n2024-01-05,2024-01-06,5\n", "not add up"),
    ],
)
def test_signs_of_a_misunderstanding_warn(write, text, message):
    with pytest.warns(us.RecordWarning, match=message):
        data = us.read(write(text))
    assert message in data.attrs["cautions"]


def test_a_filter_may_not_part_starts_from_ends(write):
    path = write("time,state,cause\n0,up,\n2,down,fault\n3,up,\n5,down,pm\n7,up,\n")
    with pytest.raises(us.DataError, match="none of their ends"):
        us.read(path, where="cause = fault", window=(0, 10))
    assert us.read(path, where="cause != pm", window=(0, 10))["down"].sum() == 1


def test_polls_show_their_own_window():
    polls = pd.DataFrame({"time": range(21), "state": "up"})
    polls.loc[[1, 4], "state"] = "down"
    data = us.read(polls)
    assert (data["up"].sum(), data["down"].sum()) == (18, 2)


def test_suspensions_and_systems_that_never_failed(write):
    data = us.read(write("TBF,Status\n120,F\n300,S\n80,F\n"))
    assert data["up_censored"].values.tolist() == [False, True, False]
    data = us.read(write("asset,failed at\nA,100\nB,250\n"), window=(0, 1000), fleet_size=10)
    assert us.estimators.mtbf(data, "exponential")["estimate"] == 5000


def test_a_merged_name_is_on_each_of_its_rows(tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    for row in (["Machine", "TBF", "TTR"], ["A", 5, 1], [None, 6, 2], ["B", 7, 1]):
        book.active.append(row)
    book.active.merge_cells("A2:A3")
    book.save(tmp_path / "a.xlsx")
    assert us.read(tmp_path / "a.xlsx")["system"].values.tolist() == ["A", "A", "B"]


def test_timedeltas_keep_their_unit_or_are_refused():
    assert us.read(LOG, min_outage=pd.Timedelta("45min"))["down"].values.tolist() == DOWN[:2]
    with pytest.raises(us.DataError, match="plain numbers"):
        us.estimators.reliability(us.read(LOG), np.timedelta64(1, "D"))
