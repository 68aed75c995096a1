"""The list of a fleet's systems, with their dates in service and their own values."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from upstate.data.phrases import count
from upstate.errors import DataError, RecordWarning, flag, warn
from upstate.reading import formats
from upstate.reading.arguments import as_span
from upstate.reading.columns import naming
from upstate.reading.columns.filters import TOTAL
from upstate.reading.formats import sources
from upstate.reading.formats.frames import from_frame
from upstate.reading.options import Options
from upstate.reading.table import Table, cell_text, within
from upstate.reading.times import service_hours
from upstate.reading.times.clock import holds_dates

_TITLES = frozenset(("name", "id", "tag", "system", "asset", "equipment"))
_DATES = {
    "start": frozenset(("commissioned", "commissioning", "installed", "installation", "since")),
    "end": frozenset(("decommissioned", "decommissioning", "retired", "removed", "scrapped")),
}
_HOURS = ("servicehours", "openinghours", "businesshours", "hoursofservice")
_PHRASES = {
    "start": ("inservice", "inservicedate", "inservicefrom", "servicefrom", "firstseen"),
    "end": ("outofservice", "outofservicedate", "inserviceto", "inserviceuntil", "lastseen"),
}


@dataclass(frozen=True)
class Roster:
    """Hold the list of a fleet's systems: a row for each, or for each of its periods in service.

    `system`, `start` and `end` are the table's columns of names and of dates in service.
    """

    table: Table
    system: str
    start: str | None = None
    end: str | None = None

    @property
    def names(self) -> pd.Series:
        """Return the name of each row's system, with any no-break space as a plain one."""
        return self.table.text(self.system).str.replace("\u00a0", " ")

    @property
    def service_hours(self) -> str | None:
        """Return the name of the column of weekly service hours, or None if there is none.

        A column by such a name that gives no hours of the day, as one of hours run, is not it.
        """
        for name in self.table.names:
            named = re.sub("[^a-z]", "", name.casefold()) in _HOURS
            if named and any(map(service_hours.can_be_read, self.table.text(name).unique())):
                return name
        return None

    def note_unused(self, options: Options, notes: list[str], for_log: bool) -> None:
        """Add to `notes` which of the roster's columns had no effect.

        Its service hours count as used only `for_log`, since failure times have none.
        """
        names = self.table.names
        wanted = [*options.keep, *options.system_parts, str(options.capacity)]
        used = {self.system, self.start, self.end, self.service_hours if for_log else None}
        used |= {naming.find(name, names) for name in wanted}
        if unused := [name for name in names if name not in used]:
            notes.append(f"Of the roster's columns, {naming.listing(unused)} went unused.")

    def without_totals(self, logged: list[str], notes: list[str]) -> "Roster":
        """Return the roster without rows called "Total" or the like, and note them.

        A name that is among the log's own systems, `logged`, stays.
        """
        totals = self.names.str.fullmatch(TOTAL) & ~self.names.isin(logged)
        if not totals.any():
            return self
        notes.append(f"Skipped {count(int(totals.sum()), 'row')} of totals in the roster.")
        return replace(self, table=self.table.rows(~totals.to_numpy(bool)))


def read_roster(options: Options, system: str, logged: list[str], notes: list[str]) -> Roster:
    """Read `options.roster`: a table, a file, a mapping of name to (start, end), or just names.

    `system` is the log's name for the column of systems, and `logged` are those it names.
    """
    given = options.roster
    with within("the roster"):
        if formats.is_frame(given):
            return _from_table(formats.from_object(given, options), system, options)
        if isinstance(given, str | os.PathLike) or hasattr(given, "read"):
            return _from_file(sources.load(given)[0], system, logged, options, notes)
    if isinstance(given, Mapping) and any(map(_is_sequence, given.values())):
        rows = [(_joined(name), *_dates(name, dates)) for name, dates in given.items()]
        frame = pd.DataFrame(rows, columns=["system", "start", "end"], dtype=object)
        return Roster(from_frame(frame), "system", "start", "end")
    if not isinstance(given, Iterable):
        raise DataError(
            f"{flag('roster')} takes names, a table, a file, or a mapping of name to (start, end); "
            f"got {given!r}. For a number of systems, give {flag('fleet_size')}."
        )
    return _from_names(given)


def _joined(name: Any) -> Any:
    """Return a name that is given as a tuple of parts with "/" between them, and others as is."""
    return "/".join(map(cell_text, name)) if isinstance(name, tuple) else name


def _is_sequence(value: Any) -> bool:
    """Tell whether a value has ends or items, as a period in service does."""
    return isinstance(as_span(value), tuple)


def _dates(name: Any, dates: Any) -> tuple[Any, Any]:
    """Return a system's (start, end) in service, with None for both if it has no dates."""
    if dates is None:
        return None, None
    dates = as_span(dates)
    if not isinstance(dates, tuple) or len(dates) != 2:
        raise DataError(f"In the roster, {name!r} needs a start and an end; got {dates!r}.")
    return dates[0], dates[1]


def _from_names(names: Iterable[Any]) -> Roster:
    """Return a roster that has only the systems' names."""
    return Roster(from_frame(pd.DataFrame({"system": list(map(_joined, names))})), "system")


def _from_file(
    content: bytes, system: str, logged: list[str], options: Options, notes: list[str]
) -> Roster:
    """Read a roster from a file's bytes, which hold a table or one name on each line.

    `system` is the log's name for the column of systems, and `logged` are those it names.
    """
    roster_options = options.for_another_table([system, *options.system_parts, *options.keep])
    if content.startswith((sources.ZIP, sources.PARQUET, sources.OLE)):
        return _from_table(formats.to_table(content, roster_options), system, options)
    lines = sources.decode(content, options.encoding, []).splitlines()
    names = [line.strip().strip('"') for line in lines if line.strip()]
    if names and names[0] not in logged and _is_title(names[0], system):
        notes.append(f"The roster's first line, {names[0]!r}, was taken as its header.")
        return _from_names(names[1:])
    # A name may hold a comma or a space, so it takes a known header to make the file a table.
    has_delimiter = any(mark in line for line in names[:5] for mark in ",;\t|")
    if has_delimiter and set(logged).isdisjoint(names):
        table = formats.to_table(content, roster_options)
        if len(table.names) > 1 and (
            naming.recognised(table.names, roster_options.columns)
            or any(_is_title(name, system) for name in table.names)
        ):
            return _from_table(table, system, options)
        if len(table.names) > 1 and any(holds_dates(table, name) for name in table.names):
            raise DataError(f"The table needs a header, such as '{system},start,end'.")
    return _from_names(names)


def _is_title(name: str, system: str) -> bool:
    """Tell whether a cell is a header for systems: "name" or the like, or the log's `system`."""
    return naming.key(name) in _TITLES or naming.find(system, [name]) is not None


def _from_table(table: Table, system: str, options: Options) -> Roster:
    """Return a table as a roster, after finding its columns of systems and of dates in service.

    `system` is the log's name for the column of systems. Warn of dates that go unused.
    """
    parts = [naming.find(part, table.names) or "" for part in options.system_parts]
    if parts and all(parts):
        table, system = table.with_name(parts)
    kept = [naming.find(name, table.names) for name in options.keep]
    free = [name for name in table.names if name not in kept]
    system_columns = (
        [name for name in table.names if naming.find(system, [name])]
        or naming.candidates("system", free)
        or [name for name in free if _is_title(name, system)]
        or (free if len(free) == 1 else [])
    )
    if len(system_columns) != 1:
        raise DataError(
            f"Cannot tell which of {naming.listing(table.names)} names the systems. Call that "
            f"column {system!r}, as the log does."
        )
    column = system_columns[0]
    mend = "Name the system or remove the row"
    table.refuse(column, table.text(column) == "", "names no system", mend)
    start, end = _date_column("start", table.names), _date_column("end", table.names)
    for name in free:
        if name not in (column, start, end) and holds_dates(table, name) and not (start and end):
            warn(
                RecordWarning(
                    f"The roster's column {name!r} holds dates and was not used. If they are dates "
                    "in service, call it 'start' or 'end'."
                )
            )
    return Roster(table, column, start, end)


def _date_column(role: str, names: list[str]) -> str | None:
    """Return the roster's column for the "start" or "end" of service, or None.

    A column called just that comes first. Raise if several could be it.
    """
    columns = [name for name in names if naming.key(name) == role] or [
        name
        for name in names
        if naming.key(name) in _PHRASES[role]
        or _DATES[role].intersection(naming.words(name))
        or naming.candidates(role, [name])
    ]
    if len(columns) > 1:
        raise DataError(
            f"More than one column could be the {role} of service: {naming.listing(columns)}. "
            f"Call the right one {role!r}."
        )
    return columns[0] if columns else None
