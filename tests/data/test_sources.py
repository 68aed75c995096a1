"""Awkward formats, several files, and Python objects in place of text."""

import datetime as dt
import enum
import io
import zipfile
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import upstate as us

STARTS = pd.to_datetime(["2024-01-03", "2024-01-13", "2024-01-27"])
LOG = pd.DataFrame({"start": STARTS, "end": STARTS + dt.timedelta(days=1)})


def assert_same(data):
    assert (data["up"].values.tolist(), data["down"].values.tolist()) == ([216, 312], [24, 24])
    assert data.attrs["origin"].startswith("2024-01-03T00:00:00")


def workbook(rows, epoch=None, formats=()):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.epoch = epoch or book.epoch
    for row in rows:
        book.active.append(list(row))
    for cell, form in formats:
        book.active[cell].number_format = form
    book.save(file)
    return file.getvalue()


def test_a_formula_with_no_stored_value_names_its_cell():
    rows = [["start", "end"], *([t, f"=A{k}+1"] for k, t in enumerate(STARTS, 2))]
    with pytest.raises(us.DataError, match="column 'end': cell B2 holds a formula"):
        us.read(workbook(rows), window=pd.Period("2024-01"))


def test_formulas_that_do_no_harm():
    rows = [["start", "end", "cost"], *([*row, "=1+1"] for row in LOG.to_numpy(object))]
    assert_same(us.read(workbook(rows)))
    assert (
        us.read(workbook([["up", "down"], [5, 1], [3, 2], ["=SUM(A2:A3)", "=SUM(B2:B3)"]])).sizes[
            "cycle"
        ]
        == 2
    )
    computed = io.BytesIO()
    plain = zipfile.ZipFile(io.BytesIO(workbook([["start", "end"], [1, 2], [8, '=""']])))
    with zipfile.ZipFile(computed, "w") as archive:
        for name in plain.namelist():
            archive.writestr(name, plain.read(name).replace(b'r="B3"', b'r="B3" t="str"'))
    assert us.read(computed.getvalue(), window=(0, 10))["down"].sum() == 3


def test_the_1904_date_system():
    serials = (LOG - pd.Timestamp("1904-01-01")).apply(lambda column: column.dt.days)
    for frame in (LOG, serials):
        assert_same(
            us.read(
                workbook([["start date", "end date"], *frame.to_numpy(object)], CALENDAR_MAC_1904)
            )
        )
    for epoch in (None, CALENDAR_MAC_1904):
        formats = [(cell, "h:mm") for cell in ("A2", "A3", "B2", "B3")]
        data = us.read(workbook([["up", "down"], [1.5, 0.25], [100, 0.5]], epoch, formats))
        assert (data["up"].values.tolist(), data["down"].values.tolist()) == ([36, 2400], [6, 12])


@pytest.mark.filterwarnings("ignore:.*epoch")
@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
def test_unix_times_at_midnight(write, unit):
    for orient in ("columns", "records", "split"):
        assert_same(us.read(write(LOG.to_json(orient=orient, date_unit=unit, date_format="epoch"))))


@pytest.mark.parametrize("form", ["%d-%b-%y", "%b %d, %y", "%d/%m/%y", "%d %B %y %H:%M"])
def test_two_digit_years_follow_one_rule(write, form):
    def read(*years):
        starts = pd.to_datetime([f"{year}-01-13" for year in years])
        frame = pd.DataFrame({"start": starts, "end": starts + dt.timedelta(days=1)})
        return us.read(write(frame.to_csv(index=False, date_format=form)), dayfirst=True)

    for years in ((1974, 1976, 1978), (1999, 2000, 2001)):
        data = read(*years)
        assert data.attrs["origin"].startswith(str(years[0])) and data["up"].max() < 18_000
        assert "1970 to 2069" in data.attrs["notes"]
    with pytest.raises(us.DataError, match=r"Row 2.*four digits"):
        read(1968, 1969, 1971)


def test_parquet_with_columns_that_are_not_text():
    odd = LOG.assign(
        photo=[b"\xff\xd8", None, b"\x00"], tags=[[1], [], [2, 3]], more=[{"a": 1}] * 3
    )
    assert_same(us.read(odd.to_parquet()))


def test_several_files_are_one_record(write):
    first = write(LOG[:2].to_csv(index=False) + "End of report\n", "a.csv")
    second = write(LOG[1:].rename(columns=str.upper).to_parquet(), "b.parquet")
    for files in ([first, second], (second, first), iter([first, LOG[2:]])):
        assert_same(us.read(files))
    data = us.read([first, second])
    assert (
        data.attrs["source"] == "a.csv and b.parquet"
        and "1 row that an earlier" in data.attrs["notes"]
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("start,end\n7,8\n9,soon\n", "Row 3 of b.csv, column 'end'"),
        ("start,note\n7,x\n", "b.csv has no column 'end'"),
        ("", "In b.csv: The file is empty"),
    ],
)
def test_an_error_names_its_file(write, text, message):
    with pytest.raises(us.DataError, match=message):
        us.read([write("start,end\n1,2\n4,5\n", "a.csv"), write(text, "b.csv")])


def test_a_file_for_each_system(write):
    files = [write(f"start,end\n0,1\n{t},{t + 1}\n{t + 4},{t + 5}\n", f"{t}.csv") for t in (2, 4)]
    with pytest.warns(us.RecordWarning, match="--system file"):
        us.read(files, window=(0, 10))
    assert us.read(files, window=(0, 10), system="file")["down"].sum() == 6
    with pytest.raises(us.DataError, match="each file once"):
        us.read([files[0], files[0]])


def test_tables_in_memory():
    for source in (
        pa.Table.from_pandas(LOG),
        LOG.convert_dtypes(dtype_backend="pyarrow"),
        LOG.to_dict("records"),
        LOG.to_dict("list"),
        LOG.to_xarray(),
        LOG.to_records(index=False),
        list(LOG.itertuples(index=False, name=None)),
        LOG.to_csv(index=False).encode(),
    ):
        assert_same(us.read(source))


class Kind(enum.Enum):
    FAULT = "fault"


@pytest.mark.parametrize(
    ("objects", "text"),
    [
        ({"timezone": ZoneInfo("Asia/Tokyo")}, {"timezone": "Asia/Tokyo"}),
        ({"timezone": dt.timezone(dt.timedelta(hours=9))}, {"timezone": "Etc/GMT-9"}),
        ({"time_unit": dt.timedelta(days=1)}, {"time_unit": "days"}),
        ({"time_unit": np.timedelta64(1, "m")}, {"time_unit": "min"}),
        ({"merge_gap": pd.offsets.Hour(240)}, {"merge_gap": "10 d"}),
        ({"where": {"n": np.array([1.0, 3.0])}}, {"where": "n = 1|3"}),
        ({"where": {"kind": Kind.FAULT, "ok": True}}, {"where": "kind = fault"}),
        ({"keep": pd.Index(["n"])}, {"keep": "n"}),
        (
            {"unmonitored": (dt.date(2024, 1, 5), dt.date(2024, 1, 6))},
            {"unmonitored": ["2024-01-05..2024-01-06"]},
        ),
        *(
            ({"window": window}, {"window": ("2024-01-01", "2024-02-01")})
            for window in (
                pd.Period("2024-01"),
                pd.Interval(pd.Timestamp("2024-01-01"), pd.Timestamp("2024-02-01")),
                np.array(["2024-01", "2024-02"], "datetime64[M]"),
                slice(dt.date(2024, 1, 1), dt.datetime(2024, 2, 1)),
            )
        ),
    ],
)
def test_objects_mean_what_their_text_does(objects, text):
    frame = LOG.assign(n=[1, 2, 3], kind=["fault", "test", "fault"], ok=True)

    def read(**options):
        """Without the attributes that repeat the options as they were given."""
        data = us.read(frame, **options)
        quoted = ("options", "account", "notes") if "where" in text else ("options",)
        return data.assign_attrs(dict.fromkeys(quoted, ""))

    assert read(**objects).identical(read(**text))
    assert not read(**objects).identical(read())


def test_a_sheet_by_its_place():
    assert_same(us.read(workbook([["start", "end"], *LOG.to_numpy(object)]), sheet=0))
