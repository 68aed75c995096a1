"""Tables that say when things happened: outages, periods in a state, and events."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from upstate.data.cycles import Array
from upstate.data.dataset import assemble
from upstate.data.outages import PLANNED_RULES, Log, Stretches, to_timeline
from upstate.data.phrases import count
from upstate.data.reading import columns, covariates, filters, leftovers, numbers, polls, states
from upstate.data.reading.clock import STILL_OPEN, Clock
from upstate.data.reading.columns import Roles
from upstate.data.reading.fleet import read_fleet
from upstate.data.reading.options import Options, flag
from upstate.data.reading.table import Table, sample
from upstate.errors import DataError, choose


def read_log(table: Table, roles: Roles, options: Options) -> xr.Dataset:
    choose(flag("planned_as"), options.planned_as or "down", tuple(PLANNED_RULES))
    choose(flag("missing_end"), options.missing_end or "open", ("open", "drop"))
    notes = table.notes
    fleet = read_fleet(table, roles, options)
    system, names = fleet.of_row, fleet.names
    read = _events if "time" in roles.taken else _periods
    clock, log = read(table, roles, options, system, _planned_rows(table, roles, options))
    if options.planned_as is not None and options.planned is None and not len(log.planned):
        raise DataError(
            f"{flag('planned_as')} was given, and no row is marked as planned. Say which are with "
            f"{flag('planned')}, as in 'type = PM'."
        )
    window = None if options.window is None else clock.span(options.window, "window")
    log = replace(log, in_service=fleet.in_service(clock))
    if window is None and log.in_service is None and len(names) > system.max(initial=0) + 1:
        raise DataError(
            "Systems that never failed were up for as long as they were watched, so give that "
            f"time with {flag('window')}."
        )
    for span in options.unmonitored:
        blind = Stretches.on_all(len(names), *clock.span(span, "unmonitored"))
        log = replace(log, unmonitored=log.unmonitored + blind)
    timeline = to_timeline(
        log,
        len(names),
        window,
        options.planned_as or "down",
        clock.length(options.min_outage, "min_outage"),
        clock.length(options.merge_gap, "merge_gap"),
        notes,
    )
    resolution = options.resolution
    data = assemble(
        replace(timeline.up, length=timeline.up.length * clock.scale),
        replace(timeline.down, length=timeline.down.length * clock.scale),
        names[timeline.system],
        None if resolution is None else numbers.to_length(resolution, clock.unit, "resolution"),
        clock.unit,
        notes,
    )
    data["start"] = ("cycle", timeline.start * clock.scale)
    if clock.origin is not None:
        data.attrs["origin"] = f"{clock.origin}{'Z' if clock.zoned else ''}"
    if len(log.planned):
        data.attrs["planned_as"] = options.planned_as or "down"
    if options.keep:
        row = np.full(len(timeline.system), -1) if timeline.row is None else timeline.row
        when = clock.times[roles.taken.get("time") or roles.taken["start"]]
        origins = covariates.Origins(row, timeline.system, timeline.end_of_up, when)
        covariates.attach(data, table, fleet, origins, options)
    return data


def _planned_rows(table: Table, roles: Roles, options: Options) -> Array:
    if options.planned is not None:
        return filters.matching(table, options.planned, "planned")
    for name in roles.unused:
        if columns.key(name) in ("planned", "isplanned", "scheduled") and options.planned_as:
            roles.taken["planned"] = name
            return numbers.read_flags(table, name)
        if table.frame[name].dtype.kind != "O":
            continue
        seen = sample(table.frame[name], 2000).str.lower()
        hits = seen[seen.isin(["planned", "maintenance", "pm", "preventive", "scheduled"])]
        if len(hits) or columns.key(name) in ("planned", "isplanned"):
            table.notes.append(
                f"Column {name!r} seems to mark planned work, which was counted as downtime. "
                f"To treat it otherwise, give {flag('planned')} and {flag('planned_as')}."
            )
    return np.zeros(len(table.frame), bool)


def _periods(
    table: Table, roles: Roles, options: Options, system: Array, planned: Array
) -> tuple[Clock, Log]:
    first = roles.taken["start"]
    if "end" in roles.taken:
        last = roles.taken["end"]
        clock = Clock(table, [first, last], options)
        start, end = clock.times[first], clock.times[last]
        if roles.overnight:
            late = end < start
            end = end + 86400 * late
            if late.any():
                table.notes.append(f"Took {count(int(late.sum()), 'outage')} to end the next day.")
        leftovers.check_lengths(table, roles, options, (end - start) * clock.scale, clock.unit)
    else:
        last = roles.taken["duration"]
        mark = numbers.decimal_mark(table, [first, last], options.decimal)
        length = numbers.read_durations(table, last, mark, options, STILL_OPEN)
        mend = "Leave the duration of an open outage empty, and end the window where it was cut"
        table.refuse(last, length.marked, "is marked as censored", mend)
        clock = Clock(table, [first], replace(options, decimal=mark), length.unit is not None)
        if length.unit and not clock.unit:
            raise DataError(
                f"Column {last!r} is in {length.unit}, and column {first!r} does not state its "
                f"unit. Give it with {flag('time_unit')}."
            )
        start = clock.times[first]
        end = start + length.to(clock.unit, options, table.notes) / clock.scale
    table.refuse(first, np.isnan(start), "is not a time", "Fill in the start or remove the row")
    table.refuse(last, end < start, f"is before its start in {first!r}", "Correct one of the two")
    rows = np.arange(len(start)) if options.keep else None
    spans = Stretches(system, start, np.where(np.isnan(end), np.inf, end), rows)
    keep = _settle_open(table, last, spans, options)
    if "state" not in roles.taken:
        return clock, Log(spans[keep & ~planned], spans[keep & planned])
    state = states.read_states(table, roles.taken["state"], options)
    mend = "Say which values mean down with down_states= (--down-state)"
    table.refuse(roles.taken["state"], state >= states.OPENS, "is not a state", mend)
    state = np.where(planned, states.PLANNED, state)
    down, work, blind = (
        spans[keep & (state == s)] for s in (states.DOWN, states.PLANNED, states.UNMONITORED)
    )
    return clock, Log(down, work, blind, spans[keep] if states.UP in state else None)


def _settle_open(table: Table, name: str, spans: Stretches, options: Options) -> Array:
    """The rows to keep. An outage left open by mistake would swallow all that follow it."""
    is_open = np.isinf(spans.end)
    if not is_open.any():
        return ~is_open
    if options.missing_end == "drop":
        table.notes.append(f"Dropped {count(int(is_open.sum()), 'outage')} with no end.")
        return ~is_open
    if options.missing_end is None:
        closed = pd.Series(np.where(is_open, -np.inf, spans.start))
        overtaken = is_open & (closed.groupby(spans.system).transform("max") > spans.start)
        mend = (
            "Add its end, or say that such outages are still open or should be dropped with "
            "missing_end= (--missing-end open, --missing-end drop)"
        )
        table.refuse(name, overtaken, "leaves an outage open although later ones ended", mend)
    return np.ones(len(spans), bool)


def refuse_split_events(table: Table, keep: Array, roles: Roles, options: Options) -> None:
    """A filter on a column that only the starts fill in would leave every outage open."""
    state = states.read_states(Table(table.frame), roles.taken["state"], options)
    ends = np.isin(state, (states.UP, states.CLOSES))
    if ends.any() and keep.any() and not (keep & ends).any():
        raise DataError(
            f"{flag('where')} keeps the starts of outages and none of their ends. Use != to name "
            "the outages to leave out, or fill in the column on the rows that end them."
        )


def _events(
    table: Table, roles: Roles, options: Options, system: Array, planned: Array
) -> tuple[Clock, Log]:
    when, what = roles.taken["time"], roles.taken["state"]
    clock = Clock(table, [when], options)
    time = clock.times[when]
    table.refuse(when, np.isnan(time), "is not a time", "Fill it in or remove the row")
    state = states.read_states(table, what, options)
    if state.max(initial=0) < states.OPENS:
        state = np.where(planned & (state == states.DOWN), states.PLANNED, state)
        found = states.between_changes(system, time, state, table.notes)
        # A log of changes alone has about one "up" for each stretch, and need not be sorted again.
        if np.count_nonzero(state == states.UP) > 1.25 * sum(map(len, found.values())):
            shortest = clock.length(options.min_outage, "min_outage")
            polls.check_spacing(system, time, state, clock, shortest, table.notes)
    else:
        found = {}
        for kind, rows in ((states.DOWN, ~planned), (states.PLANNED, planned)):
            own = table.rows(rows)
            faults, begun = states.pair_faults(own, what, system[rows], time[rows], state[rows])
            own = replace(own, frame=own.frame.iloc[begun])
            faults = replace(faults, row=np.flatnonzero(rows)[begun])
            found[kind] = faults[_settle_open(own, what, faults, options)]
    down, work, blind, before = (
        found.get(kind, Stretches())
        for kind in (states.DOWN, states.PLANNED, states.UNMONITORED, states.UNKNOWN)
    )
    changes = len(down) + len(work) + len(blind)
    if (
        options.window is None
        and state.max(initial=0) < states.OPENS
        and len(time) > 4 * changes + 2 * len(before)
    ):
        table.notes.append("The rows are polls, so the record runs from the first to the last.")
        seen = pd.Series(time).groupby(system).agg(["min", "max"])
        return clock, Log(down, work, blind, Stretches(seen.index.to_numpy(), *seen.to_numpy().T))
    if options.window is None:
        # A first "up" starts the record, just as the end of a first outage does.
        return clock, Log(before + down, work, blind)
    before = before[before.end > clock.span(options.window, "window")[0]]
    if len(before):
        restored = table.text(what)[state == states.UP].iloc[0]
        if re.search(r"(?i)restor|repair|recover|fix|resol|clear|end|clos", restored):
            down = before + down
            table.notes.append(f"A system whose first event is {restored!r} was down until then.")
        else:
            blind = before + blind
            table.notes.append(
                f"Where a system's first event is {restored!r}, its state before that is unknown."
            )
    return clock, Log(down, work, blind)
