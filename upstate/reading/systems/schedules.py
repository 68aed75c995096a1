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
    """What the roster says, on the log's own axis. Its values are those that change over time."""
    if (roster := fleet.roster) is None:
        return None
    periods, values = fleet.periods(clock), {}
    for name in filter(None, (naming.find(wanted, roster.table.names) for wanted in options.keep)):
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
    """Give a log's record its schedule. Returns each cycle's values of the columns that change.

    `capacity` is each system's, if they are weighed by it.
    """
    cycles = cycles_of(data).select(0)
    until, known = float(cycles.times.end.max()), data["system"].values[cycles.starts]
    near = late_poll(clock.unit, until - cycles.times.begin.min())
    periods = schedule.periods.scaled(clock.scale)
    if (its_end := _at_its_own_end(periods, until, near)).any():
        (date,) = clock.dates.in_words(schedule.periods.end[its_end][:1])
        add_notes(
            data,
            f"The roster stops at {date} for {count(int(its_end.sum()), 'system')}, and lists none "
            "for later, so that was taken as its own end and retires none. To retire them, give "
            "the others a later end or a blank one.",
        )
        periods = replace(periods, end=np.where(its_end, np.inf, periods.end))
    # Rosters that say the same are kept alike: a row with no end lasts until the next such row.
    endless = np.isinf(periods.end)
    superseded = endless & np.roll(endless & ~run_starts(periods.system), -1)
    periods = replace(periods, end=np.where(superseded, np.roll(periods.start, -1), periods.end))
    edges = np.append(periods.start, periods.end)
    has_plans = np.any(np.isfinite(edges) & (edges > until - near))
    if not (
        has_plans or schedule.values or schedule.hours is not None or schedule.capacity is not None
    ):
        return {}
    names = pd.unique(np.append(known, schedule.names))
    place = pd.Index(names).get_indexer(schedule.names)[periods.system]
    to_come = (place >= len(known)) & (periods.end > until)
    if to_come.any():
        new = count(len(np.unique(place[to_come])), "system")
        add_notes(data, f"The roster adds {new} after the record's end, for forecasts.")
    if capacity is not None and schedule.capacity is None and to_come.any():
        by_row = np.full(periods.rows.max() + 2, np.nan)
        by_row[periods.rows[to_come]] = capacity[periods.system[to_come]]
        schedule = replace(schedule, capacity=by_row)
    periods = replace(periods, system=place)[(place < len(known)) | to_come].in_order()
    schedule = replace(schedule, names=names, periods=periods, until=until)
    data.attrs[SCHEDULE] = schedule.to_text(len(known))
    if schedule.values:
        add_notes(
            data,
            f"The roster gives {series([*map(repr, schedule.values)])} over time. Each stretch of "
            "time has its own value, and a cycle's coordinate has that of the moment at which it "
            "failed.",
        )
    row = row_at_failures(schedule, cycles, cycles.system)
    return {name: own[row] for name, own in schedule.values.items()}


def over_gaps(
    gaps: Stretches, fleet: Fleet, clock: Clock, options: Options, data: xr.Dataset
) -> dict[str, Array]:
    """For times between failures, each one's mean of a number, or the category it had longest."""
    schedule = read_schedule(fleet, clock, options)
    if schedule is None or not schedule.values:
        return {}
    rows, values = schedule.in_force, schedule.values
    # A gap of no length has the value of its moment.
    parts, gap, row = replace(gaps, end=np.nextafter(gaps.end, np.inf)).within(rows)
    time, found = np.maximum(parts.end - parts.start, 1e-300), {}
    for name, own in values.items():
        own = own[rows.rows[row]]
        if own.dtype.kind == "f":
            found[name] = np.bincount(gap, time * own) / np.bincount(gap, time)
        else:
            held = pd.Series(time).groupby([gap, own]).sum().groupby(level=0).idxmax()
            found[name] = np.array([value for _, value in held], object)
    add_notes(
        data,
        f"The roster gives {series([*map(repr, values)])} over time. Each time between failures "
        "has its own mean of a number, or the category that it had longest.",
    )
    return found


def over_time(fleet: Fleet, periods: Stretches | None, name: str, cells: Array) -> Array | None:
    """A roster's column as a schedule holds it, or None unless it changes within a system."""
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
    own = pd.Series(cells[periods.rows]).replace(["", np.inf, -np.inf], np.nan)
    filled = own.groupby(periods.system).ffill().groupby(periods.system).bfill()
    values = np.append(cells, unknown(cells)).astype(cells.dtype)
    values[periods.rows] = filled.fillna(unknown(cells)).to_numpy()
    refuse_overlaps(fleet, name, periods, values[periods.rows])
    if (blank := int(own.isna().sum() - filled.isna().sum())) > 0:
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
    """The rows that end where the roster does: most systems in service end then, and none later."""
    last = np.roll(run_starts(periods.system), -1) & (periods.end > until - near)
    first_start = pd.Series(periods.start).groupby(periods.system).transform("min").to_numpy()
    serving = last & (first_start < until - near)
    if not serving.any() or np.isinf(end := np.sort(periods.end[serving])[serving.sum() // 2]):
        return np.zeros(len(periods), bool)
    # A system to come may be added to a roster that was drawn up as the record ended.
    listed = serving if end <= until + near else last
    common = last & np.isclose(periods.end, end, 0, near)
    most = 2 * np.sum(common & serving) > serving.sum()
    return common & (most and periods.end[listed].max() <= end + near)
