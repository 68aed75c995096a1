"""Cut a record at the moments of looking, and total what each look finds to be new."""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from upstate.data.arrays import Array
from upstate.data.record import Record, export_ends, planned_work
from upstate.data.record.cycle_times import time_since
from upstate.data.record.pieces import Pieces, period_of
from upstate.data.stretches import run_starts
from upstate.data.units import SECONDS
from upstate.errors import DataError
from upstate.forecasting.monitoring import settings

_MONDAY = np.datetime64("1970-01-05", "s")
_MOST_CELLS = 20_000_000  # looks times systems
_MOST_LOOKS = 50_000
_MOST_PHASES = 168  # the hours of a week
_SLACKS = 1000  # times the record's rounding error: a moment so near to an edge lies on it


@dataclass(frozen=True)
class Downtime:
    """A row for each outage and each look that saw some of it. Planned work has none."""

    cycle: Array
    system: Array
    look: Array
    amount: Array
    age: Array
    """For how long the outage had lasted by that look."""


class Silence(NamedTuple):
    """How the time since the last outage stands at each look."""

    too_long: Array
    """Whether the export seems to have stopped."""
    unusual: Array
    """Whether it may have, so that no recovery should be declared."""
    since: Array


class Repairs(NamedTuple):
    """Totals of some outages, by look and system."""

    number: Array
    length: Array
    log_length: Array


@dataclass(frozen=True)
class Looks:
    """A look sees the time between two edges, and is made at the later one."""

    record: Record
    every: float
    edges: Array

    @classmethod
    def of(cls, record: Record, every: float) -> "Looks":
        """The edges are fixed on the calendar, so a longer export only adds looks."""
        dates, slack = record.dates, _SLACKS * record.timeline.slack
        begin = float(record.cycles.times.begin.min())
        end = max(record.calendar.now, export_ends.window_end(record.data))
        number = (end - begin) / every
        if number > _MOST_LOOKS or number * len(record.names) > _MOST_CELLS:
            raise DataError(
                f"That makes {number:,.0f} looks, which is too many. Give every= (--every) a "
                "longer time, or read a shorter window."
            )
        if dates.known:
            wall = _on_the_calendar(
                dates.to_wall(np.array([begin, end])), every * SECONDS[record.unit]
            )
            edges = np.unique(dates.from_wall(pd.DatetimeIndex(wall)))
        else:
            edges = every * np.arange(begin // every, end // every + 2)
        return cls(record, every, edges[(edges >= begin - slack) & (edges <= end + slack)])

    def __len__(self) -> int:
        return max(len(self.edges) - 1, 0)

    @cached_property
    def per_year(self) -> float:
        """The number of looks in a year."""
        return SECONDS["years"] / (self.every * SECONDS[self.record.unit])

    @cached_property
    def phases(self) -> int:
        """After how many looks the same part of the week comes round again."""
        weeks = Fraction(round(self.every * SECONDS[self.record.unit]), round(SECONDS["weeks"]))
        return weeks.denominator if weeks < 1 and weeks.denominator <= _MOST_PHASES else 1

    @cached_property
    def learning(self) -> int:
        """The number of looks that must have passed before one is judged."""
        return max(int(settings.LEARNING_YEARS * self.per_year), settings.LEARNING_LOOKS)

    @property
    def after_the_record(self) -> Array:
        """Whether each look lies wholly after the last row of the export, within its window."""
        return np.asarray(self.edges[:-1] >= self.record.calendar.now - self._slack)

    @cached_property
    def memory(self) -> int:
        """The number of earlier looks among which one is ranked."""
        return max(int(settings.MEMORY_YEARS * self.per_year), settings.MEMORY_LOOKS)

    @cached_property
    def lasting(self) -> int:
        """The number of looks after which an alarm's level has become the usual one."""
        return max(int(settings.USUAL_YEARS * self.per_year), settings.LEARNING_LOOKS)

    @property
    def ends_early(self) -> bool:
        """Whether the export's rows end more than one look before its window does."""
        calendar = self.record.calendar
        missing = export_ends.window_end(self.record.data) - calendar.now
        return bool(missing > self.every and calendar.hours is None)

    @cached_property
    def watched(self) -> Array:
        """The time up or down, by look and system."""
        timeline = self.record.timeline
        piece, period, amount = timeline.watched.split(self._bounds, self._slack)
        system = self.record.cycles.system[timeline.watched.cycle[piece]]
        return self.by_system(period - 1, system, amount)

    @cached_property
    def began(self) -> Array:
        """The look at which each cycle's failure was first seen, or −1 if it has none to count."""
        cycles, (begin, end) = self.record.cycles, self._forced
        times = self.record.timeline.on_clock
        seen = cycles.up.end_seen if cycles.repairs is None else cycles.down.start_seen
        all_planned = (end == begin) & (times.end > times.fail + self._slack)
        return np.where((seen | (begin > times.fail)) & ~all_planned, self._look_at(begin), -1)

    @cached_property
    def ended(self) -> Array:
        """The look at which each cycle's failure was first seen to be over."""
        return self._look_at(self._forced[1])

    @cached_property
    def failures(self) -> Array:
        """The number that began, by look and system."""
        return self.by_system(self.began, self.record.cycles.system, np.ones(len(self.began)))

    @cached_property
    def lengths(self) -> Array:
        """The whole length of each cycle's failure. It is 0 in a record of failures alone."""
        return np.bincount(self.down.cycle, self.down.length, self.record.cycles.size)

    @cached_property
    def down(self) -> Pieces:
        """The time down, but for planned work."""
        timeline, (begin, end) = self.record.timeline, self._forced
        if self.record.cycles.repairs is None:
            return timeline.up[:0]
        down = timeline.down
        if planned_work.FORCED[0] not in self.record.data.coords:
            return down
        begin, end = (
            np.maximum(down.begin, begin[down.cycle]),
            np.minimum(down.end, end[down.cycle]),
        )
        share = np.nan_to_num(self.record.data[planned_work.FORCED[2]].values, nan=1)[down.cycle]
        return replace(down, begin=begin, end=end, length=(end - begin) * share)[
            end > begin + self._slack
        ]

    @cached_property
    def downtime(self) -> Downtime:
        """The failures, as each look saw them."""
        look, piece, amount = self.parts_of_downtime
        periods = len(self._bounds)
        keys, row = np.unique(self.down.cycle[piece] * periods + look + 1, return_inverse=True)
        (cycle, period), amount = np.divmod(keys, periods), np.bincount(row, amount, len(keys))
        age = pd.Series(amount).groupby(cycle).cumsum().to_numpy()
        return Downtime(cycle, self.record.cycles.system[cycle], period - 1, amount, age)

    @cached_property
    def repairs(self) -> Repairs:
        """The outages whose lengths became known.

        Each counts once, when it ends or reaches a cap. Spread over its looks, one long outage
        would pass for a run of bad ones.
        """
        rows, lengths = self.downtime, self.lengths
        early = lengths[(self.ended < self.learning) & (lengths > 0)]
        cap = max(self.every, 2 * np.quantile(early, 0.9) if len(early) else 0)
        known_at = self.ended.copy()
        np.minimum.at(known_at, rows.cycle[rows.age >= cap], rows.look[rows.age >= cap])
        cycle = rows.cycle[run_starts(rows.cycle)]
        look, system = known_at[cycle], self.record.cycles.system[cycle]
        capped = np.minimum(lengths[cycle], cap)
        # In single precision, lengths that differ by rounding error alone are the same.
        logs = np.log((capped / self.every).astype(np.float32), dtype=float)
        return Repairs(*(self.by_system(look, system, x) for x in (capped > 0, capped, logs)))

    @cached_property
    def silence(self) -> Silence:
        """The running time since an outage last began, summed over the systems, at each look."""
        timeline, moments = self.record.timeline, self._bounds[2:-1]
        began = np.sort(timeline.on_clock.fail[self.record.cycles.up.end_seen])
        if len(began) < settings.LEAST_BEFORE_SILENCE or export_ends.is_polled(self.record.data):
            never = np.zeros(len(self), bool)
            return Silence(never, never, np.zeros(len(self)))
        at_outages, at_looks = (
            time_since(timeline.up.begin, times) - time_since(timeline.up.end, times)
            for times in (began, moments)
        )
        before = np.searchsorted(began, moments - self._slack)
        latest = np.maximum(before - 1, 0)
        gaps = np.diff(at_outages, prepend=at_outages[0])
        longest = np.maximum.accumulate(gaps)
        second = np.maximum.accumulate(np.minimum(gaps, np.append(0, longest[:-1])))
        longest = np.minimum(longest, 2 * second)[latest]  # one gap may have been a stop itself
        mean = (at_outages[latest] - at_outages[0]) / np.maximum(latest, 1)
        a_year = before / (np.arange(len(self)) + 1) * self.per_year
        by_chance = mean * np.log(np.maximum(a_year / settings.STOPPED_EXPORTS, 1))
        quiet = np.where(before < settings.LEAST_BEFORE_SILENCE, 0, at_looks - at_outages[latest])
        too_long = quiet > np.maximum(settings.OVER_LONGEST_SILENCE * longest, by_chance)
        unusual = quiet > settings.UNUSUAL_SILENCE * mean
        return Silence(too_long, unusual, timeline.clock.time(began[latest]))

    def by_system(self, look: Array, system: Array, amount: Array) -> Array:
        """Totals by look and system, of what lies between the first edge and the last."""
        systems, seen = len(self.record.names), (look >= 0) & (look < len(self))
        cells = np.bincount(look[seen] * systems + system[seen], amount[seen], len(self) * systems)
        return cells.reshape(len(self), systems)

    @cached_property
    def parts_of_downtime(self) -> tuple[Array, Array, Array]:
        """The look, the piece of the timeline and the length of each part of the downtime."""
        piece, period, amount = self.down.split(self._bounds, self._slack)
        return period - 1, piece, amount

    @cached_property
    def _forced(self) -> tuple[Array, Array]:
        """When each cycle's failure began and ended, on the service clock."""
        begin, end = map(self.record.timeline.clock.reading, planned_work.forced_times(self.record))
        return begin, end

    @property
    def _slack(self) -> float:
        return _SLACKS * self.record.timeline.slack

    @cached_property
    def _bounds(self) -> Array:
        """The edges on the service clock, with a period before them and one after."""
        timeline = self.record.timeline
        inner = timeline.clock.reading(self.edges)
        first = min(timeline.on_clock.begin.min(), inner[0]) - self.every
        return np.r_[first, inner, max(timeline.on_clock.end.max(), inner[-1]) + self.every]

    def _look_at(self, readings: Array) -> Array:
        return period_of(readings, self._bounds, self._slack) - 1


def _on_the_calendar(span: Array, step: float) -> Array:
    """Local times at this step in seconds over a span, from a Monday or a month's first day."""
    months = 12 * step / SECONDS["years"]
    if np.isclose(months, round(months)) and months > 0.5:
        first, last = span.astype("datetime64[M]").astype(int) // round(months)
        return (np.arange(first, last + 2) * round(months)).astype("datetime64[M]").astype("M8[s]")
    first, last = (span - _MONDAY).astype(float) // step
    return _MONDAY + np.rint(np.arange(first, last + 2) * step).astype("timedelta64[s]")
