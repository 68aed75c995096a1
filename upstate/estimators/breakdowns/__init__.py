"""Where the downtime comes from: by period, by cause, by system or by a kept column."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from upstate.data import phrases
from upstate.data.arrays import Array
from upstate.data.calendar.schedule import SCHEDULE
from upstate.data.record import Record, RecordLike
from upstate.data.record.cycle_times import shares_a_clock
from upstate.data.record.cycles import Cycles
from upstate.data.record.pieces import Pieces, period_of
from upstate.data.results import Interval, labelled, tail_of
from upstate.errors import (
    DataError,
    RecordWarning,
    SparseDataWarning,
    check_target,
    choose,
    collect_warnings,
    warn,
)
from upstate.estimators import equivalent
from upstate.estimators.breakdowns import columns, incidents, limits, means, periods, standouts
from upstate.estimators.shared import censoring
from upstate.estimators.shared.default import FEW

_ENDS = ("estimate", "lower", "upper")


@dataclass(frozen=True)
class _Losses:
    """What is broken down: the time down, or the capacity lost."""

    pieces: Pieces
    incident: Array
    """Of each piece."""
    stream: incidents.Stream
    weighed: Callable[[Pieces], Pieces]
    """Weighs time as these losses are weighed."""

    @classmethod
    def of(
        cls, pieces: Pieces, cycles: Cycles, cycle: Array, weighed: Callable[[Pieces], Pieces]
    ) -> "_Losses":
        """`cycles` have the losses as their outages, and `cycle` is each piece's among them."""
        failed = censoring.as_run(cycles).down.present
        stream = incidents.stream(cycles.times, cycles, failed, bool(shares_a_clock(cycles)))
        incident = stream.incident[np.cumsum(failed)[cycle] - 1]
        return cls(weighed(pieces), incident, stream, weighed)


@dataclass(frozen=True)
class _Whole:
    """A record's losses, before they are broken down."""

    record: Record
    failed: Array
    down: _Losses
    lost: _Losses | None
    """If the record has partial outages."""

    @classmethod
    def of(cls, record: Record) -> "_Whole":
        cycles, timeline, lost = record.cycles, record.timeline, None
        down = _Losses.of(timeline.down, cycles, timeline.down.cycle, lambda pieces: pieces)
        if record.has_losses:
            episodes = equivalent.Episodes.of(record)
            recast = episodes.record.cycles
            lost = _Losses.of(timeline.lost, recast, episodes.of_piece, timeline.weighed)
        return cls(record, censoring.as_run(cycles).down.present, down, lost)

    @property
    def losses(self) -> list[_Losses]:
        return [self.down] if self.lost is None else [self.down, self.lost]


def breakdown(
    data: RecordLike,
    by: Any = "month",
    level: float = 0.95,
    *,
    target: float | None = None,
    measure: str | None = None,
) -> xr.Dataset:
    """Availability or the share of downtime in each group, with a confidence interval.

    Outages are split at the edges of periods, and counted where they began. Where rows overlap or
    touch, each moment is charged to the earliest that is still open. The groups' downtime and
    outages sum to the record's. Time that was not watched is left out.

    Args:
        data: One record, of a system or a fleet.
        by: `"day"`, `"week"`, `"month"`, `"quarter"` or `"year"`, in the record's time zone; a
            length such as `"30 days"`, or a number, for equal periods from its start; `"cause"`;
            `"system"`; or a kept column. If a roster changes its value, time is split there.
        level: The confidence level. If no period is special, the chance that any stands out is
            about 1 − `level` or less.
        target: An availability. Adds `budget_used`, the downtime over what the target allows in
            the time observed.
        measure: For a column, `"availability"` or `"downtime_share"`. The default is availability
            if the column describes the watched time, and the share if it describes outages.

    Returns:
        Along `group`: `estimate`, `lower`, `upper`, `downtime`, `outages` and `observed`. Periods
        are in order of time, with the coordinates `begin` and `end`, and have `stands_out`,
        `direction` and `p_value`. Other groups have the most downtime first, and `share`,
        `share_lower` and `share_upper`. They have `mtbf` and `mttr` too, with limits such as
        `mtbf_lower`; a cause's MTBF is all the time up, over the failures of that cause. A record
        with partial outages also has the first measure for the capacity lost, as
        `equivalent_estimate`, `equivalent_lower` and `equivalent_upper`, and that loss as
        `equivalent_downtime`.
    """
    tail_of(level)
    if target is not None:
        check_target(target)
    if measure is not None:
        choose("measure", measure, ("availability", "downtime_share"))
    record = Record.of(data, by_time=True)
    cycles = record.cycles
    if not (cycles.up.length.any() or cycles.down.length.any()):
        raise DataError("Every time in the record is zero, so it has no availability.")
    column, notes = _column(record.data, by), list[str]()
    with collect_warnings() as raised, np.errstate(all="ignore"):
        if column and not (column in cycles.covariates and SCHEDULE in record.data.attrs):
            record.warn_of_edits()  # such a column needs no dates
        else:
            Record.on_calendar(record).require_exact_dates()
        whole = _Whole.of(record)
        if column:
            result = _by_column(whole, column, measure, level, notes)
        elif measure == "downtime_share":
            raise DataError("Periods have an availability. Leave measure out, or name a column.")
        else:
            result = _by_period(whole, by, level, notes)
        _warn_of_sparseness(whole.down.stream.down)
    if len(cycles.starts) > 1:
        notes.append(
            "Times are summed over the systems. The intervals are for these systems, not for "
            "others like them, and take outages that began together as one incident."
        )
        notes += [] if whole.lost is None else [equivalent.weighing(record)]
    if cycles.any_censored:
        notes.append("Some spells are censored, so this is the system as it was run.")
    if target is not None:
        result["budget_used"] = result["downtime"] / ((1 - target) * result["observed"])
        result.attrs["target"] = float(target)
    for warning in raised:
        warn(warning)
    return result.assign_attrs(
        by=column or str(by),
        time_unit=record.unit,
        notes="\n".join([*notes, *map(str, raised)]),
    )


def _column(data: xr.Dataset, by: Any) -> str:
    """The column that `by` names, or "" if it asks for periods."""
    if not isinstance(by, str):
        return ""
    known, word = columns.names(data), by.strip().casefold()
    if by in known:
        return by
    if word in periods.CALENDAR:
        return ""
    if alike := [name for name in known if name.casefold() == word]:
        return alike[0]
    if word.startswith((*"0123456789.-", "a ", "an ")):
        return ""
    if word == "cause":
        raise DataError("The record has no causes. Name their column with cause= (--cause).")
    raise DataError(
        f"by must be one of {', '.join(map(repr, [*periods.CALENDAR, *known]))}, or a length such "
        f"as '30 days'; got {by!r}. To use another column, read the file with keep= (--keep)."
    )


def _by_period(whole: _Whole, by: Any, level: float, notes: list[str]) -> xr.Dataset:
    dates, timeline = whole.record.dates, whole.record.timeline
    cycles, word, slack = timeline.cycles, str(by).strip().casefold(), timeline.slack
    cut = periods.of_calendar if word in periods.CALENDAR else periods.of_length
    span = cycles.times.begin.min(), cycles.times.end.max()
    edges, labels = cut(dates, word if word in periods.CALENDAR else by, *span)
    readings, count = timeline.clock.reading(edges), len(labels)
    began = period_of(timeline.on_clock.fail[whole.failed], readings, slack)
    outages, observed = (
        np.bincount(began, minlength=count),
        timeline.watched.totals(readings, slack),
    )
    kept = np.flatnonzero((observed > slack) | (outages > 0))
    # Systems may come and go, so count as many as were watched on average.
    systems = np.clip((observed / np.diff(readings))[kept], 1, len(cycles.starts))

    def measured(losses: _Losses) -> tuple[Interval, Array, tuple[Array, Array, Array]]:
        piece, period, lost = losses.pieces.split(readings, slack)
        seen = np.isin(period, kept)
        place = np.searchsorted(kept, period[seen])
        parts = limits.parts(losses.incident[piece[seen]], place, lost[seen], len(kept))
        tally = limits.tally(*parts[1:], len(kept))
        watched = losses.weighed(timeline.watched)
        time = observed if watched is timeline.watched else watched.totals(readings, slack)[kept]
        return _availability(losses.stream, tally, time, systems, level), tally.down, parts

    observed = observed[kept]
    interval, down, parts = measured(whole.down)
    result = _result(interval, labels[kept], "availability", level, down, outages[kept], observed)
    if whole.lost is not None:
        result = _with_equivalent(result, *measured(whole.lost)[:2])

    p_value = standouts.p_values(whole.down.stream, parts, observed)
    worse, stands_out = down / observed > down.sum() / observed.sum(), p_value < 1 - level
    result["stands_out"], result["p_value"] = ("group", stands_out), ("group", p_value)
    result["direction"] = ("group", np.where(stands_out, np.where(worse, "worse", "better"), ""))
    walls = dates.to_wall(edges)
    result = result.assign_coords(begin=("group", walls[kept]), end=("group", walls[kept + 1]))

    if dates.known:
        result.attrs["timezone"] = zone = dates.zone
        notes.append(f"Dates are in {zone or 'the local time of the record'}.")
    if len(cycles.starts) > 1 and cycles.begin is None:
        notes.append("The record has no clock, so each system's time counts from its own start.")
    if unseen := int(kept[-1] - kept[0] + 1 - len(kept)):
        notes.append(f"Left out {phrases.count(unseen, 'period')} in which nothing was watched.")
    partial = (edges[kept] < span[0] - slack) | (edges[kept + 1] > span[1] + slack)
    if partial.any():
        notes.append(
            f"The record covers only part of {phrases.series(labels[kept][partial].tolist())}."
        )
    return result


def _by_column(
    whole: _Whole, name: str, measure: str | None, level: float, notes: list[str]
) -> xr.Dataset:
    record, failed = whole.record, whole.failed
    cycles, timeline, schedule = record.cycles, record.timeline, record.calendar.schedule
    own, up = record.data[name].values[: cycles.size], timeline.up_by_row
    if over_time := schedule is not None and name in schedule.values:
        every_piece = (up, *(part.pieces for part in whole.losses))
        values = [schedule.values[name][pieces.row] for pieces in every_piece]
    else:
        values = [own[:0], *(timeline.values(name, own, part.pieces) for part in whole.losses)]
    every, labels = columns.groups(np.concatenate([own, *values]), name, notes)
    codes, of_up, of_down, of_lost = np.split(every, np.cumsum([*map(len, [own, *values[:2]])]))
    down_pieces, reason = whole.down.pieces, ""
    if not over_time:
        pairs = zip(whole.losses, (of_down, of_lost), strict=False)
        mixed = any(np.any(groups != codes[part.pieces.cycle]) for part, groups in pairs)
        of_up, reason = (
            codes[up.cycle],
            columns.why_no_availability(name, record, codes, labels, failed, mixed),
        )
    if measure is None and reason and name.casefold() != "cause":
        notes.append(
            f"These are shares of the downtime. {name!r} does not divide the watched time, since "
            f"{reason}. If it does, ask for measure='availability'."
        )
    if measure == "availability" and reason:
        notes.append("Each up time is put in the group of the outage that ended it.")
        if np.any(labels[codes[~failed]] == columns.UNKNOWN) or name.casefold() == "cause":
            warn(RecordWarning(f"Availability by {name!r} is likely to mislead, since {reason}."))
    measure = measure or ("downtime_share" if reason else "availability")
    of_time, count = measure == "availability", len(labels)
    if not of_time and not (whole.lost or whole.down).stream.down.any():
        raise DataError(f"The record has no downtime to share out by {name!r}. Ask by period.")
    present = cycles.system * count + codes
    if over_time:
        present = np.append(present, cycles.system[up.cycle] * count + of_up)
    systems = np.bincount(pd.unique(present) % count, minlength=count)

    def measured(losses: _Losses, groups: Array, time: Array) -> tuple[Interval, Array, Interval]:
        parts = limits.parts(losses.incident, groups, losses.pieces.amount, count)
        tally = limits.tally(*parts[1:], count)
        share = Interval(np.full(count, np.nan), np.zeros(count), np.ones(count))
        if losses.stream.down.any():
            share = limits.shares(*parts, count, losses.stream.down, level)
        found = _availability(losses.stream, tally, time, systems, level) if of_time else share
        return found, tally.down, share

    def time_in_groups(groups_down: Array, losses: _Losses) -> Array:
        time_up = np.bincount(of_up, losses.weighed(up).amount, count)
        return time_up + np.bincount(groups_down, losses.weighed(down_pieces).amount, count)

    observed = time_in_groups(of_down, whole.down)
    interval, down, share = measured(whole.down, of_down, observed)
    outages = np.bincount(codes[failed], minlength=count)
    shown = (outages > 0) | (observed > 0 if of_time else (down > 0) | (labels != columns.UNKNOWN))
    observed = observed if of_time else np.full(count, observed.sum())
    result = _result(interval, labels.astype(str), measure, level, down, outages, observed)
    for variable, ends in zip(("share", "share_lower", "share_upper"), share, strict=False):
        result[variable] = ("group", ends)
    time_up = observed - down if of_time else np.full(count, timeline.up.amount.sum())
    result = result.assign(_means(whole, codes, of_down, time_up, level))
    lost = down
    if whole.lost is not None:
        # An availability sets each loss against the time in which it fell.
        by_cycle = of_time and not over_time
        time = time_in_groups(codes[down_pieces.cycle] if by_cycle else of_down, whole.lost)
        groups = codes[whole.lost.pieces.cycle] if by_cycle else of_lost
        interval, lost, _ = measured(whole.lost, groups, time)
        result, shown = _with_equivalent(result, interval, lost), shown | (lost > 0)
    if name == "cause":
        notes += columns.on_free_text(labels[shown], lost[shown])
    order = np.lexsort([-lost, -down])
    return result.isel(group=order[shown[order]])


def _means(
    whole: _Whole, of_cycles: Array, of_down: Array, time_up: Array, level: float
) -> dict[str, tuple[str, Array]]:
    """Each group's MTBF and MTTR, from the groups of the cycles and of the pieces of downtime."""
    cycles, pieces, count = whole.record.cycles, whole.down.pieces, len(time_up)
    failed, began = cycles.up.end_seen, whole.record.timeline.on_clock.fail
    outages = limits.tally(*limits.parts(pieces.cycle, of_down, pieces.amount, count)[1:], count)
    repairs = np.bincount(of_cycles[cycles.down.end_seen], minlength=count)
    found = {
        "mtbf": means.mtbf(time_up, of_cycles[failed], began[failed], level),
        "mttr": means.mttr(outages, repairs, level),
    }
    return {
        name + suffix: ("group", values)
        for name, interval in found.items()
        for suffix, values in zip(("", "_lower", "_upper"), interval[:3], strict=True)
    }


def _availability(
    stream: incidents.Stream, tally: limits.Tally, observed: Array, systems: Array, level: float
) -> Interval:
    up = np.where(observed - tally.down > 1e-12 * observed, observed - tally.down, 0)
    if not stream.down.any():
        # Nothing is known of repairs. K systems show no outage with a chance of at most A^K.
        return Interval(np.ones(len(up)), tail_of(level) ** (1 / systems), np.ones(len(up)))
    dispersion = incidents.dispersion(stream.wait, stream.down)
    return limits.availability(tally, up, stream.down, dispersion, level)


def _with_equivalent(result: xr.Dataset, interval: Interval, lost: Array) -> xr.Dataset:
    ends = {f"equivalent_{end}": ("group", v) for end, v in zip(_ENDS, interval, strict=False)}
    return result.assign(ends | {"equivalent_downtime": ("group", lost)})


def _result(
    interval: Interval,
    labels: Array,
    measure: str,
    level: float,
    down: Array,
    outages: Array,
    observed: Array,
) -> xr.Dataset:
    return labelled(interval, {"group": labels}, measure, "auto", level).assign(
        downtime=("group", down), outages=("group", outages), observed=("group", observed)
    )


def _warn_of_sparseness(sizes: Array) -> None:
    if not sizes.any():
        message = "The record has no downtime, so each interval is only a bound, and says little."
    elif len(sizes) < FEW:
        message = (
            f"With fewer than {FEW} separate outages in the whole record, the intervals are rough. "
            "They cannot allow for kinds of outage that it has not yet shown."
        )
    else:
        return
    warn(SparseDataWarning(message))
