"""A model's likelihood and posterior density for one record."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, Protocol

import numpy as np

from upstate.data.arrays import Array
from upstate.data.record.cycles import Cycles
from upstate.errors import DataError
from upstate.inference import cores, pools
from upstate.probability.arrays import Params, columns, count_draws, pick
from upstate.probability.cells import mean_length
from upstate.probability.loops import NEARBY
from upstate.probability.priors import Prior, is_broad
from upstate.probability.transforms import Flattening, HalfLine, Profile, Transform, onto

_BLOCK = 48_000  # numbers in each intermediate array, so that a few of them fit in cache


class Likelihood(Protocol):
    """All that the samplers ask of a model. `models.protocol.Process` documents each method."""

    multimodal: ClassVar[bool]
    compiled: ClassVar[bool]

    def prepare(self, record: Cycles) -> Any: ...

    def logp(self, params: Params, record: Any) -> Array: ...

    def offsets(self, params: Params, record: Any) -> dict[str, Array]: ...

    def locations(self, params: Params, record: Any) -> dict[str, tuple[Array, Array]]: ...

    def guess(self, record: Cycles) -> dict[str, float]: ...

    def other_guesses(self, record: Cycles) -> list[dict[str, float]]: ...

    def profile(self, name: str, record: Cycles) -> Profile | None: ...


class Scorer:
    """A likelihood, made ready for one record."""

    def __init__(self, model: Likelihood, record: Cycles) -> None:
        self._model, self.prepared, self._cycles = model, model.prepare(record), record.size
        size = max(getattr(self.prepared, "size", 0), record.size)
        self._step = max(_BLOCK // size, min(3 * _BLOCK // size, 8), 1)
        if model.compiled:  # whole sets of eight, which the processor takes at once
            self._step = -(-self._step // 8) * 8

    def blocks(self, params: Params) -> Iterator[Array]:
        """Each cycle's log-probability, shaped (draws, cycles), a few draws at a time."""
        draws = count_draws(params)
        step = draws if NEARBY.get() else self._step

        def score(begin: int) -> Array:
            block = params if draws <= step else pick(params, slice(begin, begin + step))
            with np.errstate(all="ignore"):
                scores = self._model.logp(block, self.prepared)
            shape = (min(step, draws - begin), self._cycles)
            return scores if np.shape(scores) == shape else np.broadcast_to(scores, shape)

        begins = range(0, draws, step)
        if self._model.compiled and len(begins) > 1:
            return cores.run(score, begins, pools.BLOCKS)
        return map(score, begins)

    def pointwise(self, params: Params) -> Array:
        scores = np.concatenate(list(self.blocks(params)))
        scores[np.isnan(scores)] = -np.inf
        return scores


class Posterior:
    """The unnormalised posterior of u, the parameters mapped to the real line.

    u is shaped (parameters, draws). With `seen`, only those cycles have been.
    """

    def __init__(
        self,
        model: Likelihood,
        record: Cycles,
        priors: Mapping[str, Prior],
        seen: Array | slice = slice(None),
    ) -> None:
        self.model, self.priors, self._seen = model, priors, seen
        self.record = record.select(..., seen)
        self.scorer = Scorer(model, record)
        self.transforms = {name: self._transform(name, prior) for name, prior in priors.items()}
        self.located: list[str] = []
        medians = self.constrain(np.zeros((len(priors), 1)))[0]
        offsets = model.offsets(columns(medians), self.scorer.prepared)
        self.located = [name for name in offsets if is_broad(priors[name])]
        for name in self.located:
            self.transforms[name] = HalfLine(0, np.log(medians[name][0]) - offsets[name].item())

    def offsets(self, draws: Params) -> dict[str, Array]:
        """For each mean whose location the samplers move, the log of the mean over it."""
        if not self.located:
            return {}
        with np.errstate(all="ignore"):
            found = self.model.offsets(columns(draws), self.scorer.prepared)
        return {name: found[name][:, 0] for name in self.located}

    def _locations(self, draws: Params) -> dict[str, tuple[Array, Array]]:
        """For those of the same means that have them, the location's centre and its error."""
        found = self.model.locations(columns(draws), self.scorer.prepared) if self.located else {}
        return {k: (found[k][0][:, 0], found[k][1][:, 0]) for k in self.located if k in found}

    def _transform(self, name: str, prior: Prior) -> Transform:
        if (profile := self.model.profile(name, self.record)) is None:
            return onto(prior)
        low, high = prior.support
        if profile.bound <= low:
            raise DataError(
                f"The record allows {name} no more than {profile.bound:.3g}, and its prior no "
                f"less than {low:.3g}."
            )
        return Flattening(
            low, min(high, profile.bound), lambda x: profile.log_likelihood(x) + prior.logp(x)
        )

    def constrain(self, u: Array) -> tuple[dict[str, Array], Array]:
        """Each parameter's draws, and the log of the transforms' Jacobian."""
        draws, jacobian = {}, np.zeros(u.shape[1:])
        with np.errstate(all="ignore"):
            for row, (name, transform) in zip(u, self.transforms.items(), strict=True):
                draws[name], slope = transform.constrain(row)
                jacobian += slope
            for name, (centre, error) in self._locations(draws).items():
                row = u[[*self.priors].index(name)]
                moved = np.exp(centre + error * row)
                jacobian += np.log(error * moved / draws[name])
                draws[name] = moved
            for name, offset in self.offsets(draws).items():
                draws[name], jacobian = draws[name] * np.exp(offset), jacobian + offset
        return draws, jacobian

    def reported(self, u: Array) -> Array:
        """The log of the mean time, or of the ratio of the two, on which the intervals hang."""
        draws = self.constrain(u)[0]
        with np.errstate(all="ignore"):
            logs = np.log(draws.get("mean_up", 1.0)) - np.log(draws.get("mean_down", 1.0))
        return np.broadcast_to(logs, u.shape[1:])

    def free(self, draws: Params) -> Array:
        """u, which is not finite for a parameter beyond its transform's range."""
        with np.errstate(all="ignore"):
            moved = {k: draws[k] / np.exp(offset) for k, offset in self.offsets(draws).items()}
            draws = {**draws, **moved}
            rows = {name: onto.free(draws[name]) for name, onto in self.transforms.items()}
            for name, (centre, error) in self._locations(draws).items():
                rows[name] = (np.log(draws[name]) - centre) / error
        return np.array([*rows.values()])

    def log_prior(self, draws: Params) -> Any:
        with np.errstate(all="ignore"):
            return sum(prior.logp(draws[name]) for name, prior in self.priors.items())

    def log_density(self, u: Array) -> Array:
        draws, jacobian = self.constrain(u)
        blocks = self.scorer.blocks({name: values[:, None] for name, values in draws.items()})
        with np.errstate(invalid="ignore", over="ignore"):
            seen = [scores[:, self._seen].sum(axis=1) for scores in blocks]
            density = self.log_prior(draws) + jacobian + np.concatenate(seen)
        return np.where(np.isfinite(density), density, -np.inf)

    def log_density_nearby(self, u: Array) -> Array:
        """Exact at the first draw, and to first order at the rest, which are tiny steps from it."""
        before = NEARBY.set(True)
        try:
            return self.log_density(u)
        finally:
            NEARBY.reset(before)

    def start(self) -> Array:
        """The best of a few plausible points."""
        sides, resolution = self.record.sides, self.record.resolution
        from_data = {f"mean_{side}": mean_length(s, resolution) for side, s in sides.items()}
        guesses = [{}, from_data, from_data | self.model.guess(self.record)]
        points = np.column_stack([self.point(guess) for guess in guesses])
        return points[:, np.argmax(self.log_density(points))]

    def point(self, values: Mapping[str, float]) -> Array:
        """u at these values. Any that is missing or out of range is at its prior's middle."""
        middle = self.constrain(np.zeros((len(self.priors), 1)))[0]
        u = self.free(middle | {k: np.array([values[k]]) for k in values if k in middle})[:, 0]
        return np.where(np.isfinite(u), u, 0)
