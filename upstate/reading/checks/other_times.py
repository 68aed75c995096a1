"""Unused columns that may give an outage's end or length, and lengths that may be none."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from upstate.data import units
from upstate.errors import DataError
from upstate.reading.columns import contents, naming
from upstate.reading.columns.naming import Roles
from upstate.reading.options import Options
from upstate.reading.table import Alternative, Table
from upstate.reading.times import numbers
from upstate.reading.times.clock import STILL_OPEN, holds_dates

_AGREEING = 0.05  # the relative difference within which two totals of downtime agree


def alternatives(table: Table, roles: Roles, options: Options) -> Iterator[Alternative]:
    """Yield other readings of a log of outages, in which they end at other times.

    An unused column may give their lengths or their ends, or each state may last until the next
    row.
    """
    role = "end" if "end" in roles.taken else "duration"
    if "start" not in roles.taken:
        return
    start, chosen = roles.taken["start"], roles.taken[role]
    if role == "end":
        yield from _stated_lengths(table, roles, options)
    if role in roles.given:
        return
    if role == "duration" and "state" in roles.taken and "start" not in roles.given:
        sign = f"Each state may last until the next row, whatever column {chosen!r} says"
        yield Alternative(sign, {"time": start, "state": roles.taken["state"]}, {role: chosen})
    for name in roles.unexplained:
        if contents.FORESEEN.intersection(naming.words(name)) or not holds_dates(table, name):
            continue
        is_recovery = contents.names_recovery(name)
        named_as_end = is_recovery or naming.candidates("end", [name])
        if (named_as_end or not naming.key(chosen)) and contents.follows(table, name, start):
            # Beside a plain "end", another date is more often the paperwork's.
            plain_end = {"end", "ended", "to", "until", "finish"}.intersection(naming.words(chosen))
            sure = (
                role == "end" and is_recovery and not (plain_end or contents.names_recovery(chosen))
            )
            sign = f"Column {name!r} may give the end of an outage, in place of {chosen!r}"
            yield Alternative(sign, {"end": name}, {role: chosen}, sure)


def _stated_lengths(table: Table, roles: Roles, options: Options) -> Iterator[Alternative]:
    """Yield a reading by each unused column of lengths whose total is not that of end less start.

    A column that states no unit must disagree in every unit of time.
    """
    if roles.rows is None or roles.rows.attrs["unit"] not in units.SECONDS:
        return
    lengths = (roles.rows["end"] - roles.rows["start"]).to_numpy()
    for name in dict.fromkeys([*roles.options("duration"), *roles.options("down")]):
        if name in roles.kept:
            continue
        scratch = Table(table.frame, table.delimiter)
        with suppress(DataError):  # a column that cannot be read contradicts nothing
            mark = numbers.decimal_mark(scratch, [name], options.decimal)
            stated = numbers.read_durations(scratch, name, mark, options, STILL_OPEN)
            in_both = np.isfinite(stated.values) & np.isfinite(lengths)
            logged_seconds = lengths[in_both].sum() * units.SECONDS[roles.rows.attrs["unit"]]
            stated_total = stated.values[in_both].sum()
            unit_sizes = [units.seconds_in(stated.unit)] if stated.unit else units.SECONDS.values()
            if not any(
                abs(stated_total * size - logged_seconds) <= _AGREEING * logged_seconds
                for size in unit_sizes
            ):
                sign = (
                    f"Column {name!r} does not add up to the time from start to end, and may be "
                    "the true length"
                )
                yield Alternative(sign, {"duration": name}, {"keep": name})
