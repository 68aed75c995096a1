"""Intervals of time on numbered systems, and their order."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from upstate.data.cycles import Array


@dataclass(frozen=True)
class Stretches:
    """Intervals of time on numbered systems. An unknown start is -inf, an open end is inf."""

    system: Array = field(default_factory=lambda: np.zeros(0, np.intp))
    start: Array = field(default_factory=lambda: np.zeros(0))
    end: Array = field(default_factory=lambda: np.zeros(0))
    row: Array | None = None
    """The place in its table of the row that began each, where that is wanted."""

    def __len__(self) -> int:
        return len(self.system)

    def __getitem__(self, index: Array) -> "Stretches":
        if index.dtype == bool and index.all():
            return self
        row = None if self.row is None else self.row[index]
        return Stretches(self.system[index], self.start[index], self.end[index], row)

    def __add__(self, other: "Stretches") -> "Stretches":
        if not len(other):
            return self
        rows = [np.full(len(part), -1) if part.row is None else part.row for part in (self, other)]
        return Stretches(
            np.concatenate([self.system, other.system]),
            np.concatenate([self.start, other.start]),
            np.concatenate([self.end, other.end]),
            None if self.row is None and other.row is None else np.concatenate(rows),
        )

    def __and__(self, other: "Stretches") -> "Stretches":
        """The time that lies in both."""
        a, b = self.merged(0), other.merged(0)
        low = np.searchsorted(sort_keys(b.system, b.end), sort_keys(a.system, a.start), "right")
        high = np.searchsorted(sort_keys(b.system, b.start), sort_keys(a.system, a.end))
        met = np.maximum(high - low, 0)
        i = np.repeat(np.arange(len(a)), met)
        j = np.arange(len(i)) + np.repeat(low - np.cumsum(met) + met, met)
        return Stretches(
            a.system[i], np.maximum(a.start[i], b.start[j]), np.minimum(a.end[i], b.end[j])
        )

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
        rows = self[time_order(self.system, self.start)]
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
