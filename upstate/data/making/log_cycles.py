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
    """Hold the cycles made from a log, in the log's own unit, before they become a dataset.

    Each has its spells, its system's number, and the times at which it starts, fails and ends.
    """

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
        """Return the cycles as the shared dataset, with their balances but not their entries.

        `names` labels the systems. `scale` turns lengths on the log's axis into the dataset's
        `unit`.
        """
        up = replace(self.up, length=self.up.length * scale)
        down = replace(self.down, length=self.down.length * scale)
        data = assemble(up, down, names[self.system], resolution, unit, notes)
        data["start"] = ("cycle", self.start * scale)
        data[END] = ("cycle", self.end * scale)
        if self.running_share < 1 - 1e-9:
            data["up_stopped"] = ("cycle", (self.fail - self.start - self.up.length) * scale)
            data["down_stopped"] = ("cycle", (self.end - self.fail - self.down.length) * scale)
            data.attrs["running_share"] = self.running_share
        if self.balances:
            account.keep(
                data, **{name: balance.scaled(scale) for name, balance in self.balances.items()}
            )
        return data

    def attach_timeline(self, data: xr.Dataset, by_row: dict[str, Array], scale: float) -> None:
        """Write these cycles' entries into their dataset, in place, as its timeline.

        `by_row` has the cause and the kept values of the log's rows, by name. `scale` turns lengths
        on the log's axis into the dataset's unit.
        """
        label, labels = _labels_of(self.entries, by_row, data)
        offset, length = self.entries.offset * scale, self.entries.length * scale
        labelled = replace(self.entries, offset=offset, length=length, label=label)
        # Downtime needs no entries where it is all charged to rows that say what the first does.
        differs = (labelled.kind == DOWN) & (label >= 0)
        in_mixed_cycle = np.bincount(labelled.cycle, differs)[labelled.cycle] > 0
        entries.attach(data, labelled[in_mixed_cycle | (labelled.kind != DOWN)], labels)

    def with_stops(self) -> "LogCycles":
        """Return the cycles with their entries set to one for each stop of the clock, if any."""
        stops = self.stops
        if not len(stops):
            return self
        cycle, length = stops.system, stops.end - stops.start
        stopped_so_far = stops.running_sums(length)
        offset = stops.end - stopped_so_far - self.clock.reading(self.start[cycle])
        return replace(self, entries=Entries.of(STOP, cycle, offset, length))

    def charged_to(self, rows: Stretches) -> "LogCycles":
        """Return the cycles with each moment down charged to the earliest of the rows then open.

        An outage that is not all charged to its cycle's own row gets an entry for each part. Unless
        the cycles know their rows, each has the first that its downtime is charged to.
        """
        charged = charges.until_the_next(charges.earliest_open(rows))
        if not len(charged):
            return self
        first = charged.latest(self.system, self.fail + self.slack)
        failed = self.down.length > 0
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
        """Return the cycles with entries for these losses of capacity, in the time that counts."""
        parts, _, cycle = losses.within(Stretches(self.system, self.start, self.end))
        parts = self._in_service_hours(parts)
        added = self._entries(LOST, parts, cycle)
        return replace(self, entries=self.entries + added)

    def _entries(self, kind: int, parts: Stretches, cycle: Array) -> Entries:
        """Return stretches on the service clock as entries of a kind, each in its given cycle.

        Their labels are their rows. Those that take no time up or down are left out.
        """
        begin = self._offset(cycle, parts.start)
        length = self._offset(cycle, parts.end) - begin
        share = 1.0 if kind == DOWN or parts.share is None else parts.share
        return Entries.of(kind, cycle, begin, length, share, parts.rows)[length > self.slack]

    def _in_service_hours(self, spans: Stretches) -> Stretches:
        """Return stretches with their times turned into readings of the service clock."""
        reading = self.clock.reading
        return replace(spans, start=reading(spans.start), end=reading(spans.end))

    def _offset(self, cycle: Array, reading: Array) -> Array:
        """Return how long each cycle had been up or down at a reading of the service clock."""
        offset, stops = reading - self.clock.reading(self.start[cycle]), self.stops
        if not len(stops):
            return offset
        # A time within a stop counts as that stop's end.
        latest = stops.latest(cycle, reading)
        left_of_stop = np.where(latest >= 0, np.maximum(stops.end[latest] - reading, 0), 0)
        return offset + left_of_stop - stops.sums_until(stops.end - stops.start, cycle, reading)


def _labels_of(
    entries: Entries, by_row: dict[str, Array], data: xr.Dataset
) -> tuple[Array, list[dict[str, Any]]]:
    """Return a label for each entry, and the list of distinct values that the labels index.

    The entries come labelled by row, and `by_row` has each column's value for every row of the log.
    The new label is −1 where the row says just what the entry's cycle does in `data`.
    """
    charged = np.flatnonzero(entries.kind != STOP)
    columns, differs = {}, np.zeros(len(charged), bool)
    for name, cells in by_row.items():
        row, cycle_values = entries.label[charged], data[name].values[entries.cycle[charged]]
        columns[name] = values = np.where(row >= 0, cells[row], unknown(cells))
        differs |= (values != cycle_values) & (is_known(values) | is_known(cycle_values))
    label = np.full(len(entries), -1)
    if not differs.any():
        return label, []
    frame = pd.DataFrame({name: values[differs] for name, values in columns.items()})
    label[charged[differs]] = frame.groupby(list(frame), sort=False, dropna=False).ngroup()
    distinct = frame.drop_duplicates().replace([np.inf, -np.inf], np.nan).astype(object)
    return label, distinct.where(distinct.notna(), None).to_dict("records")
