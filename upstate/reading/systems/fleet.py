"""Which system each row belongs to, and which systems have no rows."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from upstate.data.arrays import Array
from upstate.data.phrases import count, series
from upstate.data.record.service import unnamed
from upstate.data.stretches import Stretches, run_starts
from upstate.data.units import SECONDS, SPELLINGS
from upstate.errors import DataError, RecordWarning, flag, offering, warn
from upstate.reading.advice import proposal
from upstate.reading.columns import naming
from upstate.reading.columns.contents import could_name_systems
from upstate.reading.columns.naming import Roles
from upstate.reading.options import Options
from upstate.reading.systems.roster import Roster, read_roster
from upstate.reading.table import FILE, Table, sample, within
from upstate.reading.times.clock import Clock


def system_column(table: Table, roles: Roles, options: Options) -> pd.Series | None:
    """Return the name of each row's system as text, or None if the record is of a single system.

    If no column has that role yet, one is guessed and entered in `roles`. A blank name is refused.
    """
    if options.one_system:
        return None
    if "system" not in roles.taken:
        _guess_system_column(table, roles, options)
    if (name := roles.taken.get("system")) is None:
        return None
    labels = table.text(name)
    mend = "Name the system in every row, or read all rows as one with system=False (--one-system)"
    distinct = pd.Series(labels.unique(), dtype="str")
    if (distinct == "").any():
        table.refuse(name, labels == "", "names no system", mend)
    if distinct.str.contains("\u00a0").any():  # a no-break space looks like any other
        labels = labels.str.replace("\u00a0", " ")
        distinct = pd.Series(labels.unique(), dtype="str")
    if len(distinct) > 1 and "system" not in roles.given:
        table.notes.append(
            f"Column {name!r} was taken to name the systems of a fleet. If all rows are one "
            "system, say system=False (--one-system)."
        )
    _warn_of_alike_names(distinct, name)
    return labels


def _guess_system_column(table: Table, roles: Roles, options: Options) -> None:
    """Take the column whose name and cells fit the role "system". Raise if several disagree."""
    columns = [
        name
        for name in roles.options("system")
        if table.frame.empty or (not _is_time_unit(table, name) and could_name_systems(table, name))
    ]
    varied = [name for name in columns if len(columns) == 1 or table.frame[name].nunique() > 1]
    if len(varied) > 1 and not _same_grouping(table, varied):
        error = DataError(
            f"More than one column could name the system: {naming.listing(varied)}. "
            f"Choose with {flag('system')} or, for all, say {proposal(system=varied)}."
        )
        raise offering(error, {"system": varied}, *({"system": name} for name in varied))
    if columns and (len(table.frame) or options.roster is not None or options.fleet_size):
        roles.taken["system"] = (varied or columns)[0]


def _warn_of_alike_names(distinct: pd.Series, name: str) -> None:
    """Warn if two of the distinct systems in column `name` may be one, spelled in two ways."""
    plain = distinct.str.normalize("NFKC").str.lower().str.replace(r"\s+|\.$", "", regex=True)
    alike = distinct[plain.duplicated(keep=False)]
    if len(alike):
        warn(
            RecordWarning(
                f"In column {name!r}, {alike.iloc[0]!r} and another name differ only in case, "
                "spacing or typing, and were read as two systems. Spell them alike if they are "
                "one."
            )
        )


def _is_time_unit(table: Table, name: str) -> bool:
    """Tell whether a column called "unit" holds a unit of time, and so names no systems.

    Raise if that unit differs from row to row.
    """
    seen = set(sample(table.frame[name]).str.lower())
    unit_words = {word for word in SPELLINGS if len(word) > 1}
    if naming.key(name) == "unit" and seen and seen <= unit_words:
        spelled = table.text(name).str.lower().map(SPELLINGS)
        mend = "Convert the times to one unit, or write each with its own, as in '3 days'"
        table.refuse(name, spelled != spelled.iloc[0], "differs from the unit above", mend)
        return True
    return False


def _same_grouping(table: Table, names: list[str]) -> bool:
    """Tell whether columns such as an asset's number and its name tell the same systems apart."""
    together = len(table.frame[names].drop_duplicates())
    return all(table.frame[name].nunique() == together for name in names)


@dataclass(frozen=True)
class Fleet:
    """Hold the systems of a record, failed or not, and which of them each row belongs to."""

    of_row: Array
    """The number of each row's system."""
    names: Array
    roster: Roster | None = None

    def periods(self, clock: Clock) -> Stretches | None:
        """Return each roster row's period in service on the log's clock, by system and start.

        It is None if there is no roster, or it has no dates. A blank date sets no limit.
        """
        roster = self.roster
        if roster is None or not (roster.start or roster.end):
            return None
        with within("the roster"):
            times = clock.points(roster.table, list(filter(None, (roster.start, roster.end))))
            blank = np.full(len(roster.names), np.nan)
            start = np.nan_to_num(times.get(roster.start or "", blank), nan=-np.inf)
            end = np.nan_to_num(times.get(roster.end or "", blank), nan=np.inf)
            mend = "Correct one of the two"
            roster.table.refuse(roster.end or "", end <= start, "is not after the start", mend)
        system = pd.Index(self.names).get_indexer(roster.names)
        return Stretches(system, start, end, np.arange(len(start))).in_order()

    def in_service(self, clock: Clock) -> Stretches | None:
        """Return when each system was in service, or None unless the roster has dates.

        A system's periods that touch are merged, and one that is not listed is always in service.
        """
        if (listed := self.periods(clock)) is None:
            return None
        gaps = (listed.start - np.roll(listed.end, 1))[~run_starts(listed.system)]
        if clock.origin is not None and len(gaps) > 2 and np.mean(gaps == SECONDS["days"]) > 0.8:
            warn(
                RecordWarning(
                    "The roster's periods end a day before the next begin, and those days were "
                    "left out. If an end is the last day of its period, give the day after."
                )
            )
        listed = replace(listed, row=None)
        everyone = Stretches.on_all(len(self.names), -np.inf, np.inf)
        return (listed + everyone[~np.isin(everyone.system, listed.system)]).merged(0)


def read_fleet(table: Table, roles: Roles, options: Options) -> Fleet:
    """Return the record's systems, with the number of each row's.

    Those in the table come first, in sorted order. After them come any that never failed: from the
    roster, from files with no outage, or unnamed to make up `fleet_size`.
    """
    labels, notes = system_column(table, roles, options), table.notes
    if labels is None:
        if options.roster is not None or (options.fleet_size or 1) > 1:
            raise DataError(
                f"A fleet needs a column that names each row's system: {flag('system')}."
            )
        return Fleet(of_row=np.zeros(len(table.frame), np.intp), names=np.zeros(1, np.int64))
    codes, logged = pd.factorize(labels, sort=True)
    names, roster = list(logged), None
    if options.roster is not None:
        roster = read_roster(options, roles.taken["system"], names, notes)
        roster = roster.without_totals(names, notes)
        roster.note_unused(options, notes, for_log=roles.shape != "failure times")
        names += _only_on_roster(roster, names)
    elif roles.taken["system"] == FILE:
        quiet = [part.name for part in table.parts if part.name not in names]
        if options.window is not None:
            names += quiet
        elif quiet:
            notes.append(f"Left out {series(quiet)}, with no outage. To count that, give a window.")
    if options.fleet_size is not None:
        if options.fleet_size < len(names):
            raise DataError(
                f"{flag('fleet_size')} is {options.fleet_size}, and there are {len(names):,} named "
                "systems. Give the size of the whole fleet, failed or not."
            )
        names += unnamed(options.fleet_size - len(names))
    _report_size(len(names), len(logged), options, notes)
    return Fleet(codes, np.array(names or [0], object), roster)


def _only_on_roster(roster: Roster, logged: list[str]) -> list[str]:
    """Return the roster's systems that the log lacks, sorted. Raise if the log has others."""
    listed = set(roster.names)
    if strangers := sorted(set(logged) - listed):
        raise DataError(
            f"The system {strangers[0]!r} is in the log and not on the roster. Add it to the "
            f"roster, or leave its rows out with {flag('where')}."
        )
    return sorted(listed - set(logged))


def _report_size(systems: int, logged: int, options: Options, notes: list[str]) -> None:
    """Note how many systems never failed, and warn if there are fewer than the recipe saw."""
    recipe = options.recipe
    if systems < recipe.systems and options.roster is None and not options.fleet_size:
        doubt = RecordWarning(
            f"The file has {count(systems, 'system')}, and had {recipe.systems:,} when "
            "the recipe was written. If the others ran without an outage, the fleet looks worse "
            f"than it is: say {proposal(fleet_size=recipe.systems)}, or give a roster."
        )
        choosing_systems = {"system", "where"} & options.arguments.keys()
        if choosing_systems <= recipe.stated:  # the call itself has not narrowed the fleet
            warn(offering(doubt, {"fleet_size": recipe.systems}))
    if systems > logged:
        notes.append(f"Added {count(systems - logged, 'system')} that never failed.")
    elif systems > 1 and options.roster is None and options.fleet_size is None:
        notes.append(
            f"Only the {systems:,} systems in the file are counted. If others never failed, "
            f"give {flag('fleet_size')} or {flag('roster')}."
        )
