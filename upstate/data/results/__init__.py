"""The common form of a result: estimate, lower, upper and, where there is one, se."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from upstate.data.arrays import Array
from upstate.errors import DataError

ENDS = ("estimate", "lower", "upper")
"""The names of an estimate and of its two limits, in every result."""


class Interval(NamedTuple):
    """Hold estimates with their lower and upper limits and any standard errors, as arrays."""

    estimate: Array
    lower: Array
    upper: Array
    se: Array | None = None

    def widened(self, other: "Interval", where: Array) -> "Interval":
        """Return this interval widened, where the mask is True, to hold the other and the estimate.

        An end that is NaN gives way.
        """
        lowest = np.fmin(np.fmin(self.lower, other.lower), self.estimate)
        highest = np.fmax(np.fmax(self.upper, other.upper), self.estimate)
        return self._replace(
            lower=np.where(where, lowest, self.lower), upper=np.where(where, highest, self.upper)
        )

    def replaced(self, other: "Interval", where: Array) -> "Interval":
        """Return the other interval where the mask is True, and this one elsewhere."""
        se = None
        if self.se is not None:
            other_se = np.nan if other.se is None else other.se
            se = np.where(where, other_se, self.se)
        return Interval(
            np.where(where, other.estimate, self.estimate),
            np.where(where, other.lower, self.lower),
            np.where(where, other.upper, self.upper),
            se,
        )

    def complement(self) -> "Interval":
        """Return the interval for one minus the quantity."""
        return Interval(1 - self.estimate, 1 - self.upper, 1 - self.lower, self.se)

    @classmethod
    def stack(cls, parts: Sequence["Interval"]) -> "Interval":
        """Return several intervals as one, side by side along a new last axis."""
        fields: list[Any] = [
            None if field[0] is None else np.stack(field, -1) for field in zip(*parts, strict=True)
        ]
        return cls(*fields)


def tail_of(level: float) -> float:
    """Return the chance of a miss on each side of an interval, or raise for a bad level."""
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
    """Return an interval as a Dataset of `estimate`, `lower`, `upper` and any `se`.

    The keys of `coords` are its dimensions, in order. The other arguments become attributes.
    """
    return xr.Dataset(
        {
            name: (tuple(coords), values)
            for name, values in interval._asdict().items()
            if values is not None
        },
        coords=coords,
        attrs={"measure": measure, "method": method, "level": level, "notes": "\n".join(notes)},
    )


def summarise(draws: Array, level: float) -> Interval:
    """Return the median, equal-tailed interval and standard deviation of draws on the last axis."""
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
    """Return a Dataset of the median, interval and standard deviation of draws on the last axis.

    The keys of `coords` name the other axes. The other arguments become attributes.
    """
    return labelled(summarise(draws, level), coords, measure, method, level, notes)
