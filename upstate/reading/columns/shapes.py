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
from upstate.reading.table import Table, sample
from upstate.reading.times import numbers
from upstate.reading.times.clock import holds_dates

_REPORTED = frozenset(("created", "triggered", "detected", "reported", "raised", "opened"))
HEARTBEAT = "each row is a heartbeat"


def recognise(table: Table, options: Options, new: list[str]) -> tuple[Table, Roles, str]:
    """The table with any split date and time joined, its columns' roles, and its shape.

    No role is guessed for the `new` columns, which a recipe does not know.
    """
    if table.export is not None:
        own = {
            r: n for r, n in table.export.columns.items() if r != "system" or not options.one_system
        }
        if "duration" in options.columns:
            own.pop("end", None)
        roles = Roles(table.names, own | options.columns, options.carried)
    else:
        roles = Roles(table.names, options.columns, options.carried)
        roles.barred.update(new)
        contents.hint(table, roles)
        table = _as_heartbeats(table, roles) if options.silence else table
        table = times_of_day.joined(table, roles)
        _read_by_content(table, roles)
        table = subjects.added(table, roles)
    asked = TIME_ROLES.intersection(roles.given)
    fitting = [shape for shape, needs in SHAPES.items() if asked <= set(needs)]
    if not fitting:
        raise DataError(
            f"{', '.join(map(flag, sorted(asked)))} do not go together. Name up and down; start "
            "and end; start and duration; time and state; or the failure time."
        )
    shape = next((s for s in fitting if all(map(roles.options, SHAPES[s]))), None)
    if shape in (None, "events", "failure times") and not options.named_states:
        shape = _failures_with_ends(table, roles, options, asked) or shape
    if shape is None and not asked:
        shape = _lone_column(table, roles)
    shape = shape or fitting[0]
    for role in SHAPES[shape]:
        roles.need(role)
    if shape == "times between failures" and "up" not in roles.given:
        _refuse_unnamed_repairs(table, roles)
    if shape == "events":
        _refuse_second_date(table, roles)
        if not roles.options("system") and not options.one_system:
            contents.take_addresses(table, roles)
    if "start" in SHAPES[shape]:
        marking = [name for name in roles.options("state") if states.names_running(table, name)]
        for names in (roles.options("state"), roles.unused) if options.named_states else ():
            if "state" not in roles.given:
                marking = marking or states.holding(table, names, options.named_states)
        if marking or options.named_states or "state" in roles.given:
            roles.taken["state"] = marking[0] if marking else roles.need("state")
    roles.taken = {
        role: name
        for role, name in roles.taken.items()
        if role in SHAPES[shape] or role not in TIME_ROLES
    }
    return table, roles, shape


def _as_heartbeats(table: Table, roles: Roles) -> Table:
    """Where silence has a meaning and no column has a state, each row says "up"."""
    if roles.options("state") or roles.given.keys() & (TIME_ROLES - {"time"}):
        return table
    if roles.options("end") or not roles.options("time"):
        return table
    roles.names.append(HEARTBEAT)
    roles.taken["state"] = roles.given["state"] = HEARTBEAT
    roles.given["time"] = roles.need("time")
    return table.with_column(HEARTBEAT, pd.Series("up", table.frame.index, dtype="str"))


def _read_by_content(table: Table, roles: Roles) -> None:
    """Settle names that mean one thing over dates and another over numbers."""
    for length, point in (("down", "start"), ("up", "end")):
        for name in roles.options(length) if length not in roles.given else ():
            if holds_dates(table, name):
                # "Down" over dates is when the system went down; "Repair time" is when it came up.
                role = "end" if "re" in naming.key(name) else point
                if not roles.options(role):
                    roles.taken[role] = name
    named = roles.given.keys()
    if roles.options("end") and not roles.options("start") and not {"time", "up"} & named:
        began = [
            name
            for name in roles.unused
            if (naming.candidates("time", [name]) or _REPORTED.intersection(naming.words(name)))
            and holds_dates(table, name)
        ]
        if len(began) == 1:
            roles.taken["start"] = began[0]
    if not roles.options("end") and not roles.options("up") and not {"up", "down"} & named:
        starts, downs = roles.options("start"), roles.options("down")
        dated = [name for name in roles.options("time") if holds_dates(table, name)]
        lengths = roles.options("duration") or downs
        if not starts and len(dated) == 1 and lengths and not {"time", "state"} & named:
            starts = dated
        if len(starts) == 1 and len(lengths) == 1 and "failure_time" not in named:
            pair = (
                ("up", "down")
                if _holds_up_times(table, roles, starts[0])
                else ("start", "duration")
            )
            roles.taken |= dict(zip(pair, (starts[0], lengths[0]), strict=True))


def _holds_up_times(table: Table, roles: Roles, name: str) -> bool:
    """The papers call an up time a "failure time"; a log means the moment of failure by it."""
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
    """Whether a column never falls within a system."""
    values = numbers.to_numbers(table.text(name).str.rstrip("+").str.replace(",", "."), ".")
    frame = table.frame.assign(**{name: values})
    systems = roles.options("system")[:1]
    steps = frame.groupby(systems)[name].diff() if systems else frame[name].diff()
    return not (steps < 0).any()


def _failures_with_ends(
    table: Table, roles: Roles, options: Options, asked: set[str]
) -> str | None:
    """Rows that end each system's observation show that the times are on a running clock."""
    if asked - {"time", "failure_time"} or not service_ends.recognise_failures(
        table, roles, options.one_system
    ):
        return None
    found = roles.options("failure_time") or roles.options("time") or roles.options("start")
    found = found or [name for name in roles.unused if naming.unit_in(name)]
    if len(found) != 1:
        return None
    if not (asked or roles.options("failure_time") or holds_dates(table, found[0])):
        rising = _increasing(table, roles, found[0])
        if not (rising or _increasing(replace(table, frame=table.frame[::-1]), roles, found[0])):
            return None
    roles.taken["failure_time"] = found[0]
    return "failure times"


def _lone_column(table: Table, roles: Roles) -> str:
    """Failure times under a name that does not say whether they are gaps or cumulative."""
    found = roles.options("start") or roles.options("time") or roles.options("duration")
    if len(found) != 1 or roles.options("down") or roles.options("end"):
        error = DataError(
            f"Cannot tell which columns hold the times. The columns are "
            f"{naming.listing(table.names)}. Name them: up and down (--up, --down) for durations, "
            "start and end (--start, --end) for outages, or time and state (--time, --state) for "
            "events. A start and a length are start and duration (--start, --duration)."
            + ("" if table.headed else f" For a log in plain text, give {flag('pattern')}.")
        )
        raise offering(error, *contents.pairs_of_dates(table, roles))
    name = found[0]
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
            + "".join(f" If each row gives a state, say {proposal(**one)}." for one in as_events)
        )
        raise offering(error, {"failure_time": name}, {"up": name}, *as_events)
    roles.taken["up"] = roles.taken.pop("failure_time")
    table.notes.append(f"Column {name!r} was taken as the times between failures.")
    return "times between failures"


def _refuse_unnamed_repairs(table: Table, roles: Roles) -> None:
    """A guess of "failures only" is not safe beside a column that could hold the repairs."""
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
    """Events have one time each. A second is more likely the end of an outage."""
    for name in roles.unexplained if "time" not in roles.given else ():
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
