"""The shared dataset seen as plain arrays, which is the form that the numerics work on."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from upstate.data.arrays import Array, spread
from upstate.errors import DataError

CUT_START = 1
CUT_END = 2
CUT_BOTH = CUT_START | CUT_END

LEAST_OUTAGES = 3
"""With fewer, a record shows no spread of its own, and a model would repeat its priors."""


@dataclass(frozen=True)
class Spells:
    """The up spells or the down spells of a record. The last axis is the cycle.

    A spell that a cycle lacks, such as the repair after the last up time in a window, has length
    zero and is cut at both ends. It then adds no exposure and no likelihood.
    """

    length: Array
    censored: Array
    cut: Array

    @classmethod
    def whole(cls, length: Array) -> "Spells":
        """Spells that are all complete. The flags take no memory."""
        shape = length.shape
        return cls(length, np.broadcast_to(False, shape), np.broadcast_to(np.int8(0), shape))

    def __getitem__(self, index: Any) -> "Spells":
        if self.all_complete:
            return Spells.whole(self.length[index])
        return Spells(self.length[index], self.censored[index], self.cut[index])

    def memoryless(self) -> "Spells":
        """As exponential times see them: what is left of one is a whole one, or a censored one."""
        return Spells(self.length, ~self.end_seen, np.zeros_like(self.cut))

    def cut_at_end(self, places: Array) -> "Spells":
        """With the spells at these places still running when observation ended."""
        cut = self.cut.copy()
        cut[places] |= CUT_END
        return replace(self, cut=cut)

    def only(self, kept: Array) -> "Spells":
        """With the other spells made absent."""
        cut = np.where(kept, self.cut, CUT_BOTH).astype(np.int8)
        return Spells(self.length * kept, self.censored & kept, cut)

    @cached_property
    def all_complete(self) -> bool:
        return not any(_unbroadcast(flags).any() for flags in (self.censored, self.cut))

    @property
    def complete(self) -> Array:
        return ~self.censored & (self.cut == 0)

    @property
    def present(self) -> Array:
        return (self.cut != CUT_BOTH) | (self.length > 0)

    @property
    def under_way(self) -> Array:
        """True where the spell was still running when its watch ended."""
        return self.present & (self.cut & CUT_END > 0)

    @property
    def start_seen(self) -> Array:
        return self.cut & CUT_START == 0

    @property
    def end_seen(self) -> Array:
        """True where the spell was seen to end by itself: in a failure, or in a repair."""
        return ~self.censored & (self.cut & CUT_END == 0)


def _unbroadcast(flags: Array) -> Array:
    return flags[tuple(slice(None) if stride else slice(1) for stride in flags.strides)]


class UpStretches(NamedTuple):
    """A record's up times, in order, cut wherever a covariate changes."""

    cycle: Array
    length: Array
    covariates: Mapping[str, Array]

    def select(self, cycles: Any, size: int) -> "UpStretches":
        """Those of some of the record's `size` cycles."""
        chosen = np.arange(size)[cycles]
        cycle, own = spread(*np.searchsorted(self.cycle, [chosen, chosen + 1]))
        return UpStretches(cycle, self.length[own], {k: v[own] for k, v in self.covariates.items()})


class CycleTimes(NamedTuple):
    """For each cycle: when it begins, when it fails and when it ends, in the record's unit."""

    begin: Array
    fail: Array
    end: Array

    def downtime(self, begin: float, end: float) -> Array:
        """How much of each cycle's outage lies between two times."""
        return np.maximum(np.minimum(self.end, end) - np.maximum(self.fail, begin), 0)


@dataclass(frozen=True)
class Cycles:
    """Up and down spells with the layout of their systems, which are stored end to end."""

    up: Spells
    repairs: Spells | None
    first: Array
    """Along the cycle axis, True at each system's first cycle."""
    resolution: float
    begin: Array | None = None
    """When each cycle began, if the record has a clock. It has the shape of the spells."""
    covariates: Mapping[str, Array] = field(default_factory=dict, kw_only=True)
    """A value for each cycle, by name."""
    stopped: Array | None = field(default=None, kw_only=True)
    """For how long the clock stood still in each up and each down spell, along a last axis."""
    up_stretches: UpStretches | None = field(default=None, kw_only=True)
    """If covariates change within cycles. A cycle's own are then those at its failure."""
    at_failures: tuple[str, ...] = field(default=(), kw_only=True)
    """The covariates that are known only at failures, and so cannot describe the up times."""

    @property
    def down(self) -> Spells:
        return self.require_repairs()

    def require_repairs(self) -> Spells:
        if self.repairs is None:
            raise DataError(
                "The record holds failure times but no down times, so it says nothing about "
                "availability or repairs. Add the repair times (down=, --down), or use what needs "
                "failures alone: the commands estimate and report or, in Python, mtbf, "
                "geometric_process, check_assumptions and the Geometric model."
            )
        return self.repairs

    @property
    def sides(self) -> dict[str, Spells]:
        """The series that the record has, by name."""
        return {"up": self.up} if self.repairs is None else {"up": self.up, "down": self.repairs}

    @property
    def size(self) -> int:
        return len(self.first)

    @cached_property
    def starts(self) -> Array:
        return np.flatnonzero(self.first)

    @property
    def counts(self) -> Array:
        """The number of cycles of each system."""
        return np.diff(self.starts, append=self.size)

    @property
    def spans(self) -> Array:
        """For how long each system was watched."""
        return np.add.reduceat(sum(s.length for s in self.sides.values()), self.starts, axis=-1)

    @cached_property
    def times(self) -> CycleTimes:
        """Where the cycles lie on the clock. In a table of durations every system begins at 0."""
        whole, begin = sum(spells.length for spells in self.sides.values()), self.begin
        if begin is None:
            begin = np.cumsum(whole, axis=-1) - whole
            begin = begin - np.repeat(begin[..., self.starts], self.counts, axis=-1)
        fail, end = begin + self.up.length, begin + whole
        if self.stopped is None:
            return CycleTimes(begin, fail, end)
        return CycleTimes(begin, fail + self.stopped[..., 0], end + self.stopped.sum(axis=-1))

    @property
    def lasts(self) -> Array:
        """The place of each system's last cycle."""
        return self.starts + self.counts - 1

    @cached_property
    def system(self) -> Array:
        """Each cycle's system, by its place in the record."""
        return np.cumsum(self.first) - 1

    @property
    def position(self) -> Array:
        """Each cycle's place within its system, from 0."""
        return np.arange(self.size) - np.repeat(self.starts, self.counts)

    @property
    def all_complete(self) -> bool:
        return all(spells.all_complete for spells in self.sides.values())

    @property
    def any_censored(self) -> bool:
        return any(_unbroadcast(spells.censored).any() for spells in self.sides.values())

    @property
    def present(self) -> Array:
        """False for the empty cycles that pad fixed-period replicates to one length."""
        return np.logical_or.reduce([spells.present for spells in self.sides.values()])

    def select(self, rows: Any = slice(None), cycles: Any = slice(None)) -> "Cycles":
        """Some replicates and some cycles of a batch."""
        first = self.first[cycles].copy()
        first[:1] = True
        return replace(
            self,
            up=self.up[rows][..., cycles],
            repairs=None if self.repairs is None else self.repairs[rows][..., cycles],
            first=first,
            begin=None if self.begin is None else self.begin[rows][..., cycles],
            stopped=None if self.stopped is None else self.stopped[rows][..., cycles, :],
            covariates={name: values[cycles] for name, values in self.covariates.items()},
            up_stretches=self.up_stretches and self.up_stretches.select(cycles, self.size),
        )

    def of_system(self, system: int) -> "Cycles":
        """The cycles of one system, by its place in the record."""
        begin = self.starts[system]
        return self.select(..., slice(begin, begin + self.counts[system]))

    def systems_as_replicates(self, members: Array, count: int) -> "Cycles":
        """Systems of `count` cycles each as a batch, ordered by replicate and then by system."""
        replicates = len(self.up.length)
        rows = np.repeat(np.arange(replicates), len(members))[:, None]
        columns = np.tile(self.starts[members, None] + np.arange(count), (replicates, 1))
        repairs = None if self.repairs is None else self.repairs[rows, columns]
        return Cycles(self.up[rows, columns], repairs, np.arange(count) == 0, self.resolution)

    def unpadded(self) -> Iterator[tuple[Any, "Cycles"]]:
        """Split a batch into groups of replicates of one true length; yield (rows, group)."""
        if self.all_complete or len(self.starts) > 1:
            yield slice(None), self
            return
        lengths = self.size - np.argmax(self.present[:, ::-1], axis=-1)
        for length in np.unique(lengths):
            rows = np.flatnonzero(lengths == length)
            yield rows, self.select(rows, slice(length))


def require_cycles(cycles: Cycles, least: int = 2) -> None:
    """Refuse a record that is too short. A window makes even a record with no outage a record."""
    if cycles.size < least and (least > 2 or not cycles.up.cut.any()):
        raise DataError(
            f"Too few cycles: this needs at least {least}, and the record has {cycles.size}. "
            + ("Add more." if cycles.up.cut.any() else "Add more, or read a log with its window.")
        )
