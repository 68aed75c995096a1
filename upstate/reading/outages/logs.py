"""Make the dataset of a table that says when things happened."""

from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from upstate.data.arrays import Array
from upstate.data.calendar import unmonitored
from upstate.data.calendar.dates import relative_date
from upstate.data.calendar.lengths import to_length
from upstate.data.calendar.schedule import Schedule
from upstate.data.calendar.service_hours import ServiceHours
from upstate.data.calendar.unmonitored import UNMONITORED
from upstate.data.making import reconciling
from upstate.data.making.log import Log, Rules
from upstate.data.making.log_cycles import LogCycles
from upstate.data.making.outages import PLANNED_RULES, to_cycles
from upstate.data.notes import add_notes
from upstate.data.phrases import count
from upstate.data.record import entries, export_ends, open_outages, planned_work, terms
from upstate.data.record.open_outages import OpenOutage
from upstate.data.stretches import Stretches, both
from upstate.data.units import SECONDS
from upstate.errors import DataError, RecordWarning, choose, collect_warnings, flag, warn
from upstate.reading.checks import plausibility
from upstate.reading.checks.questions import MATERIAL
from upstate.reading.columns import filters, naming
from upstate.reading.columns.naming import Roles
from upstate.reading.options import Options, idle
from upstate.reading.outages import losses, overlaps
from upstate.reading.outages.events import read_events
from upstate.reading.outages.periods import read_periods
from upstate.reading.systems import covariates, own_hours, schedules
from upstate.reading.systems.fleet import Fleet, read_fleet
from upstate.reading.table import Table, sample
from upstate.reading.times import numbers
from upstate.reading.times.clock import Clock
from upstate.reading.times.unmonitored import read_unmonitored

_PLANNED = (
    r"pm|maintenance|(?:planned|preventive|preventative|scheduled)(?:[ _]\w+)?"
    r"|(?:(?:annual|routine|safety|major)[ _])?"
    r"(?:inspection|overhaul|rehab(?:ilitation)?|refurbishment|moderni[sz]ation|turnaround)"
)


def read_log(table: Table, roles: Roles, options: Options) -> xr.Dataset:
    """Return the record of up and down times of a table of outages or events.

    The rows are read as a log on one clock, and the user's rules turn that into cycles. The record
    also gets its calendar, its open outages, and any planned work, losses and kept columns.
    """
    _check_options(roles, options)
    fleet = read_fleet(table, roles, options)
    names = fleet.names
    read_rows = read_events if "time" in roles.taken else read_periods
    clock, log = read_rows(table, roles, options, fleet, _planned_rows(table, roles, options))
    _refuse_idle_planned_as(log, options)
    window = None if options.window is None else clock.span(options.window, "window")
    log = _within_the_export(log, table, clock, window, len(names))
    if window is None and log.in_service is None:
        _refuse_unfailed_systems(fleet)
    excluded = read_unmonitored(options, clock, names, roles.taken.get("system"))
    log = replace(log, unmonitored=log.unmonitored + unmonitored.of_each(excluded, len(names)))
    lost = losses.read_losses(table, roles, options, fleet, log, clock)
    if lost is not None:
        log = replace(log, lost=np.append(lost.share, 1))
    schedule = schedules.read_schedule(fleet, clock, options)
    schedule, hours = own_hours.with_service_hours(schedule, fleet, clock, options)

    rules = _rules(log, roles, clock, window, hours, schedule)
    cycles = _checked_cycles(log, rules, table, roles, fleet, clock)

    resolution = options.resolution
    if resolution is not None:
        resolution = to_length(resolution, clock.unit, "resolution")
    data = cycles.to_dataset(names, clock.scale, resolution, clock.unit, table.notes)
    _keep_calendar(data, clock, hours, excluded, names)
    still_open = _still_open(cycles.left_open, log, window, names, clock.scale)
    open_outages.keep(data, still_open, replace(clock.dates, unit=clock.unit))
    _keep_planned_work(data, cycles, log, rules.planned_as)
    export_ends.keep(data, log.polled, _end_not_reached(cycles, log, window, clock))
    if lost is not None:
        _keep_losses(data, cycles, lost, rules.down_threshold)
    over_time, by_row = {}, {}
    if schedule is not None:
        schedule = replace(schedule, capacity=lost.scheduled if lost else None)
        over_time = schedules.keep(data, schedule, clock, lost.capacity if lost else None)
    if options.carried:
        origins = _origins(cycles, roles, clock)
        by_row = covariates.attach(data, table, fleet, origins, options, over_time)
    if options.needs_rows or options.planned_as == "exclude" or rules.closed:
        cycles.attach_timeline(data, by_row, clock.scale)
    return terms.stamped(data)


def _check_options(roles: Roles, options: Options) -> None:
    """Raise for an unknown rule for planned work or missing ends, or for a column of censoring."""
    choose(flag("planned_as"), options.planned_as or "down", tuple(PLANNED_RULES))
    choose(flag("missing_end"), options.missing_end or "open", ("open", "drop"))
    for role in ("up_censored", "down_censored"):
        if role in roles.given:
            raise idle(role, "a log is censored by its window and by planned work")


def _refuse_idle_planned_as(log: Log, options: Options) -> None:
    """Raise if the call says how to count planned work, and nothing marks any row as planned."""
    unmarked = options.planned is None and not len(log.planned)
    if options.planned_as is not None and unmarked and "planned_as" not in options.recipe.stated:
        raise DataError(
            f"{flag('planned_as')} was given, and no row is marked as planned. Say which are with "
            f"{flag('planned')}, as in 'type = PM'."
        )


def _refuse_unfailed_systems(fleet: Fleet) -> None:
    """Raise if the fleet has systems with no rows, for a log that does not say when it ran."""
    if len(fleet.names) > fleet.of_row.max(initial=0) + 1:
        raise DataError(
            "Systems that never failed were up for as long as they were watched, so give that "
            f"time with {flag('window')}."
        )


def _rules(
    log: Log,
    roles: Roles,
    clock: Clock,
    window: tuple[float, float] | None,
    hours: ServiceHours | None,
    schedule: Schedule | None,
) -> Rules:
    """Return the rules by which the log becomes cycles, with their times on the log's clock."""
    options, closed = clock.options, None
    if schedule and schedule.hours is not None:
        closed = partial(schedule.closed, clock.dates)
    return Rules(
        planned_as=options.planned_as or "down",
        window=window,
        min_outage=clock.length(options.min_outage, "min_outage"),
        merge_gap=clock.length(options.merge_gap, "merge_gap"),
        service=partial(hours.clock, clock.dates) if hours else None,
        closed=closed,
        describe=clock.describe,
        down_threshold=losses.threshold(options.down_threshold),
        step=0.0 if "duration" in roles.taken else clock.step(),
        # A poll that finds a system up is evidence that its outage did end.
        may_be_clipped="time" not in roles.taken or log.observed is None,
    )


def _checked_cycles(
    log: Log, rules: Rules, table: Table, roles: Roles, fleet: Fleet, clock: Clock
) -> LogCycles:
    """Return the log's cycles, and warn or raise at any sign that the table was misread."""
    plausibility.check_guessed_length(roles)
    plausibility.check_touching(table, roles, clock.options, fleet)
    with collect_warnings() as doubts:
        cycles = to_cycles(log, len(fleet.names), rules, table.notes)
        if not doubts:  # any of those names the cause better
            plausibility.check_availability(cycles, table, roles)
    for doubt in doubts:
        warn(doubt)
    overlaps.doubt_merging(table, roles, fleet.of_row, cycles.balances["downtime"], clock)
    _check_rules_against_rows(cycles, log, roles, clock, rules.window)
    return cycles


def _keep_planned_work(data: xr.Dataset, cycles: LogCycles, log: Log, planned_as: str) -> None:
    """Store how any planned work was counted and, if as downtime, each cycle's forced shares."""
    if not len(log.planned):
        return
    data.attrs["planned_as"] = planned_as
    if planned_as == "down":
        down = Stretches(cycles.system, cycles.fail, cycles.end)
        shares = planned_work.forced_shares(down, log.outages, log.planned)
        named_shares = zip(planned_work.FORCED, shares, strict=True)
        data.coords.update({name: ("cycle", share) for name, share in named_shares})


def _keep_losses(
    data: xr.Dataset, cycles: LogCycles, lost: losses.Losses, down_threshold: float
) -> None:
    """Store the loss at which a system is down, and each cycle's capacity if that is its weight."""
    data.attrs["down_threshold"] = down_threshold
    if lost.capacity is not None:
        data.attrs["weighed_by"] = "capacity"
        data.coords[entries.CAPACITY] = ("cycle", lost.capacity[cycles.system])


def _origins(cycles: LogCycles, roles: Roles, clock: Clock) -> covariates.Origins:
    """Return the row and the moment from which each cycle takes its values of kept columns."""
    return covariates.Origins(
        row=np.full(len(cycles.system), -1) if cycles.row is None else cycles.row,
        system=cycles.system,
        until=cycles.fail,
        row_time=clock.times[roles.taken.get("time") or roles.taken["start"]],
    )


def _end_not_reached(
    cycles: LogCycles, log: Log, window: tuple[float, float] | None, clock: Clock
) -> float | None:
    """Return the window's end in the record's unit, if the file stops watching before that.

    Otherwise it is None. Only polls, or rows that cover all the time observed, can show it.
    """
    shows_watching = log.polled or log.observed is not None
    if window is None or not shows_watching or cycles.end.max() >= window[1] - cycles.slack:
        return None
    return window[1] * clock.scale


def _check_rules_against_rows(
    cycles: LogCycles, log: Log, roles: Roles, clock: Clock, window: tuple[float, float] | None
) -> None:
    """Warn where service hours or a recipe's window leave out downtime that was meant to count."""
    downtime = cycles.balances["downtime"]
    closed = -downtime.change(reconciling.CLOSED)
    matters = "duration" in roles.taken and closed > MATERIAL * downtime.counted[1]
    if matters and clock.step() == SECONDS["days"]:
        warn(
            RecordWarning(
                f"The rows have no time of day, so {clock.describe(closed)} of their downtime "
                "fell outside the service hours and was left out. Give each its time of day."
            )
        )
    options = clock.options
    if window is None or options.window is None or "window" not in options.recipe.stated:
        return
    if relative_date(options.window[1], None):  # it moves on by itself
        return
    if late := int(np.sum(log.outages.start >= window[1])):
        warn(
            RecordWarning(
                f"The file has {count(late, 'outage')} after the recipe's window. To count "
                f"those, give a later end with {flag('window')}."
            )
        )


def _within_the_export(
    log: Log, table: Table, clock: Clock, window: tuple[float, float] | None, systems: int
) -> Log:
    """Return the log limited to the time for which a monitor's export is complete.

    If the monitor cut a list short, the window's time before its oldest entry is not time up, so
    all of the `systems` enter service then. That gives a warning, and so does an export that lacks
    some monitors. Any other log comes back as it is.
    """
    if (export := table.export) is None:
        return log
    if export.listed[0] < export.listed[1]:
        held = "It holds {:,} of the {:,} monitors".format(*export.listed)
        warn(RecordWarning(f"This export is partial. {held}. Read all of its pages together."))
    since = max(filter(None, export.cut_short.values()), default=None)
    if since is None or window is None:
        return log
    start = clock.point(since, "window")
    if start <= window[0]:
        return log
    warn(
        RecordWarning(
            f"{export.monitor} lists only its latest entries, and this list is full. So the record "
            f"begins with the oldest, on {since:%Y-%m-%d}, and not with the window."
        )
    )
    return replace(log, in_service=both(log.in_service, Stretches.on_all(systems, start, np.inf)))


def _keep_calendar(
    data: xr.Dataset, clock: Clock, hours: ServiceHours | None, excluded: Stretches, names: Array
) -> None:
    """Store in the record's attributes its dates, service hours and unmonitored periods.

    `excluded` are those periods on the log's clock, and `names` are the systems' names.
    """
    dates = clock.dates
    if dates.origin:
        data.attrs["origin"] = dates.origin
    if dates.timezone:
        data.attrs["timezone"] = dates.timezone
    if dates.origin and clock.options.timezone is not None and not dates.timezone:
        add_notes(data, "The time zone has no name, so dates and calendar periods are in UTC.")
    if hours and (text := hours.to_text()):
        data.attrs["service_hours"] = text
    elif hours:
        add_notes(data, "The service hours' zone has no name, so forecasts cannot follow them.")
    if len(excluded):
        data.attrs[UNMONITORED] = unmonitored.to_text(excluded.scaled(clock.scale), names)


def _still_open(
    outages: Stretches, log: Log, window: tuple[float, float] | None, names: Array, scale: float
) -> list[OpenOutage]:
    """Return those outages with no end that began in service, and not after the window's end.

    `names` are the systems' names, and `scale` turns the log's times into the record's unit.
    """
    outages = outages[outages.start <= (window[1] if window else np.inf)]
    if log.in_service is not None:
        latest = log.in_service.latest(outages.system, outages.start)
        service_end = np.append(log.in_service.end, -np.inf)[latest]  # the last is for none begun
        outages = outages[service_end >= outages.start]
    named = [str(name) if len(names) > 1 else None for name in names[outages.system]]
    shares = np.ones(len(outages)) if outages.share is None else outages.share
    return [
        OpenOutage(name, start * scale, in_window=bool(window), partial=share < 1)
        for name, start, share in zip(named, outages.start.tolist(), shares.tolist(), strict=True)
    ]


def _planned_rows(table: Table, roles: Roles, options: Options) -> Array:
    """Return a mask of the rows that are planned work.

    They are marked by the user's conditions, by a monitor's export or, with `planned_as`, by a
    column of flags called "planned". A column that only seems to mark such work marks no row: it is
    noted, and its condition is kept in `roles.planned`.
    """
    if options.planned is not None:
        return filters.matching(table, options.planned, "planned", options.recipe)
    if table.export is not None:
        name = table.export.columns.get("planned")
        return np.zeros(len(table.frame), bool) if name is None else numbers.read_flags(table, name)
    for name in roles.unused:
        if naming.key(name) in ("planned", "isplanned", "scheduled") and options.planned_as:
            roles.taken["planned"] = name
            return numbers.read_flags(table, name)
        if table.frame[name].dtype.kind not in "Ob":
            continue
        is_flag = naming.key(name) in ("planned", "isplanned")
        pattern = "true|yes|y|1" if is_flag else _PLANNED
        seen = sample(table.frame[name], 2000)
        planned_values = seen[seen.str.fullmatch(pattern, case=False)].unique()
        if len(planned_values):
            roles.planned = roles.planned or f"{name} = {'|'.join(planned_values)}"
            table.notes.append(
                f"Column {name!r} seems to mark planned work, which was counted as downtime. "
                f"To treat it otherwise, give {flag('planned')} and {flag('planned_as')}."
            )
    return np.zeros(len(table.frame), bool)
