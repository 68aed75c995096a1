"""Logs with a row for each outage, or for each period in a state."""

from dataclasses import replace

import numpy as np
import pandas as pd

from upstate.data.arrays import Array
from upstate.data.making.outages import Log
from upstate.data.phrases import count
from upstate.data.stretches import Stretches, both, uncovered
from upstate.errors import DataError, flag, offering
from upstate.reading.columns import naming
from upstate.reading.columns.naming import Roles
from upstate.reading.formats import joining
from upstate.reading.options import Options
from upstate.reading.outages import backwards, overlaps, service_ends, states
from upstate.reading.systems.fleet import Fleet
from upstate.reading.table import Table, is_blank
from upstate.reading.times import numbers, order
from upstate.reading.times.clock import STILL_OPEN, Clock

_MEND = (
    "Add its end, or say that such outages are still open or should be dropped with "
    "missing_end= (--missing-end open, --missing-end drop)"
)
_ENDS = ({"missing_end": "drop"}, {"missing_end": "open"})


def read_periods(
    table: Table, roles: Roles, options: Options, fleet: Fleet, planned: Array
) -> tuple[Clock, Log]:
    options.refuse("the rows are periods, and not polls", "silence")
    system = fleet.of_row
    first = roles.taken["start"]
    table = _without_words(table, roles.taken.get("end") or roles.taken["duration"], options)
    if "end" in roles.taken:
        last = roles.taken["end"]
        clock = Clock(table, [first, last], options)
        start, end = clock.times[first], clock.times[last]
        start, end = backwards.settled(table, roles, start, end, clock)
    else:
        options.refuse("the rows give lengths", "end_before_start")
        last = roles.taken["duration"]
        mark = numbers.decimal_mark(table, [first, last], options.decimal)
        length = numbers.read_durations(table, last, mark, options, STILL_OPEN)
        mend = "Leave the duration of an open outage empty, and end the window where it was cut"
        table.refuse(last, length.marked, "is marked as censored", mend)
        clock = Clock(table, [first], replace(options, decimal=mark), length.unit is not None)
        if length.unit and not clock.unit:
            error = DataError(
                f"Column {last!r} is in {length.unit}, and column {first!r} does not state its "
                f"unit. Give it with {flag('time_unit')}."
            )
            raise offering(error, *numbers.UNITS)
        start = clock.times[first]
        end = start + length.to(clock.unit, options, table.notes) / clock.scale
    roles.rows = pd.DataFrame({"start": start, "end": end}, table.frame.index) * clock.scale
    roles.rows.attrs["unit"] = clock.unit
    moment = np.where(np.isnan(start), end, start)
    found = service_ends.find(table, roles, options, system, np.where(end > start, np.nan, moment))
    keep = np.ones(len(start), bool) if found is None else ~found.rows
    mend = "Fill in the start or remove the row"
    table.refuse(first, keep & np.isnan(start), "is not a time", mend)
    mend = f"Correct one of the two, or say what it means with {flag('end_before_start')}"
    table.refuse(last, end < start, f"is before its start in {first!r}", mend)
    marks = int(np.sum(~keep))
    keep &= ~order.strays(table, system, start, options)
    keep &= ~joining.superseded(table, system, start, end, roles.taken.get("lost"))
    if table.parts:
        end = end.copy()
        rest = (table.rows(keep), system[keep], start[keep], end[keep])
        end[keep] = joining.handed_over(*rest, roles.taken.get("lost"))
    rows = np.arange(len(start)) if options.needs_rows else None
    spans = Stretches(system, start, np.where(np.isnan(end), np.inf, end), rows)[keep]
    spans = overlaps.settled(table, roles, spans, clock)
    in_service = fleet.in_service(clock)
    if found is not None:
        own = found.spans(system, moment, len(fleet.names))
        if options.window is None and in_service is None:
            own = service_ends.closed(own, spans.system, spans.end, spans.end, table.notes)
        in_service = both(in_service, own)
    table, planned = table.rows(keep), planned[keep]
    if "state" not in roles.taken:
        keep = settle_open(table, last, spans, options)
        table.ledger.used = marks + int(keep.sum())
        return clock, Log(spans[keep & ~planned], spans[keep & planned], in_service=in_service)
    log = _by_state(table, roles.taken["state"], last, spans, planned, options)
    table.ledger.used += marks
    return clock, replace(log, in_service=in_service)


def _without_words(table: Table, name: str, options: Options) -> Table:
    """A cell with no digit gives no end. Unless it says "ongoing" or the like, none is known."""
    if table.frame[name].dtype.kind != "O":
        return table
    cells = table.text(name)
    worded = ~cells.between("0", ":").to_numpy(bool)
    worded[worded] = ~cells[worded].str.contains(r"\d") & ~is_blank(cells[worded], STILL_OPEN)
    if not worded.any() or worded.all():
        return table
    if options.missing_end is None:
        table.refuse(name, worded, "is not a time", _MEND, *_ENDS)
    said = naming.listing(list(cells[worded].unique()))
    table.notes.append(f"In column {name!r}, {said} was taken as a missing end.")
    return table.with_column(name, cells.mask(worded, ""))


def _by_state(
    table: Table, name: str, last: str, spans: Stretches, planned: Array, options: Options
) -> Log:
    state = states.read_states(table, name, options)
    mend = "Say which values mean down with down_states= (--down-state)"
    table.refuse(name, state >= states.OPENS, "is not a state", mend)
    state = np.where(planned, states.PLANNED, state)
    up = state == states.UP
    covering = bool(up.any())
    if covering and not states.names_running(table, name):
        said = set(map(states.key, table.text(name)[up].unique()))
        if said.intersection(states.MESSAGES) or _are_scattered(spans):
            table.notes.append("The rows are messages, so time that none covers counts as up.")
            table = table.without(up, "Messages that tell of no outage")
            spans, state, covering = spans[~up], state[~up], False
    keep = settle_open(table, last, spans, options)
    table.ledger.used = int(keep.sum())
    down, work, blind = (
        spans[keep & (state == s)] for s in (states.DOWN, states.PLANNED, states.UNMONITORED)
    )
    return Log(down, work, blind, spans[keep] if covering else None)


def _are_scattered(spans: Stretches) -> bool:
    """Whether rows leave many and large holes, as a log of every state would not."""
    merged = spans.merged(0)
    holes = uncovered(merged, 0)
    holes = holes[np.isfinite(holes.end - holes.start)]
    covered = merged[np.isfinite(merged.end)].total
    return 4 * len(holes) > len(spans) and holes.total > 0.05 * covered


def settle_open(table: Table, name: str, spans: Stretches, options: Options) -> Array:
    """The rows to keep. An outage left open by mistake would swallow all that follow it."""
    is_open = np.isinf(spans.end)
    if not is_open.any():
        return ~is_open
    if options.missing_end == "drop":
        table.notes.append(
            f"Dropped {count(int(is_open.sum()), 'outage')} with no end. That counts as up, so "
            "the availability is the most that it can have been. 'open' gives the least."
        )
        table.ledger.left_out["Outages with no end"] += int(is_open.sum())
        return ~is_open
    if options.missing_end is None:
        closed = pd.Series(np.where(is_open, -np.inf, spans.start))
        overtaken = is_open & (closed.groupby(spans.system).transform("max") > spans.start)
        problem = "leaves an outage open although later ones ended"
        table.refuse(name, overtaken, problem, _MEND, *_ENDS)
    return np.ones(len(spans), bool)
