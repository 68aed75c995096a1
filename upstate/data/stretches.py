"""Intervals of time on numbered systems, and their order."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from upstate.data.arrays import Array, spread


@dataclass(frozen=True)
class Stretches:
    """Intervals of time on numbered systems. An unknown start is -inf, an open end is inf."""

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
        if index.dtype == bool and index.all():
            return self
        row, share = (None if x is None else x[index] for x in (self.row, self.share))
        return Stretches(self.system[index], self.start[index], self.end[index], row, share)

    def __add__(self, other: "Stretches") -> "Stretches":
        if not len(other):
            return self

        def joined(name: str, lacking: float) -> Array | None:
            parts = [(len(part), getattr(part, name)) for part in (self, other)]
            if all(values is None for _, values in parts):
                return None
            return np.concatenate([np.full(n, lacking) if v is None else v for n, v in parts])

        return Stretches(
            np.concatenate([self.system, other.system]),
            np.concatenate([self.start, other.start]),
            np.concatenate([self.end, other.end]),
            joined("row", -1),
            joined("share", 1.0),
        )

    def __and__(self, other: "Stretches") -> "Stretches":
        """The time that lies in both."""
        fewer, more = sorted((self.merged(0), other.merged(0)), key=len)
        both = fewer.within(more)[0]
        return Stretches(both.system, both.start, both.end)

    def __sub__(self, other: "Stretches") -> "Stretches":
        """The parts of these that lie in none of the others."""
        if not (len(self) and len(other)):
            return self
        return self.within(uncovered(other.merged(0), self.system.max() + 1).in_order())[0]

    def between(self, start: float, end: float) -> "Stretches":
        """The parts of these that lie between two times."""
        parts = replace(self, start=self.start.clip(start, end), end=self.end.clip(start, end))
        return parts[parts.end > parts.start]

    def scaled(self, factor: float, shift: float = 0.0) -> "Stretches":
        """The same stretches on an axis with another unit and origin."""
        return replace(self, start=self.start * factor + shift, end=self.end * factor + shift)

    def within(self, other: "Stretches") -> tuple["Stretches", Array, Array]:
        """The parts of these that lie in others, which are in order and do not overlap.

        With them come each part's place among these, and among the others.
        """
        starts, ends = (sort_keys(self.system, times) for times in (self.start, self.end))
        low = np.searchsorted(sort_keys(other.system, other.end), starts, "right")
        i, j = spread(low, np.searchsorted(sort_keys(other.system, other.start), ends))
        start, end = (
            np.maximum(self.start[i], other.start[j]),
            np.minimum(self.end[i], other.end[j]),
        )
        return replace(self[i], start=start, end=end), i, j

    def latest(self, system: Array, time: Array) -> Array:
        """The place of the system's last stretch to have begun by each time, or −1.

        These must be in order.
        """
        begun = np.searchsorted(
            sort_keys(self.system, self.start), sort_keys(system, time), "right"
        )
        return np.where(np.append(-1, self.system)[begun] == system, begun - 1, -1)

    def sums_until(self, values: Array, system: Array, time: Array) -> Array:
        """The sum of the values of the system's stretches that have begun by each time."""
        return np.append(self.running_sums(values), 0)[self.latest(system, time)]

    def running_sums(self, values: Array) -> Array:
        """For each stretch, the sum of its value and those of its system's earlier ones."""
        return np.asarray(pd.Series(values).groupby(self.system).cumsum())

    def in_order(self) -> "Stretches":
        """By system, then by start. Ties keep their order."""
        step = np.diff(self.system)
        if np.all((step > 0) | ((step == 0) & (self.start[1:] >= self.start[:-1]))):
            return self
        return self[time_order(self.system, self.start)]

    @property
    def rows(self) -> Array:
        """`row`, which is −1 where it is not known."""
        return np.full(len(self), -1) if self.row is None else self.row

    @property
    def total(self) -> float:
        return float(np.sum(self.end - self.start))

    @classmethod
    def on_all(cls, systems: int, start: float, end: float) -> "Stretches":
        return cls(np.arange(systems), np.full(systems, float(start)), np.full(systems, float(end)))

    def merged(self, gap: float) -> "Stretches":
        """Sorted, with those that overlap or lie within `gap` of each other made one."""
        if not len(self):
            return self
        rows = self.in_order()
        new = run_starts(rows.system)
        if np.all(new[1:] | (rows.start[1:] > rows.end[:-1] + gap)):
            return rows
        reach = pd.Series(rows.end).groupby(rows.system).cummax().to_numpy()
        new[1:] |= rows.start[1:] > reach[:-1] + gap
        return replace(rows[new], end=reach[np.roll(new, -1)])


def sort_keys(system: Array, time: Array) -> Array:
    """Keys that order by system, then time: complex numbers sort by their real part first."""
    keys = np.empty(time.shape, complex)
    keys.real, keys.imag = system, time
    return keys


def time_order(system: Array, time: Array) -> Array:
    """The stable order by system, then time."""
    # NumPy sorts 16-bit keys by radix, in linear time.
    keys = system.astype(np.uint16) if system.max(initial=0) < 2**16 else system
    order = np.argsort(keys, kind="stable")
    grouped = time[order]
    if np.all((grouped[1:] >= grouped[:-1]) | run_starts(keys[order])[1:]):
        return order
    order = np.argsort(time, kind="stable")
    return order[np.argsort(keys[order], kind="stable")]


def run_starts(*keys: Array) -> Array:
    """True where any key differs from the one before."""
    new = np.ones(len(keys[0]), bool)
    new[1:] = np.logical_or.reduce([key[1:] != key[:-1] for key in keys])
    return new


def both(one: Stretches | None, other: Stretches | None) -> Stretches | None:
    """Two limits together, of which either may be lacking."""
    return other if one is None else one if other is None else one & other


def uncovered(spans: Stretches, systems: int) -> Stretches:
    """All the time that these merged stretches do not cover."""
    first = run_starts(spans.system)
    last = spans[np.roll(first, -1)]
    never = Stretches.on_all(systems, -np.inf, np.inf)
    holes = (
        Stretches(spans.system, np.where(first, -np.inf, np.roll(spans.end, 1)), spans.start)
        + Stretches(last.system, last.end, np.full(len(last), np.inf))
        + never[~np.isin(never.system, spans.system)]
    )
    return holes[holes.end > holes.start]
