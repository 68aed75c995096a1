"""A model's record and simulator, for the plain arrays that PyMC hands over."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from upstate.data.arrays import Array
from upstate.data.record.cycles import Cycles, Spells
from upstate.data.record.resolution import UNROUNDED, infer_resolution, is_rounded, typical_length
from upstate.errors import DataError
from upstate.models.base.protocol import Process
from upstate.probability.arrays import Params, inside
from upstate.probability.layout import Layout


@dataclass(frozen=True, eq=False)
class Law:
    """The law of an array of times. Without its last axis, if `paired`, it is a grid of cycles.

    A parameter broadcasts against that grid. For a `series`, one with fewer axes than the grid has
    a value for each series, as in PyMC's own time series.
    """

    label: str
    model: Process
    names: dict[str, str]
    """The model's name for each parameter, by the name that the user knows."""
    paired: bool
    """Whether the last axis holds an up time and its repair."""
    series: bool
    """Whether the grid's last axis runs through series, each with one log-probability."""
    resolution: float | None = None
    template: Cycles | None = None
    """A record that gives the systems, the censoring and the resolution."""
    has_density: bool = True
    """False if some exact values, such as a tie, have a probability of their own."""
    latent: bool = False
    """Whether a sampler moves the times, which are then exact and not rounded."""

    def grid(self, shape: Sequence[Any]) -> tuple[Any, ...]:
        if self.template is not None:
            expected: tuple[Any, ...] = (self.template.size, len(self.template.sides))
            fits = len(shape) == 2 and all(
                a in (b, None) for a, b in zip(shape, expected, strict=True)
            )
            if not fits:
                raise DataError(
                    f"This distribution is for values of shape {expected}; got {tuple(shape)}. "
                    "Make another from the other record."
                )
        elif len(shape) < self.paired + self.series or (self.paired and shape[-1] not in (2, None)):
            axes = ["steps"] * self.series + ["2"] * self.paired
            raise DataError(f"{self.label} is shaped (..., {', '.join(axes)}); got {tuple(shape)}.")
        return tuple(shape[: len(shape) - self.paired])

    def aligned(self, name: str, shape: Sequence[Any], grid: Sequence[Any]) -> tuple[Any, ...]:
        """A parameter's shape, set against the grid's. A length that is None is not yet known."""
        own = (*shape, 1) if self.series and len(shape) < len(grid) else tuple(shape)
        pairs = zip(own[::-1], grid[::-1], strict=False)
        if len(own) <= len(grid) and all(a in (1, b, None) or b is None for a, b in pairs):
            return (1,) * (len(grid) - len(own)) + own
        raise DataError(self.refusal(name, grid, f"; got shape {tuple(shape)}"))

    def refusal(self, name: str, grid: Sequence[Any], found: str = "") -> str:
        """What to say of a parameter of the wrong shape."""
        if self.template is not None:
            systems = len(self.template.starts)
            mend = " For one value for each system, index it by each cycle's system." * (
                systems > 1
            )
            wanted = f"one value for each of the {grid[0]} cycles"
        else:
            mend, wanted = "", f"shape {tuple(grid)}"
            if not self.series and len(grid) > 1:
                mend = f" Shapes broadcast as in NumPy: for a value in each row, {name}[:, None]."
            wanted += f", or {tuple(grid[:-1])} for each series" * (self.series and len(grid) > 1)
        return f"{name} of {self.label} must be a scalar or have {wanted}{found}.{mend}"

    def record(self, value: Array) -> Cycles:
        """An impossible time stands as 1, so that the rest can be worked out."""
        grid = self.grid(value.shape)
        times = (
            np.where((value >= 0) & (value < np.inf), value, 1.0).reshape(int(np.prod(grid)), -1).T
        )
        if (template := self.template) is not None:
            repairs = template.repairs and replace(template.repairs, length=times[1])
            return replace(template, up=replace(template.up, length=times[0]), repairs=repairs)
        up, *down = map(Spells.whole, times)
        step = UNROUNDED * typical_length(up, *down) if self.latent else self.resolution
        step = step or infer_resolution(up, *down)
        return Cycles(up, down[0] if down else None, self.position(grid) == 0, step)

    def any_record(self, shape: Sequence[int | None]) -> Cycles:
        """One with the form that all of this law's have."""
        return self.template or self.record(np.ones((1,) * (len(shape) - 1) + (2,)))

    def random(self, seed: Array, shape: Array, *params: Array) -> Array:
        """Whole spells: what censoring would hide of them is not modelled."""
        grid = self.grid(shape.tolist())
        rows, step = self._rows(params, grid), self.resolution
        for known, name in self.names.items():
            if not inside({name: rows[name]}, self.model.ranges):
                low, high = self.model.ranges[name]
                raise DataError(f"{known} of {self.label} must lie between {low:g} and {high:g}.")
        if self.template is not None:
            rows = self.model.restate(rows, self.template)
            step = self.template.resolution if is_rounded(self.template) else None
        layout = Layout(
            self.position(grid), 1, {}, self.template.covariates if self.template else {}
        )
        drawn = self.model.random(rows, layout, np.random.default_rng(int(seed)))
        times = np.stack([drawn[side][0] for side in ("up", "down") if side in drawn], axis=-1)
        return (np.rint(times / step) * step if step else times).reshape(tuple(shape))

    def position(self, grid: tuple[int, ...]) -> Array:
        """Each cycle's place in its series."""
        if self.template is not None:
            return self.template.position
        return np.arange(int(np.prod(grid))) % (grid[-1] if self.series else 1)

    def _rows(self, params: Sequence[Array], grid: tuple[int, ...]) -> Params:
        rows = {}
        for (known, name), values in zip(self.names.items(), params, strict=True):
            shape = self.aligned(known, values.shape, grid)
            spread = values if values.size == 1 else np.broadcast_to(values.reshape(shape), grid)
            rows[name] = spread.reshape(1, -1)
        return rows
