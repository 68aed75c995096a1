"""Where the downtime comes from: by period, by cause, by system or by a kept column."""

from typing import Any

import numpy as np
import xarray as xr

from upstate.data.arrays import Array
from upstate.data.calendar.schedule import SCHEDULE
from upstate.data.record import Record, RecordLike
from upstate.data.results import tail_of
from upstate.errors import (
    DataError,
    SparseDataWarning,
    check_target,
    choose,
    collect_warnings,
    warn,
)
from upstate.estimators import equivalent
from upstate.estimators.breakdowns import columns, periods
from upstate.estimators.breakdowns.losses import AllLosses
from upstate.estimators.breakdowns.over_columns import by_column
from upstate.estimators.breakdowns.over_periods import by_period
from upstate.estimators.shared.default import FEW


def breakdown(
    data: RecordLike,
    by: Any = "month",
    level: float = 0.95,
    *,
    target: float | None = None,
    measure: str | None = None,
) -> xr.Dataset:
    """Estimate availability or the share of downtime in each group, with a confidence interval.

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
        whole = AllLosses.of(record)
        if column:
            result = by_column(whole, column, measure, level, notes)
        elif measure == "downtime_share":
            raise DataError("Periods have an availability. Leave measure out, or name a column.")
        else:
            result = by_period(whole, by, level, notes)
        _warn_of_sparseness(whole.down.stream.down)
    if len(cycles.starts) > 1:
        notes.append(
            "Times are summed over the systems. The intervals are for these systems, not for "
            "others like them, and take outages that began together as one incident."
        )
        if whole.lost is not None:
            notes.append(equivalent.weighing(record))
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
    """Return the column that `by` names, or "" if it asks for periods. Raise if it is neither."""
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


def _warn_of_sparseness(sizes: Array) -> None:
    """Warn if the record has no downtime, or few incidents. `sizes` is each one's downtime."""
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
