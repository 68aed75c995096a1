"""A likelihood that needs no Python, so that PyMC's samplers can run it at full speed."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from upstate.data.cycles import Array
from upstate.probability.arrays import Params
from upstate.probability.compiled import Compiled, native

_LANES = 8  # draws that the processor takes at once


class Kernel(ABC):
    """What a model's `prepare` may return, if its `logp` is then just `Kernel.logp`."""

    names: tuple[str, ...]

    @abstractmethod
    def logp(self, params: Params) -> Array:
        """Each cycle's log-probability, shaped (draws, cycles)."""

    @abstractmethod
    def native(self) -> Any:
        """`logp` for compiled code, from (parameters, draws) to (cycles, draws)."""


@dataclass(frozen=True)
class AcrossDraws(Kernel):
    """A loop that scores several draws at once."""

    names: tuple[str, ...]
    constants: Callable[..., tuple[Any, ...]]
    """From the parameters, in that order, to what `loop` needs. It suits numbers and arrays."""
    loop: Compiled
    """loop(constants, scores, *data). Both have draws last, and cycles (or one for all) first."""
    data: tuple[Array, ...]
    cycles: int

    def logp(self, params: Params) -> Array:
        values = np.broadcast_arrays(*(params[name].T for name in self.names))
        table = np.stack(self.constants(values), axis=1, dtype=float)
        scores = np.empty((self.cycles, table.shape[-1]))
        self.loop(np.ascontiguousarray(table), scores, *self.data)
        return scores.T

    def native(self) -> Any:
        constants, loop, data = native(self.constants), self.loop.native(), self.data
        cycles, width = self.cycles, len(self.constants(np.full(len(self.names), 0.5)))

        def logp(values: Array) -> Array:
            draws = values.shape[1]
            # A few draws that are left over would take longer than a whole set of them.
            padded = -(-draws // _LANES) * _LANES
            table, scores = np.empty((1, width, padded)), np.empty((cycles, padded))
            for draw in range(draws):
                for k, constant in enumerate(constants(values[:, draw])):
                    table[0, k, draw:] = constant
            loop(table, scores, *data)
            return scores[:, :draws]

        return native(logp)
