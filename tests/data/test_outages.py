import numpy as np
import pandas as pd
import pytest

import upstate as us


def log(*rows, **options):
    columns = ["start", "end", "kind"][: len(rows[0]) if rows else 2]
    return us.read(pd.DataFrame(list(rows), columns=columns), **options)


def share(data):
    return float(data["up"].sum() / (data["up"] + data["down"]).sum())


def test_no_window_runs_between_the_ends_of_outages():
    data = log((0, 1), (5, 7), (10, 11))
    assert (data["up"].values.tolist(), data["down"].values.tolist()) == ([4, 3], [2, 1])
    assert not data["up_cut"].any() and not data["down_cut"].any()


def test_overlaps_merge():
    data = log((0, 15), (1, 14), window=(0, 24))
    assert share(data) == 0.375
    assert "Merged 1 outage" in data.attrs["notes"]


def test_window_cuts_repairs():
    data = log((-5, 2), (8, None), window=(0, 10))
    assert share(data) == 0.6
    assert data["down_cut"].values.tolist() == [1, 2]


def test_one_outage_gives_a_wide_interval():
    with pytest.warns(us.SparseDataWarning):
        result = us.estimators.limiting_availability(log((100, 100.5), window=(0, 720)))
    assert result["estimate"] == pytest.approx(0.99931, abs=5e-6)
    assert result["lower"] < 0.98 and result["upper"] < 1


def test_no_outage_gives_a_bound():
    with pytest.warns(us.SparseDataWarning, match="only a bound"):
        result = us.estimators.limiting_availability(log(window=(0, 720)))
    assert result["lower"] < result["estimate"] == result["upper"] == 1


def test_unmonitored_time_is_no_exposure(write):
    path = write("start,end,state\n0,10,up\n10,20,unmonitored\n20,30,up\n")
    for data in (us.read(path), log(window=(0, 30), unmonitored=[(10, 20)])):
        assert data["up"].values.tolist() == [10, 10]
        assert data["down"].sum() == 0


@pytest.mark.parametrize(
    ("rule", "expected", "ups"),
    [
        ("down", 0.94, [10, 35, 49]),
        ("exclude", 94 / 95, [45, 49]),
        ("censor", 94 / 95, [10, 35, 49]),
    ],
)
def test_planned_downtime(rule, expected, ups):
    rows = (10, 15, "PM"), (50, 51, "failure")
    data = log(*rows, window=(0, 100), planned="kind = pm", planned_as=rule)
    assert share(data) == pytest.approx(expected)
    assert data["up"].values.tolist() == ups
    assert data["up_censored"].sum() == (rule == "censor")
    assert data.attrs["planned_as"] == rule and "Planned downtime" in data.attrs["notes"]


def test_merge_gap_comes_before_minimum_length():
    data = log((10, 11), (11.5, 12.5), (30, 31), window=(0, 50), merge_gap=1, min_outage=2)
    assert data["down"].values.tolist() == [2.5, 0]


def test_an_overtaken_open_outage_must_be_settled():
    rows = (1, 2), (4, None), (6, 7)
    with pytest.raises(us.DataError, match=r"Row 2, column 'end'.*--missing-end"):
        log(*rows, window=(0, 10))
    assert share(log(*rows, window=(0, 10), missing_end="open")) == 0.3
    assert share(log(*rows, window=(0, 10), missing_end="drop")) == 0.8


@pytest.mark.parametrize("seed", range(12))
def test_random_fleets_match_a_minute_by_minute_count_in_any_row_order(seed):
    rng = np.random.default_rng(seed)
    start = rng.integers(-20, 220, 40)
    frame = pd.DataFrame(
        {
            "start": start,
            "end": start + rng.integers(0, 15, 40),
            "system": rng.choice(list("abc"), 40),
            "kind": rng.choice(["pm", "fault"], 40),
        }
    )
    minutes = np.arange(200)
    seen, up, down = (minutes < 90) | (minutes >= 110), 0, 0
    for _, rows in frame.groupby("system"):
        inside = (rows["start"].values[:, None] <= minutes) & (
            minutes < rows["end"].values[:, None]
        )
        failed = inside[rows["kind"] == "fault"].any(axis=0)
        up, down = up + np.sum(seen & ~inside.any(axis=0)), down + np.sum(seen & failed)
    options = {
        "window": (0, 200),
        "unmonitored": [(90, 110)],
        "planned": "kind=pm",
        "fleet_size": 4,
    }
    for rule in ("exclude", "censor"):
        data = us.read(frame, planned_as=rule, **options)
        assert (data["up"].sum(), data["down"].sum()) == (up + 180, down)
        assert data.equals(
            us.read(frame.sample(frac=1, random_state=1), planned_as=rule, **options)
        )


def test_fleet_needs_a_window_and_can_have_a_roster():
    frame = pd.DataFrame({"start": [1, 5, 2, 8], "end": [2, 6, 3, 9], "asset": list("aabb")})
    with pytest.warns(us.RecordWarning, match="without an observation window"):
        us.read(frame)
    assert share(us.read(frame, window=(0, 10), roster=list("abcd"))) == 0.9
    with pytest.raises(us.DataError, match="not on the roster"):
        us.read(frame, window=(0, 10), roster=["a"])
    with pytest.raises(us.DataError, match="--window"):
        us.read(frame, fleet_size=5)
