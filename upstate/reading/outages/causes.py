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
    """Return each text's cause: that of the first phrase in `options.cause_map` which it holds.

    A text that holds none stays as it is. `data` gets a note of how many matched.
    """
    codes, distinct = pd.factorize(texts)
    plain, rows = pd.Series([_plain(text) for text in distinct], dtype="str"), np.bincount(codes)
    causes, remaining, unused_phrases = np.array(distinct, object), np.ones(len(distinct), bool), []
    for phrase, cause in _pairs(options):
        holds = remaining & plain.str.contains(_plain(phrase), regex=False).to_numpy(bool)
        causes[holds], remaining = cause, remaining & ~holds
        if not holds.any():
            unused_phrases.append(repr(phrase))
    unmatched = int(rows[remaining & (distinct != "")].sum())
    add_notes(
        data,
        f"The map of causes matched {count(int(rows[~remaining].sum()), 'row')}, and left "
        f"{unmatched:,} with their own words.",
    )
    if unused_phrases and "cause_map" not in options.recipe.stated:
        warn(
            RecordWarning(
                f"In {flag('cause_map')}, no row was matched by {series(unused_phrases[:5])}. "
                "Check the spelling, and put a phrase before any shorter one that it holds."
            )
        )
    return causes[codes]


def _plain(text: str) -> str:
    """Return text without its case, its extra spaces and its typographic forms."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def _pairs(options: Options) -> list[tuple[str, str]]:
    """Return the (phrase, cause) pairs of the map of causes, from a mapping, a table or a file."""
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
