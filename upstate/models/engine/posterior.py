"""A model's likelihood and posterior density for one record."""

from collections.abc import Iterator

import numpy as np

from upstate.data.cycles import Array, Cycles
from upstate.models.engine.cells import Features, mean_length
from upstate.models.engine.model import Model
from upstate.models.engine.ops import ARRAYS, Ops, Tensor, Values
from upstate.models.engine.priors import Priors

# Numbers in each intermediate array. Under 128 kB, the allocator reuses memory that is in cache.
_BLOCK = 16_000


def features_of(model: Model, cycles: Cycles, keep_empty: bool = False) -> Features:
    found = {"cycle": np.zeros(cycles.size), **model._features(cycles)}
    return {name: values for name, values in found.items() if keep_empty or len(values)}


class Likelihood:
    def __init__(self, model: Model, cycles: Cycles) -> None:
        self.model, self.cycles = model, cycles
        self.features = features_of(model, cycles)
        self._columns = {
            name: values[:, None] if values.dtype.kind == "f" else values
            for name, values in self.features.items()
        }
        self._step = max(16, _BLOCK // max(map(len, self.features.values())))

    def blocks(self, p: Values) -> Iterator[Array]:
        """Scores shaped (cycles, draws), a few draws at a time."""
        for begin in range(0, len(next(iter(p.values()))), self._step):
            block = {name: draws[begin : begin + self._step] for name, draws in p.items()}
            with np.errstate(all="ignore"):
                scores = self.model._score(ARRAYS, block, self._columns)
            yield np.broadcast_to(scores, (self.cycles.size, len(next(iter(block.values())))))

    def pointwise(self, p: Values) -> Array:
        scores = np.concatenate(list(self.blocks(p)), axis=1)
        scores[np.isnan(scores)] = -np.inf
        return scores


class Posterior:
    """The unnormalised posterior of u, the parameters mapped to the real line.

    On NumPy u is shaped (parameters, draws). With `upto`, only so many cycles have been seen.
    """

    def __init__(
        self, model: Model, cycles: Cycles, priors: Priors, upto: int | None = None
    ) -> None:
        self.model, self.priors, self._upto = model, priors, upto
        self.cycles = cycles if upto is None else cycles.select(..., slice(upto))
        self.likelihood = Likelihood(model, cycles)
        self.maps = model._maps(self.cycles, priors)
        self.tables = {
            **{f"map.{name}": self.maps[name].table for name in priors},
            **{f"prior.{name}": prior.constants for name, prior in priors.items()},
        }

    def constrain(
        self, u: Tensor, xp: Ops = ARRAYS, tables: Values | None = None
    ) -> tuple[Values, Tensor]:
        """The parameters, and the log of the map's Jacobian."""
        tables = tables or self.tables
        with np.errstate(all="ignore"):
            pairs = {
                name: self.maps[name].constrain(xp, u[k], tables[f"map.{name}"])
                for k, name in enumerate(self.priors)
            }
        return {name: x for name, (x, _) in pairs.items()}, sum(
            slope for _, slope in pairs.values()
        )

    def free(self, p: Values) -> Array:
        """u, which is not finite for a parameter beyond its map's range."""
        with np.errstate(all="ignore"):
            return np.array(
                [self.maps[n].free(ARRAYS, p[n], self.maps[n].table) for n in self.priors]
            )

    def log_prior(self, p: Values, xp: Ops = ARRAYS, tables: Values | None = None) -> Tensor:
        tables = tables or self.tables
        with np.errstate(all="ignore"):
            return sum(
                prior.log_density(xp, p[name], tables[f"prior.{name}"])
                for name, prior in self.priors.items()
            )

    def log_density(self, u: Array) -> Array:
        p, jacobian = self.constrain(u)
        with np.errstate(invalid="ignore"):
            seen = [scores[: self._upto].sum(axis=0) for scores in self.likelihood.blocks(p)]
            density = self.log_prior(p) + jacobian + np.concatenate(seen)
        return np.where(np.isfinite(density), density, -np.inf)

    def start(self) -> Array:
        """The best of a few plausible points."""
        centre = self.constrain(np.zeros(len(self.priors)))[0]
        sides, resolution = self.cycles.sides, self.cycles.resolution
        from_data = {f"mean_{side}": mean_length(s, resolution) for side, s in sides.items()}
        guesses = [{}, from_data, from_data | self.model._guess(self.cycles)]
        points = np.column_stack([self.free(centre | guess) for guess in guesses])
        points[~np.isfinite(points)] = 0
        return points[:, np.argmax(self.log_density(points))]
