"""The timeline, against a plain count of minutes that shares no code with it."""

import datetime as dt
from collections import Counter
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import upstate as us
from upstate.estimators import breakdown, equivalent_availability
from upstate.estimators.contrasts.parts import divide

pytestmark = pytest.mark.filterwarnings("ignore::upstate.SparseDataWarning")

CASES = Path(__file__).parent / "cases"
BERLIN = ZoneInfo("Europe/Berlin")
MINUTES = 9 * 1440
OPENS = [dt.datetime(2024, 3, 26, 7, tzinfo=dt.UTC), dt.datetime(2024, 10, 24, 22, tzinfo=dt.UTC)]
HOURS = "Mon-Fri 06:00-20:00; Sat 22:00-05:00"
CAPACITY = {"a": 40, "b": 100, "c": 10}


def in_service(wall):
    day, hour = wall.weekday(), wall.hour
    return (day < 5 and 6 <= hour < 20) or (day == 5 and hour >= 22) or (day == 6 and hour < 5)


class Case:
    """A random log, the options to read it with, and what each of its minutes was."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.opens, size = OPENS[seed % 2], rng.integers(12, 40)
        grid = rng.choice([1, 120])  # the coarse one makes ties, and rows that touch
        start = rng.integers(-600, MINUTES + 600, size) // grid * grid
        self.rows = pd.DataFrame(
            {
                "system": rng.permutation(np.resize(list(CAPACITY)[: rng.integers(1, 4)], size)),
                "start": start,
                "end": start + grid * np.ceil(rng.exponential(400, size) / grid).astype(int),
                "cause": rng.choice(["grid", 'a "quoted" one', "gear"], size),
                "crew": rng.choice([1.0, 2.5], size),
                "type": np.resize(["PM", "fault", "fault", "fault"], size),
            }
        )
        self.partial, self.hours = rng.random(2) < 0.6
        self.tenths = rng.choice([1, 3, 5, 7, 10, 10], size) if self.partial else np.full(size, 10)
        self.threshold = rng.choice([10, 10, 6, 0]) if self.partial else 10
        self.planned_as = str(rng.choice(["down", "exclude", "exclude", "censor"]))
        self.blind = rng.integers(MINUTES) + np.array([0, 700])
        self.weighed = self.partial and rng.random() < 0.5
        self.walls = [self.at(minute).astimezone(BERLIN) for minute in range(MINUTES)]
        self.minutes = {name: self.count(name) for name in self.rows["system"].unique()}

    def at(self, minute):
        return self.opens + dt.timedelta(minutes=int(minute))

    def read(self, **more):
        log = self.rows.assign(**{k: self.rows[k].map(self.at) for k in ("start", "end")})
        if self.partial:
            size = log["system"].map(CAPACITY)
            log = log.assign(size=size, out=size * self.tenths / 10)
            more |= {"lost": "out", "capacity": "size", "down_threshold": self.threshold / 10}
        with us.errors.collect_warnings():
            return us.read(
                log,
                window=(self.at(0), self.at(MINUTES)),
                timezone="Europe/Berlin",
                service_hours=HOURS if self.hours else None,
                planned="type = PM",
                planned_as=self.planned_as,
                unmonitored=[tuple(map(self.at, self.blind))],
                keep="crew",
                weigh_by_capacity=self.weighed,
                **more,
            )

    def count(self, system):
        """For each minute that counts: the row that has it down, and the rows that lose in it."""
        own = self.rows.assign(tenths=self.tenths).query("system == @system")
        least = max(self.threshold, 1)
        queue = sorted(own.itertuples(), key=lambda r: (r.tenths < least, r.start, r.type == "PM"))
        found = {}
        for minute, wall in enumerate(self.walls):
            if self.blind[0] <= minute < self.blind[1] or (self.hours and not in_service(wall)):
                continue
            rows = [row for row in queue if row.start <= minute < row.end]
            aside = [row for row in rows if row.type == "PM" and self.planned_as != "down"]
            rows = [row for row in rows if row not in aside]
            down = sum(row.tenths for row in rows) >= least
            if not down and sum(row.tenths for row in aside) >= least:
                continue
            left, losses = 10, []
            for row in rows:
                losses.append((row, min(row.tenths, left) / 10))
                left -= min(row.tenths, left)
            found[minute] = (rows[0] if down else None, losses)
        return found

    def totals(self, group, minutes=range(MINUTES)):
        """Hours observed, down, lost and observed as weighed, by `group(wall, system, row)`."""
        seen = {name: len(own) for name, own in self.minutes.items()}
        mean = sum(CAPACITY[name] * n for name, n in seen.items()) / sum(seen.values())
        observed, down, lost, weighed = (Counter() for _ in range(4))
        for name, own in self.minutes.items():
            weight = CAPACITY[name] / mean if self.weighed else 1
            for minute in own.keys() & minutes:
                (row, losses), wall = own[minute], self.walls[minute]
                observed[group(wall, name, None)] += 1 / 60
                weighed[group(wall, name, None)] += weight / 60
                down[group(wall, name, row)] += (row is not None) / 60
                for row, share in losses:
                    lost[group(wall, name, row)] += weight * share / 60
        return observed, down, lost, weighed


GROUPS = {
    "day": lambda wall, system, row: wall.strftime("%Y-%m-%d"),
    "week": lambda wall, system, row: wall.strftime("%G-W%V"),
    "month": lambda wall, system, row: wall.strftime("%Y-%m"),
    "system": lambda wall, system, row: system,
    "cause": lambda wall, system, row: row and row.cause,
    "crew": lambda wall, system, row: row and f"{row.crew:g}",
}


def same(values, counted):
    found = {name: value for name, value in values.to_series().items() if value > 1e-9}
    assert found == pytest.approx({name: value for name, value in counted.items() if value})


@pytest.fixture(scope="module", params=range(10))
def case(request):
    return Case(request.param)


def test_every_breakdown_is_the_count_of_minutes(case):
    data = case.read(time_unit="hours")
    for by, group in GROUPS.items():
        of_rows = by in ("cause", "crew")
        found = breakdown(data, by, measure="downtime_share" if of_rows else None)
        observed, down, lost, weighed = case.totals(group)
        same(found["downtime"], down)
        assert found["downtime"].sum() == pytest.approx(float(data["down"].sum()))
        assert found["outages"].sum() == (data["down"] > 0).sum()
        if not of_rows:
            assert set(found["group"].values) == set(observed)
            same(found["observed"], observed)
        if case.partial:
            same(found["equivalent_downtime"], lost)
        if case.partial and not of_rows:
            same(1 - found["equivalent_estimate"], {k: lost[k] / weighed[k] for k in lost})
    whole = equivalent_availability(data)
    assert whole["estimate"] == pytest.approx(1 - lost.total() / weighed.total())
    assert 0 <= whole["lower"] <= whole["estimate"] <= whole["upper"] <= 1


def test_the_parts_of_a_record_have_their_own_timelines(case, tmp_path):
    data, minute = case.read(time_unit="days"), 4321
    parts = divide(data, split=case.at(minute))
    for part, minutes in zip(parts, (range(minute), range(minute, MINUTES)), strict=True):
        for by in ("day", "cause"):
            if (down := case.totals(GROUPS[by], minutes)[1]).total():
                same(24 * breakdown(part, by)["downtime"], down)
    whole = breakdown(data, "day")
    data.to_netcdf(tmp_path / "record.nc", engine="h5netcdf")
    assert breakdown(us.read(tmp_path / "record.nc"), "day").equals(whole)
    assert len(data.to_dataframe()) == data.sizes["cycle"]
    slices = [data.isel(cycle=cycles) for cycles in (slice(2), slice(2, None))]
    assert breakdown(xr.concat(slices, "cycle"), "day").equals(whole)
    tables = [breakdown(part, "day").to_pandas() for part in slices]
    for name in ["downtime", "observed"] + ["equivalent_downtime"] * int(
        case.partial > case.weighed
    ):
        same(whole[name], tables[0][name].add(tables[1][name], fill_value=0)[lambda s: s > 1e-9])


def test_a_group_is_the_count_of_minutes(case):
    systems = list(case.minutes.values())
    shared = set.intersection(*map(set, systems))
    for least in range(1, len(systems) + 1) if len(systems) > 1 else ():
        group, observed, down = us.combine(case.read(), least), Counter(), Counter()
        for minute in shared:
            day = case.walls[minute].strftime("%Y-%m-%d")
            observed[day] += 1 / 60
            down[day] += (sum(own[minute][0] is not None for own in systems) >= least) / 60
        found = breakdown(group, "day")
        same(found["observed"], observed)
        same(found["downtime"], down)
        if down.total():
            assert breakdown(group, "cause")["downtime"].sum() == pytest.approx(down.total())
        each = [np.mean([own[minute][0] is not None for minute in shared]) for own in systems]
        apart = {1: np.prod(1 - np.array(each)), len(each): 1 - np.prod(each)}
        if least in apart:
            assert group.attrs["independent_availability"] == pytest.approx(apart[least])


def test_a_repair_that_follows_a_trip_is_charged_to_its_own_cause(run):
    found = run(
        "breakdown",
        CASES / "back-to-back.csv",
        "--window",
        "2025-05-01",
        "2025-05-11",
        "--by",
        "cause",
        "--json",
    )
    rows = [(row["group"], row["downtime"], row["outages"]) for row in found.json["groups"]]
    assert rows == [("Gearbox", 12, 0), ("Sensor", 1.5, 2), ("Grid", 0.5, 1)]


def test_a_cause_that_changes_between_polls_is_charged_too():
    log = {"time": [0, 2, 3, 7, 9], "state": ["up", "down", "down", "up", "up"]}
    data = us.read(log | {"cause": ["", "trip", "gear", "", ""]}, window=(0, 10))
    same(breakdown(data, "cause")["downtime"], {"gear": 4, "trip": 1})


def test_a_gap_that_counts_as_down_is_charged_to_the_outage_before():
    log = {"start": [1, 4, 8], "end": [2, 5, 8.5], "cause": list("abc"), "share": [1, 1, 1]}
    data = us.read(log, window=(0, 10), merge_gap=2, min_outage=1, lost="share")
    found = breakdown(data, "cause")
    same(found["downtime"], {"a": 3, "b": 1})
    same(found["equivalent_downtime"], {"a": 3, "b": 1})


def test_months_are_exact_where_work_stopped_the_clock():
    options = {"planned": "Type = PM", "planned_as": "exclude"}
    data = us.read(CASES / "maintenance-month.csv", window=("2025-01-01", "2025-04-01"), **options)
    np.testing.assert_allclose(breakdown(data)["estimate"], [0.954545, 0.991071, 0.995968], 1e-6)


def test_a_timeline_is_not_used_with_times_that_were_changed():
    data = us.read(CASES / "back-to-back.csv", window=("2025-05-01", "2025-05-11"))
    with pytest.warns(us.RecordWarning, match="no longer match"):
        found = breakdown(data.assign(down=2 * data["down"]), "cause")
    same(found["downtime"], {"Sensor": 27, "Grid": 1})


PAIR = [CASES / "pair.csv", "--window", "2025-04-01", "2025-04-11", "--json"]


@pytest.mark.parametrize(("rule", "share"), [("any", 0.841667), ("all", 0.9875), (2, 0.9875)])
def test_two_servers_as_one(run, rule, share):
    found = run("estimate", *PAIR, "--down-when", rule).json
    assert found["availability"]["estimate"] == pytest.approx(share, abs=1e-6)
    a, b = 11 / 240, 30 / 240
    apart = (1 - a) * (1 - b) if rule == "any" else 1 - a * b
    assert found["independent_availability"] == pytest.approx(apart)


def test_two_servers_read_as_one_get_a_question(run):
    assert "--down-when" in run("estimate", *PAIR, "--one-system").json["warnings"][0]["message"]
    unnamed = pd.read_csv(PAIR[0]).rename(columns={"server": "box"})
    with pytest.warns(us.RecordWarning, match="system='box'"):
        us.read(unnamed, window=PAIR[2:4])


def test_a_group_is_charged_to_the_system_that_went_down_first():
    log = {"system": list("aab"), "start": [1, 3, 2], "end": [3, 6, 8], "cause": list("xyz")}
    data = us.read(log, window=(0, 10))
    same(breakdown(us.combine(data, "any"), "cause")["downtime"], {"x": 2, "y": 3, "z": 2})
    same(breakdown(us.combine(data, "all"), "cause")["downtime"], {"x": 1, "y": 3})


@pytest.mark.parametrize("rule", [0, 3, "most", 1.5, True])
def test_a_rule_that_cannot_apply_is_refused(rule):
    with pytest.raises(us.DataError, match="from 1 to 2"):
        us.combine(us.read(PAIR[0], window=PAIR[2:4]), rule)


def test_only_systems_on_one_clock_can_be_combined():
    with pytest.raises(us.DataError, match="one system"):
        us.combine(us.example(), "any")
    with pytest.raises(us.DataError, match="exactly when"):
        us.combine(us.from_cycles([1, 2], [1, 1], system=["a", "b"]), "any")
    log = {"system": ["a", "b"], "start": [1, 6], "end": [2, 7]}
    with pytest.raises(us.DataError, match="no time at which all"):
        us.combine(us.read(log, roster={"a": (0, 4), "b": (5, 9)}), "any")
