"""After any chain of xarray's operations, an answer is a plain count, or is refused or doubted."""

import collections
import io
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import upstate as us
from tests.data.plain_count import HOURS, ZERO, World, assert_breakdown
from upstate.errors import collect_warnings

CHAINS = 15  # for each pair of records


def tagged(world, first, last, number, **options):
    """A record whose cycles say where they came from, and in which hours they truly lie."""
    with collect_warnings():
        data = world.read(first, last, **options)
    size = {"hours": 1, "minutes": 1 / 60}[data.attrs["time_unit"]]
    begin = (pd.Timestamp(data.attrs["origin"]) - ZERO) / pd.Timedelta(hours=1)
    begin = np.rint(begin + data["start"].values * size).astype(int)
    following = pd.Series(begin).groupby(data["system"].values).shift(-1).fillna(last)
    tags = {"source": np.full(len(begin), number), "first": begin, "last": following.to_numpy(int)}
    return data.assign_coords({name: ("cycle", values) for name, values in tags.items()})


def operations(rng, other):
    def some(data):
        size = data.sizes["cycle"]
        ends = np.sort(rng.integers(size + 1, size=2))
        return [
            slice(ends[0], None),
            slice(None, ends[1] + 1),
            slice(None, None, -1),
            rng.random(size) < 0.8,
            rng.permutation(size),
            data["system"].values == rng.choice(data["system"].values),
            data["source"].values == rng.choice(data["source"].values),
        ][rng.integers(7)]

    def halves(data):
        cut = rng.integers(data.sizes["cycle"])
        parts = [data.isel(cycle=slice(cut)), data.isel(cycle=slice(cut, None))]
        return xr.concat(parts[:: rng.choice([1, -1])], "cycle")

    def saved(data):
        return us.read(io.BytesIO(bytes(data.to_netcdf(engine="h5netcdf"))))

    def edited(data):
        name, chosen = rng.choice(["up", "down", "start"]), rng.random(data.sizes["cycle"]) < 0.2
        return data.assign({name: data[name] * np.where(chosen, rng.choice([0.5, 2]), 1)})

    return [
        *[lambda data: data.isel(cycle=some(data))] * 3,
        lambda data: data.sortby(rng.choice(["down", "up", "start", "cause", "system"]).item()),
        lambda data: xr.concat([data, other][:: rng.choice([1, -1])], "cycle"),
        lambda data: xr.concat([data, data.isel(cycle=[0])], "cycle"),
        halves,
        edited,
        lambda data: data.assign(length=data["up"] + data["down"]),
        lambda data: data.drop_attrs(),
        saved,
    ]


def budget_by_hand(world, data, hours, quarter):
    """The hours that count in a quarter, and those of them that were lost so far."""
    cycles = data[["first", "last", "up_cut", "down_cut", "down"]].to_dataframe()
    lasts = cycles.sort_values("first").groupby("system").last()
    ends = {}
    for name, last in lasts["last"].items():
        # A cycle ends as the next begins, or where its system was last watched.
        ends[name] = hours.index[(hours["system"] == name) & (hours.index < last)].max() + 1
    now = max(ends.values())
    within = world.local.to_period("Q") == quarter
    so_far = hours[within[hours.index]]
    running = (np.where(lasts["down"] > 0, lasts["down_cut"], lasts["up_cut"]) >= 2).any()
    # A system is still there if its record stops within half a day of the end, or misses no hour.
    serving = [
        name
        for name, last in lasts["last"].items()
        if not running or now - last <= 12 or not world.counts(name, False)[last:now].any()
    ]
    to_come = sum((world.counts(name) & within)[now:].sum() for name in serving)
    return len(so_far) + to_come, so_far["downtime"].sum()


def outcome(check):
    with collect_warnings() as raised:
        try:
            check()
        except us.DataError:
            return "refused"
        except AssertionError:
            if not any(isinstance(doubt, us.RecordWarning) for doubt in raised):
                raise
            return "doubted"
    return "right"


@cache
def outcomes(seed):
    rng, tally = np.random.default_rng(seed), collections.Counter()
    worlds = [World.random(rng, ["A", "B", "C"][: rng.integers(1, 4)]) for _ in range(2)]
    unit = rng.choice(["hours", "hours", "minutes"]).item()
    own, other = tagged(worlds[0], 100, 8800, 0), tagged(worlds[1], 4000, 12_000, 1, time_unit=unit)
    every = [{k: world.by_hour(k, 0, HOURS) for k in world.hours} for world in worlds]
    steps = operations(rng, other)
    for _ in range(CHAINS):
        data = own
        for step in rng.choice(steps, rng.integers(1, 5)):
            try:
                changed = step(data)
            except us.DataError:  # a join of two units is refused as soon as it is opened
                continue
            data = changed if changed.sizes["cycle"] else data
        tags = zip(*(data[k].values for k in ("source", "system", "first", "last")), strict=True)
        hours = pd.concat(every[k][name].loc[first : last - 1] for k, name, first, last in tags)

        def budget(data=data, hours=hours):
            found = us.forecast(data, "this quarter", target=0.9)
            (source,) = set(data["source"].values)  # a join of the two must have been refused
            time, lost = budget_by_hand(worlds[source], data, hours, found.attrs["name"])
            size = {"hours": 1, "minutes": 60}[found.attrs["time_unit"]]
            assert float(found["budget"]) == pytest.approx(0.1 * time * size)
            assert float(found["downtime_so_far"]) == pytest.approx(lost * size, abs=1e-6)

        tally["month", outcome(lambda d=data, h=hours: assert_breakdown(d, h, "month"))] += 1
        tally["system", outcome(lambda d=data, h=hours: assert_breakdown(d, h, "system"))] += 1
        tally["budget", outcome(budget)] += 1
    return tally


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(k, marks=pytest.mark.slow) for k in range(4, 12))]
)
@pytest.mark.slow
def test_an_answer_is_a_plain_count_or_is_refused_or_doubted(seed):
    tally = outcomes(seed)
    assert tally.total() == 3 * CHAINS
    assert tally["month", "right"] and tally["system", "right"], "it must not refuse everything"
