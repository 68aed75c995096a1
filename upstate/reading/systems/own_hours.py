"""Each system's own service hours, from a column of the roster."""

from dataclasses import replace

import numpy as np
import pandas as pd

from upstate.data.calendar.schedule import Schedule
from upstate.data.calendar.service_hours import DAY, ServiceHours
from upstate.errors import DataError, flag
from upstate.reading.options import Options
from upstate.reading.systems.fleet import Fleet
from upstate.reading.systems.schedules import refuse_overlaps
from upstate.reading.table import is_blank, within
from upstate.reading.times import service_hours
from upstate.reading.times.clock import Clock

_ALL_WEEK = [(day, 0, DAY) for day in range(7)]


def with_service_hours(
    schedule: Schedule | None, fleet: Fleet, clock: Clock, options: Options
) -> tuple[Schedule | None, ServiceHours | None]:
    """The schedule with the hours that differ between systems; and the hours that all share."""
    given = options.service_hours
    shifts = None if given is None else service_hours.parse(given)
    name = fleet.roster and fleet.roster.service_hours
    if shifts is None and not name:
        return schedule, None
    zone = service_hours.zone_for(clock)
    usual = shifts and ServiceHours(shifts, zone)
    if not (name and fleet.roster and schedule):
        return schedule, usual or None
    table, texts = fleet.roster.table, {"": ServiceHours(shifts or _ALL_WEEK, zone).to_text()}
    cells = table.text(name).mask(is_blank(table.text(name)), "")
    with within("the roster"):
        for cell in filter(None, cells.unique()):
            if not service_hours.can_be_read(cell):
                mend = "Write them like 'Mon-Fri 08:00-20:00', or leave the cell empty"
                table.refuse(name, cells == cell, "is not a week's service hours", mend)
            texts[cell] = ServiceHours(service_hours.parse(cell), zone).to_text()
    if None in texts.values():
        raise DataError(f"The roster's service hours need a zone with a name: {flag('timezone')}.")
    hours = np.array([texts[cell] for cell in [*cells, ""]], object)
    refuse_overlaps(fleet, name, schedule.periods, hours[schedule.periods.rows])
    blank = "those that were given for all" if usual else "all hours"
    clock.notes.append(
        f"Each system has the service hours in the roster's column {name!r}. A blank means {blank}."
    )
    hours[hours == ServiceHours(_ALL_WEEK, zone).to_text()] = ""
    if len(distinct := pd.unique(hours[schedule.in_force.rows])) > 1:
        return replace(schedule, hours=hours), None
    return schedule, ServiceHours.from_text(distinct[0]) if distinct[0] else None
