"""Partial outages, and equivalent availability."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import upstate as us
from benchmarks.equivalent import PROCESSES, covered
from upstate.estimators import equivalent_availability

pytestmark = pytest.mark.filterwarnings("ignore::upstate.SparseDataWarning")

DERATES, WINDOW = Path(__file__).parent / "cases" / "derates.csv", ("2025-02-01", "2025-02-11")
COLUMNS = {"lost": "MW reduction", "capacity": "Capacity MW"}


def figures(data):
    both = (us.estimators.limiting_availability, equivalent_availability)
    return pytest.approx([float(measure(data)["estimate"]) for measure in both], abs=1e-6)


def log(name, values, **more):
    return {"start": [1, 3, 6], "end": [2, 5, 7], name: values, **more}


def test_the_command_gives_both_figures(run):
    flags = ["--lost", "MW reduction", "--capacity", "Capacity MW", "--window", *WINDOW]
    found = run("estimate", DERATES, *flags, "--json").json
    assert found["availability"]["estimate"] == pytest.approx(0.975)
    assert found["equivalent_availability"]["estimate"] == pytest.approx(0.9275)
    assert "equivalent availability is 92.75%" in run("estimate", DERATES, *flags).out
    assert "92.75%" in run("breakdown", DERATES, *flags).out


@pytest.mark.parametrize(("threshold", "plain"), [(0, 0.575), ("40%", 0.925), (0.41, 0.975)])
def test_a_threshold_moves_only_the_plain_figure(threshold, plain):
    data = us.read(DERATES, window=WINDOW, down_threshold=threshold, **COLUMNS)
    assert [plain, 0.9275] == figures(data)


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (log("x", [0.25, 1, 0.5]), {}),
        (log("x", [25, 100, 50]), {}),
        (log("x", ["25 %", "100%", "50,0%"]), {}),
        (log("x", [5, 20, 10]), {"capacity": 20}),
        (log("x", [5, 20, 10], size=[20, None, 20]), {"capacity": "size"}),
        (log("x", ["25%", "100%", "50%"], size=[20] * 3), {"capacity": "size"}),
        (
            log("x", [5, 20, 10], unit=["a"] * 3),
            {"capacity": "size", "roster": pd.DataFrame({"unit": ["a"], "size": [20]})},
        ),
        (
            {"time": range(10), "state": ["up", *["down"] * 4, *["up"] * 5]}
            | {"x": [None, 0.25, 1, 1, 0.5, *[None] * 5]},
            {},
        ),
    ],
)
def test_ways_to_state_a_loss(table, options):
    assert figures(us.read(table, window=(0, 10), lost="x", **options)) == [0.8, 0.725]


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (log("x", [5, -1, 10]), {"capacity": 20}, "Row 2, column 'x'.*below zero"),
        (log("x", [5, 20, 21]), {"capacity": 20}, "Row 3, column 'x'.*more than the whole"),
        (log("x", [0.5, 1, 1.5]), {}, "Row 3, column 'x'.*more than the whole"),
        (log("x", [50, 120, 10]), {}, "Row 2, column 'x'.*more than the whole"),
        (log("x", [0.5, None, 1]), {}, "Row 2, column 'x'.*not a loss"),
        (log("x", [5, 9, 1], size=[9, 0, 9]), {"capacity": "size"}, "Row 2, column 'size'"),
        (log("x", [5, 9, 7], capacity=[9] * 3), {}, "capacity='capacity'"),
        (log("x", [1, 1, 1]), {"down_threshold": 50}, "from 0 to 1"),
        (log("x", [1, 1, 1]), {"weigh_by_capacity": True}, "needs capacity"),
        (log("y", [1, 1, 1]), {"lost": None, "capacity": 5}, "does not apply"),
        (log("x (%)", [1, 0.5, 1]), {"lost": "x (%)"}, "1 or 100"),
        ({"up": [1, 2], "down": [1, 1], "x": [1, 1]}, {}, "lost=.*does not apply"),
    ],
)
def test_bad_losses_are_refused(table, options, message):
    with pytest.raises(us.DataError, match=message):
        us.read(table, window=(0, 10), **{"lost": "x"} | options)


def test_the_advice_on_an_unused_loss_is_right():
    with pytest.warns(us.RecordWarning, match="lost='MW reduction', capacity='Capacity MW'"):
        us.read(DERATES, window=WINDOW)
    assert us.read(DERATES, window=WINDOW, keep="MW reduction")["down"].sum() == 102


@pytest.mark.parametrize(
    "table",
    [
        log("Derate", [5, 30, 10]),
        log("Impact", ["20%", "100%", "50%"]),
        log("UNAVAILABLE_MW", [5, 30, 10]),
        log("Available capacity", [5, 0, 10], **{"Installed capacity": [30] * 3}),
        log("MW", [5, 30, 10], Pmax=[30] * 3),
    ],
)
def test_a_column_that_looks_like_a_loss_gets_a_question(table):
    with pytest.warns(us.RecordWarning, match="only part of the capacity"):
        us.read(table, window=(0, 10))


@pytest.mark.parametrize(
    "table",
    [
        log("Lost MWh", [5, 30, 10]),
        log("Impact", [1, 3, 2]),
        log("Customers affected", [5, 300, 10]),
        log("Capacity MW", [30, 30, 30]),
        log("MW lost", [30, 30, 30], Capacity=[30] * 3),
    ],
)
def test_other_columns_get_none(table):
    assert not us.read(table, window=(0, 10)).attrs.get("cautions")


def test_a_fleet_says_how_it_was_weighed():
    table = log("x", [30, 5, 10], unit=list("abb"), size=[30, 10, 10])
    for weigh, share, words in ((False, 0.85, "count alike"), (True, 0.875, "weighed by their")):
        data = us.read(table, window=(0, 10), lost="x", capacity="size", weigh_by_capacity=weigh)
        found = equivalent_availability(data)
        assert found["estimate"] == pytest.approx(share) and words in found.attrs["notes"]
        np.testing.assert_allclose(
            equivalent_availability(data, by_system=True)["estimate"], [0.9, 0.8]
        )


def test_with_full_outages_alone_it_is_the_plain_interval():
    rng = np.random.default_rng(0)
    down = rng.lognormal(0, 1, 60)
    end = np.cumsum(rng.exponential(20, 60) + down)
    table = {"start": end - down, "end": end, "x": np.ones(60)}
    data = us.read(table, window=(0, end[-1] + 5), lost="x")
    plain, found = us.estimators.limiting_availability(data), equivalent_availability(data)
    np.testing.assert_allclose(found.to_array(), plain.to_array())


def test_losses_go_with_their_cycles():
    data = us.read(DERATES, window=WINDOW, **COLUMNS)
    assert figures(us.truncate(data, 48)) == [1, 1 - 1.2 / 48]
    assert figures(data.isel(cycle=slice(1, None))) == [1, 1 - 7.8 / 114]
    with pytest.raises(us.DataError, match="no longer match"):
        equivalent_availability(data.assign(up=data["up"] * 60))


def test_the_interval_covers():
    hits = covered(PROCESSES["bursts"], 40, 60)[0]
    assert hits > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 60)


def test_a_report_keeps_both_figures(tmp_path):
    data = us.read(DERATES, window=WINDOW, **COLUMNS)
    us.validation.compare(data, [], replicates=0).save(tmp_path / "saved.nc")
    back = us.load(tmp_path / "saved.nc")
    assert figures(back.data) == [0.975, 0.9275]
    assert "equivalent availability is 92.75%" in back.to_html()


def test_the_generators(public):
    path, year = public / "generators.csv.gz", ("2024-01-01", "2025-01-01")
    with pytest.warns(us.RecordWarning, match="lost='mw_out', capacity='capacity_mw'"):
        us.read(path, window=year)
    for threshold, plain in ((1, 0.888778), (0, 0.702609)):
        with us.errors.collect_warnings():
            options = {"lost": "mw_out", "capacity": "capacity_mw", "down_threshold": threshold}
            assert [plain, 0.828350] == figures(us.read(path, window=year, **options))
