"""What a roster says over time: who is in service, in which hours, and with what values.

The record keeps it as JSON, by system's name and by time on its clock, so that it holds for any
selection of the cycles. `docs/format.md` describes the text.
"""

import json
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from upstate.data.arrays import Array
from upstate.data.calendar.dates import Dates
from upstate.data.calendar.service_hours import ServiceHours
from upstate.data.stretches import SAME_MOMENT, Stretches, run_starts, uncovered

SCHEDULE = "roster"


@dataclass(frozen=True)
class Schedule:
    """Hold a roster's rows: when each system is in service, in which hours, with what values.

    Each column has a value for every row, and then one for a system that has no row.
    """

    names: Array
    """Of the record's systems in order, and then of any that are still to come."""
    periods: Stretches
    """In service, in order. Each has its `row` of the columns."""
    values: dict[str, Array]
    """The kept columns that change over time."""
    until: float = np.inf
    """When the record ended, as it was read."""
    hours: Array | None = None
    """The service hours as text, or "" for all hours, if the systems differ in them."""
    capacity: Array | None = None
    """It is NaN where a system's cycles give its capacity."""

    def to_text(self, systems: int) -> str:
        """Return the schedule as the JSON text that a record of so many systems keeps."""
        periods = self.periods
        text = {
            "system": self.names[periods.system].astype(str).tolist(),
            "start": listed(periods.start),
            "end": listed(periods.end),
            "values": {name: listed(column[periods.rows]) for name, column in self.values.items()},
            "until": self.until,
            "systems": systems,
        }
        if self.hours is not None:
            codes, distinct = pd.factorize(self.hours[np.append(periods.rows, -1)])
            text |= {"hours": codes.tolist(), "service_hours": distinct.tolist()}
        if self.capacity is not None:
            text["capacity"] = listed(self.capacity[periods.rows])
        return json.dumps(text, ensure_ascii=False, allow_nan=False)

    @classmethod
    def from_text(cls, text: str, known: Array) -> tuple["Schedule", list[str]]:
        """Parse the JSON text of a schedule, for a record whose systems have the `known` names.

        Return the schedule, and the names of the new systems that it leaves out.

        Systems that are still to come join the whole fleet, and not a selection from it.
        """
        stored, known = json.loads(text), known.astype(str)
        start, end = times_of(stored["start"], -np.inf), times_of(stored["end"], np.inf)
        row_names, row_starts = pd.Series(stored["system"], dtype=object), pd.Series(start)
        until = stored["until"] - SAME_MOMENT * abs(stored["until"])
        to_come = row_starts.groupby(row_names, sort=False).min() >= until
        new = to_come.index[to_come & ~to_come.index.isin(known)].tolist()
        is_whole_fleet = len(known) == stored["systems"]
        names = np.array([*known, *(new if is_whole_fleet else [])], object)
        system = pd.Index(names).get_indexer(row_names)
        periods = Stretches(system, start, end, np.arange(len(start)))[system >= 0].in_order()
        values = {name: _column(cells) for name, cells in sorted(stored["values"].items())}
        schedule = cls(names, periods, values, stored["until"])
        if "hours" in stored:
            hours = np.array(stored["service_hours"], object)[stored["hours"]]
            schedule = replace(schedule, hours=hours)
        if "capacity" in stored:
            schedule = replace(schedule, capacity=_column(stored["capacity"]))
        return schedule, [] if is_whole_fleet else new

    @cached_property
    def in_force(self) -> Stretches:
        """Return all time cut into stretches by the row in force, or −1 for a system with none.

        Each row holds until the next, and a system's first one holds before it too.
        """
        periods = self.periods
        first = run_starts(periods.system)
        end = np.where(np.roll(first, -1), np.inf, np.roll(periods.start, -1))
        rows = replace(periods, start=np.where(first, -np.inf, periods.start), end=end)
        rows = rows[rows.end > rows.start]
        return (rows + uncovered(rows, len(self.names))).in_order()

    def row_at(self, system: Array, time: Array) -> Array:
        """Return the row that is in force for each system at its time."""
        rows = self.in_force
        return rows.rows[rows.latest(system, time)]

    def closed(self, dates: Dates, start: float, end: float) -> Stretches:
        """Return the time in a span that lies outside each system's own service hours."""
        closed, rows = Stretches(), self.in_force.between(start, end)
        if self.hours is None:
            return closed
        for text in filter(None, pd.unique(self.hours[rows.rows])):
            with_these_hours = rows[self.hours[rows.rows] == text]
            between_shifts = ServiceHours.from_text(text).closed(dates, start, end)
            parts, place, _ = Stretches(
                0 * with_these_hours.system, with_these_hours.start, with_these_hours.end
            ).within(between_shifts)
            closed += replace(parts, system=with_these_hours.system[place])
        return closed.merged(0)

    def known_at(self, time: float, systems: int) -> "Schedule":
        """Return the schedule as it was known at `time`, for the first so many systems."""
        periods = self.periods
        periods = periods[(periods.system < systems) & (periods.start <= time)]
        periods = replace(periods, end=np.where(periods.end >= time, np.inf, periods.end))
        return replace(self, names=self.names[:systems], periods=periods)


def listed(values: Array) -> list[object]:
    """Return values as a list that JSON can hold, with None for a number that is not finite."""
    if values.dtype.kind == "f":
        values = np.where(np.isfinite(values), values.astype(object), None)  # type: ignore[call-overload]
    return list(values.tolist())


def times_of(cells: list[float | None], limit: float) -> Array:
    """Return times from JSON as an array, with `limit` in place of None."""
    return np.nan_to_num(np.array(cells, float), nan=limit)


def _column(cells: list[Any]) -> Array:
    """Return a column from JSON as text or as numbers, with an unknown value at its end."""
    if any(isinstance(cell, str) for cell in cells):
        return np.array([*cells, ""], object)
    return np.array([*cells, None], float)
