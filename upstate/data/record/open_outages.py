"""Outages that were under way when a log ended, though its cycles do not say so."""

import json
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from upstate.data import phrases
from upstate.data.arrays import Array
from upstate.data.calendar.dates import Dates
from upstate.data.record.cycles import Cycles, Spells
from upstate.data.record.variables import cycles_of
from upstate.data.stretches import SAME_MOMENT, Stretches, run_starts
from upstate.errors import RecordWarning, warn

OPEN_OUTAGES = "open_outages"
CLIPPED = "outages at its last moment and leaves none open"
"""The words by which the note on them is found."""

_LEAST_CLIPPED = 2  # one outage may well end just as the record does, but hardly two
_NAMED = 3  # systems that a message names


def _last_cycles(down: Spells, system: Array) -> tuple[Array, Array]:
    """Return the index of each system's last cycle, and whether its outage is still under way."""
    lasts = np.flatnonzero(np.roll(run_starts(system), -1))
    return lasts, down[lasts].under_way


def clipped(down: Spells, system: Array, end: Array, now: float) -> Array:
    """Return the indices of the cycles whose outage an export closed at its last moment, `now`.

    `system` and `end` give each cycle's system and when it ended. Outages are taken to have been
    closed so if several end just as the record does, and none is open then.
    """
    lasts, running = _last_cycles(down, system)
    at_the_end = end[lasts] >= now - SAME_MOMENT * abs(now)
    ended = lasts[at_the_end & down[lasts].end_seen]
    if len(ended) < _LEAST_CLIPPED or running[at_the_end].any():
        return ended[:0]
    return ended


def on_clipped(outages: int) -> str:
    """Return the note for a log that closed so many outages at its last moment."""
    return (
        f"The log ends {outages:,} {CLIPPED}, so those are taken to be still under way. If they "
        "did end then, end the window a little later."
    )


def left_out(outages: Stretches, down: Spells, system: Array) -> Stretches:
    """Return the outages with no end that the cycles do not hold.

    They are those whose system's last cycle does not end in an outage that is under way. `down` and
    `system` give each cycle's outage and system.
    """
    lasts, running = _last_cycles(down, system)
    outages = outages[np.isinf(outages.end)]
    return outages[~np.isin(outages.system, system[lasts][running])]


class OpenOutage(NamedTuple):
    """Describe an outage with no end, which no cycle holds."""

    system: str | None
    """It is None if the record is of one system."""
    start: float
    in_window: bool
    """Whether the user said until when the log runs."""
    partial: bool = False
    """Whether it leaves the system up."""


def keep(data: xr.Dataset, outages: Sequence[OpenOutage], dates: Dates) -> None:
    """Store open outages in the dataset's attributes as JSON, and warn of them.

    Each is stored with the time at which its system's cycles end.
    """
    if not outages:
        return
    cycles = cycles_of(data).select(0)
    ends = _ends(cycles, data["system"].values[cycles.starts])
    rows = [[*outage, ends.get(outage.system)] for outage in outages]
    text = {"outages": rows, "systems": len(cycles.starts)}
    data.attrs[OPEN_OUTAGES] = json.dumps(text, ensure_ascii=False)
    warn(RecordWarning(in_words(outages, dates)))


def from_text(text: str, cycles: Cycles, names: Array) -> list[OpenOutage]:
    """Parse the stored open outages, and return those that follow these cycles.

    A part of a record that stops earlier knows of none.
    """
    stored, ends = json.loads(text), _ends(cycles, names)
    following = []
    for *outage, after in stored["outages"]:
        if after is None:  # the system has no cycles, and goes only with the whole fleet
            follows = len(names) == stored["systems"]
        else:
            follows = abs(ends.get(outage[0], np.inf) - after) <= cycles.resolution / 2
        if follows:
            following.append(OpenOutage(*outage))
    return following


def _ends(cycles: Cycles, names: Array) -> dict[str | None, float]:
    """Return when each system's cycles end, by name, with the latest end under None."""
    ends = cycles.times.end[cycles.lasts].tolist()
    return {None: max(ends), **dict(zip(names.astype(str).tolist(), ends, strict=True))}


def in_words(outages: Sequence[OpenOutage], dates: Dates) -> str:
    """Return a message that says who is still down and since when, or "" with no outages.

    Unless a window was given, it asks for one, so that the outages can be counted.
    """
    if not outages:
        return ""
    (since,) = dates.in_words(np.array([min(outage.start for outage in outages)]))
    who = phrases.some([outage.system or "The system" for outage in outages], _NAMED)
    if all(outage.partial for outage in outages):
        state = "short of capacity"
    elif any(outage.partial for outage in outages):
        state = "down or short of capacity"
    else:
        state = "down"
    if len(outages) > 1:
        text = f"{who} are {state}: their outages have no end, and the oldest began at {since}."
    else:
        text = f"{who} is {state}: an outage that began at {since} has no end."
    if all(outage.in_window for outage in outages):
        return f"{text} No time that counts has passed since, so no figure here allows for that."
    return (
        f"{text} No figure here allows for that. Until when does the log run? Say so with "
        "window= (--window START END)."
    )
