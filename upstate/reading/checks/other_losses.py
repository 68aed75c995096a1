"""Unused columns whose numbers suggest that some outages lose only a share of the capacity."""

from collections.abc import Iterator
from contextlib import suppress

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


def alternatives(table: Table, roles: Roles, options: Options) -> Iterator[Alternative]:
    if "lost" in roles.taken or roles.rows is None:
        return
    settled = filters.columns_in(options.where, table) | roles.kept
    numeric = {
        name: values
        for name in roles.unused
        if not (_OTHER_LOSSES.intersection(naming.words(name)) or naming.unit_in(name))
        and (values := _numbers_in(table, name, options)) is not None
    }
    for name, values in numeric.items():
        words = set(naming.words(name))
        derating, loss, left = (
            any(word.startswith(stems) for word in words - {"outage", "output"})
            for stems in (_DERATING, _LOSS, _LEFT)
        )
        per_cent = says_per_cent(name) or sample(table.frame[name]).str.endswith("%").any()
        sized, most = per_cent or bool(words & _SIZE), np.nanmax(values, initial=0)
        wholes = [
            other
            for other, size in numeric.items()
            if other != name
            and CAPACITY.intersection(naming.words(other))
            and np.mean(values <= size) > 0.9
            and not words & CAPACITY - {"capacity"}
        ]
        # Whatever its name, a share is at most 1 or 100, and is just that for each full outage.
        a_share = most in (1, 100) and np.mean(values == most) >= 0.2 and "end" in roles.rows
        whole: float | Array = 100 if per_cent else _largest_of_system(table, roles, values)
        if wholes and (sized or derating or loss or left):
            whole = numeric[wholes[-1]]
        elif not (
            derating
            or a_share
            or (loss and (sized or most <= 1 or most == 100))
            or (left and words & (POWER | {"capacity"}))
        ):
            continue
        if name in settled or not (partial := int(np.sum((values > 0) & (values < whole)))):
            continue
        sign = (
            f"Column {name!r} suggests that {count(partial, 'row')} lost only part of the capacity"
        )
        capacity = {"capacity": wholes[-1]} if wholes and np.ndim(whole) else {}
        as_lost, as_left = {"lost": name, **capacity}, {"capacity_left": name, **capacity}
        # No outage loses nothing or leaves everything, so the ends of the range show which it is.
        some_none, some_all = bool(np.any(values == 0)), bool(np.any(values == whole))
        like_left, named = some_none and not some_all, derating or loss
        if left or "to" in words or (like_left and not named):
            yield Alternative(f"{sign}, and gives what was left", as_left, {"keep": name})
        elif (named and not like_left) or (some_all and not some_none):
            yield Alternative(sign, as_lost, {"keep": name})
        else:
            other_way = ("If it gives what was left", as_left)
            sign = f"{sign}, and may give what was lost"
            yield Alternative(sign, as_lost, {"keep": name}, always=True, or_else=other_way)
        return


def _largest_of_system(table: Table, roles: Roles, values: Array) -> Array:
    known = roles.taken.get("system")
    system = table.text(known).to_numpy() if known else np.zeros(len(values))
    return np.maximum(pd.Series(values).groupby(system).transform("max").to_numpy(), 1)


def _numbers_in(table: Table, name: str, options: Options) -> Array | None:
    if not sample(table.frame[name], 20).str.fullmatch(r"[-+\d.,' %]+").any():
        return None
    with suppress(DataError):
        values = amounts(table, name, options)[0]
        if np.isfinite(values).sum() > 0.9 * np.sum(~is_blank(table.text(name))):
            return values
    return None
