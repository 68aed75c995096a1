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

INSTANT_IN_STEPS = 1e-3
"""The share of a record's resolution within which two times are the same moment."""

LEAST_OUTAGES = 3
"""With fewer, a record shows no spread of its own, and a model would repeat its priors."""


@dataclass(frozen=True)
class Spells:
    """Hold the up spells or the down spells of a record, as arrays whose last axis is the cycle.

    `censored` marks those that were stopped early, as by preventive work. `cut` has the bits
    `CUT_START` and `CUT_END`, for those whose start or end lay outside observation.

    A spell that a cycle lacks, such as the repair after the last up time in a window, has length
    zero and is cut at both ends. It then adds no exposure and no likelihood.
    """

    length: Array
    censored: Array
    cut: Array

    @classmethod
    def whole(cls, length: Array) -> "Spells":
        """Return spells of these lengths, none censored or cut. The flags take no memory."""
        shape = length.shape
        return cls(length, np.broadcast_to(False, shape), np.broadcast_to(np.int8(0), shape))

    def __getitem__(self, index: Any) -> "Spells":
        """Return the spells that a NumPy index picks."""
        if self.all_complete:
            return Spells.whole(self.length[index])
        return Spells(self.length[index], self.censored[index], self.cut[index])

    def memoryless(self) -> "Spells":
        """Return the spells as exponential times see them: uncut, and censored if unfinished.

        What is left of such a time is a whole one, so an unseen start does not matter.
        """
        return Spells(self.length, ~self.end_seen, np.zeros_like(self.cut))

    def cut_at_end(self, places: Array) -> "Spells":
        """Return the spells, with those at these indices marked as cut at their end."""
        cut = self.cut.copy()
        cut[places] |= CUT_END
        return replace(self, cut=cut)

    def only(self, kept: Array) -> "Spells":
        """Return the spells with those outside a mask made absent: of no length, and cut twice."""
        cut = np.where(kept, self.cut, CUT_BOTH).astype(np.int8)
        return Spells(self.length * kept, self.censored & kept, cut)

    @cached_property
    def all_complete(self) -> bool:
        """Tell whether no spell is censored or cut."""
        return not any(_unbroadcast(flags).any() for flags in (self.censored, self.cut))

    @property
    def complete(self) -> Array:
        """Return a mask of the spells that are neither censored nor cut."""
        return ~self.censored & (self.cut == 0)

    @property
    def present(self) -> Array:
        """Return a mask of the real spells. An absent one has no length and is cut at both ends."""
        return (self.cut != CUT_BOTH) | (self.length > 0)

    @property
    def under_way(self) -> Array:
        """Return a mask of the spells that were still running when their watch ended."""
        return self.present & (self.cut & CUT_END > 0)

    @property
    def start_seen(self) -> Array:
        """Return a mask of the spells whose start was observed."""
        return self.cut & CUT_START == 0

    @property
    def end_seen(self) -> Array:
        """Return a mask of the spells seen to end by themselves: in a failure, or in a repair."""
        return ~self.censored & (self.cut & CUT_END == 0)


def _unbroadcast(flags: Array) -> Array:
    """Return a view with each broadcast axis cut to length 1, so that it is quick to scan."""
    return flags[tuple(slice(None) if stride else slice(1) for stride in flags.strides)]


class UpStretches(NamedTuple):
    """Hold a record's up times, in order, cut wherever a covariate changes.

    Each stretch has the index of its cycle, its length, and a value of each covariate.
    """

    cycle: Array
    length: Array
    covariates: Mapping[str, Array]

    def select(self, cycles: Any, size: int) -> "UpStretches":
        """Return the stretches of the cycles that an index picks from the record's `size` cycles.

        Their cycles are numbered afresh, from 0.
        """
        chosen = np.arange(size)[cycles]
        first, past_last = np.searchsorted(self.cycle, [chosen, chosen + 1])
        cycle, kept = spread(first, past_last)
        covariates = {name: values[kept] for name, values in self.covariates.items()}
        return UpStretches(cycle, self.length[kept], covariates)


class CycleTimes(NamedTuple):
    """Hold when each cycle begins, when it fails and when it ends, in the record's unit."""

    begin: Array
    fail: Array
    end: Array

    def downtime(self, begin: float, end: float) -> Array:
        """Return how much of each cycle's outage lies between two times."""
        return np.maximum(np.minimum(self.end, end) - np.maximum(self.fail, begin), 0)


@dataclass(frozen=True)
class Cycles:
    """Hold the up and down spells of one or more systems, which are stored end to end.

    A cycle is an up spell and the repair that follows it. The spells have shape (cycle,), or
    (replicate, cycle) in a batch.
    """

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
        """Return the down spells, or raise if the record has failure times alone."""
        return self.require_repairs()

    def require_repairs(self) -> Spells:
        """Return the down spells, or raise a `DataError` if the record has failure times alone."""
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
        """Return the spells by name: "up" and, if the record has repairs, "down"."""
        return {"up": self.up} if self.repairs is None else {"up": self.up, "down": self.repairs}

    @property
    def size(self) -> int:
        """Return the number of cycles in one replicate, over all its systems."""
        return len(self.first)

    @cached_property
    def starts(self) -> Array:
        """Return the index of each system's first cycle."""
        return np.flatnonzero(self.first)

    @property
    def counts(self) -> Array:
        """Return the number of cycles of each system."""
        return np.diff(self.starts, append=self.size)

    @property
    def spans(self) -> Array:
        """Return for how long each system was watched, up or down, with shape (..., system)."""
        cycle_length = sum(spells.length for spells in self.sides.values())
        return np.add.reduceat(cycle_length, self.starts, axis=-1)

    @cached_property
    def times(self) -> CycleTimes:
        """Return when each cycle begins, fails and ends, with any stops of the clock included.

        In a table of durations every system begins at 0.
        """
        cycle_length = sum(spells.length for spells in self.sides.values())
        begin = self.begin
        if begin is None:
            begin = np.cumsum(cycle_length, axis=-1) - cycle_length
            begin = begin - np.repeat(begin[..., self.starts], self.counts, axis=-1)
        fail, end = begin + self.up.length, begin + cycle_length
        if self.stopped is None:
            return CycleTimes(begin, fail, end)
        return CycleTimes(begin, fail + self.stopped[..., 0], end + self.stopped.sum(axis=-1))

    @property
    def lasts(self) -> Array:
        """Return the index of each system's last cycle."""
        return self.starts + self.counts - 1

    @cached_property
    def system(self) -> Array:
        """Return the number of each cycle's system, from 0."""
        return np.cumsum(self.first) - 1

    @property
    def position(self) -> Array:
        """Return each cycle's place within its system, from 0."""
        return np.arange(self.size) - np.repeat(self.starts, self.counts)

    @property
    def all_complete(self) -> bool:
        """Tell whether no spell, up or down, is censored or cut."""
        return all(spells.all_complete for spells in self.sides.values())

    @property
    def any_censored(self) -> bool:
        """Tell whether any spell, up or down, is censored. Cut spells do not count."""
        return any(_unbroadcast(spells.censored).any() for spells in self.sides.values())

    @property
    def present(self) -> Array:
        """Return a mask that is False for the empty cycles that pad replicates to one length."""
        return np.logical_or.reduce([spells.present for spells in self.sides.values()])

    def select(self, rows: Any = slice(None), cycles: Any = slice(None)) -> "Cycles":
        """Return the replicates that the index `rows` picks, and the cycles that `cycles` does.

        A whole number for `rows` drops the axis of replicates.
        """
        first = self.first[cycles].copy()
        first[:1] = True
        up_stretches = None
        if self.up_stretches is not None:
            up_stretches = self.up_stretches.select(cycles, self.size)
        return replace(
            self,
            up=self.up[rows][..., cycles],
            repairs=None if self.repairs is None else self.repairs[rows][..., cycles],
            first=first,
            begin=None if self.begin is None else self.begin[rows][..., cycles],
            stopped=None if self.stopped is None else self.stopped[rows][..., cycles, :],
            covariates={name: values[cycles] for name, values in self.covariates.items()},
            up_stretches=up_stretches,
        )

    def of_system(self, system: int) -> "Cycles":
        """Return the cycles of one system, by its place in the record."""
        begin = self.starts[system]
        return self.select(..., slice(begin, begin + self.counts[system]))

    def systems_as_replicates(self, members: Array, count: int) -> "Cycles":
        """Return a batch in which each of the systems `members` is a replicate of its own.

        Each has `count` cycles. The batch is ordered by the old replicate, and then by system.
        """
        replicates = len(self.up.length)
        rows = np.repeat(np.arange(replicates), len(members))[:, None]
        columns = np.tile(self.starts[members, None] + np.arange(count), (replicates, 1))
        repairs = None if self.repairs is None else self.repairs[rows, columns]
        return Cycles(self.up[rows, columns], repairs, np.arange(count) == 0, self.resolution)

    def unpadded(self) -> Iterator[tuple[Any, "Cycles"]]:
        """Yield (rows, cycles) for each group of replicates of one true length, without padding.

        `rows` indexes the group in the batch. A fleet, or a batch of complete spells, is one group.
        """
        if self.all_complete or len(self.starts) > 1:
            yield slice(None), self
            return
        lengths = self.size - np.argmax(self.present[:, ::-1], axis=-1)
        for length in np.unique(lengths):
            rows = np.flatnonzero(lengths == length)
            yield rows, self.select(rows, slice(length))


def require_cycles(cycles: Cycles, least: int = 2) -> None:
    """Raise a `DataError` if the record has fewer than `least` cycles.

    If `least` is at most 2, one with a cut up time passes: a window makes a record even of no
    outage.
    """
    if cycles.size >= least:
        return
    has_window = cycles.up.cut.any()
    if has_window and least <= 2:
        return
    advice = "Add more." if has_window else "Add more, or read a log with its window."
    raise DataError(
        f"Too few cycles: this needs at least {least}, and the record has {cycles.size}. {advice}"
    )
