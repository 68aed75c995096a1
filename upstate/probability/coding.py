"""Covariates as centred columns of numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from upstate.data.arrays import Array
from upstate.data.record.cycles import Cycles
from upstate.errors import DataError

_MOST_CATEGORIES = 12
_MOST_ROWS = 100


@dataclass(frozen=True)
class Coding:
    """Hold how a record's covariates become the centred numeric columns of a design matrix.

    Its fields are plain values, so that it can be saved as JSON.
    """

    terms: Sequence[Sequence[Any]] = ()
    """For each column: the covariate; its category, or None if it is a number; the category that
    it is set against; its mean; and its standard deviation."""
    rows: Sequence[Sequence[float]] = ((),)
    """Rows that stand for the fleet, in proportion to the time for which each was watched."""
    at_failures: Sequence[str] = ()
    """The covariates that are known only at failures. They have no effect on up times."""

    @classmethod
    def of(cls, record: Cycles, names: Sequence[str]) -> "Coding":
        """Return the coding of the named covariates, each centred on its time-weighted mean."""
        time = sum(spells.length for spells in record.sides.values()) + record.resolution
        covariates = {name: _values(record.covariates, name) for name in names}
        if (stretches := record.up_stretches) is not None:
            time = np.append(time - record.up.length, stretches.length)
            covariates = {k: np.append(v, stretches.covariates[k]) for k, v in covariates.items()}
        terms = []
        for name, values in covariates.items():
            terms += _terms(name, values, time)
        if not terms:
            return cls()
        rows = _representative_rows(cls(terms).design(covariates), time)
        return cls(terms, rows, [name for name in names if name in record.at_failures])

    @classmethod
    def accepts(cls, record: Cycles, name: str) -> bool:
        """Tell whether the record's covariate of this name can be coded."""
        try:
            return bool(cls.of(record, [name]).terms)
        except DataError:
            return False

    @property
    def labels(self) -> list[str]:
        """Return a label for each column: the covariate's name, or "name=category"."""
        # A slash would start a new group in a saved file.
        named = (name if kind is None else f"{name}={kind}" for name, kind, *_ in self.terms)
        return [label.replace("/", "∕") for label in named]

    def effects(self, side: str) -> dict[int, str]:
        """Return the names of the effect parameters on the "up" or "down" times, by column.

        A covariate that is known only at failures has no effect on up times.
        """
        return {
            column: f"effect_{label}_{side}"
            for column, (label, term) in enumerate(zip(self.labels, self.terms, strict=True))
            if side == "down" or term[0] not in self.at_failures
        }

    def design(self, covariates: Mapping[str, Array]) -> Array:
        """Return the centred columns for these values of the covariates, along a new last axis."""
        columns = [
            _column(_values(covariates, name), category) - mean
            for name, category, _, mean, _ in self.terms
        ]
        return np.stack(columns, axis=-1)


def _terms(name: str, values: Array, time: Any) -> list[list[Any]]:
    """Return one covariate's entries of `Coding.terms`. `time` is how long each value held."""
    categories: list[Any] = [None]
    if values.dtype.kind not in "iuf":
        # The reference is the category that was watched longest.
        watched = pd.Series(time).groupby(values.astype(str)).sum()
        categories = [watched.idxmax(), *watched.index.drop(watched.idxmax())]
        if len(categories) > _MOST_CATEGORIES:
            raise DataError(
                f"The covariate {name!r} has {len(categories)} categories, and at most "
                f"{_MOST_CATEGORIES} can have effects. Merge some, or leave it out."
            )
    if len(np.unique(values)) < 2:
        raise DataError(f"The covariate {name!r} never varies. Leave it out.")
    reference, terms = categories[0], []
    for category in categories[1:] or [None]:
        column = _column(values, category)
        mean = float(np.average(column, weights=time))
        terms.append([name, category, reference, mean, 1.0 if category else float(column.std())])
    return terms


def _representative_rows(design: Array, time: Any) -> list[list[float]]:
    """Return rows of the design, chosen evenly in proportion to the `time` for which each held."""
    order = np.lexsort(design.T[::-1])
    marks = (np.arange(_MOST_ROWS) + 0.5) * np.sum(time) / _MOST_ROWS
    return design[order[np.searchsorted(np.cumsum(time[order]), marks)]].tolist()


def _values(covariates: Mapping[str, Array], name: str) -> Array:
    """Return one covariate's values, or raise if it is absent or any value is missing."""
    if name not in covariates:
        raise DataError(
            f"The record has no covariate {name!r}; it has {', '.join(covariates) or 'none'}. "
            "Add it with read(keep=...) or from_cycles(covariates=...)."
        )
    values = covariates[name]
    missing = ~np.isfinite(values) if values.dtype.kind in "iuf" else values.astype(str) == ""
    if missing.any():
        raise DataError(
            f"The covariate {name!r} is missing in cycle {missing.argmax() + 1} and "
            f"{missing.sum() - 1:,} more. Fill it in; for systems that never failed, in the roster."
        )
    return values


def _column(values: Array, category: str | None) -> Array:
    """Return the values as floats or, given a category, as 1 where they equal it and else 0."""
    return values.astype(float) if category is None else 1.0 * (values.astype(str) == category)


class Changes(NamedTuple):
    """Hold the up times within which the covariates change, as stretches with constant values."""

    cycles: Array
    shares: sparse.csr_array
    """Of each of those up times, the share in each stretch."""
    offsets: Array
    """Each stretch's columns, less those at the end of its up time."""

    @classmethod
    def of(cls, coding: Coding, record: Cycles) -> "Changes | None":
        """Return the record's changes of covariates within up times, or None if it has none."""
        if not coding.terms or (stretches := record.up_stretches) is None:
            return None
        design = coding.design(stretches.covariates)
        offsets = design - coding.design(record.covariates)[stretches.cycle]
        changing = np.flatnonzero(np.isin(stretches.cycle, stretches.cycle[offsets.any(axis=1)]))
        if not len(changing):
            return None
        cycles, row = np.unique(stretches.cycle[changing], return_inverse=True)
        share = stretches.length[changing] / np.bincount(row, stretches.length[changing])[row]
        return cls(
            cycles, sparse.csr_array((share, (row, np.arange(len(changing))))), offsets[changing]
        )
