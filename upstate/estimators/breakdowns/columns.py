"""The groups that a kept column makes, and what can be measured in them."""

from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr

from upstate.data.arrays import Array
from upstate.data.phrases import series
from upstate.data.record import Record

UNKNOWN = "(unknown)"
_MOST_VALUES, _BANDS = 20, 5
_FREE_TEXT = 50  # distinct causes


def names(data: xr.Dataset) -> list[str]:
    """The columns that a record can be grouped by."""
    kept = [*str(data.attrs.get("covariates", "")).splitlines(), "cause", "system"]
    return [name for name in dict.fromkeys(kept) if name in data and data[name].dims == ("cycle",)]


def groups(values: Array, name: str, notes: list[str]) -> tuple[Array, Array]:
    """The group of each of a column's values, and the groups' labels as text."""
    codes, found = pd.factorize(values, sort=values.dtype.kind in "iuf")
    labels = [str(value) for value in found]
    if values.dtype.kind == "f":
        labels = [np.format_float_positional(value, trim="-") for value in found]
        if name not in ("system", "cause") and len(found) > _MOST_VALUES and np.any(found % 1):
            codes, labels = _bands(values)
            notes.append(f"{name!r} has many values, so it was cut into bands of similar count.")
    # An unknown number has the code −1, and so the last label.
    merged, distinct = pd.factorize(np.array([text or UNKNOWN for text in [*labels, ""]], object))
    used, codes = np.unique(merged[codes], return_inverse=True)
    return codes, distinct[used]


def _bands(values: Array) -> tuple[Array, list[str]]:
    known = np.isfinite(values)
    edges = np.unique(np.quantile(values[known], np.linspace(0, 1, _BANDS + 1), method="nearest"))
    codes = np.where(known, np.searchsorted(edges[1:-1], values, "right"), -1)
    digits = next(d for d in range(4, 18) if len({f"{e:.{d}g}" for e in edges}) == len(edges))
    return codes, [f"{low:.{digits}g} to {high:.{digits}g}" for low, high in pairwise(edges)]


def on_free_text(causes: Array, lost: Array) -> list[str]:
    """A note, if the causes are very many or some are spelt in two ways."""
    if len(causes) < _FREE_TEXT or not lost.any():
        plain = pd.Series(causes).str.normalize("NFKC").str.casefold().str.strip(". ")
        alike = causes[plain.str.split().str.join(" ").duplicated(keep=False)]
        return [
            f"{name!r} and another cause differ only in case, spacing or typing, and count apart. "
            "Join them with cause_map= (--cause-map)."
            for name in alike[:1].tolist()
        ]
    opening = pd.Series(causes).str.casefold().str.findall(r"\w+").str[:2].str.join(" ")
    shared = pd.Series(lost / lost.sum()).groupby(opening).agg(["size", "sum"])
    shared = shared[(shared["size"] > 1) & (shared.index != "")].nlargest(3, "sum")
    named = [f"'{words}' ({n:,} of them, {share:.0%})" for words, n, share in shared.itertuples()]
    return [
        f"There are {len(causes):,} different causes, as in free text. Gather them with cause_map= "
        "(--cause-map)."
        + (f" By downtime, the chief opening words are {series(named)}." if named else "")
    ]


def why_no_availability(
    name: str, source: Record, codes: Array, labels: Array, failed: Array, mixed: bool
) -> str:
    """Why the column does not divide the watched time, or "" if it does.

    It is `mixed` if some cycle has rows with different values.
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
