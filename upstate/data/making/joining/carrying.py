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
    """Each column that any record has along its cycles, by record. It is unknown in the others."""
    own = ("cycle", "system", TERMS, TIMELINE)
    found: dict[str, Array] = {}
    for record in records:
        coords = record.data.coords.items()
        found |= {str(k): v.values for k, v in coords if v.dims == ("cycle",) and k not in own}

    def column(record: Record, name: str, like: Array) -> Array:
        if name in record.data.coords:
            return record.data[name].values[: record.cycles.size]
        return np.full(
            record.cycles.size, unknown(like), float if like.dtype.kind == "f" else object
        )

    return {
        name: [column(record, name, like) for record in records] for name, like in found.items()
    }


def stacked(parts: Sequence[Array]) -> Array:
    """The parts of a column as one. It is text if any part is."""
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
    """Names of systems as a dataset keeps them: as whole numbers if all are, and else as text."""
    numbered = pd.api.types.infer_dtype(names) == "integer"
    return names.astype(np.int64) if numbered else names.astype(str).astype(object)
