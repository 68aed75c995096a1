"""Join records that have a clock, by making cycles afresh of all their intervals.

A system is watched when any record watched it, and down when any has it down. Time that any
excludes does not count. All that is just as if their logs had been read together.
"""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from upstate.data import phrases
from upstate.data.arrays import Array
from upstate.data.calendar import unmonitored
from upstate.data.calendar.dates import Dates
from upstate.data.calendar.schedule import SCHEDULE, Schedule
from upstate.data.calendar.unmonitored import UNMONITORED
from upstate.data.making.joining import calendars
from upstate.data.making.joining.carrying import along_cycles, as_labels, carry, stacked
from upstate.data.making.joining.overlap import compare_parts, warn_of_missing_systems
from upstate.data.making.joining.parts import Part, extents, together
from upstate.data.making.log import Log, Rules
from upstate.data.making.log_cycles import LogCycles
from upstate.data.making.outages import to_cycles
from upstate.data.record import Record, open_outages
from upstate.data.record.columns import AT_FAILURES, changes
from upstate.data.record.cycles import CUT_END, CUT_START, Spells
from upstate.data.record.entries import STOP
from upstate.data.record.open_outages import OpenOutage
from upstate.data.record.pieces import Pieces
from upstate.data.record.service import row_at_failures
from upstate.data.record.variables import cycles_of
from upstate.data.stretches import Stretches, run_starts, time_order
from upstate.data.units import conversion
from upstate.errors import DataError, collect_warnings, flag

_DIGITS = 12  # of a time that are sure, after its unit and origin have been changed


def join(
    records: Mapping[str, Record], labels: dict[str, Array], unit: str, zone: str
) -> xr.Dataset:
    """Return one dataset of several records that have a clock, in this unit and zone.

    `labels` has, by record, the names that the systems of its calendar have in the join.
    """
    dates = calendars.common_dates(records, unit, zone)
    # In seconds, the times of a log with dates are whole numbers.
    axis = replace(dates, unit="seconds") if dates.known else dates
    names = pd.unique(as_labels(np.concatenate([*labels.values()])))
    parts = _parts(records, labels, names, axis)
    threshold = _common(parts, "down_threshold")
    hours = calendars.common_hours(parts)
    schedule = calendars.joined_schedule(parts, names, hours is not None)
    rules = Rules(
        "exclude",
        service=partial(hours.clock, axis) if hours else None,
        closed=partial(schedule.closed, axis) if schedule and schedule.hours is not None else None,
    )
    excluded = calendars.joined_unmonitored(parts, len(names))
    cycles, source, by_row = _cycles(parts, len(names), rules, excluded, threshold is not None)

    scale = conversion(axis.unit, unit)
    resolution = scale * min(part.record.cycles.resolution * part.scale for part in parts)
    notes = compare_parts(parts, cycles, axis)
    warn_of_missing_systems(parts, names)
    if schedule is not None:
        notes.append("A record's roster and service hours hold until a later record has its own.")
    data = cycles.to_dataset(names, scale, resolution, unit, notes)
    carry(data, [part.record for part in parts], source)
    attrs = {
        "origin": dates.origin,
        "timezone": dates.timezone,
        "service_hours": hours and hours.to_text(),
        "down_threshold": threshold,
        "weighed_by": _common(parts, "weighed_by"),
        "planned_as": _common(parts, "planned_as"),
    }
    data.attrs |= {name: value for name, value in attrs.items() if value not in (None, "")}
    if len(excluded):
        data.attrs[UNMONITORED] = unmonitored.to_text(excluded.scaled(scale), names)
    _keep_schedule(data, schedule and replace(schedule, periods=schedule.periods.scaled(scale)))
    open_outages.keep(data, _still_open(parts, names, scale), dates)
    if by_row or len(cycles.entries) or threshold is not None:
        cycles.attach_timeline(data, by_row, scale)
    return data


def _parts(
    records: Mapping[str, Record], labels: dict[str, Array], names: Array, axis: Dates
) -> list[Part]:
    """Return each record as a part on the join's axis, in the order in which they end."""
    parts = []
    for title, record in records.items():
        if record.cycles.repairs is None or record.timeline.unplaced_share or record.edited:
            raise DataError(
                f"{title} does not say exactly when its systems were down, so it cannot be joined. "
                "Read its log again."
            )
        shift = (record.dates.zero - axis.zero).total_seconds() if axis.known else 0.0
        place = pd.Index(names.astype(str)).get_indexer(labels[title].astype(str))
        parts.append(Part(title, record, place, conversion(record.unit, axis.unit), shift, 0))

    def ends(part: Part) -> Array:
        times = part.record.cycles.times
        return np.array([times.begin.min(), times.end.max()]) * part.scale + part.shift

    largest = max(np.abs(ends(part)).max() for part in parts)
    decimals = _DIGITS - int(np.ceil(np.log10(largest or 1)))
    return [
        replace(part, decimals=decimals) for part in sorted(parts, key=lambda part: ends(part)[1])
    ]


def _common(parts: Sequence[Part], name: str) -> Any:
    """Return the value of an attribute in the parts that have it, or raise if they differ."""
    given = {part.record.data.attrs.get(name): part.title for part in parts}
    given.pop(None, None)
    if len(given) > 1:
        differing = phrases.series([f"{value} in {title}" for value, title in given.items()])
        raise DataError(f"{flag(name)} is {differing}. Read all the logs with the same.")
    return next(iter(given), None)


def _cycles(
    parts: Sequence[Part], systems: int, rules: Rules, excluded: Stretches, with_losses: bool
) -> tuple[LogCycles, Array, dict[str, Array]]:
    """Return the joined cycles, each one's source among the parts' cycles, and the rows' values.

    The rows are the parts' pieces of downtime, and then of lost capacity.
    """
    layers = [(part, part.down_pieces) for part in parts]
    layers += [(part, part.record.timeline.lost) for part in parts if with_losses]
    first_row = np.cumsum([0, *(len(pieces) for _, pieces in layers)])
    outages = together(
        _renumbered(part.down, row) for part, row in zip(parts, first_row, strict=False)
    )
    sources = together(part.cycles for part in parts)
    stops = together(part.stops for part in parts)
    observed = sources.merged(0)
    if rules.closed:  # a system's record begins only when its own service hours do
        observed += rules.closed(sources.start.min(), sources.end.max()) & extents(sources)
    log = Log(outages, stops, unmonitored.of_each(excluded, systems), observed)
    with collect_warnings():  # each part had its own when it was read
        cycles = to_cycles(log, systems, rules, [])
    # A cycle has its source's values, which are not always those of its first piece of downtime.
    row = np.full(len(cycles.system), -1) if cycles.row is None else cycles.row
    cycles = replace(cycles, row=np.full(len(row), -1), entries=cycles.entries.only(STOP))
    cycles = cycles.charged_to(outages)
    if with_losses:
        lost = [
            _renumbered(part.of_pieces(pieces), row)
            for (part, pieces), row in list(zip(layers, first_row, strict=False))[len(parts) :]
        ]
        cycles = cycles.losing(_each_loss_once(parts, lost))
    cycles, closing = _as_their_sources(cycles, parts, sources)

    first_cycle = dict(
        zip(parts, np.cumsum([0, *(len(part.cycles) for part in parts)]), strict=False)
    )
    cycle_of_row = np.concatenate([first_cycle[part] + pieces.cycle for part, pieces in layers])
    source = np.where(row >= 0, np.append(cycle_of_row, -1)[row], closing)
    return cycles, source, _values_by_row(parts, layers)


def _values_by_row(parts: Sequence[Part], layers: list[tuple[Part, Pieces]]) -> dict[str, Array]:
    """Return, for each piece of the layers, its cause and the values that vary within cycles."""
    records = [part.record for part in parts]
    labels = [label for record in records for label in record.timeline.labels]
    by_row = {}
    for name, columns in along_cycles(records).items():
        if name == "cause" or any(name in label for label in labels):
            column_of = dict(zip(parts, columns, strict=True))
            by_row[name] = stacked(
                [
                    part.record.timeline.values(name, column_of[part], pieces)
                    for part, pieces in layers
                ]
            )
    return by_row


def _renumbered(spans: Stretches, first: int) -> Stretches:
    """Return the stretches with their rows numbered from `first`."""
    return replace(spans, row=spans.rows + first)


def _each_loss_once(parts: Sequence[Part], lost: list[Stretches]) -> Stretches:
    """Return each moment's losses from one part: the latest that is down, or else has any loss."""
    chosen, taken = Stretches(), Stretches()
    latest_first = list(zip(parts, lost, strict=True))[::-1]
    claims = [(losses, part.down) for part, losses in latest_first]
    for losses, claimed in [*claims, *((losses, losses) for _, losses in latest_first)]:
        chosen += losses.within((claimed - taken).merged(0))[0]
        taken = (taken + claimed).merged(0)
    return chosen.in_order()


def _as_their_sources(
    cycles: LogCycles, parts: Sequence[Part], sources: Stretches
) -> tuple[LogCycles, Array]:
    """Return the cycles with their edges of observation cut or censored as the parts had them.

    With them comes each one's source that was the last to end by its own end.
    """
    decimals, system = parts[0].decimals, cycles.system
    start, end = cycles.start.round(decimals), cycles.end.round(decimals)
    by_start, by_end = (time_order(sources.system, times) for times in (sources.start, sources.end))
    opening = by_start[sources[by_start].latest(system, start)]
    endings = replace(sources, start=sources.end)[by_end]
    closing = by_end[endings.latest(system, end)]
    opens = run_starts(system) | (start > np.roll(end, 1))
    closes = np.roll(opens, -1) & (sources.end[closing] > start)
    # Where only another part's unmonitored period breaks the watch, no source has an edge.
    opens &= run_starts(system) | (sources.start[opening] >= np.roll(end, 1))

    def restored(side: str) -> Spells:
        """Return the "up" or the "down" spells, with their sources' flags at the edges."""
        ours, by_part = getattr(cycles, side), [part.record.cycles.sides[side] for part in parts]
        theirs = Spells(
            *(
                np.concatenate([getattr(spells, field.name) for spells in by_part])
                for field in fields(Spells)
            )
        )
        first = opens & ours.present & theirs.present[opening]
        last = closes & ours.present & theirs.present[closing]
        at_start = np.where(first, theirs.cut[opening], ours.cut) & CUT_START
        at_end = np.where(last, theirs.cut[closing], ours.cut) & CUT_END
        censored = last & theirs.censored[closing]
        return Spells(ours.length.round(decimals), censored, (at_start | at_end).astype(np.int8))

    up, down = restored("up"), restored("down")
    return replace(cycles, up=up, down=down, start=start, end=end), closing


def _keep_schedule(data: xr.Dataset, schedule: Schedule | None) -> None:
    """Write the joined schedule, and the values that it gives each cycle, into the dataset.

    Kept columns that change with no word from the schedule are marked as known only at failures.
    """
    cycles = cycles_of(data).select(0)
    if schedule is not None:
        schedule = replace(schedule, until=float(cycles.times.end.max()))
        data.attrs[SCHEDULE] = schedule.to_text(len(cycles.starts))
        system = pd.Index(schedule.names).get_indexer(data["system"].values)
        row = row_at_failures(schedule, cycles, system)
        for name, values in schedule.values.items():
            data.coords[name] = xr.Variable("cycle", values[row], fastpath=True)
    kept = data.attrs.get("covariates", "").splitlines()
    kept = [name for name in kept if not (schedule and name in schedule.values)]
    if at_failures := [name for name in kept if changes(data[name].values, cycles.system)]:
        data.attrs[AT_FAILURES] = "\n".join(at_failures)


def _still_open(parts: Sequence[Part], names: Array, scale: float) -> list[OpenOutage]:
    """Return the parts' open outages, but for those whose system a later part has watched since."""
    ended: dict[str, tuple[float, Part]] = {}
    for part in parts:
        watched = extents(part.cycles)
        for system, end in zip(names[watched.system].astype(str), watched.end, strict=True):
            ended[system] = max(
                ended.get(system, (end, part)), (end, part), key=lambda pair: pair[0]
            )
    by_system = {}
    for part in parts:
        joined_names = dict(
            zip(part.record.calendar.names.astype(str), names[part.place].astype(str), strict=True)
        )
        for outage in part.record.still_open:
            system = str(
                joined_names.get(outage.system, outage.system)
                if outage.system
                else names[part.place[0]]
            )
            start = outage.start * part.scale + part.shift
            end, latest = ended.get(system, (start, part))
            if latest is part or end <= start:
                by_system[system] = outage._replace(
                    system=system if len(names) > 1 else None, start=start * scale
                )
    return list(by_system.values())
