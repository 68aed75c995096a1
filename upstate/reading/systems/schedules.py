"""Read a roster's rows as periods: the values in each, and the service that is still to come."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from upstate.data.cycle_times import CycleTimes
from upstate.data.cycles import Array
from upstate.data.dataset import add_notes, as_record
from upstate.data.phrases import series
from upstate.data.schedule import Schedule, changes, late_poll
from upstate.data.stretches import Stretches, run_starts
from upstate.errors import RecordWarning, warn
from upstate.reading.columns import naming
from upstate.reading.options import Options
from upstate.reading.systems import covariates
from upstate.reading.systems.fleet import Fleet
from upstate.reading.table import within
from upstate.reading.times.clock import Clock


def keep(data: xr.Dataset, fleet: Fleet, clock: Clock, options: Options) -> dict[str, Array]:
    """Give a log's record its schedule. Returns each cycle's values of the columns that change."""
    periods, values = _periods_and_values(fleet, clock, options)
    if periods is None:
        return {}
    record = as_record(data)
    times = CycleTimes.of(record)
    until, near = float(times.end.max()), late_poll(data, np.ptp([times.begin, times.end]))
    periods = replace(periods, start=periods.start * clock.scale, end=periods.end * clock.scale)
    periods = _without_its_own_end(periods, until, near)
    edges = np.append(periods.start, periods.end)
    if not values and not np.any(np.isfinite(edges) & (edges > until - near)):
        return {}
    names = pd.unique(np.append(data["system"].values[record.starts], fleet.names))
    place = pd.Index(names).get_indexer(fleet.names)
    periods = replace(periods, system=place[periods.system])
    periods = periods[(periods.system < len(record.starts)) | (periods.end > until)].in_order()
    schedule = Schedule(names, periods, values, until)
    schedule.attach(data)
    if values:
        add_notes(
            data,
            f"The roster gives {series([*map(repr, values)])} over time. Each stretch of time has "
            "its own value, and a cycle's coordinate has that of the moment at which it failed.",
        )
    row = schedule.row_at_failures(record)
    return {name: np.append(own, covariates.unknown(own))[row] for name, own in values.items()}


def over_gaps(
    gaps: Stretches, fleet: Fleet, clock: Clock, options: Options, data: xr.Dataset
) -> dict[str, Array]:
    """For times between failures, each one's mean of a number, or the category it had longest."""
    periods, values = _periods_and_values(fleet, clock, options)
    if periods is None or not values:
        return {}
    rows = Schedule(fleet.names, periods, values, np.inf).in_force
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


def _periods_and_values(
    fleet: Fleet, clock: Clock, options: Options
) -> tuple[Stretches | None, dict[str, Array]]:
    """The roster's rows in order, and by row the kept columns that differ within a system."""
    if (roster := fleet.roster) is None:
        return None, {}
    periods, values = fleet.periods(clock), {}
    for name in filter(None, (naming.find(wanted, roster.table.names) for wanted in options.keep)):
        (cells,) = covariates.values_of([(roster.table, name)], options)
        if not changes(cells, roster.names.to_numpy()):
            continue
        if periods is None:
            warn(
                RecordWarning(
                    f"The roster gives a system several values of {name!r} and no dates, so the "
                    "last was taken. Add the columns 'start' and 'end', to say when each held."
                )
            )
            continue
        own = pd.Series(cells[periods.rows]).replace(["", np.inf, -np.inf], np.nan)
        filled = own.groupby(periods.system).ffill().groupby(periods.system).bfill()
        values[name] = cells.copy()
        values[name][periods.rows] = filled.fillna(covariates.unknown(cells)).to_numpy()
        _refuse_overlaps(fleet, name, periods, values[name][periods.rows])
        if (blank := int(own.isna().sum() - filled.isna().sum())) > 0:
            warn(
                RecordWarning(
                    f"{name!r} is blank in {blank:,} of the roster's rows, which were given their "
                    "system's value from the row before, or else after. Fill them in to be sure."
                )
            )
    return periods, values


def _refuse_overlaps(fleet: Fleet, name: str, periods: Stretches, values: Array) -> None:
    """A row with no end is superseded by the next."""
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


def _without_its_own_end(periods: Stretches, until: float, near: float) -> Stretches:
    """A date on which most systems in service end is the roster's end, and retires none."""
    last = np.roll(run_starts(periods.system), -1) & (periods.end > until - near)
    if not last.any():
        return periods
    middle = np.sort(periods.end[last])[last.sum() // 2]
    common = last & np.isclose(periods.end, middle, 0, near)
    common &= 2 * common.sum() > last.sum()
    return replace(periods, end=np.where(common, np.inf, periods.end))
