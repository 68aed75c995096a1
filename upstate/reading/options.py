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
    """What is known of a recipe besides its arguments."""

    name: str = ""
    stated: frozenset[str] = frozenset()
    """The arguments that come from it. They hold for every export, whatever this one lacks."""
    needed_columns: Sequence[str] = ()
    other_columns: Sequence[str] = ()
    systems: int = 0
    """How many the file had when the recipe was written."""

    def without_columns_of(self, stated: Arguments, merged: Arguments) -> "Recipe":
        """The recipe with no need of the columns that the call's own arguments replace."""
        replaced = [
            stated[k] for k in (*ROLES, "cause") if k in stated and stated[k] != merged.get(k)
        ]
        spare = [
            name for value in replaced for name in several(value) if name in self.needed_columns
        ]
        needed = [name for name in self.needed_columns if name not in spare]
        return replace(self, needed_columns=needed, other_columns=[*self.other_columns, *spare])

    def check_columns(self, table: Table) -> None:
        """Refuse a table that lacks a column which the recipe needs, and note any other change."""
        known = [*self.needed_columns, *self.other_columns]
        if not known:
            return
        new = self.new_columns(table)
        gone = [name for name in known if not naming.find(name, table.names)]
        # With no header, a column that comes or goes moves the others.
        needed = gone + new if not table.headed else [n for n in gone if n in self.needed_columns]
        if needed:
            instead = (
                f" It has {naming.listing(new)}, which the recipe does not know." if new else ""
            )
            raise DataError(
                f"The recipe {self.name} needs the columns {naming.listing(self.needed_columns)}, "
                f"and this file differs in {naming.listing(needed)}.{instead} Export the file as "
                "before, or change the name throughout the recipe."
            )
        if gone:
            table.notes.append(f"The file no longer has the unused {naming.listing(gone)}.")
        if new:
            table.notes.append(f"The recipe does not know {naming.listing(new)}.")

    def new_columns(self, table: Table) -> list[str]:
        """The columns that the file did not have when the recipe was written."""
        known = [*self.needed_columns, *self.other_columns]
        found = {naming.find(name, table.names) for name in known}
        return [name for name in table.written if name not in found] if known else []


@dataclass(frozen=True)
class Options:
    """The arguments of `read`, which documents them."""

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
        """The options that these arguments give, which must have been `checked`."""
        columns = {role: arguments[role] for role in ROLES if role in arguments}
        if "capacity_left" in columns:
            if "lost" in columns:
                raise DataError(f"Give {flag('lost')} or {flag('capacity_left')}, and not both.")
            columns["lost"] = columns.pop("capacity_left")
        one_system = columns.get("system") is False
        parts = several(columns.pop("system", []))
        if parts and not one_system:
            columns["system"] = parts[0]
        rest = {name: value for name, value in arguments.items() if name not in ROLES}
        return cls(arguments, recipe, columns, parts if len(parts) > 1 else (), one_system, **rest)

    @property
    def carried(self) -> list[str]:
        """The columns whose values go with each cycle."""
        return [*self.keep, *([] if self.cause is None else [self.cause])]

    @property
    def needs_rows(self) -> bool:
        """Whether each outage must remember the row that it came from."""
        return bool(self.carried) or "lost" in self.columns

    @property
    def named_states(self) -> list[str]:
        """The values of the column of states whose meaning was given."""
        return [*self.down_states, *self.meanings]

    def answered(self, answer: Arguments) -> "Options":
        """The options as they would be with this answer to a question."""
        return Options.of(answered(self.arguments, answer), self.recipe)

    def without(self, *names: str) -> "Options":
        """The options as they would be if these arguments had not been given."""
        rest = {name: value for name, value in self.arguments.items() if name not in names}
        return Options.of(rest, self.recipe)

    def for_another_table(self, names: Sequence[str]) -> "Options":
        """For a second file with these columns, which is written as the first one is."""
        return replace(self, columns={name: name for name in names}, sheet=None, pattern=None)

    def refuse(self, reason: str, *names: str) -> None:
        """Raise if any of these arguments was given, since none can have an effect."""
        for name in names:
            if name in self.arguments:
                raise idle(name, reason)


def idle(name: str, reason: str) -> DataError:
    """The error for an option that could have no effect."""
    return DataError(f"{flag(name)} does not apply, because {reason}. Leave it out.")
