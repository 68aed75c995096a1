"""The common form of a result: estimate, lower, upper and, where there is one, se."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from upstate.data.arrays import Array
from upstate.errors import DataError


class Interval(NamedTuple):
    estimate: Array
    lower: Array
    upper: Array
    se: Array | None = None

    def widened(self, other: "Interval", where: Array) -> "Interval":
        """Where asked, the smallest interval that holds both. An end that is NaN gives way."""
        return self._replace(
            lower=np.where(
                where, np.fmin(np.fmin(self.lower, other.lower), self.estimate), self.lower
            ),
            upper=np.where(
                where, np.fmax(np.fmax(self.upper, other.upper), self.estimate), self.upper
            ),
        )

    def replaced(self, other: "Interval", where: Array) -> "Interval":
        """Where asked, the other interval."""
        ends = (
            np.where(where, theirs, ours) for ours, theirs in zip(self[:3], other[:3], strict=True)
        )
        se = (
            None
            if self.se is None
            else np.where(where, np.nan if other.se is None else other.se, self.se)
        )
        return Interval(*ends, se)  # type: ignore[call-arg, misc]

    def complement(self) -> "Interval":
        return Interval(1 - self.estimate, 1 - self.upper, 1 - self.lower, self.se)

    @classmethod
    def stack(cls, parts: Sequence["Interval"]) -> "Interval":
        """Intervals side by side, along a new last axis."""
        fields: list[Any] = [
            None if f[0] is None else np.stack(f, -1) for f in zip(*parts, strict=True)
        ]
        return cls(*fields)


def tail_of(level: float) -> float:
    """The chance of a miss on each side."""
    if not (isinstance(level, Real) and 0 < level < 1):
        raise DataError(f"level must lie between 0 and 1, as 0.95 does; got {level!r}.")
    return (1 - level) / 2


def labelled(
    interval: Interval,
    coords: Mapping[str, Any],
    measure: str,
    method: str,
    level: float,
    notes: Iterable[str] = (),
) -> xr.Dataset:
    return xr.Dataset(
        {name: (tuple(coords), v) for name, v in interval._asdict().items() if v is not None},
        coords=coords,
        attrs={"measure": measure, "method": method, "level": level, "notes": "\n".join(notes)},
    )


def summarise(draws: Array, level: float) -> Interval:
    """The median, the equal-tailed interval and the standard deviation, over the last axis."""
    tail = tail_of(level)
    finite = np.isfinite(draws).all()
    method: Any = "linear" if finite else "nearest"
    lower, middle, upper = np.quantile(draws, [tail, 0.5, 1 - tail], axis=-1, method=method)
    with np.errstate(invalid="ignore"):
        return Interval(middle, lower, upper, draws.std(axis=-1))


def from_draws(
    draws: Array,
    coords: Mapping[str, Any],
    measure: str,
    method: str,
    level: float,
    notes: Iterable[str] = (),
) -> xr.Dataset:
    return labelled(summarise(draws, level), coords, measure, method, level, notes)
