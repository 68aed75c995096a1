"""Rows of one system that overlap: one outage told twice, or several whose times are rough."""

from dataclasses import replace

import numpy as np
import pandas as pd

from upstate.data.arrays import Array
from upstate.data.making.reconciling import OVERLAP
from upstate.data.phrases import count
from upstate.data.record.account import Balance
from upstate.data.stretches import Stretches, run_starts, time_order
from upstate.data.units import SECONDS
from upstate.reading.checks.questions import MATERIAL
from upstate.reading.columns.naming import Roles
from upstate.reading.table import Alternative, Table
from upstate.reading.times.clock import Clock

_DAY = SECONDS["days"]
# Rows that give their own ends state their overlaps, and a real status page has up to a sixth more
# in its rows than in their union. So those are doubted only beyond this share, and in several rows.
_MUCH_OVERLAP = 0.25
_LEAST_OVERLAPPING = 3
_ADD, _MERGE = {"overlaps": "add"}, {"overlaps": "merge"}
_EXPLAINED_BY = ("system", "state", "where", "lost", "capacity_left", "out_of_order", "duration")


def settled(table: Table, roles: Roles, spans: Stretches, clock: Clock) -> Stretches:
    """Return the rows' stretches, put one after another if their lengths are to add up.

    They add up with `overlaps="add"`, and by default for lengths that have only a date. Otherwise
    they come back as they are, and those that overlap are merged later.
    """
    options = clock.options
    if "lost" in roles.taken:
        options.refuse("losses that overlap add up to the capacity", "overlaps")
        return spans
    dated_to_the_day = "duration" in roles.taken and _are_dated_to_the_day(spans, clock)
    if options.overlaps == "merge" or not (options.overlaps or dated_to_the_day):
        return spans
    closed = np.flatnonzero(np.isfinite(spans.end))
    closed = closed[time_order(spans.system[closed], spans.start[closed])]
    rows, start = spans[closed], spans.start.copy()
    start[closed] = _one_after_another(rows, _DAY if dated_to_the_day else clock.step())
    moved = start != spans.start
    if moved.any():
        why = (
            "The rows have only a date, so their lengths were added up. "
            if dated_to_the_day
            else ""
        )
        table.notes.append(
            f"{why}Put {count(int(moved.sum()), 'row')} after others that overlap it."
        )
    if options.overlaps is None and np.any(start >= spans.start + _DAY):
        sign = "Some days hold more than 24 hours of rows, so those may overlap and not add up"
        table.ledger.assumed.append(Alternative(sign, _MERGE, _ADD, moot_after=_EXPLAINED_BY))
    return replace(spans, start=start, end=spans.end + (start - spans.start))


def _are_dated_to_the_day(spans: Stretches, clock: Clock) -> bool:
    """Tell whether the starts are bare dates, and the lengths are finer than those."""
    lengths = (spans.end - spans.start)[np.isfinite(spans.end)]
    return bool(clock.step() == _DAY) and not np.allclose(lengths, np.rint(lengths / _DAY) * _DAY)


def _one_after_another(rows: Stretches, step: float) -> Array:
    """Return new starts for rows in order, so that none overlaps.

    Those that share a start are spread over the step to which it was rounded, to stay apart.
    """
    length = pd.Series(rows.end - rows.start)
    together = length.groupby(np.cumsum(run_starts(rows.system, rows.start)))
    pause = ((step - together.transform("sum")) / together.transform("size")).clip(lower=0)
    wished = rows.start + together.cumsum() - length + together.cumcount() * pause
    # A row that would begin within earlier ones waits for them, as in a queue.
    earlier = length.groupby(rows.system).cumsum() - length
    queued = earlier + (wished - earlier).groupby(rows.system).cummax()
    return np.where(np.isclose(queued, wished, rtol=1e-12, atol=0), wished, queued)


def doubt_merging(
    table: Table, roles: Roles, system: Array, downtime: Balance, clock: Clock
) -> None:
    """Add a question to the table's ledger if merging overlaps took much from the downtime.

    It asks whether the rows are separate outages, whose lengths add up. `system` numbers each row's
    system, and `downtime` is the balance from the downtime that the rows state to that counted.
    """
    options, rows = clock.options, roles.rows
    downtime = downtime.scaled(clock.scale)
    overlap = -downtime.change(OVERLAP)
    union = downtime.stated[1] - overlap
    if options.overlaps or table.export or "lost" in roles.taken or overlap <= MATERIAL * union:
        return
    if rows is None or "end" not in rows:
        return
    spans = Stretches(system, rows["start"].to_numpy(), rows["end"].to_numpy())
    spans = spans[spans.end > spans.start].in_order()
    merged_count = len(spans.merged(0))
    sign = (
        f"Merging those that overlap or touch leaves {merged_count:,} of the {len(spans):,} outages"
    )
    lengths = pd.Series(spans.end - spans.start)
    longest_of_each_start = lengths.groupby(np.cumsum(run_starts(spans.system, spans.start))).max()
    hidden_by_ties = lengths.sum() - longest_of_each_start.sum()
    several_overlap = len(spans) - merged_count >= _LEAST_OVERLAPPING
    if "duration" in roles.taken and hidden_by_ties > MATERIAL * union and clock.step() < _DAY:
        sign += ". Some share a start, so they may be separate stops whose lengths add up"
        table.ledger.assumed.append(Alternative(sign, _ADD, _MERGE, moot_after=_EXPLAINED_BY))
    elif several_overlap and overlap > _MUCH_OVERLAP * union and not options.one_system:
        sign += (
            f", and takes {overlap / downtime.stated[1]:.0%} from their downtime. Check that they "
            "are of one system. They may also be separate stops whose lengths add up"
        )
        doubt = Alternative(sign, _ADD, _MERGE, always=True, moot_after=_EXPLAINED_BY)
        table.ledger.assumed.append(doubt)
