"""The breakdown by cause, by system or by a kept column."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from upstate.data.arrays import Array
from upstate.data.results import Interval
from upstate.errors import DataError, RecordWarning, warn
from upstate.estimators.breakdowns import columns, limits, means
from upstate.estimators.breakdowns.losses import AllLosses, Losses
from upstate.estimators.breakdowns.results import group_availability, group_result, with_equivalent


class _Grouping(NamedTuple):
    """Holds the group, as an index into `labels`, of each cycle and of each piece of time."""

    labels: Array
    cycles: Array
    up: Array
    down: Array
    lost: Array
    over_time: bool
    """Whether a roster gives the column's value at every moment."""
    reason: str
    """Why the column does not divide the watched time, or "" if it does."""


def by_column(
    whole: AllLosses, name: str, measure: str | None, level: float, notes: list[str]
) -> xr.Dataset:
    """Return the availability, or the share of downtime, for each value of the column `name`.

    The Dataset is along `group`, with the most downtime first, as `breakdown` describes. With no
    `measure`, the one that suits the column is taken. Remarks are added to `notes`.
    """
    cycles, timeline, failed = whole.record.cycles, whole.record.timeline, whole.failed
    up, down_pieces = timeline.up_by_row, whole.down.pieces
    grouping = _grouping(whole, name, notes)
    labels, codes, count = grouping.labels, grouping.cycles, len(grouping.labels)
    measure = _choose_measure(measure, name, grouping, failed, notes)
    is_availability = measure == "availability"
    if not is_availability and not (whole.lost or whole.down).stream.down.any():
        raise DataError(f"The record has no downtime to share out by {name!r}. Ask by period.")
    present = cycles.system * count + codes
    if grouping.over_time:
        present = np.append(present, cycles.system[up.cycle] * count + grouping.up)
    systems = np.bincount(pd.unique(present) % count, minlength=count)

    def measured(losses: Losses, groups: Array, time: Array) -> tuple[Interval, Array, Interval]:
        """Return each group's chosen measure, its total loss, and its share of all the loss.

        `groups` is the group of each piece of loss, and `time` the time watched in each group.
        """
        parts = limits.parts(losses.incident, groups, losses.pieces.amount, count)
        tally = limits.tally(*parts[1:], count)
        share = Interval(np.full(count, np.nan), np.zeros(count), np.ones(count))
        if losses.stream.down.any():
            share = limits.shares(*parts, count, losses.stream.down, level)
        if not is_availability:
            return share, tally.down, share
        availability = group_availability(losses.stream, tally, time, systems, level)
        return availability, tally.down, share

    def time_in_groups(groups_down: Array, losses: Losses) -> Array:
        """Return each group's time up and down together, weighed as `losses` are.

        `groups_down` is the group of each piece of downtime.
        """
        time_up = np.bincount(grouping.up, losses.weighed(up).amount, count)
        return time_up + np.bincount(groups_down, losses.weighed(down_pieces).amount, count)

    observed = time_in_groups(grouping.down, whole.down)
    interval, down, share = measured(whole.down, grouping.down, observed)
    outages = np.bincount(codes[failed], minlength=count)
    if is_availability:
        shown = (outages > 0) | (observed > 0)
        time_up = observed - down
    else:
        shown = (outages > 0) | (down > 0) | (labels != columns.UNKNOWN)
        observed = np.full(count, observed.sum())
        time_up = np.full(count, timeline.up.amount.sum())
    result = group_result(interval, labels.astype(str), measure, level, down, outages, observed)
    for variable, ends in zip(("share", "share_lower", "share_upper"), share, strict=False):
        result[variable] = ("group", ends)
    result = result.assign(_means(whole, codes, grouping.down, time_up, level))
    lost = down
    if whole.lost is not None:
        # An availability sets each loss against the time in which it fell.
        if is_availability and not grouping.over_time:
            down_groups, lost_groups = codes[down_pieces.cycle], codes[whole.lost.pieces.cycle]
        else:
            down_groups, lost_groups = grouping.down, grouping.lost
        time = time_in_groups(down_groups, whole.lost)
        interval, lost, _ = measured(whole.lost, lost_groups, time)
        result = with_equivalent(result, interval, lost)
        shown = shown | (lost > 0)
    if name == "cause":
        notes += columns.on_free_text(labels[shown], lost[shown])
    order = np.lexsort([-lost, -down])
    return result.isel(group=order[shown[order]])


def _grouping(whole: AllLosses, name: str, notes: list[str]) -> _Grouping:
    """Put each cycle, and each piece of time up, down or lost, in a group of the column."""
    record = whole.record
    timeline, schedule = record.timeline, record.calendar.schedule
    by_cycle, up = record.data[name].values[: record.cycles.size], timeline.up_by_row
    if schedule is not None and name in schedule.values:
        over_time = True
        up_values = schedule.values[name][up.row]
        loss_values = [schedule.values[name][losses.pieces.row] for losses in whole.losses]
    else:
        over_time = False
        up_values = by_cycle[:0]
        loss_values = [timeline.values(name, by_cycle, losses.pieces) for losses in whole.losses]
    every, labels = columns.groups(np.concatenate([by_cycle, up_values, *loss_values]), name, notes)
    ends = np.cumsum([len(by_cycle), len(up_values), len(loss_values[0])])
    codes, up_groups, down_groups, lost_groups = np.split(every, ends)
    reason = ""
    if not over_time:
        pairs = zip(whole.losses, (down_groups, lost_groups), strict=False)
        mixed = any(np.any(groups != codes[losses.pieces.cycle]) for losses, groups in pairs)
        up_groups = codes[up.cycle]
        reason = columns.why_no_availability(name, record, codes, labels, whole.failed, mixed)
    return _Grouping(
        labels,
        cycles=codes,
        up=up_groups,
        down=down_groups,
        lost=lost_groups,
        over_time=over_time,
        reason=reason,
    )


def _choose_measure(
    measure: str | None, name: str, grouping: _Grouping, failed: Array, notes: list[str]
) -> str:
    """Return the measure asked for, or else the one that suits the column `name`.

    If the column does not divide the watched time, a note or a warning says what follows.
    """
    labels, codes, reason = grouping.labels, grouping.cycles, grouping.reason
    if measure is None and reason and name.casefold() != "cause":
        notes.append(
            f"These are shares of the downtime. {name!r} does not divide the watched time, since "
            f"{reason}. If it does, ask for measure='availability'."
        )
    if measure == "availability" and reason:
        notes.append("Each up time is put in the group of the outage that ended it.")
        if np.any(labels[codes[~failed]] == columns.UNKNOWN) or name.casefold() == "cause":
            warn(RecordWarning(f"Availability by {name!r} is likely to mislead, since {reason}."))
    return measure or ("downtime_share" if reason else "availability")


def _means(
    whole: AllLosses, cycle_groups: Array, down_groups: Array, time_up: Array, level: float
) -> dict[str, tuple[str, Array]]:
    """Return each group's MTBF and MTTR with their limits, as variables along `group`.

    `cycle_groups` and `down_groups` give the group of each cycle and of each piece of downtime.
    `time_up` is the time against which each group's failures are set.
    """
    cycles, pieces, count = whole.record.cycles, whole.down.pieces, len(time_up)
    failed, began = cycles.up.end_seen, whole.record.timeline.on_clock.fail
    _, group, amounts = limits.parts(pieces.cycle, down_groups, pieces.amount, count)
    outages = limits.tally(group, amounts, count)
    repairs = np.bincount(cycle_groups[cycles.down.end_seen], minlength=count)
    intervals = {
        "mtbf": means.mtbf(time_up, cycle_groups[failed], began[failed], level),
        "mttr": means.mttr(outages, repairs, level),
    }
    return {
        name + suffix: ("group", values)
        for name, interval in intervals.items()
        for suffix, values in zip(("", "_lower", "_upper"), interval[:3], strict=True)
    }
