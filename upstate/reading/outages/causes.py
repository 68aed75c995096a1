"""Gather causes that are written as free text, by the phrases that they hold."""

import os
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from upstate.data.arrays import Array
from upstate.data.notes import add_notes
from upstate.data.phrases import count, series
from upstate.errors import DataError, RecordWarning, flag, warn
from upstate.reading import formats
from upstate.reading.options import Options
from upstate.reading.table import cell_text, within


def mapped(texts: Array, options: Options, data: xr.Dataset) -> Array:
    """The first phrase that a text holds gives its cause. A text that holds none stays as it is."""
    codes, found = pd.factorize(texts)
    plain, rows = pd.Series([_plain(text) for text in found], dtype="str"), np.bincount(codes)
    causes, left, idle = np.array(found, object), np.ones(len(found), bool), []
    for phrase, cause in _pairs(options):
        holds = left & plain.str.contains(_plain(phrase), regex=False).to_numpy(bool)
        causes[holds], left = cause, left & ~holds
        idle += [] if holds.any() else [repr(phrase)]
    unmatched = int(rows[left & (found != "")].sum())
    add_notes(
        data,
        f"The map of causes matched {count(int(rows[~left].sum()), 'row')}, and left "
        f"{unmatched:,} with their own words.",
    )
    if idle and "cause_map" not in options.recipe.stated:
        warn(
            RecordWarning(
                f"In {flag('cause_map')}, no row was matched by {series(idle[:5])}. Check the "
                "spelling, and put a phrase before any shorter one that it holds."
            )
        )
    return causes[codes]


def _plain(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def _pairs(options: Options) -> list[tuple[str, str]]:
    given: Any = options.cause_map
    if isinstance(given, Mapping | pd.Series):
        pairs = [(cell_text(phrase), cell_text(cause)) for phrase, cause in given.items()]
        if blank := [pair for pair in pairs if not all(map(_plain, pair))]:
            raise DataError(f"{flag('cause_map')} needs a phrase and a cause; got {blank[0]!r}.")
        return pairs
    if not (formats.is_frame(given) or isinstance(given, str | os.PathLike)):
        raise DataError(
            f"{flag('cause_map')} takes a mapping of phrase to cause, or a table or a file with "
            f"the columns phrase and cause; got {given!r}."
        )
    with within("the map of causes"):
        table = formats.another_table(given, options, ["phrase", "cause"])
        names = {name.casefold(): name for name in table.names}
        if not {"phrase", "cause"} <= set(names):
            raise DataError("The table needs the header 'phrase,cause'.")
        for name in (names["phrase"], names["cause"]):
            table.refuse(
                name, table.text(name) == "", "says nothing", "Fill it in or remove the row"
            )
        return list(zip(table.text(names["phrase"]), table.text(names["cause"]), strict=True))
