"""Make a record's calendar from its attributes, and from how each system's watch ended."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from upstate.data.arrays import Array
from upstate.data.calendar import Calendar, unmonitored
from upstate.data.calendar.dates import Dates
from upstate.data.calendar.schedule import SCHEDULE, Schedule
from upstate.data.calendar.service_hours import ServiceHours
from upstate.data.calendar.unmonitored import UNMONITORED
from upstate.data.record.cycle_times import shares_a_clock
from upstate.data.record.cycles import CUT_END, INSTANT_IN_STEPS, Cycles
from upstate.data.record.entries import CAPACITY
from upstate.data.stretches import Stretches
from upstate.data.units import SECONDS
from upstate.errors import DataError

UNNAMED = "(unnamed"
"""How the name of a system begins if only the size of the fleet tells of it."""

# How long before the record's end a system's last poll may come.
_LATE_DAYS = 0.5
_LATE_SHARE = 0.02  # of the record's span, if that is less
_LATE_SHARE_WITH_NO_UNIT = 0.002


def unnamed(systems: int) -> list[str]:
    """Return names for so many systems that only the size of the fleet tells of."""
    return [f"{UNNAMED} {k + 1})" for k in range(systems)]


class Service(NamedTuple):
    """Hold a record's calendar, and what the roster says that had to be left out of it."""

    calendar: Calendar
    doubts: tuple[str, ...] = ()
    """What was changed under the roster."""
    not_added: tuple[str, ...] = ()
    """The systems to come, if the record is only a selection from the fleet that they join."""
    next_change: float = np.inf
    """When the roster's plans first change anything, if they were set aside."""

    @classmethod
    def of(cls, data: xr.Dataset, cycles: Cycles, names: Array, dates: Dates) -> "Service":
        """Build the calendar from a dataset's roster, service hours and unmonitored periods.

        `names` are those of the record's systems. Only a record that ends as it did when it was
        read has the roster's plans.
        """
        attrs = data.attrs if cycles.begin is not None else {}
        now, systems = float(cycles.times.end.max()), len(names)
        doubts: list[str] = []
        not_added: list[str] = []
        schedule, next_change = None, np.inf
        if SCHEDULE in attrs:
            schedule, not_added = Schedule.from_text(attrs[SCHEDULE], names)
            schedule = _as_it_still_fits(schedule, cycles, doubts)
            if abs(now - schedule.until) > cycles.resolution:
                edges = np.append(schedule.periods.start, schedule.periods.end)
                next_change = float(edges[edges > now].min(initial=np.inf))
                schedule = schedule.known_at(now, systems)
            if len(schedule.names) > systems:
                names = np.append(names, schedule.names[systems:])
        hours = None
        if "service_hours" in attrs and dates.known:
            hours = ServiceHours.from_text(attrs["service_hours"])
        excluded = Stretches()
        if UNMONITORED in attrs:
            excluded = unmonitored.from_text(attrs[UNMONITORED], names)
        to_come = (0, len(names) - systems)
        watched = np.pad(_still_watched(cycles, dates.unit, excluded), to_come)
        capacity = np.pad(_capacities(data, cycles), to_come, "mean")
        calendar = Calendar(
            dates=dates,
            now=now,
            names=names,
            watched=watched,
            capacity=capacity,
            hours=hours,
            schedule=schedule,
            unmonitored=excluded,
        )
        return cls(calendar, tuple(doubts), tuple(not_added), next_change)


def _as_it_still_fits(schedule: Schedule, cycles: Cycles, doubts: list[str]) -> Schedule:
    """Return the schedule with only the values that the cycles still have, adding to `doubts`."""
    unlisted = np.delete(schedule.names, schedule.periods.system)
    if strangers := [str(name) for name in unlisted if not name.startswith(UNNAMED)]:
        doubts.append(
            f"{strangers[0]!r} is not on the roster that the record was read with, so none of its "
            "dates, hours or values hold for it. Rename systems in the log and the roster."
        )
    values, row = {}, row_at_failures(schedule, cycles, cycles.system)
    for name in sorted(cycles.covariates.keys() & schedule.values.keys()):
        in_cycles, listed = cycles.covariates[name], schedule.values[name][row]
        if np.all((listed == in_cycles.astype(object)) | (pd.isna(listed) & pd.isna(in_cycles))):
            values[name] = schedule.values[name]
        else:
            doubts.append(
                f"{name!r} no longer matches the roster that it was read from, so each cycle's "
                "value was taken to hold throughout that cycle."
            )
    return replace(schedule, values=values)


def row_at_failures(schedule: Schedule, cycles: Cycles, system: Array) -> Array:
    """Return the schedule's row for each cycle as its outage began, or else its up time ended.

    `system` gives each cycle's system by its place in the schedule.
    """
    slack = INSTANT_IN_STEPS * cycles.resolution * np.where(cycles.down.present, 1, -1)
    return schedule.row_at(system, cycles.times.fail + slack)


def _capacities(data: xr.Dataset, cycles: Cycles) -> Array:
    """Return each system's capacity, which is 1 unless the record is weighed by capacity."""
    if data.attrs.get("weighed_by") != "capacity":
        return np.ones(len(cycles.starts))
    if CAPACITY not in data:
        raise DataError(
            f"The record is weighed by capacity, and has lost the coordinate {CAPACITY!r}. Keep "
            "it, or read the log again."
        )
    return data[CAPACITY].values[cycles.starts]


def _still_watched(cycles: Cycles, unit: str, excluded: Stretches) -> Array:
    """Return a mask of the systems that were still being watched when the record ended.

    A system has left if the record has a window, and its watch stopped well before the end. The
    `excluded` periods, which were unmonitored, do not count towards that wait.
    """
    systems = len(cycles.starts)
    if not shares_a_clock(cycles):
        return np.ones(systems, bool)
    times, stopped = cycles.times, _stopped_by_the_end(cycles)
    now = times.end.max()
    after_watch = Stretches(np.arange(systems), times.end[cycles.lasts], np.full(systems, now))
    after_watch = after_watch[after_watch.end > after_watch.start] - unmonitored.of_each(
        excluded, systems
    )
    ended_early_by = np.bincount(after_watch.system, after_watch.end - after_watch.start, systems)
    windowed: Any = stopped
    if cycles.begin is not None:
        # With no window, each system's record ends with its last outage, however early that was.
        # Outages that the export cut short are the only spells that are then cut.
        up_at_the_end = stopped & ~cycles.sides.get("down", cycles.up).present[cycles.lasts]
        at_the_start = ~cycles.up.start_seen[cycles.starts]
        windowed = stopped.any() & (up_at_the_end.any() | at_the_start.any())
    return np.asarray(~windowed | (ended_early_by <= late_poll(unit, now - times.begin.min())))


def _stopped_by_the_end(cycles: Cycles) -> Array:
    """Return a mask of the systems whose last spell was still running when their watch ended."""
    up = cycles.up[cycles.lasts]
    down = up if cycles.repairs is None else cycles.down[cycles.lasts]
    return np.where(down.present, down.cut, up.cut) & CUT_END > 0


def late_poll(unit: str, span: float) -> float:
    """Return how long before the record's end a system's watch may stop without its having left.

    `span` is the record's length. Both are in `unit`.
    """
    if unit not in SECONDS:
        return _LATE_SHARE_WITH_NO_UNIT * span
    return min(_LATE_SHARE * span, _LATE_DAYS * SECONDS["days"] / SECONDS[unit])
