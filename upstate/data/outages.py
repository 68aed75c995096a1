"""Turn stretches of time (outages, planned work, periods of observation) into cycles."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from upstate.data.cycles import CUT_BOTH, CUT_END, CUT_START, Array, Spells
from upstate.data.phrases import count
from upstate.data.stretches import Stretches, run_starts, sort_keys, uncovered
from upstate.errors import DataError, RecordWarning, warn

PLANNED_RULES = {
    "down": "counted as downtime",
    "exclude": "left out of the clock, so an up time runs on across it",
    "censor": "left out of the clock, and censors the up time that it interrupts",
}

_UNSEEN, _UP, _DOWN, _PLANNED = range(4)
_WATCHED, _FAILED, _STOPPED, _BLIND = 1, 2, 4, 8

# The state for each set of layers: an outage outranks planned work, and blindness outranks both.
_STATES = np.zeros(16, np.int8)
_STATES[_WATCHED] = _UP
_STATES[_WATCHED | _STOPPED] = _PLANNED
_STATES[[_WATCHED | _FAILED, _WATCHED | _FAILED | _STOPPED]] = _DOWN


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


@dataclass(frozen=True)
class Rules:
    """How a log becomes cycles. Times are on the log's own axis."""

    window: tuple[float, float] | None
    planned_as: str
    min_outage: float
    merge_gap: float
    service: Callable[[float, float], Stretches] | None
    """Gives the service hours from a week before one time to a week after another."""
    describe: Callable[[float], str]
    """Puts a length in words."""
    on_merging: Callable[[int, int], None]
    """Told how many outages there were before and after merging."""


@dataclass(frozen=True)
class Timeline:
    """Cycles made from a log, with the time at which each began."""

    up: Spells
    down: Spells
    system: Array
    start: Array
    end_of_up: Array
    row: Array | None = None
    """The row that began each cycle's outage, or -1, if the outages know their rows."""
    running_share: float = 1.0
    """The share of the time watched for which service hours or planned work let the clock run."""


def to_timeline(log: Log, systems: int, rules: Rules, notes: list[str]) -> Timeline:
    """Apply the rules that make cycles of a log, and add to `notes` what each rule did."""
    outages, planned, planned_as = log.outages, log.planned, rules.planned_as
    if len(planned):
        notes.append(
            f"Planned downtime ({count(len(planned), 'period')}) was {PLANNED_RULES[planned_as]}."
        )
    if planned_as == "down":
        outages, planned = outages + planned, Stretches()
    ends = (outages.start, outages.end, np.array(rules.window or [0.0]))
    largest = max(np.max(np.abs(t), where=np.isfinite(t), initial=0.0) for t in ends)
    # Start plus duration can miss the next start by a rounding error, and should still touch it.
    slack = 4 * float(np.spacing(largest))
    outages = _tidy(outages, rules, slack, notes)
    observed = _observed(log, outages, systems, rules, slack, notes)
    if blind := (observed & log.unmonitored).total:
        notes.append(
            f"Time with no monitoring ({rules.describe(blind)}) was left out. The spells on each "
            "side of it count as cut."
        )
    running = _service_clock(rules, observed, outages, notes)
    others = {_WATCHED: observed, _STOPPED: planned, _BLIND: log.unmonitored}
    timeline = _sweep(*_changes(outages, others), running, planned_as, slack)
    _note_cuts(timeline, notes)
    if rules.service is not None or (len(planned) and planned_as == "exclude"):
        counted = float(timeline.up.length.sum() + timeline.down.length.sum())
        timeline = replace(timeline, running_share=counted / (observed.total - blind))
    if outages.row is None:
        return timeline
    began = np.searchsorted(
        sort_keys(outages.system, outages.start),
        sort_keys(timeline.system, timeline.end_of_up),
        "right",
    )
    row = np.append(-1, outages.row)[began]
    return replace(timeline, row=np.where(timeline.down.present, row, -1))


def _service_clock(
    rules: Rules, observed: Stretches, outages: Stretches, notes: list[str]
) -> Callable[[Array], Array]:
    """The reading, at given times, of a clock that runs only in service hours."""
    if rules.service is None or not len(observed):
        return lambda time: time
    hours = rules.service(observed.start.min(), observed.end.max()).merged(0)
    edges = np.column_stack([hours.start, hours.end]).ravel()
    readings = np.append(0, np.cumsum(hours.end - hours.start)).repeat(2)[1:-1]

    def running(time: Array) -> Array:
        return np.interp(time, edges, readings)

    closed = observed.total - np.sum(running(observed.end) - running(observed.start))
    seen = outages & observed
    missed = int(np.sum((seen.end > seen.start) & (running(seen.end) == running(seen.start))))
    notes.append(
        f"Time outside service hours ({rules.describe(closed)}) was left out"
        + (f", and with it {count(missed, 'whole outage')}" if missed else "")
        + ". A spell runs on across it."
    )
    return running


def _tidy(outages: Stretches, rules: Rules, slack: float, notes: list[str]) -> Stretches:
    min_outage, merge_gap = rules.min_outage, rules.merge_gap

    def tell(before: Stretches, after: Stretches, what: str) -> Stretches:
        if len(after) < len(before):
            notes.append(what.format(count(len(before) - len(after), "outage")))
        return after

    outages = tell(outages, outages[outages.end > outages.start], "Dropped {} of zero length.")
    merged = outages.merged(slack)
    if len(merged) < len(outages) - 1:
        rules.on_merging(len(outages), len(merged))
        _warn_of_swallowing(outages)
    outages = tell(outages, merged, "Merged {} that overlapped or touched another.")
    if merge_gap:
        what = "Merged {} that began within the merge gap of another; the gap counts as down."
        outages = tell(outages, outages.merged(merge_gap + slack), what)
    if min_outage:
        what = "Dropped {} shorter than the minimum length; that time counts as up."
        outages = tell(outages, outages[outages.end - outages.start >= min_outage - slack], what)
    return outages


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


def _observed(
    log: Log,
    outages: Stretches,
    systems: int,
    rules: Rules,
    slack: float,
    notes: list[str],
) -> Stretches:
    window = rules.window
    if window is not None:
        outside = np.count_nonzero((outages.end <= window[0]) | (outages.start >= window[1]))
        if outside:
            notes.append(f"Left out {count(int(outside), 'outage')} outside the window.")
        if len(outages) and outside == len(outages):
            warn(RecordWarning("Every outage lies outside the window. Check its dates and unit."))
    limits = [
        spans.merged(slack)
        for spans in (log.observed, log.in_service, window and Stretches.on_all(systems, *window))
        if spans is not None
    ]
    if not limits:
        return _between_outages(outages, systems, notes)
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
    return observed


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


def _changes(outages: Stretches, others: dict[int, Stretches]) -> tuple[Array, Array, Array]:
    """Every start and end in order, with the bits of the layers that hold from it to the next."""

    def edges(layer: Stretches, bit: int) -> tuple[Array, Array]:
        keys = np.empty((len(layer), 2), complex)
        keys.real, keys.imag[:, 0], keys.imag[:, 1] = layer.system[:, None], layer.start, layer.end
        return keys.ravel(), np.tile(np.array([bit, -bit], np.int8), len(layer))

    keys, steps = edges(outages, _FAILED)
    few = [edges(layer.merged(0), bit) for bit, layer in others.items()]
    more_keys, more_steps = (np.concatenate(field) for field in zip(*few, strict=True))
    order = np.argsort(more_keys, kind="stable")
    places = np.searchsorted(keys, more_keys[order])
    keys, steps = (
        np.insert(keys, places, more_keys[order]),
        np.insert(steps, places, more_steps[order]),
    )
    return keys.real, keys.imag, np.cumsum(steps, dtype=np.int8)


def _sweep(
    system: Array,
    time: Array,
    layers: Array,
    running: Callable[[Array], Array],
    planned_as: str,
    slack: float,
) -> Timeline:
    """Walk along each system's time, and pair each up spell with the outage that ends it."""
    state = _STATES[layers & 15]
    with np.errstate(invalid="ignore"):
        length = np.diff(running(time), append=np.inf)
    keep = (length > slack) | np.roll(run_starts(system), -1)
    if planned_as == "exclude":
        keep &= state != _PLANNED
    rows = np.flatnonzero(keep)
    state, failed = state[keep], layers[keep] & _FAILED
    changed = run_starts(state)
    length = length[keep]
    if not changed.all():
        length = np.add.reduceat(np.where(state == _UNSEEN, 0, length), np.flatnonzero(changed))
    # An edge of observation cuts a spell, unless the log shows the state changing just there.
    unbroken = (failed == np.roll(failed, 1))[changed]
    state, rows = state[changed], rows[changed]
    before, after = np.roll(state, 1), np.roll(state, -1)
    cut = ((before == _UNSEEN) & unbroken) * np.int8(CUT_START)
    cut += ((after == _UNSEEN) & np.roll(unbroken, -1)) * np.int8(CUT_END)
    is_up, is_down = state == _UP, state == _DOWN
    opens = np.flatnonzero(is_up | (is_down & (before != _UP)))
    if not len(opens):
        raise DataError(
            "No observed time is left. Check the window, the service hours and the unmonitored "
            "periods."
        )

    def side(at: Array, there: Array, censored: Array) -> Spells:
        flags = np.where(there, cut[at], np.int8(CUT_BOTH))
        return Spells(np.where(there, length[at], 0), there & censored, flags)

    has_up = is_up[opens]
    up = side(opens, has_up, after[opens] == _PLANNED)
    down = side(opens + has_up, is_down[opens + has_up], np.zeros(len(opens), bool))
    first = rows[opens]
    return Timeline(
        up, down, system[first].astype(np.intp), time[first], time[rows[opens + has_up]]
    )


def _note_cuts(timeline: Timeline, notes: list[str]) -> None:
    ups, downs = (int(np.sum(s.present & (s.cut > 0))) for s in (timeline.up, timeline.down))
    if ups or downs:
        notes.append(
            f"The edges of observation cut {count(ups, 'up spell')} and {count(downs, 'repair')}. "
            "Their observed parts count as exposure."
        )
