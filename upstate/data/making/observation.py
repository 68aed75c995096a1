"""Which of a log's time was observed, with notes on what each limit left out."""

import operator
from dataclasses import replace
from functools import reduce

import numpy as np
import pandas as pd

from upstate.data.calendar.service_hours import ServiceClock
from upstate.data.making.log import Log, Rules
from upstate.data.phrases import count
from upstate.data.stretches import Stretches, run_starts, uncovered
from upstate.errors import DataError, RecordWarning, warn

_OUT_OF_SERVICE, _UNCOVERED = "Not in service", "Covered by no row"


def limits(
    log: Log,
    outages: Stretches,
    systems: int,
    rules: Rules,
    slack: float,
    notes: list[str],
) -> list[tuple[str, Stretches]]:
    """Return when each system was observed, by the window, the roster and the rows' own cover.

    There is a pair for each limit in turn: the name of the time that it cuts, and the time that is
    left. So the last has the time observed. With no limit, that runs between outages. What was left
    out is added to `notes`.
    """
    window = rules.window
    if window is not None:
        _note_window(outages, window, notes)
    in_window = None if window is None else Stretches.on_all(systems, *window)
    given = (log.observed, log.in_service, in_window)
    bounds = [spans.merged(slack) for spans in given if spans is not None]
    if not bounds:
        edges = "Before the first outage ends, or after the last"
        return [(edges, _between_outages(outages, systems, notes))]
    observed = reduce(operator.and_, bounds)
    if not np.isfinite([observed.start, observed.end]).all():
        raise DataError(
            "The last period has no end. Give the end of observation with window= (--window)."
            if log.in_service is None
            else "Not every system has both a start and an end of observation. Fill them in, or "
            "give the limits for the rest with window= (--window START END)."
        )
    if log.observed is not None:
        _note_uncovered(bounds[0], bounds[1:], systems, rules, notes)
    if log.in_service is not None:
        notes.append("Each system counts only between its own start and end of observation.")
        if window is not None:
            lost = (uncovered(log.in_service.merged(0), systems) & bounds[-1]).total
            if lost:
                notes[-1] += f" That left out {rules.describe(lost)} of the window."
        _note_service(log.in_service, outages, systems - len(np.unique(observed.system)), notes)
    if log.observed is None:
        return [(_OUT_OF_SERVICE, observed)]
    if log.in_service is None or window is None:
        return [(_UNCOVERED, observed)]
    _, in_service, in_window = bounds
    return [(_OUT_OF_SERVICE, in_service & in_window), (_UNCOVERED, observed)]


def _note_window(outages: Stretches, window: tuple[float, float], notes: list[str]) -> None:
    """Note the outages that lie outside the window, and warn if all of them do."""
    first, last = window
    outside = int(np.count_nonzero((outages.end <= first) | (outages.start >= last)))
    if outside:
        notes.append(f"Left out {count(outside, 'outage')} outside the window.")
    if still_open := int(np.sum((outages.start >= last) & np.isinf(outages.end))):
        notes.append(f"After the window, the log has {count(still_open, 'outage')} still open.")
    if len(outages) and outside == len(outages):
        warn(RecordWarning("Every outage lies outside the window. Check its dates and unit."))


def _note_uncovered(
    covered: Stretches, other_bounds: list[Stretches], systems: int, rules: Rules, notes: list[str]
) -> None:
    """Note how much of the time within the other bounds is covered by no row."""
    holes = uncovered(covered, systems)
    if rules.window is None:
        holes = holes[np.isfinite(holes.end - holes.start)]
    if lost := reduce(operator.and_, other_bounds, holes).total:
        notes.append(
            f"Time that no row covers ({rules.describe(lost)}) was taken as unmonitored and "
            "left out."
        )


def _note_service(in_service: Stretches, outages: Stretches, unseen: int, notes: list[str]) -> None:
    """Note the `unseen` systems, with no time in the window, and warn of outages out of service."""
    if unseen:
        notes.append(f"Left out {count(unseen, 'system')} with no time in the window.")
    outside = len(outages) - len(outages & in_service)
    if outside > 0:
        warn(
            RecordWarning(
                f"Left out {count(outside, 'outage')} from when the system was not in service. "
                "Check the dates in service."
            )
        )


def _between_outages(outages: Stretches, systems: int, notes: list[str]) -> Stretches:
    """Return each system's time from the end of its first outage to the end of its last.

    This is the time observed if there is no window. Note what it leaves out, warn for a fleet, and
    raise if no system has two finished outages.
    """
    finished = outages[np.isfinite(outages.end)]
    first = run_starts(finished.system)
    spans = Stretches(finished.system[first], finished.end[first], finished.end[np.roll(first, -1)])
    spans = spans[spans.end > spans.start]
    if not len(spans):
        raise DataError(
            "Too few cycles: with no observation window, a cycle runs from the end of one outage "
            f"to the end of the next, and the log has {count(len(finished), 'finished outage')}"
            f"{', never two on one system' if len(finished) > 1 else ''}. Say when observation "
            "began and ended with window= (--window START END)."
        )
    notes.append(
        "No observation window was given, so the record runs from the end of the first outage "
        f"to the end of the last{' on each system' if systems > 1 else ''}."
    )
    if len(finished) < len(outages):
        notes.append(f"Left out {count(len(outages) - len(finished), 'outage')} still open.")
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


def note_unmonitored(
    rules: Rules, observed: Stretches, unmonitored: Stretches, outages: Stretches, notes: list[str]
) -> None:
    """Note how much of the time observed was unmonitored, and how many whole outages lie in it."""
    if blind := (observed & unmonitored).total:
        missed = _wholly_within(outages & observed, unmonitored)
        notes.append(
            f"Time with no monitoring ({rules.describe(blind)}) was left out"
            f"{_with_outages(missed)}. The spells on each side of it count as cut."
        )


def service_clock(
    rules: Rules, observed: Stretches, outages: Stretches, notes: list[str]
) -> ServiceClock:
    """Return the clock of the service hours that all systems share, over the time observed.

    A note says how much time, and how many whole outages, lie outside them. With no such hours, the
    clock always runs.
    """
    if rules.service is None or not len(observed):
        return ServiceClock()
    clock = rules.service(observed.start.min(), observed.end.max())
    reading = clock.reading
    closed = observed.total - np.sum(reading(observed.end) - reading(observed.start))
    seen = outages & observed
    missed = int(np.sum((seen.end > seen.start) & (reading(seen.end) == reading(seen.start))))
    notes.append(_on_closed_hours(rules.describe(closed), missed))
    return clock


def own_closed_hours(
    rules: Rules, observed: Stretches, outages: Stretches, notes: list[str]
) -> Stretches:
    """Return the observed time outside each system's own service hours, where those differ.

    A note says how much that is, and how many whole outages lie in it.
    """
    if rules.closed is None or not len(observed):
        return Stretches()
    closed = rules.closed(observed.start.min(), observed.end.max()) & observed
    missed = _wholly_within(outages & observed, closed)
    notes.append(_on_closed_hours(rules.describe(closed.total), missed))
    return closed


def _wholly_within(outages: Stretches, spans: Stretches) -> int:
    """Return the number of outages that lie wholly within these stretches."""
    numbered = replace(outages, row=np.arange(len(outages)))
    return len(outages) - len(pd.unique((numbered - spans).rows))


def _with_outages(missed: int) -> str:
    """Return the clause on so many whole outages that were left out, or "" for none."""
    return f", and with it {count(missed, 'whole outage')}" if missed else ""


def _on_closed_hours(length: str, missed: int) -> str:
    """Return the note on the time outside service hours, and the outages missed in it."""
    return (
        f"Time outside service hours ({length}) was left out{_with_outages(missed)}. A spell runs "
        "on across it."
    )
