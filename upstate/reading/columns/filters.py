"""Choose rows: by the user's conditions, and by telling data from totals and footers."""

import operator
import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from upstate.data.arrays import Array
from upstate.data.phrases import count
from upstate.errors import DataError, RecordWarning, flag, warn
from upstate.reading.arguments import Conditions, several
from upstate.reading.columns import naming
from upstate.reading.columns.naming import Roles
from upstate.reading.options import Options, Recipe
from upstate.reading.table import Table, as_text, cell_text, value_key
from upstate.reading.times import numbers

_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
TOTAL = r"(?i)\W*(?:(?:grand|sub)[ -]?)?(?:totals?|sum|summe|gesamt|totaal|totale)\b.*|.* total"
_SUMMARY = (
    r"(?i)(?:count|min|max|std\w*)\W*"
    r"|(?:average|avg|mean|median|mittelwert|moyenne|mtbf|mttr|availability)\b.*"
)


def matching(table: Table, conditions: Conditions, argument: str, recipe: Recipe) -> Array:
    """The rows that meet every condition. A row that one rules out is not judged by the next."""
    keep = np.ones(len(table.frame), bool)
    parsed = sorted(_parse(conditions, argument), key=lambda condition: condition[1] in _ORDERS)
    for wanted, relation, values in parsed:
        name = naming.require(wanted, table.names, argument)
        if relation in _ORDERS:
            keep[keep] = _compare(table.rows(keep), name, relation, values[0], argument)
            continue
        codes, cells = pd.factorize(table.text(name))
        present = list(map(value_key, cells))
        for value in (value for value in values if value_key(value) not in present):
            absent = (
                f"No row has {value!r} in column {name!r}, which {flag(argument)} asks for. "
                f"Its values are {naming.listing(list(cells))}."
            )
            if argument not in recipe.stated:
                raise DataError(absent)
            if argument == "where" and relation != "!=" and len(values) == 1:
                warn(RecordWarning(absent))
            else:
                table.notes.append(absent)
        wanted_keys = set(map(value_key, values))
        met = np.array([key in wanted_keys for key in present], bool)
        keep &= met[codes] == (relation != "!=")
    return keep


def columns_in(conditions: Conditions | None, table: Table) -> set[str | None]:
    """The columns about which the user has stated a condition."""
    return {naming.find(str(name), table.names) for name, _, _ in _parse(conditions or (), "where")}


def _parse(conditions: Conditions, argument: str) -> Iterator[tuple[str, str, list[str]]]:
    if isinstance(conditions, Mapping):
        for name, value in conditions.items():
            yield name, "=", list(map(cell_text, several(value)))
        return
    for condition in several(conditions):
        parts = re.fullmatch(r"\s*(.+?)\s*(!=|==|<=|>=|=|<|>)\s*(.*?)\s*", str(condition))
        if parts is None:
            raise DataError(
                f"{flag(argument)} takes conditions such as 'impact != maintenance', "
                f"'site = A|B' or 'severity >= 2'; got {condition!r}."
            )
        yield parts[1], parts[2], [value.strip().strip("'\"") for value in parts[3].split("|")]


def _compare(table: Table, name: str, relation: str, bound: str, argument: str) -> Array:
    values = numbers.to_numbers(table.frame[name], numbers.decimal_mark(table, [name], None))
    mend = f"{flag(argument)} compares only numbers with {relation}; limit dates with the window"
    table.refuse(name, np.isnan(values), "is not a number", mend)
    try:
        return _ORDERS[relation](values, float(bound))
    except ValueError:
        raise DataError(f"{bound!r} is not a number: {mend}.") from None


def without_unknown_units(table: Table, roles: Roles, options: Options) -> Table:
    """Words that differ under the headers of up and down times may be their units."""
    names = [roles.taken[role] for role in ("up", "down") if role in roles.taken]
    first = [cell for name in names for cell in table.head(1).text(name)]
    if len(set(first)) < 2 or not all(re.fullmatch(r"\W*[^\W\d]+\W*", cell) for cell in first):
        return table
    if not all(numbers.stated_unit(name, options) for name in names):
        raise DataError(
            f"Row {table.place(table.frame.index[0])} holds {naming.listing(first)}, which may be "
            f"units. Give those of {naming.listing(names)} with {flag('units')}."
        )
    return table.without(np.arange(len(table.frame)) == 0, "Header and titles")


def without_summaries(table: Table, times: Sequence[str], is_log: bool) -> Table:
    """Drop comments, totals and footers. A row that has its time in place is never a footer."""
    frame = table.frame
    if frame.empty:
        return table
    suspect = np.zeros(len(frame), bool)
    if frame.iloc[:, 0].dtype.kind == "O":
        lead = frame.iloc[:, 0]
        if is_log and frame[times[0]].dtype.kind == "O":  # pass over times that begin with a digit
            suspect = ~frame[times[0]].between("0", ":").to_numpy(bool) | lead.str.startswith(
                "#"
            ).to_numpy(bool)
        else:
            suspect[:] = True
        suspect[suspect] = lead[suspect].str.contains(r"(?i)^#|total")
    for stop in (*frame.index.searchsorted([part.offset + 1 for part in table.parts]), len(frame)):
        suspect[max(stop - 8, 0) : stop] = True
    tail = frame.loc[suspect, table.written].apply(as_text)
    label = tail.where(tail != "").bfill(axis=1).iloc[:, 0].fillna("")
    timed = tail[times[0]].str.contains(r"^[-+.>]?\d|^\w{3,9}\.?,? (?:\w{3,9} )?\d\d?\b|^P\w*\d")
    alone = (tail != "").sum(axis=1) == 1
    prose = label.str.contains(r"^#|[^\W\d]{2}\W* +\S") & (alone | label.str.startswith("#"))
    summary = label.str.fullmatch(TOTAL) | label.str.fullmatch(_SUMMARY)
    drop = (summary | prose) & ~timed
    if not is_log:
        # A total has numbers under the times. A system called "Total" would have many such rows.
        rare = label.groupby(label).transform("size") == 1
        drop |= summary & (rare | label.str.contains("(?i)sub"))
    rows = tail.index[drop.to_numpy(bool)]
    if not len(rows):
        return table
    skipped = f"Skipped {count(len(rows), 'row')} of totals or remarks"
    table.notes.append(f"{skipped}: {table.places(rows)}.")
    return table.without(frame.index.isin(rows), "Totals and remarks")
