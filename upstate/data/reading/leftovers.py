"""Warn when a column that was not used suggests that the table was misunderstood."""

from contextlib import suppress

import numpy as np

from upstate.data import units
from upstate.data.cycles import Array
from upstate.data.reading import columns, numbers
from upstate.data.reading.clock import STILL_OPEN, holds_dates
from upstate.data.reading.columns import Roles
from upstate.data.reading.options import Options, flag
from upstate.data.reading.table import Table
from upstate.errors import DataError, RecordWarning, warn

_PLACES = frozenset(("site", "location", "line", "plant", "station", "region", "circuit", "tag"))
_TALLIES = ("failures", "outages", "stops", "breakdowns", "numberoffailures", "nooffailures")


def check_for_systems(table: Table, roles: Roles) -> None:
    known = [roles.taken["system"]] if "system" in roles.taken else []
    for name in roles.unexplained:
        if _PLACES.intersection(columns.words(name)):
            groups = len(table.frame[[*known, name]].drop_duplicates())
            if (table.frame[known[0]].nunique() if known else 1) < groups < len(table.frame):
                warn(
                    RecordWarning(
                        f"Column {name!r} may tell systems apart, and was not used. Name the "
                        f"systems' column with {flag('system')}, or say --one-system."
                    )
                )


def check_for_tallies(roles: Roles) -> None:
    for name in roles.unused:
        if columns.key(name) in _TALLIES:
            warn(
                RecordWarning(
                    f"Column {name!r} suggests that each row is a total for a period. Rows were "
                    "read as single cycles, so the share of time up holds, but MTBF, MTTR and the "
                    "models may not."
                )
            )


def check_for_ends(table: Table, roles: Roles) -> None:
    """Events have one time each. A second is more likely the end of an outage."""
    for name in roles.unused if "time" not in roles.given else ():
        if holds_dates(table, name):
            raise DataError(
                f"Columns {roles.taken['time']!r} and {name!r} both hold dates. Name them with "
                f"{flag('start')} and {flag('end')} if a row is an outage, or name one with "
                f"{flag('time')} if it is an event."
            )


def check_lengths(table: Table, roles: Roles, options: Options, lengths: Array, unit: str) -> None:
    """Compare end minus start with a column that states the length."""
    for name in (
        [*roles.options("duration"), *roles.options("down")] if unit in units.SECONDS else ()
    ):
        with suppress(DataError):  # a column that cannot be read contradicts nothing
            aside = Table(table.frame, table.delimiter)
            mark = numbers.decimal_mark(aside, [name], options.decimal)
            stated = numbers.read_durations(aside, name, mark, options, STILL_OPEN)
            both = np.isfinite(stated.values) & np.isfinite(lengths)
            ours, theirs = lengths[both].sum() * units.SECONDS[unit], stated.values[both].sum()
            sizes = [units.seconds_in(stated.unit)] if stated.unit else units.SECONDS.values()
            if not any(abs(theirs * size - ours) <= 0.05 * ours for size in sizes):
                warn(
                    RecordWarning(
                        f"Column {name!r} does not add up to the time from start to end, which is "
                        f"what was counted. To count it instead, name it with {flag('duration')}."
                    )
                )
