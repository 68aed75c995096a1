"""What happened when: a record's time up, time down and lost capacity, laid on the calendar."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from upstate.data import entries as stored
from upstate.data.calendars import has_dates
from upstate.data.cycle_times import CycleTimes
from upstate.data.cycles import Array, Cycles
from upstate.data.entries import DOWN, LOST, STOP, Entries
from upstate.data.pieces import Pieces
from upstate.data.service_hours import ServiceClock, ServiceHours
from upstate.data.stretches import Stretches, uncovered
from upstate.data.units import SECONDS
from upstate.errors import DataError, RecordWarning, warn

_CHANGED = "The record's times were changed after it was read, and no longer match its timeline"


def has_losses(data: xr.Dataset) -> bool:
    """Whether the record was read with `lost`, and so tells partial outages from full ones."""
    return "down_threshold" in data.attrs


def service_clock(data: xr.Dataset, begin: float, end: float) -> ServiceClock:
    """The clock of the record's service hours, between any two times."""
    if "service_hours" not in data.attrs or "start" not in data or not has_dates(data):
        return ServiceClock()
    origin, hours = data.attrs["origin"].rstrip("Z"), data.attrs["service_hours"]
    unit = SECONDS[data.attrs["time_unit"]]
    return ServiceHours.from_text(hours).clock(pd.Timestamp(origin), begin, end, unit)


@dataclass(frozen=True)
class Timeline:
    """Its pieces lie on the service clock, which is the calendar if there are no service hours."""

    record: Cycles
    calendar: CycleTimes
    clock: ServiceClock
    entries: Entries
    labels: list[dict[str, Any]]
    """The cause and the kept values of the rows that pieces are charged to."""
    partial: bool
    """Whether the record has partial outages."""

    @classmethod
    def of(cls, data: xr.Dataset, record: Cycles, for_dates: bool = True) -> "Timeline":
        """`for_dates` asks for a warning if they are approximate."""
        calendar, found = CycleTimes.of(record), stored.read(data, record)
        if has_losses(data) and (found is None or stored.TIMELINE not in data.coords):
            raise DataError(f"{_CHANGED} of partial outages. Change the log, and read it again.")
        if found is None:
            warn(RecordWarning(f"{_CHANGED}. Each outage was charged to the row that began it."))
        clock = service_clock(data, calendar.begin.min(), calendar.end.max())
        timeline = cls(record, calendar, clock, *(found or (Entries.none(), [])), has_losses(data))
        if for_dates and timeline.unplaced_share > 0.01:
            warn(
                RecordWarning(
                    f"The record's clock was stopped for about {timeline.unplaced_share:.0%} of "
                    "the time, and the record does not say when. The stops were spread evenly, so "
                    "the time observed on each side of a date is approximate. Read the log again "
                    "to make it exact."
                )
            )
        return timeline

    @cached_property
    def cycles(self) -> CycleTimes:
        """On the service clock."""
        return CycleTimes(*map(self.clock.reading, self.calendar))

    @cached_property
    def slack(self) -> float:
        """Times closer than this differ by rounding error only."""
        ends = (self.calendar.begin, self.calendar.end, self.cycles.end)
        return 1e-12 * float(max(np.abs(times).max() for times in ends))

    @cached_property
    def unplaced_share(self) -> float:
        """The share of the time for which the clock stood still, at moments not on record."""
        if self.record.stopped is None or not len(self._hidden):
            return 0.0
        return float(self._hidden.sum() / np.sum(self.cycles.end - self.cycles.begin))

    @cached_property
    def up(self) -> Pieces:
        own = np.flatnonzero(self.record.up.length > 0)
        return self._placed(Entries.of(DOWN, own, 0.0, self.record.up.length[own]))

    @cached_property
    def down(self) -> Pieces:
        """Each is charged to the earliest outage that was open then."""
        charged, record = self.entries.only(DOWN), self.record
        plain = record.down.length > 0
        plain[charged.cycle] = False
        own = np.flatnonzero(plain)
        whole = Entries.of(DOWN, own, record.up.length[own], record.down.length[own]) + charged
        return self._placed(whole[np.argsort(whole.cycle, kind="stable")])

    @cached_property
    def lost(self) -> Pieces:
        """Losses of capacity. Those that overlap have the same ends, and add up to at most 1."""
        if not self.partial:
            return self.down
        pieces = self._placed(self.entries.only(LOST))
        return pieces[np.lexsort([pieces.offset, pieces.cycle])]

    @property
    def watched(self) -> Pieces:
        return self.up if self.record.repairs is None else self.up + self.down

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

    @cached_property
    def _hidden(self) -> Array:
        """The stopped time in those cycles that have some for which no entry accounts."""
        stops, record = self.entries.only(STOP), self.record
        counted = sum(spells.length for spells in record.sides.values())
        counted = counted + np.bincount(stops.cycle, stops.length, record.size)
        hidden = self.cycles.end - self.cycles.begin - counted
        return hidden[hidden > 1000 * self.slack]

    def _placed(self, own: Entries) -> Pieces:
        stops, cycle = self.entries.only(STOP), own.cycle
        offset, length = own.offset, own.length
        if self.unplaced_share:
            begin, end = (
                self._evenly(cycle, at, self.slack * side)
                for at, side in ((offset, 1), (offset + length, -1))
            )
            return Pieces(cycle, offset, begin, end, length, own.share, own.label)
        shift: Array | float = 0.0
        if len(stops):
            between = uncovered(
                Stretches(stops.cycle, stops.offset, stops.offset), self.record.size
            )
            between = between.in_order()
            parts, entry, run = Stretches(cycle, offset, offset + length).within(between)
            real = (parts.end - parts.start > self.slack) | (length[entry] <= self.slack)
            own, parts, run = own[entry[real]], parts[real], run[real]
            cycle, offset, length = own.cycle, parts.start, parts.end - parts.start
            stopped = Stretches(stops.cycle, stops.offset, stops.offset)
            shift = stopped.sums_until(stops.length, cycle, between.start[run])
        begin = self.cycles.begin[cycle] + offset + shift
        return Pieces(cycle, offset, begin, begin + length, length, own.share, own.label)

    def _evenly(self, cycle: Array, offset: Array, lean: float) -> Array:
        """Where offsets lie if the stops within each spell are spread evenly over it."""
        begin, fail, end = (times[cycle] for times in self.cycles)
        up, down = self.record.up.length[cycle], self.record.down.length[cycle]
        with np.errstate(divide="ignore", invalid="ignore"):
            in_up, in_down = begin + (fail - begin) * offset / up, (offset - up) / down
        return np.where(offset + lean < up, in_up, fail + (end - fail) * np.nan_to_num(in_down))
