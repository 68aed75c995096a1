"""Partial outages: how much of its capacity each row loses, and each system's capacity."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from upstate.data.arrays import Array
from upstate.data.calendar.schedule import Schedule
from upstate.data.making.charges import TOLERANCE
from upstate.data.making.log import Log
from upstate.data.phrases import count
from upstate.data.record.columns import changes
from upstate.errors import DataError, RecordWarning, flag, offering, warn
from upstate.reading.advice import proposal
from upstate.reading.arguments import share_of
from upstate.reading.columns import naming
from upstate.reading.columns.naming import Roles
from upstate.reading.options import Options
from upstate.reading.systems import schedules
from upstate.reading.systems.fleet import Fleet
from upstate.reading.table import Table, is_blank, vocabulary, within
from upstate.reading.times import numbers
from upstate.reading.times.clock import Clock

PER_CENT = frozenset(("percent", "percentage", "pct", "perc", "cent", "prozent"))
POWER = frozenset(("mw", "kw", "gw", "mwe", "mva", "kva", "megawatt", "megawatts", "power"))
CAPACITY = vocabulary("capacity rated rating nameplate installed nominal pmax max total")


@dataclass(frozen=True)
class Losses:
    """Hold the share of the capacity that each row loses, and any capacities to weigh by."""

    share: Array
    """For each row of the table."""
    capacity: Array | None
    """For each system, if they are to be weighed by it."""
    scheduled: Array | None
    """For each of the roster's rows, if they are to be weighed by it and it changes over time."""


class _Capacities(NamedTuple):
    """Hold what a full outage loses, for each row of the log and for each system."""

    of_row: Array
    of_system: Array
    scheduled: Array | None = None
    """For each of the roster's rows, if it changes over time."""


def threshold(given: Any) -> float:
    """Return the share of its capacity that a system must lose to be down.

    `given` is a number from 0 to 1 or text such as "50%". None means 1.
    """
    if (share := share_of(1.0 if given is None else given)) is not None:
        return share
    raise DataError(
        f"{flag('down_threshold')} must be a share of the capacity from 0 to 1, as 0.5 or '50%' "
        f"is; got {given!r}."
    )


def read_losses(
    table: Table, roles: Roles, options: Options, fleet: Fleet, log: Log, clock: Clock
) -> Losses | None:
    """Return the share of its system's capacity that each row loses, with any weights.

    It is None if no column gives losses. Only the rows that are the log's outages or planned work
    need state a loss, and the others get 0.
    """
    if "lost" not in roles.taken:
        reason = f"no column of losses was named with {flag('lost')}"
        options.refuse(reason, "capacity", "down_threshold", "weigh_by_capacity")
        return None
    name, began = roles.taken["lost"], _when_each_began(table, log)
    used = ~np.isnan(began)
    lost, has_sign = amounts(table, name, options)
    mend = "Give each outage its loss, which for a full outage is the whole capacity"
    if "capacity_left" in options.arguments:
        mend = "Give each outage the capacity that it leaves, which for a full outage is 0"
    table.refuse(name, used & ~np.isfinite(lost), "is not a loss", mend)
    table.refuse(name, used & (lost < 0), "is below zero", "A loss is zero or more; correct it")
    capacity = None
    if options.capacity is not None:
        capacity = _capacity(table, roles, options, fleet, began, clock)
    per_cent = bool(has_sign.any()) or says_per_cent(name)
    if capacity is None:
        full_loss: Any = _whole(table, roles, lost[used], per_cent, bool(has_sign.any()))
    else:
        # Beside a column of sizes, a per cent is still a per cent.
        full_loss = 100.0 if per_cent and not _is_number(options.capacity) else capacity.of_row
    share = np.where(used, lost / np.where(has_sign, 100, full_loss), 0)
    if has_sign.any():
        problem = "has no % sign, though other cells have"
        table.refuse(name, used & ~has_sign & (lost > 0) & (lost <= 1), problem, "Write all alike")
    mend = "Correct the loss or the capacity"
    if capacity is None:
        kind = "per cent" if full_loss > 1 else "shares"
        mend = f"If the losses are not {kind}, give {flag('capacity')}"
    table.refuse(name, share > 1 + TOLERANCE, "is more than the whole capacity", mend)
    if "capacity_left" in options.arguments:
        share = np.where(used, np.maximum(1 - share, 0), 0)
    _note(table, share[used], threshold(options.down_threshold))
    share = np.minimum(share, 1)
    if not options.weigh_by_capacity:
        return Losses(share, capacity=None, scheduled=None)
    if capacity is None:
        raise DataError(f"{flag('weigh_by_capacity')} needs {flag('capacity')}.")
    unknown = np.isnan(capacity.of_system)
    if unknown.any():
        raise DataError(
            f"The capacity of {fleet.names[unknown][0]!r} is not known, so it cannot "
            f"be weighed. Give a {flag('roster')} with the column of capacities."
        )
    return Losses(share, capacity.of_system, capacity.scheduled)


def _when_each_began(table: Table, log: Log) -> Array:
    """Return when each row began, or NaN for one that is neither an outage nor planned work."""
    began = np.full(len(table.frame) + 1, np.nan)
    for spans in log.by_row:
        began[spans.rows] = spans.start
    return began[:-1]


def amounts(table: Table, name: str, options: Options) -> tuple[Array, Array]:
    """Return a column's numbers, with NaN for other cells, and a mask of those with a % sign."""
    has_sign = np.zeros(len(table.frame), bool)
    if table.frame[name].dtype.kind not in "iuf":
        has_sign = table.text(name).str.endswith("%").to_numpy(bool)
        table = table.with_column(name, table.text(name).str.removesuffix("%").str.strip())
    mark = numbers.decimal_mark(table, [name], options.decimal)
    return numbers.to_numbers(table.frame[name], mark), has_sign


def says_per_cent(name: str) -> bool:
    """Tell whether a column's header says that it holds per cent."""
    return "%" in name or bool(PER_CENT.intersection(naming.words(name)))


def _is_number(value: Any) -> bool:
    """Tell whether a value, or its text, is a finite number."""
    return bool(np.isfinite(pd.to_numeric(str(value), errors="coerce")))


def _whole(table: Table, roles: Roles, lost: Array, per_cent: bool, has_signs: bool) -> float:
    """Return what a full outage loses where no capacity is given: 1, or 100 for per cent."""
    name, lost = roles.taken["lost"], lost[lost > 0]
    if per_cent and not has_signs and len(lost) and lost.max() <= 1:
        error = DataError(
            f"By its header, column {name!r} holds per cent, yet none is above 1. Say what a full "
            f"outage loses with {flag('capacity')}: 1 or 100."
        )
        raise offering(error, {"capacity": 1}, {"capacity": 100})
    if per_cent:
        return 100.0
    sizes = [n for n in roles.unused if CAPACITY.intersection(naming.words(n))]
    shares = not len(lost) or np.mean(lost <= 1) >= 0.5
    if POWER.intersection(naming.words(name)) or (sizes and not shares):
        mend = proposal(capacity=sizes[0]) if sizes else flag("capacity")
        error = DataError(
            f"Column {name!r} seems to hold amounts, and not shares or per cent. Say what they are "
            f"lost from, with {mend}; for per cent, that is 100."
        )
        raise offering(error, *({"capacity": size} for size in sizes))
    if shares:
        return 1.0
    message = f"Column {name!r} was taken as per cent. If it is not, give {flag('capacity')}."
    if lost.max() < 100:
        warn(offering(RecordWarning(message), {"capacity": 100}))
    else:
        table.notes.append(message)
    return 100.0


def _capacity(
    table: Table, roles: Roles, options: Options, fleet: Fleet, began: Array, clock: Clock
) -> _Capacities:
    """Return each row's capacity and each system's, from a number or a column of log or roster."""
    given, systems, used = options.capacity, len(fleet.names), ~np.isnan(began)
    tables = [table, *([fleet.roster.table] if fleet.roster else [])]
    columns = [naming.find(str(given), source.names) for source in tables]
    if not any(columns) and _is_number(given):
        if not float(given) > 0:
            raise DataError(f"{flag('capacity')} must be above zero; got {given!r}.")
        return _Capacities(np.full(len(used), float(given)), np.full(systems, float(given)))
    if not any(columns):
        naming.require(str(given), [name for source in tables for name in source.names], "capacity")

    def sizes(source: Table, name: str, needed: Array) -> Array:
        """Return a column's capacities, with NaN where blank. Refuse a bad one that is needed."""
        values = amounts(source, name, options)[0]
        bad = needed & ~is_blank(source.text(name)) if np.isnan(values).any() else needed
        source.refuse(
            name,
            bad & ~(values > 0) | np.isinf(values),
            "is not a capacity",
            "Give a number above zero",
        )
        return np.where(values > 0, values, np.nan)

    of_row, of_system = np.full(len(used), np.nan), np.full(systems, np.nan)
    scheduled, by_roster = None, of_row
    if fleet.roster and columns[1]:
        with within("the roster"):
            listed = sizes(fleet.roster.table, columns[1], np.ones(len(fleet.roster.names), bool))
        np.fmax.at(of_system, pd.Index(fleet.names).get_indexer(fleet.roster.names), listed)
        scheduled, by_roster = _over_time(fleet, columns[1], listed, began, clock)
    if columns[0]:
        roles.taken["capacity"] = columns[0]
        of_row = sizes(table, columns[0], used)
        np.fmax.at(of_system, fleet.of_row, of_row)
        changing = len(np.unique(fleet.of_row[of_row < of_system[fleet.of_row]]))
        if changing and scheduled is None:
            table.notes.append(
                f"The capacity of {count(changing, 'system')} changes. Each loss is a share of its "
                "own row's, and a system's weight, if it is weighed, is its largest."
            )
    of_row = np.where(np.isnan(of_row), by_roster, of_row)
    of_row = np.where(np.isnan(of_row), of_system[fleet.of_row], of_row)
    mend = "Give its system's capacity"
    table.refuse(
        columns[0] or roles.taken["lost"], used & np.isnan(of_row), "has no capacity", mend
    )
    return _Capacities(of_row, of_system, scheduled)


def _over_time(
    fleet: Fleet, name: str, listed: Array, began: Array, clock: Clock
) -> tuple[Array | None, Array]:
    """Return the roster's capacities if they change over time, and the one as each row began.

    If they do not, the first is None and the second all NaN.
    """
    assert fleet.roster is not None
    periods, unknown = fleet.periods(clock), np.full(len(began), np.nan)
    if periods is None:
        if changes(listed, fleet.roster.names.to_numpy()):
            clock.notes.append(
                f"The roster gives a system several values of {name!r} and no dates, so its "
                "largest was taken."
            )
        return None, unknown
    if (scheduled := schedules.over_time(fleet, periods, name, listed)) is None:
        return None, unknown
    clock.notes.append(
        f"The roster gives {name!r} over time. A loss is a share of the capacity as it began, and "
        "a system's weight, if it is weighed, is its capacity at each moment."
    )
    row = Schedule(fleet.names, periods, {}).row_at(fleet.of_row, np.nan_to_num(began))
    return scheduled, scheduled[row]


def _note(table: Table, share: Array, least: float) -> None:
    """Note how many outages were partial, and at what loss, `least`, a system counts as down."""
    partial = int(np.sum(share < 1 - TOLERANCE))
    if least == 1:
        rule = "all of its capacity"
    elif least == 0:
        rule = "any capacity"
    else:
        rule = f"{100 * least:g}% of its capacity or more"
    table.notes.append(
        f"Of {count(len(share), 'outage row')}, {partial:,} lost only part of the capacity. Losses "
        f"that overlap add up to the capacity, and a system is down while it has lost {rule}."
    )
