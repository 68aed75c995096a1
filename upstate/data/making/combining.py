"""Make one system of several: down when any, all, or some number of them are."""

from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from upstate.data import phrases
from upstate.data.arrays import Array
from upstate.data.calendar import unmonitored
from upstate.data.calendar.service_hours import ServiceClock
from upstate.data.calendar.unmonitored import EVERY_SYSTEM, UNMONITORED
from upstate.data.making.log import Log, Rules
from upstate.data.making.log_cycles import LogCycles
from upstate.data.making.outages import to_cycles
from upstate.data.notes import add_notes, notes_of
from upstate.data.record import Record, entries, open_outages, terms
from upstate.data.record.cycle_times import shares_a_clock
from upstate.data.record.timeline import Timeline
from upstate.data.stretches import Stretches
from upstate.errors import DataError, collect_warnings

_INHERITED = (
    *("origin", "timezone", "service_hours", "planned_as", "cautions"),
    *("source", "layout", "rows", "columns", "unused_columns", "recipe", "options"),
)


class Group(NamedTuple):
    """Hold the record of several systems as one, with the rule and each member's share down."""

    data: xr.Dataset
    least: int
    """How many members must be down at once."""
    shares_down: Array
    """Each member's, over the time in which all were watched."""


def as_one(record: Record, down_when: str | int) -> Group:
    """Return a fleet's systems as one, which is down when `down_when` of them are.

    `upstate.combine` adds what the members show.
    """
    fleet, timeline, attrs = record.cycles, record.timeline, record.data.attrs
    fleet.require_repairs()
    systems = len(fleet.starts)
    least = _least(down_when, systems)
    record.require_exact_dates()
    if not shares_a_clock(fleet) or timeline.unplaced_share:
        raise DataError(
            "The record does not say exactly when each system was down, so they cannot be "
            "combined. Read a log with the start and the end of each outage."
        )
    times, slack = timeline.on_clock, timeline.wide_slack
    watched = _at_least(Stretches(fleet.system, times.begin, times.end), systems, slack)
    running = _at_least(timeline.stretches(timeline.watched), systems, slack)
    if not len(running):
        raise DataError(
            "There is no time at which all the systems were watched. Leave out those that were "
            "not in service together, or read the log with its window= (--window)."
        )
    pieces = timeline.down
    members_down = timeline.stretches(pieces)
    # An outage that was still open lasts a little past its watch, so that the group's is open too.
    beyond = Stretches(fleet.system, times.end, times.end + 10 * slack)[fleet.down.under_way]
    stops = watched - running
    stops = stops[stops.end - stops.start > slack]
    outages = replace(_at_least(members_down + beyond, least, slack) - stops, row=None)
    cycles = to_cycles(Log(outages, stops, observed=watched), 1, Rules("exclude"), [])
    labels: list[dict[str, Any]] = []
    if "cause" in record.data.coords:
        causes = timeline.values("cause", record.data["cause"].values, pieces).astype(str)
        codes, names = pd.factorize(causes)
        # Each piece has its place in the queue from when its own system went down.
        rows = Stretches(0 * codes, times.fail[pieces.cycle], pieces.end, codes)
        cycles, labels = cycles.charged_to(rows), [{"cause": name} for name in names.tolist()]
    cycles = _in_calendar_time(cycles, timeline.clock)
    running_share = running.total / np.sum(cycles.end - cycles.start)
    group = replace(cycles, running_share=running_share).to_dataset(
        np.zeros(1, np.int64), 1.0, fleet.resolution, record.unit, notes_of(record.data)
    )
    group.attrs |= {name: attrs[name] for name in _INHERITED if name in attrs}
    if len(excluded := record.calendar.unmonitored):
        of_group = replace(excluded, system=np.full(len(excluded), EVERY_SYSTEM))
        group.attrs[UNMONITORED] = unmonitored.to_text(of_group, record.names)
    if cycles.row is not None:
        group.coords["cause"] = ("cycle", np.append(names, "").astype(object)[cycles.row])
    if labels or len(cycles.entries):
        entries.attach(group, cycles.entries, labels)
    down_while_running = replace(
        members_down, system=0 * members_down.system, row=members_down.system
    ).within(running)[0]
    shares_down = (
        np.bincount(
            down_while_running.rows, down_while_running.end - down_while_running.start, systems
        )
        / running.total
    )
    _note_what_is_lost(group, timeline)
    with collect_warnings():  # the fleet's own warning is among the group's cautions
        open_outages.keep(group, record.still_open, record.dates)
    return Group(terms.stamped(group), least, shares_down)


def _in_calendar_time(cycles: LogCycles, clock: ServiceClock) -> LogCycles:
    """Return cycles that were made on the service clock with their times on the calendar."""

    def time(reading: Array, goes_on: Array) -> Array:
        return np.where(goes_on, clock.time(reading), clock.time(reading, closing=True))

    return replace(
        cycles,
        start=clock.time(cycles.start),
        fail=time(cycles.fail, cycles.down.present),
        end=time(cycles.end, cycles.down.end_seen),
    )


def _least(down_when: Any, systems: int) -> int:
    """Return how many systems must be down at once, from "any", "all" or a number."""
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
    """Return the time that at least so many systems' stretches cover, as those of one system."""
    spans = spans.merged(slack)
    times = np.append(spans.start, spans.end)
    order = np.argsort(times, kind="stable")
    times, depth = times[order], np.cumsum(np.repeat([1, -1], len(spans))[order])
    deep = np.flatnonzero(depth >= least)
    covered = Stretches(0 * deep, times[deep], times[deep + 1]).merged(slack)
    return covered[covered.end - covered.start > slack]


def _note_what_is_lost(group: xr.Dataset, timeline: Timeline) -> None:
    """Add notes to the group on what of the fleet's record does not carry over to it."""
    systems, unit = len(timeline.cycles.starts), group.attrs["time_unit"]
    observed = float(group["down"].sum() + group["up"].sum())
    unshared = 1 - observed * systems / timeline.cycles.spans.sum()
    if unshared > 1e-6:
        add_notes(
            group,
            f"Only the {phrases.length(observed, unit)} in which all the systems were watched "
            f"count. That leaves out {phrases.percent(unshared, 3)} of their time.",
        )
    if timeline.partial or timeline.cycles.covariates:
        add_notes(group, "Partial outages and kept columns do not carry over to the group.")
    if timeline.calendar.schedule is not None:
        add_notes(
            group,
            "The roster's plans do not carry over to the group. Its forecasts take the clock to "
            "stand still for the same share of the time as so far.",
        )
