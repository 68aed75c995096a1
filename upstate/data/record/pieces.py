"""Pieces of a record's time, and how they are shared out among periods."""

from dataclasses import dataclass, fields

import numpy as np

from upstate.data.arrays import Array, spread


@dataclass(frozen=True)
class Pieces:
    """Stretches on the service clock, each within one cycle, through which that clock ran."""

    cycle: Array
    offset: Array
    """How far into its cycle each begins, in time up and down."""
    begin: Array
    end: Array
    length: Array
    """The time that counts. It is `end − begin`, unless stops had to be spread over the piece."""
    share: Array
    """Of the capacity."""
    label: Array
    """The place in `Timeline.labels` of its cause and kept values, or −1 for its cycle's."""
    row: Array
    """Its row of the roster's schedule, if any value there changes over time; or else −1."""

    def __len__(self) -> int:
        return len(self.cycle)

    def __getitem__(self, index: Array | slice) -> "Pieces":
        return Pieces(*(getattr(self, field.name)[index] for field in fields(self)))

    def __add__(self, other: "Pieces") -> "Pieces":
        names = [field.name for field in fields(self)]
        return Pieces(*(np.append(getattr(self, k), getattr(other, k)) for k in names))

    @property
    def amount(self) -> Array:
        return self.length * self.share

    def before(self, time: float, slack: float) -> Array:
        """The amount of each that lies before a time."""
        running = (self.begin < time - slack) & (time + slack < self.end)
        over = (self.end <= time + slack).astype(float)
        return self.amount * np.divide(
            time - self.begin, self.end - self.begin, over, where=running
        )

    def split(self, edges: Array, slack: float) -> tuple[Array, Array, Array]:
        """Cut at the edges: for each part, its piece, its period and its amount."""
        first, last = self._periods(edges, slack)
        piece, period = spread(first, last + 1)
        left = np.where(period == first[piece], self.begin[piece], edges[period])
        right = np.where(period == last[piece], self.end[piece], edges[period + 1])
        whole, several = (self.end - self.begin)[piece], (last > first)[piece]
        part = np.divide(right - left, whole, np.ones(len(piece)), where=several)
        return piece, period, part * self.amount[piece]

    def totals(self, edges: Array, slack: float = 0.0) -> Array:
        """The amount in each period. A piece costs the same however many periods it spans."""
        count, (first, last) = len(edges) - 1, self._periods(edges, slack)
        within = first == last
        total = np.bincount(first, self.amount * within, count).astype(float)
        first, last, long = first[~within], last[~within], self[~within]
        pace = long.amount / (long.end - long.begin)
        total += np.bincount(first, pace * (edges[first + 1] - long.begin), count)
        total += np.bincount(last, pace * (long.end - edges[last]), count)
        through, number = (
            np.cumsum(np.bincount(first + 1, weights, count) - np.bincount(last, weights, count))
            for weights in (pace, pace > 0)
        )
        return total + np.where(number > 0, through, 0) * np.diff(edges)

    def so_far(self, moments: Array) -> Array:
        """The amount before each of these moments, which are in order."""
        first, last = self.begin.min(initial=moments[0]), self.end.max(initial=moments[-1])
        return np.cumsum(self.totals(np.r_[first, moments, last]))[:-1]

    def _periods(self, edges: Array, slack: float) -> tuple[Array, Array]:
        """The first and the last period that each reaches into."""
        first = period_of(self.begin, edges, slack)
        return first, np.maximum(np.searchsorted(edges[1:-1], self.end - slack), first)


def period_of(times: Array, edges: Array, slack: float) -> Array:
    """A time on an edge lies in the later period. The first and the last period have no bound."""
    return np.searchsorted(edges[1:-1], times + slack, "right")
