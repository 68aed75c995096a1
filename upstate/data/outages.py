"""Turn stretches of time (outages, planned work, periods of observation) into cycles."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from upstate.data.cycles import CUT_BOTH, CUT_END, CUT_START, Array, Spells
from upstate.data.phrases import count
from upstate.errors import DataError, RecordWarning, warn

PLANNED_RULES = {
    "down": "counted as downtime",
    "exclude": "left out of the clock, so an up time runs on across it",
    "censor": "left out of the clock, and censors the up time that it interrupts",
}

_UNSEEN, _UP, _DOWN, _PLANNED = range(4)


@dataclass(frozen=True)
class Stretches:
    """Intervals of time on numbered systems. An unknown start is -inf, an open end is inf."""

    system: Array = field(default_factory=lambda: np.zeros(0, np.intp))
    start: Array = field(default_factory=lambda: np.zeros(0))
    end: Array = field(default_factory=lambda: np.zeros(0))

    def __len__(self) -> int:
        return len(self.system)

    def __getitem__(self, index: Any) -> "Stretches":
        return Stretches(self.system[index], self.start[index], self.end[index])

    def __add__(self, other: "Stretches") -> "Stretches":
        return Stretches(
            np.concatenate([self.system, other.system]),
            np.concatenate([self.start, other.start]),
            np.concatenate([self.end, other.end]),
        )

    @classmethod
    def on_all(cls, systems: int, start: float, end: float) -> "Stretches":
        return cls(np.arange(systems), np.full(systems, float(start)), np.full(systems, float(end)))

    def merged(self, gap: float) -> "Stretches":
        """Sorted, with those that overlap or lie within `gap` of each other made one."""
        if not len(self):
            return self
        rows = self[time_order(self.system, self.start)]
        reach = pd.Series(rows.end).groupby(rows.system).cummax().to_numpy()
        new = run_starts(rows.system)
        new[1:] |= rows.start[1:] > reach[:-1] + gap
        return Stretches(rows.system[new], rows.start[new], reach[np.roll(new, -1)])


@dataclass(frozen=True)
class Log:
    """What a file says happened, before any rule is applied."""

    outages: Stretches
    planned: Stretches = field(default_factory=Stretches)
    unmonitored: Stretches = field(default_factory=Stretches)
    observed: Stretches | None = None
    """When each system was watched, if the file itself says so."""


@dataclass(frozen=True)
class Timeline:
    """Cycles made from a log, with the time at which each began."""

    up: Spells
    down: Spells
    system: Array
    start: Array


def time_order(system: Array, time: Array) -> Array:
    """The stable order by system, then time."""
    order = np.argsort(time, kind="stable")
    # NumPy sorts 16-bit keys by radix, in linear time.
    keys = system.astype(np.uint16) if system.max(initial=0) < 2**16 else system
    return order[np.argsort(keys[order], kind="stable")]


def run_starts(*keys: Array) -> Array:
    """True where any key differs from the one before."""
    new = np.ones(len(keys[0]), bool)
    new[1:] = np.logical_or.reduce([key[1:] != key[:-1] for key in keys])
    return new


def to_timeline(
    log: Log,
    systems: int,
    window: tuple[float, float] | None,
    planned_as: str,
    min_outage: float,
    merge_gap: float,
    notes: list[str],
) -> Timeline:
    """Apply the rules that make cycles of a log, and add to `notes` what each rule did."""
    outages, planned = log.outages, log.planned
    if len(planned):
        notes.append(
            f"Planned downtime ({count(len(planned), 'period')}) was {PLANNED_RULES[planned_as]}."
        )
    if planned_as == "down":
        outages, planned = outages + planned, Stretches()
    times = np.concatenate([outages.start, outages.end, window or []])
    # Start plus duration can miss the next start by a rounding error, and should still touch it.
    slack = 4 * float(np.spacing(np.abs(times[np.isfinite(times)]).max(initial=0.0)))
    outages = _tidy(outages, min_outage, merge_gap, slack, notes)
    observed = _observed(log, outages, systems, window, slack, notes)
    if len(log.unmonitored):
        notes.append(
            "Time with no monitoring was left out. The spells on each side of it count as cut."
        )
    timeline = _pair(*_sweep(observed, outages, planned, log.unmonitored, planned_as, slack))
    _note_cuts(timeline, notes)
    return timeline


def _tidy(
    outages: Stretches, min_outage: float, merge_gap: float, slack: float, notes: list[str]
) -> Stretches:
    def tell(before: Stretches, after: Stretches, what: str) -> Stretches:
        if len(after) < len(before):
            notes.append(what.format(count(len(before) - len(after), "outage")))
        return after

    outages = tell(outages, outages[outages.end > outages.start], "Dropped {} of zero length.")
    outages = tell(outages, outages.merged(slack), "Merged {} that overlapped or touched another.")
    if merge_gap:
        what = "Merged {} that began within the merge gap of another; the gap counts as down."
        outages = tell(outages, outages.merged(merge_gap + slack), what)
    if min_outage:
        what = "Dropped {} shorter than the minimum length; that time counts as up."
        outages = tell(outages, outages[outages.end - outages.start >= min_outage - slack], what)
    return outages


def _observed(
    log: Log,
    outages: Stretches,
    systems: int,
    window: tuple[float, float] | None,
    slack: float,
    notes: list[str],
) -> Stretches:
    if window is not None:
        outside = np.count_nonzero((outages.end <= window[0]) | (outages.start >= window[1]))
        if outside:
            notes.append(f"Left out {count(int(outside), 'outage')} outside the window.")
        if len(outages) and outside == len(outages):
            warn(RecordWarning("Every outage lies outside the window. Check its dates and unit."))
    if log.observed is not None:
        spans = log.observed.merged(slack)
        start, end = (np.clip(t, *(window or (-np.inf, np.inf))) for t in (spans.start, spans.end))
        if not np.isfinite([start, end]).all():
            raise DataError(
                "The last period has no end. Give the end of observation with window= (--window)."
            )
        if len(spans) > len(np.unique(spans.system)):
            notes.append("Time that no row covers was taken as unmonitored and left out.")
        return Stretches(spans.system, start, end)
    if window is not None:
        return Stretches.on_all(systems, *window)
    return _between_outages(outages, systems, notes)


def _between_outages(outages: Stretches, systems: int, notes: list[str]) -> Stretches:
    closed = outages[np.isfinite(outages.end)]
    first = run_starts(closed.system)
    spans = Stretches(closed.system[first], closed.end[first], closed.end[np.roll(first, -1)])
    spans = spans[spans.end > spans.start]
    if not len(spans):
        raise DataError(
            "Too few cycles: with no observation window, a cycle runs from the end of one outage "
            f"to the end of the next, and the log has {count(len(closed), 'finished outage')}"
            f"{', never two on one system' if len(closed) > 1 else ''}. Say when observation began "
            "and ended with window= (--window START END)."
        )
    notes.append(
        "No observation window was given, so the record runs from the end of the first outage "
        f"to the end of the last{' on each system' if systems > 1 else ''}."
    )
    if len(closed) < len(outages):
        notes.append(f"Left out {count(len(outages) - len(closed), 'outage')} still open.")
    if len(spans) < systems:
        notes.append(
            f"Left out {count(systems - len(spans), 'system')} with fewer than two outages."
        )
    if systems > 1:
        warn(
            RecordWarning(
                "This fleet was read without an observation window, which drops each system's "
                "time before its first outage and after its last. That understates availability "
                "when systems fail seldom. Give window= (--window START END)."
            )
        )
    return spans


def _sweep(
    observed: Stretches,
    outages: Stretches,
    planned: Stretches,
    unmonitored: Stretches,
    planned_as: str,
    slack: float,
) -> tuple[Array, Array, Array, Spells]:
    """Walk along each system's time. Returns the system, start and kind of each spell, and it."""
    layers = (observed, outages, planned, unmonitored)
    system = np.concatenate([np.repeat(layer.system, 2) for layer in layers])
    time = np.concatenate([np.column_stack([layer.start, layer.end]).ravel() for layer in layers])
    layer_of = np.repeat(np.arange(4, dtype=np.int8), [2 * len(layer) for layer in layers])
    order = time_order(system, time)
    system, time, layer_of = system[order], time[order], layer_of[order]
    step = (1 - 2 * (order % 2)).astype(np.int8)
    watched, failed, stopped, blind = (
        np.cumsum(step * (layer_of == k), dtype=np.int32) > 0 if len(layer) else layer_of < 0
        for k, layer in enumerate(layers)
    )
    state = np.select([~watched | blind, failed, stopped], [_UNSEEN, _DOWN, _PLANNED], _UP)
    with np.errstate(invalid="ignore"):
        length = np.diff(time, append=np.inf)
    last = np.roll(run_starts(system), -1)
    keep = (length > slack) | last
    if planned_as == "exclude":
        keep &= state != _PLANNED
    system, time, state, failed, length = (a[keep] for a in (system, time, state, failed, length))
    length[state == _UNSEEN] = 0

    begins = np.flatnonzero(run_starts(state))
    ends = np.append(begins[1:], len(state))
    spell = (state[begins] == _UP) | (state[begins] == _DOWN)
    if not spell.any():
        raise DataError("No observed time is left. Check the window and the unmonitored periods.")
    length = np.add.reduceat(length, begins)[spell]
    begins, ends = begins[spell], ends[spell]
    # An edge of observation cuts a spell, unless the log shows the state changing just there.
    cut_start = (state[begins - 1] == _UNSEEN) & (failed[begins - 1] == failed[begins])
    cut_end = (state[ends] == _UNSEEN) & (failed[ends] == failed[begins])
    is_down = state[begins] == _DOWN
    censored = ~is_down & (state[ends] == _PLANNED)
    cut = (CUT_START * cut_start + CUT_END * cut_end).astype(np.int8)
    # 0 is an up spell, 1 an outage that follows one directly, 2 an outage with none before it.
    kind = is_down * (1 + (state[begins - 1] != _UP))
    return system[begins], time[begins], kind, Spells(length, censored, cut)


def _pair(system: Array, start: Array, kind: Array, spells: Spells) -> Timeline:
    opens = kind != 1
    cycle = np.cumsum(opens) - 1
    size = int(cycle[-1]) + 1
    sides = []
    for mine in (kind == 0, kind > 0):
        side = Spells(np.zeros(size), np.zeros(size, bool), np.full(size, CUT_BOTH, np.int8))
        side.length[cycle[mine]] = spells.length[mine]
        side.censored[cycle[mine]] = spells.censored[mine]
        side.cut[cycle[mine]] = spells.cut[mine]
        sides.append(side)
    return Timeline(sides[0], sides[1], system[opens], start[opens])


def _note_cuts(timeline: Timeline, notes: list[str]) -> None:
    ups, downs = (int(np.sum(s.present & (s.cut > 0))) for s in (timeline.up, timeline.down))
    if ups or downs:
        notes.append(
            f"The edges of observation cut {count(ups, 'up spell')} and {count(downs, 'repair')}. "
            "Their observed parts count as exposure."
        )
