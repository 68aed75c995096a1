"""Unused columns whose numbers suggest that some outages lose only a share of the capacity."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from upstate.data.arrays import Array
from upstate.data.phrases import count
from upstate.errors import DataError
from upstate.reading.columns import filters, naming
from upstate.reading.columns.naming import Roles
from upstate.reading.options import Options
from upstate.reading.outages.losses import CAPACITY, PER_CENT, POWER, amounts, says_per_cent
from upstate.reading.table import Alternative, Table, is_blank, sample, vocabulary

_SIZE = POWER | PER_CENT | {"capacity", "share", "fraction", "output"}
# Stems of words: for a loss of capacity, for a loss of anything, and for what is left.
_DERATING = ("derat", "curtail", "deload")
_LOSS = ("lost", "loss", "reduc", "unavail", "out", "offline", "affected", "impact", "degrad")
_LEFT = ("avail", "remain", "residual")
_OTHER_LOSSES = vocabulary("time energy mwh kwh gwh revenue cost packet production sales")
_NEARLY_ALL = 0.9  # of a column's cells, for it to count as numbers or as within a capacity
_LEAST_FULL = 0.2  # of the rows, that must be just 1 or 100 for any column to pass for shares


class _Header(NamedTuple):
    """Hold the words of a column's header, and whether they speak of capacity lost or left."""

    words: set[str]
    derating: bool
    loss: bool
    left: bool

    @classmethod
    def of(cls, name: str) -> "_Header":
        """Study the header `name`."""
        words = set(naming.words(name))

        def has(stems: tuple[str, ...]) -> bool:
            return any(word.startswith(stems) for word in words - {"outage", "output"})

        return cls(words, derating=has(_DERATING), loss=has(_LOSS), left=has(_LEFT))


def alternatives(table: Table, roles: Roles, options: Options) -> Iterator[Alternative]:
    """Yield at most one other reading of a log, in which an unused column gives partial losses.

    It is for the first column of numbers that seems to hold the capacity lost or left, and by
    which some rows are not full outages.
    """
    if "lost" in roles.taken or roles.rows is None:
        return
    settled = filters.columns_in(options.where, table) | roles.kept
    numeric = _numeric_columns(table, roles, options)
    for name, values in numeric.items():
        header = _Header.of(name)
        per_cent = says_per_cent(name) or sample(table.frame[name]).str.endswith("%").any()
        is_size = per_cent or bool(header.words & _SIZE)
        capacities = _capacity_columns(name, numeric)
        full_loss: float | Array = 100 if per_cent else _largest_of_system(table, roles, values)
        if capacities and (is_size or header.derating or header.loss or header.left):
            full_loss = numeric[capacities[-1]]
        elif not _suggests_losses(header, values, is_size, has_ends="end" in roles.rows):
            continue
        partial_rows = int(np.sum((values > 0) & (values < full_loss)))
        if name in settled or not partial_rows:
            continue
        capacity = {"capacity": capacities[-1]} if capacities and np.ndim(full_loss) else {}
        yield _as_lost_or_left(name, values, full_loss, partial_rows, capacity)
        return


def _numeric_columns(table: Table, roles: Roles, options: Options) -> dict[str, Array]:
    """Return the numbers of each unused column, but for those of time, energy or money."""
    numeric = {}
    for name in roles.unused:
        if _OTHER_LOSSES.intersection(naming.words(name)) or naming.unit_in(name):
            continue
        values = _numbers_in(table, name, options)
        if values is not None:
            numeric[name] = values
    return numeric


def _capacity_columns(name: str, numeric: dict[str, Array]) -> list[str]:
    """Return the columns that are named as capacities, and that column `name` seldom exceeds."""
    if (CAPACITY - {"capacity"}).intersection(naming.words(name)):  # it is a rating itself
        return []
    return [
        other
        for other, sizes in numeric.items()
        if other != name
        and CAPACITY.intersection(naming.words(other))
        and np.mean(numeric[name] <= sizes) > _NEARLY_ALL
    ]


def _suggests_losses(header: _Header, values: Array, is_size: bool, has_ends: bool) -> bool:
    """Tell whether a column seems to hold capacity lost or left, with no capacity beside it."""
    largest = np.nanmax(values, initial=0)
    # Whatever its name, a share is at most 1 or 100, and is just that for each full outage.
    is_share = largest in (1, 100) and np.mean(values == largest) >= _LEAST_FULL and has_ends
    is_loss = header.loss and (is_size or largest <= 1 or largest == 100)
    is_left = header.left and header.words & (POWER | {"capacity"})
    return bool(header.derating or is_share or is_loss or is_left)


def _as_lost_or_left(
    name: str, values: Array, full_loss: float | Array, partial_rows: int, capacity: dict[str, str]
) -> Alternative:
    """Return the reading of a column as capacity lost or as capacity left, whichever fits."""
    header = _Header.of(name)
    rows = count(partial_rows, "row")
    sign = f"Column {name!r} suggests that {rows} lost only part of the capacity"
    as_lost, as_left = {"lost": name, **capacity}, {"capacity_left": name, **capacity}
    # No outage loses nothing or leaves everything, so the ends of the range show which it is.
    some_zero, some_full = bool(np.any(values == 0)), bool(np.any(values == full_loss))
    like_left = some_zero and not some_full
    like_lost = some_full and not some_zero
    named_lost = header.derating or header.loss
    if header.left or "to" in header.words or (like_left and not named_lost):
        return Alternative(f"{sign}, and gives what was left", as_left, {"keep": name})
    if (named_lost and not like_left) or like_lost:
        return Alternative(sign, as_lost, {"keep": name})
    other_way = ("If it gives what was left", as_left)
    sign = f"{sign}, and may give what was lost"
    return Alternative(sign, as_lost, {"keep": name}, always=True, or_else=other_way)


def _largest_of_system(table: Table, roles: Roles, values: Array) -> Array:
    """Return for each row the largest of `values` among its system's rows, and at least 1."""
    system_column = roles.taken.get("system")
    system = table.text(system_column).to_numpy() if system_column else np.zeros(len(values))
    return np.maximum(pd.Series(values).groupby(system).transform("max").to_numpy(), 1)


def _numbers_in(table: Table, name: str, options: Options) -> Array | None:
    """Return a column as numbers, or None unless nearly all its filled cells are numbers."""
    if not sample(table.frame[name], 20).str.fullmatch(r"[-+\d.,' %]+").any():
        return None
    with suppress(DataError):
        values = amounts(table, name, options)[0]
        if np.isfinite(values).sum() > _NEARLY_ALL * np.sum(~is_blank(table.text(name))):
            return values
    return None
