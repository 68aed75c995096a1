"""Each system's own service hours, from a column of the roster."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd

from upstate.data.arrays import Array
from upstate.data.calendar.schedule import Schedule
from upstate.data.calendar.service_hours import DAY, ServiceHours
from upstate.errors import DataError, flag
from upstate.reading.options import Options
from upstate.reading.systems.fleet import Fleet
from upstate.reading.systems.schedules import refuse_overlaps
from upstate.reading.table import Table, is_blank, within
from upstate.reading.times import service_hours
from upstate.reading.times.clock import Clock

_ALL_WEEK = [(day, 0, DAY) for day in range(7)]


def with_service_hours(
    schedule: Schedule | None, fleet: Fleet, clock: Clock, options: Options
) -> tuple[Schedule | None, ServiceHours | None]:
    """Return the roster's schedule, and the service hours that all systems share or None.

    The hours come from the options and from a column of the roster. If they differ between
    systems or over time, they go into the schedule instead, and none are shared.
    """
    given = options.service_hours
    shifts = None if given is None else service_hours.parse(given)
    column = fleet.roster.service_hours if fleet.roster else None
    if shifts is None and not column:
        return schedule, None
    zone = service_hours.zone_for(clock)
    for_all = ServiceHours(shifts, zone) if shifts else None
    if not (column and fleet.roster and schedule):
        return schedule, for_all
    all_week = ServiceHours(_ALL_WEEK, zone)
    hours = _hours_by_row(fleet.roster.table, column, for_all or all_week, zone)
    refuse_overlaps(fleet, column, schedule.periods, hours[schedule.periods.rows])
    blank = "those that were given for all" if for_all else "all hours"
    clock.notes.append(
        f"Each system has the service hours in the roster's column {column!r}. "
        f"A blank means {blank}."
    )
    hours[hours == all_week.to_text()] = ""
    distinct = pd.unique(hours[schedule.in_force.rows])
    if len(distinct) > 1:
        return replace(schedule, hours=hours), None
    shared = ServiceHours.from_text(distinct[0]) if distinct[0] else None
    return schedule, shared


def _hours_by_row(table: Table, name: str, default: ServiceHours, zone: dt.tzinfo | None) -> Array:
    """Return each roster row's service hours as standard text, and last the default for a blank."""
    texts = {"": default.to_text()}
    cells = table.text(name).mask(is_blank(table.text(name)), "")
    with within("the roster"):
        for cell in filter(None, cells.unique()):
            if not service_hours.can_be_read(cell):
                mend = "Write them like 'Mon-Fri 08:00-20:00', or leave the cell empty"
                table.refuse(name, cells == cell, "is not a week's service hours", mend)
            texts[cell] = ServiceHours(service_hours.parse(cell), zone).to_text()
    if None in texts.values():
        raise DataError(f"The roster's service hours need a zone with a name: {flag('timezone')}.")
    return np.array([texts[cell] for cell in [*cells, ""]], object)
