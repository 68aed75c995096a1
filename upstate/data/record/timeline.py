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


@dataclass(frozen=True)
class Timeline:
    """The one table of a record's intervals, from which every answer about dates is taken.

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
        """Entries that no longer fit are set aside, unless they hold partial outages."""
        found = stored.read(data, cycles)
        if partial and (found is None or stored.TIMELINE not in data.coords):
            raise DataError(f"{CHANGED} of partial outages. Change the log, and read it again.")
        clock = calendar.clock(cycles.times.begin.min(), calendar.now)
        entries, labels = found or (Entries.none(), [])
        return cls(cycles, calendar, clock, entries, labels, partial, set_aside=found is None)

    @cached_property
    def on_clock(self) -> CycleTimes:
        """The cycles' times on the service clock."""
        return CycleTimes(*map(self.clock.reading, self.cycles.times))

    @cached_property
    def slack(self) -> float:
        """Times closer than this differ by rounding error only."""
        ends = (self.cycles.times.begin, self.cycles.times.end, self.on_clock.end)
        return 1e-12 * float(max(np.abs(times).max() for times in ends))

    @cached_property
    def unplaced_share(self) -> float:
        """The share of the time for which the clock stood still, at moments not on record."""
        if self.cycles.stopped is None or not len(self._hidden):
            return 0.0
        return float(self._hidden.sum() / np.sum(self.on_clock.end - self.on_clock.begin))

    @cached_property
    def up(self) -> Pieces:
        own = np.flatnonzero(self.cycles.up.length > 0)
        return self._placed(Entries.of(DOWN, own, 0.0, self.cycles.up.length[own]))

    @cached_property
    def up_by_row(self) -> Pieces:
        """The time up, for totals by cycle or by the roster's row. Stops do not cut it."""
        if self._cut_by_rows:
            return self.up
        cycles, times = self.cycles, self.on_clock
        own = Entries.of(DOWN, np.arange(cycles.size), 0.0, cycles.up.length)
        return Pieces(
            own.cycle,
            own.offset,
            times.begin,
            times.fail,
            own.length,
            own.share,
            own.label,
            _no_rows(own),
        )

    @cached_property
    def down(self) -> Pieces:
        """Each is charged to the earliest outage that was open then."""
        charged, cycles = self.entries.only(DOWN), self.cycles
        plain = cycles.down.length > 0
        plain[charged.cycle] = False
        own = np.flatnonzero(plain)
        whole = Entries.of(DOWN, own, cycles.up.length[own], cycles.down.length[own])
        if len(charged):
            whole += charged
            whole = whole[np.argsort(whole.cycle, kind="stable")]
        return self._placed(whole)

    @cached_property
    def lost(self) -> Pieces:
        """Losses of capacity. Those that overlap have the same ends, and add up to at most 1."""
        if not self.partial:
            return self.down
        pieces = self._placed(self.entries.only(LOST))
        return pieces[np.lexsort([pieces.offset, pieces.cycle])]

    @cached_property
    def watched(self) -> Pieces:
        """The time up, and then the time down."""
        return self.up if self.cycles.repairs is None else self.up + self.down

    @cached_property
    def running_share(self) -> float:
        """Of the time watched in service hours, the share that excluded work did not take."""
        times, system = self.cycles.times, self.cycles.system
        closed = self.calendar.closed(times.begin.min(), self.calendar.now)
        closed = closed & Stretches(system, times.begin, times.end) if len(closed) else closed
        whole = np.sum(self.on_clock.end - self.on_clock.begin) - closed.total
        return min(float(self.cycles.spans.sum() / whole), 1)

    def stretches(self, pieces: Pieces) -> Stretches:
        """The pieces by their system, each with its row of the roster."""
        return Stretches(self.cycles.system[pieces.cycle], pieces.begin, pieces.end, pieces.row)

    def capacity(self, pieces: Pieces) -> Array:
        """The capacity of each piece's system at the time. It is 1 if the systems count alike."""
        return self.calendar.capacity_of(self.cycles.system[pieces.cycle], pieces.row)

    def weighed(self, pieces: Pieces) -> Pieces:
        """The pieces weighed by capacity. Over the time watched, the weights average 1."""
        return replace(pieces, share=pieces.share * (self.capacity(pieces) / self._mean_capacity))

    def total(self, pieces: Pieces, first: float, last: float) -> Array:
        """For each system, the amount of the pieces between two readings of the service clock."""
        within = pieces.before(last, self.slack) - pieces.before(first, self.slack)
        return np.bincount(self.cycles.system[pieces.cycle], within, len(self.cycles.starts))

    def on_calendar(self, pieces: Pieces) -> tuple[Array, Array]:
        """When each piece began and ended."""
        return self.clock.time(pieces.begin), self.clock.time(pieces.end, closing=True)

    def downtime_by(self, moments: Array) -> Array:
        """The downtime before each of these times on the calendar, which are in order."""
        return self.down.so_far(self.clock.reading(moments))

    def values(self, name: str, of_cycles: Array, pieces: Pieces) -> Array:
        """A kept column or the cause, for each piece."""
        known = np.array([name in label for label in self.labels] + [False])[pieces.label]
        if not known.any():
            return of_cycles[pieces.cycle]
        listed = pd.Series([label.get(name) for label in self.labels]).to_numpy()
        numeric = of_cycles.dtype.kind == "f" and not any(isinstance(v, str) for v in listed)
        values = of_cycles[pieces.cycle].astype(float if numeric else object)
        values[known] = listed[pieces.label[known]]
        return values

    @property
    def _cut_by_rows(self) -> bool:
        schedule = self.calendar.schedule
        return schedule is not None and (bool(schedule.values) or schedule.capacity is not None)

    @cached_property
    def _mean_capacity(self) -> float:
        return float(np.average(self.capacity(self.watched), weights=self.watched.length))

    @cached_property
    def _hidden(self) -> Array:
        """The stopped time in those cycles that have some for which no entry accounts."""
        stops, cycles = self.entries.only(STOP), self.cycles
        counted = sum(spells.length for spells in cycles.sides.values())
        counted = counted + np.bincount(stops.cycle, stops.length, cycles.size)
        hidden = self.on_clock.end - self.on_clock.begin - counted
        return hidden[hidden > 1000 * self.slack]

    def _placed(self, own: Entries) -> Pieces:
        """Entries on the service clock, cut where the roster changes a value or a capacity."""
        pieces, schedule = self._between_stops(own), self.calendar.schedule
        if schedule is None or not self._cut_by_rows:
            return pieces
        span = self.cycles.times.begin.min(), self.calendar.now
        rows = self.calendar.on_clock(schedule.in_force, *span)
        parts, piece, row = self.stretches(pieces).within(rows)
        whole = (pieces.end - pieces.begin)[piece]
        real = parts.end - parts.start > np.minimum(1000 * self.slack, whole / 2)
        parts, pieces, whole = parts[real], pieces[piece[real]], whole[real]
        pace = pieces.length / np.where(whole > 0, whole, 1)
        return replace(
            pieces,
            offset=pieces.offset + pace * (parts.start - pieces.begin),
            begin=parts.start,
            end=parts.end,
            length=pace * (parts.end - parts.start),
            row=rows.rows[row[real]],
        )

    def _between_stops(self, own: Entries) -> Pieces:
        stops, cycle = self.entries.only(STOP), own.cycle
        offset, length = own.offset, own.length
        if self.unplaced_share:
            begin, end = (
                self._evenly(cycle, at, self.slack * side)
                for at, side in ((offset, 1), (offset + length, -1))
            )
            return Pieces(cycle, offset, begin, end, length, own.share, own.label, _no_rows(own))
        shift: Array | float = 0.0
        if len(stops):
            between = uncovered(
                Stretches(stops.cycle, stops.offset, stops.offset), self.cycles.size
            )
            between = between.in_order()
            parts, entry, run = Stretches(cycle, offset, offset + length).within(between)
            real = (parts.end - parts.start > self.slack) | (length[entry] <= self.slack)
            own, parts, run = own[entry[real]], parts[real], run[real]
            cycle, offset, length = own.cycle, parts.start, parts.end - parts.start
            stopped = Stretches(stops.cycle, stops.offset, stops.offset)
            shift = stopped.sums_until(stops.length, cycle, between.start[run])
        begin = self.on_clock.begin[cycle] + offset + shift
        return Pieces(
            cycle, offset, begin, begin + length, length, own.share, own.label, _no_rows(own)
        )

    def _evenly(self, cycle: Array, offset: Array, lean: float) -> Array:
        """Where offsets lie if the stops within each spell are spread evenly over it."""
        begin, fail, end = (times[cycle] for times in self.on_clock)
        up, down = self.cycles.up.length[cycle], self.cycles.down.length[cycle]
        with np.errstate(divide="ignore", invalid="ignore"):
            in_up, in_down = begin + (fail - begin) * offset / up, (offset - up) / down
        return np.where(offset + lean < up, in_up, fail + (end - fail) * np.nan_to_num(in_down))


def _no_rows(entries: Entries) -> Array:
    return np.broadcast_to(-1, len(entries))
