"""Cut a record at the moments of looking, and total what each look finds to be new."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from upstate.data.arrays import Array
from upstate.data.record import Record, export_ends, planned_work
from upstate.data.record.cycle_times import time_since
from upstate.data.record.pieces import period_of
from upstate.data.stretches import Stretches, run_starts
from upstate.data.units import SECONDS
from upstate.errors import DataError
from upstate.forecasting.monitoring import settings

_MONDAY = np.datetime64("1970-01-05", "s")
_MOST_CELLS = 20_000_000  # looks times systems
_MOST_LOOKS = 50_000
_MOST_PHASES = 168  # the hours of a week


@dataclass(frozen=True)
class Downtime:
    """A row for each outage and each look that saw some of it. Planned work has none."""

    cycle: Array
    system: Array
    look: Array
    amount: Array
    age: Array
    """For how long the outage had lasted by that look."""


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
        dates, slack = record.dates, 1000 * record.timeline.slack
        begin = float(record.cycles.times.begin.min())
        end = max(record.calendar.now, export_ends.window_end(record.data))
        number = (end - begin) / every
        if number > _MOST_LOOKS or number * len(record.names) > _MOST_CELLS:
            raise DataError(
                f"That makes {number:,.0f} looks, which is too many. Give every= (--every) a "
                "longer time, or read a shorter window."
            )
        if dates.known:
            step = every * SECONDS[record.unit]
            first, last = (dates.to_wall(np.array([begin, end])) - _MONDAY).astype(float) // step
            seconds = np.rint(np.arange(first, last + 2) * step).astype("timedelta64[s]")
            edges = np.unique(dates.from_wall(pd.DatetimeIndex(_MONDAY + seconds)))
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
        cycles, fail = self.record.cycles, self.record.timeline.on_clock.fail
        failed = cycles.up.end_seen if cycles.repairs is None else cycles.down.start_seen
        return np.where(failed & self._unplanned, self._look_at(fail), -1)

    @cached_property
    def ended(self) -> Array:
        """The look at which each cycle was first seen to be over."""
        return self._look_at(self.record.timeline.on_clock.end)

    @cached_property
    def failures(self) -> Array:
        """The number that began, by look and system."""
        return self.by_system(self.began, self.record.cycles.system, np.ones(len(self.began)))

    @property
    def lengths(self) -> Array:
        """The whole length of each cycle's outage. It is 0 in a record of failures alone."""
        cycles = self.record.cycles
        return np.zeros(cycles.size) if cycles.repairs is None else cycles.down.length

    @cached_property
    def downtime(self) -> Downtime:
        """The unplanned outages, as each look saw them."""
        cycles = self.record.cycles
        if cycles.repairs is None:
            return Downtime(*(np.zeros(0, kind) for kind in (int, int, int, float, float)))
        down = self.record.timeline.down
        down = down[self._unplanned[down.cycle]]
        piece, period, amount = down.split(self._bounds, self._slack)
        periods = len(self._bounds)
        keys, row = np.unique(down.cycle[piece] * periods + period, return_inverse=True)
        (cycle, period), amount = np.divmod(keys, periods), np.bincount(row, amount, len(keys))
        age = pd.Series(amount).groupby(cycle).cumsum().to_numpy()
        return Downtime(cycle, cycles.system[cycle], period - 1, amount, age)

    @cached_property
    def repairs(self) -> Repairs:
        """The outages whose lengths became known.

        Each counts once, when it ends or reaches a cap. Spread over its looks, one long outage
        would pass for a run of bad ones.
        """
        rows, lengths = self.downtime, self.lengths
        early = lengths[self._unplanned & (self.ended < self.learning) & (lengths > 0)]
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
    def silence(self) -> tuple[Array, Array]:
        """At each look, the time up since an outage last began, and the most that is usual."""
        timeline, cycles = self.record.timeline, self.record.cycles
        began = np.sort(timeline.on_clock.fail[cycles.up.end_seen])
        moments = self._bounds[2:-1]
        if len(began) < settings.LEAST_BEFORE_SILENCE or export_ends.is_polled(self.record.data):
            return np.zeros(len(self)), np.full(len(self), np.inf)
        up = timeline.stretches(timeline.up)
        any_up = Stretches(0 * up.system, up.start, up.end).merged(0)
        at_outages, at_looks = (
            time_since(any_up.start, times) - time_since(any_up.end, times)
            for times in (began, moments)
        )
        before = np.searchsorted(began, moments - self._slack)
        latest = np.maximum(before - 1, 0)
        longest = np.maximum.accumulate(np.diff(at_outages, prepend=at_outages[0]))[latest]
        mean = (at_outages[latest] - at_outages[0]) / np.maximum(latest, 1)
        a_year = before / (np.arange(len(self)) + 1) * self.per_year
        by_chance = mean * np.log(np.maximum(a_year / settings.STOPPED_EXPORTS, 1))
        usual = np.maximum(settings.OVER_LONGEST_SILENCE * longest, by_chance)
        usual[before < settings.LEAST_BEFORE_SILENCE] = np.inf
        return at_looks - at_outages[latest], usual

    def by_system(self, look: Array, system: Array, amount: Array) -> Array:
        """Totals by look and system, of what lies between the first edge and the last."""
        systems, seen = len(self.record.names), (look >= 0) & (look < len(self))
        cells = np.bincount(look[seen] * systems + system[seen], amount[seen], len(self) * systems)
        return cells.reshape(len(self), systems)

    def parts_of_downtime(self) -> tuple[Array, Array, Array]:
        """The look, the piece of the timeline and the length of each part of the downtime."""
        down = self.record.timeline.down
        piece, period, amount = down.split(self._bounds, self._slack)
        unplanned = self._unplanned[down.cycle[piece]]
        return period[unplanned] - 1, piece[unplanned], amount[unplanned]

    @cached_property
    def _unplanned(self) -> Array:
        return ~planned_work.began_in_it(self.record)

    @property
    def _slack(self) -> float:
        return 1000 * self.record.timeline.slack

    @cached_property
    def _bounds(self) -> Array:
        """The edges on the service clock, with a period before them and one after."""
        timeline = self.record.timeline
        inner = timeline.clock.reading(self.edges)
        first = min(timeline.on_clock.begin.min(), inner[0]) - self.every
        return np.r_[first, inner, max(timeline.on_clock.end.max(), inner[-1]) + self.every]

    def _look_at(self, readings: Array) -> Array:
        return period_of(readings, self._bounds, self._slack) - 1
