"""Settle which rows of a table are wanted, and what its columns mean."""

from dataclasses import replace
from typing import NamedTuple

from upstate.data.phrases import count, series
from upstate.errors import DataError, flag
from upstate.reading.arguments import condition_texts
from upstate.reading.columns import derived, filters, naming
from upstate.reading.columns.naming import SHAPES, Roles
from upstate.reading.columns.shapes import recognise
from upstate.reading.formats import joining, workbooks
from upstate.reading.options import Options, idle
from upstate.reading.outages import states
from upstate.reading.outages.events import refuse_split_events
from upstate.reading.table import FILE, Table

_WEIGHT = "weight of the state"


class Understood(NamedTuple):
    """Hold the wanted rows, the role of each column, and the options as the file completed them."""

    table: Table
    roles: Roles
    options: Options

    @property
    def columns(self) -> dict[str, str]:
        """Return the columns in use, keyed by the argument of `read` that would name each."""
        loss_argument = "capacity_left" if "capacity_left" in self.options.arguments else "lost"
        return {
            loss_argument if role == "lost" else role: name
            for role, name in self.roles.taken.items()
            if name != _WEIGHT
        }


def understand(table: Table, options: Options) -> Understood:
    """Recognise the table's shape, and leave out its totals and the rows that are not wanted.

    Return the remaining table with its columns' roles and the completed options. Raise for faulty
    cells in those rows, and for options that can have no effect.
    """
    new_columns = options.recipe.new_columns(table)
    table, options = derived.add(table, options)
    given_units = [naming.require(name, table.names, "units") for name in options.units]
    options = replace(options, units={**table.units, **options.units})
    table, roles, shape = recognise(table, options, new_columns)
    roles.shape = shape
    is_log = shape.startswith(("outages", "events"))
    options = _with_cause(options, roles)
    _refuse_idle_columns(roles, options, is_log)
    if not is_log:
        table = filters.without_unknown_units(table, roles, options)
    table = filters.without_summaries(table, [roles.taken[role] for role in SHAPES[shape]], is_log)
    if (is_log or shape == "failure times") and roles.given.get("system") != FILE:
        table = joining.without_repeats(table)
    roles.size = len(table.frame)
    table = _filtered(table, roles, options)
    table.refuse_faults()
    joining.check_columns(table, [*roles.taken.values(), *roles.options("system")])
    workbooks.refuse_formulas(table, [*roles.taken.values(), *roles.kept, *roles.options("system")])
    lengths = {*roles.options("duration"), *roles.options("down")}
    for name in set(given_units).intersection(roles.unused) - lengths:
        raise idle("units", f"column {name!r} is not used")
    if is_log and any(isinstance(meaning, float) for meaning in options.meanings.values()):
        return _with_weights(table, roles, options)
    return Understood(table, roles, options)


def _with_cause(options: Options, roles: Roles) -> Options:
    """Return the options with a column called "cause" or "root cause" as the cause, by default.

    Raise if there is a map of causes and no column of them.
    """
    if options.cause is None and roles.shape != "failure times":
        free = (name for name in roles.unused if name not in roles.barred)
        plain = (name for name in free if naming.key(name) in ("cause", "rootcause"))
        options = replace(options, cause=next(plain, None))
    if options.cause is None and options.cause_map is not None:
        raise DataError(f"{flag('cause_map')} needs the column of causes: {flag('cause')}.")
    return options


def _refuse_idle_columns(roles: Roles, options: Options, is_log: bool) -> None:
    """Raise if the user named a column of censored repairs or of losses that cannot be used."""
    if "down_censored" in roles.given and "down" not in roles.taken:
        raise idle("down_censored", "the file has no column of repair times")
    if not is_log:
        reason = "the file does not say when each outage began and ended"
        options.refuse(reason, "lost", "capacity_left")


def _filtered(table: Table, roles: Roles, options: Options) -> Table:
    """Return the table with only the rows that meet `options.where`, and note how many did not."""
    if options.where is None:
        return table
    keep = filters.matching(table, options.where, "where", options.recipe)
    if roles.shape == "events":
        refuse_split_events(table, keep, roles, options)
    conditions = series(condition_texts(options.where))
    left_out = count(int((~keep).sum()), "row")
    table.notes.append(f"The filter left out {left_out}, and kept those with {conditions}.")
    return table.without(~keep, f"Not meeting {conditions}")


def _with_weights(table: Table, roles: Roles, options: Options) -> Understood:
    """Return the table understood with the weight of each row's state as its loss of capacity."""
    options.refuse("the states have weights", "lost", "capacity_left")
    table = table.with_column(_WEIGHT, states.weights(table, roles.taken["state"], options))
    roles.taken["lost"] = _WEIGHT
    return Understood(table, roles, replace(options, columns=options.columns | {"lost": _WEIGHT}))
