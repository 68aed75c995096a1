"""The part of a named period that is on record."""

from dataclasses import dataclass, replace

import numpy as np

from upstate.data.arrays import Array
from upstate.data.calendar.named_periods import Named
from upstate.data.record import Record
from upstate.data.record.pieces import Pieces
from upstate.data.record.timeline import Timeline
from upstate.data.stretches import Stretches
from upstate.errors import DataError
from upstate.estimators.shared import censoring


@dataclass(frozen=True)
class SoFar:
    """Of the whole fleet, or of the system that is `chosen` by its place."""

    record: Record
    chosen: int | None
    first: float
    last: float
    """These two are on the service clock. They are equal if the period has not begun."""
    is_over: bool = False

    @classmethod
    def of(cls, record: Record, named: Named | None) -> "SoFar":
        if named is None:
            return cls(record, None, 0.0, 0.0)
        record.require_exact_dates()
        calendar, timeline = record.calendar, record.timeline
        begin, now = record.cycles.times.begin.min(), calendar.now
        always = Stretches.on_all(len(calendar.names), -np.inf, np.inf)

        def counts(start: float, end: float) -> bool:
            if start >= end:
                return False
            spans = calendar.counted(always, start, end)
            return bool(np.any(spans.end - spans.start > 1000 * timeline.slack))

        if counts(named.start, begin):
            raise DataError(
                f"{named.name} began before the record, which starts at "
                f"{record.dates.in_words(np.array([begin, now]))[0]}, so its downtime is not "
                "known. Name a later period or, if the system was watched then, read the log with "
                "window= (--window)."
            )
        first, last = timeline.clock.reading(np.minimum([named.start, named.end], now))
        return cls(record, None, float(first), float(last), not counts(now, named.end))

    @property
    def timeline(self) -> Timeline:
        return self.record.timeline

    def by_system(self, pieces: Pieces) -> Array:
        return self.timeline.total(pieces, self.first, self.last)

    def _own(self, pieces: Pieces) -> Pieces:
        if self.chosen is None:
            return pieces
        return pieces[self.record.cycles.system[pieces.cycle] == self.chosen]

    @property
    def downtime(self) -> float:
        return float(self.by_system(self._own(self.timeline.down)).sum())

    def downtime_by(self, group: Array, groups: int) -> Array:
        """The downtime of each group, given the group of each piece of the record's time down."""
        down, slack = self.timeline.down, self.timeline.slack
        within = down.before(self.last, slack) - down.before(self.first, slack)
        if self.chosen is not None:
            within *= self.record.cycles.system[down.cycle] == self.chosen
        return np.bincount(group, within, groups)

    @property
    def observed(self) -> float:
        return float(self.by_system(self._own(self.timeline.watched)).sum())

    def between(self, moments: Array) -> tuple[Array, Array]:
        """The downtime and the time observed so far, between each of these times and the next."""
        edges = np.clip(self.timeline.clock.reading(moments), self.first, self.last)
        down, watched = (
            self._own(pieces) for pieces in (self.timeline.down, self.timeline.watched)
        )
        return np.diff(down.so_far(edges)), np.diff(watched.so_far(edges))

    def capacity_time(self, pieces: Pieces) -> float:
        """The amount of the pieces, each times its system's capacity."""
        own = self._own(pieces)
        weighed = replace(own, share=own.share * self.timeline.capacity(own))
        return float(self.by_system(weighed).sum())

    @property
    def outages(self) -> int:
        cycles, began = self.record.cycles, self.timeline.on_clock.fail + self.timeline.slack
        own = censoring.as_run(cycles).down.present & (self.first <= began) & (began < self.last)
        return int(np.sum(own if self.chosen is None else own & (cycles.system == self.chosen)))

    def when_spent(self, budget: float) -> float:
        """The time on the record's clock at which so much downtime had been had."""
        down = self._own(self.timeline.down)
        moments = np.unique(np.clip([*down.begin, *down.end, self.first], self.first, self.last))
        spent = down.so_far(moments) - down.so_far(moments)[0]
        k = max(int(np.searchsorted(spent, budget)), 1)
        reading = np.interp(budget, spent[k - 1 : k + 1], moments[k - 1 : k + 1])
        return float(self.timeline.clock.time(np.array([reading]), closing=True)[0])
