"""What happened when: a record's time up, time down and lost capacity, laid on the calendar."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from upstate.data.arrays import Array
from upstate.data.calendar import Calendar
from upstate.data.calendar.service_hours import ServiceClock
from upstate.data.record import entries as stored
from upstate.data.record.cycles import Cycles, CycleTimes
from upstate.data.record.entries import DOWN, LOST, STOP, Entries
from upstate.data.record.pieces import Pieces
from upstate.data.stretches import Stretches, uncovered
from upstate.errors import DataError

CHANGED = "The record's times were changed after it was read, and no longer match its timeline"

_ROUNDING = 1e-12  # of the record's largest time
_WIDER = 1000


@dataclass(frozen=True)
class Timeline:
    """Hold a record's intervals of time up, time down and lost capacity, as `Pieces`.

    Every answer about dates is taken from this one table.

    Its pieces lie on the service clock, which is the calendar unless the systems share service
    hours. They are cut wherever the clock stopped, and wherever the roster changes a value.
    """

    cycles: Cycles
    calendar: Calendar
    clock: ServiceClock
    entries: Entries
    labels: list[dict[str, Any]]
    """The cause and the kept values of the rows that pieces are charged to."""
    partial: bool
    """Whether the record has partial outages."""
    set_aside: bool
    """Whether the record had entries that no longer fit its times."""

    @classmethod
    def of(cls, data: xr.Dataset, cycles: Cycles, calendar: Calendar, partial: bool) -> "Timeline":
        """Build the timeline of a dataset from its cycles and the entries that it stores.

        Entries that no longer fit the cycles are set aside. If the record has `partial` outages,
        which only they hold, that raises a `DataError`.
        """
        parsed = stored.read(data, cycles)
        if partial and (parsed is None or stored.TIMELINE not in data.coords):
            raise DataError(f"{CHANGED} of partial outages. Change the log, and read it again.")
        clock = calendar.clock(cycles.times.begin.min(), calendar.now)
        entries, labels = parsed or (Entries.none(), [])
        return cls(cycles, calendar, clock, entries, labels, partial, set_aside=parsed is None)

    @cached_property
    def on_clock(self) -> CycleTimes:
        """Return when each cycle begins, fails and ends, on the service clock."""
        return CycleTimes(*map(self.clock.reading, self.cycles.times))

    @cached_property
    def slack(self) -> float:
        """Return the tolerance within which two times differ by rounding error only."""
        ends = (self.cycles.times.begin, self.cycles.times.end, self.on_clock.end)
        return _ROUNDING * float(max(np.abs(times).max() for times in ends))

    @property
    def wide_slack(self) -> float:
        """Return a wider `slack`, for times that have been through sums and differences."""
        return _WIDER * self.slack

    @cached_property
    def unplaced_share(self) -> float:
        """Return the share of the time for which the clock stood still at moments not on record."""
        if self.cycles.stopped is None or not len(self._hidden):
            return 0.0
        return float(self._hidden.sum() / np.sum(self.on_clock.end - self.on_clock.begin))

    @cached_property
    def up(self) -> Pieces:
        """Return the pieces of time up, cut where the clock stopped or the roster changed."""
        with_up_time = np.flatnonzero(self.cycles.up.length > 0)
        return self._placed(
            Entries.of(DOWN, with_up_time, 0.0, self.cycles.up.length[with_up_time])
        )

    @cached_property
    def up_by_row(self) -> Pieces:
        """Return the pieces of time up, for totals by cycle or by the roster's row.

        Stops do not cut them, so each cycle has one unless the roster changes a value.
        """
        if self._cut_by_rows:
            return self.up
        cycles, times = self.cycles, self.on_clock
        spells = Entries.of(DOWN, np.arange(cycles.size), 0.0, cycles.up.length)
        return _as_pieces(spells, times.begin, times.fail)

    @cached_property
    def down(self) -> Pieces:
        """Return the pieces of time down, each charged to the earliest outage then open."""
        charged, cycles = self.entries.only(DOWN), self.cycles
        needs_entry = cycles.down.length > 0
        needs_entry[charged.cycle] = False
        uncharged = np.flatnonzero(needs_entry)
        outages = Entries.of(
            DOWN, uncharged, cycles.up.length[uncharged], cycles.down.length[uncharged]
        )
        if len(charged):
            outages += charged
            outages = outages[np.argsort(outages.cycle, kind="stable")]
        return self._placed(outages)

    @cached_property
    def lost(self) -> Pieces:
        """Return the pieces of lost capacity: those of time down, if no outage is partial.

        Those that overlap have the same ends, and their shares add up to at most 1.
        """
        if not self.partial:
            return self.down
        pieces = self._placed(self.entries.only(LOST))
        return pieces[np.lexsort([pieces.offset, pieces.cycle])]

    @cached_property
    def watched(self) -> Pieces:
        """Return the pieces of time up, followed by those of time down."""
        return self.up if self.cycles.repairs is None else self.up + self.down

    @cached_property
    def running_share(self) -> float:
        """Return the share of the time watched in service hours that excluded work did not take."""
        times, system = self.cycles.times, self.cycles.system
        closed = self.calendar.closed(times.begin.min(), self.calendar.now)
        closed = closed & Stretches(system, times.begin, times.end) if len(closed) else closed
        in_hours = np.sum(self.on_clock.end - self.on_clock.begin) - closed.total
        return min(float(self.cycles.spans.sum() / in_hours), 1)

    def stretches(self, pieces: Pieces) -> Stretches:
        """Return pieces as stretches on their systems, each with its row of the roster."""
        return Stretches(self.cycles.system[pieces.cycle], pieces.begin, pieces.end, pieces.row)

    def capacity(self, pieces: Pieces) -> Array:
        """Return the capacity of each piece's system at the time, or 1 if systems count alike."""
        return self.calendar.capacity_of(self.cycles.system[pieces.cycle], pieces.row)

    def weighed(self, pieces: Pieces) -> Pieces:
        """Return the pieces weighed by capacity. Over the time watched, the weights average 1."""
        return replace(pieces, share=pieces.share * (self.capacity(pieces) / self._mean_capacity))

    def total(self, pieces: Pieces, first: float, last: float) -> Array:
        """Return each system's amount of the pieces between two readings of the service clock."""
        within = pieces.before(last, self.slack) - pieces.before(first, self.slack)
        return np.bincount(self.cycles.system[pieces.cycle], within, len(self.cycles.starts))

    def on_calendar(self, pieces: Pieces) -> tuple[Array, Array]:
        """Return when each piece began and when it ended, in calendar time."""
        return self.clock.time(pieces.begin), self.clock.time(pieces.end, closing=True)

    def downtime_by(self, moments: Array) -> Array:
        """Return the total downtime before each of these calendar times, which are in order."""
        return self.down.so_far(self.clock.reading(moments))

    def values(self, name: str, of_cycles: Array, pieces: Pieces) -> Array:
        """Return the value of the column `name`, a kept one or the cause, for each piece.

        A piece has the value in its own label if there is one, or else its cycle's, from
        `of_cycles`.
        """
        has_own_value = np.array([name in label for label in self.labels] + [False])[pieces.label]
        if not has_own_value.any():
            return of_cycles[pieces.cycle]
        label_values = pd.Series([label.get(name) for label in self.labels]).to_numpy()
        numeric = of_cycles.dtype.kind == "f" and not any(
            isinstance(value, str) for value in label_values
        )
        values = of_cycles[pieces.cycle].astype(float if numeric else object)
        values[has_own_value] = label_values[pieces.label[has_own_value]]
        return values

    @property
    def _cut_by_rows(self) -> bool:
        """Tell whether the roster gives values or capacities over time, and so cuts the pieces."""
        schedule = self.calendar.schedule
        return schedule is not None and (bool(schedule.values) or schedule.capacity is not None)

    @cached_property
    def _mean_capacity(self) -> float:
        """Return the systems' capacity, averaged over all the time watched."""
        return float(np.average(self.capacity(self.watched), weights=self.watched.length))

    @cached_property
    def _hidden(self) -> Array:
        """Return the stopped time that no entry accounts for, in each cycle that has some."""
        stops, cycles = self.entries.only(STOP), self.cycles
        counted = sum(spells.length for spells in cycles.sides.values())
        counted = counted + np.bincount(stops.cycle, stops.length, cycles.size)
        hidden = self.on_clock.end - self.on_clock.begin - counted
        return hidden[hidden > self.wide_slack]

    def _placed(self, entries: Entries) -> Pieces:
        """Return entries as pieces on the service clock, cut at stops and roster changes."""
        pieces, schedule = self._between_stops(entries), self.calendar.schedule
        if schedule is None or not self._cut_by_rows:
            return pieces
        span = self.cycles.times.begin.min(), self.calendar.now
        rows = self.calendar.on_clock(schedule.in_force, *span)
        parts, piece, row = self.stretches(pieces).within(rows)
        extent = (pieces.end - pieces.begin)[piece]
        kept = parts.end - parts.start > np.minimum(self.wide_slack, extent / 2)
        parts, pieces, extent = parts[kept], pieces[piece[kept]], extent[kept]
        pace = pieces.length / np.where(extent > 0, extent, 1)
        return replace(
            pieces,
            offset=pieces.offset + pace * (parts.start - pieces.begin),
            begin=parts.start,
            end=parts.end,
            length=pace * (parts.end - parts.start),
            row=rows.rows[row[kept]],
        )

    def _between_stops(self, entries: Entries) -> Pieces:
        """Return entries as pieces on the service clock, cut wherever the clock stopped.

        If the record does not say when it stopped, the stops are spread evenly and cut nothing.
        """
        if self.unplaced_share:
            begin = self._evenly(entries.cycle, entries.offset, self.slack)
            end = self._evenly(entries.cycle, entries.offset + entries.length, -self.slack)
            return _as_pieces(entries, begin, end)
        stops = self.entries.only(STOP)
        stopped_before: Array | float = 0.0
        if len(stops):
            entries, stopped_before = self._cut_at(stops, entries)
        begin = self.on_clock.begin[entries.cycle] + entries.offset + stopped_before
        return _as_pieces(entries, begin, begin + entries.length)

    def _cut_at(self, stops: Entries, entries: Entries) -> tuple[Entries, Array]:
        """Cut entries at stops. Return the parts, and the cycle's time stopped before each."""
        # In these stretches a cycle takes the place of a system, and an offset that of a time.
        stop_points = Stretches(stops.cycle, stops.offset, stops.offset)
        runs = uncovered(stop_points, self.cycles.size).in_order()
        spans = Stretches(entries.cycle, entries.offset, entries.offset + entries.length)
        parts, entry, run = spans.within(runs)
        kept = (parts.end - parts.start > self.slack) | (entries.length[entry] <= self.slack)
        parts, run = parts[kept], run[kept]
        cut = replace(entries[entry[kept]], offset=parts.start, length=parts.end - parts.start)
        return cut, stop_points.sums_until(stops.length, cut.cycle, runs.start[run])

    def _evenly(self, cycle: Array, offset: Array, lean: float) -> Array:
        """Return offsets in cycles as clock readings, with each spell's stops spread evenly.

        `lean` decides an offset at the very failure: negative for the up time, and positive for the
        outage.
        """
        begin, fail, end = (times[cycle] for times in self.on_clock)
        up, down = self.cycles.up.length[cycle], self.cycles.down.length[cycle]
        with np.errstate(divide="ignore", invalid="ignore"):
            in_up, in_down = begin + (fail - begin) * offset / up, (offset - up) / down
        return np.where(offset + lean < up, in_up, fail + (end - fail) * np.nan_to_num(in_down))


def _as_pieces(entries: Entries, begin: Array, end: Array) -> Pieces:
    """Return entries as pieces with these ends on the service clock, and no row of the roster."""
    return Pieces(
        cycle=entries.cycle,
        offset=entries.offset,
        begin=begin,
        end=end,
        length=entries.length,
        share=entries.share,
        label=entries.label,
        row=np.broadcast_to(-1, len(entries)),
    )
