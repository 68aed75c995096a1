"""Where the records of a join overlap, or leave time between them."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np

from upstate.data import phrases
from upstate.data.arrays import Array
from upstate.data.calendar.dates import Dates
from upstate.data.making.joining.parts import Part, extents, together
from upstate.data.making.log_cycles import LogCycles
from upstate.data.stretches import Stretches
from upstate.errors import RecordWarning, flag, warn

_DISAGREEMENT = 0.1  # of the downtime in an overlap, from which the records may be of two systems


def compare_parts(parts: Sequence[Part], cycles: LogCycles, axis: Dates) -> list[str]:
    """Return notes on the time that the parts share or leave out, and warn if they disagree."""
    watched, down, busy = Stretches(), Stretches(), Stretches()
    twice, unshared, either = 0.0, 0.0, 0.0
    for part in parts:
        part_down = part.down.merged(0)
        # An export may lack the outages at its edges, so only the time between them is compared.
        part_busy = extents(part_down)
        compared = busy & part_busy & part.cycles
        ours, theirs = part_down & compared, down & compared
        unshared += (ours - theirs).total + (theirs - ours).total
        either += (ours + theirs).merged(0).total
        twice += (watched & part.cycles).total
        watched, down, busy = (
            watched + part.cycles,
            down + part_down,
            busy + (part_busy & part.cycles),
        )
    if unshared > _DISAGREEMENT * either:
        warn(
            RecordWarning(
                f"Where the records overlap, they disagree on {unshared / either:.0%} of the "
                "downtime. A system was taken to be down when any has it so. If they are different "
                "systems, say system='file' (--system file)."
            )
        )
    notes, watched = [], watched.merged(0)
    if twice:
        notes.append(
            f"Time that several records cover ({phrases.length(twice, axis.unit)}) counts once."
        )
    spans = together(extents(part.cycles) for part in parts)
    joined = Stretches(cycles.system, cycles.start, cycles.end)
    if between := (extents(watched) - spans - joined).total:
        notes.append(
            f"Time between the records ({phrases.length(between, axis.unit)}) was not watched, and "
            "was left out. To count it, read each log with its window."
        )
    return notes


def warn_of_missing_systems(parts: Sequence[Part], names: Array) -> None:
    """Warn if one part lacks a system that another watches right up to the edge of its time.

    A log lists no system that did not fail, so one export of a fleet may lack another's.
    """
    for part, other in permutations(parts, 2):
        if not np.isin(other.place, part.place).any():
            continue  # they are of different systems
        first, last = part.cycles.start.min(), part.cycles.end.max()
        seen = extents(other.cycles)
        # Only one that the other watches right up to the edge of its record can be missed.
        ahead = other.placed(other.record.calendar.in_service).between(first, last).system
        behind = seen.system[(seen.start == seen.start.min()) & (seen.start > first)]
        missing = np.setdiff1d(np.append(ahead, behind), part.place)
        if len(missing):
            warn(
                RecordWarning(
                    f"{part.title} lacks {phrases.some(names[missing].astype(str).tolist(), 3)}, "
                    f"which {other.title} has, so that time was not watched. If there was just no "
                    f"outage, read each log with {flag('roster')} or {flag('fleet_size')}."
                )
            )
            return
