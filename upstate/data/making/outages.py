"""Turn stretches of time (outages, planned work, periods of observation) into cycles."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from upstate.data.arrays import Array
from upstate.data.making import charges, observation, reconciling
from upstate.data.making.log import Log, Rules
from upstate.data.making.log_cycles import LogCycles
from upstate.data.making.sweep import BLIND, CLOSED, STOPPED, WATCHED, edges_in_order, sweep
from upstate.data.phrases import count
from upstate.data.record import open_outages
from upstate.data.stretches import Stretches, uncovered
from upstate.data.units import SECONDS
from upstate.errors import RecordWarning, warn

PLANNED_RULES = {
    "down": "counted as downtime",
    "exclude": "left out of the clock, so an up time runs on across it",
    "censor": "left out of the clock, and censors the up time that it interrupts",
}

_INSTANT = 1e-4  # seconds: the length at which a failure with no downtime goes through the sweep
_HUNDREDTH = 0.01  # seconds: lengths are then rounded to this, which hides those instants again
_HIDDEN_SHARE = 0.1  # of the downtime: outages of no length matter if they could add more than this


def to_cycles(log: Log, systems: int, rules: Rules, notes: list[str]) -> LogCycles:
    """Return the cycles that the rules make of a log of so many systems.

    The outages are merged and filtered, limited to the time observed, paired with their up times,
    and charged to their rows. What each rule did is added to `notes`.
    """
    downtime = _downtime(log, rules, notes)
    outages, planned = downtime.outages, downtime.planned
    watch = _watch(log, downtime, systems, rules, notes)
    layers = {
        WATCHED: watch.observed,
        STOPPED: planned,
        BLIND: watch.unmonitored,
        CLOSED: watch.closed,
    }
    cycles = sweep(*edges_in_order(outages, layers), watch.clock, rules.planned_as, downtime.slack)
    if downtime.has_instants:
        cycles = _to_hundredths(cycles)
    error_of_each = _HUNDREDTH if downtime.has_instants else downtime.slack
    rounding = error_of_each * (len(downtime.rows) + len(cycles.system))
    balances = reconciling.balances(
        downtime.steps, downtime.stated_work, planned, watch, cycles, slack=rounding
    )
    cycles = replace(cycles, balances=balances)
    work_stops_clock = len(planned) > 0 and rules.planned_as == "exclude"
    if rules.service is not None or len(watch.closed) or work_stops_clock:
        cycles = _with_running_share(cycles, watch, systems)
    cycles = _with_open_outages(cycles, outages, rules, notes).with_stops()
    if downtime.losses is not None:
        cycles = _with_open_losses(cycles, downtime.logged)
    _note_cuts(cycles, notes)
    return _charged_to_rows(cycles, downtime, systems)


class _Downtime(NamedTuple):
    """Hold a log's outages, planned work and losses, after the rules on them are applied."""

    steps: list[tuple[str, Stretches]]
    """The outages as the rows state them, and then after each rule, with its name."""
    logged: Stretches
    """The outages, with the partial ones too if the log has losses."""
    rows: Stretches
    """The time down, by the row of the table that states it."""
    losses: Stretches | None
    stated_work: Stretches
    """The planned work that does not count as downtime, as the log states it."""
    planned: Stretches
    """The time for which that work has the system down."""
    slack: float
    """Times closer than this differ by rounding error only."""
    has_instants: bool
    """Whether failures with no downtime were given the length `_INSTANT`."""

    @property
    def outages(self) -> Stretches:
        """Return the outages that are left after the last rule."""
        return self.steps[-1][1]


def _downtime(log: Log, rules: Rules, notes: list[str]) -> _Downtime:
    """Apply the rules on planned work, partial losses, gaps and short outages, with notes."""
    outages, planned = log.outages, log.planned
    rows, planned_rows = log.by_row
    if len(planned):
        treatment = PLANNED_RULES[rules.planned_as]
        notes.append(f"Planned downtime ({count(len(planned), 'period')}) was {treatment}.")
    if rules.planned_as == "down":
        rows = rows + planned_rows
        outages = outages + planned if log.rows else rows
        planned = planned_rows = Stretches()
    rows = rows.in_order()
    if log.rows is None:
        outages = rows
    has_instants = _hides_outages(outages, rules)
    if has_instants:
        rows, outages = _at_least_an_instant(rows), _at_least_an_instant(outages)
    slack = _slack(outages, rules.window)
    steps, stated_work = [("Downtime that the rows state", outages)], planned
    with_partial, losses = None, None
    if log.lost is not None:
        with_partial = rows.merged(slack)
        rows, losses = charges.add_up(rows, log.lost, rules.down_threshold)
        outages = rows.merged(slack)
        planned = _full_stops(planned_rows, log.lost, rules, notes)
        steps += [(reconciling.OVERLAP, with_partial), ("Partial losses, while up", outages)]
    steps += _tidied(outages, rules, slack, notes)
    return _Downtime(
        steps=steps,
        logged=steps[-1][1] if with_partial is None else with_partial,
        rows=rows,
        losses=losses,
        stated_work=stated_work,
        planned=planned,
        slack=slack,
        has_instants=has_instants,
    )


def _at_least_an_instant(spans: Stretches) -> Stretches:
    """Return the stretches with those of no length made to last an instant."""
    return replace(spans, end=np.maximum(spans.end, spans.start + _INSTANT))


def _slack(outages: Stretches, window: tuple[float, float] | None) -> float:
    """Return the rounding error that the log's largest finite time can have.

    Start plus duration can miss the next start by so much, and should still touch it.
    """
    ends = (outages.start, outages.end, np.array(window or [0.0]))
    largest = max(np.max(np.abs(times), where=np.isfinite(times), initial=0.0) for times in ends)
    return 4 * float(np.spacing(largest))


def _watch(
    log: Log, downtime: _Downtime, systems: int, rules: Rules, notes: list[str]
) -> reconciling.Watch:
    """Work out when each system was watched and in which hours, and note what that left out."""
    limits = observation.limits(log, downtime.logged, systems, rules, downtime.slack, notes)
    observed, outages = limits[-1][1], downtime.outages
    observation.note_unmonitored(rules, observed, log.unmonitored, outages, notes)
    clock = observation.service_clock(rules, observed, outages, notes)
    closed = observation.own_closed_hours(rules, observed, outages, notes)
    whole = Stretches.on_all(systems, *rules.window) if rules.window else Stretches()
    if not len(whole):
        whole = reconciling.spanned(downtime.logged, observed)
    return reconciling.Watch(whole, limits, log.unmonitored, closed, clock)


def _to_hundredths(cycles: LogCycles) -> LogCycles:
    """Return the cycles rounded to hundredths of a second, so that instants have no length."""
    return replace(
        cycles,
        up=replace(cycles.up, length=cycles.up.length.round(2)),
        down=replace(cycles.down, length=cycles.down.length.round(2)),
        start=cycles.start.round(2),
        end=cycles.end.round(2),
    )


def _with_running_share(cycles: LogCycles, watch: reconciling.Watch, systems: int) -> LogCycles:
    """Return cycles whose clock had stops, with the share of the time watched for which it ran.

    No cycle is left to fail or end after its system's watch does.
    """
    observed = watch.observed
    counted = float(cycles.up.length.sum() + cycles.down.length.sum())
    watch_end = np.full(systems, -np.inf)
    np.maximum.at(watch_end, observed.system, observed.end)
    return replace(
        cycles,
        end=np.minimum(cycles.end, watch_end[cycles.system]),
        fail=np.minimum(cycles.fail, watch_end[cycles.system]),
        running_share=counted / (observed.total - (observed & watch.unmonitored).total),
    )


def _charged_to_rows(cycles: LogCycles, downtime: _Downtime, systems: int) -> LogCycles:
    """Return the cycles with their downtime and losses charged to rows, if the outages have any."""
    outages, rows = downtime.outages, downtime.rows
    if outages.row is None:
        return cycles
    row = np.append(outages.row, -1)[outages.latest(cycles.system, cycles.fail)]
    cycles = replace(cycles, row=np.where(cycles.down.present, row, -1)).charged_to(rows)
    if downtime.losses is None:
        return cycles
    return cycles.losing(_as_tidied(downtime.losses, rows, outages, systems))


def _hides_outages(outages: Stretches, rules: Rules) -> bool:
    """Tell whether outages of no length should count as failures, and warn if so.

    They do if the log's times are in steps so coarse that the downtime which they hide could
    matter.
    """
    first, last = rules.window or (-np.inf, np.inf)
    if not (rules.step and np.any(outages.end == outages.start)) or rules.min_outage >= rules.step:
        return False
    within = outages[(outages.start >= first) & (outages.end <= last)]
    lengths = (within.end - within.start)[np.isfinite(within.end - within.start)]
    brief = int(np.sum(lengths == 0))
    if not brief:
        return False
    if rules.step < SECONDS["days"] and brief * rules.step <= _HIDDEN_SHARE * lengths.sum():
        return False
    _warn_of_hidden(lengths, brief, rules)
    return True


def _warn_of_hidden(lengths: Array, brief: int, rules: Rules) -> None:
    """Warn that so many `brief` outages fell within one step, with bounds on the true downtime."""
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


def _full_stops(planned: Stretches, lost: Array, rules: Rules, notes: list[str]) -> Stretches:
    """Return the time for which planned work has the system down, and so stops the clock."""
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
    """Return the losses with none in a dropped outage, and all in a gap that counts as down."""
    logged = charged.merged(0)
    dropped = logged & uncovered(outages, systems)
    gaps = charges.until_the_next(charged).within(outages & uncovered(logged, systems))[0]
    if not len(dropped) and not len(gaps):
        return losses
    untouched = uncovered((dropped + gaps).merged(0), systems).in_order()
    return (losses.within(untouched)[0] + gaps).in_order()


def _with_open_outages(
    cycles: LogCycles, outages: Stretches, rules: Rules, notes: list[str]
) -> LogCycles:
    """Return the cycles with the outages that were still under way at the log's end.

    Those that the export closed at its last moment are marked as cut, with a note. Otherwise the
    open ones that no cycle holds are put in `left_open`.
    """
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
    """Return the cycles with the open partial outages that begin after them in `left_open`."""
    outages = outages[np.isinf(outages.end) & ~np.isin(outages.system, cycles.left_open.system)]
    watched = Stretches(cycles.system, cycles.start, cycles.end - cycles.slack)
    late = outages[~np.isin(outages.system, (outages & watched).system)]
    return replace(cycles, left_open=cycles.left_open + replace(late, share=np.zeros(len(late))))


def _tidied(
    outages: Stretches, rules: Rules, slack: float, notes: list[str]
) -> list[tuple[str, Stretches]]:
    """Merge outages that touch or lie close, and drop short ones, with a note on each change.

    Return a pair for each rule that applies: its line in the account, and the outages after it.
    """
    min_outage, merge_gap = rules.min_outage, rules.merge_gap

    def noted(before: Stretches, after: Stretches, what: str) -> Stretches:
        """Return `after`, and note how many outages fewer it has. `what` has {} for that count."""
        if len(after) < len(before):
            notes.append(what.format(count(len(before) - len(after), "outage")))
        return after

    outages = noted(outages, outages[outages.end > outages.start], "Dropped {} of zero length.")
    merged = outages.merged(slack)
    if len(merged) < len(outages) - 1:
        _warn_of_swallowing(outages)
    outages = noted(outages, merged, "Merged {} that overlapped or touched another.")
    steps = [(reconciling.OVERLAP, outages)]
    if merge_gap:
        what = "Merged {} that began within the merge gap of another; the gap counts as down."
        outages = noted(outages, outages.merged(merge_gap + slack), what)
        steps.append(("Gaps within the merge gap", outages))
    if min_outage:
        what = "Dropped {} shorter than the minimum length; that time counts as up."
        outages = noted(outages, outages[outages.end - outages.start >= min_outage - slack], what)
        steps.append(("Shorter than the minimum outage", outages))
    return steps


def _warn_of_swallowing(outages: Stretches) -> None:
    """Warn if the longest outage spans over a quarter of the log and holds two or more others."""
    finished = outages[np.isfinite(outages.end - outages.start)]
    if not len(finished):
        return
    lengths = finished.end - finished.start
    longest = int(lengths.argmax())
    inside = (
        (finished.system == finished.system[longest])
        & (finished.start > finished.start[longest])
        & (finished.end < finished.end[longest])
    )
    if inside.sum() >= 2 and lengths[longest] > (finished.end.max() - finished.start.min()) / 4:
        warn(
            RecordWarning(
                f"The longest outage lasts over a quarter of the log and holds {inside.sum():,} "
                "others within it. Check its end for a slip."
            )
        )


def _note_cuts(cycles: LogCycles, notes: list[str]) -> None:
    """Add a note on how many up spells and repairs the edges of observation cut, if any."""
    ups = int(np.sum(cycles.up.present & (cycles.up.cut > 0)))
    downs = int(np.sum(cycles.down.present & (cycles.down.cut > 0)))
    if ups or downs:
        notes.append(
            f"The edges of observation cut {count(ups, 'up spell')} and {count(downs, 'repair')}. "
            "Their observed parts count as exposure."
        )
