"""The groups that a kept column makes, and what can be measured in them."""

from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr

from upstate.data.arrays import Array
from upstate.data.phrases import series
from upstate.data.record import Record

UNKNOWN = "(unknown)"
_MOST_VALUES, _BANDS = 20, 5  # a column of fractions with more values is cut into so many bands
_FREE_TEXT = 50  # distinct causes


def names(data: xr.Dataset) -> list[str]:
    """Return the names of the columns by which a record can be grouped."""
    kept = [*str(data.attrs.get("covariates", "")).splitlines(), "cause", "system"]
    return [name for name in dict.fromkeys(kept) if name in data and data[name].dims == ("cycle",)]


def groups(values: Array, name: str, notes: list[str]) -> tuple[Array, Array]:
    """Return the group number of each of a column's values, and the groups' labels as text.

    A column with many fractional values is cut into bands, and a note of that is added to `notes`.
    Missing values make the group "(unknown)".
    """
    codes, uniques = pd.factorize(values, sort=values.dtype.kind in "iuf")
    labels = [str(value) for value in uniques]
    if values.dtype.kind == "f":
        labels = [np.format_float_positional(value, trim="-") for value in uniques]
        if name not in ("system", "cause") and len(uniques) > _MOST_VALUES and np.any(uniques % 1):
            codes, labels = _bands(values)
            notes.append(f"{name!r} has many values, so it was cut into bands of similar count.")
    # An unknown number has the code −1, and so the last label.
    merged, distinct = pd.factorize(np.array([text or UNKNOWN for text in [*labels, ""]], object))
    used, codes = np.unique(merged[codes], return_inverse=True)
    return codes, distinct[used]


def _bands(values: Array) -> tuple[Array, list[str]]:
    """Cut numbers into bands of similar count. Return each one's band, or −1, and the labels."""
    known = np.isfinite(values)
    edges = np.unique(np.quantile(values[known], np.linspace(0, 1, _BANDS + 1), method="nearest"))
    codes = np.where(known, np.searchsorted(edges[1:-1], values, "right"), -1)
    digits = next(
        count
        for count in range(4, 18)
        if len({f"{edge:.{count}g}" for edge in edges}) == len(edges)
    )
    return codes, [f"{low:.{digits}g} to {high:.{digits}g}" for low, high in pairwise(edges)]


def on_free_text(causes: Array, lost: Array) -> list[str]:
    """Return a note if the causes are very many or some are spelt in two ways, and else none.

    `causes` are the distinct labels, and `lost` is the downtime of each.
    """
    if len(causes) < _FREE_TEXT or not lost.any():
        plain = pd.Series(causes).str.normalize("NFKC").str.casefold().str.strip(". ")
        alike = causes[plain.str.split().str.join(" ").duplicated(keep=False)]
        if not len(alike):
            return []
        return [
            f"{alike.tolist()[0]!r} and another cause differ only in case, spacing or typing, and "
            "count apart. Join them with cause_map= (--cause-map)."
        ]
    opening = pd.Series(causes).str.casefold().str.findall(r"\w+").str[:2].str.join(" ")
    shared = pd.Series(lost / lost.sum()).groupby(opening).agg(["size", "sum"])
    shared = shared[(shared["size"] > 1) & (shared.index != "")].nlargest(3, "sum")
    named = [f"'{words}' ({n:,} of them, {share:.0%})" for words, n, share in shared.itertuples()]
    note = (
        f"There are {len(causes):,} different causes, as in free text. Gather them with cause_map= "
        "(--cause-map)."
    )
    if named:
        note += f" By downtime, the chief opening words are {series(named)}."
    return [note]


def why_no_availability(
    name: str, source: Record, codes: Array, labels: Array, failed: Array, mixed: bool
) -> str:
    """Return why the column `name` does not divide the watched time, or "" if it does.

    `codes` is each cycle's group, as an index into `labels`, and `failed` marks the cycles with an
    outage. `mixed` says that some cycle has rows with different values.
    """
    if name.casefold() == "cause":
        return "a cause belongs to an outage, not to the time before it"
    if "start" not in source.data:
        return ""
    record = source.cycles
    if mixed or np.any((codes[1:] != codes[:-1]) & ~record.first[1:]):
        return "it is known only at failures, and changes from one outage of a system to the next"
    quiet = ~np.logical_or.reduceat(failed, record.starts)
    if quiet.any() and np.all(labels[codes[record.starts[quiet]]] == UNKNOWN):
        return "it is unknown for every system that never failed (a roster can give it)"
    return ""
