"""Pieces of a record's time, and how they are shared out among periods."""

from dataclasses import dataclass, fields

import numpy as np

from upstate.data.arrays import Array, spread


@dataclass(frozen=True)
class Pieces:
    """Hold stretches of a record's time, as arrays with an item for each piece.

    Each lies within one cycle, on the service clock, and that clock ran all through it.
    """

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
        """Return the pieces that a mask, a slice or an array of indices picks."""
        return Pieces(*(getattr(self, field.name)[index] for field in fields(self)))

    def __add__(self, other: "Pieces") -> "Pieces":
        """Return these pieces followed by the others."""
        names = [field.name for field in fields(self)]
        return Pieces(*(np.append(getattr(self, name), getattr(other, name)) for name in names))

    @property
    def amount(self) -> Array:
        """Return each piece's length times its share of the capacity."""
        return self.length * self.share

    def before(self, time: float, slack: float) -> Array:
        """Return how much of each piece's amount lies before a time.

        A time within `slack` of a piece's edge is taken to be on it.
        """
        running = (self.begin < time - slack) & (time + slack < self.end)
        share_passed = (self.end <= time + slack).astype(float)
        np.divide(time - self.begin, self.end - self.begin, out=share_passed, where=running)
        return self.amount * share_passed

    def split(self, edges: Array, slack: float) -> tuple[Array, Array, Array]:
        """Cut the pieces at the edges of periods, and return three arrays on the parts.

        They are the index of each part's piece, the index of its period, and its amount.
        """
        first, last = self._periods(edges, slack)
        piece, period = spread(first, last + 1)
        left = np.where(period == first[piece], self.begin[piece], edges[period])
        right = np.where(period == last[piece], self.end[piece], edges[period + 1])
        extent, is_cut = (self.end - self.begin)[piece], (last > first)[piece]
        share = np.divide(right - left, extent, out=np.ones(len(piece)), where=is_cut)
        return piece, period, share * self.amount[piece]

    def totals(self, edges: Array, slack: float = 0.0) -> Array:
        """Return the total amount of the pieces in each period between consecutive edges.

        A piece is shared among its periods by time, and costs the same however many it spans.
        """
        count = len(edges) - 1
        first, last = self._periods(edges, slack)
        within_one = first == last
        total = np.bincount(first, self.amount * within_one, count).astype(float)
        first, last, long = first[~within_one], last[~within_one], self[~within_one]
        pace = long.amount / (long.end - long.begin)
        total += np.bincount(first, pace * (edges[first + 1] - long.begin), count)
        total += np.bincount(last, pace * (long.end - edges[last]), count)

        def sum_over_spanning(weights: Array) -> Array:
            """Sum, for each period, the weights of the pieces that run right through it."""
            entering = np.bincount(first + 1, weights, count)
            leaving = np.bincount(last, weights, count)
            return np.cumsum(entering - leaving)

        is_spanned = sum_over_spanning(pace > 0) > 0
        return total + np.where(is_spanned, sum_over_spanning(pace), 0) * np.diff(edges)

    def so_far(self, moments: Array) -> Array:
        """Return the total amount of the pieces before each of these moments, given in order."""
        first, last = self.begin.min(initial=moments[0]), self.end.max(initial=moments[-1])
        return np.cumsum(self.totals(np.r_[first, moments, last]))[:-1]

    def _periods(self, edges: Array, slack: float) -> tuple[Array, Array]:
        """Return the indices of the first and the last period that each piece reaches into."""
        first = period_of(self.begin, edges, slack)
        return first, np.maximum(np.searchsorted(edges[1:-1], self.end - slack), first)


def period_of(times: Array, edges: Array, slack: float) -> Array:
    """Return the index of the period between consecutive edges in which each time lies.

    A time on an edge, or within `slack` before it, lies in the later period. The first and the last
    period have no bound.
    """
    return np.searchsorted(edges[1:-1], times + slack, "right")
