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
    """It is plain values, so that it can be saved as JSON."""

    terms: Sequence[Sequence[Any]] = ()
    """For each column: the covariate; its category, or None if it is a number; the category that
    it is set against; its mean; and its standard deviation."""
    rows: Sequence[Sequence[float]] = ((),)
    """Rows that stand for the fleet, in proportion to the time for which each was watched."""
    at_failures: Sequence[str] = ()
    """The covariates that are known only at failures. They have no effect on up times."""

    @classmethod
    def of(cls, record: Cycles, names: Sequence[str]) -> "Coding":
        time = sum(spells.length for spells in record.sides.values()) + record.resolution
        covariates, terms = {name: _values(record.covariates, name) for name in names}, []
        if (stretches := record.up_stretches) is not None:
            time = np.append(time - record.up.length, stretches.length)
            covariates = {k: np.append(v, stretches.covariates[k]) for k, v in covariates.items()}
        for name, values in covariates.items():
            kinds: list[Any] = [None]
            if values.dtype.kind not in "iuf":
                # The reference is the category that was watched longest.
                watched = pd.Series(time).groupby(values.astype(str)).sum()
                kinds = [watched.idxmax(), *watched.index.drop(watched.idxmax())]
                if len(kinds) > _MOST_CATEGORIES:
                    raise DataError(
                        f"The covariate {name!r} has {len(kinds)} categories, and at most "
                        f"{_MOST_CATEGORIES} can have effects. Merge some, or leave it out."
                    )
            if len(np.unique(values)) < 2:
                raise DataError(f"The covariate {name!r} never varies. Leave it out.")
            for kind in kinds[1:] or [None]:
                column = _column(values, kind)
                mean = float(np.average(column, weights=time))
                terms.append([name, kind, kinds[0], mean, 1.0 if kind else float(column.std())])
        if not terms:
            return cls()
        design = cls(terms).design(covariates)
        order = np.lexsort(design.T[::-1])
        marks = (np.arange(_MOST_ROWS) + 0.5) * np.sum(time) / _MOST_ROWS
        rows = design[order[np.searchsorted(np.cumsum(time[order]), marks)]].tolist()  # type: ignore[index]
        return cls(terms, rows, [name for name in names if name in record.at_failures])

    @classmethod
    def accepts(cls, record: Cycles, name: str) -> bool:
        try:
            return bool(cls.of(record, [name]).terms)
        except DataError:
            return False

    @property
    def labels(self) -> list[str]:
        # A slash would start a new group in a saved file.
        named = (name if kind is None else f"{name}={kind}" for name, kind, *_ in self.terms)
        return [label.replace("/", "∕") for label in named]

    def effects(self, side: str) -> dict[int, str]:
        """The parameters by which the covariates act on one side's times, by column."""
        return {
            k: f"effect_{label}_{side}"
            for k, (label, term) in enumerate(zip(self.labels, self.terms, strict=True))
            if side == "down" or term[0] not in self.at_failures
        }

    def design(self, covariates: Mapping[str, Array]) -> Array:
        """The columns along a new last axis."""
        columns = [_column(_values(covariates, t[0]), t[1]) - t[3] for t in self.terms]
        return np.stack(columns, axis=-1)


def _values(covariates: Mapping[str, Array], name: str) -> Array:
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
    return values.astype(float) if category is None else 1.0 * (values.astype(str) == category)


class Changes(NamedTuple):
    """The up times within which the columns change, stretch by stretch."""

    cycles: Array
    shares: sparse.csr_array
    """Of each of those up times, the share in each stretch."""
    offsets: Array
    """Each stretch's columns, less those at the end of its up time."""

    @classmethod
    def of(cls, coding: Coding, record: Cycles) -> "Changes | None":
        if not coding.terms or (up := record.up_stretches) is None:
            return None
        offsets = coding.design(up.covariates) - coding.design(record.covariates)[up.cycle]
        own = np.flatnonzero(np.isin(up.cycle, up.cycle[offsets.any(axis=1)]))
        if not len(own):
            return None
        cycles, row = np.unique(up.cycle[own], return_inverse=True)
        share = up.length[own] / np.bincount(row, up.length[own])[row]
        return cls(cycles, sparse.csr_array((share, (row, np.arange(len(own))))), offsets[own])
