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
    """Holds what one record brings to a contrast: its totals, and the errors of three logs.

    The logs are of time down over time up, outages over time up, and time down over outages. `up`,
    `down` and `outages` are totals. The last axis of each array is the replicate.
    """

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
        """Return the logs of down over up, outages over up, and down over outages, in rows."""
        return np.log([self.down / self.up, self.outages / self.up, self.down / self.outages])

    @property
    def unavailability(self) -> Array:
        """Return the share of the time spent down."""
        return self.down / (self.up + self.down)

    def scaled(self, factor: float) -> "Side":
        """Return the side with its times multiplied by `factor`, as for another unit."""
        return replace(self, up=self.up * factor, down=self.down * factor)

    def repeated(self, rows: int) -> "Side":
        """Return the side with a single record repeated to make `rows` replicates."""
        times = rows // len(self.up)
        return replace(self, **{name: getattr(self, name).repeat(times, -1) for name in _BY_ROW})


_BY_ROW = [field.name for field in fields(Side) if field.name != "systems"]


def summarise(record: Record, name: str) -> Side:
    """Reduce a record to one side of a contrast. `name` is what error messages call it."""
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
        replicate = Record.of(record.data.isel(replicate=row)) if len(rows) > 1 else record
        if shares_a_clock(replicate.cycles):
            side.serial[:, row], side.serial_freedom[row] = _over_time(replicate)
    return side


def _influence(up: Array, down: Array, outages: Array) -> Array:
    """Return each cycle's influence on the three logs, stacked on a first axis."""
    up, down, outages = (np.nan_to_num(a / a.sum(-1, keepdims=True)) for a in (up, down, outages))
    return np.stack([down - up, outages - up, down - outages])


def _of_cycles(cycles: Cycles, names: Array) -> Side:
    """Reduce a batch of records of one length to a side. `names` are its systems'."""
    failed = censoring.as_run(cycles).down.present
    up, down, rows = cycles.up.length, cycles.down.length, len(failed)
    influence = np.stack([censoring.across_pauses(i, cycles) for i in _influence(up, down, failed)])
    serial, freedom = variance.cosine(influence) if cycles.size > 1 else (np.zeros((3, rows)), 1)
    totals, totals_freedom = np.zeros((3, rows, 0)), np.ones(rows)
    if len(names) > 2:
        totals, totals_freedom = variance.between_systems(influence, cycles)
    return Side(
        up=up.sum(axis=-1),
        down=down.sum(axis=-1),
        outages=failed.sum(axis=-1),
        longest=down.max(axis=-1) / down.sum(axis=-1),
        squares=variance.independent(influence),
        cubes=np.sum(influence**2 * influence, axis=-1),
        serial=serial,
        serial_freedom=np.full(rows, float(freedom)),
        totals=np.moveaxis(totals, -1, 0),
        totals_freedom=totals_freedom,
        systems=names,
    )


def _over_time(record: Record) -> tuple[Array, float]:
    """Return the three logs' variances, and their degrees of freedom, for a fleet in time.

    The fleet is taken as one series, in which a bad day for many systems is one bad day.
    """
    timeline, cycles = record.timeline, record.cycles
    failed = censoring.as_run(cycles).down.present
    bins, times = min(int(failed.sum()), _MOST_BINS), timeline.on_clock
    edges = np.linspace(times.begin.min(), times.end.max(), bins + 1)
    place = period_of(times.fail, edges, timeline.slack)
    up = timeline.up.totals(edges, timeline.slack)
    down, outages = (np.bincount(place, weights, bins) for weights in (cycles.down.length, failed))
    return variance.cosine(_influence(up, down, outages))
