"""Make one system of several: down when any, all, or some number of them are."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from upstate.data import entries, phrases
from upstate.data.cycle_times import shares_a_clock
from upstate.data.cycles import Array
from upstate.data.dataset import add_notes, as_record, notes_of
from upstate.data.outages import Log, Rules, to_cycles
from upstate.data.stretches import Stretches, uncovered
from upstate.data.timeline import Timeline
from upstate.errors import DataError

_INHERITED = (
    *("origin", "timezone", "service_hours", "planned_as", "cautions"),
    *("source", "layout", "rows", "columns", "unused_columns"),
)


def combine(data: xr.Dataset, down_when: str | int) -> xr.Dataset:
    """The record of a group of systems as one, from what was observed.

    It covers the time when all were watched. Excluded work on any of them stops its clock. Its
    downtime is charged to the earliest outage that is still open.

    Args:
        data: A fleet that was read from a log.
        down_when: `"any"`, as for systems in series; `"all"`, as for redundant ones; or the number
            that must be down at once.

    Returns:
        One system's record. The attribute `independent_availability` is what the group would have
        had if its systems, each as available as it was, had failed independently. The attribute
        `combined` sets the two side by side in words.
    """
    record = as_record(data)
    record.require_repairs()
    systems = len(record.starts)
    least = _least(down_when, systems)
    timeline = Timeline.of(data, record)
    if not shares_a_clock(record) or timeline.unplaced_share:
        raise DataError(
            "The record does not say exactly when each system was down, so they cannot be "
            "combined. Read a log with the start and the end of each outage."
        )
    of_cycle, slack, pieces = record.system, 1000 * timeline.slack, timeline.watched
    watched = Stretches(of_cycle, timeline.cycles.begin, timeline.cycles.end).merged(slack)
    watched = _at_least(watched, systems, slack)
    running = Stretches(of_cycle[pieces.cycle], pieces.begin, pieces.end).merged(slack)
    running = _at_least(running, systems, slack)
    if not len(running):
        raise DataError(
            "There is no time at which all the systems were watched. Leave out those that were "
            "not in service together, or read the log with its window= (--window)."
        )
    pieces = timeline.down
    each = Stretches(of_cycle[pieces.cycle], pieces.begin, pieces.end).merged(slack)
    outages = _at_least(each, least, slack) & running
    stops = watched & uncovered(running, 1)
    log = Log(outages, stops[stops.end - stops.start > slack], observed=watched)
    cycles = to_cycles(log, 1, Rules(None, "exclude", 0, 0, None, str, lambda *_: None), [])
    labels: list[dict[str, Any]] = []
    if "cause" in data.coords:
        causes = timeline.values("cause", data["cause"].values, pieces).astype(str)
        codes, names = pd.factorize(causes)
        # Each piece has its place in the queue from when its own system went down.
        rows = Stretches(0 * codes, timeline.cycles.fail[pieces.cycle], pieces.end, codes)
        cycles, labels = cycles.charged_to(rows), [{"cause": name} for name in names.tolist()]
    clock, opening = timeline.clock, cycles.down.present
    cycles = replace(
        cycles,
        start=clock.time(cycles.start),
        fail=np.where(opening, clock.time(cycles.fail), clock.time(cycles.fail, closing=True)),
        end=np.where(cycles.down.end_seen, clock.time(cycles.end), clock.time(cycles.end, True)),
    )
    ran = running.total / np.sum(cycles.end - cycles.start)
    unit = data.attrs.get("time_unit", "")
    group = replace(cycles, running_share=ran).to_dataset(
        np.zeros(1, np.int64), 1.0, record.resolution, unit, notes_of(data)
    )
    group.attrs |= {name: data.attrs[name] for name in _INHERITED if name in data.attrs}
    if cycles.row is not None:
        group.coords["cause"] = ("cycle", np.append(names, "").astype(object)[cycles.row])
    if labels or len(cycles.entries):
        entries.attach(group, cycles.entries, labels)
    own = replace(each, system=0 * each.system, row=each.system).within(running)[0]
    chances = np.bincount(own.rows, own.end - own.start, systems) / running.total
    _describe(group, least, chances, timeline)
    return group


def _least(down_when: Any, systems: int) -> int:
    if systems < 2:
        raise DataError(
            "The record has one system, so there is nothing to combine. Name the column of "
            "systems with system= (--system)."
        )
    value = down_when
    if isinstance(value, str):
        word = value.strip().casefold()
        value = int(word) if word.isdecimal() else {"any": 1, "all": systems}.get(word)
    if not isinstance(value, Integral) or isinstance(value, bool) or not 1 <= int(value) <= systems:
        raise DataError(
            f"down_when= (--down-when) must be 'any', 'all' or a number of systems from 1 to "
            f"{systems:,}; got {down_when!r}."
        )
    return int(value)


def _at_least(spans: Stretches, least: int, slack: float) -> Stretches:
    """The time that this many of the stretches cover, as stretches of one system."""
    times = np.append(spans.start, spans.end)
    order = np.argsort(times, kind="stable")
    times, depth = times[order], np.cumsum(np.repeat([1, -1], len(spans))[order])
    deep = np.flatnonzero(depth >= least)
    found = Stretches(0 * deep, times[deep], times[deep + 1]).merged(slack)
    return found[found.end - found.start > slack]


def _chance_of_at_least(least: int, chances: Array) -> float:
    """That so many of some independent events happen."""
    law = np.ones(1)
    for chance in chances:
        law = np.convolve(law, [1 - chance, chance])
    return float(min(law[least:].sum(), 1))


def _describe(group: xr.Dataset, least: int, chances: Array, timeline: Timeline) -> None:
    systems, unit, down = len(chances), group.attrs["time_unit"], float(group["down"].sum())
    observed, chance = down + float(group["up"].sum()), _chance_of_at_least(least, chances)
    rule = {1: "any is", systems: "all are"}.get(least, f"at least {least:,} are")
    outages = phrases.count(int(np.sum(group["down"] > 0)), "outage")
    text = (
        f"The {systems:,} systems count as one, which is down when {rule}. It was down for "
        f"{phrases.length(down, unit)}, in {outages}. Had they failed independently, it would have "
        f"been down for about {phrases.length(chance * observed, unit)}, an availability of "
        f"{phrases.percent(1 - chance)}"
    )
    if down and chance:
        text += f", so it lost {phrases.number(down / observed / chance)} times as much"
    group.attrs |= {"independent_availability": 1 - chance, "combined": f"{text}."}
    add_notes(group, group.attrs["combined"])
    if (unshared := 1 - observed * systems / timeline.record.spans.sum()) > 1e-6:
        add_notes(
            group,
            f"Only the {phrases.length(observed, unit)} in which all the systems were watched "
            f"count. That leaves out {phrases.percent(unshared, 3)} of their time.",
        )
    if timeline.partial or timeline.record.covariates:
        add_notes(group, "Partial outages and kept columns do not carry over to the group.")
