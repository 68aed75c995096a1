"""Decide which shape of record a table is, and which column plays which role in it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from upstate.data.calendar.lengths import to_seconds
from upstate.errors import DataError, flag, offering
from upstate.reading.advice import proposal
from upstate.reading.columns import contents, naming, subjects, times_of_day
from upstate.reading.columns.naming import SHAPES, TIME_ROLES, Roles
from upstate.reading.options import Options
from upstate.reading.outages import service_ends, states
from upstate.reading.table import Export, Table, sample
from upstate.reading.times import numbers
from upstate.reading.times.clock import holds_dates

_REPORTED = frozenset(("created", "triggered", "detected", "reported", "raised", "opened"))
HEARTBEAT = "each row is a heartbeat"


def recognise(table: Table, options: Options, new: list[str]) -> tuple[Table, Roles, str]:
    """Work out which shape of record a table is, and which column plays each role in it.

    Return the table with any split date and time joined, its columns' roles, and its shape, which
    is a key of `SHAPES`. No role is guessed for the `new` columns, which a recipe does not know.
    """
    if table.export is not None:
        roles = Roles(table.names, _columns_of_export(table.export, options), options.carried)
    else:
        roles = Roles(table.names, options.columns, options.carried)
        roles.barred.update(new)
        contents.hint(table, roles)
        if options.silence:
            table = _as_heartbeats(table, roles)
        table = times_of_day.joined(table, roles)
        _read_by_content(table, roles)
        table = subjects.added(table, roles)
    shape = _choose_shape(table, roles, options)
    for role in SHAPES[shape]:
        roles.need(role)
    if shape == "times between failures" and "up" not in roles.given:
        _refuse_unnamed_repairs(table, roles)
    if shape == "events":
        _refuse_second_date(table, roles)
        if not roles.options("system") and not options.one_system:
            contents.take_addresses(table, roles)
    if "start" in SHAPES[shape]:
        _take_states_of_periods(table, roles, options)
    roles.taken = {
        role: name
        for role, name in roles.taken.items()
        if role in SHAPES[shape] or role not in TIME_ROLES
    }
    return table, roles, shape


def _columns_of_export(export: Export, options: Options) -> dict[str, str]:
    """Return the column for each role in a monitor's export. The user's own choices come first."""
    columns = dict(export.columns)
    if options.one_system:
        columns.pop("system", None)
    if "duration" in options.columns:
        columns.pop("end", None)
    return columns | options.columns


def _choose_shape(table: Table, roles: Roles, options: Options) -> str:
    """Return the likeliest shape that has the roles which the user named, and columns for all."""
    named_roles = TIME_ROLES.intersection(roles.given)
    fitting = [shape for shape, needs in SHAPES.items() if named_roles <= set(needs)]
    if not fitting:
        raise DataError(
            f"{', '.join(map(flag, sorted(named_roles)))} do not go together. Name up and down; "
            "start and end; start and duration; time and state; or the failure time."
        )
    complete = (shape for shape in fitting if all(map(roles.options, SHAPES[shape])))
    shape = next(complete, None)
    if shape in (None, "events", "failure times") and not options.named_states:
        shape = _failures_with_ends(table, roles, options, named_roles) or shape
    if shape is None and not named_roles:
        shape = _lone_column(table, roles)
    return shape or fitting[0]


def _take_states_of_periods(table: Table, roles: Roles, options: Options) -> None:
    """Take a column of states for rows with a start, if some are up or the user named states."""
    columns = [name for name in roles.options("state") if states.names_running(table, name)]
    if not columns and options.named_states and "state" not in roles.given:
        columns = states.holding(table, roles.options("state"), options.named_states)
        columns = columns or states.holding(table, roles.unused, options.named_states)
    if columns:
        roles.taken["state"] = columns[0]
    elif options.named_states or "state" in roles.given:
        roles.need("state")


def _as_heartbeats(table: Table, roles: Roles) -> Table:
    """Return the table with a column that says "up" in each row, if it has times and no states."""
    if roles.options("state") or roles.given.keys() & (TIME_ROLES - {"time"}):
        return table
    if roles.options("end") or not roles.options("time"):
        return table
    roles.names.append(HEARTBEAT)
    roles.taken["state"] = roles.given["state"] = HEARTBEAT
    roles.given["time"] = roles.need("time")
    return table.with_column(HEARTBEAT, pd.Series("up", table.frame.index, dtype="str"))


def _read_by_content(table: Table, roles: Roles) -> None:
    """Give roles to the columns whose names mean one thing over dates and another over numbers.

    They become the start, end or length of an outage in `roles.taken`.
    """
    _take_dated_lengths(table, roles)
    _take_start_beside_end(table, roles)
    _take_start_and_length(table, roles)


def _take_dated_lengths(table: Table, roles: Roles) -> None:
    """Take as a start or an end any column that is named as a length and holds dates."""
    for length, point in (("down", "start"), ("up", "end")):
        if length in roles.given:
            continue
        for name in roles.options(length):
            if holds_dates(table, name):
                # "Down" over dates is when the system went down; "Repair time" is when it came up.
                role = "end" if "re" in naming.key(name) else point
                if not roles.options(role):
                    roles.taken[role] = name


def _take_start_beside_end(table: Table, roles: Roles) -> None:
    """Where only an end is named, take as the start a lone date called "time" or "created"."""
    if not roles.options("end") or roles.options("start") or {"time", "up"} & roles.given.keys():
        return
    starts = [
        name
        for name in roles.unused
        if (naming.candidates("time", [name]) or _REPORTED.intersection(naming.words(name)))
        and holds_dates(table, name)
    ]
    if len(starts) == 1:
        roles.taken["start"] = starts[0]


def _take_start_and_length(table: Table, roles: Roles) -> None:
    """Take one time and one length as an outage's start and duration, or as up and down times."""
    named = roles.given.keys()
    if roles.options("end") or roles.options("up") or {"up", "down"} & named:
        return
    starts = roles.options("start")
    dated = [name for name in roles.options("time") if holds_dates(table, name)]
    lengths = roles.options("duration") or roles.options("down")
    if not starts and len(dated) == 1 and lengths and not {"time", "state"} & named:
        starts = dated
    if len(starts) != 1 or len(lengths) != 1 or "failure_time" in named:
        return
    if _holds_up_times(table, roles, starts[0]):
        roles.taken |= {"up": starts[0], "down": lengths[0]}
    else:
        roles.taken |= {"start": starts[0], "duration": lengths[0]}


def _holds_up_times(table: Table, roles: Roles, name: str) -> bool:
    """Tell whether a column called "failure time" holds up times. Raise if it could be either.

    The papers call an up time a "failure time"; a log means the moment of failure by it.
    """
    vague = naming.key(name) in ("failuretime", "failure")
    if not vague or {"start", "duration"} & roles.given.keys() or holds_dates(table, name):
        return False
    if _increasing(table, roles, name):
        error = DataError(
            f"Column {name!r} may hold up times, or the moments at which outages began. Say "
            f"which with {flag('up')} or {flag('start')}."
        )
        raise offering(error, {"start": name}, {"up": name})
    table.notes.append(f"Column {name!r} was taken as the up times.")
    return True


def _increasing(table: Table, roles: Roles, name: str) -> bool:
    """Tell whether a column never falls within a system."""
    values = numbers.to_numbers(table.text(name).str.rstrip("+").str.replace(",", "."), ".")
    frame = table.frame.assign(**{name: values})
    systems = roles.options("system")[:1]
    steps = frame.groupby(systems)[name].diff() if systems else frame[name].diff()
    return not (steps < 0).any()


def _failures_with_ends(
    table: Table, roles: Roles, options: Options, named_roles: set[str]
) -> str | None:
    """Return "failure times" and take their column, if some rows end each system's observation.

    Such rows show that the times are on a running clock. Otherwise return None.
    """
    if named_roles - {"time", "failure_time"} or not service_ends.recognise_failures(
        table, roles, options.one_system
    ):
        return None
    columns = roles.options("failure_time") or roles.options("time") or roles.options("start")
    columns = columns or [name for name in roles.unused if naming.unit_in(name)]
    if len(columns) != 1:
        return None
    if not (named_roles or roles.options("failure_time") or holds_dates(table, columns[0])):
        rising = _increasing(table, roles, columns[0])
        if not (rising or _increasing(replace(table, frame=table.frame[::-1]), roles, columns[0])):
            return None
    roles.taken["failure_time"] = columns[0]
    return "failure times"


def _lone_column(table: Table, roles: Roles) -> str:
    """Return the shape of a table with one column of times, and give that column its role.

    Its name does not say whether they are gaps or cumulative, so raise if its cells do not either.
    """
    columns = roles.options("start") or roles.options("time") or roles.options("duration")
    if len(columns) != 1 or roles.options("down") or roles.options("end"):
        error = DataError(
            f"Cannot tell which columns hold the times. The columns are "
            f"{naming.listing(table.names)}. Name them: up and down (--up, --down) for durations, "
            "start and end (--start, --end) for outages, or time and state (--time, --state) for "
            "events. A start and a length are start and duration (--start, --duration)."
            + ("" if table.headed else f" For a log in plain text, give {flag('pattern')}.")
        )
        raise offering(error, *contents.pairs_of_dates(table, roles))
    name = columns[0]
    roles.taken["failure_time"] = name
    _refuse_unnamed_repairs(table, roles)
    if holds_dates(table, name) or naming.key(name) == "failedat":
        return "failure times"
    if not sample(table.frame[name]).str.contains(r"\d").any():
        raise DataError(
            f"Column {name!r} holds no times. If it gives a state, name it with {flag('state')} "
            f"and the column of times with {flag('time')}."
        )
    if _increasing(table, roles, name):
        as_events = [
            {"time": name, "state": other} for other in contents.could_be_states(table, roles)
        ]
        error = DataError(
            f"Column {name!r} only rises, so it may hold cumulative failure times or sorted times "
            f"between failures. Say which with {flag('failure_time')} or {flag('up')}."
            + "".join(
                f" If each row gives a state, say {proposal(**choice)}." for choice in as_events
            )
        )
        raise offering(error, {"failure_time": name}, {"up": name}, *as_events)
    roles.taken["up"] = roles.taken.pop("failure_time")
    table.notes.append(f"Column {name!r} was taken as the times between failures.")
    return "times between failures"


def _refuse_unnamed_repairs(table: Table, roles: Roles) -> None:
    """Raise if a table was guessed to hold failures only, and a column could hold the repairs."""
    for name in roles.unexplained:
        if naming.recognised([name], ()) or name.isdigit():
            continue
        seen = sample(table.frame[name])
        values = numbers.to_numbers(seen.str.replace(",", "."), ".")
        worded = bool(len(seen)) and np.isfinite([*map(to_seconds, seen)]).all()
        counter = len(values) > 1 and bool((np.diff(values) == np.diff(values)[0]).all())
        if name in roles.barred:
            continue
        if (
            "failure_time" in roles.taken
            and holds_dates(table, name)
            and (contents.follows(table, name, roles.taken["failure_time"]))
        ):
            moment = roles.taken["failure_time"]
            error = DataError(
                f"No column is named as the end of an outage, though {name!r} could be. If it is, "
                f"say {proposal(end=name)}; for failures alone, say "
                f"{proposal(failure_time=moment)}."
            )
            raise offering(error, {"end": name}, {"failure_time": moment})
        timed = worded or holds_dates(table, name) or np.isfinite(values).all()
        if len(seen) and not counter and timed:
            raise DataError(
                f"No column is named as the down time or the end of an outage. The columns are "
                f"{naming.listing(table.names)}. Name it with {flag('down')} or {flag('end')}; "
                f"for failures alone, name theirs with {flag('up')} or {flag('failure_time')}."
            )


def _refuse_second_date(table: Table, roles: Roles) -> None:
    """Raise if a table of events has a second column of dates.

    Events have one time each, so a second is more likely the end of an outage.
    """
    if "time" in roles.given:
        return
    for name in roles.unexplained:
        seen = sample(table.frame[name])
        is_code = 2 * seen.nunique() <= len(seen) and not seen.str.contains(r":|\d{4}").any()
        if holds_dates(table, name) and not is_code:
            first = roles.taken["time"]
            error = DataError(
                f"Columns {first!r} and {name!r} both hold dates. Name them with "
                f"{flag('start')} and {flag('end')} if a row is an outage, or name one with "
                f"{flag('time')} if it is an event."
            )
            raise offering(error, {"start": first, "end": name}, {"time": first}, {"time": name})
