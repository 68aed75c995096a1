"""Records and files joined on one calendar."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import upstate as us
from tests.data.plain_count import World, assert_breakdown
from upstate.errors import collect_warnings

pytestmark = pytest.mark.filterwarnings("ignore::upstate.SparseDataWarning")
SPELLS = ["up", "down", "up_cut", "down_cut", "up_censored", "down_censored"]


def log(*rows, columns=("start", "end")):
    return pd.DataFrame(rows, columns=list(columns))


def assert_same_cycles(joined, whole):
    for name in SPELLS:
        np.testing.assert_allclose(joined[name], whole[name], atol=1e-6, err_msg=name)
    assert list(joined["system"].values) == list(whole["system"].values)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.slow
def test_exports_that_overlap_join_as_one_export_would_read(seed):
    rng = np.random.default_rng(seed)
    world = World.random(rng, ["A", "B", "C"][: 1 + seed % 3])
    with collect_warnings():
        whole = world.read(100, 8800)
        parts = [world.read(100, 3000), world.read(6000, 8800), world.read(3000, 7000)]
        parts[1:2] = [world.read(6000, 8800, time_unit="minutes")]
    with collect_warnings() as raised:
        joined = us.read(parts)
    assert not raised and "counts once" in joined.attrs["notes"]
    assert_same_cycles(joined, whole)
    hours = pd.concat(world.by_hour(name, 100, 8800) for name in world.hours)
    assert_breakdown(joined, hours, "month")
    causes = [us.estimators.breakdown(data, "cause") for data in (joined, whole)]
    xr.testing.assert_allclose(*(found[["downtime", "outages"]] for found in causes))
    ahead = [us.forecast(data, "2024-Q1", target=0.9)["budget"] for data in (joined, whole)]
    assert float(ahead[0]) == pytest.approx(float(ahead[1]))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_systems_that_were_read_apart_join_as_their_fleet(seed):
    world = World.random(np.random.default_rng(100 + seed), ["A", "B", "C"])
    world.retires = {}
    with collect_warnings():
        whole = world.read(100, 8800)
        joined = us.read([world.read(100, 8800, ["A"]), world.read(100, 8800, ["B", "C"])])
    assert_same_cycles(joined, whole)
    assert_breakdown(joined, pd.concat(world.by_hour(k, 100, 8800) for k in "ABC"), "month")
    ahead = [us.forecast(data, "2024-Q1", target=0.9)["budget"] for data in (joined, whole)]
    assert float(ahead[0]) == pytest.approx(float(ahead[1]))


def test_a_saved_record_joins_a_new_file(tmp_path, run):
    old = log(("2024-01-10", "2024-01-11"), ("2024-01-30", None))
    us.read(old, window=("2024-01-01", "2024-02-01")).to_netcdf(tmp_path / "old.nc")
    new = log(("2024-01-30", "2024-02-03"), ("2024-02-20", "2024-02-21"))
    new.to_csv(tmp_path / "new.csv", index=False)
    found = run("breakdown", "old.nc", "new.csv", "--window", "2024-01-25", "2024-03-01", "--json")
    rows = [(row["downtime"], row["observed"], row["outages"]) for row in found.json["groups"]]
    assert rows == [(72, 744, 2), (72, 696, 1)]


def test_records_with_no_names_are_one_system_unless_they_are_kept_apart():
    pumps = [
        us.read(log(*((t, t + 1) for t in range(first, 90, 10))), window=(0, 100))
        for first in (2, 5)
    ]
    with pytest.warns(us.RecordWarning, match="disagree on 100%.*system='file'"):
        assert float(us.read(pumps)["down"].sum()) == 18
    fleet = us.read(pumps, system="file")
    each = us.estimators.limiting_availability(fleet, by_system=True)
    assert each["estimate"].values == pytest.approx([0.91, 0.91])
    assert list(each["system"].values) == ["DataFrame (1)", "DataFrame (2)"]


def test_time_between_records_is_left_out_and_said():
    early, late = us.read(log((1, 2)), window=(0, 10)), us.read(log((21, 24)), window=(20, 30))
    joined = us.read([late, early])
    assert joined["up"].values.tolist() == [1, 8, 1, 6] and "not watched" in joined.attrs["notes"]
    assert joined["up_cut"].values.tolist() == [1, 2, 1, 2]


@pytest.mark.parametrize("rule", ["down", "exclude", "censor"])
def test_a_record_joined_to_itself_is_itself(rule):
    rows = [(t, t + 1 + t % 3, "PM" if t % 40 == 15 else "fault", t % 7) for t in range(5, 200, 10)]
    frame = log(*rows, columns=("start", "end", "cause", "load"))
    data = us.read(frame, planned="cause = PM", planned_as=rule, keep="load")
    joined = us.read([data, data])
    assert_same_cycles(joined, data)
    for name in ("start", "cause", "load"):
        np.testing.assert_array_equal(joined[name], data[name])
    assert joined.attrs["covariates_at_failures"] == "load"


def test_a_failure_with_no_downtime_stays_a_failure():
    frame = log(("2024-01-03", "2024-01-03"), ("2024-01-10", "2024-01-12"))
    with collect_warnings():
        data = us.read(frame, window=("2024-01-01", "2024-02-01"))
    assert_same_cycles(us.read([data, data]), data)


def test_values_and_capacities_that_differ_between_exports_hold_in_their_own_time():
    def export(year, capacity, loads):
        rows = [("G", f"{year}-0{month}-01", f"{year}-0{month}-11", 50) for month in (2, 8)]
        roster = pd.DataFrame({"system": "G", "start": [f"{year}-01-01", f"{year}-07-01"]})
        return us.read(
            log(*rows, columns=("system", "start", "end", "MW")),
            window=pd.Period(year),
            roster=roster.assign(cap=capacity, load=loads),
            **{"lost": "MW", "capacity": "cap", "weigh_by_capacity": True, "keep": "load"},
        )

    joined = us.read([export("2022", 50, [1, 2]), export("2023", 100, [3, 3])])
    found = us.estimators.equivalent_availability(joined)
    assert float(found["estimate"]) == pytest.approx(1 - 40 * 50 / (365 * 150))
    by_load = us.estimators.breakdown(joined, "load")["observed"].sel(group=["1", "2", "3"])
    assert (by_load / 24).values == pytest.approx([181, 184, 365])


def test_a_later_export_closes_the_outage_that_an_earlier_left_open():
    rows = [("2024-01-01", "2024-01-02"), ("2024-01-10", "2024-01-11"), ("2024-01-20", None)]
    later = [rows[1], ("2024-01-20", "2024-01-22"), ("2024-02-01", "2024-02-02")]
    for exports in ([log(*rows), log(*later)], [log(*later), log(*rows)]):
        data = us.read(exports)
        assert data["down"].values.tolist() == [24, 48, 24]
        assert "another end in a later export" in data.attrs["notes"]
    with pytest.warns(us.RecordWarning, match="is down"):
        first = us.read(log(*rows))
    assert "is down" not in us.read([first, us.read(log(*later))]).attrs["notes"]
    with pytest.warns(us.RecordWarning, match="is down.*2024-01-20"):
        us.read([first, us.read(log(("2023-12-01", "2023-12-02"), rows[0]))])


def test_a_partial_outage_that_two_exports_hold_counts_once():
    columns = ("start", "end", "lost")
    exports = [log((2, 5, 0.5), columns=columns), log((2, 8, 0.5), (9, 10, 1), columns=columns)]
    data = us.read(exports, lost="lost", window=(0, 20))
    assert float(us.estimators.equivalent_availability(data)["estimate"]) == pytest.approx(0.8)


def test_durations_follow_one_another_in_one_unit():
    hours = us.from_cycles([1, 2], [0.5, 1], system=["a", "b"], time_unit="h")
    minutes = us.from_cycles([180], [15], system=["a"], time_unit="min", covariates={"x": [4]})
    joined = us.read([hours, minutes])
    assert joined["up"].values.tolist() == [1, 3, 2] and joined["down"][1] == 0.25
    np.testing.assert_array_equal(joined["x"], [np.nan, 4, np.nan])


@pytest.mark.parametrize(
    ("one", "other", "words"),
    [
        ({"timezone": "Asia/Tokyo"}, {}, "has a time zone and"),
        ({"timezone": "Asia/Tokyo"}, {"timezone": "Europe/Oslo"}, "whose days and months"),
        ({"lost": "lost"}, {"lost": "lost", "down_threshold": 0.5}, "down_threshold"),
    ],
)
def test_records_that_mean_different_things_are_refused(one, other, words):
    frame = log(("2024-01-10", "2024-01-11", 1), columns=("start", "end", "lost"))
    records = [us.read(frame, window=pd.Period("2024"), **own) for own in (one, other)]
    with pytest.raises(us.DataError, match=words):
        us.read(records)


def test_an_option_that_cannot_apply_to_records_is_refused():
    with pytest.raises(us.DataError, match="min_outage"):
        us.read([us.example(), us.example()], min_outage=1)
    with pytest.raises(us.DataError, match="has none"):
        us.read([us.example(), us.from_cycles([1, 2], [1, 1], time_unit="h")])


@pytest.mark.parametrize("first_end", [31, None])
def test_an_outage_that_each_export_cuts_to_its_own_dates_counts_once(first_end):
    columns = ("start", "end", "lost")
    early = log((2, 3, 1), (10, first_end, 0.5), columns=columns)
    late = log((20, 40, 0.5), (50, 51, 1), columns=columns)
    data = us.read([early, late], lost="lost", window=(0, 100))
    assert float(data["down"].sum()) == 2
    assert float(us.estimators.equivalent_availability(data)["estimate"]) == pytest.approx(0.83)


def test_systems_that_one_export_of_a_fleet_does_not_name():
    columns = ("system", "start", "end")
    logs = [
        log(("A", 1, 2), ("B", 3, 4), columns=columns),
        log(("A", 12, 13), ("C", 15, 16), columns=columns),
    ]

    def joined(**options):
        windows = [(0, 10), (5, 20)]
        return us.read(
            [us.read(x, window=w, **options) for x, w in zip(logs, windows, strict=True)]
        )

    each = us.estimators.breakdown(joined(fleet_size=5), "system")
    assert each["observed"].values.tolist() == [20] * 5
    with pytest.warns(us.RecordWarning, match="lacks C.*roster="):
        joined()


def test_a_file_with_no_outage_is_a_system_too(write):
    files = [write("start,end\n2,4\n", "a.csv"), write("start,end\n", "b.csv")]
    data = us.read(files, system="file", window=(0, 10))
    assert float(data["up"].sum()) == 18 and set(data["system"].values) == {"a.csv", "b.csv"}


def test_what_a_record_excludes_and_plans_holds_beside_a_file_that_says_nothing_of_it():
    columns = ("system", "start", "end", "kind")
    old = log(("A", 2, 3, "x"), ("A", 5, 9, "PM"), ("B", 4, 5, "x"), columns=columns)
    new = log(("A", 22, 23, "x"), ("B", 24, 26, "x"), columns=columns)
    options = {"planned": "kind = PM", "planned_as": "exclude", "unmonitored": (12, 15)}
    options["roster"] = {"A": (0, None), "B": (0, 40)}
    joined = us.read([us.read(old, window=(0, 20), **options), new], window=(0, 30))
    whole = us.read([old, new], window=(0, 30), **options)
    assert_same_cycles(joined, whole)
    budgets = [float(us.forecast(data, 30, target=0.9)["budget"]) for data in (joined, whole)]
    assert budgets[0] == pytest.approx(budgets[1])
