"""What one record brings to a contrast: three logarithms, and their errors.

The three are the log of time down over time up, of outages over time up, and of time down over
outages. The first is the sum of the others. Arrays have the replicate as their last axis.
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from upstate.data.arrays import Array
from upstate.data.record import Record
from upstate.data.record.cycle_times import shares_a_clock
from upstate.data.record.cycles import Cycles
from upstate.data.record.pieces import period_of
from upstate.errors import DataError
from upstate.estimators.shared import censoring, variance

_MOST_BINS = 512


@dataclass(frozen=True)
class Side:
    up: Array
    down: Array
    outages: Array
    longest: Array
    """The longest outage's share of the time down."""
    squares: Array
    """By measure, the sum of the squared influences: the variance for independent cycles."""
    cubes: Array
    serial: Array
    """The variance that allows for dependence in time."""
    serial_freedom: Array
    totals: Array
    """Each system's influence, on a first axis. Under three systems, that axis is empty."""
    totals_freedom: Array
    systems: Array
    """The systems' names."""

    @property
    def logs(self) -> Array:
        return np.log([self.down / self.up, self.outages / self.up, self.down / self.outages])

    @property
    def unavailability(self) -> Array:
        return self.down / (self.up + self.down)

    def scaled(self, factor: float) -> "Side":
        """In another unit of time."""
        return replace(self, up=self.up * factor, down=self.down * factor)

    def repeated(self, rows: int) -> "Side":
        """A single record as many times over as a batch has replicates."""
        times = rows // len(self.up)
        return replace(self, **{name: getattr(self, name).repeat(times, -1) for name in _BY_ROW})


_BY_ROW = [field.name for field in fields(Side) if field.name != "systems"]


def summarise(record: Record, name: str) -> Side:
    cycles = record.batch
    cycles.require_repairs()
    names = record.names.astype(str)
    rows = np.arange(len(cycles.up.length))
    groups = [(rows[members], _of_cycles(group, names)) for members, group in cycles.unpadded()]
    order = np.argsort(np.concatenate([members for members, _ in groups]))
    arrays = {
        field: np.concatenate([getattr(part, field) for _, part in groups], -1)[..., order]
        for field in _BY_ROW
    }
    side = Side(**arrays, systems=names)
    if not side.up.all():
        raise DataError(f"{name} has no time up, so there is nothing to compare. Lengthen it.")
    if np.any((side.down == 0) & (side.outages > 0)):
        raise DataError(f"{name} has only repairs of length zero. Record them in a finer unit.")
    for row in np.flatnonzero(side.outages > 1) if len(names) > 1 else ():
        one = Record.of(record.data.isel(replicate=row)) if len(rows) > 1 else record
        if shares_a_clock(one.cycles):
            side.serial[:, row], side.serial_freedom[row] = _over_time(one)
    return side


def _influence(up: Array, down: Array, outages: Array) -> Array:
    up, down, outages = (np.nan_to_num(a / a.sum(-1, keepdims=True)) for a in (up, down, outages))
    return np.stack([down - up, outages - up, down - outages])


def _of_cycles(cycles: Cycles, names: Array) -> Side:
    failed = censoring.as_run(cycles).down.present
    up, down, rows = cycles.up.length, cycles.down.length, len(failed)
    influence = np.stack([censoring.across_pauses(i, cycles) for i in _influence(up, down, failed)])
    serial, freedom = variance.cosine(influence) if cycles.size > 1 else (np.zeros((3, rows)), 1)
    totals, totals_freedom = np.zeros((3, rows, 0)), np.ones(rows)
    if len(names) > 2:
        totals, totals_freedom = variance.between_systems(influence, cycles)
    return Side(
        up.sum(axis=-1),
        down.sum(axis=-1),
        failed.sum(axis=-1),
        down.max(axis=-1) / down.sum(axis=-1),
        variance.independent(influence),
        np.sum(influence**2 * influence, axis=-1),
        serial,
        np.full(rows, float(freedom)),
        np.moveaxis(totals, -1, 0),
        totals_freedom,
        names,
    )


def _over_time(record: Record) -> tuple[Array, float]:
    """A fleet as one series in time, in which a bad day for many systems is one bad day."""
    timeline, cycles = record.timeline, record.cycles
    failed = censoring.as_run(cycles).down.present
    bins, times = min(int(failed.sum()), _MOST_BINS), timeline.on_clock
    edges = np.linspace(times.begin.min(), times.end.max(), bins + 1)
    place, up = (
        period_of(times.fail, edges, timeline.slack),
        timeline.up.totals(edges, timeline.slack),
    )
    down, outages = (np.bincount(place, weights, bins) for weights in (cycles.down.length, failed))
    return variance.cosine(_influence(up, down, outages))
