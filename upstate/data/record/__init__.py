"""The record, as every function works on it: made and checked once from the shared dataset."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from upstate.data.arrays import Array
from upstate.data.calendar import Calendar
from upstate.data.calendar.dates import Dates
from upstate.data.calendar.schedule import SCHEDULE
from upstate.data.record import old_records, open_outages, order, terms
from upstate.data.record.columns import AT_FAILURES, changes
from upstate.data.record.cycles import Cycles, UpStretches
from upstate.data.record.entries import TIMELINE
from upstate.data.record.open_outages import OPEN_OUTAGES, OpenOutage
from upstate.data.record.service import Service
from upstate.data.record.timeline import CHANGED, Timeline
from upstate.data.record.variables import check_form, cycles_of
from upstate.errors import DataError, RecordWarning, warn

_MOST_OVERLAP = 0.01  # of the time: edited cycles that overlap by more make nonsense of periods
_MOST_UNPLACED = 0.01  # of the time: fewer stops than this hardly move a period's figures


@dataclass(frozen=True, eq=False)
class Record:
    """Hold a checked dataset with its cycles, calendar and timeline, each made when needed.

    A public function makes one as it begins, with `of` or `on_calendar`, and passes it on.
    """

    data: xr.Dataset
    """The public form, in the order of the cycles here."""
    batch: Cycles
    """The arrays, always of shape (replicate, cycle)."""
    conflict: str = ""
    """Why the cycles lie on no calendar. They are then taken as a table of durations."""
    losses_conflict: str = ""
    """Why their partial outages cannot be added up."""
    doubts: tuple[str, ...] = ()
    """The attributes that no longer match the cycles."""

    @classmethod
    def of(cls, data: "xr.Dataset | Record", by_time: bool = False) -> "Record":
        """Check a dataset and return it as a record. A record is returned as it is.

        A log's cycles are put back in order of time only with `by_time`. What is wrong with the
        order gives a warning, and dates that cannot be trusted are set aside, with the reason in
        `conflict`.
        """
        if isinstance(data, Record):
            return data
        check_form(data)
        labels = [name for name in ("system", "cause", TIMELINE) if name in data.data_vars]
        data = data.set_coords(labels) if labels else data
        checked = terms.check(old_records.upgraded(data))
        data, conflict = checked.data, checked.conflict
        cycles = cycles_of(data)
        ordering = order.check(data, _undated(cycles) if conflict else cycles, by_time)
        for message in ordering.warnings:
            warn(RecordWarning(message))
        if ordering.places is not None:
            data = data.isel(cycle=ordering.places)
            cycles = cycles_of(data)
        conflict = conflict or ordering.conflict
        if conflict:
            cycles = _undated(cycles)
        elif data.attrs.get("format_version", 1) == 1 and cycles.stopped is None:
            cycles = replace(cycles, stopped=old_records.guess_stops(data, cycles))
        return cls(data, cycles, conflict, checked.losses_conflict, checked.doubts)

    @classmethod
    def on_calendar(cls, data: "xr.Dataset | Record") -> "Record":
        """Check a dataset and return its record, for a function that needs the order of time.

        Raise if its cycles lie on no calendar, and warn of what was edited after reading.
        """
        record = cls.of(data, by_time=True)
        if record.conflict:
            raise DataError(record.conflict)
        record.warn_of_edits()
        return record

    def __getstate__(self) -> dict[str, Any]:
        # What was worked out is quicker to work out again than to send to another process.
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def cycles(self) -> Cycles:
        """Return the cycles of a single record, of shape (cycle,), or raise if it has several.

        They have their covariates, and no padding.
        """
        if len(self.batch.up.length) > 1:
            raise DataError(
                f"This takes one record, and the dataset has {len(self.batch.up.length)} "
                "replicates. Pick one with data.isel(replicate=0)."
            )
        batch = replace(self.batch, covariates=self.covariates)
        _, unpadded = next(batch.unpadded())
        return unpadded.select(0)

    @property
    def covariates(self) -> dict[str, Array]:
        """Return the columns that were kept with the cycles, by name, with a value for each."""
        names = str(self.data.attrs.get("covariates", "")).splitlines()
        return {name: self.data[name].values for name in names if name in self.data}

    @cached_property
    def names(self) -> Array:
        """Return the label of each system, in order. With no labels, there is one system, 0."""
        if "system" not in self.data.coords:
            return np.zeros(1, np.int64)
        return np.atleast_1d(self.data.variables["system"].values)[self.batch.starts]

    @property
    def unit(self) -> str:
        """Return the unit of time, or "" if the record does not say."""
        return self.data.attrs.get("time_unit", "")

    @cached_property
    def dates(self) -> Dates:
        """Return the unit, origin and zone that turn the record's times into dates.

        A record whose cycles lie on no calendar has only the unit.
        """
        attrs = {} if self.conflict else self.data.attrs
        return Dates(self.unit, str(attrs.get("origin", "")), str(attrs.get("timezone") or ""))

    @property
    def is_dated(self) -> bool:
        """Tell whether the record is a log whose cycles each began at a known date."""
        return self.dates.known and self.batch.begin is not None

    @property
    def has_losses(self) -> bool:
        """Tell whether the record was read with `lost`, and so can have partial outages."""
        return "down_threshold" in self.data.attrs

    @cached_property
    def service(self) -> Service:
        """Return the record's calendar, with what had to be left out of it from the roster."""
        return Service.of(self.data, self.cycles, self.names, self.dates)

    @property
    def calendar(self) -> Calendar:
        """Return the calendar, which says which time counts for which system."""
        return self.service.calendar

    @cached_property
    def timeline(self) -> Timeline:
        """Return the intervals of time up, time down and lost capacity, on the calendar.

        Raise if the dataset joins records whose losses or capacities cannot be put together.
        """
        if self.losses_conflict:
            raise DataError(self.losses_conflict)
        if self.conflict and "weighed_by" in self.data.attrs and SCHEDULE in self.data.attrs:
            raise DataError(self.conflict)  # the capacities may depend on the dates
        return Timeline.of(self.data, self.cycles, self.calendar, self.has_losses)

    @cached_property
    def at_failures(self) -> tuple[str, ...]:
        """Return the names of the covariates that change, and are known only at failures."""
        cycles, attrs = self.cycles, self.data.attrs
        covariates = cycles.covariates
        if attrs.get("format_version", 1) == 1 and "start" in self.data:
            return tuple(name for name in covariates if changes(covariates[name], cycles.system))
        return tuple(name for name in attrs.get(AT_FAILURES, "").splitlines() if name in covariates)

    def for_models(self) -> Cycles:
        """Return the cycles for a model, with how their covariates change between failures.

        Warn if the roster that gives those changes no longer fits the record.
        """
        if self.cycles.covariates and SCHEDULE in self.data.attrs:
            for message in filter(None, [self.conflict, *self.service.doubts]):
                warn(RecordWarning(message))
        return self._with_changing_values

    @cached_property
    def _with_changing_values(self) -> Cycles:
        """Return the cycles, with up times cut into stretches where the roster changes a value.

        The covariates that are known only at failures are marked too.
        """
        if not self.cycles.covariates:
            return self.cycles
        cycles = replace(self.cycles, at_failures=self.at_failures)
        schedule = self.calendar.schedule if SCHEDULE in self.data.attrs else None
        if schedule is None or not schedule.values:
            return cycles
        up = self.timeline.up
        values = {name: column[up.cycle] for name, column in cycles.covariates.items()}
        values |= {name: column[up.row] for name, column in schedule.values.items()}
        return replace(cycles, up_stretches=UpStretches(up.cycle, up.length, values))

    @cached_property
    def still_open(self) -> list[OpenOutage]:
        """Return the outages that the log leaves open, and that no cycle holds."""
        if OPEN_OUTAGES not in self.data.attrs or self.batch.begin is None:
            return []
        return open_outages.from_text(self.data.attrs[OPEN_OUTAGES], self.cycles, self.names)

    def left_open(self, only: Any = None) -> str:
        """Return a message on the open outages that no cycle holds, or "" if there are none.

        `only` names a system to which it is limited.
        """
        outages = self.still_open
        if only is not None:
            outages = [outage for outage in outages if outage.system in (None, str(only))]
        return open_outages.in_words(outages, self.dates)

    @cached_property
    def edited(self) -> str:
        """Return a message on the cycles whose times were changed after reading, or ""."""
        return order.edited(self.data, self.cycles)

    @property
    def dates_unused(self) -> str:
        """Return a message that says why the dates were not used, or "" if they can be."""
        return f"The dates were not used. {self.conflict}" if self.conflict else ""

    def warn_of_edits(self) -> None:
        """Warn of whatever was changed after reading, and no longer matches the rest."""
        lacking = order.lacking(self.data, self.cycles)
        messages = [self.dates_unused, *self.doubts, self.edited, lacking, *self.service.doubts]
        if self.timeline.set_aside:
            messages.append(f"{CHANGED}. Each outage was charged to the row that began it.")
        for message in filter(None, messages):
            warn(RecordWarning(message))

    def require_exact_dates(self) -> None:
        """Check that the time on each side of a date is known, as a period's figures need.

        Raise if edited cycles overlap much. Warn if the clock often stopped at unknown moments.
        """
        if self.edited:
            times, follows = self.cycles.times, ~self.cycles.first[1:]
            overlap = np.maximum(times.end[:-1] - times.begin[1:], 0)[follows].sum()
            if overlap > _MOST_OVERLAP * np.sum(times.end - times.begin):
                raise DataError(self.edited)
        if (share := self.timeline.unplaced_share) > _MOST_UNPLACED:
            warn(
                RecordWarning(
                    f"The record's clock was stopped for about {share:.0%} of the time, and the "
                    "record does not say when. The stops were spread evenly, so the time observed "
                    "on each side of a date is approximate. Read the log again to make it exact."
                )
            )


RecordLike = xr.Dataset | Record
"""What a public function takes: the user's dataset, or the record that another has made of it."""


def _undated(cycles: Cycles) -> Cycles:
    """Return the cycles without their places on the clock, as a table of durations."""
    return replace(cycles, begin=None, stopped=None)


def find_among(names: Array, system: Any) -> int:
    """Return the index of a system among these names, or raise if it is not one of them."""
    labels = names.astype(str).tolist()
    if str(system) not in labels:
        examples = ", ".join(map(repr, labels[:5])) + (", ..." if len(labels) > 5 else "")
        raise DataError(f"The record has no system {system!r}. It has {examples}.")
    return labels.index(str(system))
