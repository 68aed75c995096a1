"""Make the dataset of a table that says when things happened."""

import datetime as dt
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from upstate.data import entries
from upstate.data.cycles import Array
from upstate.data.dataset import add_notes
from upstate.data.lengths import to_length
from upstate.data.log_cycles import LogCycles
from upstate.data.outages import PLANNED_RULES, Log, Rules, to_cycles
from upstate.data.stretches import Stretches, both
from upstate.errors import DataError, RecordWarning, choose, collect_warnings, flag, warn
from upstate.reading.checks import plausibility
from upstate.reading.columns import filters, naming
from upstate.reading.columns.naming import Roles
from upstate.reading.options import Options, idle
from upstate.reading.outages import losses
from upstate.reading.outages.events import read_events
from upstate.reading.outages.periods import read_periods
from upstate.reading.systems import covariates, schedules
from upstate.reading.systems.fleet import Fleet, read_fleet
from upstate.reading.table import Table, sample
from upstate.reading.times import numbers
from upstate.reading.times.clock import Clock
from upstate.reading.times.service_hours import read_service_hours

_PLANNED = r"pm|maintenance|(?:planned|preventive|preventative|scheduled)(?:[ _]\w+)?"


def read_log(table: Table, roles: Roles, options: Options) -> xr.Dataset:
    choose(flag("planned_as"), options.planned_as or "down", tuple(PLANNED_RULES))
    choose(flag("missing_end"), options.missing_end or "open", ("open", "drop"))
    for role in ("up_censored", "down_censored"):
        if role in roles.given:
            raise idle(role, "a log is censored by its window and by planned work")
    notes = table.notes
    fleet = read_fleet(table, roles, options)
    system, names = fleet.of_row, fleet.names
    read = read_events if "time" in roles.taken else read_periods
    clock, log = read(table, roles, options, fleet, _planned_rows(table, roles, options))
    if options.planned_as is not None and options.planned is None and not len(log.planned):
        raise DataError(
            f"{flag('planned_as')} was given, and no row is marked as planned. Say which are with "
            f"{flag('planned')}, as in 'type = PM'."
        )
    window = None if options.window is None else clock.span(options.window, "window")
    log = _within_the_export(log, table, clock, window, len(names))
    if window is None and log.in_service is None and len(names) > system.max(initial=0) + 1:
        raise DataError(
            "Systems that never failed were up for as long as they were watched, so give that "
            f"time with {flag('window')}."
        )
    for span in options.unmonitored:
        blind = Stretches.on_all(len(names), *clock.span(span, "unmonitored"))
        log = replace(log, unmonitored=log.unmonitored + blind)
    lost = losses.read_losses(table, roles, options, fleet, _outage_rows(table, log))
    log = log if lost is None else replace(log, lost=np.append(lost.share, 1))
    hours = None
    if options.service_hours is not None:
        hours = read_service_hours(options.service_hours, clock)
    rules = Rules(
        window,
        options.planned_as or "down",
        clock.length(options.min_outage, "min_outage"),
        clock.length(options.merge_gap, "merge_gap"),
        hours and partial(hours.clock, pd.Timestamp(clock.origin)),
        clock.describe,
        partial(plausibility.check_merging, table, roles, options, fleet),
        losses.threshold(options.down_threshold),
        0.0 if "duration" in roles.taken else clock.step(),
    )
    plausibility.check_guessed_length(roles)
    with collect_warnings() as doubts:
        cycles = to_cycles(log, len(names), rules, notes)
        if not doubts:  # any of those names the cause better
            plausibility.check_availability(cycles, table, roles)
    for doubt in doubts:
        warn(doubt)
    resolution = options.resolution
    if resolution is not None:
        resolution = to_length(resolution, clock.unit, "resolution")
    data = cycles.to_dataset(names, clock.scale, resolution, clock.unit, notes)
    if clock.origin is not None:
        data.attrs["origin"] = f"{clock.origin}{'Z' if clock.zoned or options.timezone else ''}"
        if options.timezone is not None:
            _keep_zone(data, options.timezone)
    if hours and (text := hours.to_text()):
        data.attrs["service_hours"] = text
    if len(log.planned):
        data.attrs["planned_as"] = options.planned_as or "down"
    if lost is not None:
        data.attrs["down_threshold"] = rules.down_threshold
        if lost.capacity is not None:
            data.attrs["weighed_by"] = "capacity"
            data.coords[entries.CAPACITY] = ("cycle", lost.capacity[cycles.system])
    over_time = schedules.keep(data, fleet, clock, options)
    if options.needs_rows or options.planned_as == "exclude":
        _keep_timeline(data, cycles, table, roles, options, fleet, clock, over_time)
    return data


def _within_the_export(
    log: Log, table: Table, clock: Clock, window: tuple[float, float] | None, systems: int
) -> Log:
    """Time before the oldest entry of a list that the monitor cut short is not time up."""
    if (export := table.export) is None:
        return log
    if export.listed[0] < export.listed[1]:
        held = "It holds {:,} of the {:,} monitors".format(*export.listed)
        warn(RecordWarning(f"This export is partial. {held}. Read all of its pages together."))
    since = max(filter(None, export.cut_short.values()), default=None)
    if since is None or window is None or (start := clock.point(since, "window")) <= window[0]:
        return log
    warn(
        RecordWarning(
            f"{export.monitor} lists only its latest entries, and this list is full. So the record "
            f"begins with the oldest, on {since:%Y-%m-%d}, and not with the window."
        )
    )
    return replace(log, in_service=both(log.in_service, Stretches.on_all(systems, start, np.inf)))


def _outage_rows(table: Table, log: Log) -> Array:
    """Which rows are outages or planned work. All, if the outages do not know their rows."""
    used = np.zeros(len(table.frame) + 1, bool)
    for spans in filter(len, log.by_row):
        used[slice(None) if spans.row is None else spans.row] = True
    return used[:-1]


def _keep_timeline(
    data: xr.Dataset,
    cycles: LogCycles,
    table: Table,
    roles: Roles,
    options: Options,
    fleet: Fleet,
    clock: Clock,
    over_time: dict[str, Array],
) -> None:
    """Give the record its causes and kept columns, and what happened within each cycle."""
    own = cycles.entries
    label, labels = np.full(len(own), -1), list[dict]()
    if options.carried:
        row = np.full(len(cycles.system), -1) if cycles.row is None else cycles.row
        when = clock.times[roles.taken.get("time") or roles.taken["start"]]
        origins = covariates.Origins(row, cycles.system, cycles.fail, when)
        by_row = covariates.attach(data, table, fleet, origins, options, over_time)
        label, labels = covariates.labels_of(own, by_row, data)
    own = replace(
        own, offset=own.offset * clock.scale, length=own.length * clock.scale, label=label
    )
    # Downtime needs no entries where it is all charged to rows that say what the first one does.
    mixed = np.bincount(own.cycle, (own.kind == entries.DOWN) & (label >= 0))[own.cycle] > 0
    entries.attach(data, own[mixed | (own.kind != entries.DOWN)], labels)


def _keep_zone(data: xr.Dataset, zone: dt.tzinfo) -> None:
    """A record is saved with its zone's name, which not every tzinfo has."""
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    if not name and (offset := zone.utcoffset(None)) is not None:
        hours = offset / dt.timedelta(hours=1)
        name = f"Etc/GMT{-int(hours):+d}" if hours in range(-12, 15) else None
    if name:
        data.attrs["timezone"] = name
    else:
        add_notes(data, "The time zone has no name, so dates and calendar periods are in UTC.")


def _planned_rows(table: Table, roles: Roles, options: Options) -> Array:
    if options.planned is not None:
        return filters.matching(table, options.planned, "planned")
    if table.export is not None:
        name = table.export.columns.get("planned")
        return np.zeros(len(table.frame), bool) if name is None else numbers.read_flags(table, name)
    for name in roles.unused:
        if naming.key(name) in ("planned", "isplanned", "scheduled") and options.planned_as:
            roles.taken["planned"] = name
            return numbers.read_flags(table, name)
        if table.frame[name].dtype.kind not in "Ob":
            continue
        flagged, seen = (
            naming.key(name) in ("planned", "isplanned"),
            sample(table.frame[name], 2000),
        )
        hits = seen[
            seen.str.fullmatch("true|yes|y|1" if flagged else _PLANNED, case=False)
        ].unique()
        if len(hits):
            roles.planned = roles.planned or f"{name} = {'|'.join(hits)}"
            table.notes.append(
                f"Column {name!r} seems to mark planned work, which was counted as downtime. "
                f"To treat it otherwise, give {flag('planned')} and {flag('planned_as')}."
            )
    return np.zeros(len(table.frame), bool)
