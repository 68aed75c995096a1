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
_FOOTER_ROWS = 8  # at the end of each file, which are always searched for totals and remarks
_TIME_LIKE = r"^[-+.>]?\d|^\w{3,9}\.?,? (?:\w{3,9} )?\d\d?\b|^P\w*\d"
_WORDS = r"^#|[^\W\d]{2}\W* +\S"  # a comment, or a word with more text after it
_SUMMARY = (
    r"(?i)(?:count|min|max|std\w*)\W*"
    r"|(?:average|avg|mean|median|mittelwert|moyenne|mtbf|mttr|availability)\b.*"
)


def matching(table: Table, conditions: Conditions, argument: str, recipe: Recipe) -> Array:
    """Return a mask of the rows that meet every condition, such as "site = A|B" or "grade >= 2".

    `argument` is the argument of `read` that gave the conditions. Comparisons of size come last,
    so that a row which another condition rules out need not hold a number.
    """
    keep = np.ones(len(table.frame), bool)
    parsed = sorted(_parse(conditions, argument), key=lambda condition: condition[1] in _ORDERS)
    for column, relation, values in parsed:
        name = naming.require(column, table.names, argument)
        if relation in _ORDERS:
            keep[keep] = _compare(table.rows(keep), name, relation, values[0], argument)
            continue
        codes, cells = pd.factorize(table.text(name))
        present = list(map(value_key, cells))
        for value in values:
            if value_key(value) in present:
                continue
            message = (
                f"No row has {value!r} in column {name!r}, which {flag(argument)} asks for. "
                f"Its values are {naming.listing(list(cells))}."
            )
            if argument not in recipe.stated:  # a recipe may name values that this export lacks
                raise DataError(message)
            if argument == "where" and relation != "!=" and len(values) == 1:
                warn(RecordWarning(message))
            else:
                table.notes.append(message)
        wanted_keys = set(map(value_key, values))
        is_listed = np.array([key in wanted_keys for key in present], bool)[codes]
        keep &= ~is_listed if relation == "!=" else is_listed
    return keep


def columns_in(conditions: Conditions | None, table: Table) -> set[str | None]:
    """Return the columns that the conditions are about, with None for any that the table lacks."""
    return {naming.find(str(name), table.names) for name, _, _ in _parse(conditions or (), "where")}


def _parse(conditions: Conditions, argument: str) -> Iterator[tuple[str, str, list[str]]]:
    """Yield each condition as (column, relation, values): "site = A|B" has the values A and B.

    In a mapping of columns to values, the relation is "=". `argument` is named in errors.
    """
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
    """Return a mask of the rows whose number in column `name` has this relation to `bound`."""
    values = numbers.to_numbers(table.frame[name], numbers.decimal_mark(table, [name], None))
    mend = f"{flag(argument)} compares only numbers with {relation}; limit dates with the window"
    table.refuse(name, np.isnan(values), "is not a number", mend)
    try:
        return _ORDERS[relation](values, float(bound))
    except ValueError:
        raise DataError(f"{bound!r} is not a number: {mend}.") from None


def without_unknown_units(table: Table, roles: Roles, options: Options) -> Table:
    """Return the table without a first row that seems to give the units of up and down times.

    Words that differ under those headers may be their units. Raise unless the units are stated in
    some other way.
    """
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
    """Return the table without its rows of comments, totals and footers, and note those.

    `times` are the columns that the record's shape needs, and the first of them holds times. In a
    log (`is_log`), a row that has its time in place is never dropped.
    """
    frame = table.frame
    if frame.empty:
        return table
    suspects = frame.loc[_may_be_summaries(table, times[0], is_log), table.written].apply(as_text)
    label = suspects.where(suspects != "").bfill(axis=1).iloc[:, 0].fillna("")  # first filled cell
    has_time = suspects[times[0]].str.contains(_TIME_LIKE)
    one_cell = (suspects != "").sum(axis=1) == 1
    is_remark = label.str.contains(_WORDS) & (one_cell | label.str.startswith("#"))
    is_summary = label.str.fullmatch(TOTAL) | label.str.fullmatch(_SUMMARY)
    drop = (is_summary | is_remark) & ~has_time
    if not is_log:
        # A total has numbers under the times. A system called "Total" would have many such rows.
        rare = label.groupby(label).transform("size") == 1
        drop |= is_summary & (rare | label.str.contains("(?i)sub"))
    rows = suspects.index[drop.to_numpy(bool)]
    if not len(rows):
        return table
    skipped = f"Skipped {count(len(rows), 'row')} of totals or remarks"
    table.notes.append(f"{skipped}: {table.places(rows)}.")
    return table.without(frame.index.isin(rows), "Totals and remarks")


def _may_be_summaries(table: Table, time: str, is_log: bool) -> Array:
    """Return a mask of each file's last rows, and of rows whose first cell has "#" or "total"."""
    frame = table.frame
    suspect = np.zeros(len(frame), bool)
    first_cells = frame.iloc[:, 0]
    if first_cells.dtype.kind == "O":
        if is_log and frame[time].dtype.kind == "O":
            begins_with_digit = frame[time].between("0", ":").to_numpy(bool)
            suspect = ~begins_with_digit | first_cells.str.startswith("#").to_numpy(bool)
        else:
            suspect[:] = True
        suspect[suspect] = first_cells[suspect].str.contains(r"(?i)^#|total")
    file_starts = frame.index.searchsorted([part.offset + 1 for part in table.parts])
    for stop in (*file_starts, len(frame)):
        suspect[max(stop - _FOOTER_ROWS, 0) : stop] = True
    return suspect
