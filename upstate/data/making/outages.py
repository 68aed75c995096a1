"""Turn stretches of time (outages, planned work, periods of observation) into cycles."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np
import pandas as pd

from upstate.data.arrays import Array
from upstate.data.calendar.service_hours import ServiceClock
from upstate.data.making import charges, reconciling
from upstate.data.making.log_cycles import LogCycles
from upstate.data.making.sweep import BLIND, CLOSED, STOPPED, WATCHED, edges_in_order, sweep
from upstate.data.phrases import count
from upstate.data.record import open_outages
from upstate.data.stretches import Stretches, run_starts, uncovered
from upstate.errors import DataError, RecordWarning, warn

PLANNED_RULES = {
    "down": "counted as downtime",
    "exclude": "left out of the clock, so an up time runs on across it",
    "censor": "left out of the clock, and censors the up time that it interrupts",
}

_OUT_OF_SERVICE, _UNCOVERED = "Not in service", "Covered by no row"
_INSTANT = 1e-4  # seconds: the length at which a failure with no downtime goes through the sweep
_HUNDREDTH = 0.01  # seconds: lengths are then rounded to this, which hides those instants again


@dataclass(frozen=True)
class Log:
    """What a file says happened, before any rule is applied."""

    outages: Stretches
    planned: Stretches = field(default_factory=Stretches)
    unmonitored: Stretches = field(default_factory=Stretches)
    observed: Stretches | None = None
    """When each system was watched, if the file itself says so."""
    in_service: Stretches | None = None
    """Limits on each system's own time, as from a roster."""
    rows: tuple[Stretches, Stretches] | None = None
    """The outages and the planned work row by row, if rows that repeat a state were joined."""
    lost: Array | None = None
    """For each row of the table, the share of the capacity that it loses. Last is 1, for no row."""
    polled: bool = False

    @property
    def by_row(self) -> tuple[Stretches, Stretches]:
        return self.rows or (self.outages, self.planned)

    def down_before(self, early: Stretches) -> "Log":
        """With outages that were under way when the log began, and have no row."""
        rows = self.rows and (early + self.rows[0], self.rows[1])
        return replace(self, outages=early + self.outages, rows=rows)


@dataclass(frozen=True)
class Rules:
    """How a log becomes cycles. Times are on the log's own axis."""

    planned_as: str
    window: tuple[float, float] | None = None
    min_outage: float = 0.0
    merge_gap: float = 0.0
    service: Callable[[float, float], ServiceClock] | None = None
    """Gives the clock of the service hours that all systems share, between two times."""
    closed: Callable[[float, float], Stretches] | None = None
    """Gives the time outside each system's own service hours, where those differ."""
    describe: Callable[[float], str] = str
    """Puts a length in words."""
    down_threshold: float = 1.0
    """The share of its capacity that a system must lose to be down."""
    step: float = 0.0
    """To which the times are rounded, if that can hide a whole outage."""
    may_be_clipped: bool = False
    """Whether the export may have closed, at its last moment, the outages that were still open."""


def to_cycles(log: Log, systems: int, rules: Rules, notes: list[str]) -> LogCycles:
    """Apply the rules that make cycles of a log, and add to `notes` what each rule did."""
    outages, planned, planned_as = log.outages, log.planned, rules.planned_as
    rows, planned_rows = log.by_row
    if len(planned):
        notes.append(
            f"Planned downtime ({count(len(planned), 'period')}) was {PLANNED_RULES[planned_as]}."
        )
    if planned_as == "down":
        rows, planned_rows = rows + planned_rows, Stretches()
        outages, planned = outages + planned if log.rows else rows, Stretches()
    rows = rows.in_order()
    outages = outages if log.rows else rows
    if hidden := _hides_outages(outages, rules):
        rows, outages = (
            replace(s, end=np.maximum(s.end, s.start + _INSTANT)) for s in (rows, outages)
        )
    ends = (outages.start, outages.end, np.array(rules.window or [0.0]))
    largest = max(np.max(np.abs(t), where=np.isfinite(t), initial=0.0) for t in ends)
    # Start plus duration can miss the next start by a rounding error, and should still touch it.
    slack = 4 * float(np.spacing(largest))
    steps, stated_work = [("Downtime that the rows state", outages)], planned
    losses = None
    if log.lost is not None:
        every = rows.merged(slack)
        rows, losses = charges.add_up(rows, log.lost, rules.down_threshold)
        outages, planned = rows.merged(slack), _full_stops(planned_rows, log.lost, rules, notes)
        steps += [(reconciling.OVERLAP, every), ("Partial losses, while up", outages)]
    steps += _tidied(outages, rules, slack, notes)
    outages = steps[-1][1]
    logged = outages if losses is None else every
    limits = _limits(log, logged, systems, rules, slack, notes)
    observed = limits[-1][1]
    if blind := (observed & log.unmonitored).total:
        notes.append(
            f"Time with no monitoring ({rules.describe(blind)}) was left out"
            f"{_with_outages(_wholly_within(outages & observed, log.unmonitored))}. The spells on "
            "each side of it count as cut."
        )
    clock = _service_clock(rules, observed, outages, notes)
    others = {WATCHED: observed, STOPPED: planned, BLIND: log.unmonitored}
    others[CLOSED] = closed = _own_closed_hours(rules, observed, outages, notes)
    cycles = sweep(*edges_in_order(outages, others), clock, planned_as, slack)
    if hidden:
        up, down = (replace(s, length=s.length.round(2)) for s in (cycles.up, cycles.down))
        start, end = cycles.start.round(2), cycles.end.round(2)
        cycles = replace(cycles, up=up, down=down, start=start, end=end)
    whole = Stretches.on_all(systems, *rules.window) if rules.window else None
    whole = whole or reconciling.spanned(logged, observed)
    watch = reconciling.Watch(whole, limits, log.unmonitored, closed, clock)
    rounding = (_HUNDREDTH if hidden else slack) * (len(rows) + len(cycles.system))
    balances = reconciling.balances(steps, stated_work, planned, watch, cycles, rounding)
    cycles = replace(cycles, balances=balances)
    if rules.service is not None or len(closed) or (len(planned) and planned_as == "exclude"):
        counted = float(cycles.up.length.sum() + cycles.down.length.sum())
        last = np.full(systems, -np.inf)
        np.maximum.at(last, observed.system, observed.end)
        cycles = replace(
            cycles,
            end=np.minimum(cycles.end, last[cycles.system]),
            fail=np.minimum(cycles.fail, last[cycles.system]),
            running_share=counted / (observed.total - blind),
        )
    cycles = _with_open_outages(cycles, outages, rules, notes).with_stops()
    if losses is not None:
        cycles = _with_open_losses(cycles, every)
    _note_cuts(cycles, notes)
    if outages.row is None:
        return cycles
    row = np.append(outages.row, -1)[outages.latest(cycles.system, cycles.fail)]
    cycles = replace(cycles, row=np.where(cycles.down.present, row, -1)).charged_to(rows)
    return cycles if losses is None else cycles.losing(_as_tidied(losses, rows, outages, systems))


def _hides_outages(outages: Stretches, rules: Rules) -> bool:
    """Whether outages of zero length are real ones, too short for the log's step, that matter."""
    first, last = rules.window or (-np.inf, np.inf)
    if not (rules.step and np.any(outages.end == outages.start)) or rules.min_outage >= rules.step:
        return False
    within = outages[(outages.start >= first) & (outages.end <= last)]
    lengths = (within.end - within.start)[np.isfinite(within.end - within.start)]
    brief = int(np.sum(lengths == 0))
    if not brief or (rules.step < 86400 and brief * rules.step <= 0.1 * lengths.sum()):
        return False
    least, most = np.maximum(lengths - rules.step, 0).sum(), (lengths + rules.step).sum()
    warn(
        RecordWarning(
            f"The log's times are in steps of {rules.describe(rules.step)}, and "
            f"{count(brief, 'outage')} began and ended within one. Each counts as a failure, with "
            f"no downtime. The finished outages add up to {rules.describe(lengths.sum())} as "
            f"written; their true downtime is at least {rules.describe(least)} and at most "
            f"{rules.describe(most)}. Give finer times if you have them."
        )
    )
    return True


def _full_stops(planned: Stretches, lost: Array, rules: Rules, notes: list[str]) -> Stretches:
    """Planned work stops the clock only while it has the system down."""
    if not len(planned):
        return planned
    if partial := int(np.sum(lost[planned.rows] < rules.down_threshold - charges.TOLERANCE)):
        notes.append(
            f"Planned work that left the system up ({count(partial, 'row')}) does not stop the "
            "clock, and its loss was not counted."
        )
    return charges.add_up(planned, lost, rules.down_threshold)[0]


def _as_tidied(
    losses: Stretches, charged: Stretches, outages: Stretches, systems: int
) -> Stretches:
    """With nothing lost in an outage that was dropped, and all in a gap that counts as down."""
    logged = charged.merged(0)
    dropped = logged & uncovered(outages, systems)
    gaps = charges.until_the_next(charged).within(outages & uncovered(logged, systems))[0]
    if not len(dropped) and not len(gaps):
        return losses
    untouched = uncovered((dropped + gaps).merged(0), systems).in_order()
    return (losses.within(untouched)[0] + gaps).in_order()


def _service_clock(
    rules: Rules, observed: Stretches, outages: Stretches, notes: list[str]
) -> ServiceClock:
    if rules.service is None or not len(observed):
        return ServiceClock()
    clock = rules.service(observed.start.min(), observed.end.max())
    running = clock.reading
    closed = observed.total - np.sum(running(observed.end) - running(observed.start))
    seen = outages & observed
    missed = int(np.sum((seen.end > seen.start) & (running(seen.end) == running(seen.start))))
    notes.append(_on_closed_hours(rules.describe(closed), missed))
    return clock


def _own_closed_hours(
    rules: Rules, observed: Stretches, outages: Stretches, notes: list[str]
) -> Stretches:
    if rules.closed is None or not len(observed):
        return Stretches()
    closed = rules.closed(observed.start.min(), observed.end.max()) & observed
    missed = _wholly_within(outages & observed, closed)
    notes.append(_on_closed_hours(rules.describe(closed.total), missed))
    return closed


def _wholly_within(outages: Stretches, spans: Stretches) -> int:
    numbered = replace(outages, row=np.arange(len(outages)))
    return len(outages) - len(pd.unique((numbered - spans).rows))


def _with_outages(missed: int) -> str:
    return f", and with it {count(missed, 'whole outage')}" if missed else ""


def _on_closed_hours(length: str, missed: int) -> str:
    return (
        f"Time outside service hours ({length}) was left out{_with_outages(missed)}. A spell runs "
        "on across it."
    )


def _with_open_outages(
    cycles: LogCycles, outages: Stretches, rules: Rules, notes: list[str]
) -> LogCycles:
    """With the outages that were under way at the log's end: in the cycles, or else beside them."""
    now = cycles.end.max()
    if rules.may_be_clipped and outages.end.max(initial=-np.inf) <= now + cycles.slack:
        ended = np.full(max(cycles.system.max(), outages.system.max(initial=0)) + 1, -np.inf)
        ended[outages.system] = outages.end  # they are in order, so each system's last remains
        clipped = open_outages.clipped(cycles.down, cycles.system, ended[cycles.system], now)
        if len(clipped):
            notes.append(open_outages.on_clipped(len(clipped)))
            return replace(cycles, down=cycles.down.cut_at_end(clipped))
    return replace(cycles, left_open=open_outages.left_out(outages, cycles.down, cycles.system))


def _with_open_losses(cycles: LogCycles, outages: Stretches) -> LogCycles:
    """With the open partial outages that begin only after their system's cycles end."""
    outages = outages[np.isinf(outages.end) & ~np.isin(outages.system, cycles.left_open.system)]
    watched = Stretches(cycles.system, cycles.start, cycles.end - cycles.slack)
    late = outages[~np.isin(outages.system, (outages & watched).system)]
    return replace(cycles, left_open=cycles.left_open + replace(late, share=np.zeros(len(late))))


def _tidied(
    outages: Stretches, rules: Rules, slack: float, notes: list[str]
) -> list[tuple[str, Stretches]]:
    """The outages after each rule that merges or drops some, with the name of what it changed."""
    min_outage, merge_gap = rules.min_outage, rules.merge_gap

    def tell(before: Stretches, after: Stretches, what: str) -> Stretches:
        if len(after) < len(before):
            notes.append(what.format(count(len(before) - len(after), "outage")))
        return after

    outages = tell(outages, outages[outages.end > outages.start], "Dropped {} of zero length.")
    merged = outages.merged(slack)
    if len(merged) < len(outages) - 1:
        _warn_of_swallowing(outages)
    outages = tell(outages, merged, "Merged {} that overlapped or touched another.")
    steps = [(reconciling.OVERLAP, outages)]
    if merge_gap:
        what = "Merged {} that began within the merge gap of another; the gap counts as down."
        outages = tell(outages, outages.merged(merge_gap + slack), what)
        steps.append(("Gaps within the merge gap", outages))
    if min_outage:
        what = "Dropped {} shorter than the minimum length; that time counts as up."
        outages = tell(outages, outages[outages.end - outages.start >= min_outage - slack], what)
        steps.append(("Shorter than the minimum outage", outages))
    return steps


def _warn_of_swallowing(outages: Stretches) -> None:
    closed = outages[np.isfinite(outages.end - outages.start)]
    if not len(closed):
        return
    lengths = closed.end - closed.start
    k = int(lengths.argmax())
    inside = (
        (closed.system == closed.system[k])
        & (closed.start > closed.start[k])
        & (closed.end < closed.end[k])
    )
    if inside.sum() >= 2 and lengths[k] > (closed.end.max() - closed.start.min()) / 4:
        warn(
            RecordWarning(
                f"The longest outage lasts over a quarter of the log and holds {inside.sum():,} "
                "others within it. Check its end for a slip."
            )
        )


def _limits(
    log: Log,
    outages: Stretches,
    systems: int,
    rules: Rules,
    slack: float,
    notes: list[str],
) -> list[tuple[str, Stretches]]:
    """The time that is left after each limit on observation, with the name of what it cuts."""
    window = rules.window
    if window is not None:
        outside = np.count_nonzero((outages.end <= window[0]) | (outages.start >= window[1]))
        if outside:
            notes.append(f"Left out {count(int(outside), 'outage')} outside the window.")
        if still_open := int(np.sum((outages.start >= window[1]) & np.isinf(outages.end))):
            notes.append(f"After the window, the log has {count(still_open, 'outage')} still open.")
        if len(outages) and outside == len(outages):
            warn(RecordWarning("Every outage lies outside the window. Check its dates and unit."))
    limits = [
        spans.merged(slack)
        for spans in (log.observed, log.in_service, window and Stretches.on_all(systems, *window))
        if spans is not None
    ]
    if not limits:
        edges = "Before the first outage ends, or after the last"
        return [(edges, _between_outages(outages, systems, notes))]
    observed = reduce(operator.and_, limits)
    if not np.isfinite([observed.start, observed.end]).all():
        raise DataError(
            "The last period has no end. Give the end of observation with window= (--window)."
            if log.in_service is None
            else "Not every system has both a start and an end of observation. Fill them in, or "
            "give the limits for the rest with window= (--window START END)."
        )
    if log.observed is not None:
        holes = uncovered(limits[0], systems)
        holes = holes[np.isfinite(holes.end - holes.start)] if window is None else holes
        if lost := reduce(operator.and_, limits[1:], holes).total:
            notes.append(
                f"Time that no row covers ({rules.describe(lost)}) was taken as unmonitored and "
                "left out."
            )
    if log.in_service is not None:
        notes.append("Each system counts only between its own start and end of observation.")
        if window is not None:
            lost = (uncovered(log.in_service.merged(0), systems) & limits[-1]).total
            notes[-1] += f" That left out {rules.describe(lost)} of the window." if lost else ""
        _note_service(log.in_service, outages, systems - len(np.unique(observed.system)), notes)
    if log.observed is None:
        return [(_OUT_OF_SERVICE, observed)]
    if log.in_service is None or window is None:
        return [(_UNCOVERED, observed)]
    return [(_OUT_OF_SERVICE, limits[1] & limits[2]), (_UNCOVERED, observed)]


def _note_service(in_service: Stretches, outages: Stretches, unseen: int, notes: list[str]) -> None:
    if unseen:
        notes.append(f"Left out {count(unseen, 'system')} with no time in the window.")
    if (outside := len(outages) - len(outages & in_service)) > 0:
        warn(
            RecordWarning(
                f"Left out {count(outside, 'outage')} from when the system was not in service. "
                "Check the dates in service."
            )
        )


def _between_outages(outages: Stretches, systems: int, notes: list[str]) -> Stretches:
    closed = outages[np.isfinite(outages.end)]
    first = run_starts(closed.system)
    spans = Stretches(closed.system[first], closed.end[first], closed.end[np.roll(first, -1)])
    spans = spans[spans.end > spans.start]
    if not len(spans):
        raise DataError(
            "Too few cycles: with no observation window, a cycle runs from the end of one outage "
            f"to the end of the next, and the log has {count(len(closed), 'finished outage')}"
            f"{', never two on one system' if len(closed) > 1 else ''}. Say when observation began "
            "and ended with window= (--window START END)."
        )
    notes.append(
        "No observation window was given, so the record runs from the end of the first outage "
        f"to the end of the last{' on each system' if systems > 1 else ''}."
    )
    if len(closed) < len(outages):
        notes.append(f"Left out {count(len(outages) - len(closed), 'outage')} still open.")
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


def _note_cuts(cycles: LogCycles, notes: list[str]) -> None:
    ups, downs = (int(np.sum(s.present & (s.cut > 0))) for s in (cycles.up, cycles.down))
    if ups or downs:
        notes.append(
            f"The edges of observation cut {count(ups, 'up spell')} and {count(downs, 'repair')}. "
            "Their observed parts count as exposure."
        )
