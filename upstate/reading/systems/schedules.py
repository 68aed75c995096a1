"""Read a roster's rows as periods: the values in each, and the service that is still to come."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from upstate.data.arrays import Array
from upstate.data.calendar.schedule import SCHEDULE, Schedule
from upstate.data.notes import add_notes
from upstate.data.phrases import count, series
from upstate.data.record.columns import changes, unknown
from upstate.data.record.service import late_poll, row_at_failures
from upstate.data.record.variables import cycles_of
from upstate.data.stretches import Stretches, run_starts
from upstate.errors import RecordWarning, warn
from upstate.reading.columns import naming
from upstate.reading.options import Options
from upstate.reading.systems import covariates
from upstate.reading.systems.fleet import Fleet
from upstate.reading.table import within
from upstate.reading.times.clock import Clock


def read_schedule(fleet: Fleet, clock: Clock, options: Options) -> Schedule | None:
    """Return the roster as a schedule of periods on the log's clock, or None if there is none.

    Its values are those of the kept columns that change over time. With no dates in the roster,
    each period is endless.
    """
    if (roster := fleet.roster) is None:
        return None
    periods, values = fleet.periods(clock), {}
    for wanted in options.keep:
        name = naming.find(wanted, roster.table.names)
        if not name:
            continue
        (cells,) = covariates.values_of([(roster.table, name)], options)
        if (column := over_time(fleet, periods, name, cells)) is not None:
            values[name] = column
    if periods is None:
        system = pd.Index(fleet.names).get_indexer(roster.names)
        always = np.full(len(system), np.inf)
        periods = Stretches(system, -always, always, np.arange(len(system))).in_order()
    return Schedule(fleet.names, periods, values)


def keep(
    data: xr.Dataset, schedule: Schedule, clock: Clock, capacity: Array | None
) -> dict[str, Array]:
    """Store the roster's schedule in a log's record, if it has plans or values that change.

    Return each cycle's value, as it failed, of each roster column that changes over time.
    `capacity` is each system's, if they are weighed by it.
    """
    cycles = cycles_of(data).select(0)
    until = float(cycles.times.end.max())
    recorded = data["system"].values[cycles.starts]
    near = late_poll(clock.unit, until - cycles.times.begin.min())
    periods = _with_ends_settled(data, schedule, clock, until, near)
    edges = np.append(periods.start, periods.end)
    has_plans = np.any(np.isfinite(edges) & (edges > until - near))
    has_values = schedule.values or schedule.hours is not None or schedule.capacity is not None
    if not (has_plans or has_values):
        return {}
    # The record's systems are numbered first, and then those that only the roster has.
    names = pd.unique(np.append(recorded, schedule.names))
    number = pd.Index(names).get_indexer(schedule.names)[periods.system]
    in_record = number < len(recorded)
    to_come = ~in_record & (periods.end > until)
    if to_come.any():
        new = count(len(np.unique(number[to_come])), "system")
        add_notes(data, f"The roster adds {new} after the record's end, for forecasts.")
    if capacity is not None and schedule.capacity is None and to_come.any():
        by_row = np.full(periods.rows.max() + 2, np.nan)
        by_row[periods.rows[to_come]] = capacity[periods.system[to_come]]
        schedule = replace(schedule, capacity=by_row)
    periods = replace(periods, system=number)[in_record | to_come].in_order()
    schedule = replace(schedule, names=names, periods=periods, until=until)
    data.attrs[SCHEDULE] = schedule.to_text(len(recorded))
    if schedule.values:
        add_notes(
            data,
            f"The roster gives {series([*map(repr, schedule.values)])} over time. Each stretch of "
            "time has its own value, and a cycle's coordinate has that of the moment at which it "
            "failed.",
        )
    row = row_at_failures(schedule, cycles, cycles.system)
    return {name: values[row] for name, values in schedule.values.items()}


def _with_ends_settled(
    data: xr.Dataset, schedule: Schedule, clock: Clock, until: float, near: float
) -> Stretches:
    """Return the schedule's periods in the record's unit, with no end where the roster just stops.

    `until` is the record's end, and times within `near` of each other count as the same.
    """
    periods = schedule.periods.scaled(clock.scale)
    at_roster_end = _at_its_own_end(periods, until, near)
    if at_roster_end.any():
        (date,) = clock.dates.in_words(schedule.periods.end[at_roster_end][:1])
        systems = count(int(at_roster_end.sum()), "system")
        add_notes(
            data,
            f"The roster stops at {date} for {systems}, and lists none "
            "for later, so that was taken as its own end and retires none. To retire them, give "
            "the others a later end or a blank one.",
        )
        periods = replace(periods, end=np.where(at_roster_end, np.inf, periods.end))
    # Rosters that say the same are kept alike: a row with no end lasts until the next such row.
    endless = np.isinf(periods.end)
    superseded = endless & np.roll(endless & ~run_starts(periods.system), -1)
    return replace(periods, end=np.where(superseded, np.roll(periods.start, -1), periods.end))


def over_gaps(
    gaps: Stretches, fleet: Fleet, clock: Clock, options: Options, data: xr.Dataset
) -> dict[str, Array]:
    """Return, for each roster column that changes, its value over each time between failures.

    That is the mean of a number, or the category that held longest.
    """
    schedule = read_schedule(fleet, clock, options)
    if schedule is None or not schedule.values:
        return {}
    rows, values = schedule.in_force, schedule.values
    # A gap of no length has the value of its moment.
    parts, gap, row = replace(gaps, end=np.nextafter(gaps.end, np.inf)).within(rows)
    time, by_gap = np.maximum(parts.end - parts.start, 1e-300), {}
    for name, column in values.items():
        column = column[rows.rows[row]]
        if column.dtype.kind == "f":
            by_gap[name] = np.bincount(gap, time * column) / np.bincount(gap, time)
        else:
            held = pd.Series(time).groupby([gap, column]).sum().groupby(level=0).idxmax()
            by_gap[name] = np.array([value for _, value in held], object)
    add_notes(
        data,
        f"The roster gives {series([*map(repr, values)])} over time. Each time between failures "
        "has its own mean of a number, or the category that it had longest.",
    )
    return by_gap


def over_time(fleet: Fleet, periods: Stretches | None, name: str, cells: Array) -> Array | None:
    """Return a roster's column as a schedule holds it, or None unless a system's value changes."""
    assert fleet.roster is not None
    if not changes(cells, fleet.roster.names.to_numpy()):
        return None
    if periods is None:
        warn(
            RecordWarning(
                f"The roster gives a system several values of {name!r} and no dates, so the "
                "last was taken. Add the columns 'start' and 'end', to say when each held."
            )
        )
        return None
    written = pd.Series(cells[periods.rows]).replace(["", np.inf, -np.inf], np.nan)
    filled = written.groupby(periods.system).ffill().groupby(periods.system).bfill()
    values = np.append(cells, unknown(cells)).astype(cells.dtype)
    values[periods.rows] = filled.fillna(unknown(cells)).to_numpy()
    refuse_overlaps(fleet, name, periods, values[periods.rows])
    if (blank := int(written.isna().sum() - filled.isna().sum())) > 0:
        warn(
            RecordWarning(
                f"{name!r} is blank in {blank:,} of the roster's rows, which were given their "
                "system's value from the row before, or else after. Fill them in to be sure."
            )
        )
    return values


def refuse_overlaps(fleet: Fleet, name: str, periods: Stretches, values: Array) -> None:
    """Refuse two values for one moment. A row with no end is superseded by the next."""
    assert fleet.roster is not None
    before = np.where(np.isinf(periods.end), np.nextafter(periods.start, np.inf), periods.end)
    clash = ~run_starts(periods.system) & (periods.start < np.roll(before, 1))
    clash &= pd.notna(values) & (values != np.roll(values, 1))
    with within("the roster"):
        fleet.roster.table.refuse(
            name,
            np.isin(np.arange(len(periods)), periods.rows[clash]),
            "differs from that of another row of its system, for a time that both cover",
            "Correct the dates, so that the periods do not overlap",
        )


def _at_its_own_end(periods: Stretches, until: float, near: float) -> Array:
    """Return a mask of the periods that end only because the roster itself stops there.

    That is so if most systems in service at the record's end, `until`, end at one time, and none
    ends later. Times within `near` of each other count as the same.
    """
    none = np.zeros(len(periods), bool)
    is_last = np.roll(run_starts(periods.system), -1) & (periods.end > until - near)
    first_start = pd.Series(periods.start).groupby(periods.system).transform("min").to_numpy()
    serving = is_last & (first_start < until - near)
    if not serving.any():
        return none
    median_end = np.sort(periods.end[serving])[serving.sum() // 2]
    if np.isinf(median_end):
        return none
    # A system to come may be added to a roster that was drawn up as the record ended.
    listed = serving if median_end <= until + near else is_last
    ends_then = is_last & np.isclose(periods.end, median_end, rtol=0, atol=near)
    most_end_then = 2 * np.sum(ends_then & serving) > serving.sum()
    if most_end_then and periods.end[listed].max() <= median_end + near:
        return ends_then
    return none
