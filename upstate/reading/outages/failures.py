"""Tables of the moments at which systems failed, with no repair times."""

import numpy as np
import xarray as xr

from upstate.data.arrays import Array
from upstate.data.calendar.lengths import to_length
from upstate.data.making.durations import from_spells
from upstate.data.phrases import count
from upstate.data.record.cycles import CUT_END, Spells
from upstate.data.stretches import Stretches, both, run_starts, time_order
from upstate.errors import DataError, flag, offering
from upstate.reading.advice import proposal
from upstate.reading.columns import contents
from upstate.reading.columns.naming import Roles
from upstate.reading.options import Options, idle
from upstate.reading.outages import service_ends
from upstate.reading.outages.durations import censored_rows, refuse_log_options
from upstate.reading.systems import covariates, schedules
from upstate.reading.systems.fleet import Fleet, read_fleet
from upstate.reading.table import Table
from upstate.reading.times.clock import Clock

_LEAST_BEATS = 20
_STEADY = 0.8  # the share of the waits that lie within a tenth of their median


def read_failure_times(table: Table, roles: Roles, options: Options) -> xr.Dataset:
    """Return the record of a table of failure times on a running clock, as the gaps between."""
    refuse_log_options(options)
    name = roles.taken["failure_time"]
    censored = table.text(name).str.endswith("+").to_numpy(bool)
    if censored.any():
        table = table.with_column(name, table.text(name).str.removesuffix("+"))
    clock = Clock(table, [name], options)
    time = clock.times[name]
    table.refuse(name, np.isnan(time), "is not a time", "Fill it in or remove the row")
    fleet = read_fleet(table, roles, options)
    table.ledger.used = len(time)
    if options.out_of_order == "drop":
        raise idle("out_of_order", "each row is a failure, and none is dropped")
    if "failure_time" not in roles.given:
        _refuse_polls(table, roles, fleet.of_row, time)
    marks = service_ends.find(table, roles, options, fleet.of_row, time, among_failures=True)
    if marks is None:
        censored = censored | censored_rows(table, roles, "up")
        if "state" in roles.given and "state" in roles.taken:
            raise idle("state", "the rows are failures, and that column marks none as an end")
    elif "up_censored" in roles.given:
        censored = censored | censored_rows(table, roles, "up")
    rows = np.flatnonzero(np.ones(len(time), bool) if marks is None else ~marks.rows)
    in_service = fleet.in_service(clock)
    if marks is not None:
        in_service = both(in_service, marks.spans(fleet.of_row, time, len(fleet.names)))
    start, end = _limits(table, fleet, in_service, clock, options)
    outside = np.zeros(len(time), bool)
    outside[rows] = ((time < start[fleet.of_row]) | (time > end[fleet.of_row]))[rows]
    table.refuse(
        name,
        outside,
        "is outside the time observed",
        "Correct it, or the window or end of observation",
    )
    closed = np.flatnonzero(np.isfinite(end) & (end > start))
    system, time = np.append(fleet.of_row[rows], closed), np.append(time[rows], end[closed])
    order = time_order(system, time)
    system, time, rows = system[order], time[order], np.append(rows, [-1] * len(closed))[order]
    rows = rows.astype(np.intp)
    gaps = time - np.where(run_starts(system), start[system], np.roll(time, 1))
    keep = np.isfinite(gaps)
    if not keep.any():
        raise DataError("Too few cycles: there is no time between failures. Give a window.")
    cut = np.where(rows < 0, CUT_END, 0).astype(np.int8)
    resolution = options.resolution
    data = from_spells(
        Spells(gaps * clock.scale, np.append(censored, False)[rows], cut)[keep],
        down=None,
        system=fleet.names[system[keep]],
        resolution=None if resolution is None else to_length(resolution, clock.unit, "resolution"),
        time_unit=clock.unit,
        notes=table.notes,
    )
    if options.carried:
        origins = covariates.Origins(
            rows[keep], system[keep], np.nextafter(time[keep], np.inf), clock.times[name]
        )
        spans = Stretches(system, time - gaps, time)[keep]
        over_time = schedules.over_gaps(spans, fleet, clock, options, data)
        covariates.attach(data, table, fleet, origins, options, over_time)
    return data


def _refuse_polls(table: Table, roles: Roles, system: Array, time: Array) -> None:
    """Raise if the rows come at a steady step.

    Nothing fails by the clock, so rows at a steady step are more likely signs of life.
    """
    order = time_order(system, time)
    waits = np.diff(time[order])[~run_starts(system[order])[1:]]
    if len(waits) < _LEAST_BEATS:
        return
    step = np.median(waits)
    if step > 0 and np.mean(np.abs(waits / step - 1) < 0.1) >= _STEADY:
        moment = roles.taken["failure_time"].rpartition(" + ")[2]
        choices = [
            {"time": moment, "state": other} for other in contents.could_be_states(table, roles)
        ]
        text = "".join(
            f"If a column gives the state, say {proposal(**choice)}. " for choice in choices
        )
        choices += [{"time": moment, "silence": "down"}, {"failure_time": moment}]
        error = DataError(
            f"The rows come at a steady step, as polls do and failures do not. {text}If each is a "
            f"heartbeat, and silence an outage, say {proposal(**choices[-2])}. If they are "
            f"failures, say {proposal(**choices[-1])}."
        )
        raise offering(error, *choices)


def _limits(
    table: Table, fleet: Fleet, in_service: Stretches | None, clock: Clock, options: Options
) -> tuple[Array, Array]:
    """Return when each system's observation began and ended, or infinity where nothing says."""
    window = (-np.inf, np.inf) if options.window is None else clock.span(options.window, "window")
    start, end = (np.full(len(fleet.names), edge) for edge in window)
    if in_service is not None:
        if not np.array_equal(in_service.system, np.arange(len(start))):
            raise DataError(
                "Failure times need exactly one period of observation for each system. Give each "
                "period a system's name of its own, and check that the roster agrees with the log."
            )
        start, end = np.maximum(start, in_service.start), np.minimum(end, in_service.end)
    if np.isfinite(start).any():
        when = "the window" if in_service is None else "its observation"
        table.notes.append(f"Each system was taken as new at the start of {when}.")
    if np.isinf(start).any() and clock.origin is None:
        start = np.where(np.isinf(start), 0.0, start)
        table.notes.append("Failure times were taken as cumulative, counted from 0.")
    elif np.isinf(start).any():
        last = "the last" if np.isinf(end).all() else "the end of observation"
        table.notes.append(f"The record runs from the first failure to {last}.")
    if in_service is not None and np.isfinite(end).any() and np.isinf(end).any():
        unended = count(int(np.isinf(end).sum()), "system")
        table.notes.append(f"With no end of observation, {unended} ran to the last failure.")
    unlisted = np.bincount(fleet.of_row, minlength=len(start)) == 0
    if len(fleet.of_row) and np.isinf((end - start)[unlisted]).any():
        raise DataError(
            "Systems that never failed were up for as long as they were watched, so give that "
            f"time with {flag('window')}."
        )
    return start, end
