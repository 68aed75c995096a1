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
    """Hold the part of a period that is on record, for the fleet or for one `chosen` system.

    `chosen` is the system's index, or None for all. `is_over` says that none of the period is left.
    """

    record: Record
    chosen: int | None
    first: float
    last: float
    """These two are on the service clock. They are equal if the period has not begun."""
    is_over: bool = False

    @classmethod
    def of(cls, record: Record, named: Named | None) -> "SoFar":
        """Return the part of a `named` period that is on record. With None, that part is empty.

        Raise if the period began before the record did.
        """
        if named is None:
            return cls(record, None, 0.0, 0.0)
        record.require_exact_dates()
        calendar, timeline = record.calendar, record.timeline
        begin, now = record.cycles.times.begin.min(), calendar.now
        always = Stretches.on_all(len(calendar.names), -np.inf, np.inf)

        def has_counted_time(start: float, end: float) -> bool:
            """Tell whether any time between these two counts, beyond rounding."""
            if start >= end:
                return False
            spans = calendar.counted(always, start, end)
            return bool(np.any(spans.end - spans.start > timeline.wide_slack))

        if has_counted_time(named.start, begin):
            raise DataError(
                f"{named.name} began before the record, which starts at "
                f"{record.dates.in_words(np.array([begin, now]))[0]}, so its downtime is not "
                "known. Name a later period or, if the system was watched then, read the log with "
                "window= (--window)."
            )
        first, last = timeline.clock.reading(np.minimum([named.start, named.end], now))
        return cls(record, None, float(first), float(last), not has_counted_time(now, named.end))

    @property
    def timeline(self) -> Timeline:
        """Return the record's timeline."""
        return self.record.timeline

    def by_system(self, pieces: Pieces) -> Array:
        """Return each system's total amount of the `pieces` in the period so far."""
        return self.timeline.total(pieces, self.first, self.last)

    def _of_chosen(self, pieces: Pieces) -> Pieces:
        """Return the pieces of the chosen system, or all of them if none is chosen."""
        if self.chosen is None:
            return pieces
        return pieces[self.record.cycles.system[pieces.cycle] == self.chosen]

    @property
    def downtime(self) -> float:
        """Return the downtime in the period so far, of the chosen system or else of all."""
        return float(self.by_system(self._of_chosen(self.timeline.down)).sum())

    def downtime_by(self, group: Array, groups: int) -> Array:
        """Return each group's downtime so far, given the group of each piece of time down."""
        down, slack = self.timeline.down, self.timeline.slack
        within = down.before(self.last, slack) - down.before(self.first, slack)
        if self.chosen is not None:
            within *= self.record.cycles.system[down.cycle] == self.chosen
        return np.bincount(group, within, groups)

    @property
    def observed(self) -> float:
        """Return the time watched in the period so far, of the chosen system or else of all."""
        return float(self.by_system(self._of_chosen(self.timeline.watched)).sum())

    def between(self, moments: Array) -> tuple[Array, Array]:
        """Return the downtime and the time watched so far, between each moment and the next."""
        edges = np.clip(self.timeline.clock.reading(moments), self.first, self.last)
        down, watched = self._of_chosen(self.timeline.down), self._of_chosen(self.timeline.watched)
        return np.diff(down.so_far(edges)), np.diff(watched.so_far(edges))

    def capacity_time(self, pieces: Pieces) -> float:
        """Return the amount of the pieces in the period so far, each times its capacity."""
        chosen = self._of_chosen(pieces)
        weighed = replace(chosen, share=chosen.share * self.timeline.capacity(chosen))
        return float(self.by_system(weighed).sum())

    @property
    def outages(self) -> int:
        """Return how many outages began in the period so far, on the chosen system or else all."""
        cycles, began = self.record.cycles, self.timeline.on_clock.fail + self.timeline.slack
        counted = (
            censoring.as_run(cycles).down.present & (self.first <= began) & (began < self.last)
        )
        if self.chosen is not None:
            counted &= cycles.system == self.chosen
        return int(np.sum(counted))

    def when_spent(self, budget: float) -> float:
        """Return the time on the record's clock at which the period's downtime reached `budget`."""
        down = self._of_chosen(self.timeline.down)
        moments = np.unique(np.clip([*down.begin, *down.end, self.first], self.first, self.last))
        spent = down.so_far(moments) - down.so_far(moments)[0]
        k = max(int(np.searchsorted(spent, budget)), 1)
        reading = np.interp(budget, spent[k - 1 : k + 1], moments[k - 1 : k + 1])
        return float(self.timeline.clock.time(np.array([reading]), closing=True)[0])
