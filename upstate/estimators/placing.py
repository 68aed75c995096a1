"""Lay a record's spells on the clock, and share them out among stretches of time."""

import numpy as np
import xarray as xr

from upstate.data.cycles import Array, Cycles
from upstate.data.timeline import Timeline
from upstate.errors import RecordWarning, warn


def slack_of(line: Timeline) -> float:
    """Times closer than this differ by rounding error only."""
    return 1e-12 * float(max(np.abs(line.begin).max(), np.abs(line.end).max()))


def placed(data: xr.Dataset, record: Cycles) -> Timeline:
    """When each cycle began, failed and ended, allowing for a clock that was stopped.

    Where time was left out of the clock, a cycle is shorter than the wait for the next. Its outage
    then ends as the next cycle begins, and its up time is spread evenly over the rest.
    """
    line, up, down = Timeline.of(record), record.up, record.down
    joined = down.end_seen & np.roll(up.start_seen & ~record.first, -1)
    if "cycle" in data.coords and data["cycle"].dtype.kind in "iu":
        # The wait for a cycle that the user has dropped is no stop of the clock.
        joined[:-1] &= np.diff(data["cycle"].values[: record.size]) == 1
    hidden = np.where(joined, np.roll(line.begin, -1) - line.end, 0)
    stopped = hidden > 1000 * slack_of(line)
    # Planned work that censors lies between cycles, and now and then straight after an outage.
    between = data.attrs.get("planned_as") == "censor" and stopped.sum() <= joined.sum() / 2
    if between or not stopped.any():
        return line
    whole = line.end - line.begin
    usual = hidden[stopped].sum() / whole[joined].sum()
    room = np.where(np.roll(record.first, -1), np.inf, np.roll(line.begin, -1) - line.end)
    guess = np.clip(usual * whole, 0, np.maximum(room, 0))
    if usual > 0.01:
        warn(
            RecordWarning(
                f"The record's clock was stopped for about {usual / (1 + usual):.0%} of the time, "
                "and the record does not say when. The stops were spread evenly over each up "
                "time, so the time observed on each side of a date is approximate."
            )
        )
    shift = np.where(joined, hidden * stopped, guess)
    return Timeline(line.begin, line.fail + shift, line.end + shift)


def bins_of(begin: Array, end: Array, edges: Array, slack: float) -> tuple[Array, Array]:
    """The first and the last bin that each spell reaches into."""
    first = np.searchsorted(edges[1:-1], begin + slack, "right")
    return first, np.maximum(np.searchsorted(edges[1:-1], end - slack), first)


def pieces(
    begin: Array, end: Array, length: Array, edges: Array, slack: float
) -> tuple[Array, Array, Array]:
    """Spells split at the edges: for each piece, its spell, its bin and its length."""
    first, last = bins_of(begin, end, edges, slack)
    counts = last - first + 1
    spell = np.repeat(np.arange(len(begin)), counts)
    place = np.arange(len(spell)) + np.repeat(first - np.cumsum(counts) + counts, counts)
    left = np.where(place == first[spell], begin[spell], edges[place])
    right = np.where(place == last[spell], end[spell], edges[place + 1])
    part = np.divide(
        right - left, (end - begin)[spell], np.ones(len(spell)), where=counts[spell] > 1
    )
    return spell, place, part * length[spell]


def totals(begin: Array, end: Array, length: Array, edges: Array, slack: float) -> Array:
    """The spells' total length in each bin. A spell costs the same however many bins it spans."""
    bins = len(edges) - 1
    first, last = bins_of(begin, end, edges, slack)
    within = first == last
    total = np.bincount(first, length * within, bins)
    first, last, begin, end, length = (a[~within] for a in (first, last, begin, end, length))
    pace = length / (end - begin)
    total += np.bincount(first, pace * (edges[first + 1] - begin), bins)
    total += np.bincount(last, pace * (end - edges[last]), bins)
    through, count = (
        np.cumsum(np.bincount(first + 1, weights, bins) - np.bincount(last, weights, bins))
        for weights in (pace, pace > 0)
    )
    return total + np.where(count > 0, through, 0) * np.diff(edges)
