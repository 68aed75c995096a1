"""Read a record as people keep it.

The stages have a folder each: `formats`, `columns`, `times`, `systems`, `outages` and `checks`.
"""

import datetime as dt
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import fields, replace
from typing import Any, Literal

import xarray as xr

from upstate.data.calendar.dates import zone_name
from upstate.data.making.joining import join
from upstate.data.notes import add_caution
from upstate.data.phrases import count, series
from upstate.data.record import Record, planned_work
from upstate.data.units import canonical
from upstate.errors import DataError, collect_warnings, flag, warn
from upstate.reading import formats
from upstate.reading.checks import (
    heaps,
    other_losses,
    other_states,
    other_systems,
    other_times,
    questions,
)
from upstate.reading.columns import derived, filters, naming
from upstate.reading.columns.naming import Roles
from upstate.reading.columns.shapes import SHAPES, recognise
from upstate.reading.formats import joining, workbooks
from upstate.reading.options import (
    Conditions,
    Options,
    checked_span,
    checked_spans,
    conditions,
    idle,
    several,
    unit_name,
    unit_names,
    whole_number,
    yes_or_no,
    zone_of,
)
from upstate.reading.outages.durations import read_cycles
from upstate.reading.outages.events import refuse_split_events
from upstate.reading.outages.failures import read_failure_times
from upstate.reading.outages.logs import read_log
from upstate.reading.table import FILE, Table, cell_text, within

__all__ = ["read"]


def read(
    path_or_frame: Any,
    up: str | None = None,
    down: str | None = None,
    start: str | None = None,
    end: str | None = None,
    system: str | Sequence[str] | Literal[False] | None = None,
    window: Any = None,
    time_unit: str | dt.timedelta | None = None,
    *,
    duration: str | float | dt.timedelta | None = None,
    time: str | None = None,
    state: str | None = None,
    failure_time: str | None = None,
    up_censored: str | None = None,
    down_censored: str | None = None,
    down_states: Any = (),
    units: Mapping[str, str | dt.timedelta] | None = None,
    resolution: float | str | dt.timedelta | None = None,
    where: Conditions | None = None,
    planned: Conditions | None = None,
    planned_as: str | None = None,
    unmonitored: Any = (),
    service_hours: Any = None,
    min_outage: float | str | dt.timedelta | None = None,
    merge_gap: float | str | dt.timedelta | None = None,
    missing_end: str | None = None,
    cause: str | None = None,
    keep: str | Iterable[str] = (),
    roster: Any = None,
    fleet_size: int | None = None,
    timezone: str | dt.tzinfo | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    lost: str | None = None,
    capacity: str | float | None = None,
    down_threshold: float | str | None = None,
    weigh_by_capacity: bool = False,
    cause_map: Any = None,
) -> xr.Dataset:
    """Read durations, an outage log, events or failure times into the shared dataset.

    Columns are guessed where their names are plain. `attrs["notes"]` lists all that was merged,
    dropped or assumed.

    Args:
        path_or_frame: A CSV, TSV, xlsx, JSON, JSON Lines, Parquet or netCDF file, compressed or
            not; a monitor's export; an open file; "-" for standard input; a DataFrame or other
            table in memory; a record; or a list of these, which are joined on one calendar.
            Systems of one name are the same system, whose time counts once. With
            `system="file"`, each item of the list is a system of its own.
        up: The column of up times, or of times between failures.
        down: The column of repair times.
        start: The column that says when each outage began.
        end: The column that says when it ended. An empty cell means that it is still open.
        system: The column that names each row's system, or several that name it together. False
            reads all rows as one system.
        window: When observation began and ended. Without it, a log runs from the end of its first
            outage to the end of its last.
        time_unit: The unit of the result, and of numbers that state none. Hours for timestamps.
        duration: The column of outage lengths, in place of `end`; or one length for every row,
            such as "1 day".
        time: For events, the column that says when each happened.
        state: The column of states or events, such as up and down, or start and end.
        failure_time: The column of cumulative failure times.
        up_censored: The column that is true where an up time was stopped before a failure.
        down_censored: The same for repairs.
        down_states: The values of `state` that mean down, if they are not plain; or phrases
            that its messages hold.
        units: Units by column, as in `{"ttr": "minutes"}`.
        resolution: The step to which times were recorded. Inferred if not given.
        where: Keep the rows that meet these conditions, such as `"impact != maintenance"`.
        planned: Conditions that mark rows as planned downtime.
        planned_as: "down" (the default) counts planned time as down, "exclude" stops the clock
            during it, and "censor" also ends the up time there, as censored.
        unmonitored: The periods that do not count, past or to come: (start, end) pairs, or a table
            or a file with those two columns and, if they are not for all, a column of systems.
        service_hours: When the clock runs, as in "Mon-Fri 08:00-20:00; Sat 09:00-13:00", in the
            zone `timezone`. Hours with no days hold every day.
        min_outage: Shorter outages count as up time. A number, or text such as "5 min".
        merge_gap: Outages this close together become one.
        missing_end: For outages with no end that later ones overtake: "open" or "drop".
        cause: The column of each outage's cause. One called "cause" is taken by default.
        keep: Columns to carry along `cycle` as coordinates, from the record or the roster.
        roster: All systems, with those that never failed: their names; a mapping of name to
            (start, end) in service; or a table or file that may also hold kept columns, capacities
            and `service_hours`. With a row for each system and period, those may change over time.
        fleet_size: The number of all systems, with those that never failed.
        timezone: The zone of timestamps that have no offset, such as "Europe/Berlin", and of
            calendar periods. The default is the zone that the timestamps name, if any.
        dayfirst: Whether 01/02/2024 is in February. Decided from the columns where it can be.
        decimal: The decimal mark, "." or ",". Decided from the columns where it can be.
        encoding: The text encoding. Detected if not given.
        sheet: The sheet of a workbook, by name or by its place from 0.
        lost: The column of how much capacity each outage loses: as shares, as per cent, or in the
            unit of `capacity`. Losses that overlap add up to the capacity.
        capacity: What a full outage loses: a column of the log or of the roster, or a number.
        down_threshold: With `lost`, the share of its capacity that a system must lose to be down.
            The default is 1, and 0 means any loss.
        weigh_by_capacity: Weigh a fleet's systems by capacity in its equivalent availability.
        cause_map: For causes in free text, a mapping such as `{"refuel": "Refuelling"}`, or a table
            or a file with the columns phrase and cause. The first phrase that a text holds, in any
            case, gives its cause.

    Raises:
        DataError: The record is faulty or can be read in two ways. The message names the row, the
            column and the mend.
    """
    parts = [] if system is None or system is False else list(map(cell_text, several(system)))
    named = {
        "up": up,
        "down": down,
        "start": start,
        "end": end,
        "system": next(iter(parts), None),
        "duration": duration,
        "time": time,
        "state": state,
        "failure_time": failure_time,
        "up_censored": up_censored,
        "down_censored": down_censored,
        "lost": lost,
    }
    options = Options(
        columns={role: cell_text(name) for role, name in named.items() if name is not None},
        system_parts=parts if len(parts) > 1 else [],
        one_system=system is False,
        window=None if window is None else checked_span(window, "window"),
        time_unit=None if time_unit is None else unit_name(time_unit, "time_unit"),
        resolution=resolution,
        units=unit_names(units),
        down_states=list(map(cell_text, several(down_states))),
        where=conditions(where),
        planned=conditions(planned),
        planned_as=None if planned_as is None else cell_text(planned_as),
        unmonitored=checked_spans(unmonitored, "unmonitored"),
        service_hours=service_hours,
        min_outage=min_outage,
        merge_gap=merge_gap,
        missing_end=None if missing_end is None else cell_text(missing_end),
        keep=[] if keep is None else list(map(cell_text, several(keep))),
        cause=None if cause is None else cell_text(cause),
        cause_map=cause_map,
        capacity=capacity,
        down_threshold=down_threshold,
        weigh_by_capacity=yes_or_no(weigh_by_capacity, "weigh_by_capacity") or None,
        roster=roster,
        fleet_size=None if fleet_size is None else whole_number(fleet_size, "fleet_size"),
        timezone=None if timezone is None else zone_of(timezone),
        dayfirst=None if dayfirst is None else yes_or_no(dayfirst, "dayfirst"),
        decimal=None if decimal is None else cell_text(decimal),
        encoding=None if encoding is None else str(getattr(encoding, "name", encoding)),
        sheet=sheet,
    )
    with collect_warnings() as doubts:
        data = _read(path_or_frame, options)
    for doubt in doubts:
        add_caution(data, str(doubt))
        warn(doubt)
    return data


def _read(source: Any, options: Options) -> xr.Dataset:
    sources = several(source) if formats.is_several(source) else [source]
    opened = [formats.open_source(one, options, name_in_errors=len(sources) > 1) for one in sources]
    tables = [(name, content) for content, name in opened if isinstance(content, Table)]
    if len(tables) == len(opened):
        return _read_tables(tables, options)
    if len(opened) > 1:
        return _join(opened, tables, options)
    options.refuse("this is a finished upstate dataset", *(f.name for f in fields(options)))
    data, name = opened[0]
    assert isinstance(data, xr.Dataset)
    with collect_warnings():  # whatever takes the record will raise them again
        return Record.of(data).data.assign_attrs(source=name)


def _read_tables(tables: list[tuple[str, Table]], options: Options) -> xr.Dataset:
    if options.sheet is not None and all(table.excel_shift is None for _, table in tables):
        options.refuse("this is not a workbook", "sheet")
    table = tables[0][1] if len(tables) == 1 else joining.join(tables)
    data = _held_against_unused_columns(table, options)
    if options.resolution is None:
        heaps.warn_of_heaps(data)
    return data.assign_attrs(source=_title([name for name, _ in tables]))


def _join(
    opened: list[tuple[Any, str]], tables: list[tuple[str, Table]], options: Options
) -> xr.Dataset:
    """Finished records, with whatever tables are among them. The options are for the tables."""
    by_file = options.columns.get("system") == FILE
    if by_file:
        columns = {role: name for role, name in options.columns.items() if role != "system"}
        options = replace(options, columns=columns)
    if not tables:
        idle_options = (f.name for f in fields(options) if f.name not in ("time_unit", "timezone"))
        options.refuse("these are finished upstate datasets", *idle_options)
    parts = []
    for content, name in opened:
        if not isinstance(content, Table):
            title = content.attrs.get("source", name) if name == "Dataset" else name
            parts.append(content.assign_attrs(source=title))
        elif by_file:
            parts.append(_read_tables([(name, content)], options))
        elif content is tables[0][1]:
            parts.append(_read_tables(tables, options))
    names = joining.distinct_labels([str(part.attrs["source"]) for part in parts])
    records = {}
    for name, part in zip(names, parts, strict=True):
        with within(name):
            records[name] = Record.on_calendar(part)
    zone = "" if options.timezone is None else zone_name(options.timezone)
    data = join(records, by_file, canonical(options.time_unit), zone)
    return data.assign_attrs(source=_title(names))


def _title(names: list[str]) -> str:
    return series(names) if len(names) < 4 else f"{names[0]} and {len(names) - 1} more files"


def _held_against_unused_columns(table: Table, options: Options) -> xr.Dataset:
    def read_so(own: Options) -> xr.Dataset:
        return _to_record(*_understood(table, own))

    rows, roles, settled = understood = _understood(table, options)
    kinds = () if table.export else (other_states, other_systems, other_times, other_losses)
    alternatives = (one for kind in kinds for one in kind.alternatives(rows, roles, settled))
    try:
        data = _to_record(*understood)
    except DataError:
        with collect_warnings():
            questions.ask(None, alternatives, read_so, options)
        raise
    questions.ask(data, alternatives, read_so, options)
    if roles.planned or data.attrs.get("planned_as") == "down":
        excluded = replace(
            options, planned=options.planned or roles.planned or None, planned_as="exclude"
        )
        with collect_warnings(), suppress(DataError):
            rows, again, excluded = _understood(table, excluded)
            # Only its totals are wanted, so it need carry no column.
            bare = replace(excluded, cause=None, cause_map=None, keep=[])
            planned_work.keep(data, _to_record(rows, again, bare), roles.planned)
    return data


def _understood(table: Table, options: Options) -> tuple[Table, Roles, Options]:
    """The rows that are wanted, and what their columns mean."""
    table = replace(table, notes=[*table.notes])
    table, options = derived.add(table, options)
    timed = [naming.require(name, table.names, "units") for name in options.units]
    options = replace(options, units={**table.units, **options.units})
    table, roles, shape = recognise(table, options)
    if "down_censored" in roles.given and "down" not in roles.taken:
        raise idle("down_censored", "the file has no column of repair times")
    if options.cause is None and shape != "failure times":
        plain = (name for name in roles.unused if naming.key(name) in ("cause", "rootcause"))
        options = replace(options, cause=next(plain, None))
    if options.cause is None and options.cause_map is not None:
        raise DataError(f"{flag('cause_map')} needs the column of causes: {flag('cause')}.")
    is_log = shape.startswith(("outages", "events"))
    if "lost" in roles.given and not is_log:
        raise idle("lost", "the file does not say when each outage began and ended")
    table = filters.without_summaries(table, [roles.taken[role] for role in SHAPES[shape]], is_log)
    if (is_log or shape == "failure times") and roles.given.get("system") != FILE:
        table = joining.without_repeats(table)
    rows = len(table.frame)
    if options.where is not None:
        keep = filters.matching(table, options.where, "where")
        if shape == "events":
            refuse_split_events(table, keep, roles, options)
        table = table.rows(keep)
        table.notes.append(f"The filter left out {count(rows - len(table.frame), 'row')}.")
    joining.check_columns(table, [*roles.taken.values(), *roles.options("system")])
    workbooks.refuse_formulas(table, [*roles.taken.values(), *roles.kept, *roles.options("system")])
    for name in set(timed).intersection(roles.unused) - {
        *roles.options("duration"),
        *roles.options("down"),
    }:
        raise idle("units", f"column {name!r} is not used")
    roles.shape, roles.size = shape, rows
    return table, roles, options


def _to_record(table: Table, roles: Roles, options: Options) -> xr.Dataset:
    readers = {"failure times": read_failure_times, "cycles": read_cycles}
    readers["times between failures"] = read_cycles
    data = readers.get(roles.shape, read_log)(table, roles, options)
    if options.cause is not None:
        roles.taken["cause"] = naming.require(options.cause, table.names, "cause")
    return data.assign_attrs(
        layout=roles.shape,
        rows=roles.size,
        columns=", ".join(f"{role} = {name!r}" for role, name in roles.taken.items()),
        unused_columns=naming.listing(roles.unexplained),
    )
