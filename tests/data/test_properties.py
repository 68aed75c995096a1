"""Any input gives a result or a DataError, and every supported form of a log reads back the same.

For a longer run, set UPSTATE_EXAMPLES to the number of examples, and UPSTATE_SEED to vary them.
"""

import csv
import datetime as dt
import gzip
import inspect
import io
import json
import os
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, seed, settings
from hypothesis import strategies as st

import upstate as us
from upstate.data.calendar.lengths import to_seconds
from upstate.reading.times import numbers, service_hours

pytestmark = pytest.mark.filterwarnings("ignore::upstate.UpstateWarning")


def examples(*strategies):
    limits = settings(
        max_examples=int(os.environ.get("UPSTATE_EXAMPLES", 40)),
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )
    return lambda test: seed(int(os.environ.get("UPSTATE_SEED", 1)))(
        limits(given(*strategies)(test))
    )


def glued(*pieces, most=6):
    return st.lists(st.sampled_from(pieces), max_size=most).map("".join)


def read_or_refuse(source, **options):
    with suppress(us.DataError):
        data = us.read(source, **options)
        for side in {"up", "down"} & set(data):
            assert np.isfinite(data[side]).all() and (data[side] >= 0).all()
        assert data.sizes["cycle"] and 0 < data.attrs["resolution"] < np.inf


def as_csv(rows, delimiter=","):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(rows)
    return text.getvalue().encode()


NUMBERS = glued(
    *[
        "0",
        "1",
        "12",
        "345",
        "9999999999",
        ".",
        ",",
        "-",
        "+",
        "e",
        "E",
        "−",
        "'",
        "e308",
        "e-320",
        "inf",
        "nan",
        "٣",
        "²",
        ">",
    ],
    " ",
) | st.floats().map(str)
DURATIONS = glued(
    *[
        "0",
        "1",
        "30",
        "99",
        "1.5",
        ":",
        ":",
        ".",
        ",",
        "h",
        "m",
        "s",
        "d",
        "P",
        "T",
        "W",
        "+",
        "min",
        "days",
        "and",
        "٣",
    ],
    " ",
    most=8,
)
STAMPS = st.one_of(
    glued(
        *[
            "2024",
            "0001",
            "9999",
            "01",
            "02",
            "13",
            "31",
            "74",
            "-",
            "-",
            "/",
            ".",
            ":",
            "T",
            "Z",
            "+01:00",
            "-99",
            "Jan",
            "Mon",
            "PM",
            "CET",
            "UTC",
            "24:00",
            "Europe/Berlin",
            "A/B",
        ],
        " ",
        most=10,
    ),
    st.builds(
        lambda time, form, tail: time.strftime(form) + tail,
        st.datetimes(),
        st.sampled_from(
            [
                "%Y-%m-%d %H:%M:%S.%f",
                "%d/%m/%y %H:%M",
                "%d-%b-%y",
                "%b %d %Y %H:%M",
                "%Y%m%d%H%M",
                "%H:%M",
            ]
        ),
        st.sampled_from(["", "", "Z", "+25:00", " CET", " Asia/Tokyo", "999999999"]),
    ),
    st.integers(0, 10**19).map(str),
)
WORDS = st.sampled_from(
    [
        "",
        *[
            "up",
            "down",
            "start",
            "end",
            "0",
            "1",
            "paused",
            "repair",
            "retired",
            "installed",
            "Total",
            "a",
            "b",
        ],
    ]
)
CELLS = st.one_of(
    WORDS, st.integers(0, 30).map(str), NUMBERS, DURATIONS, STAMPS, st.text(max_size=5)
)
HEADERS = st.sampled_from(
    [
        *("up,down", "start,end", "start,duration", "time,state", "tbf", "age,event", "time,up"),
        *("unit,time,state", "unit,start,end,status", "unit,age,event", "Day,start,end,id"),
        *("date,from,to", "up (h),down,censored", "start,Day,Restoration", ",", "a,a"),
    ]
).map(lambda header: header.split(","))
OPTIONS = st.lists(
    st.sampled_from(
        [
            *(("window", w) for w in ((0, 40), ("2024-01-01", "2024-02-01"), (5, None))),
            *(("down_states", "down"), ("system", False), ("fleet_size", 3), ("time_unit", "h")),
            *(("roster", {"a": (0, 9), "b": (3, None)}), ("keep", "event"), ("keep", "unit")),
            *(("where", "unit = a"), ("planned", "unit = b"), ("planned_as", "censor")),
            *(("timezone", "Europe/Berlin"), ("service_hours", "8-17"), ("dayfirst", True)),
            *(("missing_end", "drop"), ("min_outage", 2), ("unmonitored", (3, 8))),
        ]
    ),
    max_size=3,
).map(dict)


@examples(st.floats(0, 1e12), st.integers(0, 4), st.sampled_from([",.", ".,", " ,", "'."]))
def test_numbers_read_back(value, places, marks):
    text = f"{value:,.{places}f}".translate(str.maketrans(",.", marks))
    assert numbers.to_numbers(pd.Series([text]), marks[1])[0] == float(f"{value:.{places}f}")


@examples(
    st.integers(0, 10**8),
    st.sampled_from(
        [
            "{H}:{m:02}:{s:02}",
            "{d}d {h}h {m}m {s}s",
            "P{d}DT{h}H{m}M{s}S",
            "{d} days, {h}:{m:02}:{s:02}",
        ]
    ),
)
def test_durations_read_back(seconds, form):
    hours, minutes = seconds // 3600, seconds // 60 % 60
    text = form.format(H=hours, d=hours // 24, h=hours % 24, m=minutes, s=seconds % 60)
    assert to_seconds(text) == seconds


@examples(st.lists(NUMBERS | DURATIONS, min_size=2, max_size=2), st.sampled_from(",;\t"))
def test_any_number_or_duration(cells, delimiter):
    read_or_refuse(as_csv([["up", "down"], cells, ["3", "1"]], delimiter), time_unit="h")


@examples(STAMPS, st.sampled_from([None, "Europe/Berlin"]), st.booleans())
@pytest.mark.slow
def test_any_timestamp(stamp, timezone, alone):
    rows = [["start", "end"], [stamp, stamp if alone else "2024-03-01 10:00"]]
    rows += [] if alone else [["2024-03-02 10:00", "2024-03-02 11:00"]]
    read_or_refuse(as_csv(rows), timezone=timezone, window=("2024-01-01", "2025-01-01"))
    read_or_refuse(b"start,end\n2024-03-02,2024-03-03\n", window=(stamp, "2025-01-01"))


@examples(
    glued(
        *[
            "Mon",
            "Fri",
            "sat",
            "weekdays",
            "-",
            "-",
            ",",
            ";",
            ":",
            "0",
            "08",
            "24",
            "00",
            "99",
            "am",
            "pm",
            "to",
        ],
        " ",
        most=10,
    )
)
def test_any_service_hours(text):
    with suppress(us.DataError):
        assert all(
            0 <= day < 7 and 0 < end - start <= 86400
            for day, start, end in service_hours.parse(text)
        )


@st.composite
def tables(draw):
    """Mostly cells that suit their column, so that reading gets past its first check."""
    header, dated = draw(HEADERS), draw(st.booleans())
    times = st.integers(1, 28).map("2024-01-{:02} 10:00".format if dated else str)
    suited = {"unit": st.sampled_from("ab"), "id": st.sampled_from("12"), "from": st.just("8:00")}
    suited |= dict.fromkeys(
        ("state", "event", "status", "censored"),
        st.sampled_from(draw(st.lists(WORDS, min_size=1, max_size=3))),
    )
    suited |= dict.fromkeys(("start", "time", "date"), times)
    suited |= dict.fromkeys(
        ("end", "Restoration"), times | st.just("2024-01-29" if dated else "29")
    )
    row = st.tuples(*(suited.get(name, st.integers(0, 30).map(str)) for name in header)).map(list)
    rows = draw(st.lists(row, max_size=7))
    for cell in draw(st.lists(CELLS, max_size=2)) if rows else ():
        draw(st.sampled_from(rows))[draw(st.integers(0, len(header) - 1))] = cell
    return header, rows


@examples(tables(), OPTIONS, st.sampled_from(["csv", "bare", "frame", "two"]))
@pytest.mark.slow
def test_any_table(table, options, form):
    header, rows = table
    sources = {
        "csv": as_csv([header, *rows]),
        "bare": as_csv(rows),
        "frame": pd.DataFrame(rows, columns=header),
        "two": [as_csv([header, *rows[:2]]), as_csv([header, *rows[2:]], ";")],
    }
    read_or_refuse(sources[form], **options)


KEYS = (
    "start end time state data result resultType metric values heartbeatList status monitors logs "
    "type datetime stat incidents page impact created_at resolved_at columns"
)
DOCUMENTS = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | WORDS
    | st.sampled_from(["matrix", "2024-01-01", "\ud800"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(KEYS.split()), inner, max_size=4)
    ),
    max_leaves=12,
)


@examples(DOCUMENTS)
def test_any_json(document):
    read_or_refuse(json.dumps(document).encode())


@examples(
    st.binary(max_size=30)
    | glued(
        *["up,down", "1,2", '"', ",", ";", "sep=", "[", "{", "é", "\x00", "\ufeff"],
        "\n",
        "\r",
        "\t",
        " ",
        "[1709251200] ",
        "HOST ALERT: a;UP",
        most=12,
    ).map(str.encode),
    st.sampled_from([b"", b"", b"", b"PAR1", b"PK\x03\x04", b"CDF\x01", b"\xff\xfe", b"\x1f\x8b"]),
)
def test_any_bytes(content, magic):
    read_or_refuse(magic + content)


ARGUMENTS = list(inspect.signature(us.read).parameters)
OBJECTS = st.sampled_from(
    [
        pd.NaT,
        np.arange(3),
        pd.Series([True, False]),
        dt.timedelta(-1),
        dt.date(1, 1, 1),
        len,
        b"\xff",
        (),
        {1},
        "hex",
        np.timedelta64(1, "M"),
    ]
)


@examples(st.sampled_from(ARGUMENTS), OBJECTS | DOCUMENTS, st.booleans())
def test_any_argument(name, value, dated):
    rows = ["2024-01-01,2024-01-02", "2024-01-05,2024-01-06"] if dated else ["1,2", "5,6"]
    log = "unit,start,end\n" + "".join(f"a,{row}\n" for row in rows)
    options = {"path_or_frame": log.encode(), name: value}
    read_or_refuse(options.pop("path_or_frame"), **options)


FORMS = [
    *("%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%SZ", "%Y/%m/%d %H:%M", "%d.%m.%Y %H:%M", "%Y%m%d%H%M"),
    *(
        "%m/%d/%Y %I:%M %p",
        "%d-%b-%y %H:%M",
        "%a, %d %b %Y %H:%M:%S GMT",
        "unix",
        "excel",
        "offset",
    ),
]


def written(times, form):
    if form == "unix":
        return times.as_unit("s").asi8
    if form == "excel":
        return (times - pd.Timestamp("1899-12-30")) / dt.timedelta(days=1)
    if form == "offset":
        return times.tz_localize("UTC").tz_convert("America/New_York").astype(str)
    return times.strftime(form)


def saved(frame, container):
    if container == "xlsx":
        frame.to_excel(file := io.BytesIO(), index=False)
        return file.getvalue()
    if container == "two files":
        return [saved(part, ",") for part in (frame[:1], frame[1:])]
    savers = {
        "parquet": frame.to_parquet,
        "json": lambda: frame.to_json(orient="records").encode(),
        "jsonl": lambda: frame.to_json(orient="records", lines=True).encode(),
        "utf-16": lambda: frame.to_csv(index=False, sep="\t").encode("utf-16"),
        "gzip": lambda: gzip.compress(saved(frame, ",")),
        ";": lambda: frame.to_csv(index=False, sep=";", decimal=",").encode(),
        ",": lambda: frame.to_csv(index=False).encode(),
    }
    return savers[container]()


@examples(
    st.dates(dt.date(2001, 1, 1), dt.date(2035, 1, 1)),
    st.lists(
        st.tuples(*[st.integers(1, 10**5) | st.sampled_from([1440, 2880])] * 2),
        min_size=2,
        max_size=6,
    ),
    st.sampled_from(FORMS),
    st.sampled_from(["outages", "lengths", "changes", "faults"]),
    st.sampled_from([",", ";", "utf-16", "gzip", "json", "jsonl", "parquet", "xlsx", "two files"]),
    st.booleans(),
)
def test_a_log_in_any_form_reads_back(day, spells, form, shape, container, backwards):
    minutes = np.array(spells)
    times = written(pd.Timestamp(day) + pd.to_timedelta(minutes.cumsum(), "min"), form)
    frame = pd.DataFrame(
        {
            "outages": {"Start date": times[::2], "End date": times[1::2]},
            "lengths": {"Failed at": times[::2], "Duration (min)": minutes[:, 1]},
            "changes": {"date": times, "status": ["DOWN", "UP"] * len(spells)},
            "faults": {"Event date": times, "event": ["start", "end"] * len(spells)},
        }[shape]
    )
    options = {"dayfirst": form.startswith("%d")}
    data = us.read(saved(frame[::-1] if backwards else frame, container), **options)
    np.testing.assert_allclose(60 * np.c_[data["up"], data["down"]], minutes[1:], rtol=1e-9)
