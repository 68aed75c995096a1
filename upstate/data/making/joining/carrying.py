"""Carry the causes and the kept columns of several records into their join."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from upstate.data.arrays import Array
from upstate.data.record import Record
from upstate.data.record.columns import unknown
from upstate.data.record.entries import TIMELINE
from upstate.data.record.terms import TERMS


def along_cycles(records: Sequence[Record]) -> dict[str, list[Array]]:
    """Return each column that any record has along its cycles, as a list with an array for each.

    Its values are unknown in the records that lack it.
    """
    not_carried = ("cycle", "system", TERMS, TIMELINE)
    examples: dict[str, Array] = {}
    for record in records:
        for name, coord in record.data.coords.items():
            if coord.dims == ("cycle",) and name not in not_carried:
                examples[str(name)] = coord.values

    def column(record: Record, name: str, like: Array) -> Array:
        """Return a record's column or, if it has none, unknown values of the kind of `like`."""
        if name in record.data.coords:
            return record.data[name].values[: record.cycles.size]
        return np.full(
            record.cycles.size, unknown(like), float if like.dtype.kind == "f" else object
        )

    return {
        name: [column(record, name, like) for record in records] for name, like in examples.items()
    }


def stacked(parts: Sequence[Array]) -> Array:
    """Return the parts of a column as one array, which is text if any part is."""
    if all(part.dtype.kind not in "OU" for part in parts):
        return np.concatenate(parts)
    cells = pd.Series(np.concatenate([part.astype(object) for part in parts]))
    return cells.fillna("").astype(str).to_numpy(object)


def carry(data: xr.Dataset, records: Sequence[Record], source: Array) -> None:
    """Give each cycle the values of its `source`, a place among all the records' cycles."""
    for name, parts in along_cycles(records).items():
        data.coords[name] = xr.Variable("cycle", stacked(parts)[source], fastpath=True)
    if kept := dict.fromkeys(name for record in records for name in record.covariates):
        data.attrs["covariates"] = "\n".join(kept)


def as_labels(names: Array) -> Array:
    """Return names of systems as a dataset keeps them: as whole numbers if all are, or as text."""
    numbered = pd.api.types.infer_dtype(names) == "integer"
    return names.astype(np.int64) if numbered else names.astype(str).astype(object)
