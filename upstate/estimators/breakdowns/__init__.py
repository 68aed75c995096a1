"""Where the downtime comes from: by period, by cause, by system or by a kept column."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from upstate.data import phrases
from upstate.data.cycles import Array, Cycles
from upstate.data.dataset import as_record
from upstate.data.results import Interval, labelled, tail_of
from upstate.data.timeline import Timeline, has_dates, shares_a_clock
from upstate.errors import (
    DataError,
    RecordWarning,
    SparseDataWarning,
    check_target,
    choose,
    collect_warnings,
    warn,
)
from upstate.estimators import calendars, censoring, placing
from upstate.estimators.breakdowns import columns, incidents, limits, periods, standouts
from upstate.estimators.default import FEW


@dataclass(frozen=True)
class _Record:
    """A record, with what every breakdown needs of it."""

    data: xr.Dataset
    cycles: Cycles
    line: Timeline
    failed: Array
    stream: incidents.Stream


def breakdown(
    data: xr.Dataset,
    by: Any = "month",
    level: float = 0.95,
    *,
    target: float | None = None,
    measure: str | None = None,
) -> xr.Dataset:
    """Availability or the share of downtime in each group, with a confidence interval.

    Outages are split at the edges of periods, and counted where they began. The groups' downtime
    and outages sum to the record's. Time that was not watched is left out.

    Args:
        data: One record, of a system or a fleet.
        by: `"day"`, `"week"`, `"month"`, `"quarter"` or `"year"`, in the record's time zone; a
            length such as `"30 days"`, or a number, for equal periods from its start; `"cause"`;
            `"system"`; or a kept column.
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
        `share_lower` and `share_upper`.
    """
    tail_of(level)
    if target is not None:
        check_target(target)
    if measure is not None:
        choose("measure", measure, ("availability", "downtime_share"))
    cycles = as_record(data)
    if not (cycles.up.length.any() or cycles.down.length.any()):
        raise DataError("Every time in the record is zero, so it has no availability.")
    failed, column = censoring.as_run(cycles).down.present, _column(data, by)
    notes: list[str] = []
    with collect_warnings() as raised, np.errstate(all="ignore"):
        line = Timeline.of(cycles) if column else placing.placed(data, cycles)
        stream = incidents.stream(line, cycles, failed, bool(shares_a_clock(cycles)))
        record = _Record(data, cycles, line, failed, stream)
        if column:
            result = _by_column(record, column, measure, level, notes)
        elif measure == "downtime_share":
            raise DataError("Periods have an availability. Leave measure out, or name a column.")
        else:
            result = _by_period(record, by, level, notes)
        _warn_of_sparseness(stream.down)
    if len(cycles.starts) > 1:
        notes.append(
            "Times are summed over the systems. The intervals are for these systems, not for "
            "others like them, and take outages that began together as one incident."
        )
    if cycles.any_censored:
        notes.append("Some spells are censored, so this is the system as it was run.")
    if target is not None:
        result["budget_used"] = result["downtime"] / ((1 - target) * result["observed"])
        result.attrs["target"] = float(target)
    for warning in raised:
        warn(warning)
    return result.assign_attrs(
        by=column or str(by),
        time_unit=data.attrs.get("time_unit", ""),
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


def _by_period(record: _Record, by: Any, level: float, notes: list[str]) -> xr.Dataset:
    data, cycles, line, failed = record.data, record.cycles, record.line, record.failed
    word, slack = str(by).strip().casefold(), placing.slack_of(line)
    cut = periods.of_calendar if word in periods.CALENDAR else periods.of_length
    span = line.begin.min(), line.end.max()
    edges, labels = cut(data, word if word in periods.CALENDAR else by, *span)
    up = placing.totals(line.begin, line.fail, cycles.up.length, edges, slack)
    times = line.fail[failed], line.end[failed]
    outage, place, down = placing.pieces(*times, cycles.down.length[failed], edges, slack)
    outages = np.bincount(placing.bins_of(*times, edges, slack)[0], minlength=len(labels))
    incident, place, amounts = limits.parts(
        record.stream.incident[outage], place, down, len(labels)
    )
    tally = limits.tally(place, amounts, len(labels))

    kept = np.flatnonzero((up + tally.down > 0) | (outages > 0))
    tally, up = limits.Tally(*(field[kept] for field in tally)), up[kept]
    observed = up + tally.down
    # Systems may come and go, so count as many as were watched on average.
    systems = np.clip(observed / np.diff(edges)[kept], 1, len(cycles.starts))
    interval = _availability(record, tally, up, systems, level)
    result = _result(interval, labels[kept], "availability", level, tally, outages[kept], observed)

    parts = incident, np.searchsorted(kept, place), amounts
    p_value = standouts.p_values(record.stream, parts, observed)
    worse = tally.down / observed > tally.down.sum() / observed.sum()
    stands_out = p_value < 1 - level
    result["stands_out"], result["p_value"] = ("group", stands_out), ("group", p_value)
    result["direction"] = ("group", np.where(stands_out, np.where(worse, "worse", "better"), ""))
    walls = calendars.to_wall(data, edges)
    result = result.assign_coords(begin=("group", walls[kept]), end=("group", walls[kept + 1]))

    if has_dates(data):
        result.attrs["timezone"] = zone = calendars.zone_of(data)
        notes.append(f"Dates are in {zone or 'the local time of the record'}.")
    if len(cycles.starts) > 1 and "start" not in data:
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
    record: _Record, name: str, measure: str | None, level: float, notes: list[str]
) -> xr.Dataset:
    cycles, failed, stream = record.cycles, record.failed, record.stream
    codes, labels = columns.groups(record.data, name, cycles, notes)
    reason = columns.why_no_availability(record.data, name, cycles, codes, labels, failed)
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
    count = len(labels)
    split = limits.parts(stream.incident, codes[failed], cycles.down.length[failed], count)
    tally, up = limits.tally(*split[1:], count), np.bincount(codes, cycles.up.length, count)
    outages = np.bincount(codes[failed], minlength=count)
    share = Interval(np.full(count, np.nan), np.zeros(count), np.ones(count))
    if stream.down.any():
        share = limits.shares(*split, count, stream.down, level)
    if measure == "availability":
        pairs = np.unique(np.cumsum(cycles.first) * count + codes)
        interval = _availability(record, tally, up, np.bincount(pairs % count), level)
        observed, shown = up + tally.down, (up + tally.down > 0) | (outages > 0)
    elif stream.down.any():
        interval, observed = share, np.full(count, up.sum() + tally.down.sum())
        shown = (outages > 0) | (labels != columns.UNKNOWN)
    else:
        raise DataError(f"The record has no downtime to share out by {name!r}. Ask by period.")
    result = _result(interval, labels.astype(str), measure, level, tally, outages, observed)
    for variable, values in zip(("share", "share_lower", "share_upper"), share, strict=False):
        result[variable] = ("group", values)
    order = np.argsort(-tally.down, kind="stable")
    return result.isel(group=order[shown[order]])


def _availability(
    record: _Record, tally: limits.Tally, up: Array, systems: Array, level: float
) -> Interval:
    stream = record.stream
    if not stream.down.any():
        # Nothing is known of repairs. K systems show no outage with a chance of at most A^K.
        return Interval(np.ones(len(up)), tail_of(level) ** (1 / systems), np.ones(len(up)))
    dispersion = incidents.dispersion(stream.wait, stream.down)
    return limits.availability(tally, up, stream.down, dispersion, level)


def _result(
    interval: Interval,
    labels: Array,
    measure: str,
    level: float,
    tally: limits.Tally,
    outages: Array,
    observed: Array,
) -> xr.Dataset:
    return labelled(interval, {"group": labels}, measure, "auto", level).assign(
        downtime=("group", tally.down), outages=("group", outages), observed=("group", observed)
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
