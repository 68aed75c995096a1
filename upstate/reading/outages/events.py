"""Logs with a row for each poll, change of state, or start or end of a fault."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from upstate.data.arrays import Array
from upstate.data.making.log import Log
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

_REPEATED = 1.25  # rows that say "up" for each change to it, above which some are polls


def refuse_split_events(table: Table, keep: Array, roles: Roles, options: Options) -> None:
    """Raise if the filter's mask `keep` has the starts of outages and none of their ends.

    A filter on a column that only the starts fill in would leave every outage open.
    """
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


@dataclass(frozen=True)
class _Events:
    """Hold the rows of a log that tell a state, with an array for each of their properties."""

    table: Table
    column: str
    """The name of the column of states."""
    place: Array
    """The place of each row in the whole table."""
    system: Array
    time: Array
    state: Array
    planned: Array

    def only(self, wanted: Array) -> "_Events":
        """Return the events where the mask `wanted` is true."""
        if wanted.all():
            return self
        arrays = (self.place, self.system, self.time, self.state, self.planned)
        return _Events(self.table.rows(wanted), self.column, *(array[wanted] for array in arrays))

    def numbered(self, spans: Stretches, options: Options) -> Stretches:
        """Return the stretches with their rows' places in the whole table, if those are wanted."""
        wanted = options.needs_rows and spans.row is not None
        return replace(spans, row=self.place[spans.rows] if wanted else None)


class _Paired(NamedTuple):
    """Hold the log of outages that a table's events make, before its ends are settled."""

    log: Log
    before: Stretches = Stretches()
    """The time before each first row that says "up"."""
    runs_first_to_last: bool = False
    """Whether the rows themselves show when the system was watched, as polls do."""
    last_step: float = 0.0
    """For how long the last row's state holds."""


def read_events(
    table: Table, roles: Roles, options: Options, fleet: Fleet, planned: Array
) -> tuple[Clock, Log]:
    """Return the clock and the log of a table whose rows each tell of one moment."""
    options.refuse("the rows are events", "overlaps", "end_before_start")
    when = roles.taken["time"]
    clock = Clock(table, [when], options)
    time = clock.times[when]
    table.refuse(when, np.isnan(time), "is not a time", "Fill it in or remove the row")
    in_service, column = fleet.in_service(clock), roles.taken["state"]
    marks = service_ends.find(table, roles, options, fleet.of_row, time)
    unknown = np.full(len(time), states.UNKNOWN, np.int8)
    events = _Events(table, column, np.arange(len(time)), fleet.of_row, time, unknown, planned)
    events = _with_states(events if marks is None else events.only(~marks.rows), roles, clock)
    table.ledger.used = len(events.time) + (0 if marks is None else int(marks.rows.sum()))
    if marks is not None:
        marked_spans = marks.spans(fleet.of_row, time, len(fleet.names))
        if options.window is None and in_service is None:
            is_up = np.isin(events.state, (states.UP, states.CLOSES))
            restored = np.where(is_up, events.time, np.nan)
            marked_spans = service_ends.closed(
                marked_spans, events.system, restored, events.time, table.notes
            )
        in_service = both(in_service, marked_spans)
    window = None if options.window is None else clock.span(options.window, "window")
    if events.state.max(initial=0) < states.OPENS:
        paired = _of_changes(events, clock, window)
    else:
        paired = _of_faults(events, options)
    log, export = replace(paired.log, in_service=in_service), table.export
    unlimited = window is None and in_service is None
    if (unlimited and (paired.runs_first_to_last or export)) or (export and export.bounded):
        return clock, replace(log, observed=_first_to_last(events, clock, paired.last_step))
    if unlimited:  # a first "up" starts the record, just as the end of a first outage does
        return clock, log.down_before(paired.before)
    return clock, _with_time_before(log, paired.before, events, window)


def _with_states(events: _Events, roles: Roles, clock: Clock) -> _Events:
    """Return the events with their states, and without those that have none or a stray time."""
    table, options = events.table, clock.options
    state = states.read_states(table, events.column, options, passing_over=True)
    silent = state == states.UNKNOWN
    table.ledger.left_out["Messages with no state"] += int(silent.sum())
    events = replace(events, state=state).only(~silent)
    events = events.only(~order.strays(events.table, events.system, events.time, options))
    if "state" not in roles.given and not options.named_states and table.export is None:
        prose.refuse_weak_guess(
            events.table, roles, events.system, events.time, events.state, clock
        )
    rows = {"start": events.time * clock.scale, "state": events.state}
    roles.rows = pd.DataFrame(rows, events.table.frame.index)
    return events


def _of_changes(events: _Events, clock: Clock, window: tuple[float, float] | None) -> _Paired:
    """Pair changes of state into a log. Each state lasts until the next row, but for silences."""
    table, system, time, options = events.table, events.system, events.time, clock.options
    options.refuse("the rows are changes of state, so none lacks an end", "missing_end")
    state = np.where(events.planned & (events.state == states.DOWN), states.PLANNED, events.state)
    events = replace(events, state=state)
    spans, by_row = pairing.between_changes(system, time, state, table.notes, options.needs_rows)
    down, work, blind, before = (
        events.numbered(spans.get(kind, Stretches()), options)
        for kind in (states.DOWN, states.PLANNED, states.UNMONITORED, states.UNKNOWN)
    )
    not_up = len(down) + len(work) + len(blind)
    rows_of_changes = 2 * not_up + len(before)  # about as many as a log of changes alone would have
    gaps = silences.Silences()
    if _may_have_silences(events, rows_of_changes, len(down)):
        end = window[1] if window else None
        if end is None and not table.export and (options.silence == "down" or not not_up):
            end = time.max()  # a system whose heartbeats stop for good is silent until then
        gaps = silences.find(table, events.column, system, time, state, clock, end)
    repeats_up = np.count_nonzero(state == states.UP) > _REPEATED * (not_up + len(before))
    if repeats_up and (table.export is None or table.export.polled):
        shortest = clock.length(options.min_outage, "min_outage")
        polls.check_spacing(system, time, state, clock, shortest, table.notes)
    log = Log(down + gaps.down, work, blind + gaps.unmonitored, polled=gaps.polled)
    if by_row:
        failed, planned = (
            events.numbered(by_row[k], options) for k in (states.DOWN, states.PLANNED)
        )
        log = replace(log, rows=(failed + gaps.down, planned))
    are_polls = len(time) > 2 * rows_of_changes or len(gaps.unmonitored + gaps.down) > 0
    are_polls = are_polls or (window is None and _end_in_polls(system, time, state))
    return _Paired(log, before, are_polls, gaps.last_step)


def _may_have_silences(events: _Events, rows_of_changes: int, outages: int) -> bool:
    """Tell whether the rows may be polls, between which there could be silences.

    A plain log of changes has none, and need not be sorted again to find that.
    """
    export = events.table.export
    if not len(events.time):
        return False
    if export is not None:
        return export.polled or "change" in export.columns
    repeats_down = int(np.count_nonzero(events.state == states.DOWN)) > outages
    return repeats_down or len(events.time) > rows_of_changes


def _of_faults(events: _Events, options: Options) -> _Paired:
    """Pair starts and ends of faults into a log. Planned ones pair among themselves."""
    options.refuse("the rows start and end faults, and are no polls", "silence")
    paired = []
    for group in (events.only(~events.planned), events.only(events.planned)):
        faults, begun = pairing.pair_faults(
            group.table, group.column, group.system, group.time, group.state
        )
        starts = replace(group.table, frame=group.table.frame.iloc[begun])
        kept = settle_open(starts, group.column, faults, options)
        events.table.ledger.used -= int(np.sum(~kept))
        paired.append(group.numbered(replace(faults, row=begun)[kept], options))
    return _Paired(Log(outages=paired[0], planned=paired[1]))


def _first_to_last(events: _Events, clock: Clock, last_step: float) -> Stretches:
    """Return each system's time from its first row to its last."""
    table, time, options = events.table, events.time, clock.options
    kind = "a monitor's" if table.export and not table.export.polled else "polls"
    table.notes.append(f"The rows are {kind}, so the record runs from the first to the last.")
    until = np.full(len(time), time.max()) if options.silence == "down" else time + last_step
    if table.export and (name := table.export.columns.get("lasting")):
        length = numbers.read_durations(table, name, ".", options)
        until = time + np.nan_to_num(length.to(clock.unit, options, [])) / clock.scale
    first = pd.Series(time).groupby(events.system).min()
    last = pd.Series(until).groupby(events.system).max()
    return Stretches(first.index.to_numpy(), first.to_numpy(), last.to_numpy())


def _with_time_before(
    log: Log, before: Stretches, events: _Events, window: tuple[float, float] | None
) -> Log:
    """Return the log with the time before each system's first "up" as down or as unmonitored.

    Before a first "restored" the system was down. Before a first "up", nothing is known.
    """
    if log.in_service is not None:
        before = before & log.in_service
    before = before[before.end > np.maximum(before.start, window[0] if window else -np.inf)]
    if not len(before):
        return log
    notes = events.table.notes
    word = events.table.text(events.column)[events.state == states.UP].iloc[0]
    if re.search(r"(?i)restor|repair|recover|fix|resol|clear|end|clos", word):
        notes.append(f"A system whose first event is {word!r} was down until then.")
        return log.down_before(before)
    notes.append(f"Where a system's first event is {word!r}, its state before that is unknown.")
    return replace(log, unmonitored=before + log.unmonitored)


def _end_in_polls(system: Array, time: Array, state: Array) -> bool:
    """Tell whether most systems' last rows say that they are still up, and so still watched."""
    rows = time_order(system, time)
    system, time, state = system[rows], time[rows], state[rows]
    again = run_starts(time) & ~run_starts(system, state) & (state == states.UP)
    return bool(len(time) and again[np.roll(run_starts(system), -1)].mean() > 0.5)
