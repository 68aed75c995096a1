"""Where the records of a join overlap, or leave time between them."""

from collections.abc import Sequence

from upstate.data import phrases
from upstate.data.calendar.dates import Dates
from upstate.data.making.joining.parts import Part, extents, together
from upstate.data.making.log_cycles import LogCycles
from upstate.data.stretches import Stretches
from upstate.errors import RecordWarning, warn

_DISAGREEMENT = 0.1  # of the downtime in an overlap, from which the records may be of two systems


def compare_parts(parts: Sequence[Part], cycles: LogCycles, axis: Dates) -> list[str]:
    """Notes on the time that the parts share, or leave between them. It warns if they disagree."""
    watched, down, busy = Stretches(), Stretches(), Stretches()
    twice, unshared, either = 0.0, 0.0, 0.0
    for part in parts:
        own = part.down.merged(0)
        # An export may lack the outages at its edges, so only the time between them is compared.
        own_busy = extents(own)
        compared = busy & own_busy & part.cycles
        ours, theirs = own & compared, down & compared
        unshared += (ours - theirs).total + (theirs - ours).total
        either += (ours + theirs).merged(0).total
        twice += (watched & part.cycles).total
        watched, down, busy = watched + part.cycles, down + own, busy + (own_busy & part.cycles)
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
