"""What the distributions share: their shape, their resolution and their tie to a model."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from upstate.errors import DataError
from upstate.models.base.protocol import Process
from upstate.models.graphs.law import Law
from upstate.models.graphs.ops import Tensor, pt
from upstate.models.graphs.variable import Named, variable


class Times(Named):
    """Times that were recorded to a `resolution`, and so are scored by their cells."""

    paired: ClassVar[bool] = False
    """Whether the last axis holds an up time and its repair."""
    series: ClassVar[bool] = True
    has_density: ClassVar[bool] = True

    @classmethod
    def from_model(
        cls,
        model: Process,
        params: Mapping[str, Any],
        resolution: float | None,
        names: Mapping[str, str] | None = None,
        *,
        steps: Any = None,
        shape: Any = None,
        size: Any = None,
        rng: Any = None,
    ) -> Tensor:
        """`names` gives the model's name for each parameter that it calls something else."""
        if resolution is not None and not (
            isinstance(resolution, Real) and 0 < resolution < np.inf
        ):
            raise DataError(f"resolution must be one positive number; got {resolution!r}.")
        if shape is not None and size is not None:
            raise DataError("Give shape or size, not both.")
        if shape is None:
            if cls.series and steps is None:
                raise DataError(
                    f"{cls.__name__} needs a length: give shape, dims, steps or observed."
                )
            batch = (
                pt.broadcast_shape(*map(pt.as_tensor, params.values())) if size is None else size
            )
            shape = (*_lengths(batch), *[steps] * cls.series, *[2] * cls.paired)
        known = {name: (names or {}).get(name, name) for name in params}
        law = Law(
            cls.__name__, model, known, cls.paired, cls.series, resolution, None, cls.has_density
        )
        lengths = _lengths(shape)
        if steps is not None and cls.series:
            length = law.grid(lengths)[-1]
            if isinstance(length, Real) and isinstance(steps, Real) and length != steps:
                raise DataError(f"steps is {steps}, and the shape has {length}. Give one of them.")
        return variable(law, lengths, list(params.values()), rng)


def _lengths(shape: Any) -> tuple[Any, ...]:
    return (
        tuple(shape)
        if isinstance(shape, tuple | list) or getattr(shape, "ndim", False)
        else (shape,)
    )
