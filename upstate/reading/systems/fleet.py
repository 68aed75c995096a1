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
    """Each row's system as text, or None for a single system."""
    if options.one_system:
        return None
    if "system" not in roles.taken:
        found = [
            name
            for name in roles.options("system")
            if table.frame.empty
            or (not _is_time_unit(table, name) and could_name_systems(table, name))
        ]
        varied = [name for name in found if len(found) == 1 or table.frame[name].nunique() > 1]
        if len(varied) > 1 and not _same_grouping(table, varied):
            error = DataError(
                f"More than one column could name the system: {naming.listing(varied)}. "
                f"Choose with {flag('system')} or, for all, say {proposal(system=varied)}."
            )
            raise offering(error, {"system": varied}, *({"system": name} for name in varied))
        if found and (len(table.frame) or options.roster is not None or options.fleet_size):
            roles.taken["system"] = (varied or found)[0]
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
    return labels


def _is_time_unit(table: Table, name: str) -> bool:
    seen = set(sample(table.frame[name]).str.lower())
    if naming.key(name) == "unit" and seen and seen <= {s for s in SPELLINGS if len(s) > 1}:
        spelled = table.text(name).str.lower().map(SPELLINGS)
        mend = "Convert the times to one unit, or write each with its own, as in '3 days'"
        table.refuse(name, spelled != spelled.iloc[0], "differs from the unit above", mend)
        return True
    return False


def _same_grouping(table: Table, names: list[str]) -> bool:
    """Whether columns such as an asset's number and its name tell the same systems apart."""
    together = len(table.frame[names].drop_duplicates())
    return all(table.frame[name].nunique() == together for name in names)


@dataclass(frozen=True)
class Fleet:
    """The systems of a record, failed or not."""

    of_row: Array
    """The number of each row's system."""
    names: Array
    roster: Roster | None = None

    def periods(self, clock: Clock) -> Stretches | None:
        """The roster's rows in order, if it has dates. A blank date sets no limit."""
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
        """When each system was in service, if the roster says."""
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
    labels, notes = system_column(table, roles, options), table.notes
    if labels is None:
        if options.roster is not None or (options.fleet_size or 1) > 1:
            raise DataError(
                f"A fleet needs a column that names each row's system: {flag('system')}."
            )
        return Fleet(np.zeros(len(table.frame), np.intp), np.zeros(1, np.int64))
    codes, found = pd.factorize(labels, sort=True)
    names, roster = list(found), None
    if options.roster is not None:
        roster = read_roster(options, roles.taken["system"], names, notes)
        roster = roster.without_totals(names, notes)
        roster.note_unused(options, notes, for_log=roles.shape != "failure times")
        listed = set(roster.names)
        if strangers := sorted(set(names) - listed):
            raise DataError(
                f"The system {strangers[0]!r} is in the log and not on the roster. Add it to the "
                f"roster, or leave its rows out with {flag('where')}."
            )
        names += sorted(listed - set(names))
    if roles.taken["system"] == FILE and options.roster is None:
        quiet = [part.name for part in table.parts if part.name not in names]
        if quiet and options.window is None:
            notes.append(f"Left out {series(quiet)}, with no outage. To count that, give a window.")
        names += [] if options.window is None else quiet
    if options.fleet_size is not None:
        if options.fleet_size < len(names):
            raise DataError(
                f"{flag('fleet_size')} is {options.fleet_size}, and there are {len(names):,} named "
                "systems. Give the size of the whole fleet, failed or not."
            )
        names += unnamed(options.fleet_size - len(names))
    if len(names) < options.recipe.systems and options.roster is None and not options.fleet_size:
        doubt = RecordWarning(
            f"The file has {count(len(names), 'system')}, and had {options.recipe.systems:,} when "
            "the recipe was written. If the others ran without an outage, the fleet looks worse "
            f"than it is: say {proposal(fleet_size=options.recipe.systems)}, or give a roster."
        )
        if {"system", "where"} & options.arguments.keys() <= options.recipe.stated:
            warn(offering(doubt, {"fleet_size": options.recipe.systems}))
    if len(names) > len(found):
        notes.append(f"Added {count(len(names) - len(found), 'system')} that never failed.")
    elif len(names) > 1 and options.roster is None and options.fleet_size is None:
        notes.append(
            f"Only the {len(names):,} systems in the file are counted. If others never failed, "
            f"give {flag('fleet_size')} or {flag('roster')}."
        )
    return Fleet(codes, np.array(names or [0], object), roster)
