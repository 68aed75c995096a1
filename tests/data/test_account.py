"""The account balances, and its lines are what a count hour by hour finds."""

import numpy as np
import pandas as pd
import pytest

import upstate as us
from tests.data.asking import CASES
from upstate.data.making import outages
from upstate.data.record.account import UNEXPLAINED, account_of
from upstate.errors import collect_warnings

ZERO, HOURS = pd.Timestamp("2024-01-01"), 24 * 40


def at(hours):
    return ZERO + pd.to_timedelta(hours, "h")


def random_rows(rng, rows=60):
    start = rng.integers(0, HOURS, rows)
    frame = {"system": rng.choice(list("abc"), rows), "start": start}
    frame |= {"end": start + rng.geometric(0.1, rows) - 1, "kind": rng.choice(list("pqr"), rows)}
    return pd.DataFrame(frame | {"loss": rng.choice([1, 1, 0.5], rows)})


def random_case(rng):
    """A log of periods or events, and any mix of the rules."""
    rows = random_rows(rng)
    frame = rows.assign(start=at(rows["start"]), end=at(rows["end"]))
    roster = {"a": (at(100), at(700)), "b": (at(0), at(HOURS)), "c": (at(9), at(500))}
    choices = [
        {"window": (at(50), at(900))},
        {"roster": roster},
        {"unmonitored": [(at(200), at(260)), (at(250), at(300))]},
        {"service_hours": "Mon-Fri 06:00-22:00"},
        {"min_outage": "3 h"},
        {"merge_gap": "5 h"},
        {"planned": "kind = p", "planned_as": rng.choice(["down", "exclude", "censor"])},
        {"where": "kind != q"},
        {"time_unit": "days"},
    ]
    shape = rng.choice(["ends", "losses", "lengths", "states", "polls", "faults"])
    if shape == "ends":
        frame.loc[rng.choice(60, 2), "end"] = pd.NaT
        frame.loc[7, "start"] = pd.NaT
        always = {"missing_end": rng.choice(["open", "drop"]), "bad_rows": "drop"}
    elif shape == "losses":
        always = {"lost": "loss", "down_threshold": rng.choice([0, 1])}
    elif shape == "lengths":
        frame = frame.assign(start=frame["start"].dt.floor("D"), Hours=rows["end"] - rows["start"])
        frame, always = frame.drop(columns="end"), {"overlaps": rng.choice(["add", "merge"])}
    elif shape == "states":
        frame["state"], always = rng.choice(["up", "down", "paused"], 60), {}
    elif shape == "polls":
        time = np.flatnonzero(np.repeat(rng.random(HOURS // 8) < 0.9, 8))
        frame = pd.DataFrame({"time": at(time), "system": "a", "kind": "r"})
        frame["state"] = rng.choice(["up", "up", "down", "maintenance"], HOURS)[time // 5]
        frame.loc[[3, 9], "kind"] = ["p", "q"]
        always = {"silence": rng.choice(["unmonitored", "down", "unchanged"])}
    else:
        frame = frame.melt(["system", "kind"], ["start", "end"], "event", "time")
        always = {}
    return frame, always | {k: v for one in choices if rng.random() < 0.5 for k, v in one.items()}


@pytest.mark.parametrize("seed", range(6))
def test_the_account_always_balances(seed):
    rng = np.random.default_rng(seed)
    for frame, options in (random_case(rng) for _ in range(12)):
        with collect_warnings():
            data = us.read(frame, **options)
        account = account_of(data)
        assert account["rows"].stated[1] == len(frame)
        assert account["downtime"].counted[1] == pytest.approx(float(data["down"].sum()))
        assert account["time"].counted[1] == pytest.approx(float((data["up"] + data["down"]).sum()))
        for balance in account.values():
            assert UNEXPLAINED not in dict(balance.changes), options
            total = balance.stated[1] + sum(amount for _, amount in balance.changes)
            assert total == pytest.approx(balance.counted[1])


def test_each_line_is_what_a_plain_count_gives():
    rows, hour = random_rows(np.random.default_rng(1)), np.arange(2 * HOURS)
    layers = np.zeros((3, len(hour)), int)
    for system, start, end in rows[["system", "start", "end"]].itertuples(index=False):
        layers["abc".index(system), start:end] += 1
    inside, blind = (hour >= 50) & (hour < 900), (hour >= 200) & (hour < 300)
    closed, down = inside & ~blind & (hour % 24 < 6), layers > 0
    with collect_warnings():
        data = us.read(
            rows.assign(start=at(rows["start"]), end=at(rows["end"])),
            window=(at(50), at(900)),
            unmonitored=(at(200), at(300)),
            service_hours="06:00-24:00",
        )
    downtime, time = (account_of(data)[name] for name in ("downtime", "time"))
    assert (downtime.stated[1], time.stated[1]) == pytest.approx((layers.sum(), 3 * 850))
    lost = [(layers - down).sum(), *(down[:, hours].sum() for hours in (~inside, blind, closed))]
    assert [-amount for _, amount in downtime.changes] == pytest.approx(lost)
    assert [-amount for _, amount in time.changes] == pytest.approx([300, 3 * closed.sum()])


def test_a_slip_in_making_the_cycles_is_seen(monkeypatch):
    edges = outages.edges_in_order
    monkeypatch.setattr(
        outages, "edges_in_order", lambda own, rest: edges(own[own.start > 0], rest)
    )
    with pytest.warns(us.RecordWarning, match="account of the downtime is out by -5"):
        us.read({"start": [0, 20, 40], "end": [5, 25, 45]}, window=(0, 100))


def test_the_rows_of_several_files_and_a_changed_record(write):
    text = "Report\n\nstart,end\n0,5\n20,25\nstart,end\n40,45\nTotal,15\n"
    data = us.read([write(text), write("start,end\n40,45\n60,61\n", "more.csv")], window=(0, 100))
    rows = account_of(data)["rows"]
    assert (rows.stated[1], rows.counted[1]) == (11, 4)
    assert sorted(amount for _, amount in rows.changes) == [-5, -1, -1]
    assert account_of(data.isel(cycle=[0, 1])) == {}


def test_inspect_shows_the_account(run):
    flags = ("inspect", CASES / "day-minutes.csv", "--overlaps", "merge", "--time-unit", "minutes")
    flags += ("--window", "2024-03-01", "2024-03-13")
    assert run(*flags, "--json").json["account"]["downtime"] == {
        "stated": pytest.approx(417),
        "changes": {"Overlap of rows, counted once": pytest.approx(-148)},
        "counted": pytest.approx(269),
    }
    assert "−148.0" in run(*flags).out
