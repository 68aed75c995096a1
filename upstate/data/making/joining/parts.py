"""A record's intervals on the axis of a join."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from upstate.data.arrays import Array
from upstate.data.calendar import unmonitored
from upstate.data.calendar.unmonitored import EVERY_SYSTEM
from upstate.data.record import Record
from upstate.data.record.pieces import Pieces
from upstate.data.stretches import Stretches, run_starts


@dataclass(frozen=True, eq=False)
class Part:
    """Hold one record of a join, with how its systems and times map onto those of the join."""

    title: str
    record: Record
    place: Array
    """For each system of its calendar, its place among those of the join."""
    scale: float
    shift: float
    """Its times are multiplied by the scale, and then shifted."""
    decimals: int
    """Times are rounded to so many, so that a moment is the same number in every part."""

    def placed(self, spans: Stretches) -> Stretches:
        """Return stretches of the record's own systems and clock as they lie in the join."""
        spans = spans.scaled(self.scale, self.shift)
        start, end = spans.start.round(self.decimals), spans.end.round(self.decimals)
        return replace(spans, system=self.place[spans.system], start=start, end=end)

    def of_pieces(self, pieces: Pieces) -> Stretches:
        """Return pieces of the timeline as they lie in the join, each with its index as its row."""
        begin, end = self.record.timeline.on_calendar(pieces)
        system, rows = self.record.cycles.system[pieces.cycle], np.arange(len(pieces))
        return self.placed(Stretches(system, begin, end, rows, pieces.share))

    @cached_property
    def cycles(self) -> Stretches:
        """Return a stretch from the beginning of each cycle to its end, as it lies in the join."""
        cycles = self.record.cycles
        return self.placed(Stretches(cycles.system, cycles.times.begin, cycles.times.end))

    @property
    def stops(self) -> Stretches:
        """Return the time within cycles for which excluded work stopped the clock."""
        calendar, begin = self.record.calendar, self.record.cycles.times.begin.min()
        closed = calendar.closed(begin, calendar.now)
        if calendar.hours:
            shared = calendar.hours.closed(calendar.dates, begin, calendar.now)
            every = replace(shared, system=np.full(len(shared), EVERY_SYSTEM))
            closed = unmonitored.of_each(every, len(calendar.names))
        return self.cycles - self.of_pieces(self.record.timeline.watched) - self.placed(closed)

    @cached_property
    def down_pieces(self) -> Pieces:
        """Return the time down, with a piece of no length for each failure with no downtime."""
        cycles, timeline = self.record.cycles, self.record.timeline
        brief = np.flatnonzero(cycles.down.present & (cycles.down.length == 0))
        failed_at = timeline.on_clock.fail[brief]
        return timeline.down + Pieces(
            cycle=brief,
            offset=cycles.up.length[brief],
            begin=failed_at,
            end=failed_at,
            length=np.zeros(len(brief)),
            share=np.ones(len(brief)),
            label=np.full(len(brief), -1),
            row=np.full(len(brief), -1),
        )

    @cached_property
    def down(self) -> Stretches:
        """Return the outages as they lie in the join.

        One with no downtime lasts for less than the times are rounded to.
        """
        spans = self.of_pieces(self.down_pieces)
        instant = 10.0 ** -(self.decimals + 1)
        return replace(spans, end=np.maximum(spans.end, spans.start + instant), share=None)


def together(layers: Iterable[Stretches]) -> Stretches:
    """Return several sets of stretches as one, neither sorted nor merged."""
    return sum(layers, Stretches())


def extents(spans: Stretches) -> Stretches:
    """Return a stretch for each system, from its first start to its last end."""
    spans = spans.merged(0)
    first = run_starts(spans.system)
    return Stretches(spans.system[first], spans.start[first], spans.end[np.roll(first, -1)])
