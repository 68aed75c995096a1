"""Make the dataset of a table that says when things happened."""

import datetime as dt
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from upstate.data.cycles import Array
from upstate.data.dataset import add_notes, assemble
from upstate.data.outages import PLANNED_RULES, Rules, to_timeline
from upstate.data.reading import (
    columns,
    covariates,
    filters,
    numbers,
    plausibility,
    service_hours,
)
from upstate.data.reading.columns import Roles
from upstate.data.reading.events import read_events
from upstate.data.reading.fleet import read_fleet
from upstate.data.reading.options import Options, flag, idle
from upstate.data.reading.periods import read_periods
from upstate.data.reading.table import Table, sample
from upstate.data.stretches import Stretches
from upstate.errors import DataError, choose, collect_warnings, warn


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
    if window is None and log.in_service is None and len(names) > system.max(initial=0) + 1:
        raise DataError(
            "Systems that never failed were up for as long as they were watched, so give that "
            f"time with {flag('window')}."
        )
    for span in options.unmonitored:
        blind = Stretches.on_all(len(names), *clock.span(span, "unmonitored"))
        log = replace(log, unmonitored=log.unmonitored + blind)
    rules = Rules(
        window,
        options.planned_as or "down",
        clock.length(options.min_outage, "min_outage"),
        clock.length(options.merge_gap, "merge_gap"),
        None
        if options.service_hours is None
        else service_hours.calendar(options.service_hours, clock),
        clock.describe,
        partial(plausibility.check_merging, table, roles, options, fleet, clock),
    )
    plausibility.check_files(table, roles, options, clock)
    with collect_warnings() as doubts:
        timeline = to_timeline(log, len(names), rules, notes)
        if not doubts:  # any of those names the cause better
            plausibility.check_availability(timeline, table, roles)
    for doubt in doubts:
        warn(doubt)
    resolution = options.resolution
    data = assemble(
        replace(timeline.up, length=timeline.up.length * clock.scale),
        replace(timeline.down, length=timeline.down.length * clock.scale),
        names[timeline.system],
        None if resolution is None else numbers.to_length(resolution, clock.unit, "resolution"),
        clock.unit,
        notes,
    )
    data["start"] = ("cycle", timeline.start * clock.scale)
    if clock.origin is not None:
        data.attrs["origin"] = f"{clock.origin}{'Z' if clock.zoned else ''}"
        if options.timezone is not None:
            _keep_zone(data, options.timezone)
    if timeline.running_share < 1 - 1e-9:
        data.attrs["running_share"] = timeline.running_share
    if len(log.planned):
        data.attrs["planned_as"] = options.planned_as or "down"
    if options.carried:
        row = np.full(len(timeline.system), -1) if timeline.row is None else timeline.row
        when = clock.times[roles.taken.get("time") or roles.taken["start"]]
        origins = covariates.Origins(row, timeline.system, timeline.end_of_up, when)
        covariates.attach(data, table, fleet, origins, options)
    return data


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
        if columns.key(name) in ("planned", "isplanned", "scheduled") and options.planned_as:
            roles.taken["planned"] = name
            return numbers.read_flags(table, name)
        if table.frame[name].dtype.kind != "O":
            continue
        seen = sample(table.frame[name], 2000).str.lower()
        hits = seen[seen.isin(["planned", "maintenance", "pm", "preventive", "scheduled"])]
        if len(hits) or columns.key(name) in ("planned", "isplanned"):
            table.notes.append(
                f"Column {name!r} seems to mark planned work, which was counted as downtime. "
                f"To treat it otherwise, give {flag('planned')} and {flag('planned_as')}."
            )
    return np.zeros(len(table.frame), bool)
