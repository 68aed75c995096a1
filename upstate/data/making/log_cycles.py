"""The cycles of a log while they still lie on its own axis, and the dataset that they make."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from upstate.data.arrays import Array
from upstate.data.calendar.service_hours import ServiceClock
from upstate.data.making import charges
from upstate.data.making.durations import assemble
from upstate.data.record import account, entries
from upstate.data.record.account import Balance
from upstate.data.record.columns import is_known, unknown
from upstate.data.record.cycles import Spells
from upstate.data.record.entries import DOWN, LOST, STOP, Entries
from upstate.data.record.terms import END
from upstate.data.stretches import Stretches


@dataclass(frozen=True)
class LogCycles:
    up: Spells
    down: Spells
    system: Array
    start: Array
    fail: Array
    end: Array
    clock: ServiceClock
    stops: Stretches
    """Work that stopped the clock: on the service clock, and by cycle in place of system."""
    slack: float
    row: Array | None = None
    """The row that began each cycle's outage, or −1, if the outages know their rows."""
    running_share: float = 1.0
    """The share of the time watched for which service hours or planned work let the clock run."""
    entries: Entries = field(default_factory=Entries.none)
    """Their labels are rows."""
    left_open: Stretches = field(default_factory=Stretches)
    """The outages that have no end, and that no cycle holds. A partial one has a share under 1."""
    balances: dict[str, Balance] = field(default_factory=dict)

    def to_dataset(
        self, names: Array, scale: float, resolution: float | None, unit: str, notes: list[str]
    ) -> xr.Dataset:
        """Without the entries. `scale` turns lengths on the log's axis into the dataset's unit."""
        up, down = (replace(side, length=side.length * scale) for side in (self.up, self.down))
        data = assemble(up, down, names[self.system], resolution, unit, notes)
        data["start"], data[END] = ("cycle", self.start * scale), ("cycle", self.end * scale)
        if self.running_share < 1 - 1e-9:
            data["up_stopped"] = ("cycle", (self.fail - self.start - self.up.length) * scale)
            data["down_stopped"] = ("cycle", (self.end - self.fail - self.down.length) * scale)
            data.attrs["running_share"] = self.running_share
        if self.balances:
            account.keep(data, **{k: balance.scaled(scale) for k, balance in self.balances.items()})
        return data

    def attach_timeline(self, data: xr.Dataset, by_row: dict[str, Array], scale: float) -> None:
        """Give the dataset its entries. `by_row` has the cause and the kept values of the rows."""
        own = self.entries
        label, labels = _labels_of(own, by_row, data)
        own = replace(own, offset=own.offset * scale, length=own.length * scale, label=label)
        # Downtime needs no entries where it is all charged to rows that say what the first does.
        mixed = np.bincount(own.cycle, (own.kind == DOWN) & (label >= 0))[own.cycle] > 0
        entries.attach(data, own[mixed | (own.kind != DOWN)], labels)

    def with_stops(self) -> "LogCycles":
        """With an entry for each stop."""
        stops = self.stops
        if not len(stops):
            return self
        earlier = pd.Series(stops.end - stops.start).groupby(stops.system).cumsum().to_numpy()
        offset = stops.end - earlier - self.clock.reading(self.start[stops.system])
        return replace(
            self, entries=Entries.of(STOP, stops.system, offset, stops.end - stops.start)
        )

    def charged_to(self, rows: Stretches) -> "LogCycles":
        """With each moment of downtime charged to the earliest of these rows that is open.

        Unless the cycles know their rows, each has the first that its downtime is charged to.
        """
        charged = charges.until_the_next(charges.earliest_open(rows))
        if not len(charged):
            return self
        first, failed = charged.latest(self.system, self.fail + self.slack), self.down.length > 0
        row = np.where(failed, charged.rows[first], -1) if self.row is None else self.row
        shared = np.flatnonzero(
            failed & ((charged.rows[first] != row) | (charged.end[first] < self.end))
        )
        outages = Stretches(self.system[shared], self.fail[shared], self.end[shared])
        parts, outage, charge = outages.within(charged)
        parts = self._in_service_hours(replace(parts, row=charged.rows[charge]))
        added = self._entries(DOWN, parts, shared[outage])
        return replace(self, row=row, entries=self.entries + added)

    def losing(self, losses: Stretches) -> "LogCycles":
        """With these losses of capacity, as far as they fall in time that counts."""
        parts, _, cycle = losses.within(Stretches(self.system, self.start, self.end))
        parts = self._in_service_hours(parts)
        added = self._entries(LOST, parts, cycle)
        return replace(self, entries=self.entries + added)

    def _entries(self, kind: int, parts: Stretches, cycle: Array) -> Entries:
        begin, end = (self._offset(cycle, times) for times in (parts.start, parts.end))
        share = 1.0 if kind == DOWN or parts.share is None else parts.share
        return Entries.of(kind, cycle, begin, end - begin, share, parts.rows)[
            end - begin > self.slack
        ]

    def _in_service_hours(self, spans: Stretches) -> Stretches:
        reading = self.clock.reading
        return replace(spans, start=reading(spans.start), end=reading(spans.end))

    def _offset(self, cycle: Array, reading: Array) -> Array:
        """How long each cycle had been up or down when the service clock showed this."""
        offset, stops = reading - self.clock.reading(self.start[cycle]), self.stops
        if not len(stops):
            return offset
        # A time within a stop counts as that stop's end.
        latest = stops.latest(cycle, reading)
        left = np.where(latest >= 0, np.maximum(stops.end[latest] - reading, 0), 0)
        return offset + left - stops.sums_until(stops.end - stops.start, cycle, reading)


def _labels_of(
    entries: Entries, by_row: dict[str, Array], data: xr.Dataset
) -> tuple[Array, list[dict[str, Any]]]:
    """For entries whose labels are rows: each one's place in a list of the rows' values.

    It is −1 where the row says just what the entry's cycle does.
    """
    charged = np.flatnonzero(entries.kind != STOP)
    own, other = {}, np.zeros(len(charged), bool)
    for name, cells in by_row.items():
        row, usual = entries.label[charged], data[name].values[entries.cycle[charged]]
        own[name] = values = np.where(row >= 0, cells[row], unknown(cells))
        other |= (values != usual) & (is_known(values) | is_known(usual))
    label = np.full(len(entries), -1)
    if not other.any():
        return label, []
    frame = pd.DataFrame({name: values[other] for name, values in own.items()})
    label[charged[other]] = frame.groupby(list(frame), sort=False, dropna=False).ngroup()
    distinct = frame.drop_duplicates().replace([np.inf, -np.inf], np.nan).astype(object)
    return label, distinct.where(distinct.notna(), None).to_dict("records")
