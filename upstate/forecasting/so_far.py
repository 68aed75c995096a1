"""The part of a named period that is on record."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from upstate.data.calendars import in_words
from upstate.data.cycles import Array
from upstate.data.dataset import as_record
from upstate.data.named_periods import Named
from upstate.data.pieces import Pieces
from upstate.data.timeline import Timeline, service_clock
from upstate.errors import DataError
from upstate.estimators import censoring
from upstate.estimators.equivalent import weights


@dataclass(frozen=True)
class SoFar:
    """Of the whole fleet, or of the system that is `chosen` by its place."""

    data: xr.Dataset
    timeline: Timeline
    chosen: int | None
    first: float
    last: float
    """These two are on the service clock. They are equal if the period has not begun."""
    is_over: bool = False

    @classmethod
    def of(cls, data: xr.Dataset, named: Named | None) -> "SoFar":
        timeline = Timeline.of(data, as_record(data), for_dates=named is not None)
        if named is None:
            return cls(data, timeline, None, 0.0, 0.0)
        ends = np.array([timeline.calendar.begin.min(), timeline.calendar.end.max()])
        times = np.array([*ends, named.start, named.end])
        begin, now, start, end = service_clock(data, times.min(), times.max()).reading(times)
        slack = 1000 * timeline.slack
        if start < begin - slack:
            raise DataError(
                f"{named.name} began before the record, which starts at {in_words(data, ends)[0]}, "
                "so its downtime is not known. Name a later period or, if the system was watched "
                "then, read the log with window= (--window)."
            )
        first, last = timeline.clock.reading(np.minimum(times[2:], ends[1]))
        return cls(data, timeline, None, float(first), float(last), bool(end <= now + slack))

    def by_system(self, pieces: Pieces) -> Array:
        record, slack = self.timeline.record, self.timeline.slack
        within = pieces.before(self.last, slack) - pieces.before(self.first, slack)
        return np.bincount(record.system[pieces.cycle], within, len(record.starts))

    def _own(self, pieces: Pieces) -> Pieces:
        if self.chosen is None:
            return pieces
        return pieces[self.timeline.record.system[pieces.cycle] == self.chosen]

    @property
    def downtime(self) -> float:
        return float(self.by_system(self._own(self.timeline.down)).sum())

    @property
    def observed(self) -> float:
        return float(self.by_system(self._own(self.timeline.watched)).sum())

    @property
    def lost(self) -> float:
        """The capacity lost, as time fully down."""
        record, lost = self.timeline.record, self._own(self.timeline.lost)
        weight = weights(self.data, record)[record.starts]
        return float(
            self.by_system(lost) @ (weight / weight.mean() if self.chosen is None else weight > 0)
        )

    @property
    def outages(self) -> int:
        record, began = self.timeline.record, self.timeline.cycles.fail + self.timeline.slack
        own = censoring.as_run(record).down.present & (self.first <= began) & (began < self.last)
        return int(np.sum(own if self.chosen is None else own & (record.system == self.chosen)))

    def when_spent(self, budget: float) -> float:
        """The time on the record's clock at which so much downtime had been had."""
        down = self._own(self.timeline.down)
        moments = np.unique(np.clip([*down.begin, *down.end, self.first], self.first, self.last))
        spent = down.so_far(moments) - down.so_far(moments)[0]
        k = max(int(np.searchsorted(spent, budget)), 1)
        reading = np.interp(budget, spent[k - 1 : k + 1], moments[k - 1 : k + 1])
        return float(self.timeline.clock.time(np.array([reading]), closing=True)[0])
