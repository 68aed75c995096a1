"""Equivalent availability: the share of the capacity that was there, over the time watched."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from upstate.data import phrases
from upstate.data.arrays import Array
from upstate.data.making.charges import TOLERANCE
from upstate.data.making.durations import assemble
from upstate.data.notes import add_notes
from upstate.data.record import Record, RecordLike
from upstate.data.record.cycles import CUT_BOTH, CUT_END, CUT_START, Cycles, Spells
from upstate.data.record.timeline import Timeline
from upstate.data.record.variables import cycles_of
from upstate.data.results import ENDS
from upstate.data.results.shown import shown_as
from upstate.data.stretches import Stretches, run_starts, sort_keys
from upstate.estimators.limiting import limiting_availability

_USUAL = 0.25  # a loss that is exceeded for all but this share of the time is a system's usual one


@shown_as("estimate")
def equivalent_availability(
    data: RecordLike, level: float = 0.95, *, by_system: bool = False
) -> xr.Dataset:
    """Estimate the long-run share of the capacity that is available, with the default interval.

    An hour at half power counts as half an hour down. A fleet's systems count alike, unless the
    record was read with `weigh_by_capacity`; the attribute `weighed_by` says which.

    Args:
        data: A record that was read with `lost`. For any other, this is its plain availability.
        level: The confidence level.
        by_system: Give each system of a fleet its own result, in place of the pooled one.

    Returns:
        `estimate`, `lower`, `upper` and `se`.
    """
    record = Record.of(data, by_time=True)
    if not record.has_losses:
        result = limiting_availability(record, level=level, estimator="time", by_system=by_system)
        add_notes(result, "The record was read without lost=, so every outage is a full one.")
        return result.assign_attrs(measure="equivalent_availability", weighed_by="time")
    record.warn_of_edits()
    result = limiting_availability(Episodes.of(record).record, level=level, by_system=by_system)
    if len(record.names) > 1 and not by_system:
        add_notes(result, weighing(record))
    weighed_by = record.data.attrs.get("weighed_by", "time")
    return result.assign_attrs(measure="equivalent_availability", weighed_by=weighed_by)


def weighing(record: Record) -> str:
    """Return the sentence that says how a fleet's systems count in equivalent availability."""
    if record.data.attrs.get("weighed_by") == "capacity":
        return "In equivalent availability, the systems are weighed by their capacity."
    return "In equivalent availability, the systems count alike, whatever their capacity."


def in_words(result: xr.Dataset, record: Record) -> str:
    """Return the sentence that gives an equivalent availability and its interval."""
    ends = [float(result[name]) for name in ENDS]
    estimate, lower, upper = (phrases.percent(end, phrases.decimals(*ends)) for end in ends)
    text = (
        f"Counting each partial outage by its share of the capacity, equivalent availability is "
        f"{estimate}, with a {100 * result.attrs['level']:g}% interval from {lower} to {upper}."
    )
    return f"{text} {weighing(record)}" if len(record.names) > 1 else text


class Episodes(NamedTuple):
    """Holds a record recast so that its plain availability is the equivalent one.

    An episode is an unbroken run of losses. Each ends a cycle, whose down time is the capacity lost
    in it, as hours of full outage, and whose up time is the rest. For a system that is nearly
    always short of something, an episode is a run of losses above its usual one.
    """

    record: Record
    of_piece: Array
    """The cycle of `record` in which each of the timeline's losses lies."""

    @classmethod
    def of(cls, source: Record) -> "Episodes":
        """Recast a record with partial outages as one with a cycle for each episode of losses."""
        timeline = source.timeline
        record, lost, slack = source.cycles, timeline.lost, timeline.wide_slack
        whole, spans = record.up.length + record.down.length, record.spans
        # On each system's own clock, which runs only while it is up or down.
        opened = pd.Series(whole).groupby(record.system).cumsum().to_numpy() - whole
        system, begin = record.system[lost.cycle], opened[lost.cycle] + lost.offset
        pieces = Stretches(system, begin, begin + lost.length, np.arange(len(lost)))
        high = _above_usual(pieces, lost.share, spans)
        runs = high.merged(slack)
        closing = np.searchsorted(
            sort_keys(high.system, high.end), sort_keys(runs.system, runs.end)
        )
        running = runs.end > spans[runs.system] - slack
        quiet = np.setdiff1d(np.arange(len(spans)), runs.system[running])
        cycles = runs + Stretches(quiet, spans[quiet], spans[quiet])
        order = np.argsort(cycles.system, kind="stable")
        cycles, last = cycles[order], record.lasts
        first, final = run_starts(cycles.system), np.roll(run_starts(cycles.system), -1)
        of_piece = np.searchsorted(
            sort_keys(cycles.system, cycles.end), sort_keys(system, begin + lost.length / 2)
        )
        of_piece = np.minimum(of_piece, np.flatnonzero(final)[system])
        down = np.bincount(of_piece, timeline.weighed(lost).amount, len(cycles))
        extents = replace(cycles, start=np.where(first, 0, np.roll(cycles.end, 1)))
        up = np.maximum(_weighed_time(extents, timeline, opened) - down, 0)
        up_spells, down_spells = _as_spells(up, down, cycles, record)
        names = source.names[cycles.system]
        recast = assemble(up_spells, down_spells, names, record.resolution * 1e-3, source.unit, [])
        if record.begin is not None:
            ends = record.times.end[last][quiet]
            began, ended = timeline.on_calendar(lost)
            fail = np.append(began[runs.row], ends)[order]
            end = np.append(ended[high[closing].row], ends)[order]
            start = np.where(first, record.begin[record.starts][cycles.system], np.roll(end, 1))
            recast["start"] = ("cycle", start)
            recast["up_stopped"] = ("cycle", fail - start - recast["up"].values)
            recast["down_stopped"] = ("cycle", end - fail - recast["down"].values)
        return cls(Record(recast, cycles_of(recast)), of_piece)


def _above_usual(pieces: Stretches, share: Array, spans: Array) -> Stretches:
    """Return the stretches in which a system's loss is total, or above its usual one.

    `share` is the capacity lost in each piece, and pieces that start together add up. `spans` is
    how long each system was watched.
    """
    new = run_starts(pieces.system, pieces.start) if len(pieces) else np.zeros(0, bool)
    steps = pieces[new]
    level = np.bincount(np.cumsum(new) - 1, share)
    usual = _usual(steps, level, spans)[steps.system]
    return steps[(level > usual + TOLERANCE) | (level > 1 - TOLERANCE)]


def _as_spells(
    up: Array, down: Array, episodes: Stretches, record: Cycles
) -> tuple[Spells, Spells]:
    """Return the episodes' up and down times as spells, cut where the watch of `record` cut them.

    An empty episode stands for the time up after a system's last loss.
    """
    first = run_starts(episodes.system)
    final = np.roll(first, -1)
    empty = episodes.start == episodes.end
    unfinished = (record.down.cut[record.lasts] & CUT_END > 0)[episodes.system] | empty
    opening_cut = (record.up.cut[record.starts] & CUT_START)[episodes.system]
    up_cut = np.where(first, opening_cut, 0) | np.where(empty, CUT_END, 0)
    down_cut = np.where(down > 0, np.where(final & unfinished, CUT_END, 0), CUT_BOTH)
    return (
        Spells(up, np.zeros(len(episodes), bool), up_cut.astype(np.int8)),
        Spells(down, np.zeros(len(episodes), bool), down_cut.astype(np.int8)),
    )


def _weighed_time(extents: Stretches, timeline: Timeline, opened: Array) -> Array:
    """Return the time in each extent, weighed by capacity if the record is.

    The extents are on each system's own clock, on which its cycles began at `opened`.
    """
    watched = timeline.weighed(timeline.watched)
    if np.all(watched.share == 1):
        return extents.end - extents.start
    begin = opened[watched.cycle] + watched.offset
    system = timeline.cycles.system[watched.cycle]
    spans = Stretches(system, begin, begin + watched.length, share=watched.share)
    parts, _, extent = spans.within(extents)
    return np.bincount(extent, (parts.end - parts.start) * parts.share, len(extents))


def _usual(steps: Stretches, level: Array, spans: Array) -> Array:
    """Return each system's usual loss. It is zero unless the system is seldom at full capacity."""
    order = np.lexsort([level, steps.system])
    system, length = steps.system[order], (steps.end - steps.start)[order]
    clear = spans - np.bincount(system, length, len(spans))
    reached = clear[system] + pd.Series(length).groupby(system).cumsum().to_numpy()
    enough, usual = reached >= _USUAL * spans[system], np.ones(len(spans))
    np.minimum.at(usual, system[enough], level[order][enough])
    return np.where(clear >= _USUAL * spans, 0, usual)
