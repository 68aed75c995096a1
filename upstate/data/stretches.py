"""Intervals of time on numbered systems, and their order."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from upstate.data.arrays import Array, spread

SAME_MOMENT = 1e-9
"""Times that differ by less than this share of their size are taken for the same moment."""


@dataclass(frozen=True)
class Stretches:
    """Hold intervals of time on numbered systems, as arrays with an item for each interval.

    An unknown start is -inf, and an open end is inf.
    """

    system: Array = field(default_factory=lambda: np.zeros(0, np.intp))
    start: Array = field(default_factory=lambda: np.zeros(0))
    end: Array = field(default_factory=lambda: np.zeros(0))
    row: Array | None = None
    """The place in its table of the row that began each, where that is wanted."""
    share: Array | None = None
    """The share of the capacity that each loses, if not all of it."""

    def __len__(self) -> int:
        return len(self.system)

    def __getitem__(self, index: Array) -> "Stretches":
        """Return the stretches that a mask or an array of indices picks."""
        if index.dtype == bool and index.all():
            return self
        row = None if self.row is None else self.row[index]
        share = None if self.share is None else self.share[index]
        return Stretches(self.system[index], self.start[index], self.end[index], row, share)

    def __add__(self, other: "Stretches") -> "Stretches":
        """Return these stretches followed by the others, neither sorted nor merged."""
        if not len(other):
            return self

        def joined(name: str, default: float) -> Array | None:
            """Concatenate an optional column, with a default for the side that lacks it."""
            ours, theirs = getattr(self, name), getattr(other, name)
            if ours is None and theirs is None:
                return None
            if ours is None:
                ours = np.full(len(self), default)
            if theirs is None:
                theirs = np.full(len(other), default)
            return np.concatenate([ours, theirs])

        return Stretches(
            np.concatenate([self.system, other.system]),
            np.concatenate([self.start, other.start]),
            np.concatenate([self.end, other.end]),
            joined("row", -1),
            joined("share", 1.0),
        )

    def __and__(self, other: "Stretches") -> "Stretches":
        """Return the time, system by system, that lies in both sets.

        Rows and shares are dropped.
        """
        fewer, more = sorted((self.merged(0), other.merged(0)), key=len)
        both = fewer.within(more)[0]
        return Stretches(both.system, both.start, both.end)

    def __sub__(self, other: "Stretches") -> "Stretches":
        """Return the parts of these stretches that lie in none of the same system's others."""
        if not (len(self) and len(other)):
            return self
        gaps = uncovered(other.merged(0), self.system.max() + 1).in_order()
        return self.within(gaps)[0]

    def between(self, start: float, end: float) -> "Stretches":
        """Return the parts of these stretches that lie between two times."""
        parts = replace(self, start=self.start.clip(start, end), end=self.end.clip(start, end))
        return parts[parts.end > parts.start]

    def scaled(self, factor: float, shift: float = 0.0) -> "Stretches":
        """Return the stretches with every time multiplied by `factor`, and then shifted."""
        return replace(self, start=self.start * factor + shift, end=self.end * factor + shift)

    def within(self, other: "Stretches") -> tuple["Stretches", Array, Array]:
        """Cut these stretches to the parts that lie in the same system's `other` stretches.

        Return the parts, each part's index among these, and its index among the others. The others
        must be in order, and must not overlap.
        """
        starts = sort_keys(self.system, self.start)
        ends = sort_keys(self.system, self.end)
        first_met = np.searchsorted(sort_keys(other.system, other.end), starts, "right")
        past_last_met = np.searchsorted(sort_keys(other.system, other.start), ends)
        ours, theirs = spread(first_met, past_last_met)
        start = np.maximum(self.start[ours], other.start[theirs])
        end = np.minimum(self.end[ours], other.end[theirs])
        return replace(self[ours], start=start, end=end), ours, theirs

    def latest(self, system: Array, time: Array) -> Array:
        """For each system and time, return the index of its last stretch begun by then, or −1.

        The stretches must be in order.
        """
        begun = np.searchsorted(
            sort_keys(self.system, self.start), sort_keys(system, time), "right"
        )
        return np.where(np.append(-1, self.system)[begun] == system, begun - 1, -1)

    def sums_until(self, values: Array, system: Array, time: Array) -> Array:
        """For each system and time, sum the values of its stretches that have begun by then.

        There is one value for each stretch, and the stretches must be in order.
        """
        return np.append(self.running_sums(values), 0)[self.latest(system, time)]

    def running_sums(self, values: Array) -> Array:
        """Return the cumulative sums of a value for each stretch, begun afresh for each system."""
        return np.asarray(pd.Series(values).groupby(self.system).cumsum())

    def in_order(self) -> "Stretches":
        """Return the stretches sorted by system, then by start. Ties keep their order."""
        step = np.diff(self.system)
        if np.all((step > 0) | ((step == 0) & (self.start[1:] >= self.start[:-1]))):
            return self
        return self[time_order(self.system, self.start)]

    @property
    def rows(self) -> Array:
        """Return each stretch's row of its table, or −1 where that is not known."""
        return np.full(len(self), -1) if self.row is None else self.row

    @property
    def total(self) -> float:
        """Return the sum of the lengths. Time in which stretches overlap counts for each."""
        return float(np.sum(self.end - self.start))

    @classmethod
    def on_all(cls, systems: int, start: float, end: float) -> "Stretches":
        """Return one stretch from `start` to `end` on each of so many systems."""
        return cls(np.arange(systems), np.full(systems, float(start)), np.full(systems, float(end)))

    def merged(self, gap: float) -> "Stretches":
        """Sort the stretches, and join those of a system that overlap or lie within `gap`.

        A joined stretch has the row and the share of its first part.
        """
        if not len(self):
            return self
        ordered = self.in_order()
        opens = run_starts(ordered.system)
        if np.all(opens[1:] | (ordered.start[1:] > ordered.end[:-1] + gap)):
            return ordered
        latest_end = pd.Series(ordered.end).groupby(ordered.system).cummax().to_numpy()
        opens[1:] |= ordered.start[1:] > latest_end[:-1] + gap
        return replace(ordered[opens], end=latest_end[np.roll(opens, -1)])


def sort_keys(system: Array, time: Array) -> Array:
    """Return complex keys that sort by system, then by time.

    The system is the real part, by which complex numbers sort first.
    """
    keys = np.empty(time.shape, complex)
    keys.real, keys.imag = system, time
    return keys


def time_order(system: Array, time: Array) -> Array:
    """Return the indices that sort by system, then by time. Ties keep their order."""
    # NumPy sorts 16-bit keys by radix, in linear time.
    keys = system.astype(np.uint16) if system.max(initial=0) < 2**16 else system
    order = np.argsort(keys, kind="stable")
    grouped = time[order]
    if np.all((grouped[1:] >= grouped[:-1]) | run_starts(keys[order])[1:]):
        return order
    order = np.argsort(time, kind="stable")
    return order[np.argsort(keys[order], kind="stable")]


def run_starts(*keys: Array) -> Array:
    """Return a mask that is True at the first item, and where any key differs from the last."""
    new = np.ones(len(keys[0]), bool)
    new[1:] = np.logical_or.reduce([key[1:] != key[:-1] for key in keys])
    return new


def both(one: Stretches | None, other: Stretches | None) -> Stretches | None:
    """Return the time that lies within both of two limits, where None is no limit."""
    if one is None:
        return other
    if other is None:
        return one
    return one & other


def uncovered(spans: Stretches, systems: int) -> Stretches:
    """Return all the time, on so many systems, that these merged stretches do not cover."""
    first = run_starts(spans.system)
    last = spans[np.roll(first, -1)]
    previous_end = np.where(first, -np.inf, np.roll(spans.end, 1))
    before_each = Stretches(spans.system, previous_end, spans.start)
    after_last = Stretches(last.system, last.end, np.full(len(last), np.inf))
    all_time = Stretches.on_all(systems, -np.inf, np.inf)
    holes = before_each + after_last + all_time[~np.isin(all_time.system, spans.system)]
    return holes[holes.end > holes.start]
