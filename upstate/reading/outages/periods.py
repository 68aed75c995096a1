"""Logs with a row for each outage, or for each period in a state."""

from dataclasses import replace

import numpy as np
import pandas as pd

from upstate.data.arrays import Array
from upstate.data.making.log import Log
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
    """Return the clock and the log of a table whose rows each have a start, and an end or length.

    Each row is an outage, unless a column gives its state or it marks a limit of observation.
    `planned` masks the rows of planned work. What the rows were read as is kept in `roles.rows`.
    """
    options.refuse("the rows are periods, and not polls", "silence")
    system = fleet.of_row
    start_column = roles.taken["start"]
    end_column = roles.taken.get("end") or roles.taken["duration"]
    table = _without_words(table, end_column, options)
    clock, start, end = _starts_and_ends(table, roles, options)
    roles.rows = pd.DataFrame({"start": start, "end": end}, table.frame.index) * clock.scale
    roles.rows.attrs["unit"] = clock.unit
    moment = np.where(np.isnan(start), end, start)
    instants = np.where(end > start, np.nan, moment)  # only a row of no length can mark a limit
    marks = service_ends.find(table, roles, options, system, instants)
    keep = np.ones(len(start), bool) if marks is None else ~marks.rows
    mend = "Fill in the start or remove the row"
    table.refuse(start_column, keep & np.isnan(start), "is not a time", mend)
    mend = f"Correct one of the two, or say what it means with {flag('end_before_start')}"
    table.refuse(end_column, end < start, f"is before its start in {start_column!r}", mend)
    mark_count = int(np.sum(~keep))
    keep &= ~order.strays(table, system, start, options)
    keep &= ~joining.superseded(table, system, start, end, roles.taken.get("lost"))
    if table.parts:
        end = end.copy()
        end[keep] = joining.handed_over(
            table.rows(keep), system[keep], start[keep], end[keep], roles.taken.get("lost")
        )
    rows = np.arange(len(start)) if options.needs_rows else None
    spans = Stretches(system, start, np.where(np.isnan(end), np.inf, end), rows)[keep]
    spans = overlaps.settled(table, roles, spans, clock)
    in_service = fleet.in_service(clock)
    if marks is not None:
        marked_spans = marks.spans(system, moment, len(fleet.names))
        if options.window is None and in_service is None:
            marked_spans = service_ends.closed(
                marked_spans, spans.system, spans.end, spans.end, table.notes
            )
        in_service = both(in_service, marked_spans)
    table, planned = table.rows(keep), planned[keep]
    if "state" not in roles.taken:
        keep = settle_open(table, end_column, spans, options)
        table.ledger.used = mark_count + int(keep.sum())
        return clock, Log(spans[keep & ~planned], spans[keep & planned], in_service=in_service)
    log = _by_state(table, roles.taken["state"], end_column, spans, planned, options)
    table.ledger.used += mark_count
    return clock, replace(log, in_service=in_service)


def _starts_and_ends(table: Table, roles: Roles, options: Options) -> tuple[Clock, Array, Array]:
    """Return the log's clock, and each row's start and end on it, with NaN where blank."""
    start_column = roles.taken["start"]
    if "end" in roles.taken:
        end_column = roles.taken["end"]
        clock = Clock(table, [start_column, end_column], options)
        start, end = clock.times[start_column], clock.times[end_column]
        start, end = backwards.settled(table, roles, start, end, clock)
        return clock, start, end
    options.refuse("the rows give lengths", "end_before_start")
    length_column = roles.taken["duration"]
    mark = numbers.decimal_mark(table, [start_column, length_column], options.decimal)
    length = numbers.read_durations(table, length_column, mark, options, STILL_OPEN)
    mend = "Leave the duration of an open outage empty, and end the window where it was cut"
    table.refuse(length_column, length.marked, "is marked as censored", mend)
    has_unit = length.unit is not None
    clock = Clock(table, [start_column], replace(options, decimal=mark), needs_unit=has_unit)
    if length.unit and not clock.unit:
        error = DataError(
            f"Column {length_column!r} is in {length.unit}, and column {start_column!r} does not "
            f"state its unit. Give it with {flag('time_unit')}."
        )
        raise offering(error, *numbers.UNITS)
    start = clock.times[start_column]
    return clock, start, start + length.to(clock.unit, options, table.notes) / clock.scale


def _without_words(table: Table, name: str, options: Options) -> Table:
    """Return the table with words, such as "unknown", blanked in its column of ends or lengths.

    Such cells are refused unless `missing_end` says what to do with a missing end. Words such as
    "ongoing" stay, and so does a column with nothing but words.
    """
    if table.frame[name].dtype.kind != "O":
        return table
    cells = table.text(name)
    worded = ~cells.between("0", ":").to_numpy(bool)  # those that do not begin with a digit
    worded[worded] = ~cells[worded].str.contains(r"\d") & ~is_blank(cells[worded], STILL_OPEN)
    if not worded.any() or worded.all():
        return table
    if options.missing_end is None:
        table.refuse(name, worded, "is not a time", _MEND, *_ENDS)
    words = naming.listing(list(cells[worded].unique()))
    table.notes.append(f"In column {name!r}, {words} was taken as a missing end.")
    return table.with_column(name, cells.mask(worded, ""))


def _by_state(
    table: Table, name: str, last: str, spans: Stretches, planned: Array, options: Options
) -> Log:
    """Return the log of periods whose states are in column `name`. `last` has their ends."""
    state = states.read_states(table, name, options)
    mend = "Say which values mean down with down_states= (--down-state)"
    table.refuse(name, state >= states.OPENS, "is not a state", mend)
    state = np.where(planned, states.PLANNED, state)
    up = state == states.UP
    covering = bool(up.any())
    if covering and not states.names_running(table, name):
        up_words = set(map(states.key, table.text(name)[up].unique()))
        if up_words.intersection(states.MESSAGES) or _are_scattered(spans):
            table.notes.append("The rows are messages, so time that none covers counts as up.")
            table = table.without(up, "Messages that tell of no outage")
            spans, state, covering = spans[~up], state[~up], False
    keep = settle_open(table, last, spans, options)
    table.ledger.used = int(keep.sum())
    down, work, blind = (
        spans[keep & (state == kind)] for kind in (states.DOWN, states.PLANNED, states.UNMONITORED)
    )
    return Log(down, planned=work, unmonitored=blind, observed=spans[keep] if covering else None)


def _are_scattered(spans: Stretches) -> bool:
    """Tell whether rows leave many and large holes, as a log of every state would not."""
    merged = spans.merged(0)
    holes = uncovered(merged, 0)
    holes = holes[np.isfinite(holes.end - holes.start)]
    covered = merged[np.isfinite(merged.end)].total
    return 4 * len(holes) > len(spans) and holes.total > 0.05 * covered


def settle_open(table: Table, name: str, spans: Stretches, options: Options) -> Array:
    """Return a mask of the rows to keep: all, or with `missing_end="drop"` those with an end.

    `spans` are the rows, with an infinite end where open. Without that option, an open outage that
    later ones overtake is refused in column `name`: left open by mistake, it would swallow them
    all.
    """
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
        closed_starts = pd.Series(np.where(is_open, -np.inf, spans.start))
        latest_closed = closed_starts.groupby(spans.system).transform("max")
        overtaken = is_open & (latest_closed > spans.start)
        problem = "leaves an outage open although later ones ended"
        table.refuse(name, overtaken, problem, _MEND, *_ENDS)
    return np.ones(len(spans), bool)
