"""What a roster says over time: values that change, and who is in service after the record ends.

The record keeps it as JSON, by system's name and by time on its clock, so that it holds for any
selection of the cycles. `docs/format.md` describes the text.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from upstate.data.cycle_times import CycleTimes, shares_a_clock
from upstate.data.cycles import CUT_END, Array, Cycles, UpStretches
from upstate.data.dataset import system_labels
from upstate.data.phrases import series
from upstate.data.pieces import Pieces
from upstate.data.stretches import Stretches, run_starts, uncovered
from upstate.data.timeline import Timeline
from upstate.data.units import SECONDS
from upstate.errors import RecordWarning, warn

SCHEDULE = "roster"
AT_FAILURES = "covariates_at_failures"


@dataclass(frozen=True)
class Schedule:
    names: Array
    """Of the record's systems in order, and then of any that are still to come."""
    periods: Stretches
    """In service, in order. Each has its `row` of the values."""
    values: dict[str, Array]
    """Of the kept columns that change over time."""
    until: float
    """When the record ended, as it was read."""

    def attach(self, data: xr.Dataset) -> None:
        periods = self.periods
        text = {
            "system": self.names[periods.system].astype(str).tolist(),
            "start": _listed(periods.start),
            "end": _listed(periods.end),
            "values": {name: _listed(own[periods.rows]) for name, own in self.values.items()},
            "until": self.until,
            "systems": len(pd.unique(data["system"].values)),
        }
        data.attrs[SCHEDULE] = json.dumps(text, ensure_ascii=False, allow_nan=False)

    @classmethod
    def of(cls, data: xr.Dataset, record: Cycles) -> "Schedule | None":
        if SCHEDULE not in data.attrs or record.begin is None:
            return None
        text, known = json.loads(data.attrs[SCHEDULE]), system_labels(data, record).astype(str)
        # Systems that are still to come join the whole fleet, and not a selection from it.
        more = text["system"] if len(known) == text["systems"] else []
        names = pd.unique(np.array([*known, *more], object))
        start, end = (
            np.nan_to_num(np.array(text[k], float), nan=edge)
            for k, edge in (("start", -np.inf), ("end", np.inf))
        )
        system = pd.Index(names).get_indexer(text["system"])
        periods = Stretches(system, start, end, np.arange(len(start)))[system >= 0].in_order()
        schedule, values = cls(names, periods, {}, text["until"]), {}
        row = schedule.row_at_failures(record) if text["values"] else None
        for name in record.covariates.keys() & text["values"].keys():
            own, column = record.covariates[name], text["values"][name]
            numeric = not any(isinstance(value, str) for value in column)
            # Last is the value of a system that has no row.
            listed = np.array([*column, None if numeric else ""], float if numeric else object)
            if np.all((listed[row] == own.astype(object)) | (pd.isna(listed[row]) & pd.isna(own))):
                values[name] = listed
            else:
                warn(
                    RecordWarning(
                        f"{name!r} no longer matches the roster that it was read from, so each "
                        "cycle's value was taken to hold throughout that cycle."
                    )
                )
        return replace(schedule, values=dict(sorted(values.items())))

    @property
    def in_force(self) -> Stretches:
        """Each row's values hold until the next row's, and the first one's before it too."""
        periods = self.periods
        first = run_starts(periods.system)
        end = np.where(np.roll(first, -1), np.inf, np.roll(periods.start, -1))
        return replace(periods, start=np.where(first, -np.inf, periods.start), end=end)

    def known_at(self, time: float, record: Cycles) -> "Schedule":
        """For a record that ends then. Only one that ends as it did when read has plans."""
        if abs(time - self.until) <= record.resolution:
            return self
        systems, periods = len(record.starts), self.periods
        periods = periods[(periods.system < systems) & (periods.start <= time)]
        periods = replace(periods, end=np.where(periods.end >= time, np.inf, periods.end))
        return replace(self, names=self.names[:systems], periods=periods)

    def row_at_failures(self, record: Cycles) -> Array:
        """The row in force as each cycle's outage began, or else as its up time ended."""
        times, rows = CycleTimes.of(record), self.in_force
        slack = 1e-3 * record.resolution * np.where(record.down.present, 1, -1)
        return np.append(rows.rows, -1)[rows.latest(record.system, times.fail + slack)]

    def on_clock(self, timeline: Timeline) -> Stretches:
        """The rows in force over the record, on its service clock. A system with none has −1."""
        rows = self.in_force
        times = timeline.calendar.begin.min(), timeline.calendar.end.max()
        start, end = (timeline.clock.reading(t.clip(*times)) for t in (rows.start, rows.end))
        unlisted = uncovered(rows, len(self.names))
        return (replace(rows, start=start, end=end)[end > start] + unlisted).in_order()

    def cut(self, timeline: Timeline, pieces: Pieces) -> tuple[Pieces, Array, Array]:
        """The pieces, cut where values change; the piece that each part is of; and its row."""
        rows = self.on_clock(timeline)
        spans = Stretches(timeline.record.system[pieces.cycle], pieces.begin, pieces.end)
        parts, piece, row = spans.within(rows)
        real = parts.end - parts.start > 1000 * timeline.slack
        parts, piece, row = parts[real], piece[real], row[real]
        own = pieces[piece]
        offset, length = own.offset + parts.start - own.begin, parts.end - parts.start
        own = replace(own, offset=offset, begin=parts.start, end=parts.end, length=length)
        return own, piece, rows.rows[row]


def _listed(values: Array) -> list[object]:
    if values.dtype.kind == "f":
        values = np.where(np.isfinite(values), values.astype(object), None)  # type: ignore[call-overload]
    return list(values.tolist())


def with_changing_values(data: xr.Dataset, record: Cycles) -> Cycles:
    """The record, with what it knows of its covariates between one failure and the next."""
    if not record.covariates:
        return record
    record = replace(record, at_failures=known_at_failures(data, record))
    if (schedule := Schedule.of(data, record)) is None or not schedule.values:
        return record
    timeline = Timeline.of(data, record, for_dates=False)
    up, _, row = schedule.cut(timeline, timeline.up)
    values = {name: own[up.cycle] for name, own in record.covariates.items()}
    values |= {name: own[row] for name, own in schedule.values.items()}
    return replace(record, up_stretches=UpStretches(up.cycle, up.length, values))


def known_at_failures(data: xr.Dataset, record: Cycles) -> tuple[str, ...]:
    """The covariates that a log gave only as each outage began, and that change between them."""
    if data.attrs.get("format_version", 1) == 1 and record.begin is not None:
        return tuple(k for k, own in record.covariates.items() if changes(own, record.system))
    return tuple(k for k in data.attrs.get(AT_FAILURES, "").splitlines() if k in record.covariates)


def only_at_failures(names: Sequence[str]) -> str:
    return (
        f"{series([*map(repr, names)])} {'is' if len(names) == 1 else 'are'} known only at "
        "failures, and so cannot describe the time between them. No effect on up times is given. "
        "For one, give the value over time, in a roster with a row for each system and period."
    )


def changes(values: Array, system: Array) -> bool:
    """Whether any system has two different values that are known."""
    known = pd.Series(values).replace("", np.nan)
    return bool(known.groupby(system).nunique().gt(1).any())


def in_service(data: xr.Dataset, record: Cycles) -> Array:
    """For each system, whether it was still being watched when the record ended."""
    if not shares_a_clock(record):
        return np.ones(len(record.starts), bool)
    times, stopped = CycleTimes.of(record), stopped_by_the_end(record)
    early = times.end.max() - times.end[record.starts + record.counts - 1]
    # With no window, each system's record ends with its last outage, however early that was.
    windowed = stopped if record.begin is None else stopped.any()
    return np.asarray(~windowed | (early <= late_poll(data, np.ptp([times.begin, times.end]))))


def stopped_by_the_end(record: Cycles) -> Array:
    """For each system, whether its last spell was still running when its watch ended."""
    cut = record.up.cut
    if record.repairs is not None:
        cut = np.where(record.down.present, record.down.cut, cut)
    return cut[record.starts + record.counts - 1] & CUT_END > 0


def late_poll(data: xr.Dataset, span: float) -> float:
    """How long before the record's end a system's watch may stop, without its having left."""
    unit = SECONDS.get(data.attrs.get("time_unit", ""))
    return 0.002 * span if unit is None else min(0.02 * span, SECONDS["days"] / unit / 2)
