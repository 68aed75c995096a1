"""What the user said about a file, in a call, in flags or in a recipe."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from upstate.errors import DataError, flag
from upstate.reading.arguments import ROLES, Arguments, Conditions, answered, several
from upstate.reading.columns import naming
from upstate.reading.table import Table


@dataclass(frozen=True)
class Recipe:
    """Hold what is known of a recipe (a saved file of arguments of `read`) besides their values."""

    name: str = ""
    stated: frozenset[str] = frozenset()
    """The arguments that come from it. They hold for every export, whatever this one lacks."""
    needed_columns: Sequence[str] = ()
    other_columns: Sequence[str] = ()
    systems: int = 0
    """How many the file had when the recipe was written."""

    def without_columns_of(self, stated: Arguments, merged: Arguments) -> "Recipe":
        """Return the recipe with no need of the columns that the call's own arguments replace."""
        spare = []
        for role in (*ROLES, "cause"):
            if role in stated and stated[role] != merged.get(role):
                spare += [name for name in several(stated[role]) if name in self.needed_columns]
        needed = [name for name in self.needed_columns if name not in spare]
        return replace(self, needed_columns=needed, other_columns=[*self.other_columns, *spare])

    def check_columns(self, table: Table) -> None:
        """Refuse a table that lacks a column which the recipe needs, and note any other change."""
        known = [*self.needed_columns, *self.other_columns]
        if not known:
            return
        new = self.new_columns(table)
        gone = [name for name in known if not naming.find(name, table.names)]
        if table.headed:
            differing = [name for name in gone if name in self.needed_columns]
        else:  # a column that comes or goes moves the others
            differing = gone + new
        if differing:
            instead = (
                f" It has {naming.listing(new)}, which the recipe does not know." if new else ""
            )
            raise DataError(
                f"The recipe {self.name} needs the columns {naming.listing(self.needed_columns)}, "
                f"and this file differs in {naming.listing(differing)}.{instead} Export the file "
                "as before, or change the name throughout the recipe."
            )
        if gone:
            table.notes.append(f"The file no longer has the unused {naming.listing(gone)}.")
        if new:
            table.notes.append(f"The recipe does not know {naming.listing(new)}.")

    def new_columns(self, table: Table) -> list[str]:
        """Return the table's columns that the file did not have when the recipe was written."""
        known = [*self.needed_columns, *self.other_columns]
        if not known:
            return []
        matched = {naming.find(name, table.names) for name in known}
        return [name for name in table.written if name not in matched]


@dataclass(frozen=True)
class Options:
    """Hold the checked arguments of `read`, which documents them."""

    arguments: Arguments
    recipe: Recipe
    columns: dict[str, str]
    """The column that was named for each role. With `capacity_left`, that is the role `lost`."""
    system_parts: Sequence[str] = ()
    """The columns that name a system together, if there are several."""
    one_system: bool = False
    window: Sequence[Any] | None = None
    time_unit: str | None = None
    resolution: Any = None
    units: Mapping[str, str] = field(default_factory=dict)
    down_states: Sequence[str] = ()
    meanings: Mapping[str, str | float] = field(default_factory=dict)
    where: Conditions | None = None
    planned: Conditions | None = None
    planned_as: str | None = None
    unmonitored: Sequence[Any] = ()
    """Each is a (start, end) pair, or a table or a file of them."""
    service_hours: Any = None
    min_outage: Any = None
    merge_gap: Any = None
    missing_end: str | None = None
    bad_rows: str | None = None
    silence: str | None = None
    overlaps: str | None = None
    end_before_start: str | None = None
    out_of_order: str | None = None
    keep: Sequence[str] = ()
    cause: str | None = None
    cause_map: Any = None
    capacity: Any = None
    down_threshold: Any = None
    weigh_by_capacity: bool | None = None
    roster: Any = None
    fleet_size: int | None = None
    timezone: dt.tzinfo | None = None
    dayfirst: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    pattern: str | None = None

    @classmethod
    def of(cls, arguments: Arguments, recipe: Recipe) -> "Options":
        """Make the options from arguments of `read`, which must have been `checked`.

        Arguments that name a column go into `columns`, and each other into the field of its name.
        """
        columns = {role: arguments[role] for role in ROLES if role in arguments}
        if "capacity_left" in columns:
            if "lost" in columns:
                raise DataError(f"Give {flag('lost')} or {flag('capacity_left')}, and not both.")
            columns["lost"] = columns.pop("capacity_left")
        one_system = columns.get("system") is False
        system_columns = several(columns.pop("system", []))
        if system_columns and not one_system:
            columns["system"] = system_columns[0]
        settings = {name: value for name, value in arguments.items() if name not in ROLES}
        return cls(
            arguments,
            recipe,
            columns,
            system_parts=system_columns if len(system_columns) > 1 else (),
            one_system=one_system,
            **settings,
        )

    @property
    def carried(self) -> list[str]:
        """Return the columns whose values go with each cycle: those to keep, and the cause."""
        if self.cause is None:
            return list(self.keep)
        return [*self.keep, self.cause]

    @property
    def needs_rows(self) -> bool:
        """Tell whether each outage must remember its row, for a carried column or a loss."""
        return bool(self.carried) or "lost" in self.columns

    @property
    def named_states(self) -> list[str]:
        """Return the values of the column of states whose meaning the user gave."""
        return [*self.down_states, *self.meanings]

    def answered(self, answer: Arguments) -> "Options":
        """Return the options as they would be with this answer to a question."""
        return Options.of(answered(self.arguments, answer), self.recipe)

    def without(self, *names: str) -> "Options":
        """Return the options as they would be if these arguments had not been given."""
        remaining = {name: value for name, value in self.arguments.items() if name not in names}
        return Options.of(remaining, self.recipe)

    def for_another_table(self, names: Sequence[str]) -> "Options":
        """Return the options for a second file, such as a roster, that has the columns `names`.

        It is taken to be written as the first is, but for that file's sheet and pattern.
        """
        return replace(self, columns={name: name for name in names}, sheet=None, pattern=None)

    def refuse(self, reason: str, *names: str) -> None:
        """Raise if any of the arguments `names` was given. `reason` says why none can apply."""
        for name in names:
            if name in self.arguments:
                raise idle(name, reason)


def idle(name: str, reason: str) -> DataError:
    """Return the error for an option that could have no effect."""
    return DataError(f"{flag(name)} does not apply, because {reason}. Leave it out.")
