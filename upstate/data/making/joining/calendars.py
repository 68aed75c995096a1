"""The calendar of a join, from those of its parts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from upstate.data import phrases
from upstate.data.arrays import Array
from upstate.data.calendar import unmonitored
from upstate.data.calendar.dates import Dates
from upstate.data.calendar.schedule import Schedule
from upstate.data.calendar.service_hours import ServiceHours
from upstate.data.calendar.unmonitored import EVERY_SYSTEM
from upstate.data.making.joining.carrying import stacked
from upstate.data.making.joining.parts import Part
from upstate.data.record import Record
from upstate.data.record.columns import changes, unknown
from upstate.data.stretches import Stretches
from upstate.errors import DataError, flag

# The columns of a schedule as a table. No kept column can have a slash in its name.
_SYSTEM, _START, _END, _HOURS, _CAPACITY = "/system", "/start", "/end", "/hours", "/capacity"


def common_dates(records: Mapping[str, Record], unit: str, zone: str) -> Dates:
    """Return the join's dates: the earliest origin, and the records' zone unless one is given."""
    dates = [record.dates for record in records.values()]
    if not dates[0].known:
        return Dates(unit)
    if zone and not dates[0].zone:
        raise DataError(
            f"The records' times have no zone, so {flag('timezone')} cannot place them. Read each "
            "log with it."
        )
    named = list(dict.fromkeys(part.timezone for part in dates if part.timezone))
    if len(named) > 1 and not zone:
        raise DataError(
            f"The records are in {phrases.series(named)}. Say whose days and months count with "
            f"{flag('timezone')}."
        )
    origin = min(part.zero for part in dates).isoformat() + ("Z" if dates[0].zone else "")
    return Dates(unit, origin, zone or next(iter(named), ""))


def common_hours(parts: Sequence[Part]) -> ServiceHours | None:
    """Return the service hours if every system of every part has the same, or else None."""
    texts = {part.record.data.attrs.get("service_hours") for part in parts}
    return parts[0].record.calendar.hours if len(texts) == 1 else None


def joined_unmonitored(parts: Sequence[Part], systems: int) -> Stretches:
    """Return the periods that any part does not count, on the join's systems and clock.

    Those of a part's every system stay with that part's systems.
    """
    joined = Stretches()
    for part in parts:
        periods = part.record.calendar.unmonitored
        if len(part.place) < systems:
            periods = unmonitored.of_each(periods, len(part.place))
        is_shared = periods.system == EVERY_SYSTEM
        placed = part.placed(periods)
        joined += replace(placed, system=np.where(is_shared, EVERY_SYSTEM, placed.system))
    return joined.merged(0)


def joined_schedule(parts: Sequence[Part], names: Array, shared_hours: bool) -> Schedule | None:
    """Return the parts' rosters as one, each later part's holding from when it begins to watch.

    The parts are in the order in which they end. Hours and capacities that differ between them are
    kept here too, whether or not they had a roster.
    """
    schedules = [part.record.calendar.schedule for part in parts]
    changing = sorted({name for roster in schedules if roster for name in roster.values})
    tables = [_rows(part, changing, shared_hours) for part in parts]
    all_rows = pd.concat(tables, ignore_index=True)
    own_hours = bool((all_rows[_HOURS] != "").any())
    capacity_changes = changes(all_rows[_CAPACITY].to_numpy(), all_rows[_SYSTEM].to_numpy())
    if not (any(schedules) or own_hours or capacity_changes):
        return None
    rows = tables[0]
    for part, schedule, later in zip(parts[1:], schedules[1:], tables[1:], strict=True):
        listed = later[_SYSTEM].isin(rows[_SYSTEM])
        if schedule is None and not capacity_changes and (later[_HOURS] == "").all():
            later = later[~listed]  # with no word of its own, the earlier roster stands
        began = pd.Series(part.cycles.start).groupby(part.cycles.system).min()
        began = began[began.index.isin(rows[_SYSTEM])]
        since = began.reindex(later[_SYSTEM].unique(), fill_value=-np.inf)
        rows = rows.assign(**{_END: np.fmin(rows[_END], rows[_SYSTEM].map(since))})
        later = later.assign(**{_START: np.fmax(later[_START], later[_SYSTEM].map(since))})
        rows = pd.concat([rows, later], ignore_index=True)
        rows = rows[rows[_END] > rows[_START]]
    limits = (rows[name].to_numpy() for name in (_SYSTEM, _START, _END))
    periods = Stretches(*limits, np.arange(len(rows))).in_order()  # type: ignore[call-arg, misc]

    def column(name: str) -> Array:
        """Return a column of the joined rows, with an unknown value at its end."""
        cells = stacked([rows[name].to_numpy()])
        return np.append(cells, unknown(cells)).astype(cells.dtype)

    weighed = "weighed_by" in parts[0].record.data.attrs
    return Schedule(
        names,
        periods,
        {name: column(name) for name in changing},
        hours=column(_HOURS) if own_hours else None,
        capacity=column(_CAPACITY) if weighed else None,
    )


def _rows(part: Part, changing: list[str], shared_hours: bool) -> pd.DataFrame:
    """Return a part's schedule as a table. A system that has no row there gets one for all time."""
    record, calendar = part.record, part.record.calendar
    always = Stretches.on_all(len(calendar.names), -np.inf, np.inf)
    schedule = calendar.schedule or Schedule(calendar.names, Stretches(), {})
    periods = schedule.periods + always[~np.isin(always.system, schedule.periods.system)]
    placed = part.placed(periods)
    usual = "" if shared_hours else record.data.attrs.get("service_hours", "")
    table = {
        _SYSTEM: placed.system,
        _START: placed.start,
        _END: placed.end,
        _HOURS: usual if schedule.hours is None else schedule.hours[periods.rows],
        _CAPACITY: calendar.capacity_of(periods.system, periods.rows),
    }
    for name in changing:
        if name in schedule.values:
            table[name] = schedule.values[name][periods.rows]
        elif name in record.covariates:
            constant = pd.Series(record.covariates[name][record.cycles.lasts])
            table[name] = constant.reindex(periods.system).to_numpy()
    return pd.DataFrame(table)
