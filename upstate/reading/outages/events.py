"""Logs with a row for each poll, change of state, or start or end of a fault."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from upstate.data.arrays import Array
from upstate.data.making.outages import Log
from upstate.data.stretches import Stretches, both, run_starts, time_order
from upstate.errors import DataError, flag
from upstate.reading.checks import prose
from upstate.reading.columns.naming import Roles
from upstate.reading.options import Options
from upstate.reading.outages import pairing, polls, service_ends, silences, states
from upstate.reading.outages.periods import settle_open
from upstate.reading.systems.fleet import Fleet
from upstate.reading.table import Table
from upstate.reading.times import numbers, order
from upstate.reading.times.clock import Clock


def refuse_split_events(table: Table, keep: Array, roles: Roles, options: Options) -> None:
    """A filter on a column that only the starts fill in would leave every outage open."""
    codes, values = pd.factorize(table.text(roles.taken["state"]))
    state = np.array([states.meaning(value) for value in values])[codes]
    ends = np.isin(state, (states.UP, states.CLOSES))
    with suppress(DataError):  # the filter may be there to remove the states that are not known
        state = states.read_states(table.afresh(), roles.taken["state"], options)
        ends = np.isin(state, (states.UP, states.CLOSES))
    if ends.any() and keep.any() and not (keep & ends).any():
        raise DataError(
            f"{flag('where')} keeps the starts of outages and none of their ends. Use != to name "
            "the outages to leave out, or fill in the column on the rows that end them."
        )


def read_events(
    table: Table, roles: Roles, options: Options, fleet: Fleet, planned: Array
) -> tuple[Clock, Log]:
    when, what = roles.taken["time"], roles.taken["state"]
    clock = Clock(table, [when], options)
    system, time = fleet.of_row, clock.times[when]
    table.refuse(when, np.isnan(time), "is not a time", "Fill it in or remove the row")
    in_service, own = fleet.in_service(clock), None
    options.refuse("the rows are events", "overlaps", "end_before_start")
    rows, used = np.arange(len(time)), len(time)
    if (found := service_ends.find(table, roles, options, system, time)) is not None:
        own, rows = found.spans(system, time, len(fleet.names)), rows[~found.rows]
        table, system, time, planned = (
            table.rows(~found.rows),
            system[rows],
            time[rows],
            planned[rows],
        )
    state = states.read_states(table, what, options, passing_over=True)
    table.ledger.left_out["Messages with no state"] += int(np.sum(state == states.UNKNOWN))
    told = (state != states.UNKNOWN) & ~order.strays(table, system, time, options)
    table.ledger.used = used - int(np.sum(~told))
    if not told.all():
        table, rows, state = table.rows(told), rows[told], state[told]
        system, time, planned = system[told], time[told], planned[told]
    if "state" not in roles.given and not options.named_states and table.export is None:
        prose.refuse_weak_guess(table, roles, system, time, state, clock)
    roles.rows = pd.DataFrame({"start": time * clock.scale, "state": state}, table.frame.index)
    if own is not None and options.window is None and in_service is None:
        restored = np.where(np.isin(state, (states.UP, states.CLOSES)), time, np.nan)
        own = service_ends.closed(own, system, restored, time, table.notes)
    in_service = both(in_service, own)
    window = None if options.window is None else clock.span(options.window, "window")
    gaps, polled = silences.Silences(), table.export is not None
    each: dict[int, Stretches] = {}
    if state.max(initial=0) < states.OPENS:
        options.refuse("the rows are changes of state, so none lacks an end", "missing_end")
        state = np.where(planned & (state == states.DOWN), states.PLANNED, state)
        spans, each = pairing.between_changes(system, time, state, table.notes, options.needs_rows)
        unseen = len(spans.get(states.UNKNOWN, ()))
        changes = sum(map(len, spans.values())) - unseen
        polled = polled or len(time) > 4 * changes + 2 * unseen
        polled = polled or (window is None and _end_in_polls(system, time, state))
        # A log of changes alone has about two rows for each stretch, and need not be sorted again.
        is_kuma = table.export is not None and "change" in table.export.columns
        repeats = table.export.polled if table.export else len(time) > 2 * changes + unseen
        if len(time) and (repeats or is_kuma or _repeats_down(spans, state)):
            end = window[1] if window else None
            if end is None and not table.export and (options.silence == "down" or not changes):
                end = time.max()  # a system whose heartbeats stop for good is silent until then
            gaps = silences.find(table, what, system, time, state, clock, end)
        if np.count_nonzero(state == states.UP) > 1.25 * (changes + unseen) and (
            table.export is None or table.export.polled
        ):
            shortest = clock.length(options.min_outage, "min_outage")
            polls.check_spacing(system, time, state, clock, shortest, table.notes)
    else:
        options.refuse("the rows start and end faults, and are no polls", "silence")
        spans = _faults(table, what, options, system, time, state, planned)
    down, work, blind, before = (
        _renumbered(spans.get(kind, Stretches()), rows if options.needs_rows else None)
        for kind in (states.DOWN, states.PLANNED, states.UNMONITORED, states.UNKNOWN)
    )
    log = Log(
        down + gaps.down, work, blind + gaps.unmonitored, in_service=in_service, polled=gaps.polled
    )
    if each:
        failed, planned_rows = (_renumbered(each[k], rows) for k in (states.DOWN, states.PLANNED))
        log = replace(log, rows=(failed + gaps.down, planned_rows))
    unlimited = window is None and in_service is None
    if (unlimited and (polled or len(gaps.unmonitored + gaps.down))) or (
        table.export and table.export.bounded
    ):
        kind = "a monitor's" if table.export and not table.export.polled else "polls"
        table.notes.append(f"The rows are {kind}, so the record runs from the first to the last.")
        until = time + gaps.last_step
        if options.silence == "down":
            until = np.full(len(time), time.max())
        if table.export and (name := table.export.columns.get("lasting")):
            length = numbers.read_durations(table, name, ".", options)
            until = time + np.nan_to_num(length.to(clock.unit, options, [])) / clock.scale
        first, last = pd.Series(time).groupby(system).min(), pd.Series(until).groupby(system).max()
        seen = Stretches(first.index.to_numpy(), first.to_numpy(), last.to_numpy())
        return clock, replace(log, observed=seen)
    if unlimited:
        # A first "up" starts the record, just as the end of a first outage does.
        return clock, log.down_before(before)
    if in_service is not None:
        before = before & in_service
    before = before[before.end > np.maximum(before.start, window[0] if window else -np.inf)]
    if not len(before):
        return clock, log
    word = table.text(what)[state == states.UP].iloc[0]
    if re.search(r"(?i)restor|repair|recover|fix|resol|clear|end|clos", word):
        table.notes.append(f"A system whose first event is {word!r} was down until then.")
        return clock, log.down_before(before)
    table.notes.append(
        f"Where a system's first event is {word!r}, its state before that is unknown."
    )
    return clock, replace(log, unmonitored=before + log.unmonitored)


def _repeats_down(spans: dict[int, Stretches], state: Array) -> bool:
    """Whether some row says "down" of a system that was down already."""
    return int(np.count_nonzero(state == states.DOWN)) > len(spans[states.DOWN])


def _end_in_polls(system: Array, time: Array, state: Array) -> bool:
    """Whether most systems' last rows say that they are still up, and so were still watched."""
    rows = time_order(system, time)
    system, time, state = system[rows], time[rows], state[rows]
    again = run_starts(time) & ~run_starts(system, state) & (state == states.UP)
    return bool(len(time) and again[np.roll(run_starts(system), -1)].mean() > 0.5)


def _renumbered(spans: Stretches, rows: Array | None) -> Stretches:
    """With the places that their rows have in the whole table, if those are wanted."""
    return replace(spans, row=None if rows is None or spans.row is None else rows[spans.row])


def _faults(
    table: Table,
    name: str,
    options: Options,
    system: Array,
    time: Array,
    state: Array,
    planned: Array,
) -> dict[int, Stretches]:
    found = {}
    for kind, rows in ((states.DOWN, ~planned), (states.PLANNED, planned)):
        own = table.rows(rows)
        faults, begun = pairing.pair_faults(own, name, system[rows], time[rows], state[rows])
        own = replace(own, frame=own.frame.iloc[begun])
        faults = replace(faults, row=np.flatnonzero(rows)[begun])
        kept = settle_open(own, name, faults, options)
        table.ledger.used -= int(np.sum(~kept))
        found[kind] = faults[kept]
    return found
