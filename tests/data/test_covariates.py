"""Kept columns, and rosters that say more than names."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import upstate as us

LOG = (
    "Pump,start,end,Site,Load\n"
    "A,12,15,south,9\nA,10,13,north,1.5\nA,40,41,east,\nA,120,121,west,7\nB,50,52,007,3\n"
)


def test_a_cycle_takes_the_row_that_began_its_outage(write, tmp_path):
    data = us.read(write(LOG), window=(0, 100), keep=["site", "Load"], fleet_size=3)
    assert data["Site"].values.tolist() == ["north", "east", "east", "007", "007", ""]
    np.testing.assert_equal(data["Load"].values, [1.5, np.nan, 9, 3, 3, np.nan])
    assert data.attrs["covariates"] == "Site\nLoad" and list(data.indexes) == ["cycle"]
    data.to_netcdf(tmp_path / "a.nc")
    back = us.read(tmp_path / "a.nc")
    assert back.equals(data) and back.attrs["covariates"] == "Site\nLoad"


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("unit,up,down,x\nb,5,1,1\na,3,1,2\nb,4,2,3\n", {}, [1, 3, 2]),
        ("tbf,x\n5,1\n3,7\n4,2\n", {}, [1, 7, 2]),
        ("age,x\n7,2\n5,1\n", {"window": (0, 9)}, [1, 2, 2]),
        ("time,state,x\n1,down,1\n2,up,\n4,down,2\n5,up,3\n", {"window": (0, 9)}, [1, 2, 3]),
        ("time,event,x\n4,start,2\n5,end,\n1,start,1\n2,end,8\n", {"window": (0, 9)}, [1, 2, 2]),
        ("start;end;x\n1;2;0,5\n4;5;1,5\n", {"window": (1.5, 9)}, [0.5, 1.5, 1.5]),
        ("start,end,x\n1,2,01\n4,5,02\n", {}, ["02"]),
    ],
)
def test_every_shape_keeps_columns(write, text, options, expected):
    assert us.read(write(text), keep="x", **options)["x"].values.tolist() == expected


@pytest.mark.parametrize(
    ("name", "message"), [("start", "its own variable"), ("kg/h", "netCDF"), ("z", "no column")]
)
def test_names_that_cannot_be_kept(write, name, message):
    with pytest.raises(us.DataError, match=message):
        us.read(write("start,end,kg/h\n1,2,3\n4,5,6\n"), keep=name)


OUTAGES = pd.DataFrame({"Pump": ["A"], "start": ["2024-01-03"], "end": ["2024-01-04"]})
ROSTER = pd.DataFrame(
    {
        "Pump": ["A", "B", "C"],
        "Installed": ["2023-01-01", "2024-01-06", None],
        "Retired": ["2024-01-08", None, "2024-01-03"],
        "Load": [1, 2, None],
    }
)
TEN_DAYS = {"window": ("2024-01-01", "2024-01-11"), "time_unit": "days"}


def test_a_roster_gives_dates_and_values(write, tmp_path):
    ROSTER.to_excel(tmp_path / "r.xlsx", index=False)
    files = write(ROSTER.to_csv(index=False, sep=";")), str(tmp_path / "r.xlsx")
    for roster in (ROSTER, ROSTER.set_index("Pump"), *files):
        data = us.read(OUTAGES, roster=roster, keep="Load", **TEN_DAYS)
        assert data["up"].values.tolist() == [2, 4, 5, 2]
        np.testing.assert_equal(data["Load"].values, [1, 1, 2, np.nan])


def test_a_mapping_with_every_date_needs_no_window():
    roster = {"A": (dt.date(2024, 1, 1), "2024-01-08"), "B": ("2024-01-06", "2024-01-11")}
    assert us.read(OUTAGES, roster=roster, time_unit="d")["up"].values.tolist() == [2, 4, 5]
    failures = OUTAGES[["Pump", "start"]]
    assert us.read(failures, roster=roster, time_unit="d")["up"].values.tolist() == [2, 5, 5]
    with pytest.raises(us.DataError, match="--window"):
        us.read(OUTAGES, roster=roster | {"C": ("2024-01-02", None)})
    with pytest.raises(us.DataError, match="roster: Row 2, column 'end'"):
        us.read(OUTAGES, roster=roster | {"B": ("2024-01-06", "2024-01-02")})
    with pytest.warns(us.RecordWarning, match="not in service"):
        us.read(OUTAGES, roster={"A": ("2024-01-06", "2024-01-11")})


@pytest.mark.parametrize("text", ["A\nB, the spare\n", "Pump\nA\nB, the spare\n"])
def test_a_file_of_names(write, text):
    data = us.read(OUTAGES, roster=write(text), **TEN_DAYS)
    assert set(data["system"].values) == {"A", "B, the spare"}


def test_names_that_look_like_a_header(write):
    log = OUTAGES.assign(Pump="Pump, north")
    data = us.read(log, roster=write("Pump, north\nPump, south\n"), **TEN_DAYS)
    assert set(data["system"].values) == {"Pump, north", "Pump, south"}
