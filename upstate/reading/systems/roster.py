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
    """A table with a row for each system, or for each of its periods in service."""

    table: Table
    system: str
    start: str | None = None
    end: str | None = None

    @property
    def names(self) -> pd.Series:
        return self.table.text(self.system).str.replace("\u00a0", " ")

    @property
    def service_hours(self) -> str | None:
        """Their column. One by that name with no hours of the day, as of hours run, is not it."""
        for name in self.table.names:
            named = re.sub("[^a-z]", "", name.casefold()) in _HOURS
            if named and any(map(service_hours.can_be_read, self.table.text(name).unique())):
                return name
        return None

    def note_unused(self, options: Options, notes: list[str], for_log: bool) -> None:
        """Say which columns had no effect. Only a log has service hours."""
        names = self.table.names
        wanted = [*options.keep, *options.system_parts, str(options.capacity)]
        used = {self.system, self.start, self.end, self.service_hours if for_log else None}
        used |= {naming.find(name, names) for name in wanted}
        if unused := [name for name in names if name not in used]:
            notes.append(f"Of the roster's columns, {naming.listing(unused)} went unused.")

    def without_totals(self, logged: list[str], notes: list[str]) -> "Roster":
        totals = self.names.str.fullmatch(TOTAL) & ~self.names.isin(logged)
        if not totals.any():
            return self
        notes.append(f"Skipped {count(int(totals.sum()), 'row')} of totals in the roster.")
        return replace(self, table=self.table.rows(~totals.to_numpy(bool)))


def read_roster(options: Options, system: str, logged: list[str], notes: list[str]) -> Roster:
    """`system` is the log's name for the column of systems, and `logged` are those it names."""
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
    return "/".join(map(cell_text, name)) if isinstance(name, tuple) else name


def _is_sequence(value: Any) -> bool:
    return isinstance(as_span(value), tuple)


def _dates(name: Any, dates: Any) -> tuple[Any, Any]:
    if dates is None:
        return None, None
    dates = as_span(dates)
    if not isinstance(dates, tuple) or len(dates) != 2:
        raise DataError(f"In the roster, {name!r} needs a start and an end; got {dates!r}.")
    return dates[0], dates[1]


def _from_names(names: Iterable[Any]) -> Roster:
    return Roster(from_frame(pd.DataFrame({"system": list(map(_joined, names))})), "system")


def _from_file(
    content: bytes, system: str, logged: list[str], options: Options, notes: list[str]
) -> Roster:
    own = options.for_another_table([system, *options.system_parts, *options.keep])
    if content.startswith((sources.ZIP, sources.PARQUET, sources.OLE)):
        return _from_table(formats.to_table(content, own), system, options)
    lines = sources.decode(content, options.encoding, []).splitlines()
    names = [line.strip().strip('"') for line in lines if line.strip()]
    if names and names[0] not in logged and _is_title(names[0], system):
        notes.append(f"The roster's first line, {names[0]!r}, was taken as its header.")
        return _from_names(names[1:])
    # A name may hold a comma or a space, so it takes a known header to make the file a table.
    marked = any(mark in line for line in names[:5] for mark in ",;\t|")
    if marked and set(logged).isdisjoint(names):
        table = formats.to_table(content, own)
        if len(table.names) > 1 and (
            naming.recognised(table.names, own.columns)
            or any(_is_title(name, system) for name in table.names)
        ):
            return _from_table(table, system, options)
        if len(table.names) > 1 and any(holds_dates(table, name) for name in table.names):
            raise DataError(f"The table needs a header, such as '{system},start,end'.")
    return _from_names(names)


def _is_title(name: str, system: str) -> bool:
    return naming.key(name) in _TITLES or naming.find(system, [name]) is not None


def _from_table(table: Table, system: str, options: Options) -> Roster:
    parts = [naming.find(part, table.names) or "" for part in options.system_parts]
    if parts and all(parts):
        table, system = table.with_name(parts)
    kept = [naming.find(name, table.names) for name in options.keep]
    free = [name for name in table.names if name not in kept]
    found = (
        [name for name in table.names if naming.find(system, [name])]
        or naming.candidates("system", free)
        or [name for name in free if _is_title(name, system)]
        or (free if len(free) == 1 else [])
    )
    if len(found) != 1:
        raise DataError(
            f"Cannot tell which of {naming.listing(table.names)} names the systems. Call that "
            f"column {system!r}, as the log does."
        )
    mend = "Name the system or remove the row"
    table.refuse(found[0], table.text(found[0]) == "", "names no system", mend)
    start, end = (_date_column(role, table.names) for role in ("start", "end"))
    for name in free:
        if name not in (found[0], start, end) and holds_dates(table, name) and not (start and end):
            warn(
                RecordWarning(
                    f"The roster's column {name!r} holds dates and was not used. If they are dates "
                    "in service, call it 'start' or 'end'."
                )
            )
    return Roster(table, found[0], start, end)


def _date_column(role: str, names: list[str]) -> str | None:
    found = [name for name in names if naming.key(name) == role] or [
        name
        for name in names
        if naming.key(name) in _PHRASES[role]
        or _DATES[role].intersection(naming.words(name))
        or naming.candidates(role, [name])
    ]
    if len(found) > 1:
        raise DataError(
            f"More than one column could be the {role} of service: {naming.listing(found)}. "
            f"Call the right one {role!r}."
        )
    return found[0] if found else None
